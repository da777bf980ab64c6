"""The joint model of a level: one `Model` whose state lists the states of the components that matter to the level.

It is the product of the components' processes. In each of its states all their clocks compete, and the one that fires
moves its own component alone. A clock that is not exponential is named after its component, so it keeps its age
while the others move. It is then solved as any model with such clocks is.

A first passage does not depend on what follows it. So for one, the targets become a single absorbing state, and
neither the states behind them nor the clocks that run there count.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import sympy as sp

from smpsym.algebra.linear.equation import MarkovRow
from smpsym.declarations.clocks import ClockDeclaration
from smpsym.errors import ModelError, SmpsymError, TooLargeError, listing
from smpsym.kernels.ergodic import summed
from smpsym.kernels.states import States
from smpsym.kernels.transitions import Outcome, Transition
from smpsym.laws.families import Exponential
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.storage.tags import stored
from smpsym.systems.base import LevelBase
from smpsym.systems.decision_diagram import NEVER

# Ten components with two states each. Elimination fills in the matrix of a product of components, so each further
# component multiplies the work by up to eight.
MAX_JOINT_STATES = 1_024

# The one target of a joint model that ends with a passage.
PASSAGE_END = frozenset([0])


class _Phase(NamedTuple):
    """A component's state, and the target of its next transition if that is drawn on entry."""

    state: int
    target: int | None = None


class _PhaseTransition(NamedTuple):
    """A clock of a component, and its outcomes, each with the names of the clocks that it restarts."""

    clock: Transition
    outcomes: list[tuple[_Phase, sp.Expr, tuple[str, ...]]]


