"""A model's kernel as matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.calculus import antiderivative, running_integral, tidied
from smpsym.algebra.terms import Terms
from smpsym.algebra.transform import laplace
from smpsym.algebra.variables import TIME, S
from smpsym.errors import NoClosedFormError, TooLargeError
from smpsym.model.running.product import multiplied_out

if TYPE_CHECKING:
    from smpsym.model.model import Model

MAX_MATRIX_STATES = 2000


def accumulated(measure: Terms) -> sp.Expr | None:
    """Return the measure of [0, TIME], in closed form or as integrals; None if a law has no formula in time."""
    measure = multiplied_out(measure)
    rising = antiderivative(measure)
    return running_integral(measure) if rising is None else tidied(rising).expression()


def kernel_matrix(model: Model, time: sp.Symbol) -> sp.Matrix:
    def entry(measure: Terms) -> sp.Expr:
        formula = accumulated(measure)
        if formula is None:
            raise NoClosedFormError(
                "A law of this model has no formula in time. Use kernel_lst(), or holding(source, target).cdf."
            )
        return model._evaluator.finished(formula.xreplace({TIME: time}))

    return _matrix(model, entry)


def transform_matrix(model: Model, variable: sp.Symbol) -> sp.Matrix:
    return _matrix(model, lambda measure: model._evaluator.expression(laplace(measure, S)).xreplace({S: variable}))


def jump_matrix(model: Model) -> sp.Matrix:
    return _matrix(model, lambda measure: model._evaluator.expression(laplace(measure, sp.S.Zero)))


def _matrix(model: Model, entry: Callable[[Terms], sp.Expr]) -> sp.Matrix:
    rows = model._kernel.rows
    if len(rows) > MAX_MATRIX_STATES:
        raise TooLargeError(
            f"Matrices are written for up to {MAX_MATRIX_STATES:,} states, not {len(rows):,}. "
            "Ask for one entry with holding(source, target)."
        )
    matrix = sp.zeros(len(rows))
    for i, row in enumerate(rows):
        for j, measure in row.exits.items():
            matrix[i, j] = entry(measure)
    return matrix
