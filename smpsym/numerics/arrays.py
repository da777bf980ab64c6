"""The array types of all numeric code, and functions that NumPy computes too roughly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)

# Beyond this a chain stays in arrays, and cannot be simulated. Written in SymPy rows, each rate is a Python object.
MAX_WRITTEN_RATES = 2_000_000


class Transform(NamedTuple):
    """A Laplace transform at some points, and its absolute errors, which are infinite where it diverges."""

    values: Complexes
    errors: Floats

    @staticmethod
    def rounded(values: Complexes, roundings: Floats | float = 2.0) -> "Transform":
        """Return values that are right but for so many roundings."""
        return Transform(values, EPS * roundings * np.abs(values))

    def followed_by(self, other: "Transform") -> "Transform":
        return Transform(np.append(self.values, other.values), np.append(self.errors, other.errors))

    def plus(self, other: "Transform") -> "Transform":
        return Transform(self.values + other.values, self.errors + other.errors)

    def times(self, factor: Complexes | Floats | float, roundings: Floats | float = 0.0) -> "Transform":
        return Transform(self.values * factor, (self.errors + EPS * roundings * np.abs(self.values)) * np.abs(factor))

    def where(self, valid: Mask) -> "Transform":
        """Return the same, but unknown at the points that are not valid or not finite."""
        valid = valid & np.isfinite(self.values) & np.isfinite(self.errors)
        return Transform(np.where(valid, self.values, 0), np.where(valid, self.errors, np.inf))

    def or_better(self, other: "Transform") -> "Transform":
        """Return at each point whichever of two routes has the smaller error."""
        better = other.errors < self.errors
        return Transform(np.where(better, other.values, self.values), np.where(better, other.errors, self.errors))


def log1p(z: Complexes) -> Complexes:
    """Return log(1 + z). NumPy's own loses the real part of a tiny complex argument."""
    x, y = z.real, z.imag
    excess = x * (2 + x) + y * y
    modulus = 0.5 * np.log1p(excess)
    # Towards z = -1 the 1 + excess cancels, and far out the square overflows. NumPy's way serves at both.
    if not (is_plain := (x > -0.25) & (excess < np.inf)).all():
        modulus = np.where(is_plain | (np.abs(z) < 0.5), modulus, np.log(np.abs(1 + z)))
    return modulus + 1j * np.arctan2(y, 1 + x)


def chunks(count: int, size: int) -> Iterator[slice]:
    """Yield slices that cover range(count), to bound the memory of one step."""
    size = max(size, 1)
    return (slice(first, first + size) for first in range(0, count, size))
