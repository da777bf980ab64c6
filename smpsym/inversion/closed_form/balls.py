"""Ball arithmetic: numbers that carry a proven bound on their own rounding. The balls are Arb's, from python-flint.

A calculation is repeated with twice the bits until its ball is small enough.
"""

import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise

import flint
import mpmath
import sympy as sp
from flint import acb, arb
from mpmath.libmp import from_man_exp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import UnevaluatedFraction
from smpsym.algebra.expressions.short_forms import size
from smpsym.errors import TooLargeError

# The first precision leaves a double's 53 bits after a loss of 22 digits. The last, of about 5,000 digits, ends the
# search for a value that is exactly zero, whose ball never excludes 0.
FIRST_BITS = 128
MAX_BITS = 2**14
# Roots whose sizes are within this many bits of the next are a group. FLINT separates fewer than a crowd quickly.
_BITS_BETWEEN_GROUPS, _FEWEST_IN_A_CROWD = 8, 8
# Rates with the digits of a double give shorter coefficients than this. The bits of the bounded search are a compromise
# between the crowds that it separates and the wait for a refusal.
_LONG_BITS_PER_ROOT, _BITS_TO_SEPARATE = 128, 4096

_FUNCTIONS = {
    sp.exp: acb.exp,
    sp.log: acb.log,
    sp.cos: acb.cos,
    sp.sin: acb.sin,
    sp.erfc: acb.erfc,
    sp.erf: acb.erf,
    sp.gamma: acb.gamma,
}
_INCOMPLETE_GAMMAS = (sp.uppergamma, sp.lowergamma)
# Roughly how many operations on balls take as long as one function that SymPy must evaluate.
_COST_IN_SYMPY = 200


class Imprecise(ArithmeticError):
    """The working precision is too low to tell two poles apart, or a constant is not known to it."""


def precisions(first: int = FIRST_BITS, last: int = MAX_BITS) -> Iterator[int]:
    """Yield doubling numbers of bits."""
    while first <= last:
        yield first
        first *= 2


def ball_of(expression: sp.Expr, known: Mapping[sp.Expr, acb] | None = None) -> acb:
    """Return an expression's value at the working precision. `known` gives the values of its symbols."""
    if known and expression in known:
        return known[expression]
    if expression.is_Rational:
        return acb(flint.fmpq(expression.p, expression.q))
    if expression.is_Float:
        sign, mantissa, exponent, _ = expression._mpf_
        return acb(arb((int(-mantissa if sign else mantissa), int(exponent))))
    if expression.is_Add or expression.is_Mul:
        parts = (ball_of(part, known) for part in expression.args)
        return reduce(operator.add if expression.is_Add else operator.mul, parts)
    if expression.is_Pow:
        power = int(expression.exp) if expression.exp.is_Integer else ball_of(expression.exp, known)
        return ball_of(expression.base, known) ** power
    if expression.func in _FUNCTIONS:
        return _FUNCTIONS[expression.func](ball_of(expression.args[0], known))
    if isinstance(expression, _INCOMPLETE_GAMMAS):
        order, x = (ball_of(part, known) for part in expression.args)
        return x.gamma_upper(order) if isinstance(expression, sp.uppergamma) else x.gamma_lower(order)
    if isinstance(expression, UnevaluatedFraction):
        return ball_of(expression.args[0])
    if expression is sp.pi:
        return acb.pi()
    if known and expression.has(*known):
        expression = expression.xreplace({symbol: as_number(ball, flint.ctx.dps) for symbol, ball in known.items()})
    return _by_sympy(expression)


def cost_of_ball(expression: sp.Expr) -> int:
    """Return about how many operations on balls an evaluation is worth."""
    functions = expression.atoms(sp.Function) - expression.atoms(*_INCOMPLETE_GAMMAS)
    slow = [part for part in functions if part.func not in _FUNCTIONS]
    return size(expression) + _COST_IN_SYMPY * len(slow)


def _by_sympy(expression: sp.Expr) -> acb:
    # A computed value is a double with about 12 right digits. SymPy integrates too slowly to follow every rise of the
    # precision.
    bits = 40 if expression.has(Computed) else min(flint.ctx.prec, 256 if expression.has(sp.Integral) else MAX_BITS)
    parts = expression.evalf(math.ceil(bits * math.log10(2)) + 5).as_real_imag()
    if not all(part.is_Float or part.is_Rational for part in parts):
        raise Imprecise
    # The last 8 bits that SymPy claims are not trusted.
    bits = min([bits, *(part._prec - 8 for part in parts if part.is_Float)])
    return acb(*(ball_of(part).real for part in parts)) * arb(1, arb(2) ** -bits)


