"""Howard's policy iteration, for any number of closed classes, in as many digits as its comparisons need.

This is the multichain form for semi-Markov decision processes. A step evaluates the policy, then improves it in
gain, and in relative value only if no gain improves.

The control of rounding is our own. Each policy is evaluated a second time with every subtraction made an addition,
which gives the size of the terms and so an estimate of the rounding error. If rounding may have decided a
comparison, or a policy comes round again, the iteration goes on with more digits. Exact inputs are compared in
fractions.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite, Unsuitable
from smpsym.algebra.linear.elimination import Value
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.processes.decisions.action import Visit
from smpsym.processes.decisions.arithmetic import Digits, Doubles, Fractions, rounding_of
from smpsym.processes.decisions.policy_evaluation import PolicyValues, chain_of, closed_classes

# The precision is 50, 200, 800 and then 3,200 digits, which allows for chances far below the range of doubles.
MAX_DIGITS = 3_200
# Inputs that are not exact fractions are trusted to this much, so actions that are closer than it are tied.
TIE = 1e-13
# The share of the largest value or reward that rounding may reach, which is the ten digits of other measures.
_ACCURACY = 1e-10
# The roundings allowed for each term of a comparison. It is a margin, not a bound: GTH elimination loses few.
_ROUNDINGS = 16
# A small problem is quick in any type of number. In a larger one, doubles first find a policy that is best or nearly
# so, which leaves few steps for fractions or long floats.
_FEWEST_STATES_IN_DOUBLES = 40


@dataclass(frozen=True)
class Problem:
    """The visits under each action of each state, as expressions. A policy is a list of positions among them."""

    states: Sequence[Hashable]
    menus: Sequence[Sequence[Visit]]
    discount: sp.Expr

    def lifted(self, arithmetic: Arithmetic) -> list[list[Visit]]:
        try:
            return [[visit.converted(arithmetic.lift) for visit in menu] for menu in self.menus]
        except Infinite:
            raise ModelError("The mean duration or reward of a visit diverges. Use best_discounted_policy.") from None

    def visits(self, policy: Sequence[int]) -> list[Visit]:
        return [menu[position] for menu, position in zip(self.menus, policy, strict=True)]

    def timeless_loop(self, policy: Sequence[int]) -> list[Hashable]:
        """Return the states of a closed class in which no time passes, if the policy has one."""
        visits = self.visits(policy)
        classes = closed_classes(visits) if any(visit.time == 0 for visit in visits) else []
        return next(([self.states[i] for i in c] for c in classes if all(visits[i].time == 0 for i in c)), [])

    def with_time_passing(self, policy: Sequence[int]) -> list[int]:
        """Return the policy, or if it has a loop that takes no time, one that has none."""
        if not self.timeless_loop(policy):
            return list(policy)
        timed = {i: k for i, menu in enumerate(self.menus) for k, visit in enumerate(menu) if visit.time != 0}
        chosen = heading_for(self.menus, timed)
        if trapped := [state for i, state in enumerate(self.states) if i not in chosen]:
            raise ModelError(
                f"Whatever is decided, no time passes in {listing(trapped)}. Give one a positive duration."
            )
        return [chosen[i] for i in range(len(self.menus))]


def heading_for(menus: Sequence[Sequence[Visit]], chosen: Mapping[int, int]) -> dict[int, int]:
    """Return the actions chosen in some states, and in every state that can reach those, an action that leads there."""
    sources: dict[int, list[tuple[int, int]]] = {}
    for i, menu in enumerate(menus):
        for position, visit in enumerate(menu):
            for j in visit.jumps:
                sources.setdefault(j, []).append((i, position))
    policy, waiting = dict(chosen), list(chosen)
    for j in waiting:
        for i, position in sources.get(j, ()):
            if i not in policy:
                policy[i] = position
                waiting.append(i)
    return policy


class Optimal(NamedTuple):
    """A best policy, its worth, and in each state the positions of the actions that are as good as its own."""

    policy: list[int]
    worth: PolicyValues
    ties: list[list[int]]


class _Unsure(ArithmeticError):
    """Rounding may have decided a comparison."""


class _Margin(NamedTuple):
    """By how much an action beats the present one, and how much of that may be error."""

    lead: Value
    slack: Value = 0
    is_blurred: bool = False


class PolicyIteration:
    """The iteration in one type of number. `policy` is the latest one."""

    def __init__(self, problem: Problem, arithmetic: Arithmetic, policy: list[int]) -> None:
        self._problem, self._arithmetic, self.policy = problem, arithmetic, policy
        self._menus, self._rounding = problem.lifted(arithmetic), rounding_of(arithmetic)

    def run(self) -> Optimal:
        seen = set()
        while tuple(self.policy) not in seen:
            seen.add(tuple(self.policy))
            if (found := self.step()) is not None:
                return found
        raise _Unsure

    def step(self) -> Optimal | None:
        """Improve the policy in gain, or else in value. Return it if it is already best."""
        self._evaluate()
        candidates: list[list[int]] = [list(range(len(menu))) for menu in self._menus]
        has_one_gain = self._problem.discount != 0 or len(set(self._worth.gains)) == 1
        is_blurred = False
        for margin in (self._in_value,) if has_one_gain else (self._in_gain, self._in_value):
            improved = list(self.policy)
            for i, positions in enumerate(candidates):
                margins = {k: margin(i, self._menus[i][k]) for k in positions if k != self.policy[i]}
                ahead = {k: found.lead for k, found in margins.items() if found.lead > found.slack}
                improved[i] = max(ahead, key=ahead.__getitem__, default=self.policy[i])
                tied = {k: found for k, found in margins.items() if abs(found.lead) <= found.slack}
                candidates[i] = sorted([self.policy[i], *tied])
                is_blurred = is_blurred or any(found.is_blurred for found in tied.values())
            if improved != self.policy:
                self._adopt(improved)
                return None
        if is_blurred or not self._is_accurate():
            raise _Unsure
        return Optimal(self.policy, self._worth, candidates)

    def _evaluate(self) -> None:
        visits = [menu[position] for menu, position in zip(self._menus, self.policy, strict=True)]
        chain = chain_of(visits, self._arithmetic, self._problem.discount)
        self._worth = chain.worth([visit.reward for visit in visits])
        if self._rounding is not None:
            self._sizes = chain.worth([abs(visit.reward) for visit in visits], bound=True)
            if not all(size < np.inf for size in (*self._sizes.gains, *self._sizes.values)):
                raise _Unsure

    def _is_accurate(self) -> bool:
        if self._rounding is None:
            return True
        rewards = (menu[position].reward for menu, position in zip(self._menus, self.policy, strict=True))
        scale = max(map(abs, (*self._worth.values, *rewards)))
        return bool(self._rounding * max(self._sizes.values) <= _ACCURACY * scale)

    def _adopt(self, policy: list[int]) -> None:
        if loop := self._problem.timeless_loop(policy):
            raise ModelError(
                f"A policy can earn without limit by jumping among {listing(loop)} in no time. "
                "Give one of those actions a duration, or a cost."
            )
        self.policy = policy

    def _in_gain(self, i: int, visit: Visit) -> _Margin:
        gains = self._worth.gains
        differing = {j: p for j, p in visit.jumps.items() if gains[j] != gains[i]}
        lead = sum(p * (gains[j] - gains[i]) for j, p in differing.items())
        if self._rounding is None:
            return _Margin(lead)
        sizes = self._sizes.gains
        return _Margin(lead, _ROUNDINGS * self._rounding * sum(p * (sizes[j] + sizes[i]) for j, p in differing.items()))

    def _in_value(self, i: int, visit: Visit) -> _Margin:
        # In differences of values, probabilities that miss 1 by a rounding do no harm.
        values, jumps = self._worth.values, {j: p for j, p in visit.jumps.items() if j != i}
        terms = [visit.reward, -self._worth.gains[i] * visit.time]
        terms += [p * (values[j] - values[i]) for j, p in jumps.items()]
        if self._rounding is None:
            return _Margin(sum(terms))
        sizes, scale = self._sizes.values, sum(map(abs, terms))
        noise = self._sizes.gains[i] * visit.time + sum(p * (sizes[j] + sizes[i]) for j, p in jumps.items())
        noise *= _ROUNDINGS * self._rounding
        return _Margin(sum(terms), TIE * scale + noise, 0 < _ACCURACY * scale < noise)


def iterate(problem: Problem, first: Sequence[int], inexact: bool) -> Optimal:
    """Return a best policy, from a first one. Its worth is in fractions if all inputs are, else in floats."""
    policy = problem.with_time_passing(first)
    is_large = len(policy) >= _FEWEST_STATES_IN_DOUBLES
    if is_large:
        doubles = PolicyIteration(problem, Doubles(), policy)
        found, policy = _attempt(doubles), doubles.policy
    if not inexact:
        try:
            return PolicyIteration(problem, Fractions(), policy).run()
        except Unsuitable:
            pass
    if is_large and found:
        return found
    digits = 50  # about three times a double's, and yet cheap; a failure quadruples them
    while digits <= MAX_DIGITS:
        longer = PolicyIteration(problem, Digits(digits), policy)
        if found := _attempt(longer):
            return found
        policy, digits = longer.policy, 4 * digits
    raise TooLargeError(
        f"{MAX_DIGITS:,} digits do not tell these actions apart, since some jumps are so rare. Leave those out."
    )


def _attempt(iteration: PolicyIteration) -> Optimal | None:
    try:
        with np.errstate(all="ignore"):
            return iteration.run()
    except (_Unsure, ZeroDivisionError):
        return None
