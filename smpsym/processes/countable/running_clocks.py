"""The long run of a truncation in which a clock runs through many states, as in the M/G/1 queue.

A kernel has a function of time for each pair of those states, but the long run needs only their integrals. In floats
all of these come from one uniformisation: the powers of the subordinated chain's matrix, weighed by the chances of
0, 1, 2, ... Poisson events before the clock rings. Nothing is subtracted, so small shares keep their digits.
"""

from __future__ import annotations

import math
from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import cast

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS
from smpsym.algebra.linear.elimination import SparseSystem, eliminate
from smpsym.algebra.piecewise.integral import quickly_evaluated
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.transform import laplace
from smpsym.declarations.clocks import ClockDeclaration
from smpsym.kernels.ergodic import summed
from smpsym.kernels.kernel import Move
from smpsym.kernels.regenerative.phases import PhaseStay
from smpsym.laws.law import Law
from smpsym.model.model import Model
from smpsym.numerics.arrays import EPS, Floats
from smpsym.numerics.graphs import strong_components

# The kernel is quick for shorter runs. The matrices of one clock are dense, which limits its states.
_SHORTEST_RUN, _MOST_STATES_OF_A_CLOCK = 12, 500
# Each number of events takes one integral of the law. A stiff chain or a heavy tail needs more, and gets the kernel.
_MOST_EVENTS = 400
# This leaves some 50 decades above underflow.
_SMALLEST_SAFE_DOUBLE = 1e-250


@dataclass(frozen=True)
class CycleMeans:
    """The mean time in each state and the mean number of each move, on one scale."""

    states: tuple[Hashable, ...]
    times: Mapping[int, float]
    moves: Mapping[Move, float]

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        return self._shares(self.times)

    def jump_shares(self) -> dict[Hashable, sp.Expr]:
        return self._shares(summed((a, count) for (a, _), count in self.moves.items()))

    def frequency_into(self, states: Container[int]) -> sp.Expr:
        entries = math.fsum(count for (a, b), count in self.moves.items() if b in states and a not in states)
        return sp.Float(entries / math.fsum(self.times.values()), FLOAT_DIGITS)

    def _shares(self, amounts: Mapping[int, float]) -> dict[Hashable, sp.Expr]:
        whole = math.fsum(amounts.values())
        return {state: sp.Float(amounts.get(i, 0) / whole, FLOAT_DIGITS) for i, state in enumerate(self.states)}


@dataclass(frozen=True)
class _Period:
    """The means from one regeneration to the next, and the chances of the state that then follows."""

    times: Mapping[int, float]
    moves: Mapping[Move, float]
    onward: Mapping[int, float]


def cycle_means(model: Model) -> CycleMeans | None:
    """Return the long run of a model with numbers only; None if its engine is to find it."""
    declaration = cast("ClockDeclaration", model._declaration)
    if declaration.obstacle is not None or not (cycles := declaration._cycles):
        return None
    longest = max(len(cycle.members) for cycle in cycles.values())
    if longest < _SHORTEST_RUN or not all(cycle.has_one_age for cycle in cycles.values()):
        return None
    periods = dict[int, _Period]()
    for name, law in {cycle.name: cycle.law for cycle in cycles.values()}.items():
        stays = {a: stay for cycle in cycles.values() if cycle.name == name for (a, _), stay in cycle.stays.items()}
        found = _periods_of_a_clock(law, dict(sorted(stays.items())), longest)
        if found is None:
            return None
        periods |= found
    for i in set(range(len(model.states))) - periods.keys():
        jumps = {j: _number(chance) for j, chance in declaration._fresh.jumps(i).items()}
        time = {j: _number(mean) for j, mean in declaration._fresh.mean_times(i).items()}
        periods[i] = _Period(time, {(i, j): chance for j, chance in jumps.items()}, jumps)
    classes = strong_components(model._start, declaration.targets)
    closed = [members for members in classes if {j for i in members for j in declaration.targets(i)} <= set(members)]
    if len(closed) != 1 or not all(
        math.isfinite(time) for period in periods.values() for time in period.times.values()
    ):
        return None
    weights = _stationary(periods, closed[0][0])
    times = summed((a, weight * time) for i, weight in weights.items() for a, time in periods[i].times.items())
    moves = summed((move, weight * count) for i, weight in weights.items() for move, count in periods[i].moves.items())
    departures = summed((a, count) for (a, _), count in moves.items())
    # Smaller or larger numbers need the wide floats of the engine.
    sizes = [*(departures.get(i, 0) for i in closed[0]), *times.values(), *moves.values()]
    if not all(_SMALLEST_SAFE_DOUBLE < size < 1 / _SMALLEST_SAFE_DOUBLE for size in sizes):
        return None
    return CycleMeans(tuple(model.states), times, moves)


