"""What the simulation needs to know of a process, whatever its kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from smpsym.data.simulation.exits import Draws
from smpsym.numerics.arrays import Floats, Indices

Predicate = Callable[[Hashable], bool]


class Mover(ABC):
    """Draws the stays of one batch of paths, from that batch's own generator.

    Beside its state and its time, a path has the time `left` on a clock that carries on, or NaN.
    """

    # The labels of the states by number. With infinitely many states it grows as they are met.
    states: Sequence[Hashable]
    # Whether `alone` is given. Array operations do not pay for a few paths.
    walks: ClassVar[bool] = False

    @abstractmethod
    def first_states(self, count: int) -> Indices:
        """Draw the states in which so many paths start."""

    @abstractmethod
    def together(self, states: Indices, times: Floats, left: Floats) -> Draws:
        """Draw one stay of each of many paths, and update `left` in place."""

    def alone(self, state: int, time: float, left: float) -> Iterator[tuple[int, float]]:
        """Yield the target and duration of each stay of one path, up to one that never ends."""
        raise NotImplementedError


class Dynamics(ABC):
    """A process in floating point, in which the states that stop a path are never left. It can be pickled."""

    # Whether a path may come to a stay that never ends.
    may_end: bool = True

    @abstractmethod
    def mover(self, generator: np.random.Generator) -> Mover:
        """Return the mover of one batch."""

    def endless(self) -> Sequence[Hashable]:
        """Return states that a path can reach, and from which it is known to jump for ever."""
        return ()
