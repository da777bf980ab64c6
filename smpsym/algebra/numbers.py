"""The border between users' numbers and exact arithmetic.

Floats become the decimals that they print as on the way in. Whoever took them remembers
that, and turns results back into floats on the way out.
"""

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from smpsym.errors import ModelError

FLOAT_DIGITS = 15
_FLOAT_TYPES = (float, np.floating, Decimal, mpmath.mpf)


def is_inexact(value: object) -> bool:
    """Say whether a user's number or expression is, or holds, a float."""
    if isinstance(value, sp.Basic | sp.MatrixBase):
        return not getattr(value, "is_Rational", False) and bool(value.has(sp.Float))
    return isinstance(value, _FLOAT_TYPES)


def exact(value: Any, what: str) -> sp.Expr:
    """Return a user's number or expression with no floats in it. `what` names it in errors."""
    if isinstance(value, _FLOAT_TYPES):
        if math.isnan(value):
            raise ModelError(f"{what} is NaN. Give a number or a SymPy symbol.")
        return _decimal(str(value)) if math.isfinite(value) else sp.oo * (1 if value > 0 else -1)
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        if value.is_Rational or value.is_Symbol:
            return value
        if value.has(sp.nan, sp.zoo):
            raise ModelError(f"{what} is {value}, which is NaN or undefined. Look for a division by zero.")
        return value.xreplace({number: _float_as_decimal(number) for number in value.atoms(sp.Float)})
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, str):
        raise ModelError(
            f"{what} is the text {value!r}, and text is never evaluated. "
            "Give a number, or a symbol made with sympy.Symbol."
        )
    raise ModelError(f"{what} must be a real number or a SymPy expression, not {value!r}.")


@lru_cache(maxsize=4096)
def _decimal(text: str) -> sp.Rational:
    fraction = Fraction(text)
    return sp.Rational(fraction.numerator, fraction.denominator)


def _float_as_decimal(number: sp.Float) -> sp.Rational:
    fits_a_double = number._prec <= 53 and 1e-300 < abs(number) < 1e300
    return _decimal(repr(float(number)) if fits_a_double else str(number))


def with_floats(expression: sp.Expr, digits: int = FLOAT_DIGITS) -> sp.Expr:
    """Return `expression` with its constants as floats. Small whole numbers inside a formula stay."""
    if expression.is_number:
        return expression.evalf(digits)
    done: dict[sp.Basic, sp.Basic] = {}

    def convert(part: sp.Basic) -> sp.Basic:
        if part not in done:
            done[part] = rebuild(part)
        return done[part]

    def rebuild(part: sp.Basic) -> sp.Basic:
        if isinstance(part, sp.RootSum | sp.Derivative) or (part.is_Integer and abs(part) < 10**6):
            return part
        if isinstance(part, sp.Expr) and part.is_number:
            return part.evalf(digits)
        if part.is_Pow and part.exp.is_Rational and part.exp.q <= 2:
            return convert(part.base) ** part.exp
        if part.is_Add or part.is_Mul:
            # Constants are combined before rounding, since they may cancel.
            constant = part.func(*(arg for arg in part.args if arg.is_number))
            return part.func(convert(constant), *(convert(arg) for arg in part.args if not arg.is_number))
        return part.func(*map(convert, part.args)) if part.args else part

    return convert(expression)


def shown(value: sp.Expr, inexact: bool) -> str:
    """Return a parameter's value as the user wrote it, for a repr or a message."""
    if inexact and value.is_number and not value.is_Integer and value.is_finite:
        return repr(float(value))
    return str(sp.sstr(with_floats(value) if inexact and not value.is_number else value, full_prec=False))
