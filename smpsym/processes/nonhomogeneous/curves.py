"""The functions of time of a model whose laws depend on the date of entry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import sympy as sp

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import Floats
from smpsym.processes.calendar.functions import CalendarFunction, quotient
from smpsym.processes.nonhomogeneous.passage import FirstPassage
from smpsym.processes.nonhomogeneous.solver import RenewalSolver

if TYPE_CHECKING:
    from smpsym.processes.nonhomogeneous.model import NonhomogeneousModel

# A curve with no known limit is drawn over so many time scales, and a quotient is known only while some paths survive.
_SCALES_IN_A_PLOT = 8


@dataclass(frozen=True, eq=False)
class _DatedFunction(CalendarFunction):
    model: NonhomogeneousModel
    method = "renewal"

    @property
    def _solver(self) -> RenewalSolver:
        return self.model._solver(frozenset())

    def time_scale(self) -> float:
        return self._solver.time_scale()


@dataclass(frozen=True, eq=False)
class DatedOccupancy(_DatedFunction):
    """The probability of some states."""

    counted: frozenset[int]

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        return self._solver.probability(self.counted, times, tolerance)


@dataclass(frozen=True, eq=False)
class DatedOccupancyGivenSurvival(_DatedFunction):
    """The probability of some states, given that the model has not been down."""

    counted: frozenset[int]

    @property
    def _solver(self) -> RenewalSolver:
        return self.model._solver(self.model._down)

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        up = self.model._everywhere - self.model._down
        part, whole = (partial(self._solver.probability, states, times) for states in (up & self.counted, up))
        return quotient(part, whole, tolerance)

    def time_scale(self) -> float:
        return self._solver.survival_span() / _SCALES_IN_A_PLOT


@dataclass(frozen=True, eq=False)
class DatedIntervalReliability(_DatedFunction):
    """The probability of being up throughout [t, t + length]."""

    length: sp.Expr

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        return self._solver.avoiding(self.model._solver(self.model._down), float_of(self.length), times, tolerance)


@dataclass(frozen=True, eq=False)
class PassageFunction(_DatedFunction):
    """One of the curves of the law of a first passage."""

    targets: frozenset[int]
    role: Literal["survival", "cdf", "pdf", "hazard"]

    @property
    def _passage(self) -> FirstPassage:
        return self.model._numbers.passage(self.targets)

    @property
    def _solver(self) -> RenewalSolver:
        return self._passage.solver

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        survival = partial(self._solver.probability, self.model._everywhere - self.targets, times)
        density = partial(self._solver.entry_density, self.targets, times)
        if self.role == "cdf":
            return self._solver.probability(self.targets, times, tolerance)
        if self.role == "hazard":
            return quotient(density, survival, tolerance)
        return survival(tolerance) if self.role == "survival" else density(tolerance)

    def limit(self) -> Estimate:
        if self.role in ("pdf", "hazard"):
            return super().limit()
        return self._passage.chances[self.role == "survival"]

    def time_scale(self) -> float:
        return self._solver.survival_span() / _SCALES_IN_A_PLOT if self.role == "hazard" else super().time_scale()

    def jumps(self, horizon: float) -> Floats:
        if self.role in ("pdf", "hazard"):
            return self.breaks(horizon)
        return self._solver.point_masses(self.targets, horizon)

    def breaks(self, horizon: float) -> Floats:
        return self._solver.breaks(horizon)

    def support(self) -> tuple[float, float]:
        return self._passage.support()
