"""Polynomials known by their values at the Chebyshev points of [0, 1].

The points are those of the first kind, and values between them come from the barycentric formula.
"""

from functools import cache

import numpy as np

from smpsym.numerics.arrays import Floats


@cache
def nodes(count: int) -> Floats:
    """Return the points, ascending. Neither end is one, so a function may be singular there."""
    return np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2


@cache
def _barycentric(count: int) -> Floats:
    return (-1.0) ** np.arange(count) * np.sin(np.pi * (np.arange(count) + 0.5) / count)


def interpolation(count: int, places: Floats) -> Floats:
    """Return, along a new last axis, the weights that give the value at each place."""
    gaps = places[..., None] - nodes(count)
    # At a point itself, so small a gap gives it all the weight without a division by zero.
    gaps[gaps == 0] = 1e-100
    weights = np.divide(_barycentric(count), gaps, out=gaps)
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


@cache
def last_coefficients(count: int) -> Floats:
    """Return the two rows of weights that give the highest coefficients, whose size is about the error."""
    return 2 / count * np.cos(np.outer([count - 2, count - 1], np.pi * (np.arange(count) + 0.5) / count))
