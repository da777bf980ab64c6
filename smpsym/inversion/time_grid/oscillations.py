"""Loops that take a nearly fixed time, and so oscillate at a frequency that a coarse grid would not even probe.

The probes look only at the filter's cut-off. A nearly periodic solution can have nothing there and a peak beyond it,
and would then be smoothed away with no sign of an error. So the period and the lifetime of each oscillation are
estimated from the mean and the variance of the time round a loop. This test is ours. `bromwich.resonance` does the
same job from the transform.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from smpsym.inversion.time_grid.network import END, Network, Part
from smpsym.inversion.time_grid.profiles import Profile
from smpsym.numerics.arrays import Floats, Mask

# Each takes one search for shortest paths, by Dijkstra's algorithm.
_MAX_LOOPS = 500
# The harmonics of a period of 32 steps are 19/width apart and the probes are about 24/width wide, so they show.
_VISIBLE_STEPS = 32
# The first few periods have a broad spectrum, which the probes do see. The number is a judgement.
_VISIBLE_PERIODS = 16
# An oscillation is gone when it has fallen by exp(-30) = 1e-13.
_FADED = 30


class Oscillation(NamedTuple):
    period: float
    duration: float

    def hidden(self, step: float, times: Floats) -> Mask:
        """Mark the times at which a grid of this step would miss the oscillation."""
        return (
            (self.period < _VISIBLE_STEPS * step) & (times > _VISIBLE_PERIODS * self.period) & (times < self.duration)
        )


def oscillations(network: Network) -> Iterator[Oscillation]:
    """Yield the oscillation of the quickest loop through each arc. Loops of atoms make jumps, which are not missed."""
    moments = {(i, j): _moments(part) for i, j, part in network.arcs() if j != END}
    for loop in _quickest_loops({arc: mean for arc, (mean, _) in moments.items()}, len(network.nodes)):
        means, variances = np.array([moments[arc] for arc in loop]).T
        period = means.sum()
        # What one turn leaves of the first harmonic: exact for exponential stays, and cautious for sharper ones.
        fading = np.log1p(variances * (2 * np.pi / period) ** 2).sum() / 2
        if fading > 0:
            yield Oscillation(period, _FADED * period / fading)


def _moments(part: Part) -> tuple[float, float]:
    """Return the mean and the variance of the time that an arc takes."""
    if not isinstance(part, Profile):
        return 1 / part.rate, 1 / part.rate**2
    times, sizes = part.points
    mean = np.average(times, weights=sizes)
    return mean, np.average((times - mean) ** 2, weights=sizes) if part.alive.any() else 0.0


def _quickest_loops(lengths: dict[tuple[int, int], float], count: int) -> Iterator[list[tuple[int, int]]]:
    if not lengths:
        return
    # A length of 0 could be read as a missing arc.
    graph = sparse.csr_matrix(
        (np.maximum(list(lengths.values()), 1e-300), tuple(zip(*lengths, strict=True))), (count,) * 2
    )
    covered: set[tuple[int, int]] = set()
    origins: dict[int, np.ndarray] = {}
    for source, target in lengths:
        if (source, target) in covered or len(origins) >= _MAX_LOOPS:
            continue
        if target not in origins:
            origins[target] = csgraph.dijkstra(graph, indices=target, return_predecessors=True)[1]
        backwards = [target, source]
        while backwards[-1] != target and backwards[-1] >= 0:
            backwards.append(int(origins[target][backwards[-1]]))
        if backwards[-1] == target:
            loop = list(pairwise(reversed(backwards)))
            covered.update(loop)
            yield loop
