"""The solution under a low-pass filter, by a damped Fourier series on a Bromwich line (Dubner and Abate).

The trapezoidal rule on the line Re s = damping gives the sum over k of exp(-damping*k*period) * x(t + k*period). The
terms with k > 0 are the aliases. The filter makes the series finite, and is applied to the damped function.

In frequency the filter is a box with erfc edges. In time it is a sinc function under the Gaussian exp(-(SLOPE * t /
width / 2)**2). It leaves a smooth function as it is, so the smoothed solution is the solution itself except within
one `width` of a break. Breaks need not lie on the grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from smpsym.inversion.time_grid.network import Network
from smpsym.inversion.time_grid.nonuniform_fft import PeriodicGrid
from smpsym.numerics.arrays import EPS, Complexes, Floats, chunks

# Frequencies times the filter's width: where it cuts, and how gradually. With a slope of 12 the Gaussian is exp(-36),
# which is rounding, at one width. With the cut-off at six slopes the filter is within erfc(6) = 2e-17 of 1 at
# frequency 0, and as close to 0 at twice the cut-off.
CUT_OFF, SLOPE = 72.0, 12.0
# Twice the cut-off is then the highest frequency of the nonuniform FFT: 2 * 72 / 96 = 1.5 radians per step.
STEPS_PER_WIDTH = 96
# The period of the series in horizons, and the damping per horizon. Aliases are damped by exp(-5 * 5.5) = 1e-12, and
# rounding grows by up to exp(5.5) = 245. Of the benchmark's values 2 miss the tolerance; 105 do with a damping of 4,
# for the aliases, and 137 with a period of 3 and a damping of 9.2, for the rounding. A longer period costs a longer
# FFT.
_PERIOD, _DAMPING = 5, 5.5
# Complex numbers that one elimination holds, over all its frequencies: 64 MB.
_MAX_ENTRIES = 4_000_000


def filters(frequencies: Floats | Complexes) -> np.ndarray:
    """Return three rows: the filter, and two probes of what is left at its cut-off. Frequencies are times width.

    The probes are a Gaussian and its derivative, so that a spectrum with a zero at the cut-off still shows.
    """
    above, below = (frequencies - CUT_OFF) / SLOPE, (frequencies + CUT_OFF) / SLOPE
    probe = np.exp(-(above**2))
    return np.array([(special.erfc(above) - special.erfc(below)) / 2, probe, 2 * above * probe])


def unresolved(filtered: Complexes) -> Floats:
    """Return the error that the probes show."""
    # At a unit jump that was overlooked the filter gives the midpoint, which is off by 0.5, and this gives 0.58.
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
    # Before time 0 the solution is zero, so whatever shows there is an alias. The samples keep more than a width from
    # 0, where the filter spreads the solution's first jump, and are many so as not to fall on zeros of the alias.
    before = -np.linspace(1.1 * grid.width, grid.horizon / 4, 64)
    weights = filters(periodic.frequencies * grid.width)
    filtered = periodic.series(weights * spectrum, np.append(times, before))
    wrapped = np.abs(filtered[0, len(times) :].real).max()
    size = 2 * np.abs(spectrum) @ weights[0] / periodic.period
    growth = np.exp(grid.damping * times)
    filtered = filtered[:, : len(times)] * growth
    # The kernel's error acts again at each transition of a path, for which the factor 10 allows. On the benchmark the
    # true error reaches 0.2 of the estimate with it, and 0.9 without.
    noise = (2 * EPS * size + wrapped) * growth + 10 * network.noise(grid.tilt) * np.abs(filtered[0].real)
    return Smoothed(times, filtered, noise)


def _spectrum(network: Network, periodic: PeriodicGrid) -> Complexes:
    known = {profile: periodic.transform(profile) for profile in network.profiles}
    s = periodic.damping + 1j * periodic.frequencies
    spectrum = np.empty(len(s), complex)
    # The 100 allows for temporary arrays. With under 64 frequencies at once, the time would go to Python's loops.
    for part in chunks(len(s), max(64, _MAX_ENTRIES // (network.entries + 100))):
        spectrum[part] = network.transform(s[part], {p: values[part] for p, values in known.items()}.__getitem__)
    return spectrum
