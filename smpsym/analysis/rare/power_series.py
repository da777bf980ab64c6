"""Truncated power series in a small quantity h, which know how far they are right.

Exponents are fractions, as in a Puiseux series. Products are Cauchy products, and quotients come from long division.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.rational import RationalFunction, is_zero
from smpsym.algebra.linear.elimination import Value
from smpsym.errors import TooLargeError

# An exponent such as 1/1000 puts that many terms in each order, and a product takes the square of their number.
MAX_SERIES_TERMS = 200

Order = Fraction | float  # a float only for infinity


class Unresolved(ArithmeticError):
    """All known terms of a series have cancelled, so more are needed."""


class PowerSeries:
    """The sum of terms[k] * h**k over rational k, plus O(h**bound).

    Coefficients are SymPy expressions or, where speed matters, rational functions.
    """

    def __init__(self, terms: Iterable[tuple[Fraction, Value]], bound: Order) -> None:
        sums: dict[Fraction, Value] = {}
        for order, value in terms:
            if order < bound:
                sums[order] = sums[order] + value if order in sums else value
        self.terms = {order: sums[order] for order in sorted(sums) if not _vanishes(sums[order])}
        self.bound = bound
        if len(self.terms) > MAX_SERIES_TERMS:
            raise TooLargeError(
                f"The expansion has over {MAX_SERIES_TERMS} terms. Use shapes and orders that are simple fractions."
            )

    @staticmethod
    def power(coefficient: sp.Expr, order: Fraction, depth: int) -> PowerSeries:
        """Return coefficient * h**order, kept to `depth` further orders."""
        return PowerSeries([(order, coefficient)], math.inf if coefficient == 0 else order + depth)

    @cached_property
    def order(self) -> Order:
        """The lowest power of h that may be in the series."""
        return next(iter(self.terms), self.bound)

    @property
    def leading(self) -> tuple[Fraction, Value]:
        if not self.terms:
            raise Unresolved
        return next(iter(self.terms.items()))

    def mapped(self, change: Callable[[Value], Value]) -> PowerSeries:
        return PowerSeries(((order, change(value)) for order, value in self.terms.items()), self.bound)

    def __add__(self, other: PowerSeries) -> PowerSeries:
        return PowerSeries([*self.terms.items(), *other.terms.items()], min(self.bound, other.bound))

    def __sub__(self, other: PowerSeries) -> PowerSeries:
        return self + other.mapped(lambda value: value - value - value)  # rational functions have no unary minus

    def __mul__(self, other: PowerSeries) -> PowerSeries:
        bound = min(self.order + other.bound, other.order + self.bound)
        pairs = ((j + k, a * b) for j, a in self.terms.items() for k, b in other.terms.items() if j + k < bound)
        return PowerSeries(pairs, bound)

    def __truediv__(self, other: PowerSeries) -> PowerSeries:
        shift, divisor = other.leading
        rest = PowerSeries(list(other.terms.items())[1:], other.bound)
        remainder, quotient = self, []
        while remainder.terms:
            (order, value), *others = remainder.terms.items()
            quotient.append((order - shift, value / divisor))
            remainder = PowerSeries(others, remainder.bound) - rest * PowerSeries(quotient[-1:], math.inf)
        return PowerSeries(quotient, remainder.bound - shift)

    def composed(self, coefficient: Callable[[int], sp.Expr], depth: int) -> PowerSeries:
        """Return the sum over n of coefficient(n) * self**n, for a series that tends to 0."""
        if self.order <= 0:
            raise Unresolved
        count = max(math.ceil(depth / self.order), 1)
        if count > MAX_SERIES_TERMS:
            raise Unresolved
        total, power = PowerSeries([], count * self.order), PowerSeries([(Fraction(0), sp.S.One)], math.inf)
        for n in range(count):
            total += PowerSeries([(Fraction(0), coefficient(n))], math.inf) * power if coefficient(n) != 0 else ZERO
            power *= self
        return total


def _vanishes(value: Value) -> bool:
    if isinstance(value, RationalFunction):
        return bool(value.numerator.is_zero())
    return is_zero(value) or any(map(_cancels, sp.Mul.make_args(value)))


def _cancels(factor: sp.Expr) -> bool:
    """Say whether a sum is zero through an identity among its functions, judging at an arbitrary point."""
    factor = factor.base if factor.is_Pow and factor.exp.is_positive else factor
    is_rational = not factor.atoms(sp.Function, sp.Integral) and all(p.exp.is_Integer for p in factor.atoms(sp.Pow))
    if not factor.is_Add or is_rational or factor.has(AppliedUndef):
        return False
    symbols = sorted(factor.free_symbols, key=str)
    # The values are distinct and far from simple fractions, where a sum might vanish by chance. Of the 50 digits, 45
    # must cancel.
    point = {symbol: sp.Float(0.6180339887 + k / 13, 60) for k, symbol in enumerate(symbols)}
    values = [term.xreplace(point).evalf(50) for term in factor.args]
    return all(value.is_Number for value in values) and bool(abs(sum(values)) < 1e-45 * max(map(abs, values)))


ZERO = PowerSeries([], math.inf)
