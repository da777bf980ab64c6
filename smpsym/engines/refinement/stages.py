"""A part of a model, with the stages of some of its clocks written into the states."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import sympy as sp

from smpsym.declarations.clocks import ClockDeclaration
from smpsym.declarations.declaration import Declaration
from smpsym.engines.refinement.cuts import Cut
from smpsym.engines.refinement.phases import RUNG, Phases
from smpsym.kernels.clock_graph import ClockGraph, has_age, rings_at_once
from smpsym.kernels.ergodic import summed
from smpsym.kernels.kernel import Move
from smpsym.kernels.states import States
from smpsym.kernels.transitions import Outcome, Transition
from smpsym.laws.families import Exponential
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.numerics.garbage import collector_paused
from smpsym.numerics.graphs import closure
from smpsym.storage.tags import stored

# Names in alphabetical order, each with the sorted phases of its copies.
Stages = tuple[tuple[str, tuple[int, ...]], ...]


@stored("Model/staged state")
@dataclass(frozen=True)
class StagedState:
    """The label of a state with the stages of its expanded clocks. A prime says that a jump has just led to it."""

    state: Hashable
    stages: Stages
    is_marked: bool

    def __repr__(self) -> str:
        return repr(self.state) + self._suffix

    def __str__(self) -> str:
        return str(self.state) + self._suffix

    @property
    def _suffix(self) -> str:
        clocks = (f"{name}: {', '.join(str(phase + 1) for phase in phases)}" for name, phases in self.stages)
        return f" [{'; '.join(clocks)}]" * bool(self.stages) + "'" * self.is_marked


class Place(NamedTuple):
    """A state of a refinement: the model's state by its number, and what else is remembered there."""

    state: int
    stages: Stages = ()
    is_marked: bool = False


@stored("Model/refined clocks")
@dataclass(frozen=True, eq=False)
class RefinedDeclaration(ClockDeclaration):
    """Clocks whose branch probabilities are products of some that have been checked."""

    is_assumed: bool

    @cached_property
    def _checked(self) -> tuple[list[list[Transition]], bool]:
        return [list(race) for race in self.races], self.is_assumed

    def substituted(self, substitution: Substitution) -> ClockDeclaration:
        return ClockDeclaration(self.states, self.has_floats, self.adopted, self.races).substituted(substitution)


class Expansion(NamedTuple):
    """A declaration, the place that each of its states is, and its moves that are only changes of stage.

    `entries` has for each first state the probabilities of the places in which its new clocks put it.
    """

    declaration: ClockDeclaration
    places: Sequence[Place]
    hidden: frozenset[Move]
    entries: Mapping[int, Mapping[int, sp.Expr]]


