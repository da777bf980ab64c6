"""What every numeric method is asked for, and what it gives back."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from smpsym.numerics.arrays import Floats, Mask
from smpsym.numerics.wide import Wide

Method = Literal["auto", "formula", "transform", "renewal", "projection", "simulation"]

# An exponent well past the range of floats, which ends near exp(709) and exp(-745).
_BEYOND_FLOATS = 1000


class Estimate(NamedTuple):
    """Values at some times, and their absolute errors. An infinite error says that a value is unknown."""

    values: Floats
    errors: Floats


class Outcome(NamedTuple):
    """An estimate, and the names of the methods that gave its values."""

    values: Floats
    errors: Floats
    methods: frozenset[str]


class Tolerance(NamedTuple):
    """A value passes if it meets either of these."""

    rtol: float
    atol: float

    def allowed(self, values: Floats) -> Floats:
        return np.fmax(self.rtol * np.abs(values), self.atol)

    def passes(self, estimate: Estimate | Outcome) -> Mask:
        return (estimate.errors <= self.allowed(estimate.values)) & (estimate.errors < np.inf)

    def accepts(self, found: Wide) -> Mask:
        """Say which values pass, also among those that are beyond the range of floats."""
        # The rounding of so large an exponent is no method's fault, and in a quotient it may cancel.
        exponent = np.where(np.abs(found.exponent) < _BEYOND_FLOATS, found.exponent, 0)
        relative = Wide(found.mantissa, exponent, found.error).rounding <= self.rtol * np.abs(found.mantissa)
        return (relative | (found.errors() < self.atol)) & (found.error < np.inf)

    def tightened(self, factor: float) -> Tolerance:
        return Tolerance(self.rtol / factor, self.atol / factor)


def unknown(count: int) -> Wide:
    """Return so many values about which nothing is known."""
    return Wide(np.full(count, np.nan), np.zeros(count), np.full(count, np.inf))


def improves(old: Wide, new: Wide) -> Mask:
    """Say where the new values have the smaller errors, or are the only ones."""
    before, after = (np.log(found.rounding) + np.where(found.rounding == 0, 0, found.exponent) for found in (old, new))
    usable = ~np.isnan(new.mantissa + new.exponent)
    return usable & ((after < before) | np.isnan(old.mantissa) | (np.isnan(before) & (after < np.inf)))


def better(old: Wide, new: Wide) -> Wide:
    """Return at each place the value with the smaller error."""
    improved = improves(old, new)
    return new.spread(improved.shape)[improved].placed(improved, old)


def limit_of(found: Wide) -> Estimate:
    """Return the limit of a function from two values, of which the second is very much closer to it."""
    (near, nearer), errors = found.floats(), found.errors()
    growth = found.logarithm[1] - found.logarithm[0]
    # Two values with three digits each that still differ by half (exp(0.4) = 1.5) follow a power, to 0 or infinity.
    if np.all(found.error <= 1e-3 * np.abs(found.mantissa)) and abs(growth) > 0.4:
        return Estimate(np.array([np.sign(found.mantissa[1]) * np.inf if growth > 0 else 0.0]), np.zeros(1))
    return Estimate(np.array([nearer]), np.nan_to_num([abs(nearer - near) + errors[1]], nan=np.inf, posinf=np.inf))
