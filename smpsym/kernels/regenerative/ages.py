"""What can be said about the races of a model without a kernel, from which clocks may be running on entry."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from smpsym.algebra.expressions.ordering import at_most
from smpsym.kernels.clock_graph import ClockGraph, rings_at_once
from smpsym.kernels.transitions import Transition
from smpsym.laws.competing_risks import leads, ties_among
from smpsym.laws.law import Law


class Ages:
    """For each state, the sets of clocks that the moves into it may find running. Their ages are not followed."""

    def __init__(self, graph: ClockGraph) -> None:
        self._graph, self._races = graph, graph.races
        self._carried = [[dict(kept) for kept in entries] for entries in graph.carried]

    def ties(self, state: int) -> Iterator[tuple[Transition, Transition, sp.Expr]]:
        """Yield two clocks that start together in a state and whose order matters, and when both may ring."""
        race = self._races[state]
        for carried in self._carried[state] or [{}]:
            new = [clock.copies - carried.get(clock.name or "", 0) for clock in race]
            fresh = [k for k, count in enumerate(new) for _ in range(min(count, 2))]
            aged = [clock.law for clock in race if clock.name in carried]
            for a, b, time in ties_among([race[k].law for k in fresh]):
                is_reached = time == 0 or all(law._survival.at(time, before=True) != 0 for law in aged)
                due = [k for k in {fresh[a], fresh[b]} for _ in range(new[k])]
                if is_reached and self._graph.together(state, due) is None:
                    yield race[fresh[a]], race[fresh[b]], time

    def is_instant(self, state: int) -> bool:
        """Say whether some clock of a state always rings at once."""
        return any(map(rings_at_once, self._races[state]))

    def targets(self, state: int) -> list[int]:
        """Return the targets of the clocks that can win. One that may have an age is assumed able to ring at once."""
        race, is_instant = self._races[state], self.is_instant(state)
        aged = frozenset[str]().union(*self._carried[state])

        def can_win(position: int) -> bool:
            law, name = race[position].law, race[position].name
            if law._rate is not None:
                return law._rate != 0 and not is_instant
            if name in aged:
                return bool(law._increment) and not is_instant
            # An age only brings a clock's last possible time nearer, so a loser to fresh rivals loses to aged ones.
            orders = leads([clock.law for clock in race], position)
            return bool(law._increment) and not any(at_most(last, first) for first, last in orders)

        return list(dict.fromkeys(j for k, clock in enumerate(race) if can_win(k) for j in clock.branches))

    def carries_a_silent_clock(self) -> bool:
        """Say whether a clock that may never ring keeps its age across some move."""
        return any(
            may_never_ring(clock.law) and any(clock.name in carried for carried in entries)
            for race, entries in zip(self._races, self._carried, strict=True)
            for clock in race
        )


def may_never_ring(law: Law) -> bool:
    """Say whether a law is infinite with some probability."""
    return bool(law._survival.final_value != 0 if law._rate is None else law._rate == 0)
