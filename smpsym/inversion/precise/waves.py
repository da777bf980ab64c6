"""Sums of many waves at many frequencies, as one product of matrices of fixed-point numbers."""

import math
from collections.abc import Sequence

import flint
import numpy as np
from flint import acb, arb, fmpz_mat


def wave_sums(weights: Sequence[Sequence[arb]], angles: Sequence[arb], columns: int, count: int) -> list[list[acb]]:
    """Return, for each column of weights and each k below `count`, the sum of weight * exp(-i*k*angle).

    With k = a*stride ± b, the addition theorems need sines and cosines of few multiples of each angle.
    Errors are absolute, a few bits above the working precision.
    """
    if not angles:
        return [[acb(0)] * count for _ in range(columns)]
    bits, reach = flint.ctx.prec, math.isqrt(count // 2) + 1
    stride = 2 * reach
    near = fmpz_mat(_waves(angles, reach + 1, bits).T.tolist())
    far = _waves([stride * angle for angle in angles], count // stride + 2, bits)
    unit, found = arb(2) ** (-2 * bits), []
    for column in range(columns):
        scaled = far * _fixed([row[column] for row in weights], bits) >> bits
        products = fmpz_mat(scaled.tolist()) * near
        sums = []
        for k in range(count):
            a = (k + reach) // stride
            b, sign = abs(k - a * stride), 1 if k >= a * stride else -1
            real = products[2 * a, 2 * b] - sign * products[2 * a + 1, 2 * b + 1]
            sums.append(acb(real, -products[2 * a + 1, 2 * b] - sign * products[2 * a, 2 * b + 1]) * unit)
        found.append(sums)
    return found


def _waves(angles: Sequence[arb], count: int, bits: int) -> np.ndarray:
    """Return the rows cos(0*angles), sin(0*angles), cos(1*angles), sin(1*angles), and so on."""
    cosines, sines = (_fixed([function(angle) for angle in angles], bits) for function in (arb.cos, arb.sin))
    rows = [0 * cosines + (1 << bits), 0 * sines, cosines, sines]
    while len(rows) < 2 * count:
        rows.append((cosines * rows[-2] >> (bits - 1)) - rows[-4])
    return np.array(rows)


def _fixed(values: Sequence[arb], bits: int) -> np.ndarray:
    pairs = (map(int, value.mid().man_exp()) for value in values)
    return np.array([m << (e + bits) if e + bits >= 0 else m >> -(e + bits) for m, e in pairs], object)
