"""The masses of a discrete SciPy distribution, read one by one and summed."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from smpsym.errors import ModelError, TooLargeError, warn_of_inaccuracy
from smpsym.laws.second_routes.agreement import AGREEMENT, ERROR_MARGIN, MASS_SLACK
from smpsym.numerics.arrays import EPS, Floats

# Each value is a term of every transform, so this bounds the cost of a curve.
MAX_DISCRETE_VALUES = 100_000
# The search for them starts at the lowest value, which may lie far before the likely ones.
_MOST_VALUES_SCANNED = 2**22
# The tail that is dropped is far below the rounding of the masses that are kept.
_NEGLIGIBLE_TAIL = 1e-30
# A power tail is extrapolated from at least this many masses. More would be slower for every law, and fewer too coarse.
_MASSES_FOR_MOMENTS = 2**13
# The last doublings of the index that are used. Each removes a power of 1/index from the error, and adds rounding.
_DOUBLINGS = 8
# A tail counts as a power if its ratio from one doubling to the next is known to this share.
_SETTLED_RATIO = 1e-4
# Masses that are differences of log-gammas have only about nine digits this far out.
_NOISE_IN_A_RATIO = 1e-8
# Masses below 1e-300 are about to underflow.
_LEAST_LOG = -690


def likely_values(distribution: Any, what: str) -> tuple[Floats, Floats, int]:
    """Return values in steps of 1, their masses, and how many were read.

    SciPy's `sf` is often 1 - cdf, too coarse to show their end.
    """
    low, high = map(float, distribution.support())
    too_many = TooLargeError(f"{what} has over {MAX_DISCRETE_VALUES:,} likely values. Use a continuous law.")
    weights = np.empty(0)
    while low + len(weights) <= high:
        steps = np.arange(len(weights), min(max(2 * len(weights), 16), high - low + 1))
        with np.errstate(all="ignore"):
            new = np.asarray(distribution.pmf(low + steps), float)
        if np.isnan(new).any():
            raise ModelError(f"{what} has a mass of NaN at {low + steps[np.isnan(new)][0]:g}. Check its pmf there.")
        weights = np.append(weights, new)
        has_faded = new[len(new) // 2 :].sum() <= _NEGLIGIBLE_TAIL
        if has_faded and weights.sum() >= 1 - MASS_SLACK:
            break
        # A long tail is followed well beyond the values that are kept, to see what is lost with it.
        if len(weights) >= _MOST_VALUES_SCANNED or np.sum(weights > _NEGLIGIBLE_TAIL) > 4 * MAX_DISCRETE_VALUES:
            if not weights.any() or new.sum() > EPS:
                raise too_many
            break
    if not abs(weights.sum() - 1) <= MASS_SLACK:
        raise ModelError(
            f"{what} has masses that sum to {weights.sum():.9g} from {low:g} to {low + len(weights) - 1:g}, not to 1. "
            "SciPy does not check this. Correct its pmf, or its support a and b."
        )
    times, lightest = low + np.arange(len(weights)), np.argsort(weights)[:-MAX_DISCRETE_VALUES]
    squares = weights * times**2
    if weights[lightest].sum() > EPS or squares[lightest].sum() > AGREEMENT * squares.sum():
        raise too_many
    return np.delete(times, lightest), np.delete(weights, lightest), len(weights)


def log_masses(distribution: Any, scanned: int) -> Floats | None:
    """Return the logarithms of the masses from the lowest value on, as far as can be; None if all were scanned."""
    low, high = map(float, distribution.support())
    if low + scanned > high:
        return None
    with np.errstate(all="ignore"):
        try:
            logs = np.asarray(distribution.logpmf(low + np.arange(max(scanned, _MASSES_FOR_MOMENTS))), float)
        except ArithmeticError:  # a user's formula that overflows far out
            logs = np.asarray(distribution.logpmf(low + np.arange(scanned)), float)
    logs = logs[: np.argmin(np.append(logs < np.inf, False))]
    last = np.flatnonzero(logs > -np.inf)[-1]
    if last + 1 < len(logs) and logs[last] < _LEAST_LOG:
        # These zeros are underflow, and not the end of the law.
        return logs[: np.flatnonzero(logs > _LEAST_LOG)[-1] + 1]
    return logs


def mass_after(first: float, logs: Floats, time: float) -> float:
    """Return the total of the masses after a time, in a list like that of `moment_of_masses`."""
    with np.errstate(all="ignore"):
        terms = np.exp(logs)
        beyond, _ = _rest_of_series(terms)
    return math.fsum(terms[first + np.arange(len(logs)) > time + 0.5]) + (beyond if beyond < math.inf else 0.0)


def moment_of_masses(first: float, logs: Floats, order: int, age: float = 0.0) -> sp.Expr:
    """Return E[max(T - age, 0)**order] for masses in steps of 1, which go on beyond `logs` in the manner of its end."""
    from scipy.special import xlogy

    steps, offset = np.arange(len(logs)), first - age
    with np.errstate(all="ignore"):
        exponents = logs + order * np.log(np.maximum(steps + offset, 0))
        if (scale := exponents.max()) == -math.inf:
            return sp.S.Zero
        terms = np.exp(exponents - scale)
        value, error = math.fsum(terms), 0.0
        # A tail this light at the end of the list leaves nothing beyond it.
        if terms[-max(len(terms) // 16, 2) :].sum() > EPS * value:
            # Powers of the step are extrapolated one by one, since a large offset would hide how the terms fall.
            for power in range(order, -1 if offset else order - 1, -1):
                size = math.log(math.comb(order, power)) + xlogy(order - power, abs(offset))
                rest, doubt = _rest_of_series(np.exp(logs + xlogy(power, steps) + size - scale))
                if rest == math.inf:
                    return sp.oo
                value, error = value + (-1 if offset < 0 else 1) ** (order - power) * rest, error + doubt
    if not error <= AGREEMENT * value:
        warn_of_inaccuracy(
            f"The moment of order {order} of a discrete SciPy distribution owes much to values beyond "
            f"{first + len(logs):g}, and may be off by {error / value:.1e} of its value, or infinite."
        )
    return sp.Float(value) * sp.exp(sp.Float(scale))


def _rest_of_series(terms: Floats) -> tuple[float, float]:
    """Return the sum of an endless series after its given terms, and the error.

    If the terms fall like a power, their sums over doublings of the index tend to a fixed ratio. Both that ratio and
    the partial sums then err by series in 1/index, which Richardson extrapolation removes.
    """
    ends = 2 ** np.arange(len(terms).bit_length())[-_DOUBLINGS:]
    blocks = np.array([math.fsum(terms[start:end]) for start, end in pairwise(ends)])
    ratio, doubt = _extrapolated(blocks[1:] / blocks[:-1], 1 / 2)
    if not doubt < _SETTLED_RATIO * ratio:
        return _geometric_rest(terms)
    if ratio >= 1 - ERROR_MARGIN * doubt - _NOISE_IN_A_RATIO:
        return math.inf, 0.0
    # The partial sums count from the last term, so that a small rest keeps its digits.
    rest, error = _extrapolated(np.array([-math.fsum(terms[end:]) for end in ends]), ratio)
    return rest, error + abs(rest) * doubt / (1 - ratio)


def _geometric_rest(terms: Floats) -> tuple[float, float]:
    """Return the rest of a series that goes on falling as its last terms do, and as much again for the error."""
    width = max(len(terms) // 16, 1)
    before, last = terms[-2 * width : -width].sum(), terms[-width:].sum()
    if not last < before:
        return 0.0, math.inf if last else 0.0
    rest = float(last * (last / (before - last)))
    return rest, rest


def _extrapolated(values: Floats, ratio: float) -> tuple[float, float]:
    """Return the limit of values whose errors shrink by `ratio`, by half of it, and so on; and the last change."""
    change = math.inf
    while len(values) > 1:
        better = values[1:] + np.diff(values) * ratio / (1 - ratio)
        values, ratio, change = better, ratio / 2, abs(better[-1] - values[-1])
    return float(values[-1]), float(change)
