"""The dense stage of GTH elimination: a frontal method, in panels of states.

The states are put in an order of small bandwidth, such as the reverse Cuthill-McKee order. The front is the dense
matrix of those that are linked to a state already eliminated. It sweeps across the model, and each panel leaves it by
matrix products, which BLAS does quickly and which only add.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from smpsym.numerics.arrays import Indices
from smpsym.numerics.markov.flows import Flows
from smpsym.numerics.scaled import Scaled

Block = NDArray[Any]

# The least and the most states in a panel. Small panels make slow matrix products, and large ones put the work into the
# panel's own inverse, which is a loop in Python.
_PANEL_SIZES = (48, 192)
# A state with so many times the usual number of neighbours would widen the whole front.
_HUB = 10
# A sum this far above the smallest float keeps its digits even if a million of its terms underflow.
_ROOM_FOR_DIGITS = 1e22


class OutOfRange(ArithmeticError):
    """Some number of a front is too large or too small for its type of float."""


@dataclass(frozen=True, eq=False)
class EliminationOrder:
    """An order of elimination. Its last `hubs` states, and the outside after them, are in every front."""

    flows: Flows
    order: Indices
    hubs: int

    @staticmethod
    def across(flows: Flows) -> EliminationOrder:
        """Return a sweep with a narrow front; if it can be, one towards the outside, so that no leak fades away."""
        size, links = flows.size, np.ones(len(flows.sources), bool)
        graph = csr_array((links, flows.targets, np.cumsum([0, *flows.exit_counts, 0])), shape=(size + 1, size + 1))
        graph = graph + graph.T
        degrees = np.diff(graph.indptr)[:-1]
        is_hub = degrees > _HUB * degrees.mean()
        plain, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
        orders = [plain]
        # No order narrows the front of a graph that is this dense.
        if graph.nnz < size**2 / 4:
            inner = graph[np.append(plain, size)][:, np.append(plain, size)]
            orders.append(plain[reverse_cuthill_mckee(inner[:-1, :-1], symmetric_mode=True)])
            inwards = breadth_first_order(inner, len(plain), return_predecessors=False)[:0:-1]
        sweeps = [EliminationOrder(flows, np.append(order, hubs), len(hubs)) for order in orders]
        narrowest = min(sweeps, key=lambda sweep: sweep.work)
        if len(orders) > 1 and len(inwards) == len(plain):
            towards = EliminationOrder(flows, np.append(plain[inwards], hubs), len(hubs))
            # A leak that fades beyond doubles needs long doubles, which cost far more than this factor.
            return towards if towards.work <= 4 * narrowest.work else narrowest
        return narrowest

    @cached_property
    def places(self) -> Indices:
        """The place of each state in the order, and last that of the outside."""
        return np.append(np.argsort(self.order), len(self.order))

    @cached_property
    def ends(self) -> Indices:
        """For each place, the end of the places that the states up to it are linked with, hubs aside."""
        a, b = self.places[self.flows.sources], self.places[self.flows.targets]
        low, high, ends = np.minimum(a, b), np.maximum(a, b), np.arange(len(self.order))
        np.maximum.at(ends, low, np.where(high < len(self.order) - self.hubs, high, 0))
        return np.maximum.accumulate(ends) + 1

    @cached_property
    def widths(self) -> NDArray[np.float64]:
        return self.ends - np.arange(len(self.order), dtype=float) + self.hubs

    @property
    def work(self) -> float:
        """The number of multiplications."""
        return float(self.widths @ self.widths)

    @property
    def numbers(self) -> float:
        """The number of floats that are held at once."""
        return float(2 * self.widths.sum() + 2 * self.widths.max() ** 2)


class Panel(NamedTuple):
    """States that were eliminated together, and the later ones in their front, by their places."""

    own: slice
    later: Indices
    inverse: Block
    exits: Block  # where the panel is left for, as probabilities
    entries: Block


class Fronts:
    """The elimination of all states of a sweep, in one type of float. It raises `OutOfRange` if that is too narrow."""

    def __init__(self, sweep: EliminationOrder, kind: type) -> None:
        self._sweep, self._kind, self._floor = sweep, kind, np.finfo(kind).tiny * _ROOM_FOR_DIGITS  # type: ignore[var-annotated]
        self._panels: list[Panel] = []
        with np.errstate(all="ignore"):
            self._eliminate()

    def solve(self, given: Scaled, left: bool) -> Scaled:
        """Return the solution for a right-hand side, which with `left` is a row vector."""
        order, totals = self._sweep.order, self._sweep.flows.totals
        x = (given if left else given / totals)[order].followed_by(Scaled.zeros(1))
        for own, later, inverse, exits, entries in self._panels:
            if x.mantissa[own].any():
                if not left:
                    x[own] = x[own].times(inverse.T)
                x[later] = x[later] + x[own].times(exits if left else entries.T)
        x[-1:] = Scaled.zeros(1)
        for own, later, inverse, exits, entries in reversed(self._panels):
            x[own] = x[own] + x[later].times(entries if left else exits.T)
            if left:
                x[own] = x[own].times(inverse)
        found = x[self._sweep.places[:-1]]
        return found / totals if left else found

    def _eliminate(self) -> None:
        sweep, flows = self._sweep, self._sweep.flows
        size, chances = flows.size, (flows.rates / flows.totals[flows.sources]).floats(self._kind)
        if chances.min() < self._floor:
            raise OutOfRange
        rows, columns = sweep.places[flows.sources], sweep.places[flows.targets]
        # A wide panel makes better use of matrix products but widens the front. A sixth is a compromise.
        step = int(np.clip(sweep.widths.mean() / 6, *_PANEL_SIZES))
        # A chance joins the front with the panel of the earlier of its two states.
        panels = np.minimum(rows, columns) // step
        joining = np.argsort(panels, kind="stable")
        batches = np.split(joining, np.cumsum(np.bincount(panels, minlength=-(-size // step)))[:-1])
        front: Block = np.zeros((0, 0), self._kind)
        local, tail = np.empty(size + 1, np.intp), 0
        for first, batch in zip(range(0, size, step), batches, strict=True):
            last = min(first + step, size)
            end = sweep.ends[last - 1]
            members = np.append(np.arange(first, end), np.arange(max(end, size - sweep.hubs), size + 1))
            front = _widened(front, len(members), tail)
            local[members] = np.arange(len(members))
            np.add.at(front.reshape(-1), local[rows[batch]] * len(front) + local[columns[batch]], chances[batch])
            front = self._without_panel(front, slice(first, last), members[last - first :])
            tail = min(sweep.hubs + 1, len(front))

    def _without_panel(self, front: Block, own: slice, later: Indices) -> Block:
        count = own.stop - own.start
        inner, outward, entries = front[:count, :count], front[:count, count:], front[count:, :count].copy()
        inverse = _inverse(inner, outward.sum(axis=1))
        self._require_digits(inverse, inner, inverse, self._floor * inverse.max() ** 2)
        exits = inverse @ outward
        self._require_digits(exits, inverse, outward, self._floor)
        rest = front[count:, count:]
        rest += entries @ exits
        if _least(entries) * _least(exits) < self._floor:
            np.fill_diagonal(rest, 1)  # loops are never read
            self._require_digits(rest, entries, exits, self._floor)
        self._panels.append(Panel(own, later, inverse, exits, entries))
        return rest

    @staticmethod
    def _require_digits(result: Block, a: Block, b: Block, floor: Any) -> None:
        """Refuse a result that is not above the floor everywhere that the product of a and b adds to it."""
        if not floor < 1:
            raise OutOfRange
        small = result < floor
        if small.any() and ((a > 0).astype(np.float32) @ (b > 0).astype(np.float32))[small].any():
            raise OutOfRange


def _least(block: Block) -> Any:
    return block.min(where=block > 0, initial=1)


def _widened(front: Block, size: int, tail: int) -> Block:
    """Return a copy of the front with room for new states before its last `tail`."""
    wider, head = np.zeros((size, size), front.dtype), len(front) - tail
    parts = [(slice(head), slice(head)), (slice(size - tail, None), slice(head, None))]
    for (rows, old_rows), (columns, old_columns) in product(parts, parts):
        wider[rows, columns] = front[old_rows, old_columns]
    return wider


def _inverse(chances: Block, leaks: Block) -> Block:
    """Return the mean visits to the states of a panel, by Gauss-Jordan steps whose pivots are sums of exits."""
    size = len(chances)
    # Transposed, so that the columns still in play are one stretch of memory.
    table = np.vstack([chances.T, leaks, np.eye(size, dtype=chances.dtype)])
    ones = np.ones(size, chances.dtype)
    for k in range(size):
        live = table[k + 1 : k + size + 2]
        shares = live[:, k] / table[k + 1 : size + 1, k].dot(ones[k:])
        live += shares[:, None].dot(table[k : k + 1])
        live[:, k] = shares
    return table[size + 1 :].T.copy()
