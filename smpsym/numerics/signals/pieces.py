"""The signals that terms become: products on an interval, and their sums with point masses."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import mpmath
import numpy as np

from smpsym.numerics.arrays import Complexes, Floats, Transform
from smpsym.numerics.quadrature.point_masses import transform_of_masses
from smpsym.numerics.signals.gamma import MAX_PLAIN_POWER, gamma_density, gamma_transform, window_transform
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import EXTRA_DIGITS, Wide

Shape = Callable[[Floats], Wide]

# Near the smallest float. A value here stands for the limit at 0 of a product such as 0 * oo.
_JUST_AFTER = 1e-300
# Times at which a power no longer shows beside an exponential, though their cubes are still floats.
_VERY_LATE = np.array([1e60, 1e100])


class Multiplier(NamedTuple):
    """A signal as a factor; `before` takes its limit from the left."""

    signal: Signal
    before: bool = False


@dataclass(frozen=True, eq=False)
class Piece(Signal):
    """weight * x**power * exp(-rate*x) * shape(x) * factors(t) on [low, high), with x = t - low.

    At most one factor is a measure. `weight` is an mpmath number, since it may be beyond floats.
    `width` is high - low rounded once, for an interval so short that the difference of the floats would lose digits.
    """

    weight: mpmath.mpf
    low: float = 0.0
    high: float = math.inf
    power: float = 0.0
    rate: float = 0.0
    shape: Shape | None = None
    factors: tuple[Multiplier, ...] = ()
    width: float | None = None

    @cached_property
    def start(self) -> float:
        return max([self.low, *(factor.signal.start for factor in self.factors)])

    @cached_property
    def end(self) -> float:
        return max(self.start, min([self.high, *(factor.signal.end for factor in self.factors)]))

    @cached_property
    def abscissa(self) -> float:
        if self.end < math.inf:
            return -math.inf
        return self._growth_of_shape() - self.rate + sum(factor.signal.abscissa for factor in self.factors)

    def _growth_of_shape(self) -> float:
        if self.shape is None:
            return 0.0
        with np.errstate(all="ignore"):
            found = self.shape(_VERY_LATE).spread(_VERY_LATE.shape)
            late, later = np.where(found.mantissa == 0, np.nan, found.exponent / _VERY_LATE)
        # A slope that still changes belongs to a function that is faster or slower than any exponential.
        if abs(later) > 1.001 * abs(late) > 0 or math.isinf(later):
            return math.copysign(math.inf, later)
        return float(later) if abs(later - late) <= 1e-3 * abs(late) else 0.0

    @cached_property
    def _weight(self) -> Wide:
        return Wide.of(self.weight)

    @cached_property
    def _area(self) -> Wide:
        """The integral of weight * x**power * exp(-rate*x) over all x > 0."""
        with mpmath.workdps(EXTRA_DIGITS):
            order = mpmath.mpf(self.power) + 1
            return Wide.of(self.weight * mpmath.gamma(order) / mpmath.mpf(self.rate) ** order)

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        x, length = (origin - self.low) + elapsed, self.high - self.low
        inside = np.asarray((x > 0) & (x <= length) if before else (x >= 0) & (x < length))
        if not inside.any():
            return Wide(np.zeros(inside.shape))
        if inside.all():
            return self._inside(elapsed, before, origin).spread(inside.shape)
        origin = np.broadcast_to(origin, x.shape)[inside] if np.ndim(origin) else origin
        return self._inside(np.broadcast_to(elapsed, x.shape)[inside], before, origin).placed(inside)

    def _inside(self, elapsed: Floats, before: bool, origin: Floats | float) -> Wide:
        x = (origin - self.low) + elapsed
        found = self._product(elapsed, before, origin)
        undefined = np.isnan(found.mantissa + found.exponent) & (x == 0)
        if undefined.any():
            limit = self._product(np.full(1, _JUST_AFTER), before, self.low).floats()
            # At that time, a power of 1/10 or more, up or down, is beyond these bounds.
            found = Wide(limit * np.inf if abs(limit) > 1e30 else limit * (abs(limit) > 1e-30)).placed(undefined, found)
        return found

    def _product(self, elapsed: Floats, before: bool, origin: Floats | float) -> Wide:
        """The factors get the time in its two parts, as one of them may be singular at a later origin than `low`."""
        x = (origin - self.low) + elapsed
        found = self._without_factors(x)
        for signal, from_left in self.factors:
            # Nothing has happened just before time 0, but a signal knows no such time.
            found = found * signal.wide(elapsed, before or (from_left and bool(np.all(self.low + x > 0))), origin)
        return found

    def _without_factors(self, x: Floats) -> Wide:
        if self.power > MAX_PLAIN_POWER and self.rate > 0:
            found = self._area * Wide(self.rate) * gamma_density(self.power + 1, self.rate * x)
        else:
            found = self._weight * Wide(1.0, -self.rate * x) if self.rate else self._weight
            found = found * Wide(x) ** self.power if self.power else found
        return found if self.shape is None else found * self.shape(x)

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        for position, factor in enumerate(self.factors):
            times, weights = factor.signal.masses(min(horizon, self.high))
            inside = (times >= self.low) & (times < self.high)
            if inside.any():
                others = self.factors[:position] + self.factors[position + 1 :]
                with np.errstate(all="ignore"):
                    weights = weights[inside] * self._without_factors(times[inside] - self.low).floats()
                for signal, from_left in others:
                    weights = weights * signal.values(times[inside], from_left)
                return times[inside], weights
        return super().masses(horizon)

    def breaks(self, horizon: float) -> Floats:
        inner = (factor.signal.breaks(min(horizon, self.high)) for factor in self.factors)
        times = np.unique(np.concatenate([[self.low, self.high], *inner]))
        return times[(times > 0) & (times >= self.low) & (times <= horizon) & (times < math.inf)]

    def transformed(self, z: Complexes) -> Transform:
        if self.start == self.end and not self.factors:
            return Transform.rounded(np.zeros(len(z), complex))
        closed = None if self.shape is not None else self._by_factor(z) if self.factors else self._elementary(z)
        if closed is not None:
            return closed
        unit = _shared(self._weight.exponent, self.low, self.high, self.power, self.rate, self.shape, self.factors)
        stretch = self.width / (self.high - self.low) if self.width and self.low < self.high < math.inf else 1.0
        return Signal.transformed(unit, z).times(self._weight.mantissa * stretch ** (self.power + 1))

    def _by_factor(self, z: Complexes) -> Transform | None:
        signal = self.factors[0].signal
        if len(self.factors) > 1 or self.power or self.low > signal.start or self.high <= signal.end < math.inf:
            return None
        if self.high < math.inf == signal.end:
            return None
        return signal.transformed(z + self.rate).times((self._weight * Wide(1.0, self.rate * self.low)).floats(), 1)

    def _elementary(self, z: Complexes) -> Transform | None:
        order, length = self.power + 1, self.width or self.high - self.low
        if length < math.inf:
            if not (self.power.is_integer() and 0 <= self.power <= MAX_PLAIN_POWER):
                return None
            size = float((self._weight * Wide(np.float64(length)) ** order).floats())
            found = window_transform(int(self.power), (z + self.rate) * length).times(size)
        elif self.rate > 0:
            found = gamma_transform(order, z / self.rate).times(float(self._area.floats()))
        else:
            found = Transform.rounded(float(self.weight * mpmath.gamma(order)) / (z + self.rate) ** order, 1 + order)
        found = found.times(np.exp(-z * self.low), np.abs(z) * self.low) if self.low else found
        return found.where(z.real > self.abscissa)


@lru_cache(maxsize=128)
def _shared(log_weight: float, *rest: Any) -> Piece:
    """Return one piece for all that differ by a moderate factor, such as a clock's branches, to share its work."""
    with mpmath.workdps(EXTRA_DIGITS):
        return Piece(mpmath.exp(log_weight), *rest)


