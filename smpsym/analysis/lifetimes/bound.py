"""Jensen's lower bound on a survival function, from the mean of the accumulated failure rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from smpsym.algebra.linear.equation import Equation
from smpsym.curves.curve import Curve, Recipe
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance
from smpsym.inversion.function import Solution, TimeFunction
from smpsym.laws.law import Law
from smpsym.measure import measure
from smpsym.numerics.arrays import EPS, Floats

# Past this exponent the bound underflows, so no smaller relative error in it is ever needed.
_LARGEST_EXPONENT = 750


class RandomRateLaw(Law):
    """The law of a life whose failure rate is itself random."""

    def _mean_exposure(self) -> Equation:
        """Return the equation of the mean of the failure rate's integral over [0, t]."""
        raise NotImplementedError

    @property
    @measure("curve", "Jensen bound")
    def jensen_bound(self) -> Curve:
        r"""The survival function under the mean failure rate, which lies below the true one at every t.

        .. math:: R(t) \ge \exp\Big(-\int_0^t E\,\lambda(u)\,du\Big)

        Examples
        --------
        >>> import smpsym as sm
        >>> load = sm.Model.from_clocks({"idle": {"busy": sm.Exponential(1)}})
        >>> sm.lifetime(load, failure_rates={"busy": 1}).jensen_bound.formula()
        exp(-t + 1 - exp(-t))
        """
        return Curve(self, Recipe("jensen_bound"), "Jensen bound", probability=True)

    def _jensen_bound_function(self) -> TimeFunction:
        return _Decay(Solution(self._mean_exposure()))


@dataclass(frozen=True, eq=False)
class _Decay(TimeFunction):
    """exp(-exponent), whose relative error is the exponent's absolute one."""

    exponent: Solution

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        allowed = max(tolerance.rtol, tolerance.atol) / 2
        found = self.exponent.values(times, Tolerance(allowed / _LARGEST_EXPONENT, allowed), method)
        return Outcome(*_decayed(found), found.methods)

    def limit(self) -> Estimate:
        return _decayed(self.exponent.limit())

    def formula(self, inexact: bool) -> sp.Expr:
        return sp.exp(-self.exponent.formula(inexact))

    def time_scale(self) -> float:
        return self.exponent.time_scale()


def _decayed(exponent: Estimate | Outcome) -> Estimate:
    with np.errstate(all="ignore"):
        values = np.exp(-exponent.values)
        errors = np.exp(exponent.errors - exponent.values) * -np.expm1(-exponent.errors) + EPS * values
    return Estimate(values, np.nan_to_num(errors, nan=np.inf, posinf=np.inf))
