"""Generations that repeat, as in thousands of rounds of one maintenance cycle, followed by powers of a matrix.

If a generation has the delays of an earlier one, all shifted alike, and no path has grown, then the links between the
two serve for every later round. One round is a small linear map at each s, whose powers are found by repeated
squaring.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smpsym.inversion.time_grid.delay_expansion import DelayExpansion, Generation, Propagator, TermRecurrence
from smpsym.inversion.time_grid.profiles import Indices
from smpsym.numerics.arrays import Complexes

# A delay and a size are stored for each term: 48 MB.
MAX_TERMS = 3_000_000
# Of the map. Building it takes one pass through the round for each dimension, and squaring it takes the cube.
_MAX_DIMENSION = 32


class Stage(NamedTuple):
    """The number of generations so far, the delays of the last, and what enters each unknown there."""

    number: int
    ticks: Indices
    entries: dict[int, Complexes]

    def shift_from(self, earlier: Stage) -> int:
        """Return the delay after which this stage repeats an earlier one, with nothing larger; else 0."""
        if len(self.ticks) != len(earlier.ticks) or self.entries.keys() != earlier.entries.keys():
            return 0
        shifts = self.ticks - earlier.ticks
        if len(shifts) * len(self.entries) > _MAX_DIMENSION or np.ptp(shifts):
            return 0
        # A loop of atoms alone keeps its size but for rounding, for which the 1e-12 allows.
        is_no_larger = all(
            np.all(np.abs(now) <= np.abs(earlier.entries[i]) * (1 + 1e-12)) for i, now in self.entries.items()
        )
        return int(shifts[0]) if is_no_larger else 0


def repeated(expansion: DelayExpansion, first: Stage, shift: int, limit: int) -> DelayExpansion:
    """Return an expansion whose generations from a stage on come again after every `shift`, up to `limit`."""
    before = sum(generation.size for generation in expansion.generations[: first.number])
    rounds = (limit - int(first.ticks[0])) // shift + 1
    omitted = replace(expansion.omitted, total=expansion.omitted.total * rounds)
    if rounds > (most := MAX_TERMS // (len(expansion.ticks) - before)):
        rounds, earliest = most, min(omitted.earliest, (first.ticks[0] + most * shift) * expansion.tick)
        omitted = replace(omitted, largest=np.inf, earliest=earliest)
    ticks = np.append(expansion.ticks[:before], expansion.ticks[before:] + shift * np.arange(rounds)[:, None])
    sizes = np.append(expansion.sizes[:before], np.tile(expansion.sizes[before:], rounds))
    return _RepeatingExpansion(expansion.graph, expansion.generations, expansion.tick, ticks, sizes, omitted, first)


@dataclass(frozen=True)
class _RepeatingExpansion(DelayExpansion):
    first: Stage

    def leading_to(self, terms: Indices) -> TermRecurrence:
        return _RepeatingRecurrence(self.generations, self.first, terms)


@dataclass(frozen=True)
class _RepeatingRecurrence(TermRecurrence):
    first: Stage
    terms: Indices

    @property
    def rows(self) -> int:
        dimension = len(self.first.ticks) * len(self.first.entries)
        return dimension * (len(self.terms) + sum(generation.size for generation in self.generations))

    def coefficients(self, propagator: Propagator) -> Complexes:
        lead_in, cycle = self.generations[: self.first.number], self.generations[self.first.number :]
        entries, early = propagator.through(propagator.start, lead_in)
        state = self._flat(entries, propagator.columns)
        step, ends = self._matrices(propagator, cycle)
        rounds, places = np.divmod(self.terms[self.terms >= len(early)] - len(early), len(ends))
        distinct, owners = np.unique(rounds, return_inverse=True)
        # With the values of s first, each product is a stack of small matrices.
        states, step = np.repeat(state.T[:, None], len(distinct), axis=1), np.ascontiguousarray(step.T)
        for bit in range(int(distinct.max(initial=0)).bit_length()):
            odd = (distinct >> bit) % 2 == 1
            states[:, odd] = states[:, odd] @ step
            step = step @ step
        late = np.einsum("tjs,stj->ts", ends[places], states[:, owners])
        return np.concatenate([early[self.terms[self.terms < len(early)]], late])

    def _matrices(self, propagator: Propagator, cycle: list[Generation]) -> tuple[Complexes, Complexes]:
        """Return what one round makes of each entry: the entries of the next round, and the terms."""
        steps, ends = [], []
        for unknown in self.first.entries:
            for unit in np.eye(len(self.first.ticks), dtype=complex):
                entries, ended = propagator.through(
                    {unknown: np.repeat(unit[:, None], propagator.columns, axis=1)}, cycle
                )
                steps.append(self._flat(entries, propagator.columns))
                ends.append(ended)
        return np.stack(steps, axis=1), np.stack(ends, axis=1)

    def _flat(self, entries: dict[int, Complexes], columns: int) -> Complexes:
        nothing = np.zeros((len(self.first.ticks), columns), complex)
        return np.concatenate([entries.get(unknown, nothing) for unknown in self.first.entries])
