"""The border between users' numbers and exact arithmetic.

Floats become the decimals that they print as on the way in. Whoever took them remembers
that, and turns results back into floats on the way out.
"""

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.expressions.fast_constructors import add, multiply, power, rebuilt
from smpsym.algebra.expressions.variables import S
from smpsym.errors import ModelError
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# The decimal digits that a double always holds, and SymPy's default.
FLOAT_DIGITS = 15
# SymPy raises its precision where terms cancel. Its default stops at 100 digits; this covers the range of doubles.
MAX_WORKING_DIGITS = 400
# Exponents in halves, tenths or twentieths stay plain. The radicals that SymPy builds grow with the denominator.
_MAX_PLAIN_ROOT = 20
# Python refuses to print an integer of over 4,300 digits.
_MAX_DIGITS_OF_A_POWER = 4000
# The search for square factors tests for primes. This is a compromise between plain roots and the wait for that.
_MAX_BITS_TO_FACTOR = 2000
# A smaller whole number is likely to be a count or a power, and reads better as 2 than as 2.0.
_SMALL_WHOLE_NUMBER = 100
# A float such as 1e-384452832 would take gigabytes as a fraction. Beyond this exponent it is a fraction times exp(k).
_MAX_BITS_OF_A_FRACTION = 100_000
_FLOAT_TYPES = (float, np.floating, Decimal, mpmath.mpf)


@stored("Law/unevaluated fraction")
class UnevaluatedFraction(sp.UnevaluatedExpr):
    """A positive fraction that SymPy must not work into a power: its radicals or its digits would take too long."""

    is_commutative = is_positive = True

    def _eval_is_integer(self) -> bool | None:
        return None if self.args[0].is_Integer else False

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr:
        return self.args[0]._eval_evalf(prec)

    def doit(self, **hints: Any) -> sp.Expr:
        return self


def as_exponent(value: sp.Expr) -> sp.Expr:
    """Return a value in a form that is safe as a power. SymPy never ends on 1200**(3726745/1000000)."""
    if not value.is_Rational or value.q <= _MAX_PLAIN_ROOT:
        return value
    whole = abs(value.p) // value.q
    return sp.sign(value) * (whole + UnevaluatedFraction(abs(value) - whole))


def as_exponent_of(base: sp.Expr, value: sp.Expr, most_digits: int = _MAX_DIGITS_OF_A_POWER) -> sp.Expr:
    """Return `as_exponent`, but keep a huge one whole. SymPy would write out the two million digits of 100**1000000."""
    longest = max([10, *(max(abs(number.p), number.q) for number in base.atoms(sp.Rational))])
    if value.is_Rational and abs(value) * math.log10(longest) > most_digits:
        return sp.sign(value) * UnevaluatedFraction(abs(value))
    return as_exponent(value)


def square_root(value: sp.Expr) -> sp.Expr:
    """Return the exact root. SymPy's search of a long number for square factors takes minutes, and is left out."""
    number, rest = value.as_coeff_Mul()
    if not number.is_Rational or number.p.bit_length() + number.q.bit_length() <= _MAX_BITS_TO_FACTOR:
        return sp.sqrt(value)
    root = sp.Rational(math.isqrt(abs(number.p)), math.isqrt(number.q))
    if root**2 != abs(number):
        root = sp.sqrt(UnevaluatedFraction(abs(number)))
    return root * sp.sqrt(sp.sign(number) * rest)


