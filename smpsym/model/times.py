"""The laws that a model gives: passage, return, sojourn and holding times."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.algebra.calculus import tail, tidied, total_mass
from smpsym.algebra.equation import Equation
from smpsym.algebra.evaluator import Evaluator
from smpsym.algebra.terms import Terms
from smpsym.algebra.variables import Variables
from smpsym.errors import ModelError
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution

if TYPE_CHECKING:
    from smpsym.model.model import Model


class ModelLaw(Law):
    """A law derived from a model, which is its first argument."""

    def __init__(self, model: Model, *arguments: Any) -> None:
        self._hold(model, *arguments, inexact=model._inexact)

    @property
    def _model(self) -> Model:
        return self._arguments[0]  # type: ignore[no-any-return]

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

    def _substituted(self, substitution: Substitution) -> Law:
        return type(self)(self._model._substituted(substitution), *self._arguments[1:])

    def _label(self, position: int) -> str:
        return repr(self._model.states[self._arguments[position]])


class Passage(ModelLaw, AbsorptionLaw):
    """Arguments: the model and the numbers of the target states."""

    @cached_property
    def _equation(self) -> Equation:
        return self._model._kernel.until(self._model._start, self._arguments[1])

    def __repr__(self) -> str:
        return f"<first passage to {[self._model.states[i] for i in sorted(self._arguments[1])[:12]]}>"


class Return(ModelLaw, AbsorptionLaw):
    """Arguments: the model and the number of the state."""

    @cached_property
    def _equation(self) -> Equation:
        return self._model._kernel.until_return(self._arguments[1])

    def __repr__(self) -> str:
        return f"<return time of {self._label(1)}>"


class Sojourn(ModelLaw):
    """Arguments: the model and the number of the state."""

    @cached_property
    def _survival(self) -> Terms:
        return self._model._kernel.rows[self._arguments[1]].survival

    def __repr__(self) -> str:
        return f"<sojourn in {self._label(1)}>"


class Holding(ModelLaw):
    """Arguments: the model and the numbers of the source and the target."""

    def _check(self) -> None:
        _, source, target = self._arguments
        if target not in self._model._kernel.rows[source].targets:
            raise ModelError(
                f"The model never jumps from {self._label(1)} to {self._label(2)}, so there is no holding time "
                "for that. Use first_passage for the time over several jumps."
            )

    @cached_property
    def _increment(self) -> Terms:
        _, source, target = self._arguments
        measure = self._model._kernel.rows[source].exits[target]
        return tidied(measure.scaled(1 / total_mass(measure)))

    @cached_property
    def _survival(self) -> Terms:
        return tail(self._increment)

    def __repr__(self) -> str:
        return f"<holding time from {self._label(1)} to {self._label(2)}>"
