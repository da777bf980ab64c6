"""An equation's linear system after the transform, with SymPy entries, solved in any type of number."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.elimination import SparseSystem, Value, eliminate, total
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.piecewise.terms import Terms


class LinearRow(NamedTuple):
    """The equation diagonal * x = forcing + the sum of entries[j] * x[j]."""

    diagonal: sp.Expr
    forcing: sp.Expr
    entries: dict[int, sp.Expr]

    @staticmethod
    def of(row: AnyRow, transform: Callable[[Terms], sp.Expr]) -> LinearRow:
        if isinstance(row, MarkovRow):
            return LinearRow(S + row.total_rate, row.weight, dict(row.rates))
        return LinearRow(sp.S.One, transform(row.forcing), {j: transform(measure) for j, measure in row.exits.items()})

    @property
    def values(self) -> list[sp.Expr]:
        return [self.diagonal, self.forcing, *self.entries.values()]


def solved(equation: Equation, rows: Sequence[LinearRow], lift: Callable[[sp.Expr], Value]) -> Value:
    """Return the transform of the equation's function. Pivots subtract, so the numbers must be exact or balls."""
    entries = [{j: lift(value) for j, value in row.entries.items()} for row in rows]
    system = SparseSystem(entries, [lift(row.diagonal) for row in rows], [None] * len(rows))
    forcing = {i: lift(row.forcing) for i, row in enumerate(rows) if row.forcing != 0}
    x = eliminate(system, equation.start, subtract=True).solve(forcing, equation.start)
    value = total([lift(sp.S.Zero), *(lift(weight) * x[i] for i, weight in equation.start.items() if i in x)])
    return value / lift(S) ** equation.integrations
