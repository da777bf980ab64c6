"""What the far half of a truncation says about the states beyond it.

A path that leaves a truncation is taken away, so its far states have little weight even if the process runs off through
them. The shape of that weight still tells. A walk with no drift leaves a weight that falls in a straight line to 0 at
the edge. An inward drift makes it fall faster, and under an outward drift it stays level.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from smpsym.numerics.graphs import closure
from smpsym.processes.countable.exploration import BEYOND, state_of
from smpsym.processes.countable.growth import Drift
from smpsym.processes.countable.truncations import Truncation

# The most that the outer half of the far states may weigh, over the inner half. It lies between the 1/3 of a walk with
# no drift and the 0.22 of a tail like k**-4.3, which is about the heaviest whose far half falls to 1e-11 in time.
_LARGEST_OUTER_WEIGHT = 0.3
# A branch is judged by itself if it has one in so many of the far states. Shorter ones may just be finite paths, cut.
_MAX_BRANCHES = 8
# Relative to the values. Differences of the fourth order magnify the rounding of an elimination up to 16 times.
_ROUNDING = 1e-10


def drift_of(truncation: Truncation, *weights: Mapping[Hashable, sp.Expr]) -> Drift:
    """Return the drift that some weights of the states show, in the far half and in its branches."""
    outward: set[Hashable] = set()
    is_turning = False
    for states, width in _branches(truncation):
        for weight in weights:
            if (largest := max((weight[state] for state in states), default=sp.S.Zero)).is_zero:
                continue
            # As ratios, since the weights themselves may be too small for a double.
            from_edge = [float(weight[state] / largest) for state in reversed(states)]
            if _exceeds(from_edge, len(states) // 2, _LARGEST_OUTER_WEIGHT):
                outward.update(states)
            is_turning = is_turning or _is_turning(from_edge, width)
    return Drift(tuple(sp.Add(*(weight[x] for x in outward)) for weight in weights) if outward else (), is_turning)


def _exceeds(from_edge: Sequence[float], count: int, ratio: float) -> bool:
    """Compare the weight of the last states with that of as many before them."""
    return sum(from_edge[:count]) > ratio * sum(from_edge[count : 2 * count])


def _is_turning(from_edge: Sequence[float], width: int) -> bool:
    """Say whether the last 1, 2, 4, ... steps, of `width` states each, fall no faster than a straight line."""
    steps = 1
    while 0 < 4 * steps * width <= len(from_edge):
        if _exceeds(from_edge, steps * width, (steps + 1) / (3 * steps + 1) - _ROUNDING):
            return True
        steps *= 2
    return False


def _branches(truncation: Truncation) -> Iterator[tuple[list[Hashable], int]]:
    """Yield the far states, and each large connected part of them, with the number that have a way out."""
    far, model = truncation.far, truncation.model
    neighbours: dict[Hashable, set[Hashable]] = {state: set() for state in far}
    leaving = set()
    for i, source in enumerate(map(state_of, model.states)):
        for target in (state_of(model.states[j]) for j in model._declaration.targets(i) if source in neighbours):
            if target is BEYOND:
                leaving.add(source)
            elif target in neighbours:
                neighbours[source].add(target)
                neighbours[target].add(source)
    yield far, len(leaving)
    seen: set[Hashable] = set()
    for first in (state for state in far if state in leaving and state not in seen):
        branch = closure([first], neighbours.__getitem__)
        seen |= branch
        if max(2, len(far) / _MAX_BRANCHES) <= len(branch) < len(far):
            yield [state for state in far if state in branch], len(branch & leaving)


def tends_to_zero(escapes: Sequence[float]) -> bool:
    """Say whether the probabilities of leaving five evenly spaced truncations follow a law whose limit is 0.

    For a walk, the reciprocal is its scale function, which is unbounded just if the walk is sure to come back. That is
    taken as shown if it grows geometrically, or as a polynomial of degree 1 to 3, to within rounding. A mere fall is
    not enough, as it may level off at the probability of drifting away.
    """
    scale = escapes[-1] / np.array(escapes)
    first, second, third, fourth = (np.diff(scale, order) for order in range(1, 5))
    if first.min() <= 0 or second.min() < -_ROUNDING:
        return False
    is_geometric = np.all(first[2:] * first[:-2] >= (1 - _ROUNDING) * first[1:-1] ** 2)
    return bool(is_geometric or (third.min() >= -_ROUNDING and abs(fourth[0]) <= _ROUNDING))
