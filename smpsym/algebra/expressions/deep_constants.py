"""Exact constants that SymPy cannot evaluate: deeply nested ones, and those with an extreme exponential.

SymPy evaluates each level twice over, takes minutes over exp(-10**80000), and gets 1/(1 - exp(-10**-200)) wrong.
They are evaluated in Arb's ball arithmetic instead, with the precision raised until the ball is narrow enough.
"""

import copy
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import flint
import sympy as sp
from sympy.core.evalf import PrecisionExhausted
from sympy.utilities.iterables import sift

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import UnevaluatedFraction
from smpsym.errors import TooLargeError
from smpsym.numerics.graphs import closure
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# A compromise: SymPy cannot simplify across a wrapper, and without one its time doubles with each level.
_MAX_EVALUATION_STEPS = 250
# Ends the search for a constant that is zero, whose ball never gets narrow beside its middle.
_MAX_EXTRA_BITS = 4000
# SymPy works out exp(x) with as many extra digits as x has. The bound is a compromise between that wait and a wrapper.
_HUGE_EXPONENT = sp.Float("1e600")
# A calculation in floats waits longer, since a wrapped exp(-x) this small is 0, and cannot be divided by.
_EXPONENT_BEYOND_FLOATS = sp.Float(10) ** 100_000
# SymPy bears the cancellation of 100 digits. Below the first bound a tenth power loses more, so it is tried whether it
# fails. Below the second a first power does, and the trial is slow.
_TINY_EXPONENT, _MINUTE_EXPONENT = 1e-10, 1e-100


@stored("Law/deep constant")
class DeepConstant(sp.UnevaluatedExpr):
    """A constant that is evaluated in one pass over its distinct parts. `doit` unwraps it."""

    is_commutative = True

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr:
        # Spare bits for rounding and cancellation. A first guess that is too small costs only another pass.
        extra = 40
        while True:
            with flint.ctx.workprec(prec + extra):
                ball = _enclosure(self, prec + extra, {})
                if ball.rel_accuracy_bits() >= prec or extra > _MAX_EXTRA_BITS:
                    mantissa, exponent = (0, 0) if ball.contains(0) and ball.is_finite() else ball.mid().man_exp()
                    return sp.Float(int(mantissa), precision=prec) * sp.Float(2, precision=prec) ** int(exponent)
            extra *= 4

    def _sympystr(self, printer: Any) -> str:
        # Sorting the terms would evaluate each of them, at every place where it is printed.
        unsorted = copy.copy(printer)
        unsorted._settings = {**printer._settings, "order": "none"}
        return str(unsorted._print(self.args[0]))

    _latex = _sympystr


