"""A multistart search for the highest of the local maxima.

The first start is the starting values, improved by a coarse search along each coordinate. The others are random,
with a fixed seed so that a fit can be repeated. Newton's method runs from each, after the Nelder-Mead method if the
likelihood has corners. The search stops once several starts agree, which makes a missed maximum unlikely but not
impossible.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from smpsym.data.fitting.newton import NewtonResult, Objective, newton_search
from smpsym.numerics.arrays import Floats, Mask

# A compromise between the time of a fit and the chance of missing a maximum, as a mixture may have several.
MAX_STARTS = 12
# Log-likelihoods this close are one maximum for any inference: a 95% interval spans a fall of 1.92.
_SAME_HEIGHT = 1e-2
# Draws at which the data are impossible do not count as starts. The last draws have a standard deviation of 20.
_MAX_DRAWS = 200
# Logarithms of factors from 2 to 2e17, closer together where the maximum is more likely to be.
_SCAN = np.array([0.7, 1.5, 3, 5, 8, 12, 17, 23, 30, 40])


def starts(height: Objective, size: int) -> Iterator[Floats]:
    """Yield the origin and points ever further from it, as far as they have a height."""
    generator = np.random.default_rng(0)
    for draw in range(_MAX_DRAWS):
        reach = 1 + max(draw - MAX_STARTS, 0) / 10 if draw else 0
        point = generator.normal(size=size) * reach
        if height(point) > -np.inf:
            yield point


def highest(height: Objective, size: int, jagged: Mask, *, is_slow: bool) -> NewtonResult | None:
    """Search from several starts, until enough of them agree. None if no point has a height.

    The height may have corners and cliffs in the `jagged` coordinates. If it is slow, the first peak is taken.
    """
    free, tops = np.ones(size, bool), []
    for count, start in enumerate(starts(height, size), start=1):
        point = by_coordinates(height, start, free) if count == 1 and not is_slow else start
        tops.append(newton_search(height, by_simplex(height, point) if jagged.any() else point, free))
        # A search that never levels off may be running up a spike, as when a mixture's part shrinks to one stay.
        best = max(tops, key=lambda top: (top.is_level or jagged.any(), top.height))
        agreeing = sum(abs(top.height - best.height) < _SAME_HEIGHT for top in tops)
        # More searches must agree once any has ended elsewhere, and one more where there are corners.
        enough = (min(size, 3) if agreeing == count else 4) + int(jagged.any())
        if count == MAX_STARTS or agreeing >= enough or (is_slow and best.is_peak):
            break
    return best if tops else None


def by_coordinates(height: Objective, point: Floats, free: Mask) -> Floats:
    """Return the point after each free coordinate in turn has moved to the best of a wide range of values."""
    for i in np.flatnonzero(free).tolist():
        points = [moved(point, i, value) for value in (point[i], 0, *_SCAN, *-_SCAN)]
        heights = np.array([height(trial) for trial in points])
        # Of equals the nearest is taken, so that a plateau does not draw the point away.
        point = points[int(np.argmax(heights >= heights.max() - 1e-6))]
    return point


def moved(point: Floats, i: int, value: float) -> Floats:
    return np.where(np.arange(len(point)) == i, value, point)


def by_simplex(height: Objective, point: Floats) -> Floats:
    """Use Nelder and Mead's method, again and again since it stalls along a cliff."""
    # Each restart has a simplex a tenth the size. The tolerances are tight, since a corner has no Newton step to finish
    # it.
    for size in (0.5, 0.05, 0.005):
        simplex = np.vstack([point, point + size * np.eye(len(point))])
        options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": 1e-9, "maxfev": 150 * len(point)}
        point = minimize(lambda x: min(-height(x), 1e300), point, method="Nelder-Mead", options=options).x
    return point
