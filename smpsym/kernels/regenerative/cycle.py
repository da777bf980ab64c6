"""One regeneration cycle, or period, of a clock that keeps running: from its start until it rings or is stopped.

The clock is independent of the subordinated chain, whose probability of being in a at t is p_a(t). So the local
kernel is p_a(t) times the clock's survival function. The global kernel adds p_a(t) times the clock's measure, where
it rings, and the local kernel times the rates of the transitions that stop it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.linear.equation import Equation, MarkovRow, Row
from smpsym.algebra.piecewise.source import Side
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, listing
from smpsym.kernels.kernel import Counted, Move
from smpsym.kernels.regenerative.enabling import EnabledState, Weights
from smpsym.kernels.regenerative.product import Product
from smpsym.kernels.regenerative.remainder import Remainder, Remaining
from smpsym.kernels.regenerative.subordinated_chain import Occupancy
from smpsym.kernels.states import States
from smpsym.laws.law import Law
from smpsym.numerics.graphs import closure


@dataclass(frozen=True, eq=False)
class RegenerationCycle:
    """The process from a state in which the time until the clock rings has `law`.

    `start` has the weight of that state, or of several under one clock.
    """

    states: States
    stays: Mapping[int, EnabledState]
    start: Weights
    law: Law
    inexact: bool

    @property
    def name(self) -> str:
        return str(self.stays[self.members[0]].clock.name)

    @cached_property
    def members(self) -> list[int]:
        return sorted(closure(self.start, lambda a: self.stays[a].carrying))

    @cached_property
    def _chain(self) -> Equation:
        numbers = {a: k for k, a in enumerate(self.members)}
        rows = tuple(
            MarkovRow({numbers[b]: rate for b, rate in self.stays[a].carrying.items() if b != a}, self.stays[a].loss)
            for a in numbers
        )
        return Equation(rows, {numbers[a]: weight for a, weight in self.start.items()}, tuple(numbers))

    def occupancy(self, weights: Weights) -> Occupancy | None:
        """Return the sum of weights[a] * P(in a at t), were the clock never to ring; None if it is zero."""
        pairs = zip(self.members, self._chain.rows, strict=True)
        rows = tuple(row.forced_by_survival(weights.get(a, sp.S.Zero)) for a, row in pairs)
        return Occupancy.of(replace(self._chain, rows=rows), self.inexact)

    def presence(self, weights: Weights) -> Terms:
        """Return the sum of weights[a] * P(in a at t, and the period goes on)."""
        survival = self.law._survival
        if (never := survival.final_value) == 0:
            return self._times(survival, "tail", weights)
        # What a clock that never rings leaves for ever is kept apart, as a constant.
        limits, silent = self._limits(weights), Terms.constant(never)
        fading = {a: weights.get(a, sp.S.Zero) - limits.get(a, sp.S.Zero) for a in self.members}
        lasting = sp.Add(*(weight * limits.get(a, sp.S.Zero) for a, weight in self.start.items()))
        return (
            self._times(survival - silent, "tail", weights)
            + self._times(silent, "tail", fading)
            + silent.scaled(lasting)
        )

    def _limits(self, weights: Weights) -> Weights:
        """Return the limit of an occupancy from each member."""
        pairs = zip(self.members, self._chain.rows, strict=True)
        resting = {k: weights.get(a, sp.S.Zero) for k, (a, row) in enumerate(pairs) if row.never_leaves != 0}
        ending = self._chain.leading_to(k for k, row in enumerate(self._chain.rows) if row.loses or k in resting)
        if trapped := [self.states[a] for k, a in enumerate(self.members) if k not in ending]:
            raise ModelError(
                f"The clock {self.name!r} may never ring, and then the process may move among {listing(trapped)} for "
                "ever with no fresh start. Use law.given_finite() for the clock, and a branch to states without it."
            )
        still = {self.members[k]: weight for k, weight in resting.items()}
        arriving = {a: sp.Add(*(r * still.get(b, 0) for b, r in self.stays[a].carrying.items())) for a in self.members}
        arriving = {a: rate for a, rate in arriving.items() if a not in still}
        found = {a: replace(self, start={a: sp.S.One}).occupancy(arriving) for a in arriving}
        return still | {a: each.tail_integral(0, sp.S.Zero) for a, each in found.items() if each is not None}

    def ringing(self, weights: Weights) -> Terms:
        """Return the sum of weights[a] times the measure of the clock's ringing in a."""
        return self._times(self.law._increment, "increment", weights)

    def _times(self, clock: Terms, side: Side, weights: Weights) -> Terms:
        alike = {(weights.get(a, sp.S.Zero), self.stays[a].loss) for a in self.members}
        if len(alike) == 1:
            ((weight, loss),) = alike
            return clock * Terms.exponential(loss, weight * sp.Add(*self.start.values()))
        if (occupancy := self.occupancy(weights)) is None:
            return Terms()
        label = self._label("time" if side == "tail" else "rings", weights)
        return Product(self.name, bool(self.law._generals), label, occupancy, clock, side).terms()

    def _label(self, what: str, weights: Weights) -> str:
        """Return a name such as time_in_2_from_1, with states by their positions."""
        inside = (a for a in self.members if weights.get(a, 0) != 0)
        return "_".join(map(str, [what, "in", *inside, "from", *self.start]))

    def remaining(self, rates: Weights) -> Law:
        """Return the law of what remains of the clock at the moves that have these rates in some members."""
        law, occupancy = self.law, self.occupancy(rates)
        assert occupancy is not None
        if law._survival.final_value != 0:
            raise ModelError(
                f"The clock {self.name!r} may never ring, so the law of what remains of it is not worked out. "
                "Use the mean, or law.given_finite() for the clock and a branch to states without it."
            )
        label = self._label("remainder", rates)
        return Remaining(
            Remainder(self.name, bool(law._generals), label, occupancy, law._survival, law._increment), law
        )

    def resumed(self, source: int, target: int) -> RegenerationCycle:
        """Return the rest of the period, in `target`, from a typical moment that it spends in `source`."""
        return replace(self, start={target: sp.S.One}, law=self.remaining({source: sp.S.One}))

    @cached_property
    def local(self) -> dict[int, Terms]:
        return {a: self.presence({a: sp.S.One}) for a in self.members}

    @cached_property
    def moves(self) -> dict[Move, Terms]:
        moves: dict[Move, Terms] = {}
        for a in self.members:
            stay, ringing = self.stays[a], self.ringing({a: sp.S.One})
            for measure, weights in ((self.local[a], stay.rates), (ringing, stay.clock.branches)):
                for b, weight in weights.items():
                    moves[a, b] = moves.get((a, b), Terms()) + measure.scaled(weight)
        return {move: measure for move, measure in moves.items() if measure}

    def exits(self, counted: Counted = lambda a, b: True) -> dict[int, Terms]:
        """Return the measure of the counted moves that end the period, by the state that they lead to."""
        rung: dict[int, dict[int, sp.Expr]] = {}
        stopped: dict[int, dict[int, sp.Expr]] = {}
        for a in self.members:
            for sources, weights in ((rung, self.stays[a].clock.branches), (stopped, self.stays[a].stopping)):
                for b in (b for b in weights if counted(a, b)):
                    sources.setdefault(b, {})[a] = weights[b]
        exits = {
            b: self.ringing(rung.get(b, {})) + self.presence(stopped.get(b, {})) for b in sorted({*rung, *stopped})
        }
        return {b: measure for b, measure in exits.items() if measure}

    @cached_property
    def row(self) -> Row:
        return Row(self.exits(), self.presence(dict.fromkeys(self.members, sp.S.One)))
