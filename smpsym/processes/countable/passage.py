"""Passage times of a countable model. On a truncation, leaving it ends the time too early."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.terms import Terms
from smpsym.engines.model_law import ModelLaw
from smpsym.errors import NoClosedFormError
from smpsym.inversion.estimate import Estimate
from smpsym.inversion.function import Quotient, TimeFunction
from smpsym.laws.law import Law
from smpsym.model.model import Model
from smpsym.processes.countable.exploration import BEYOND, Predicate
from smpsym.processes.countable.growth import MAX_TRUNCATION, SCALAR_TOLERANCE, Growing, Part, settled

if TYPE_CHECKING:
    from smpsym.processes.countable.model import CountableModel


class CountablePassage(ModelLaw):
    """The time until a target. Unless `counts_start`, a start in one is no arrival."""

    def __init__(self, model: CountableModel, is_target: Predicate, counts_start: bool = True) -> None:
        self._hold(model, is_target, counts_start, inexact=model._inexact)

    @cached_property
    def _cuts(self) -> dict[int, tuple[Model, list[Any]]]:
        return {}

    def _cut(self, size: int) -> tuple[Model, list[Any]]:
        """Return a truncation that ends at the targets, and those targets."""
        # With symbols there is a result only if all states that matter fit, so growing is of no use.
        size = MAX_TRUNCATION // 4 if self._symbols or self._generals else size
        if size not in self._cuts:
            model, is_target, counts_start = self._arguments
            self._cuts[size] = model._until(size, is_target, counts_start)
        return self._cuts[size]

    def _law(self, size: int) -> Law:
        finite, targets = self._cut(size)
        return finite.first_passage([*targets, BEYOND] if BEYOND in finite.states else targets)

    def _escape(self, size: int) -> float | None:
        finite, _ = self._cut(size)
        if BEYOND not in finite.states:
            return None
        self._require_numbers("A passage among infinitely many states")
        return float(finite.hitting_probability(BEYOND))

    def _settled(self, what: str, measure: Callable[[Law], sp.Expr]) -> sp.Expr:
        return settled(what, lambda size: (measure(self._law(size)), self._escape(size)))

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._settled("The mean" if order == 1 else f"Moment {order}", lambda law: law.moment(order))

    def _variance(self) -> sp.Expr:
        return self._settled("The variance", lambda law: law.variance())

    def _probability_of_ending(self) -> sp.Expr:
        def estimate(size: int) -> tuple[sp.Expr, float | None]:
            finite, targets = self._cut(size)
            escape, chance = self._escape(size), finite.hitting_probability(targets)
            return chance, escape and (escape / float(chance) if chance else math.inf)

        return settled("The probability", estimate)

    @cached_property
    def _stand_in(self) -> Law:
        """The law on a truncation that is almost never left, for use as a clock and for quantiles."""
        tried = []

        def estimate(size: int) -> tuple[sp.Expr, float | None]:
            tried.append(self._law(size))
            return tried[-1].mean(), self._escape(size)

        settled("The law", estimate)
        return tried[-1]

    @cached_property
    def _survival(self) -> Terms:
        return self._stand_in._survival

    def _lst(self) -> sp.Expr:
        if BEYOND in self._cut(MAX_TRUNCATION // 4)[0].states:
            raise NoClosedFormError("A passage among infinitely many states has no transform here. Use its curves.")
        return self._law(MAX_TRUNCATION // 4)._lst()

    def _part(self, name: str, size: int) -> Part:
        finite, targets = self._cut(size)
        if BEYOND not in finite.states:
            return Part(getattr(self._law(size), name)(), None)
        # Leaving the truncation is no arrival, so only the survival function counts it as an end.
        law = self._law(size) if name == "_survival_function" else finite.first_passage(targets)
        escape = finite.probability(BEYOND)._function
        if name == "_hazard_function":
            return Part(Quotient(law._pdf_function(), self._law(size)._survival_function()), escape)
        return Part(getattr(law, name)(), escape)

    def _growing(self, name: str, is_bounded: bool) -> Growing:
        return Growing(partial(self._part, name), is_bounded, partial(self._limit, name) if is_bounded else None)

    def _limit(self, name: str) -> Estimate:
        """Return the limit of the distribution function or the survival function."""
        ending = float(self._probability_of_ending())
        value = ending if name == "_cdf_function" else 1 - ending
        return Estimate(np.array([value]), np.array([SCALAR_TOLERANCE * ending]))

    def _survival_function(self) -> TimeFunction:  # type: ignore[override]
        return self._growing("_survival_function", is_bounded=True)

    def _cdf_function(self) -> TimeFunction:  # type: ignore[override]
        return self._growing("_cdf_function", is_bounded=True)

    def _pdf_function(self) -> TimeFunction:  # type: ignore[override]
        return self._growing("_pdf_function", is_bounded=False)

    def _hazard_function(self) -> TimeFunction:
        return self._growing("_hazard_function", is_bounded=False)

    def quantile(self, p: Any) -> sp.Expr:
        return self._stand_in.quantile(p)

    def _draw(self, generator: Any, size: int) -> Any:
        return self._stand_in._draw(generator, size)

    def __repr__(self) -> str:
        return "<passage time of a countable model>"
