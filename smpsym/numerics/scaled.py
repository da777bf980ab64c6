"""Arrays of floats with binary exponents of their own: the digits of a double, and no limit to the range.

Unlike `Wide` they carry no error, and their scaling is exact, so a long product loses nothing by it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsym.numerics.arrays import Floats, Indices

# Below any other exponent, and yet a sum of three such is still an int32.
_EXPONENT_OF_ZERO = np.int32(-(2**29))
# A sum this far above the smallest double has lost nothing to underflow.
_CLEAR_OF_UNDERFLOW = 1e-280


@dataclass(frozen=True)
class Scaled:
    """The numbers mantissa * 2**exponent, with each mantissa zero or of a size in [1/2, 1)."""

    mantissa: Floats
    exponent: NDArray[np.int32]

    @staticmethod
    def of(values: NDArray[Any], exponent: Any = 0) -> Scaled:
        """Return values * 2**exponent, for floats of any width."""
        mantissa, own = np.frexp(values)
        return Scaled(mantissa.astype(float, copy=False), np.where(mantissa == 0, _EXPONENT_OF_ZERO, own + exponent))

    @staticmethod
    def zeros(count: int) -> Scaled:
        return Scaled.of(np.zeros(count))

    def __len__(self) -> int:
        return len(self.mantissa)

    def __getitem__(self, index: Any) -> Scaled:
        return Scaled(self.mantissa[index], self.exponent[index])

    def __setitem__(self, index: Any, other: Scaled) -> None:
        self.mantissa[index], self.exponent[index] = other.mantissa, other.exponent

    def __add__(self, other: Scaled) -> Scaled:
        top = np.maximum(self.exponent, other.exponent)
        return Scaled.of(self._in_units_of(top) + other._in_units_of(top), top)

    def __mul__(self, other: Scaled) -> Scaled:
        return Scaled.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: Scaled) -> Scaled:
        return Scaled.of(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def followed_by(self, other: Scaled) -> Scaled:
        return Scaled(np.append(self.mantissa, other.mantissa), np.append(self.exponent, other.exponent))

    def floats(self, kind: type = float) -> NDArray[Any]:
        """Return plain floats, which are zero or infinite beyond their range."""
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(self.mantissa.astype(kind, copy=False), self.exponent)

    def sum(self) -> Scaled:
        """Return the sums along the first axis; for a vector, as an array of one element."""
        top = self.exponent.max(axis=0, initial=_EXPONENT_OF_ZERO)
        return Scaled.of(np.atleast_1d(self._in_units_of(top).sum(axis=0)), top)

    def sums(self, groups: Indices, count: int) -> Scaled:
        """Return the sum of each group, where groups[k] is the one that the k-th number belongs to."""
        top = np.full(count, _EXPONENT_OF_ZERO)
        np.maximum.at(top, groups, self.exponent)
        return Scaled.of(np.bincount(groups, self._in_units_of(top[groups]), count), top)

    def times(self, matrix: NDArray[Any]) -> Scaled:
        """Return the product of this row vector and a matrix of plain floats that are not negative."""
        top = self.exponent.max(initial=_EXPONENT_OF_ZERO)
        if top == _EXPONENT_OF_ZERO:
            return Scaled.zeros(matrix.shape[1])
        plain = self._in_units_of(top) @ matrix
        product = Scaled.of(plain, top)
        doubtful = np.abs(plain) < _CLEAR_OF_UNDERFLOW * matrix.max(initial=1)
        if doubtful.any():
            product[doubtful] = (self[:, None] * Scaled.of(matrix[:, doubtful])).sum()
        return product

    def _in_units_of(self, exponent: Any) -> Floats:
        return np.ldexp(self.mantissa, self.exponent - exponent)
