"""The up and down periods of a long run."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.arithmetic import Arithmetic, Infinite
from smpsym.algebra.elimination import Value, total
from smpsym.algebra.equation import Equation
from smpsym.errors import ModelError, listing
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.model.regimes import Ending, Regime, summed
from smpsym.model.steady import failures
from smpsym.model.times import ModelLaw

if TYPE_CHECKING:
    from smpsym.model.long_run import LongRunMeasures


@dataclass(frozen=True, eq=False)
class Spells:
    """The unbroken stays in the up states, or in the down states, pooled over the endings that have them."""

    model: LongRunMeasures
    up: bool

    @property
    def _side(self) -> str:
        return "up" if self.up else "down"

    @cached_property
    def _inside(self) -> frozenset[int]:
        return self.model._side(self.up, f"{self._side} time")

    @cached_property
    def _entries(self) -> dict[Ending, set[int]]:
        """The states in which spells begin, for each ending that alternates."""
        entries = {
            ending: {b for a, b in self._moves(ending) if self._enters(a, b)} for ending in self.model._fate.endings
        }
        return {ending: states for ending, states in entries.items() if states}

    def _moves(self, ending: Ending) -> Iterable[tuple[int, int]]:
        kernel = self.model._kernel
        return () if ending.at_rest else (move for i in ending.members for move in kernel.mean_moves(i, in_rates=True))

    def _enters(self, a: int, b: int) -> bool:
        return b in self._inside and a not in self._inside

    @cached_property
    def _lasting(self) -> list[Hashable]:
        """A state of each ending in which a spell never ends."""
        firsts = (ending.members[0] for ending in self.model._fate.endings if ending not in self._entries)
        return [self.model._kernel.states[i] for i in firsts if i in self._inside]

    def require(self) -> None:
        """Refuse a model whose long run does not consist of such spells."""
        side = self._side
        if self._lasting:
            raise ModelError(
                f"Once the process reaches {listing(self._lasting)} it may stay {side} for ever, so its long run has "
                f"no typical {side} time. Use first_passage, or starting_in a class that fails and is repaired."
            )
        if not self._entries:
            other, remedy = ("down", "mttf or time_to_failure") if self.up else ("up", "time_to_repair")
            raise ModelError(
                f"In the long run the process stays {other} for ever, so it has no {side} times. Use {remedy}."
            )

    def mean(self) -> sp.Expr:
        if self._lasting and not self._entries:
            return sp.oo
        self.require()

        def compute(arithmetic: Arithmetic) -> list[Value]:
            regimes = self._alternating(arithmetic)
            if any(regime.endless & self._inside for regime in regimes):
                raise Infinite
            time = self._pooled(regimes, [regime.time_in(self._inside) for regime in regimes])
            count = self._pooled(regimes, [failures(self.model._down, regime) for regime in regimes])
            return [arithmetic.lift(sp.S.Zero) if time is None else time / count]

        try:
            return self.model._evaluator.result(compute)
        except Infinite:
            return sp.oo

    def equation(self) -> Equation:
        """Return the equation of one spell, from the long-run law of the state in which it begins."""
        entries = sorted(set().union(*self._entries.values()))

        def compute(arithmetic: Arithmetic) -> list[Value]:
            regimes = self._alternating(arithmetic)
            counts = [summed((b, n) for (_, b), n in regime.moves(self._enters).items()) for regime in regimes]
            pooled = [self._pooled(regimes, [count.get(j) for count in counts]) for j in entries]
            spells: Value = total(pooled)
            return [count / spells for count in pooled]

        weights = self.model._evaluator.parts(compute) if len(entries) > 1 else [sp.S.One]
        outside = self.model._side(not self.up, f"{self._side} time")
        return self.model._kernel.until(dict(zip(entries, weights, strict=True)), outside)

    def _alternating(self, arithmetic: Arithmetic) -> list[Regime]:
        return [regime for regime in self.model._fate.regimes(arithmetic) if regime.ending in self._entries]

    def _pooled(self, regimes: list[Regime], amounts: list[Value | None]) -> Value | None:
        """Add up amounts per cycle, on a scale that all the regimes share."""
        if len(regimes) == 1:
            return amounts[0]
        if any(regime.endless for regime in regimes):
            raise ModelError(
                f"The {self._side} times of several closed classes cannot be pooled, as one has an infinite mean "
                "stay. Use starting_in to choose a class."
            )
        return total(regime.per_time(amount) for regime, amount in zip(regimes, amounts, strict=True))


class Spell(ModelLaw, AbsorptionLaw):
    """Arguments: the model, and whether the spell is up."""

    def _check(self) -> None:
        self._spells.require()

    @cached_property
    def _spells(self) -> Spells:
        return Spells(*self._arguments)

    @cached_property
    def _equation(self) -> Equation:
        return self._spells.equation()

    def _finished_moment(self, order: int) -> sp.Expr:
        return self._spells.mean() if order == 1 else super()._finished_moment(order)

    def __repr__(self) -> str:
        return f"<{self._spells._side} time>"
