"""The part of a model that a question needs."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from smpsym.engines.refinement.ties import due_with, states_after_ties
from smpsym.kernels.clock_graph import ClockGraph, ClockMove, rings_at_once
from smpsym.kernels.kernel import Move
from smpsym.kernels.regenerative.ages import may_never_ring
from smpsym.laws.competing_risks import support
from smpsym.numerics.graphs import closure, strong_components


class Scope(NamedTuple):
    """What a question needs of a model.

    Once the process is in one of the `ends`, nothing that follows changes the answer. Each comes with what it means
    for the answer, and those that mean the same are interchangeable. A question about the `long_run` does not mind
    what happens for a finite time. The `marked` jumps must lead to states that no other move enters.
    """

    ends: frozenset[tuple[int, Hashable]] = frozenset()
    long_run: bool = False
    marked: frozenset[Move] = frozenset()


class Cut(NamedTuple):
    """The states that are kept, of which the `ends` lose their clocks.

    If the way into the only closed class is left out, `entry` is the state of that class that replaces the start.
    """

    states: frozenset[int]
    ends: frozenset[int]
    entry: int | None = None


def successors(graph: ClockGraph, state: int) -> list[int]:
    """Return the targets of a state's clocks, whether or not those can be the first to ring."""
    return [graph.nodes[move.arrival.node].state for move in graph.moves[state]]


def leading_to(graph: ClockGraph, goals: Iterable[int], avoiding: Collection[int] = ()) -> set[int]:
    """Return the goals, and the states with a path to one."""
    sources: dict[int, list[int]] = {}
    for i in (i for i in range(len(graph.races)) if i not in avoiding):
        for j in successors(graph, i):
            sources.setdefault(j, []).append(i)
    return closure(goals, lambda j: sources.get(j, ()))


def until(graph: ClockGraph, targets: Collection[int]) -> Scope:
    """Return the scope of a question about the first time in one of the targets."""
    hopeless = set(range(len(graph.races))) - leading_to(graph, targets)
    return Scope(frozenset((i, i in targets) for i in (*targets, *hopeless)))


def presence_in(graph: ClockGraph, states: Collection[int], long_run: bool = False) -> Scope:
    """Return the scope of a question about when the process is in some states, and when it is not."""
    everything = set(range(len(graph.races)))
    changing = leading_to(graph, states) & leading_to(graph, everything.difference(states))
    return Scope(frozenset((i, i in states) for i in everything - changing), long_run)


def cuts(graph: ClockGraph, start: Collection[int], scope: Scope) -> Iterator[Cut]:
    """Yield the parts of a model that answer a question, the smallest first."""
    ends = dict(scope.ends)
    reached = _reached(graph, start, ends)
    if _skips_an_end(graph, reached, ends):
        ends, reached = {}, _reached(graph, start, ())
    whole = Cut(reached, reached.intersection(ends))
    if scope.long_run and (members := _only_closed_class(graph, whole)) and members != reached:
        yield Cut(members, members & whole.ends, min(members))
    yield whole


def _reached(graph: ClockGraph, start: Collection[int], ends: Collection[int]) -> frozenset[int]:
    return frozenset(closure(start, lambda i: () if i in ends else successors(graph, i)))


def _moves_from(graph: ClockGraph, states: Collection[int]) -> Iterator[tuple[int, ClockMove]]:
    return ((k, move) for k, node in enumerate(graph.nodes) if node.state in states for move in graph.moves[k])


def _skips_an_end(graph: ClockGraph, reached: frozenset[int], ends: Mapping[int, Hashable]) -> bool:
    """Say whether clocks that ring together may lead through an end, to a state that means something else."""
    for node, move in _moves_from(graph, reached.difference(ends)):
        end = graph.nodes[move.arrival.node].state
        if end in ends and any(j not in ends or ends[j] != ends[end] for j in states_after_ties(graph, node, move)):
            return True
    return False


def _only_closed_class(graph: ClockGraph, cut: Cut) -> frozenset[int] | None:
    """Return the one class that is never left, if the process is sure to get there."""

    def onward(i: int) -> list[int]:
        return [] if i in cut.ends else successors(graph, i)

    # A component comes after all that it leads to, so the first is closed.
    members = frozenset(strong_components(sorted(cut.states), onward)[0])
    ageing = (clock.law for i in cut.states - cut.ends for clock in graph.races[i] if clock.law._rate is None)
    if members == cut.states or any(map(may_never_ring, ageing)):
        return None
    passing = cut.states - members
    choices = {i: [] if i in cut.ends else _choices(graph, i) for i in passing}
    sources: dict[int, set[int]] = {}
    for i in passing:
        for j in onward(i):
            sources.setdefault(j, set()).add(i)
    sure, waiting = set(members), list(members)
    while waiting:
        for i in sources.get(waiting.pop(), set()) - sure:
            if any(all(targets & sure for targets in rivals) for rivals in choices[i]):
                sure.add(i)
                waiting.append(i)
    return members if sure == cut.states else None


def _choices(graph: ClockGraph, state: int) -> list[list[set[int]]]:
    """Return groups of clocks of which one may be the first to ring whatever the ages, each clock by its targets.

    A clock that may ring together with another has no targets here, since the jump may end elsewhere.
    """
    race = graph.races[state]
    targets: dict[int, set[int]] = {}
    for move in graph.moves[state]:
        reached = () if due_with(graph, state, move) else [graph.nodes[move.arrival.node].state]
        targets.setdefault(move.clock, set()).update(reached)
    if instant := [k for k in targets if rings_at_once(race[k])]:
        return [[targets[k] for k in instant]]
    bounded = [k for k in targets if support(race[k].law).last is not sp.oo]
    return [
        [targets[j] for j in ([k] if race[k].law._rate is not None else dict.fromkeys([k, *bounded]))] for k in targets
    ]
