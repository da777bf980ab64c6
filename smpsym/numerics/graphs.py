"""Searches in a directed graph: reachability, strong components and shortest paths.

A function gives the arcs out of a node, so only the part that is reached is ever built. These searches need no SciPy,
whose import takes longer than solving a small model. `closure_mask` is the exception: it serves large sparse
matrices, where SciPy is loaded anyway.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from smpsym.numerics.arrays import Mask

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Successors = Callable[[int], Iterable[int]]


class _Ordered(Protocol):
    def __add__(self, other: Any, /) -> Any: ...
    def __lt__(self, other: Any, /) -> bool: ...


Length = TypeVar("Length", bound=_Ordered)
Vertex = TypeVar("Vertex", bound=Hashable)


def closure(seeds: Iterable[Vertex], successors: Callable[[Vertex], Iterable[Vertex]]) -> set[Vertex]:
    """Return the seeds and all that can be reached from them. `successors` is called once for each of these."""
    found = set(seeds)
    waiting = list(found)
    while waiting:
        for successor in successors(waiting.pop()):
            if successor not in found:
                found.add(successor)
                waiting.append(successor)
    return found


def closure_mask(graph: csr_array, seeds: Mask, stops: Mask | None = None) -> Mask:
    """Mark the seeds and all that can be reached from them without entering a stop. Each stored entry is an arc."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    # SciPy searches from a single node, so one is added that leads to all seeds. An arc to a stop is turned back to it.
    size, first = len(seeds), np.flatnonzero(seeds)
    targets = np.append(graph.indices if stops is None else np.where(stops[graph.indices], size, graph.indices), first)
    rooted = csr_array((np.ones(len(targets)), targets, np.append(graph.indptr, len(targets))), (size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(rooted, size, return_predecessors=False)] = True
    return found[:-1]


def strong_components(seeds: Iterable[int], successors: Successors) -> list[list[int]]:
    """Return the strongly connected components that can be reached from the seeds, each after all that it leads to.

    The nodes of a component are in ascending order. This is Gabow's path-based search, without recursion.
    """
    position: dict[int, int | None] = {}  # on the path; None once its component is complete
    path: list[int] = []
    roots: list[int] = []
    components = []
    searches: list[tuple[int | None, Iterator[int]]] = [(None, iter(seeds))]
    while searches:
        place, onward = searches[-1]
        for j in onward:
            if j not in position:
                position[j] = len(path)
                roots.append(len(path))
                searches.append((len(path), iter(successors(j))))
                path.append(j)
                break
            while (earlier := position[j]) is not None and roots[-1] > earlier:
                roots.pop()
        else:
            searches.pop()
            if roots and roots[-1] == place:
                components.append(sorted(path[place:]))
                position.update(dict.fromkeys(components[-1]))
                del path[roots.pop() :]
    return components


def shortest_distances(
    seeds: Iterable[int], arcs: Callable[[int], Iterable[tuple[int, Length]]], zero: Length
) -> Iterator[tuple[int, Length]]:
    """Yield each node that can be reached with its distance from the nearest seed, the nearest first.

    This is Dijkstra's algorithm. `arcs` gives the pairs of a successor and a length, which must not be negative.
    Lengths are floats or exact numbers, of the kind of `zero`. A node's arcs are asked for only after it has
    been yielded, so a caller can stop at a goal that has none.
    """
    waiting = [(zero, seed) for seed in sorted(seeds)]
    settled: set[int] = set()
    while waiting:
        distance, node = heapq.heappop(waiting)
        if node not in settled:
            settled.add(node)
            yield node, distance
            for successor, length in arcs(node):
                if successor not in settled:
                    heapq.heappush(waiting, (distance + length, successor))
