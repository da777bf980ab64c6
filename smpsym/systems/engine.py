"""The engine of a system's level, whose components are independent."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from smpsym.engines.protocol import Engine
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.systems import long_run
from smpsym.systems.curves import Chance
from smpsym.systems.life import Life

if TYPE_CHECKING:
    from smpsym.systems.level import Level


class IndependenceEngine(Engine[int]):
    """Combines the components' own measures through the decision diagram, whose events are its sets of states."""

    name = "The method for independent components"
    process: Level

    def passage(self, targets: int) -> Law:
        if targets != self.process._down:
            raise self.refusal("the time to repair")
        return Life(self.process)

    def occupancy(self, states: int) -> TimeFunction:
        """Return the sum, over the vectors of states in the event, of the product of the components' probabilities."""
        return Chance(self.process._assembly, states)

    def time_share(self, states: int) -> sp.Expr:
        return long_run.probabilities(self.process, [states])[0]

    def failure_frequency(self) -> sp.Expr:
        """Return the sum of the rates at which components fall below a state, each times its Birnbaum importance."""
        return long_run.failure_frequency(self.process, self.process._up)

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        level = self.process
        return long_run.mean_spell(level, level._up, level._up if up else level._down)
