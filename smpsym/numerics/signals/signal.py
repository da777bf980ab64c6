"""The floating-point view of a function or a measure on [0, oo)."""

import math
from functools import cached_property

import numpy as np

from smpsym.numerics.arrays import Complexes, Floats, Transform
from smpsym.numerics.quadrature.filon import FilonQuadrature
from smpsym.numerics.quadrature.panels import SampleCache
from smpsym.numerics.wide import Wide


class Signal:
    """A right-continuous function of time, or a density with point masses.

    A subclass gives `values`, or `wide` if it can do better. All else has a default.
    """

    @property
    def start(self) -> float:
        """A time before which the signal is zero."""
        return 0.0

    @property
    def end(self) -> float:
        """A time after which the signal is zero."""
        return math.inf

    @property
    def abscissa(self) -> float:
        """A number to the right of which the transform converges."""
        return 0.0 if self.end == math.inf else -math.inf

    def values(self, times: Floats, before: bool = False) -> Floats:
        """Return the function or density at the times, or its limits from the left."""
        with np.errstate(all="ignore"):
            return self.wide(np.asarray(times, float), before).spread(np.shape(times)).floats()

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        """Return the values at origin + elapsed, with their errors, however small they are.

        The time comes in two parts so that a singularity at a late origin can be approached closely.
        """
        return Wide(self.values(origin + elapsed, before))

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        """Return the times, ascending, and the weights of the point masses up to `horizon`."""
        return np.empty(0), np.empty(0)

    def breaks(self, horizon: float) -> Floats:
        """Return the times in (0, horizon] at which `values` is not smooth."""
        return np.empty(0)

    def transform(self, z: Complexes) -> Complexes:
        """Return the integral of exp(-z*t) against the function or measure; NaN where it diverges."""
        with np.errstate(all="ignore"):
            values, errors = self.transformed(np.asarray(z, complex).ravel())
        return np.where(np.isfinite(errors), values, np.nan).reshape(np.shape(z))

    def transformed(self, z: Complexes) -> Transform:
        """Return the transform at a flat array of points, with its errors. The default is a quadrature."""
        return self._quadrature.transform(self, z)

    @cached_property
    def sample_cache(self) -> SampleCache:
        """The values that quadratures have asked for."""
        return SampleCache()

    @cached_property
    def _quadrature(self) -> FilonQuadrature:
        return FilonQuadrature()
