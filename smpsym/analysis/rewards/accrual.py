"""A reward on a process whose periods are single stays: all that higher moments and laws stand on."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import comb
from typing import Generic, Self, TypeVar

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.linear.transformed import Transformed
from smpsym.algebra.piecewise.transform import laplace
from smpsym.analysis.rewards.earnings import Amount, Earnings, Impulse
from smpsym.errors import ModelError
from smpsym.kernels.kernel import ABSORBING, Kernel, Move
from smpsym.kernels.regenerative.cycle import RegenerationCycle
from smpsym.numerics.graphs import closure

Paid = TypeVar("Paid", bound=Impulse, covariant=True)
Vector = Mapping[int, Value]


@dataclass(frozen=True, eq=False)
class Accrual(Generic[Paid]):
    """A stay in i of length X that ends in j earns rates[i]*X + impulses[i, j], an amount independent of X.

    The rows in `periods` span several stays under a running clock, and serve only for moments.
    """

    rows: tuple[AnyRow, ...]
    start: Mapping[int, sp.Expr]
    states: tuple[Hashable, ...]
    rates: Mapping[int, sp.Expr]
    impulses: Mapping[Move, Paid]
    periods: Mapping[int, RegenerationCycle] = field(default_factory=dict)

    def rate(self, i: int) -> sp.Expr:
        """Return what a state earns per unit time."""
        return self.rates.get(i, sp.S.Zero)

    def occupied(self, members: Iterable[int]) -> set[int]:
        """Return the states that the periods from some members may pass through."""
        return {a for i in members for a in (self.periods[i].members if i in self.periods else [i])}

    @cached_property
    def equation(self) -> Equation:
        """The renewal equation of the process, with no forcing."""
        return Equation(self.rows, self.start, self.states)

    @cached_property
    def reached(self) -> list[int]:
        """The states in which a period can begin."""
        return sorted(closure(self.start, lambda i: self.rows[i].targets))

    @cached_property
    def live(self) -> list[int]:
        """The states that are reached, and from which something can still be earned."""
        paying = {*self.rates, *(a for a, _ in self.impulses)}
        earning = (i for i in self.reached if paying & self.occupied([i]))
        return sorted(self.equation.leading_to(earning) & set(self.reached))

    def varies(self, members: Collection[int]) -> bool:
        """Say whether some states earn anything but one constant rate."""
        members = self.occupied(members)
        return len(set(map(self.rate, members))) > 1 or not {a for a, _ in self.impulses}.isdisjoint(members)

    def of_single_stays(self) -> Self:
        """Return the accrual, for a use that takes each period for one stay."""
        for i in self.periods.keys() & self.reached:
            raise ModelError(
                f"The clock {self.periods[i].name!r} keeps running when the process leaves {self.states[i]!r}. For "
                "such a model a reward has its means, variance_rate and until(...).variance(), but no other moments "
                "or distributions. Write the clock's phases as states, or simulate the model."
            )
        return self

    def settled(self) -> Self:
        """Return the same total, with the process at rest once nothing more can be earned."""
        live = set(self.live)
        return replace(self, rows=tuple(row if i in live else ABSORBING for i, row in enumerate(self.rows)))

    def centred(self, centre: sp.Expr) -> Self:
        """Return the total less centre*t."""
        return replace(self, rates={i: r for i in self.reached if (r := self.rate(i) - centre) != 0})

    def moments(self, arithmetic: Arithmetic, highest: int) -> list[Value]:
        """Return the raw moments, from the first on, of the total over all time. `Infinite` if one is."""
        equation = (self if highest <= 2 else self.of_single_stays()).equation.restricted(self.live)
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
    """Return a reward's accrual until one of the stops is entered."""
    kernel, earnings = kernel.stopped(stops), earnings.within(kernel, start, stops)
    rows = tuple(ABSORBING if i in stops else row for i, row in enumerate(kernel.rows))
    periods = {i: cycle for i, cycle in kernel.cycles.items() if i not in stops}
    return Accrual(rows, start, kernel.states, earnings.rates, earnings.impulses, periods)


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
        if i in self.accrual.periods:
            return total(self._within(self.accrual.periods[i], rates, lower))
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

    def _within(self, period: RegenerationCycle, rates: Vector, lower: Sequence[Vector]) -> Iterator[Value | None]:
        """Yield the parts of `source` under a running clock: each amount, times lower moments of all after it."""
        order, zero = len(lower) + 1, sp.S.Zero
        for a, presence in period.local.items():
            if a in rates:
                yield self._product(
                    order * laplace(presence, zero), rates[a], self._ahead(period, (a, a), rates, lower)
                )
            for b in (b for source, b in self.accrual.impulses if source == a):
                ending = period.exits(lambda *move, paid=(a, b): move == paid).get(b)
                for k in range(1, order + 1):
                    paid, rest = comb(order, k) * self.accrual.impulses[a, b].moment(k), lower[: order - k]
                    if ending:
                        yield self._product(paid * laplace(ending, zero), *([rest[-1].get(b)] if rest else []))
                    if inner := period.inner_moves.get((a, b)):
                        yield self._product(paid * laplace(inner, zero), self._ahead(period, (a, b), rates, rest))

    def _ahead(self, period: RegenerationCycle, move: Move, rates: Vector, known: Sequence[Vector]) -> Value | None:
        """Return the last of the known moments, from a move that the period's clock outlives."""
        if not known:
            return self.arithmetic.lift(sp.S.One)
        rest = period.resumed(*move)
        onward = (self._product(laplace(m, sp.S.Zero), known[-1][j]) for j, m in rest.exits().items() if j in known[-1])
        return total([*self._within(rest, rates, known[:-1]), *onward])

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
