"""The states through which a process passes while a clock is paused, as a model of their own."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

from smpsym.errors import ModelError, listing
from smpsym.kernels.clock_graph import Arrival, ClockGraph
from smpsym.kernels.regenerative.ages import Ages, may_never_ring
from smpsym.kernels.regenerative.phases import Phases
from smpsym.kernels.states import States
from smpsym.kernels.transitions import Transition
from smpsym.laws.competing_risks import ties_among
from smpsym.numerics.graphs import closure


class Place(NamedTuple):
    """A state, and whether the clock is still `kept` on entry to it, and still `paused`."""

    state: int
    kept: bool
    paused: bool


class Excursions:
    """What follows the pausing of a clock at some nodes. Making it raises the reason if that depends on other ages.

    The states of its `graph` are `places`. Those in which the clock runs again, or is lost, have no way out.
    """

    def __init__(self, phases: Phases, name: str, entries: Collection[int]) -> None:
        self._phases, self._name, whole = phases, name, phases.graph
        nodes = {whole.nodes[node].state: node for node in sorted(closure(entries, self._onward), reverse=True)}
        self.numbers = {Place(state, True, True): k for k, state in enumerate(sorted(nodes))}
        races = [list(self._race(nodes[state])) for state in sorted(nodes)]
        self.places = list(self.numbers)
        labels = [phases.states[place.state] if place.paused else _Exit(k) for k, place in enumerate(self.places)]
        self.graph = ClockGraph(States(labels), [*races, *[()] * (len(labels) - len(races))])
        self._require_an_end(races)

    def _place(self, arrival: Arrival) -> Place:
        state, paused = self._phases.graph.nodes[arrival.node]
        is_kept = self._name in dict(self._phases.kept(arrival))
        return Place(state, is_kept, is_kept and self._name in dict(paused))

    def _onward(self, node: int) -> Iterator[int]:
        phases = self._phases
        for _, _, arrival in phases.graph.moves[node]:
            if (place := self._place(arrival)).paused:
                yield arrival.node
            elif others := [name for name, _ in phases.kept(arrival) if name != self._name]:
                raise ModelError(
                    f"The clock {self._name!r} is paused in state {phases.states[phases.graph.nodes[node].state]!r}, "
                    f"and {others[0]!r} outlives that pause on the way to {phases.states[place.state]!r}. The process "
                    "has to remember two ages, so it has no kernel."
                )

    def _race(self, node: int) -> Iterator[Transition]:
        graph = self._phases.graph
        for position, clock in enumerate(graph.race(node)):
            places = [self._place(move.arrival) for move in graph.moves[node] if move.clock == position]
            if places:
                numbers = (self.numbers.setdefault(place, len(self.numbers)) for place in places)
                yield clock.leading_to(each._replace(target=j) for each, j in zip(clock.outcomes, numbers, strict=True))

    def _require_an_end(self, races: list[list[Transition]]) -> None:
        ages, inside = Ages(self.graph), range(len(races))
        targets = [ages.targets(i) for i in inside]
        ending = closure(range(len(races), len(self.places)), lambda j: (i for i in inside if j in targets[i]))
        lasting = [i for i in inside if i not in ending or all(may_never_ring(clock.law) for clock in races[i])]
        if lasting:
            states = listing(self.graph.states[i] for i in lasting)
            raise ModelError(
                f"The clock {self._name!r} may stay paused for ever in {states}, and the model has no kernel for that. "
                "Restart the clock on a branch to states that are never left."
            )
        for i in (i for i in inside if any(ties_among([clock.pooled().law for clock in races[i]]))):
            raise ModelError(
                f"In state {self.graph.states[i]!r}, where {self._name!r} is paused, two clocks may ring at the same "
                "instant, and the model has no kernel for that. Declare the joint event as one clock."
            )


class _Exit:
    """The label of a place that is no state of an excursion. It equals no label of the user's."""

    def __init__(self, number: int) -> None:
        self._number = number

    def __repr__(self) -> str:
        return f"<exit {self._number}>"
