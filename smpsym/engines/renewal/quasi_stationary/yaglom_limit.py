"""The Yaglom limit: the distribution of the state after a long survival, which is quasi-stationary.

The late behaviour of each state's probability is read from the leading singularity of its Laplace transform, as in a
Tauberian theorem. Leading terms are carried through the classes of up states in topological order. A class whose
Perron root is the decay rate adds a pole, and spreads it over its states by its left Perron vector. If there is no
pole at all, the single-big-jump principle of heavy tails applies: a survivor has had one very long stay.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.linear.transformed import Transformed
from smpsym.algebra.piecewise.asymptotes import asymptote_of, leading
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.engines.renewal.quasi_stationary.decay import Decay, Undecided, UpClass
from smpsym.engines.renewal.quasi_stationary.perron import WeightedCycle
from smpsym.kernels.ergodic import summed


class LeadingTerm(NamedTuple):
    """The leading term value / (s + rate)**order of a transform, as s falls to -rate."""

    order: sp.Expr
    value: Value

    def times(self, other: LeadingTerm) -> LeadingTerm:
        return LeadingTerm(self.order + other.order, self.value * other.value)


Entries = Iterable[tuple[int, LeadingTerm]]


def highest(entries: Entries) -> tuple[sp.Expr, dict[int, Value]]:
    """Return the highest order, and by state the sum of the values that have it."""
    entries = list(entries)
    order = max((lead.order for _, lead in entries), default=sp.S.Zero)
    return order, summed((i, lead.value) for i, lead in entries if lead.order == order)


class YaglomLimit:
    """The limit at one rate, given that no other is lower. With `scaled`, only the proportions are right.

    Transforms are taken at -`written`, which is the rate or a symbol for it.
    Every transform is positive, so leading terms never cancel, and classes with equal rates need no
    special care: in series their orders add, and in parallel their values.
    """

    def __init__(self, decay: Decay, rate: sp.Expr, written: sp.Expr, arithmetic: Arithmetic, scaled: bool) -> None:
        self._decay, self._rate, self._written, self._arithmetic = decay, rate, written, arithmetic
        self._lift, self._rows = arithmetic.lift, decay.kernel.rows
        self._dominant = {stage for stage in decay.stages if decay.ties(stage, rate)}
        self._heavy = [stay for stage in decay.stages for stay in decay.stays(stage) if self._is_slow(stay[2])]
        self._skips_amplitude = scaled and len(self._dominant) == 1 and not self._heavy

    def presence(self) -> tuple[sp.Expr, dict[int, Value]]:
        """Return k and c, where P(in j at t, and no failure) tends to c[j] * t**(k-1) * exp(-rate*t) / gamma(k).

        Where k is 0, a tail that is lighter than any such power takes the place of the power.
        """
        visits = self._visits(
            (i, LeadingTerm(sp.S.Zero, self._lift(weight))) for i, weight in self._decay.start.items()
        )
        order, values = highest(self._present(visits))
        return (order, values) if order > 0 else (order, self._after_one_long_stay(visits))

    def _visits(self, start: Entries) -> dict[int, LeadingTerm]:
        """Return the periods from each state, or for a Markov state the time in it."""
        inflow: dict[int, list[LeadingTerm]] = {i: [lead] for i, lead in start}
        visits: dict[int, LeadingTerm] = {}
        for stage in self._decay.stages:
            order, entering = highest((i, lead) for i in stage.members for lead in inflow.get(i, ()))
            found = self._within(stage, entering) if entering else {}
            for i, value in found.items():
                visits[i] = LeadingTerm(order + int(stage in self._dominant), value)
                for j in self._decay.onward(i):
                    if j not in found:
                        inflow.setdefault(j, []).append(visits[i].times(self._exit(i, j)))
        return visits

    def _within(self, stage: UpClass, entering: dict[int, Value]) -> dict[int, Value]:
        is_dominant = stage in self._dominant
        if stage.loop is None:
            ((i, value),) = entering.items()
            if is_dominant and self._skips_amplitude:
                return {i: self._lift(sp.S.One)}
            return {i: value if is_dominant or stage.root is None else value / self._lift(stage.root - self._written)}
        given = {k: entering[i] for k, i in enumerate(stage.members) if i in entering}
        if not is_dominant:
            found = Transformed(stage.loop.equation, self._arithmetic, -self._written).factorisation.solve_left(given)
        else:
            cycle = WeightedCycle(stage.loop, self._arithmetic, self._written)
            found = cycle.visits
            if not self._skips_amplitude:
                amplitude = total(value * cycle.returns[k] for k, value in given.items()) / cycle.length
                found = {k: amplitude * value for k, value in found.items()}
        return {i: self._in_time(k, stage, found[k]) for k, i in enumerate(stage.members)}

    def _in_time(self, k: int, stage: UpClass, visits: Value) -> Value:
        row = stage.loop.equation.rows[k]  # type: ignore[union-attr]
        if isinstance(row, MarkovRow) and not self._arithmetic.in_rates:
            return visits / self._lift(row.total_rate - self._written)
        return visits

    def _exit(self, i: int, j: int) -> LeadingTerm:
        row = self._rows[i]
        return (
            LeadingTerm(sp.S.Zero, self._lift(row.rates[j])) if isinstance(row, MarkovRow) else self._lead(row.exits[j])
        )

    def _present(self, visits: dict[int, LeadingTerm]) -> Entries:
        for i, lead in visits.items():
            if isinstance(self._rows[i], MarkovRow):
                yield i, lead
            else:
                local = self._decay.kernel.local(i).items()
                yield from ((j, lead.times(self._lead(function))) for j, function in local if function)

    def _is_slow(self, terms: Terms) -> bool:
        return bool(asymptote_of(terms).rate == self._rate)

    def _lead(self, terms: Terms) -> LeadingTerm:
        late = asymptote_of(terms)
        order = late.order if self._is_slow(terms) else sp.S.Zero
        if order is sp.nan:
            raise Undecided
        value = late.coefficient * sp.gamma(order) if order > 0 else laplace(terms, -self._written)
        return LeadingTerm(order, self._lift(value))

    def _after_one_long_stay(self, visits: dict[int, LeadingTerm]) -> dict[int, Value]:
        """With no pole, survivors owe their age to one stay with the heaviest tail: they are in it, or just left it."""
        heaviest = leading(asymptote_of(function) for _, _, function in self._heavy)

        def shares(i: int, parts: Iterable[tuple[int, Terms]]) -> Entries:
            for j, terms in parts:
                share = asymptote_of(terms).over(heaviest) if self._is_slow(terms) else sp.S.Zero
                if share in (sp.nan, sp.oo):
                    raise Undecided
                if share != 0:
                    yield j, LeadingTerm(sp.S.Zero, visits[i].value * self._lift(share))

        staying = [entry for i, j, function in self._heavy for entry in shares(i, [(j, function)])]
        sources = sorted({i for i, _, _ in self._heavy})
        left = [e for i in sources for e in shares(i, ((j, self._rows[i].exits[j]) for j in self._decay.onward(i)))]
        onward = self._visits((j, LeadingTerm(sp.S.Zero, value)) for j, value in highest(left)[1].items())
        return highest([*staying, *self._present(onward)])[1]
