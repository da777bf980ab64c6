"""Functions of time that an estimator gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.engines.estimates.estimator import Estimator, Reading, Tally
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.laws.competing_risks import support
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats

if TYPE_CHECKING:
    from smpsym.engines.estimates.engine import EstimateEngine

# A time scale only starts a search or a plot.
_ROUGH = 0.1


@dataclass(frozen=True, eq=False)
class EstimatedFunction(TimeFunction):
    """A reading of a tally, for paths that end in the stops. `offset` is added to it, and `ending` gives its limit."""

    engine: EstimateEngine
    tally: Tally
    reading: Reading
    stops: frozenset[int]
    offset: float = 0.0
    ending: Callable[[Estimator, Tolerance], Estimate] | None = None

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        if method != "auto":
            raise NoClosedFormError(f"{self.engine.no_formula} Leave out method={method!r}.")

        def ask(estimator: Estimator, aim: Tolerance) -> Estimate:
            if not len(times):
                return Estimate(times, times)
            return estimator.in_time(self.tally, self.reading, self.stops, times, aim)

        found = self.engine.estimate(ask, *tolerance)
        return found._replace(values=found.values + self.offset)

    def limit(self) -> Estimate:
        if self.ending is not None:
            return Estimate(*self.engine.estimate(self.ending)[:2])
        if self.reading != "presence" or self.stops or any(law._increment.may_jump for law in self._laws):
            return super().limit()  # fixed times may keep a curve oscillating
        return Estimate(*self.engine.estimate(lambda estimator, aim: estimator.rates([self.tally], aim))[:2])

    @property
    def _laws(self) -> set[Law]:
        return set(self.engine.process._declaration._distinct_laws)

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        return self.formula(evaluator.inexact)

    def formula(self, inexact: bool) -> sp.Expr:
        raise NoClosedFormError(f"{self.engine.no_formula} Call the curve with times for its values.")

    def jumps(self, horizon: float) -> Floats:
        return self.engine.estimate(lambda estimator, _: Estimate(*[estimator.dates(self.stops, horizon)] * 2)).values

    def support(self) -> tuple[float, float]:
        if any(support(law) != (0, sp.oo) for law in self._laws if law._rate is None):
            raise ModelError(
                f"{self.engine.name} cannot tell the earliest or the latest time that these fixed or bounded times "
                "allow. Ask for a quantile between the levels 0 and 1."
            )
        return super().support()

    def time_scale(self) -> float:
        """The mean time until the stops, or else the longest median of a clock."""
        if self.stops:
            try:
                (mean,) = self.engine.estimate(
                    lambda estimator, aim: estimator.moment(self.stops, 1, aim), _ROUGH
                ).values
            except ModelError:
                mean = math.nan
            if 0 < mean < math.inf:
                return float(mean)
        medians = (float(law.quantile(0.5)) for law in self._laws if law._rate != 0)
        return max((median for median in medians if 0 < median < math.inf), default=1.0)


@dataclass(frozen=True, eq=False)
class EstimatedRatio(TimeFunction):
    """One such function over another that is not negative. It is NaN where that one may be 0."""

    numerator: EstimatedFunction
    denominator: EstimatedFunction

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        # Two relative errors add up in a quotient.
        aim = Tolerance(tolerance.rtol / 2, 0.0)
        top, bottom = (part.values(times, aim, method) for part in (self.numerator, self.denominator))
        with np.errstate(all="ignore"):
            room = bottom.values - bottom.errors
            values = np.where(room > 0, top.values / bottom.values, np.nan)
            errors = np.where(room > 0, (top.errors + np.abs(values) * bottom.errors) / room, np.inf)
        return Outcome(values, errors, top.methods)

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        return self.numerator.laplace(evaluator)

    def formula(self, inexact: bool) -> sp.Expr:
        return self.numerator.formula(inexact)

    def jumps(self, horizon: float) -> Floats:
        return self.denominator.jumps(horizon)

    def time_scale(self) -> float:
        return self.denominator.time_scale()
