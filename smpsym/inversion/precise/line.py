"""Inversion at any precision, by a tapered Fourier series on a Bromwich line.

The method is that of `bromwich.line`, for one time t and with the period 2*t, so that the series alternates. The line
damps the first alias by 2**-bits. That magnifies rounding by 2**(bits/2), so the work is done in 1.5 times the bits.
"""

import math
from collections.abc import Iterator

import flint
import numpy as np
import sympy as sp
from flint import acb, arb
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.equation import AnyRow, Equation
from smpsym.algebra.piecewise.transform import laplace
from smpsym.inversion.bromwich.resonance import resonances_of
from smpsym.inversion.closed_form.balls import Imprecise, ball_of
from smpsym.inversion.closed_form.linear_system import LinearRow, solved
from smpsym.inversion.precise.quadrature import Integrand, LinePoints, Quadrature
from smpsym.inversion.transform_system import TransformSystem

# Each term is an elimination in balls, in Python. With integrals it is also a sum over nodes that grow with the terms.
MAX_TERMS = 40_000
MAX_TERMS_BY_QUADRATURE = 2_500
# Terms times entries of the system.
_MAX_WORK = 3 * 10**5
# For the rounding of the elimination, and of a sum of up to 2**16 terms.
_GUARD_BITS = 32
# Enough for the size of the alias, of which no digits are needed.
_ROUGH_BITS = 16
# On the alias, whose size is known only roughly.
_SAFETY = 16


class OutOfReach(Exception):
    """The digits cannot be had in bounded time. The argument is the cause, as a clause for users."""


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

    def value(self, bits: int) -> arb:
        """Return the value with an error of about 2**-bits of the function's size."""
        limit = min(MAX_TERMS_BY_QUADRATURE if self._integrals else MAX_TERMS, _MAX_WORK // self._work)
        # The frequency w is that of term w*t/pi, which must lie in the first third, before the taper falls.
        fewest = 3 * self._highest_resonance(bits) * float(self._time) / math.pi
        # Three terms for each bit resolve the jump at time 0, also in the sum of three quarters of them.
        count = max(3 * bits, math.ceil(min(fewest, 2 * limit)))
        while count <= limit:
            value, change = self._sum(self._time, bits, count)
            target = arb(2) ** -bits * (1 + abs(value))
            if change < target:
                return self._with_errors(value, change, bits)
            # The change falls like a Gaussian in the count at best, so this many terms are needed at least. The floors
            # keep the growth of the count between 1.4 and 3.3, so that few sums are wasted and none is far too long.
            known = max(float(-(change / (1 + abs(value))).log()) / math.log(2), bits / 9)
            count = math.ceil(count * max(1.4, 1.1 * math.sqrt(bits / known)))
        raise OutOfReach(
            "the time is at or near a jump or a kink, or the curve still oscillates or is very small there"
        )

    def _with_errors(self, value: arb, change: arb, bits: int) -> arb:
        """The series also holds 2**-bits * f(3*t), whose size a rough sum shows."""
        later, doubt = self._sum(3 * self._time, _ROUGH_BITS, 3 * _ROUGH_BITS)
        error = change + _SAFETY * arb(2) ** -bits * (abs(value) + abs(later) + doubt)
        with flint.ctx.workprec(2 * bits):
            return value + arb(0, error.abs_upper())

    def _highest_resonance(self, bits: int) -> float:
        """Return a frequency above which no loop still rings. The series could stop in a gap before it."""
        times = np.array([float(self._time)])
        with np.errstate(all="ignore"):
            resonances = resonances_of(TransformSystem.of(self._equation).resolvent, 0.0, times[0])
            alive = [x for x in resonances.frequencies if resonances.beyond(x, times)[0] > 2.0**-bits]
        return max(alive, default=0.0)

    def _sum(self, time: sp.Rational, bits: int, count: int) -> tuple[arb, arb]:
        """Return the series' value, and how much its last quarter changes it."""
        with flint.ctx.workprec(3 * bits // 2 + 2 * _GUARD_BITS):
            terms = list(self._terms(time, bits, count))
            whole, part = _tapered(terms, bits), _tapered(terms[: 3 * count // 4], bits)
            if not whole.is_finite():
                raise Imprecise
            # The real parts alone would also agree at a jump, on its midpoint.
            return whole.real, abs((whole - part).mid())

    def _terms(self, time: sp.Rational, bits: int, count: int) -> Iterator[acb]:
        """Yield the terms of a series whose sum is f(t) + 2**-bits * f(3*t) + ..."""
        moment = ball_of(time).real
        line = LinePoints((bits * arb(2).log() / (2 * moment)).mid(), arb.pi() / moment, count)
        # Nothing after t can change f(t), and a cut at 2*t is as far from t as the origin is.
        quadrature = Quadrature(list(self._integrals.values()), 2 * time, line, 3 * bits // 2 + _GUARD_BITS)
        tables = quadrature.transforms() if self._integrals else []
        scale = (line.damping * moment).exp() / moment
        for k in range(count):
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
    # The taper then starts and stops within 2**(-1.5*bits), the working precision, with a margin of exp(8).
    steepness = arb(1.5 * bits * math.log(2) + 8).sqrt()
    return (
        sum((term * (steepness * (2 * k - len(terms)) / len(terms)).erfc() for k, term in enumerate(terms)), acb(0)) / 2
    )
