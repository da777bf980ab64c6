"""Where a process ends up: each closed class that it can reach, its probability and its long-run rates."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, Unsuitable
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.algebra.linear.transformed import Transformed, lift_mean
from smpsym.errors import ModelError, listing
from smpsym.kernels.classification import communicating_classes, is_closed
from smpsym.kernels.kernel import Counted, Kernel, Move

# This leaves some 50 decades above underflow, for the products and quotients that follow.
_SMALLEST_SAFE_DOUBLE = 1e-250

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class ErgodicClass:
    """A closed class of regeneration states, or (`at_rest`) one state that is never left again."""

    members: tuple[int, ...]
    at_rest: bool


class ErgodicDecomposition:
    """The endings that can be reached from a start. They depend on the graph alone."""

    def __init__(self, kernel: Kernel, start: Mapping[int, sp.Expr]) -> None:
        self.kernel, self.start = kernel, start
        self.endings: list[ErgodicClass] = []
        self.passing: list[int] = []
        rows = kernel.rows
        for members in communicating_classes(start, lambda i: rows[i].targets):
            rests_elsewhere = kernel.rests(members[0]).keys() - {members[0]}
            if is_closed(kernel, members, lambda i: rows[i].targets) and not rests_elsewhere:
                self.endings.append(ErgodicClass(tuple(members), at_rest=rows[members[0]].never_leaves != 0))
            else:
                self.passing += members
        self.passing.sort()
        resting = (ErgodicClass((j,), at_rest=True) for i in self.passing for j in kernel.rests(i))
        self.endings = list(dict.fromkeys([*self.endings, *resting]))

    def regimes(self, arithmetic: Arithmetic) -> list[StationaryRegime]:
        """Return the long run of each ending, in one type of number."""
        pairs = zip(self.endings, self._probabilities(arithmetic), strict=True)
        return [StationaryRegime(self.kernel, ending, probability, arithmetic) for ending, probability in pairs]

    def _probabilities(self, arithmetic: Arithmetic) -> list[Value]:
        lift = arithmetic.lift
        if len(self.endings) == 1:
            return [lift(sp.S.One)]
        visits = self._passing_visits(arithmetic)
        jumps = {i: self.kernel.jumps(i, arithmetic.in_rates) for i in visits}
        onward = ((j, y * lift_mean(arithmetic, p, i, i, j)) for i, y in visits.items() for j, p in jumps[i].items())
        arrivals = summed([*((i, lift(weight)) for i, weight in self.start.items()), *onward])
        rests = summed((j, y * lift(p)) for i, y in visits.items() for j, p in self.kernel.rests(i).items())
        return [
            total(
                [
                    *(arrivals.get(j) for j in ending.members if j not in visits),
                    rests.get(ending.members[0]) if ending.at_rest else None,
                ]
            )
            for ending in self.endings
        ]

    def _passing_visits(self, arithmetic: Arithmetic) -> dict[int, Value]:
        """Return the mean number of periods from each passing state; for a row in rates, the mean time."""
        equation = Equation(tuple(self.kernel.rows), self.start, self.kernel.states).restricted(self.passing)
        entered = {k: arithmetic.lift(weight) for k, weight in equation.start.items()}
        visits = Transformed(equation, arithmetic, sp.S.Zero).factorisation.solve_left(entered)
        return {self.passing[k]: in_range(visits[k]) for k in sorted(visits)}


@dataclass(frozen=True, eq=False)
class StationaryRegime:
    """The long run of one ending, which is reached with `probability`.

    `weights`, `times` and `moves` share one arbitrary scale, a cycle; divided by `length` they are per
    unit time. A state at rest has the time 1 and nothing else.
    """

    kernel: Kernel
    ending: ErgodicClass
    probability: Value
    arithmetic: Arithmetic

    @cached_property
    def weights(self) -> dict[int, Value]:
        """The periods from each member in a cycle; for a Markov row in rates, the time in it."""
        if self.ending.at_rest:
            return {}
        reference, rows = self._reference(), self.kernel.rows
        others = [i for i in self.ending.members if i != reference]
        numbers, order = {i: k for k, i in enumerate(others)}, [*others, reference]
        cycle = Equation(
            tuple(rows[i].renumbered(numbers) for i in order), {}, tuple(self.kernel.states[i] for i in order)
        )
        solved = Transformed(cycle, self.arithmetic, sp.S.Zero)
        weights = solved.factorisation.solve_left({len(others): solved.system.diagonals[-1]})
        return dict(sorted((order[k], in_range(weight)) for k, weight in weights.items()))

    def _reference(self) -> int:
        """Return the state from which cycles are counted: the first, or for a variant the most entered."""
        members = self.ending.members
        if self.arithmetic.start_last:
            return members[0]
        return Counter(j for i in members for j in self.kernel.rows[i].targets).most_common(1)[0][0]

    @cached_property
    def _mean_times(self) -> dict[int, Mapping[int, sp.Expr]]:
        return {i: self.kernel.mean_times(i, self.arithmetic.in_rates) for i in self.weights}

    @cached_property
    def endless(self) -> frozenset[int]:
        """The states with an infinite mean stay. If there are any, they take all the time between them."""
        return frozenset(j for means in self._mean_times.values() for j, mean in means.items() if mean is sp.oo)

    @cached_property
    def times(self) -> dict[int, Value]:
        """The time in each state in a cycle, but for those that are instant or `endless`."""
        if self.ending.at_rest:
            return {self.ending.members[0]: self.arithmetic.lift(sp.S.One)}
        return summed(
            (j, self.weights[i] * lift_mean(self.arithmetic, mean, i, j))
            for i, means in self._mean_times.items()
            for j, mean in means.items()
            if j not in self.endless
        )

    @cached_property
    def length(self) -> Value:
        """The duration of a cycle, if no state is `endless`."""
        return in_range(total(self.times.values()))

    def moves(self, counted: Counted = lambda a, b: True) -> dict[Move, Value]:
        """Return the number of each counted move in a cycle."""
        return summed(
            (move, weight * lift_mean(self.arithmetic, mean, i, *move))
            for i, weight in self.weights.items()
            for move, mean in self.kernel.mean_moves(i, self.arithmetic.in_rates).items()
            if counted(*move)
        )

    def visit_rates(self) -> dict[int, Value]:
        """Return the periods begun in each member per unit time; none at rest, or if a state is `endless`."""
        rates = {}
        for i, weight in () if self.endless else self.weights.items():
            row = self.kernel.rows[i]
            in_rates = isinstance(row, MarkovRow) and self.arithmetic.in_rates
            rates[i] = (weight * self.arithmetic.lift(row.total_rate) if in_rates else weight) / self.length  # type: ignore[union-attr]
        return rates

    def per_time(self, amount: Value | None) -> Value | None:
        """Return a finite amount in a cycle as a rate, times the ending's probability. None means zero."""
        return None if amount is None or self.endless else self.probability * (amount / self.length)

    def time_in(self, states: Container[int]) -> Value | None:
        """Return the time in some states in a cycle."""
        return total(time for j, time in self.times.items() if j in states)

    def share(self, states: Container[int]) -> Value | None:
        """Return the fraction of time in some states, times the ending's probability."""
        occupied = self.endless or self.times.keys()
        if all(j in states for j in occupied):
            return self.probability
        if any(j in states for j in self.endless):
            raise self._undecided()
        return self.per_time(self.time_in(states))

    def shares(self) -> dict[int, Value]:
        """Return `share` for each state by itself."""
        if len(self.endless) > 1:
            raise self._undecided()
        if self.endless:
            return dict.fromkeys(self.endless, self.probability)
        return {j: self.per_time(time) for j, time in self.times.items()}

    def _undecided(self) -> ModelError:
        return ModelError(
            f"The mean stays in {listing(self.kernel.states[j] for j in sorted(self.endless))} are all infinite, so "
            "the means do not say how the long run is shared among them. Use probability(states) at a late time."
        )


def summed(items: Iterable[tuple[Key, Value]]) -> dict[Key, Value]:
    """Return the sum of the values under each key."""
    sums: dict[Key, Value] = {}
    for key, value in items:
        sums[key] = sums[key] + value if key in sums else value
    return sums


def in_range(value: Value) -> Value:
    """Return a positive value; if it is a double about to lose its digits, call for wider floats."""
    if isinstance(value, float) and not (math.isfinite(value) and value > _SMALLEST_SAFE_DOUBLE):
        raise Unsuitable
    return value
