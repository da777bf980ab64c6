"""The engine of a periodic chain."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.engines.protocol import Engine
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.processes.periodic.curves import (
    PeriodicIntervalReliability,
    PeriodicOccupancy,
    PeriodicOccupancyGivenSurvival,
)
from smpsym.processes.periodic.scalars import ExitTime, require_up_start, scalar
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
        return PeriodicTime(chain, ExitTime(chain._everywhere - targets, "passage", chain._passage_name(targets)))

    def occupancy(self, states: frozenset[int]) -> TimeFunction:
        return PeriodicOccupancy(self.process, states)

    def occupancy_given_survival(self, states: frozenset[int]) -> TimeFunction:
        return PeriodicOccupancyGivenSurvival(self.process, self.process._side(True, "time to failure"), states)

    def interval_reliability(self, length: sp.Expr) -> TimeFunction:
        return PeriodicIntervalReliability(self.process, self.process._side(True, "interval reliability"), length)

    def time_share(self, states: frozenset[int]) -> sp.Expr:
        return self._scalar("steady_probability", states)

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        return {state: self.time_share(frozenset([i])) for i, state in enumerate(self.process.states)}

    def jump_shares(self) -> dict[Hashable, sp.Expr]:
        return {state: self._scalar("jump_share", i) for i, state in enumerate(self.process.states)}

    def failure_frequency(self) -> sp.Expr:
        return self._scalar("failure_frequency", self.process._side(True, "failure frequency"))

    def up_or_down_time(self, up: bool) -> Law:
        return PeriodicTime(self.process, self._period_on(up))

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        return self._scalar("mean_time", self._period_on(up))

    def cycle_time(self) -> Law:
        return PeriodicTime(self.process, ExitTime(self.process._side(True, "cycle time"), "cycle", "cycle time"))

    def return_time(self, state: int) -> Law:
        name = f"return time of {self.process.states[state]!r}"
        return PeriodicTime(self.process, ExitTime(frozenset([state]), "cycle", name))

    def _late_life(self, name: str) -> frozenset[int]:
        """Return the up states, if the chain may start in one."""
        require_up_start(self.process)
        return self.process._side(True, name)

    def asymptotic_failure_rate(self) -> sp.Expr:
        return self._scalar("asymptotic_failure_rate", self._late_life("asymptotic failure rate"))

    def asymptotic_reliability_factor(self) -> sp.Expr:
        return self._scalar("asymptotic_reliability_factor", self._late_life("asymptotic reliability factor"))

    def quasi_stationary(self) -> dict[Hashable, sp.Expr]:
        up = sorted(self._late_life("quasi-stationary law"))
        return {self.process.states[i]: self._scalar("quasi_stationary_probability", i) for i in up}
