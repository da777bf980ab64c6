"""The order of points in time, which may be symbolic.

A symbol with no declared sign counts as positive here, as delays and widths are. Where that
does not settle an order, the answer is None and the caller keeps both cases.
"""

from collections.abc import Iterable
from functools import cmp_to_key

import sympy as sp
from sympy.core.cache import cacheit


def assuming_positive(expression: sp.Expr) -> tuple[sp.Expr, dict[sp.Symbol, sp.Symbol]]:
    """Return `expression` in positive stand-ins for symbols of unknown sign, and the way back."""
    stand_ins = {
        symbol: sp.Dummy(symbol.name, positive=True)
        for symbol in expression.free_symbols
        if symbol.is_positive is None and not symbol.is_nonpositive
    }
    return expression.xreplace(stand_ins), {new: old for old, new in stand_ins.items()}


def at_most(a: sp.Expr, b: sp.Expr) -> bool | None:
    """Say whether a <= b, for points on [0, oo]."""
    if a is sp.S.Zero or b is sp.oo or a == b:
        return True
    if a is sp.oo:
        return False
    if a.is_Rational and b.is_Rational:
        return bool(a.p * b.q <= b.p * a.q)
    return _symbolically_at_most(a, b)


@cacheit
def _symbolically_at_most(a: sp.Expr, b: sp.Expr) -> bool | None:
    if isinstance(b, sp.Max) and any(at_most(a, arg) for arg in b.args):
        return True
    if isinstance(a, sp.Max) and isinstance(b, sp.Max) and all(at_most(arg, b) for arg in a.args):
        return True
    if isinstance(a, sp.Min) and any(at_most(arg, b) for arg in a.args):
        return True
    gap, _ = assuming_positive(sp.expand_mul(b - a))
    return True if gap.is_nonnegative else False if gap.is_negative else None


def earlier(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Return the earlier of two points."""
    return a if at_most(a, b) else b if at_most(b, a) else sp.Min(a, b)


def later(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Return the later of two points."""
    return b if at_most(a, b) else a if at_most(b, a) else sp.Max(a, b)


def holds_at_most(a: sp.Expr, b: sp.Expr) -> sp.Basic:
    """Return the condition a <= b, decided where it can be."""
    verdict = at_most(a, b)
    return sp.Le(a, b) if verdict is None else sp.true if verdict else sp.false


def in_order(points: Iterable[sp.Expr]) -> list[sp.Expr] | None:
    """Return the distinct points in ascending order, or None if that order is unknown."""
    ordered = sorted(set(points), key=cmp_to_key(lambda a, b: -1 if at_most(a, b) else 1))
    return ordered if all(map(at_most, ordered, ordered[1:])) else None
