"""`Paths`: stays that follow one another, as the simulation makes them and the estimates read them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smpsym.numerics.arrays import Floats

# At about 36 bytes for each stay, the largest history takes 1.8 GB.
MAX_STAYS = 50_000_000
# The target of a stay whose end was not seen.
CENSORED = -1

# Numbers of states or subjects, in any width of integer.
Codes = NDArray[np.integer]

# Ten delays of 0.1 end at 1, whichever way their sum is rounded.
JUST_AFTER = 1 + 1e-12


class Paths(NamedTuple):
    """Stays in the order of their paths and of time, `counts` to a path. `starts` count from the path's beginning."""

    states: Sequence[Hashable]
    counts: Codes
    sources: Codes
    starts: Floats
    durations: Floats

    @property
    def lasts(self) -> Codes:
        """The position of each path's last stay."""
        return np.cumsum(self.counts) - 1

    @property
    def firsts(self) -> Codes:
        """The position of each path's first stay."""
        return np.cumsum(self.counts) - self.counts

    @property
    def owners(self) -> Codes:
        """The number of each stay's path."""
        return np.repeat(np.arange(len(self.counts), dtype=np.int32), self.counts)

    @property
    def targets(self) -> Codes:
        """The state that each stay leads to, which is `CENSORED` for a path's last."""
        targets = np.roll(self.sources, -1)
        targets[self.lasts] = CENSORED
        return targets

    def without_loops(self) -> Paths:
        """Return the paths with each run of stays in one state as one stay."""
        is_new = self.sources != np.roll(self.sources, 1)
        is_new[self.firsts] = True
        kept, counts = np.flatnonzero(is_new), np.add.reduceat(is_new, self.firsts, dtype=np.intp)
        return Paths(self.states, counts, self.sources[kept], self.starts[kept], np.add.reduceat(self.durations, kept))

    def among_visited(self) -> Paths:
        """Return the paths with only the states that they visit, in the order of their first appearance."""
        visited, places = np.unique(self.sources, return_index=True)
        visited = visited[np.argsort(places)]
        numbers = np.zeros(len(self.states), np.int32)
        numbers[visited] = np.arange(len(visited))
        return self._replace(states=[self.states[i] for i in visited.tolist()], sources=numbers[self.sources])


def joined(batches: Sequence[Paths]) -> Paths:
    """Return the paths of several batches, each of which may have numbered the states in its own way."""
    if len(batches) == 1:
        return batches[0]
    numbers: dict[Hashable, int] = {}
    renumbered = []
    for batch in batches:
        own = np.array([numbers.setdefault(state, len(numbers)) for state in batch.states], np.int32)
        renumbered.append(batch._replace(sources=own[batch.sources]))
    _, *columns = zip(*renumbered, strict=True)
    return Paths(list(numbers), *map(np.concatenate, columns))
