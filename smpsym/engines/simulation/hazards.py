"""Cumulative hazards and their inverses, by which a clock is drawn given its age, or given that it rings in time.

Each law has a table of log H against log t, straight between its points, so that small probabilities keep their
relative accuracy. The tables lie end to end, and one search serves any mixture of laws.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from smpsym.inversion.estimate import Tolerance
from smpsym.kernels.regenerative.ages import may_never_ring
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats, Indices

# How far the midpoint of a cell may be off its straight line, as a relative error of H. It is then entered, which
# leaves about a quarter of that. A compromise between the time for a table and the narrowest intervals.
_ERROR = 1e-4
_TOLERANCE = Tolerance(_ERROR / 10, 0)
# In tails below about 1e-13 a larger error serves, as their values may be dear to find.
_FINE, _TAIL_ERROR = np.log([1e-13, 30]), 4e-3
# H is resolved between the inner pair, and cut off at the outer, at which exp(-H) is still a float.
_LEAST, _SMALL, _LARGE, _MOST = np.log([1e-60, 1e-40, 300, 600])
# A law is drawn only by its own method unless its values can be had between these, and within so many points.
_NEEDED = np.log([1e-9, 18])
_MOST_POINTS = 20_000
# A cell that is this narrow in log t lies at an end of the support.
_NARROWEST = 1e-12
# Steps in log t from a law's own scale, by which its range is sought on both sides.
_STEPS = np.array([[0.5, 1, 1.5, 2], [3, 4, 6, 8], [12, 16, 24, 32], [48, 64, 96, 128]])
# Each table is continued straight to times that span the floats, and `_STRIDE` keeps it apart from its neighbours.
_FAR_TIME, _FAR_LEVEL, _STRIDE = 700.0, 2000.0, 8192.0


class Hazards:
    """The laws by their numbers. `is_known` marks those that have a table, which a law with point masses has not."""

    def __init__(self, laws: Sequence[Law]) -> None:
        tables = [_table(law) for law in laws]
        self.is_known = np.array([*(table is not None for table in tables), False])
        known = {k: table for k, table in enumerate(tables) if table is not None}
        self._times, self._levels = np.hstack(list(known.values()))
        offsets = np.repeat(_STRIDE * np.array(list(known)), [table.shape[1] for table in known.values()])
        self._time_keys, self._level_keys = self._times + offsets, self._levels + offsets
        self._tops = np.array([0 if table is None else min(table[1, -1], _MOST) for table in tables])
        self._may_never_ring = np.array([*map(may_never_ring, laws)])

    def at(self, laws: Indices, times: Floats) -> Floats:
        """Return the cumulative hazard of each law at its time."""
        logs = np.log(np.clip(times, 1e-300, 1e300))
        levels = _between(self._time_keys, laws, logs, self._times, self._levels)
        return np.where(times > 0, np.exp(np.minimum(levels, _MOST)), 0)

    def inverse(self, laws: Indices, hazards: Floats) -> Floats:
        """Return the time at which each law reaches its cumulative hazard."""
        levels, tops = np.log(np.maximum(hazards, 1e-300)), self._tops[laws]
        times = np.exp(_between(self._level_keys, laws, np.minimum(levels, tops - 1e-9), self._levels, self._times))
        return np.where((levels >= tops) & self._may_never_ring[laws], np.inf, times)


def _between(keys: Floats, laws: Indices, wanted: Floats, given: Floats, found: Floats) -> Floats:
    """Interpolate in each law's table. The keys only find the cell, as their offsets cost digits."""
    after = keys.searchsorted(wanted + _STRIDE * laws)
    low, first = given[after - 1], found[after - 1]
    shares = np.clip((wanted - low) / np.maximum(given[after] - low, 1e-300), 0, 1)
    return first + shares * (found[after] - first)


@lru_cache(maxsize=512)
def _table(law: Law) -> Floats | None:
    """Return a row of log t and one of log H."""
    if law._rate is not None:
        return np.add.outer([0, math.log(law._rate)], [-_FAR_TIME, _FAR_TIME])
    return None if law._increment.may_jump else _Table(law).finished()


