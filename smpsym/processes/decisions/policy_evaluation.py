"""Policy evaluation in any type of number: a policy's gains and relative values, or its discounted values.

In each closed class the gain is the mean reward of a cycle over its mean length, by the renewal-reward theorem. A
state's relative value is the reward less gain times time, until the cycle ends. Transient states average over where
they end up. Each of these is a sum until absorption, so GTH elimination finds it without subtracting.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import SparseSystem, Value, total
from smpsym.kernels.classification import communicating_classes
from smpsym.processes.decisions.action import Visit
from smpsym.processes.decisions.arithmetic import rounding_of

# Cycles are counted from another state if that one is entered so many times as often. A long cycle costs about one
# digit for each factor of ten, and changing the state costs a second elimination.
_MUCH_MORE_OFTEN = 20


@dataclass
class PolicyValues:
    """The solution of value[i] = reward[i] - gain[i]*time[i] + sum of jumps[i][j]*value[j].

    Under a discount, a gain is the discount rate times the value.
    """

    gains: list[Value]
    values: list[Value]


class _Passage:
    """The chain of a policy until it leaves some states."""

    def __init__(
        self, visits: Sequence[Visit], members: Sequence[int], arithmetic: Arithmetic, discount: Value | None = None
    ) -> None:
        self._numbers, self._zero = {i: k for k, i in enumerate(members)}, arithmetic.lift(sp.S.Zero)
        system = SparseSystem([], [arithmetic.lift(sp.S.One)] * len(members), [])
        for _, time, jumps in (visits[i] for i in members):
            system.rows.append({self._numbers[j]: p for j, p in jumps.items() if j in self._numbers})
            leaving = (p for j, p in jumps.items() if j not in self._numbers)
            system.leaks.append(total([None if discount is None else discount * time, *leaving]))
        self._solver = arithmetic.eliminate(system)

    def totals(self, amount: Callable[[int], Value]) -> dict[int, Value]:
        """Return, from each member, the mean sum of an amount over the visits until the chain leaves."""
        found = self._solver.solve({k: amount(i) for i, k in self._numbers.items()})
        return {i: found.get(k, self._zero) for i, k in self._numbers.items()}

    def entries(self, visit: Visit) -> dict[int, Value]:
        """Return the mean number of entries into each member after a visit elsewhere."""
        found = self._solver.solve_left({self._numbers[j]: p for j, p in visit.jumps.items() if j in self._numbers})
        return {i: found[k] for i, k in self._numbers.items() if k in found}


def closed_classes(visits: Sequence[Visit]) -> list[list[int]]:
    """Return the communicating classes of a policy that are never left."""
    classes = communicating_classes(range(len(visits)), lambda i: visits[i].jumps)
    return [members for members in classes if {j for i in members for j in visits[i].jumps} <= set(members)]


class DiscountedReward:
    """The discounted values of a policy."""

    def __init__(self, visits: Sequence[Visit], arithmetic: Arithmetic, discount: Value) -> None:
        self._passage, self._discount = _Passage(visits, range(len(visits)), arithmetic, discount), discount

    def worth(self, rewards: Sequence[Value], bound: bool = False) -> PolicyValues:
        values = list(self._passage.totals(rewards.__getitem__).values())
        return PolicyValues([self._discount * value for value in values], values)


class AverageReward:
    """The gains of a policy, and its relative values, which are 0 in the last state of each closed class."""

    def __init__(self, visits: Sequence[Visit], arithmetic: Arithmetic) -> None:
        self._visits, self._arithmetic, self._zero = visits, arithmetic, arithmetic.lift(sp.S.Zero)
        self._cycles = [(members, *self._cycle(members)) for members in closed_classes(visits)]
        recurrent = {i for members, _, _ in self._cycles for i in members}
        self._transient = _Passage(visits, [i for i in range(len(visits)) if i not in recurrent], arithmetic)

    def _cycle(self, members: list[int]) -> tuple[int, _Passage]:
        """Return a state of a closed class and the passage to it. In floats, a rare one would cost digits."""

        def passage_to(state: int) -> _Passage:
            return _Passage(self._visits, [i for i in members if i != state], self._arithmetic)

        last = passage_to(members[-1])
        entries = last.entries(self._visits[members[-1]]) if rounding_of(self._arithmetic) is not None else {}
        busiest = max(entries, key=entries.__getitem__, default=members[-1])
        return (busiest, passage_to(busiest)) if entries.get(busiest, 0) > _MUCH_MORE_OFTEN else (members[-1], last)

    def worth(self, rewards: Sequence[Value], bound: bool = False) -> PolicyValues:
        """Return the worth under these rewards. With `bound` nothing is subtracted, which sizes up the terms."""
        visits, gains, values = self._visits, dict[int, Value](), dict[int, Value]()

        def less(a: Value, b: Value) -> Value:
            return a + b if bound else a - b

        def onward(i: int, known: dict[int, Value]) -> Value:
            return total([self._zero, *(p * known[j] for j, p in visits[i].jumps.items() if j in known)])

        for members, home, passage in self._cycles:
            earned, spent = passage.totals(rewards.__getitem__), passage.totals(lambda i: visits[i].time)
            gain = (rewards[home] + onward(home, earned)) / (visits[home].time + onward(home, spent))
            own = {i: less(earned[i], gain * spent[i]) for i in earned} | {home: self._zero}
            values |= {i: less(own[i], own[members[-1]]) for i in members[:-1]} | {members[-1]: self._zero}
            gains |= dict.fromkeys(members, gain)
        if len(self._cycles) == 1:
            gains = dict.fromkeys(range(len(visits)), gain)
        else:
            gains |= self._transient.totals(lambda i: onward(i, gains))
        values |= self._transient.totals(lambda i: less(rewards[i] + onward(i, values), gains[i] * visits[i].time))
        return PolicyValues(*([column[i] for i in range(len(visits))] for column in (gains, values)))


def chain_of(visits: Sequence[Visit], arithmetic: Arithmetic, discount: sp.Expr) -> AverageReward | DiscountedReward:
    """Return a policy's chain, ready to be valued. The visits are in the arithmetic's numbers."""
    return (
        AverageReward(visits, arithmetic)
        if discount == 0
        else DiscountedReward(visits, arithmetic, arithmetic.lift(discount))
    )
