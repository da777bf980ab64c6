"""Powers times exponentials, and the gamma law, without overflow or cancellation at any shape.

A density of high shape is written relative to its peak, as in Loader's saddle-point form of the Poisson
probabilities. The far tail comes from Legendre's continued fraction, by Lentz's method.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import mpmath
import numpy as np

from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform, log1p
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import EXTRA_DIGITS, Wide

# Beyond this power, t**power and exp(-rate*t) are evaluated as one hump. Apart, their logarithms are large and cancel,
# which costs more digits the higher the power.
MAX_PLAIN_POWER = 30
# SciPy's values end in underflow. Well before that, x is so far beyond the peak that the fraction converges quickly.
_SMALLEST_PLAIN_TAIL = 1e-40
# Only a guard: that far out, the fraction takes about ten steps.
_MAX_FRACTION_STEPS = 500


def gamma_density(shape: float, x: Floats) -> Wide:
    """Return x**(shape - 1) * exp(-x) / gamma(shape)."""
    power = shape - 1
    if power <= MAX_PLAIN_POWER:
        return Wide(x) ** power * Wide(1 / math.gamma(shape), -x)
    excess = (x - power) / power
    logarithm = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(x / power))
    peak = _peak(power)
    return Wide(peak, power * (logarithm - excess), 2 * EPS * peak * np.minimum(np.abs(x - power), power))


@lru_cache(maxsize=256)
def _peak(power: float) -> float:
    with mpmath.workdps(EXTRA_DIGITS):
        return float(mpmath.exp(power * mpmath.log(power) - power - mpmath.loggamma(mpmath.mpf(power) + 1)))


def gamma_tail(shape: float, x: Floats) -> Wide:
    """Return the regularised upper incomplete gamma function."""
    from scipy.special import gammaincc

    plain = gammaincc(shape, x)
    # The error is that of exp(-x) for a rounded x, up to where the value underflows.
    found = Wide(
        plain, 0.0, EPS * plain * (8 + 2 * np.where(x > shape / 2, np.minimum(x, 700 + shape), 0) * (plain < 1))
    )
    far = np.asarray((plain < _SMALLEST_PLAIN_TAIL) & (x > shape + 1))
    if not far.any():
        return found
    return (gamma_density(shape, x[far]) * Wide(_tail_over_density(shape, x[far]))).placed(far, found)


def gamma_head(shape: float, x: Floats) -> Wide:
    """Return the regularised lower incomplete gamma function, which is unknown where it underflows."""
    from scipy.special import gammainc

    plain = gammainc(shape, x)
    logarithms = shape * (1 + np.abs(np.log(x)) + abs(math.log(shape))) + np.minimum(x, 2 * shape)
    # The value is an exponential, whose relative error is the rounding of the logarithms in it. The 8 and the 2 are
    # safety margins.
    return Wide(plain, 0.0, np.where(plain > _SMALLEST_PLAIN_TAIL, EPS * plain * (8 + 2 * logarithms), np.inf))


def _tail_over_density(shape: float, x: Floats) -> Floats:
    """Evaluate Legendre's continued fraction by Lentz's method."""
    b = x + 1 - shape
    c, d = np.full(x.shape, np.inf), 1 / b
    fraction = d
    for k in range(1, _MAX_FRACTION_STEPS):
        a, b = k * (shape - k), b + 2
        c, d = b + a / c, 1 / (b + a * d)
        fraction = fraction * c * d
        if not np.any(np.abs(c * d - 1) > 2 * EPS):
            break
    return x * fraction


def gamma_transform(shape: float, z: Complexes) -> Transform:
    """Return (1 + z)**-shape."""
    # A few products are quicker than a logarithm and an exponential.
    if shape in (1, 2, 3):
        return Transform.rounded((1 / (1 + z)) ** int(shape), shape * (1 + np.abs(z / (1 + z))))
    exponent = -shape * log1p(z)
    return Transform.rounded(np.exp(exponent), 2 + np.abs(exponent) + shape * np.abs(z / (1 + z)))


def window_transform(power: int, x: Complexes) -> Transform:
    """Return the integral of u**power * exp(-x*u) over [0, 1]."""
    values, sizes = np.empty(len(x), complex), np.empty(len(x))
    near = np.abs(x) <= power + 1
    small, large = x[near], x[~near]
    # Near zero, Kummer's series has falling terms; elsewhere the finite sum has.
    terms = np.cumprod(small[:, None] / (power + 2 + np.arange(24 + 2 * power)), axis=1)
    factor = np.exp(-small) / (power + 1)
    values[near], sizes[near] = factor * (1 + terms.sum(axis=1)), np.abs(factor) * (1 + np.abs(terms).sum(axis=1))
    terms = np.cumprod(np.arange(power, 0, -1) / large[:, None], axis=1)
    whole = (terms[:, -1] if power else 1) / large
    beyond = np.exp(-large) / large * (1 + terms.sum(axis=1))
    values[~near], sizes[~near] = whole - beyond, np.abs(whole) * (1 + power / 2) + np.abs(beyond * large)
    return Transform(values, 2 * EPS * sizes)


@dataclass(frozen=True)
class GammaSignal(Signal):
    """The survival function or the density of a gamma law."""

    shape: float
    rate: float
    is_tail: bool

    @property
    def abscissa(self) -> float:
        return -self.rate

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        x = self.rate * (origin + elapsed)
        return gamma_tail(self.shape, x) if self.is_tail else gamma_density(self.shape, x) * Wide(self.rate)

    def transformed(self, z: Complexes) -> Transform:
        whole = gamma_transform(self.shape, z / self.rate)
        if self.is_tail:
            exponent = -self.shape * log1p(z / self.rate)
            values = np.where(z == 0, self.shape / self.rate, -np.expm1(exponent) / z)
            errors = np.where(z == 0, 0, whole.errors * np.minimum(np.abs(exponent), 1) / np.abs(z))
            whole = Transform(values, errors + 2 * EPS * np.abs(values))
        return whole.where(z.real > self.abscissa)
