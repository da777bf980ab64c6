"""Random jumps of a periodic chain, by thinning a process with rates that are a little higher and stepwise.

This is the thinning method of Lewis and Shedler: a proposed jump is kept with the ratio of the true rate to its bound.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from smpsym.numerics.arrays import Floats, Indices, chunks
from smpsym.processes.calendar.process import Jumps
from smpsym.processes.periodic.schedule import Schedule

# A cell has so many steps. The bound on each is the largest of its samples, times a margin. A rate is close to a
# polynomial of degree 17 on a cell, so between some 130 samples it rises little, and the margin wastes few proposals.
_STEPS, _SAMPLES, _MARGIN = 16, 9, 1.05
_ENTRIES_AT_ONCE = 2**20  # 8 MB of matrices


class Thinning:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        lows, bounds = [], []
        for season in schedule.seasons:
            for cell in pairwise(season.edges):
                for low, high in pairwise(np.linspace(*cell, 2 if season.is_constant else _STEPS + 1)):
                    # The samples keep just inside the ends, where a rate may jump to its neighbour's value.
                    totals = season.rates(low + (high - low) * np.linspace(1e-9, 1 - 1e-9, _SAMPLES)).sum(axis=2)
                    lows.append(low)
                    bounds.append(totals.max(axis=0) * (1 if season.is_constant else _MARGIN))
        self._edges, self._bounds = np.append(lows, schedule.period), np.transpose(bounds)
        self._doses = np.pad(np.cumsum(self._bounds * np.diff(self._edges), axis=1), ((0, 0), (1, 0)))

    def jumps(self, states: Indices, dates: Floats, generator: np.random.Generator) -> Jumps:
        """Draw the next jump from each state at its calendar time."""
        targets, delays = np.full(len(states), -1), np.full(len(states), np.inf)
        for state in np.unique(states):
            places = np.flatnonzero(states == state)
            for part in chunks(len(places) if self._doses[state, -1] else 0, _ENTRIES_AT_ONCE // len(self._doses) ** 2):
                here = places[part]
                targets[here], delays[here] = self._from(state, dates[here] % self._schedule.period, generator)
        return Jumps(targets, delays)

    def _from(self, state: int, phases: Floats, generator: np.random.Generator) -> Jumps:
        targets, delays, waiting = np.full(len(phases), -1), np.zeros(len(phases)), np.arange(len(phases))
        doses, bounds = self._doses[state], self._bounds[state]
        while len(waiting):
            due = np.interp(phases, self._edges, doses) + generator.exponential(size=len(waiting))
            laps, due = np.divmod(due, doses[-1])
            steps = np.searchsorted(doses, due, side="right") - 1
            proposed = self._edges[steps] + (due - doses[steps]) / bounds[steps]
            delays[waiting] += np.maximum(laps * self._schedule.period + (proposed - phases), 0)
            rates = self._schedule.rates(proposed)[:, state].cumsum(axis=1)
            chosen = (rates <= (generator.random(len(waiting)) * bounds[steps])[:, None]).sum(axis=1)
            targets[waiting] = chosen
            is_void = chosen == self._schedule.size
            waiting, phases = waiting[is_void], proposed[is_void]
        return Jumps(targets, delays)
