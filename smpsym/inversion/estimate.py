"""What every numeric method is asked for, and what it gives back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smpsym.numerics.signal import Floats


class Estimate(NamedTuple):
    """Values at some times, and their absolute errors. An infinite error says that a value is unknown."""

    values: Floats
    errors: Floats


class Tolerance(NamedTuple):
    """A value passes if it meets either of these."""

    rtol: float
    atol: float

    def allowed(self, values: Floats) -> Floats:
        return np.maximum(self.rtol * np.abs(values), self.atol)

    def passes(self, estimate: Estimate) -> NDArray[np.bool_]:
        return estimate.errors <= self.allowed(estimate.values)
