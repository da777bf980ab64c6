"""The functions of time of a periodic chain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.errors import ModelError
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import TINY, Floats
from smpsym.processes.calendar.functions import CalendarFunction
from smpsym.processes.periodic.probabilities import (
    SCALAR_TOLERANCE,
    SMALLEST_SAFE,
    FromStart,
    Reading,
    StateProbabilities,
    Surviving,
    flux,
    share_of,
)
from smpsym.processes.periodic.scalars import ExactScalars, ExitTime

if TYPE_CHECKING:
    from smpsym.processes.periodic.chain import PeriodicChain

_MAX_JUMPS = 10_000


@dataclass(frozen=True, eq=False)
class Occupancy(CalendarFunction):
    """The probability of some states: after the start, or with `in_the_limit` at a calendar time of the long run."""

    chain: PeriodicChain
    counted: frozenset[int]
    in_the_limit: bool = False
    method = "monodromy"

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        numbers = self.chain._numbers
        course = numbers.limit if self.in_the_limit else numbers.course
        return course.values(share_of(sorted(self.counted)), times, tolerance)

    def exact_formula(self) -> sp.Expr:
        formulas = ExactScalars(self.chain)
        if self.in_the_limit:
            return formulas.two_states(self.counted).limit()
        return formulas.occupancy(self.counted, frozenset())

    def limit(self) -> Estimate:
        limit = self.chain._numbers.limit
        edges = limit.schedule.flow(1).edges
        phases = (edges[:-1, None] + np.diff(edges)[:, None] * np.arange(7) / 7).ravel()
        values, errors = limit.values(share_of(sorted(self.counted)), phases, SCALAR_TOLERANCE)
        if np.ptp(values) > 2 * errors.max():
            raise ModelError(
                "This curve keeps swinging with the period, so it has no limit at t = inf. "
                "Use periodic_probability for the swing, or steady_state for its average."
            )
        return Estimate(values[:1], errors.max(keepdims=True) + np.ptp(values))

    def time_scale(self) -> float:
        schedule = self.chain._declaration.schedule
        if self.in_the_limit:
            return schedule.period / 4
        flow, start = schedule.flow(1), self.chain._numbers.course.first_lap(1).values
        laps = schedule.period * 2.0 ** np.arange(200)
        gaps = abs((flow.advanced(start, 0.0, laps) - start @ flow.forever)[:, sorted(self.counted)].sum(axis=1))
        return float(laps[np.argmax(gaps <= gaps[0] / 2 + 1e-9 * start[sorted(self.counted)].sum())]) / 2


@dataclass(frozen=True, eq=False)
class ExitTimeFunction(CalendarFunction):
    """One of the curves of the law of a wait."""

    chain: PeriodicChain
    wait: ExitTime
    role: Literal["survival", "cdf", "pdf", "hazard"]
    method = "monodromy"

    @cached_property
    def _course(self) -> StateProbabilities:
        return self.chain._numbers.waiting(self.wait)

    def _reading(self, role: str) -> Reading:
        *going, over = range(self._course.schedule.size)
        if role == "pdf":
            return flux(self._course.schedule, going, [over])
        return share_of([over] if role == "cdf" else going)

    def estimate(self, times: Floats, tolerance: Tolerance) -> Estimate:
        if self.role != "hazard":
            return self._course.values(self._reading(self.role), times, tolerance)
        if isinstance(course := self._course, FromStart):
            return Surviving(course.schedule, course.start, course.phase).values(self._reading("pdf"), times, tolerance)
        relative = Tolerance(max(tolerance.rtol, 1e-3 * tolerance.atol) / 2, 0.0)
        top, bottom = (self._course.values(self._reading(role), times, relative) for role in ("pdf", "survival"))
        with np.errstate(all="ignore"):
            values = np.where(bottom.values > SMALLEST_SAFE, top.values / bottom.values, np.nan)
            errors = (top.errors + values * bottom.errors) / np.maximum(bottom.values - bottom.errors, 0)
        return Estimate(values, np.nan_to_num(errors, nan=np.inf, posinf=np.inf))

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
        return Estimate(*(found[part].sum(keepdims=True) for found in self._course.final))

    def breaks(self, horizon: float) -> Floats:
        """Return the times at which the rates of a passage switch."""
        schedule = self._course.schedule
        if self.wait.kind != "passage":
            return np.empty(0)
        laps = np.arange(math.ceil(min(horizon / schedule.period + 1, _MAX_JUMPS / len(schedule.switches))))
        times = (laps[:, None] * schedule.period + schedule.switches).ravel() - self.chain._numbers.course.phase
        return times[(times > 0) & (times <= horizon)]

    def support(self) -> tuple[float, float]:
        times = np.append(0, self.breaks(self._course.schedule.size * self._course.schedule.period))
        ended = self._course.read(self._reading("cdf"), times, 1, 1e-3).values[:, 0]
        return float(times[ended == 0].max(initial=0)), math.inf

    def jumps(self, horizon: float) -> Floats:
        return self.breaks(horizon) if self.role in ("pdf", "hazard") else np.empty(0)

    def time_scale(self) -> float:
        times = self._course.schedule.period * 16.0 ** np.arange(-10, 40)
        ended = self._course.read(self._reading("cdf"), np.append(0, times), 1, 1e-3).values[:, 0]
        rise = np.maximum(ended[1:] - ended[0], TINY)
        return float(np.exp(np.interp(np.log(rise[-1] / 2), np.log(rise), np.log(times)))) if rise[-1] > TINY else 1.0
