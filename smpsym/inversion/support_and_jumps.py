"""What a renewal equation's graph and point masses tell without any inversion.

The support runs from the shortest path to the longest. Point masses are followed in the order of their times, as in a
discrete-event simulation that takes every branch.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import islice

import numpy as np

from smpsym.algebra.linear.elimination import Factorisation, SparseSystem, eliminate
from smpsym.errors import TooLargeError
from smpsym.inversion.transform_system import MeasureRow, RateRow, TransformSystem
from smpsym.numerics.arrays import Floats
from smpsym.numerics.graphs import shortest_distances
from smpsym.numerics.signals.signal import Signal

# They are listed one by one in Python, and each becomes a break for whatever integrates them.
MAX_POINT_MASSES = 100_000

# Jumps and kinks are listed only to guide plots, searches and quadratures, which cannot use more.
_MOST_LISTED_TIMES = 2000
# Ends a loop whose masses fade. What is dropped is far below the rounding of any ordinary probability.
_NEGLIGIBLE_WEIGHT = 1e-40
_ZERO = np.zeros(1)


def support(system: TransformSystem) -> tuple[float, float]:
    """Return two times outside which the solution is zero."""
    rows = system.resolvent.rows

    def span(entry: Signal | float) -> tuple[float, float]:
        return (entry.start, entry.end) if isinstance(entry, Signal) else (0.0, math.inf)

    def delays(i: int) -> list[tuple[int, float]]:
        return [(j, span(exit)[0]) for j, exit in rows[i].exits.items()]

    earliest = dict(shortest_distances(system.resolvent.start, delays, 0.0))
    first = min((earliest[i] + span(b)[0] for i, b in system.forcing.items() if i in earliest), default=math.inf)
    latest: dict[int, float] = {}
    try:
        for i in TopologicalSorter({i: rows[i].exits.keys() for i in earliest}).static_order():
            own = span(system.forcing[i])[1] if i in system.forcing else 0.0
            latest[i] = max([own, *(span(exit)[1] + latest[j] for j, exit in rows[i].exits.items())])
    except CycleError:
        return first, math.inf
    return first, math.inf if system.integrations else max(latest.values(), default=0.0)


def initial_value(system: TransformSystem) -> float:
    """Return the solution at time 0, from what takes no time."""
    if system.integrations > 1:
        return 0.0
    instant = _instant_part(system)
    visits = instant.solve_left(system.resolvent.start)
    atoms = {i: mass for i, b in system.forcing.items() if (mass := _mass_at_zero(b))}
    if system.integrations:
        return math.fsum(visits[i] * atoms[i] for i in visits.keys() & atoms.keys())
    atoms, total = instant.solve(atoms), 0.0
    for i, weight in visits.items():
        exits = system.resolvent.rows[i].exits
        carried = sum(_value_at_zero(exits[j]) * atoms[j] for j in exits.keys() & atoms.keys())
        total += weight * (_value_at_zero(system.forcing.get(i, 0.0)) + carried)
    return total


def starts_singular(system: TransformSystem) -> bool:
    """Say whether some forcing is infinite at time 0, so that a convolution with it need not vanish there."""
    return not system.integrations and any(math.isinf(_value_at_zero(b)) for b in system.forcing.values())


def _value_at_zero(entry: Signal | float) -> float:
    return float(entry.values(_ZERO)[0]) if isinstance(entry, Signal) else entry


def _mass_at_zero(entry: Signal | float) -> float:
    return float(entry.masses(0.0)[1].sum()) if isinstance(entry, Signal) else 0.0


def _instant_part(system: TransformSystem) -> Factorisation:
    rows = system.resolvent.rows
    entries = [{j: mass for j, exit in row.exits.items() if (mass := _mass_at_zero(exit))} for row in rows]
    leaks = [
        _value_at_zero(row.survival) + _mass_at_zero(row.lost) if isinstance(row, MeasureRow) and exits else 1.0
        for row, exits in zip(rows, entries, strict=True)
    ]
    return eliminate(SparseSystem(entries, [1.0] * len(rows), list(leaks)))


def _arrivals(system: TransformSystem, horizon: float) -> Iterator[tuple[float, dict[int, float]]]:
    """Yield, in order, the times that point masses alone lead to, and the weight of each unknown then."""
    instant = _instant_part(system)
    masses = [
        [] if isinstance(row, RateRow) else [(j, *exit.masses(horizon)) for j, exit in row.exits.items()]
        for row in system.resolvent.rows
    ]
    pending: dict[float, dict[int, float]] = {0.0: system.resolvent.start}
    waiting = [0.0]
    while waiting:
        now = heapq.heappop(waiting)
        visits = instant.solve_left(pending.pop(now))
        yield now, visits
        for i, weight in visits.items():
            for j, delays, weights in masses[i] if abs(weight) > _NEGLIGIBLE_WEIGHT else ():
                for time, mass in zip(_added(now, delays), weights, strict=True):
                    if now < time <= horizon:
                        if time not in pending:
                            pending[time] = defaultdict(float)
                            heapq.heappush(waiting, time)
                        pending[time][j] += weight * mass
        if len(pending) > MAX_POINT_MASSES:
            raise _too_many_masses()


def _added(time: float, delays: Floats) -> list[float]:
    """Add as decimals would, so that 0.1 + 0.2 meets 0.3."""
    return [float(f"{total:.15g}") for total in time + delays] if time else delays.tolist()


def _too_many_masses() -> TooLargeError:
    return TooLargeError(
        f"This time has over {MAX_POINT_MASSES:,} point masses, too many to serve as a clock. "
        "Put its stages into the model as states."
    )


def point_masses(system: TransformSystem, horizon: float) -> tuple[Floats, Floats]:
    """Return the times and weights of the solution's point masses, before any integration."""
    forcing = {i: b.masses(horizon) for i, b in system.forcing.items() if isinstance(b, Signal)}
    found: dict[float, float] = defaultdict(float)
    if any(len(times) for times, _ in forcing.values()):
        for count, (now, visits) in enumerate(_arrivals(system, horizon)):
            for i in visits.keys() & forcing.keys():
                for time, mass in zip(_added(now, forcing[i][0]), forcing[i][1], strict=True):
                    found[time] += visits[i] * mass
            if max(count, len(found)) > MAX_POINT_MASSES:
                raise _too_many_masses()
    times, weights = np.array(sorted(item for item in found.items() if item[0] <= horizon)).reshape(-1, 2).T
    return times, weights


