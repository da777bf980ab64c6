"""Where a path can go, and whether it can end, when clocks carry on from state to state. No kernel is needed.

The time left on each clock on entry into each state is enclosed in an interval, and the intervals are widened until
no transition leads outside them. A clock can fire only if its least time is within the greatest of every rival. The
intervals ignore how the clocks depend on each other, so a transition that is found possible may not be; one that is
found impossible is.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.declarations.declaration import Declaration
from smpsym.kernels.clock_graph import ClockGraph, ClockMove, Counts, has_age
from smpsym.kernels.regenerative.ages import may_never_ring
from smpsym.laws.law import Law

# A loop can lower a least time by tiny steps. After so many changes in one state its intervals are taken to begin
# at 0, which bounds the work and can only add transitions.
_MOST_WIDENINGS = 20

Span = tuple[float, float]


class MoveGraph(NamedTuple):
    """Nodes with their states' labels, their successors, and whether a stay there may never end."""

    labels: Sequence[Hashable]
    successors: Sequence[Sequence[int]]
    may_stay: Sequence[bool]


def move_graph(
    declaration: Declaration, graph: ClockGraph, start: Collection[int], stops: Collection[int]
) -> MoveGraph:
    """Return where the paths of a declaration that has clocks can go. The first nodes are those of its `graph`.

    A clock that never fires can keep a path circling among states that keep it. So each node with such clocks leads
    to a further one, in which they are known to be silent until a copy starts anew.
    """
    moves, is_defective = possible_moves(graph, start, stops, declaration.targets), cache(may_never_ring)
    nodes: list[tuple[int, frozenset[str]]] = [(k, frozenset()) for k in range(len(graph.nodes))]
    numbers, successors = {node: k for k, node in enumerate(nodes)}, []
    for k, silent in nodes:  # the list grows while it is read
        race, onward = graph.race(k), []
        for position, _, (j, kept) in moves.get(k, ()):
            if race[position].name not in silent:
                whole = silent and {name for name, count in kept if count == graph.copies(graph.nodes[j])[name]}
                onward.append((j, silent & whole))
        if onward:
            onward.append((k, silent | {c.name for c in race if c.name and has_age(c) and is_defective(c.law)}))
        for node in onward:
            if numbers.setdefault(node, len(nodes)) == len(nodes):
                nodes.append(node)
        successors.append([numbers[node] for node in onward])
    states = [graph.nodes[k].state for k, _ in nodes]
    may_stay = [i in stops or all(is_defective(clock.law) for clock in graph.races[i]) for i in states]
    return MoveGraph([graph.states[i] for i in states], successors, may_stay)


def possible_moves(
    graph: ClockGraph,
    start: Collection[int],
    stops: Collection[int],
    targets_of: Callable[[int], Iterable[int]] | None = None,
) -> dict[int, list[ClockMove]]:
    """Return the moves out of each node that a path can reach and whose state does not stop it.

    `targets_of` gives the states that a state can lead to, if that is known from elsewhere.
    """
    support = cache(_support)
    # A clock that can ring at any age has the same interval everywhere, so only the others are followed.
    followed = {
        clock.name: support(clock.law)
        for race in graph.races
        for clock in race
        if clock.name and has_age(clock) and support(clock.law) != (0, math.inf)
    }
    spans: dict[int, dict[str, Span]] = {}
    widenings, waiting = Counter[int](), dict[int, None]()

    def enter(j: int, kept: Counts, carried: dict[str, Span]) -> None:
        """Widen a node's intervals, each of which holds all the copies of one name."""
        if graph.nodes[j].state in stops:
            return
        new, old = {}, spans.get(j, {})
        for name, count in graph.copies(graph.nodes[j]).items() if followed else ():
            if name in followed:
                aged = dict(kept).get(name, 0)
                span = carried[name] if aged else followed[name]
                new[name] = _hull(span, followed[name] if aged < count else span, old.get(name, span))
        if new != spans.get(j):
            widenings[j] += 1
            if widenings[j] > _MOST_WIDENINGS:
                new = {name: (0, followed[name][1]) if span[0] < math.inf else span for name, span in new.items()}
            spans[j], waiting[j] = new, None

    for i in start:
        enter(i, (), {})
    moves: dict[int, list[ClockMove]] = {}
    while waiting:
        del waiting[k := next(iter(waiting))]
        (i, paused), own = graph.nodes[k], spans[k]
        running = [own.get(clock.name or "") or support(clock.law) for clock in graph.races[i]]
        longest, targets = min((high for _, high in running), default=math.inf), targets_of and set(targets_of(i))
        moves[k] = []
        for move in graph.moves[k]:
            shortest, (j, kept) = running[move.clock][0], move.arrival
            if shortest <= longest and shortest < math.inf and (targets is None or graph.nodes[j].state in targets):
                moves[k].append(move)
                carried = {
                    name: (low if low == math.inf else max(low - longest, 0), high - shortest)
                    for name, (low, high) in own.items()
                }
                enter(j, kept, carried | {name: own[name] for name, _ in paused if name in own})
    return moves


def _hull(*spans: Span) -> Span:
    return min(low for low, _ in spans), max(high for _, high in spans)


def _support(law: Law) -> Span:
    """Return times between which a law lies, as far as its formula shows."""
    if law._rate is not None:
        return (math.inf if law._rate == 0 else 0, math.inf)
    onsets = [*law._increment.masses, *(term.low for term in law._increment.parts)]
    ends = [term.high for term in law._survival.parts]
    return min(map(float_of, onsets), default=math.inf), max(map(float_of, ends), default=0)
