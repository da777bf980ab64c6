"""The engine of a system's level, whose components are independent."""

from __future__ import annotations

from functools import cache, cached_property

import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.engines.protocol import Engine
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.systems import long_run
from smpsym.systems.assembly import Assembly
from smpsym.systems.base import LevelBase
from smpsym.systems.component import GradedModel
from smpsym.systems.curves import Advanced, EventProbability
from smpsym.systems.decision_diagram import ALWAYS, NEVER
from smpsym.systems.joint import PASSAGE_END, JointModel
from smpsym.systems.life import SystemLife


class IndependenceEngine(Engine[int]):
    """Combines the components' own measures through the decision diagram, whose events are its sets of states.

    That gives whatever depends on the components' states at one time only. Without repair a level that is up has never
    been down, so the time to failure is such a measure too. All other questions go to the engine of the joint model.
    """

    name = "The method for independent components"
    process: LevelBase

    @cached_property
    def _until_failure(self) -> Engine[frozenset[int]]:
        return JointModel.of(self.process, until=self.process._down)._engine

    @cached_property
    def _under_repair(self) -> Engine[frozenset[int]]:
        if not self.process._is_repaired:
            raise long_run.no_cycles()
        return JointModel.of(self.process)._engine

    def passage(self, targets: int) -> Law:
        level = self.process
        if targets != level._down:
            return JointModel.of(level, until=targets)._engine.passage(PASSAGE_END)
        return self._until_failure.passage(PASSAGE_END) if level._is_repaired else SystemLife(level)

    def occupancy(self, states: int) -> TimeFunction:
        """Return the sum, over the vectors of states in the event, of the product of the components' probabilities."""
        return EventProbability(self.process._assembly, states)

    def interval_reliability(self, length: sp.Expr) -> TimeFunction:
        level = self.process
        if level._is_repaired:
            return self._under_repair.interval_reliability(length)
        return Advanced(EventProbability(level._assembly, level._up), length)

    def time_share(self, states: int) -> sp.Expr:
        return long_run.probabilities(self.process, [states])[0]

    def failure_frequency(self) -> sp.Expr:
        """Return the sum of the rates at which components fall below a state, each times its Birnbaum importance."""
        return long_run.failure_frequency(self.process, self.process._up)

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        level = self.process
        return long_run.mean_up_or_down_time(level, level._up, level._up if up else level._down)

    def up_or_down_time(self, up: bool) -> Law:
        return self._under_repair.up_or_down_time(up)

    def cycle_time(self) -> Law:
        return self._under_repair.cycle_time()

    def asymptotic_failure_rate(self) -> sp.Expr:
        level = self.process
        if level._is_repaired:
            return self._until_failure.asymptotic_failure_rate()
        rate = _slowest_decay(level._assembly, level._up)
        return rate if level._recorder is None or rate is sp.oo else level._recorder.expression(exact(rate, "A rate"))

    def asymptotic_reliability_factor(self) -> sp.Expr:
        return self._until_failure.asymptotic_reliability_factor()


def _slowest_decay(assembly: Assembly, event: int) -> sp.Expr:
    """Return the rate at which an event's probability dies out, if no component is repaired.

    The rates of independent factors add up, and a sum of probabilities has the least rate among its terms.
    """

    @cache
    def of_component(component: GradedModel, grade: int) -> sp.Expr:
        below = component.between(0, grade)
        if not below:
            return sp.S.Zero
        model = component.model
        return sp.oo if model._start.keys() <= below else model._with(_down=below).asymptotic_failure_rate()

    rates = {NEVER: sp.oo, ALWAYS: sp.S.Zero}
    for node in assembly.diagram.below([event]):
        branches = assembly.diagram.branches(node)
        rates[node] = sp.Min(
            *(of_component(assembly.components[c], low) + rates[child] for (c, low, _), child in branches)
        )
    return rates[event]
