"""The masses of a discrete SciPy distribution, read one by one and summed."""

from typing import Any

import numpy as np

from smpsym.errors import ModelError, TooLargeError
from smpsym.laws.second_routes.agreement import AGREEMENT, MASS_SLACK
from smpsym.numerics.arrays import EPS, Floats

# Each value is a term of every transform, so this bounds the cost of a curve.
MAX_DISCRETE_VALUES = 100_000
# The search for them starts at the lowest value, which may lie far before the likely ones.
_MOST_VALUES_SCANNED = 2**22
# The tail that is dropped is far below the rounding of the masses that are kept.
_NEGLIGIBLE_TAIL = 1e-30


def likely_values(distribution: Any, what: str) -> tuple[Floats, Floats]:
    """Return values in steps of 1, and their masses. SciPy's `sf` is often 1 - cdf, too coarse to show their end."""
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
    return np.delete(times, lightest), np.delete(weights, lightest)
