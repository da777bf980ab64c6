"""What the filter took from the solution near its breaks, put back term by term. The method is ours.

A term g of the expansion is zero before its delay and smooth after it. So g less its smoothed self vanishes beyond
one width of the delay, and on that short stretch g is easy to invert and the terms do not cancel.

Each term is inverted twice, on short Bromwich lines called windows. Under the grid's own filter it gives what must be
subtracted. Under a filter that is narrower than the time since the delay, and so does not reach back to the break, it
gives g itself, which is added. Exactly on the break, g comes from `first_values`.
"""

from __future__ import annotations

from operator import methodcaller
from typing import NamedTuple

import numpy as np

from smpsym.inversion.time_grid.delay_expansion import DelayExpansion, TermRecurrence
from smpsym.inversion.time_grid.first_values import first_values
from smpsym.inversion.time_grid.onsets import Window
from smpsym.inversion.time_grid.profiles import SAME_TIME, Indices, OutOfReach
from smpsym.inversion.time_grid.smoothing import Grid, Smoothed, unresolved
from smpsym.inversion.time_grid.term_selection import reach_of, spans, wide_window
from smpsym.inversion.time_grid.ticks import common_step
from smpsym.numerics.arrays import EPS, Complexes, Floats, Mask, chunks

# Pairs of a time and a term near it. Each is summed over some hundreds of points in each of two windows.
MAX_PAIRS = 2_000_000
# Complex numbers in one array: 16 MB.
_MAX_ENTRIES = 1_000_000
# Each window serves times since a break that lie within this factor of each other. A larger one takes fewer windows
# with more points each. From 2 to 16 the benchmark's errors are the same.
_RATIO = 4
# A term with a feature of its own, such as a fast decay, is inverted again under filters 8 and 64 times narrower. They
# take as many times more points, so they are tried only within about 1% of the work that `refinement` allows.
_FINER_RATIOS, _MAX_FINER_WORK = (32, 256), 10_000_000


class Corrected(NamedTuple):
    """Values, the error that a finer grid would lessen, and the error that it would not."""

    values: Floats
    coarseness: Floats
    noise: Floats


class _Pairs(NamedTuple):
    """The places of times, terms near them, and the time since the term's delay."""

    times: Indices
    terms: Indices
    elapsed: Floats

    def where(self, chosen: Mask | Indices) -> _Pairs:
        return _Pairs(self.times[chosen], self.terms[chosen], self.elapsed[chosen])


class _Inverted(NamedTuple):
    """Each pair's term under the filters, what shows of it before its delay, and its rounding."""

    filtered: Complexes
    stray: Floats
    noise: Floats


