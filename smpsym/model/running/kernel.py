"""The global and local kernels of a model in which clocks keep running."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.equation import AnyRow, Equation, MarkovRow, Row, closure
from smpsym.algebra.source import Side
from smpsym.algebra.terms import Terms
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.model.kernel import Kernel, Move
from smpsym.model.racers import Racer, rates_of
from smpsym.model.running.chain import Occupancy
from smpsym.model.running.product import under_clock
from smpsym.model.states import States

MAX_STATES_UNDER_A_CLOCK = 100

Weights = Mapping[int, sp.Expr]


@dataclass(frozen=True)
class Stay:
    """A state under a clock: the rates of the moves that the clock outlives, and of those that stop it."""

    clock: Racer
    carrying: Weights
    stopping: Weights

    def stopped(self, targets: Collection[int]) -> Stay:
        carrying = {j: rate for j, rate in self.carrying.items() if j not in targets}
        return Stay(self.clock, carrying, {j: rate for j, rate in self.rates.items() if j not in carrying})

    @property
    def rates(self) -> Weights:
        return {**self.carrying, **self.stopping}


def stays_of(states: States, races: Sequence[Sequence[Racer]]) -> dict[int, Stay]:
    """Return the states that a clock carries on from or into. Refuse those that have a second clock with a memory."""
    ageing = [[racer for racer in race if racer.law._rate is None] for race in races]
    names = [{racer.name for racer in racers if racer.name} for racers in ageing]
    shared = set()
    for i in (i for i in range(len(races)) if names[i]):
        for racer in (racer for racer in races[i] if racer.law._rate != 0):
            for j in racer.branches:
                for name in sorted((names[i] & names[j]) - {racer.name}):
                    for k in (k for k in (i, j) if len(ageing[k]) > 1):
                        raise _two_clocks(states, name, (i, j), k, ageing[k])
                    shared |= {i, j}
    stays = {}
    for i in sorted(shared):
        rates = rates_of(racer for racer in races[i] if racer.law._rate is not None)
        carrying = {j: rate for j, rate in rates.items() if names[i] & names[j]}
        stays[i] = Stay(ageing[i][0], carrying, {j: rate for j, rate in rates.items() if j not in carrying})
    return stays


def _two_clocks(states: States, name: str, move: Move, i: int, racers: list[Racer]) -> ModelError:
    return ModelError(
        f"In state {states[i]!r}, {' and '.join(racer.declared for racer in racers)} run together and are not "
        f"exponential, while {name!r} carries on from {states[move[0]]!r} to {states[move[1]]!r}. The process would "
        "have to remember two ages. Make all but one exponential, or write their phases as states."
    )


@dataclass(frozen=True, eq=False)
class Period:
    """What happens from the start of a clock in one state, until it rings or is stopped."""

    stays: Mapping[int, Stay]
    first: int
    inexact: bool

    @property
    def clock(self) -> Racer:
        return self.stays[self.first].clock

    @cached_property
    def members(self) -> list[int]:
        return sorted(closure([self.first], lambda a: self.stays[a].carrying))

    @cached_property
    def _chain(self) -> Equation:
        numbers = {a: k for k, a in enumerate(self.members)}
        rows = (
            MarkovRow(
                {b: rate for b, rate in self.stays[a].carrying.items() if b != a},
                sp.Add(*self.stays[a].stopping.values()),
            )
            for a in numbers
        )
        return Equation(tuple(row.renumbered(numbers) for row in rows), {numbers[self.first]: sp.S.One}, (*numbers,))

    def occupancy(self, weights: Weights) -> Occupancy | None:
        """Return the sum of weights[a] * P(in a at t), were the clock never to ring."""
        rows = (
            row.forced_by_survival(weights.get(a, sp.S.Zero))
            for a, row in zip(self.members, self._chain.rows, strict=True)
        )
        return Occupancy.of(replace(self._chain, rows=tuple(rows)), self.inexact)

    def presence(self, weights: Weights) -> Terms:
        """Return the sum of weights[a] * P(in a at t, and the period goes on)."""
        return self._under("tail", weights)

    def ringing(self, weights: Weights) -> Terms:
        """Return the sum of weights[a] times the measure of the clock's ringing in a."""
        return self._under("increment", weights)

    def _under(self, side: Side, weights: Weights) -> Terms:
        law = self.clock.law
        clock = law._survival if side == "tail" else law._increment
        flat = {(weights.get(a, sp.S.Zero), sp.Add(*self.stays[a].stopping.values())) for a in self.members}
        if len(flat) == 1:
            ((weight, rate),) = flat
            return clock * Terms.exponential(rate, weight)
        return under_clock(str(self.clock.name), clock, side, self.occupancy(weights))

    @cached_property
    def local(self) -> dict[int, Terms]:
        return {a: self.presence({a: sp.S.One}) for a in self.members}

    @cached_property
    def moves(self) -> dict[Move, Terms]:
        moves: dict[Move, Terms] = {}
        for a in self.members:
            stay, ringing = self.stays[a], self.ringing({a: sp.S.One})
            for measure, weights in ((self.local[a], stay.rates), (ringing, stay.clock.branches)):
                for b, weight in weights.items():
                    moves[a, b] = moves.get((a, b), Terms()) + measure.scaled(weight)
        return {move: measure for move, measure in moves.items() if measure}

    @cached_property
    def row(self) -> Row:
        rung, stopped = self._by_target(lambda stay: stay.clock.branches), self._by_target(lambda stay: stay.stopping)
        exits = {
            j: self.ringing(rung.get(j, {})) + self.presence(stopped.get(j, {})) for j in sorted({*rung, *stopped})
        }
        survival = self.presence(dict.fromkeys(self.members, sp.S.One))
        return Row({j: measure for j, measure in exits.items() if measure}, survival)

    def _by_target(self, exits: Callable[[Stay], Weights]) -> dict[int, dict[int, sp.Expr]]:
        sources: dict[int, dict[int, sp.Expr]] = {}
        for a in self.members:
            for j, weight in exits(self.stays[a]).items():
                sources.setdefault(j, {})[a] = weight
        return sources


