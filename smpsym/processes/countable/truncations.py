"""A rule and a start, and the finite models that stand in for them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import sympy as sp

from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.errors import ModelError
from smpsym.kernels.states import States, require_hashable
from smpsym.laws.families import Fixed
from smpsym.laws.general import General
from smpsym.laws.substitution import Substitution, require_values
from smpsym.model.model import Model
from smpsym.model.process import Process
from smpsym.processes.countable.exploration import BEYOND, FAILED, Exploration, Predicate, state_of
from smpsym.processes.countable.growth import FIRST_TRUNCATION


@dataclass(frozen=True)
class Among:
    """A predicate that, unlike a lambda, can be pickled."""

    states: frozenset[Hashable]

    def __call__(self, state: Any) -> bool:
        return state in self.states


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
    return Among(frozenset(states if is_several else [require_hashable(states)]))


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
    def _finite_models(self) -> dict[tuple[int, bool], Model]:
        return {}

    @cached_property
    def _sample(self) -> Model:
        """A first part, from which the parameters are read."""
        return self._cut(4 * FIRST_TRUNCATION)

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

    def _cut(self, size: int, returning: bool = False) -> Model:
        """Return a truncation. If `returning`, the process starts again whenever it leaves."""
        if (size, returning) not in self._finite_models:
            found = Exploration(self._start, self._rule, size, killing=self._killing)
            back = {BEYOND: [(Fixed(0), self._start)]} if returning and not found.is_whole else {}
            is_down = self._is_down or Among(frozenset())
            down = _labels(found, is_down)
            self._finite_models[size, returning] = self._finite(found, found.clocks | back, self._start, down)
        return self._finite_models[size, returning]

    def _until(self, size: int, is_target: Predicate, counts_start: bool) -> tuple[Model, list[Any]]:
        """Return a truncation whose targets are absorbing, and those targets."""
        if self._killing is not None:
            return self._cut(size), [FAILED]
        if counts_start:
            found = Exploration(self._start, self._rule, size, is_target)
            return self._finite(found, found.clocks, self._start, []), _labels(found, is_target)
        # A return starts from a copy of the state, and ends in the state itself.
        (state,) = self._start
        leaving = _Leaving(state)
        found = Exploration([leaving], lambda x: self._rule(state if x == leaving else x), size, is_target)
        return self._finite(found, found.clocks, {leaving: 1}, []), _labels(found, is_target)

    def _finite(self, found: Exploration, clocks: dict[Any, Any], start: dict[Any, Any], down: list[Any]) -> Model:
        model = Model.from_clocks(clocks, start=start, down=down)
        for substitution in self._substitutions:
            model = model._substituted(substitution)
        # A truncated result is approximate anyway, and in floats it is much quicker.
        return model if found.is_whole else model._with(_start_has_floats=True)

    def _side(self, up: bool, measure: str) -> Predicate:
        if self._is_down is None:
            raise ModelError(f"The model has no down states, so it has no {measure}. Declare them with down=.")
        return Outside(self._is_down) if up else self._is_down

    def _several_states(self, states: Any, measure: str) -> Predicate:
        return as_predicate(states)

    def _one_state(self, state: Any, measure: str) -> Hashable:
        return require_hashable(state)

    def _require_curve(self, measure: str) -> None:
        if measure in ("availability", "unavailability"):
            self._failed_states("availability")

    def _long_run(self, size: int) -> tuple[dict[Hashable, sp.Expr], float | None]:
        """Return the shares on a truncation, and the weight of its far half and of the jumps out of it."""
        finite = self._cut(size, returning=True)
        is_whole = BEYOND not in finite.states
        if not is_whole:
            require_values("The long run of infinitely many states", self._symbols, self._generals)
        shares: dict[Hashable, sp.Expr] = {}
        for label, share in finite.steady_state().items():
            if label != BEYOND:
                shares[state_of(label)] = shares.get(state_of(label), 0) + share
        if is_whole:
            return shares, None
        # The restart is an artifice, so it must matter little where the process goes after it.
        restarts = finite.jump_steady_state()[BEYOND]
        return shares, float(sum(list(shares.values())[size // 2 :]) + restarts)


@dataclass(frozen=True)
class _Leaving:
    state: Hashable


def _labels(found: Exploration, predicate: Predicate) -> list[Any]:
    return [label for label in found.clocks if not isinstance(state_of(label), _Leaving) and predicate(state_of(label))]
