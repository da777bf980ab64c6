"""The laws that a model gives through a refinement."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.terms import Terms
from smpsym.engines.model_law import ModelLaw
from smpsym.engines.protocol import Declared
from smpsym.engines.renewal.entries import Entries
from smpsym.engines.renewal.times import KernelLaw
from smpsym.inversion.function import Solution
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored


def _asked_again(fields: dict[str, Any]) -> Law:
    model, question, *arguments = fields["_arguments"]
    return getattr(model._engine, question)(*arguments)


@stored("Model/refined law", rebuild=_asked_again)
class RefinedLaw(KernelLaw):
    """Arguments: the model, the name of a question to its engine, and that question's own.

    `answer` is the refinement's law. It is not stored: a pickle and `subs` ask again, and may go another route.
    """

    def __init__(self, answer: Law, text: str, model: Declared, question: str, *arguments: Any) -> None:
        assert isinstance(answer, AbsorptionLaw)
        self._answer, self._text = answer, text
        self._hold(model, question, *arguments, inexact=answer._inexact)

    def _substituted(self, substitution: Substitution) -> Law:
        return _asked_again({"_arguments": (self._model._substituted(substitution), *self._arguments[1:])})

    def _solved_by(self, method: str) -> Law:
        return _asked_again({"_arguments": (self._model._solved_by(method), *self._arguments[1:])})

    @cached_property
    def _equation(self) -> Equation:
        return self._answer._equation

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._answer._evaluator

    @cached_property
    def _survival(self) -> Terms:
        return self._answer._survival

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._answer._finished_moment(order)

    def _variance(self) -> sp.Expr:
        return self._answer._variance()

    def _probability_of_ending(self) -> sp.Expr:
        return self._answer._probability_of_ending()

    def _survival_function(self) -> Solution:
        return self._answer._survival_function()

    def _cdf_function(self) -> Solution:
        return self._answer._cdf_function()

    def _pdf_function(self) -> Solution:
        return self._answer._pdf_function()

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return self._answer._draw(generator, size)

    def __repr__(self) -> str:
        return f"<{self._text}>"


@stored("Model/time between entries")
class BetweenEntries(ModelLaw, AbsorptionLaw):
    """The time from an entry into some states, drawn from a long run, to the next. Arguments: the model, the states."""

    @cached_property
    def entries(self) -> Entries:
        return Entries(self._model, lambda _, b: b in self._arguments[1], "return times")

    @cached_property
    def _equation(self) -> Equation:
        return self.entries.until(self._arguments[1])
