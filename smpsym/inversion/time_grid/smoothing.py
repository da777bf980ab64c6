"""The solution seen through a low-pass filter.

The filter is a sinc function under a Gaussian. It leaves a smooth function as it is, so the smoothed solution is
the solution itself except within one `width` of a break. Breaks need not lie on the grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from smpsym.inversion.time_grid.network import Network
from smpsym.inversion.time_grid.nonuniform_fft import PeriodicGrid
from smpsym.numerics.arrays import EPS, Complexes, Floats, chunks

STEPS_PER_WIDTH = 96
# Frequencies times the filter's width: where it cuts, and how gradually.
CUT_OFF, SLOPE = 72.0, 12.0
# The period of the Fourier series in horizons, and the damping per horizon that keeps later periods out.
_PERIOD, _DAMPING = 5, 5.5
_MAX_ENTRIES = 4_000_000


def filters(frequencies: Floats | Complexes) -> np.ndarray:
    """Return three rows: the filter, and two probes of what is left at its cut-off. Frequencies are times width."""
    above, below = (frequencies - CUT_OFF) / SLOPE, (frequencies + CUT_OFF) / SLOPE
    probe = np.exp(-(above**2))
    return np.array([(special.erfc(above) - special.erfc(below)) / 2, probe, 2 * above * probe])


def unresolved(filtered: Complexes) -> Floats:
    """Return the error that the probes show. The factor makes it half of a jump that was overlooked."""
    return 6 * np.hypot(np.abs(filtered[1]), np.abs(filtered[2]))


@dataclass(frozen=True)
class Grid:
    """A step, which is a power of 2, for times up to `horizon`, where exp(-tilt*t) * x(t) is about level."""

    step: float
    horizon: float
    tilt: float

    @property
    def width(self) -> float:
        return STEPS_PER_WIDTH * self.step

    @property
    def damping(self) -> float:
        return self.tilt + _DAMPING / self.horizon


class Smoothed(NamedTuple):
    """The solution under each of the `filters`, and the error from rounding and from later periods."""

    times: Floats
    filtered: Complexes
    noise: Floats

    def where(self, chosen: np.ndarray) -> Smoothed:
        return Smoothed(self.times[chosen], self.filtered[:, chosen], self.noise[chosen])


def smoothed(network: Network, grid: Grid, times: Floats) -> Smoothed:
    periodic = PeriodicGrid(
        grid.step, fft.next_fast_len(int(_PERIOD * grid.horizon / grid.step), real=True), grid.damping
    )
    spectrum = _spectrum(network, periodic)
    spectrum[0] /= 2
    # Before time 0 the solution is zero, so whatever shows there has come round from the end of the period.
    before = -np.linspace(1.1 * grid.width, grid.horizon / 4, 64)
    weights = filters(periodic.frequencies * grid.width)
    filtered = periodic.series(weights * spectrum, np.append(times, before))
    wrapped = np.abs(filtered[0, len(times) :].real).max()
    size = 2 * np.abs(spectrum) @ weights[0] / periodic.period
    growth = np.exp(grid.damping * times)
    filtered = filtered[:, : len(times)] * growth
    noise = (2 * EPS * size + wrapped) * growth + 10 * network.noise(grid.tilt) * np.abs(filtered[0].real)
    return Smoothed(times, filtered, noise)


def _spectrum(network: Network, periodic: PeriodicGrid) -> Complexes:
    known = {profile: periodic.transform(profile) for profile in network.profiles}
    s = periodic.damping + 1j * periodic.frequencies
    spectrum = np.empty(len(s), complex)
    for part in chunks(len(s), max(64, _MAX_ENTRIES // (network.entries + 100))):
        spectrum[part] = network.transform(s[part], {p: values[part] for p, values in known.items()}.__getitem__)
    return spectrum
