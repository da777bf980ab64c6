"""What a reward pays, by the numbers of states and moves, and the equation of its mean.

This is a semi-Markov reward process, with rate rewards in states and impulse rewards on transitions. The mean
earnings per unit time solve the Markov renewal equation, forced by what is earned before the next regeneration.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError
from smpsym.kernels.kernel import Kernel, Move
from smpsym.laws.families import Fixed
from smpsym.laws.law import Law
from smpsym.laws.signed import Affine, LevelLaw, affine_moment
from smpsym.numerics.graphs import closure
from smpsym.storage.tags import stored


class Impulse(Protocol):
    """An amount of which moments are all that is asked."""

    def moment(self, order: int) -> sp.Expr: ...


@dataclass(frozen=True)
class Amount:
    """The amount shift + scale*X, where X has the law; with no law, the shift alone."""

    shift: sp.Expr
    scale: sp.Expr = sp.S.Zero
    law: Law | None = None

    @staticmethod
    def of(impulse: sp.Expr | Law) -> Amount:
        if not isinstance(impulse, Law):
            return Amount(impulse)
        law, shift, scale = impulse._parts if isinstance(impulse, Affine) else (impulse, sp.S.Zero, sp.S.One)
        shift, scale = exact(shift, "An impulse"), exact(scale, "An impulse")
        if isinstance(law, Fixed) and law._arguments[0] is not sp.oo:
            return Amount(shift + scale * law._arguments[0])
        return Amount(shift) if scale == 0 else Amount(shift, scale, law)

    def moment(self, order: int) -> sp.Expr:
        """Return a raw moment, which may be infinite with either sign."""
        if self.law is None or order == 0:
            return self.shift**order
        return affine_moment(self.shift, self.scale, [self.law._moment(k) for k in range(1, order + 1)])

    def lst(self) -> sp.Expr:
        """Return E exp(-S*amount)."""
        fixed = sp.exp(-self.shift * S)
        return fixed if self.law is None else fixed * exact(self.law._lst(), "A transform").subs(S, self.scale * S)

    @property
    def atoms(self) -> Mapping[sp.Expr, sp.Expr]:
        """The values that are known to have a chance of their own, and those chances."""
        if self.law is None:
            return {self.shift: sp.S.One}
        masses = {} if isinstance(self.law, LevelLaw) else self.law._increment.masses
        return {self.shift + self.scale * value: chance for value, chance in masses.items()}

    @property
    def is_discrete(self) -> bool:
        return sp.Add(*self.atoms.values()) == 1

    @property
    def signs(self) -> set[int]:
        """The signs that the amount may have."""
        return {-1, 1} if isinstance(self.law, LevelLaw) else {sign_of(self.shift), sign_of(self.scale)} - {0}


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


@stored("Reward/unbounded error")
class Unbounded(ModelError):
    """A moment that an equation needs is infinite."""
