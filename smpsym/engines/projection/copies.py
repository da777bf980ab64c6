"""Copies of one clock. They are alike, so only the number of them in each phase of its form matters.

Such a multiset is held by its tails: for each phase but the first, the number of copies in it or later. The multisets
are numbered in the combinatorial number system, in which ageing only leads to higher numbers.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from smpsym.engines.projection.forms import Form
from smpsym.numerics.arrays import Complexes, Indices


class Entries(NamedTuple):
    """A sparse matrix that acts on columns. Entries in one place add up."""

    rows: Indices
    columns: Indices
    values: Complexes

    @classmethod
    def of_column(cls, column: Complexes) -> Entries:
        (rows,) = np.nonzero(column)
        return cls(rows, np.zeros_like(rows), column[rows])

    @classmethod
    def identity(cls, size: int) -> Entries:
        return cls(np.arange(size), np.arange(size), np.ones(size, complex))

    def beside(self, other: Entries) -> Entries:
        """Return the Kronecker product, given rows and columns that are already multiplied by their strides."""
        return Entries(
            np.add.outer(self.rows, other.rows).ravel(),
            np.add.outer(self.columns, other.columns).ravel(),
            np.multiply.outer(self.values, other.values).ravel(),
        )


def multiset_count(phases: int, copies: int) -> int:
    return math.comb(phases + copies - 1, copies)


def _numbers(tails: Indices, copies: int) -> Indices:
    width = tails.shape[-1]
    table = np.array([[math.comb(tail + k, k + 1) for tail in range(copies + 1)] for k in range(width)], np.intp)
    return table.reshape(width, copies + 1)[np.arange(width)[::-1], tails].sum(axis=-1)


@lru_cache(maxsize=256)
def _tails(phases: int, copies: int) -> Indices:
    rising = np.array(list(combinations_with_replacement(range(copies + 1), phases - 1)), np.intp)
    tails = rising.reshape(multiset_count(phases, copies), phases - 1)[:, ::-1]
    return tails[np.argsort(_numbers(tails, copies))]


def _counts(phases: int, copies: int) -> Indices:
    """Return the number of copies in each phase, with a row for each multiset."""
    return -np.diff(_tails(phases, copies), prepend=copies, append=0, axis=1)


@lru_cache(maxsize=256)
def joined(phases: int, copies: int, more: int) -> Indices:
    """Return the number of the union of each multiset of `copies` with each of `more`."""
    return _numbers(_tails(phases, copies)[:, None] + _tails(phases, more), copies + more)


class Copies:
    """What happens to any number of copies of a form. Each method takes the number before it."""

    def __init__(self, form: Form) -> None:
        self._form, self.phases = form, len(form.start)
        self.running, self.started = cache(self._running), cache(self._started)
        self.ageing, self.ringing = cache(self._ageing), cache(self._ringing)

    def count(self, copies: int) -> int:
        return multiset_count(self.phases, copies)

    def _running(self, copies: int) -> Complexes:
        """Return the row that turns the unknowns into a probability."""
        return np.prod(self._form.running ** _counts(self.phases, copies), axis=1)

    def _started(self, copies: int) -> Complexes:
        """Return the unknowns of new copies."""
        found = np.ones(1, complex)
        for before in range(copies):
            found, earlier = np.zeros(self.count(before + 1), complex), found
            np.add.at(found, joined(self.phases, before, 1), np.outer(earlier, self._form.start))
        return found

    def _one_of(self, copies: int) -> tuple[Indices, Indices]:
        """For the other copies and the phase of one: their multiset, and the ways to choose the one in it."""
        return joined(self.phases, copies - 1, 1), _counts(self.phases, copies - 1) + 1

    def _ageing(self, copies: int) -> Entries:
        (numbers, ways), (before, after) = self._one_of(copies), np.nonzero(self._form.ageing)
        values = ways[:, before] * self._form.ageing[before, after]
        return Entries(numbers[:, after].ravel(), numbers[:, before].ravel(), values.ravel())

    def _ringing(self, copies: int) -> Entries:
        """Return the flow into one copy less."""
        (numbers, ways), rates = self._one_of(copies), self._form.ringing
        return Entries(np.repeat(np.arange(len(numbers)), self.phases), numbers.ravel(), (ways * rates).ravel())
