"""Stays that are drawn in advance and in lots, since one call to NumPy for each stay would be slow."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, chain, pairwise, repeat
from typing import Any

import numpy as np

from smpsym.engines.paths.exits import Draws, Exit
from smpsym.numerics.arrays import Floats, Indices

# Lots double between these sizes. A state that is seldom visited wastes few draws, a busy one shares the cost of a
# call among thousands, and none holds much memory.
_FIRST_LOT = 32
_LARGEST_LOT = 8192


class Lazy(dict[int, Any]):
    """Values that are made when they are first asked for, since a path may meet few of many states."""

    def __init__(self, make: Callable[[int], Any]) -> None:
        self._make = make

    def __missing__(self, key: int) -> Any:
        self[key] = self._make(key)
        return self[key]


class DrawBuffer:
    """Draws of one exit, which are handed out as arrays or one by one."""

    def __init__(self, exit: Exit, generator: np.random.Generator) -> None:
        self._exit, self._generator, self._lot = exit, generator, _FIRST_LOT
        self._targets, self._durations = np.empty(0, np.intp), np.empty(0)

    def take(self, count: int) -> Draws:
        """Return so many draws that have not been used."""
        if count > len(self._targets):
            self._targets, self._durations = self._exit.draw(self._generator, max(count, self._lot))
            self._lot = min(2 * self._lot, _LARGEST_LOT)
        taken = Draws(self._targets[:count], self._durations[:count])
        self._targets, self._durations = self._targets[count:], self._durations[count:]
        return taken

    def singly(self) -> Iterator[tuple[Any, Any]]:
        """Yield a target and a duration for ever, as Python numbers; or tuples of them, for exits side by side."""

        def lot() -> Iterator[tuple[Any, Any]]:
            targets, durations = self.take(self._lot)
            return zip(_rows(targets), _rows(durations), strict=True)

        return chain.from_iterable(iter(lot, None))


def one_by_one(draw: Callable[[int], Floats]) -> Iterator[float]:
    """Yield for ever the numbers that a function draws, given how many."""
    sizes = accumulate(repeat(2), lambda size, factor: min(factor * size, _LARGEST_LOT), initial=_FIRST_LOT)
    return chain.from_iterable(draw(size).tolist() for size in sizes)


def _rows(values: Indices | Floats) -> Iterable[Any]:
    """Return the rows as tuples that are made on demand, since thousands at once would wake the garbage collector."""
    if values.ndim == 1:
        return iter(values.tolist())
    return zip(*values.T.tolist(), strict=True) if values.size else repeat((), len(values))


def groups(states: Indices) -> Iterator[tuple[int, Indices]]:
    """Yield each state that occurs, with its places."""
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(states.astype(np.uint16) if states.max() < 2**16 else states, kind="stable")
    ranked = states[order]
    edges = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist(), len(states)]
    return ((int(ranked[first]), order[first:last]) for first, last in pairwise(edges))
