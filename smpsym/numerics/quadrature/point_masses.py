"""The transform of many point masses at evenly spaced points of a vertical line, by FFT."""

import math

import numpy as np

from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform

FEWEST_MASSES = 64  # and points, below which the plain sum is as quick
_TAYLOR_TERMS = 18  # the series of exp(i*x) is needed for |x| <= pi/4


def transform_on_line(times: Floats, weights: Floats, z: Complexes) -> Transform | None:
    """Return the sum of weight * exp(-z*time), or None if the points are few or not evenly spaced upwards.

    Each mass moves to the nearest node of a grid over one period, and a Taylor series makes up for the move.
    """
    count = len(z)
    if min(count, len(times)) < FEWEST_MASSES:
        return None
    harmonics, step = np.arange(count) - count // 2, (z[-1].imag - z[0].imag) / (count - 1)
    middle, highest = z[count // 2], np.abs(z).max()
    if not np.abs(z - middle - 1j * step * harmonics).max() <= 4 * EPS * highest:
        return None
    size = 2 ** math.ceil(math.log2(2 * count))
    places = times * (step / (2 * np.pi)) % 1 * size
    nodes = np.rint(places).astype(np.intp)
    offsets, nodes = places - nodes, nodes % size
    terms = weights * np.exp(-middle * times)
    error = EPS * np.abs(terms) @ (4 + 2 * highest * times)
    values, factors = np.zeros(count, complex), np.ones(count, complex)
    for power in range(1, _TAYLOR_TERMS + 1):
        binned = np.bincount(nodes, terms.real, size) + 1j * np.bincount(nodes, terms.imag, size)
        values += factors * np.fft.fft(binned)[harmonics]
        terms, factors = terms * offsets, factors * (-2j * np.pi / (size * power) * harmonics)
    return Transform(values, np.full(count, error))
