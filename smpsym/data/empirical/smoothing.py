"""Smooth densities of a sample: a Gaussian kernel density estimate, or Ciesielski's spline estimate.

The kernel's default bandwidth is Silverman's normal reference rule, and its sum is found by the fast Gauss transform
of Greengard and Strain. A law must have no mass before time 0, so for a law that mass is mirrored, by the reflection
method.

Both are kept as a polynomial on each cell of a grid, so that the cost of using one does not grow with the sample.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from smpsym.data.empirical.cells import Cells
from smpsym.data.empirical.samples import Sample
from smpsym.data.messages import require_choice
from smpsym.errors import DataError, TooLargeError
from smpsym.numerics.arrays import Floats

METHODS = ("gaussian", "spline")
# B-splines of a higher order are close to the Gaussian kernel.
MAX_ORDER = 10
# In the range of a sample. The polynomials of a Gaussian estimate then take 26 MB.
MAX_BANDWIDTHS = 50_000

# A compromise: wider cells need more Taylor terms, and narrower ones make each transform a longer sum.
_CELLS_PER_BANDWIDTH = 4
_TAYLOR_TERMS = 16  # over a quarter of a bandwidth, these give the normal density to rounding
_REACH = 9  # bandwidths, beyond which the normal density is below 1e-17 of its peak


@dataclass(frozen=True)
class Smoother:
    """One of the methods, with a caller's bandwidth and the order of the spline."""

    method: str
    bandwidth: float | None = None
    order: int = 4

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        given: Any = self.bandwidth
        if given is not None and not (isinstance(given, Real) and 0 < float(given) < math.inf):
            raise DataError(f"bandwidth= must be a positive time, not {given!r}.")
        if not isinstance(self.order, Integral) or not 2 <= self.order <= MAX_ORDER:
            raise DataError(f"order= must be a whole number from 2 to {MAX_ORDER}, not {self.order!r}.")

    def bandwidth_for(self, sample: Sample) -> float:
        if self.bandwidth is not None:
            return float(self.bandwidth)
        sample.require_spread("Without bandwidth=, a smooth density")
        if self.method == "gaussian":
            return float(1.06 * math.sqrt(sample.variance) * sample.count**-0.2)
        return math.sqrt(6 * sample.variance / (self.order * (sample.count - 1)))

    def density(self, sample: Sample, *, folded: bool) -> Cells:
        """Return the density on the whole line, or `folded` so that what falls before 0 is mirrored after it."""
        width = self.bandwidth_for(sample)
        times, weights = sample.times / width, sample.weights
        # At 1e9 bandwidths from 0, a double places a time within its cell to only about six digits.
        if times[-1] - times[0] > MAX_BANDWIDTHS or times[-1] > 1e9:
            raise TooLargeError(
                f"The bandwidth {width:g} is too small for {sample.name}: they may span {MAX_BANDWIDTHS:,} "
                "bandwidths. Give a larger bandwidth=."
            )
        if folded:
            near = times < max(_REACH, self.order)
            times, weights = np.append(-times[near], times), np.append(weights[near], weights)
        if self.method == "gaussian":
            cells = _gaussian(times, weights, width)
        else:
            cells = _spline(times, weights, width, int(self.order))
        return cells.from_zero() if folded else cells


def _gaussian(times: Floats, weights: Floats, bandwidth: float) -> Cells:
    """Sum the kernels by the fast Gauss transform. `times` are in bandwidths."""
    from scipy.special import eval_hermitenorm, factorial

    step, reach = 1 / _CELLS_PER_BANDWIDTH, _REACH * _CELLS_PER_BANDWIDTH
    nodes = np.rint(times / step).astype(np.intp)
    offsets = nodes * step - times
    orders = np.arange(2 * _TAYLOR_TERMS)[:, None]
    lags = step * np.arange(-reach, reach + 1)
    slopes = (-1.0) ** orders * eval_hermitenorm(orders, lags) * np.exp(-(lags**2) / 2) / math.sqrt(2 * math.pi)
    derivatives = np.zeros((_TAYLOR_TERMS, np.ptp(nodes) + len(lags)))
    for power in range(_TAYLOR_TERMS):
        moments = np.bincount(nodes - nodes.min(), weights)
        derivatives += [np.convolve(moments, slope) for slope in slopes[power : power + _TAYLOR_TERMS]]
        weights = weights * offsets / (power + 1)
    powers = orders[:_TAYLOR_TERMS]
    masses = derivatives * step ** (powers + 1) / factorial(powers)
    return Cells(bandwidth * step, int(nodes.min()) - reach, masses, np.empty(0))


def _spline(times: Floats, weights: Floats, bandwidth: float, order: int) -> Cells:
    """Weigh each B-spline by its mean over the sample. A cell is half a bandwidth, as odd orders have knots there."""
    from scipy.interpolate import BSpline

    knots = np.arange(math.floor(times.min()) - 2 * order, math.ceil(times.max()) + 2 * order + 1) + order % 2 / 2
    spline = BSpline(knots, weights @ BSpline.design_matrix(times, knots, order - 1), order - 1)
    edges = np.arange(2 * knots[order - 1], 2 * knots[-order]) / 2
    masses = [spline(edges, nu=power) / (2 ** (power + 1) * math.factorial(power)) for power in range(order)]
    return Cells(bandwidth / 2, round(2 * edges[0]), np.array(masses), knots * bandwidth)
