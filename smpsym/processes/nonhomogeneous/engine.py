"""The engine of a model whose laws depend on the date of entry."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.engines.model_law import ModelLaw
from smpsym.engines.protocol import Engine
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats
from smpsym.processes.calendar.functions import CalendarFunction
from smpsym.processes.calendar.scalars import NumericMeasure

if TYPE_CHECKING:
    from smpsym.processes.nonhomogeneous.model import NonhomogeneousModel


class NonhomogeneousEngine(Engine[frozenset[int]]):
    """Solves the renewal equation in calendar time, by collocation."""

    name = "The method for nonhomogeneous models"
    process: NonhomogeneousModel

    def passage(self, targets: frozenset[int]) -> Law:
        if targets != self.process._down:
            raise self.refusal("this passage time")
        return DatedPassage(self.process, targets)

    def occupancy(self, states: frozenset[int]) -> TimeFunction:
        return _Occupancy(self.process, states, frozenset())


class DatedPassage(ModelLaw):
    """Arguments: the model and the numbers of the target states."""

    def _finished_moment(self, order: int) -> sp.Expr:
        if order > 1:
            raise self._model._engine.refusal("higher moments")
        if self._generals:
            self._require_numbers("The MTTF")
        return self._model._finished(NumericMeasure(self._model, "mean_time").value())

    def _survival_function(self) -> TimeFunction:  # type: ignore[override]
        model, targets = self._arguments
        return _Occupancy(model, model._everywhere - targets, targets)

    def _cdf_function(self) -> TimeFunction:  # type: ignore[override]
        model, targets = self._arguments
        return _Occupancy(model, targets, targets)


@dataclass(frozen=True, eq=False)
class _Occupancy(CalendarFunction):
    model: NonhomogeneousModel
    counted: frozenset[int]
    stops: frozenset[int]
    method = "renewal"

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        return self.model._solver(self.stops).probability(self.counted, times, tolerance)

    def time_scale(self) -> float:
        return self.model._solver(self.stops).time_scale()
