"""The solution seen through a low-pass filter, on a uniform grid by FFT.

The filter is a sinc function under a Gaussian. It leaves a smooth function as it is, so the smoothed solution is
the solution itself except within one `width` of a break. Breaks need not lie on the grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from smpsym.inversion.renewal.network import Network
from smpsym.inversion.renewal.profiles import EPSILON, NODES, ORDER, Profile
from smpsym.numerics.signal import Complexes, Floats

# Frequencies, times the filter's width: where it cuts, how gradually, and where nothing is left.
CUT_OFF, _SLOPE, TOP_FREQUENCY = 72.0, 12.0, 144.0
STEPS_PER_WIDTH = 96
# The period of the Fourier series in horizons, and the damping per horizon that keeps later periods out.
_PERIOD, _DAMPING = 5, 5.5
# Points are spread over the grid by a Gaussian, which is divided out after the FFT.
_VARIANCE, _OFFSETS = 2.6, np.arange(-16, 16)
_BLOCK = 2**15


def filters(frequencies: Floats | Complexes) -> Complexes:
    """Return three rows: the filter, and two probes of what is left at its cut-off. Frequencies are times width."""
    above, below = (frequencies - CUT_OFF) / _SLOPE, (frequencies + CUT_OFF) / _SLOPE
    probe = np.exp(-(above**2))
    return np.array([(special.erfc(above) - special.erfc(below)) / 2, probe, 2 * above * probe])


def unresolved(filtered: Complexes) -> Floats:
    """Return the error that the probes show. The factor makes it half of a jump that was overlooked."""
    return 6 * np.hypot(np.abs(filtered[1]), np.abs(filtered[2]))


@dataclass(frozen=True)
class Grid:
    """A grid for times up to `horizon`. Its step is a power of 2, so that no time is rounded in units of it."""

    step: float
    horizon: float
    tilt: float

    @property
    def width(self) -> float:
        return STEPS_PER_WIDTH * self.step

    @property
    def damping(self) -> float:
        return self.tilt + _DAMPING / self.horizon

    @cached_property
    def size(self) -> int:
        return int(fft.next_fast_len(int(_PERIOD * self.horizon / self.step), real=True))

    @cached_property
    def frequencies(self) -> Floats:
        spacing = 2 * np.pi / (self.size * self.step)
        return spacing * np.arange(int(TOP_FREQUENCY / self.width / spacing))

    @cached_property
    def _sharpening(self) -> Floats:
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
        self._add(spread, (lows[whole] / self.step).astype(int)[:, None] + points, shares)
        self._spread(spread, lows[~whole, None], widths[~whole, None] * NODES, weights[~whole])
        times, atoms = (array[profile.atoms != 0, None] for array in (profile.mesh.breaks, profile.atoms))
        self._spread(spread, times, np.zeros_like(times), atoms * np.exp(-self.damping * times))
        return fft.rfft(spread)[: len(self.frequencies)] * self._sharpening

    def _spread(self, spread: Floats, lows: Floats, offsets: Floats, weights: Floats) -> None:
        rows = _BLOCK // offsets.shape[1]
        for block in (slice(first, first + rows) for first in range(0, len(lows), rows)):
            base, fraction = np.divmod(lows[block] / self.step, 1)
            carry, fraction = np.divmod(fraction + offsets[block] / self.step, 1)
            shares = weights[block, :, None] * _gaussian(_OFFSETS - fraction[..., None])
            self._add(spread, (base + carry).astype(int)[..., None] + _OFFSETS, shares)

    @staticmethod
    def _add(spread: Floats, points: np.ndarray, shares: Floats) -> None:
        if points.size:
            first = points.min()
            sums = np.bincount((points - first).ravel(), shares.ravel())
            spread[np.arange(first, first + len(sums))] += sums

    def inverse(self, spectrum: Complexes, times: Floats) -> Complexes:
        """Return the Fourier series over the positive frequencies at some times, still damped."""
        on_grid = fft.ifft(spectrum * self._sharpening, self.size, overwrite_x=True)
        base, fraction = np.divmod(times[:, None] / self.step, 1)
        sums = np.empty(len(times), complex)
        for block in (slice(first, first + _BLOCK) for first in range(0, len(times), _BLOCK)):
            near = on_grid[base[block].astype(int) + _OFFSETS]
            sums[block] = (near * _gaussian(_OFFSETS - fraction[block])).sum(axis=1)
        return 2 / self.step * sums


def smoothed(network: Network, grid: Grid, times: Floats) -> tuple[Complexes, Floats]:
    """Return the solution under each of the `filters`, and the error from rounding and from later periods."""
    known = {profile: grid.transform(profile) for profile in network.profiles}
    s = grid.damping + 1j * grid.frequencies
    spectrum = np.empty_like(s)
    length = max(256, 4_000_000 // (sum(1 for _ in network.arcs()) + len(network.nodes) ** 2 // 8 + 100))
    for block in (slice(first, first + length) for first in range(0, len(s), length)):
        spectrum[block] = network.transform(s[block], {p: values[block] for p, values in known.items()}.__getitem__)
    known.clear()
    spectrum[0] /= 2
    # Before time 0 the solution is zero, so whatever shows there has come round from the end of the period.
    before = -np.linspace(1.1 * grid.width, grid.horizon / 4, 64)
    weights = filters(grid.frequencies * grid.width)
    filtered = np.array([grid.inverse(weight * spectrum, np.append(times, before)) for weight in weights])
    wrapped = np.abs(filtered[0, len(times) :].real).max()
    size = 2 * np.abs(spectrum) @ weights[0] / (grid.size * grid.step)
    growth = np.exp(grid.damping * times)
    filtered = filtered[:, : len(times)] * growth
    noise = (2 * EPSILON * size + wrapped) * growth + 10 * network.noise * np.abs(filtered[0].real)
    return filtered, noise


def _gaussian(distances: Floats) -> Floats:
    return np.exp(distances**2 / (-2 * _VARIANCE)) / np.sqrt(2 * np.pi * _VARIANCE)
