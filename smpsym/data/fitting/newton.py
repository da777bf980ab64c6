"""Newton's method for a maximum, with derivatives by central differences and a backtracking line search.

The Hessian is modified through its eigenvalues: each is replaced by its size, with a floor, so that a step always
leads uphill. The next differences are taken along its eigenvectors, over a fixed share of a standard error. So no
scale has to be known, and strongly correlated parameters do no harm. Near the maximum, Richardson extrapolation
makes the Hessian accurate enough to serve as the observed information.

The function's value is called its height, and a point is level if Newton's step from it is negligible.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from smpsym.numerics.arrays import Floats, Mask

Objective = Callable[[Floats], float]

# Near a maximum a few steps do. The rest allow for a start many orders of magnitude away, or a curved ridge.
MAX_NEWTON_STEPS = 120
# Along an axis with less curvature than this, the standard error of a logarithm is over 30.
FLAT = 1e-3
# Differences span this share of a standard error. The height then changes by 2e-4, far above its rounding, while the
# quadratic model still holds. One step goes at most the stride along an axis, a factor of 7 in a positive parameter.
_SPAN, _STRIDE = 0.02, 2.0
# Squared distances to the maximum: a hundredth of a standard error for a rough search, and 1e-4 of one at the end.
_NEAR, _THERE = 1e-4, 1e-8


@dataclass(frozen=True, eq=False)
class NewtonResult:
    """Where a search ended. `axes` has a column for each curvature, and is zero in coordinates that were held."""

    point: Floats
    height: float
    free: Mask
    is_level: bool
    curvatures: Floats
    axes: Floats

    @property
    def is_peak(self) -> bool:
        return self.is_level and bool((self.curvatures >= FLAT).all())

    @property
    def looseness(self) -> Floats:
        """For each coordinate, its share in the directions along which the height does not change."""
        return np.linalg.norm(self.axes[:, self.curvatures < FLAT], axis=1)


def newton_search(height: Objective, point: Floats, free: Mask, *, precise: bool = False) -> NewtonResult:
    """Return a local maximum near a point, moving only the free coordinates. `precise` also refines the Hessian."""
    level, is_near = height(point), False
    axes = np.eye(len(point))[:, free]
    # Until there is a curvature, the differences change a positive parameter by 0.1%.
    curvatures, spans = np.ones(axes.shape[1]), np.full(axes.shape[1], 1e-3)
    if not free.any() or level == -np.inf:
        return NewtonResult(point, level, free, level > -np.inf, curvatures, axes)
    for _ in range(MAX_NEWTON_STEPS):
        found = _derivatives(height, point, level, axes, spans, extrapolate=is_near)
        if found is None:
            break
        curvatures, turn = np.linalg.eigh(-found[1])
        slopes, axes = turn.T @ found[0], axes @ turn
        sizes = np.maximum(np.abs(curvatures), FLAT)
        spans = _SPAN / np.sqrt(np.maximum(sizes, 1))
        moves = np.where((sizes == FLAT) & (np.abs(slopes) < FLAT), 0, slopes / sizes)
        # A saddle has no slope, and is left along the axes that curve upwards.
        moves = np.where(curvatures < -FLAT, np.copysign(np.maximum(np.abs(moves), spans / _SPAN), slopes), moves)
        distance = float(moves**2 @ sizes)
        if is_near and distance < _THERE:
            return NewtonResult(point + axes @ moves, level, free, True, curvatures, axes)
        # Within a thousandth of a standard error Newton's step is right, so a longer one is not tried.
        point, gained = _along(height, point, level, axes @ moves.clip(-_STRIDE, _STRIDE), distance > 0.01 * _NEAR)
        is_stuck, level = gained == level, gained
        if (is_stuck and (is_near or not precise)) or (distance < _NEAR and not precise):
            return NewtonResult(point, level, free, distance < _NEAR, curvatures, axes)
        is_near = is_near or is_stuck or distance < _NEAR
    return NewtonResult(point, level, free, False, curvatures, axes)


def _along(height: Objective, point: Floats, level: float, move: Floats, may_stretch: bool) -> tuple[Floats, float]:
    """Return a higher point along a move and its height, or the point itself."""
    # Twenty cuts to a third leave 3e-10 of the move. A move that gains at once may be doubled three times, since far
    # from the maximum the height falls exponentially and Newton's steps are too short.
    for cuts in range(20):
        if (gained := height(point + move)) > level:
            for _ in range(3 if may_stretch and not cuts else 0):
                if np.abs(move).max() > _STRIDE or not (further := height(point + 2 * move)) > gained:
                    break
                move, gained = 2 * move, further
            return point + move, gained
        move = move / 3
    return point, level


def _derivatives(
    height: Objective, point: Floats, level: float, axes: Floats, spans: Floats, extrapolate: bool
) -> tuple[Floats, Floats] | None:
    """Return the gradient and the Hessian along the axes; None at a cliff."""
    # If a difference reaches where the likelihood is 0, shorter ones may stay clear of it.
    for shrunk in (spans, spans / 30, spans / 1000):
        slopes, bends = _differences(height, point, level, axes, shrunk)
        if extrapolate:
            wide_slopes, wide_bends = _differences(height, point, level, axes, 2 * shrunk)
            slopes, bends = (4 * slopes - wide_slopes) / 3, (4 * bends - wide_bends) / 3
        if np.isfinite(bends).all() and np.isfinite(slopes).all():
            return slopes, bends
    return None


def _differences(height: Objective, point: Floats, level: float, axes: Floats, spans: Floats) -> tuple[Floats, Floats]:
    steps = (axes * spans).T
    ahead, behind = (np.array([height(point + side * step) - level for step in steps]) for side in (1, -1))
    bends = np.diag(ahead + behind)
    for i, j in combinations(range(len(steps)), 2):
        both = sum(height(point + side * (steps[i] + steps[j])) - level for side in (1, -1))
        bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
    return (ahead - behind) / (2 * spans), bends / np.outer(spans, spans)
