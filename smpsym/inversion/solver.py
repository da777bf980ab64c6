"""The choice among the numeric methods, and the hand-over between them.

The routes are tried from the cheapest that suits the equation. Each gets only the times at which those before it
missed the tolerance, so the order decides the speed, while the error estimates decide what is accepted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.piecewise.signals import complement_of, signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import NoClosedFormError, TooLargeError
from smpsym.inversion.bromwich.heavy_tails import heavy_tail_values
from smpsym.inversion.bromwich.line import TIMES, BromwichInversion
from smpsym.inversion.closed_form import formula_values
from smpsym.inversion.estimate import Estimate, Method, Tolerance, improves, limit_of, unknown
from smpsym.inversion.support_and_jumps import initial_value, starts_singular, support
from smpsym.inversion.time_scale import time_scale
from smpsym.inversion.transform_system import TransformSystem
from smpsym.inversion.uniformised import uniformised_values
from smpsym.numerics.arrays import TINY, Floats
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.signals.tails import running_integral
from smpsym.numerics.wide import Wide

# Evaluating a general formula in raised precision takes milliseconds a point.
MAX_SLOW_POINTS = 300

# Times for a limit at 0. They are so far apart that even a slow power of t shows as growth or decay.
_JUST_AFTER_ZERO = np.array([1e-60, 1e-120])
# In time scales. An earlier value is not in the tail, and would use up one of the few cuts that a call may make.
_FAR_TAIL = 4
# A law's own function that has lost more than about three digits gives way to its integrated density.
_NEARLY_EXACT = Tolerance(1e-13, 0)
# The ends of the support are sums of up to some hundreds of rounded delays.
_ROUNDING_OF_SUMS = 1e-13
# After so many times the longest delay the breaks have mostly faded, and a grid would be long. If they have not, the
# line misses the tolerance and the grid still gets its turn.
_SMOOTHED_OUT = 100
# A unit of time in which even the largest float is within the line's range. A power of 2 rounds no rate.
_LONG_UNIT = 2.0**100


class Route(NamedTuple):
    """One way to values, and the method that users are told it is. `values` gives None where it cannot serve."""

    method: str
    values: Callable[[Floats, Tolerance], Wide | None]


def first_to_pass(routes: list[Route], times: Floats, tolerance: Tolerance) -> tuple[Wide, frozenset[str]]:
    """Give each route the times at which those before it missed, and keep the best value for each time."""
    found, taken = unknown(len(times)), np.full(len(times), -1)
    refusal, wanting = None, np.ones(len(times), bool)
    for number, route in enumerate(routes):
        if not wanting.any():
            break
        try:
            new = route.values(times[wanting], tolerance)
        except TooLargeError as error:
            refusal, new = refusal or error, None
        if new is not None:
            new = new.placed(wanting, unknown(len(times)))
            improved = improves(found, new)
            found, taken[improved] = new[improved].placed(improved, found), number
            wanting = ~tolerance.accepts(found)
    if refusal is not None and np.all(taken < 0):
        raise refusal
    return found, frozenset(routes[number].method for number in np.unique(taken[taken >= 0]))


def widened(estimate: Estimate | None) -> Wide | None:
    """Return floats as wide numbers. A value that has underflowed has no digits left."""
    if estimate is None:
        return None
    # TINY * 1e-15 is a few of the smallest subnormal floats.
    return Wide(estimate.values, 0.0, np.where(np.isnan(estimate.errors), np.inf, estimate.errors + TINY * 1e-15))


def slowly(evaluate: Callable[[], Estimate | None], count: int) -> Wide | None:
    """Return the values of any formula, if there is one and the times are few."""
    try:
        return widened(evaluate()) if count <= MAX_SLOW_POINTS else None
    except NoClosedFormError:
        return None


@dataclass(eq=False)
class Solver:
    """Gives the values of one numeric equation."""

    equation: Equation
    complement: Terms | None = None

    @cached_property
    def system(self) -> TransformSystem:
        return TransformSystem.of(self.equation)

    @cached_property
    def line(self) -> BromwichInversion:
        return BromwichInversion(self.system)

    @cached_property
    def support(self) -> tuple[float, float]:
        return support(self.system)

    @cached_property
    def time_scale(self) -> float:
        return time_scale(self.system)

    @cached_property
    def plain(self) -> Signal | None:
        """What is to be integrated, if the equation has no kernel."""
        rows, start = self.equation.rows, self.equation.start
        if any(row.targets for row in rows):
            return None
        return signal_of(Terms.total([rows[i].forcing.scaled(weight) for i, weight in start.items()]))

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> tuple[Wide, frozenset[str]]:
        """Return the solution at finite times, and the methods that it took."""
        with np.errstate(all="ignore"):
            if method == "formula":
                return first_to_pass([Route("formula", self._any_formula)], times, tolerance)
            first, last = self.support
            inside = (
                (times > 0) & (times >= first * (1 - _ROUNDING_OF_SUMS)) & (times <= last * (1 + _ROUNDING_OF_SUMS))
            )
            found, methods = first_to_pass(self._routes(times[inside], method), times[inside], tolerance)
            found = found.placed(inside)
            return (self._at_zero.placed(times == 0, found) if np.any(times == 0) else found), methods

    def _routes(self, times: Floats, method: Method) -> list[Route]:
        """Return the routes in the order in which they are tried."""
        line, grid = Route("transform", self._by_line), Route("renewal", self._by_renewal)
        if method != "auto":
            return [line if method == "transform" else grid]
        # The series on the line converges slowly near a jump or a kink, which the grid is made for.
        if len(events := self.system.events(times.max(initial=0))):
            late_line = Route("transform", partial(self._by_line_after, _SMOOTHED_OUT * events.max()))
            suited, unsuited = [late_line, grid], line
        else:
            suited, unsuited = [line], grid
        cheap_formula = Route("formula", self._cheap_formula)
        if self.plain is None or self.equation.integrations > 1:
            return [
                Route("formula", partial(self._uniformised, if_cheap=True)),
                cheap_formula,
                *suited,
                Route("formula", partial(self._uniformised, if_cheap=False)),
                unsuited,
                Route("transform", self._as_heavy_tail),
            ]
        # With no kernel the function is a signal or its integral. A formula for the integral spares a quadrature.
        before_quadrature = [Route("formula", self._by_complement), cheap_formula] if self.equation.integrations else []
        return [
            *before_quadrature,
            Route("formula", self._directly),
            cheap_formula,
            Route("formula", self._slow_formula),
            *suited,
            unsuited,
        ]

    @cached_property
    def _at_zero(self) -> Wide:
        if self.plain is not None and not self.equation.integrations:
            return self.plain.wide(np.zeros(1))
        value = initial_value(self.system)
        if math.isinf(value) or not starts_singular(self.system):
            return Wide(value)
        # A digit better than a curve's default tolerance, and relative, because the values may be of any size.
        values, errors = limit_of(self.line.values(_JUST_AFTER_ZERO, Tolerance(1e-10, 0)))
        return Wide(values, 0.0, errors)

    def _by_complement(self, times: Floats, tolerance: Tolerance) -> Wide | None:
        if self.complement is None or (rising := complement_of(self.complement)) is None:
            return None
        found = rising(times).spread(times.shape)
        return Wide(found.mantissa, found.exponent, np.where(_NEARLY_EXACT.accepts(found), found.error, np.inf))

    def _directly(self, times: Floats, tolerance: Tolerance) -> Wide | None:
        if self.plain is None:
            return None
        return running_integral(self.plain, times) if self.equation.integrations else self.plain.wide(times)

    def _cheap_formula(self, times: Floats, tolerance: Tolerance) -> Wide | None:
        # A formula can have a spare digit at little cost.
        return widened(formula_values(self.equation, times, tolerance.tightened(10)))

    def _any_formula(self, times: Floats, tolerance: Tolerance) -> Wide | None:
        return widened(formula_values(self.equation, times, tolerance, force=True))

    def _slow_formula(self, times: Floats, tolerance: Tolerance) -> Wide | None:
        return slowly(lambda: formula_values(self.equation, times, tolerance, force=True), len(times))

    def _uniformised(self, times: Floats, tolerance: Tolerance, if_cheap: bool) -> Wide | None:
        return uniformised_values(self.system, times, tolerance, if_cheap)

    def _by_line(self, times: Floats, tolerance: Tolerance) -> Wide:
        found, late = self.line.values(times, tolerance), times >= TIMES[1]
        if not late.any() or (system := self.system.in_unit(_LONG_UNIT)) is None:
            return found
        factor = Wide(1.0, system.integrations * math.log(_LONG_UNIT))
        relative = tolerance._replace(atol=tolerance.atol / _LONG_UNIT**system.integrations)
        return (BromwichInversion(system).values(times[late] / _LONG_UNIT, relative) * factor).placed(late, found)

    def _by_line_after(self, first: float, times: Floats, tolerance: Tolerance) -> Wide:
        return self.line.values(times[times > first], tolerance).placed(times > first, unknown(len(times)))

    def _as_heavy_tail(self, times: Floats, tolerance: Tolerance) -> Wide | None:
        late = times > _FAR_TAIL * self.time_scale
        found = heavy_tail_values(self.system, times[late], tolerance)
        return found and found.placed(late, unknown(len(times)))

    def _by_renewal(self, times: Floats, tolerance: Tolerance) -> Wide | None:
        from smpsym.inversion.time_grid import renewal_values

        return widened(renewal_values(self.equation, times, tolerance))
