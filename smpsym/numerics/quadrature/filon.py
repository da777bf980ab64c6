"""Laplace transforms by Filon-type quadrature, which needs the signal on the real axis only.

On each panel, signal(t) * exp(-tilt*t) is a Legendre series, where the tilt is the real part of the argument. Each
Legendre polynomial is integrated against exp(-i*w*t) exactly, which gives a spherical Bessel function. So the panels
need not follow the oscillation, and the cost does not grow with the frequency w.
"""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform, chunks
from smpsym.numerics.quadrature.panels import (
    GRADING_DEPTH,
    NEGLIGIBLE,
    ORDER,
    WEIGHTS,
    Integrand,
    Spans,
    graded_spans,
    reach,
    resolved,
    series,
)
from smpsym.numerics.quadrature.point_masses import transform_of_masses

# The series of exp(i*x) is needed for |x| <= 1, and 1/20! is 4e-19.
_TAYLOR_TERMS = 20
# Tilts and frequencies in one batch share their work; these sizes keep its arrays small.
_TILTS_AT_ONCE, _FREQUENCIES_AT_ONCE = 24, 1024
# Panels are only ever split, so a layout with many would slow down all later transforms, which may need few.
_MOST_SPANS_KEPT = 160
# About 100 kB of results for a signal. The entries of a kernel ask for the same points one after another.
_POINTS_KEPT = 4096
# The positive half of a Gauss rule: each Legendre polynomial is even or odd. It is exact to degree 111, which leaves 88
# degrees for a wave of at most ORDER radians.
_FINE_NODES, _FINE_WEIGHTS = (part[28:] for part in legendre.leggauss(56))
_FINE_LEGENDRE = legendre.legvander(_FINE_NODES, ORDER - 1) * _FINE_WEIGHTS[:, None]
_EXPONENTIAL = np.cumprod(np.append(1, -1j / np.arange(1, _TAYLOR_TERMS)))
_SIGNS = np.resize([1, -1, -1, 1], ORDER)


class Transformable(Integrand, Protocol):
    """An integrand with point masses, whose transform converges to the right of `abscissa`. A `Signal` is one."""

    @property
    def abscissa(self) -> float: ...

    def masses(self, horizon: float) -> tuple[Floats, Floats]: ...


class Layout(NamedTuple):
    """Panels for a quadrature, graded from `finest` up to a `length` that is enough for tilts from `lowest` up."""

    spans: Spans
    lowest: float
    length: float
    finest: float


class FilonQuadrature:
    """The transforms of one signal. It keeps the latest results, and the panels that gave them as the next start.

    The signal owns it and is passed in at each call, so that the two form no reference cycle.
    """

    def __init__(self) -> None:
        self._recent: dict[bytes, Transform] = {}
        self._layout: Layout | None = None

    def transform(self, signal: Transformable, z: Complexes) -> Transform:
        """Return the signal's transform at a flat array of points."""
        key = z.tobytes()
        found = self._recent.get(key) or self._by_lines(signal, z)
        if sum(len(kept.values) for kept in self._recent.values()) > _POINTS_KEPT:
            self._recent = {}
        self._recent[key] = found
        return found

    def _by_lines(self, signal: Transformable, z: Complexes) -> Transform:
        """Points with the same real part share nearly all the work."""
        if signal.end <= signal.start:  # as for a density that begins after its rival has ended
            return transform_of_masses(*signal.masses(signal.end), z)
        values, errors = np.zeros(len(z), complex), np.full(len(z), np.inf)
        converges = (z.real > signal.abscissa) | ((z.real == 0) & (signal.abscissa <= 0))
        tilts = np.unique(z.real[converges])
        for part in chunks(len(tilts), _TILTS_AT_ONCE):
            chosen = converges & (z.real >= tilts[part][0]) & (z.real <= tilts[part][-1])
            values[chosen], errors[chosen] = self._on_lines(signal, z[chosen], tilts[part])
        return Transform(values, errors).where(np.isfinite(errors))

    def _on_lines(self, signal: Transformable, z: Complexes, tilts: Floats) -> Transform:
        values, errors = np.zeros(len(z), complex), np.full(len(z), np.inf)
        layout = self._first_layout(signal, tilts)
        if layout is None:
            return Transform(values, errors)
        tilts = tilts[tilts >= layout.lowest]
        panels = resolved(signal, layout.spans, tilts, lambda panels: panels.log_sizes.max(axis=0))
        self._layout = layout._replace(spans=panels.spans) if len(panels.scales) <= _MOST_SPANS_KEPT else None
        factors, sizes = np.exp(panels.scales), panels.log_sizes
        # The margin of exp(3) lets twenty panels be dropped before their sum counts.
        kept = ~(sizes <= sizes.max(axis=0) + NEGLIGIBLE - 3)
        places = np.searchsorted(tilts[:-1], z.real)
        known = tilts[places] == z.real
        columns = places[known]
        values[known] = np.sum(factors * (panels.samples @ WEIGHTS), axis=0)[columns] / 2
        errors[known] = np.sum(factors * (panels.truncations / 4 + panels.noises / 2), axis=0)[columns]
        for column in np.unique(columns[z.imag[known] != 0]):
            on_line = z.real == tilts[column]
            samples = (panels.samples[:, column] * factors[:, column, None])[kept[:, column]]
            values[on_line] = _on_line(panels.spans.chosen(kept[:, column]), samples, z.imag[on_line])
        errors[known] += EPS * np.abs(values * z)[known] * (panels.spans.origins[:, None] * kept).max(axis=0)[columns]
        # Later point masses are damped by exp(-800), which is zero in floats.
        horizon = max(signal.start + layout.length, 800 / tilts.min() if tilts.min() > 0 else np.inf)
        return Transform(values, errors).plus(transform_of_masses(*signal.masses(min(horizon, signal.end)), z))

    def _first_layout(self, signal: Transformable, tilts: Floats) -> Layout | None:
        """Return panels to start from, the last ones if they fit; None if the integral diverges at all the tilts."""
        last, unit = self._layout, 1 / (np.abs(tilts).max() or 1.0)
        # The last panels serve while they have half the depth, in octaves, that new ones would have.
        if last is not None and last.finest > min(unit, last.length) * GRADING_DEPTH**0.5:
            last = None
        if last is not None and last.lowest <= tilts[0]:
            return last
        lengths = reach(signal, tilts, unit)
        converging = np.logical_and.accumulate(np.isfinite(lengths[::-1]))[::-1]
        if not converging.any():
            return None
        lowest, length = tilts[converging][0], lengths[converging].max()
        if last is not None and length <= last.length:
            return last._replace(lowest=min(lowest, last.lowest))
        finest = min(unit, length) * GRADING_DEPTH
        return Layout(graded_spans(signal, length, finest), lowest, length, finest)


