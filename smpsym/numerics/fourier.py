"""Laplace transforms by a quadrature that needs the signal on the real axis only.

Each panel's polynomial is integrated against exp(-i*w*t) exactly, so the cost does not grow with w.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform, chunks
from smpsym.numerics.panels import (
    NEGLIGIBLE,
    ORDER,
    WEIGHTS,
    Spans,
    graded_spans,
    reach,
    resolved,
    series,
)
from smpsym.numerics.signal import Signal, transform_of_masses

_DEPTH = 2.0**-20
_TAYLOR_TERMS = 20
_TILTS_AT_ONCE = 24
_FREQUENCIES_AT_ONCE = 1024
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(56)
_FINE_LEGENDRE = legendre.legvander(_FINE_NODES, ORDER - 1) * _FINE_WEIGHTS[:, None] / 2


def transform_by_quadrature(signal: Signal, z: Complexes) -> Transform:
    """Return a signal's transform. Points with the same real part share nearly all the work."""
    values, errors = np.zeros(len(z), complex), np.full(len(z), np.inf)
    tilts = np.unique(z.real[(z.real > signal.abscissa) | ((z.real == 0) & (signal.abscissa <= 0))])
    for part in chunks(len(tilts), _TILTS_AT_ONCE):
        chosen = np.isin(z.real, tilts[part])
        values[chosen], errors[chosen] = _on_lines(signal, z[chosen], tilts[part])
    return Transform(values, errors).where(np.isfinite(errors))


def _on_lines(signal: Signal, z: Complexes, tilts: Floats) -> Transform:
    values, errors = np.zeros(len(z), complex), np.full(len(z), np.inf)
    unit = 1 / (np.abs(tilts).max() or 1.0)
    lengths = reach(signal, tilts, unit)
    tilts, length = tilts[np.isfinite(lengths)], lengths.max(initial=0, where=np.isfinite(lengths))
    if not len(tilts):
        return Transform(values, errors)
    spans = graded_spans(signal, length, min(unit, length) * _DEPTH)
    panels = resolved(signal, spans, tilts, lambda panels: panels.log_sizes.max(axis=0))
    factors, sizes = np.exp(panels.scales), panels.log_sizes
    known = np.isin(z.real, tilts)
    columns = np.searchsorted(tilts, z.real[known])
    values[known] = np.sum(factors * (panels.samples @ WEIGHTS), axis=0)[columns] / 2
    errors[known] = np.sum(factors * (panels.truncations / 4 + panels.noises / 2), axis=0)[columns]
    for column in np.unique(columns[z.imag[known] != 0]):
        on_line = z.real == tilts[column]
        kept = ~(sizes[:, column] <= sizes[:, column].max() + NEGLIGIBLE - 3)
        samples = panels.samples[kept, column] * factors[kept, column, None]
        values[on_line] = _on_line(panels.spans.chosen(kept), samples, z.imag[on_line])
    errors += EPS * np.abs(values * z) * panels.spans.origins.max()
    horizon = max(signal.start + length, 800 / tilts.min() if tilts.min() > 0 else np.inf)
    return Transform(values, errors).plus(transform_of_masses(*signal.masses(min(horizon, signal.end)), z))


def _on_line(spans: Spans, samples: Floats, frequencies: Floats) -> Complexes:
    values = np.zeros(len(frequencies), complex)
    for part in chunks(len(frequencies), _FREQUENCIES_AT_ONCE):
        short = (spans.lows + spans.widths) * np.abs(frequencies[part]).max() <= 1
        short &= spans.origins == spans.origins.min(initial=np.inf)
        values[part] = _by_moments(spans.chosen(short), samples[short], frequencies[part])
        values[part] += _by_series(spans.chosen(~short), series(samples[~short]), frequencies[part])
    return values


def _by_moments(spans: Spans, samples: Floats, frequencies: Floats) -> Complexes:
    """Integrate the panels that all lie within one radian of their origin, by one Taylor series."""
    if not len(samples):
        return np.zeros(len(frequencies), complex)
    top = np.abs(frequencies).max() or 1.0
    powers = np.cumprod(top * spans.offsets.reshape(-1, 1) / np.arange(1, _TAYLOR_TERMS), axis=1)
    weighted = (samples * WEIGHTS / 2).ravel()
    moments = np.append(weighted.sum(), weighted @ powers)
    return np.polyval(moments[::-1], -1j * frequencies / top) * np.exp(-1j * frequencies * spans.origins[0])


def _by_series(spans: Spans, coefficients: Floats, frequencies: Floats) -> Complexes:
    total = np.zeros(len(frequencies), complex)
    middles = spans.origins + spans.lows + spans.widths / 2
    for width in np.unique(spans.widths):
        weights = _legendre_transforms((frequencies * width / 2).tobytes())
        alike = np.flatnonzero(spans.widths == width)
        for part in chunks(len(alike), 256):
            phases = np.exp(np.outer(-1j * frequencies, middles[alike[part]]))
            total += np.einsum("ij,ij->i", weights @ coefficients[alike[part]].T, phases)
    return total


@lru_cache(maxsize=192)
def _legendre_transforms(packed: bytes) -> Complexes:
    """Return the means of P_k(u) * exp(-i*x*u) over [-1, 1], which are spherical Bessel functions.

    Widths and periods are powers of two, so the same x come back for every signal and window.
    """
    x = np.frombuffer(packed)
    result = np.empty((len(x), ORDER), complex)
    slow = np.abs(x) <= ORDER
    result[slow] = np.exp(np.outer(-1j * x[slow], _FINE_NODES)) @ _FINE_LEGENDRE
    # The upward recurrence is stable where the argument exceeds the order.
    fast = x[~slow]
    bessel = [np.sin(fast) / fast, (np.sin(fast) / fast - np.cos(fast)) / fast]
    for k in range(1, ORDER - 1):
        bessel.append((2 * k + 1) / fast * bessel[k] - bessel[k - 1])
    result[~slow] = np.transpose(bessel) * np.resize([1, -1j, -1, 1j], ORDER)
    return result
