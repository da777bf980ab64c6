"""The measure N of the entries to each state, by collocation on panels of calendar time.

It solves dN_j(s) = start_j + sum_i integral of dN_i(u) Q_ij(u, ds - u), and then the probability of state j at s is
the integral of dN_j(u) S_j(u, s - u). One solution serves all times and states, as the backward equation's would not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.errors import TooLargeError
from smpsym.numerics.arrays import Floats, chunks
from smpsym.numerics.quadrature.chebyshev import interpolation, last_coefficients, nodes
from smpsym.numerics.quadrature.gauss import gauss
from smpsym.processes.calendar.stretches import values_of
from smpsym.processes.nonhomogeneous.branches import Branch
from smpsym.processes.nonhomogeneous.events import EventQueue
from smpsym.processes.nonhomogeneous.kernel import SAME_DATE, DatedKernel
from smpsym.processes.nonhomogeneous.quadrature import Quadrature

MAX_PANELS = 5_000
MAX_KERNEL_VALUES = 100_000_000

_NEAR_THE_END, _SHORTEST, _VALUES_AT_ONCE = 1 - 1e-6, 1e-13, 2**21


class Resolution(NamedTuple):
    """The points in a panel, and the relative error that their polynomial may have."""

    points: int
    rtol: float


class _Trial(NamedTuple):
    """A panel's densities and total probability, how far it is from passing, and the mass that it may misplace."""

    densities: Floats
    total: float
    excess: float
    neglected: float


