"""The states in which a clock carries on, and the moves that it outlives (enabling memory)."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from smpsym.errors import ModelError
from smpsym.kernels.clock_graph import ClockGraph
from smpsym.kernels.transitions import Transition

Weights = Mapping[int, sp.Expr]


@dataclass(frozen=True)
class EnabledState:
    """A state under a clock: the rates of the moves that the clock outlives, and of those that stop it."""

    clock: Transition
    carrying: Weights
    stopping: Weights

    def stopped(self, targets: Collection[int]) -> EnabledState:
        """Return the state in which a move into one of the targets stops the clock too."""
        carrying = {j: rate for j, rate in self.carrying.items() if j not in targets}
        stopping = {j: self.rates[j] if j in targets else self.stopping.get(j) for j in self.rates}
        return EnabledState(self.clock, carrying, {j: rate for j, rate in stopping.items() if rate is not None})

    @cached_property
    def loss(self) -> sp.Expr:
        """The rate at which the clock is stopped."""
        return sp.Add(*self.stopping.values())

    @cached_property
    def rates(self) -> Weights:
        """The rates of all exponential moves."""
        both = {j: rate + self.stopping[j] for j, rate in self.carrying.items() if j in self.stopping}
        return {**self.carrying, **self.stopping, **both}


def second_age(graph: ClockGraph) -> ModelError | None:
    """Return the error for a clock that is paused, or carries on beside another age, if there is one."""
    states = graph.states
    for source, move in graph.carrying_moves():
        (i, _), (j, paused) = graph.nodes[source], graph.nodes[move.arrival.node]
        if paused:
            return ModelError(
                f"The clock {paused[0][0]!r} is paused in state {states[j]!r}. The process has to remember its age, so "
                "it has no kernel. Estimate the measure with smpsym.simulate."
            )
        for k in (i, j):
            if sum(clock.copies for clock in _ageing(graph.races[k])) > 1:
                return ModelError(
                    f"In state {states[k]!r}, {' and '.join(clock.declared for clock in _ageing(graph.races[k]))} run "
                    f"together and are not exponential, while {move.arrival.kept[0][0]!r} carries on from "
                    f"{states[i]!r} to {states[j]!r}. The process has to remember two ages, so it has no kernel. Make "
                    "all but one exponential, write their phases as states, or estimate the measure with "
                    "smpsym.simulate."
                )
    return None


def enabled_states(graph: ClockGraph) -> dict[int, EnabledState]:
    """Return the states that a clock carries on from or into, given that the graph has no `second_age`."""
    enabled = {}
    for i in sorted({k for source, move in graph.carrying_moves() for k in (source, move.arrival.node)}):
        race = graph.races[i]
        carrying: dict[int, sp.Expr] = {}
        stopping: dict[int, sp.Expr] = {}
        for position, weight, (j, kept) in graph.moves[i]:
            if (rate := race[position].law._rate) is not None:
                rates = carrying if kept else stopping
                rates[j] = rates.get(j, sp.S.Zero) + weight * rate
        enabled[i] = EnabledState(_ageing(race)[0], carrying, stopping)
    return enabled


def _ageing(race: Sequence[Transition]) -> list[Transition]:
    return [clock for clock in race if clock.law._rate is None]
