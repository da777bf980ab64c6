"""The solution's transform as a sum of terms exp(-s*delay) * G(s), over the sums of breaks that matter.

With each entry split into onsets, the kernel's transform is K0 + D, where K0 holds the onsets at time 0 and D the
delayed ones. With R = (I - K0)**-1, the solution is the Neumann series start * (R + R D R + R D R D R + ...) * b.
Loops with no delay are thus summed exactly, by one elimination, and only delays are expanded.

A *generation* is one power of D: the paths that have passed the same number of delayed onsets, merged by their total
delay. A *link* takes one such delay through one onset to a delay of the next generation, or to the end, where it adds
to a *term*. The links are chosen once (`term_selection`), and can then be followed for any values of s.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeGuard

import numpy as np
from scipy import sparse

from smpsym.algebra.linear.elimination import Factorisation, SparseSystem, eliminate
from smpsym.inversion.time_grid.network import END, Network, Part
from smpsym.inversion.time_grid.onsets import AnyOnsets, DecayOnset, Onsets, Table
from smpsym.inversion.time_grid.profiles import Indices, Profile
from smpsym.numerics.arrays import Complexes, Floats

FIRST = np.zeros(1, dtype=np.int64)


class ArcOnsets(NamedTuple):
    """An arc of the network, from one unknown to another or to the end, split into its onsets."""

    source: int
    target: int
    onsets: AnyOnsets


class Links(NamedTuple):
    """Along one arc, from delays of one generation through onsets to delays of the next, in ascending order."""

    arc: ArcOnsets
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
    """Sizes of the paths that were left out, the earliest delay among them, and whether they were too many."""

    largest: float = 0.0
    total: float = 0.0
    earliest: float = np.inf
    over_limit: bool = False


def may_be_whole(part: Part, target: int) -> TypeGuard[Profile]:
    """Say whether an arc's short pieces can grow large. Steps of the forcing cannot: a path meets only one."""
    return isinstance(part, Profile) and not (target == END and part.is_in_steps)


class OnsetGraph:
    """A network's arcs as onsets, for a filter of some width."""

    def __init__(self, network: Network, width: float, whole: bool = False) -> None:
        self.network = network
        self.arcs = [
            ArcOnsets(i, j, Onsets(part, width, whole and may_be_whole(part, j)))
            if isinstance(part, Profile)
            else ArcOnsets(i, j, DecayOnset(part))
            for i, j, part in network.arcs()
        ]

    def at(self, table_of: Callable[[AnyOnsets], Table]) -> Propagator:
        """Return the means to follow paths at the values of s for which `table_of` gives transforms."""
        tables = {arc: table_of(arc.onsets) for arc in self.arcs}
        rows: list[dict[int, Complexes]] = [{} for _ in self.network.nodes]
        for arc, table in tables.items():
            if arc.target != END and (values := table(FIRST)[0]).any():
                rows[arc.source][arc.target] = values
        instant = eliminate(SparseSystem(rows, [1.0] * len(rows), [None] * len(rows)), subtract=True)
        columns = next(iter(tables.values()))(FIRST).shape[1]
        start = {i: np.full((1, columns), weight, complex) for i, weight in self.network.start.items()}
        return Propagator(tables, instant, start, columns)


class Propagator(NamedTuple):
    """The onsets' transforms at some values of s, with the part of the kernel that has no delay eliminated."""

    tables: Mapping[ArcOnsets, Table]
    instant: Factorisation
    start: dict[int, Complexes]
    columns: int

    def carried(self, visits: dict[int, Complexes], generation: Generation) -> dict[int, Complexes]:
        """Return what enters each unknown, and the end, in a generation, given the visits in the one before."""
        entries = {END: np.zeros((generation.ends, self.columns), complex)}
        for arc, sources, pieces, targets in generation.links:
            if arc.source in visits:
                if arc.target not in entries:
                    entries[arc.target] = np.zeros((generation.size, self.columns), complex)
                flows = visits[arc.source][sources]
                flows *= self.tables[arc](pieces)
                _gather(entries[arc.target], targets, flows)
        return entries

    def through(
        self, entries: dict[int, Complexes], generations: list[Generation]
    ) -> tuple[dict[int, Complexes], Complexes]:
        """Return what enters each unknown after some generations, and G for the terms that end on the way."""
        ended = []
        for generation in generations:
            entries = self.carried(self.instant.solve_left(entries), generation)
            ended.append(entries.pop(END))
        return entries, np.concatenate(ended)