def jump_times(system: TransformSystem, horizon: float) -> Floats:
    """Return the first few thousand times in (0, horizon] at which the solution may jump."""
    found: set[float] = set()
    for now, visits in islice(_arrivals(system, horizon), _MOST_LISTED_TIMES):
        for i in visits:
            forcing = system.forcing.get(i)
            if isinstance(forcing, Signal):
                found.update(_added(now, np.union1d(forcing.breaks(horizon), forcing.masses(horizon)[0])))
        found.add(now)
        if len(found) > _MOST_LISTED_TIMES:
            break
    return np.array(sorted(time for time in found if 0 < time <= horizon))


def rough_times(system: TransformSystem, horizon: float) -> Floats:
    """Return the times in (0, horizon] at which the solution is least smooth: sums of a few breaks."""
    events = system.events(horizon)
    found = np.union1d(events, jump_times(system, horizon))
    # A break that has passed 16 densities has about as many derivatives, which is as smooth as a quadrature rule can
    # tell.
    for _ in range(16 if system.resolvent.shape.looping else len(system.resolvent.rows) - 1):
        if not 0 < len(found) * len(events) <= _MOST_LISTED_TIMES:
            break
        sums = np.concatenate([_added(time, events) for time in found])
        found = np.union1d(found, sums[sums <= horizon])
    return found