def _on_line(spans: Spans, samples: Floats, frequencies: Floats) -> Complexes:
    values = np.zeros(len(frequencies), complex)
    for part in chunks(len(frequencies), _FREQUENCIES_AT_ONCE):
        short = (spans.lows + spans.widths) * np.abs(frequencies[part]).max() <= 1
        short &= spans.origins == spans.origins.min(initial=np.inf)
        values[part] = _by_moments(spans.chosen(short), samples[short], frequencies[part])
        if not short.all():
            values[part] += _by_series(spans.chosen(~short), series(samples[~short]), frequencies[part])
    return values


def _by_moments(spans: Spans, samples: Floats, frequencies: Floats) -> Complexes:
    """Integrate the panels that all lie within one radian of their origin, by one Taylor series."""
    if not len(samples):
        return np.zeros(len(frequencies), complex)
    top = np.abs(frequencies).max() or 1.0
    taylor = _powers(top * spans.offsets.ravel()) @ (samples * WEIGHTS / 2).ravel() * _EXPONENTIAL
    values = (_powers(frequencies / top).T @ taylor.view(float).reshape(-1, 2)).view(complex)[:, 0]
    return values * np.exp(-1j * frequencies * spans.origins[0]) if spans.origins[0] else values


def _powers(x: Floats) -> Floats:
    """Return a row for each power in a Taylor series, doubling their number at each step."""
    powers, known = np.ones((_TAYLOR_TERMS, len(x))), 1
    while known < _TAYLOR_TERMS:
        added = min(known, _TAYLOR_TERMS - known)
        np.multiply(powers[:added], powers[known - 1] * x, out=powers[known : known + added])
        known += added
    return powers


def _by_series(spans: Spans, coefficients: Floats, frequencies: Floats) -> Complexes:
    total = np.zeros(len(frequencies), complex)
    middles = spans.origins + spans.lows + spans.widths / 2
    # Even orders have real transforms and odd ones imaginary, so a real product gives both parts side by side.
    parted = coefficients[:, :, None] * (np.arange(ORDER)[:, None] % 2 == np.arange(2))
    for width in set(spans.widths.tolist()):
        weights = _legendre_transforms((frequencies * (width / 2)).tobytes())
        for panel in np.flatnonzero(spans.widths == width):
            total += (weights @ parted[panel]).view(complex)[:, 0] * _phases((frequencies * middles[panel]).tobytes())
    return total


# Panels and periods end on powers of two, so the same arguments come back for every signal and window.
@lru_cache(maxsize=512)
def _phases(packed: bytes) -> Complexes:
    return np.exp(-1j * np.frombuffer(packed))


@lru_cache(maxsize=192)
def _legendre_transforms(packed: bytes) -> Floats:
    """Return the means of P_k(u) * exp(-i*x*u) over [-1, 1], over i if k is odd: spherical Bessel functions."""
    x = np.frombuffer(packed)
    result = np.empty((len(x), ORDER))
    slow = np.abs(x) <= ORDER
    angles = np.outer(x[slow], _FINE_NODES)
    result[slow, ::2] = np.cos(angles) @ _FINE_LEGENDRE[:, ::2]
    result[slow, 1::2] = np.sin(-angles) @ _FINE_LEGENDRE[:, 1::2]
    if slow.all():
        return result
    # The upward recurrence is stable where the argument exceeds the order.
    fast = x[~slow]
    bessel = [np.sin(fast) / fast, (np.sin(fast) / fast - np.cos(fast)) / fast]
    for k in range(1, ORDER - 1):
        bessel.append((2 * k + 1) / fast * bessel[k] - bessel[k - 1])
    result[~slow] = np.transpose(bessel) * _SIGNS
    return result
