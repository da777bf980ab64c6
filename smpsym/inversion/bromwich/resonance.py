"""How long the loops of a kernel keep oscillating ("ringing") at each frequency.

A nearly periodic curve has gaps in its spectrum, where a Fourier series seems to have converged. Only the kernel can
tell that there is more beyond the gap. The test is ours. Let L be the transform of one turn round a loop, at some
frequency. The slope of its phase (the group delay) is the time of a turn, and each turn multiplies an oscillation by
abs(L). That gives the rate at which the oscillation fades.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smpsym.inversion.transform_system import Resolvent
from smpsym.numerics.arrays import Floats

# A weaker loop loses over a digit in each turn, and so dies out within so few turns that any series resolves them.
_WEAKEST_LOOP = 0.1
# The first few turns have a broad spectrum with no gaps. The number is a judgement.
_TURNS_ALWAYS_RESOLVED = 6
# One block of the scan: a factor of 1024 in quarter-octaves. The scan ends when half a block shows no strong loop.
_STEPS = 2.0 ** (np.arange(40) / 4)
# A loop of point masses is strong at all frequencies, so the scan needs an end. This is 21 decades.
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
    # 128/period is the twentieth term of a series, and every series has many more.
    frequencies = np.concatenate([_lattice_frequencies(resolvent, period), 128 / period * _STEPS])
    for block in range(1, _MAX_BLOCKS + 1 if resolvent.shape.looping else 1):
        # The phase turns by less than a radian over this step, unless the step would be lost in the frequency's
        # rounding.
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
