"""The times at which a component with discrete durations can jump in the long run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.piecewise.terms import Terms
from smpsym.kernels.ergodic import ErgodicClass, ErgodicDecomposition
from smpsym.numerics.graphs import closure
from smpsym.systems.lattices import (
    END,
    START,
    TimedJump,
    UnknownLattice,
    arrivals,
    common_step,
    is_discrete,
    is_too_fine,
    spanning_times,
)


class Grid(NamedTuple):
    """The times `offset + k*step`."""

    offset: sp.Expr
    step: sp.Expr

    def shared_with(self, other: Grid) -> Grid | None:
        """Return the times that are on both grids, by the Chinese remainder theorem; None if they do not recur."""
        unit = common_step([self.step, other.step])
        if unit is None or common_step([unit, other.offset - self.offset]) != unit:
            return None
        own, others, gap = (int(sp.cancel(x / unit)) for x in (self.step, other.step, other.offset - self.offset))
        return Grid(self.offset + gap * pow(own, -1, others) % others * self.step, others * self.step)


@dataclass(frozen=True, eq=False)
class Timetable:
    """A closed class whose durations are all multiples of `step`, and whose cycles are multiples of `period`.

    The step is None if the state may also change between those times, and the period is None if it is not known.
    """

    step: sp.Expr | None = None
    period: sp.Expr | None = None
    ending: ErgodicClass | None = None
    process: ErgodicDecomposition | None = None

    @property
    def oscillates(self) -> bool:
        """Whether the probabilities of its states may have no limit."""
        return self.step is None or self.step != self.period

    def resonates_with(self, other: Timetable) -> bool:
        """Say whether the long run of the two together may depend on where each is in its period."""
        return not (self._is_steady_beside(other) and other._is_steady_beside(self))

    def _is_steady_beside(self, other: Timetable) -> bool:
        """Say whether each point of the other's period meets all steps of this one's equally often."""
        if not self.oscillates:
            return True
        if self.period is None or other.period is None:
            return False
        try:
            shared = common_step([self.period, other.period])
            if shared is None:
                # Three periods can resonate though no two have a common step.
                return not other.oscillates
            return self.step is not None and common_step([shared, self.step]) == shared
        except UnknownLattice:
            return False

    def can_meet(self, other: Timetable) -> bool:
        """Say whether the two jump at the same instant again and again."""
        if self.step and other.step and common_step([self.step, other.step]) is None:
            return False
        return bool(self.grid and other.grid and self.grid.shared_with(other.grid))

    @cached_property
    def grid(self) -> Grid | None:
        """The times of its jumps; None if it is entered at a time that has a density, and so meets no other's."""
        if self.step is None or self.ending is None or self.process is None:
            raise UnknownLattice
        rows, members = self.process.kernel.rows, set(self.ending.members)
        sources: dict[int, list[tuple[int, Terms]]] = {}
        for i in self.process.passing:
            for j, measure in rows[i].exits.items():
                sources.setdefault(END if j in members else j, []).append((i, measure))
        leading = closure([END], lambda j: (i for i, _ in sources.get(j, ())))
        ways = [(i, j, measure) for j in leading for i, measure in sources.get(j, ())]
        starts = [END if i in members else i for i in self.process.start if i in members or i in leading]
        sharp = closure([END], lambda j: (i for i, measure in sources.get(j, ()) if _may_have_masses(measure)))
        if not any(i in sharp for i in starts):
            return None
        if not all(is_discrete(measure) for _, _, measure in ways):
            raise UnknownLattice
        jumps: list[TimedJump] = [(i, j, time) for i, j, measure in ways for time in spanning_times(measure)]
        times, differences = arrivals([*((START, i, sp.S.Zero) for i in starts), *jumps], START)
        if END not in times or common_step([self.step, *differences]) != self.step:
            raise UnknownLattice
        return Grid(times[END], self.step)


def _may_have_masses(measure: Terms) -> bool:
    factors = (factor for term in measure.parts for factor in term.factors)
    return bool(measure.masses) or any(kind == "increment" and source.may_jump for source, kind in factors)


def timetables_of(process: ErgodicDecomposition) -> Iterator[Timetable]:
    """Yield those of the closed classes. One with a density, or with durations on no common lattice, has none."""
    rows = process.kernel.rows
    for ending in process.endings:
        exits = [(i, j, measure) for i in ending.members for j, measure in rows[i].exits.items()]
        if ending.at_rest or not all(is_discrete(measure) for _, _, measure in exits):
            continue
        try:
            jumps: list[TimedJump] = [(i, j, time) for i, j, measure in exits for time in spanning_times(measure)]
            durations = [time for _, _, time in jumps]
            period = common_step(arrivals(jumps, ending.members[0])[1])
            if period is not None and not is_too_fine(period, durations):
                # Under a clock that keeps running, the state also changes between the listed jumps.
                yield Timetable(None if process.kernel.carried else common_step(durations), period, ending, process)
        except UnknownLattice:
            yield Timetable()