class Part:
    """The clocks of a cut. Each that has an age has a name, and each jump lists the ages that it makes useless.

    So a plain law is a clock that every jump restarts. It then keeps its age across a change of stage.
    """

    def __init__(self, declaration: Declaration, cut: Cut) -> None:
        self.states, self._ends = declaration.states, cut.ends
        self._has_floats, self._variables = declaration._holds_floats, declaration.variables
        self._is_assumed = declaration.assumed
        kept = {i: declaration.graph.races[i] for i in sorted(cut.states - cut.ends)}
        self.laws = {c.name: c.law for race in kept.values() for c in race if c.name and has_age(c)}
        self._plain: dict[tuple[Law, int], str] = {}
        races = {i: list(self._named(race)) for i, race in kept.items()}
        resuming = {clock.name for race in races.values() for clock in race if clock.name and clock.resume}
        self._needed = {name: _where_needed(name, races) for name in resuming}
        self._races = [self._restarting(i, races) if i in races else [] for i in range(len(self.states))]
        self._kept = cut.states

    def _named(self, race: Iterable[Transition]) -> Iterator[Transition]:
        alike: Counter[Law] = Counter()
        for clock in (clock for clock in race if clock.law._rate != 0):
            if not has_age(clock):
                yield clock._replace(name=None, resume=False, copies=1)
            elif clock.name:
                yield clock
            else:
                alike[clock.law] += 1
                yield clock._replace(name=self._name_for(clock.law, alike[clock.law]))

    def _name_for(self, law: Law, rank: int) -> str:
        if (law, rank) not in self._plain:
            names = (repr(law) + f" no. {k + 1}" * bool(k) for k in range(len(self.laws) + 1))
            name = self._plain[law, rank] = next(name for name in names if name not in self.laws)
            self.laws[name] = law
        return self._plain[law, rank]

    def _restarting(self, state: int, races: Mapping[int, Sequence[Transition]]) -> list[Transition]:
        plain = {clock.name for clock in races[state]}.intersection(self._plain.values())

        def lost(target: int, restarted: Iterable[str]) -> tuple[str, ...]:
            useless = (name for name, needed in self._needed.items() if state in needed)
            again = (clock.name for clock in races.get(target, ()) if clock.name in plain)
            names = {*restarted, *again, *(name for name in useless if target not in self._needed[name])}
            return tuple(sorted(name for name in names if name in self.laws))

        return [
            clock.leading_to(Outcome(j, weight, lost(j, restarted)) for j, weight, restarted in clock.outcomes)
            for clock in races[state]
        ]

    @cached_property
    def graph(self) -> ClockGraph:
        """Which clocks keep their ages across each jump."""
        return ClockGraph(self.states, self._races)

    def size(self, phases: Mapping[str, Phases]) -> int:
        """Return a bound on the number of combinations of a state and the stages of some clocks."""
        nodes = (self.graph.copies(node).items() for node in self.graph.nodes if node.state in self._kept)
        return sum(math.prod(phases[name].multisets(k) for name, k in copies if name in phases) for copies in nodes)

    @collector_paused()
    def expanded(
        self,
        phases: Mapping[str, Phases],
        first: Iterable[int],
        marked: Collection[Move] = (),
        idle: Iterable[int] = (),
    ) -> Expansion:
        """Return the places that are reached from some first states, and one without clocks for each `idle` state."""
        builder = _Builder(self._races, phases, marked, frozenset(self._plain.values()))
        entries = {i: summed(builder.arrivals((), i, ())) for i in first}
        races: dict[Place, list[_Draft]] = {Place(i): [] for i in idle}

        def onward(place: Place) -> Iterator[Place]:
            races[place] = list(builder.race(place))
            return (target for clock in races[place] for target, _, _ in clock.outcomes)

        closure((place for entry in entries.values() for place in entry), onward)
        places = sorted(races)
        numbers = {place: k for k, place in enumerate(places)}
        declaration = RefinedDeclaration(
            States(map(self._label, places)),
            self._has_floats,
            self._variables,
            tuple(tuple(clock.numbered(numbers) for clock in races[place]) for place in places),
            self._is_assumed,
        )
        hidden = ((numbers[place], numbers[target]) for place, target in builder.hidden)
        starts = {i: {numbers[place]: weight for place, weight in entry.items()} for i, entry in entries.items()}
        return Expansion(declaration, places, frozenset(hidden), starts)

    def _label(self, place: Place) -> Hashable:
        label = self.states[place.state]
        return StagedState(label, place.stages, place.is_marked) if place.stages or place.is_marked else label


def _where_needed(name: str, races: Mapping[int, Sequence[Transition]]) -> set[int]:
    """Return the states from which a clock may run again before it is restarted."""
    sources: dict[int, list[int]] = {}
    for i, race in races.items():
        for j, _, restarted in (outcome for clock in race for outcome in clock.outcomes):
            if name not in restarted:
                sources.setdefault(j, []).append(i)
    listing = (i for i, race in races.items() if any(clock.name == name for clock in race))
    return closure(listing, lambda j: sources.get(j, ()))


