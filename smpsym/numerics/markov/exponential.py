"""The exponential of a generator Q, by uniformisation over a short step and then by squaring.

With a rate q that no state's total rate exceeds, Q + q*I has no negative entry. So the Taylor series of
exp((Q + q*I)*step) only adds, as do the squarings, and even a tiny entry keeps its relative accuracy. A Pade
approximant, as in SciPy's `expm`, is accurate only beside the largest entry.

The rows of each square are scaled to sum to 1. Rounding would otherwise act as a rate of loss, of about EPS*q, and
swamp any true rate below that.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from smpsym.numerics.arrays import TINY, Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A first step holds half a jump on average, and more than so many with a probability below 1e-29.
SERIES_TERMS = 22
# Terms beyond the one that first reaches a state. The Poisson weights fall by 0.5**17 / 17!, or 2e-20, over them.
_EXTRA_TERMS = 17
# Once each state has kept less than this, a square is rescaled: long before underflow, and late enough that its
# decay no longer has to be read from a sum near 1.
_MOSTLY_LOST = 1e-2
# Beside an exponent of this size, a power of t no longer shows.
_FORGOTTEN = -1e19
# Times and counts of steps stay below this power of two, and so within the range of floats.
_MAX_SQUARINGS = 1000


def stochastic(matrices: Floats) -> Floats:
    """Return matrices with rows that sum to 1, so that rounding cannot pose as a rare loss."""
    return matrices / matrices.sum(axis=-1, keepdims=True)


def exponential_series(jumps: Floats | csr_array, columns: Floats, terms: int) -> Floats:
    """Return exp(jumps) @ columns, up to the power `terms`, by Horner's rule. Both may be stacks of matrices."""
    result = columns
    for order in range(terms, 0, -1):
        result = jumps @ result
        result /= order
        result += columns
    return result


def squares(jumps: Floats | csr_array, negligible: float = 0.0) -> Iterator[Floats]:
    """Yield the transition matrix of one step, its square, and so on, without the `negligible` entries.

    `jumps` is (Q + q*I)*step, where q*step is 1/2 at most.
    """
    power = exponential_series(jumps, np.eye(jumps.shape[0]), SERIES_TERMS)
    while True:
        power = stochastic(power)
        power[power < negligible] = 0
        yield power
        power = power @ power


def survival_probabilities(rates: Floats, time: float) -> Floats:
    """Return from each state the probability of not being lost by a time. The last column has the rates of loss."""
    fastest = rates.sum(axis=1).max()
    if fastest * time == 0:
        return np.ones(len(rates))
    squarings = max(0, math.ceil(math.log2(2 * fastest * time)))
    jumps = _uniformised(rates, fastest) * math.ldexp(time, -squarings)
    return next(islice(squares(jumps), squarings, None))[:-1, :-1].sum(axis=1)


def _uniformised(rates: Floats, fastest: float) -> Floats:
    """Return Q + fastest*I, with one more state, which is never left, for the losses in the last column."""
    totals = np.append(rates.sum(axis=1), 0)
    return np.vstack([rates, np.zeros(len(totals))]) + np.diag(fastest - totals)


@dataclass(frozen=True, eq=False)
class MatrixExponential:
    """exp(Q*t) of a small chain at any number of times, however far below the range of floats it falls.

    The last column of `rates` has the rates of loss. The matrices exp(Q*step*2**k) are kept, each with a scale of
    its own, and a time is put together from the binary digits of its number of steps.
    """

    rates: Floats
    _squares: list[tuple[Floats, float]] = field(default_factory=list)

    @cached_property
    def _fastest(self) -> float:
        return float(self.rates.sum(axis=1).max()) or 1.0

    @cached_property
    def step(self) -> float:
        """A power of two, so that times divide by it exactly, in which under half a jump is expected."""
        return math.ldexp(0.5, -math.frexp(self._fastest)[1])

    @cached_property
    def _series(self) -> Floats:
        """The terms of exp((Q + fastest)*step), with the lost state last. They reach the farthest state."""
        size, jumps = len(self.rates) + 1, _uniformised(self.rates, self._fastest) * self.step
        terms = [np.eye(size)]
        for order in range(1, size + _EXTRA_TERMS):
            terms.append(terms[-1] @ jumps / order)
        return np.array(terms)

    @cached_property
    def decay(self) -> float:
        """The rate at which the probability of not being lost dies out, if it does."""
        last = _MAX_SQUARINGS - max(0, math.frexp(self.step)[1])
        late = next((k for k in range(last) if self._square(k)[1] < _FORGOTTEN), last)
        return -self._square(late)[1] / math.ldexp(self.step, late)

    def _square(self, k: int) -> tuple[Floats, float]:
        """Return a matrix and the logarithm of its scale."""
        while len(self._squares) <= k:
            matrix, scale = self._squares[-1] if self._squares else (None, 0.0)
            matrix = self._series[::-1].sum(axis=0) if matrix is None else matrix @ matrix
            # Rows that sum to 1 keep slow rates right. Once little is left, the scale takes over.
            if scale == 0:
                matrix = stochastic(matrix)
            left = matrix[:-1, :-1].max()
            if scale or left < _MOSTLY_LOST / len(matrix):
                matrix, scale = matrix / (left or 1.0), 2 * scale + math.log(left or TINY)
                matrix[:, -1] = 0
            self._squares.append((matrix, scale))
        return self._squares[k]

    def applied(self, vector: Floats, times: Floats, to_column: bool = False) -> tuple[Floats, Floats]:
        """Return vector @ exp(Q*t), or exp(Q*t) @ vector, as a row for each time, and the logs of their scales."""
        fractions, steps = np.modf(np.clip(times / self.step, 0, 2.0**_MAX_SQUARINGS))
        vector = np.append(vector, 0)
        terms = self._series @ vector if to_column else vector @ self._series
        rows = np.vander(fractions, len(terms), increasing=True) @ terms
        scales = -self._fastest * self.step * fractions
        for k in range(math.frexp(steps.max(initial=0))[1]):
            taken = np.flatnonzero(np.floor(np.ldexp(steps, -k)) % 2)
            if len(taken):
                matrix, scale = self._square(k)
                rows[taken] = rows[taken] @ (matrix.T if to_column else matrix)
                scales[taken] += scale
        return rows[:, :-1], scales

    def floats(self, vector: Floats, times: Floats, to_column: bool = False) -> Floats:
        """Return the rows of `applied` with their scales in them."""
        rows, scales = self.applied(vector, times, to_column)
        return rows * np.exp(scales)[:, None]
