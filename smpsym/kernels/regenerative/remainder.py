"""The residual life of a running clock at the moment of a transition under it.

If such transitions happen at the rate r(u) at age u of the clock, the residual life exceeds t with a probability
proportional to the integral of r(u) * survival(u + t). A constant r gives the equilibrium law of renewal theory.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb

import sympy as sp

from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.piecewise.calculus import tail
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.source import Side
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.inversion.closed_form.entries import is_rational
from smpsym.kernels.regenerative.correlation import Correlation
from smpsym.kernels.regenerative.product import Product, SourceUnderClock, has_stages, shifted_sum
from smpsym.kernels.regenerative.subordinated_chain import exponential_polynomial
from smpsym.laws.law import Law
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.tags import stored


@stored("Model/remainder source")
@dataclass(frozen=True)
class Remainder(SourceUnderClock):
    """The integral of occupancy(u) * survival(u + t) over all u: the moves after which the clock runs beyond t."""

    survival: Terms
    increment: Terms

    def _clock(self, side: Side) -> Terms:
        return self.survival if side == "tail" else self.increment

    @cached_property
    def total(self) -> sp.Expr:
        return Product(
            self.name, self.is_general, f"total_{self.label}", self.occupancy, self.survival, "tail"
        ).tail_integral(0, sp.S.Zero)

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        return self.total if power == 0 and z == 0 else self.integral("increment", power, z)

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        return self.integral("tail", power, z)

    def formula(self, side: Side, power: int, z: sp.Expr) -> sp.Expr | None:
        # The clock meets the convolution of the occupancy with t**power * exp(-z*t).
        variable = sp.Dummy("z", positive=True)
        factor = sp.factorial(power) / (S + z.xreplace({S: variable})) ** (power + 1)
        modes = exponential_polynomial(self.occupancy.tail_integral(0, S) * factor)
        formula = shifted_sum(self._clock(side), modes and modes.xreplace({variable: S}), 0, sp.S.Zero)
        if formula is None or not (z.has(S) and is_rational(plain(formula))):
            return formula
        # Its poles at the chain's rates are removable, but rounded coefficients would let them grow.
        written = self.written_out(side)
        return None if written is None else laplace(written, z, power)

    def written_out(self, side: Side) -> Terms | None:
        modes, clock = self.occupancy.modes, self._clock(side).written_out()
        if modes is None or clock is None:
            return None
        parts = []
        for term, weight in modes.parts.items():
            # With x = u + t, the power of u is expanded, so that each integral over x is a tail.
            for k in range(term.power + 1):
                ahead = tail(clock * Terms([(term._replace(power=sp.Integer(k)), weight * comb(term.power, k))]))
                back = Term(power=term.power - k, rate=-term.rate)
                parts.append(ahead * Terms([(back, (-1) ** back.power)]))
        return Terms.total(parts).written_out()

    def terms(self, side: Side) -> Terms:
        """Return one side. What remains of a clock of stages is such a clock again."""
        if not has_stages(self._clock(side)):
            return Terms.of(self, side)
        return Terms(
            (
                term._replace(power=term.power - k),
                weight * comb(term.power, k) * self.occupancy.tail_integral(k, term.rate),
            )
            for term, weight in self._clock(side).parts.items()
            for k in range(term.power + 1)
        )

    def signal(self, side: Side) -> Signal:
        return Correlation(self.occupancy.signal("tail"), signal_of(self._clock(side)))


@stored("Model/remaining time")
class Remaining(Law):
    """The time until a clock rings, from a move under it. Arguments: the `Remainder`, and the clock's own law."""

    def __init__(self, remainder: Remainder, law: Law) -> None:
        self._hold(remainder, law)

    @cached_property
    def _survival(self) -> Terms:
        return self._arguments[0].terms("tail").scaled(1 / self._arguments[0].total)

    @cached_property
    def _increment(self) -> Terms:
        return self._arguments[0].terms("increment").scaled(1 / self._arguments[0].total)
