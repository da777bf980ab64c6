"""Exact residues: in radicals up to degree 2, and as sums over roots beyond."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import square_root
from smpsym.algebra.expressions.rational import RationalField, RationalFunction, factored
from smpsym.algebra.expressions.short_forms import as_fraction, cost
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.inversion.closed_form.root_sum import sum_over_roots
from smpsym.inversion.closed_form.transform import (
    Polynomial,
    RationalTransform,
    multiplicity,
    within_budget,
)

# Random points at which a discriminant's sign is tried, over up to eight decades. See `_signs` for why a miss is safe.
_SIGN_SAMPLES = 200
# Completing a square is tried for each symbol, and cannot make so long a polynomial readable.
_MAX_TERMS_UNDER_A_RADICAL = 200

_Parts = Iterator[tuple[Term, sp.Expr]]


def exact_terms(transform: RationalTransform) -> Terms:
    """Return the function or measure of a transform with no delay in a loop."""
    residues = _Residues(transform)
    with within_budget():
        return Terms.total([Terms(), *(residues.after(delay, top) for delay, top in transform.numerators.items())])


@dataclass(frozen=True)
class _Surd:
    """The number plain + surd * sqrt(square)."""

    plain: RationalFunction
    surd: RationalFunction
    square: RationalFunction

    def __add__(self, other: _Surd) -> _Surd:
        return _Surd(self.plain + other.plain, self.surd + other.surd, self.square)

    def __sub__(self, other: _Surd) -> _Surd:
        return _Surd(self.plain - other.plain, self.surd - other.surd, self.square)

    def __mul__(self, other: _Surd) -> _Surd:
        plain = self.plain * other.plain + self.surd * other.surd * self.square
        return _Surd(plain, self.plain * other.surd + self.surd * other.plain, self.square)

    def __truediv__(self, other: _Surd) -> _Surd:
        norm = other.plain * other.plain - other.surd * other.surd * self.square
        plain = self.plain * other.plain - self.surd * other.surd * self.square
        return _Surd(plain / norm, (self.surd * other.plain - self.plain * other.surd) / norm, self.square)


class _Residues:
    def __init__(self, transform: RationalTransform) -> None:
        self._transform, self._field = transform, transform.field
        self._constants = dict(zip(transform.field.atoms, transform.constants, strict=True))
        self._zero = self._field.lift(sp.S.Zero)

    def after(self, delay: sp.Expr, top: Polynomial) -> Terms:
        """Return the inverse of top/denominator, delayed."""
        transform = self._transform
        parts: list[tuple[Term, sp.Expr]] = []
        common = top.gcd(transform.denominator)
        top, bottom = top / common, transform.denominator / common
        for factor, order in transform.factors:
            order -= multiplicity(factor, common)
            if order:
                rule = {1: self._linear, 2: self._quadratic}.get(transform.degree(factor), self._over_roots)
                parts += rule(top, bottom, factor, order, Term(low=delay))
        if transform.degree(top) < transform.degree(bottom):
            return Terms(parts)
        return Terms(parts, [(delay, self._written(self._coefficients(top)[-1] / self._coefficients(bottom)[-1]))])

    def _linear(self, top: Polynomial, bottom: Polynomial, factor: Polynomial, order: int, term: Term) -> _Parts:
        constant, slope = self._coefficients(factor)
        rate = constant / slope
        series = _principal_part(self._coefficients(top), self._coefficients(bottom), self._zero - rate, order)
        term = term._replace(rate=self._written(rate))
        for power, weight in enumerate(series):
            yield term._replace(power=sp.Integer(power)), self._written(weight) / math.factorial(power)

    def _quadratic(self, top: Polynomial, bottom: Polynomial, factor: Polynomial, order: int, term: Term) -> _Parts:
        """The roots are -decay ± sqrt(square), and the weights are even ± odd/sqrt(square)."""
        c, b, a = self._coefficients(factor)
        middle = b / (a + a)
        square = middle * middle - c / a
        above, below = ([_Surd(x, self._zero, square) for x in self._coefficients(part)] for part in (top, bottom))
        series = _principal_part(above, below, _Surd(self._zero - middle, self._field.lift(sp.S.One), square), order)
        decay, (outside, inside) = self._written(middle), self._radical(square)
        signs = _signs(inside)
        for power, weight in enumerate(series):
            even, odd = (self._written(x) / math.factorial(power) for x in (weight.plain, weight.surd * square))
            base = term._replace(power=sp.Integer(power))
            real = list(_real_pair(base, decay, outside * square_root(inside), even, odd)) if 1 in signs else []
            wave = list(_wave(base, decay, outside * square_root(-inside), even, odd)) if -1 in signs else []
            if len(signs) == 1:
                yield from real + wave
            else:
                first, second = (sp.Add(*(w * part.formula() for part, w in pair)) for pair in (real, wave))
                yield term._replace(shape=sp.Piecewise((first, inside > 0), (second, True))), sp.S.One

    def _over_roots(self, top: Polynomial, bottom: Polynomial, factor: Polynomial, order: int, term: Term) -> _Parts:
        """Here S stands for a root, so that a simple one has the weight top(r) / bottom'(r)."""
        position, rest = self._transform.position, bottom / factor**order
        above = [self._function(part) for part in _taylor(top, position, order)]
        below = [self._function(part) for part in _taylor(rest, position, order)]
        reduced = [self._function(part) for part in _taylor(factor, position, order + 1)[1:]]
        series = _quotient(above, below)
        for _ in range(order):
            series = _quotient(series, reduced)
        taken = {symbol.name for value in self._constants.values() for symbol in value.free_symbols}
        root = sp.Dummy(next(name for name in ("r", "z", "w", "root") if name not in taken), dummy_index=3)
        elapsed = TIME - term.low
        weights = (self._written(x) * elapsed**k / math.factorial(k) for k, x in enumerate(reversed(series)))
        summand = (sp.Add(*weights) * sp.exp(S * elapsed)).xreplace({S: root})
        polynomial = self._written(self._function(factor)).xreplace({S: root})
        yield term._replace(shape=sum_over_roots(polynomial, summand, root)), sp.S.One

    def _function(self, polynomial: Polynomial) -> RationalFunction:
        return RationalFunction(self._field, polynomial, self._field.context.constant(1))

    def _coefficients(self, polynomial: Polynomial) -> list[RationalFunction]:
        return list(map(self._function, self._transform.coefficients(polynomial)))

    def _written(self, function: RationalFunction) -> sp.Expr:
        return as_fraction(function).xreplace(self._constants)

    def _radical(self, square: RationalFunction) -> tuple[sp.Expr, sp.Expr]:
        """Return u and v with square = u**2 * v, and v a polynomial. The sign of u does not matter."""
        product, outside = square.numerator * square.denominator, self._field.context.constant(1)
        for factor, power in factored(product)[1]:
            outside *= factor ** (power // 2)
        whole, _ = square_root(sp.Integer(int(product.content()))).as_coeff_Mul()
        inside = product / (outside * int(whole)) ** 2
        scale = self._written(self._function(outside) / self._function(square.denominator))
        return whole * scale, self._with_squares(inside)

    def _with_squares(self, polynomial: Polynomial) -> sp.Expr:
        """Write a discriminant as it is, or with a square completed, whichever is shorter."""
        forms = [self._written(self._function(polynomial))]
        if len(polynomial) <= _MAX_TERMS_UNDER_A_RADICAL:
            for place, degree in enumerate(polynomial.degrees()):
                if degree == 2:
                    slope = polynomial.derivative(place)
                    square = self._function(slope * slope) / self._function(2 * slope.derivative(place))
                    forms.append(self._written(square) + self._written(self._function(polynomial) - square))
        return min(forms, key=cost)


def _real_pair(term: Term, decay: sp.Expr, radical: sp.Expr, even: sp.Expr, odd: sp.Expr) -> _Parts:
    for sign in (1, -1):
        yield term._replace(rate=decay - sign * radical), even + sign * odd / radical


def _wave(term: Term, decay: sp.Expr, frequency: sp.Expr, even: sp.Expr, odd: sp.Expr) -> _Parts:
    angle = frequency * (TIME - term.low)
    for function, weight in ((sp.cos, 2 * even), (sp.sin, 2 * odd / frequency)):
        sign, shape = function(angle).as_coeff_Mul()
        yield term._replace(rate=decay, shape=shape), sign * weight


def _signs(discriminant: sp.Expr) -> set[int]:
    """Return the signs that a discriminant is seen to take at positive values of its symbols.

    A sign that is missed costs no correctness: each form holds for the other through complex numbers.
    """
    if discriminant.is_number:
        return {-1 if discriminant.evalf(30).is_negative else 1}
    if discriminant.is_nonnegative or discriminant.is_nonpositive:
        return {1 if discriminant.is_nonnegative else -1}
    field = RationalField([discriminant])
    function, generator = field.lift(discriminant), random.Random(0)
    # Such an atom is a probability, or a constant.
    bounded = [not atom.is_Symbol or discriminant.has(1 - atom) for atom in field.atoms]
    signs = set()
    for sample in range(_SIGN_SAMPLES):
        spread = 1 + sample % 4
        point = [generator.random() if small else 10 ** generator.uniform(-spread, spread) for small in bounded]
        terms = [int(c) * math.prod(map(pow, point, map(int, powers))) for powers, c in function.numerator.terms()]
        # A sum that has cancelled this far may owe its sign to rounding.
        if abs(sum(terms)) > 1e-9 * sum(map(abs, terms)):
            signs.add(1 if sum(terms) > 0 else -1)
    return signs or {1}


def _principal_part(top: Sequence[Any], bottom: Sequence[Any], root: Any, order: int) -> list[Any]:
    """Return the weights of 1/(s - root), 1/(s - root)**2, ... in top/bottom, from their coefficients."""
    return _quotient(_shifted(top, root, order), _shifted(bottom, root, 2 * order)[order:])[::-1]


def _shifted(coefficients: Sequence[Any], point: Any, count: int) -> list[Any]:
    """Return a polynomial's first Taylor coefficients at a point, by Horner's rule."""
    remaining, found = list(coefficients), []
    for _ in range(count):
        for k in reversed(range(len(remaining) - 1)):
            remaining[k] = remaining[k] + point * remaining[k + 1]
        found.append(remaining.pop(0) if remaining else point - point)
    return found


def _taylor(polynomial: Polynomial, position: int, count: int) -> list[Polynomial]:
    found = [polynomial]
    for k in range(1, count):
        found.append(found[-1].derivative(position) / k)
    return found


def _quotient(top: Sequence[Any], bottom: Sequence[Any]) -> list[Any]:
    """Divide one power series by another."""
    series: list[Any] = []
    for k, value in enumerate(top):
        for j, known in enumerate(series):
            value = value - known * bottom[k - j]
        series.append(value / bottom[0])
    return series