def _number(value: sp.Expr) -> float:
    return float_of(value if value.is_Number else quickly_evaluated(value, FLOAT_DIGITS + 2))


def _periods_of_a_clock(law: Law, stays: Mapping[int, PhaseStay], longest: int) -> dict[int, _Period] | None:
    """Return the period from each state of one clock, whose runs pass up to `longest` states."""
    members = list(stays)
    places = {a: place for place, a in enumerate(members)}
    leaving = [sp.Add(*stay.rates.values()) for stay in stays.values()]
    fastest = max(leaving)
    if len(members) > _MOST_STATES_OF_A_CLOCK or (chances := _chances_of_events(law, fastest, longest)) is None:
        return None
    step = np.diag([float_of(1 - rate / fastest) for rate in leaving])
    for a, stay in stays.items():
        for b, rate in stay.carrying.items():
            step[places[a], places[b]] += float_of(rate / fastest)
    # The mean time between two events, before the clock rings, is the chance of the later one over their rate.
    waits = np.append(np.cumsum(chances[::-1])[-2::-1], 0) / float_of(fastest)
    rings, times = np.zeros((2, len(members), len(members)))
    for chance, wait in zip(chances[::-1], waits[::-1], strict=True):
        rings, times = rings @ step + chance * np.eye(len(members)), times @ step + wait * np.eye(len(members))
    branches, rates, stopping = (
        [{b: float_of(value) for b, value in read(stay).items()} for stay in stays.values()]
        for read in (attrgetter("branches"), attrgetter("rates"), attrgetter("stopping"))
    )

    def counts(means: Floats, weights: list[dict[int, float]]) -> list[tuple[Move, float]]:
        return [((members[k], b), means[k] * weight) for k in np.flatnonzero(means) for b, weight in weights[k].items()]

    def period(place: int) -> _Period:
        rung, spent = counts(rings[place], branches), times[place]
        onward = summed((b, count) for (_, b), count in rung + counts(spent, stopping))
        return _Period(
            {members[k]: spent[k] for k in np.flatnonzero(spent)}, summed(rung + counts(spent, rates)), onward
        )

    return {a: period(place) for a, place in places.items()}


def _chances_of_events(law: Law, rate: sp.Expr, least: int) -> Floats | None:
    """Return the chances of 0, 1, ... Poisson events in a time, until they are negligible beside that of `least`."""
    if rate == 0 or law._survival.final_value != 0:
        return None
    chances: list[float] = []
    for count in range(_MOST_EVENTS):
        chances.append(_chance_of_events(law, rate, count))
        if count > least:
            if chances[-1] <= EPS * chances[least] and math.isclose(math.fsum(chances), 1, rel_tol=1e-12):
                return np.array(chances)
            # At this pace they do not become negligible in time.
            if chances[-1] >= EPS ** (1 / (_MOST_EVENTS - least)) * chances[-2]:
                break
    return None


@lru_cache(maxsize=4 * _MOST_EVENTS)  # truncations of all sizes mostly have the same fastest rate
def _chance_of_events(law: Law, rate: sp.Expr, count: int) -> float:
    return _number(rate**count / sp.factorial(count) * laplace(law._increment, rate, count))


def _stationary(periods: Mapping[int, _Period], member: int) -> dict[int, float]:
    """Return the mean number of periods from each state between two from a recurrent one, by GTH elimination."""
    # A state of a closed class may be entered only while the clock runs, and then begins no period.
    members = strong_components([member], lambda i: periods[i].onward)[0]
    *others, reference = sorted(members, reverse=True)
    places = {i: place for place, i in enumerate(others)}
    rows = [{places[j]: p for j, p in periods[i].onward.items() if j != reference} for i in (*others, reference)]
    system = SparseSystem(rows[:-1], [1.0] * len(others), [periods[i].onward.get(reference) for i in others])
    return {reference: 1.0} | {others[k]: weight for k, weight in eliminate(system).solve_left(rows[-1]).items()}