@dataclass(frozen=True)
class TermRecurrence:
    """The generations that lead to some terms, each of which is computed from the one before."""

    generations: list[Generation]

    @property
    def lengths(self) -> list[int]:
        return [len(links.sources) for generation in self.generations for links in generation.links]

    @property
    def rows(self) -> int:
        """The most rows that following the recurrence holds for one unknown."""
        return max([*self.lengths, sum(generation.ends for generation in self.generations)])

    def coefficients(self, propagator: Propagator) -> Complexes:
        """Return G for the terms, in the order of their numbers and before any integration."""
        return propagator.through(propagator.start, self.generations)[1]


@dataclass(frozen=True)
class DelayExpansion:
    """The terms are the delays of the generations in turn, in `ticks`. One at which no path ends has size 0."""

    graph: OnsetGraph
    generations: list[Generation]
    tick: float
    ticks: Indices
    sizes: Floats
    omitted: Omitted

    @property
    def terms(self) -> Indices:
        """The terms at which a path ends, by ascending delay."""
        terms = np.flatnonzero(self.sizes)
        return terms[np.argsort(self.ticks[terms], kind="stable")]

    def delays(self, terms: Indices) -> Floats:
        return self.ticks[terms].astype(float) * self.tick

    def leading_to(self, terms: Indices) -> TermRecurrence:
        """Return the generations with only the links that lead to some terms, renumbered without gaps."""
        sizes = [generation.size for generation in self.generations]
        wanted = np.zeros(len(self.ticks), bool)
        wanted[terms] = True
        firsts = np.cumsum([0, *sizes])
        last = int(np.searchsorted(firsts, terms.max(), "right"))
        needed, kept = np.zeros(sizes[last - 1], bool), []
        for number in reversed(range(last)):
            ends = wanted[firsts[number] : firsts[number + 1]]
            earlier = np.zeros(sizes[number - 1] if number else 1, bool)
            chosen = []
            for arc, sources, pieces, targets in self.generations[number].links:
                marked = ends if arc.target == END else needed
                if (used := marked[targets]).any():
                    earlier[sources[used]] = True
                    chosen.append(Links(arc, sources[used], pieces[used], marked.cumsum()[targets[used]] - 1))
            renumbered = earlier.cumsum() - 1
            chosen = [links._replace(sources=renumbered[links.sources]) for links in chosen]
            kept.append(Generation(chosen, int(needed.sum()), int(ends.sum())))
            needed = earlier
        return TermRecurrence(kept[::-1])


def _gather(sums: Complexes, targets: Indices, flows: Complexes) -> None:
    """Add each row of flows to the row of sums that its target names. The targets ascend."""
    is_last = targets[1:] != targets[:-1]
    if is_last.all():
        sums[targets] += flows
        return
    bounds = np.concatenate([[0], np.flatnonzero(is_last) + 1, [len(targets)]])
    # The two ways give the same sums. The sparse product is quicker on large arrays, but takes longer to set up.
    if flows.size < 4096:
        sums[targets[bounds[:-1]]] += np.add.reduceat(flows, bounds[:-1])
    else:
        adding = sparse.csr_array((np.ones(len(targets)), np.arange(len(targets)), bounds))
        sums[targets[bounds[:-1]]] += (adding @ flows.view(float)).view(complex)
