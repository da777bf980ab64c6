"""Sums of delays, which are kept as whole numbers of a tick so that long sums gather no rounding."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from smpsym.inversion.time_grid.profiles import SAME_TIME, Indices
from smpsym.numerics.arrays import Floats

# Any number is within 1/q**2 of a fraction with some large denominator q. Beyond about 1e7 that is within rounding, so
# that unrelated delays would seem to have a common step.
_MAX_DIVISIONS = 10**7


def tick_for(horizon: float) -> float:
    """Return the smallest power of 2 in which the sum of two delays up to the horizon can be counted."""
    # A delay has at most 2**61 ticks, so a sum of two fits a signed 64-bit integer with a bit to spare.
    return 2.0 ** (math.ceil(math.log2(horizon)) - 61)


def in_ticks(delays: Floats, tick: float) -> Indices:
    return np.rint(delays / tick).astype(np.int64)


def merged(ticks: Indices) -> tuple[Indices, Indices]:
    """Return the distinct delays in ascending order, and the place of each given one among them."""
    order = np.argsort(ticks, kind="stable")
    ascending = ticks[order]
    # Sums that are equal as decimals differ by the rounding of their delays. Merging moves a break by a quarter of
    # SAME_TIME, so a time that was on it stays on it.
    is_new = np.diff(ascending, prepend=-1) > SAME_TIME / 4 * ascending
    places = np.empty_like(order)
    places[order] = np.cumsum(is_new) - 1
    return ascending[is_new], places


def common_step(delays: Floats) -> float:
    """Return the largest step of which all delays are multiples; 0 if there is none, or only a minute one."""
    delays = delays[delays > 0]
    if not len(delays):
        return 0.0
    ratios, divisions = delays / delays.min(), 1
    while True:
        multiples = ratios * divisions
        uneven = ratios[np.abs(multiples - np.rint(multiples)) > SAME_TIME / 2 * multiples]
        if not len(uneven):
            return float(delays.min() / divisions)
        finer = math.lcm(divisions, Fraction(uneven[0]).limit_denominator(_MAX_DIVISIONS // 10).denominator)
        if not divisions < finer <= _MAX_DIVISIONS:
            return 0.0
        divisions = finer
