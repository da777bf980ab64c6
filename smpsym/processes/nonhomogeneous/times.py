"""The laws of the passages of a nonhomogeneous model, and the numbers behind their scalars."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, exact
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.engines.model_law import ModelLaw
from smpsym.errors import ModelError, listing, warn_of_inaccuracy
from smpsym.inversion.crossing import first_times
from smpsym.inversion.estimate import Estimate
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import Floats
from smpsym.numerics.graphs import closure
from smpsym.processes.calendar.scalars import NumericMeasure
from smpsym.processes.nonhomogeneous.curves import PassageFunction
from smpsym.processes.nonhomogeneous.passage import FirstPassage
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.processes.nonhomogeneous.model import NonhomogeneousModel

_QUANTILE_TOLERANCE = 1e-7  # as for any other law


@dataclass(frozen=True, eq=False)
class NumericScalars:
    """The passages of a model with no symbols, and their measures as estimates of one element."""

    model: NonhomogeneousModel
    _passages: dict[frozenset[int], FirstPassage] = field(default_factory=dict)

    def passage(self, targets: frozenset[int]) -> FirstPassage:
        if targets not in self._passages:
            kernel = self.model._solver(targets).kernel
            leading = closure(targets, lambda j: kernel.sources[kernel.targets == j].tolist())
            hopeless = frozenset(kernel.sources.tolist()) - leading
            self._passages[targets] = FirstPassage(self.model._solver(targets | hopeless), targets)
        return self._passages[targets]

    def mean_time(self, targets: frozenset[int] | None = None) -> Estimate:
        """Return the mean time to the targets. Pickled formulas may name none, for the down states."""
        return self.moment(self.model._down if targets is None else targets, 1)

    def moment(self, targets: frozenset[int], order: int) -> Estimate:
        return self.passage(targets).moment(order)

    def variance(self, targets: frozenset[int]) -> Estimate:
        return self.passage(targets).variance()

    def hitting_probability(self, targets: frozenset[int]) -> Estimate:
        return self.passage(targets).chances[0]

    def lst(self, targets: frozenset[int], z: float) -> Estimate:
        return self.passage(targets).lst(z)


@stored("NonhomogeneousModel/passage")
class DatedPassage(ModelLaw):
    """Arguments: the model and the numbers of the target states."""

    @property
    def _targets(self) -> frozenset[int]:
        return self._arguments[1]

    def __repr__(self) -> str:
        name = self._model._passage_name(self._targets)
        where = f" to {listing(self._model.states[i] for i in sorted(self._targets))}" * (name == "first passage")
        return f"<{name}{where} of a nonhomogeneous model>"

    def _substituted(self, substitution: Substitution) -> Law:
        # Values may take the date out of the laws, and then another engine has formulas.
        return self._model._substituted(substitution)._engine.passage(self._targets)

    def _scalar(self, name: str, *arguments: int, at: tuple[sp.Expr, ...] = ()) -> sp.Expr:
        if self._generals:
            self._require_numbers(f"The {name.replace('_', ' ')}")
        return NumericMeasure(self._model, name, (self._targets, *arguments)).value(*at)

    def _raw_moment(self, order: int) -> sp.Expr:
        return self._scalar("mean_time") if order == 1 else self._scalar("moment", order)

    def _moment(self, order: int) -> sp.Expr:
        return exact(self._raw_moment(order), "A moment")

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._model._finished(self._raw_moment(order))

    def _variance(self) -> sp.Expr:
        return self._model._finished(self._scalar("variance"))

    def _probability_of_ending(self) -> sp.Expr:
        return self._model._finished(self._scalar("hitting_probability"))

    def _lst(self) -> sp.Expr:
        return self._scalar("lst", at=(S,))

    @cached_property
    def _survival(self) -> Terms:
        raise ModelError(
            f"The {repr(self)[1:-1]} is known only as far in time as it is asked for, so it cannot be a clock or "
            "a part of another law. Use Empirical(law.sample(n)) in its place, or add the states to the model."
        )

    def _quantile(self, p: sp.Expr) -> sp.Expr | None:
        """Search at once for a level that is reached, since the limit may lie much further off."""
        if self._symbols or self._generals or not p.is_number or p in (0, 1):
            return None
        if not self._model._numbers.passage(self._targets).exceeds(float_of(p)):
            return None
        rising = bool(p <= sp.S.Half)
        function = self._cdf_function() if rising else self._survival_function()
        (time,), (error,), _ = first_times(function, np.array([float_of(p if rising else 1 - p)]), rising)
        if not error <= _QUANTILE_TOLERANCE * time:
            message = f"The quantile {time:g} may be off by {error:.1e}: the distribution function is too flat there."
            warn_of_inaccuracy(message)
        return sp.Float(time, FLOAT_DIGITS) if time else sp.S.Zero

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return self._model._numbers.passage(self._targets).first_times(generator.random(size))

    def _survival_function(self) -> TimeFunction:  # type: ignore[override]
        return PassageFunction(self._model, self._targets, "survival")

    def _cdf_function(self) -> TimeFunction:  # type: ignore[override]
        return PassageFunction(self._model, self._targets, "cdf")

    def _pdf_function(self) -> TimeFunction:  # type: ignore[override]
        return PassageFunction(self._model, self._targets, "pdf")

    def _hazard_function(self) -> TimeFunction:
        return PassageFunction(self._model, self._targets, "hazard")
