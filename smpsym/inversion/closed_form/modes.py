"""The poles and residues of a numeric transform, as balls at the working precision."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import flint
import sympy as sp
from flint import acb, acb_poly, arb

from smpsym.algebra.expressions.variables import S
from smpsym.inversion.closed_form.balls import Imprecise, ball_of, upper_roots
from smpsym.inversion.closed_form.transform import Polynomial, RationalTransform


class Mode(NamedTuple):
    """The real part of polynomial(x) * exp(pole*x). A complex pole stands for its conjugate too."""

    pole: acb
    polynomial: acb_poly

    def later(self, gap: acb) -> Mode:
        """Return the same function with x counted from `gap`."""
        return Mode(self.pole, self.polynomial(acb_poly([gap, 1])) * (self.pole * gap).exp())


class Piece(NamedTuple):
    """The function from `start` until the next piece, in the time since `start`."""

    start: sp.Expr
    modes: list[Mode]


def value_of(modes: Iterable[Mode], elapsed: acb) -> arb:
    return sum(((mode.polynomial(elapsed) * (mode.pole * elapsed).exp()).real for mode in modes), arb(0))


def pieces_of(transform: RationalTransform) -> list[Piece]:
    """Return the function between its delays, none of which may lie in a loop. The first piece starts at 0."""
    polynomials = BallPolynomials(transform)
    starts = sorted({sp.S.Zero, *transform.numerators})
    pieces = [Piece(start, []) for start in starts]
    gaps = [ball_of(start - before) for start, before in zip(starts, [starts[0], *starts], strict=False)]
    for pole, _, order in polynomials.poles():
        inverse = polynomials.reciprocal(pole, order, order)
        mode = Mode(pole, acb_poly())
        for piece, gap in zip(pieces, gaps, strict=True):
            mode = mode.later(gap)
            if piece.start in transform.numerators:
                series = polynomials.around(transform.numerators[piece.start], pole, order) * inverse
                mode = Mode(pole, mode.polynomial + mode_of(pole, series, order).polynomial)
            piece.modes.append(mode)
    return pieces


def mode_of(pole: acb, series: acb_poly, order: int) -> Mode:
    """Return what a pole adds in time, where the transform around it is series(x) / x**order."""
    count = 1 if pole.imag.is_zero() else 2
    coefficients, scale = [], arb(count)
    for power in range(order):
        coefficients.append(series[order - 1 - power] * scale)
        scale /= power + 1
    return Mode(pole, acb_poly(coefficients))


class BallPolynomials:
    """A transform's polynomials in S, with numbers for its constants."""

    def __init__(self, transform: RationalTransform) -> None:
        self._transform = transform
        self._constants = [acb(1) if constant == S else ball_of(constant) for constant in transform.constants]
        self._known: dict[int, acb_poly] = {}

    def poles(self) -> Iterator[tuple[acb, Polynomial, int]]:
        """Yield each pole on or above the real axis, the factor that it is a root of, and its order."""
        for factor, order in self._transform.factors:
            for pole in upper_roots(self._coefficients(factor)):
                yield pole, factor, order

    def jump(self, delay: sp.Expr) -> arb:
        """Return what a delay's own numerator adds at once. Unlike a sum over poles, this can be exactly zero."""
        transform, zero = self._transform, self._transform.field.context.constant(0)
        *_, below, leading = [zero, *transform.coefficients(transform.denominator)]
        degree = transform.degree(transform.denominator)
        top = [zero, *transform.coefficients(transform.numerators.get(delay, zero)), *[zero] * (degree + 1)]
        rest = self._coefficients(top[degree] * leading - top[degree + 1] * below)
        return (acb(sum(rest)) / self._coefficients(leading)[0] ** 2).real

    def around(self, polynomial: Polynomial, point: acb, length: int, skip: int = 0) -> acb_poly:
        """Return `length` Taylor coefficients at a point, after `skip` that are known to vanish."""
        if id(polynomial) not in self._known:
            self._known[id(polynomial)] = acb_poly(self._coefficients(polynomial))
        whole = self._known[id(polynomial)]
        if length == 1 and skip <= 1:
            return acb_poly([(whole.derivative() if skip else whole)(point)])
        return acb_poly(whole(acb_poly([point, 1])).coeffs()[skip : skip + length])

    def reciprocal(self, pole: acb, order: int, length: int) -> acb_poly:
        """Return the series of x**order / denominator(pole + x)."""
        series = self.around(self._transform.denominator, pole, length, order)
        if series[0].contains(0):
            raise Imprecise
        # Newton's iteration for the reciprocal of a series, which doubles the known terms in each step.
        inverse, known = acb_poly([1 / series[0]]), 1
        while known < length:
            known = min(2 * known, length)
            inverse = (inverse * (2 - (series.truncate(known) * inverse).truncate(known))).truncate(known)
        return inverse

    def _coefficients(self, polynomial: Polynomial) -> list[flint.fmpz | acb]:
        at = self._transform.position
        coefficients = [flint.fmpz(0)] * (self._transform.degree(polynomial) + 1)
        for powers, coefficient in polynomial.terms():
            factors = (self._constants[place] ** power for place, power in enumerate(powers) if power and place != at)
            coefficients[powers[at]] += math.prod(factors, start=coefficient)
        return coefficients
