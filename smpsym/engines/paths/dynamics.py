"""What the simulation needs to know of a process, whatever its kind."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence

import numpy as np

from smpsym.engines.paths.exits import NOWHERE, Draws
from smpsym.engines.paths.paths import Paths
from smpsym.errors import TooLargeError
from smpsym.numerics.arrays import Floats, Indices
from smpsym.numerics.graphs import closure

# The target and the duration of each stay of one path.
Walk = Iterator[tuple[int, float]]


class SojournSampler(ABC):
    """Draws the stays of one batch of paths, numbered from 0, from that batch's own generator."""

    # The labels of the states by number. With infinitely many states it grows as they are met.
    states: Sequence[Hashable]
    # Up to so many paths are quicker `alone` than `together`, whose array operations cost much the same for one path
    # as for a hundred. The best number depends on the model, and a sampler may revise it after each step.
    few = 100
    # The most stays that one path may have.
    longest: float = math.inf

    @abstractmethod
    def begin(self, count: int) -> Indices:
        """Make so many paths, and draw their first states."""

    @abstractmethod
    def together(self, paths: Indices, states: Indices, times: Floats) -> Draws:
        """Draw one stay of each of the paths, which entered these states at these times."""

    def alone(self, path: int, state: int, time: float) -> Walk:
        """Yield the target and duration of each further stay of one path, at least up to the horizon."""
        raise NotImplementedError


class Dynamics(ABC):
    """A process in floating point, in which the states that stop a path are never left."""

    # Whether a path may come to a stay that never ends, and states from which it is known never to.
    may_end = True
    endless: Sequence[Hashable] = ()
    # The memory that a path takes however short it is, counted in stays.
    overhead = 0

    @abstractmethod
    def sampler(self, generator: np.random.Generator, horizon: float) -> SojournSampler:
        """Return the sampler of one batch."""

    def finished(self, paths: Paths) -> Paths:
        """Return what was drawn as the history is to show it."""
        return paths

    def _find_ends(
        self,
        states: Sequence[Hashable],
        start: Collection[int],
        successors: Callable[[int], Iterable[int]],
        may_stay: Callable[[int], bool],
    ) -> None:
        """Set `may_end` and `endless` from a graph. `may_stay` says where a stay may never end."""
        reached = closure(start, successors)
        sources = defaultdict(list)
        for i in reached:
            for j in successors(i):
                sources[j].append(i)
        ending = closure(filter(may_stay, reached), sources.__getitem__)
        self.may_end, self.endless = bool(ending), list(dict.fromkeys(states[i] for i in sorted(reached - ending)))


def until_horizon(stays: Walk, time: float, horizon: float) -> Walk:
    """Yield the stays of a path from a time on, without asking for any that would begin after the horizon."""
    if time <= horizon:
        for stay in stays:
            yield stay
            if (time := time + stay[1]) > horizon:
                break
    yield NOWHERE, math.inf


def too_long(sampler: SojournSampler) -> TooLargeError:
    """Return the error for a path that has more stays than its sampler allows."""
    return TooLargeError(
        f"A path would have over {sampler.longest:,} stays that depend on their dates. Take a shorter horizon."
    )
