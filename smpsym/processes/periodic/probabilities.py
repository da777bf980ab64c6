"""The state probabilities of a periodic chain: from a start, in its periodic limit, and after a typical entry.

A typical entry is drawn evenly from all those of a long run (the Palm distribution), so its phase is integrated out
with the periodic rate of entries as the weight. Transforms and moments of a passage time are chances of absorption in a
larger chain, in which the passage races an Erlang time. Like all else here, they then need no subtraction.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from smpsym.errors import TooLargeError
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import Floats, Indices
from smpsym.processes.periodic.cell import applied
from smpsym.processes.periodic.quadrature import period_means
from smpsym.processes.periodic.schedule import Schedule, refined

MAX_PERIODIC_MOMENT = 8  # the racing chain has a copy of the states for each order

# Turns rows of probabilities at some phases into columns of positive values.
Reading = Callable[[Floats, Floats], Floats]

SCALAR_TOLERANCE = Tolerance(1e-10, 0.0)  # a tenth of what a scalar promises, since some are quotients of others
_QUADRATURE_RTOL = 1e-11  # a tenth of that, so that the resolution of the cells decides
_FINEST_RTOL = 1e-13  # a quadrature that is asked for more only halves its panels on rounding


def share_of(states: Sequence[int]) -> Reading:
    """Return the reading of the probability of some states."""
    return lambda rows, _: rows[:, list(states)].sum(axis=1, keepdims=True)


def flux(schedule: Schedule, sources: Sequence[int], targets: Sequence[int]) -> Reading:
    """Return the reading of the rate of jumps from some states to others."""

    def reading(rows: Floats, phases: Floats) -> Floats:
        rates = schedule.rates(phases)[:, list(sources)][:, :, list(targets)]
        return applied(rows[:, list(sources)], rates).sum(axis=1, keepdims=True)

    return reading


@dataclass(frozen=True, eq=False)
class StateRows(ABC):
    """A row of probabilities of a chain's states for each time."""

    schedule: Schedule

    @abstractmethod
    def read(self, reading: Reading, times: Floats, resolution: int, rtol: float) -> Estimate:
        """Return a reading at the times, a row for each, as one resolution has it."""

    def values(self, reading: Reading, times: Floats, tolerance: Tolerance) -> Estimate:
        """Return a reading of one column at the times."""

        def compute(resolution: int, places: Indices) -> Estimate:
            values, errors = self.read(reading, times[places], resolution, max(tolerance.rtol / 4, _FINEST_RTOL))
            return Estimate(values[:, 0], errors[:, 0])

        return refined(compute, len(times), tolerance)


class StateProbabilities(StateRows):
    """The probabilities of a chain's states as time goes on from some beginning."""

    @abstractmethod
    def first_lap(self, resolution: int) -> Estimate:
        """Return the probabilities at the first end of a period."""

    @cached_property
    def final(self) -> Estimate:
        """The limit of the probabilities at the ends of periods."""

        def compute(resolution: int, places: Indices) -> Estimate:
            forever = self.schedule.flow(resolution).forever[:, places]
            return Estimate(*(part @ forever for part in self.first_lap(resolution)))

        return refined(compute, self.schedule.size, SCALAR_TOLERANCE)


@dataclass(frozen=True, eq=False)
class FromStart(StateProbabilities):
    """The probabilities after a `start` in the first states, at a phase."""

    start: Floats
    phase: float

    def read(self, reading: Reading, times: Floats, resolution: int, rtol: float) -> Estimate:
        flow = self.schedule.flow(resolution)
        rows = flow.advanced(np.pad(self.start, (0, flow.size - len(self.start))), self.phase, times)
        values = reading(rows, flow.phases(self.phase, times)[1])
        return Estimate(values, np.zeros_like(values))

    def first_lap(self, resolution: int) -> Estimate:
        values, errors = self.read(lambda rows, _: rows, np.array([self.schedule.period - self.phase]), resolution, 0)
        return Estimate(values[0], errors[0])


