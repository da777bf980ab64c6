"""One step of many paths of a generalised semi-Markov process, each in its own state.

A path keeps the time left on each clock. The least time decides a stay, and is taken off the other running clocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.engines.paths.clock_table import NONE, ClockTable, chosen_moves
from smpsym.engines.paths.exits import NOWHERE, Choice, Firing
from smpsym.engines.paths.stocks import DrawBuffer, Lazy, groups
from smpsym.engines.paths.tables import drawable
from smpsym.engines.paths.ties import DRAW_ROUNDING, due_with
from smpsym.errors import SmpsymError
from smpsym.numerics.arrays import EPS, Floats, Indices, Mask

# What a path keeps of each clock. The last two are there only if clocks may tie.
LEFT, AGE, ORIGIN, BOUND = range(4)


class Clocks(NamedTuple):
    """The nodes of some paths, and their `values` by kind (`LEFT` and so on), path and column."""

    nodes: Indices
    values: Floats

    def of(self, paths: Indices) -> Clocks:
        """Return a copy of those of some paths."""
        return Clocks(self.nodes[paths], self.values.take(paths, axis=1))

    def put(self, paths: Indices, clocks: Clocks) -> None:
        """Replace those of some paths."""
        self.nodes[paths], self.values[:, paths] = clocks

    @classmethod
    def joined(cls, parts: Sequence[Clocks]) -> Clocks:
        """Return the paths of all the parts."""
        return cls(np.concatenate([part.nodes for part in parts]), np.hstack([part.values for part in parts]))


class Rings(NamedTuple):
    """For each path, the column that is due first, the time until then, and the bell."""

    columns: Indices
    durations: Floats
    bells: Indices

    def of(self, paths: Indices) -> Rings:
        """Return those of some paths."""
        return Rings(self.columns[paths], self.durations[paths], self.bells[paths])


class Stepper:
    """Starts clocks and rings them, with the random numbers of one generator."""

    def __init__(self, table: ClockTable, generator: np.random.Generator) -> None:
        self.table, self.generator = table, generator
        self.stocks = Lazy(
            lambda k: DrawBuffer(Firing(drawable(table.laws[k]), Choice({NOWHERE: sp.S.One})), generator)
        )
        self.scales = 1 / np.where(table.rates > 0, table.rates, 1)
        # A pause shifts a clock's due time by a span that may be fixed or random, so then all share one origin.
        self.new_origins = count(0, 0 if table.has_pauses else 1)

    def started(self, nodes: Indices) -> Clocks:
        """Return paths in these nodes, with all clocks new."""
        table = self.table
        clocks = Clocks(nodes, np.zeros((4 if table.may_tie else 2, len(nodes), table.width)))
        self._start(clocks, np.ones(clocks.values.shape[1:], bool), next(self.new_origins), 0.0)
        return clocks

    def _start(self, clocks: Clocks, is_new: Mask, origins: Floats | float, bounds: Floats | float) -> None:
        """Start the clocks of some columns, at instants with these origins and bounds."""
        nodes, values = clocks
        laws, left = self.table.law_of[nodes], values[LEFT]
        np.copyto(left, np.inf, where=is_new)
        np.copyto(values[AGE], 0, where=is_new)
        if len(places := np.flatnonzero(is_new & (laws != NONE))):
            drawn = np.empty(len(places))
            for law, own in groups(laws.take(places)):
                drawn[own] = self.stocks[law].take(len(own)).durations
            left.put(places, drawn)
            left[:, 0] *= self.scales[nodes]
        if self.table.may_tie:
            # The rounding so far matters only against a clock that has shared in it.
            shares = (self.table.has_masses[nodes] & ~is_new).any(axis=1, keepdims=True)
            np.copyto(values[ORIGIN], origins, where=is_new)
            np.copyto(values[BOUND], np.where(shares, bounds, 0) + DRAW_ROUNDING * left, where=is_new)

    def rings(self, clocks: Clocks) -> tuple[Rings, dict[int, SmpsymError]]:
        """Return how each stay ends, and the errors of the paths on which that is a tie that cannot be taken."""
        table, (nodes, values) = self.table, clocks
        left = np.where(table.running[nodes], values[LEFT], np.inf) if table.has_pauses else values[LEFT]
        columns = left.argmin(axis=1)
        rings = Rings(columns, left[np.arange(len(nodes)), columns], table.bells[nodes, columns])
        errors: dict[int, SmpsymError] = {}
        if table.may_tie and len(paths := np.flatnonzero(table.has_masses[nodes, columns])):
            tied = due_with(columns[paths], left[paths], *values[ORIGIN:, paths]) & table.has_masses[nodes[paths]]
            several = np.flatnonzero(tied.sum(axis=1) > 1)
            for own in _like_rows(nodes[paths[several]], tied[several]):
                alike, due = paths[several[own]], np.flatnonzero(tied[several[own[0]]])
                try:
                    rings.bells[alike] = table.tie(int(nodes[alike[0]]), tuple(due.tolist()))
                except SmpsymError as error:
                    errors.update(dict.fromkeys(alike.tolist(), error))
        return rings, errors

    def moves(self, bells: Indices) -> Indices:
        """Return a move of each bell, by their chances."""
        return chosen_moves(self.table.thresholds, bells, self.generator)

    def wait(self, clocks: Clocks, durations: Floats) -> None:
        """Let some time pass on the running clocks."""
        nodes, values = clocks
        passed = durations[:, None] * self.table.running[nodes] if self.table.has_pauses else durations[:, None]
        if self.table.may_tie:
            values[BOUND] += np.where(self.table.running[nodes], EPS * values[LEFT], 0)
        values[LEFT] -= passed
        values[AGE] += passed

    def after(self, clocks: Clocks, rings: Rings, moves: Indices) -> Clocks:
        """Return the clocks after stays of finite length and these moves. Those given are used up."""
        table, (nodes, values), (columns, durations, bells) = self.table, clocks, rings
        paths = np.arange(len(nodes))
        origins = bounds = np.zeros(1)
        if table.may_tie:
            has_masses = table.has_masses[nodes, columns]
            origins = np.where(has_masses, values[ORIGIN, paths, columns], next(self.new_origins))[:, None]
            bounds = np.where(has_masses, values[BOUND, paths, columns], 0)[:, None]
        self.wait(clocks, durations)
        flat, firsts = values.reshape(len(values), -1), paths * table.width
        lasts = np.where(bells < table.single_bells, table.last[nodes, columns], columns)
        flat[:, firsts + columns] = flat.take(firsts + lasts, axis=1)
        kept = table.moves.kept[moves]
        entered = Clocks(table.moves.targets[moves], flat.take(firsts[:, None] + kept, axis=1))
        self._start(entered, kept == NONE, origins, bounds)
        return entered


def _like_rows(nodes: Indices, tied: Mask) -> list[Indices]:
    """Return the places of each kind of tie: a node, and the columns that are due."""
    if not len(nodes):
        return []
    order = np.lexsort([*np.packbits(tied, axis=1).T, nodes])
    differs = (np.diff(nodes[order]) != 0) | (tied[order[1:]] != tied[order[:-1]]).any(axis=1)
    return np.split(order, np.flatnonzero(differs) + 1)
