"""The up and down periods of a long run."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import Equation
from smpsym.engines.model_law import ModelLaw
from smpsym.engines.protocol import Declared
from smpsym.engines.renewal.entries import Entries
from smpsym.engines.renewal.long_run import failures
from smpsym.engines.renewal.repairs import with_repairs_diverted
from smpsym.errors import ModelError, listing
from smpsym.kernels.kernel import ABSORBING, Kernel
from smpsym.kernels.states import States
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.storage.tags import stored


@dataclass(frozen=True, eq=False)
class Periods:
    """The unbroken stays in the up states, or in the down states, pooled over the endings that have them."""

    model: Declared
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
        """A state of each ending in which a period never ends."""
        firsts = (ending.members[0] for ending in self.model._ergodic.endings if ending not in self._entries.endings)
        return [self.model._kernel.states[i] for i in firsts if i in self._inside]

    def require(self) -> None:
        """Refuse a model whose long run does not consist of such periods."""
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
        """Return the equation of one period, from a typical beginning."""
        return self._entries.until(self.model._side(not self.up, f"{self._side} time"))

    def cycle_equation(self) -> Equation:
        """Return the equation of an up period and the down period after it: from one repair to the next."""
        kernel = self.model._kernel
        rows, detours = with_repairs_diverted(kernel, self.model._down, "cycle time")
        diverted = Kernel(
            States([*kernel.states, *(kernel.states[j] for j in detours)]), rows + [ABSORBING] * len(detours)
        )
        start = {entry.state: share for entry, share in self._entries.shares.items()}
        return diverted.until(start, set(detours.values()))


@stored("Model/up or down time")
class UpOrDownTime(ModelLaw, AbsorptionLaw):
    """Arguments: the model, and whether the period is up."""

    def _check(self) -> None:
        self._periods.require()

    @cached_property
    def _periods(self) -> Periods:
        return Periods(*self._arguments)

    @cached_property
    def _equation(self) -> Equation:
        return self._periods.equation()

    def _finished_moment(self, order: int) -> sp.Expr:
        if order == 1:
            return self._model._engine.mean_up_or_down_time(self._arguments[1])
        return super()._finished_moment(order)

    def __repr__(self) -> str:
        return f"<{self._periods._side} time>"


@stored("Model/cycle time")
class CycleTime(ModelLaw, AbsorptionLaw):
    """Its one argument is the model."""

    def _check(self) -> None:
        Periods(self._model, up=False).require()
        Periods(self._model, up=True).require()

    @cached_property
    def _equation(self) -> Equation:
        return Periods(self._model, up=True).cycle_equation()

    def __repr__(self) -> str:
        return "<cycle time>"
