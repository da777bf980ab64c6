"""The phases of a regeneration cycle: a state, with the outer clocks that still run in it.

A cycle's outer clocks are those that start with it and may outlive its first move. All other clocks are inner ones.
Each of those must start and end within one stay, so that given the outer clocks the process is semi-Markov.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.piecewise.terms import Terms
from smpsym.kernels.clock_graph import Arrival, ClockGraph, Counts, has_age
from smpsym.kernels.ergodic import summed
from smpsym.kernels.transitions import Transition
from smpsym.laws.competing_risks import all_running, winning
from smpsym.laws.law import Law
from smpsym.numerics.graphs import closure

Weights = Mapping[int, sp.Expr]
# What rings: an outer clock by its name, or an inner one by its position in the race. None stands for time spent in the
# phase, to which the moves of exponential clocks are proportional.
Cause = str | int | None


class Phase(NamedTuple):
    state: int
    outer: Counts


class Step(NamedTuple):
    """A way out of a stay. Its `weight` is a probability, or a rate if it has no cause.

    `kept` are the outer clocks that outlive it, and with none the cycle ends. `late` names inner clocks that outlive
    it too, and `paused` those of either kind that do not run in the target. `node` is the target in the clock graph.
    """

    cause: Cause
    weight: sp.Expr
    target: int
    node: int
    kept: Counts
    late: tuple[str, ...]
    paused: tuple[str, ...]

    @property
    def phase(self) -> Phase:
        return Phase(self.target, self.kept)


@dataclass(frozen=True, eq=False)
class PhaseStay:
    """A stay in a phase. `inner` has the inner clocks by their positions, each with its copies pooled."""

    phase: Phase
    inner: Mapping[int, Transition]
    steps: Sequence[Step]

    @cached_property
    def is_markov(self) -> bool:
        return all(clock.law._rate is not None for clock in self.inner.values())

    @property
    def laws(self) -> list[Law]:
        return [clock.law for clock in self.inner.values()]

    @cached_property
    def carrying(self) -> Weights:
        """The rates of the exponential moves that all the outer clocks outlive."""
        return summed((step.target, step.weight) for step in self.steps if step.cause is None and self.keeps_all(step))

    @cached_property
    def stopping(self) -> Weights:
        """The rates of the other exponential moves."""
        return summed(
            (step.target, step.weight) for step in self.steps if step.cause is None and not self.keeps_all(step)
        )

    @cached_property
    def rates(self) -> Weights:
        """The rates of all exponential moves."""
        return summed([*self.carrying.items(), *self.stopping.items()])

    @cached_property
    def branches(self) -> Weights:
        """Where the ringing of the outer clocks leads."""
        return summed((step.target, step.weight) for step in self.steps if isinstance(step.cause, str))

    @cached_property
    def loss(self) -> sp.Expr:
        return sp.Add(*self.stopping.values())

    def keeps_all(self, step: Step) -> bool:
        return step.kept == self.phase.outer and not step.paused

    def course(self, cause: int | None) -> Terms:
        """Return the measure of an inner clock's ringing since the entry, or else the stay's survival function."""
        return self._courses[cause]

    @cached_property
    def _courses(self) -> dict[int | None, Terms]:
        laws = self.laws
        ringing = {position: winning(laws, k) for k, position in enumerate(self.inner) if laws[k]._rate is None}
        return dict[int | None, Terms](ringing.items()) | {None: all_running(laws)}


class Phases:
    """The phases of a model up to its first entry into one of the `stops`, which no clock outlives."""

    def __init__(self, graph: ClockGraph, stops: frozenset[int] = frozenset()) -> None:
        self.graph, self.states, self.stops = graph, graph.states, stops
        self._stays: dict[Phase, PhaseStay] = {}
        self.laws = {clock.name: clock.law for race in graph.races for clock in race if clock.name}
        # The age of a clock that never rings cannot matter. Alone it does no harm, and keeps its cycles.
        silent = {name for name, law in self.laws.items() if has_age(Transition(law, {})) and not law._increment}
        self._silent = silent if silent and not has_one_age(graph) else set()

    def stopped(self, targets: Collection[int]) -> Phases:
        return Phases(self.graph, self.stops.union(targets))

    def first(self, state: int) -> Phase:
        """Return the phase in which a cycle begins. With no outer clock the cycle is one stay."""
        outliving = {name for move in self.graph.moves[state] for name, _ in self.kept(move.arrival)}
        clocks = (clock for clock in self.graph.races[state] if clock.name in outliving)
        return Phase(state, tuple(sorted((str(clock.name), clock.copies) for clock in clocks)))

    def kept(self, arrival: Arrival) -> Counts:
        """Return the clocks whose ages on an arrival can still matter."""
        state, paused = self.graph.nodes[arrival.node]
        if state in self.stops:
            return ()
        idle = self._silent.union(name for name, _ in paused if (arrival.node, name) not in self._awaited)
        return tuple(pair for pair in arrival.kept if pair[0] not in idle) if idle else arrival.kept

    @cached_property
    def _awaited(self) -> set[tuple[int, str]]:
        """Each node with each clock that has an age there and may run again before it is restarted."""
        nodes, sources = self.graph.nodes, dict[tuple[int, str], list[tuple[int, str]]]()
        for source, (_, _, (node, kept)) in self.graph.carrying_moves():
            for name, _ in kept if nodes[node].state not in self.stops else ():
                sources.setdefault((node, name), []).append((source, name))
        running = (pair for pair in sources if pair[1] not in dict(nodes[pair[0]].paused))
        return closure(running, lambda pair: sources.get(pair, ()))

    def __getitem__(self, phase: Phase) -> PhaseStay:
        if phase not in self._stays:
            outer = dict(phase.outer)
            inner = {
                position: clock._replace(copies=copies).pooled()
                for position, clock in enumerate(self.graph.races[phase.state])
                if (copies := clock.copies - outer.get(clock.name or "", 0)) and clock.name not in self._silent
            }
            self._stays[phase] = PhaseStay(phase, inner, list(self._steps(phase, inner)))
        return self._stays[phase]

    def _steps(self, phase: Phase, inner: Collection[int]) -> Iterator[Step]:
        race, outer = self.graph.races[phase.state], dict(phase.outer)
        for position, weight, arrival in self.graph.moves[phase.state]:
            clock, (target, paused), going_on = race[position], self.graph.nodes[arrival.node], self.kept(arrival)
            # Copies of one clock may be of both kinds.
            causes: list[Cause] = [clock.name] if clock.name in outer else []
            causes += [position if clock.law._rate is None else None] * (position in inner)
            for cause in causes:
                left = {name: count - (name == cause) for name, count in outer.items()}
                kept = tuple((name, left[name]) for name, _ in going_on if left.get(name))
                late = tuple(name for name, count in going_on if count > left.get(name, 0))
                waiting = tuple(name for name, _ in paused if name in dict(going_on))
                size = weight * clock.law._rate if cause is None else weight
                yield Step(cause, size, target, arrival.node, kept, late, waiting)


def has_one_age(graph: ClockGraph) -> bool:
    """Say whether no clock is paused, and each that carries on has only exponential ones beside it."""
    nodes = graph.nodes
    return len(nodes) == len(graph.races) and all(
        sum(clock.copies for clock in graph.races[state] if clock.law._rate is None) == 1
        for state in carrying_states(graph)
    )


def carrying_states(graph: ClockGraph) -> list[int]:
    """Return the states that a clock carries on from or into."""
    return sorted(
        {graph.nodes[k].state for source, move in graph.carrying_moves() for k in (source, move.arrival.node)}
    )
