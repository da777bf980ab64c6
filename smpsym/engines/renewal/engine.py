"""The engine of every model that has a semi-Markov kernel. It gives formulas, and numbers of any type."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from functools import cached_property
from typing import Self

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.engines.protocol import Declared, Declined, Engine, Unanswered, handing_on
from smpsym.engines.renewal import long_run
from smpsym.engines.renewal.interval_reliability import IntervalReliability
from smpsym.engines.renewal.quasi_stationary.late_life import LateLife, Quantity
from smpsym.engines.renewal.repairs import spanned_repair
from smpsym.engines.renewal.times import Passage, Return
from smpsym.engines.renewal.up_down_times import CycleTime, Periods, UpOrDownTime
from smpsym.inversion.function import Quotient, Solution, TimeFunction
from smpsym.kernels.ergodic import StationaryRegime
from smpsym.kernels.regenerative.paused_cycle import PausedCycle
from smpsym.laws.law import Law


class RenewalEngine(Engine[frozenset[int]]):
    """Writes each question as a Markov renewal equation x = b + K * x, with K the kernel."""

    name = "The renewal equation"
    process: Declared

    @classmethod
    def of(cls, process: Declared) -> Self | Declined:
        obstacle = process._declaration.obstacle
        return cls(process) if obstacle is None else Declined(obstacle)

    def passage(self, targets: frozenset[int]) -> Law:
        return Passage(self.process, targets)

    def _presence(self, states: frozenset[int], avoiding: Collection[int] = ()) -> Solution:
        return Solution(self.process._kernel.presence(self.process._start, dict.fromkeys(states, sp.S.One), avoiding))

    def occupancy(self, states: frozenset[int]) -> TimeFunction:
        return self._presence(states)

    def occupancy_given_survival(self, states: frozenset[int]) -> TimeFunction:
        down = self.process._down
        return Quotient(self._presence(states, avoiding=down), self.passage(down)._survival_function())

    def interval_reliability(self, length: sp.Expr) -> TimeFunction:
        mission = IntervalReliability(self.process, length)
        refusal = mission.refusal()
        return mission.function() if refusal is None else self.handed_on("interval_reliability", [length], [refusal])

    def time_share(self, states: frozenset[int]) -> sp.Expr:
        return long_run.averaged(self.process, lambda regime: regime.share(states))

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        return long_run.by_state(self.process, StationaryRegime.shares)

    def jump_shares(self) -> dict[Hashable, sp.Expr]:
        return long_run.by_state(self.process, long_run.jump_shares)

    def failure_frequency(self) -> sp.Expr:
        down = self.process._down
        return long_run.averaged(self.process, lambda regime: regime.per_time(long_run.failures(down, regime)))

    def long_run_in(self, arithmetic: Arithmetic) -> long_run.RegimeParts:
        return long_run.RegimeParts(self, arithmetic)

    def up_or_down_time(self, up: bool) -> Law:
        law = UpOrDownTime(self.process, up)
        refusal = law._periods._entries.refusal()
        return law if refusal is None else self.handed_on("up_or_down_time", [up], [refusal])

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        return Periods(self.process, up).mean()

    def cycle_time(self) -> Law:
        law = CycleTime(self.process)
        refusal = spanned_repair(self.process._kernel, self.process._down, "cycle time")
        return law if refusal is None else self.handed_on("cycle_time", (), [refusal])

    def return_time(self, state: int) -> Law:
        law = Return(self.process, state)
        refusal = None if law._entries is None else law._entries.refusal()
        return law if refusal is None else self.handed_on("return_time", [state], [refusal])

    @cached_property
    def _late_life(self) -> LateLife:
        return LateLife(self.process)

    def _late_values(self, measure: Quantity) -> list[sp.Expr]:
        """A pause hides how fast its cycle's tail falls."""
        for cycle in self.process._kernel.stopped(self.process._down).cycles.values():
            if isinstance(cycle, PausedCycle):
                raise Unanswered(
                    f"The clock {cycle.name!r} may be paused before the failure, and {measure} is not worked out for "
                    "that. Use hazard or probability_given_survival at a late time."
                )
        return self._late_life.values(measure)

    @handing_on
    def asymptotic_failure_rate(self) -> sp.Expr:
        return self._late_values("asymptotic_failure_rate")[0]

    @handing_on
    def asymptotic_reliability_factor(self) -> sp.Expr:
        return self._late_values("asymptotic_reliability_factor")[0]

    @handing_on
    def quasi_stationary(self) -> dict[Hashable, sp.Expr]:
        states = (self.process.states[i] for i in self._late_life.up)
        return dict(zip(states, self._late_values("quasi_stationary"), strict=True))
