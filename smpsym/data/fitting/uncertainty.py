"""Standard errors and confidence limits, for the estimates and for any function of them.

The covariance is the inverse of the observed information, in the coordinates of `parameter_space`. A function's
standard error follows by the delta method. Its limits are its values at the two points of the Wald ellipsoid towards
which it changes fastest. To first order these are the usual Wald limits, and they never leave the function's range.

Wald limits fail for a parameter on a boundary, so there the profile likelihood gives the limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter

import numpy as np
import sympy as sp

from smpsym.data.fitting.solution import Estimates, Solution
from smpsym.data.intervals import Interval, central_slopes, normal_quantile
from smpsym.errors import ModelError, warn_of_inaccuracy
from smpsym.numerics.arrays import Floats

# Slopes are central differences over this much of a coordinate, or over half a standard error if that is less. It
# balances the error of the difference, about its square, against a measure's own error of 1e-9 divided by it.
_SPAN = 0.0005
# A limit on the wrong side of the estimate by less than a curve's tolerance is no sign that the measure turns.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The estimates as a function of independent standard normal deviates, one for each free coordinate."""

    solution: Solution
    _limits: dict[float, list[Estimates]] = field(default_factory=dict)

    @cached_property
    def _deviations(self) -> Floats:
        return np.concatenate([[], *(group.top.curvatures**-0.5 for group in self.solution.groups)])

    def at(self, deviates: Floats) -> Estimates:
        """Return the values that lie so many standard errors along each axis."""
        values, moves = dict(self.solution.exact), deviates * self._deviations
        for group in self.solution.groups:
            own, moves = np.split(moves, [len(group.top.curvatures)])
            values |= group.values(group.top.point + group.top.axes @ own)
        return values

    @cached_property
    def spans(self) -> Floats:
        """How far the `neighbours` lie from the estimates on each axis, in standard errors."""
        # A measure's own rounding would swamp a difference over a tiny share of a tiny standard error.
        return np.minimum(_SPAN / self._deviations, 0.5)

    @cached_property
    def neighbours(self) -> list[Estimates]:
        """The values a little ahead and a little behind on each axis in turn."""
        return [self.at(side * step) for step in np.diag(self.spans) for side in (1, -1)]

    def slopes_of(self, function: Callable[[Estimates], float]) -> Floats:
        """Return a function's change per standard error along each axis. Its norm is the standard error."""
        return central_slopes([function(values) for values in self.neighbours], self.spans)

    def interval(self, function: Callable[[Estimates], float], value: float, level: float) -> Interval:
        """Return the interval of a function that has this value at the estimates."""
        slopes = self.slopes_of(function) if math.isfinite(value) else np.zeros(1)
        if not math.isfinite(error := float(np.linalg.norm(slopes))):
            raise ModelError("The measure is infinite or undefined next to the fitted values, so it has no interval.")
        steepest = normal_quantile(level) * slopes / (error or 1)
        low, high = (function(self.at(side * steepest)) if error else value for side in (-1, 1))
        if max(low - value, value - high) > _ROUNDING * abs(value):
            warn_of_inaccuracy(
                "The measure turns within the uncertainty of the parameters, so this interval is only rough."
            )
        reached = [value, low, high, *map(function, self.limits(level))]
        has_error = math.isfinite(value) and (error > 0 or min(reached) == max(reached))
        return Interval(value, min(reached), max(reached), level, error if has_error else math.nan)

    def limits(self, level: float) -> list[Estimates]:
        """Return, for each way off an edge, the values at the limit of the profile likelihood.

        So too for the first and last value that a whole number's own interval holds.
        A fall of -log(1 - level) gives the exact limit for a rate with no event and for the end of a uniform law.
        """
        if level not in self._limits:
            with np.errstate(all="ignore"):
                self._limits[level] = [*self._off_edges(-math.log1p(-level)), *self._other_whole_numbers(level)]
        return self._limits[level]

    def _off_edges(self, loss: float) -> Iterator[Estimates]:
        for group in self.solution.groups:
            for edge in group.surface.edges(group.top):
                yield self.solution.values | group.values(group.surface.limit(group.top, edge, loss))

    def _other_whole_numbers(self, level: float) -> Iterator[Estimates]:
        for symbol, (relaxed, given) in self.solution.whole.items():
            limits = Uncertainty(relaxed).interval(itemgetter(symbol), relaxed.values[symbol], level)
            ends = {math.ceil(limits.low), math.floor(limits.high)}
            yield from (self.solution.exact | given(n).values for n in ends if n >= 1 and n in limits)

    def standard_error(self, symbol: sp.Symbol) -> float:
        if symbol in self.solution.whole:
            return Uncertainty(self.solution.whole[symbol].relaxed).standard_error(symbol)
        return math.nan if symbol in self.on_edges else float(np.linalg.norm(self.slopes_of(itemgetter(symbol))))

    @cached_property
    def on_edges(self) -> list[sp.Symbol]:
        """The symbols that have no standard error, since they lie on an edge."""
        found = []
        for surface, top in self.solution.groups:
            values, space = surface.space.values(top.point), surface.space
            found += [symbol for symbol, is_free in zip(space.symbols, top.free, strict=True) if not is_free]
            found += [symbol for symbol in space.tied if values[symbol] in (0, 1) and not top.free.all()]
        return found
