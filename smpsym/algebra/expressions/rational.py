"""Rational functions on python-flint, and their way to and from SymPy.

Whatever is not a sum, a product or a whole power (a symbol, exp(-a*T), an integral) is an *atom*, and becomes one
variable of the polynomials.

Sums and products take common factors out before they multiply (Henrici's algorithms), which keeps the greatest common
divisors small. Work is counted in products of two terms, and its budgets are there so that nothing hangs.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from functools import reduce

import flint
import sympy as sp
from sympy.core.cache import cacheit

# A higher power is an atom: that of a sum would have over a thousand terms with long coefficients.
MAX_EXPANDED_POWER = 1000
# In a formula for display a higher power stays whole, as its expanded coefficients would overflow floats.
MAX_DISPLAYED_POWER = 24
# exp(k*x) is a power of exp(x) up to this k. Larger multiples would make polynomials of high degree.
_MAX_SPLIT_MULTIPLE = 8
# Coefficients this long take about as much time and memory as the rest of their term.
_BITS_PER_WORK = 1000


class OverBudget(Exception):
    """The polynomials grew past the budget of their field."""


class RationalField:
    """The rational functions in the atoms of some expressions, with a budget on their growth.

    `split_exponentials` writes exp(a + b) as exp(a)*exp(b), and other powers alike: more identities are seen, but
    formulas come back longer.
    """

    def __init__(
        self,
        expressions: Iterable[sp.Expr],
        # Terms in one operand, and products of terms in all. Both are compromises between the formulas that can be
        # expanded and the time spent before giving up.
        max_terms: int = 2000,
        max_work: int = 10**7,
        split_exponentials: bool = False,
        max_power: int = MAX_EXPANDED_POWER,
    ) -> None:
        self._split, self._max_power = split_exponentials, max_power
        self._max_terms, self._work_left = max_terms, max_work
        self.atoms: list[sp.Expr] = sorted(self._atoms_of(expressions), key=_atom_order)
        self.context = flint.fmpz_mpoly_ctx.get(("x", max(len(self.atoms), 1)), "lex")
        self._factored: dict[str, tuple[int, list[tuple[flint.fmpz_mpoly, int]]]] = {}
        one = self.context.constant(1)
        self._known: dict[sp.Expr, RationalFunction] = {
            atom: RationalFunction(self, variable, one)
            for atom, variable in zip(self.atoms, self.context.gens(), strict=False)
        }

    def lift(self, expression: sp.Expr) -> RationalFunction:
        """Return one of the field's expressions, or a part of one, as a rational function."""
        if expression not in self._known:
            self._known[expression] = self._convert(expression)
        return self._known[expression]

    def factored(self, polynomial: flint.fmpz_mpoly) -> tuple[int, list[tuple[flint.fmpz_mpoly, int]]]:
        """Return `factored(polynomial)`, remembered, since the results of one solve share their denominator."""
        key = str(polynomial)
        if key not in self._factored:
            self._factored[key] = factored(polynomial)
        return self._factored[key]

    def charge(self, left: RationalFunction, right: RationalFunction, multiplies_numerators: bool = True) -> None:
        """Account for one operation, before it is done."""
        spared = 0 if multiplies_numerators else len(left.numerator) * len(right.numerator)
        self._work_left -= (left.terms * right.terms - spared) * (1 + (left.bits + right.bits) // _BITS_PER_WORK)
        if self._work_left < 0 or max(left.terms, right.terms) > self._max_terms:
            raise OverBudget

    def _convert(self, expression: sp.Expr) -> RationalFunction:
        if expression.is_Rational:
            constant = self.context.constant
            return RationalFunction(self, constant(expression.p), constant(expression.q))
        if expression.is_Add:
            return reduce(operator.add, map(self.lift, expression.args))
        if expression.is_Mul:
            return reduce(operator.mul, map(self.lift, expression.args))
        return reduce(operator.mul, (self.lift(base) ** power for base, power in self._powers(expression)))

    def _powers(self, expression: sp.Expr) -> Iterator[tuple[sp.Expr, int]]:
        """Yield the bases and whole powers whose product is `expression`; an atom yields itself."""
        if isinstance(expression, sp.exp) and self._split:
            for part in sp.Add.make_args(sp.expand_mul(expression.exp)):
                scale, rest = part.as_coeff_Mul()
                whole = scale.is_Integer and abs(scale) <= _MAX_SPLIT_MULTIPLE and rest != 1
                yield ((sp.exp(rest), int(scale)) if whole else (sp.exp(abs(scale) * rest), int(sp.sign(scale))))
        elif expression.is_Pow and self._split and not expression.exp.is_Rational:
            for part in sp.Add.make_args(expression.exp):
                scale, rest = part.as_coeff_Mul()
                whole = scale.is_Integer and abs(scale) <= _MAX_SPLIT_MULTIPLE
                yield (expression.base**rest, int(scale)) if whole else (expression.base**part, 1)
        elif expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= self._max_power:
            yield expression.base, int(expression.exp)
        else:
            yield expression, 1

    def _atoms_of(self, expressions: Iterable[sp.Expr]) -> set[sp.Expr]:
        atoms, seen, waiting = set(), set(), list(expressions)
        while waiting:
            part = waiting.pop()
            if part in seen or part.is_Rational:
                continue
            seen.add(part)
            if part.is_Add or part.is_Mul:
                waiting.extend(part.args)
            elif (powers := list(self._powers(part))) == [(part, 1)]:
                atoms.add(part)
            else:
                waiting.extend(base for base, _ in powers)
        return atoms


@cacheit
def _atom_order(atom: sp.Expr) -> tuple[bool, str]:
    return (False, atom.name) if atom.is_Symbol else (True, sp.sstr(atom, order="none"))


class RationalFunction:
    """A quotient of two integer polynomials with no common factor."""

    __slots__ = ("denominator", "field", "numerator")

    def __init__(self, field: RationalField, numerator: flint.fmpz_mpoly, denominator: flint.fmpz_mpoly) -> None:
        self.field, self.numerator, self.denominator = field, numerator, denominator

    @property
    def terms(self) -> int:
        return len(self.numerator) + len(self.denominator)

    @property
    def bits(self) -> int:
        """Return the length of the longest first or last coefficient, as a cheap guide to them all."""
        parts = (part for part in (self.numerator, self.denominator) if part)
        return max(int(part.coefficient(end).bit_length()) for part in parts for end in (0, len(part) - 1))

    def __add__(self, other: RationalFunction) -> RationalFunction:
        self.field.charge(self, other, multiplies_numerators=False)
        shared, mine, theirs = _cofactors(self.denominator, other.denominator)
        _, numerator, left = _cofactors(self.numerator * theirs + other.numerator * mine, shared)
        return RationalFunction(self.field, numerator, mine * theirs * left)

    def __sub__(self, other: RationalFunction) -> RationalFunction:
        return self + RationalFunction(self.field, -other.numerator, other.denominator)

    def __mul__(self, other: RationalFunction) -> RationalFunction:
        self.field.charge(self, other)
        _, my_top, their_bottom = _cofactors(self.numerator, other.denominator)
        _, their_top, my_bottom = _cofactors(other.numerator, self.denominator)
        return RationalFunction(self.field, my_top * their_top, my_bottom * their_bottom)

    def __truediv__(self, other: RationalFunction) -> RationalFunction:
        return self * other**-1

    def __pow__(self, power: int) -> RationalFunction:
        if power < 0:
            if self.numerator.is_zero():
                raise ZeroDivisionError
            return RationalFunction(self.field, self.denominator, self.numerator) ** -power
        if power <= 1:
            return self if power else self.field.lift(sp.S.One)
        half = self ** (power // 2)
        self.field.charge(half, half)
        square = RationalFunction(self.field, half.numerator**2, half.denominator**2)
        return square * self if power % 2 else square


def _cofactors(left: flint.fmpz_mpoly, right: flint.fmpz_mpoly) -> tuple[flint.fmpz_mpoly, ...]:
    """Return the greatest common divisor of two polynomials, and each divided by it."""
    common = right if right.is_one() else left.gcd(right)
    return (common, left, right) if common.is_one() else (common, left / common, right / common)


def factored(polynomial: flint.fmpz_mpoly) -> tuple[int, list[tuple[flint.fmpz_mpoly, int]]]:
    """Return a polynomial's content, and its irreducible factors with their powers."""
    try:
        content, factors = polynomial.factor()
        return int(content), [(factor, int(power)) for factor, power in factors]
    except OverflowError:
        pass
    # Over the rationals, since python-flint's sorting of integer factors overflows on long coefficients.
    context = polynomial.context()
    content, factors = flint.fmpq_mpoly_ctx.get(context.names(), "lex").from_dict(polynomial.to_dict()).factor()
    integral = [(context.from_dict({key: c.p for key, c in factor.terms()}), int(power)) for factor, power in factors]
    return int(content.p), integral


def is_zero(expression: sp.Expr) -> bool:
    """Say whether `expression` is provably zero as a rational function of its atoms."""
    if not expression.is_Add and not expression.is_Mul:
        return bool(expression == 0)
    if expression.is_Mul:
        return any(map(is_zero, expression.args))
    try:
        field = RationalField([expression], split_exponentials=True)
        return bool(field.lift(expression).numerator.is_zero())
    except (OverBudget, ZeroDivisionError):
        return False
