"""The rates of a periodic chain in floats, cut into cells at ever finer resolutions.

A cell is halved until the highest Chebyshev coefficients of its tables are negligible. The error of any result is
estimated from its change between two resolutions.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from smpsym.errors import TooLargeError
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import EPS, TINY, Floats, Indices
from smpsym.processes.periodic.cell import Cell, Rates
from smpsym.processes.periodic.flow import Flow

MAX_TABLE_ENTRIES = 30_000_000  # 240 MB
MAX_CELLS = 4_000  # each is built and crossed in Python

# The points of a cell: a compromise between the number of cells and the cost of each. The coarsest resolution has
# fewer, which gives a first error without halving any cell.
_NODES, _FEWER_NODES = 18, 15
_RESOLUTIONS = 6  # up to 16 parts of each cell
# The roughness at which a cell passes, a tenth of the scalars' aim, and that at which it passes if halving it no longer
# helps.
_SMOOTH, _NOISY = 1e-11, 1e-7
_FLOOR = 1e-2  # an entry counts as no smaller than this share of its peak, so that a zero of a rate needs no cells
_SHORTEST = 1e-13  # the shortest cell, as a share of the period: some hundreds of roundings of a phase


class Season(NamedTuple):
    """A part of the period with smooth rates, and `edges` between which a polynomial is close to each."""

    edges: Floats
    rates: Rates
    is_constant: bool


@dataclass(frozen=True, eq=False)
class Schedule:
    """The seasons of one period, whose float misses its true length by `excess`."""

    seasons: tuple[Season, ...]
    size: int
    excess: float
    _cut: dict[int, list[Cell]] = field(default_factory=dict, init=False)
    _flows: dict[int, Flow] = field(default_factory=dict, init=False)

    @cached_property
    def switches(self) -> Floats:
        """The phases at which the seasons begin."""
        return np.array([season.edges[0] for season in self.seasons])

    @property
    def period(self) -> float:
        return float(self.seasons[-1].edges[-1])

    @property
    def fastest(self) -> float:
        """About the largest rate of leaving a state."""
        return max(cell.fastest for _, cell in self._mesh)

    def rates(self, phases: Floats) -> Floats:
        """Return the matrix of rates at each phase."""
        found = np.empty((len(phases), self.size, self.size))
        numbers = np.searchsorted(self.switches[1:], phases, side="right")
        for number in np.unique(numbers):
            found[numbers == number] = self.seasons[number].rates(phases[numbers == number])
        return found

    def changed(self, change: Callable[[Floats], Floats], size: int) -> Schedule:
        """Return the schedule of another chain, whose matrices of rates are a function of these."""

        def of(season: Season) -> Season:
            return season._replace(rates=lambda phases: change(season.rates(phases)))

        return replace(self, seasons=tuple(map(of, self.seasons)), size=size)

    def cut_at(self, phases: Floats) -> Schedule:
        """Return the same schedule with cells that also begin at these phases."""

        def of(season: Season) -> Season:
            inside = phases[(season.edges[0] < phases) & (phases < season.edges[-1])]
            return season._replace(edges=np.union1d(season.edges, inside))

        return replace(self, seasons=tuple(map(of, self.seasons)))

    def cells(self, resolution: int) -> list[Cell]:
        """Return the cells at a resolution: 0 has lower degrees than 1, and each later one halves the cells."""
        if resolution not in self._cut:
            self._cut[resolution] = [c for _, c in self._mesh] if resolution == 1 else list(self._cells(resolution))
        return self._cut[resolution]

    def flow(self, resolution: int) -> Flow:
        """Return the transition matrices at a resolution."""
        if resolution not in self._flows:
            self._flows[resolution] = Flow(self.cells(resolution), self.period, self.excess)
        return self._flows[resolution]

    def _cells(self, resolution: int) -> Iterator[Cell]:
        parts = 2 ** max(resolution - 1, 0)
        self._afford(parts * len(self._mesh), parts * sum(cell.tables.size for _, cell in self._mesh))
        for season, cell in self._mesh:
            if season.is_constant:
                yield cell
                continue
            for low, high in pairwise(np.linspace(cell.low, cell.low + cell.length, parts + 1)):
                yield Cell(season.rates, low, high - low, _NODES if resolution else _FEWER_NODES)

    @cached_property
    def _mesh(self) -> list[tuple[Season, Cell]]:
        # A cell has about 32 tables or more, so a chain that is far too large is refused before any is built.
        self._afford(0, 32 * self.size**2 * sum(1 if season.is_constant else _NODES for season in self.seasons))
        mesh, entries = [], 0
        for season in self.seasons:
            for cell in self._smooth_cells(season):
                mesh.append((season, cell))
                entries += cell.tables.size
                self._afford(len(mesh), entries)
        return mesh

    def _smooth_cells(self, season: Season) -> Iterator[Cell]:
        peak = np.zeros((self.size, self.size))
        waiting = [(low, high, math.inf) for low, high in pairwise(season.edges)][::-1]
        while waiting:
            low, high, before = waiting.pop()
            cell = Cell(season.rates, low, high - low, 1 if season.is_constant else _NODES)
            peak = np.maximum(peak, cell.tables.max(axis=(0, 1)))
            roughness = 0 if season.is_constant else cell.roughness(_FLOOR * peak)
            # Halving does not cure the rounding of the rates themselves.
            if roughness < _SMOOTH or before / 2 < roughness < _NOISY or high - low < _SHORTEST * self.period:
                yield cell
            else:
                waiting += [((low + high) / 2, high, roughness), (low, (low + high) / 2, roughness)]

    def _afford(self, cells: int, entries: int) -> None:
        if cells > MAX_CELLS or entries > MAX_TABLE_ENTRIES:
            raise TooLargeError(
                f"A chain of {self.size} states with these rates needs over {MAX_CELLS:,} cells in a period, or over "
                f"{MAX_TABLE_ENTRIES:,} numbers for them. Merge states, or make the rates piecewise constant."
            )


def refined(compute: Callable[[int, Indices], Estimate], count: int, tolerance: Tolerance) -> Estimate:
    """Return `count` values with errors, from ever finer resolutions until two in a row agree.

    `compute(resolution, places)` gives some of the values, with any errors that the resolution does not govern.
    """
    places, errors = np.arange(count), np.full(count, np.inf)
    values = compute(0, places).values
    for resolution in range(1, _RESOLUTIONS):
        try:
            finer, own = compute(resolution, places)
        except TooLargeError:
            break
        change, rest = 2 * abs(finer - values[places]), own + _rounding(finer)
        is_gaining = change < errors[places] / 2
        values[places], errors[places] = finer, np.nan_to_num(change + rest, nan=np.inf)
        places = places[(change + rest > tolerance.allowed(finer)) & (change > rest) & is_gaining]
        if not len(places):
            break
    return Estimate(values, errors)


def _rounding(values: Floats) -> Floats:
    """A value exp(-x) has the relative error of the rates, x times over. The rest allows for a few hundred products."""
    return EPS * abs(values) * (200 + 40 * abs(np.log(abs(values) + TINY)))
