"""What can be said about the races of a model without a kernel, from which clocks may be running on entry."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from smpsym.kernels.regenerative.enabling import Races
from smpsym.kernels.transitions import Transition
from smpsym.laws.competing_risks import first_tie
from smpsym.laws.law import Law


class Ages:
    """For each state, the sets of clocks that the moves into it may find running. Their ages are not followed."""

    def __init__(self, races: Races) -> None:
        self._races = races
        names = [
            frozenset(name for law, _, name in race if name and law._rate is None and law._survival) for race in races
        ]
        self._carried: list[dict[frozenset[str], None]] = [{} for _ in races]
        for i, race in enumerate(races):
            for clock in (clock for clock in race if clock.law._rate != 0):
                for j in clock.branches:
                    self._carried[j][(names[i] & names[j]) - {clock.name}] = None

    def ties(self, state: int) -> Iterator[tuple[Transition, Transition, sp.Expr]]:
        """Yield two clocks that start together on some way into a state, and a time at which both may ring first."""
        for carried in self._carried[state] or [frozenset()]:
            fresh = [clock for clock in self._races[state] if clock.name not in carried]
            if (tie := first_tie([clock.law for clock in fresh])) is not None:
                a, b, time = tie
                aged = (clock.law for clock in self._races[state] if clock.name in carried)
                if time == 0 or all(law._survival.at(time, before=True) != 0 for law in aged):
                    yield fresh[a], fresh[b], time

    def is_instant(self, state: int) -> bool:
        """Say whether some clock of a state always rings at once."""
        return any(law._rate is None and not law._survival for law, _, _ in self._races[state])

    def targets(self, state: int) -> list[int]:
        """Return the targets of the clocks that can win. One that may have an age is assumed able to ring at once."""
        race, is_instant = self._races[state], self.is_instant(state)
        aged = frozenset().union(*self._carried[state])

        def can_win(position: int) -> bool:
            law, _, name = race[position]
            if law._rate is not None:
                return law._rate != 0 and not is_instant
            if name in aged:
                return bool(law._increment) and not is_instant
            # An age only brings a clock's last possible time nearer, so a loser to fresh rivals loses to aged ones.
            rivals = (other.law for k, other in enumerate(race) if k != position and _is_bounded(other.law))
            return bool(law._increment) and all(law._increment * rival._survival for rival in rivals)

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


def _is_bounded(law: Law) -> bool:
    """Say whether a law's survival function is seen to be zero from some time on."""
    return law._rate is None and all(term.high is not sp.oo for term in law._survival.parts)
