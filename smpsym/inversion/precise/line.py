"""Inversion at any precision, by a tapered Fourier series on a Bromwich line."""

import math
from collections.abc import Iterator

import flint
import sympy as sp
from flint import acb, arb
from sympy.core.function import AppliedUndef

from smpsym.algebra.computed import Computed
from smpsym.algebra.equation import AnyRow, Equation
from smpsym.algebra.special import plain
from smpsym.algebra.transform import laplace
from smpsym.algebra.variables import TIME, S
from smpsym.inversion.closed_form.balls import ball_of
from smpsym.inversion.closed_form.system import LinearRow, solved
from smpsym.inversion.precise.quadrature import Integrand, Line, Quadrature
from smpsym.inversion.precise.reach import OutOfReach

MAX_TERMS = 40_000
MAX_TERMS_BY_QUADRATURE = 3_000
_MAX_WORK = 3 * 10**6
_GUARD_BITS = 40


class LineInversion:
    """An equation's function at one time after 0."""

    def __init__(self, equation: Equation, time: sp.Rational) -> None:
        self._equation, self._time = equation, time
        self._rows = list(map(_transformed, equation.rows))
        entries = sp.Tuple(*(value for row in self._rows for value in row.values))
        if entries.has(Computed, AppliedUndef):
            raise OutOfReach("one of its laws is known only in double precision")
        watched = [plain(laplace(row.survival, S)) for row in equation.rows if entries.has(sp.Integral)]
        integrals = {part for part in sp.Tuple(entries, *watched).atoms(sp.Integral) if part.has(S)}
        self._integrals = {integral: _integrand(integral) for integral in integrals}
        self._work = sum(len(row.values) for row in self._rows)
        self._count = 0

    def value(self, bits: int, frequency: float) -> arb:
        """Return the value to about 2**-bits of the function's size, from a series that passes a frequency."""
        limit = min(MAX_TERMS_BY_QUADRATURE if self._integrals else MAX_TERMS, _MAX_WORK // self._work)
        self._count = max(self._count, 3 * bits, math.ceil(min(4 * frequency * self._time / math.pi, 2 * limit)))
        with flint.ctx.workprec(3 * bits // 2 + 2 * _GUARD_BITS):
            while self._count <= limit:
                terms = list(self._terms(bits))
                whole, part = _tapered(terms, bits), _tapered(terms[: 3 * len(terms) // 4], bits)
                # The real parts alone would also agree at a jump, on its midpoint.
                change = abs(whole - part)
                if change < arb(2) ** -bits * (1 + abs(whole)):
                    return whole.real + arb(0, change.abs_upper())
                self._count = max(self._count + 1, min(2 * self._count, limit))
        raise OutOfReach("the time is at or near a jump or a kink, or the curve still oscillates there")

    def _terms(self, bits: int) -> Iterator[acb]:
        """Yield the terms of a series whose sum is f(t) + 2**-bits * f(3*t) + ..."""
        time = ball_of(self._time).real
        line = Line((bits * arb(2).log() / (2 * time)).mid(), arb.pi() / time, self._count)
        # Nothing after t can change f(t), and a cut at 2*t is as far from t as the origin is.
        quadrature = Quadrature(list(self._integrals.values()), 2 * self._time, line, 3 * bits // 2 + _GUARD_BITS // 2)
        tables = quadrature.transforms() if self._integrals else []
        scale = (line.damping * time).exp() / time
        for k in range(line.points):
            known = {S: line.point(k)} | {key: table[k] for key, table in zip(self._integrals, tables, strict=True)}
            yield self._transform(known) * scale * (0.5 if k == 0 else (-1) ** k)

    def _transform(self, known: dict[sp.Expr, acb]) -> acb:
        def lift(expression: sp.Expr) -> acb:
            if expression not in known:
                known[expression] = ball_of(expression, known)
            return known[expression]

        return solved(self._equation, self._rows, lift)


def _transformed(row: AnyRow) -> LinearRow:
    return LinearRow.of(row, lambda terms: plain(laplace(terms, S)))


def _integrand(integral: sp.Integral) -> Integrand:
    """Return the g for which an integral is that of g(t) * exp(-S*t)."""
    ((variable, low, high),) = integral.limits
    function = sp.factor_terms(integral.function)
    factors = [factor for factor in sp.Mul.make_args(function) if factor.has(S)]
    scale = -sp.Add(*(factor.exp.diff(S) if isinstance(factor, sp.exp) else S for factor in factors)) / variable
    if function.has(sp.Integral) or not (scale.is_number and scale.is_positive):
        raise OutOfReach("its kernel holds integrals of integrals")
    return Integrand(function.subs(S, 0).subs(variable, TIME / scale) / scale, scale * low, scale * high)


def _tapered(terms: list[acb], bits: int) -> acb:
    """Sum under a smooth step down, which converges geometrically wherever the function is analytic."""
    steepness = arb(1.5 * bits * math.log(2) + 8).sqrt()
    return (
        sum((term * (steepness * (2 * k - len(terms)) / len(terms)).erfc() for k, term in enumerate(terms)), acb(0)) / 2
    )
