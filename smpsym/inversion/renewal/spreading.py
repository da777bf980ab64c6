"""Laplace transforms and Fourier series by FFT, for times that lie anywhere between the points of the grid.

Each point is spread over its neighbours on the grid by a Gaussian, whose spectrum is then divided out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from smpsym.inversion.renewal.profiles import NODES, ORDER, Indices, Profile
from smpsym.numerics.arrays import Complexes, Floats, chunks

# In radians per step. Up to here the Gaussian's aliases are negligible.
TOP_FREQUENCY = 1.5
_VARIANCE, _OFFSETS = 2.6, np.arange(-ORDER, ORDER)
_POINTS_AT_ONCE = 2**13


@dataclass(frozen=True)
class Circle:
    """A periodic grid. Its step is a power of 2, so that no time is rounded when it is counted in steps."""

    step: float
    size: int
    damping: float

    @property
    def period(self) -> float:
        return self.size * self.step

    @cached_property
    def frequencies(self) -> Floats:
        return np.arange(int(TOP_FREQUENCY * self.size / (2 * np.pi)), dtype=float) * (2 * np.pi / self.period)

    @cached_property
    def _unspreading(self) -> Floats:
        return np.exp(_VARIANCE / 2 * (self.frequencies * self.step) ** 2)

    def transform(self, profile: Profile) -> Complexes:
        """Return a profile's Laplace transform at damping + i * frequencies."""
        if not profile.size:
            return np.broadcast_to(np.complex128(0), self.frequencies.shape)
        cell = ORDER * self.step
        lows, widths, weights = profile.cut(cell)
        weights = weights * np.exp(-self.damping * (lows[:, None] + widths[:, None] * NODES))
        spread, whole = np.zeros(self.size), widths == cell
        # Whole cells all spread alike: over their own points and those of their two neighbours.
        points = np.arange(-ORDER, 2 * ORDER)
        shares = weights[whole] @ _gaussian(points - ORDER * NODES[:, None])
        _add(spread, (lows[whole] / self.step).astype(int)[:, None] + points, shares)
        self._spread(spread, lows[~whole, None], widths[~whole, None] * NODES, weights[~whole])
        times, atoms = (array[profile.atoms != 0, None] for array in (profile.mesh.breaks, profile.atoms))
        self._spread(spread, times, np.zeros_like(times), atoms * np.exp(-self.damping * times))
        return fft.rfft(spread)[: len(self.frequencies)] * self._unspreading

    def series(self, spectrum: Complexes, times: Floats) -> Complexes:
        """Return twice the Fourier series over the frequencies. Its real part is the function, still damped."""
        on_grid = fft.ifft(spectrum * self._unspreading, self.size, overwrite_x=True)
        base, fraction = np.divmod(times[:, None] / self.step, 1)
        sums = np.empty(len(times), complex)
        for part in chunks(len(times), _POINTS_AT_ONCE):
            sums[part] = (on_grid[base[part].astype(int) + _OFFSETS] * _gaussian(_OFFSETS - fraction[part])).sum(axis=1)
        return np.divide(sums, self.step / 2, out=sums)

    def _spread(self, spread: Floats, lows: Floats, offsets: Floats, weights: Floats) -> None:
        for part in chunks(len(lows), _POINTS_AT_ONCE // offsets.shape[1]):
            base, fraction = np.divmod(lows[part] / self.step, 1)
            carry, fraction = np.divmod(fraction + offsets[part] / self.step, 1)
            shares = weights[part, :, None] * _gaussian(_OFFSETS - fraction[..., None])
            _add(spread, (base + carry).astype(int)[..., None] + _OFFSETS, shares)


def _add(spread: Floats, points: Indices, shares: Floats) -> None:
    if points.size:
        first = points.min()
        sums = np.bincount((points - first).ravel(), shares.ravel())
        spread[np.arange(first, first + len(sums))] += sums


def _gaussian(distances: np.ndarray) -> Floats:
    return np.exp(distances**2 / (-2 * _VARIANCE)) / np.sqrt(2 * np.pi * _VARIANCE)
