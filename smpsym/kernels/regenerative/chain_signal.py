"""The transient probabilities of a small Markov chain in floating point, however stiff it is."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from smpsym.numerics.arrays import EPS, TINY, Floats
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

_EXTRA_TERMS = 17
_MOSTLY_LOST = 1e-2
# Beside an exponent of this size, a power of t no longer shows.
_FORGOTTEN = -1e19


@dataclass(frozen=True, eq=False)
class Ladder:
    """The matrices exp(Q*step*2**k), found by squaring with no subtraction, so that each entry keeps its digits.

    The last column of `rates` has the rates of loss.
    """

    rates: Floats
    _rungs: list[tuple[Floats, float]] = field(default_factory=list)

    @cached_property
    def _fastest(self) -> float:
        return float(self.rates.sum(axis=1).max()) or 1.0

    @cached_property
    def step(self) -> float:
        return math.ldexp(0.5, -math.frexp(self._fastest)[1])

    @cached_property
    def _series(self) -> Floats:
        """The terms of exp((Q + fastest)*step), with the lost state last. They reach the farthest state."""
        size = len(self.rates) + 1
        totals = np.append(self.rates.sum(axis=1), 0)
        jumps = (np.vstack([self.rates, np.zeros(size)]) + np.diag(self._fastest - totals)) * self.step
        terms = [np.eye(size)]
        for order in range(1, size + _EXTRA_TERMS):
            terms.append(terms[-1] @ jumps / order)
        return np.array(terms)

    @cached_property
    def decay(self) -> float:
        """The rate at which the probability of not being lost dies out, if it does."""
        last = 1000 - max(0, math.frexp(self.step)[1])
        late = next((k for k in range(last) if self._rung(k)[1] < _FORGOTTEN), last)
        return -self._rung(late)[1] / math.ldexp(self.step, late)

    def _rung(self, k: int) -> tuple[Floats, float]:
        """Return a matrix and the logarithm of its scale."""
        while len(self._rungs) <= k:
            matrix, scale = self._rungs[-1] if self._rungs else (None, 0.0)
            matrix = self._series[::-1].sum(axis=0) if matrix is None else matrix @ matrix
            # Rows that sum to 1 keep slow rates right. Once little is left, the scale takes over.
            if scale == 0:
                matrix = matrix / matrix.sum(axis=1, keepdims=True)
            left = matrix[:-1, :-1].max()
            if scale or left < _MOSTLY_LOST / len(matrix):
                matrix, scale = matrix / (left or 1.0), 2 * scale + math.log(left or TINY)
                matrix[:, -1] = 0
            self._rungs.append((matrix, scale))
        return self._rungs[k]

    def applied(self, vector: Floats, times: Floats, to_column: bool = False) -> tuple[Floats, Floats]:
        """Return vector @ exp(Q*t), or exp(Q*t) @ vector, as a row for each time, and the logs of their scales."""
        fractions, steps = np.modf(np.clip(times / self.step, 0, 1e300))
        vector = np.append(vector, 0)
        terms = self._series @ vector if to_column else vector @ self._series
        rows = np.vander(fractions, len(terms), increasing=True) @ terms
        scales = -self._fastest * self.step * fractions
        for k in range(math.frexp(steps.max(initial=0))[1]):
            taken = np.flatnonzero(np.floor(np.ldexp(steps, -k)) % 2)
            if len(taken):
                matrix, scale = self._rung(k)
                rows[taken] = rows[taken] @ (matrix.T if to_column else matrix)
                scales[taken] += scale
        return rows[:, :-1], scales

    def floats(self, vector: Floats, times: Floats, to_column: bool = False) -> Floats:
        """Return the rows of `applied` with their scales in them."""
        rows, scales = self.applied(vector, times, to_column)
        return rows * np.exp(scales)[:, None]


@dataclass(frozen=True, eq=False)
class ChainSignal(Signal):
    """The function first @ exp(Q*t) @ weights."""

    ladder: Ladder
    first: Floats
    weights: Floats
    dies_out: bool

    @property
    def abscissa(self) -> float:
        return -self.ladder.decay if self.dies_out else 0.0

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(origin + elapsed, float)
        rows, scales = self.ladder.applied(self.first, times.ravel())
        parts = rows @ self.weights, scales, 8 * EPS * (rows @ np.abs(self.weights))
        return Wide(*(part.reshape(times.shape) for part in parts))
