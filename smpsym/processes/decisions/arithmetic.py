"""Types of number for a decision process, and solvers for the chains in which sparse elimination fills in.

Every system is first given to the sparse GTH elimination, with a budget. If that runs out, doubles go to the same
elimination on arrays, and fractions to FLINT's dense solver.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import flint
import numpy as np
import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, FloatArithmetic, RationalArithmetic, WideFloatArithmetic
from smpsym.algebra.linear.elimination import SparseSystem, Step, Value, eliminate
from smpsym.errors import TooLargeError
from smpsym.numerics.arrays import EPS
from smpsym.numerics.scaled import Scaled

# FLINT's solver cannot be stopped, so it gets only systems of bounded size and length of fractions. Larger ones go to
# the sparse elimination, which refuses when its own budget is spent.
MAX_DENSE_EXACT_STATES = 1_200
_MAX_DENSE_EXACT_BITS = 100_000
# Operations in Python: enough for a band of six states on each side. The fixed part of the budget covers any system of
# up to 18 states.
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
        try:
            return _if_sparse(system) or _ArraySolver(system)
        except TooLargeError:  # chances beyond the range of doubles, which the iteration meets with more digits
            return super().eliminate(system)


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


class _ArraySolver:
    """Offers the GTH elimination on arrays as a `Factorisation`."""

    def __init__(self, system: SparseSystem) -> None:
        from smpsym.numerics.markov.flows import Flows
        from smpsym.numerics.markov.reduction import Reduction

        size = self._size = len(system.rows)
        rows = ({**row, size: leak} for row, leak in zip(system.rows, system.leaks, strict=True))
        moves = np.array([(i, j, p) for i, row in enumerate(rows) for j, p in row.items() if p and j != i])
        sources, targets = moves.T[:2].astype(np.intp)
        self._reduction = Reduction(Flows(size, sources, targets, Scaled.of(moves[:, 2])))

    def solve(self, b: Mapping[int, float], left: bool = False) -> dict[int, float]:
        side = Scaled.of(np.array([b.get(i, 0.0) for i in range(self._size)]))
        return dict(enumerate(self._reduction.solve(side, left).floats().tolist()))

    def solve_left(self, a: Mapping[int, float]) -> dict[int, float]:
        return self.solve(a, left=True)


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
