"""Integrals of a signal up to each of many times, or from them on, each to its own relative accuracy.

The adaptive panels are cut at each of the times and summed from the end at which the integral starts. No integral is
the difference of two others, so a far tail keeps its digits.
"""

import math
from dataclasses import dataclass

import numpy as np

from smpsym.numerics.arrays import EPS, Complexes, Floats, Indices, Transform, chunks
from smpsym.numerics.quadrature.panels import (
    GRADING_DEPTH,
    NO_TILT,
    WEIGHTS,
    Panels,
    Spans,
    graded_spans,
    reach,
    resolved,
)
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

# Each time adds a panel, so this bounds the memory.
_TIMES_AT_ONCE = 4096


def running_integral(signal: Signal, times: Floats, onwards: bool = False, before: bool = False) -> Wide:
    """Return the measure of [0, t], or with `onwards` of (t, oo). With `before`, a mass at t changes sides."""
    distinct, places = np.unique(times, return_inverse=True)
    found = np.zeros((3, len(distinct)))
    for part in chunks(len(distinct), _TIMES_AT_ONCE):
        some = distinct[part]
        total = Wide.total([_of_density(signal, some, onwards), _of_masses(signal, some, onwards, before)])
        found[:, part] = np.broadcast_arrays(total.mantissa, total.exponent, total.error)
    return Wide(*found[:, places.reshape(np.shape(times))])


def _of_masses(signal: Signal, times: Floats, onwards: bool, before: bool) -> Wide:
    at, weights = signal.masses(math.inf if onwards else times[-1])
    sums = np.append(np.cumsum(weights[::-1])[::-1], 0) if onwards else np.append(0, np.cumsum(weights))
    return Wide(sums[np.searchsorted(at, times, "left" if before else "right")])


def _of_density(signal: Signal, times: Floats, onwards: bool) -> Wide:
    offsets = np.clip(times, signal.start, signal.end) - signal.start
    length = offsets[-1]
    if onwards:
        rest = _Rest(signal, signal.start + length)
        length += reach(rest, NO_TILT, length or 1.0)[0]
    if not 0 < length < math.inf:
        return Wide(np.zeros(len(times)), 0.0, 0.0 if length == 0 else np.inf)
    spans = graded_spans(signal, length, offsets.min(initial=length, where=offsets > 0) * GRADING_DEPTH)
    spans = _cut(spans, times[(offsets > 0) & (offsets < length)])

    first_time = times[offsets > 0].min(initial=math.inf)

    def accumulated(panels: Panels) -> Floats:
        origins, lows, widths = panels.spans
        order = np.lexsort((lows, origins))[:: -1 if onwards else 1]
        sums = np.empty(panels.scales.shape)
        sums[order] = np.logaddexp.accumulate(panels.log_sizes[order])
        # No sum is asked for that ends before the first time.
        early = (origins - first_time + lows + widths / 2 < 0) & (not onwards)
        return np.maximum(sums, sums[early].max(initial=-np.inf))

    panels = resolved(signal, spans, NO_TILT, accumulated)
    order = np.lexsort((panels.spans.lows, panels.spans.origins))
    panels = panels.chosen(order)
    counts = _panels_before(panels.spans, times)
    parts = Wide(panels.samples[:, 0] @ WEIGHTS / 2, panels.scales[:, 0], (panels.truncations + panels.noises)[:, 0])
    return _partial_sums(parts[::-1])[len(order) - counts] if onwards else _partial_sums(parts)[counts]


def _cut(spans: Spans, times: Floats) -> Spans:
    """Return ordered spans with an edge at each of the times."""
    origins = np.unique(spans.origins)
    owners = origins[np.searchsorted(origins, times, "right") - 1]
    offsets = np.concatenate([spans.lows, spans.lows + spans.widths, times - owners])
    edges = np.unique(np.concatenate([spans.origins, spans.origins, owners]) + 1j * offsets)
    return Spans(edges.real[:-1], edges.imag[:-1], np.diff(edges.imag)).chosen(edges.real[:-1] == edges.real[1:])


def _panels_before(spans: Spans, times: Floats) -> Indices:
    # Complex numbers sort by their real parts first, which keeps origin and offset apart.
    origins = np.unique(spans.origins)
    owners = origins[np.maximum(np.searchsorted(origins, times, "right") - 1, 0)]
    return np.searchsorted(spans.origins + 1j * (spans.lows + spans.widths / 2), owners + 1j * (times - owners))


def _partial_sums(parts: Wide) -> Wide:
    """Return the sums of the first 0, 1, 2, ... parts, in stretches within which floats have the range."""
    logs = np.fmax.accumulate(np.maximum(parts.logarithm, np.log(parts.error) + parts.exponent))
    # The largest part so far is within exp(128) of its unit, far inside the range of floats, and units seldom change.
    units = np.where(np.isfinite(logs), 256 * np.round(logs / 256), 0)
    half = np.exp((parts.exponent - units) / 2)
    sums = np.array([parts.mantissa, parts.error])
    sums = np.where(sums == 0, 0, sums * half * half)
    starts = np.append(0, np.flatnonzero(np.diff(units)) + 1)
    for first, last in zip(starts, np.append(starts[1:], len(units)), strict=True):
        if first:
            sums[:, first] += sums[:, first - 1] * np.exp(min(units[first - 1] - units[first], 0))
        sums[:, first:last] = np.cumsum(sums[:, first:last], axis=1)
    return Wide(np.append(0, sums[0]), np.append(0, units), np.append(0, sums[1] + 4 * EPS * np.abs(sums[0])))


@dataclass(frozen=True)
class _Rest(Signal):
    """A signal from some time on."""

    signal: Signal
    first: float

    @property
    def start(self) -> float:
        return self.first

    @property
    def end(self) -> float:
        return self.signal.end

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        return self.signal.wide(elapsed, before, origin)


@dataclass(frozen=True)
class TailSignal(Signal):
    """The function t -> measure((t, oo)), where the measure's total is `mass`."""

    measure: Signal
    mass: float

    @property
    def end(self) -> float:
        return self.measure.end

    @property
    def abscissa(self) -> float:
        return self.measure.abscissa

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        return running_integral(self.measure, origin + elapsed, onwards=True, before=before)

    def breaks(self, horizon: float) -> Floats:
        times = np.union1d(self.measure.breaks(horizon), self.measure.masses(horizon)[0])
        return times[times > 0]

    def transformed(self, z: Complexes) -> Transform:
        whole = Transform.rounded(np.full(len(z), self.mass, complex))
        found = whole.plus(self.measure.transformed(z).times(-1)).times(1 / z).where(z != 0)
        # The difference cancels near z = 0. The quadrature is worth its cost once over two digits are lost.
        if np.all(found.errors <= 200 * EPS * np.abs(found.values).max()):
            return found
        return found.or_better(super().transformed(z))
