"""What every group of a model's methods stands on: its declaration, down states and start."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import StateIndex, States
from smpsym.laws.checks import probabilities
from smpsym.laws.general import General
from smpsym.laws.law import Immutable
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import Floats, Mask

if TYPE_CHECKING:
    from smpsym.numerics.markov.chain import Chain


class ModelBase(Immutable):
    """States are numbered here; labels appear only at the public methods."""

    _declaration: Declaration
    _down: frozenset[int]
    _given_start: Mapping[int, sp.Expr]
    _start_has_floats: bool
    # A stand-in for a user's measure function has a `Recorder` here, and passes it to its variants.
    _recorder: Evaluator | None = None

    def __init__(self) -> None:
        raise ModelError("Make a model with Model.from_clocks, Model.from_kernel or another from_ constructor.")

    @classmethod
    def _declared(cls, declaration: Declaration, down: Any, start: Any) -> Self:
        """Return a model from a declaration and a user's `down=` and `start=`."""
        index = StateIndex(declaration.states)
        if callable(down) and down not in index:
            down = [state for state in declaration.states if down(state)]
        failed = frozenset() if down is None or (down == () and () not in index) else index.several(down, "down=")
        weights, has_floats = index.weights(start)
        fields = {"_declaration": declaration, "_down": failed, "_given_start": weights}
        return cls._from_fields({**fields, "_start_has_floats": has_floats})

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> Self:
        model = object.__new__(cls)
        model.__dict__.update(fields)
        _ = model._kernel, model._start, model._chain  # a bad model is refused now, not when it is first used
        return model

    def _with(self, **changes: Any) -> Self:
        """Return a variant with some of the fields above changed."""
        return self._from_fields({**self.__getstate__(), "_recorder": self._recorder, **changes})

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_declaration", "_down", "_given_start", "_start_has_floats")}

    @property
    def states(self) -> States:
        """All states, in the order of the matrices' rows.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({"up": {"down": sm.Fixed(1)}}).states
        ['up', 'down']
        """
        return self._declaration.states

    @property
    def up(self) -> States:
        """The states that are not down.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [0, 0]], down=[1]).up
        [0]
        """
        return States(state for i, state in enumerate(self.states) if i not in self._down)

    @property
    def down(self) -> States:
        """The failed states.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [0, 0]], down=[1]).down
        [1]
        """
        return States(self.states[i] for i in sorted(self._down))

    def subs(self, values: Mapping[Any, Any]) -> Self:
        """Return the model with values for symbols, or laws for `General` ones, keyed by object or name.

        The kernel is derived and checked afresh, so equal rates and other special values are right.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({0: {1: sm.General("B")}}, down=[1])
        >>> model.mttf(), model.subs({"B": sm.Uniform(1, 3)}).mttf()
        (m_B, 2)
        """
        return self._substituted(Substitution.of(values, self._symbols, self._generals))

    def _substituted(self, substitution: Substitution) -> Self:
        return self._with(
            _declaration=self._declaration.substituted(substitution),
            _given_start={i: substitution.expression(weight) for i, weight in self._given_start.items()},
            _start_has_floats=self._start_has_floats or substitution.brings_floats(self._start_symbols),
        )

    @property
    def _kernel(self) -> Kernel:
        return self._declaration.kernel

    @cached_property
    def _index(self) -> StateIndex:
        return StateIndex(self._declaration.states)

    @cached_property
    def _start(self) -> dict[int, sp.Expr]:
        given = self._given_start
        weights, _ = probabilities(list(given.values()), self._start_has_floats, "The start probabilities")
        return {i: weight for i, weight in zip(given, weights, strict=True) if weight != 0}

    @property
    def _start_symbols(self) -> frozenset[sp.Symbol]:
        return frozenset().union(*(weight.free_symbols for weight in self._given_start.values()))

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._declaration.symbols | self._start_symbols

    @property
    def _generals(self) -> frozenset[General]:
        return self._declaration.generals

    @property
    def _variables(self) -> Variables:
        return self._declaration.variables

    @property
    def _inexact(self) -> bool:
        return self._declaration.inexact or self._start_has_floats

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._recorder or Evaluator(self._inexact, len(self._kernel.rows), self._kernel.assumed)

    @cached_property
    def _chain(self) -> Chain | None:
        """The rates as an array, if this is a large Markov chain whose results are floats."""
        is_numeric = self._inexact and self._recorder is None and not self._start_symbols
        return self._kernel.chain if is_numeric else None

    @cached_property
    def _start_array(self) -> Floats:
        start = np.zeros(len(self._kernel.rows))
        start[list(self._start)] = list(map(float, self._start.values()))
        return start

    def _mask(self, states: Collection[int]) -> Mask:
        mask = np.zeros(len(self._kernel.rows), bool)
        mask[np.fromiter(states, np.intp)] = True
        return mask

    def _require_restarts(self, what: str, remedy: str) -> None:
        """Refuse something that only a process has whose every jump is a regeneration."""
        states = self._kernel.states
        for (a, b), name in self._kernel.carried.items():
            raise ModelError(
                f"The clock {name!r} keeps running from {states[a]!r} to {states[b]!r}, so the jumps are no Markov "
                f"chain and the model has no {what}. {remedy}"
            )

    def _failed_states(self, measure: str) -> frozenset[int]:
        """Return the down states, without which `measure` has no meaning."""
        if not self._down:
            raise ModelError(f"The model has no down states, so it has no {measure}. Declare them with down=[...].")
        return self._down
