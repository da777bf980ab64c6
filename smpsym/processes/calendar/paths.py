"""Processes that follow the calendar, whose stays cannot be drawn before their dates are known."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.engines.paths.batch import Batch
from smpsym.engines.paths.dynamics import Dynamics, SojournSampler, Walk, too_long
from smpsym.engines.paths.exits import NOWHERE, Choice, Draws
from smpsym.engines.paths.stocks import Lazy
from smpsym.numerics.arrays import Floats, Indices

if TYPE_CHECKING:
    from smpsym.processes.calendar.process import CalendarProcess

# Each stay of the longest path costs a pass over arrays, so this bounds the time that a batch takes.
MAX_DATED_STAYS = 100_000

# With fewer periods than this, the first and the last, which are drawn stay by stay or cut short, are much of a path.
_FEW_PERIODS = 16
# Stretches are lengthened until they hold so many stays, since joining two costs a step in Python.
_STAYS_IN_A_STRETCH = 8
# A compromise between the overhead of a batch and the stays that are drawn and never used.
_STAYS_IN_A_LOT = 2**16


class CalendarDynamics(Dynamics):
    """A `PeriodicChain` or a `NonhomogeneousModel`."""

    def __init__(self, process: CalendarProcess, stops: frozenset[int]) -> None:
        self._process, self._stops = process, stops
        declaration = process._declaration
        self._find_ends(
            process.states,
            process._start,
            lambda i: () if i in stops else declaration.successors(i),
            lambda i: i in stops or declaration.may_stay(i),
        )

    def sampler(self, generator: np.random.Generator, horizon: float) -> SojournSampler:
        process, period = self._process, self._process._declaration.markov_period
        repeats = period is not None and horizon >= _FEW_PERIODS * period
        return (_PeriodicSampler if repeats else _DatedSampler)(process, self._stops, Choice(process._start), generator)


class _DatedSampler(SojournSampler):
    few = 0
    longest: float = MAX_DATED_STAYS

    def __init__(
        self, process: CalendarProcess, stops: frozenset[int], start: Choice, generator: np.random.Generator
    ) -> None:
        self._process, self._stops, self._start, self._generator = process, stops, start, generator
        self.states, self._start_time, self._steps = process.states, float_of(process._start_time), 0
        self._is_stop = np.isin(np.arange(len(self.states)), list(stops))

    def begin(self, count: int) -> Indices:
        return self._start.draw(self._generator, count)

    def together(self, paths: Indices, states: Indices, times: Floats) -> Draws:
        self._steps += 1
        if self._steps > self.longest:
            raise too_long(self)
        return self._drawn(states, times)

    def _drawn(self, states: Indices, times: Floats) -> Draws:
        targets, durations = np.full(len(states), NOWHERE), np.full(len(states), np.inf)
        if len(going := np.flatnonzero(~self._is_stop[states])):
            dates = self._start_time + times[going]
            targets[going], durations[going] = self._process._next_jumps(states[going], dates, self._generator)
        return Draws(targets, durations)


class _PeriodicSampler(_DatedSampler):
    """A chain forgets all but its state, so a long path is a string of whole periods, which are drawn side by side."""

    few = 300  # a pass over arrays costs more here than for a model, so more paths go alone
    longest = math.inf

    def begin(self, count: int) -> Indices:
        self._period = float_of(self._process._declaration.markov_period)
        self._stretches = Lazy(self._stretches_from)
        return super().begin(count)

    def alone(self, path: int, state: int, time: float) -> Walk:
        border = math.ceil(time / self._period) * self._period
        while True:
            (target,), (duration,) = self._drawn(np.array([state]), np.array([time]))
            if time + duration > border:
                break
            yield target, duration
            state, time = int(target), time + duration
        held = max(border - time, 0)
        while held < math.inf:
            (_, *targets), durations = next(self._stretches[state])
            durations[0] += held
            yield from zip(targets, durations, strict=False)
            state, held = targets[-1] if targets else state, durations[-1]
        yield NOWHERE, held

    def _stretches_from(self, state: int) -> Iterator[tuple[list[int], list[float]]]:
        """Yield the states and durations of paths over whole periods. The last stay is cut short, unless endless."""
        count, length = 4, self._period
        while True:
            sampler = _DatedSampler(self._process, self._stops, Choice({state: sp.S.One}), self._generator)
            batch = Batch(sampler, count, length)
            for _ in batch.run():
                pass
            found = batch.paths()
            lasts = found.lasts
            cut = np.maximum(length - found.starts[lasts], 0)
            found.durations[lasts] = np.where(found.durations[lasts] < np.inf, cut, np.inf)
            sources, durations = found.sources.tolist(), found.durations.tolist()
            for first, end in zip(found.firsts.tolist(), (lasts + 1).tolist(), strict=True):
                yield sources[first:end], durations[first:end]
            # Stretches and lots grow until they hold enough stays. The length stops short of overflow.
            length *= 4 if batch.stays < _STAYS_IN_A_STRETCH * count and length < 1e300 else 1
            count *= 2 if batch.stays < _STAYS_IN_A_LOT else 1
