"""A signal's transform at very many points of one vertical line, from piecewise Chebyshev series.

The panels are halved adaptively, and each series is summed by Clenshaw's recurrence.
"""

import numpy as np

from smpsym.numerics.arrays import EPS, Complexes, Floats
from smpsym.numerics.quadrature.gauss import halved
from smpsym.numerics.signals.signal import Signal

# A compromise: a higher degree needs fewer panels, but lengthens the sum at every point.
_DEGREE = 16
_ANGLES = np.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE
_TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(_DEGREE))) * np.append(1, np.full(_DEGREE - 1, 2)) / _DEGREE
# A table of a hundred panels takes about as many values of the transform, so for fewer it may not pay.
_FEW_POINTS = 1500
# Bounds on the work for a transform that oscillates along the whole line. What stays rough shows in `error`.
_MAX_PANELS, _MAX_HALVINGS, _MAX_OCTAVES = 8192, 16, 45


class TransformOnLine:
    """The transform at real + i*y for |y| up to `reach`, of which `count` points will be asked.

    `error` is the largest error met so far, as a share of the largest value.
    """

    def __init__(self, signal: Signal, real: float, reach: float, count: int) -> None:
        self._signal, self._real, self.error = signal, real, 0.0
        self._table = self._tabulated(reach) if count > _FEW_POINTS and reach > 0 else None

    def __call__(self, heights: Floats) -> Complexes:
        if self._table is None:
            values, errors = self._direct(heights)
            self.error = max(self.error, errors.max() / (np.abs(values).max() or 1))
            return values
        lows, widths, series = self._table
        panels = np.searchsorted(lows, np.abs(heights), "right") - 1
        twice = 4 * (np.abs(heights) - lows[panels]) / widths[panels] - 2
        last, before = series[-1][panels], 0.0
        for coefficients in series[-2:0:-1]:
            last, before = coefficients[panels] + twice * last - before, last
        values = series[0][panels] + twice / 2 * last - before
        return np.where(heights < 0, values.conj(), values)

    def _direct(self, heights: Floats) -> tuple[Complexes, Floats]:
        values, errors = self._signal.transformed(self._real + 1j * heights.ravel())
        return values.reshape(heights.shape), errors.reshape(heights.shape)

    def _tabulated(self, reach: float) -> tuple[Floats, Floats, Complexes]:
        """Halve the panels, which begin as octaves, until each series has fallen to the errors of its values."""
        edges = reach * 2.0 ** np.arange(-_MAX_OCTAVES, 1)
        # The transform is analytic within `real` of the line, so it needs no finer panels near the axis.
        edges = np.append(0, edges[edges >= min(self._real / 2, reach)])
        lows, widths, done, largest = edges[:-1], np.diff(edges), [], 0.0
        for halving in range(_MAX_HALVINGS + 1):
            values, errors = self._direct(lows[:, None] + widths[:, None] * (1 + np.cos(_ANGLES)) / 2)
            series, largest = values @ _TO_SERIES, max(largest, np.abs(values).max())
            tails, noise = np.abs(series[:, -2:]).max(axis=1), errors.max(axis=1)
            # Values far below the rounding of the largest need no relative accuracy.
            rough = tails > np.maximum(noise + 8 * EPS * np.abs(values).max(axis=1), EPS**1.5 * largest)
            rough &= halving < _MAX_HALVINGS and len(lows) < _MAX_PANELS
            done.append((lows[~rough], widths[~rough], series[~rough]))
            self.error = max(self.error, np.max(tails + noise, initial=0, where=~rough) / (largest or 1))
            if not rough.any():
                break
            lows, widths = halved(lows[rough], widths[rough])
        lows, widths, series = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(lows)
        return lows[order], widths[order], np.ascontiguousarray(series[order].T)
