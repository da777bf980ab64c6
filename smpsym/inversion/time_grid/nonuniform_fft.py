"""Laplace transforms and Fourier series by FFT, for times that lie anywhere between the points of the grid.

This is the nonuniform FFT by Gaussian gridding (Dutt and Rokhlin; Greengard and Lee). Each point is spread over its
neighbours on the grid by a Gaussian, whose spectrum is then divided out. `transform` is of type 1, from quadrature
nodes and atoms to even frequencies, and `series` is of type 2, from even frequencies to any times.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from smpsym.inversion.time_grid.profiles import NODES, ORDER, Indices, Profile
from smpsym.numerics.arrays import Complexes, Floats, chunks
from smpsym.numerics.quadrature import chebyshev

# In radians per step, so the grid is oversampled about twice. The filter of `smoothing` cuts at half of this.
TOP_FREQUENCY = 1.5
# The Gaussian's variance in steps squared, and the points that it reaches; beyond them it is below 2e-19. Its aliases
# are 1e-17 at the filter's cut-off, and 2e-12 at the top frequency, where the filter is 1e-17. A wider Gaussian would
# need more points, and dividing it out would magnify rounding by more than the present 2 at the cut-off.
_VARIANCE, _OFFSETS = 2.6, np.arange(-ORDER, ORDER)
# With 32 shares for each point, an array takes 2 MB.
_POINTS_AT_ONCE = 2**13


@dataclass(frozen=True)
class PeriodicGrid:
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
        # One Gauss node for each step, which is about eight to a period at the filter's cut-off.
        cell = ORDER * self.step
        lows, widths, weights = profile.cut(cell, profile.felt(self.damping))
        weights = weights * np.exp(-self.damping * (lows[:, None] + widths[:, None] * NODES))
        spread, whole = np.zeros(self.size), widths == cell
        # Whole cells all spread alike: over their own points and those of their two neighbours.
        _add(spread, (lows[whole] / self.step).astype(int)[:, None] + _CELL_POINTS, weights[whole] @ _CELL_SHARES)
        starts = np.floor(lows / self.step) * self.step
        narrow = lows - starts + widths <= self.step
        rest = ~(whole | narrow)
        self._spread(spread, lows[rest, None], widths[rest, None] * NODES, weights[rest])
        offsets = (lows - starts)[narrow, None] + widths[narrow, None] * NODES
        self._spread_within_steps(spread, starts[narrow], offsets, weights[narrow])
        times, atoms = (array[profile.atoms != 0, None] for array in (profile.mesh.breaks, profile.atoms))
        self._spread(spread, times, np.zeros_like(times), atoms * np.exp(-self.damping * times))
        return fft.rfft(spread)[: len(self.frequencies)] * self._unspreading

    def series(self, spectra: Complexes, times: Floats) -> Complexes:
        """Return twice each row's Fourier series over the frequencies. Its real part is the function, still damped."""
        base, fraction = np.divmod(times[:, None] / self.step, 1)
        needed = np.arange(base.min() - ORDER, base.max() + ORDER, dtype=int)
        on_grid = [fft.ifft(spectrum * self._unspreading, self.size, overwrite_x=True)[needed] for spectrum in spectra]
        sums = np.empty((len(spectra), len(times)), complex)
        for part in chunks(len(times), _POINTS_AT_ONCE):
            points, shares = base[part].astype(int) - needed[0] + _OFFSETS, _gaussian(_OFFSETS - fraction[part])
            sums[:, part] = [(values[points] * shares).sum(axis=1) for values in on_grid]
        return np.divide(sums, self.step / 2, out=sums)

    def _spread_within_steps(self, spread: Floats, starts: Floats, offsets: Floats, weights: Floats) -> None:
        """Move the weights to the Chebyshev points of their steps, which all spread alike."""
        for part in chunks(len(starts), _POINTS_AT_ONCE // ORDER):
            moved = (weights[part, None] @ chebyshev.interpolation(ORDER, offsets[part] / self.step))[:, 0]
            _add(spread, (starts[part, None] / self.step).astype(int) + _OFFSETS, moved @ _STEP_SHARES)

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


_CELL_POINTS = np.arange(-ORDER, 2 * ORDER)
_CELL_SHARES = _gaussian(_CELL_POINTS - ORDER * NODES[:, None])
_STEP_SHARES = _gaussian(_OFFSETS - chebyshev.nodes(ORDER)[:, None])
