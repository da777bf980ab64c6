"""Which clocks keep their ages across each move of a model, as in a generalised semi-Markov process.

A state lists the clocks that run in it, but which are paused there depends on the path. So the graph's nodes are
states with their paused clocks. An exponential clock has no age, and is never counted among those kept or paused.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.kernels.states import MAX_STATES, States
from smpsym.kernels.transitions import Races, Transition

# The orders in which different clocks may ring are compared by their subsets, of which this many have 4,096. Copies
# are taken one after another, each a level of recursion.
_MAX_TIED_CLOCKS = 12
_MAX_TIED_COPIES = 200

# Names in alphabetical order, each with a number of copies.
Counts = tuple[tuple[str, int], ...]


class Node(NamedTuple):
    """A state, and the clocks that are paused in it."""

    state: int
    paused: Counts = ()


class Arrival(NamedTuple):
    """A node by its number, and the copies that have an age on entry, running or paused. All others start new."""

    node: int
    kept: Counts


class ClockMove(NamedTuple):
    """One outcome of the ringing of a clock, which is known by its position in the state's race."""

    clock: int
    weight: sp.Expr
    arrival: Arrival


Arrivals = Mapping[Arrival, sp.Expr]


class ClockGraph:
    """The nodes and their moves. The first nodes are the states, by their numbers, with no clock paused."""

    def __init__(self, states: States, races: Races) -> None:
        self.states, self.races = states, races
        self.nodes = [Node(i) for i in range(len(races))]
        self._numbers: dict[Node, int] = {}
        self._running = [
            {clock.name: clock.copies for clock in race if has_age(clock) and clock.name} for race in races
        ]
        self._resuming = {clock.name for race in races for clock in race if clock.resume}
        self._ties: dict[tuple[int, tuple[int, ...], Counts], Arrivals | None] = {}
        # The list of nodes grows while it is read.
        self.moves = [list(self._moves_from(node)) for node in self.nodes]

    def race(self, node: int) -> tuple[Transition, ...]:
        """Return the clocks that run in a node."""
        return tuple(self.races[self.nodes[node].state])

    def copies(self, node: Node) -> dict[str, int]:
        """Return the number of copies of each named clock that has an age in a node, running or paused."""
        return self._running[node.state] | dict(node.paused)

    @cached_property
    def carried(self) -> list[dict[Counts, None]]:
        """For each state, the different sets of ages with which a move may enter it."""
        found: list[dict[Counts, None]] = [{} for _ in self.races]
        for moves in self.moves:
            for node, kept in (move.arrival for move in moves):
                found[self.nodes[node].state][kept] = None
        return found

    def carrying_moves(self) -> Iterator[tuple[int, ClockMove]]:
        """Yield each node with each of its moves across which some clock keeps its age."""
        return ((node, move) for node, moves in enumerate(self.moves) for move in moves if move.arrival.kept)

    def _moves_from(self, node: Node) -> Iterator[ClockMove]:
        copies = sorted(self.copies(node).items())
        for position, clock in enumerate(self.races[node.state]):
            left = [(name, count - (name == clock.name)) for name, count in copies]
            for j, weight, restarted in clock.outcomes if clock.law._rate != 0 else ():
                going_on = [(name, count) for name, count in left if count and name not in restarted]
                yield ClockMove(position, weight, self._arrival(node.state, j, going_on))

    def _arrival(self, source: int, target: int, going_on: list[tuple[str, int]]) -> Arrival:
        listed = self._running[target]
        kept = tuple((name, count) for name, count in going_on if name in listed or name in self._resuming)
        for name, count in kept:
            if count > listed.get(name, count):
                raise ModelError(
                    f"On the jump from {self.states[source]!r} to {self.states[target]!r}, {count} copies of the clock "
                    f"{name!r} have not rung, but that state lists {listed[name]}. Nothing says which of them go. Give "
                    f"the copies names of their own, or start them all anew with Restart({self.states[target]!r}, "
                    f"{name!r})."
                )
        paused = tuple((name, count) for name, count in kept if name not in listed)
        return Arrival(self._number(Node(target, paused)) if paused else target, kept)

    def _number(self, node: Node) -> int:
        if node not in self._numbers:
            if len(self.nodes) >= len(self.races) + MAX_STATES:
                raise TooLargeError(
                    f"The states have over {MAX_STATES:,} combinations with paused clocks, such as "
                    f"{listing(name for name, _ in node.paused)} in {self.states[node.state]!r}. Restart the clocks "
                    "whose ages cannot matter any more."
                )
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]

    def together(self, node: int, due: Iterable[int]) -> Arrivals | None:
        """Return the one jump that clocks make which ring at the same instant; None if it depends on their order.

        `due` has their positions in the race, once for each copy. The states between are not entered.
        """
        positions, race = tuple(sorted(due)), self.race(node)
        if len(set(positions)) > _MAX_TIED_CLOCKS or len(positions) > _MAX_TIED_COPIES:
            raise TooLargeError(
                f"In state {self.states[self.nodes[node].state]!r}, {len(positions)} clocks ring at the same instant, "
                f"and the limit is {_MAX_TIED_CLOCKS} different ones or {_MAX_TIED_COPIES} copies. Declare the joint "
                "event as one clock."
            )
        others = Counter(self.copies(self.nodes[node])) - Counter(race[k].name or "" for k in positions)
        return self._in_any_order(node, positions, tuple(sorted(others.items())))

    def _in_any_order(self, node: int, due: tuple[int, ...], others: Counts) -> Arrivals | None:
        if not due:
            return {Arrival(node, others): sp.S.One}
        if (key := (node, due, others)) not in self._ties:
            first, *rest = (self._beginning_with(k, node, due, others) for k in dict.fromkeys(due))
            self._ties[key] = first if all(_are_equal(first, other) for other in rest) else None
        return self._ties[key]

    def _beginning_with(self, first: int, node: int, due: tuple[int, ...], others: Counts) -> Arrivals | None:
        race, waiting = self.race(node), list(due)
        waiting.remove(first)
        found: dict[Arrival, sp.Expr] = {}
        for _, weight, (target, kept) in (move for move in self.moves[node] if move.clock == first):
            names, places = dict(kept), {clock.name: k for k, clock in enumerate(self.race(target))}
            still_due = [race[k].name for k in waiting if race[k].name in names]
            # A clock that is paused as it is about to ring, or a new one that rings at once, makes the order matter.
            if still_due and (not places.keys() >= set(still_due) or any(map(rings_at_once, self.race(target)))):
                return None
            onward = tuple(sorted(places[name] for name in still_due))
            after = self._in_any_order(target, onward, tuple(pair for pair in others if pair[0] in names))
            if after is None:
                return None
            for arrival, chance in after.items():
                found[arrival] = found.get(arrival, sp.S.Zero) + weight * chance
        return found


def has_age(clock: Transition) -> bool:
    """Say whether it matters how long a clock has run."""
    return clock.law._rate is None and not rings_at_once(clock)


def rings_at_once(clock: Transition) -> bool:
    """Say whether a clock's time is 0 for sure."""
    return clock.law._rate is None and not clock.law._survival


def _are_equal(one: Arrivals | None, other: Arrivals | None) -> bool:
    if one is None or other is None or one.keys() != other.keys():
        return False
    return all(one[arrival] == other[arrival] or sp.expand(one[arrival] - other[arrival]) == 0 for arrival in one)
