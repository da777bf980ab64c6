"""The functions of time of a periodic chain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.errors import ModelError
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import TINY, Floats
from smpsym.processes.calendar.functions import CalendarFunction, quotient
from smpsym.processes.periodic.formulas import no_formula
from smpsym.processes.periodic.probabilities import (
    SCALAR_TOLERANCE,
    Reading,
    StateProbabilities,
    StateRows,
    flux,
    share_of,
)
from smpsym.processes.periodic.scalars import ExactScalars, ExitTime, require_up_start

if TYPE_CHECKING:
    from smpsym.processes.periodic.chain import PeriodicChain

_MAX_JUMPS = 10_000  # the switches that are listed for plots and quantiles; later ones are left to their searches
_PHASES_IN_A_CELL = 7  # enough to show a swing, since the rates are smooth in a cell


def _level(limit: StateRows, reading: Reading, remedy: str) -> Estimate:
    """Return the one value of a reading of a periodic limit. Refuse one that swings."""
    edges = limit.schedule.flow(1).edges
    phases = (edges[:-1, None] + np.diff(edges)[:, None] * np.arange(_PHASES_IN_A_CELL) / _PHASES_IN_A_CELL).ravel()
    values, errors = limit.values(reading, phases, SCALAR_TOLERANCE)
    if np.ptp(values) > 2 * errors.max():
        raise ModelError(f"This curve keeps swinging with the period, so it has no limit at t = inf. Use {remedy}.")
    return Estimate(values[:1], errors.max(keepdims=True) + np.ptp(values))


@dataclass(frozen=True, eq=False)
class PeriodicOccupancy(CalendarFunction):
    """The probability of some states: after the start, or with `in_the_limit` at a calendar time of the long run."""

    chain: PeriodicChain
    counted: frozenset[int]
    in_the_limit: bool = False
    method = "monodromy"

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        numbers = self.chain._numbers
        probabilities = numbers.limit if self.in_the_limit else numbers.from_start
        return probabilities.values(share_of(sorted(self.counted)), times, tolerance)

    def exact_formula(self) -> sp.Expr:
        formulas = ExactScalars(self.chain)
        if self.in_the_limit:
            return formulas.two_states(self.counted).limit()
        return formulas.occupancy(self.counted, frozenset())

    def limit(self) -> Estimate:
        remedy = "periodic_probability for the swing, or steady_state for its average"
        return _level(self.chain._numbers.limit, share_of(sorted(self.counted)), remedy)

    def time_scale(self) -> float:
        schedule = self.chain._declaration.schedule
        if self.in_the_limit:
            return schedule.period / 4
        flow, start = schedule.flow(1), self.chain._numbers.from_start.first_lap(1).values
        # The first doubling of the period by which half the way to the limit is gone, or all but its rounding.
        laps = schedule.period * 2.0 ** np.arange(200)
        gaps = abs((flow.advanced(start, 0.0, laps) - start @ flow.forever)[:, sorted(self.counted)].sum(axis=1))
        return float(laps[np.argmax(gaps <= gaps[0] / 2 + 1e-9 * start[sorted(self.counted)].sum())]) / 2


@dataclass(frozen=True, eq=False)
class PeriodicIntervalReliability(CalendarFunction):
    """The probability of being `up` throughout [t, t + length]."""

    chain: PeriodicChain
    up: frozenset[int]
    length: sp.Expr
    method = "monodromy"

    def _from(self, origin: StateProbabilities) -> tuple[StateRows, Reading]:
        return self.chain._numbers.mission(origin, self.up, float_of(self.length)), share_of(range(len(self.up)))

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        rows, reading = self._from(self.chain._numbers.from_start)
        return rows.values(reading, times, tolerance)

    def exact_formula(self) -> sp.Expr:
        return ExactScalars(self.chain).interval_reliability(self.up, self.length)

    def limit(self) -> Estimate:
        return _level(*self._from(self.chain._numbers.limit), "late times at the phases of interest")

    def time_scale(self) -> float:
        return PeriodicOccupancy(self.chain, self.up).time_scale()


@dataclass(frozen=True, eq=False)
class PeriodicOccupancyGivenSurvival(CalendarFunction):
    """The probability of some states, given that the chain has been `up` since its start."""

    chain: PeriodicChain
    up: frozenset[int]
    counted: frozenset[int]
    method = "monodromy"

    @property
    def _reading(self) -> Reading:
        return share_of([place for place, state in enumerate(sorted(self.up)) if state in self.counted])

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        return self.chain._numbers.survivors(self.up).origin.values(self._reading, times, tolerance)

    def exact_formula(self) -> sp.Expr:
        require_up_start(self.chain)
        if self.up & self.counted and self.up - self.counted:
            raise no_formula()
        return sp.S.One if self.up <= self.counted else sp.S.Zero

    def limit(self) -> Estimate:
        require_up_start(self.chain)
        return _level(self.chain._numbers.survivors(self.up), self._reading, "quasi_stationary for its average")

    def time_scale(self) -> float:
        return PeriodicOccupancy(self.chain, self.counted).time_scale()


@dataclass(frozen=True, eq=False)
class ExitTimeFunction(CalendarFunction):
    """One of the curves of the law of a wait."""

    chain: PeriodicChain
    wait: ExitTime
    role: Literal["survival", "cdf", "pdf", "hazard"]
    method = "monodromy"

    @cached_property
    def _probabilities(self) -> StateProbabilities:
        return self.chain._numbers.waiting(self.wait)

    def _reading(self, role: str) -> Reading:
        *going, over = range(self._probabilities.schedule.size)
        if role == "pdf":
            return flux(self._probabilities.schedule, going, [over])
        return share_of([over] if role == "cdf" else going)

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        if self.role != "hazard":
            return self._probabilities.values(self._reading(self.role), times, tolerance)
        if self.wait.kind == "passage":
            return self.chain._numbers.survivors(self.wait.inside).origin.values(self._reading("pdf"), times, tolerance)
        density, survival = (partial(self._probabilities.values, self._reading(r), times) for r in ("pdf", "survival"))
        return quotient(density, survival, tolerance)

    def exact_formula(self) -> sp.Expr:
        survival = ExactScalars(self.chain).survival(self.wait)
        if self.role in ("survival", "cdf"):
            return survival if self.role == "survival" else 1 - survival
        rate = ExactScalars(self.chain).leaving(self.wait.inside)
        hazard = rate.by_stretch(lambda k, phase: rate.rates[k].xreplace({TIME: phase}), self.chain._start_time + TIME)
        return hazard if self.role == "hazard" else hazard * survival

    def limit(self) -> Estimate:
        if self.role == "hazard":
            return super().limit()
        part = {"survival": slice(-1), "cdf": slice(-1, None), "pdf": slice(0)}[self.role]
        return Estimate(*(found[part].sum(keepdims=True) for found in self._probabilities.final))

    def breaks(self, horizon: float) -> Floats:
        """Return the times at which the rates of a passage switch."""
        schedule = self._probabilities.schedule
        if self.wait.kind != "passage":
            return np.empty(0)
        laps = np.arange(math.ceil(min(horizon / schedule.period + 1, _MAX_JUMPS / len(schedule.switches))))
        times = (laps[:, None] * schedule.period + schedule.switches).ravel() - self.chain._numbers.from_start.phase
        return times[(times > 0) & (times <= horizon)]

    def support(self) -> tuple[float, float]:
        times = np.append(0, self.breaks(self._probabilities.schedule.size * self._probabilities.schedule.period))
        # Only whether a value is 0 matters, so the tolerance is loose.
        ended = self._probabilities.read(self._reading("cdf"), times, 1, 1e-3).values[:, 0]
        return float(times[ended == 0].max(initial=0)), math.inf

    def jumps(self, horizon: float) -> Floats:
        return self.breaks(horizon) if self.role in ("pdf", "hazard") else np.empty(0)

    def time_scale(self) -> float:
        # From 1e-12 to 1e47 periods, coarsely: a scale need only be right within a small factor.
        times = self._probabilities.schedule.period * 16.0 ** np.arange(-10, 40)
        ended = self._probabilities.read(self._reading("cdf"), np.append(0, times), 1, 1e-3).values[:, 0]
        rise = np.maximum(ended[1:] - ended[0], TINY)
        return float(np.exp(np.interp(np.log(rise[-1] / 2), np.log(rise), np.log(times)))) if rise[-1] > TINY else 1.0
