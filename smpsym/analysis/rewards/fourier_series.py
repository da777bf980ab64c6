"""A total's distribution by a tapered Fourier series in time and in level.

This is the Fourier-series method of Laplace inversion, in two dimensions: the trapezoidal rule on a Bromwich line
for each variable, with exponential damping to keep the aliasing error small. In place of Euler summation, the terms
are multiplied by a smooth taper, a spectral filter.

The taper makes the series converge quickly except beside the lines where the distribution has a kink or a jump. The
error estimate is our own. It is the change that a narrower taper makes, at the point itself and a quarter of a wave
further on, so that a zero crossing of the error cannot hide it. Exactly on a kink, Richardson extrapolation in the
taper's width is used.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from smpsym.analysis.rewards.atoms import AtomPaths
from smpsym.analysis.rewards.joint_transform import JointTransform
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import Complexes, Floats, chunks

# Limits on time, in elimination steps over all points of the grid, and on memory: the grid takes 32 MB.
MAX_SERIES_WORK = 3 * 10**8
MAX_SERIES_TERMS = 2**21

# The mass below a level, its derivative in the level, or its derivative in time.
Kind = Literal["mass", "density", "slope"]


class Design(NamedTuple):
    """The trade between digits and resolution in a series.

    The period is `periods` times the furthest point, and the damping over one period leaves an aliasing error of
    exp(-`damping`). Undoing the damping magnifies rounding by exp(`damping`/`periods`) on each axis. The taper's window
    falls to exp(-`steepness`) at its ends. Furthest points are rounded up to one of `scales` in an octave, so that
    levels share a series.
    """

    periods: float
    damping: float
    steepness: float
    scales: int

    @property
    def aliasing(self) -> float:
        """The error of a probability, into which an image leaks on each axis."""
        return 2 * math.exp(-self.damping)


# Aliasing of 1e-12, rounding magnified 100 times on each axis, and a window that ends at 1e-14.
PRECISE = Design(periods=6, damping=28, steepness=32, scales=1)
# With as many terms, this one's waves are at least three times shorter, so it converges much closer to a kink. It pays
# with aliasing of 8e-8, and with rounding that is magnified 5,000 times on each axis.
SHARP = Design(periods=2, damping=17, steepness=22, scales=4)

# The width of the taper that the error is read from, and the factor on that reading. Both are compromises between an
# estimate that is too small and one that asks for needless terms.
_NARROWER, _SAFETY = 2 / 3, 5
# The share of the terms that the value's taper weakens by under 1%, and the share at which the two tapers differ most.
_FLAT, _BAND = 0.3, 0.42
# In the precise design, so many terms resolve about six waves up to the furthest point. They are doubled from there.
_FIRST_COUNT = 128
# On a kink the value is extrapolated from tapers of these widths, in the first and third powers of their inverses.
_SHARES = np.array([16, 12, 9, 7]) / 16
_EXTRAPOLATIONS = [np.linalg.inv(_SHARES[k : k + 3, None] ** np.array([0, -1, -3]))[0] for k in (0, 1)]
# `mass_outside` interpolates from so many points on each side, for a total within this share of the period. Its own
# error is then about exp(-48*pi*0.4/2), or 1e-13. The point that it tests is an arbitrary one between the nodes.
_NEIGHBOURS, _INSIDE, _OFF_GRID = 48, 0.3, 0.118


def _taper(count: int, width: int, steepness: float) -> Floats:
    """Return weights that fall from 1 to 0 over `width` terms, as the integral of a Kaiser-like window."""
    window = np.exp(steepness * (np.sqrt(1 - ((2 * np.arange(width) + 1) / width - 1) ** 2) - 1))
    return np.pad(np.cumsum(window[::-1])[::-1] / window.sum(), (0, count - width))


@dataclass(frozen=True)
class Axis:
    """The points damping + 2*pi*i*(k + offset)/period for k below `count`, and with `both` their conjugates."""

    period: float
    damping: float
    offset: float = 0.0
    both: bool = False
    count: int = _FIRST_COUNT
    design: Design = PRECISE

    @staticmethod
    def damped(furthest: float, design: Design, both: bool = False) -> Axis:
        """Return an axis for a function that is zero before 0."""
        period = design.periods * furthest
        return Axis(period, design.damping / period, both=both, design=design)

    @staticmethod
    def of_time(time: float, design: Design = PRECISE) -> Axis:
        """Return the axis of time. At 0 and at infinity it is one point s, with the weight s."""
        if 0 < time < math.inf:
            return Axis.damped(time, design, both=True)
        # By the final and the initial value theorem, at an s beyond any rate of a model.
        point = 1e-100 if time else 1e100
        return Axis(1 / point, point, both=True, count=1)

    @cached_property
    def _orders(self) -> np.ndarray:
        return np.arange(1 - self.count if self.both else 0, self.count)

    @cached_property
    def points(self) -> Complexes:
        return self.damping + 2j * np.pi * (self._orders + self.offset) / self.period

    @property
    def resolved(self) -> float:
        """The frequency up to which the series misses nothing."""
        return _FLAT * 2 * np.pi * self.count / self.period if self.count > 1 else math.inf

    @cached_property
    def weights(self) -> Complexes:
        """The weights of the value, and those of the two readings of its error."""
        wide, band = self.tapered(1), self.tapered(1) - self.tapered(_NARROWER)
        return np.array([wide, band, band * np.exp(0.5j * np.pi * self._orders / (_BAND * self.count))])

    def tapered(self, share: float) -> Floats:
        """Return the weights of the value under a taper over a share of the terms."""
        if self.count == 1:
            return np.array([1 / self.period])
        twice = 1 if self.both else np.where(self._orders + self.offset > 0, 2, 1)
        taper = _taper(self.count, int(share * self.count), self.design.steepness)
        return taper[np.abs(self._orders)] * twice / self.period

    def waves(self, places: Floats) -> Complexes:
        return np.exp(np.outer(places, self.points)) if self.count > 1 else np.ones((len(places), 1), complex)


class SeriesValues(NamedTuple):
    """Values, the errors that more terms in time or in level would lessen, those that neither would, and densities."""

    values: Floats
    in_time: Floats
    in_level: Floats
    fixed: Floats
    densities: Floats

    def improve(self, places: np.ndarray, other: Estimate, in_time: bool) -> None:
        """Take extrapolated values at some places, where they are clearly better. They have more rounding."""
        better = other.errors < (self.in_level[places] + in_time * self.in_time[places]) / _SAFETY**2
        places = places[better]
        self.values[places], self.in_level[places] = other.values[better], other.errors[better]
        self.fixed[places] *= 2
        if in_time:
            self.in_time[places] = self.in_level[places]


@dataclass(eq=False)
class FourierSeries:
    """The series for sign*(Y(t) - shear*t), without the paths that lead to some point masses.

    On a level axis with no damping the mass comes less half of the whole, and `outside` lies beyond its reach.
    """

    spectrum: JointTransform
    without: Sequence[AtomPaths]
    shear: float
    sign: int
    time: Axis
    level: Axis
    outside: float = 0.0
    _grid: tuple[Complexes, float] | None = field(default=None, repr=False)

    def refine(self, in_time: bool) -> bool:
        """Double the terms on one axis, unless that would pass the limits."""
        axis, terms = self.time if in_time else self.level, 2 * len(self.time.points) * len(self.level.points)
        work = terms * self.spectrum.work(self.without)
        if terms > MAX_SERIES_TERMS or work > MAX_SERIES_WORK or axis.count == 1:
            return False
        setattr(self, "time" if in_time else "level", replace(axis, count=2 * axis.count))
        self._grid = None
        return True

    def _terms(self, kind: Kind) -> tuple[Complexes, float]:
        s, theta = self.time.points, self.level.points
        if self._grid is None:
            self._grid = self.spectrum.on_grid(s, self.sign * theta, self.shear, self.without)
        grid, noise = self._grid
        if kind != "density":
            grid = grid / theta * (s[:, None] - self.sign * self.shear * theta if kind == "slope" else 1)
        return grid, noise

    def on_kinks(self, times: Floats, offsets: Floats, in_time: bool) -> Estimate:
        """Return the mass at points just on a kink, where the error of a taper is a power series in its width.

        A kink that moves with the time needs the taper `in_time` to change too.
        """
        grid, time_waves, level_waves = self._terms("mass")[0], self.time.waves(times), self.level.waves(offsets)
        tapers = ((self.time.tapered(share if in_time else 1), self.level.tapered(share)) for share in _SHARES)
        values = [((time_waves * first) @ grid * level_waves).real @ second for first, second in tapers]
        fine, coarse = (weights @ values[k : k + 3] for k, weights in enumerate(_EXTRAPOLATIONS))
        return Estimate(fine, _SAFETY * np.abs(fine - coarse))

    def read(self, times: Floats, offsets: Floats, kind: Kind) -> SeriesValues:
        """Return the series at pairs of a time and a value of sign*(Y - shear*t)."""
        (grid, noise), s, theta = self._terms(kind), self.time.points, self.level.points
        size = np.sqrt(np.abs(self.time.weights[0]) ** 2 @ np.abs(grid) ** 2 @ np.abs(self.level.weights[0]) ** 2)
        found = np.empty((5, len(times)))
        # An array of waves takes 8 MB.
        for part in chunks(len(times), 2**19 // max(len(s), len(theta))):
            distinct, places = np.unique(times[part], return_inverse=True)
            in_time, in_level = self.time.waves(distinct), self.level.waves(offsets[part])
            whole, *bands = (((in_time * weights) @ grid)[places] * in_level for weights in self.time.weights)
            values, *level_bands = (whole @ self.level.weights.T).real.T
            time_bands = [(band @ self.level.weights[0]).real for band in bands]
            rounding = 2 * noise * size * np.abs(in_time[places, 0] * in_level[:, 0])
            slopes = values if kind != "mass" else (whole @ (theta * self.level.weights[0])).real
            found[:, part] = values, np.hypot(*time_bands), np.hypot(*level_bands), rounding, np.abs(slopes)
        found[1:3] *= _SAFETY
        found[3] += self.leak(self.time.design.aliasing + 2 * self.outside, kind)
        return SeriesValues(*np.nan_to_num(found, nan=np.inf, posinf=np.inf))

    def leak(self, aliasing: float, kind: Kind) -> float:
        """Return the error from periodic images that add `aliasing` to a probability."""
        # A derivative's image has no bound, and is taken to be ten times that of a mass spread over the period.
        return aliasing * (1 if kind == "mass" else 10 / (self.level if kind == "density" else self.time).period)


def mass_outside(spectrum: JointTransform, time: float, shear: float, period: float) -> float:
    """Return about the chance that Y(time) - shear*time is too large for a level axis with this period.

    If it never is, the characteristic function between the axis's points follows from its values at them,
    by the sampling theorem. The result is how far a sinc interpolation, with a Gaussian window, misses at one point.
    """
    axis, orders = Axis.of_time(time), np.arange(_NEIGHBOURS) + 0.5
    grid, _ = spectrum.on_grid(axis.points, 2j * np.pi / period * np.append(orders, _OFF_GRID), shear)
    *known, between = (axis.waves(np.array([time]))[0] * axis.weights[0]) @ grid
    gaps = _OFF_GRID - np.append(orders, -orders)
    kernel = np.sinc(gaps) * np.exp(-(gaps**2) * np.pi * (1 - 2 * _INSIDE) / (2 * _NEIGHBOURS))
    return float(abs(kernel @ np.append(known, np.conj(known)) - between))


def inverted(axis: Axis, transform: Complexes, time: float) -> Estimate:
    """Return a function of time alone from its transform at an axis's points."""
    value, *bands = (axis.weights @ (axis.waves(np.array([time]))[0] * transform)).real
    return Estimate(value, _SAFETY * np.hypot(*bands))
