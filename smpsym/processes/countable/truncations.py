"""A rule and a start, and the finite models that stand in for them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import sympy as sp

from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.engines.protocol import Engine
from smpsym.errors import ModelError, listing
from smpsym.kernels.states import States, require_hashable
from smpsym.kernels.transitions import Restart
from smpsym.laws.general import General
from smpsym.laws.substitution import Substitution, require_values
from smpsym.model.model import Model
from smpsym.model.process import Process
from smpsym.numerics.graphs import closure
from smpsym.processes.countable.exploration import BEYOND, Exploration, Predicate, Race, retargeted, state_of
from smpsym.processes.countable.growth import FIRST_TRUNCATION, MAX_TRUNCATION
from smpsym.storage.tags import stored

# Every model reads this many states when it is built, to check them and to find its parameters. It is a compromise
# between a quick constructor and missing a parameter that only later states have.
SAMPLE_SIZE = 64
# How far a rule is followed to see if it ends, when a formula is asked for. It is a compromise between the size of a
# finite part that may have one and the wait for a refusal.
_MAX_STATES_IN_A_FORMULA = 1024


@stored("CountableModel/among")
@dataclass(frozen=True)
class Among:
    """A predicate that, unlike a lambda, can be pickled."""

    states: frozenset[Hashable]

    def __call__(self, state: Any) -> bool:
        return state in self.states


@stored("CountableModel/outside")
@dataclass(frozen=True)
class Outside:
    """The opposite of a predicate."""

    predicate: Predicate

    def __call__(self, state: Any) -> bool:
        return not self.predicate(state)


def as_predicate(states: Any) -> Predicate:
    if callable(states):
        return states
    is_several = isinstance(states, States | list | set | frozenset | range | type({}.keys()))
    return Among(frozenset(map(require_hashable, states if is_several else [states])))


@stored("CountableModel/leaving")
@dataclass(frozen=True)
class _Leaving:
    """The copy of a state from which a return to it starts."""

    state: Hashable


@dataclass(frozen=True, eq=False)
class Truncation:
    """The explored states as a finite model, in which BEYOND is absorbing."""

    process: Truncations
    explored: Exploration
    start: Mapping[Hashable, Any]
    is_down: Predicate | None

    def labels(self, states: Predicate | None) -> list[Hashable]:
        """Return the explored states of a set, with their phases."""
        real = (label for label in self.explored.clocks if not isinstance(state_of(label), _Leaving))
        return [label for label in real if states is not None and states(state_of(label))]

    def numbers(self, states: Predicate) -> frozenset[int]:
        """Return `labels` as the engine of `model` knows them."""
        return self.model._index.several(self.labels(states), "A set of states")

    @property
    def far(self) -> list[Hashable]:
        """The half of the states that were found last, in that order."""
        return self.explored.states[(len(self.explored.states) + 1) // 2 :]

    def anew(self, state: Hashable) -> Hashable:
        """Return the target of an artificial jump back to a state. It loses the ages of paused clocks too."""
        return Restart(state, *self.explored.names) if self.explored.names else state

    def declared(self, clocks: Mapping[Hashable, Race], down: list[Hashable]) -> Model:
        """Return a model from the same start, with the values that `subs` was given."""
        if unlisted := self.explored.restarted - self.explored.names:
            # A name that no later state lists either is left in, and is refused as misspelt.
            without = partial(_without, unlisted & self.process._clock_names)
            clocks = {state: retargeted(race, without) for state, race in clocks.items()}
        model = Model.from_clocks(clocks, start=self.start, down=down, restart=True)
        for substitution in self.process._substitutions:
            model = model._substituted(substitution)
        # Truncations are compared to more digits than the projection has.
        return model._solved_by("formula")

    @cached_property
    def _exact(self) -> Model:
        return self.declared(self.explored.clocks, self.labels(self.is_down))

    @cached_property
    def is_whole(self) -> bool:
        """Whether no path leaves, since the rule has ended or all ways out have the rate 0."""
        if self.explored.is_whole:
            return True
        model = self._exact
        return model._index.one(BEYOND, "") not in closure(model._start, model._declaration.targets)

    @cached_property
    def model(self) -> Model:
        # A truncated result is approximate anyway, and in floats it is much quicker.
        return self._exact if self.is_whole else self._exact._with(_start_has_floats=True)

    @property
    def engine(self) -> Engine[frozenset[int]]:
        return self.model._engine

    @property
    def beyond(self) -> frozenset[int]:
        """The number of BEYOND, as a set of states for `engine`; empty if no path leaves."""
        return frozenset(() if self.is_whole else [self.model._index.one(BEYOND, "")])

    def require_numbers(self, purpose: str) -> None:
        """Refuse symbols, also those that only states beyond the sample have."""
        require_values(purpose, self.model._symbols, self.model._generals)


def _without(names: set[str], target: Hashable) -> Hashable:
    """Return a target that does not restart these clocks."""
    if not isinstance(target, Restart):
        return target
    others = set(target.names) - names
    return Restart(target.target, *others) if others else target.target


@dataclass(frozen=True, eq=False)
class TruncationSequence:
    """The truncations of every size for one question, each made once. If `stops`, the down states are absorbing."""

    process: Truncations
    start: Mapping[Hashable, Any]
    rule: Callable[[Any], Any]
    is_down: Predicate | None
    stops: bool = False
    _made: dict[int, Truncation] = field(default_factory=dict)
    _clocks: dict[Hashable, Mapping[Hashable, Any]] = field(default_factory=dict)

    def _clocks_of(self, state: Hashable) -> Any:
        """Ask the rule, and keep a dict of clocks for the larger truncations. Other answers may be read only once."""
        if state in self._clocks:
            return self._clocks[state]
        if isinstance(clocks := self.rule(state), Mapping):
            self._clocks[state] = dict(clocks)
        return clocks

    def _explored(self, size: int, only_if_whole: bool = False) -> Exploration:
        stops = self.is_down if self.stops else None
        return Exploration(self.start, self._clocks_of, size, stops, self.process._killing, only_if_whole)

    def __getitem__(self, size: int) -> Truncation:
        if size not in self._made:
            self._made[size] = Truncation(self.process, self._explored(size), self.start, self.is_down)
        return self._made[size]

    def whole_size(self, largest: int = _MAX_STATES_IN_A_FORMULA) -> int | None:
        """Return a size that holds all states that matter, if `largest` does. A refusal builds no large model."""
        if self[SAMPLE_SIZE].is_whole:
            return SAMPLE_SIZE
        return largest if self._explored(largest, only_if_whole=True).is_whole else None

    def first_size(self, purpose: str) -> int:
        """Return the size to grow from. With symbols there is a result only if all states fit, so none grows."""
        symbols, generals = self.process._symbols, self.process._generals
        if not (symbols or generals):
            return SAMPLE_SIZE if self._explored(SAMPLE_SIZE, only_if_whole=True).is_whole else FIRST_TRUNCATION
        if (size := self.whole_size()) is None:
            require_values(purpose, symbols, generals)
        return size or FIRST_TRUNCATION


class Truncations(Process[Predicate]):
    """Keeps the rule and what `subs` was given, and applies both to each truncation."""

    def __init__(self, start: Any, rule: Callable[[Any], Any], *, down: Any = None) -> None:
        if not callable(rule):
            raise ModelError(
                f"CountableModel takes a start and then a function from a state to its exits, not {rule!r}."
            )
        self._start = dict(start) if isinstance(start, Mapping) else {require_hashable(start): 1}
        self._rule, self._is_down = rule, None if down is None else as_predicate(down)
        self._substitutions: tuple[Substitution, ...] = ()
        self._killing: Callable[[Any], Any] | None = None
        _ = self._sample

    @cached_property
    def _truncations(self) -> TruncationSequence:
        """The first states that the process reaches."""
        return TruncationSequence(self, self._start, self._rule, self._is_down)

    @cached_property
    def _sample(self) -> Model:
        """A first part, from which the parameters are read."""
        return self._truncations[SAMPLE_SIZE].model

    @cached_property
    def _clock_names(self) -> set[str]:
        """The clocks of the largest truncation and of as many states again, which its jumps may restart."""
        return Exploration(self._start, self._rule, 2 * MAX_TRUNCATION).names

    @property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._sample._symbols

    @property
    def _generals(self) -> frozenset[General]:
        return self._sample._generals

    @property
    def _variables(self) -> Variables:
        return self._sample._variables

    @property
    def _inexact(self) -> bool:
        return self._sample._declaration.inexact

    @property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._inexact)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_start", "_rule", "_is_down", "_substitutions", "_killing")}

    def _substituted(self, substitution: Substitution) -> Self:
        variant = self._with(_substitutions=(*self._substitutions, substitution))
        _ = variant._sample
        return variant

    def _until(self, targets: Predicate) -> TruncationSequence:
        """Return the first states that the process reaches before the targets, which are absorbing and down."""
        return TruncationSequence(self, self._start, self._rule, targets, stops=True)

    def _until_return(self, targets: Predicate) -> TruncationSequence:
        """Return the same from a copy of the one starting state, so that a start in a target is no arrival."""
        (state,) = self._start
        leaving = _Leaving(state)
        return TruncationSequence(
            self, {leaving: 1}, lambda x: self._rule(state if x == leaving else x), targets, stops=True
        )

    def _side(self, up: bool, measure: str) -> Predicate:
        if self._is_down is None:
            raise ModelError(f"The model has no down states, so it has no {measure}. Declare them with down=.")
        return Outside(self._is_down) if up else self._is_down

    def _several_states(self, states: Any, measure: str) -> Predicate:
        return as_predicate(states)

    def _one_state(self, state: Any, measure: str) -> Hashable:
        return require_hashable(state)

    def _require_down_start(self) -> None:
        is_up = self._side(True, "time to repair")
        if working := list(filter(is_up, self._sample.start)):
            raise ModelError(
                f"time_to_repair needs a start that is down, but the model may start in {listing(working)}. Use "
                "starting_in a down state, or down_time() for the repairs of a long run."
            )

    def _require_curve(self, measure: str) -> None:
        if measure in ("availability", "unavailability"):
            self._failed_states("availability")
