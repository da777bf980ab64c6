"""The transient probabilities of a small Markov chain as a signal, from its matrix exponential."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smpsym.numerics.arrays import EPS, Floats
from smpsym.numerics.markov.exponential import MatrixExponential
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide


@dataclass(frozen=True, eq=False)
class ChainSignal(Signal):
    """The function first @ exp(Q*t) @ weights."""

    exponential: MatrixExponential
    first: Floats
    weights: Floats
    dies_out: bool

    @property
    def abscissa(self) -> float:
        return -self.exponential.decay if self.dies_out else 0.0

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(origin + elapsed, float)
        rows, scales = self.exponential.applied(self.first, times.ravel())
        # The error is a rough allowance of a few roundings in each term.
        parts = rows @ self.weights, scales, 8 * EPS * (rows @ np.abs(self.weights))
        return Wide(*(part.reshape(times.shape) for part in parts))
