"""The law of the total until the process first is in some states.

The moments come from first-step analysis: one linear system for each order, with the lower orders on its right side. If
no reward is negative, the total is a first-passage time with reward in place of time, and has all the curves of one.
Otherwise its distribution is inverted from its two-sided Laplace transform.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.elimination import SparseSystem, Value, total
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.transformed import transform_of
from smpsym.algebra.piecewise.transform import laplace
from smpsym.analysis.rewards.accrual import Accrual, has_closed_class
from smpsym.analysis.rewards.distributions import TotalDistribution
from smpsym.analysis.rewards.earnings import Amount, Unbounded
from smpsym.analysis.rewards.estimated import EstimatedTotal
from smpsym.analysis.rewards.joint_distribution import JointDistribution, TimeWindow
from smpsym.analysis.rewards.laws import RewardLaw
from smpsym.analysis.rewards.posed import Posed
from smpsym.analysis.rewards.reward_time import SPENT, in_reward_time
from smpsym.errors import ModelError, listing
from smpsym.inversion.distribution import Distribution
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.law import Law
from smpsym.laws.signed import Affine, LevelLaw
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.analysis.rewards.reward import Reward


@stored("Reward/make total until")
def total_until(reward: Reward, stops: frozenset[int]) -> Law:
    """Return the law as that of a time if nothing that it adds up is negative."""
    if reward._estimated(stops):
        return EstimatedTotal(reward, total_until, stops)
    signs = reward._posed(stops).earned.signs
    if signs == {-1}:
        return Affine(total_until(reward._negated(), stops), scale=-1)
    return (SignedTotal if -1 in signs else PositiveTotal)(reward, total_until, stops)


class _Total(RewardLaw):
    """Its moments come from the kernel's own, whatever the signs."""

    _quantity = "level"

    @cached_property
    def _posed(self) -> Posed:
        return self._reward._posed(self._argument)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._reward._evaluator_on(self._posed.model)

    @cached_property
    def _accrual(self) -> Accrual[Amount]:
        return self._reward._accrual(self._argument).settled()

    def _moments(self, arithmetic: Arithmetic, highest: int) -> list[Value]:
        if highest > 1:
            reward, stops = self._reward, self._argument
            accrual = reward._posed_for_variance(stops).accrual() if highest == 2 else reward._accrual(stops)
            return accrual.moments(arithmetic, highest)
        # The mean needs no more than the flow, which every kind of model has.
        flow = self._posed.flow()
        if has_closed_class(flow):
            raise Infinite
        return [transform_of(flow, arithmetic, sp.S.Zero)]

    def _by(self, finish: Callable[..., sp.Expr], order: int) -> sp.Expr:
        try:
            return finish(lambda arithmetic: self._moments(arithmetic, order)[-1:])
        except (Infinite, Unbounded):
            return self._posed.earned.unbounded_mean("This total") if order % 2 else sp.oo

    def _moment(self, order: int) -> sp.Expr:
        return self._by(self._evaluator.part, order)

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._by(self._evaluator.result, order)

    def _variance(self) -> sp.Expr:
        def compute(arithmetic: Arithmetic) -> list[Value]:
            first, second = self._moments(arithmetic, 2)
            return [second - first * first]

        try:
            return self._evaluator.result(compute)
        except Infinite:
            return sp.oo

    def __repr__(self) -> str:
        states = self._reward._model.states
        return f"<total until {listing(states[i] for i in sorted(self._argument))}>" if self._argument else "<total>"


@stored("Reward/positive total until")
class PositiveTotal(_Total, AbsorptionLaw):
    """A passage time, on the clock that the reward is."""

    @cached_property
    def _equation(self) -> Equation:
        clock = in_reward_time(self._accrual)
        return Kernel(States(clock.states), clock.rows).until(clock.start, {SPENT})


@stored("Reward/signed total until")
class SignedTotal(_Total, LevelLaw):
    def _require_an_end(self) -> Accrual[Amount]:
        accrual = self._accrual
        endless = any(accrual.rows[i].never_leaves != 0 for i in accrual.rates)
        if endless or has_closed_class(accrual.equation.restricted(accrual.live)):
            raise ModelError(
                f"The process may go on with gains and costs for ever, so {self!r} has no law. "
                "Stop it in more states, or use at(time)."
            )
        return accrual

    @cached_property
    def _distribution(self) -> Distribution:
        return TotalDistribution(TimeWindow(JointDistribution(self._require_an_end()), math.inf))

    def _lst(self) -> sp.Expr:
        accrual = self._require_an_end()
        return self._evaluator.result(lambda arithmetic: [_two_sided_transform(accrual, arithmetic)])


def _two_sided_transform(accrual: Accrual[Amount], arithmetic: Arithmetic) -> Value:
    """Return E exp(-s*total): the kernel at rate*s, with each exit times the transform of its impulse."""
    lift, numbers = arithmetic.lift, {i: number for number, i in enumerate(accrual.live)}
    system, ending = SparseSystem([], [], []), {}
    for i, number in numbers.items():
        row, z = accrual.rows[i], accrual.rate(i) * S
        is_markov = isinstance(row, MarkovRow)
        exits = row.rates if isinstance(row, MarkovRow) else {j: laplace(q, z) for j, q in row.exits.items()}
        exits = {j: exit * accrual.impulses.get((i, j), Amount(sp.S.Zero)).lst() for j, exit in exits.items()}
        diagonal = z + sp.Add(*row.rates.values()) if is_markov else sp.S.One  # type: ignore[union-attr]
        inner = {numbers[j]: exit for j, exit in exits.items() if j in numbers}
        system.rows.append({j: lift(exit) for j, exit in inner.items()})
        system.diagonals.append(lift(diagonal))
        system.leaks.append(lift(diagonal - sp.Add(*inner.values())))
        ending[number] = lift(sp.Add(row.never_leaves, *(exit for j, exit in exits.items() if j not in numbers)))
    solution = arithmetic.eliminate(system).solve(ending)
    return total(lift(p) * solution[numbers[i]] if i in numbers else lift(p) for i, p in accrual.start.items())
