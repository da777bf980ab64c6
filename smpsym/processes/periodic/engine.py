"""The engine of a periodic chain."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.engines.protocol import Engine
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.processes.periodic.curves import Occupancy
from smpsym.processes.periodic.scalars import ExitTime, scalar
from smpsym.processes.periodic.times import PeriodicTime

if TYPE_CHECKING:
    from smpsym.processes.periodic.chain import PeriodicChain


class PeriodicEngine(Engine[frozenset[int]]):
    """Works from the transition matrix over one period, or from formulas where the rates have any."""

    name = "The method for periodic chains"
    process: PeriodicChain

    def _scalar(self, name: str, *arguments: Any) -> sp.Expr:
        return self.process._finished(scalar(self.process, name, *arguments))

    def _period_on(self, up: bool) -> ExitTime:
        name = "up time" if up else "down time"
        return ExitTime(self.process._side(up, name), "spell", name)

    def passage(self, targets: frozenset[int]) -> Law:
        chain = self.process
        names = {chain._down: "time to failure", chain._everywhere - chain._down: "time to repair"}
        name = names.get(targets, "first passage") if chain._down else "first passage"
        return PeriodicTime(chain, ExitTime(chain._everywhere - targets, "passage", name))

    def occupancy(self, states: frozenset[int]) -> TimeFunction:
        return Occupancy(self.process, states)

    def time_share(self, states: frozenset[int]) -> sp.Expr:
        return self._scalar("steady_probability", states)

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        return {state: self.time_share(frozenset([i])) for i, state in enumerate(self.process.states)}

    def failure_frequency(self) -> sp.Expr:
        return self._scalar("failure_frequency", self.process._side(True, "failure frequency"))

    def up_or_down_time(self, up: bool) -> Law:
        return PeriodicTime(self.process, self._period_on(up))

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        return self._scalar("mean_time", self._period_on(up))

    def cycle_time(self) -> Law:
        return PeriodicTime(self.process, ExitTime(self.process._side(True, "cycle time"), "cycle", "cycle time"))
