"""How long the loops of a kernel keep ringing at each frequency.

A nearly periodic curve has gaps in its spectrum, where a Fourier series seems to have converged.
Only the kernel can tell that there is more beyond the gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smpsym.inversion.transform_system import Resolvent
from smpsym.numerics.arrays import Floats

# A weaker loop dies out within so few turns that any series resolves them.
_WEAKEST_LOOP = 0.1
_TURNS_ALWAYS_RESOLVED = 6
_STEPS = 2.0 ** (np.arange(40) / 4)
_MAX_BLOCKS = 7


class Resonances(NamedTuple):
    """Frequencies at which a loop rings, the time of one turn, and the rate at which the ringing fades."""

    frequencies: Floats
    turns: Floats
    fading: Floats

    def beyond(self, frequency: float, times: Floats) -> Floats:
        """Return the share of the ringing above a frequency that is left at each time."""
        left = np.zeros(len(times))
        # The samples are a quarter of an octave apart.
        above = self.frequencies * _STEPS[1] > frequency
        least = np.inf
        for turn, fading in sorted(zip(self.turns[above], self.fading[above], strict=True)):
            if fading < least:
                least = fading
                left = np.where(times > _TURNS_ALWAYS_RESOLVED * turn, np.exp(-fading * times), left)
        return left


def resonances_of(resolvent: Resolvent, abscissa: float, period: float) -> Resonances:
    """Scan the line Re z = abscissa + 1/period, for times below `period`. Fading is beyond exp(abscissa*t)."""
    found = [np.empty((3, 0))]
    frequencies = np.concatenate([_lattice_frequencies(resolvent, period), 128 / period * _STEPS])
    for block in range(1, _MAX_BLOCKS + 1 if resolvent.shape.looping else 1):
        steps = np.maximum(1 / period, 1e-9 * frequencies)
        z = abscissa + 1 / period + 1j * np.concatenate([frequencies, frequencies + steps], dtype=complex)
        loops, moved = np.split(1 - resolvent.escapes(z), 2, axis=1)
        turns, strong = np.abs(np.angle(loops / moved)) / steps, np.abs(loops) > _WEAKEST_LOOP
        # A loop cannot ring slower than its own length.
        rings = strong & (turns * frequencies > np.pi)
        fading = np.maximum(-np.log(np.abs(loops)) / turns - 1 / period, 0)
        found.append(np.array([np.broadcast_to(frequencies, rings.shape)[rings], turns[rings], fading[rings]]))
        if not strong[:, -len(_STEPS) // 2 :].any():
            break
        frequencies = 128 / period * _STEPS * 1024.0**block
    return Resonances(*np.concatenate(found, axis=1))


def _lattice_frequencies(resolvent: Resolvent, period: float) -> Floats:
    """Return where evenly spaced masses ring: in peaks so narrow that a scan would step over them."""
    gaps = [np.diff(measure.masses(period)[0]) for measure in resolvent.measures]
    return 2 * np.pi / np.unique([spacing for gap in gaps if len(gap) for spacing in (gap.min(), np.median(gap))])