@dataclass(frozen=True, eq=False)
class PeriodicLimit(StateProbabilities):
    """The periodic law that the probabilities `origin` tend to, in calendar time."""

    origin: StateProbabilities
    _at_zero: dict[int, Floats] = field(default_factory=dict, init=False)

    def rows(self, times: Floats, resolution: int) -> Floats:
        flow = self.schedule.flow(resolution)
        distinct, places = np.unique(flow.phases(0.0, times)[1], return_inverse=True)
        return flow.advanced(self.first_lap(resolution).values, 0.0, distinct)[places]

    def read(self, reading: Reading, times: Floats, resolution: int, rtol: float) -> Estimate:
        values = reading(self.rows(times, resolution), self.schedule.flow(resolution).phases(0.0, times)[1])
        return Estimate(values, values * self.doubt(resolution))

    def first_lap(self, resolution: int) -> Estimate:
        if resolution not in self._at_zero:
            forever = self.schedule.flow(resolution).forever
            self._at_zero[resolution] = self.origin.first_lap(resolution).values @ forever
        return Estimate(self._at_zero[resolution], np.zeros(self.schedule.size))

    def doubt(self, resolution: int) -> float:
        """Return the relative error of the limit that no finer resolution would show."""
        return 0.0

    def mean(self, reading: Reading, columns: int = 1) -> Estimate:
        """Return the means over a period of the columns of a reading."""
        return self.mean_of(lambda phases, resolution: reading(self.rows(phases, resolution), phases), columns)

    def mean_of(self, function: Callable[[Floats, int], Floats], columns: int = 1) -> Estimate:
        """Return the means over a period of the columns of a function of the phases and the resolution."""

        def compute(resolution: int, places: Indices) -> Estimate:
            def integrand(_: Indices, phases: Floats) -> Floats:
                return function(phases, resolution)[:, places]

            values, errors = period_means([self.schedule], integrand, np.zeros(1), _QUADRATURE_RTOL)
            return Estimate(values[0], errors[0] + values[0] * self.doubt(resolution))

        return refined(compute, columns, SCALAR_TOLERANCE)


@dataclass(frozen=True, eq=False)
class AfterMission(StateRows):
    """At each time of `origin`, the probabilities a time `length` later of having stayed in the states `kept`.

    Those are the first states of this schedule, whose last one takes all that leaves them.
    """

    origin: StateRows
    kept: Sequence[int]
    length: float

    def _later(self, rows: Floats, phases: Floats, resolution: int) -> Floats:
        start = np.column_stack([rows[:, list(self.kept)], np.delete(rows, self.kept, axis=1).sum(axis=1)])
        return self.schedule.flow(resolution).advanced(start, phases, np.full(len(rows), self.length))

    def read(self, reading: Reading, times: Floats, resolution: int, rtol: float) -> Estimate:
        def later(rows: Floats, phases: Floats) -> Floats:
            ends = self.schedule.flow(resolution).phases(phases, np.full(len(rows), self.length))[1]
            return reading(self._later(rows, phases, resolution), ends)

        return self.origin.read(later, times, resolution, rtol)


