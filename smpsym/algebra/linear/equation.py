"""The Markov renewal equation x = b + K * x, which every measure is an instance of."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.expressions.fast_constructors import add
from smpsym.algebra.piecewise.terms import Terms
from smpsym.numerics.graphs import closure
from smpsym.storage.tags import stored


@stored("Law/row")
@dataclass(frozen=True)
class Row:
    """One unknown's equation: x_i = forcing + sum over j of exits[j] * x_j, with * a convolution.

    `lost` is the measure of the exits that lead to no unknown, and `survival` is the function
    1 - (all exits so far). Both are kept so that nothing has to be found as a difference.
    """

    exits: Mapping[int, Terms]
    survival: Terms
    lost: Terms = field(default_factory=Terms)
    forcing: Terms = field(default_factory=Terms)

    @property
    def targets(self) -> Iterable[int]:
        return self.exits.keys()

    @property
    def is_forced(self) -> bool:
        return bool(self.forcing)

    @property
    def loses(self) -> bool:
        return bool(self.lost)

    @property
    def never_leaves(self) -> sp.Expr:
        """The probability that no exit is ever taken."""
        return self.survival.final_value

    def renumbered(self, numbers: Mapping[int, int]) -> Row:
        """Return the row with its targets under new numbers; exits to any other are lost."""
        exits = {numbers[j]: measure for j, measure in self.exits.items() if j in numbers}
        lost = Terms.total([self.lost, *(measure for j, measure in self.exits.items() if j not in numbers)])
        return replace(self, exits=exits, lost=lost)

    def forced_by_survival(self, weight: sp.Expr = sp.S.One) -> Row:
        return replace(self, forcing=self.survival.scaled(weight))

    def forced_by_loss(self) -> Row:
        return replace(self, forcing=self.lost)

    @property
    def all_terms(self) -> list[Terms]:
        return [*self.exits.values(), self.survival, self.lost, self.forcing]

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> Row:
        exits = {j: measure.xreplace(values) for j, measure in self.exits.items()}
        return Row(exits, *(terms.xreplace(values) for terms in (self.survival, self.lost, self.forcing)))


@stored("Law/Markov row")
@dataclass(frozen=True)
class MarkovRow:
    """A row whose exits have constant rates, and whose forcing is `weight` times its survival.

    It reads like a `Row`, but large models never need to make terms of it.
    """

    rates: Mapping[int, sp.Expr]
    lost_rate: sp.Expr = sp.S.Zero
    weight: sp.Expr = sp.S.Zero

    @cached_property
    def total_rate(self) -> sp.Expr:
        total = add([self.lost_rate, *self.rates.values()])
        # Branches such as a*lam and (1 - a)*lam add up to their clock's rate.
        nested = any(factor.is_Add for part in sp.Add.make_args(total) for factor in sp.Mul.make_args(part))
        return min(total, sp.expand_mul(total), key=sp.count_ops) if nested else total

    @cached_property
    def exits(self) -> Mapping[int, Terms]:
        return {j: Terms.exponential(self.total_rate, rate) for j, rate in self.rates.items()}

    @property
    def survival(self) -> Terms:
        return Terms.exponential(self.total_rate)

    @property
    def lost(self) -> Terms:
        return Terms.exponential(self.total_rate, self.lost_rate)

    @property
    def forcing(self) -> Terms:
        return Terms.exponential(self.total_rate, self.weight)

    @property
    def targets(self) -> Iterable[int]:
        return self.rates.keys()

    @property
    def is_forced(self) -> bool:
        return self.weight is not sp.S.Zero

    @property
    def loses(self) -> bool:
        return self.lost_rate is not sp.S.Zero

    @property
    def never_leaves(self) -> sp.Expr:
        return sp.S.Zero if self.rates or self.loses else sp.S.One

    def renumbered(self, numbers: Mapping[int, int]) -> MarkovRow:
        rates = {numbers[j]: rate for j, rate in self.rates.items() if j in numbers}
        if len(rates) == len(self.rates):
            return MarkovRow(rates, self.lost_rate, self.weight)
        lost = sp.Add(self.lost_rate, *(rate for j, rate in self.rates.items() if j not in numbers))
        return MarkovRow(rates, lost, self.weight)

    def forced_by_survival(self, weight: sp.Expr = sp.S.One) -> MarkovRow:
        return MarkovRow(self.rates, self.lost_rate, weight)

    def forced_by_loss(self) -> MarkovRow:
        return MarkovRow(self.rates, self.lost_rate, self.lost_rate)

    @property
    def all_terms(self) -> list[Terms]:
        return [*self.exits.values(), self.survival, self.lost, self.forcing]

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> MarkovRow:
        rates = {j: rate.xreplace(values) for j, rate in self.rates.items()}
        return MarkovRow(rates, self.lost_rate.xreplace(values), self.weight.xreplace(values))


AnyRow = Row | MarkovRow


@stored("Law/equation")
@dataclass(frozen=True, eq=False)
class Equation:
    """A function of time: the sum of start[i] * x_i, integrated from 0 `integrations` times.

    Where the forcing has point masses and nothing is integrated, the function is the density part.
    `states` names the unknowns.
    """

    rows: tuple[AnyRow, ...]
    start: Mapping[int, sp.Expr]
    states: tuple[Hashable, ...]
    integrations: int = 0

    @staticmethod
    def of(terms: Terms, integrations: int = 0) -> Equation:
        """Return the equation x = terms, which has no kernel."""
        return Equation((Row({}, Terms(), Terms.point(sp.S.Zero), terms),), {0: sp.S.One}, (None,), integrations)

    def with_rows(self, change: Callable[[AnyRow], AnyRow]) -> Equation:
        return replace(self, rows=tuple(map(change, self.rows)))

    def trimmed(self) -> Equation:
        """Return the same function without the unknowns that are never reached or are always zero."""
        reached = closure(self.start, lambda i: self.rows[i].targets)
        live = self.leading_to(i for i in reached if self.rows[i].is_forced) & reached
        return self if len(live) == len(self.rows) else self.restricted(live)

    def restricted(self, kept: Iterable[int]) -> Equation:
        """Return the equation of some unknowns, with the others set to zero."""
        numbers = {old: new for new, old in enumerate(sorted(kept))}
        return Equation(
            tuple(self.rows[i].renumbered(numbers) for i in numbers),
            {numbers[i]: weight for i, weight in self.start.items() if i in numbers},
            tuple(self.states[i] for i in numbers),
            self.integrations,
        )

    def leading_to(self, unknowns: Iterable[int]) -> set[int]:
        """Return the unknowns from which one of these can be reached, themselves included."""
        sources: list[list[int]] = [[] for _ in self.rows]
        for i, row in enumerate(self.rows):
            for j in row.targets:
                sources[j].append(i)
        return closure(unknowns, sources.__getitem__)

    @cached_property
    def free_symbols(self) -> set[sp.Symbol]:
        parts: set[sp.Expr | Terms] = set(self.start.values())
        for row in self.rows:
            is_markov = isinstance(row, MarkovRow)
            parts.update([*row.rates.values(), row.lost_rate, row.weight] if is_markov else row.all_terms)  # type: ignore[union-attr]
        return set().union(*(part.free_symbols for part in parts))

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> Equation:
        start = {i: weight.xreplace(values) for i, weight in self.start.items()}
        return replace(self.with_rows(lambda row: row.xreplace(values)), start=start)
