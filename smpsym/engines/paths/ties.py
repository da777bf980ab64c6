"""Clocks that are due at one instant, told in floats.

A tie has a positive probability only if both laws have point masses and both due times are sums of point masses from
one earlier instant, here called their origin. So each such clock keeps its origin and a bound on the rounding of its
time left, and two with one origin tie if they agree within their bounds. A fixed tolerance would miss the tie of
Fixed(1000) with a million Fixed(0.001), or see chance ties in a long run.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from smpsym.errors import ModelError
from smpsym.numerics.arrays import EPS, Floats, Indices, Mask

# The relative error of a point mass in floats. One rounding is EPS / 2, and this allows for a sum or multiple of laws,
# or a user's own 0.1 + 0.2, that took eight.
DRAW_ROUNDING = 4 * EPS


def due_with(winners: Indices, left: Floats, origins: Floats, bounds: Floats) -> Mask:
    """Say for each path, which has a row, what columns are due at the same instant as its winner."""
    least, origin, bound = (values[np.arange(len(winners)), winners, None] for values in (left, origins, bounds))
    reach = least + np.where(origins == origin, bounds + bound, np.minimum(bounds, bound))
    return (left <= reach) & (left < np.inf)


def due_on_one_path(winner: int, left: Sequence[float], marks: Mapping[int, tuple[float, float]]) -> list[int]:
    """Return the same for one path. `marks` has the origin and the bound of each column with point masses."""
    least, (origin, bound) = left[winner], marks[winner]
    return [
        k
        for k, (own, rounding) in marks.items()
        if left[k] <= least + (rounding + bound if own == origin else min(rounding, bound)) and left[k] < np.inf
    ]


def tie_error(state: Hashable, clocks: Sequence[str]) -> ModelError:
    """Return the error for a tie whose order counts, among several clocks or among the copies of one."""
    which = f"the clocks {' and '.join(clocks)}" if len(clocks) > 1 else f"several copies of {clocks[0]}"
    return ModelError(
        f"In state {state!r}, {which} came due at the same instant. The path depends on which fires first, and "
        "nothing says which does. Make one of the times slightly longer, so that it fires second, or declare the "
        "joint event as one clock with a branch for each outcome."
    )
