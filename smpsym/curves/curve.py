"""`Curve`: a lazy function of time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Protocol

import sympy as sp

from smpsym.algebra.evaluator import Evaluator
from smpsym.algebra.variables import S, Variables, output_variable
from smpsym.inversion.function import TimeFunction


class Owner(Protocol):
    """The law, model or process that a curve belongs to."""

    @property
    def _symbols(self) -> frozenset[sp.Symbol]: ...

    @property
    def _generals(self) -> frozenset[Any]: ...

    @property
    def _variables(self) -> Variables: ...

    @property
    def _evaluator(self) -> Evaluator: ...

    def subs(self, values: Mapping[Any, Any]) -> Any: ...


class Curve:
    """A function of time, such as a reliability. Getting one computes nothing."""

    def __init__(
        self,
        owner: Owner,
        recipe: Callable[[Any], TimeFunction],
        label: str,
        *,
        probability: bool = False,
        relative: bool = False,
    ) -> None:
        # `recipe` makes the function from the owner; it must be picklable. A `probability` is kept in
        # [0, 1], and a `relative` curve aims at the relative tolerance however small it is.
        self._owner, self._recipe, self._label = owner, recipe, label
        self._probability, self._relative = probability, relative

    @cached_property
    def _function(self) -> TimeFunction:
        return self._recipe(self._owner)

    def laplace(self, variable: sp.Symbol | None = None) -> sp.Expr:
        """Return the Laplace transform, as an expression in `smpsym.s` or in `variable`."""
        owner = self._owner
        variable = output_variable(variable, owner._variables.transform, owner._symbols)
        return self._function.laplace(owner._evaluator).xreplace({S: variable})

    def subs(self, values: Mapping[Any, Any]) -> Curve:
        """Return the same curve with values for parameters or laws for `General` ones."""
        owner = self._owner.subs(values)
        return Curve(owner, self._recipe, self._label, probability=self._probability, relative=self._relative)
