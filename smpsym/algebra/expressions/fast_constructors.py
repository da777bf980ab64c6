"""Sums, products and whole powers: the very expressions that SymPy builds, in a fraction of its time.

SymPy's constructors ask each new part whether it is zero or infinite, which is most of the cost of
writing a formula. These do the usual cases without asking, and leave every other case to SymPy.
"""

from collections.abc import Iterable
from functools import cmp_to_key

import sympy as sp
from sympy.core.cache import cacheit

_canonical_order = cmp_to_key(sp.Basic.compare)
_ONE = sp.S.One


def add(terms: Iterable[sp.Expr]) -> sp.Expr:
    """Return `Add(*terms)`."""
    terms = list(terms)
    constant, alike = sp.S.Zero, dict[tuple[sp.Expr, ...], sp.Expr]()
    for part in (part for term in terms for part in (term.args if term.is_Add else (term,))):
        coefficient, factors = _split(part)
        if not factors:
            constant += coefficient
        elif factors[0].is_Number or factors[0] is sp.zoo:
            return sp.Add(*terms)
        elif factors in alike:
            alike[factors] = multiply([_split(alike[factors])[0] + coefficient, *factors])
        else:
            alike[factors] = part
    return _joined(sp.Add, constant, [term for term in alike.values() if term is not sp.S.Zero])


def multiply(factors: Iterable[sp.Expr]) -> sp.Expr:
    """Return `Mul(*factors)`."""
    factors = list(factors)
    coefficient, exponents, others = _ONE, dict[sp.Expr, int](), []
    for factor in factors:
        number, parts = _split(factor)
        if number is not _ONE:
            coefficient *= number
        for part in parts:
            base, exponent = part.args if part.is_Pow else (part, _ONE)
            if _is_inert(base) and exponent.is_Integer:
                exponents[base] = exponents.get(base, 0) + exponent.p
            else:
                others.append(part)
    if len(others) > 1 and _may_merge(others):
        if any(other.is_Add for other in others):
            return sp.Mul(*factors)
        number, merged = _split(sp.Mul(*others))
        coefficient, others = coefficient * number, list(merged)
    if coefficient is sp.S.Zero or any(_interferes(other, exponents) for other in others):
        return sp.Mul(*factors)
    powers = [power(base, exponent) for base, exponent in exponents.items() if exponent] + others
    if len(powers) == 1 and powers[0].is_Add and coefficient is not _ONE:
        return add(multiply([coefficient, term]) for term in powers[0].args)
    return _joined(sp.Mul, coefficient, powers)


@cacheit
def power(base: sp.Expr, exponent: int) -> sp.Expr:
    """Return `base**exponent`."""
    if exponent in (0, 1):
        return base if exponent else _ONE
    if _is_inert(base):
        return sp.Pow(base, exponent, evaluate=False)
    if base.is_Mul:
        return multiply(power(factor, exponent) for factor in base.args)
    if base.is_Pow and base.exp.is_Integer:
        return power(base.base, base.exp.p * exponent)
    return base**exponent


def rebuilt(part: sp.Expr, arguments: tuple[sp.Expr, ...]) -> sp.Expr:
    """Return `part.func(*arguments)`."""
    if arguments == part.args:
        return part
    if part.is_Add or part.is_Mul:
        return add(arguments) if part.is_Add else multiply(arguments)
    return power(arguments[0], arguments[1].p) if part.is_Pow and arguments[1].is_Integer else part.func(*arguments)


def renamed(expression: sp.Expr, old: sp.Symbol, new: sp.Symbol) -> sp.Expr:
    """Return `expression.xreplace({old: new})`, visiting each distinct part once."""
    done = {old: new}

    def visit(part: sp.Expr) -> sp.Expr:
        if part not in done:
            is_arithmetic = part.is_Add or part.is_Mul or part.is_Pow
            done[part] = rebuilt(part, tuple(map(visit, part.args))) if is_arithmetic else part.xreplace({old: new})
        return done[part]

    return visit(expression)


def _split(product: sp.Expr) -> tuple[sp.Rational, tuple[sp.Expr, ...]]:
    factors = product.args if product.is_Mul else (product,)
    return (factors[0], factors[1:]) if factors[0].is_Rational else (_ONE, factors)


def _is_inert(base: sp.Expr) -> bool:
    """Say whether SymPy leaves the whole powers of a base as they are. Of sums, it rewrites only those like a + b*I."""
    if not base.is_Add:
        return bool(base.is_Symbol)
    factors = (factor for term in base.args for factor in sp.Mul.make_args(term))
    return not any(factor is sp.I for factor in factors) or not base.is_number


def _may_merge(factors: list[sp.Expr]) -> bool:
    """Say whether two factors are alike, as exp(a) and exp(2*a) are, or are both powers of numbers."""
    powers = (factor.as_base_exp() for factor in factors)
    kinds = {None if base.is_Number else (base, exponent.as_coeff_Mul()[1]) for base, exponent in powers}
    return len(kinds) < len(factors)


def _interferes(factor: sp.Expr, exponents: dict[sp.Expr, int]) -> bool:
    """Say whether SymPy would merge a factor with a product's coefficient, or with one of its whole powers."""
    base = factor.base if factor.is_Pow else factor
    return bool(factor.is_Number or factor is sp.zoo or base in exponents)


def _joined(kind: type[sp.Expr], number: sp.Rational, parts: list[sp.Expr]) -> sp.Expr:
    parts.sort(key=_canonical_order)
    return _made(kind, *parts) if number is kind.identity else _made(kind, number, *parts)


@cacheit
def _made(kind: type[sp.Expr], *arguments: sp.Expr) -> sp.Expr:
    # Cached, so that equal parts are mostly one object, which is compared at once.
    return kind._from_args(arguments, is_commutative=True)
