"""The times ahead at which the entries to a state have a point mass, or a density that is not smooth."""

from __future__ import annotations

import heapq
import math

import numpy as np

from smpsym.errors import ModelError
from smpsym.numerics.arrays import Floats
from smpsym.processes.nonhomogeneous.branches import Branch
from smpsym.processes.nonhomogeneous.kernel import SAME_DATE, tidy_dates
from smpsym.processes.nonhomogeneous.quadrature import Quadrature

# The order of a break is that of the lowest derivative that jumps. Smoother ones are left to the step control.
_POINT_MASS, _SMOOTH_ENOUGH = -1, 5


class EventQueue:
    def __init__(self, quadrature: Quadrature, start: Floats) -> None:
        self._kernel, self._start = quadrature.kernel, quadrature.start
        self._breaks: list[tuple[float, int, int]] = []  # time, order, state
        self._masses: list[tuple[float, int, float]] = [(0.0, i, start[i]) for i in np.flatnonzero(start).tolist()]
        self._appointments = sorted(
            (b for b in quadrature.branches if b.edge.mass and b.slope == 0), key=_due, reverse=True
        )
        for time in quadrature.switches:
            self._breaks += [(time, 0, state) for state in range(self._kernel.size)]
        for branch in quadrature.branches:
            self._breaks += [(time, int(not branch.edge.mass), branch.edge.target) for time in branch.ends]
        heapq.heapify(self._breaks)

    @property
    def next_time(self) -> float:
        return min((heap[0][0] for heap in (self._breaks, self._masses) if heap), default=math.inf)

    def date(self, time: float) -> Floats:
        return tidy_dates(np.array([self._start + time]))

    def _by(self, time: float) -> float:
        return time + SAME_DATE * (self._start + time) if time else 0.0

    def appointments(self, time: float) -> list[Branch]:
        """Remove and return the branches whose entries all jump at this one time."""
        found = []
        while self._appointments and _due(self._appointments[-1]) <= self._by(time):
            found.append(self._appointments.pop())
        return found

    def arrive(self, time: float, masses: Floats, negligible: float) -> Floats:
        """Return the point masses that enter each state at a time, with `masses`, and note all that follows."""
        while self._masses and self._masses[0][0] <= self._by(time):
            _, state, mass = heapq.heappop(self._masses)
            masses[state] += mass
        date = self.date(time)
        dues = [max(float(tidy_dates(date + edge.age(date))[0]) - self._start, time) for edge in self._kernel.edges]
        if masses.any():
            masses = self._passed_on(time, masses, dues, negligible)
        for state in np.flatnonzero(masses > negligible).tolist():
            heapq.heappush(self._breaks, (time, _POINT_MASS, state))
        self._spread_breaks(time, dues)
        return masses

    def _passed_on(self, time: float, masses: Floats, dues: list[float], negligible: float) -> Floats:
        date, at_once, later = self.date(time), np.eye(len(masses)), []
        for edge, due in zip(self._kernel.edges, dues, strict=True):
            if edge.mass is not None and due <= self._by(time):
                at_once[edge.target, edge.source] -= edge.mass(date)[0]
            elif edge.mass is not None and due < math.inf:
                later.append((due, edge.source, edge.target, edge.mass(date)[0]))
        try:
            masses = np.linalg.solve(at_once, masses).astype(float)
        except np.linalg.LinAlgError:
            raise ModelError(
                f"At the calendar time {date[0]:g} some states pass the process round for ever in no time."
            ) from None
        for due, source, target, share in later:
            if masses[source] * share > negligible:
                heapq.heappush(self._masses, (due, target, masses[source] * share))
        return masses

    def _spread_breaks(self, time: float, dues: list[float]) -> None:
        roughest: dict[int, int] = {}
        while self._breaks and self._breaks[0][0] <= self._by(time):
            _, order, state = heapq.heappop(self._breaks)
            if order < roughest.get(state, _SMOOTH_ENOUGH):
                roughest[state] = order
                for edge, due in zip(self._kernel.edges, dues, strict=True):
                    if edge.source == state and order + (edge.mass is None) < _SMOOTH_ENOUGH:
                        heapq.heappush(self._breaks, (due, order + (edge.mass is None), edge.target))


def _due(branch: Branch) -> float:
    return float(branch.ends[0])
