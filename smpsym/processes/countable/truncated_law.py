"""The base of a countable model's laws. Each answer is that of a truncation's own law, once it has converged."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.terms import Terms
from smpsym.engines.model_law import ModelLaw
from smpsym.errors import NoClosedFormError
from smpsym.inversion.estimate import Estimate
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats
from smpsym.processes.countable.growth import (
    FIRST_TRUNCATION,
    SCALAR_TOLERANCE,
    Converged,
    Drift,
    ErrorRule,
    GrowingFunction,
    TruncatedFunction,
    TruncatedValue,
    converged,
)

CurveName = Literal["survival", "cdf", "pdf", "hazard"]


def function_of(law: Law, curve: CurveName) -> TimeFunction:
    return getattr(law, f"_{curve}_function")()


class TruncatedLaw(ModelLaw):
    """A subclass gives the methods that raise NotImplementedError here, and `_probability_of_ending`."""

    _cdf_error = ErrorRule.ESCAPE

    def _law(self, size: int) -> Law:
        """Return the law on a truncation."""
        raise NotImplementedError

    def _cut_off(self, size: int) -> float | None:
        """Return the probability that a truncation gets this time wrong; None if it holds all states that matter."""
        raise NotImplementedError

    def _drift(self, size: int) -> Drift:
        raise NotImplementedError

    def _curve(self, curve: CurveName, size: int) -> TruncatedFunction:
        raise NotImplementedError

    def _whole_size(self) -> int | None:
        """Return the size that holds all states that matter, if one does."""
        raise NotImplementedError

    def _first_size(self) -> int:
        raise NotImplementedError

    def _converged(self, what: str, measure: Callable[[Law], sp.Expr]) -> Converged:
        def on_truncation(size: int) -> TruncatedValue:
            cut_off = self._cut_off(size)
            return TruncatedValue(measure(self._law(size)), cut_off, drift=partial(self._drift, size))

        return converged(what, on_truncation, self._first_size())

    def _converged_moment(self, what: str, measure: Callable[[Law], sp.Expr]) -> sp.Expr:
        return self._converged(what, measure).value

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._converged_moment("The mean" if order == 1 else f"Moment {order}", lambda law: law.moment(order))

    def _variance(self) -> sp.Expr:
        return self._converged_moment("The variance", lambda law: law.variance())

    @cached_property
    def _stand_in(self) -> Law:
        """The law on a truncation that is almost never left, for use as a clock."""
        return self._law(self._converged("The law", lambda law: law.mean()).size)

    @cached_property
    def _bulk(self) -> Law:
        """The same for quantiles and draws. Unlike a mean, they do not depend on where the rarest paths drift."""

        def on_truncation(size: int) -> TruncatedValue:
            cut_off = self._cut_off(size)
            return TruncatedValue(self._law(size).mean(), cut_off)

        return self._law(converged("The law", on_truncation, self._first_size()).size)

    @cached_property
    def _survival(self) -> Terms:
        return self._stand_in._survival

    def _lst(self) -> sp.Expr:
        if (size := self._whole_size()) is None:
            raise NoClosedFormError("A time among infinitely many states has no transform here. Use its curves.")
        return self._law(size)._lst()

    def _growing(self, curve: CurveName) -> GrowingFunction:
        final = partial(self._limit, curve) if curve in ("survival", "cdf") else None
        # With symbols only a formula can be asked for, and it needs no growth.
        first = FIRST_TRUNCATION if self._symbols or self._generals else self._first_size()
        error = {"survival": ErrorRule.ESCAPE, "cdf": self._cdf_error}.get(curve, ErrorRule.CHANGE)
        return GrowingFunction(partial(self._curve, curve), self._whole_size, error, final, first)

    def _limit(self, curve: CurveName) -> Estimate:
        """Return the limit of the distribution function or the survival function."""
        ending = float(self._probability_of_ending())
        return Estimate(np.array([ending if curve == "cdf" else 1 - ending]), np.array([SCALAR_TOLERANCE * ending]))

    def _survival_function(self) -> TimeFunction:  # type: ignore[override]
        return self._growing("survival")

    def _cdf_function(self) -> TimeFunction:  # type: ignore[override]
        return self._growing("cdf")

    def _pdf_function(self) -> TimeFunction:  # type: ignore[override]
        return self._growing("pdf")

    def _hazard_function(self) -> TimeFunction:
        return self._growing("hazard")

    def quantile(self, p: Any) -> sp.Expr:
        return self._bulk.quantile(p)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return self._bulk._draw(generator, size)