@dataclass(frozen=True, eq=False)
class FromEntries(StateProbabilities):
    """The probabilities after a jump from `sources` to `targets`, drawn evenly from all those of a long run.

    `kept` are the numbers, in the chain of `limit`, of this schedule's first states.
    """

    limit: PeriodicLimit
    sources: Sequence[int]
    targets: Sequence[int]
    kept: Sequence[int]
    frequency: Estimate

    def _entering(self, phases: Floats, resolution: int) -> Floats:
        """Return the densities of entry, scaled to a total mean of 1 over the period."""
        sources, rows = list(self.sources), np.zeros((len(phases), self.schedule.size))
        entries = applied(
            self.limit.rows(phases, resolution)[:, sources], self.limit.schedule.rates(phases)[:, sources]
        )
        rows[:, : len(self.kept)] = entries[:, list(self.kept)] * np.isin(self.kept, self.targets)
        return rows / self.frequency.values

    def _averaged(
        self, reading: Reading, span: Callable[[Indices, Floats], Floats], lags: Floats, resolution: int, rtol: float
    ) -> Estimate:
        flow = self.schedule.flow(resolution)

        def integrand(numbers: Indices, phases: Floats) -> Floats:
            lengths = span(numbers, phases)
            rows = flow.advanced(self._entering(phases, resolution), phases, lengths)
            return reading(rows, flow.phases(phases, lengths)[1])

        values, errors = period_means([self.schedule, self.limit.schedule], integrand, lags, rtol)
        return Estimate(values, errors + values * self.frequency.errors / self.frequency.values)

    def read(self, reading: Reading, times: Floats, resolution: int, rtol: float) -> Estimate:
        return self._averaged(reading, lambda numbers, _: times[numbers], times, resolution, rtol)

    def first_lap(self, resolution: int) -> Estimate:
        def to_the_end(_: Indices, phases: Floats) -> Floats:
            return self.schedule.period - phases

        values, errors = self._averaged(lambda rows, _: rows, to_the_end, np.zeros(1), resolution, _QUADRATURE_RTOL)
        return Estimate(values[0], errors[0])


def until_jump(schedule: Schedule, kept: Sequence[int], sources: Sequence[int], targets: Sequence[int]) -> Schedule:
    """Return the chain on the `kept` states, with one more last state to which jumps from sources to targets lead."""
    ending = np.zeros((schedule.size, schedule.size), bool)
    ending[np.ix_(sources, targets)] = True

    def change(rates: Floats) -> Floats:
        found = np.zeros((len(rates), len(kept) + 1, len(kept) + 1))
        found[:, :-1, :-1] = (rates * ~ending)[:, list(kept)][:, :, list(kept)]
        found[:, :-1, -1] = (rates * ending).sum(axis=2)[:, list(kept)]
        return found

    return schedule.changed(change, len(kept) + 1)


def overtaken(probabilities: StateProbabilities, rate: float, stages: int) -> Estimate:
    """Return the probabilities that the last state is reached before an Erlang time ends, and after."""
    size = probabilities.schedule.size
    total = stages * size + 1
    living = np.flatnonzero(np.arange(total - 1) % size < size - 1)

    def change(rates: Floats) -> Floats:
        found = np.zeros((len(rates), total, total))
        for first in range(0, total - 1, size):
            found[:, first : first + size, first : first + size] = rates
        found[:, living, np.minimum(living + size, total - 1)] = rate
        return found

    final = replace(probabilities, schedule=probabilities.schedule.changed(change, total)).final
    return Estimate(*(np.array([part[:-1].sum(), part[-1]]) for part in final))


def moment(probabilities: StateProbabilities, order: int) -> Estimate:
    """Return a moment of the time until the last state, which must be reached for sure.

    An Erlang time of k stages at a tiny rate r ends first with probability r**k E[T**k] / k!, to all digits.
    """
    if order > MAX_PERIODIC_MOMENT:
        raise TooLargeError(
            f"A periodic chain gives moments up to order {MAX_PERIODIC_MOMENT}, not {order}. "
            f"Integrate {order} * x**{order - 1} times the law's survival curve."
        )
    scale = probabilities.schedule.period if order == 1 else float(moment(probabilities, 1).values[0]) or 1.0
    # Its power is about 1e-200: far above underflow, and far below where the next term of the series would show.
    rarity = 10.0 ** -(200 // order)
    values, errors = (part[1:] for part in overtaken(probabilities, rarity / scale, order))
    factor = math.factorial(order) * np.float64(scale) ** order
    return Estimate(*(part / rarity**order * factor for part in (values, errors + values * values ** (1 / order))))
