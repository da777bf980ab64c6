"""The floating-point view of a function or a measure on [0, oo)."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


class Signal(ABC):
    """A right-continuous function of time, or a density with point masses."""

    @abstractmethod
    def values(self, times: Floats, before: bool = False) -> Floats:
        """Return the function or density at the times, or its limits from the left."""

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        """Return the times, ascending, and the weights of the point masses up to `horizon`."""
        return np.empty(0), np.empty(0)

    def breaks(self, horizon: float) -> Floats:
        """Return the times in (0, horizon] at which `values` is not smooth."""
        return np.empty(0)

    def transform(self, z: Complexes) -> Complexes:
        """Return the integral of exp(-z*t) against the function or measure."""
        raise NotImplementedError