class _Table:
    """The points of one law whose values could be had."""

    def __init__(self, law: Law) -> None:
        self._cdf, self._survival, self._is_defective = (
            law._cdf_function(),
            law._survival_function(),
            may_never_ring(law),
        )
        self._times, self._levels = np.empty(0), np.empty(0)
        middle = math.log(self._survival.time_scale())
        self._add(np.array([middle]))
        for sign in (-1, 1):
            for steps in _STEPS:
                if not _SMALL < self._add(middle + sign * steps)[-1] < _LARGE:
                    break

    def _add(self, logs: Floats) -> Floats:
        """Enter some times, and return log H there: NaN where it is not known well enough."""
        times = np.exp(logs)
        values, errors, _ = self._cdf.values(times, _TOLERANCE)
        late = ~(values < 0.5)
        with np.errstate(all="ignore"):
            hazards, errors = -np.log1p(-values), errors.copy()
            if late.any():
                survivals, misses, _ = self._survival.values(times[late], _TOLERANCE)
                hazards[late] = -np.log(np.maximum(survivals, 0))
                errors[late] = misses / np.maximum(survivals, math.exp(-math.exp(_MOST)))
            hazards = np.clip(hazards, math.exp(_LEAST), math.exp(_MOST))
            levels = np.where(errors <= _ERROR * hazards, np.log(hazards), np.nan)
        known = ~np.isnan(levels)
        self._times, order = np.unique(np.append(self._times, logs[known]), return_index=True)
        self._levels = np.append(self._levels, levels[known])[order]
        return levels

    def _refine(self) -> bool:
        """Split each cell until a straight line serves it, and say whether that could be done where it is needed."""
        starts = self._times[:-1]
        while len(starts) and len(self._times) < _MOST_POINTS:
            ends = self._times.searchsorted(starts) + np.array([[0], [1]])
            (low, high), (below, above) = self._times[ends], self._levels[ends]
            is_open = (high - low > _NARROWEST) & (above > _SMALL) & (below < _LARGE) & (above - below > 1e-12)
            if not is_open.any():
                return True
            low, high, below, above = (values[is_open] for values in (low, high, below, above))
            middles = (low + high) / 2
            levels = self._add(middles)
            is_needed = (above > _NEEDED[0]) & (below < _NEEDED[1]) & (high - low > 1e-6)
            if (np.isnan(levels) & is_needed).any():
                return False
            # A curve that bends both ways can meet the straight line by chance, so no cell is left long.
            allowed = np.where((above > _FINE[0]) & (below < _FINE[1]), _ERROR, _TAIL_ERROR)
            is_rough = (np.abs(levels - (below + above) / 2) > allowed) | ((above - below > 1) & ~np.isnan(levels))
            starts = np.append(low[is_rough], middles[is_rough])
        return not len(starts)

    def finished(self) -> Floats | None:
        """Return the table with its straight ends, or None if it falls short."""
        if len(self._times) < 2 or not self._refine():
            return None
        times, levels = self._times, np.maximum.accumulate(self._levels)
        if levels[0] > _NEEDED[0] and times[-1] - times[0] < _STEPS.max():
            return None
        first, last = ((levels[b] - levels[a]) / (times[b] - times[a]) for a, b in ((0, 1), (-2, -1)))
        if levels[-1] < _NEEDED[1] and times[-1] - times[0] < _STEPS.max():
            return None
        lowest = levels[0] - first * (_FAR_TIME + times[0]) if levels[0] > _SMALL else -_FAR_LEVEL
        highest = levels[-1] + (0 if self._is_defective else last * (_FAR_TIME - times[-1]))
        ends = np.clip([min(lowest, -_FAR_TIME), highest], -_FAR_LEVEL, _FAR_LEVEL)
        return np.array([[-_FAR_TIME, *times, _FAR_TIME], [ends[0], *levels, ends[1]]])
