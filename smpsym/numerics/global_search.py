"""The global maximum of a function of a few variables, each on any scale, with no starting guess.

The method is ours. The axes are logarithmic towards their ends, since the unit of a variable is unknown. One variable
is scanned on a grid, and the best peaks are narrowed by ever finer grids. Several are first sampled at Halton points;
from the best of these, scans along each axis alternate with the Nelder-Mead simplex method. Newton steps on the slope
give the last digits. A supremum at an end of a range is extrapolated by Aitken's delta-squared process. As in any
search by samples, a peak narrower than the grid can be missed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smpsym.numerics.arrays import Floats

# Takes a row of values for each variable, and gives a value for each column; NaN where there is none.
Objective = Callable[[Floats], Floats]

# The highest sample need not lie on the highest peak. Each further peak costs a whole refinement.
_PEAKS_REFINED = 3
# Each finer grid then narrows the bracket fourfold, in one call of the function.
_ZOOM_POINTS = 9
# Bounds the work; the search ends earlier once a sweep over the axes gains nothing.
_MAX_SWEEPS = 4
# The five-point slope errs by about step**4 and its rounding by EPS/step, which balance near here.
_SLOPE_STEP = 1e-3


@dataclass(frozen=True)
class Axis:
    """One variable's range, and a coordinate in which each decade towards either end is equally long.

    `nearest` and `farthest` are the distances from an end between which anything is expected to
    happen, and `landmarks` are values at which the function may jump.
    """

    low: float
    high: float
    nearest: float
    farthest: float
    landmarks: tuple[float, ...] = ()
    is_whole: bool = False

    def value(self, u: Floats) -> Floats:
        with np.errstate(over="ignore"):
            if math.isinf(self.low) and math.isinf(self.high):
                x = self.nearest * np.sinh(u)
            elif math.isinf(self.high - self.low):
                x = self.low + np.exp(u) if math.isinf(self.high) else self.high - np.exp(-u)
            else:
                gap = (self.high - self.low) / (1 + np.exp(np.abs(u)))
                x = np.where(u < 0, self.low + gap, self.high - gap)
        return (
            np.clip(np.round(x), math.ceil(self.low), self.high // 1 if self.high < math.inf else None)
            if self.is_whole
            else x
        )

    @cached_property
    def span(self) -> tuple[float, float]:
        """The coordinates between which the axis is scanned."""
        if math.isinf(self.low) and math.isinf(self.high):
            reach = math.asinh(self.farthest / self.nearest)
            return -reach, reach
        # Closer to an end than 1e-9 of its size, a float holds few digits of the distance.
        near = [math.log(max(self.nearest, 1e-9 * abs(end))) for end in (self.low, self.high)]
        if math.isinf(self.high - self.low):
            # The scan runs at least three decades beyond the size of the finite end.
            far = math.log(max(self.farthest, 1e3 * min(abs(self.low), abs(self.high))))
            return (near[0], far) if math.isinf(self.high) else (-far, -near[1])
        width = math.log(self.high - self.low)
        # The scan comes at least within exp(-14), a millionth of the range, of each end.
        return min(near[0] - width, -14), max(width - near[1], 14)

    def grid(self, step: float) -> Floats:
        """Return ascending coordinates about `step` apart, and some on either side of each landmark."""
        # The odd offset keeps the points off round numbers, where clocks may tie.
        regular = np.arange(self.span[0], self.span[1] + step, step) + 0.0123456
        # Close enough to stand for the limits from either side, and still clear of rounding.
        marks = np.outer([x for x in self.landmarks if self.low < x < self.high], [1 - 1e-10, 1 + 1e-10]).ravel()
        marks = marks[(marks > self.low) & (marks < self.high)]
        if math.isinf(self.low):
            return regular
        placed = np.log(marks - self.low) - (np.log(self.high - marks) if self.high < math.inf else 0)
        return np.unique(np.append(regular, placed))


@dataclass(frozen=True)
class Maximum:
    """The best value and its place. `ends` has -1 or 1 for a variable that is at its low or high end, else 0."""

    point: list[float]
    value: float
    ends: list[int]


class GlobalSearch:
    """Scans each axis, refines the best peaks, and then asks whether an end is as good.

    `step` is the spacing of the scan, and `noise` the relative error of the function's values.
    """

    def __init__(self, objective: Objective, axes: Sequence[Axis], step: float, noise: float) -> None:
        self._objective, self._axes, self._step, self._noise = objective, axes, step, noise

    def maximum(self) -> Maximum:
        best = max((self._climbed(start) for start in self._starts()), key=self._height)
        ends = [0] * len(best)
        for k in range(len(best)):
            best, ends[k] = self._at_an_end_if_as_good(best, k)
        best = self._polished(best, [k for k, axis in enumerate(self._axes) if not ends[k] and not axis.is_whole])
        point = [
            float(axis.value(u)) if not end else axis.low if end < 0 else axis.high
            for axis, u, end in zip(self._axes, best, ends, strict=True)
        ]
        return Maximum(point, self._limit(best, ends), ends)

    def _heights(self, columns: Floats) -> Floats:
        values = self._objective(np.array([axis.value(row) for axis, row in zip(self._axes, columns, strict=True)]))
        return np.where(np.isnan(values), -np.inf, values)

    def _height(self, u: Floats) -> float:
        return float(self._heights(u[:, None])[0])

    def _along(self, u: Floats, k: int, coordinates: Floats) -> Floats:
        columns = np.repeat(u[:, None], len(coordinates), axis=1)
        columns[k] = coordinates
        return self._heights(columns)

    def _starts(self) -> list[Floats]:
        low, high = np.array([axis.span for axis in self._axes]).T
        if len(low) == 1:
            return [(low + high) / 2]
        from scipy.stats import qmc

        # A finer step says that values are cheap. The factor trades missed peaks against work.
        count = int(20 * len(low) / self._step**2)
        columns = qmc.scale(qmc.Halton(len(low), seed=0).random(count), low, high).T
        return list(columns.T[np.argsort(-self._heights(columns))[:_PEAKS_REFINED]])

    def _climbed(self, u: Floats) -> Floats:
        if len(u) == 1:
            return self._best_on_line(u, 0)
        from scipy.optimize import minimize

        for _ in range(_MAX_SWEEPS):
            before = self._height(u)
            for k in range(len(u)):
                u = self._best_on_line(u, k)
            if math.isfinite(scale := abs(self._height(u)) or 1.0):
                # Moves along one axis at a time crawl on a slanted ridge.
                simplex = np.vstack([u, u + self._step * np.eye(len(u))])
                # A rough place is enough, as the Newton steps follow. The limit on calls is SciPy's default.
                options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": self._noise, "maxfev": 200 * len(u)}
                bounds = [
                    (min(x, axis.span[0]) - 2, max(x, axis.span[1]) + 2) for x, axis in zip(u, self._axes, strict=True)
                ]
                u = minimize(
                    lambda v, scale=scale: -self._height(v) / scale,
                    u,
                    method="Nelder-Mead",
                    bounds=bounds,
                    options=options,
                ).x
            if not self._is_better(self._height(u), before):
                break
        return u

    def _is_better(self, value: float, other: float) -> bool:
        return value > other + (self._noise * abs(other) if math.isfinite(other) else 0)

    def _best_on_line(self, u: Floats, k: int) -> Floats:
        grid = np.union1d(self._axes[k].grid(self._step), u[k])
        heights = self._along(u, k, grid)
        grid, heights = self._extended(u, k, grid, heights)
        padded = np.pad(heights, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
        # Rounding makes many peaks of a plateau, and they must not crowd out a real one.
        is_real = [self._is_better(heights[i], min(heights[max(i - 1, 0) : i + 2])) for i in peaks]
        chosen = {int(np.argmax(heights)), *sorted(peaks[is_real], key=lambda i: -heights[i])[:_PEAKS_REFINED]}
        found = (self._zoomed(u, k, grid[max(i - 1, 0) : i + 2], grid[i]) for i in sorted(chosen))
        return np.where(np.arange(len(u)) == k, max(found)[1], u)

    def _extended(self, u: Floats, k: int, grid: Floats, heights: Floats) -> tuple[Floats, Floats]:
        """Carry a scan on while its best point is its last and the function still rises there."""
        # Each extension spans a factor of exp(20), so all four reach 35 decades further.
        for _ in range(4):
            best = int(np.argmax(heights))
            if 0 < best < len(grid) - 1 or not self._is_better(heights[best], heights[1 if best == 0 else -2]):
                break
            more = grid[best] + np.arange(1, 11) * (2.0 if best else -2.0)
            order = np.argsort(np.append(grid, more))
            grid, heights = np.append(grid, more)[order], np.append(heights, self._along(u, k, more))[order]
        return grid, heights

    def _zoomed(self, u: Floats, k: int, bracket: Floats, middle: float) -> tuple[float, float]:
        """Return the height and the coordinate of the peak in a bracket, as far as its height still grows."""
        low, high = bracket[0], bracket[-1]
        while True:
            grid = np.union1d(np.linspace(low, high, _ZOOM_POINTS), middle)
            heights = self._along(u, k, grid)
            best = int(np.argmax(heights))
            middle, spacing = grid[best], (high - low) / (_ZOOM_POINTS - 1)
            low, high = max(middle - spacing, low), min(middle + spacing, high)
            # Below this spacing, the points of the next grid are only some roundings apart.
            if spacing < 1e-13 * max(abs(middle), 1) or not self._is_better(heights[best], heights.min()):
                return float(heights[best]), float(middle)

    def _at_an_end_if_as_good(self, u: Floats, k: int) -> tuple[Floats, int]:
        here, (low, high) = self._height(u), self._axes[k].span
        for end, coordinate in ((1, max(high, u[k])), (-1, min(low, u[k]))):
            moved = np.where(np.arange(len(u)) == k, coordinate, u)
            beyond = self._along(u, k, np.array([coordinate, coordinate + 2 * end]))
            if not self._is_better(here, beyond.min()):
                return moved, end
        return u, 0

    def _polished(self, u: Floats, free: list[int]) -> Floats:
        """Take Newton steps on the slope: near a smooth peak, heights alone give only half the digits."""
        steps = _SLOPE_STEP * np.eye(len(u))[free]

        def slope(v: Floats) -> Floats:
            columns = np.concatenate([v + factor * steps for factor in (1, -1, 2, -2)]).T
            near, near_back, far, far_back = self._heights(columns).reshape(4, -1)
            return (8 * (near - near_back) - (far - far_back)) / (12 * _SLOPE_STEP)

        if not free or not math.isfinite(self._height(u)):
            return u
        moved = u.copy()
        with np.errstate(all="ignore"):
            curvature = np.array([slope(u + step) - slope(u - step) for step in steps]) / (2 * _SLOPE_STEP)
            if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature + curvature.T).max() >= 0:
                return u
            # The place has half its digits already. A long step means that the peak is no parabola, and is cut.
            for _ in range(2):
                moved[free] -= np.clip(np.nan_to_num(np.linalg.solve(curvature, slope(moved))), -0.1, 0.1)
        return u if self._is_better(self._height(u), self._height(moved)) else moved

    def _limit(self, u: Floats, ends: list[int]) -> float:
        """Return the value as the variables at an end go all the way there; infinite if it keeps growing."""
        values = [self._height(u)]
        # Equal steps, as the extrapolation needs, each a factor of exp(20) nearer to the end.
        for distance in (20, 40, 60) if any(ends) else ():
            value = self._height(u + distance * np.array(ends))
            if value == -math.inf or not self._is_better(value, values[-1]):
                return values[-1]
            values.append(value)
        gains = np.diff(values) if all(map(math.isfinite, values)) else np.empty(0)
        # Gains that stay level within a hundredth are those of a logarithm, which has no bound.
        if len(gains) and gains[-1] >= 0.99 * gains[-2]:
            return math.inf
        # Gains that shrink like a power of the distance add up to a geometric series.
        limit = values[-1] + (gains[-1] ** 2 / (gains[-2] - gains[-1]) if len(gains) else 0)
        # A limit this far below the values that gave it is what their cancellation left of 0.
        return 0.0 if abs(limit) < 1e-9 * abs(values[0]) else float(limit)
