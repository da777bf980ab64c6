"""The measure N of the entries to each state, by collocation on panels of calendar time.

It solves dN_j(s) = start_j + sum_i integral of dN_i(u) Q_ij(u, ds - u), and then the probability of state j at s is
the integral of dN_j(u) S_j(u, s - u). One solution serves all times and states, as the backward equation's would not.

This is piecewise polynomial collocation for a Volterra equation of the second kind. N has point masses, which are
followed exactly, and on each panel a density through Chebyshev points. A panel's width follows from the highest
coefficients of the last one, as in the step control of an ODE solver.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev

from smpsym.errors import TooLargeError
from smpsym.numerics.arrays import Floats, Mask, chunks
from smpsym.numerics.quadrature.chebyshev import interpolation, last_coefficients, nodes
from smpsym.numerics.quadrature.gauss import gauss
from smpsym.processes.calendar.stretches import values_of
from smpsym.processes.nonhomogeneous.branches import Branch
from smpsym.processes.nonhomogeneous.events import EventQueue
from smpsym.processes.nonhomogeneous.kernel import SAME_DATE, DatedKernel
from smpsym.processes.nonhomogeneous.quadrature import Quadrature

# Bounds on the work of one solution, which grows with the square of the panels where stays are long.
MAX_PANELS = 5_000
MAX_KERNEL_VALUES = 100_000_000

_NEAR_THE_END = 1 - 1e-6  # of a panel: past its last point, and clear of a break at its end
_SHORTEST = 1e-13  # the shortest panel, as a share of its time: below it, its points are no longer distinct floats
_VALUES_AT_ONCE = 2**21  # 16 MB
_RESOLVED = 1e-3  # a density whose polynomial has so many digits is no noise, even below the floor
_HALVINGS = 53  # as many as a float has digits


class Resolution(NamedTuple):
    """The points in a panel, and the relative error that their polynomial may have."""

    points: int
    rtol: float


def quadrature_for(kernel: DatedKernel, start_time: sp.Expr, horizon: float, resolution: Resolution) -> Quadrature:
    """Return rules that are more exact than the panels. They reach a little further, to see a break at the horizon."""
    # A Gauss rule is exact to twice the degree of the polynomial whose error it is judged by, so that may be larger.
    return Quadrature(kernel, start_time, 1.01 * horizon, resolution.points + 8, resolution.rtol**0.75)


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
        self._quadrature = quadrature_for(kernel, start_time, horizon, resolution)
        self.start, self.breaks = self._quadrature.start, np.empty(0)
        self._events = EventQueue(self._quadrature, start)
        self.edges, self._densities = np.zeros(1), np.empty((0, self._count, kernel.size))
        self.atom_times, self._atom_dates, self.atoms = np.empty(0), np.empty(0), np.empty((0, kernel.size))
        # For each panel: the first one that still matters there, what those before that left in final states,
        # and the mass that has been neglected so far.
        self._oldest, self._settled, self._neglected = [0], [np.zeros(kernel.size)], [0.0]
        self._start_time, self._trials, self._total = start_time, 0, 1.0
        self._march(horizon)

    def extended(self, horizon: float) -> RenewalMeasure:
        """Return the solution carried on to a later horizon."""
        other = copy.copy(self)
        other.horizon, other._quadrature = (
            horizon,
            quadrature_for(self._kernel, self._start_time, horizon, self._resolution),
        )
        other._quadrature.work, other._events = (
            self._quadrature.work,
            self._events.resumed(self.horizon, other._quadrature),
        )
        other._oldest, other._settled, other._neglected = self._oldest[:], self._settled[:], self._neglected[:]
        other._march(self._width)
        return other

    def halting_from(
        self, time: float, horizon: float, stops: Collection[int], quadrature: Quadrature
    ) -> RenewalMeasure:
        """Return the solution that is this one up to a time, and from then on never leaves `stops`.

        `quadrature` has the kernel without their exits. Only the times from `time` to `horizon` may be read.
        """
        (row,), (neglected,) = self.probabilities(np.array([time]))
        kernel, is_kept = quadrature.kernel, ~np.isin(np.arange(len(row)), list(stops))
        other, panel = copy.copy(self), int(np.searchsorted(self.edges[1:-1], time))
        other.horizon, other._kernel, other._routing = horizon, kernel, np.eye(kernel.size)[kernel.targets]
        other._quadrature, other._events = quadrature, self._events.resumed(time, quadrature, stops)
        quadrature.work = other._trials = 0
        # One panel stands for all that have been retired, and the last is cut short.
        edges = np.union1d(0, np.append(self.edges[self._oldest[panel] : panel + 1], time))
        other.edges = edges
        other._densities = self._density(edges[:-1, None] + np.diff(edges)[:, None] * nodes(self._count)) * is_kept
        is_past = self.atom_times <= time + self._slack(np.array(time))
        other.atom_times, other._atom_dates = self.atom_times[is_past], self._atom_dates[is_past]
        other.atoms = self.atoms[is_past] * is_kept
        other._oldest = [min(self._oldest[panel], 1)] * len(edges)
        other._densities[: other._oldest[0]] = 0
        other._settled = [np.where(is_kept, self._settled[panel], row)] * len(edges)
        other._neglected = [neglected] * len(edges)
        other._total = row.sum()
        other._march(horizon - time)
        return other

    def _slack(self, times: Floats) -> Floats:
        """Return how soon after each time a break counts as past."""
        return 2 * SAME_DATE * (self.start + times) * (times > 0)

    @np.errstate(all="ignore")
    def probabilities(self, times: Floats) -> tuple[Floats, Floats]:
        """Return a row of the states' probabilities for each time, and the mass that was neglected by then."""
        panels = np.searchsorted(self.edges[1:-1], times)
        found = np.array(self._settled)[panels] + self._columns(times)[:, -self._kernel.size :]
        return found, np.array(self._neglected)[np.minimum(panels + 1, len(self.edges) - 1)] * (times > 0)

    @np.errstate(all="ignore")
    def densities(self, times: Floats) -> Floats:
        """Return a row of the densities of entry for each time, from the equation, which is better than a panel."""
        found, slack = self._columns(times)[:, : -self._kernel.size] @ self._routing, self._slack(times)
        for branch, past in self._quadrature.crossings(times + slack):
            if branch.edge.mass is not None:
                due = ~np.isnan(past)
                slopes = values_of(branch.slope, past[due])
                entries = past[due] - slack[due] / slopes
                # The second entry of a row chooses the panel.
                densities = self._density(np.column_stack([entries, past[due]]))[:, 0, branch.edge.source]
                found[due, branch.edge.target] += branch.edge.mass(self.start + past[due]) / abs(slopes) * densities
        return found

    def _columns(self, times: Floats) -> Floats:
        """Return the kernel's columns at the times, integrated over the entries that have not been retired."""
        panels = np.searchsorted(self.edges[1:-1], times)
        oldest, slack = np.array(self._oldest)[panels], self._slack(times)
        found, span = np.empty((len(times), len(self._kernel.owners))), (panels - oldest).max(initial=0)
        values = (span + len(self.atoms) + 50) * self._count**2 * len(self._kernel.owners)  # 50 for the graded ages
        for part in chunks(len(times), _VALUES_AT_ONCE // values):
            found[part] = self._history(times[part], self.edges[oldest[part]], times[part], slack[part])
        return found

    def integral(self, weights: Callable[[Floats], Floats], until: float, cuts: Floats | None = None) -> float:
        """Integrate over the entries up to a time a weight for each state, smooth on the panels and between `cuts`."""
        edges = np.unique(np.minimum(self.edges if cuts is None else np.append(self.edges, cuts), until))
        points, shares = gauss(self._count)
        entries = edges[:-1, None] + np.diff(edges)[:, None] * points
        is_past = self.atom_times <= until + self._slack(np.array(until))
        spread = np.diff(edges) @ (self._density(entries) * weights(entries)).sum(axis=2) @ shares
        return float(spread + (self.atoms[is_past] * weights(self.atom_times[is_past])).sum())

    def entries(self, until: float) -> tuple[Floats, Floats, Mask]:
        """Return times of entry, roughly the mass that enters each state around each, and if that is resolved."""
        widths, points, size = np.diff(self.edges), nodes(self._count), self._kernel.size
        shares = np.pi / self._count * np.sqrt(points * (1 - points))  # the Gauss-Chebyshev rule
        masses = abs(self._densities) * (widths[:, None] * shares)[..., None]
        misses = abs(last_coefficients(self._count) @ self._densities).max(axis=1, keepdims=True)
        is_resolved = misses < _RESOLVED * abs(self._densities)
        times = np.append(self.atom_times, self.edges[:-1, None] + widths[:, None] * points)
        is_past = times <= until
        masses = np.vstack([self.atoms, masses.reshape(-1, size)])
        return times[is_past], masses[is_past], np.vstack([self.atoms > 0, is_resolved.reshape(-1, size)])[is_past]

    def first_times(self, counted: Floats, levels: Floats) -> Floats:
        """Return the first times at which the entries to the `counted` states exceed the levels, or infinity."""
        # The Chebyshev series, on [-1, 1], of the mass that each panel has gathered.
        values = np.diff(self.edges) / 2 * (self._densities @ counted).T
        gathered = chebyshev.chebint(chebyshev.chebfit(2 * nodes(self._count) - 1, values, self._count - 1), lbnd=-1)
        begins = np.append(self.atom_times, self.edges[:-1])
        order = np.argsort(begins, kind="stable")  # a point mass comes before the panel that begins with it
        totals = np.maximum(np.append(self.atoms @ counted, gathered.sum(axis=0))[order], 0).cumsum()
        places = np.searchsorted(totals, levels, side="right")
        times, panels = np.append(begins[order], np.inf)[places], np.append(order, -1)[places] - len(self.atoms)
        is_spread = panels >= 0
        panels, left = panels[is_spread], (levels - np.append(0, totals)[places])[is_spread]
        series, shares = gathered[:, panels], np.zeros(len(panels))
        for step in 0.5 ** np.arange(1, _HALVINGS + 1):
            shares += step * (chebyshev.chebval(2 * (shares + step) - 1, series, tensor=False) <= left)
        times[is_spread] += shares * np.diff(self.edges)[panels]
        return times

    def _march(self, width: float) -> None:
        """Solve from the last edge up to the horizon, with a first guess of a panel's width."""
        time = float(self.edges[-1])
        while True:
            if self._events.next_time <= time + SAME_DATE * (self.start + time):
                self._arrive(time)
                # What a break sets off may be over before the first point of a wide panel.
                width = min(width, 16 * self._kernel.half_lives(self.start + time).min(initial=np.inf))
            if time >= self.horizon:
                self._width = width
                return
            stop = min(self._events.next_time, self.horizon)
            # A panel stretches by up to a fifth rather than leave a sliver before the stop.
            end = stop if time + 1.2 * width >= stop else time + width
            trial = self._trial(time, end, self._total)
            self._afford(time)
            # The usual step control: a margin of safety, and bounds on how fast the width may change.
            factor = float(np.clip(0.8 * max(trial.excess, 1e-30) ** (-1 / self._count), 0.1, 3))
            if trial.excess <= 1 or end - time <= max(_SHORTEST * time, 1e-200):
                self._accept(end, trial)
                width = max((end - time) * factor, width if end == stop else _SHORTEST * end / 2)
                time, self._total = end, trial.total
            else:
                width = (end - time) * min(factor, 0.6)  # a near miss shrinks well too, or it may fail again

    def _afford(self, time: float) -> None:
        self._trials += 1
        if self._trials > MAX_PANELS or self._quadrature.work > MAX_KERNEL_VALUES:
            raise TooLargeError(
                f"By t = {time:.6g} the solution has taken {MAX_PANELS:,} steps or {MAX_KERNEL_VALUES:,} values of the "
                "kernel. Ask for earlier times or use simulate; for rates that repeat, use PeriodicChain."
            )

    def _arrive(self, time: float) -> None:
        self.breaks, gathered = np.append(self.breaks, time), np.zeros(self._kernel.size)
        for branch in self._events.appointments(time):
            gathered[branch.edge.target] += self._gathered(branch, time)
        masses = self._events.arrive(time, gathered, self.floor / MAX_PANELS)
        if masses.any():
            self.atom_times = np.append(self.atom_times, time)
            self._atom_dates = np.append(self._atom_dates, self._events.date(time))
            self.atoms = np.vstack([self.atoms, masses])

    def _gathered(self, branch: Branch, time: float) -> float:
        """Return the mass of the entries so far that a branch takes all at one time."""
        low, high = min(branch.low, time), min(branch.high, time)
        if low >= high:
            return 0.0
        # The density is smooth between the panels' edges. 16 even parts, a compromise with cost, follow the shares.
        cuts = np.union1d(np.linspace(low, high, 17), self.edges[(low < self.edges) & (self.edges < high)])
        points, weights = gauss(2 * self._count)
        entries = cuts[:-1, None] + np.diff(cuts)[:, None] * points
        assert branch.edge.mass is not None
        shares = branch.edge.mass(self.start + entries)
        return float(np.diff(cuts) @ (self._density(entries)[..., branch.edge.source] * shares) @ weights)

    def _density(self, entries: Floats) -> Floats:
        """Return the densities at rows of entries, each row lying in one panel."""
        panels = np.searchsorted(self.edges[1:-1], entries[:, entries.shape[1] // 2])
        low, high = self.edges[panels, None], self.edges[panels + 1, None]
        return interpolation(self._count, (entries - low) / (high - low)) @ self._densities[panels]

    def _history(self, times: Floats, first: Floats, last: Floats, slack: Floats) -> Floats:
        """Return the kernel's columns, integrated over all point masses and the densities from `first` to `last`."""
        ages = times[:, None] - self.atom_times
        columns = self._kernel.columns(self._atom_dates, np.maximum(ages, 0), slack[:, None])
        found = (columns * self.atoms[:, self._kernel.owners] * (ages >= -slack[:, None])[..., None]).sum(axis=1)
        self._quadrature.work += columns.size
        cuts = self.edges[(first.min() < self.edges) & (self.edges < last.max())]
        for rule in self._quadrature.rules(times, first, last, cuts, self._density, slack):
            np.add.at(found, rule.owners, rule.columns.sum(axis=1))
        return found

    def _trial(self, low: float, high: float, total: float) -> _Trial:
        """Solve on a new panel. One more point, near its end, shows whether any probability has gone missing."""
        count, size, jumps = self._count, self._kernel.size, len(self._kernel.sources)
        times = low + (high - low) * np.append(nodes(count), _NEAR_THE_END)
        self._kernel.check_mass(self.start + times)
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
                shares = mass(self.start + entries) / abs(values_of(branch.slope, entries))
                old, new = entries < low, entries >= low
                forcing[old, target] += shares[old] * self._density(entries[old, None])[:, 0, source]
                weights = interpolation(self._count, (entries[new] - low) / (high - low))
                matrix[new, target, :, source] += shares[new, None] * weights

    def _judged(self, densities: Floats, width: float, probabilities: Floats, total: float) -> _Trial:
        """Hold each state to its own size. Its probability shows a peak of jumps that falls between the points."""
        rtol, totals = self._resolution.rtol, probabilities.sum(axis=1)
        shapes = np.hstack([width * densities, probabilities[:-1]])
        misses = abs(last_coefficients(self._count) @ shapes).max(axis=0)
        # A probability is computed afresh whenever it is read, so its polynomial need only show a missed peak.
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
            staying = self._kernel.columns(self.start + entries, end - entries)[:, -len(is_final) :]
            left = (abs(densities).max(axis=0) * staying.max(axis=0))[~is_final].sum()
            # What is left adds up over the retired panels, so each may drop only a small part of the floor.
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