def safe_values(expression: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """Return the values to put into an expression, those that land in an exponent made safe."""
    exponents = [power.exp for power in expression.atoms(sp.Pow) if not power.exp.is_Rational]
    return {
        old: as_exponent_of(sp.S.One, new) if any(exponent.has(old) for exponent in exponents) else new
        for old, new in values.items()
    }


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
        if isinstance(value, mpmath.mpf) and abs(value.exp) > _MAX_BITS_OF_A_FRACTION and mpmath.isfinite(value):
            return _float_as_decimal(sp.Float(value))
        return _decimal(str(value)) if math.isfinite(value) else sp.oo * (1 if value > 0 else -1)
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        if value.is_Rational or value.is_Symbol:
            return value
        if value.has(sp.nan, sp.zoo):
            raise ModelError(f"{what} is {value}, which is NaN or undefined. Look for a division by zero.")
        decimals = {number: _float_as_decimal(number) for number in value.atoms(sp.Float)}
        return value.xreplace(safe_values(value, decimals)) if decimals else value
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
    return sp.Rational.from_coprime_ints(*Decimal(text).as_integer_ratio())


def _float_as_decimal(number: sp.Float) -> sp.Expr:
    if abs(number._mpf_[2]) > _MAX_BITS_OF_A_FRACTION:
        power = sp.exp(int(sp.log(abs(number))))
        return _float_as_decimal((number / power.evalf(MAX_WORKING_DIGITS))._eval_evalf(number._prec)) * power
    # A double has 53 bits, and these bounds keep clear of its underflow and overflow.
    fits_a_double = number._prec <= 53 and 1e-300 < abs(number) < 1e300
    return _decimal(repr(float(number)) if fits_a_double else str(number))


def with_floats(expression: sp.Expr, digits: int = FLOAT_DIGITS) -> sp.Expr:
    """Return `expression` with its constants as floats. Small whole numbers stay, unless they are all there is."""
    if expression.is_number:
        return expression.evalf(digits, maxn=MAX_WORKING_DIGITS)
    expression = _uncleared(expression, {})
    result = _rounded(expression, digits, _SMALL_WHOLE_NUMBER)
    return result if result.has(sp.Float) else _rounded(expression, digits, 2)


def _rounded(expression: sp.Expr, digits: int, smallest_float: int) -> sp.Expr:
    done: dict[sp.Basic, sp.Basic] = {}

    def convert(part: sp.Basic) -> sp.Basic:
        if part not in done:
            done[part] = rebuild(part)
        return done[part]

    def rebuild(part: sp.Basic) -> sp.Basic:
        if isinstance(part, sp.RootSum | sp.Derivative | sp.Subs) or (part.is_Integer and abs(part) < smallest_float):
            return part
        if part.is_Number or (part.args and isinstance(part, sp.Expr) and part.is_number):
            return part.evalf(digits, maxn=MAX_WORKING_DIGITS)
        if part.is_Pow and part.exp.is_Rational and part.exp.q <= 2:
            return convert(part.base) ** part.exp
        if part.is_Add or part.is_Mul:
            # Constants are combined before rounding, since they may cancel.
            constant = part.func(*(arg for arg in part.args if arg.is_number))
            constant = constant.evalf(digits) if constant.is_NumberSymbol else convert(constant)
            return part.func(constant, *(convert(arg) for arg in part.args if not arg.is_number))
        return part.func(*map(convert, part.args)) if part.args else part

    return convert(expression)


def _uncleared(part: sp.Expr, done: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Undo the clearing of denominators, so that 100/(100*s + 1) reads 1/(s + 0.01)."""
    if not (part.is_Add or part.is_Mul or part.is_Pow) or part.is_number:
        return part
    if part not in done:
        # SymPy's own constructors ask for signs. For T + exp(-150001/25000) that factors a polynomial of degree 150001.
        whole = rebuilt(part, tuple(_uncleared(argument, done) for argument in part.args))
        done[part] = multiply(_with_monic_sums(whole.args)) if whole.is_Mul else whole
    return done[part]


def _with_monic_sums(factors: tuple[sp.Expr, ...]) -> list[sp.Expr]:
    result = []
    for factor in factors:
        base, exponent = factor.as_base_exp()
        if base.is_Add and exponent.is_Integer and not base.is_number:
            terms = [term.as_coeff_Mul() for term in base.args]
            lead = abs(max(terms, key=lambda term: (_degree(term[1]), abs(term[0])))[0])
            if lead.is_Integer and (lead >= 10 or (lead > 1 and all(number.is_Integer for number, _ in terms))):
                result.append(lead**exponent)
                factor = power(add(multiply([number / lead, rest]) for number, rest in terms), exponent.p)
        result.append(factor)
    return result


def _degree(monomial: sp.Expr) -> tuple[int, int]:
    powers = {base: k for base, k in monomial.as_powers_dict().items() if base.is_Symbol and k.is_Integer}
    return int(powers.get(S, 0)), int(sum(powers.values()))


def shown(value: sp.Expr, inexact: bool) -> str:
    """Return a parameter's value as the user wrote it, for a repr or a message."""
    if inexact and value.is_number and not value.is_Integer and value.is_finite:
        return repr(float(value))
    rounded = _rounded(value, FLOAT_DIGITS, _SMALL_WHOLE_NUMBER) if inexact and not value.is_number else value
    return str(sp.sstr(rounded, full_prec=False))
