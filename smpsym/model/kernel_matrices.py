"""A model's kernel as matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.expressions.short_forms import size, tidy
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.piecewise.calculus import antiderivative, running_integral, tidied
from smpsym.algebra.piecewise.transform import laplace
from smpsym.declarations.declaration import Declaration
from smpsym.errors import NoClosedFormError, TooLargeError
from smpsym.kernels.regenerative.product import multiplied_out

if TYPE_CHECKING:
    from smpsym.model.model import Model

# The matrices are dense to their users, who would print or convert 4 million entries at this size.
MAX_MATRIX_STATES = 2000


def kernel_entry(declaration: Declaration, i: int, j: int) -> sp.Expr | None:
    """Return Q[i, j] at TIME, as declared or in closed form or as integrals; None if a law has no formula in time."""
    if (declared := declaration.declared_entry(i, j)) is not None:
        return declared
    measure = multiplied_out(declaration.kernel.rows[i].exits[j])
    rising = antiderivative(measure)
    if rising is None:
        return running_integral(measure)
    formula, mass = tidied(rising).expression(), tidy(rising.final_value)
    if formula is None or mass.is_number or mass.has(sp.nan):
        return formula
    return min(mass * tidied(rising.scaled(1 / mass)).expression(), formula, key=size)


def kernel_matrix(model: Model, time: sp.Symbol) -> sp.Matrix:
    """Return Q(t), or refuse if an entry has no formula in time."""

    def entry(i: int, j: int) -> sp.Expr:
        if (formula := kernel_entry(model._declaration, i, j)) is None:
            raise NoClosedFormError(
                "A law of this model has no formula in time. Use kernel_lst(), or holding(source, target).cdf."
            )
        return model._evaluator.finished(formula.xreplace({TIME: time}))

    return _matrix(model, entry)


def transform_matrix(model: Model, variable: sp.Symbol) -> sp.Matrix:
    """Return the Laplace-Stieltjes transform of the kernel."""
    return _transforms(model, S).xreplace({S: variable})


def jump_matrix(model: Model) -> sp.Matrix:
    """Return the limit of Q(t), which is its transform at 0."""
    return _transforms(model, sp.S.Zero)


def _transforms(model: Model, z: sp.Expr) -> sp.Matrix:
    return _matrix(model, lambda i, j: model._evaluator.expression(laplace(model._kernel.rows[i].exits[j], z)))


def _matrix(model: Model, entry: Callable[[int, int], sp.Expr]) -> sp.Matrix:
    rows = model._kernel.rows
    if len(rows) > MAX_MATRIX_STATES:
        raise TooLargeError(
            f"Matrices are written for up to {MAX_MATRIX_STATES:,} states, not {len(rows):,}. "
            "Ask for one entry with holding(source, target)."
        )
    matrix = sp.zeros(len(rows))
    for i, row in enumerate(rows):
        for j in row.targets:
            matrix[i, j] = entry(i, j)
    return matrix
