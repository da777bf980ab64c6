"""A periodic chain given that it has not reached its last state, however unlikely that has become.

The period is cut into cells short enough that survival across one does not underflow, and their matrices are multiplied
in logarithms. The quasi-stationary law is the dominant left eigenvector of the monodromy matrix among the surviving
states, found by the power method with repeated squaring. Its eigenvalue gives the Floquet exponent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from smpsym.errors import TooLargeError
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import EPS, TINY, Floats, Indices, Mask
from smpsym.numerics.graphs import closure
from smpsym.processes.calendar.functions import SMALLEST_SAFE
from smpsym.processes.periodic.cell import Cell
from smpsym.processes.periodic.log_matrices import LogMatrix, log_product, log_sums, normalised
from smpsym.processes.periodic.probabilities import SCALAR_TOLERANCE, FromStart, PeriodicLimit, Reading
from smpsym.processes.periodic.schedule import MAX_CELLS, MAX_TABLE_ENTRIES, Schedule, refined

# The fall of the logarithm of survival across a cell: a compromise between the number of cells and the halvings that
# they need before so small a probability has its digits.
_DECAY_IN_A_CELL = 16
# The cuts leave room for every cell to be halved twice.
_SHARE_OF_THE_LIMITS = 1 / 4
_MAX_SQUARINGS = 1100  # 2**1100 periods outlast a probability per period as small as any float
# Rates of decay that agree this closely count as equal. That is about the accuracy of the cells.
_SAME_RATE = 1e-12
# Rates are nudged by that much to see what hangs on a tie. Their rounding is taken as this share of it.
_ROUNDING_IN_A_NUDGE = 1e-2
# Until log survival has fallen so far, that rounding moves no probability by more than about 1e-12.
_LATE = 100
# Where equal rates follow each other, a doubling of the time moves logarithms by log 2 or more, for ever.
_BY_A_POWER = math.log(2) / 2
_UNDERFLOW = math.log(TINY)


@np.errstate(all="ignore")
def _decay(cell: Cell, start: Floats) -> float:
    """Return the fastest fall of log survival from a state that matters, as the cell's second half shows it."""
    whole, half = (table[0, :-1, :-1].sum(axis=1) for table in cell.tables[:2])
    decays = np.where(whole < SMALLEST_SAFE, -_UNDERFLOW, 2 * np.log(half / whole))
    # The survivors in a state that a slow start keeps feeding have all just arrived.
    is_fed = cell.whole[:-1, :-1][(start[:-1] > 0) & (decays < _DECAY_IN_A_CELL)].any(axis=0)
    return float(decays[~is_fed].max(initial=0))


