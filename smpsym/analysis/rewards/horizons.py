"""The laws of the total at a time and of the time to a level, and their normal limits."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, square_root
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.analysis.rewards.accrual import Accrual
from smpsym.analysis.rewards.atoms import AtomPaths
from smpsym.analysis.rewards.distributions import PassageDistribution, TotalDistribution
from smpsym.analysis.rewards.earnings import Impulse, sign_of
from smpsym.analysis.rewards.joint_distribution import JointDistribution, TimeWindow
from smpsym.analysis.rewards.laws import MomentsAtAPoint, RewardLaw
from smpsym.analysis.rewards.reward_time import SPENT, in_reward_time
from smpsym.analysis.rewards.until import total_until
from smpsym.curves.curve import Curve, Recipe
from smpsym.errors import ModelError, TooLargeError
from smpsym.inversion.distribution import Distribution
from smpsym.inversion.estimate import Tolerance
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.checks import parameter
from smpsym.laws.families import Fixed
from smpsym.laws.law import Law
from smpsym.laws.signed import Affine, LevelLaw, StandardNormal, distribution_of
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.analysis.rewards.reward import Reward


def _checked_time(time: Any) -> sp.Expr:
    number = exact(time, "The time of a total")
    if number is sp.oo:
        raise ModelError("The time of a total is infinite. For the total over all time, use until([]).")
    if number.free_symbols:
        return number if not number.is_negative else parameter(number, "The time of a total", "nonnegative")
    return parameter(time, "The time of a total", "nonnegative")


@stored("Reward/make total at")
def total_at(reward: Reward, time: Any) -> Law:
    return TotalAt(reward, total_at, _checked_time(time))


@stored("Reward/total at")
class TotalAt(MomentsAtAPoint, LevelLaw):
    _why_no_clock = "is known only in numbers, and may be negative if the reward may"

    @staticmethod
    @stored("Reward/accrual in time")
    def _accrual_of(reward: Reward) -> Accrual[Impulse]:
        return reward._accrual()

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._read(Recipe("mean"), "Mean") if order == 1 else super()._finished_moment(order)

    @cached_property
    def _distribution(self) -> Distribution:
        return TotalDistribution(
            TimeWindow(JointDistribution(self._reward._accrual().settled()), float_of(self._argument))
        )

    def __repr__(self) -> str:
        return f"<total at time {self._shown}>"


@stored("Reward/make time to level")
def time_to_level(reward: Reward, given: Any) -> Law:
    """Return the law as a passage time if the total rises only by fixed amounts, few enough to be counted."""
    level, earnings = parameter(given, "The level", "any"), reward._posed().earned
    if level == 0:
        return Fixed(0)
    if len(earnings.signs) > 1:
        raise ModelError(
            "This reward both rises and falls, and the time to a level is given only for one that moves one way. "
            "Use at(time) for the chance of being beyond the level then, or method='normal' for a distant level."
        )
    if earnings.signs != {sign_of(level)}:
        return Fixed(sp.oo)
    if sign_of(level) < 0:
        return time_to_level(reward._negated(), -level)
    amounts = earnings.impulses.values()
    if not earnings.rates and level.is_number and all(b.law is None and b.shift.is_number for b in amounts):
        try:
            return Count(reward, time_to_level, level)
        except TooLargeError:
            pass
    return TimeToLevel(reward, time_to_level, level)


@stored("Reward/time to count")
class Count(RewardLaw, AbsorptionLaw):
    """A first passage of the process that remembers its total."""

    def _check(self) -> None:
        _ = self._equation

    @cached_property
    def _equation(self) -> Equation:
        counter = AtomPaths(self._reward._accrual().settled(), sp.S.Zero)
        equation, _ = counter.expanded(lambda level, _: bool(level >= self._argument))
        return Kernel(States(equation.states), equation.rows).until(equation.start, {0})

    def __repr__(self) -> str:
        return f"<time to reach {self._shown}>"


@stored("Reward/time to level")
class TimeToLevel(MomentsAtAPoint, LevelLaw):
    _before = True
    _curve = Curve
    _quantity = "time"
    _why_no_clock = "is known only in numbers"

    @staticmethod
    @stored("Reward/accrual in reward")
    def _accrual_of(reward: Reward) -> Accrual[Impulse]:
        return in_reward_time(reward._accrual())

    @cached_property
    def _never(self) -> float:
        """The chance that the earnings end below the level."""
        if SPENT not in self._accrual_of(self._reward).reached:
            return 0.0
        self._require_numbers("The earnings may end, so whether they reach the level")
        whole = distribution_of(total_until(self._reward, frozenset()))
        # A digit better than a curve's default tolerance, and relative, because the chance may be tiny.
        return float(whole.values(np.array([float_of(self._argument)]), "<", Tolerance(1e-10, 1e-300)).values[0])

    def _read(self, recipe: Recipe, label: str) -> sp.Expr:
        accrual = self._reward._accrual()
        may_end_at_once = not accrual.impulses and all(isinstance(row, MarkovRow) for row in accrual.rows)
        if (may_end_at_once and SPENT in self._accrual_of(self._reward).reached) or self._never > 0:
            return sp.oo
        return super()._read(recipe, label)

    @cached_property
    def _distribution(self) -> Distribution:
        joint, level = JointDistribution(self._reward._accrual().settled()), float_of(self._argument)
        return PassageDistribution(joint, level, self._never)

    def __repr__(self) -> str:
        return f"<time to reach {self._shown}>"


@stored("Reward/make normal total at")
def normal_at(reward: Reward, time: Any) -> Law:
    return NormalAt(reward, normal_at, _checked_time(time))


@stored("Reward/make normal time to level")
def normal_to_level(reward: Reward, level: Any) -> Law:
    return NormalToLevel(reward, normal_to_level, parameter(level, "The level", "any"))


class _NormalLimit(RewardLaw, Affine):
    def _check(self) -> None:
        _ = self._parts

    @cached_property
    def _parts(self) -> tuple[Law, sp.Expr, sp.Expr]:  # type: ignore[override]
        rate, variance_rate = self._reward.rate(), self._reward.variance_rate()
        if variance_rate is sp.oo:
            raise ModelError(
                "This reward has no normal limit, since its variance grows faster than the time: the process may end "
                "up in classes with different rates, or a stay or an impulse has no variance. Use method='exact'."
            )
        mean, variance = self._mean_and_variance(rate, variance_rate)
        return StandardNormal(), mean, square_root(variance)

    def _mean_and_variance(self, rate: sp.Expr, variance_rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        raise NotImplementedError


@stored("Reward/normal total at")
class NormalAt(_NormalLimit):
    def _mean_and_variance(self, rate: sp.Expr, variance_rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return rate * self._argument, variance_rate * self._argument

    def __repr__(self) -> str:
        return f"<normal limit of the total at time {self._shown}>"


@stored("Reward/normal time to level")
class NormalToLevel(_NormalLimit):
    _quantity = "time"

    def _mean_and_variance(self, rate: sp.Expr, variance_rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        if rate.is_zero or (self._argument / rate).is_negative:
            raise ModelError(f"The reward's long-run rate is {rate}, which does not lead to the level {self._shown}.")
        return self._argument / rate, variance_rate * self._argument / rate**3

    def __repr__(self) -> str:
        return f"<normal limit of the time to reach {self._shown}>"