class JumpCorrection:
    """Corrects a smoothed solution by the terms of an expansion. `threshold` is what may be neglected, tilted."""

    def __init__(self, expansion: DelayExpansion, grid: Grid, threshold: float, times: Floats) -> None:
        self.expansion, self.grid, self.threshold = expansion, grid, threshold
        self.pairs = self._pairs(times)
        # Complex multiplications done so far.
        self.work = 0

    def corrected(self, smoothed: Smoothed) -> Corrected:
        times, pairs = smoothed.times, self.pairs
        filtered, coarseness, noise = smoothed.filtered.copy(), self._omitted(times), np.zeros(len(times))

        def add(served: _Pairs, values: Floats, errors: Floats, rounding: Floats) -> None:
            for sums, summands in ((filtered[0].real, values), (coarseness, errors), (noise, rounding)):
                np.add.at(sums, served.times, summands)

        wide = self._inverted(wide_window(self.grid), pairs)
        np.subtract.at(filtered[1:].T, pairs.times, wide.filtered[1:].T)
        add(pairs, -wide.filtered[0].real, wide.stray, wide.noise)
        # Each delay in a sum is rounded to a tick, which matters for times far below the horizon.
        slack = SAME_TIME * times[pairs.times] + 64 * self.expansion.tick
        on_break, after = pairs.where(np.abs(pairs.elapsed) <= slack), pairs.where(pairs.elapsed > slack)
        np.add.at(filtered[0].real, on_break.times, first_values(self.expansion, on_break.terms, self.grid.tilt)[1])
        levels = np.floor(np.log(self.grid.width / after.elapsed) / np.log(_RATIO)).clip(min=0)
        for level in np.unique(levels):
            served = after.where(levels == level)
            add(served, *self._unfiltered(self.grid.width / _RATIO**level, served, times))
        # Terms that are far larger than their sum become smaller on a finer grid. So their rounding counts as
        # coarseness where it is over a hundred times the grid's own.
        excess = (noise - 100 * smoothed.noise).clip(min=0)
        return Corrected(filtered[0].real, coarseness + unresolved(filtered) + excess, smoothed.noise + noise - excess)

    def _unfiltered(self, span: float, pairs: _Pairs, times: Floats) -> Floats:
        """Return three rows: each pair's term itself, its error from the filter, and its rounding."""
        best = np.full((3, len(pairs.times)), np.inf)
        wanted, chosen = self.threshold * np.exp(self.grid.tilt * times[pairs.times]), np.arange(len(pairs.times))
        for ratio in (_RATIO, *_FINER_RATIOS):
            window = Window(span / ratio, ratio, self.grid.damping)
            filtered, stray, noise = self._inverted(window, pairs.where(chosen), ratio > _RATIO)
            found = np.array([filtered[0].real, stray + unresolved(filtered), noise])
            better = found[1:].sum(axis=0) < best[1:, chosen].sum(axis=0)
            best[:, chosen[better]] = found[:, better]
            # A narrower filter is tried only where the error is clearly above both the aim and the rounding.
            chosen = np.flatnonzero(best[1] > np.maximum(3 * wanted, 30 * best[2]))
            if not len(chosen):
                break
        return best

    def _omitted(self, times: Floats) -> Floats:
        """Return the error from omitted terms that the probes may miss: one alone, or a comb finer than the grid."""
        omitted, grid = self.expansion.omitted, self.grid
        step = common_step(np.concatenate([arc.onsets.delays for arc in self.expansion.graph.arcs]))
        # Spread evenly over the horizon, so much of the omitted total falls on one tooth of the comb, or within an
        # eighth of a width, which is a little over one period at the cut-off.
        size = omitted.largest + omitted.total * min(step, grid.width / 8) / grid.horizon
        return np.where(times > omitted.earliest - grid.width, size * np.exp(grid.tilt * times), 0)

    def _pairs(self, times: Floats) -> _Pairs:
        expansion, terms = self.expansion, self.expansion.terms
        reach = reach_of(expansion.sizes[terms], self.threshold, self.grid.width)
        firsts = np.searchsorted(times, expansion.delays(terms) - reach)
        counts = np.searchsorted(times, expansion.delays(terms) + reach) - firsts
        if counts.sum() > MAX_PAIRS:
            raise OutOfReach
        owners, places = spans(firsts, counts)
        whole, fraction = np.divmod(times[places] / expansion.tick, 1)
        elapsed = (whole.astype(np.int64) - expansion.ticks[terms[owners]] + fraction) * expansion.tick
        return _Pairs(places, terms[owners], elapsed)

    def _inverted(self, window: Window, pairs: _Pairs, if_cheap: bool = False) -> _Inverted:
        distinct, places = np.unique(pairs.terms, return_inverse=True)
        recurrence = self.expansion.leading_to(distinct) if len(distinct) else TermRecurrence([])
        # A generation has an overhead, which is counted as ten links.
        work = len(window.points) * (len(places) + sum(recurrence.lengths) + 10 * len(recurrence.generations))
        if not len(distinct) or (if_cheap and work > _MAX_FINER_WORK):
            return _Inverted(np.zeros((3, len(places)), complex), np.full(len(places), np.inf), np.zeros(len(places)))
        self.work += work
        network = self.expansion.graph.network
        rows = max(recurrence.rows, network.entries, len(network.nodes) * max(g.size for g in recurrence.generations))
        filtered = np.zeros((len(places), 3), complex)
        early, size = np.zeros((2, len(distinct)))
        for part in chunks(len(window.points), _MAX_ENTRIES // rows):
            points = window.points[part]
            weights = window.weights[:, part] / points**network.integrations
            g = recurrence.coefficients(self.expansion.graph.at(methodcaller("transforms", window, part)))
            # Blocks of 512 kB, which stay in the processor's cache.
            for block in chunks(len(places), 2**15 // len(points)):
                filtered[block] += (g[places[block]] * _waves(points, pairs.elapsed[block])) @ weights.T
            # More than a width before its delay a term is zero, so whatever shows there is an alias or an error.
            early += (g @ (weights[0] * np.exp(-1.1 * window.width * points))).real
            size += np.abs(g) @ np.abs(weights[0])
        growth = np.exp(window.periodic.damping * pairs.elapsed.clip(min=0))
        # That is a single sample, hence the 4. With it the benchmark's true errors reach 0.2 of their estimates, and
        # without the sample 0.5.
        return _Inverted(filtered.T, 4 * np.abs(early)[places], 2 * EPS * size[places] * growth)


def _waves(points: Complexes, times: Floats) -> Complexes:
    """Return exp(time * point) for evenly spaced points, by products, which are far cheaper than exponentials."""
    waves = np.empty((len(points), len(times)), complex)
    waves[0], known = np.exp(points[0] * times), 1
    while known < len(points):
        added = min(known, len(points) - known)
        np.multiply(waves[:added], np.exp((points[known] - points[0]) * times), out=waves[known : known + added])
        known += added
    return waves.T
