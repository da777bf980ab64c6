"""Types of number for a decision process, and dense solvers for the chains in which elimination fills in."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import flint
import numpy as np
import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, FloatArithmetic, RationalArithmetic, WideFloatArithmetic
from smpsym.algebra.linear.elimination import SparseSystem, Step, Value, eliminate
from smpsym.numerics.arrays import EPS, Floats

MAX_DENSE_STATES = 4_000
MAX_DENSE_EXACT_STATES = 1_200
_MAX_DENSE_EXACT_BITS = 100_000
_SPARSE_WORK_PER_STATE = 40


class _FillsIn(Exception):
    """Sparse elimination is taking longer than a dense method would."""


def _if_sparse(system: SparseSystem) -> Any:
    """Return the elimination of a system; None if it fills in."""
    budget = 2000 + _SPARSE_WORK_PER_STATE * len(system.rows)

    def watch(step: Step) -> None:
        nonlocal budget
        budget -= len(step.row) * len(step.column)
        if budget < 0:
            raise _FillsIn

    try:
        return eliminate(system, watch=watch)
    except _FillsIn:
        return None


class Doubles(FloatArithmetic):
    rounding = EPS

    def eliminate(self, system: SparseSystem, start: Collection[int] = ()) -> Any:
        if len(system.rows) > MAX_DENSE_STATES:
            return super().eliminate(system)
        return _if_sparse(system) or _Inverse(system)


class Digits(WideFloatArithmetic):
    """Floats of a chosen length, and of any size."""

    def __init__(self, digits: int) -> None:
        super().__init__()
        self._context.dps = digits
        self.rounding = self._context.eps

    def _convert(self, expression: sp.Expr) -> Value:
        return (
            self._context.mpf(expression.p) / expression.q if expression.is_Rational else super()._convert(expression)
        )


class Fractions(RationalArithmetic):
    def __init__(self) -> None:
        super().__init__(rounding=False)

    def eliminate(self, system: SparseSystem, start: Collection[int] = ()) -> Any:
        bits = sum(max((p.height_bits() for p in row.values()), default=0) for row in system.rows)
        if len(system.rows) > MAX_DENSE_EXACT_STATES or bits > _MAX_DENSE_EXACT_BITS:
            return super().eliminate(system)
        return _if_sparse(system) or _ExactMatrix(system)


def rounding_of(arithmetic: Arithmetic) -> Value | None:
    """Return the relative error of one operation; None if there is none."""
    return arithmetic.rounding if isinstance(arithmetic, Doubles | Digits) else None


class _Inverse:
    """Solves in doubles as a `Factorisation` does."""

    def __init__(self, system: SparseSystem) -> None:
        moves = np.zeros((len(system.rows),) * 2)
        for i, row in enumerate(system.rows):
            moves[i, list(row)] = list(row.values())
        self._visits = _mean_visits(moves, np.array([leak or 0.0 for leak in system.leaks]))

    def solve(self, b: Mapping[int, float]) -> dict[int, float]:
        return dict(enumerate((self._visits @ self._dense(b)).tolist()))

    def solve_left(self, a: Mapping[int, float]) -> dict[int, float]:
        return dict(enumerate((self._dense(a) @ self._visits).tolist()))

    def _dense(self, entries: Mapping[int, float]) -> Floats:
        return np.array([entries.get(i, 0.0) for i in range(len(self._visits))])


def _mean_visits(moves: Floats, leaks: Floats) -> Floats:
    """Return the inverse of I - moves, by halves. The diagonal is never read, so nothing is subtracted."""
    if len(leaks) == 1:
        return 1 / leaks[:, None]
    a, b = slice(len(leaks) // 2), slice(len(leaks) // 2, None)
    first = _mean_visits(moves[a, a], leaks[a] + moves[a, b].sum(axis=1))
    onward, back = first @ moves[a, b], moves[b, a] @ first
    second = _mean_visits(moves[b, b] + back @ moves[a, b], leaks[b] + back @ leaks[a])
    across = onward @ second
    return np.block([[first + across @ back, across], [second @ back, second]])


class _ExactMatrix:
    """Solves in fractions as a `Factorisation` does."""

    def __init__(self, system: SparseSystem) -> None:
        self._size = len(system.rows)
        self._matrix = flint.fmpq_mat(self._size, self._size)
        for i, row in enumerate(system.rows):
            self._matrix[i, i] = system.diagonals[i]
            for j, chance in row.items():
                self._matrix[i, j] -= chance

    def solve(self, b: Mapping[int, Value]) -> dict[int, Value]:
        column = flint.fmpq_mat(self._size, 1, [b.get(i, 0) for i in range(self._size)])
        return dict(enumerate(self._matrix.solve(column).entries()))
