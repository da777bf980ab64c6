"""The times at which a solution is exactly zero, because no path can end then.

A Fourier series would give rounding noise there. The support of a convolution lies within the sums of the supports,
so unions of intervals are added along the paths. Where that is cut short, all later times count as possible.
"""

from __future__ import annotations

import numpy as np

from smpsym.inversion.time_grid.network import END, Network, Part
from smpsym.inversion.time_grid.profiles import SAME_TIME, Profile
from smpsym.numerics.arrays import Floats, Mask
from smpsym.numerics.graphs import shortest_distances

# Transitions followed, arcs passed, and intervals held at once. They keep this cheap beside a grid. A gap that they
# hide is left to the grid, which gives zero to absolute accuracy.
_MAX_JUMPS, _MAX_SUMS, _MAX_INTERVALS = 48, 1_000, 200_000

# Rows of a first and a last time, in ascending order.
Intervals = Floats


def first_time(network: Network) -> float:
    """Return the time before which the solution is zero."""

    def delays(i: int) -> list[tuple[int, float]]:
        return [(j, _support(part)[0, 0]) for j, part in network.nodes[i].arcs.items()]

    return next((time for i, time in shortest_distances(network.start, delays, 0.0) if i == END), np.inf)


def in_gaps(network: Network, times: Floats) -> Mask:
    """Mark the times that no path reaches. Only the first few dozen jumps are followed."""
    if network.integrations:
        return np.zeros(len(times), bool)
    supports = {(i, j): _support(part) for i, j, part in network.arcs()}
    front = {i: np.zeros((1, 2)) for i in network.start}
    ends, sums, undecided = [np.full((1, 2), -1.0)], 0, network.horizon
    for _ in range(_MAX_JUMPS):
        arcs = [(i, j) for i in front for j in network.nodes[i].arcs]
        sums += len(arcs)
        if not arcs or sums > _MAX_SUMS or sum(len(front[i]) * len(supports[i, j]) for i, j in arcs) > _MAX_INTERVALS:
            break
        reached: dict[int, list[Intervals]] = {}
        for i, j in arcs:
            reached.setdefault(j, []).append((front[i][:, None] + supports[i, j]).reshape(-1, 2))
        front = {j: _joined(intervals) for j, intervals in reached.items()}
        if END in front:
            ends.append(front.pop(END))
            if ends[-1][-1, 1] == np.inf:
                undecided = min(undecided, ends[-1][-1, 0])
        front = {j: intervals for j, intervals in front.items() if intervals[0, 0] < undecided}
    possible = _joined(ends + [np.array([[intervals[0, 0], np.inf]]) for intervals in front.values()])
    moved = times * (1 + SAME_TIME)
    return moved >= possible[np.searchsorted(possible[:, 0], moved, "right") - 1, 1]


def _support(part: Part) -> Intervals:
    """Return where a signal is not zero. What underflows counts to the ends of its piece."""
    if not isinstance(part, Profile):
        return np.array([[0, np.inf]])
    breaks = part.mesh.breaks
    pieces = np.column_stack([breaks, np.append(breaks[1:], np.inf)])
    return _joined([pieces[part.alive], np.column_stack([breaks, breaks])[part.atoms != 0]])


def _joined(lists: list[Intervals]) -> Intervals:
    intervals = np.concatenate(lists)
    firsts, lasts = intervals[np.argsort(intervals[:, 0])].T
    lasts = np.maximum.accumulate(lasts)
    is_apart = firsts[1:] > lasts[:-1] * (1 + SAME_TIME)
    return np.column_stack([firsts[np.append(True, is_apart)], lasts[np.append(is_apart, True)]])