def _enclosure(part: sp.Expr, bits: int, done: dict[sp.Expr, flint.arb]) -> flint.arb:
    if part not in done:
        inner = partial(_enclosure, bits=bits, done=done)
        if part.is_Add:
            done[part] = _enclosure_of_sum(part, inner)
        elif isinstance(part, sp.UnevaluatedExpr) or part.is_Mul:
            done[part] = math.prod(map(inner, part.args))
        elif part.is_Pow and (part.exp.is_Integer or (part.base.is_Rational and part.base > 0)):
            done[part] = inner(part.base) ** (int(part.exp) if part.exp.is_Integer else inner(part.exp))
        elif part.is_Rational:
            done[part] = flint.arb(flint.fmpq(part.p, part.q))
        elif isinstance(part, sp.exp):
            done[part] = inner(part.exp).exp()
        elif isinstance(part, sp.lowergamma | sp.uppergamma) and part.args[1].evalf(2) > _HUGE_EXPONENT:
            order, x = map(inner, part.args)
            upper = x.gamma_upper(order)
            done[part] = upper if isinstance(part, sp.uppergamma) else order.gamma() - upper
        elif isinstance(part, sp.lowergamma) and abs(x := inner(part.args[1])) < _TINY_EXPONENT:
            done[part] = x.gamma_lower(inner(part.args[0]))
        else:
            value = sp.Rational(part.evalf(bits // 3))
            done[part] = flint.arb(flint.fmpq(value.p, value.q)) * flint.arb(1, (1, -bits))
    return done[part]


def _enclosure_of_sum(total: sp.Expr, inner: Callable[[sp.Expr], flint.arb]) -> flint.arb:
    """Take c*exp(x) at a tiny x as c + c*expm1(x), so that the constants cancel exactly."""
    constant, balls = sp.S.Zero, []
    for summand in total.args:
        number, rest = summand.as_coeff_Mul(rational=True)
        if rest == 1:
            constant += number
        elif isinstance(rest, sp.exp) and abs(inner(rest.exp)) < _TINY_EXPONENT:
            constant += number
            balls.append(inner(number) * inner(rest.exp).expm1())
        else:
            balls.append(inner(summand))
    return sum(balls, inner(constant))


def with_extremes_wrapped(formula: sp.Expr) -> sp.Expr:
    """Return an exact formula with those constants wrapped that an extreme exponential puts beyond SymPy."""
    parts = closure([formula], lambda part: part.args)
    arguments = {part: part.args[-1] for part in parts if isinstance(part, sp.exp | sp.lowergamma | sp.uppergamma)}
    sizes = {part: abs(x.evalf(2)) for part, x in arguments.items() if x.is_number and not x.has(sp.I, sp.Integral)}
    huge = {part for part, size in sizes.items() if size.is_Float and size > _HUGE_EXPONENT}
    tiny = {part for part, size in sizes.items() if size.is_Float and size < _TINY_EXPONENT}
    minute = {part for part in tiny if sizes[part] < _MINUTE_EXPONENT}

    @cache
    def wrapped(part: sp.Basic) -> sp.Basic:
        if isinstance(part, DeepConstant) or not part.has(*huge, *tiny):
            return part
        if not (isinstance(part, sp.Expr) and part.is_number):
            # The constants of a sum may cancel each other.
            numbers, rest = sift(part.args, lambda x: part.is_Add and x.is_number, binary=True)
            given = (sp.Add(*numbers), *rest) if numbers else part.args
            new = tuple(map(wrapped, given))
            return part if new == given else part.func(*new)
        if part.has(sp.I) or not (part.has(*huge) or _cancels(part, is_likely=part.has(*minute))):
            return part
        if not _is_finite(part):
            raise TooLargeError(
                "This result holds the exponential of a number with thousands of digits, which cannot be evaluated. "
                "It comes from an event that all but never happens. Leave that event out, or use a less steep law."
            )
        return DeepConstant(part)

    return wrapped(formula) if huge or tiny else formula


def with_underflows_wrapped(constant: sp.Expr) -> sp.Expr:
    """Return a constant as a `DeepConstant` if not even SymPy's floats, with any exponent, can hold its parts."""
    if constant.has(UnevaluatedFraction):  # as every huge power does
        powers = (part.args[-1] for part in constant.atoms(sp.exp, sp.lowergamma, sp.uppergamma))
        sizes = (abs(x.evalf(2)) for x in powers if x.is_number)
        if any(size.is_Float and size > _EXPONENT_BEYOND_FLOATS for size in sizes):
            return with_extremes_wrapped(constant)
    return constant


def _cancels(constant: sp.Expr, is_likely: bool) -> bool:
    # A quadrature cannot be had to thousands of digits.
    if constant.has(sp.Integral, Computed, sp.Piecewise):
        return False
    if is_likely:
        return bool(constant.has(sp.Add))
    try:
        constant.evalf(strict=True)
    except PrecisionExhausted:
        return True
    return False


def _is_finite(constant: sp.Expr) -> bool:
    for bits in 64, _MAX_EXTRA_BITS:
        with flint.ctx.workprec(bits):
            if _enclosure(constant, bits, {}).is_finite():
                return True
    return False


class DeepConstantWrapper:
    """Wraps the constants of a formula, while it is being built, before they get slow to evaluate."""

    def __init__(self) -> None:
        self._steps: dict[sp.Expr, float] = {}

    def __call__(self, part: sp.Expr) -> sp.Expr:
        return DeepConstant(part) if part.is_Add and _MAX_EVALUATION_STEPS < self._effort(part) < math.inf else part

    def _effort(self, part: sp.Expr) -> float:
        """Return the steps that SymPy takes to evaluate a part; infinite if it is not a constant."""
        if isinstance(part, DeepConstant):
            # Dearer than a number, but cheap enough that the next sum is not wrapped again at once.
            return _MAX_EVALUATION_STEPS / 4
        if not (part.is_Add or part.is_Mul or part.is_Pow):
            return 1 if part.is_number else math.inf
        if part not in self._steps:
            self._steps[part] = (1 + part.is_Mul) * sum(map(self._effort, part.args))
        return self._steps[part]
