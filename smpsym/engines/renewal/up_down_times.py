"""The up and down periods of a long run."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import Equation
from smpsym.engines.renewal.entries import Entries
from smpsym.engines.renewal.long_run import failures
from smpsym.engines.renewal.times import ModelLaw
from smpsym.errors import ModelError, listing
from smpsym.laws.absorption import AbsorptionLaw

if TYPE_CHECKING:
    from smpsym.model.measures.long_run import LongRunMeasures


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
    def _entries(self) -> Entries:
        return Entries(self.model, self._enters, f"{self._side} times")

    def _enters(self, a: int, b: int) -> bool:
        return b in self._inside and a not in self._inside

    @cached_property
    def _lasting(self) -> list[Hashable]:
        """A state of each ending in which a spell never ends."""
        firsts = (ending.members[0] for ending in self.model._fate.endings if ending not in self._entries.endings)
        return [self.model._kernel.states[i] for i in firsts if i in self._inside]

    def require(self) -> None:
        """Refuse a model whose long run does not consist of such spells."""
        side = self._side
        if self._lasting:
            raise ModelError(
                f"Once the process reaches {listing(self._lasting)} it may stay {side} for ever, so its long run has "
                f"no typical {side} time. Use first_passage, or starting_in a class that fails and is repaired."
            )
        if not self._entries.endings:
            other, remedy = ("down", "mttf or time_to_failure") if self.up else ("up", "time_to_repair")
            raise ModelError(
                f"In the long run the process stays {other} for ever, so it has no {side} times. Use {remedy}."
            )

    def mean(self) -> sp.Expr:
        run = self.model._long_run_in_arrays
        if run and run.endings == 1 and not (frequency := self.model.failure_frequency()).is_zero:
            return self.model._share(self._inside) / frequency
        if self._lasting and not self._entries.endings:
            return sp.oo
        self.require()

        def compute(arithmetic: Arithmetic) -> list[Value]:
            regimes = self._entries.regimes(arithmetic)
            if any(regime.endless & self._inside for regime in regimes):
                raise Infinite
            time = self._entries.pooled(regimes, [regime.time_in(self._inside) for regime in regimes])
            count = self._entries.pooled(regimes, [failures(self.model._down, regime) for regime in regimes])
            return [arithmetic.lift(sp.S.Zero) if time is None else time / count]

        try:
            return self.model._evaluator.result(compute)
        except Infinite:
            return sp.oo

    def equation(self) -> Equation:
        """Return the equation of one spell, from a typical beginning."""
        return self._entries.until(self.model._side(not self.up, f"{self._side} time"))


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
