"""The law of a first passage, from an estimator."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.curves.ledger import DOUBTFUL
from smpsym.engines.estimates.curves import EstimatedFunction, EstimatedRatio
from smpsym.engines.estimates.estimator import Estimator, Tally
from smpsym.engines.model_law import ModelLaw
from smpsym.errors import ModelError, NoClosedFormError, warn_of_inaccuracy
from smpsym.inversion.crossing import Crossings, first_times
from smpsym.inversion.estimate import Estimate, Outcome, Tolerance
from smpsym.laws.checks import parameter
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.engines.estimates.engine import EstimateEngine


def _asked_again(fields: dict[str, Any]) -> Law:
    model, targets = fields["_arguments"]
    return model._engine.passage(targets)


@stored("Model/estimated passage", rebuild=_asked_again)
class EstimatedPassage(ModelLaw):
    """Arguments: the model and the numbers of the targets. A pickle and `subs` ask the model again."""

    def __init__(self, engine: EstimateEngine, targets: frozenset[int]) -> None:
        self._estimates, self._targets = engine, targets
        self._hold(engine.process, targets, inexact=True)

    def _substituted(self, substitution: Substitution) -> Law:
        return self._model._substituted(substitution)._engine.passage(self._targets)

    def _solved_by(self, method: str) -> Law:
        return self._model._solved_by(method)._engine.passage(self._targets)

    @property
    def _name(self) -> str:
        return f"the time until {self._estimates.named(self._targets)}"

    @cached_property
    def _survival(self) -> Terms:
        raise NoClosedFormError(
            f"{self._estimates.no_formula} So {self._name} has moments and curves, but no transform, and cannot be a "
            "clock or a part of another law. Make a law from a sample of it, with smpsym.Empirical."
        )

    def _finished_moment(self, order: int) -> sp.Expr:
        what = f"the {'mean' if order == 1 else f'moment of order {order}'} of {self._name}"
        return self._estimates.numbers(what, lambda estimator, aim: estimator.moment(self._targets, order, aim))[0]

    def _variance(self) -> sp.Expr:
        what = f"the variance of {self._name}"
        return self._estimates.numbers(what, lambda estimator, aim: estimator.variance(self._targets, aim))[0]

    def _chance(self, estimator: Estimator, aim: Tolerance) -> Estimate:
        return estimator.chance(self._targets, aim)

    def _probability_of_ending(self) -> sp.Expr:
        return self._estimates.numbers(f"the chance of reaching {self._estimates.named(self._targets)}", self._chance)[
            0
        ]

    def quantile(self, p: Any) -> sp.Expr:
        level = parameter(p, "The level of a quantile", "nonnegative")
        if not level.is_number or level == 0 or self._symbols or self._generals:
            return super().quantile(p)
        if float_of(level) <= self._at_once:
            return sp.S.Zero
        if level >= 1:
            return super().quantile(p)
        # Each half of the levels is sought on the curve that is small there.
        rising = bool(level <= sp.S.Half)

        def answer() -> Outcome:
            times, errors, _ = self._crossings(np.array([float_of(level if rising else 1 - level)]), rising)
            return Outcome(times, errors, frozenset([self._estimates.method]))

        return self._estimates.finished(f"the quantile of {self._name}", answer)[0]

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        times, _, errors = self._crossings(1 - generator.random(size), rising=False)
        if not errors.max(initial=0) <= DOUBTFUL[self._estimates.method]:
            warn_of_inaccuracy(f"The sample comes from a distribution function that may be off by {errors.max():.1e}.")
        return times

    def _crossings(self, levels: Floats, rising: bool) -> Crossings:
        """Return when the distribution function rises to some levels, or else the survival function falls to them."""
        function = self._cdf_function() if rising else self._survival_function()
        (limit,), (error,) = function.limit()
        found = np.zeros((3, len(levels)))
        is_reached = levels < limit if rising else levels > limit
        found[0, ~is_reached] = np.inf
        if is_reached.any():
            found[:, is_reached] = first_times(function, levels[is_reached], rising)
        found[1, np.abs(levels - limit) <= error] = np.inf
        return Crossings(*found)

    @property
    def _at_once(self) -> float:
        """The probability of a start in the targets."""
        return float_of(sp.Add(*(weight for i, weight in self._model._start.items() if i in self._targets)))

    def _survival_function(self) -> EstimatedFunction:  # type: ignore[override]
        def never(estimator: Estimator, aim: Tolerance) -> Estimate:
            chance, error = self._chance(estimator, aim)
            return Estimate(1 - chance, error)

        everywhere = Tally.of_time_in(self._estimates.everywhere)
        return replace(self._estimates.function(everywhere, "presence", self._targets), ending=never)

    def _cdf_function(self) -> EstimatedFunction:  # type: ignore[override]
        offset = 0.0 if self._symbols else self._at_once
        return replace(self._pdf_function(), reading="total", offset=offset, ending=self._chance)

    def _pdf_function(self) -> EstimatedFunction:  # type: ignore[override]
        arriving = self._estimates.function(self._estimates.entries(self._targets), "flow", self._targets)
        return replace(arriving, ending=lambda *_: Estimate(np.zeros(1), np.zeros(1)))

    def _hazard_function(self) -> EstimatedRatio:
        laws = self._model._declaration._distinct_laws
        if not any(law._increment.parts for law in laws):
            raise ModelError(
                f"All times of this model are fixed, so {self._name} has no density. {self._estimates.name} does not "
                "give the hazard of point masses: divide each step of the survival function by the value before it."
            )
        return EstimatedRatio(self._pdf_function(), self._survival_function())

    def __repr__(self) -> str:
        return f"<first passage to {self._estimates.named(self._targets)}>"
