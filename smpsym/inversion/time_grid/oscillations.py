"""Loops that take a nearly fixed time, and so ring at a frequency that a coarse grid would not even probe."""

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

_MAX_LOOPS = 500
# A grid sees a ringing of this many steps or more; and any ringing, during its first few periods.
_VISIBLE_STEPS, _VISIBLE_PERIODS = 32, 16
# The ringing is gone when it has fallen by exp of this.
_FADED = 30


class Oscillation(NamedTuple):
    period: float
    duration: float

    def hidden(self, step: float, times: Floats) -> Mask:
        """Mark the times at which a grid of this step would miss the ringing."""
        return (
            (self.period < _VISIBLE_STEPS * step) & (times > _VISIBLE_PERIODS * self.period) & (times < self.duration)
        )


def oscillations(network: Network) -> Iterator[Oscillation]:
    """Yield the ringing of the quickest loop through each arc. Loops of atoms make jumps, which are not missed."""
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
