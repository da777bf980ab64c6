"""The matrix A(s) of Cocozza-Thivent and Roussignol, which is to a semi-Markov model what a generator is to a chain."""

from __future__ import annotations

import sympy as sp

from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import ModelError, TooLargeError
from smpsym.kernels.kernel import Kernel
from smpsym.model.base import ModelBase
from smpsym.model.kernel_matrices import MAX_MATRIX_STATES


def generator_matrix(model: ModelBase, variable: sp.Symbol) -> sp.Matrix:
    size = len(model._kernel.rows)
    if size > MAX_MATRIX_STATES:
        raise TooLargeError(f"A(s) is written for up to {MAX_MATRIX_STATES:,} states, not {size:,}. Use probability.")
    matrix = sp.zeros(size)
    for i in range(size):
        rates = _rates(model._kernel, i)
        for j, rate in {**rates, i: -sp.Add(*rates.values())}.items():
            matrix[i, j] = model._evaluator.expression(rate).xreplace({S: variable})
    return matrix


def _rates(kernel: Kernel, i: int) -> dict[int, sp.Expr]:
    row = kernel.rows[i]
    if isinstance(row, MarkovRow):
        return {j: rate for j, rate in row.rates.items() if j != i}
    if not row.survival:
        raise ModelError(f"State {kernel.states[i]!r} is left at once, so it has no rates of exit. Use kernel_lst().")
    stay = laplace(row.survival, S)
    return {j: laplace(measure, S) / stay for j, measure in row.exits.items() if j != i}
