"""The sparse stage of GTH elimination: the rates among some states, and the removal of many states at once.

States with no rate between them form an independent set, and can be eliminated together by a few operations on
arrays. They are chosen among those that make little fill-in, as in multiple minimum-degree ordering, by rounds of
local comparisons as in Luby's algorithm. On a birth-death chain this is cyclic reduction.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smpsym.numerics.arrays import Indices, Mask
from smpsym.numerics.scaled import Scaled

# Each pass adds fewer states to the set than the last, and those left over get their turn in the next round.
_PASSES = 3
# States with up to so many times the median fill-in are removed in the same round: a compromise between the number of
# rounds and the fill-in.
_FILL_SPREAD = 1.5


@dataclass(frozen=True, eq=False)
class Flows:
    """Positive rates between distinct states, in the order of their sources. A pair may be listed more than once.

    The target `size` is the outside.
    """

    size: int
    sources: Indices
    targets: Indices
    rates: Scaled

    @cached_property
    def totals(self) -> Scaled:
        """The rate at which each state is left."""
        totals = self.rates.sums(self.sources, self.size)
        if not totals.mantissa.all():
            raise ZeroDivisionError("a state lies in a closed class")
        return totals

    @cached_property
    def exit_counts(self) -> Indices:
        return np.bincount(self.sources, minlength=self.size)

    @cached_property
    def fill(self) -> Indices:
        """The number of rates that removing each state would make."""
        return self.exit_counts * np.bincount(self.targets, minlength=self.size + 1)[:-1]

    def unlinked(self) -> Mask:
        """Return many states that are cheap to remove, with no rate from one of them to another."""
        free = np.append(self.fill <= _FILL_SPREAD * np.median(self.fill), False)
        # Along a chain, ties broken by the reversed bits of the numbers give every other state.
        rank = np.append(self.fill, 0) + _reversed_bits(self.size + 1)
        chosen, a, b = np.zeros_like(free), self.sources, self.targets
        for _ in range(_PASSES):
            contested = free[a] & free[b]
            a, b = a[contested], b[contested]
            best = free.copy()
            best[np.where(rank[a] > rank[b], a, b)] = False
            chosen |= best
            free &= ~best
            free[a[best[b]]] = free[b[best[a]]] = False
        return chosen[:-1]

    def without(self, removed: Mask) -> tuple[Round, Flows]:
        """Remove unlinked states: what entered them goes on to where they lead, and a loop is dropped."""
        kept = np.append(~removed, True)
        numbers = np.where(kept, np.cumsum(kept), np.cumsum(~kept)) - 1
        size, sources, targets = int(numbers[-1]), numbers[self.sources], numbers[self.targets]
        leaves, enters = ~kept[self.sources], ~kept[self.targets]
        out, into, others = np.flatnonzero(leaves), np.flatnonzero(enters), np.flatnonzero(~(leaves | enters))
        pivots = self.totals[removed]
        exits = Links(sources[out], targets[out], self.rates[out])
        entries = Links(targets[into], sources[into], self.rates[into])

        first, second = _pairs(entries.removed, self.exit_counts[removed])
        onward = entries.kept[first] != exits.kept[second]
        first, second = first[onward], second[onward]
        rest = _merged(
            size,
            np.append(sources[others], entries.kept[first]),
            np.append(targets[others], exits.kept[second]),
            self.rates[others].followed_by(entries.rates[first] * (exits.rates / pivots[exits.removed])[second]),
        )
        return Round(np.flatnonzero(removed), np.flatnonzero(~removed), pivots, exits, entries), rest


@dataclass(frozen=True, eq=False)
class Links:
    """Rates between removed and kept states, each kind under its own numbers."""

    removed: Indices
    kept: Indices
    rates: Scaled


@dataclass(frozen=True, eq=False)
class Round:
    """Unlinked states that were removed together, with their rates at that moment."""

    removed: Indices
    kept: Indices
    pivots: Scaled
    exits: Links
    entries: Links

    def passed_on(self, given: Scaled, left: bool) -> Scaled:
        """Return the right-hand side of the kept states."""
        links = self.exits if left else self.entries
        shares = (given[self.removed] / self.pivots)[links.removed] * links.rates
        return given[self.kept] + shares.sums(links.kept, len(self.kept) + 1)[:-1]

    def completed(self, given: Scaled, known: Scaled, left: bool) -> Scaled:
        """Return the whole solution, from that of the kept states."""
        links = self.entries if left else self.exits
        carried = known.followed_by(Scaled.zeros(1))[links.kept] * links.rates
        whole = Scaled.zeros(len(given))
        whole[self.kept] = known
        whole[self.removed] = (given[self.removed] + carried.sums(links.removed, len(self.removed))) / self.pivots
        return whole


def _reversed_bits(count: int) -> np.ndarray:
    """Return 0, 1/2, 1/4, 3/4, 1/8, ..."""
    fractions = np.zeros(1)
    while len(fractions) < count:
        fractions = np.append(fractions, fractions + 0.5 / len(fractions))
    return fractions[:count]


def _pairs(entered: Indices, exit_counts: Indices) -> tuple[Indices, Indices]:
    """Pair each entry into a state with each exit from it, and return the places of both in their lists."""
    repeats = exit_counts[entered]
    first = np.repeat(np.arange(len(entered)), repeats)
    return first, np.arange(len(first)) + (np.cumsum(exit_counts)[entered] - np.cumsum(repeats))[first]


def _merged(size: int, sources: Indices, targets: Indices, rates: Scaled) -> Flows:
    """Return flows in which the rates between the same two states are added up."""
    keys = sources * (size + 1) + targets
    order = np.argsort(keys, kind="stable")
    is_first = np.diff(keys[order], prepend=-1) != 0
    firsts = order[is_first]
    return Flows(size, sources[firsts], targets[firsts], rates[order].sums(np.cumsum(is_first) - 1, len(firsts)))
