"""The choice of the paths that an expansion keeps: all that are large enough, or else the largest that fit.

The method is ours: a breadth-first search with pruning. What the filter takes from a term is about as large as the
term's transform at the cut-off, so the paths are followed at a few frequencies there. A link is kept if the size of
the path so far, times that of the onset, times the best gain from there to the end, is above a threshold. Each
density on a path divides its size by about the cut-off frequency, so that few generations are needed unless atoms
form a loop. What is left out is recorded, and becomes part of the error.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smpsym.inversion.time_grid.delay_expansion import (
    FIRST,
    ArcOnsets,
    DelayExpansion,
    Generation,
    Links,
    Omitted,
    OnsetGraph,
    Propagator,
)
from smpsym.inversion.time_grid.network import END
from smpsym.inversion.time_grid.onsets import AnyOnsets, Table, Window
from smpsym.inversion.time_grid.profiles import Indices
from smpsym.inversion.time_grid.repetition import Stage, repeated
from smpsym.inversion.time_grid.smoothing import CUT_OFF, SLOPE, Grid
from smpsym.inversion.time_grid.ticks import in_ticks, merged, tick_for
from smpsym.numerics.arrays import Complexes, Floats

# Limits on work, past which the terms that are left out show in the error. Each link is followed again at every
# frequency of every window, and each generation takes a round of Python loops.
MAX_LINKS = 400_000
MAX_GENERATIONS = 3_000
# Pairs of a delay and a time for which nearby onsets are looked up: 24 MB in each array.
_MAX_SEARCHES = 3_000_000
# Later generations are compared with the last of these, to see whether they repeat, as in Brent's cycle detection.
# Their growing gaps allow for a long lead-in and a long cycle, while an early repetition is still found early.
_CHECKPOINTS = (24, 96, 384, 1536)


def wide_window(grid: Grid) -> Window:
    """Return the window in which a term is smoothed just as the grid smooths the solution."""
    # Terms are needed for one width after their delay, and the filter looks one width further.
    return Window(grid.width, 2, grid.damping)


def terms_above(
    graph: OnsetGraph, grid: Grid, threshold: float, links: int = MAX_LINKS, times: Floats | None = None
) -> DelayExpansion:
    """Return the terms of which the grid's filter would change more than `threshold`, under the grid's tilt.

    If they are too many, those far from all `times` are left out first.
    """
    window = wide_window(grid)
    # Where the filter begins to cut, its middle, and where it has cut all. A transform may vanish at one of them.
    columns = np.searchsorted(window.periodic.frequencies * window.width, CUT_OFF * np.array([0.6, 1, 1.7]))

    def tilted(onsets: AnyOnsets) -> Table:
        transforms = onsets.transforms(window, columns)(np.arange(len(onsets.delays)))
        return (transforms * np.exp(-grid.tilt * onsets.delays[:, None])).__getitem__

    # A transform G at the cut-off frequency w stands for values of about w * G.
    unit = (CUT_OFF / grid.width) ** (1 - graph.network.integrations)
    selection = TermSelection(graph, graph.at(tilted), threshold, unit, links)
    return selection.explore(grid.horizon + grid.width, times, grid.width)


def reach_of(sizes: Floats, threshold: float, width: float) -> Floats:
    """Return how far from its delay the filter changes a term by enough to matter. It falls off as a Gaussian."""
    # The Gaussian is exp(-(SLOPE * distance / width / 2)**2). The 4 is a margin of exp(4) = 55, since sizes are rough.
    efolds = np.log(np.nan_to_num(sizes / threshold, nan=np.inf).clip(min=1)) + 4
    return width * np.minimum(2 / SLOPE * np.sqrt(efolds), 1)


class _Ranked(NamedTuple):
    """The onsets of an arc that start a new generation, and their sizes, largest first."""

    arc: ArcOnsets
    order: Indices
    sizes: Floats

    @property
    def largest_delayed(self) -> float:
        """The most that is left of a path after a delayed onset; of the forcing, as a share of its largest."""
        return float(self.sizes[self.order > 0].max(initial=0) / (self.sizes[0] if self.arc.target == END else 1))


class TermSelection:
    """Grows an expansion generation by generation. The size of a term is `unit` times that of its transform."""

    def __init__(
        self, graph: OnsetGraph, propagator: Propagator, threshold: float, unit: float = 1.0, links: int = MAX_LINKS
    ) -> None:
        self.graph, self.propagator = graph, propagator
        self.threshold, self.unit, self.links_left = threshold, unit, links
        self.tick, self.omitted = tick_for(graph.network.horizon), Omitted()
        self.ranked = [ranked for ranked in map(self._ranked, graph.arcs) if len(ranked.order)]
        self.gains = self._gains()
        self.onward = max((ranked.largest_delayed for ranked in self.ranked), default=0.0)

    def explore(self, limit: float, times: Floats | None = None, width: float = 0.0) -> DelayExpansion:
        """Return the expansion up to a delay of `limit`."""
        entries, ticks = self.propagator.start, FIRST
        generations: list[Generation] = []
        all_ticks, sizes = [FIRST[:0]], [np.empty(0)]
        checkpoint, shift = None, 0
        while entries and not shift:
            if len(generations) == MAX_GENERATIONS:
                self.links_left = 0
            visits = self.propagator.instant.solve_left(entries)
            found = list(self._followed(visits, ticks, round(limit / self.tick), times, width))
            if not found:
                break
            ticks, places = merged(np.concatenate([links.targets for links in found]))
            shares = np.split(places, np.cumsum([len(links.targets) for links in found[:-1]]))
            found = [links._replace(targets=targets) for links, targets in zip(found, shares, strict=True)]
            generations.append(Generation(found, len(ticks), len(ticks)))
            entries = self.propagator.carried(visits, generations[-1])
            all_ticks.append(ticks)
            sizes.append(self.unit * np.abs(entries.pop(END)).max(axis=1))
            stage = Stage(len(generations), ticks, entries)
            shift = stage.shift_from(checkpoint) if checkpoint and entries else 0
            if not shift and stage.number in _CHECKPOINTS:
                checkpoint = stage
        terms = np.concatenate(all_ticks), np.concatenate(sizes)
        expansion = DelayExpansion(self.graph, generations, self.tick, *terms, self.omitted)
        return repeated(expansion, checkpoint, shift, round(limit / self.tick)) if checkpoint and shift else expansion

    def _ranked(self, arc: ArcOnsets) -> _Ranked:
        sizes = np.abs(self.propagator.tables[arc](np.arange(len(arc.onsets.delays)))).max(axis=1)
        if arc.target != END:
            sizes[0] = 0
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 0)]
        return _Ranked(arc, order, sizes[order])

    def _gains(self) -> dict[int, float]:
        """Return about the largest size of a path from each unknown to the end."""
        gains = {END: self.unit}
        for _ in self.graph.network.nodes:
            best: dict[int, float] = {}
            for arc, _, sizes in self.ranked:
                if arc.target in gains:
                    size = sizes[0] if arc.target == END else min(sizes[0], 1)
                    best[arc.source] = max(best.get(arc.source, 0), size * gains[arc.target])
            reached = {i: float(np.abs(value).max()) for i, value in self.propagator.instant.solve(best).items()}
            # These are rounds of the Bellman-Ford algorithm, with products for sums. A factor of 2 is close enough.
            if all(gain <= 2 * gains.get(i, 0) for i, gain in reached.items()):
                break
            gains |= reached
        return gains

    def _followed(
        self, visits: dict[int, Complexes], ticks: Indices, limit: int, times: Floats | None, width: float
    ) -> Iterator[Links]:
        """Yield the links that are large enough, with ticks for targets."""
        for ranked in self.ranked:
            arc, order, sizes = ranked
            if arc.source not in visits:
                continue
            weights = np.nan_to_num(np.abs(visits[arc.source]).max(axis=1) * self.gains.get(arc.target, 0))
            counts, chosen = self._counts(weights, sizes, self.threshold), None
            # Paths far from all times can be dropped if they end, or become far smaller before they go on.
            onward = 0.0 if arc.target == END else self.onward
            # Far smaller means a hundred times. What they would have added later is counted as omitted.
            if counts.sum() > self._allowance and onward < 0.01 and times is not None:
                chosen = self._near(times, width, ticks, weights * (counts > 0), ranked)
            if chosen is None:
                counts = self._affordable(counts, weights, sizes)
                sources, ranks = spans(np.zeros_like(counts), counts)
                chosen = sources, order[ranks]
            else:
                self._note_omitted(weights * onward, sizes, np.zeros_like(counts), ticks)
            self._note_omitted(weights, sizes, counts, ticks)
            sources, pieces = chosen
            targets = ticks[sources] + in_ticks(arc.onsets.delays[pieces], self.tick)
            kept = np.argsort(targets, kind="stable")[: np.count_nonzero(targets <= limit)]
            self.links_left -= len(kept)
            if len(kept):
                yield Links(arc, sources[kept], pieces[kept], targets[kept])

    @property
    def _allowance(self) -> int:
        """The links that one arc may take: not all that are left, so that it does not starve the rest."""
        return self.links_left * 2 // 3

    @staticmethod
    def _counts(weights: Floats, sizes: Floats, threshold: float) -> Indices:
        """Return how many of the ranked onsets are large enough to follow from each delay."""
        return np.searchsorted(-sizes, -threshold / weights) * (weights > 0)

    def _affordable(self, counts: Indices, weights: Floats, sizes: Floats) -> Indices:
        threshold = self.threshold
        while counts.sum() > self._allowance:
            self.omitted.over_limit = True
            # The floors start the search from a threshold of 0, and skip the many rounds that a tiny one would take.
            threshold = max(4 * threshold, 1e-12 * weights.max() * sizes[0], 1e-300)
            counts = self._counts(weights, sizes, threshold)
        return counts

    def _near(
        self, times: Floats, width: float, ticks: Indices, weights: Floats, ranked: _Ranked
    ) -> tuple[Indices, Indices] | None:
        """Return the places of delays and onsets whose sum is within reach of a time, if they are few enough."""
        sources, usual = np.flatnonzero(weights), 2 * np.median(ranked.sizes)
        if len(sources) * len(times) > _MAX_SEARCHES:
            return None
        # The few large onsets reach further, and are followed from every delay.
        large, small = ranked.order[ranked.sizes > usual], np.sort(ranked.order[ranked.sizes <= usual])
        centres = times - ticks[sources, None] * self.tick
        reach = reach_of(weights[sources, None] * usual, self.threshold, width)
        firsts, lasts = np.searchsorted(ranked.arc.onsets.delays[small], [centres - reach, centres + reach])
        firsts[:, 1:] = np.maximum(firsts[:, 1:], lasts[:, :-1])
        if np.sum(lasts - firsts) + len(large) * len(sources) > self._allowance:
            return None
        owners, places = spans(firsts.ravel(), (lasts - firsts).ravel())
        return (
            np.append(sources[owners // len(times)], np.repeat(sources, len(large))),
            np.append(small[places], np.tile(large, len(sources))),
        )

    def _note_omitted(self, weights: Floats, sizes: Floats, counts: Indices, ticks: Indices) -> None:
        cut, omitted = (counts < len(sizes)) & (weights > 0), self.omitted
        if cut.any():
            largest = weights[cut] * sizes[counts[cut]]
            omitted.largest = max(omitted.largest, largest.max())
            omitted.total += float(largest @ (len(sizes) - counts[cut]))
            omitted.earliest = min(omitted.earliest, ticks[cut][0] * self.tick)


def spans(firsts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """List the numbers from each first on, so many of each. Return the place of each one's first, and the numbers."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts + counts - np.cumsum(counts))[owners]
