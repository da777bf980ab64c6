"""Arrays of numbers that neither overflow nor underflow, and that know what cancellation has cost them.

Each carries a running error bound, as in Wilkinson's running error analysis, and a natural logarithm as its scale, so
that exp(-rate*t) costs no evaluation and cannot underflow.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

from smpsym.numerics.arrays import EPS, Floats, Mask

# A product of five mantissas of this size is still a float.
_LARGEST_MANTISSA = 1e60
# An exponent above the first can swallow that of a power of the time, which is below the second.
_SWALLOWING, _LARGEST_POWER = 1 / EPS, 1e6
# For constants worked out in mpmath: a logarithm as large as 1e20 still leaves a double's digits after the point.
EXTRA_DIGITS = 40


@dataclass(frozen=True)
class Wide:
    """The numbers (mantissa +- error) * exp(exponent). The three parts broadcast against each other.

    `error` leaves out plain rounding, which `rounding` gives. Callers silence NumPy's warnings.
    """

    mantissa: Any
    exponent: Any = 0.0
    error: Any = 0.0

    @staticmethod
    def of(number: Any) -> Wide:
        """Return an mpmath number of any size."""
        if number == 0 or 1 / _LARGEST_MANTISSA < abs(number) < _LARGEST_MANTISSA or not mpmath.isfinite(number):
            return Wide(np.float64(number))
        with mpmath.workdps(EXTRA_DIGITS):
            exponent = float(mpmath.log(abs(number)))
            return Wide(np.float64(number / mpmath.exp(exponent)), exponent)

    @staticmethod
    def total(summands: Sequence[Wide]) -> Wide:
        if len(summands) == 1:
            return summands[0]
        top: Any = -np.inf
        for summand in summands:
            top = np.maximum(top, summand.live_exponent)
        top = np.where(np.isfinite(top), top, 0.0)
        value = size = error = np.zeros(top.shape)
        for summand in summands:
            gap = summand.live_exponent - top
            factor = np.exp(gap)
            part = summand.mantissa * factor
            # Equal exponents were rounded alike, so that their rounding survives no cancellation.
            drift = np.where((gap == 0) | (factor == 0), 0, np.abs(summand.exponent) + np.abs(top))
            value, size = value + part, size + np.abs(part)
            error = error + summand.error * factor + EPS * drift * _finite(np.abs(part))
        return Wide(value, top, error + 2 * EPS * _finite(size - np.abs(value)))

    @property
    def live_exponent(self) -> Floats:
        """The exponent, or -inf where the number is exactly zero."""
        return np.where((self.mantissa == 0) & (self.error == 0), -np.inf, self.exponent)

    @property
    def rounding(self) -> Floats:
        """The error of the mantissa, with plain rounding counted in."""
        # A few roundings of the mantissa, and two of the exponent, whose absolute error is the value's relative one.
        return self.error + EPS * _finite((4 + 2 * np.abs(self.exponent)) * np.abs(self.mantissa))

    @property
    def logarithm(self) -> Floats:
        """The logarithm of the absolute value."""
        return np.log(np.abs(self.mantissa)) + self.live_exponent

    def floats(self) -> Floats:
        return _times_exp(self.mantissa, self.exponent)

    def errors(self) -> Floats:
        """Return the absolute errors of `floats`."""
        return np.where(np.isinf(self.error), np.inf, _times_exp(self.rounding, self.exponent))

    def __mul__(self, other: Wide) -> Wide:
        error = _product(self.error, np.abs(other.mantissa) + other.error) + _product(other.error, abs(self.mantissa))
        mantissa, exponent = self.mantissa * other.mantissa, self.exponent + other.exponent
        if np.ndim(self.exponent) and np.ndim(other.exponent) and np.any(np.abs(exponent) > _SWALLOWING):
            # The rounding of equal exponents is taken to cancel in a quotient, which a lost factor would not.
            lesser = np.minimum(np.abs(self.exponent), np.abs(other.exponent))
            is_lost = (lesser > 1) & (lesser < _LARGEST_POWER) & (lesser < EPS * np.abs(exponent))
            error = np.where(is_lost, error + _LARGEST_MANTISSA**3 * np.abs(mantissa), error)
        return Wide(mantissa, exponent, error)

    def __truediv__(self, other: Wide) -> Wide:
        ratio = self.mantissa / other.mantissa
        drift = np.where(self.exponent == other.exponent, 0, np.abs(self.exponent) + np.abs(other.exponent))
        size, room = _finite(np.abs(ratio)), np.abs(other.mantissa) - other.error
        error = (self.error + _product(other.error, size)) / room + 2 * EPS * drift * size
        return Wide(ratio, self.exponent - other.exponent, np.where(room > 0, error, np.inf))

    def __pow__(self, power: float) -> Wide:
        size = np.abs(self.mantissa)
        mantissa, exponent = np.power(self.mantissa, power), self.exponent * power
        logarithm = power * np.log(size)
        extreme = (np.abs(logarithm) > np.log(_LARGEST_MANTISSA)) & np.isfinite(logarithm)
        if extreme.any():
            mantissa = np.where(extreme, np.sign(self.mantissa) ** power, mantissa)
            exponent = exponent + np.where(extreme, logarithm, 0)
        return Wide(mantissa, exponent, _product(abs(power) * self.error, _finite(np.abs(mantissa) / size)))

    def __getitem__(self, index: Any) -> Wide:
        shape = np.broadcast(*self._parts).shape
        return Wide(*(_spread(part, shape)[index] for part in self._parts))

    def spread(self, shape: tuple[int, ...]) -> Wide:
        """Return the numbers with all three parts in one shape."""
        return Wide(*(_spread(part, shape) for part in self._parts))

    def placed(self, where: Mask, others: Wide | None = None) -> Wide:
        """Return `others`, or zeros, with these numbers at the places that are marked."""
        parts = [np.full(where.shape, part, float) for part in (others or Wide(0.0))._parts]
        for part, given in zip(parts, self._parts, strict=True):
            part[where] = given
        return Wide(*parts)

    @property
    def _parts(self) -> tuple[Any, Any, Any]:
        return self.mantissa, self.exponent, self.error


def _spread(part: Any, shape: tuple[int, ...]) -> Floats:
    # Filling a short array is several times as quick as making a broadcast view.
    return part if isinstance(part, np.ndarray) and part.shape == shape else np.full(shape, part)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _product(error: Any, size: Any) -> Any:
    """Multiply, with no error staying none however large the size."""
    if np.ndim(error) == 0 and error == 0:
        return 0.0
    return np.where((error == 0) | (size == 0), 0.0, error * size)


def _times_exp(mantissa: Floats, exponent: Floats) -> Floats:
    # exp leaves the floats near 709, though its product with the mantissa may not.
    extreme = np.abs(exponent) > 600
    if not extreme.any():
        return mantissa * np.exp(exponent)
    half = np.exp(exponent / 2)
    return np.where(mantissa == 0, 0.0, np.where(extreme, mantissa * half * half, mantissa * np.exp(exponent)))