class RenewalMeasure:
    """The entries up to `horizon` after the start. Masses below `floor` need not be right."""

    def __init__(
        self,
        kernel: DatedKernel,
        start: Floats,
        start_time: sp.Expr,
        horizon: float,
        resolution: Resolution,
        floor: float,
    ) -> None:
        self.horizon, self.floor, self._kernel, self._resolution = horizon, floor, kernel, resolution
        self._count, self._routing = resolution.points, np.eye(kernel.size)[kernel.targets]
        self._quadrature = Quadrature(kernel, start_time, 1.01 * horizon, self._count + 8, resolution.rtol**0.75)
        self._events = EventQueue(self._quadrature, start)
        self.edges, self._densities = np.zeros(1), np.empty((0, self._count, kernel.size))
        self._atom_times, self._atom_dates, self._atoms = np.empty(0), np.empty(0), np.empty((0, kernel.size))
        # For each panel: the first one that still matters there, what those before that left in final states,
        # and the mass that has been neglected so far.
        self._oldest, self._settled, self._neglected = [0], [np.zeros(kernel.size)], [0.0]
        self._march()

    @np.errstate(all="ignore")
    def probabilities(self, times: Floats) -> tuple[Floats, Floats]:
        """Return a row of the states' probabilities for each time, and the mass that was neglected by then."""
        panels = np.searchsorted(self.edges[1:-1], times)
        oldest, found = np.array(self._oldest)[panels], np.array(self._settled)[panels]
        slack = 2 * SAME_DATE * (self._quadrature.start + times) * (times > 0)
        span = (panels - oldest).max(initial=0) + len(self._atoms) + 50
        for part in chunks(len(times), _VALUES_AT_ONCE // (span * self._count**2 * len(self._kernel.owners))):
            columns = self._history(times[part], self.edges[oldest[part]], times[part], slack[part])
            found[part] += columns[:, -self._kernel.size :]
        return found, np.array(self._neglected)[panels + 1] * (times > 0)

    def _march(self) -> None:
        time, width, total, trials = 0.0, self.horizon, 1.0, 0
        while True:
            if self._events.next_time <= time + SAME_DATE * (self._quadrature.start + time):
                self._arrive(time)
                # What a break sets off may be over before the first point of a wide panel.
                width = min(width, 16 * self._kernel.half_lives(self._quadrature.start + time).min(initial=np.inf))
            if time >= self.horizon:
                return
            stop = min(self._events.next_time, self.horizon)
            end = stop if time + 1.2 * width >= stop else time + width
            trial, trials = self._trial(time, end, total), trials + 1
            self._afford(trials, time)
            factor = float(np.clip(0.8 * max(trial.excess, 1e-30) ** (-1 / self._count), 0.1, 3))
            if trial.excess <= 1 or end - time <= max(_SHORTEST * time, 1e-200):
                self._accept(end, trial)
                width = max((end - time) * factor, width if end == stop else _SHORTEST * end / 2)
                time, total = end, trial.total
            else:
                width = (end - time) * min(factor, 0.6)

    def _afford(self, trials: int, time: float) -> None:
        if trials > MAX_PANELS or self._quadrature.work > MAX_KERNEL_VALUES:
            raise TooLargeError(
                f"By t = {time:.6g} the solution has taken {MAX_PANELS:,} steps or {MAX_KERNEL_VALUES:,} values of the "
                "kernel. Ask for earlier times or use simulate; for rates that repeat, use PeriodicChain."
            )

    def _arrive(self, time: float) -> None:
        gathered = np.zeros(self._kernel.size)
        for branch in self._events.appointments(time):
            gathered[branch.edge.target] += self._gathered(branch, time)
        masses = self._events.arrive(time, gathered, self.floor / MAX_PANELS)
        if masses.any():
            self._atom_times = np.append(self._atom_times, time)
            self._atom_dates = np.append(self._atom_dates, self._events.date(time))
            self._atoms = np.vstack([self._atoms, masses])

    def _gathered(self, branch: Branch, time: float) -> float:
        """Return the mass of the entries so far that a branch takes all at one time."""
        low, high = min(branch.low, time), min(branch.high, time)
        if low >= high:
            return 0.0
        cuts = np.union1d(np.linspace(low, high, 17), self.edges[(low < self.edges) & (self.edges < high)])
        points, weights = gauss(2 * self._count)
        entries = cuts[:-1, None] + np.diff(cuts)[:, None] * points
        assert branch.edge.mass is not None
        shares = branch.edge.mass(self._quadrature.start + entries)
        return float(np.diff(cuts) @ (self._density(entries)[..., branch.edge.source] * shares) @ weights)

    def _density(self, entries: Floats) -> Floats:
        """Return the densities at rows of entries, each row lying in one panel."""
        panels = np.searchsorted(self.edges[1:-1], entries[:, entries.shape[1] // 2])
        low, high = self.edges[panels, None], self.edges[panels + 1, None]
        return interpolation(self._count, (entries - low) / (high - low)) @ self._densities[panels]

    def _history(self, times: Floats, first: Floats, last: Floats, slack: Floats) -> Floats:
        """Return the kernel's columns, integrated over all point masses and the densities from `first` to `last`."""
        ages = times[:, None] - self._atom_times
        columns = self._kernel.columns(self._atom_dates, np.maximum(ages, 0), slack[:, None])
        found = (columns * self._atoms[:, self._kernel.owners] * (ages >= -slack[:, None])[..., None]).sum(axis=1)
        self._quadrature.work += columns.size
        cuts = self.edges[(first.min() < self.edges) & (self.edges < last.max())]
        for rule in self._quadrature.rules(times, first, last, cuts, self._density, slack):
            np.add.at(found, rule.owners, rule.columns.sum(axis=1))
        return found

    def _trial(self, low: float, high: float, total: float) -> _Trial:
        """Solve on a new panel. One more point, near its end, shows whether any probability has gone missing."""
        count, size, jumps = self._count, self._kernel.size, len(self._kernel.sources)
        times = low + (high - low) * np.append(nodes(count), _NEAR_THE_END)
        self._kernel.check_mass(self._quadrature.start + times)
        first, lows = np.full(count + 1, self.edges[self._oldest[-1]]), np.full(count + 1, low)
        known = self._history(times, first, lows, np.zeros(count + 1))
        own = np.zeros((count + 1, count, len(self._kernel.owners)))
        for rule in self._quadrature.rules(times, lows, times, np.empty(0), None, np.zeros(count + 1)):
            weights = interpolation(count, (rule.entries - low) / (high - low))
            np.add.at(own, rule.owners, weights.swapaxes(1, 2) @ rule.columns)
        forcing, matrix = known[:count, :jumps] @ self._routing, np.zeros((count, size, count, size))
        matrix[:, self._kernel.targets, :, self._kernel.sources] = own[:count, :, :jumps].transpose(2, 0, 1)
        self._add_delays(times[:count], low, high, forcing, matrix)
        system = np.eye(count * size) - matrix.reshape(count * size, -1)
        densities = _solved(system, forcing.ravel()).reshape(count, size)
        probabilities = known[:, jumps:] + (own[..., jumps:] * densities).sum(axis=1) + self._settled[-1]
        return self._judged(densities, high - low, probabilities, total)

    def _add_delays(self, times: Floats, low: float, high: float, forcing: Floats, matrix: Floats) -> None:
        """Add the densities that the kernel's point masses carry over from earlier entries."""
        for branch, entries in self._quadrature.crossings(times):
            source, target, mass = branch.edge.source, branch.edge.target, branch.edge.mass
            if mass is not None:
                shares = mass(self._quadrature.start + entries) / abs(values_of(branch.slope, entries))
                old, new = entries < low, entries >= low
                forcing[old, target] += shares[old] * self._density(entries[old, None])[:, 0, source]
                weights = interpolation(self._count, (entries[new] - low) / (high - low))
                matrix[new, target, :, source] += shares[new, None] * weights

    def _judged(self, densities: Floats, width: float, probabilities: Floats, total: float) -> _Trial:
        """Hold each state to its own size. Its probability shows a peak of jumps that falls between the points."""
        rtol, totals = self._resolution.rtol, probabilities.sum(axis=1)
        shapes = np.hstack([width * densities, probabilities[:-1]])
        misses = abs(last_coefficients(self._count) @ shapes).max(axis=0)
        allowed = abs(shapes).max(axis=0) * np.repeat([rtol, 1e4 * rtol], self._kernel.size)
        roughness = (misses / np.maximum(allowed, self.floor)).max()
        leak = abs(totals - total).max() / max(10 * rtol, 1e-10)
        excess = max(roughness, leak)
        return _Trial(densities, totals[-1], np.nan_to_num(excess, nan=np.inf), misses[misses > allowed].sum())

    def _accept(self, end: float, trial: _Trial) -> None:
        """Keep a panel, and retire the oldest ones if nearly all that entered in them has moved on."""
        self.edges = np.append(self.edges, end)
        self._densities = np.concatenate([self._densities, trial.densities[None]])
        oldest, settled, neglected = self._oldest[-1], self._settled[-1], self._neglected[-1] + trial.neglected
        (points, weights), is_final = gauss(self._count), self._kernel.is_final
        while oldest < len(self._densities) - 1:
            low, high = self.edges[oldest : oldest + 2]
            entries = low + (high - low) * np.concatenate([[0], points, [1]])
            densities = (high - low) * self._density(entries[None])[0]
            staying = self._kernel.columns(self._quadrature.start + entries, end - entries)[:, -len(is_final) :]
            left = (abs(densities).max(axis=0) * staying.max(axis=0))[~is_final].sum()
            if left > self.floor / 1000:
                break
            oldest, settled, neglected = oldest + 1, settled + is_final * (weights @ densities[1:-1]), neglected + left
        self._oldest.append(oldest)
        self._settled.append(settled)
        self._neglected.append(neglected)


def _solved(matrix: Floats, right: Floats) -> Floats:
    """Solve with one correction, which gives the densities of rare states their own relative accuracy."""
    try:
        found = np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full(len(right), np.nan)
    return found + np.linalg.solve(matrix, right - matrix @ found)
