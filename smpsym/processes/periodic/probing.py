"""A look at one smooth rate at many times: for values that no rate may have, and for narrow peaks.

The rate is sampled on a fine, even grid. An interval is halved until its Chebyshev interpolant meets all the samples
in it, so a peak that falls between the interpolant's own points still gets cells of its own.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from smpsym.errors import ModelError
from smpsym.numerics.arrays import Floats
from smpsym.numerics.quadrature.chebyshev import interpolation, nodes
from smpsym.processes.calendar.stretches import values_of

# As many as in a cell, so that what passes here can be seen there.
_NODES = 18
# Shares of a rate's largest value: how far its polynomial may miss it, and how far below 0 rounding may take it. The
# first need only bring a peak into view, since the cells are refined further.
_CLOSE, _ROUNDING = 1e-9, 1e-12
# A peak is a pole if it grows by this factor within so many closer looks. Each is a hundred times as close, so together
# they find any power of the distance below about -1/4.
_POLE, _ZOOMS = 100.0, 4


def smooth_cuts(rate: sp.Expr, name: str, low: float, high: float, count: int) -> Iterator[float]:
    """Check a rate at `count` times, and yield cuts between which a polynomial is close to it at all of them."""
    step = (high - low) / count
    times = low + step * (np.arange(count) + 0.5)
    values = values_of(rate, times)
    _check(rate, name, times, values, step)
    waiting = [(0, count)]
    while waiting:
        first, stop = waiting.pop()
        start, length = low + step * first, step * (stop - first)
        weights = interpolation(_NODES, (times[first:stop] - start) / length)
        misses = weights @ values_of(rate, start + length * nodes(_NODES)) - values[first:stop]
        if stop - first > 2 and abs(misses).max() > _CLOSE * values.max():
            middle = (first + stop) // 2
            yield low + step * middle
            waiting += [(first, middle), (middle, stop)]


def _check(rate: sp.Expr, name: str, times: Floats, values: Floats, step: float) -> None:
    if not np.isfinite(values).all():
        raise ModelError(f"{name} is not a finite real number at t = {times[~np.isfinite(values)][0]:.6g}. Correct it.")
    if values.min() < -_ROUNDING * values.max():
        time = times[values.argmin()]
        raise ModelError(f"{name} is negative at t = {time:.6g}: {values.min():.3g}. Check its sign and its amplitude.")
    first, last, highest = times[0] - step / 2, times[-1] + step / 2, values.max()
    for _ in range(_ZOOMS):
        middle = times[values.argmax()]
        # 201 inner points across two steps include the middle, and make the next step about a hundredth of this one.
        times = np.linspace(max(middle - step, first), min(middle + step, last), 203)[1:-1]
        values, step = values_of(rate, times), step / 100
        if values.max() > _POLE * highest:
            raise ModelError(f"{name} grows without bound near t = {middle:.6g}, or too sharply. Cap it with Min.")
