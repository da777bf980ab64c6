"""Formulas for a set of states that a periodic chain leaves and enters as if it were one of two.

Its probability p obeys p' = r(t) (q - p), with r the sum of the two rates and q the share of the rate of entry.
That has a closed form if q is constant on each stretch of the period, as it is for piecewise-constant rates.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.errors import NoClosedFormError
from smpsym.processes.calendar.integrals import integrated
from smpsym.processes.periodic.declaration import PeriodicDeclaration

MAX_FORMULA_STRETCHES = 8  # the length of a formula grows with the cube of their number


def no_formula() -> NoClosedFormError:
    return NoClosedFormError(
        "These periodic rates give no formula; two states with piecewise-constant rates do. Call the curve for values."
    )


def shared_rates(declaration: PeriodicDeclaration, sources: Collection[int], stops: Collection[int]) -> list[sp.Expr]:
    """Return for each stretch the rate of leaving the sources, which must be the same from each of them."""
    if len(declaration.stretches) > MAX_FORMULA_STRETCHES:
        raise no_formula()
    found = []
    for rows in map(declaration.entries_on, declaration.stretches):
        rates = {sp.Add(*(x for j, x in rows[i].items() if j not in sources and i not in stops)) for i in sources}
        if len(rates) > 1:
            raise no_formula()
        found.append(rates.pop() if rates else sp.S.Zero)
    return found


@dataclass(frozen=True)
class PiecewiseRate:
    """A rate, given by a smooth formula on each stretch of the period."""

    declaration: PeriodicDeclaration
    rates: Sequence[sp.Expr]

    @property
    def constant(self) -> sp.Expr | None:
        """The rate, if it is the same at all times."""
        return self.rates[0] if len(set(self.rates)) == 1 and not self.rates[0].has(TIME) else None

    @cached_property
    def _antiderivatives(self) -> list[sp.Expr]:
        return [integrated(rate) for rate in self.rates]

    def since_switch(self, k: int, phase: sp.Expr) -> sp.Expr:
        """Return the integral from the start of a stretch to a phase in it."""
        low, rising = self.declaration.stretches[k].low, self._antiderivatives[k]
        if not self.rates[k].has(TIME):
            return self.rates[k] * (phase - low)
        return rising.xreplace({TIME: phase}) - rising.xreplace({TIME: low})

    @cached_property
    def doses(self) -> list[sp.Expr]:
        """The integral over each stretch."""
        return [self.since_switch(k, stretch.high) for k, stretch in enumerate(self.declaration.stretches)]

    def by_stretch(self, formula: Callable[[int, sp.Expr], sp.Expr], time: sp.Expr) -> sp.Expr:
        """Return at a calendar time what is a formula of the stretch and the phase."""
        if time == 0:
            return formula(0, time)
        phase = sp.Mod(time, self.declaration.period)
        ends = [*(phase < stretch.high for stretch in self.declaration.stretches[:-1]), sp.true]
        return sp.Piecewise(*((formula(k, phase), end) for k, end in enumerate(ends)))

    def between(self, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        """Return the integral between two calendar times."""
        period, rate = self.declaration.period, self.rates[0]
        is_one_formula = len(set(self.rates)) == 1 and rate.xreplace({TIME: TIME + period}).expand() == rate.expand()

        def accumulated(time: sp.Expr) -> sp.Expr:
            if is_one_formula:
                return self._antiderivatives[0].xreplace({TIME: time})
            within = self.by_stretch(lambda k, phase: sp.Add(*self.doses[:k], self.since_switch(k, phase)), time)
            return sp.floor(time / period) * sp.Add(*self.doses) + within

        return accumulated(last) - accumulated(first)

    def mean(self) -> sp.Expr:
        """Return the mean over a period."""
        return sp.Add(*self.doses) / self.declaration.period

    def exposure(self, k: int, phase: sp.Expr) -> sp.Expr:
        """Return the mean time from a phase to the first event at this rate, or to the end of its stretch."""
        rate, left = self.rates[k], self.declaration.stretches[k].high - phase
        if rate.has(TIME):
            raise no_formula()
        return left if rate == 0 else (1 - sp.exp(-rate * left)) / rate

    def mean_tail_factor(self, time: sp.Expr) -> sp.Expr:
        """Return the mean of exp(r*t) times the chance of no event in a time t from a date, with r the mean rate."""
        if self.constant is not None:
            return sp.S.One
        mean = self.mean()
        excess = PiecewiseRate(self.declaration, [rate - mean for rate in self.rates])
        areas = (
            sp.exp(-sp.Add(*excess.doses[:k])) * excess.exposure(k, stretch.low)
            for k, stretch in enumerate(self.declaration.stretches)
        )
        return sp.exp(excess.between(sp.S.Zero, time)) * sp.Add(*areas) / self.declaration.period

    def mean_wait(self, time: sp.Expr) -> sp.Expr:
        """Return the mean time from a calendar time to the first event at this rate."""
        if self.constant is not None:
            return sp.oo if self.constant == 0 else 1 / self.constant
        stretches = self.declaration.stretches

        def waiting(k: int, phase: sp.Expr, afterwards: sp.Expr) -> sp.Expr:
            later = afterwards if k + 1 == len(stretches) else waiting(k + 1, stretches[k + 1].low, afterwards)
            return self.exposure(k, phase) + sp.exp(-self.rates[k] * (stretches[k].high - phase)) * later

        from_zero = waiting(0, sp.S.Zero, sp.S.Zero) / (1 - sp.exp(-sp.Add(*self.doses)))
        return from_zero if time == 0 else self.by_stretch(lambda k, phase: waiting(k, phase, from_zero), time)


class TwoStates:
    """The probability of the `counted` states, if the chain halts in `stops`."""

    def __init__(self, declaration: PeriodicDeclaration, counted: frozenset[int], stops: frozenset[int]) -> None:
        others = frozenset(range(len(declaration.states))) - counted
        pairs = list(zip(*(shared_rates(declaration, side, stops) for side in (counted, others)), strict=True))
        self._declaration, self._total = declaration, PiecewiseRate(declaration, [sp.Add(*pair) for pair in pairs])
        levels = [_share(entering, leaving) for leaving, entering in pairs]
        known = [level for level in levels if level is not None]
        self._is_still = not known
        self._levels = [next(iter(known), sp.S.Zero) if level is None else level for level in levels]

    @cached_property
    def _gaps(self) -> list[sp.Expr]:
        """The periodic limit less q, at the start of each stretch."""
        levels, doses = self._levels, self._total.doses
        gaps = []
        for k, level in enumerate(levels):
            earlier = [(k - lag) % len(levels) for lag in range(1, len(levels))]
            pulls = (
                (levels[j] - level) * (1 - sp.exp(-doses[j])) * sp.exp(-sp.Add(*(doses[i] for i in earlier[:lag])))
                for lag, j in enumerate(earlier)
            )
            gaps.append(sp.Add(*pulls) / (1 - sp.exp(-sp.Add(*doses))) if len(set(levels)) > 1 else sp.S.Zero)
        return gaps

    def _periodic(self, time: sp.Expr) -> sp.Expr:
        def on_stretch(k: int, phase: sp.Expr) -> sp.Expr:
            return self._levels[k] + self._gaps[k] * sp.exp(-self._total.since_switch(k, phase))

        return self._total.by_stretch(on_stretch, time)

    def _require_movement(self) -> None:
        if self._is_still:
            raise no_formula()

    def limit(self) -> sp.Expr:
        """Return the periodic limit at the calendar time TIME."""
        self._require_movement()
        return self._periodic(TIME)

    def after(self, start_time: sp.Expr, probability: sp.Expr) -> sp.Expr:
        """Return the probability a time TIME after it had a given value."""
        decay = sp.exp(-self._total.between(start_time, start_time + TIME))
        return self._periodic(start_time + TIME) + (probability - self._periodic(start_time)) * decay

    def mean(self) -> sp.Expr:
        """Return the mean of the periodic limit."""
        self._require_movement()
        areas = []
        for k, (low, high, _) in enumerate(self._declaration.stretches):
            areas.append(self._levels[k] * (high - low))
            if self._gaps[k] != 0:
                areas.append(self._gaps[k] * self._total.exposure(k, low))
        return sp.Add(*areas) / self._declaration.period

    def frequency(self) -> sp.Expr:
        """Return the long-run number of exits in a unit of time."""
        exits = (
            (1 - level) * (level * dose + gap * (1 - sp.exp(-dose)))
            for level, gap, dose in zip(self._levels, self._gaps, self._total.doses, strict=True)
        )
        return sp.Add(*exits) / self._declaration.period


def _share(part: sp.Expr, rest: sp.Expr) -> sp.Expr | None:
    """Return part/(part + rest), which must be constant in time; None if both are zero."""
    if part == 0 or rest == 0:
        return None if part == rest else sp.S.Zero if part == 0 else sp.S.One
    (first, shape), (second, other) = (sp.factor_terms(x).as_independent(TIME, as_Add=False) for x in (part, rest))
    if shape != other:
        raise no_formula()
    return first / (first + second)
