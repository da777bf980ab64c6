"""A reward's means from the projection or a simulation, where no kernel gives them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.analysis.rewards.earnings import Earnings
from smpsym.analysis.rewards.laws import RewardLaw
from smpsym.engines.estimates.engine import EstimateEngine
from smpsym.engines.estimates.estimator import Estimator, Tally
from smpsym.errors import ModelError, UnboundError, listing
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.storage.tags import stored


@dataclass(frozen=True, eq=False)
class EstimatedEarnings:
    """A mean is linear in the amounts, so they may hold symbols although the model may not."""

    engine: EstimateEngine
    earnings: Earnings

    @cached_property
    def _tallies(self) -> dict[sp.Expr, Tally]:
        """The mean amounts as a sum of tallies, each times a product of symbols, or 1."""
        found: dict[sp.Expr, tuple[dict[Any, float], dict[Any, float]]] = {sp.S.One: ({}, {})}
        impulses = {move: amount.moment(1) for move, amount in self.earnings.impulses.items()}
        kinds: list[Mapping[Any, sp.Expr]] = [self.earnings.rates, impulses]
        for kind, amounts in enumerate(kinds):
            for place, amount in amounts.items():
                if amount.is_infinite:
                    raise ModelError(
                        f"An impulse has an infinite mean, which {self.engine.name.lower()} cannot add up."
                    )
                factor, number = (sp.S.One, amount) if amount.is_number else amount.as_coeff_Mul()[::-1]
                found.setdefault(factor, ({}, {}))[kind][place] = float_of(number)
        return {factor: Tally(*parts) for factor, parts in found.items()}

    def _mean(self, what: str, ask: Callable[[Estimator, Tally, Tolerance], Estimate]) -> sp.Expr:
        def of(tally: Tally) -> sp.Expr:
            return self.engine.numbers(what, lambda estimator, aim: ask(estimator, tally, aim))[0]

        tallies = self._tallies.items()
        return sp.Add(*(factor * of(tally) for factor, tally in tallies if any(tally) or len(tallies) == 1))

    def rate(self) -> sp.Expr:
        return self._mean("the reward's rate", lambda estimator, tally, aim: estimator.rates([tally], aim))

    def total(self, stops: frozenset[int], discount: sp.Expr = sp.S.Zero) -> sp.Expr:
        if not discount.is_number:
            raise UnboundError(f"{self.engine.no_formula} Give a number for the discount rate, not {discount}.")
        z = float_of(discount)
        return self._mean("the reward's total", lambda estimator, tally, aim: estimator.total(tally, stops, z, aim))

    def in_time(self) -> TimeFunction:
        # A curve with symbols is refused before it asks for values.
        return self.engine.function(self._tallies[sp.S.One], "total")

    def refusal(self, what: str) -> ModelError:
        return ModelError(
            f"{self.engine.no_formula} It gives a reward's means, but not {what}. Estimate that from paths, with "
            "smpsym.simulate."
        )


@stored("Reward/estimated total until")
class EstimatedTotal(RewardLaw):
    """The total until some states, of which only the mean is known."""

    _quantity = "level"

    @cached_property
    def _estimated(self) -> EstimatedEarnings:
        found = self._reward._estimated(self._argument)
        assert found is not None
        return found

    def _finished_moment(self, order: int) -> sp.Expr:
        if order > 1:
            raise self._estimated.refusal("its higher moments")
        return self._estimated.total(self._argument)

    @cached_property
    def _survival(self) -> Terms:
        raise self._estimated.refusal("its variance or distribution")

    def __repr__(self) -> str:
        states = self._reward._model.states
        return f"<total until {listing(states[i] for i in sorted(self._argument))}>" if self._argument else "<total>"
