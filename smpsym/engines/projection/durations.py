"""A law in the parts that the projection treats apart: fixed times, a part with a density, and never."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.polynomial import legendre

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.signals import complement_of, signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import TooLargeError
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats
from smpsym.numerics.quadrature.gauss import gauss, halved, to_legendre_series
from smpsym.numerics.signals.pieces import Shape
from smpsym.numerics.signals.signal import Signal

# Each fixed time is a state of its own, and each smooth piece of a density multiplies a clock's unknowns.
MAX_FIXED_TIMES = 12
MAX_PIECES = 6

_NODES = 16
# A polynomial of the highest order peaks where the survival function is about exp(-170), so the tail is followed past
# that. A power tail never gets there, and is followed for so many octaves past its median.
_SMALLEST_SURVIVAL, _MOST_OCTAVES = 1e-90, 300
# A tail is cut sooner where its values are lost in their errors. If it falls as a power of 1.1 or more, cutting it at
# this multiple of the last value changes the mean by over half of what the first cut did.
_SHORTER_TAIL = 100
# Panels shrink by halves towards each end of a piece, where a density may be singular, down to 1e-13 of its scale.
_HALVINGS = 43
# A product of two polynomials of the highest order has some 80 zeros, so this leaves about two to a panel.
_EVEN_PANELS = 40
# A panel is halved until the last terms of its Legendre series are near rounding, and it falls by at most exp(-8).
_RESOLVED, _STEEPEST = 1e-11, math.exp(-8)
_MAX_PANELS = 2_000


class Piece(NamedTuple):
    """An interval on which a survival function is smooth, with a quadrature rule in the time since `start`.

    `first` and `last` are the function's values at the two ends.
    """

    start: float
    length: float
    times: Floats
    weights: Floats
    survival: Floats
    first: float
    last: float
    is_polynomial: bool


@dataclass(frozen=True, eq=False)
class Spread:
    """A time with a density, known by its survival function alone. `signal` is that function times `mass`."""

    signal: Signal
    mass: float
    name: str
    # The distribution function, if it has a formula that keeps the digits of small values.
    head: Shape | None

    def _survival(self, start: float, elapsed: Floats) -> Floats:
        """Return the survival function, with 0 for what is lost in its own error."""
        with np.errstate(all="ignore"):
            found = self.signal.wide(elapsed.ravel(), origin=start).spread((elapsed.size,))
            values = found.floats()
            return np.where(values > 10 * found.errors(), values / self.mass, 0).reshape(elapsed.shape)

    @cached_property
    def _span(self) -> tuple[float, float]:
        """About the median, and the time at which the tail is cut."""
        # The unit of time is not known, so all octaves are searched: in leaps, and then one by one.
        leaps = np.exp2(np.arange(-330.0, 330, 10))
        octaves = leaps[max(np.argmax(self._survival(0, leaps) < 0.5) - 1, 0)] * np.exp2(np.arange(11.0))
        median = float(octaves[np.argmax(self._survival(0, octaves) < 0.5)])
        times = median * np.exp2(np.arange(_MOST_OCTAVES + 1.0))
        for first in range(0, len(times), 10):
            # At a power of 2 a small value may be so round that it is taken for rounding, so a later time must agree.
            values = self._survival(0, np.outer([1, math.sqrt(2)], times[first : first + 10]))
            if (faded := values.max(axis=0) < _SMALLEST_SURVIVAL).any():
                return median, min(float(times[first + np.argmax(faded)]), self.signal.end)
        return median, float(times[-1])

    @cached_property
    def pieces(self) -> list[Piece]:
        top = self._span[1]
        ends = np.unique([0, *self.signal.breaks(top), top])
        if len(ends) > MAX_PIECES + 1:
            raise TooLargeError(
                f"The density of {self.name} has {len(ends) - 1} pieces, and the projection takes {MAX_PIECES}."
            )
        found = (self.piece(low, high - low, high == top < self.signal.end) for low, high in pairwise(ends.tolist()))
        return [piece for piece in found if piece.first > 0]

    def piece(self, start: float, length: float, is_cut: bool) -> Piece:
        """Return the quadrature on an interval. One that `is_cut` ends where nothing matters any more."""
        scale = min(length, self._span[0])
        rising = scale * np.exp2(np.arange(-_HALVINGS, math.log2(length / scale)))
        falling = length * (1 - np.exp2(-np.arange(1.0, 1 if is_cut else _HALVINGS / 2)))
        edges = np.unique(np.concatenate([rising, falling, np.linspace(0, length, _EVEN_PANELS + 1)]))
        lows, widths, (points, weights) = edges[:-1], np.diff(edges), gauss(_NODES)
        done: list[tuple[Floats, Floats, Floats]] = []
        for round_ in range(_HALVINGS + 1):
            times = lows[:, None] + widths[:, None] * points
            values = self._survival(start, times)
            is_rough = np.abs(values @ to_legendre_series(_NODES))[:, -2:].sum(axis=1) > _RESOLVED * values[:, 0]
            # In the far tail only the polynomials need resolving, and a numeric law has no digits to spare there.
            is_rough = (is_rough & (values[:, 0] > 1e-6)) | (values[:, -1] < _STEEPEST * values[:, 0])
            is_rough &= (values[:, 0] > _SMALLEST_SURVIVAL) & (widths > 2.0**-_HALVINGS * (start + lows + scale))
            is_rough &= round_ < _HALVINGS and sum(len(part[0]) for part in done) + 2 * len(lows) < _MAX_PANELS
            done.append((times[~is_rough], (widths[:, None] * weights)[~is_rough], values[~is_rough]))
            if not is_rough.any():
                break
            lows, widths = halved(lows[is_rough], widths[is_rough])
        times, weights, values = (np.concatenate(part).ravel() for part in zip(*done, strict=True))
        first, last = self._survival(0, np.array([start, start + length]))
        # Few terms that leave only rounding show a polynomial, as in a uniform law or before a delay is over.
        series = legendre.legval(
            2 * times / length - 1, (self._survival(start, length * points) @ to_legendre_series(_NODES))[:6]
        )
        kept = values > _SMALLEST_SURVIVAL
        is_polynomial = bool(np.abs(series - values).max() < _RESOLVED * first)
        return Piece(start, length, times[kept], weights[kept], values[kept], first, last, is_polynomial)

    @cached_property
    def mean(self) -> float:
        """Infinite if the tail is too heavy to be followed to its end."""
        mean, last = sum(float(piece.weights @ piece.survival) for piece in self.pieces), self.pieces[-1]
        return mean if last.last * last.length < 1e-13 * mean else math.inf

    @cached_property
    def variation(self) -> float:
        """The standard deviation over the mean."""
        mean = self.mean
        half = sum(
            float(each.weights / mean @ (each.survival * (each.start + each.times) / mean)) for each in self.pieces
        )
        return math.sqrt(max(2 * half - 1, 0)) if mean < math.inf else math.inf

    def shortened(self, piece: Piece) -> Piece:
        """Return a piece without the last of its tail, if that was cut. The change shows what the cut has cost."""
        if piece is not self.pieces[-1] or self._span[1] == self.signal.end:
            return piece
        kept = piece.survival >= min(_SHORTER_TAIL * piece.survival.min(), piece.survival.max())
        return piece._replace(times=piece.times[kept], weights=piece.weights[kept], survival=piece.survival[kept])

    @property
    def scale(self) -> float:
        """A typical time: the mean, unless a heavy tail puts that far beyond the median."""
        return min(self.mean, 10 * self._span[0])

    @cached_property
    def onset(self) -> float:
        """The power of t with which the distribution function begins; infinite if it is too high to tell."""
        early, earlier = 1 - self._survival(0, self._span[0] * np.array([1e-3, 1e-4]))
        return math.log10(early / earlier) if earlier > 1e-12 else math.inf

    @property
    def is_endless(self) -> bool:
        return self.signal.end == math.inf

    @property
    def is_everywhere(self) -> bool:
        """Whether it can take any positive value, as far as its pieces show."""
        return len(self.pieces) == 1 and self.is_endless and not self.pieces[0].is_polynomial


# A fixed time, a time with a density, or None for a clock that never rings.
Duration = Fraction | Spread | None


@lru_cache(maxsize=256)
def durations_of(law: Law) -> list[tuple[Duration, float]]:
    """Return the parts of a law without symbols, each with its probability."""
    survival, measure = law._survival, law._increment
    if any(source.may_jump for source in measure.sources):
        survival, measure = survival.written_out(), measure.written_out()  # type: ignore[assignment]
    if survival is None or measure is None or len(measure.masses) > MAX_FIXED_TIMES:
        raise TooLargeError(f"{law!r} has more fixed times than the {MAX_FIXED_TIMES} that the projection takes.")
    steps = {time: weight for time, weight in measure.masses.items() if time is not sp.oo}
    parts: list[tuple[Duration, float]] = [(_as_fraction(time), float_of(weight)) for time, weight in steps.items()]
    steps[sp.oo] = survival.final_value
    parts.append((None, float_of(steps[sp.oo])))
    if measure.parts:
        rest = survival - Terms.total(Terms.constant(weight, high=time) for time, weight in steps.items())
        mass = float_of(1 - sp.Add(*steps.values()))
        parts.append((Spread(signal_of(rest), mass, repr(law), complement_of(survival)), mass))
    return [(duration, chance) for duration, chance in parts if chance > 0]


def _as_fraction(time: sp.Expr) -> Fraction:
    return Fraction(time.p, time.q) if time.is_Rational else Fraction(float_of(time))
