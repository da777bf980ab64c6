"""Each scalar of a periodic chain twice over: as a formula where there is one, and as a number."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.errors import ModelError, NoClosedFormError
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import Floats
from smpsym.processes.calendar.scalars import NumericMeasure
from smpsym.processes.periodic.formulas import PiecewiseRate, TwoStates, no_formula, shared_rates
from smpsym.processes.periodic.probabilities import (
    FromEntries,
    FromStart,
    PeriodicLimit,
    StateProbabilities,
    flux,
    moment,
    overtaken,
    share_of,
    until_jump,
)
from smpsym.processes.periodic.schedule import Schedule

if TYPE_CHECKING:
    from smpsym.processes.periodic.chain import PeriodicChain


@dataclass(frozen=True)
class ExitTime:
    """The time until the chain leaves the states `inside`, from its start or from a typical entry to them.

    A cycle goes on from there until the chain is back.
    """

    inside: frozenset[int]
    kind: Literal["passage", "spell", "cycle"]
    name: str


def scalar(chain: PeriodicChain, name: str, *arguments: Any) -> sp.Expr:
    """Return the method `name` of `ExactScalars`, with no floats, or else that of `NumericScalars`."""
    if chain._symbols or not chain._inexact:
        with suppress(NoClosedFormError):
            return getattr(ExactScalars(chain), name)(*arguments)
    return NumericMeasure(chain, name, arguments).value()


def transform(chain: PeriodicChain, wait: ExitTime, z: sp.Expr) -> sp.Expr:
    """Return the transform of a wait at a real point."""
    return NumericMeasure(chain, "lst", (wait,)).value(z)


@dataclass(frozen=True)
class ExactScalars:
    """Each method raises `NoClosedFormError` where the rates give no formula."""

    chain: PeriodicChain

    def leaving(self, states: frozenset[int]) -> PiecewiseRate:
        return PiecewiseRate(self.chain._declaration, shared_rates(self.chain._declaration, states, ()))

    def two_states(self, counted: frozenset[int], stops: frozenset[int] = frozenset()) -> TwoStates:
        return TwoStates(self.chain._declaration, counted, stops)

    def starts_in(self, states: frozenset[int]) -> sp.Expr:
        return sp.Add(*(weight for i, weight in self.chain._start.items() if i in states))

    def occupancy(self, counted: frozenset[int], stops: frozenset[int]) -> sp.Expr:
        return self.two_states(counted, stops).after(self.chain._start_time, self.starts_in(counted))

    def steady_probability(self, states: frozenset[int]) -> sp.Expr:
        return self.two_states(states).mean()

    def failure_frequency(self, up: frozenset[int]) -> sp.Expr:
        return self.two_states(up).frequency()

    def average_failure_rate(self, up: frozenset[int]) -> sp.Expr:
        if not any(self.chain._declaration.entries[i].keys() & up for i in self.chain._down):
            raise no_formula()  # with no repairs, nothing may be up in the long run
        return self.leaving(up).mean()

    def rate(self, wait: ExitTime) -> sp.Expr:
        """Return the rate of a wait that is exponential."""
        rate = self.leaving(wait.inside).constant
        if rate is None or rate == 0 or wait.kind == "cycle":
            raise no_formula()
        if wait.kind == "passage" and self.starts_in(wait.inside) != 1:
            raise no_formula()
        return rate

    def survival(self, wait: ExitTime) -> sp.Expr:
        if wait.kind == "passage":
            return self.occupancy(wait.inside, self.chain._everywhere - wait.inside)
        return sp.exp(-self.rate(wait) * TIME)

    def mean_time(self, wait: ExitTime) -> sp.Expr:
        if wait.kind == "passage":
            inside = self.starts_in(wait.inside)
            return inside if inside == 0 else inside * self.leaving(wait.inside).mean_wait(self.chain._start_time)
        if wait.kind == "spell":
            with suppress(NoClosedFormError):
                return 1 / self.rate(wait)
        frequency = self.failure_frequency(wait.inside)
        if frequency == 0:
            raise no_formula()
        return (self.steady_probability(wait.inside) if wait.kind == "spell" else 1) / frequency

    def moment(self, wait: ExitTime, order: int) -> sp.Expr:
        return sp.factorial(order) / self.rate(wait) ** order


@dataclass(frozen=True, eq=False)
class NumericScalars:
    """The courses of a chain with no symbols, and its measures as estimates of one element."""

    chain: PeriodicChain
    _courses: dict[tuple[frozenset[int], str], StateProbabilities] = field(default_factory=dict)
    _frequencies: dict[frozenset[int], Estimate] = field(default_factory=dict)

    @cached_property
    def course(self) -> FromStart:
        declaration, start = self.chain._declaration, self.chain._start_row
        time, period = self.chain._start_time, declaration.period
        phase = float_of(time - period * sp.floor(time / period))
        return FromStart(declaration.schedule, start, phase % declaration.schedule.period)

    @cached_property
    def limit(self) -> PeriodicLimit:
        return PeriodicLimit(self.course.schedule, self.course)

    @cached_property
    def _steady(self) -> Estimate:
        return self.limit.mean(lambda rows, _: rows, self.course.schedule.size)

    def _sides(self, states: frozenset[int]) -> tuple[list[int], list[int]]:
        return sorted(states), sorted(self.chain._everywhere - states)

    def _leaving(self, states: frozenset[int]) -> Schedule:
        known = self.chain._declaration.derived
        if states not in known:
            inside, outside = self._sides(states)
            known[states] = until_jump(self.course.schedule, inside, inside, outside)
        return known[states]

    def _from(self, start: Floats, phase: float, states: frozenset[int]) -> FromStart:
        inside, outside = self._sides(states)
        return FromStart(self._leaving(states), np.append(start[inside], start[outside].sum()), phase)

    def waiting(self, wait: ExitTime) -> StateProbabilities:
        """Return a course that is in its last state once the wait is over."""
        key = wait.inside, wait.kind
        if key not in self._courses:
            is_passage = wait.kind == "passage"
            self._courses[key] = (
                self._from(self.course.start, self.course.phase, wait.inside) if is_passage else self._spell(wait)
            )
        return self._courses[key]

    def _spell(self, wait: ExitTime) -> StateProbabilities:
        inside, outside = self._sides(wait.inside)
        frequency = self.failure_frequency(wait.inside)
        if not frequency.values[0] or self._may_stay(wait.inside):
            raise ModelError(
                f"In the long run the chain may stop failing or being repaired, so it has no typical {wait.name}. "
                "Use time_to_failure or time_to_repair."
            )
        if wait.kind == "spell":
            return FromEntries(self._leaving(wait.inside), self.limit, outside, inside, inside, frequency)
        schedule, everywhere = self.course.schedule, sorted(self.chain._everywhere)
        cycling = until_jump(schedule, everywhere, outside, inside)
        return FromEntries(cycling, self.limit, outside, inside, everywhere, frequency)

    def _may_stay(self, states: frozenset[int]) -> bool:
        return bool(self._from(self.course.final.values, 0.0, states).final.values[:-1].any())

    def steady_probability(self, states: frozenset[int]) -> Estimate:
        return Estimate(*(part[sorted(states)].sum(keepdims=True) for part in self._steady))

    def failure_frequency(self, up: frozenset[int]) -> Estimate:
        if up not in self._frequencies:
            self._frequencies[up] = self.limit.mean(flux(self.course.schedule, *self._sides(up)))
        return self._frequencies[up]

    def average_failure_rate(self, up: frozenset[int]) -> Estimate:
        failing, working = flux(self.course.schedule, *self._sides(up)), share_of(sorted(up))

        def rate(rows: Floats, phases: Floats) -> Floats:
            if not (availability := working(rows, phases)).all():
                raise ModelError("In the long run the chain is at times down for sure, so it has no failure rate then.")
            return failing(rows, phases) / availability

        return self.limit.mean(rate)

    def mean_time(self, wait: ExitTime) -> Estimate:
        if wait.kind == "passage":
            return self.moment(wait, 1)
        if self._may_stay(wait.inside):
            return _exactly(np.inf)
        if wait.kind == "cycle":
            return self.moment(wait, 1)
        time, frequency = self.steady_probability(wait.inside), self.failure_frequency(wait.inside)
        if not frequency.values[0]:
            return _exactly(0.0)
        mean = time.values / frequency.values
        return Estimate(mean, (time.errors + mean * frequency.errors) / frequency.values)

    def moment(self, wait: ExitTime, order: int) -> Estimate:
        course = self.waiting(wait)
        return _exactly(np.inf) if course.final.values[:-1].any() else moment(course, order)

    def lst(self, wait: ExitTime, z: float) -> Estimate:
        if z < 0:
            raise ModelError(f"The transform of a periodic chain's {wait.name} is known from s = 0 up, not at {z}.")
        course = self.waiting(wait)
        if z == 0:
            return Estimate(*(part[-1:] for part in course.final))
        return Estimate(*(part[:1] for part in overtaken(course, z, 1)))


def _exactly(value: float) -> Estimate:
    return Estimate(np.array([value]), np.zeros(1))
