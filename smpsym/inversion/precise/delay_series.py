"""Exact values where delays lie in loops: up to any time, the process has passed only so many.

This is the method of steps for delay equations, done on the transform. The series in exp(-d*S) is finite up to any
time, and each coefficient is inverted by its residues. The terms cancel heavily, which the balls measure.
"""

import heapq
from typing import NamedTuple

import flint
import sympy as sp
from flint import acb, acb_poly, arb

from smpsym.inversion.closed_form.balls import ball_of
from smpsym.inversion.closed_form.modes import BallPolynomials, mode_of, value_of
from smpsym.inversion.closed_form.transform import Polynomial, RationalTransform, multiplicity

# Each takes a product of series for every pole and loop, in Python.
MAX_DELAY_SUMS = 20_000
# Coefficients of series, times bits, that one evaluation may multiply.
_MAX_WORK = 4 * 10**9


class _Laurent(NamedTuple):
    """The function series(x) / x**order, where x counts from a pole."""

    series: acb_poly
    order: int


class DelaySeries:
    """The transform as the sum of c[d] * exp(-d*S), with c[d] = (numerators[d] - sum of loops[e]*c[d - e])/denominator.

    Each c[d] is rational, with the denominator's poles, and adds to the function only from time d on.
    """

    def __init__(self, transform: RationalTransform, time: sp.Rational, passes: dict[sp.Expr, int]) -> None:
        self._transform, self._time, self._passes = transform, time, passes
        # Where no loop ends at this very time, a delay that does adds just its jump.
        self._jumps = passes.get(time) == 0
        if self._jumps:
            del passes[time]

    @staticmethod
    def until(transform: RationalTransform, time: sp.Rational) -> "DelaySeries | None":
        """Return the series up to a time; None if it has too many terms."""
        passes = {delay: 0 for delay in transform.numerators if delay <= time}
        waiting, ordered = sorted(passes), {}
        while waiting:
            delay = heapq.heappop(waiting)
            ordered[delay] = passes[delay]
            for later in (delay + step for step in transform.loops):
                if later <= time:
                    if later not in passes:
                        heapq.heappush(waiting, later)
                    passes[later] = max(passes.get(later, 0), passes[delay] + 1)
            if len(passes) > MAX_DELAY_SUMS:
                return None
        return DelaySeries(transform, time, ordered)

    def is_affordable(self, bits: int) -> bool:
        lengths = sum(
            self._transform.degree(factor) * self._length(factor, order) for factor, order in self._transform.factors
        )
        # Below about 512 bits the overhead of a call outweighs the arithmetic.
        return lengths * len(self._passes) * (1 + len(self._transform.loops)) * max(bits, 512) <= _MAX_WORK

    def value(self, bits: int) -> arb:
        with flint.ctx.workprec(bits):
            polynomials = BallPolynomials(self._transform)
            jump = polynomials.jump(self._time) if self._jumps else arb(0)
            return sum((self._of_pole(polynomials, *pole) for pole in polynomials.poles()), jump)

    def _length(self, factor: Polynomial, order: int) -> int:
        """Return the highest order that a pole reaches."""
        added = max((order - multiplicity(factor, loop) for loop in self._transform.loops.values()), default=0)
        return order + max(added, 0) * max(self._passes.values(), default=0)

    def _of_pole(self, polynomials: BallPolynomials, pole: acb, factor: Polynomial, order: int) -> arb:
        length = self._length(factor, order)
        inverse = polynomials.reciprocal(pole, order, length)

        def over_denominator(polynomial: Polynomial) -> _Laurent:
            zeros = min(multiplicity(factor, polynomial), order)
            return _Laurent(
                (polynomials.around(polynomial, pole, length, zeros) * inverse).truncate(length), order - zeros
            )

        loops = {step: over_denominator(loop) for step, loop in self._transform.loops.items()}
        found: dict[sp.Expr, _Laurent] = {}
        value = arb(0)
        for delay in self._passes:
            parts = [
                _Laurent(-loop.series * earlier.series, loop.order + earlier.order)
                for step, loop in loops.items()
                if (earlier := found.get(delay - step)) is not None
            ]
            if delay in self._transform.numerators:
                parts.append(over_denominator(self._transform.numerators[delay]))
            highest = max(part.order for part in parts)
            series = sum((part.series.left_shift(highest - part.order) for part in parts), acb_poly()).truncate(length)
            found[delay] = _Laurent(series, highest)
            value += value_of([mode_of(pole, series, highest)], ball_of(self._time - delay))
        return value
