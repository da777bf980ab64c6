"""The states in which a clock carries on, and the moves that it outlives (enabling memory)."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from smpsym.errors import ModelError
from smpsym.kernels.states import States
from smpsym.kernels.transitions import Transition, rates_of

Weights = Mapping[int, sp.Expr]
Races = Sequence[Sequence[Transition]]


@dataclass(frozen=True)
class EnabledState:
    """A state under a clock: the rates of the moves that the clock outlives, and of those that stop it."""

    clock: Transition
    carrying: Weights
    stopping: Weights

    def stopped(self, targets: Collection[int]) -> EnabledState:
        """Return the state in which a move into one of the targets stops the clock too."""
        carrying = {j: rate for j, rate in self.carrying.items() if j not in targets}
        return EnabledState(self.clock, carrying, {j: rate for j, rate in self.rates.items() if j not in carrying})

    @cached_property
    def loss(self) -> sp.Expr:
        """The rate at which the clock is stopped."""
        return sp.Add(*self.stopping.values())

    @property
    def rates(self) -> Weights:
        """The rates of all exponential moves."""
        return {**self.carrying, **self.stopping}


def _moves(races: Races) -> Iterator[tuple[int, int, frozenset[str]]]:
    """Yield each move (i, j) from a state with a named clock, and the names of those that keep their ages across it.

    An exponential clock has no age to keep.
    """
    names = [frozenset(clock.name for clock in _ageing(race) if clock.name) for race in races]
    for i in (i for i in range(len(races)) if names[i]):
        for clock in (clock for clock in races[i] if clock.law._rate != 0):
            for j in clock.branches:
                yield i, j, (names[i] & names[j]) - {clock.name}


def second_age(states: States, races: Races) -> ModelError | None:
    """Return the error for a clock that carries on beside another that is not exponential, if there is one."""
    for i, j, carried in _moves(races):
        for k in (i, j) if carried else ():
            if len(ageing := _ageing(races[k])) > 1:
                return ModelError(
                    f"In state {states[k]!r}, {' and '.join(clock.declared for clock in ageing)} run together and are "
                    f"not exponential, while {min(carried)!r} carries on from {states[i]!r} to {states[j]!r}. The "
                    "process has to remember two ages, so it has no kernel. Make all but one exponential, write "
                    "their phases as states, or estimate the measure with smpsym.simulate."
                )
    return None


def enabled_states(races: Races) -> dict[int, EnabledState]:
    """Return the states that a clock carries on from or into, given that none of them has a `second_age`."""
    shared = {k for i, j, carried in _moves(races) if carried for k in (i, j)}
    clocks = {i: _ageing(races[i])[0] for i in sorted(shared)}
    enabled = {}
    for i, clock in clocks.items():
        rates = rates_of(other for other in races[i] if other is not clock)
        carrying = {j: rate for j, rate in rates.items() if j in clocks and clocks[j].name == clock.name}
        enabled[i] = EnabledState(clock, carrying, {j: rate for j, rate in rates.items() if j not in carrying})
    return enabled


def _ageing(race: Sequence[Transition]) -> list[Transition]:
    return [clock for clock in race if clock.law._rate is None]
