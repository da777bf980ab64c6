"""State labels, and users' ways of naming some of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.errors import ModelError, listing, suggestion
from smpsym.laws.checks import parameter
from smpsym.storage.tags import stored

# Stops a rule that never ends. A compromise between room for large models and the wait for that error.
MAX_STATES = 200_000

_ONLY_A_TARGET = " A Restart stands only where a clock leads. Elsewhere, give its target alone."


@stored("Model/states")
class States(tuple[Hashable, ...]):
    """Several states, in order. A plain tuple would be read as the label of one state."""

    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | tuple) and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def __repr__(self) -> str:
        return repr(list(self))


def labels_for(states: Iterable[Hashable] | None, count: int) -> States:
    """Return the labels for the rows of a matrix, by default 0, 1, ..."""
    if states is None:
        return States(range(count))
    if isinstance(states, str | set | frozenset) or not isinstance(states, Iterable):
        raise ModelError(f"states= must list the labels in the order of the rows, not {states!r}.")
    labels = States(states.tolist() if isinstance(states, np.ndarray) else states)
    if len(labels) != count:
        raise ModelError(f"states= lists {len(labels)} states, but the matrix has {count} rows. Give one for each.")
    seen = set()
    for label in labels:
        if require_hashable(label) in seen:
            raise ModelError(f"states= lists {label!r} twice. Give each state its own label.")
        seen.add(label)
    return labels


class OnlyATarget:
    """Stands in the place of a clock's target, and so is never a state's label."""


def require_hashable(label: Any) -> Hashable:
    """Return a label, or refuse it if it cannot be the key of a dict, or is a `Restart`."""
    if isinstance(label, OnlyATarget):
        raise ModelError(f"{label!r} is not a state.{_ONLY_A_TARGET}")
    try:
        hash(label)
    except TypeError:
        raise ModelError(f"{label!r} cannot label a state, as it is not hashable. Use a tuple or a string.") from None
    return label


class StateIndex:
    """Turns labels into row numbers, and says what is wrong with those that are none."""

    def __init__(self, states: States) -> None:
        self.states = states
        self._numbers = {state: number for number, state in enumerate(states)}

    def __contains__(self, state: Any) -> bool:
        try:
            return state in self._numbers
        except TypeError:
            return False

    def one(self, state: Any, what: str) -> int:
        """Return the number of one state. `what` is the argument that named it, such as "down="."""
        if state in self:
            return self._numbers[state]
        hint = _ONLY_A_TARGET if isinstance(state, OnlyATarget) else suggestion(state, self.states)
        if isinstance(state, tuple) and state and all(part in self for part in state):
            hint = f" A tuple is the label of one state; for several, write {list(state)!r}."
        raise ModelError(f"{what} names {state!r}, which is not a state. The states are {listing(self.states)}.{hint}")

    def several(self, states: Any, what: str) -> frozenset[int]:
        """Return the numbers of one state or of a collection of states."""
        collections = (States, list, set, frozenset, range, KeysView, ValuesView, np.ndarray)
        is_collection = isinstance(states, States) or (isinstance(states, collections) and states not in self)
        return frozenset(self.one(state, what) for state in (states if is_collection else [states]))

    def matching(self, given: Any, what: str) -> frozenset[int]:
        """Return the numbers of `several` states, or of those for which a predicate holds."""
        if callable(given) and given not in self:
            return frozenset(number for number, state in enumerate(self.states) if given(state))
        return self.several(given, what)

    def weights(self, start: Any) -> tuple[dict[int, sp.Expr], bool]:
        """Return a start, given as a state or as probabilities by state, and whether it has floats."""
        if not isinstance(start, Mapping):
            if isinstance(start, list | np.ndarray):
                raise ModelError("start= is one state, or a dict of probabilities such as {'a': 0.5, 'b': 0.5}.")
            return {0 if start is None and None not in self else self.one(start, "start="): sp.S.One}, False
        weights = {}
        for state, weight in start.items():
            what = f"The start probability of {state!r}"
            weights[self.one(state, "start=")] = parameter(exact(weight, what), what, "any")
        return weights, any(map(is_inexact, start.values()))
