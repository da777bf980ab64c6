"""Means over a random parameter: in closed form where the transform's rules give one, else by quadrature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.limits import value_at
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.parse import parse
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.switches import split_at_switches
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.transform import integral, laplace
from smpsym.errors import NoClosedFormError
from smpsym.numerics.signals.means import MeanSignal
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.tags import stored

_NOW = sp.Dummy("now", positive=True)


def averaged(function: sp.Expr, drawn: sp.Symbol, mixing: Terms) -> sp.Expr:
    """Return the mean of a function of `drawn`, and perhaps of TIME, where `drawn` has the density `mixing`."""
    if not function.has(drawn):
        return function
    if isinstance(function, sp.Piecewise) and not any(condition.has(drawn) for _, condition in function.args):
        return sp.Piecewise(*((averaged(piece, drawn, mixing), condition) for piece, condition in function.args))
    in_time = function.subs(TIME, _NOW).subs(drawn, TIME)
    return _mean(in_time, mixing).subs(_NOW, TIME)


def _mean(function: sp.Expr, mixing: Terms) -> sp.Expr:
    terms = parse(sp.expand_power_base(function), {})
    parts = terms.parts.items()
    if all(term.is_elementary and term.power.is_nonnegative for term, _ in parts):
        return tidy(plain(laplace(mixing * terms, sp.S.Zero)))
    written = mixing.written_out()
    if written is None:
        raise NoClosedFormError("The law of a random parameter needs a density that has a formula.")
    # Terms of both signs may each diverge though their sum does not, so they share one integral.
    if all(term == Term(power=term.power) and (weight.is_positive or len(parts) == 1) for term, weight in parts):
        means = [(weight, _mean_power(written, term.power)) for term, weight in parts]
        return sp.oo if any(mean is sp.oo for _, mean in means) else sp.Add(*(w * mean for w, mean in means))
    summands = []
    for first, last, piece in split_at_switches(function):
        for term, weight in (written * Terms.constant(sp.S.One, first, last)).parts.items():
            summands.append(_integral(piece * weight * term.formula(), term.low, term.high) if piece != 0 else piece)
    return sp.Add(*summands)


def _integral(integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    near_zero = value_at(TIME * integrand, sp.S.Zero) if low == 0 and integrand.free_symbols == {TIME} else sp.nan
    return sp.oo if near_zero.is_extended_positive else integral(integrand, low, high)


def _mean_power(measure: Terms, exponent: sp.Expr) -> sp.Expr:
    """Return the mean of a real power. The transform's rules do not see a divergence at 0."""
    first = sp.Add(*(weight * term.formula() for term, weight in measure.parts.items() if term.low == 0))
    if exponent.is_nonnegative or first == 0:
        return laplace(measure * Terms([(Term(power=exponent), sp.S.One)]), sp.S.Zero)
    order = value_at(sp.powsimp(sp.expand(TIME * first.diff(TIME) / first)), sp.S.Zero)
    if order.has(sp.nan):
        return sp.Add(*(_integral(c * x.formula() * TIME**exponent, *x[:2]) for x, c in measure.parts.items()))
    converges = exponent + order + 1 > 0
    if converges is sp.false:
        return sp.oo
    value = laplace(measure * Terms([(Term(power=exponent), sp.S.One)]), sp.S.Zero)
    return sp.Piecewise((value, converges), (sp.oo, True))


@stored("compound/source")
@dataclass(frozen=True)
class Mixed(Source):
    """The mean of a tail that holds `drawn` and has no jumps. `mass` is its value at 0."""

    tail: Terms
    increment: Terms
    drawn: sp.Symbol
    mixing: Terms
    mass: sp.Expr

    @property
    def total(self) -> sp.Expr:
        return self.mass

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return super().free_symbols - {self.drawn}

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        return self.mass if power == 0 and z == 0 else self._mean(laplace(self.increment, z, power))

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        return self._mean(laplace(self.tail, z, power))

    def _mean(self, function: sp.Expr) -> sp.Expr:
        return averaged(plain(function), self.drawn, self.mixing)

    def _given(self, side: Side) -> sp.Expr:
        return (self.tail if side == "tail" else self.increment).expression()

    def written_out(self, side: Side) -> Terms:
        return Terms([(Term(shape=self._mean(self._given(side))), sp.S.One)])

    def value(self, time: sp.Expr, before: bool) -> sp.Expr:
        return sp.S.Zero if time is sp.oo else self._mean(self.tail.at(time))

    def signal(self, side: Side) -> Signal:
        function = sp.lambdify([TIME, self.drawn], self._given(side), ["scipy", "numpy"])
        kinks = np.array(sorted(float(time) for time in self.tail.breakpoints if time.is_number))
        return MeanSignal(function, signal_of(self.mixing), kinks)
