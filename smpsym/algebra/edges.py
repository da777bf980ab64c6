"""Limits of formulas in time at 0+ and at infinity, without `sympy.limit`, which may not return."""

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.ordering import assuming_positive
from smpsym.algebra.variables import TIME

_UNDEFINED = (sp.nan, sp.zoo, sp.AccumBounds)


def value_at(expression: sp.Expr, point: sp.Expr) -> sp.Expr:
    """Return `expression` at a time, as a limit where it must be one; `nan` if none is found.

    Parameters of unknown sign count as positive, and undefined functions as distribution functions.
    """
    if not expression.has(TIME):
        return expression
    if point != 0 and point is not sp.oo:
        direct = expression.subs(TIME, point)
        if not direct.has(*_UNDEFINED):
            return direct
        expression, point = expression.subs(TIME, TIME + point), sp.S.Zero
    positive, back = assuming_positive(expression)
    value = _extended(positive, point)
    return _probed(positive, point) if value.has(*_UNDEFINED) else value.xreplace(back)


def _extended(expression: sp.Expr, point: sp.Expr) -> sp.Expr:
    """Evaluate on the extended real line, from the leaves up."""
    if not expression.has(TIME):
        return expression
    if expression == TIME:
        return point
    if isinstance(expression, sp.Integral):
        variable, low, high = expression.limits[0]
        low, high = _extended(low, point), _extended(high, point)
        if expression.function.has(TIME):
            return sp.S.Zero if low == high else sp.nan
        return sp.S.Zero if low == high else expression.func(expression.function, (variable, low, high))
    if point is sp.oo and expression.is_rational_function(TIME):
        top, bottom = (sp.Poly(part, TIME) for part in expression.as_numer_denom())
        excess, ratio = top.degree() - bottom.degree(), top.LC() / bottom.LC()
        return ratio * sp.oo if excess > 0 else ratio if excess == 0 else sp.S.Zero
    if isinstance(expression, sp.Derivative | sp.Subs | sp.Piecewise):
        return sp.nan
    arguments = [_extended(argument, point) for argument in expression.args]
    if isinstance(expression, AppliedUndef) and arguments[0] in (0, sp.oo):
        return sp.S.Zero if arguments[0] == 0 else sp.S.One
    if isinstance(expression, sp.log) and arguments[0] == 0:
        return -sp.oo
    if expression.is_Pow and arguments[0] == 0 and arguments[1].is_negative:
        return sp.oo
    if isinstance(expression, sp.lowergamma) and arguments[1] is sp.oo:
        return sp.gamma(arguments[0])
    if isinstance(expression, sp.uppergamma) and arguments[1] == 0:
        return sp.gamma(arguments[0])
    value = expression.func(*arguments)
    return sp.nan if value.has(sp.oo, -sp.oo) and not value.is_number and not value.has(sp.Integral) else value


def _probed(expression: sp.Expr, point: sp.Expr) -> sp.Expr:
    """Recognise a limit that is infinite or a simple fraction, the same for two sets of parameters."""
    parameters = sorted(expression.free_symbols - {TIME}, key=str)
    if expression.has(AppliedUndef, sp.Integral):
        return sp.nan
    function = sp.lambdify([TIME, *parameters], expression, "mpmath", dummify=True)
    found = set()
    with mpmath.workdps(260):
        times = [mpmath.mpf(10) ** (power if point is sp.oo else -power) for power in (40, 80)]
        for offset in (1.37, 2.19):
            values = [mpmath.mpf(offset + 0.23 * index) for index in range(len(parameters))]
            try:
                near, nearer = (mpmath.mpf(function(time, *values)) for time in times)
            except (ArithmeticError, ValueError, TypeError, NameError, MemoryError):
                return sp.nan
            found.add(_recognised(near, nearer))
    return found.pop() if len(found) == 1 else sp.nan


def _recognised(near: mpmath.mpf, nearer: mpmath.mpf) -> sp.Expr:
    if abs(nearer) > 1.5 * abs(near) and abs(nearer) > 50:
        return sp.oo if nearer > 0 else -sp.oo
    if abs(nearer) <= 0.6 * abs(near):
        return sp.S.Zero
    fraction = sp.Rational(float(nearer)).limit_denominator(1000) if abs(nearer) < 1e9 else sp.nan
    return fraction if fraction.is_Rational and abs(float(nearer) - float(fraction)) < 1e-14 else sp.nan