class _ComponentClocks:
    """A component's process as clocks that keep their ages until the component itself restarts them.

    A state in which a clock may carry on or be paused keeps its clocks as declared. Any other has at most one that is
    not exponential. Where it was declared with several, or by a kernel, its target is drawn on entry, and one clock
    runs for the holding time to that target. The same serves a state that an exponential clock can enter anew.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._as_declared = _states_with_ages(model)
        self._competing = cache(self._competing_in)
        self.clocks = cache(self._clocks)
        self.start = self._entered(model._start)

    def _competing_in(self, state: int) -> list[Transition] | None:
        """Return the clocks of a state, with only the names that carry on; None if its target is drawn on entry."""
        declaration = self._model._declaration
        declared = declaration.transitions(state)
        if declared is not None and state in self._as_declared:
            return list(declared)
        if isinstance(row := declaration.kernel.rows[state], MarkovRow):
            return [Transition(Exponential(rate), {j: sp.S.One}) for j, rate in row.rates.items() if j != state]
        if declared is None:
            jumps = declaration.declared_jumps(state)
            if jumps is None or jumps.in_time or not isinstance(jumps.holding, Law):
                return None
            declared = [Transition(jumps.holding, jumps.probabilities)]
        ageing = [clock for clock in declared if clock.law._rate is None]
        if len(ageing) > 1 or any(state in clock.branches for clock in declared if clock.law._rate is not None):
            return None
        return [Transition(clock.law, clock.branches) for clock in declared]

    def _entered(self, states: Mapping[int, sp.Expr]) -> dict[_Phase, sp.Expr]:
        """Return the probability of each phase, given those of the states that are entered."""
        phases: dict[_Phase, sp.Expr] = {}
        for state, weight in states.items():
            targets: dict[int | None, sp.Expr] = {None: sp.S.One}
            if self._competing(state) is None:
                kernel = self._model._kernel
                chances = kernel.jumps(state).items()
                targets = {None: kernel.rows[state].never_leaves} | dict(chances)
            phases |= {_Phase(state, j): weight * chance for j, chance in targets.items() if chance != 0}
        return phases

    def _clocks(self, phase: _Phase) -> list[_PhaseTransition]:
        state, target = phase
        competing = self._competing(state)
        if target is not None:
            competing = [Transition(self._holding(state, target), {target: sp.S.One})]
        race = [clock for clock in competing or () if clock.law._rate != 0]
        # An exponential clock needs no name, since it has no age.
        # Any other has a name of its own in each phase, as one name has one law.
        plain = {k: f"{phase}, {k}" for k, clock in enumerate(race) if clock.law._rate is None and not clock.name}

        def named(k: int, clock: Transition) -> Transition:
            return clock._replace(name=plain.get(k, f"clock {clock.name}") if clock.law._rate is None else None)

        def outcomes(k: int, clock: Transition) -> Iterator[tuple[_Phase, sp.Expr, tuple[str, ...]]]:
            for j, weight, restarted in clock.outcomes:
                again = [name for other, name in plain.items() if j == state and other != k]
                names = (*(f"clock {name}" for name in restarted), *again)
                yield from ((entered, chance, names) for entered, chance in self._entered({j: weight}).items())

        return [_PhaseTransition(named(k, clock), list(outcomes(k, clock))) for k, clock in enumerate(race)]

    def _holding(self, state: int, target: int) -> Law:
        jumps = self._model._declaration.declared_jumps(state)
        if jumps is not None and isinstance(jumps.holding, Mapping):
            return jumps.holding[target]
        return self._model.holding(self._model.states[state], self._model.states[target])


def _states_with_ages(model: Model) -> set[int]:
    """Return the states into or out of which some clock keeps its age; all states if there is no kernel."""
    declaration = model._declaration
    if declaration.obstacle is not None:
        return set(range(len(model.states)))
    graph = declaration.graph
    return {graph.nodes[k].state for node, move in graph.carrying_moves() for k in (node, move.arrival.node)}


@stored("Level/joint model")
class JointModel(Model):
    """The joint model of a level, for all time or `_until` an event holds. It has all the level's parameters."""

    _level: LevelBase
    _until: int

    @classmethod
    def of(cls, level: LevelBase, until: int = NEVER) -> Self:
        """Return the model, or refuse it in the components' names if its clocks make no sound model."""
        space = _ProductSpace(level, until)
        fields = {
            "_declaration": ClockDeclaration(space.labels(), level._inexact, level._variables, space.races),
            "_down": space.down(),
            "_given_start": space.start,
            "_start_has_floats": level._inexact,
        }
        try:
            return cls._from_fields({**fields, "_level": level, "_until": until, "_recorder": level._recorder})
        except (ModelError, TooLargeError) as error:
            raise space.explained(error) from None

    def _explained(self, refusal: SmpsymError) -> SmpsymError:
        return (
            refusal
            if self._declaration.obstacle is None
            else _ProductSpace(self._level, self._until).explained(refusal)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_level": self._level, "_until": self._until}

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._level._symbols

    @property
    def _generals(self) -> frozenset[General]:
        return self._level._generals

    def _substituted(self, substitution: Substitution) -> Self:
        # Some of its probabilities are results of the components, whose formulas may fail at special values.
        return self.of(self._level._with(_recorder=self._recorder)._substituted(substitution), self._until)

    def _with(self, **changes: Any) -> Any:
        if changes.keys() <= {"_recorder"}:
            return super()._with(**changes)
        # With another start it is an ordinary model, which cannot be built again from the level.
        return Model._from_fields({**super().__getstate__(), "_recorder": self._recorder, **changes})


# A state of the joint model: the phase of each component that matters, or None once the passage has ended.
_Joint = tuple[_Phase, ...] | None


class _ProductSpace:
    """The states that the components can reach together, numbered as they are met, and the clocks of each."""

    def __init__(self, level: LevelBase, until: int) -> None:
        self._level, self._assembly, self._until = level, level._assembly, until
        self.places = self._assembly.relevant([level._up])
        self._states: list[_Joint] = [] if until == NEVER else [None]
        self._numbers = {state: number for number, state in enumerate(self._states)}
        self._clock_names: dict[tuple[int, str], str] = {}
        self._number = cache(self._number_of)
        shared = cache(_ComponentClocks)
        self._parts = [shared(self._assembly.components[place].model) for place in self.places]
        self.start = self._read_start()
        # The list of states grows while it is read.
        self.races = tuple(tuple(self._race(state)) for state in self._states)

    def explained(self, error: SmpsymError) -> SmpsymError:
        """Return an error about the joint model with the components' names in it."""
        ageing = {place for place, _ in self._clock_names}
        return type(error)(
            f"This measure needs the joint model of the components, and {self.names(ageing)} can have "
            "times that are not exponential. Estimate it with smpsym.simulate, which takes the level. The joint "
            f"model, whose states list those of {self.names(self.places)}, cannot be solved. {error}"
        )

    def names(self, places: Iterable[int]) -> str:
        return listing(self._assembly.names[place] for place in sorted(places))

    def labels(self) -> States:
        return States(map(self._label, self._states))

    def down(self) -> frozenset[int]:
        return frozenset(number for number, state in enumerate(self._states) if not self._is_up(state))

    def _holds(self, event: int, phases: tuple[_Phase, ...]) -> bool:
        grades = [0] * len(self._assembly.components)
        for place, phase in zip(self.places, phases, strict=True):
            grades[place] = self._assembly.components[place].grades[phase.state]
        return self._assembly.diagram.holds(event, grades)

    def _is_up(self, state: _Joint) -> bool:
        return self._until == self._level._up if state is None else self._holds(self._level._up, state)

    def _label(self, state: _Joint) -> Hashable:
        """Return the components' own labels, each with its target if that is drawn on entry."""
        if state is None:
            return "up" if self._is_up(None) else "down"
        labels = (self._assembly.components[place].model.states for place in self.places)
        pairs = zip(labels, state, strict=True)
        return tuple(own[i] if j is None else _Bound(own[i], own[j]) for own, (i, j) in pairs)

    def _number_of(self, phases: tuple[_Phase, ...]) -> int:
        state = None if self._holds(self._until, phases) else phases
        if state not in self._numbers:
            self._require_room(len(self._states) + 1)
            self._numbers[state] = len(self._states)
            self._states.append(state)
        return self._numbers[state]

    def _require_room(self, count: int) -> None:
        if count > MAX_JOINT_STATES:
            raise TooLargeError(
                f"This measure needs the joint model of {self.names(self.places)}, which has over "
                f"{MAX_JOINT_STATES:,} states. Estimate it with smpsym.simulate, which takes the level, or declare "
                "the system with Model.from_rule and count like components instead of listing them."
            )

    def _read_start(self) -> dict[int, sp.Expr]:
        self._require_room(math.prod(len(part.start) for part in self._parts))
        starts = product(*(part.start.items() for part in self._parts))
        return summed((self._number(tuple(x for x, _ in each)), sp.Mul(*(p for _, p in each))) for each in starts)

    def _race(self, state: _Joint) -> Iterable[Transition]:
        if state is None:
            return
        for k, (place, part) in enumerate(zip(self.places, self._parts, strict=True)):
            for clock, outcomes in part.clocks(state[k]):
                name = clock.name and self._clock_name(place, clock.name)
                yield clock._replace(name=name).leading_to(
                    Outcome(
                        self._number((*state[:k], to, *state[k + 1 :])),
                        weight,
                        tuple(sorted(self._clock_name(place, own) for own in restarted)),
                    )
                    for to, weight, restarted in outcomes
                )

    def _clock_name(self, place: int, own_name: str) -> str:
        """Return the component's name with a number, so that the clocks of two copies differ."""
        name = f"{self._assembly.names[place]} #{len(self._clock_names) + 1}"
        return self._clock_names.setdefault((place, own_name), name)


@stored("Level/bound state")
@dataclass(frozen=True)
class _Bound:
    state: Hashable
    target: Hashable

    def __repr__(self) -> str:
        return f"{self.state!r} -> {self.target!r}"
