"""Means over a random parameter: in closed form where the transform's rules give one, else by quadrature.

A mean that has no formula is found for many times at once by double-exponential quadrature, the method of Takahasi
and Mori. The parameter's range is split where its density has a kink. A finite part gets the tanh-sinh rule and an
infinite part the exp-sinh rule, so a singularity at an end and an unknown scale do no harm.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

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
from smpsym.numerics.arrays import EPS, Floats, chunks
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide
from smpsym.storage.tags import stored

_NOW = sp.Dummy("now", positive=True)
# A part has 184 nodes at first and 47,104 at last. A value that has not settled by then keeps its error.
_MAX_HALVINGS = 8
# The substitution is exp(_STRETCH * sinh(u / _STRETCH)) for |u| < _REACH, with steps in u. It is close to exp(u) for a
# few units, and reaches exp(628), nearly the largest double.
_FIRST_STEP, _REACH, _STRETCH = 0.25, 23.0, 4.0
# No node falls on a round number, where a formula may have a removable singularity.
_OFFSET = 0.0318309886
# The relative change at which halving stops: some hundreds of roundings, which a long sum can still meet.
_AIM = 1e-13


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
        return _MixedSignal(function, signal_of(self.mixing), kinks)


@dataclass(frozen=True, eq=False)
class _MixedSignal(Signal):
    """The double-exponential rule over the parameter, with steps halved until two results agree."""

    function: Callable[[Floats, Floats], Floats]
    mixing: Signal
    kinks: Floats

    def breaks(self, horizon: float) -> Floats:
        return self.kinks[self.kinks <= horizon]

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.ravel(origin + elapsed)
        times = np.nextafter(times, 0) if before else times
        values, errors = np.full(len(times), np.inf), np.full(len(times), np.inf)
        unsettled = np.arange(len(times))
        for halvings in range(_MAX_HALVINGS + 1):
            nodes, weights = self._rule(halvings)
            # A narrow density that the nodes have yet to resolve shows in its total.
            missed = max(abs(weights.sum() - 1) - _AIM, 0)
            # A table of times by nodes takes 4 MB.
            for part in (unsettled[part] for part in chunks(len(unsettled), 2**19 // max(len(nodes), 1))):
                found, doubt = self._sum(times[part], nodes, weights)
                values[part], errors[part] = found, abs(found - values[part]) + doubt + missed
            unsettled = unsettled[~(errors[unsettled] <= _AIM * abs(values[unsettled]) + 1e-300)]
            if not len(unsettled):
                break
        shape = np.shape(origin + elapsed)
        return Wide(values.reshape(shape), 0.0, errors.reshape(shape))

    def _sum(self, times: Floats, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            table = np.broadcast_to(np.real(self.function(times[:, None], nodes)), (len(times), len(nodes)))
        known = np.isfinite(table)
        table = np.where(known, table, 0)
        return table @ weights, 4 * EPS * (abs(table) @ weights) + ~known @ weights

    @cached_property
    def _rules(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def _rule(self, halvings: int) -> tuple[Floats, Floats]:
        if halvings not in self._rules:
            self._rules[halvings] = _nodes_and_weights(self.mixing, _FIRST_STEP / 2**halvings)
        return self._rules[halvings]


def _nodes_and_weights(mixing: Signal, step: float) -> tuple[Floats, Floats]:
    steps = (np.arange(-_REACH, _REACH, step) + _OFFSET) / _STRETCH
    growth, widths = np.exp(_STRETCH * np.sinh(steps)), step * np.cosh(steps)
    rules = [mixing.masses(np.inf)]
    with np.errstate(all="ignore"):
        for low, high in pairwise(np.union1d([0, np.inf], mixing.breaks(np.finfo(float).max))):
            offsets = growth if high == np.inf else (high - low) / (1 + 1 / growth)
            slopes = offsets if high == np.inf else offsets / (1 + growth)
            rules.append((low + offsets, mixing.wide(offsets, origin=low).floats() * slopes * widths))
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return nodes[weights > 0], weights[weights > 0]