@dataclass(frozen=True, eq=False, kw_only=True)
class RunningKernel(Kernel):
    """`rows` are the global kernel. `single` is the kernel if every clock restarted: one stay from a fresh start."""

    single: Kernel
    stays: Mapping[int, Stay]
    periods: Mapping[int, Period]
    inexact: bool
    _stopped: dict[frozenset[int], Kernel] = field(default_factory=dict)

    def local(self, i: int) -> Mapping[int, Terms]:
        return self.periods[i].local if i in self.periods else super().local(i)

    def moves(self, i: int) -> Mapping[Move, Terms]:
        return self.periods[i].moves if i in self.periods else super().moves(i)

    def successors(self, i: int) -> Iterable[int]:
        return self.single.successors(i)

    def stopped(self, targets: Collection[int]) -> Kernel:
        entered = frozenset(b for stay in self.stays.values() for b in stay.carrying if b in targets)
        if entered and entered not in self._stopped:
            stays = {a: stay.stopped(entered) for a, stay in self.stays.items()}
            self._stopped[entered] = running_kernel(self.single, stays, self.inexact)
        return self._stopped[entered] if entered else self

    def _forced(self, i: int, row: AnyRow, weights: Weights) -> AnyRow:
        if i not in self.periods or isinstance(row, MarkovRow):
            return super()._forced(i, row, weights)
        return replace(row, forcing=self.periods[i].presence(weights))


def running_kernel(single: Kernel, stays: Mapping[int, Stay], inexact: bool) -> Kernel:
    """Return the kernel of periods, given that of single stays."""
    periods = {i: Period(stays, i, inexact) for i, stay in stays.items() if stay.carrying and single.rows[i].survival}
    if not periods:
        return single
    for i, period in periods.items():
        if len(period.members) > MAX_STATES_UNDER_A_CLOCK:
            raise TooLargeError(
                f"From state {single.states[i]!r} the clock {period.clock.name!r} runs through {len(period.members):,} "
                f"states, and the limit is {MAX_STATES_UNDER_A_CLOCK}. Merge states, or write its phases as states."
            )
        _require_an_end(single.states, period)
    rows = tuple(periods[i].row if i in periods else row for i, row in enumerate(single.rows))
    return RunningKernel(
        single.states, rows, single.assumed, single=single, stays=stays, periods=periods, inexact=inexact
    )


def _require_an_end(states: States, period: Period) -> None:
    if period.clock.law._survival.final_value != 0:
        occupancy = period.occupancy(dict.fromkeys(period.members, sp.S.One))
        if occupancy is not None and not occupancy.dies_out:
            raise ModelError(
                f"The clock {period.clock.name!r} may never ring in {listing(states[a] for a in period.members)}."
            )
