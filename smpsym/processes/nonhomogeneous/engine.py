"""The engine of a model whose laws depend on the date of entry."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from smpsym.engines.protocol import Engine
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.processes.nonhomogeneous.curves import DatedIntervalReliability, DatedOccupancy, DatedOccupancyGivenSurvival
from smpsym.processes.nonhomogeneous.times import DatedPassage

if TYPE_CHECKING:
    from smpsym.processes.nonhomogeneous.model import NonhomogeneousModel


class NonhomogeneousEngine(Engine[frozenset[int]]):
    """Solves the renewal equation in calendar time, by collocation."""

    name = "The method for nonhomogeneous models"
    process: NonhomogeneousModel

    def passage(self, targets: frozenset[int]) -> Law:
        return DatedPassage(self.process, targets)

    def occupancy(self, states: frozenset[int]) -> TimeFunction:
        return DatedOccupancy(self.process, states)

    def occupancy_given_survival(self, states: frozenset[int]) -> TimeFunction:
        return DatedOccupancyGivenSurvival(self.process, states)

    def interval_reliability(self, length: sp.Expr) -> TimeFunction:
        return DatedIntervalReliability(self.process, length)