def as_float(ball: arb, digits: int) -> sp.Expr:
    """Return a ball's midpoint as a SymPy float."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return sp.Float(mpmath.mp.make_mpf(from_man_exp(mantissa, exponent)), digits) if mantissa else sp.S.Zero


def as_number(ball: acb, digits: int) -> sp.Expr:
    return as_float(ball.real, digits) + sp.I * as_float(ball.imag, digits)


def upper_roots(coefficients: Sequence[flint.fmpz | acb]) -> list[acb]:
    """Return the real roots of a real polynomial with no repeated ones, and one root of each conjugate pair."""
    if len(coefficients) == 2:
        return [-acb(coefficients[0]) / coefficients[1]]
    if all(isinstance(coefficient, flint.fmpz) for coefficient in coefficients):
        roots = rational_roots(flint.fmpq_poly(list(coefficients)))
    else:
        roots = isolated_roots(flint.acb_poly(list(coefficients)))
    # An isolated root whose mirror image meets no other root is real.
    real = [root for root in roots if root.imag.contains(0)]
    if any(root.conjugate().overlaps(other) for root in real for other in roots if other is not root):
        raise Imprecise
    return [acb(root.real) for root in real] + [root for root in roots if root.imag > 0]


def rational_roots(polynomial: flint.fmpq_poly) -> list[acb]:
    """Return all roots of a polynomial with rational coefficients and no repeated roots."""
    centre, shifted = _centred(polynomial)
    _refuse_crowds(shifted.numer())
    roots = [root + centre for root, _ in shifted.numer().complex_roots()]
    function = flint.acb_poly(polynomial)
    return [root if 4 * abs(root) > abs(centre) else _polished(function, root) for root in roots]


def _centred(polynomial: flint.fmpq_poly) -> tuple[flint.fmpq, flint.fmpq_poly]:
    """Return the centre of the largest crowd of roots, and the polynomial in the distance from there.

    Roots that crowd around a repair rate are isolated many times faster from their centre. A root far from the crowd
    spoils the mean of all, so the centre moves on to the mean of the largest group for as long as that group shrinks.
    """
    centre, (low, high, radius) = flint.fmpq(0), (0, polynomial.degree(), math.inf)
    while True:
        # A rough mean, whose few bits keep the shifted coefficients short.
        with flint.ctx.workprec(16):
            mantissa, exponent = arb(-polynomial[high - 1] / ((high - low) * polynomial[high])).mid().man_exp()
        shift = mantissa * flint.fmpq(2) ** int(exponent)
        centre, polynomial, before = centre + shift, polynomial(flint.fmpq_poly([shift, 1])), radius
        low, high, radius = max(_groups_of_roots(polynomial), key=lambda group: group[1] - group[0], default=(0, 0, 0))
        if high - low < _FEWEST_IN_A_CROWD or radius > before - _BITS_BETWEEN_GROUPS:
            return centre, polynomial


def _groups_of_roots(polynomial: flint.fmpq_poly) -> list[tuple[int, int, float]]:
    """Return the ranges of ranks of the roots of like size, and log2 of that size, from the Newton polygon."""
    hull: list[tuple[int, int]] = []

    def slope(first: tuple[int, int], second: tuple[int, int]) -> float:
        return (first[1] - second[1]) / (second[0] - first[0])

    for point in ((k, c.p.bit_length() - c.q.bit_length()) for k, c in enumerate(polynomial.coeffs()) if c):
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    groups: list[tuple[int, int, float]] = []
    for first, second in pairwise(hull):
        is_alike = groups and slope(first, second) - groups[-1][2] < _BITS_BETWEEN_GROUPS
        groups.append((groups.pop()[0] if is_alike else first[0], second[0], slope(first, second)))
    return groups


def _refuse_crowds(polynomial: flint.fmpz_poly) -> None:
    """FLINT's exact search never gives up, so roots that may lie extremely close get a bounded search first."""
    degree = polynomial.degree()
    if degree >= _FEWEST_IN_A_CROWD and polynomial.height_bits() > _LONG_BITS_PER_ROOT * degree:
        try:
            with flint.ctx.workprec(_BITS_TO_SEPARATE):
                flint.acb_poly(polynomial).roots(maxprec=_BITS_TO_SEPARATE)
        except ValueError:
            raise TooLargeError(
                f"The {degree} poles of this curve lie in crowds too tight to be told apart, as its rates differ by "
                "very many orders of magnitude. Call it with times for its values, or make the fastest jumps instant."
            ) from None


def _polished(function: flint.acb_poly, root: acb) -> acb:
    """Narrow a root by Newton's method on balls, which gives a tiny one its relative digits."""
    slope = function.derivative()
    while (better := root.mid() - function(root.mid()) / slope(root)).rad() < root.rad() / 2:
        root = better
    return root


def isolated_roots(polynomial: flint.acb_poly) -> list[acb]:
    """Return all roots of a polynomial with no repeated ones, to half the working precision or better."""
    try:
        return polynomial.roots(tol=arb(2) ** -(flint.ctx.prec // 2), maxprec=2 * flint.ctx.prec)
    except ValueError:
        raise Imprecise from None
