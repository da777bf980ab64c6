"""Estimates and their 95% half-widths from independent groups of paths, and how many paths are run for them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from smpsym.engines.simulation.runs import GROUPS, Budget, OutOfJumpsError, Sums
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import Floats

# With no event in n trials, the 95% limit of its probability is this over n.
_UNSEEN = -math.log(0.025)
# The half-width grows by this many times the size of a typical large deviation. For a count of 1, 3 or 10 like events,
# that gives Poisson's exact upper limit to within 4%.
_SKEW = 2.5
# A variance that fewer groups than this account for is not yet known.
_FEW = 10
# A run is planned for this share of the error allowed, so that it seldom ends because its spread happens to be small.
_MARGIN = 0.8
# The paths at least grow by the first factor between two looks at the error, and at most by the second.
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 16
# The share of the remaining budget that a run is planned to use, which leaves room for chance.
_PLANNED = 0.7
# How often a run that has settled is taken to drift. That only costs a longer one.
_FALSE_ALARMS = 0.01
# Paths whose two periods are correlated by more than this have not mixed. It is four standard errors.
_MOST_CORRELATION = 4 / math.sqrt(GROUPS)

# From means per path of `Sums.scores` and `Sums.onward`, with an axis for the groups, to values by group and place.
Statistic = Callable[[Floats, Floats], Floats]


def unknown(count: int = 1) -> Estimate:
    """Return values about which nothing is known."""
    return Estimate(np.full(count, np.nan), np.full(count, np.inf))


def interval(sums: Sums, statistic: Statistic, largest: Floats | float = math.inf) -> Estimate:
    """Return a statistic with its half-width by the jackknife. `largest` bounds what one path can collect."""
    scores, onward = sums.scores.sum(axis=1, keepdims=True), sums.onward.sum(axis=0, keepdims=True)
    others = sums.paths * (1 - 1 / GROUPS)
    with np.errstate(all="ignore"):
        values = statistic(scores / sums.paths, onward / sums.paths)[0]
        without = statistic((scores - sums.scores) / others, (onward - sums.onward) / others)
        deviations = (without.mean(axis=0) - without) * (1 - 1 / GROUPS)
        sizes = np.abs(deviations).max(axis=0)
        second, third, fourth = (((deviations / np.where(sizes > 0, sizes, 1)) ** k).sum(axis=0) for k in (2, 3, 4))
        widths = stdtrit(GROUPS - 1, 0.975) * np.sqrt(second / (1 - 1 / GROUPS)) + _SKEW * np.abs(third) / second
        errors = np.where(sizes > 0, sizes * widths, 0)
        # Where the groups agree to rounding, or all but a few do, a kind of path may not have been drawn yet.
        is_doubtful = ~(second**2 >= _FEW * fourth) | (sizes <= 1e-12 * np.abs(values))
        errors = np.where(is_doubtful, np.maximum(errors, _UNSEEN * np.abs(values) / sums.paths), errors)
        # Weighted events that are so few say little of those not drawn. The main paths alone still give a bound.
        bound = np.abs(values) + errors + _UNSEEN * largest / sums.paths
        errors = np.where(is_doubtful & (2 * errors >= np.abs(values)), bound, errors)
        if sums.unmet.any():
            errors = np.maximum(errors, _UNSEEN * sums.unmet / sums.paths)
        errors += _UNSEEN * sums.unheard * np.abs(values)
    return Estimate(values, np.where(np.isfinite(values + errors), errors, np.inf))


def shortfall(found: Estimate, tolerance: Tolerance) -> float:
    """Return by what factor the paths must grow to meet the tolerance with a margin."""
    with np.errstate(all="ignore"):
        ratios = np.where(found.errors > 0, found.errors / (_MARGIN * tolerance.allowed(found.values)), 0)
        return float(np.nan_to_num(ratios**2, nan=np.inf, posinf=np.inf).max())


def refined(
    more: Callable[[int], Sums],
    estimate: Callable[[Sums], Estimate],
    sums: Sums,
    cost: float,
    budget: Budget,
    tolerance: Tolerance,
) -> tuple[Estimate, Sums]:
    """Add paths to a first set, which took `cost` jumps, until the tolerance is met or the budget is nearly spent."""
    found, start = estimate(sums), budget.left + cost
    is_done = shortfall(found, tolerance) <= 1
    while not is_done:
        # What shows no event at all in a tenth of the budget will not show enough in the whole.
        is_hopeless = not (np.isfinite(found.values) & (found.values != 0))[~tolerance.passes(found)].any()
        affordable = (budget.left - (0.9 * start if is_hopeless else 0)) * _PLANNED / (start - budget.left)
        growth = min(np.clip(shortfall(found, tolerance), _LEAST_GROWTH, _MOST_GROWTH) - 1, affordable)
        if growth < (_LEAST_GROWTH - 1) / 2 or sums.paths * affordable < GROUPS:
            break
        try:
            sums = sums.plus(more(math.ceil(sums.paths * growth / GROUPS - 0.5) * GROUPS or GROUPS))
        except OutOfJumpsError:
            # Some path was far longer than all before it, so those did not show the whole process.
            return Estimate(found.values, np.full(len(found.values), np.inf)), sums
        found = estimate(sums)
        is_done = bool(tolerance.passes(found).all())
    return found, sums


def is_steady(sums: Sums) -> bool:
    """Say whether the scores, of which the last is the time, have one rate in both periods and on all paths."""
    scores, times = sums.scores[:-1, :, 1:3], sums.scores[-1, :, 1:3]
    if not (times.sum(axis=0) > 0).all():
        return False
    residuals = scores - scores.sum(axis=(1, 2), keepdims=True) / times.sum() * times
    sizes = np.abs(residuals).max(axis=(1, 2), keepdims=True)
    varies = (sizes > 1e-9 * np.abs(scores).max(axis=(1, 2), keepdims=True)).ravel()
    earlier, later = np.moveaxis(residuals[varies] / sizes[varies], 2, 0)
    changes = later - earlier
    limit = -ndtri(_FALSE_ALARMS / 2 / max(len(changes), 1)) * changes.std(axis=1) / math.sqrt(GROUPS)
    together = (earlier * later).mean(axis=1) > _MOST_CORRELATION * earlier.std(axis=1) * later.std(axis=1)
    return not ((np.abs(changes.mean(axis=1)) > limit) | together).any()
