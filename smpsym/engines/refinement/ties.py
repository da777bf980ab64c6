"""Where a move may go on to at the same instant, because another clock rings with it.

Clocks that ring together make one jump, and the states between are not entered. So a move into a state does not always
mean that the state is reached. These answers may include ties that the clocks' times never bring about.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from smpsym.declarations.declaration import Declaration
from smpsym.kernels.clock_graph import ClockGraph, ClockMove, Counts, has_age
from smpsym.kernels.transitions import Transition
from smpsym.laws.competing_risks import ties_among
from smpsym.numerics.graphs import closure


def due_with(graph: ClockGraph, node: int, move: ClockMove, after_subs: bool = False) -> Counts:
    """Return the copies that outlive a move and may be due at its instant, or `after_subs` may come to be."""

    def has_point_masses(clock: Transition) -> bool:
        return has_age(clock) and (clock.law._increment.may_jump or (after_subs and bool(clock.law._generals)))

    race = graph.race(node)
    ringing, kept = race[move.clock], dict(move.arrival.kept)
    if not kept or not has_point_masses(ringing):
        return ()
    aged = {name for entry in graph.carried[graph.nodes[node].state] for name, _ in entry}

    def may_tie(other: Transition) -> bool:
        laws = [ringing.law, other.law]
        is_open = after_subs and any(law._symbols or law._generals for law in laws)
        return is_open or bool(aged & {ringing.name, other.name}) or any(ties_among(laws))

    rivals = (other for other in race if other.name in kept and has_point_masses(other) and may_tie(other))
    return tuple(sorted((other.name, kept[other.name]) for other in rivals if other.name))


def states_after_ties(graph: ClockGraph, node: int, move: ClockMove, after_subs: bool = False) -> set[int]:
    """Return a move's target, and the states in which its jump may end if other clocks ring with it."""

    def onward(point: tuple[int, Counts]) -> list[tuple[int, Counts]]:
        race, due = graph.race(point[0]), Counter(dict(point[1]))
        moves = ((race[clock].name, arrival) for clock, _, arrival in graph.moves[point[0]])
        return [
            (target, tuple(sorted(((due - Counter({name: 1})) & Counter(dict(kept))).items())))
            for name, (target, kept) in moves
            if name and name in due
        ]

    points = closure([(move.arrival.node, due_with(graph, node, move, after_subs))], onward)
    return {graph.nodes[reached].state for reached, _ in points}


def jump_targets(declaration: Declaration, source: int) -> Collection[int]:
    """Return the states in which a jump may end. Clocks that ring together make one jump, past the states between."""
    if declaration.obstacle is None and not declaration.kernel.carried:
        return list(declaration.kernel.successors(source))
    graph = declaration.graph
    return set[int]().union(*(states_after_ties(graph, source, move, after_subs=True) for move in graph.moves[source]))
