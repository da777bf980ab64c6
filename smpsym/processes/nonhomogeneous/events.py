"""The times ahead at which the entries to a state have a point mass, or a density that is not smooth.

As in solvers of delay equations, these breaks are tracked ahead of the solution, so that a panel can end at each. A
point mass of the kernel passes a break on as it is, and a break in its density passes it on one order smoother.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection

import numpy as np

from smpsym.errors import ModelError
from smpsym.numerics.arrays import Floats
from smpsym.processes.nonhomogeneous.branches import Branch
from smpsym.processes.nonhomogeneous.kernel import SAME_DATE, tidy_dates
from smpsym.processes.nonhomogeneous.quadrature import Quadrature

# The order of a break is that of the lowest derivative that jumps. Smoother ones are left to the step control.
_POINT_MASS, _SMOOTH_ENOUGH = -1, 5


class EventQueue:
    """The breaks and point masses that are due, from the `start` probabilities on."""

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
        # All that was ever queued, after the time and the state of the entries that caused it.
        self._past_breaks: list[tuple[float, int, tuple[float, int, int]]] = []
        self._past_masses: list[tuple[float, int, tuple[float, int, float]]] = []

    def resumed(self, time: float, quadrature: Quadrature, stops: Collection[int] = ()) -> EventQueue:
        """Return the queue as it was after a time, for the kernel of `quadrature`, in which `stops` are never left."""
        queue, now = EventQueue(quadrature, np.zeros(self._kernel.size)), self._by(time)
        queue.appointments(time)
        queue._breaks = [event for event in queue._breaks if event[0] > now]
        queue._breaks += [(time, 0, state) for state in range(self._kernel.size) if stops]  # their exits cease
        queue._breaks += [due for at, i, due in self._past_breaks if at <= now < due[0] and i not in stops]
        queue._masses += [due for at, i, due in self._past_masses if at <= now < due[0] and i not in stops]
        queue._past_breaks, queue._past_masses = list(self._past_breaks), list(self._past_masses)
        heapq.heapify(queue._breaks)
        heapq.heapify(queue._masses)
        return queue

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
                heapq.heappush(self._masses, event := (due, target, masses[source] * share))
                self._past_masses.append((time, source, event))
        return masses

    def _spread_breaks(self, time: float, dues: list[float]) -> None:
        roughest: dict[int, int] = {}
        while self._breaks and self._breaks[0][0] <= self._by(time):
            _, order, state = heapq.heappop(self._breaks)
            if order < roughest.get(state, _SMOOTH_ENOUGH):
                roughest[state] = order
                for edge, due in zip(self._kernel.edges, dues, strict=True):
                    if edge.source == state and order + (edge.mass is None) < _SMOOTH_ENOUGH:
                        heapq.heappush(self._breaks, event := (due, order + (edge.mass is None), edge.target))
                        self._past_breaks.append((time, state, event))


def _due(branch: Branch) -> float:
    return float(branch.ends[0])
