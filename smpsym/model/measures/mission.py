"""The owner of an interval reliability."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import is_inexact
from smpsym.algebra.expressions.variables import Variables, warn_of_namesakes
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.engines.protocol import Solvable
from smpsym.errors import ModelError
from smpsym.inversion.function import TimeFunction
from smpsym.laws.checks import parameter
from smpsym.laws.general import General
from smpsym.laws.substitution import Substitution, as_dict
from smpsym.storage.tags import stored


@stored("Model/mission")
@dataclass(frozen=True)
class Mission:
    """A process and the length of time for which it must stay up, which may have symbols of its own."""

    model: Solvable
    length: sp.Expr
    has_floats: bool

    @staticmethod
    def of(model: Solvable, length: Any, has_floats: bool = False) -> Mission:
        checked = parameter(length, "The length of the interval", "nonnegative")
        if model._variables.time in checked.free_symbols:
            raise ModelError(f"The length {length} holds the time at which the interval begins. Use another symbol.")
        warn_of_namesakes(model._symbols | checked.free_symbols, model._symbols)
        return Mission(model, checked, has_floats or is_inexact(length))

    @property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self.model._symbols.union(self.length.free_symbols)

    @property
    def _generals(self) -> frozenset[General]:
        return self.model._generals

    @property
    def _variables(self) -> Variables:
        return self.model._variables

    @property
    def _evaluator(self) -> Evaluator:
        evaluator = self.model._evaluator
        return replace(evaluator, inexact=True) if self.has_floats else evaluator

    def subs(self, values: Any, value: Any = None) -> Mission:
        substitution = Substitution.of(as_dict(values, value), self._symbols, self._generals)
        has_floats = self.has_floats or substitution.brings_floats(frozenset(self.length.free_symbols))
        return Mission.of(self.model._substituted(substitution), substitution.expression(self.length), has_floats)

    def _interval_reliability_function(self) -> TimeFunction:
        return self.model._engine.interval_reliability(self.length)
