"""Monte Carlo estimates from independent paths. `inside` says of each state whether it counts."""

from __future__ import annotations

import math

import numpy as np

from smpsym.data.intervals import Interval, normal_quantile
from smpsym.data.summaries.watched import ObservedPaths
from smpsym.engines.paths.paths import JUST_AFTER, Paths
from smpsym.errors import DataError
from smpsym.numerics.arrays import Floats, Mask

# Fewer paths than this give too rough a spread, and are cut into slices: the method of batch means.
_ENOUGH_PATHS = 20
# A path is sliced only if its slices average five visits or more, since shorter ones are far from independent.
_VISITS_TO_SLICE = 100
# A relative spread below this is the rounding of sums of durations, as on paths that are not random.
_ROUNDING = 1e-10


def probability(watched: ObservedPaths, inside: Mask, times: Floats, level: float) -> Interval:
    """Return the share of the paths that are inside at each time."""
    _require_known(watched.ends, times, len(watched.ends))
    paths = watched.paths
    counted = inside[paths.sources]
    before = np.roll(counted, 1)
    before[paths.firsts] = False
    present = _by(paths.starts[counted & ~before], times) - _by(paths.starts[before & ~counted], times)
    return _proportion(present / len(paths.counts), len(paths.counts), level)


def survival(watched: ObservedPaths, inside: Mask, times: Floats, level: float) -> Interval:
    """Return the share of the paths that have not been inside by each time."""
    entries = _first_entries(watched.paths, inside)
    _require_known(watched.ends[entries == np.inf], times, len(entries))
    return _proportion(1 - _by(entries[entries < np.inf], times) / len(entries), len(entries), level)


def mean_entry(watched: ObservedPaths, inside: Mask, level: float) -> Interval:
    """Return the mean time until a path is first inside."""
    entries = _first_entries(watched.paths, inside)
    count, unfailed = len(entries), watched.ends[entries == np.inf]
    if np.any(unfailed == np.inf):
        return Interval(math.inf, math.inf, math.inf, level, 0.0)
    if len(unfailed):
        raise DataError(
            f"{len(unfailed):,} of the {count:,} paths had not failed when their watching ended, so they only show "
            f"that the MTTF is above about {np.minimum(entries, watched.ends).mean():.3g}. Simulate with an infinite "
            "horizon and until= the down states, or for records use sm.fit."
        )
    mean = float(entries.mean())
    if count == 1:
        return Interval(mean, 0.0, math.inf, level, math.inf)
    error = float(entries.std(ddof=1)) / math.sqrt(count)
    # Lifetimes are skewed, and so is their mean; its logarithm is less so.
    factor = math.exp(min(_student(count, level) * error / mean, 700)) if mean else 1.0
    return Interval(mean, mean / factor, mean * factor, level, error)


def time_share(watched: ObservedPaths, inside: Mask, level: float) -> Interval:
    """Return the time inside over the time watched."""
    if np.any(watched.ends == np.inf) or not watched.ends.any():
        raise DataError("A share of time needs paths of a finite length above 0. Simulate with such a horizon.")
    spent, lengths = _independent_parts(watched, inside)
    count, share = len(spent), min(float(spent.sum() / lengths.sum()), 1.0)
    if count == 1:
        return Interval(share, 0.0, 1.0, level, math.inf)
    error = float((spent - share * lengths).std(ddof=1) / lengths.mean()) / math.sqrt(count)
    # Where all parts agree, a part of another kind may still be as likely as a binomial count allows.
    size = float(count)
    if error > _ROUNDING * share and share < 1:
        size = share * (1 - share) * (normal_quantile(level) / _student(count, level) / error) ** 2
    limits = _proportion(np.array(share), size, level)
    return Interval(share, limits.low, limits.high, level, error)


def _independent_parts(watched: ObservedPaths, inside: Mask) -> tuple[Floats, Floats]:
    """Return the time inside and the length of each path; of slices, if the paths are few and often come back."""
    paths = watched.paths
    counted, firsts = inside[paths.sources], paths.firsts
    spent = paths.durations * counted
    visits = np.add.reduceat(counted & ~np.roll(counted, 1), firsts, dtype=np.intp)
    if len(firsts) >= _ENOUGH_PATHS or visits.min() < _VISITS_TO_SLICE:
        return np.add.reduceat(spent, firsts), np.add.reduceat(paths.durations, firsts)
    slices, parts = math.ceil(_ENOUGH_PATHS / len(firsts)), []
    for first, last, end in zip(firsts, paths.lasts + 1, watched.ends, strict=True):
        so_far = np.append(0, np.cumsum(spent[first:last]))
        parts.append(
            np.diff(np.interp(np.linspace(0, end, slices + 1), np.append(paths.starts[first:last], end), so_far))
        )
    return np.concatenate(parts), np.repeat(watched.ends / slices, slices)


def _first_entries(paths: Paths, inside: Mask) -> Floats:
    """Return when each path is first inside, or infinity."""
    return np.minimum.reduceat(np.where(inside[paths.sources], paths.starts, np.inf), paths.firsts)


def _by(events: Floats, times: Floats) -> Floats:
    """Count the events up to each time."""
    return np.sort(events).searchsorted(times * JUST_AFTER, "right").astype(float)


def _require_known(ends: Floats, times: Floats, count: int) -> None:
    """Refuse times past the end of some path."""
    latest = times.max(initial=0)
    if short := np.count_nonzero(ends * JUST_AFTER < latest):
        raise DataError(
            f"{short:,} of the {count:,} paths were not watched up to t = {latest:g}; the first of them ends at "
            f"{ends.min():g}. Ask for earlier times, or simulate for longer and with no until=. "
            "For records of unequal length use sm.estimate or sm.fit."
        )


def _student(count: int, level: float) -> float:
    """Return the two-sided quantile of Student's t for the mean of so many values."""
    from scipy import special

    return -float(special.stdtrit(count - 1, (1 - level) / 2))


def _proportion(shares: Floats, size: float, level: float) -> Interval:
    """Return Clopper and Pearson's limits, which hold at least as often as `level` says, also for a count of 0."""
    from scipy import special

    hits, misses, tail = shares * size, (1 - shares) * size, (1 - level) / 2
    low = np.where(hits > 0, special.betaincinv(hits, misses + 1, tail), 0)
    high = np.where(misses > 0, special.betainccinv(hits + 1, misses, tail), 1)
    parts = (shares, low, high, np.sqrt(shares * (1 - shares) / size))
    value, lower, upper, error = (part if np.ndim(part) else float(part) for part in parts)
    return Interval(value, lower, upper, level, error)
