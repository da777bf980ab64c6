"""A Markov chain in time, by uniformisation (Jensen's method, also called randomisation).

The chain is a discrete one that steps at the events of a Poisson process, so a value at time t is a Poisson mixture
of the values after 0, 1, 2, ... steps. The weights are built outwards from the mode, as Fox and Glynn do. A stiff
chain takes too many steps, so the matrix of a short stretch is squared instead.

Neither way needs an elimination, and with weights of one sign neither subtracts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smpsym.numerics.arrays import EPS, TINY, Floats, chunks
from smpsym.numerics.markov.exponential import SERIES_TERMS, squares
from smpsym.numerics.wide import Wide

# The squares are dense: 128 MB each at this size.
MAX_SQUARED_STATES = 4000

# Smaller probabilities are dropped before squaring, since products that underflow are slow.
_NEGLIGIBLE = 1e-150
# Before so many steps, a rare path may crowd more jumps into one short stretch than its terms hold.
_FEWEST_STEPS_TO_SQUARE = 20_000
# Standard deviations beyond the mean at which the Poisson weights end: at 1e-31, or where they underflow.
_DEVIATIONS, _FAR_DEVIATIONS = 12, 39
# Work is counted in products of a sparse matrix's entry with a number. A step has a fixed cost in Python, and BLAS
# makes dense products cheap. The figures are rough: they choose a route, and do not enter its error.
_WORK_OF_A_STEP = 8000
_WORK_OF_A_POISSON_WEIGHT = 20
_WORK_OF_A_DENSE_PRODUCT = 0.06


@dataclass(frozen=True, eq=False)
class Transient:
    """The mean of `weights` at the state of a chain at time t, integrated from 0 `integrations` times.

    `rates` is a square SciPy matrix, not all zero. Rewards bring negative entries, which are never squared.
    """

    rates: Any
    start: Floats
    weights: Floats
    integrations: int = 0

    def work(self, times: Floats) -> float:
        """Return the work that reaches all of the times."""
        means = self._speed * times
        return min(float(self._work_of_steps(means).max()), self._work_of_squares(means.max()))

    def values(self, times: Floats, affordable: float, far_tail: bool = False) -> Wide:
        """Return the values at the times that so much work reaches; the others have infinite errors.

        With `far_tail` the series goes on until it underflows, for values that only very many jumps lead to.
        """
        means = self._speed * times
        by_steps, by_squares = self._work_of_steps(means), self._work_of_squares(means.max())
        will_square = by_squares <= min(affordable, by_steps.max()) and not far_tail
        stepped = means < _FEWEST_STEPS_TO_SQUARE if will_square else by_steps <= affordable
        values, errors = np.full(len(times), np.nan), np.full(len(times), np.inf)
        if stepped.any():
            values[stepped], errors[stepped] = self._by_steps(
                means[stepped], _FAR_DEVIATIONS if far_tail else _DEVIATIONS
            )
        if will_square and not stepped.all():
            values[~stepped], errors[~stepped] = self._by_squares(means[~stepped])
        return Wide(values, 0.0, errors + TINY / 2)

    @cached_property
    def _is_signed(self) -> bool:
        return bool(min(self.start.min(), self.rates.data.min()) < 0)

    @cached_property
    def _totals(self) -> Floats:
        return self.rates.sum(axis=1)

    @cached_property
    def _speed(self) -> float:
        return float(self._totals.max())

    @cached_property
    def _moves(self) -> Any:
        """The matrix of one step of the discrete chain."""
        from scipy.sparse import diags_array

        return ((self.rates + diags_array(self._speed - self._totals)) / self._speed).tocsr()

    def _work_of_steps(self, means: Floats) -> Floats:
        return means * (_WORK_OF_A_STEP + self.rates.nnz + 4 * len(self.start) + _WORK_OF_A_POISSON_WEIGHT * len(means))

    def _work_of_squares(self, mean: float) -> float:
        size = len(self.start)
        suits = size <= MAX_SQUARED_STATES and self.integrations <= 1 and not self._is_signed
        if not (suits and _FEWEST_STEPS_TO_SQUARE < mean < math.inf):
            return math.inf
        first = SERIES_TERMS * size * min(self.rates.nnz + 4 * size, _WORK_OF_A_DENSE_PRODUCT * size**2)
        return first + math.log2(2 * mean) * _WORK_OF_A_DENSE_PRODUCT * size**3

    def _by_steps(self, means: Floats, deviations: float) -> tuple[Floats, Floats]:
        """Return a Poisson mixture of the steps, which end so many standard deviations after the last mean."""
        # The last term allows for the skew, which lengthens the tail at a small mean.
        count = math.ceil(means.max() + deviations * math.sqrt(means.max()) + 0.7 * deviations**2)
        # For each step the weighted sum, that of absolute values, and a bound on both.
        steps, largest = np.empty((3, count)), np.abs(self.weights).max()
        readings = np.array([np.abs(self.weights), np.full(len(self.weights), largest)])
        chances, onward = self.start, self._moves.T.tocsr()
        for step in range(count):
            masses = np.abs(chances) if self._is_signed else chances
            steps[0, step], steps[1:, step] = self.weights @ chances, readings @ masses
            chances = onward @ chances
        steps = self._integrated(steps)
        values, sizes, tails = np.empty((3, len(means)))
        # 8 MB of weights at a time.
        for part in chunks(len(means), 2**20 // count):
            weights = _poisson(means[part], count)
            values[part], sizes[part] = steps[:2] @ weights.T
            tails[part] = 8 * weights[:, -1] * steps[2].max()
        # Each step adds a few roundings.
        return values, tails + 4 * EPS * (means + 16) * sizes

    def _by_squares(self, means: Floats) -> tuple[Floats, Floats]:
        """Put each time together from a remainder and the stretches of 1/2, 1, 2, 4, ... mean steps."""
        counts, remainders = np.divmod(means, 0.5)
        steps = [np.array([self.weights, np.abs(self.weights)])]
        for _ in range(SERIES_TERMS):
            steps.append((self._moves @ steps[-1].T).T)
        found = self._integrated(np.stack(steps, axis=-1)) @ _poisson(np.append(remainders, 0.5), len(steps)).T
        found, gained = found[..., :-1], found[..., -1:] * self.integrations
        size, levels = len(self.start), math.floor(math.log2(counts.max())) + 1
        is_dense = self._moves.nnz > _WORK_OF_A_DENSE_PRODUCT * size**2
        powers = squares((self._moves.toarray() if is_dense else self._moves) / 2, _NEGLIGIBLE)
        for _, power in zip(range(levels), powers, strict=False):
            counts, digits = np.divmod(counts, 2)
            found[..., digits == 1] = gained + power @ found[..., digits == 1]
            gained = gained + power @ gained
        values, sizes = self.start @ found
        largest = np.abs(self.weights).max() * (means / self._speed) ** self.integrations
        # A value of exp(-x) has x times the relative error of its rate.
        roundings = size + levels * (8 + np.abs(np.log(np.maximum(sizes / largest, TINY))))
        return values, 16 * EPS * roundings * sizes + 2 * _NEGLIGIBLE * size * means * largest

    def _integrated(self, steps: Floats) -> Floats:
        """Return the steps, along the last axis, whose mixture is the integral of the mixture of these."""
        for _ in range(self.integrations):
            steps = np.cumsum(np.insert(steps[..., :-1], 0, 0, axis=-1), axis=-1) / self._speed
        return steps


def _poisson(means: Floats, count: int) -> Floats:
    """Return Poisson probabilities, built outwards from the mode so that none overflows."""
    ratios = np.outer(means, 1 / np.arange(1, count))
    weights = np.ones((len(means), count))
    weights[:, 1:] = np.cumprod(np.minimum(ratios, 1), axis=1)
    weights[:, :-1] *= np.cumprod(np.minimum(1 / ratios, 1)[:, ::-1], axis=1)[:, ::-1]
    return weights / weights.sum(axis=1, keepdims=True)
