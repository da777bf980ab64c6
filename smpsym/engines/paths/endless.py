"""Where a path can go, and whether it can end, when clocks carry on from state to state. No kernel is needed.

The time left on each clock on entry into each state is enclosed in an interval, and the intervals are widened until
no transition leads outside them. A clock can fire only if its least time is within the greatest of every rival. The
intervals ignore how the clocks depend on each other, so a transition that is found possible may not be; one that is
found impossible is.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from functools import cache
from typing import NamedTuple

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.declarations.declaration import Declaration
from smpsym.engines.paths.declared import named_clocks
from smpsym.kernels.regenerative.ages import may_never_ring
from smpsym.kernels.transitions import Transition
from smpsym.laws.law import Law

# A loop can lower a least time by tiny steps. After so many changes in one state its intervals are taken to begin
# at 0, which bounds the work and can only add transitions.
_MOST_WIDENINGS = 20

Span = tuple[float, float]
# The name of the clock that fires, if it has one, and the target.
Move = tuple[str | None, int]


class MoveGraph(NamedTuple):
    """Nodes with their states' labels, their successors, and whether a stay there may never end."""

    labels: Sequence[Hashable]
    successors: Sequence[Sequence[int]]
    may_stay: Sequence[bool]


def ages_limit_moves(race: Sequence[Transition]) -> bool:
    """Say whether the age of a clock may rule out a move of its state: not if it will fire and has no ageing rival."""
    ageing = [clock.law for clock in race if clock.law._rate is None]
    return len(ageing) > 1 or any(map(may_never_ring, ageing))


def move_graph(declaration: Declaration, start: Collection[int], stops: Collection[int]) -> MoveGraph:
    """Return the graph of a declaration that has clocks. The first nodes are the states.

    A clock that never fires can keep a path circling among states that list it. So each state with such clocks leads
    to a further node, in which they are known to be silent for as long as they are listed.
    """
    moves = _possible_moves(declaration, start, stops)
    races = [declaration.transitions(i) or () for i in range(len(declaration.states))]
    is_defective = cache(may_never_ring)
    nodes: list[tuple[int, frozenset[str]]] = [(i, frozenset()) for i in range(len(races))]
    numbers, successors = {node: k for k, node in enumerate(nodes)}, []
    for i, silent in nodes:  # the list grows while it is read
        onward = [(j, silent & named_clocks(races[j])) for name, j in moves.get(i, ()) if name not in silent]
        if onward and not silent:
            onward.append((i, frozenset(named_clocks([clock for clock in races[i] if is_defective(clock.law)]))))
        for node in onward:
            if numbers.setdefault(node, len(nodes)) == len(nodes):
                nodes.append(node)
        successors.append([numbers[node] for node in onward])
    may_stay = [i in stops or all(is_defective(clock.law) for clock in races[i]) for i, _ in nodes]
    return MoveGraph([declaration.states[i] for i, _ in nodes], successors, may_stay)


def _possible_moves(declaration: Declaration, start: Collection[int], stops: Collection[int]) -> dict[int, list[Move]]:
    """Return the moves out of each state that a path can reach and that does not stop it."""
    support = cache(_support)
    spans: dict[int, list[Span]] = {}
    widenings, waiting = Counter[int](), dict[int, None]()

    def enter(j: int, carried: dict[str, Span]) -> None:
        race = declaration.transitions(j) or ()
        new = [carried[name] if name in carried else support(law) for law, _, name, *_ in race]
        new = [(min(a, c), max(b, d)) for (a, b), (c, d) in zip(new, spans.get(j, new), strict=True)]
        if j not in stops and new != spans.get(j):
            widenings[j] += 1
            if widenings[j] > _MOST_WIDENINGS:
                new = [
                    (0, support(law)[1]) if name and support(law)[0] < math.inf else span
                    for (law, _, name, *_), span in zip(race, new, strict=True)
                ]
            spans[j], waiting[j] = new, None

    for i in start:
        enter(i, {})
    moves: dict[int, list[Move]] = {}
    while waiting:
        del waiting[i := next(iter(waiting))]
        race, targets = declaration.transitions(i) or (), set(declaration.targets(i))
        names, clocks = named_clocks(race), list(zip(race, spans[i], strict=True))
        longest, moves[i] = min((high for _, (_, high) in clocks), default=math.inf), []
        for winner, (shortest, _) in clocks:
            if shortest > longest or shortest == math.inf:
                continue
            carried = {
                name: (low if low == math.inf else max(low - longest, 0), high - shortest)
                for (_, _, name, *_), (low, high) in clocks
                if name in names and name != winner.name
            }
            for j in targets.intersection(winner.branches):
                moves[i].append((winner.name, j))
                enter(j, carried)
    return moves


def _support(law: Law) -> Span:
    """Return times between which a law lies, as far as its formula shows."""
    if law._rate is not None:
        return (math.inf if law._rate == 0 else 0, math.inf)
    onsets = [*law._increment.masses, *(term.low for term in law._increment.parts)]
    ends = [term.high for term in law._survival.parts]
    return min(map(float_of, onsets), default=math.inf), max(map(float_of, ends), default=0)
