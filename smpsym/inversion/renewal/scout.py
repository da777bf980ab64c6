"""The choice of the paths that an expansion keeps: all that are large enough, or else the largest that fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smpsym.inversion.renewal.delays import in_ticks, merged, tick_for
from smpsym.inversion.renewal.expansion import FIRST, Arc, Expansion, Generation, Links, Omitted, Paths, Walk
from smpsym.inversion.renewal.network import END
from smpsym.inversion.renewal.onsets import AnyOnsets, Table, Window
from smpsym.inversion.renewal.profiles import Indices
from smpsym.inversion.renewal.smoothing import CUT_OFF, Grid
from smpsym.numerics.arrays import Complexes, Floats

MAX_LINKS = 400_000
MAX_GENERATIONS = 3_000


def wide_window(grid: Grid) -> Window:
    """Return the window in which a term is smoothed just as the grid smooths the solution."""
    return Window(grid.width, 2, grid.damping)


def terms_above(paths: Paths, grid: Grid, threshold: float, links: int = MAX_LINKS) -> Expansion:
    """Return the terms of which the grid's filter would change more than `threshold`, under the grid's tilt."""
    window = wide_window(grid)
    columns = np.searchsorted(window.circle.frequencies * window.width, CUT_OFF * np.array([0.6, 1, 1.7]))

    def tilted(onsets: AnyOnsets) -> Table:
        transforms = onsets.transforms(window, columns)(np.arange(len(onsets.delays)))
        return (transforms * np.exp(-grid.tilt * onsets.delays[:, None])).__getitem__

    # A transform G at the cut-off frequency w stands for values of about w * G.
    unit = (CUT_OFF / grid.width) ** (1 - paths.network.integrations)
    return Scout(paths, paths.at(tilted), threshold, unit, links).explore(grid.horizon + grid.width)


class Scout:
    """Grows an expansion generation by generation. The size of a term is `unit` times that of its transform."""

    def __init__(self, paths: Paths, walk: Walk, threshold: float, unit: float = 1.0, links: int = MAX_LINKS) -> None:
        self.paths, self.walk, self.threshold, self.unit, self.links_left = paths, walk, threshold, unit, links
        self.tick, self.omitted = tick_for(paths.network.horizon), Omitted()
        self.ranked = [ranked for ranked in map(self._ranked, paths.arcs) if len(ranked[1])]
        self.gains = self._gains()

    def explore(self, limit: float) -> Expansion:
        """Return the expansion up to a delay of `limit`."""
        entries, ticks = self.walk.start, FIRST
        generations: list[Generation] = []
        all_ticks, sizes = [FIRST[:0]], [np.empty(0)]
        while entries:
            if len(generations) == MAX_GENERATIONS:
                self.links_left = 0
            visits = self.walk.instant.solve_left(entries)
            found = list(self._followed(visits, ticks, round(limit / self.tick)))
            if not found:
                break
            ticks, places = merged(np.concatenate([links.targets for links in found]))
            shares = np.split(places, np.cumsum([len(links.targets) for links in found[:-1]]))
            found = [links._replace(targets=targets) for links, targets in zip(found, shares, strict=True)]
            generations.append(Generation(found, len(ticks), len(ticks)))
            entries = self.walk.carried(visits, generations[-1])
            all_ticks.append(ticks)
            sizes.append(self.unit * np.abs(entries.pop(END)).max(axis=1))
        terms = np.concatenate(all_ticks), np.concatenate(sizes)
        return Expansion(self.paths, generations, self.tick, *terms, self.omitted)

    def _ranked(self, arc: Arc) -> tuple[Arc, Indices, Floats]:
        """Return the onsets of an arc that start a new generation, and their sizes, largest first."""
        sizes = np.abs(self.walk.tables[arc](np.arange(len(arc.onsets.delays)))).max(axis=1)
        if arc.target != END:
            sizes[0] = 0
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 0)]
        return arc, order, sizes[order]

    def _gains(self) -> dict[int, float]:
        """Return about the largest size of a path from each unknown to the end."""
        gains = {END: self.unit}
        for _ in self.paths.network.nodes:
            best: dict[int, float] = {}
            for arc, _, sizes in self.ranked:
                if arc.target in gains:
                    size = sizes[0] if arc.target == END else min(sizes[0], 1)
                    best[arc.source] = max(best.get(arc.source, 0), size * gains[arc.target])
            reached = {i: float(np.abs(value).max()) for i, value in self.walk.instant.solve(best).items()}
            if all(gain <= 2 * gains.get(i, 0) for i, gain in reached.items()):
                break
            gains |= reached
        return gains

    def _followed(self, visits: dict[int, Complexes], ticks: Indices, limit: int) -> Iterator[Links]:
        """Yield the links that are large enough, with ticks for targets."""
        for arc, order, sizes in self.ranked:
            if arc.source not in visits:
                continue
            reach = np.nan_to_num(np.abs(visits[arc.source]).max(axis=1) * self.gains.get(arc.target, 0))
            counts = self._counts(reach, sizes)
            self._note_omitted(reach, sizes, counts, ticks)
            sources, ranks = spans(np.zeros_like(counts), counts)
            targets = ticks[sources] + in_ticks(arc.onsets.delays[order[ranks]], self.tick)
            kept = np.argsort(targets, kind="stable")[: np.count_nonzero(targets <= limit)]
            self.links_left -= len(kept)
            if len(kept):
                yield Links(arc, sources[kept], order[ranks[kept]], targets[kept])

    def _counts(self, reach: Floats, sizes: Floats) -> Indices:
        """Return how many of the ranked onsets to follow from each delay; fewer, if they would be too many."""
        threshold = self.threshold
        while True:
            counts = np.searchsorted(-sizes, -threshold / reach) * (reach > 0)
            # Half of what is left, so that one arc does not starve the rest.
            if counts.sum() <= self.links_left // 2:
                return counts
            self.omitted.over_limit = True
            threshold = max(4 * threshold, 1e-12 * reach.max() * sizes[0], 1e-300)

    def _note_omitted(self, reach: Floats, sizes: Floats, counts: Indices, ticks: Indices) -> None:
        cut, omitted = (counts < len(sizes)) & (reach > 0), self.omitted
        if cut.any():
            largest = reach[cut] * sizes[counts[cut]]
            omitted.largest = max(omitted.largest, largest.max())
            omitted.total += largest @ (len(sizes) - counts[cut])
            omitted.earliest = min(omitted.earliest, ticks[cut][0] * self.tick)


def spans(firsts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """List the numbers from each first on, so many of each. Return the place of each one's first, and the numbers."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts + counts - np.cumsum(counts))[owners]
