"""The solution's transform as a sum of exp(-s*delay) * G(s), over the sums of breaks that matter.

A generation holds the paths that have passed the same number of delayed onsets, merged by their total delay.
Paths are chosen once, by their size at the filter's cut-off, and then followed for any values of s.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from smpsym.algebra.elimination import Factorisation, SparseSystem, eliminate
from smpsym.inversion.renewal.delays import in_ticks, merged, tick_for
from smpsym.inversion.renewal.network import END, Network
from smpsym.inversion.renewal.onsets import AnyOnsets, onsets_of
from smpsym.inversion.renewal.profiles import Indices
from smpsym.numerics.signal import Complexes, Floats

MAX_LINKS = 500_000
MAX_GENERATIONS = 3_000
_MAX_LINKS_OF_AN_ARC = 150_000
_FIRST = np.zeros(1, dtype=np.int64)

# Gives the transforms of some of a part's onsets, a row for each.
Transforms = Callable[[AnyOnsets, Indices], Complexes]


class Arc(NamedTuple):
    source: int
    target: int
    onsets: AnyOnsets


class Links(NamedTuple):
    """Along one arc, from delays of one generation through onsets to delays of the next, in ascending order."""

    arc: Arc
    sources: Indices
    pieces: Indices
    targets: Indices


class Generation(NamedTuple):
    """The links into a generation, the number of its delays, and the number of those that links to the end use."""

    links: list[Links]
    size: int
    ends: int


@dataclass
class Omitted:
    """Sizes of the paths that were left out, and the earliest delay among them."""

    largest: float = 0.0
    total: float = 0.0
    earliest: float = np.inf
    over_limit: bool = False


@dataclass
class Expansion:
    """The paths that were chosen. Delays are whole numbers of `tick`.

    The terms are the delays of the generations in turn; `ticks` has those at which a path ends, and -1 elsewhere.
    """

    network: Network
    arcs: list[Arc]
    tick: float
    generations: list[Generation] = field(default_factory=list)
    ticks: Indices = field(default_factory=lambda: _FIRST[:0])
    omitted: Omitted = field(default_factory=Omitted)

    def instant(self, transforms: Transforms) -> Factorisation:
        """Eliminate the part of the kernel that has no delay."""
        count = len(self.network.nodes)
        rows: list[dict[int, Complexes]] = [{} for _ in range(count)]
        for source, target, onsets in self.arcs:
            if target != END and (values := transforms(onsets, _FIRST)[0]).any():
                rows[source][target] = values
        return eliminate(SparseSystem(rows, [1.0] * count, [None] * count), subtract=True)

    def leading_to(self, terms: Indices) -> list[Generation]:
        """Return the generations with only the links that lead to some terms, renumbered without gaps."""
        firsts = np.cumsum([0] + [generation.size for generation in self.generations])
        wanted = np.zeros(firsts[-1], bool)
        wanted[terms] = True
        last = int(np.searchsorted(firsts, terms.max(), "right"))
        needed, kept = np.zeros(self.generations[last - 1].size, bool), []
        for number in reversed(range(last)):
            ends = wanted[firsts[number] : firsts[number + 1]]
            places = {False: np.cumsum(needed) - 1, True: np.cumsum(ends) - 1}
            earlier = np.zeros(self.generations[number - 1].size if number else 1, bool)
            chosen = []
            for arc, sources, pieces, targets in self.generations[number].links:
                used = (ends if arc.target == END else needed)[targets]
                if used.any():
                    earlier[sources[used]] = True
                    chosen.append(Links(arc, sources[used], pieces[used], places[arc.target == END][targets[used]]))
            renumbered = np.cumsum(earlier) - 1
            chosen = [links._replace(sources=renumbered[links.sources]) for links in chosen]
            kept.append(Generation(chosen, int(needed.sum()), int(ends.sum())))
            needed = earlier
        return kept[::-1]

    def coefficients(self, generations: list[Generation], transforms: Transforms, columns: int) -> Complexes:
        """Return G for the terms that `leading_to` was given, in ascending order, before any integration."""
        instant, ended = self.instant(transforms), []
        entries = self.start(columns)
        for generation in generations:
            entries = _carried(instant.solve_left(entries), generation, transforms)
            ended.append(entries.pop(END) if END in entries else np.zeros((generation.ends, columns), complex))
        return np.concatenate(ended)

    def start(self, columns: int) -> dict[int, Complexes]:
        return {i: np.full((1, columns), weight, complex) for i, weight in self.network.start.items()}


def _carried(visits: dict[int, Complexes], generation: Generation, transforms: Transforms) -> dict[int, Complexes]:
    """Return what enters each unknown, and the end, in the next generation."""
    entries: dict[int, Complexes] = {}
    for (source, target, onsets), sources, pieces, targets in generation.links:
        if source not in visits:
            continue
        flows = visits[source][sources] * transforms(onsets, pieces)
        if target not in entries:
            entries[target] = np.zeros((generation.ends if target == END else generation.size, flows.shape[1]), complex)
        firsts = np.flatnonzero(np.append(True, targets[1:] != targets[:-1]))
        entries[target][targets[firsts]] += flows if len(firsts) == len(flows) else np.add.reduceat(flows, firsts)
    return entries


def expand(network: Network, width: float, limit: float, sizes: Transforms, threshold: float) -> Expansion:
    """Find the paths with a delay up to `limit` whose product of `sizes` may exceed `threshold`."""
    onsets = {part: onsets_of(part, width) for _, _, part in network.arcs()}
    arcs = [Arc(i, j, onsets[part]) for i, j, part in network.arcs()]
    expansion = Expansion(network, arcs, tick_for(network.horizon))
    tables = {each: sizes(each, np.arange(len(each.delays))) for each in onsets.values()}
    _Scout(expansion, tables, threshold, round(limit / expansion.tick)).run()
    return expansion


class _Scout:
    """Grows an expansion generation by generation, within the limits."""

    def __init__(self, expansion: Expansion, tables: dict[AnyOnsets, Complexes], threshold: float, limit: int) -> None:
        self.expansion, self.tables, self.threshold, self.limit = expansion, tables, threshold, limit
        self.instant = expansion.instant(self._transforms)
        self.links_left = MAX_LINKS
        self.ranked = [ranked for arc in expansion.arcs if len((ranked := self._ranked(arc))[1])]
        self.gains = self._gains()

    def run(self) -> None:
        expansion = self.expansion
        entries, ticks = expansion.start(max((table.shape[1] for table in self.tables.values()), default=1)), _FIRST
        ended = [expansion.ticks]
        while entries:
            if len(expansion.generations) == MAX_GENERATIONS:
                self.links_left = 0
            visits = self.instant.solve_left(entries)
            found = list(self._followed(visits, ticks))
            if not found:
                break
            ticks, places = merged(np.concatenate([links.targets for links in found]))
            shares = np.split(places, np.cumsum([len(links.targets) for links in found[:-1]]))
            found = [links._replace(targets=targets) for links, targets in zip(found, shares, strict=True)]
            expansion.generations.append(Generation(found, len(ticks), len(ticks)))
            entries = _carried(visits, expansion.generations[-1], self._transforms)
            ends = entries.pop(END, np.zeros((len(ticks), 1)))
            ended.append(np.where(ends.any(axis=1), ticks, -1))
        expansion.ticks = np.concatenate(ended)

    def _transforms(self, onsets: AnyOnsets, pieces: Indices) -> Complexes:
        return self.tables[onsets][pieces]

    def _ranked(self, arc: Arc) -> tuple[Arc, Indices, Floats]:
        """Return the onsets of an arc that start a new generation, and their sizes, largest first."""
        sizes = np.abs(self.tables[arc.onsets]).max(axis=1)
        if arc.target != END:
            sizes[0] = 0
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        return arc, order, sizes[order]

    def _gains(self) -> dict[int, float]:
        """Return about the largest size of a path from each unknown to the end."""
        gains = {END: 1.0}
        for _ in self.expansion.network.nodes:
            best: dict[int, float] = {}
            for arc, _, sizes in self.ranked:
                if arc.target in gains:
                    size = sizes[0] if arc.target == END else min(sizes[0], 1)
                    best[arc.source] = max(best.get(arc.source, 0), size * gains[arc.target])
            reached = {i: float(np.abs(value).max()) for i, value in self.instant.solve(best).items()}
            if all(gain <= 2 * gains.get(i, 0) for i, gain in reached.items()):
                break
            gains |= reached
        return gains

    def _followed(self, visits: dict[int, Complexes], ticks: Indices) -> Iterator[Links]:
        """Yield the links that are large enough, with ticks for targets."""
        tick, omitted = self.expansion.tick, self.expansion.omitted
        for arc, order, sizes in self.ranked:
            if arc.source not in visits:
                continue
            reach = np.abs(visits[arc.source]).max(axis=1) * self.gains.get(arc.target, 0)
            counts = self._counts(reach, sizes)
            cut = (counts < len(sizes)) & (reach > 0)
            if cut.any():
                largest = reach[cut] * sizes[counts[cut]]
                omitted.largest = max(omitted.largest, largest.max())
                omitted.total += largest @ (len(sizes) - counts[cut])
                omitted.earliest = min(omitted.earliest, ticks[cut][0] * tick)
            sources = np.repeat(np.arange(len(ticks)), counts)
            pieces = order[np.arange(len(sources)) - np.repeat(np.cumsum(counts) - counts, counts)]
            targets = ticks[sources] + in_ticks(arc.onsets.delays[pieces], tick)
            kept = np.argsort(targets, kind="stable")[: np.count_nonzero(targets <= self.limit)]
            self.links_left -= len(kept)
            if len(kept):
                yield Links(arc, sources[kept], pieces[kept], targets[kept])

    def _counts(self, reach: Floats, sizes: Floats) -> Indices:
        """Return how many of the ranked onsets to follow from each delay; fewer, if they would be too many."""
        threshold = self.threshold
        while True:
            counts = np.searchsorted(-sizes, -threshold / np.nan_to_num(reach))
            if counts.sum() <= min(self.links_left, _MAX_LINKS_OF_AN_ARC):
                return counts
            self.expansion.omitted.over_limit = True
            threshold = max(4 * threshold, 1e-30 * np.nan_to_num(reach).max() * sizes[0]) if self.links_left else np.inf
