"""The stationary law of an infinite birth-and-death process, as a series.

The jump chain crosses each step up as often as down. That detailed balance gives the visits to each level as a product,
and the mean sojourns turn visits into time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.declarations.birth_death import step_law
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.kernels.transitions import Clock
from smpsym.laws.checks import verdict_on_sum
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.storage.tags import stored

# A rule such as `5 if k == 3 else 2` accepts a symbol, so its formula is compared with the first levels.
# Their number is a compromise between the cost of two means for each and missing a later exception.
_LEVELS_COMPARED = 30


@stored("CountableModel/birth and death")
@dataclass(frozen=True)
class BirthDeathRule:
    """births(k) leads from level k to k + 1, and deaths(k) from level k to k - 1."""

    births: Callable[[Any], Any]
    deaths: Callable[[Any], Any]

    def __call__(self, level: Any) -> dict[Any, Any]:
        steps = {level + 1: self.births(level), level - 1: self.deaths(level) if level != 0 else None}
        return {
            target: step if isinstance(step, Clock) else step_law(step, None)
            for target, step in steps.items()
            if step is not None
        }

    def _laws(self, level: Any) -> list[Law]:
        """Return the birth and the death, which the series takes to start afresh at each level."""
        steps = list(self(level).values())
        for clock in (step for step in steps if isinstance(step, Clock)):
            raise NoClosedFormError(
                f"The series needs births and deaths that start afresh, but the clock {clock.name!r} keeps running. "
                "Use steady_state() for numbers."
            )
        return steps

    def weight(self, level: sp.Expr, substitutions: tuple[Substitution, ...]) -> sp.Expr:
        """Return the mean time at a level from 1 up, between two visits to level 0."""
        k = sp.Dummy("k", integer=True, positive=True)
        race = _race(self._in_general(k), substitutions)
        up, down, mean = race.hitting_probability("up"), race.hitting_probability("down"), race.sojourn("here").mean()
        odds = tidy(up / down)
        product = sp.Product(odds, (k, 1, level))
        is_simple = not odds.has(k) or (
            odds.is_rational_function(k) and max(sp.degree(x, k) for x in odds.as_numer_denom()) <= 1
        )
        return tidy(mean / up).subs(k, level) * (product.doit() if is_simple else product)

    def first_weight(self, substitutions: tuple[Substitution, ...]) -> sp.Expr:
        return _race(self._laws(0), substitutions).sojourn("here").mean()

    def _in_general(self, k: sp.Symbol) -> list[Law]:
        """Return the birth and the death at a symbolic level, if they agree with those at the first levels."""
        self._laws(1)  # refuses a Clock before its copies can be given a symbol
        try:
            general = self._laws(k)
            for level in range(1, _LEVELS_COMPARED):
                for law, own in zip(general, self._laws(level), strict=True):
                    mean = exact(own.mean(), "A mean")
                    if not verdict_on_sum(exact(law.mean(), "A mean").subs(k, level) - mean, True, mean):
                        raise TypeError
        except (TypeError, ValueError, LookupError) as error:
            if isinstance(error, ModelError):
                raise
            raise NoClosedFormError(
                "The series needs births and deaths that are one formula in the level from 1 up, so that they can be "
                "called with a symbol. Use steady_state() for numbers."
            ) from None
        return general


def _race(laws: list[Law], substitutions: tuple[Substitution, ...]) -> Model:
    race = Model.from_clocks({"here": dict(zip(("up", "down"), laws, strict=False))})
    for substitution in substitutions:
        race = race._substituted(substitution)
    return race
