"""Integrals whose textbook formulas cancel in floating point.

Transforms are derived in terms of these functions, so that numbers and generated code can take a
stable route. `plain` writes them out for display. Their numbers come from mpmath's Kummer function 1F1,
Gauss's function 2F1 and the parabolic cylinder function, in which nothing cancels at a small argument.
"""

from typing import Any

import mpmath
import sympy as sp
from sympy.core.cache import cacheit

from smpsym.algebra.expressions.fast_constructors import multiply
from smpsym.algebra.expressions.numbers import as_exponent_of
from smpsym.algebra.expressions.rational import MAX_DISPLAYED_POWER
from smpsym.algebra.expressions.variables import S
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# A longer sum is harder to read than the incomplete gamma function that it equals.
_MAX_WRITTEN_TERMS = 30
# Nearer to 0 or 1, SymPy's own function would lose over three digits of the distance.
_FAR_OUT = 1e-3
# Six spare digits, so that the rounding of arguments and of the steps between stays out of the result.
_GUARD_BITS = 20
# Sums of longer fractions take seconds each, for their common divisors.
_MAX_DIGITS_OF_A_FRACTION = 100_000


@stored("Law/uppergamma")
class uppergamma(sp.uppergamma):
    """SymPy's function, except that a high whole order is not unrolled into a sum, which would overflow."""

    @classmethod
    def eval(cls, order: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        if x == 0 or x is sp.oo:
            return sp.gamma(order) if x == 0 else sp.S.Zero
        return sp.uppergamma(order, x) if order in (sp.S.Half, sp.S.One) else None


@stored("Law/lowergamma")
class lowergamma(sp.lowergamma):
    """SymPy's function, never unrolled into a sum."""

    @classmethod
    def eval(cls, order: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        if x == 0 or x is sp.oo:
            return sp.S.Zero if x == 0 else sp.gamma(order)
        return sp.lowergamma(order, x) if order in (sp.S.Half, sp.S.One) else None


@stored("Law/erfinv")
class erfinv(sp.erfinv):
    """SymPy's function of a fraction close to 1 or -1, which SymPy would round before taking the difference."""

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr:
        (x,) = self.args
        # The distance from 1 or -1 needs bits of its own. They are doubled for safety.
        with mpmath.workprec(prec + _GUARD_BITS + 2 * int(1 / (1 - abs(x))).bit_length()):
            return sp.Float(mpmath.erfinv(mpmath.mpf(x.p) / x.q), precision=prec)


def probit(p: sp.Expr) -> sp.Expr:
    """Return a quantile of the standard normal law, which keeps its digits far out in the tails."""
    is_far_out = p.is_Rational and 0 < min(p, 1 - p) < _FAR_OUT
    return sp.sqrt(2) * (erfinv if is_far_out else sp.erfinv)(2 * p - 1)


def upper_gamma(order: sp.Expr, x: sp.Expr) -> sp.Expr:
    """Return the upper incomplete gamma function; SymPy's own class wherever that leaves it alone."""
    return (uppergamma if (2 * order).is_Integer else sp.uppergamma)(order, x)


def gamma_transform(z: sp.Expr, shape: sp.Expr, rate: sp.Expr) -> sp.Expr:
    """Return (rate / (rate + z))**shape, in a form from which SymPy does not pull a huge rate**shape."""
    is_high = shape.is_number and rate.is_number and shape > MAX_DISPLAYED_POWER
    if is_high and z.is_number and z > 0:
        shape = as_exponent_of(1 + z / rate, shape, _MAX_DIGITS_OF_A_FRACTION)
    return (1 + z / rate) ** -shape if is_high else (rate / (rate + z)) ** shape


class Special(sp.Function):
    """A function with a textbook formula (`written`) and a stable evaluation (`numeric`)."""

    def written(self) -> sp.Expr:
        raise NotImplementedError

    @staticmethod
    def numeric(*arguments: Any) -> Any:
        """Return the value at mpmath arguments, to the working precision."""
        raise NotImplementedError

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        with mpmath.workprec(prec + _GUARD_BITS):
            value = self.numeric(*(argument._to_mpmath(prec + _GUARD_BITS, allow_ints=False) for argument in self.args))
        return sp.Expr._from_mpmath(value, prec)


@stored("Law/power integral")
class PowerIntegral(Special):
    """PowerIntegral(a, z, length): the integral of x**a * exp(-z*x) over [0, length]."""

    @classmethod
    def eval(cls, power: sp.Expr, z: sp.Expr, length: sp.Expr) -> sp.Expr | None:
        if length == 0:
            return sp.S.Zero
        if z == 0:
            return sp.oo if length is sp.oo else length ** (power + 1) / (power + 1)
        if length is sp.oo:
            return sp.oo if z.is_negative else sp.gamma(power + 1) / z ** (power + 1)
        return None

    def written(self) -> sp.Expr:
        power, z, length = self.args
        x = z * length
        if power.is_Integer and power < _MAX_WRITTEN_TERMS:
            head = sp.Add(*(x**k / sp.factorial(k) for k in range(power + 1)))
            return sp.factorial(power) * (1 - head * sp.exp(-x)) / z ** (power + 1)
        return (lowergamma if (2 * power).is_Integer else sp.lowergamma)(power + 1, x) / z ** (power + 1)

    @staticmethod
    def numeric(*arguments: Any) -> Any:
        power, z, length = arguments
        # What lies beyond is then far below the rounding, and mpmath would work out its exponent, however long.
        if mpmath.im(z) == 0 and mpmath.re(z) * length > 10 * (power + 1) + 2 * mpmath.mp.prec > 0:
            return mpmath.gamma(power + 1) / z ** (power + 1)
        return length ** (power + 1) / (power + 1) * mpmath.hyp1f1(power + 1, power + 2, -z * length)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        power, z, length = self.args
        if argindex == 2:
            return -PowerIntegral(power + 1, z, length)
        if argindex == 3:
            return length**power * sp.exp(-z * length)
        x = sp.Dummy("x", positive=True)
        return sp.Integral(x**power * sp.log(x) * sp.exp(-z * x), (x, 0, length))


@stored("Law/gamma tail integral")
class GammaTail(Special):
    """GammaTail(k, z, shape, rate): the integral over x > 0 of x**k * exp(-z*x) * Q(shape, rate*x).

    Q is the regularised upper incomplete gamma function, and k is a whole number.
    """

    @classmethod
    def eval(cls, k: sp.Expr, z: sp.Expr, shape: sp.Expr, rate: sp.Expr) -> sp.Expr | None:
        return sp.rf(shape, k + 1) / ((k + 1) * rate ** (k + 1)) if z == 0 else None

    def written(self) -> sp.Expr:
        k, z, shape, rate = self.args
        head = sp.Add(*(sp.rf(shape, j) / sp.factorial(j) * (z / (rate + z)) ** j for j in range(k + 1)))
        return sp.factorial(k) * (1 - head * gamma_transform(z, shape, rate)) / z ** (k + 1)

    @staticmethod
    def numeric(*arguments: Any) -> Any:
        k, z, shape, rate = arguments
        series = mpmath.hyp2f1(k + 1, shape + k + 1, k + 2, -z / rate)
        return mpmath.rf(shape, k + 1) / ((k + 1) * rate ** (k + 1)) * series

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        k, z, shape, rate = self.args
        if argindex == 2:
            return -GammaTail(k + 1, z, shape, rate)
        if argindex == 4:
            return -sp.rf(shape, k + 1) * (rate / (rate + z)) ** shape / (rate * (rate + z) ** (k + 1))
        order = sp.Dummy("a", positive=True)
        return GammaTail(k, z, order, rate).written().diff(order).xreplace({order: shape})


@stored("Law/Gauss integral")
class GaussIntegral(Special):
    """GaussIntegral(k, z, c): the integral over x > 0 of x**k * exp(-z*x - c*x**2), k a whole number."""

    def written(self) -> sp.Expr:
        k, z, c = self.args
        scale = 1 / (2 * sp.sqrt(c))
        # With s in them, these functions have no special value, and SymPy is slow to find that out.
        evaluate = S not in sp.Add.make_args(z)
        growth, tail = sp.exp(z**2 / (4 * c), evaluate=evaluate), sp.erfc(z * scale, evaluate=evaluate)
        first = multiply([sp.sqrt(sp.pi), growth, tail, scale])
        values = [first, (1 - z * first) / (2 * c)]
        for j in range(1, k):
            values.append((j * values[j - 1] - z * values[j]) / (2 * c))
        return values[k]

    @staticmethod
    def numeric(*arguments: Any) -> Any:
        k, z, c = arguments
        x = z / mpmath.sqrt(2 * c)
        return mpmath.gamma(k + 1) * (2 * c) ** (-(k + 1) / 2) * mpmath.exp(x * x / 4) * mpmath.pcfd(-k - 1, x)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        k, z, c = self.args
        return -GaussIntegral(k + argindex - 1, z, c)


@cacheit
def plain(expression: sp.Expr) -> sp.Expr:
    """Return `expression` in SymPy's own functions, with breakpoints of unknown order as cases."""
    if expression.has(Special):
        expression = expression.replace(lambda part: isinstance(part, Special), lambda part: part.written())
    return _as_cases(expression) if expression.has(sp.Min, sp.Max) else expression


def _as_cases(expression: sp.Expr) -> sp.Expr:
    choices = [
        choice
        for choice in expression.atoms(sp.Min, sp.Max)
        if len(choice.args) == 2 and choice.free_symbols <= expression.free_symbols - {S}
    ]
    pairs = {frozenset(choice.args) for choice in choices}
    if len(pairs) != 1:
        return expression.replace(lambda part: part in choices, lambda part: part.rewrite(sp.Piecewise, deep=False))
    a, b = choices[0].args

    def when(low: sp.Expr, high: sp.Expr) -> sp.Expr:
        return expression.xreplace({sp.Min(a, b): low, sp.Max(a, b): high})

    return sp.Piecewise((when(a, b), a <= b), (when(b, a), True))
