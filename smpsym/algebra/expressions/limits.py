"""Limits of formulas in time at 0+ and at infinity, without `sympy.limit`, which may not return.

The formula is first evaluated on the extended real line, from the leaves up. Where that meets an indeterminate form,
it is sampled in high precision at two extreme times, for two sets of parameters. That is a heuristic, so it accepts
only 0, an infinity or a simple fraction on which both sets agree.
"""

from collections.abc import Callable
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import UnevaluatedFraction
from smpsym.algebra.expressions.ordering import assuming_positive
from smpsym.algebra.expressions.variables import TIME

_UNDEFINED = (sp.nan, sp.zoo, sp.AccumBounds)
# Beyond this, an exponential outweighs any power of the times that are sampled, and counts as 0 or infinite.
_HUGE_EXPONENT = 10**12
# Python refuses to print a whole number of over 4,300 digits, such as a steep Weibull's scale**shape.
_PRINTABLE_BITS = 14_000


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
        if len(expression.limits) > 1:
            return sp.nan
        variable, low, high = expression.limits[0]
        low, high = _extended(low, point), _extended(high, point)
        if expression.function.has(TIME):
            return sp.S.Zero if low == high else sp.nan
        if high is sp.oo and low is not sp.oo and has_endless_integral(expression.function.subs(variable, TIME)):
            return sp.oo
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


def has_endless_integral(function: sp.Expr) -> bool:
    """Say whether a positive function of TIME clearly decays no faster than 1/t."""
    if function.has(AppliedUndef):
        return value_at(function, sp.oo) not in (0, sp.nan)
    # Several neighbouring times, since a periodic function may be near zero at one.
    times = [factor * mpmath.mpf(10) ** power for power in (20, 40) for factor in (1, 1.37, 2.19)]
    samples = _samples(TIME * function, times)
    # t * f(t) must not fall by more than a hundredth over twenty decades.
    return bool(samples) and all(0 < max(values[:3]) <= 1.01 * max(values[3:]) for values in samples)


def _probed(expression: sp.Expr, point: sp.Expr) -> sp.Expr:
    """Recognise a limit that is infinite or a simple fraction, the same for two sets of parameters."""
    # Far beyond the time scales that parameters near 1 give. The second time is the square of the first.
    times = [mpmath.mpf(10) ** (power if point is sp.oo else -power) for power in (40, 80)]
    found = {_recognised(*values) for values in _samples(expression, times)}
    return found.pop() if len(found) == 1 else sp.nan


def _samples(expression: sp.Expr, times: list[mpmath.mpf]) -> list[list[mpmath.mpf]]:
    """Return the values at the times for two arbitrary sets of parameters; nothing if they cannot be had."""
    parameters = sorted(expression.free_symbols - {TIME}, key=str)
    if expression.has(AppliedUndef, sp.Integral, Computed):
        return []
    function = in_mpmath([TIME, *parameters], expression)
    # No round numbers, at which a formula may have a special value.
    points = [[mpmath.mpf(offset + 0.23 * index) for index in range(len(parameters))] for offset in (1.37, 2.19)]
    # Enough for terms to cancel up to the third order at a time of 1e-80, and leave a double's digits.
    with mpmath.workdps(260):
        try:
            return [[mpmath.mpf(function(time, *point)) for time in times] for point in points]
        except (ArithmeticError, ValueError, TypeError, NameError):
            return []


def in_mpmath(arguments: list[sp.Symbol], expression: sp.Expr) -> Callable[..., Any]:
    """Return an expression as an mpmath function that is quick at any argument, however large."""
    long = (x for x in expression.atoms(sp.Rational) if max(abs(x.p), x.q).bit_length() > _PRINTABLE_BITS)
    expression = expression.xreplace({x: x.evalf(_PRINTABLE_BITS // 4) for x in long})
    # As Python's integers, 100**-100000 would come to 0.0.
    whole = (x for x in expression.atoms(UnevaluatedFraction) if x.args[0].is_Integer)
    expression = expression.xreplace({x: sp.Float(x.args[0], _PRINTABLE_BITS // 4) for x in whole})
    return sp.lambdify(arguments, expression, [{"exp": _bounded_exp}, "mpmath"], dummify=True)


def _bounded_exp(x: Any) -> Any:
    """Return exp(x) without working out exponents that themselves have millions of digits."""
    if abs(x) > _HUGE_EXPONENT:
        return mpmath.mpf(0) if mpmath.re(x) < 0 else mpmath.inf
    return mpmath.exp(x)


def _recognised(near: mpmath.mpf, nearer: mpmath.mpf) -> sp.Expr:
    if mpmath.isnan(nearer):
        return sp.nan
    # From one time to the next a logarithm doubles, and its inverse halves. Both must be recognised.
    if mpmath.isinf(nearer) or abs(nearer) > max(1.5 * abs(near), 50):
        return sp.oo if nearer > 0 else -sp.oo
    if abs(nearer) <= 0.6 * abs(near):
        return sp.S.Zero
    # Such fractions lie at least 1e-6 apart, so a match within 1e-14 is hardly chance.
    fraction = sp.Rational(float(nearer)).limit_denominator(1000) if abs(nearer) < 1e9 else sp.nan
    return fraction if fraction.is_Rational and abs(float(nearer) - float(fraction)) < 1e-14 else sp.nan
