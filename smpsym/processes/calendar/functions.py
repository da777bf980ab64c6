"""The functions of time of processes that follow the calendar."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, with_floats
from smpsym.algebra.expressions.variables import TIME
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.numerics.arrays import EPS, Floats

SMALLEST_SAFE = 1e-280  # a sum of probabilities below this may have lost some to underflow


def quotient(
    numerator: Callable[[Tolerance], Estimate], denominator: Callable[[Tolerance], Estimate], tolerance: Tolerance
) -> Estimate:
    """Return one estimate over another, each found to half the tolerance. It is NaN where the second is 0."""
    # An absolute tolerance alone stands for a relative one, on a quotient of up to a thousand.
    relative = Tolerance(max(tolerance.rtol, 1e-3 * tolerance.atol) / 2, 0.0)
    bottom = denominator(relative)
    top = numerator(relative._replace(atol=tolerance.atol / 2 * abs(bottom.values).min()))
    with np.errstate(all="ignore"):
        values = np.where(bottom.values > np.maximum(bottom.errors, SMALLEST_SAFE), top.values / bottom.values, np.nan)
        errors = (top.errors + abs(values) * bottom.errors) / (bottom.values - bottom.errors)
    return Estimate(values, np.where(np.isinf(values), top.errors, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)))


class CalendarFunction(TimeFunction):
    """A function with one numeric method, named `method`, and perhaps a formula."""

    method: str

    @abstractmethod
    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        """Return the values by the numeric method."""

    def exact_formula(self) -> sp.Expr:
        """Return the function as an expression in TIME with no floats."""
        return super().formula(inexact=False)

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        if method == "formula":
            # 17 digits determine a double.
            values = np.array([float(self.precise(exact(time, "The time"), 17)) for time in times])
            return Outcome(values, EPS * abs(values), frozenset([method]))
        if method not in ("auto", self.method):
            raise ModelError(f"The method {method!r} does not serve a process that follows the calendar. Use 'auto'.")
        found = self.estimate(times, tolerance) if len(times) else Estimate(times, times)
        return Outcome(*found, frozenset([self.method]))

    def formula(self, inexact: bool) -> sp.Expr:
        return with_floats(self.exact_formula()) if inexact else self.exact_formula()

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        try:
            # Five guard digits. Cancellation may take about 1000 more, a bound that keeps an exact 0 from hanging.
            value = self.exact_formula().xreplace({TIME: time}).evalf(digits + 5, maxn=digits + 1000, strict=True)
        except sp.PrecisionExhausted:
            raise NoClosedFormError(f"The formula cancels too far at t = {time} for digits. Use evaluate.") from None
        with mpmath.workdps(digits + 5):
            return mpmath.mpf(value)
