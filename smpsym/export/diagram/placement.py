"""Where the states go: a chain in rows, others on a lattice, or on a ring if that is less tangled.

The lattice is annealed from a fixed seed.
Its cost favours short level arrows that lead away from the start to the right, and that neither cross
nor pass through states. The lattice has half steps, so that a state can sit between two others.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np
from scipy.sparse.csgraph import shortest_path

from smpsym.export.diagram.shapes import Points
from smpsym.numerics.arrays import Floats

# A run costs more with more states and edges, so there are fewer runs as their product nears and passes _EFFORT.
_MAX_RESTARTS, _EFFORT = 4, 1200
# Cooling starts near the cost of a crossing and ends below the smallest cost of style. Two greedy sweeps follow.
_TEMPERATURES = (*np.geomspace(4, 0.15, 22), 0, 0)
# Costs, set by eye: a tangle outweighs any one fault in an arrow's direction.
_CROSSING, _THROUGH_A_STATE, _SLANT, _BACKWARDS, _UPWARDS, _UPRIGHT = 5.0, 8.0, 0.6, 0.7, 0.25, 0.3
# The weight of distances that differ from those in the graph, and a cost that forbids two states in one place.
_STRESS, _OCCUPIED = 1.8, 1e6


def positions(count: int, jumps: Collection[tuple[int, int]], starts: Collection[int], columns: int) -> Points:
    """Return a place for each state. Neighbours are about 1 apart."""
    lattice = _Lattice(count, jumps, starts, columns)
    if lattice.is_chain:
        return _in_rows(lattice.walk(np.arange(count)), columns)
    generator = np.random.RandomState(0)  # its stream is the same in every version of NumPy
    restarts = min(_MAX_RESTARTS, 1 + _EFFORT // (count * len(lattice.edges) + 1))
    trials = [lattice.tightened(lattice.annealed(generator)) for _ in range(restarts)]
    best = min(trials, key=lattice.total)
    if np.ptp(best.real) < np.ptp(best.imag) <= columns + 1:
        best = -1j * best.conj()  # a page has more room across
    ring = min(lattice.rings(), key=lattice.tangle)
    return ring if lattice.tangle(ring) < lattice.tangle(best) else best


def _in_rows(order: list[int], columns: int) -> Points:
    """Return places that run to the right, then back in the row below, and so on."""
    length = math.ceil(len(order) / math.ceil(len(order) / columns))
    row, column = np.divmod(np.argsort(order), length)
    return np.where(row % 2, length - 1 - column, column) - 1j * row


class _Lattice:
    def __init__(self, count: int, jumps: Collection[tuple[int, int]], starts: Collection[int], columns: int) -> None:
        leads = np.zeros((count, count))
        for i, j in jumps:
            leads[i, j] = i != j
        self.linked = (leads + leads.T) > 0
        self.edges = np.argwhere(np.triu(self.linked))
        steps = shortest_path(leads, directed=False, unweighted=True)
        self.is_chain = bool(steps.max() == count - 1)
        self.steps = np.where(np.isfinite(steps), np.maximum(steps, 1), 2)
        depth = np.minimum(shortest_path(leads, unweighted=True)[list(starts)].min(axis=0), count)
        self.order = np.argsort(depth, kind="stable")
        self.later = np.sign(depth[:, None] - depth[None, :])
        # About two cells for each state, set by eye, leave room to move without making a sweep slow.
        rows = min(count, max(math.isqrt(count) + 2, math.ceil(2.2 * count / columns)))
        across, down = np.meshgrid(np.arange(2 * min(count + 1, columns) - 1), np.arange(2 * rows - 1))
        self.cells: np.ndarray = (across - 1j * down).ravel() / 2

    def annealed(self, generator: np.random.RandomState) -> Points:
        """Return places found by simulated annealing. Gumbel noise draws each cell by its Boltzmann weight."""
        whole = self.cells[(self.cells.real % 1 == 0) & (self.cells.imag % 1 == 0)]
        places = np.empty(len(self.order), complex)
        places[self.order] = whole[: len(places)]
        for temperature in _TEMPERATURES:
            for state in self.order:
                # Costs and places are rounded, here and below, so that a machine's last bits do not break ties.
                costs = self.costs(state, self.cells, places).round(6)
                places[state] = self.cells[np.argmin(costs - temperature * generator.gumbel(size=len(costs)))]
            places += self._towards_the_middle(places)
        return places

    def tightened(self, places: Points) -> Points:
        """Close the gaps that run right across, which no move of one state can do."""
        for direction in (1, 1j):
            for cut in np.unique((places / direction).real)[:0:-1]:
                moved = places - direction / 2 * ((places / direction).real >= cut)
                places = min(places, moved, key=self.total)
        return places

    def walk(self, states: np.ndarray) -> list[int]:
        """Return the states depth first, always going on to the neighbour with the fewest links left."""
        left = [int(state) for state in self.order if state in states]
        order: list[int] = []
        while left:
            links = self.linked[np.ix_(left, left)].sum(axis=1)
            is_next = self.linked[order[-1]][left] if order else np.zeros(len(left), bool)
            order.append(left.pop(int(np.argmin(links - len(left) * is_next))))
        return order

    def rings(self) -> Iterator[Points]:
        """Yield the states on a circle, and then so with the most linked one in the middle."""
        everyone = np.arange(len(self.order))
        for rim in (everyone, np.delete(everyone, self.linked.sum(axis=1).argmax())):
            order, places = self.walk(rim), np.zeros(len(everyone), complex)
            turns = (np.arange(len(rim)) - order.index(next(i for i in self.order if i in rim))) / len(rim)
            # Neighbours on the ring are at least 0.9 apart, and 1.2 from a state in the middle. Both are set by eye.
            places[order] = -np.exp(-2j * np.pi * turns) * max(1.2, 0.45 / np.sin(np.pi / max(len(rim), 2)))
            yield places.round(6)

    def tangle(self, places: Points) -> float:
        """Return the cost of the crossings and of the states that are in an arrow's way."""
        a, b = places[self.edges].T
        crosses = _separates(a, b, a[:, None], b[:, None])
        blocked = _passes(a, b, places[:, None])
        return float(_CROSSING * (crosses & crosses.T).sum() / 2 + _THROUGH_A_STATE * blocked.sum())

    def total(self, places: Points) -> float:
        return round(sum(float(self.costs(state, places[[state]], places)[0]) for state in self.order), 6)

    def costs(self, state: int, cells: Points, places: Points) -> Floats:
        """Return the cost of a state in each of the cells, with the others where they are."""
        others = np.arange(len(places)) != state
        way = cells[:, None] - places[others]
        steps, linked, later = self.steps[state, others], self.linked[state, others], self.later[state, others]
        cost = _STRESS * ((1 + linked) * (abs(way) / steps - 1) ** 2).sum(axis=1)
        cost += _OCCUPIED * ((abs(way.real) < 1) & (abs(way.imag) < 1)).sum(axis=1)
        way, later = way[:, linked], later[linked]
        style = _SLANT * (way.real * way.imag != 0) + _UPRIGHT * (way.real == 0) * abs(later)
        cost += (style + _BACKWARDS * (later * way.real < 0) + _UPWARDS * (later * way.imag > 0)).sum(axis=1)
        a, b = places[self.edges[(self.edges != state).all(axis=1)]].T
        here, there = cells[:, None, None], places[self.linked[state], None]
        cost += _CROSSING * (_separates(a, b, here, there) & _separates(here, there, a, b)).sum(axis=(1, 2))
        blocked = _passes(a, b, cells[:, None]).sum(axis=1) + _passes(here, there, places[others]).sum(axis=(1, 2))
        return cost + _THROUGH_A_STATE * blocked

    def _towards_the_middle(self, places: Points) -> complex:
        """Return the shift that leaves room on every side, which no move of one state can make."""
        room = self.cells[-1] - complex(places.real.min() + places.real.max(), places.imag.min() + places.imag.max())
        return complex(int(room.real), int(room.imag)) / 2


def _separates(a: Points, b: Points, p: Points, q: Points) -> np.ndarray:
    """Say whether p and q lie on opposite sides of the line through a and b."""
    turned = (b - a).conj()
    # The margin keeps a point on the line from being put to one side by rounding.
    return (turned * (p - a)).imag * (turned * (q - a)).imag < -1e-9


def _passes(a: Points, b: Points, p: Points) -> np.ndarray:
    """Say whether the segment from a to b comes near p between its ends."""
    seen, squared = (b - a).conj() * (p - a), (b - a).real ** 2 + (b - a).imag ** 2
    # Near means within sqrt(0.13) = 0.36, which just takes in a state that is half a step beside a diagonal.
    return (seen.real > 1e-9) & (seen.real < squared - 1e-9) & (seen.imag**2 < 0.13 * squared)
