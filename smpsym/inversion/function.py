"""What a curve stands on: a function of time that can give its transform, formula and values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.expressions.limits import value_at
from smpsym.algebra.expressions.numbers import with_floats
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.transformed import transform_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.inversion.closed_form import explicit_terms, formula_of, formula_quotient, quotient_formula
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance, limit_of
from smpsym.inversion.final_value import final_value
from smpsym.inversion.size_limit import check_for_formula, check_for_transform
from smpsym.inversion.solver import Route, Solver, first_to_pass, slowly, widened
from smpsym.inversion.steps import solution_only_jumps
from smpsym.inversion.support_and_jumps import jump_times, point_masses, rough_times
from smpsym.numerics.arrays import EPS, Floats
from smpsym.numerics.wide import Wide

# Times that stand for infinity. They are so far apart that even a slow power of t shows as growth or decay.
_LATE = np.array([1e40, 1e80])
# Times within this ratio are one, since a sum or a multiple of times may have been rounded either way.
_SAME_TIME = 1 + 4 * EPS


class TimeFunction(ABC):
    """A function of time. Its expressions are in the private variables TIME and S.

    Numbers are asked for only when no symbols are left. A subclass must give `values`.
    """

    @abstractmethod
    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        """Return the values at a flat array of finite times from 0 up, in any order."""

    @property
    def renewal_equation(self) -> Equation | None:
        """The equation that the function solves, if it has one."""
        return None

    def accepted_error(self) -> float:
        """Return the error that a plain call takes with no warning, if the default tolerance is beyond the method."""
        return 0.0

    def limit(self) -> Estimate:
        """Return the limit at infinity, as arrays of one element."""
        raise ModelError("The limit of this curve at t = inf is not known. Evaluate it at a late finite time.")

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        """Return the Laplace transform."""
        raise NoClosedFormError("This curve has no Laplace transform in closed form.")

    def formula(self, inexact: bool) -> sp.Expr:
        """Return the function as a finished formula; with `inexact`, in floats."""
        raise NoClosedFormError("This curve has no formula. Call it with times for its values.")

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        """Return the value at a finite time to so many digits."""
        raise NoClosedFormError("This curve is known in double precision only. Use evaluate.")

    def jumps(self, horizon: float) -> Floats:
        """Return the times in (0, horizon], ascending, at which the function may jump."""
        return np.empty(0)

    def breaks(self, horizon: float) -> Floats:
        """Return the times in (0, horizon], ascending, at which the function may not be smooth."""
        return self.jumps(horizon)

    def support(self) -> tuple[float, float]:
        """Return the times before and after which the function, with any point masses, is zero."""
        return 0.0, np.inf

    def time_scale(self) -> float:
        """Return a time by which the function has made about half of its changes."""
        return 1.0


@dataclass(frozen=True, eq=False)
class Solution(TimeFunction):
    """The solution of a renewal equation. `complement`, if given, is 1 less that solution."""

    equation: Equation
    complement: Terms | None = None

    @property
    def renewal_equation(self) -> Equation:
        return self.equation

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.equation, self.complement)

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        return _outcome(*self.solver.values(times, tolerance, method))

    def limit(self) -> Estimate:
        value = np.array([final_value(self.equation)])
        # The limit is found in 30 digits, but some of its inputs are doubles, so a few roundings are allowed for.
        return Estimate(value, np.where(np.isfinite(value), 16 * EPS * np.abs(value), 0))

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        check_for_transform(self.equation)
        return evaluator.result(lambda arithmetic: [transform_of(self.equation, arithmetic, S)])

    def formula(self, inexact: bool) -> sp.Expr:
        check_for_formula(self.equation)
        return formula_of(self.equation, inexact)

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        from smpsym.inversion.precise import precise_value

        return precise_value(self.equation, time, digits)

    def jumps(self, horizon: float) -> Floats:
        return jump_times(self.solver.system, horizon)

    def breaks(self, horizon: float) -> Floats:
        return rough_times(self.solver.system, horizon)

    def support(self) -> tuple[float, float]:
        return self.solver.support

    def time_scale(self) -> float:
        return self.solver.time_scale

    def masses_at(self, times: Floats) -> tuple[Floats, Floats]:
        """Return the point mass at each time, and the times moved onto their masses."""
        solver, horizon = self.solver, times.max(initial=0) * _SAME_TIME
        at, masses = point_masses(solver.system, horizon) if solver.plain is None else solver.plain.masses(horizon)
        places = np.searchsorted(at, times / _SAME_TIME)
        at, masses = np.append(at, np.inf)[places], np.append(masses, 0)[places]
        is_hit = at <= times * _SAME_TIME
        return np.where(is_hit, masses, 0), np.where(is_hit, at, times)


@dataclass(frozen=True, eq=False)
class Quotient(TimeFunction):
    """One solution over another, such as a hazard or a conditional probability. It is NaN where both are 0.

    A numerator with point masses only has no density to divide. The quotient is then the discrete hazard: the mass at
    a time over the denominator just before it.
    """

    numerator: Solution
    denominator: Solution

    @cached_property
    def _is_discrete(self) -> bool:
        return solution_only_jumps(self.numerator.equation)

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        if self._is_discrete:
            with np.errstate(all="ignore"):
                return _outcome(*self._discrete_hazard(times, tolerance, method))
        used: set[str] = set()

        def divided(times: Floats, tolerance: Tolerance) -> Wide:
            found, methods = self._divided(times, tolerance, method)
            used.update(methods)
            return found

        def by_formula(times: Floats, tolerance: Tolerance) -> Wide | None:
            return widened(self._by_formula(times, tolerance, force=method == "formula"))

        def by_any_formula(times: Floats, tolerance: Tolerance) -> Wide | None:
            return slowly(lambda: self._by_formula(times, tolerance, force=True), len(times))

        # Dividing has no name of its own: the methods of the two solutions are reported.
        formula, division = Route("formula", by_formula), Route("", divided)
        if method == "formula":
            routes = [formula]
        elif method != "auto":
            routes = [division]
        elif self.denominator.solver.plain is None:
            routes = [formula, division]
        else:
            # A law's own functions need no inversion, so dividing them is quicker than any formula.
            routes = [division, formula, Route("formula", by_any_formula)]
        with np.errstate(all="ignore"):
            found, methods = first_to_pass(routes, times, tolerance)
        return _outcome(found, (methods | used) - {""})

    def _by_formula(self, times: Floats, tolerance: Tolerance, force: bool) -> Estimate | None:
        found = formula_quotient(self.numerator.equation, self.denominator.equation, times, tolerance, force)
        return found and Estimate(np.where(np.isfinite(found.errors), found.values, np.nan), found.errors)

    def _divided(self, times: Floats, tolerance: Tolerance, method: Method) -> tuple[Wide, frozenset[str]]:
        relative = _for_a_part(tolerance)
        top, above = self.numerator.solver.values(times, relative, method)
        bottom, below = self.denominator.solver.values(times, relative, method)
        return _ratio(top, bottom), above | below

    def _discrete_hazard(self, times: Floats, tolerance: Tolerance, method: Method) -> tuple[Wide, frozenset[str]]:
        masses, steps = self.numerator.masses_at(times)
        left, methods = self.denominator.solver.values(steps, _for_a_part(tolerance), method)
        return _ratio(Wide(masses), Wide.total([Wide(masses), left])), methods

    def limit(self) -> Estimate:
        bottom = self.denominator.limit().values
        if bottom[0] != 0:
            value = self.numerator.limit().values / bottom
            return Estimate(value, 32 * EPS * np.abs(value))
        if self._is_discrete:
            return super().limit()
        with np.errstate(all="ignore"):
            found = self._limit_of_vanishing()
        # With fewer than three digits it is in doubt whether there is a limit at all.
        if not found.errors[0] <= 1e-3 * abs(found.values[0]):
            return super().limit()
        return found

    def _limit_of_vanishing(self) -> Estimate:
        top, bottom = self.numerator.solver, self.denominator.solver
        if top.plain is not None and bottom.plain is not None:
            found = limit_of(top.plain.wide(_LATE).spread((2,)) / bottom.plain.wide(_LATE))
            return found if found.errors[0] <= 1e-9 * abs(found.values[0]) else self._limit_of_formula()
        # Beside a dominant pole the transforms are in the ratio that the functions tend to. One step of Richardson
        # extrapolation from a relative distance of 1e-7 leaves an error of 1e-14.
        z = bottom.line.edge * (1 - 1e-7 * np.array([1, 2, 4], complex))
        above, below = (solver.system.transformed(z).values.real for solver in (top, bottom))
        ratios = above / below
        nearest, further = 2 * ratios[:2] - ratios[1:]
        # A pole doubles the transform at half the distance. Over a hundred jumps suggest a lattice, on which other
        # poles lie as far to the right, and the quotient need not settle.
        has_pole = below[0] > 1.9 * below[1] and not len(self.jumps(1e3 * self.time_scale())[100:])
        error = abs(nearest - further) + 1e-14 * abs(ratios[0]) if has_pole else np.inf
        return Estimate(np.array([0.0 if abs(nearest) < error else nearest]), np.array([error]))

    def _limit_of_formula(self) -> Estimate:
        try:
            limit = value_at(self.formula(inexact=False), sp.oo)
        except NoClosedFormError:
            limit = sp.nan
        known = limit.is_number and limit.is_extended_real
        return Estimate(np.array([float(limit) if known else np.nan]), np.array([0.0 if known else np.inf]))

    def formula(self, inexact: bool) -> sp.Expr:
        check_for_formula(self.numerator.equation, self.denominator.equation)
        between = quotient_formula(self.numerator.equation, self.denominator.equation, inexact)
        if not self._is_discrete:
            return between
        steps = [
            (with_floats(value) if inexact else value, sp.Eq(TIME, time, evaluate=False))
            for time, value in self._steps.items()
        ]
        return sp.Piecewise(*steps, (between, True), evaluate=False)

    @cached_property
    def _steps(self) -> dict[sp.Expr, sp.Expr]:
        """The discrete hazard at each time that has a mass."""
        measure, tail = (_written_out(part.equation) for part in (self.numerator, self.denominator))
        return {time: mass / (mass + tail.at(time)) for time, mass in measure.masses.items()}

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        from smpsym.inversion.precise import precise_quotient

        if self._is_discrete and self.numerator.masses_at(np.array([float(time)]))[0].any() and time in self._steps:
            return mpmath.mp.make_mpf(self._steps[time].evalf(digits)._mpf_)
        return precise_quotient(self.numerator.equation, self.denominator.equation, time, digits)

    def jumps(self, horizon: float) -> Floats:
        return np.union1d(self.numerator.jumps(horizon), self.denominator.jumps(horizon))

    def time_scale(self) -> float:
        return self.denominator.time_scale()


def _written_out(equation: Equation) -> Terms:
    rows = equation.rows
    if any(row.targets for row in rows):
        terms = explicit_terms(equation)
    else:
        terms = Terms.total([rows[i].forcing.scaled(weight) for i, weight in equation.start.items()]).written_out()
    if terms is None:
        raise NoClosedFormError("This hazard has too many steps for a formula. Call it with times for its values.")
    return terms


def _for_a_part(tolerance: Tolerance) -> Tolerance:
    # Each part gets half of the relative error. An absolute tolerance is met as long as the quotient is below 1000.
    return Tolerance(max(tolerance.rtol, 1e-3 * tolerance.atol) / 2, 0.0)


def _ratio(top: Wide, bottom: Wide) -> Wide:
    found = top / bottom
    return Wide(np.where(found.error < np.inf, found.mantissa, np.nan), found.exponent, found.error)


def _outcome(found: Wide, methods: frozenset[str]) -> Outcome:
    with np.errstate(all="ignore"):
        return Outcome(found.floats(), np.nan_to_num(found.errors(), nan=np.inf, posinf=np.inf), methods)