def _with_short_cells(schedule: Schedule, start: Floats) -> Schedule:
    """Return the schedule with cells across which survival falls little, as far as the limits on size allow."""
    while True:
        cells = schedule.cells(1)
        most = _SHARE_OF_THE_LIMITS * min(MAX_CELLS, MAX_TABLE_ENTRIES / max(cell.tables.size for cell in cells))
        wanted = np.array([_decay(cell, start) // _DECAY_IN_A_CELL for cell in cells])
        share = min(1, max(most - len(cells), 0) / max(wanted.sum(), 1))
        if not (counts := (share * wanted).astype(int)).any():
            return schedule
        cuts = [np.linspace(c.low, c.low + c.length, n + 2)[:-1] for c, n in zip(cells, counts, strict=True)]
        schedule = schedule.cut_at(np.concatenate(cuts))
        if share < 1:
            return schedule


@np.errstate(all="ignore")
def _steps(cells: Sequence[Cell], start: Floats) -> list[LogMatrix]:
    """Return the matrices across the cells, without the rows of states that the start never leads to."""
    leads = np.any([cell.whole[:-1, :-1] > 0 for cell in cells], axis=0)
    reached = closure(np.flatnonzero(start).tolist(), lambda i: np.flatnonzero(leads[i]).tolist())
    is_reached, steps = np.isin(np.arange(len(start)), list(reached)), []
    for cell in cells:
        logs = np.where(is_reached[:, None], np.log(cell.whole[:-1, :-1]), -np.inf)
        # A stay always has some chance to last, and what follows it may outlive all else.
        brief = np.flatnonzero(np.isinf(logs.diagonal()) & np.isfinite(logs).any(axis=1))
        logs[brief, brief] = min(-cell.fastest * cell.length, _UNDERFLOW)
        steps.append(LogMatrix(logs, 0.0, np.where(is_reached, cell.whole[:-1, -1], 1)))
    return steps


class Dominant(NamedTuple):
    """After n periods the survivors tend to exp(`log_factor` - n * `decay`) times exp(`logs`), a row of sum 1.

    `doubt` is the relative change at the last step of the power method.
    """

    logs: Floats
    decay: float
    log_factor: float
    doubt: float


class _LogFlow:
    """The survivors from a start at a phase, at one resolution. Rows are logarithms, without the last state."""

    @np.errstate(all="ignore")
    def __init__(self, schedule: Schedule, resolution: int, start: Floats, phase: float) -> None:
        self.flow, self._start, self._phase = schedule.flow(resolution), start, phase
        steps, edges = _steps(schedule.cells(resolution), start[:-1]), self.flow.edges
        stay = LogMatrix(np.log(np.eye(len(start) - 1)), 0.0, np.zeros(len(start) - 1))
        *self._since_zero, monodromy = accumulate(steps, LogMatrix.then, initial=stay)
        self._monodromy = monodromy
        self._powers = {side: [_nudged(monodromy, side) if side else monodromy] for side in (-1, 0, 1)}
        self._first_cell = int(self._cell_at(np.array(phase)))
        row = self.flow.advanced(start, phase, edges[self._first_cell + 1, None] - phase)[:, :-1]
        rest = (step.logs for step in steps[self._first_cell + 1 :])
        self._first_lap = np.concatenate(list(accumulate(rest, log_product, initial=np.log(row))))

    def _cell_at(self, phases: Floats) -> Indices:
        return np.searchsorted(self.flow.edges[1:-1], phases, side="right")

    def _power(self, doublings: int, side: int) -> LogMatrix:
        powers = self._powers[side]
        while len(powers) <= doublings:
            powers.append(powers[-1].then(powers[-1]))
        return powers[doublings]

    @np.errstate(all="ignore")
    def is_late(self, times: Floats) -> Mask:
        """Mark the times by which the rounding of the rates of decay may show."""
        # The chain forgets its past within about as many periods as the ratio of the largest entry to the smallest.
        laps = np.minimum(times / self.flow.edges[-1], np.exp(-self._monodromy.logs.min(initial=0)))
        return laps * _decays(self._monodromy).max(initial=0) > _LATE

    @np.errstate(all="ignore")
    def after(self, times: Floats, side: int = 0) -> Floats:
        """Return the probabilities given survival, at times since the start; with a `side`, for nudged rates."""
        laps, phases = self.flow.phases(self._phase, times)
        cells, is_late = self._cell_at(phases), laps > 0
        logs = self._first_lap[np.where(is_late, -1, np.maximum(cells - self._first_cell - 1, 0))]
        left = np.maximum(laps - 1, 0)
        for doublings in range(int(left.max(initial=0)).bit_length()):
            left, digits = np.divmod(left, 2)
            logs[digits == 1] = normalised(log_product(logs[digits == 1], self._power(doublings, side).logs))
        logs[is_late], _ = self._to_cells(logs[is_late], cells[is_late])
        rows, since = _as_rows(logs), self.flow.edges[cells]
        is_early = ~is_late & (cells <= self._first_cell)
        rows[is_early], since[is_early] = self._start, self._phase
        return _given_survival(self.flow.advanced(rows, since, np.where(is_early, times, phases - since)))[0]

    def in_the_limit(self, phases: Floats) -> tuple[Floats, Floats]:
        """Return the quasi-stationary law at some phases, and the logarithms of its survival since phase 0."""
        cells = self._cell_at(phases)
        logs, offsets = self._to_cells(np.tile(self.dominant.logs, (len(phases), 1)), cells)
        since = self.flow.edges[cells]
        rows, within = _given_survival(self.flow.advanced(_as_rows(logs), since, phases - since))
        return rows, offsets + log_sums(logs)[:, 0] + np.log(within[:, 0])

    def _to_cells(self, logs: Floats, cells: Indices) -> tuple[Floats, Floats]:
        """Move rows from phase 0 to the beginning of a cell each. Return them and their offsets."""
        for cell in np.unique(cells):
            logs[cells == cell] = log_product(logs[cells == cell], self._since_zero[cell].logs)
        return logs, np.array([self._since_zero[cell].offset for cell in cells])

    @cached_property
    @np.errstate(all="ignore")
    def dominant(self) -> Dominant:
        """Square the monodromy matrix until the survivors of twice as many periods look the same."""
        power, before = self._monodromy, np.full(len(self._start), np.nan)
        for _ in range(_MAX_SQUARINGS):
            once = log_product(self._first_lap[-1:], power.logs)
            row = normalised(once)
            if np.isnan(row).any():
                raise TooLargeError(
                    "The chain fails so much faster than its rates repeat that its survivors cannot be followed "
                    "through a period. Use a Model with the rates of one phase."
                )
            # Survival is about C * rho**n, so its square over that at 2n is C.
            further = log_sums(log_product(row, power.logs)).item()
            now, decay = np.append(row, log_sums(once).item() - further), -further - power.offset
            changes, squared = _changes(before, now), power.then(power)
            has_ceased = np.allclose(power.lost, squared.lost, rtol=_SAME_RATE, atol=0)
            if abs(changes).max() <= _SAME_RATE * max(decay, 1) and (decay >= 1 or has_ceased):
                break
            power, before = squared, now
        is_dying, is_unbounded = now[:-1] - before[:-1] < -_BY_A_POWER, changes[-1] > _BY_A_POWER
        logs = normalised(np.where(is_dying, -np.inf, row))
        changes = np.where(np.append(is_dying, is_unbounded), 0, changes)
        # Squares of a matrix that underflow has made cyclic settle too, but one more period shows it.
        monodromy = self._monodromy
        moved = log_product(logs, monodromy.logs)
        doubt = max(abs(changes).max(), abs(np.exp(normalised(moved)) - np.exp(logs)).max())
        lost = np.exp(logs[0]) @ monodromy.lost
        decay = -math.log1p(-lost) if lost < 0.5 else -log_sums(moved).item() - monodromy.offset
        return Dominant(logs[0], decay, math.inf if is_unbounded else now[-1], doubt)


def _changes(before: Floats, now: Floats) -> Floats:
    """Return the changes of some logarithms beyond their rounding. Those below the range of floats may fall freely."""
    changes = np.where(np.isinf(now), 0, now - before)
    # 64 roundings are a margin for the sums and products behind a logarithm.
    changes = np.where(abs(changes) <= 64 * EPS * abs(now), 0, changes)
    changes[:-1][(now[:-1] < _UNDERFLOW) & (changes[:-1] < 0)] = 0
    return changes


def _decays(matrix: LogMatrix) -> Floats:
    """Return the fall of log survival from each state that has any."""
    rare = np.log1p(-np.minimum(matrix.lost, 0.5))
    return -np.where(matrix.lost < 0.5, rare, np.nan_to_num(log_sums(matrix.logs)[:, 0] + matrix.offset, neginf=0))


def _nudged(matrix: LogMatrix, side: int) -> LogMatrix:
    """Change the states' decays by tiny shares. These are uneven, so that no two classes of states get the same."""
    shares = side * _SAME_RATE * np.sqrt(np.arange(len(matrix.lost)) * len(matrix.lost))
    return LogMatrix(matrix.logs - (shares * _decays(matrix))[:, None], matrix.offset, matrix.lost * (1 + shares))


def _as_rows(logs: Floats) -> Floats:
    return np.pad(np.exp(normalised(logs)), ((0, 0), (0, 1)))


def _given_survival(rows: Floats) -> tuple[Floats, Floats]:
    """Return rows given that they are not in the last state, and the probability of that."""
    left = rows[:, :-1].sum(axis=1, keepdims=True)
    left = np.where(left > SMALLEST_SAFE, left, np.nan)
    return np.pad(rows[:, :-1] / left, ((0, 0), (0, 1))), left


@dataclass(frozen=True, eq=False)
class GivenSurvival(FromStart):
    """The probabilities from a start, given that the last state has not been reached."""

    _flows: dict[int, _LogFlow] = field(default_factory=dict, init=False)

    @staticmethod
    def of(plain: FromStart) -> GivenSurvival:
        return GivenSurvival(_with_short_cells(plain.schedule, plain.start), plain.start, plain.phase)

    def log_flow(self, resolution: int) -> _LogFlow:
        if resolution not in self._flows:
            self._flows[resolution] = _LogFlow(self.schedule, resolution, self.start, self.phase)
        return self._flows[resolution]

    def read(self, reading: Reading, times: Floats, resolution: int, rtol: float) -> Estimate:
        survivors = self.log_flow(resolution)
        phases = survivors.flow.phases(self.phase, times)[1]
        rows = survivors.after(times)
        values = np.where(rows.sum(axis=1, keepdims=True) > 0, reading(rows, phases), np.nan)
        errors = np.zeros_like(values)
        # Where classes of states decay alike, rounding decides in the end between them, and may do so in the same way
        # at all resolutions.
        if (is_late := survivors.is_late(times)).any():
            low, high = (reading(survivors.after(times[is_late], side), phases[is_late]) for side in (-1, 1))
            spread = np.maximum(abs(high - values[is_late]), abs(low - values[is_late]))
            is_linear = spread < _ROUNDING_IN_A_NUDGE * values[is_late]
            errors[is_late] = np.where(is_linear, _ROUNDING_IN_A_NUDGE * spread, spread)
        return Estimate(values, errors)


@dataclass(frozen=True, eq=False)
class QuasiStationary(PeriodicLimit):
    """The periodic law that the probabilities given survival tend to, in calendar time."""

    origin: GivenSurvival

    def rows(self, times: Floats, resolution: int) -> Floats:
        survivors = self.origin.log_flow(resolution)
        return survivors.in_the_limit(survivors.flow.phases(0.0, times)[1])[0]

    def first_lap(self, resolution: int) -> Estimate:
        return Estimate(self.rows(np.zeros(1), resolution)[0], np.zeros(self.schedule.size))

    def doubt(self, resolution: int) -> float:
        return self.origin.log_flow(resolution).dominant.doubt

    def rate(self) -> Estimate:
        """Return the Floquet exponent r: in the long run, survival falls by exp(-r * period) in each period."""

        def compute(resolution: int, _: Indices) -> Estimate:
            rate = np.array([self.origin.log_flow(resolution).dominant.decay / self.schedule.period])
            return Estimate(rate, rate * self.doubt(resolution))

        return refined(compute, 1, SCALAR_TOLERANCE)

    def factor(self) -> Estimate:
        """Return the mean of the periodic function that survival times exp(r * t) tends to."""
        if all(self.origin.log_flow(resolution).dominant.log_factor == math.inf for resolution in (0, 1)):
            return Estimate(np.array([np.inf]), np.zeros(1))
        period = self.schedule.period

        def at(phases: Floats, resolution: int) -> Floats:
            survivors = self.origin.log_flow(resolution)
            _, decay, log_factor, _ = survivors.dominant
            growth = decay * (period - self.origin.phase + phases) / period
            return np.exp(log_factor + survivors.in_the_limit(phases)[1] + growth)[:, None]

        with np.errstate(all="ignore"):
            return self.mean_of(at)