@dataclass(frozen=True, eq=False)
class Superposition(Signal):
    """A sum of pieces, and of point masses at ascending times."""

    pieces: tuple[Piece, ...]
    times: Floats
    weights: Floats

    @cached_property
    def start(self) -> float:
        return min([*(piece.start for piece in self.pieces), *self.times[:1]], default=math.inf)

    @cached_property
    def end(self) -> float:
        return max([*(piece.end for piece in self.pieces), *self.times[-1:]], default=0.0)

    @cached_property
    def abscissa(self) -> float:
        return max((piece.abscissa for piece in self.pieces), default=-math.inf)

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        if not self.pieces:
            return Wide(np.zeros(np.shape(elapsed)))
        return Wide.total([piece.wide(elapsed, before, origin) for piece in self.pieces])

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        count = np.searchsorted(self.times, horizon, "right")
        found = [piece.masses(horizon) for piece in self.pieces if piece.factors]
        if not any(len(times) for times, _ in found):
            return self.times[:count], self.weights[:count]
        times, weights = map(np.concatenate, zip((self.times[:count], self.weights[:count]), *found, strict=True))
        distinct, places = np.unique(times, return_inverse=True)
        return distinct, np.bincount(places, weights).astype(float)

    def breaks(self, horizon: float) -> Floats:
        return np.unique(np.concatenate([np.empty(0), *(piece.breaks(horizon) for piece in self.pieces)]))

    def transformed(self, z: Complexes) -> Transform:
        # Pieces such as exp(-t)/t have a transform only together.
        if any(piece.power <= -1 and piece.shape is None for piece in self.pieces):
            return super().transformed(z)
        found = transform_of_masses(self.times, self.weights, z)
        for piece in self.pieces:
            found = found.plus(piece.transformed(z))
        return found
