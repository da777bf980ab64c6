"""The states in which a clock carries on, and the moves that it outlives."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from smpsym.errors import ModelError
from smpsym.kernels.kernel import Move
from smpsym.kernels.states import States
from smpsym.kernels.transitions import Transition, rates_of

Weights = Mapping[int, sp.Expr]


@dataclass(frozen=True)
class EnabledState:
    """A state under a clock: the rates of the moves that the clock outlives, and of those that stop it."""

    clock: Transition
    carrying: Weights
    stopping: Weights

    def stopped(self, targets: Collection[int]) -> EnabledState:
        carrying = {j: rate for j, rate in self.carrying.items() if j not in targets}
        return EnabledState(self.clock, carrying, {j: rate for j, rate in self.rates.items() if j not in carrying})

    @cached_property
    def loss(self) -> sp.Expr:
        """The rate at which the clock is stopped."""
        return sp.Add(*self.stopping.values())

    @property
    def rates(self) -> Weights:
        return {**self.carrying, **self.stopping}


def stays_of(states: States, races: Sequence[Sequence[Transition]]) -> dict[int, EnabledState]:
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
        stays[i] = EnabledState(ageing[i][0], carrying, {j: rate for j, rate in rates.items() if j not in carrying})
    return stays


def _two_clocks(states: States, name: str, move: Move, i: int, racers: list[Transition]) -> ModelError:
    return ModelError(
        f"In state {states[i]!r}, {' and '.join(racer.declared for racer in racers)} run together and are not "
        f"exponential, while {name!r} carries on from {states[move[0]]!r} to {states[move[1]]!r}. The process would "
        "have to remember two ages. Make all but one exponential, or write their phases as states."
    )
