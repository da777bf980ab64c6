"""A formula with Min, Max and Piecewise inside it, taken apart into formulas that have none.

Terms such as Max(500, T)/1000 - 1/2 cancel exactly on one side of a breakpoint. In floating point they would leave a
rounding error there, but within one case SymPy cancels them before any code is written.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import count
from typing import NamedTuple

import sympy as sp
from sympy.core.relational import Relational

from smpsym.algebra.expressions.computed import Computed
from smpsym.kernels.regenerative.stable_integral import StableIntegral

# Each case is code of its own, and comparisons of unrelated parameters double their number.
_MAX_CASES = 32


class Fork(NamedTuple):
    condition: Relational
    if_true: Fork | sp.Expr
    if_false: Fork | sp.Expr


class _CannotSplit(Exception):
    pass


def by_cases(expression: sp.Expr) -> Fork | sp.Expr:
    """Return a tree of cases, or the expression itself if it has too many, or one with no real value."""
    try:
        return _split(expression, {}, count(1))
    except _CannotSplit:
        return expression


def _split(expression: sp.Expr, ranges: Mapping[sp.Expr, sp.Set], cases: Iterator[int]) -> Fork | sp.Expr:
    """`ranges` holds what the comparisons so far say about the quantities that they compare."""
    choice = _innermost_choice(expression)
    if choice is None:
        if next(cases) > _MAX_CASES or expression.has(sp.zoo, sp.nan, sp.I):
            raise _CannotSplit
        return expression
    condition, *outcomes = _alternatives(choice)
    quantity, holds = _solved(condition)
    possible = ranges.get(quantity, sp.Interval(-sp.oo, sp.oo))
    branches = [
        _split(_replaced(expression, choice, outcome), {**ranges, quantity: part}, cases)
        for outcome, part in zip(outcomes, (possible & holds, possible - holds), strict=True)
        if not part.is_empty
    ]
    return branches[0] if branches[0] == branches[-1] else Fork(condition, *branches)


def _parts(expression: sp.Basic) -> tuple[sp.Basic, ...]:
    """Return the arguments, but none of a quadrature or a procedure, which would then run once for each case."""
    is_costly = isinstance(expression, Computed | StableIntegral) or getattr(expression, "bound_symbols", None)
    return () if is_costly else expression.args


def _innermost_choice(expression: sp.Basic) -> sp.Basic | None:
    for part in _parts(expression):
        if (found := _innermost_choice(part)) is not None:
            return found
    return expression if isinstance(expression, sp.Min | sp.Max | Relational) else None


def _alternatives(choice: sp.Basic) -> tuple[Relational, sp.Basic, sp.Basic]:
    """Return a comparison, and what the choice is where that holds and where it does not."""
    if isinstance(choice, Relational):
        return choice, sp.true, sp.false
    # A tie goes to the constant, with which the other terms cancel exactly.
    first, second, *others = sorted(choice.args, key=lambda part: not part.is_number)
    wins = (sp.Le if isinstance(choice, sp.Min) else sp.Ge)(first, second, evaluate=False)
    return wins, choice.func(first, *others), choice.func(second, *others)


def _solved(condition: Relational) -> tuple[sp.Expr, sp.Set]:
    """Return a quantity, and the values of it for which a comparison holds."""
    constant, quantity = (condition.lhs - condition.rhs).as_coeff_Add()
    if not constant.is_finite:
        raise _CannotSplit
    if quantity.could_extract_minus_sign():
        constant, quantity, condition = -constant, -quantity, condition.reversed
    below, above = sp.Interval.open(-sp.oo, -constant), sp.Interval.open(-constant, sp.oo)
    sides = {-1: below, 0: sp.FiniteSet(-constant), 1: above}
    return quantity, sp.Union(*(side for sign, side in sides.items() if condition.func(sign, 0)))


def _replaced(expression: sp.Basic, old: sp.Basic, new: sp.Basic) -> sp.Basic:
    if expression == old:
        return new
    parts = tuple(_replaced(part, old, new) for part in _parts(expression))
    return expression if parts == _parts(expression) else expression.func(*parts)
