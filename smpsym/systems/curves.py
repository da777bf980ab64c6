"""A system's functions of time, from its components' by the Shannon decomposition on the decision diagram.

The components' values are only multiplied and added, so a small result keeps its relative accuracy. A running error
analysis carries a bound on each value's error through the same operations. Without repair, the density of the time to
failure is the sum of the densities with which components fall below a grade, each times its Birnbaum importance.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.expressions.short_forms import size
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.calculus import differential
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.time_shifts import advanced
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import NoClosedFormError, TooLargeError
from smpsym.inversion.closed_form.layout import laid_out
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance
from smpsym.inversion.function import Quotient, Solution, TimeFunction
from smpsym.inversion.steps import solution_only_jumps
from smpsym.numerics.arrays import EPS, TINY, Floats, chunks
from smpsym.systems.assembly import Assembly
from smpsym.systems.decision_diagram import GradeRange
from smpsym.systems.formulas import factored

# The terms of a product can double with each component. This is a compromise between exact results and the time that
# SymPy takes to expand them.
MAX_TERM_PRODUCTS = 3_000
# The relative errors of up to 300 components add up, which costs three digits. Two more are spare.
_GUARD_DIGITS = 5
# Each node of the diagram holds a value and an error for each time, so this many take 128 MiB. The times are taken in
# batches of that size, but never so few that the cost of a call outweighs the work on the arrays.
_VALUES_IN_MEMORY = 2**23
_FEWEST_TIMES_IN_A_BATCH = 256
# Clearly before a jump for every method, and yet closer to it than the tolerance.
_JUST_BEFORE = 1 - 1e-12

Reader = Callable[[TimeFunction], Value]
Combiner = Callable[[Reader, Value], Value | None]


@dataclass(frozen=True)
class _WithErrors:
    """Values that are not negative, with bounds on their errors."""

    values: Floats
    errors: Floats

    def __add__(self, other: _WithErrors) -> _WithErrors:
        values = self.values + other.values
        return _WithErrors(values, self.errors + other.errors + EPS * values)

    def __sub__(self, other: _WithErrors) -> _WithErrors:
        return _WithErrors(np.maximum(self.values - other.values, 0), self.errors + other.errors + EPS * self.values)

    def __mul__(self, other: _WithErrors) -> _WithErrors:
        values = self.values * other.values
        errors = self.errors * (other.values + other.errors) + self.values * other.errors
        return _WithErrors(values, errors + EPS * values)


@dataclass(frozen=True, eq=False)
class _Combination(TimeFunction):
    """A polynomial with positive coefficients in the components' functions."""

    assembly: Assembly
    event: int

    @abstractmethod
    def _combined(self, read: Reader, one: Value) -> Value | None:
        """Return the polynomial in the values that `read` gives for the functions. None means zero."""

    @cached_property
    def _parts(self) -> list[TimeFunction]:
        """The curves of the components' grades that the event depends on."""
        return list(dict.fromkeys(self.assembly.from_grade(*pair) for pair in self.assembly.thresholds(self.event)))

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        return self._values(self._combined, times, tolerance, method)

    def _values(self, combine: Combiner, times: Floats, tolerance: Tolerance, method: Method) -> Outcome:
        # The relative errors of the factors of a product add up.
        aim, methods = tolerance.tightened(len(self.assembly.components) + 1), set[str]()
        values, errors = np.empty((2, len(times)))
        for part in chunks(
            len(times), max(_VALUES_IN_MEMORY // len(self.assembly.diagram.children), _FEWEST_TIMES_IN_A_BATCH)
        ):

            def read(function: TimeFunction, times: Floats = times[part]) -> Outcome:
                found = function.values(times, aim, method)
                methods.update(found.methods)
                return found

            values[part], errors[part] = _estimate(combine, read, len(times[part]))
        return Outcome(values, errors, frozenset(methods))

    def limit(self) -> Estimate:
        return _estimate(self._combined, lambda function: function.limit(), 1)

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        with mpmath.workdps(digits + 2 * _GUARD_DIGITS):
            read = cache(lambda function: function.precise(time, digits + _GUARD_DIGITS))
            return self._combined(read, mpmath.mpf(1)) or mpmath.mpf(0)

    def jumps(self, horizon: float) -> Floats:
        return reduce(np.union1d, (part.jumps(horizon) for part in self._parts), np.empty(0))

    def breaks(self, horizon: float) -> Floats:
        return reduce(np.union1d, (part.breaks(horizon) for part in self._parts), np.empty(0))

    def time_scale(self) -> float:
        return float(np.median([part.time_scale() for part in self._parts] or [1.0]))


def _estimate(combine: Combiner, read: Callable[[TimeFunction], Estimate | Outcome], count: int) -> Estimate:
    @cache
    def bounded(function: TimeFunction) -> _WithErrors:
        found = read(function)
        return _WithErrors(np.maximum(found.values, 0), found.errors)

    zeros = np.zeros(count)
    with np.errstate(all="ignore"):
        found = combine(bounded, _WithErrors(zeros + 1, zeros)) or _WithErrors(zeros, zeros)
    return Estimate(found.values, np.nan_to_num(found.errors, nan=np.inf, posinf=np.inf))


class EventProbability(_Combination):
    """The probability of an event."""

    def _combined(self, read: Reader, one: Value) -> Value | None:
        return self.assembly.diagram.chances(
            [self.event], lambda grade_range: read(self.assembly.curve(grade_range)), one
        )[0]

    def _by_differences(self, read: Reader, one: Value) -> Value | None:
        """Combine the curves of "this grade or better" alone, which are fewer and often explicit."""

        def share(grade_range: GradeRange) -> Value:
            component, low, high = grade_range
            reached = read(self.assembly.from_grade(component, low)) if low else one
            is_top = high == self.assembly.diagram.sizes[component]
            return reached if is_top else reached - read(self.assembly.from_grade(component, high))

        return self.assembly.diagram.chances([self.event], share, one)[0]

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        # Where better grades never do harm, what a difference loses is small beside the result.
        if self.event not in self.assembly.logic.events.values():
            return super().values(times, tolerance, method)
        return self._values(self._by_differences, times, tolerance, method)

    def formula(self, inexact: bool) -> sp.Expr:
        written = cache(lambda function: function.formula(inexact))
        try:
            blocks = factored(
                self.assembly.diagram, self.event, lambda grade_range: written(self.assembly.curve(grade_range))
            )
        except TooLargeError:
            if (terms := self._expanded(inexact, MAX_TERM_PRODUCTS)) is None:
                raise
            return terms
        # Far more products than the factored formula has operations are unlikely to end in a shorter one.
        terms = self._expanded(inexact, min(2 * size(blocks), MAX_TERM_PRODUCTS))
        return blocks if terms is None else min(terms, blocks, key=size)

    def _expanded(self, inexact: bool, budget: int) -> sp.Expr | None:
        terms = self.assembly.terms(self.event, budget)
        return None if terms is None else laid_out(terms, inexact)

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        return evaluator.expression(laplace(self.terms(), S))

    def terms(self) -> Terms:
        terms = self.assembly.terms(self.event, MAX_TERM_PRODUCTS)
        if terms is None:
            raise NoClosedFormError(
                "The transform of a product of curves needs them as a few explicit terms, which these components "
                "do not give. Call the curve with times for its values."
            )
        return terms


@dataclass(frozen=True, eq=False)
class Advanced(TimeFunction):
    """An event's probability at t + `lead`."""

    chance: EventProbability
    lead: sp.Expr

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        # A sum such as 0.7 + 0.1 rounds to just below 0.8, and would miss a jump there.
        return self.chance.values((times + float(self.lead)) * (1 + 2 * EPS), tolerance, method)

    def limit(self) -> Estimate:
        return self.chance.limit()

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        later = time + self.lead
        # A steep curve magnifies the rounding of an irrational time, so that gets digits to spare. They cost little.
        return self.chance.precise(later if later.is_Rational else sp.Rational(later.evalf(2 * digits + 30)), digits)

    def formula(self, inexact: bool) -> sp.Expr:
        return self.chance.formula(inexact).xreplace({TIME: TIME + Evaluator(inexact).finished(self.lead)})

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        return evaluator.expression(laplace(advanced(self.chance.terms(), self.lead), S))

    def jumps(self, horizon: float) -> Floats:
        return self._earlier(self.chance.jumps, horizon)

    def breaks(self, horizon: float) -> Floats:
        return self._earlier(self.chance.breaks, horizon)

    def _earlier(self, times_up_to: Callable[[float], Floats], horizon: float) -> Floats:
        times = times_up_to(horizon + float(self.lead)) - float(self.lead)
        return times[times > 0]

    def time_scale(self) -> float:
        return self.chance.time_scale()


class FailureDensity(_Combination):
    """The density of the time at which an event ends for good: some component falls while it is decisive."""

    @cached_property
    def _critical_events(self) -> dict[tuple[int, int], int]:
        return self.assembly.critical_events(self.event)

    @cached_property
    def _falls(self) -> dict[tuple[int, int], TimeFunction]:
        """The density of the time at which each component falls below each grade that matters."""
        density = cache(lambda component, grade: component.life(grade)._pdf_function())
        return {(c, g): density(self.assembly.components[c], g) for c, g in self.assembly.thresholds(self.event)}

    def _combined(self, read: Reader, one: Value) -> Value | None:
        critical_events = list(self._critical_events.values())
        chances = self.assembly.diagram.chances(
            critical_events, lambda grade_range: read(self.assembly.curve(grade_range)), one
        )
        return total(read(fall) * p for fall, p in zip(self._falls.values(), chances, strict=True) if p is not None)

    @cached_property
    def _steps(self) -> dict[tuple[int, int], Solution]:
        """Those of the falls that have point masses only."""
        solutions = {key: fall for key, fall in self._falls.items() if isinstance(fall, Solution)}
        return {key: fall for key, fall in solutions.items() if solution_only_jumps(fall.equation)}

    @property
    def only_jumps(self) -> bool:
        """Whether the time has point masses, and no density."""
        others = (fall.renewal_equation for key, fall in self._falls.items() if key not in self._steps)
        return bool(self._steps) and all(own is not None and not own.trimmed().rows for own in others)

    def masses_at(self, times: Floats, tolerance: Tolerance, method: Method) -> tuple[Outcome, Floats]:
        """Return the point mass at each time, and the times moved onto their masses.

        Components that fall at one instant are taken in the order of their places. So each fall is weighed by its
        being decisive with the earlier components at their new grades, and the later ones still at their old.
        """
        found = {fall: fall.masses_at(times) for fall in self._steps.values()}
        steps = np.max([np.where(masses > 0, moved, 0) for masses, moved in found.values()], axis=0)
        is_hit = np.any([masses > 0 for masses, _ in found.values()], axis=0)
        hit, aim, methods = steps[is_hit], tolerance.tightened(len(self.assembly.components) + 1), set[str]()
        zeros = np.zeros(len(hit))

        @cache
        def read(function: TimeFunction, before: bool) -> _WithErrors:
            values, errors, used = function.values(hit * _JUST_BEFORE if before else hit, aim, method)
            methods.update(used)
            return _WithErrors(np.maximum(values, 0), errors)

        def share(falling: int, grade_range: GradeRange) -> _WithErrors:
            chance = read(self.assembly.curve(grade_range), grade_range.component > falling)
            if grade_range.component < falling:
                return chance
            # Before time 0 a component is at its best.
            is_top = grade_range.high == self.assembly.diagram.sizes[grade_range.component]
            return _WithErrors(np.where(hit > 0, chance.values, is_top), chance.errors)

        summed = _WithErrors(zeros, zeros)
        for (c, grade), fall in self._steps.items() if len(hit) else ():
            events, one = [self._critical_events[c, grade]], _WithErrors(zeros + 1, zeros)
            if (decisive := self.assembly.diagram.chances(events, partial(share, c), one)[0]) is not None:
                summed += _WithErrors(found[fall][0][is_hit], zeros) * decisive
        values, errors = np.zeros((2, len(times)))
        values[is_hit], errors[is_hit] = summed.values, summed.errors
        return Outcome(values, errors, frozenset(methods)), np.where(is_hit, steps, times)

    def formula(self, inexact: bool) -> sp.Expr:
        return -EventProbability(self.assembly, self.event).formula(inexact).diff(TIME)

    def support(self) -> tuple[float, float]:
        components = self.assembly.components
        never = {key for key, fall in self._falls.items() if (own := fall.renewal_equation) and not own.rows}
        first = {key: np.inf if key in never else fall.support()[0] for key, fall in self._falls.items()}
        last = {(c, g): np.inf if components[c].lasting >= g else f.support()[1] for (c, g), f in self._falls.items()}
        return self._end(first), self._end(last)

    def _end(self, falls: dict[tuple[int, int], float]) -> float:
        """Return when the event ends if the components fall below their grades at these times."""
        grades = [size - 1 for size in self.assembly.diagram.sizes]
        for component, grade in sorted(falls, key=falls.__getitem__):
            grades[component] = min(grades[component], grade - 1)
            if not self.assembly.diagram.holds(self.event, grades):
                return falls[component, grade]
        return np.inf


@dataclass(frozen=True, eq=False)
class Hazard(TimeFunction):
    """A density over its survival function. It is NaN where that is 0, or below the range of floats."""

    density: FailureDensity
    survival: EventProbability

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        # Two relative errors add up in a quotient. Aiming at atol / 1000 meets atol for hazards up to 1000.
        relative = Tolerance(max(tolerance.rtol, 1e-3 * tolerance.atol) / 2, TINY)
        top, bottom = self._fraction(times, relative, method)
        with np.errstate(all="ignore"):
            room = bottom.values - bottom.errors - TINY
            values = np.where(room > 0, top.values / bottom.values, np.nan)
            errors = np.where(room > 0, (top.errors + values * bottom.errors) / room + EPS * values, np.inf)
        return Outcome(values, errors, top.methods | bottom.methods)

    def _fraction(self, times: Floats, tolerance: Tolerance, method: Method) -> tuple[Outcome, Outcome]:
        return self.density.values(times, tolerance, method), self.survival.values(times, tolerance, method)

    def formula(self, inexact: bool) -> sp.Expr:
        return sp.powsimp(sp.factor_terms(self.density.formula(inexact)) / self.survival.formula(inexact))

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        top, bottom = (part.precise(time, digits + 1) for part in (self.density, self.survival))
        with mpmath.workdps(digits + _GUARD_DIGITS):
            return top / bottom if bottom else mpmath.nan

    def jumps(self, horizon: float) -> Floats:
        return self.survival.jumps(horizon)

    def time_scale(self) -> float:
        return self.survival.time_scale()


class DiscreteHazard(Hazard):
    """A point mass over the survival function just before it. Exact values are those of a law with the same steps."""

    def _fraction(self, times: Floats, tolerance: Tolerance, method: Method) -> tuple[Outcome, Outcome]:
        masses, steps = self.density.masses_at(times, tolerance, method)
        left = self.survival.values(steps, tolerance, method)
        return masses, Outcome(masses.values + left.values, masses.errors + left.errors, left.methods)

    @cached_property
    def _of_terms(self) -> Quotient:
        survival = self.survival.assembly.terms(self.survival.event, MAX_TERM_PRODUCTS)
        if survival is None:
            raise NoClosedFormError("This hazard has too many steps for a formula. Call it with times for its values.")
        increment = Terms.point(sp.S.Zero) - differential(survival)
        return Quotient(Solution(Equation.of(increment)), Solution(Equation.of(survival)))

    def formula(self, inexact: bool) -> sp.Expr:
        return self._of_terms.formula(inexact)

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        return self._of_terms.precise(time, digits)