class _Draft(NamedTuple):
    """A clock whose outcomes lead to places that have no numbers yet."""

    clock: Transition
    outcomes: list[tuple[Place, sp.Expr, tuple[str, ...]]]

    def numbered(self, numbers: Mapping[Place, int]) -> Transition:
        return self.clock.leading_to(Outcome(numbers[place], *rest) for place, *rest in self.outcomes)


class _Builder:
    def __init__(
        self,
        races: Sequence[Sequence[Transition]],
        phases: Mapping[str, Phases],
        marked: Collection[Move],
        plain: Collection[str],
    ) -> None:
        self._races, self._phases, self._marked, self._plain = races, phases, marked, plain
        self._resuming = {clock.name for race in races for clock in race if clock.resume}
        self._exponentials: dict[sp.Expr, Transition] = {}
        self.hidden: set[tuple[Place, Place]] = set()

    def race(self, place: Place) -> Iterator[_Draft]:
        race, stages = self._races[place.state], dict(place.stages)
        if any(map(rings_at_once, race)):
            # No stage changes in a stay that takes no time.
            race = [clock for clock in race if clock.name not in self._phases]
        ringing: list[tuple[Transition, Transition, Stages]] = []
        has_stages = any(clock.name in self._phases for clock in race)
        for clock in race:
            if clock.name is None or clock.name not in self._phases:
                is_plain = clock.name in self._plain and not has_stages
                ringing.append((clock._replace(name=None) if is_plain else clock, clock, place.stages))
                continue
            for phase, count in Counter(stages[clock.name]).items():
                others = list(stages[clock.name])
                others.remove(phase)
                for following, rate in self._phases[clock.name].rates[phase].items():
                    after = _stages({**stages, clock.name: others + [following] * (following != RUNG)})
                    if following == RUNG:
                        ringing.append((self._exponential(count * rate), clock, after))
                        continue
                    self.hidden.add((place, Place(place.state, after)))
                    yield _Draft(self._exponential(count * rate), [(Place(place.state, after), sp.S.One, ())])
        for made, clock, after in ringing:
            yield _Draft(made, list(self._outcomes(place, clock, after)))

    def _exponential(self, rate: sp.Expr) -> Transition:
        if rate not in self._exponentials:
            self._exponentials[rate] = Transition(Exponential(rate), {})
        return self._exponentials[rate]

    def _outcomes(
        self, place: Place, clock: Transition, stages: Stages
    ) -> Iterator[tuple[Place, sp.Expr, tuple[str, ...]]]:
        for j, weight, restarted in clock.outcomes:
            unexpanded = tuple(name for name in restarted if name not in self._phases)
            for target, chance in self.arrivals(stages, j, restarted):
                # A jump of a state to itself must not be taken for a change of stage between the same two places.
                is_marked = (place.state, j) in self._marked or (place, target) in self.hidden
                yield target._replace(is_marked=is_marked), weight * chance, unexpanded

    def arrivals(self, stages: Stages, state: int, restarted: Collection[str]) -> Iterator[tuple[Place, sp.Expr]]:
        """Yield the places that a jump into a state leads to, given the stages of the copies that did not ring."""
        listed = {clock.name: clock.copies for clock in self._races[state] if clock.name and clock.name in self._phases}
        kept = {name: phases for name, phases in stages if name not in restarted}
        # A paused copy in the phase in which every copy starts is as good as new.
        paused = {
            name: [phase for phase in phases if self._phases[name].start.keys() != {phase}]
            for name, phases in kept.items()
            if name not in listed and name in self._resuming
        }
        new = (self._phases[name].first(copies - len(kept.get(name, ()))) for name, copies in listed.items())
        for choice in product(*new):
            running = {name: [*kept.get(name, ()), *phases] for name, (phases, _) in zip(listed, choice, strict=True)}
            yield Place(state, _stages(paused | running)), sp.Mul(*(chance for _, chance in choice))


def _stages(phases: Mapping[str, Sequence[int]]) -> Stages:
    return tuple((name, tuple(sorted(phases[name]))) for name in sorted(phases) if phases[name])
