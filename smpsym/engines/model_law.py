"""The base of the laws that engines give."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.engines.protocol import Solvable
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution


class ModelLaw(Law):
    """A law derived from a process, which is its first argument."""

    def __init__(self, model: Solvable, *arguments: Any) -> None:
        self._hold(model, *arguments, inexact=model._inexact)

    @property
    def _model(self) -> Any:
        return self._arguments[0]

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._model._symbols

    @cached_property
    def _generals(self) -> frozenset[General]:
        return self._model._generals

    @cached_property
    def _variables(self) -> Variables:
        return self._model._variables

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._model._evaluator

    @property
    def _recorder(self) -> Recorder | None:
        return self._model._recorder

    def _substituted(self, substitution: Substitution) -> Law:
        return type(self)(self._model._substituted(substitution), *self._arguments[1:])
