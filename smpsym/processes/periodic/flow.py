"""The transition matrices of a periodic chain between any two times, from its cells and its monodromy matrix.

As in Floquet theory, whole periods are powers of the monodromy matrix, the transition matrix across one period. Runs
of periods and of cells are both put together from powers of two, so the cost is logarithmic in the time.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from smpsym.numerics.arrays import Floats, Indices, chunks
from smpsym.numerics.markov.exponential import stochastic
from smpsym.processes.periodic.cell import Cell, applied

_MAX_SQUARINGS = 1100  # 2**1100 periods outlast a probability per period as small as any float
_ENTRIES_AT_ONCE = 2**19  # 4 MB of matrices


class Flow:
    """Moves rows of probabilities on in time. The true period is `period` + `excess`, the first being a float."""

    def __init__(self, cells: Sequence[Cell], period: float, excess: float) -> None:
        self._cells, self._period, self._excess = cells, period, excess
        self.edges = np.array([*(cell.low for cell in cells), period])
        # The k-th array has, for each cell, the matrix across 2**k cells from it.
        self._runs = [np.array([cell.whole for cell in cells])]
        for k in range(len(cells).bit_length() - 1):
            self._runs.append(stochastic(self._runs[k][: -(2**k)] @ self._runs[k][2**k :]))
        self.size = size = len(cells[0].whole)
        self.monodromy = stochastic(self._across(np.eye(size), np.zeros(size, int), np.full(size, len(cells))))
        self._powers = [self.monodromy]

    @cached_property
    def forever(self) -> Floats:
        """The limit of the powers of the monodromy matrix."""
        # Staying put half the time changes no limit, and keeps one where underflow has made the matrix cyclic.
        power = (self.monodromy + np.eye(self.size)) / 2
        for _ in range(_MAX_SQUARINGS):
            before, power = power, stochastic(power @ power)
            # A squaring doubles the digits of the limit, so one that changes this little has reached rounding.
            if np.allclose(before, power, rtol=1e-13, atol=0):
                break
        return power

    def phases(self, starts: Floats | float, lengths: Floats) -> tuple[Floats, Floats]:
        """Return the number of periods that end within each span, and the phase at its end."""
        laps, rest = np.divmod(lengths, self._period)
        drift = np.fmod(laps * self._excess, self._period)
        more, phases = np.divmod(starts + rest - drift, self._period)
        return laps + more, phases

    def advanced(self, rows: Floats, starts: Floats | float, lengths: Floats) -> Floats:
        """Return rows of probabilities a time `lengths` after the phases `starts`."""
        found = np.array(np.broadcast_to(rows, (len(lengths), self.size)))
        starts = np.broadcast_to(starts, lengths.shape)
        for part in chunks(len(lengths), max(1, _ENTRIES_AT_ONCE // self.size**2)):
            found[part] = self._advanced(found[part], starts[part], lengths[part])
        return found

    def _advanced(self, rows: Floats, starts: Floats, lengths: Floats) -> Floats:
        first = self._cell_at(starts)
        room = self.edges[first + 1] - starts
        rows = self._within(rows, first, starts, np.minimum(lengths, room))
        on = lengths > room
        edge = (first[on] + 1) % len(self._cells)
        laps, ends = self.phases(starts[on], lengths[on])
        laps -= edge == 0
        # Rounding must not put the end back before the edge that has been passed.
        ends = np.where(laps > 0, ends, np.maximum(np.where(laps < 0, 0, ends), self.edges[edge]))
        last = self._cell_at(ends)
        moved = self._across(rows[on], edge, np.where(laps > 0, len(self._cells), last))
        moved = self._lapped(moved, np.maximum(laps - 1, 0))
        moved = self._across(moved, np.zeros_like(last), np.where(laps > 0, last, 0))
        rows[on] = self._within(moved, last, self.edges[last], ends - self.edges[last])
        return rows

    def _cell_at(self, phases: Floats) -> Indices:
        return np.searchsorted(self.edges[1:-1], phases, side="right")

    def _within(self, rows: Floats, cells: Indices, starts: Floats, lengths: Floats) -> Floats:
        for number in np.unique(cells[lengths > 0]):
            here = cells == number
            rows[here] = self._cells[number].advanced(rows[here], starts[here], lengths[here])
        return rows

    def _across(self, rows: Floats, first: Indices, stop: Indices) -> Floats:
        here = first.copy()
        for k in reversed(range(len(self._runs))):
            due = stop - here >= 2**k
            rows[due] = applied(rows[due], self._runs[k][here[due]])
            here[due] += 2**k
        return rows

    def _lapped(self, rows: Floats, laps: Floats) -> Floats:
        for k in range(int(laps.max(initial=0)).bit_length()):
            if k == len(self._powers):
                self._powers.append(stochastic(self._powers[-1] @ self._powers[-1]))
            laps, digits = np.divmod(laps, 2)
            rows[digits == 1] @= self._powers[k]
        return rows
