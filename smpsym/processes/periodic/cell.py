"""The transition matrices inside one short, smooth part of the period, by scaling and squaring.

P(u, u + h) varies with u only as fast as the rates do, however large they are. The method is ours: it is kept as a
Chebyshev interpolant in u, and P(u, u + 2h) = P(u, u + h) P(u + h, u + 2h) doubles h. No entry is ever found as a
difference of others.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from smpsym.numerics.arrays import Floats
from smpsym.numerics.markov.exponential import exponential_series, stochastic
from smpsym.numerics.quadrature.chebyshev import interpolation, last_coefficients, nodes

# The rates of jumping at an array of times, on two new last axes, with zeros on the diagonal.
Rates = Callable[[Floats], Floats]

# The first step, which freezes the rates, is this many halvings below the cell and below the shortest mean stay.
# Freezing at the middle errs by the square of the first share, which is below rounding. The second keeps the series
# short.
_BELOW_CELL, _BELOW_STAY = 30, 12
# The series reaches the farthest state and four jumps more, after which a term is below rounding. The cap bounds the
# work in a large chain, where the squarings supply the longer paths.
_EXTRA_TERMS, _MAX_TERMS = 3, 24


def applied(rows: Floats, matrices: Floats) -> Floats:
    """Return each row times its own matrix."""
    return np.einsum("ki,kij->kj", rows, matrices)


class Cell:
    """`tables[k]` holds P(u, u + h) for h = length / 2**k, at `count` points u of [low, low + length - h]."""

    def __init__(self, rates: Rates, low: float, length: float, count: int) -> None:
        self.low, self.length, self.count = low, length, count
        self._rates = rates(low + length * nodes(count))
        self.fastest = float(self._rates.sum(axis=-1).max())
        depth = max(_BELOW_CELL, _BELOW_STAY + math.ceil(math.log2(1 + self.fastest * length)))
        step, size = 2.0**-depth, self._rates.shape[-1]
        self.tables = np.empty((depth + 1, *self._rates.shape))
        self.tables[depth] = self._frozen(np.eye(size), nodes(count) * (1 - step), np.full(count, step))
        for level in range(depth, 0, -1):
            first, second = (_values(weights, self.tables[level]) for weights in _halves(count, level))
            self.tables[level - 1] = stochastic(first @ second)

    @property
    def whole(self) -> Floats:
        """The transition matrix across the cell."""
        return self.tables[0, 0]

    def roughness(self, floor: Floats) -> float:
        """Return the largest relative error of a table's entry, which counts as no smaller than its `floor`."""
        flat = self.tables.reshape(len(self.tables), self.count, -1)
        errors = abs(last_coefficients(self.count) @ flat).max(axis=1)
        # Entries near underflow have no relative accuracy.
        return float((errors / np.maximum(flat.max(axis=1), floor.ravel() + 1e-290)).max())

    def advanced(self, rows: Floats, starts: Floats, lengths: Floats) -> Floats:
        """Return rows of probabilities after spans inside the cell, a binary digit of their lengths at a time."""
        rows, places, left = rows.copy(), (starts - self.low) / self.length, lengths / self.length
        for level, table in enumerate(self.tables):
            step = 2.0**-level
            due = np.flatnonzero(left >= step)
            if len(due):
                weights = interpolation(self.count, places[due] / (1 - step) if level else np.zeros(len(due)))
                rows[due] = applied(rows[due], _values(weights, table))
                places[due] += step
                left[due] -= step
        return self._frozen(rows[:, None], places, left)[:, 0]

    def _frozen(self, rows: Floats, places: Floats, shares: Floats) -> Floats:
        """Return rows after very short steps, by uniformisation with the rates at the middle of each."""
        jumps = _values(interpolation(self.count, places + shares / 2), self._rates)
        jumps *= (shares * self.length)[:, None, None]
        totals, diagonal = jumps.sum(axis=-1), np.arange(jumps.shape[-1])
        most = totals.max(axis=-1, keepdims=True)
        jumps[:, diagonal, diagonal] = most - totals
        columns = exponential_series(jumps.mT, rows.mT, min(len(diagonal) + _EXTRA_TERMS, _MAX_TERMS))
        return columns.mT * np.exp(-most)[..., None]


def _values(weights: Floats, table: Floats) -> Floats:
    found = weights @ table.reshape(len(table), -1)
    return np.maximum(found, 0, out=found).reshape(-1, *table.shape[1:])


@cache
def _halves(count: int, level: int) -> tuple[Floats, Floats]:
    """Return the weights that give, from a level's table, both halves of each step of the level above."""
    step = 2.0**-level
    starts = nodes(count) * (1 - 2 * step)
    return interpolation(count, starts / (1 - step)), interpolation(count, (starts + step) / (1 - step))
