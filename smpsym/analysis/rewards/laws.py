"""What the laws of a reward share, and how a moment is read from a curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import Computed, values_by_symbol
from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, exact, shown
from smpsym.algebra.expressions.variables import TIME, Variables
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.analysis.rewards.accrual import Accrual
from smpsym.analysis.rewards.earnings import Impulse
from smpsym.curves.curve import Curve, Recipe
from smpsym.errors import NoClosedFormError, TooLargeError
from smpsym.inversion.distribution import ROUNDING
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.analysis.rewards.reward import Reward

# Up to here a model with exact numbers is asked for an exact value.
_MAX_STATES_FOR_EXACT_VALUES = 6


class RewardLaw(Law):
    """A law of a reward. Arguments: the reward, the function of it that gave the law, and that one's argument.

    Values for the symbols may change the signs and so the kind of law, which is why `subs` calls it anew.
    """

    def __init__(self, reward: Reward, maker: Callable[[Reward, Any], Law], argument: Any) -> None:
        self._hold(reward, maker, argument, inexact=reward._evaluator.inexact)

    @property
    def _reward(self) -> Reward:
        return self._arguments[0]

    @property
    def _argument(self) -> Any:
        return self._arguments[2]

    @property
    def _shown(self) -> str:
        return shown(self._argument, self._inexact)

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._reward._symbols.union(getattr(self._argument, "free_symbols", ()))

    @cached_property
    def _generals(self) -> frozenset[General]:
        return self._reward._generals

    @cached_property
    def _variables(self) -> Variables:
        return self._reward._variables

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._reward._evaluator

    def _substituted(self, substitution: Substitution) -> Law:
        reward, maker, argument = self._arguments
        reward = reward._substituted(substitution)
        if isinstance(argument, sp.Expr):
            if substitution.brings_floats(argument.free_symbols):
                reward = reward._with(_has_floats=True)
            argument = substitution.expression(argument)
        return maker(reward, argument)


class MomentsAtAPoint(RewardLaw):
    """A law whose moments are those of some accrual at the law's argument, or just `_before` it."""

    _before = False

    @staticmethod
    def _accrual_of(reward: Reward) -> Accrual[Impulse]:
        raise NotImplementedError

    def _moment(self, order: int) -> sp.Expr:
        return exact(self._finished_moment(order), "A moment")

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._read(Recipe("accrued_moment", (self._accrual_of, order)), "Moment")

    def _variance(self) -> sp.Expr:
        return self._read(Recipe("accrued_variance", (self._accrual_of,)), "Variance")

    def _read(self, recipe: Recipe, label: str) -> sp.Expr:
        """Return a curve at the argument: by its formula if that is wanted and there is one, else numerically."""
        reward, curve = self._reward, Curve(self._reward, recipe, label, relative=True)
        is_numeric = not (self._symbols or self._generals)
        if not is_numeric or (not self._inexact and len(reward._model.states) <= _MAX_STATES_FOR_EXACT_VALUES):
            try:
                formula = curve._function.formula(self._inexact)
                if not (formula.has(sp.RootSum, sp.CRootOf) and (is_numeric or isinstance(self._evaluator, Recorder))):
                    return (_from_the_left(formula) if self._before else formula).subs(TIME, self._argument)
            except (NoClosedFormError, TooLargeError):
                if self._generals:
                    raise
        symbols = tuple(sorted(reward._symbols, key=str))
        value = _CurveValue(curve, symbols, self._before)
        if is_numeric:
            return sp.Float(value(float_of(self._argument)), FLOAT_DIGITS)
        return Computed.by(value, self._argument, *symbols)


def _from_the_left(formula: sp.Expr) -> sp.Expr:
    """Return a piecewise formula with each break given to the piece before it."""
    swaps = {sp.StrictLessThan: sp.LessThan, sp.GreaterThan: sp.StrictGreaterThan}
    conditions = (c for c in formula.atoms(sp.core.relational.Relational) if c.has(TIME))
    facing = ((c, c if c.lhs.has(TIME) else c.reversed) for c in conditions)
    return formula.xreplace({c: swaps.get(type(f), type(f))(*f.args) for c, f in facing})


@stored("Reward/curve procedure")
@dataclass(frozen=True)
class _CurveValue:
    curve: Curve
    symbols: tuple[sp.Symbol, ...]
    before: bool

    @property
    def name(self) -> str:
        return self.curve._label.lower()

    def __call__(self, *arguments: float) -> float:
        point, *values = arguments
        curve = self.curve.subs(values_by_symbol(self.symbols, values)) if values else self.curve
        if self.before and np.any(curve._numeric.jumps(point * (1 + ROUNDING)) > point * (1 - ROUNDING)):
            # Both points lie clear of what is taken for the jump itself, and a line through them leads up to it.
            nearer, further = curve(point * (1 - ROUNDING * np.array([10, 20])))
            return float(2 * nearer - further)
        return float(curve(point))
