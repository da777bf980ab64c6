"""Laplace transforms of point masses, and of the step functions that they make.

For many masses at evenly spaced points of a vertical line, the sum is a nonuniform discrete Fourier transform. It is
found by FFTs on a regular grid, one for each term of a Taylor series in the masses' distances from the grid.
"""

import math

import numpy as np

from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform, chunks

FEWEST_MASSES = 64  # and points, below which the plain sum is as quick
_TAYLOR_TERMS = 18  # the series of exp(i*x) is needed for |x| <= pi/4, and the next term is 2e-18
_TERMS_AT_ONCE = 2**18  # 4 MB of complex numbers


def transform_of_masses(times: Floats, weights: Floats, z: Complexes) -> Transform:
    """Return the sum of weight * exp(-z*time)."""
    if (found := transform_on_line(times, weights, z)) is not None:
        return found
    values, errors = np.zeros(len(z), complex), np.zeros(len(z))
    for part in chunks(len(z) if len(times) else 0, _TERMS_AT_ONCE // max(len(times), 1)):
        exponents = np.outer(-z[part], times)
        terms = np.exp(exponents) * weights
        values[part], errors[part] = terms.sum(axis=1), EPS * (np.abs(terms) * (1 + np.abs(exponents))).sum(axis=1)
    return Transform(values, errors)


def transform_of_steps(times: Floats, weights: Floats, z: Complexes) -> Transform:
    """Return the transform of the function that sums the weights of the times still to come."""
    values, errors = np.zeros(len(z), complex), np.zeros(len(z))
    total, far = weights.sum(), np.zeros(len(z), bool)
    if (found := transform_on_line(times, weights, z)) is not None:
        far = np.abs(z) * (times @ weights) > total / 4  # nearer to 0, the difference below would cancel
        values[far], errors[far] = (total - found.values[far]) / z[far], (found.errors[far] + EPS * total) / abs(z[far])
    near = np.flatnonzero(~far)
    for part in (near[some] for some in chunks(len(near), _TERMS_AT_ONCE // len(times))):
        exponents = np.outer(-z[part], times)
        terms = np.where(exponents == 0, 1, np.expm1(exponents) / exponents) * (times * weights)
        values[part] = terms.sum(axis=1)
        errors[part] = EPS * (2 * np.abs(terms).sum(axis=1) + np.exp(exponents.real) @ (times * weights))
    return Transform(values, errors)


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
    # With twice as many nodes as points, no mass moves by more than pi/4 of any harmonic.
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
