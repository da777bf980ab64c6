"""What a reward pays, by the numbers of states and moves, and the equation of its mean."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from math import comb
from typing import Protocol

import sympy as sp

from smpsym.algebra.equation import AnyRow, Equation, MarkovRow, closure
from smpsym.algebra.terms import Terms
from smpsym.errors import ModelError
from smpsym.laws.law import Law
from smpsym.model.kernel import Kernel, Move


class Impulse(Protocol):
    """An amount of which moments are all that is asked."""

    def moment(self, order: int) -> sp.Expr: ...


@dataclass(frozen=True)
class Amount:
    """The amount shift + scale*X, where X has the law; with no law, the shift alone."""

    shift: sp.Expr
    scale: sp.Expr = sp.S.Zero
    law: Law | None = None

    def moment(self, order: int) -> sp.Expr:
        """Return a raw moment, which may be infinite with either sign."""
        if self.law is None or order == 0:
            return self.shift**order
        if (highest := self.law._moment(order)).is_infinite:
            return highest * sp.Integer(sign_of(self.scale)) ** order
        powers = range(1, order + 1) if self.shift != 0 else [order]
        terms = (comb(order, k) * self.shift ** (order - k) * self.scale**k * self.law._moment(k) for k in powers)
        return sp.Add(self.shift**order, *terms)

    @property
    def signs(self) -> set[int]:
        """The signs that the amount may have."""
        return {sign_of(self.shift), sign_of(self.scale)} - {0}

    def __neg__(self) -> Amount:
        return Amount(-self.shift, -self.scale, self.law)


def sign_of(value: sp.Expr) -> int:
    """Return -1, 0 or 1. Where assumptions do not tell, symbols count as positive, as they do in a rate."""
    if value == 0:
        return 0
    return -1 if value.is_nonpositive or (not value.is_nonnegative and value.as_coeff_Mul()[0] < 0) else 1


@dataclass(frozen=True)
class Earnings:
    """The rates and the impulses that are not zero."""

    rates: Mapping[int, sp.Expr]
    impulses: Mapping[Move, Amount]

    def rate(self, i: int) -> sp.Expr:
        return self.rates.get(i, sp.S.Zero)

    def __neg__(self) -> Earnings:
        return Earnings({i: -r for i, r in self.rates.items()}, {move: -b for move, b in self.impulses.items()})

    @property
    def signs(self) -> set[int]:
        """The signs that the parts may have."""
        return set(map(sign_of, self.rates.values())).union(*(amount.signs for amount in self.impulses.values()))

    def within(self, kernel: Kernel, start: Iterable[int], stops: Collection[int] = ()) -> Earnings:
        """Return the part that can be earned from a start, before one of the stops is entered."""
        reached = closure((i for i in start if i not in stops), lambda i: set(kernel.successors(i)).difference(stops))
        return Earnings(
            {i: rate for i, rate in self.rates.items() if i in reached},
            {(a, b): amount for (a, b), amount in self.impulses.items() if a in reached and b in kernel.successors(a)},
        )

    def flow(self, kernel: Kernel, start: Mapping[int, sp.Expr], stops: Collection[int] = ()) -> Equation:
        """Return the equation of the mean earnings per unit time, until one of the stops is entered."""
        kernel, inside = kernel.stopped(stops), {i: weight for i, weight in start.items() if i not in stops}
        members = sorted(closure(inside, lambda i: (j for j in kernel.rows[i].targets if j not in stops)))
        equation = kernel.among(members)
        rows = tuple(self._forced(kernel, i, row) for i, row in zip(members, equation.rows, strict=True))
        weights = {k: inside[i] for k, i in enumerate(members) if i in inside}
        return replace(equation, rows=rows, start=weights).trimmed()

    def _forced(self, kernel: Kernel, i: int, row: AnyRow) -> AnyRow:
        """Return state i's row, forced by what is earned within one period."""
        if isinstance(row, MarkovRow):
            moves = kernel.mean_moves(i, in_rates=True) if self.impulses else {}
            paid = (rate * self._mean(move) for move, rate in moves.items() if move in self.impulses)
            return row.forced_by_survival(sp.Add(self.rate(i), *paid))
        staying = [function.scaled(self.rates[j]) for j, function in kernel.local(i).items() if j in self.rates]
        moving = [measure.scaled(self._mean(m)) for m, measure in kernel.moves(i).items() if m in self.impulses]
        return replace(row, forcing=Terms.total([*staying, *moving]))

    def _mean(self, move: Move) -> sp.Expr:
        if (mean := self.impulses[move].moment(1)).is_infinite:
            raise Unbounded(f"An impulse has an infinite mean: {self.impulses[move].law!r}.")
        return mean

    def unbounded_mean(self, what: str) -> sp.Expr:
        """Return the mean of a total that is known to be infinite in absolute value."""
        if len(self.signs) > 1:
            raise ModelError(
                f"{what} has no finite mean, and the reward has both gains and costs, so even its sign is open. "
                "Make one reward of the gains and one of the costs."
            )
        return sp.oo * min(self.signs)


class Unbounded(ModelError):
    """A moment that an equation needs is infinite."""
