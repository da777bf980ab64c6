"""The maximum of a likelihood: inside the parameters' ranges, on a boundary of them, or nowhere.

A `multistart` search on a sample of the stays is refined by Newton's method on all of them. The result is a peak if
its Hessian is negative definite. If it is not, parameters are moved to the ends of their ranges and held there, one
at a time, as in an active-set method. If that gives no peak either, the parameters along the flat directions are not
identifiable, and `NoMaximum` names them.

A threshold parameter, such as the end of a uniform law, gives the likelihood corners and cliffs, where it drops to
0. A cliff is found by bisection. On a boundary there is no standard error, so `limit` follows the profile likelihood
away from it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from smpsym.data.fitting.likelihood import Likelihood
from smpsym.data.fitting.multistart import by_coordinates, by_simplex, highest, moved
from smpsym.data.fitting.newton import FLAT, NewtonResult, newton_search
from smpsym.data.fitting.parameter_space import ParameterSpace
from smpsym.numerics.arrays import Floats, Mask

# The coordinates at which a profile is looked at before Brent's method refines it: from one end of a range to the
# other, where exp(-40) is lost in rounding, and away from a corner, where the scale is not known.
_ACROSS_A_RANGE = np.arange(-40.0, 41.0, 2.0)
_FROM_A_CORNER = np.append(0, np.geomspace(1e-9, 40, 24))
# A coordinate takes part in a flat direction if it has this share of it. Smaller shares may be errors of the Hessian.
_TAKES_PART = 0.1
# Stands for the infinite fall at a cliff, which Brent's method cannot use.
_CLIFF = -1e3


class NoMaximum(Exception):
    """The likelihood has no single top. It leaves `symbols` open, and the search ended at `values`."""

    def __init__(self, symbols: list[sp.Symbol], values: dict[sp.Symbol, float], is_level: bool) -> None:
        self.symbols, self.values, self.is_level = symbols, values, is_level


class Boundary(NamedTuple):
    """A coordinate that is held at the end of its range or at a corner, and the values that lead away from there."""

    coordinate: int
    point: Floats
    path: Floats


@dataclass(frozen=True, eq=False)
class LikelihoodSurface:
    """A log-likelihood over a space. Its callers silence NumPy's warnings."""

    likelihood: Likelihood
    space: ParameterSpace

    def __call__(self, point: Floats) -> float:
        values = self.space.values(point)
        return self.likelihood(values) if self.space.allows(values) else -np.inf

    @property
    def jagged(self) -> Mask:
        return np.array([symbol in self.likelihood.thresholds for symbol in self.space.symbols], bool)

    def maximum(self) -> NewtonResult | None:
        """Return the top, with any coordinates that lie on an edge held there. None if no point has a height."""
        size, sample = len(self.space.symbols), self.likelihood.thinned()
        rough = highest(LikelihoodSurface(sample, self.space), size, self.jagged, is_slow=sample.is_slow)
        if sample is not self.likelihood and (rough is None or self(rough.point) == -np.inf):
            rough = highest(self, size, self.jagged, is_slow=sample.is_slow)
        if rough is None:
            return None
        top = newton_search(self, rough.point, rough.free, precise=True)
        if self.jagged.any() and not (top.is_peak and self._is_smooth_at(top)):
            if sample is not self.likelihood:
                top = replace(top, point=by_simplex(self, top.point))
            top = newton_search(self, self._at_cliffs(top), top.free & ~self.jagged, precise=True)
        return self._settled(top)

    def _settled(self, top: NewtonResult) -> NewtonResult:
        """Return a peak, after moving to their edges the coordinates that keep a top from being one."""
        for _ in range(2 * len(top.point)):
            if top.is_peak or (better := self._off_the_plateau(top) or self._on_an_edge(top)) is None:
                break
            top = better
        if not top.is_peak:
            raise self._failure(top, top.looseness > _TAKES_PART if top.is_level else top.free)
        for edge in self.edges(top):
            self._require_a_slope(top, edge)
        return top

    def _is_smooth_at(self, top: NewtonResult) -> bool:
        """Say whether the height falls as the curvatures promise. At a corner, differences invent a curvature."""
        steps = (top.axes / np.sqrt(top.curvatures)).T
        # A tenth of a standard error should cost 0.005. The range allows for a skewed likelihood.
        return all(1e-3 < top.height - self(top.point + side * step) < 0.012 for step in steps for side in (0.1, -0.1))

    def _at_cliffs(self, top: NewtonResult) -> Floats:
        """Return the point with each threshold at the very brink, if the height rises towards a cliff beside it."""
        point = top.point
        for i in np.flatnonzero(self.jagged).tolist():
            for side in (1, -1):
                # A cliff that stopped the simplex lies well within 1%, and 60 bisections of that reach the last bit.
                inside, outside = point[i], point[i] + side * 1e-2
                if self(moved(point, i, outside)) > -np.inf:
                    continue
                for _ in range(60):
                    middle = (inside + outside) / 2
                    inside, outside = (middle, outside) if self(moved(point, i, middle)) > -np.inf else (inside, middle)
                brink, behind = (self(moved(point, i, inside - side * gap)) for gap in (0, 1e-11))
                # A density with a pole has met the shortest stay: no bounded slope gains this much in so short a step.
                if brink > behind + 1e-2:
                    raise self._failure(top, np.arange(len(point)) == i, is_level=False)
                point = moved(point, i, inside) if brink >= self(point) else point
        return point

    def _off_the_plateau(self, top: NewtonResult) -> NewtonResult | None:
        point = by_coordinates(self, top.point, top.free)
        return newton_search(self, point, top.free, precise=True) if self(point) > top.height + FLAT else None

    def _on_an_edge(self, top: NewtonResult) -> NewtonResult | None:
        """Return the top with one more coordinate at the end of its range, if that is as high."""
        # A search that did not level off may be running to the end of a range, in any coordinate that is past 1.
        looseness = top.looseness if top.is_level else top.free * np.abs(top.point) / 10
        for i in np.argsort(-looseness)[: np.count_nonzero(looseness > _TAKES_PART)].tolist():
            for end in sorted(self.space.ends(i), key=lambda end: -np.sign(end) * top.point[i]):
                trial = newton_search(
                    self, moved(top.point, i, end), top.free & (np.arange(len(top.free)) != i), precise=True
                )
                if trial.height >= top.height - 2 * FLAT:
                    return trial
        return None

    def _require_a_slope(self, top: NewtonResult, edge: Boundary) -> None:
        """Refuse an edge that is no better than the inside, since other parameters make up for leaving it."""
        if np.isfinite(edge.point[edge.coordinate]):
            return
        points = [moved(edge.point, edge.coordinate, value) for value in edge.path]
        # Step inside until the height has clearly fallen, and see whether the others regain it to within rounding.
        lower = next((point for point in points if self(point) < top.height - 0.05), None)
        inside = top if lower is None else newton_search(self, lower, top.free, precise=True)
        if abs(inside.height - top.height) < 1e-7 + 1e-13 * abs(top.height):
            involved = ~np.isclose(inside.point, top.point)
            involved[edge.coordinate] = True
            raise self._failure(top, involved)

    def _failure(self, top: NewtonResult, involved: Mask, is_level: bool = True) -> NoMaximum:
        symbols = [symbol for symbol, is_in in zip(self.space.symbols, involved, strict=True) if is_in]
        return NoMaximum(symbols, self.space.values(top.point), is_level and top.is_level)

    def edges(self, top: NewtonResult) -> Iterator[Boundary]:
        """Yield each way of leaving the edges on which a top lies."""
        values = self.space.values(top.point)
        for i in np.flatnonzero(~top.free).tolist():
            low, high = self.space.range(i, values)
            if np.isfinite(top.point[i]):
                yield from (Boundary(i, top.point, top.point[i] + side * _FROM_A_CORNER) for side in (1, -1))
            elif low < high:
                yield Boundary(i, top.point, -np.sign(top.point[i]) * _ACROSS_A_RANGE)
            else:  # earlier probabilities have taken everything, so one of them must give way
                for giver in np.flatnonzero(top.point[:i] == np.inf).tolist():
                    point = np.where(np.arange(len(top.point)) > giver, -np.abs(top.point), top.point)
                    if self._has_room(giver, values):
                        yield Boundary(giver, moved(point, i, np.inf), -_ACROSS_A_RANGE)

    def _has_room(self, i: int, values: dict[sp.Symbol, float]) -> bool:
        low, high = self.space.range(i, values)
        return low < high

    def limit(self, top: NewtonResult, edge: Boundary, loss: float) -> Floats:
        """Return the point at which, on leaving an edge, the best height has fallen by `loss`."""

        def best(value: float) -> NewtonResult:
            return newton_search(self, moved(edge.point, edge.coordinate, value), top.free)

        return best(_crossing(partial(_room, best, top.height - loss), edge.path)).point


def _room(best: Callable[[float], NewtonResult], floor: float, value: float) -> float:
    return max(best(value).height - floor, _CLIFF)


def _crossing(room: Callable[[float], float], path: Floats) -> float:
    """Return the last value along a path at which there is room."""
    inside = path[0]
    for value in path[1:]:
        if (left := room(value)) < 0:
            # Each step is a whole search, and a confidence limit needs no more digits than these.
            found = brentq(room, inside, value, xtol=1e-8)
            return float(found if left > _CLIFF or room(found) > -1 else inside)
        inside = value
    return float(inside)
