"""A reward on a process whose periods are single stays: all that higher moments and laws stand on."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Generic, Self, TypeVar

import sympy as sp

from smpsym.algebra.arithmetic import Arithmetic, Infinite
from smpsym.algebra.elimination import Value, total
from smpsym.algebra.equation import AnyRow, Equation, MarkovRow, closure
from smpsym.algebra.transform import laplace
from smpsym.algebra.transformed import Transformed
from smpsym.analysis.rewards.earnings import Amount, Earnings, Impulse
from smpsym.errors import ModelError
from smpsym.model.kernel import ABSORBING, Kernel, Move

Paid = TypeVar("Paid", bound=Impulse, covariant=True)
Vector = Mapping[int, Value]


@dataclass(frozen=True, eq=False)
class Accrual(Generic[Paid]):
    """A stay in i of length X that ends in j earns rates[i]*X + impulses[i, j], an amount independent of X."""

    rows: tuple[AnyRow, ...]
    start: Mapping[int, sp.Expr]
    states: tuple[Hashable, ...]
    rates: Mapping[int, sp.Expr]
    impulses: Mapping[Move, Paid]

    def rate(self, i: int) -> sp.Expr:
        return self.rates.get(i, sp.S.Zero)

    @cached_property
    def equation(self) -> Equation:
        return Equation(self.rows, self.start, self.states)

    @cached_property
    def reached(self) -> list[int]:
        return sorted(closure(self.start, lambda i: self.rows[i].targets))

    @cached_property
    def live(self) -> list[int]:
        """The states that are reached, and from which something can still be earned."""
        return sorted(self.equation.leading_to({*self.rates, *(a for a, _ in self.impulses)}) & set(self.reached))

    def varies(self, members: Collection[int]) -> bool:
        """Say whether some states earn anything but one constant rate."""
        return len(set(map(self.rate, members))) > 1 or not {a for a, _ in self.impulses}.isdisjoint(members)

    def settled(self) -> Self:
        """Return the same total, with the process at rest once nothing more can be earned."""
        live = set(self.live)
        return replace(self, rows=tuple(row if i in live else ABSORBING for i, row in enumerate(self.rows)))

    def centred(self, centre: sp.Expr) -> Self:
        """Return the total less centre*t."""
        return replace(self, rates={i: r for i in self.reached if (r := self.rate(i) - centre) != 0})

    def moments(self, arithmetic: Arithmetic, highest: int) -> list[Value]:
        """Return the raw moments, from the first on, of the total over all time. `Infinite` if one is."""
        equation = self.equation.restricted(self.live)
        if has_closed_class(equation):
            raise Infinite
        solver = Sums(self, self.live, arithmetic)
        rates = {i: arithmetic.lift(rate) for i, rate in self.rates.items()}
        lower: list[Vector] = []
        for _ in range(highest):
            lower.append(solver.next_moment(rates, lower))
        means = (total(arithmetic.lift(p) * x[i] for i, p in self.start.items() if i in x) for x in lower)
        return [arithmetic.lift(sp.S.Zero) if mean is None else mean for mean in means]


def accrual_of(
    kernel: Kernel, start: Mapping[int, sp.Expr], earnings: Earnings, stops: Collection[int] = ()
) -> Accrual[Amount]:
    """Return a reward's accrual until one of the stops is entered.

    This is the one place that takes a period for a single stay.
    """
    kernel, earnings = kernel.stopped(stops), earnings.within(kernel, start, stops)
    rows = tuple(ABSORBING if i in stops else row for i, row in enumerate(kernel.rows))
    accrual = Accrual(rows, start, kernel.states, earnings.rates, earnings.impulses)
    for i in accrual.reached:
        if not isinstance(rows[i], MarkovRow) and kernel.local(i).keys() - {i}:
            raise ModelError(
                f"A clock keeps running when the process leaves {kernel.states[i]!r}. For such a model a reward has "
                "its means (rate, discounted, expected_total, until(...).mean()), but no variances or distributions. "
                "Write the clock's phases as states, or simulate the model."
            )
    return accrual


def has_closed_class(equation: Equation) -> bool:
    """Say whether some unknowns are never left."""
    leaking = (i for i, row in enumerate(equation.rows) if row.loses or (row.targets and row.never_leaves != 0))
    return len(equation.leading_to(leaking)) < len(equation.rows)


class Sums:
    """The moments of what is earned until the process leaves some members, from each of them."""

    def __init__(self, accrual: Accrual[Impulse], members: Sequence[int], arithmetic: Arithmetic) -> None:
        self.accrual, self.members, self.arithmetic = accrual, members, arithmetic
        self._solved = Transformed(accrual.equation.restricted(members), arithmetic, sp.S.Zero)

    def next_moment(self, rates: Vector, lower: Sequence[Vector]) -> dict[int, Value]:
        """Return the moment after those in `lower`, which begins with the means."""
        sources = ((k, self.source(i, rates, lower)) for k, i in enumerate(self.members))
        solution = self._solved.factorisation.solve({k: value for k, value in sources if value is not None})
        return {self.members[k]: value for k, value in solution.items()}

    def source(self, i: int, rates: Vector, lower: Sequence[Vector]) -> Value | None:
        """Return what one stay in i adds to that moment; for a row in rates, per unit time."""
        lift, row, order = self.arithmetic.lift, self.accrual.rows[i], len(lower) + 1
        if isinstance(row, MarkovRow) and self.arithmetic.in_rates:
            ahead = lower[-1].get(i) if lower else lift(sp.S.One)
            staying = self._product(sp.Integer(order), rates.get(i), ahead)
            return total([staying, *(self._product(q, self._after(i, j, order, lower)) for j, q in row.rates.items())])
        parts = (
            [self._product(order * laplace(row.survival, sp.S.Zero, order - 1), *[rates[i]] * order)]
            if i in rates
            else []
        )
        for j, measure in row.exits.items():
            for power in range(order if i in rates else 1):
                if (after := self._after(i, j, order - power, lower)) is not None:
                    weight = comb(order, power) * laplace(measure, sp.S.Zero, power)
                    parts.append(self._product(weight, after, *[rates.get(i)] * power))
        return total(parts)

    def _after(self, i: int, j: int, order: int, lower: Sequence[Vector]) -> Value | None:
        """Return a moment of the impulse plus all that follows it, less the part that is still unknown."""
        parts = [lower[order - 1].get(j)] if order <= len(lower) else []
        if (impulse := self.accrual.impulses.get((i, j))) is not None:
            parts.append(self._product(impulse.moment(order)))
            parts += [
                self._product(comb(order, k) * impulse.moment(k), lower[order - k - 1].get(j)) for k in range(1, order)
            ]
        return total(parts)

    def _product(self, constant: sp.Expr, *factors: Value | None) -> Value | None:
        if any(factor is None for factor in factors):
            return None
        if constant.is_infinite:
            raise Infinite
        value = self.arithmetic.lift(constant)
        for factor in factors:
            value = value * factor
        return value
