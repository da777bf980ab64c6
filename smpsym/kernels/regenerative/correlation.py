"""The integral of a chain's probability at u times a clock's signal at u + t, in floating point.

The method is ours. Time is cut once into panels on which the clock is smooth. Since exp(Q*(u + v)) = exp(Q*u) @
exp(Q*v), the integral from an edge onwards is that over one panel, plus the integral from the next edge carried back
by the chain. So each t needs Gauss-Legendre quadrature only to the end of its own panel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import mpmath
import numpy as np

from smpsym.kernels.regenerative.chain_signal import ChainSignal
from smpsym.numerics.arrays import EPS, TINY, Floats, chunks
from smpsym.numerics.quadrature.panels import (
    GRADING_DEPTH,
    NO_TILT,
    ORDER,
    WEIGHTS,
    Panels,
    Spans,
    graded_spans,
    octaves,
    reach,
    resolved,
    series,
)
from smpsym.numerics.signals.pieces import Multiplier, Piece
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

# Bounds the memory: each time takes a panel for each octave, with the chain's states at every node.
_TIMES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Correlation(Signal):
    """The function t -> integral of chain(u) * clock(u + t) over u > 0, where `clock` may be a measure.

    The integral beyond the end of t's panel is a vector, known from a sweep backwards over the panels.
    """

    chain: ChainSignal
    clock: Signal

    @property
    def end(self) -> float:
        return self.clock.end

    @property
    def abscissa(self) -> float:
        return self.clock.abscissa

    def breaks(self, horizon: float) -> Floats:
        times = np.union1d(self.clock.breaks(horizon), self.clock.masses(horizon)[0])
        return times[times > 0]

    @cached_property
    def _edges(self) -> Floats:
        """The ends of panels on which the clock is smooth, from 0 to where nothing is left of it."""
        product = Piece(mpmath.mpf(1), factors=(Multiplier(self.clock), Multiplier(self.chain)))
        length = self.clock.end - self.clock.start
        if length == math.inf:
            # Two octaves more, so that times near the end of the reach keep their relative accuracy. The cap bounds the
            # panels of a tail that never gets negligible; what lies beyond enters the error.
            length = min(4 * max(reach(signal, NO_TILT, 1.0)[0] for signal in (self.clock, product)), 2.0**200)
        if length <= 0:
            return np.zeros(1)
        spans = graded_spans(self.clock, length, length * GRADING_DEPTH)
        spans = resolved(self.clock, spans, NO_TILT, self._reference).spans
        return np.unique([0, *(spans.origins + spans.lows), self.clock.start + length])

    @staticmethod
    def _reference(panels: Panels) -> Floats:
        """Each panel counts by itself, but for those at a singular origin and those that underflow."""
        sizes = panels.log_sizes
        return np.where(panels.spans.lows[:, None] == 0, sizes.max(), np.maximum(sizes, math.log(TINY) / 2))

    @cached_property
    def _beyond(self) -> Floats:
        """For each edge, the values and the errors of the integral from there on, by the chain's state there."""
        edges, exponential = self._edges, self.chain.exponential
        widths = np.diff(edges)
        cut_off = edges[-1] * self.clock.values(edges[-1:])[0] if edges[-1] < self.end else 0.0
        last = np.outer([0, cut_off * self.chain.weights.max()], np.ones(len(self.chain.weights)))
        found = np.concatenate([self._within(edges[:-1], widths), [last]])
        for k in reversed(range(len(widths))):
            found[k] += [exponential.floats(vector, widths[k : k + 1], to_column=True)[0] for vector in found[k + 1]]
        return found

    def _within(self, times: Floats, lengths: Floats) -> Floats:
        """Return for each time the values and the errors of the integral over a length, from each state."""
        found = np.zeros((len(times), 2, len(self.chain.weights)))
        if not lengths.any():
            return found
        grid = octaves(self.chain.exponential.step, lengths.max())
        owners, cells = np.nonzero(grid[:-1] < lengths[:, None])
        spans = Spans(times[owners], grid[cells], np.minimum(grid[cells + 1], lengths[owners]) - grid[cells])
        clock = self.clock.wide(spans.offsets, False, spans.origins[:, None]).spread(spans.offsets.shape)
        chain = self.chain.exponential.floats(self.chain.weights, spans.offsets.ravel(), to_column=True)
        chain = chain.reshape(len(owners), ORDER, -1).transpose(0, 2, 1) * spans.widths[:, None, None] / 2
        samples = chain * np.nan_to_num(clock.floats(), posinf=0)[:, None]
        values, rough = samples @ WEIGHTS, np.abs(series(samples)[..., -3:]).max(axis=2)
        # Gauss's rule has twice the order of the series.
        errors = rough**2 / (np.abs(values) + rough + TINY) + (chain * clock.errors()[:, None]) @ WEIGHTS
        np.add.at(found, owners, np.stack([values, errors], axis=1))
        return found

    def _at(self, times: Floats, before: bool) -> Floats:
        edges, chain = self._edges, self.chain
        ends = np.minimum(np.searchsorted(edges, times, "right"), len(edges) - 1)
        lengths = np.maximum(edges[ends] - times, 0)
        found = self._within(times, lengths) @ chain.first
        found += np.einsum("tks,ts->tk", self._beyond[ends], chain.exponential.floats(chain.first, lengths))
        at, masses = self.clock.masses(self.end if self.end < math.inf else edges[-1])
        ages = at - times[:, None]
        found[:, 0] += (chain.values(ages) * (ages >= 0 if before else ages > 0)) @ masses
        return found

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(origin + elapsed, float)
        found = np.zeros((times.size, 2))
        for part in chunks(times.size, _TIMES_AT_ONCE):
            found[part] = self._at(times.ravel()[part], before)
        values, errors = found.T.reshape(2, *times.shape)
        # The errors so far are those of the rule and the clock. A rough allowance for the rounding of sums is added.
        return Wide(values, 0.0, errors + 32 * EPS * values)
