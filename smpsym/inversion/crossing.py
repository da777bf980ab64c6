"""The first times at which a monotone solution reaches given levels.

The function is tabulated to bracket each level, and the brackets are closed by the Illinois variant of regula falsi.
A call for many times costs little more than a call for one, so all levels advance together.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.numerics.arrays import EPS, TINY, Floats

Rising = Callable[[Floats], Estimate]

# The default relative tolerance of a curve.
_RELATIVE = 1e-9
# A little inside the times that the Bromwich line serves.
_RANGE = (1e-270, 1e270)
# Clearly before a jump for every method, and yet closer to it than the tolerance.
_JUST_BEFORE = 1 - 1e-11
# A safeguard. Later steps mostly bisect, and a bracket from the table has under 50 bits left to find.
_MAX_STEPS = 60
# On a smooth function the Illinois method is done in about five steps. After those, a few open brackets are each cut
# into 128 sections, which gains seven bits for a thousand times in one call.
_SMOOTH_STEPS, _FEW_BRACKETS, _SECTIONS = 5, 8, 128


class Crossings(NamedTuple):
    """Times, their errors, and the errors of the function there."""

    times: Floats
    time_errors: Floats
    level_errors: Floats


def first_times(solution: TimeFunction, levels: Floats, rising: bool) -> Crossings:
    """Return the first times at or past the levels, which must lie before the solution's limit."""
    sign = 1 if rising else -1
    tolerance = Tolerance(_RELATIVE, max(_RELATIVE * levels.min(), TINY))

    def function(times: Floats) -> Estimate:
        values, errors, _ = solution.values(times, tolerance)
        return Estimate(sign * values, errors)

    targets = sign * levels
    with np.errstate(all="ignore"):
        times, table = _table(solution, function, targets)
        # A plateau exactly at a level counts from its start, whichever way it was rounded. An error above 1e-6 is no
        # rounding.
        reached = np.fmax.accumulate(table.values + np.where(table.errors < 1e-6, table.errors, 0))
        places = np.searchsorted(reached, targets)
        inner = (places > 0) & (places < len(times))
        found = np.array([np.where(places > 0, np.inf, 0.0), *[np.where(places < len(times), 0.0, np.inf)] * 2])
        ends = np.array([places[inner] - 1, places[inner]])
        found[:, inner] = _refined(function, targets[inner], times[ends], table.values[ends], table.errors[ends])
    return Crossings(*found)


def _table(solution: TimeFunction, function: Rising, targets: Floats) -> tuple[Floats, Estimate]:
    """Tabulate the function from 0 past the last target: finely near the targets, and on both sides of breaks."""
    times = np.append(0, 2.0 ** (np.round(np.log2(solution.time_scale())) + np.arange(-3, 1)))
    table = function(times)

    def add(new: Floats) -> None:
        nonlocal times, table
        times, order = np.unique(np.append(times, new), return_index=True)
        table = Estimate(*(np.append(old, more)[order] for old, more in zip(table, function(new), strict=True)))

    # The strides grow, so that a heavy tail is crossed in few calls, but only to about a million, so that brackets stay
    # useful.
    steps = 2.0 ** np.arange(1, 3)
    while table.values[-1] + min(table.errors[-1], 1e-6) < targets.max() and times[-1] * steps[-1] < _RANGE[1]:
        add(times[-1] * steps)
        # The steps grow, so that a far crossing takes few rounds, but only up to some six decades each.
        steps = steps**1.5 if steps[-1] < 1e6 else steps
    lowest, steps = targets.min(initial=np.inf, where=targets > table.values[0]), 4.0 ** np.arange(1, 3)
    while table.values[1] >= lowest and times[1] / steps[-1] > _RANGE[0]:
        add(times[1] / steps)
        steps = steps**1.5 if steps[-1] < 1e6 else steps
    places = np.unique(np.searchsorted(np.fmax.accumulate(table.values), targets).clip(2, len(times) - 1))
    surely_before = times[table.values + table.errors < lowest].max(initial=0)
    breaks = solution.breaks(times[places[-1]])
    breaks = breaks[breaks >= surely_before]
    # 32 points in each bracket cost one call, and save five rounds of bisection.
    fine = np.geomspace(times[places - 1], times[places], 34)[1:-1].ravel()
    add(np.concatenate([fine, breaks, breaks * _JUST_BEFORE]))
    return times, table


def _narrowed(function: Rising, targets: Floats, ends: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """Cut each bracket into sections. Return the ends of the first that reaches its target, and the gaps there."""
    times = np.linspace(ends[0], ends[1], _SECTIONS + 1)
    inner = function(times[1:-1].ravel()).values.reshape(-1, len(targets)) - targets
    first = np.vstack([inner >= 0, np.ones(len(targets), bool)]).argmax(axis=0)
    section = np.array([first, first + 1]), np.arange(len(targets))
    return times[section], np.vstack([gaps[0], inner, gaps[1]])[section]


def _refined(function: Rising, targets: Floats, ends: Floats, values: Floats, errors: Floats) -> Floats:
    """Close each bracket by the Illinois method. Return the times, their errors and those of the levels."""
    gaps = values - targets
    slopes = (gaps[1] - gaps[0]) / (ends[1] - ends[0])
    times, misses = ends[1].copy(), errors[1].copy()
    active = np.flatnonzero((ends[0] < ends[1] * _JUST_BEFORE**2) & (gaps[1] > errors[1]))
    moved = np.full(len(targets), -1)
    for step in range(_MAX_STEPS):
        if not len(active):
            break
        # A bracket that is still open may hold a jump that was not listed, and many times cost little more than one.
        if step >= _SMOOTH_STEPS and len(active) <= _FEW_BRACKETS:
            ends[:, active], gaps[:, active] = _narrowed(function, targets[active], ends[:, active], gaps[:, active])
        (low, high), (below, above) = ends[:, active], gaps[:, active]
        # Where the secant has failed for so long, two steps in three bisect.
        share = 0.5 if step > 8 and step % 3 else np.nan_to_num(below / (below - above), nan=0.5)
        times[active] = low + share * (high - low)
        found = function(times[active])
        gap = found.values - targets[active]
        side = (gap >= 0).astype(int)
        gaps[1 - side, active] /= np.where(moved[active] == side, 2, 1)
        ends[side, active], gaps[side, active], moved[active] = times[active], gap, side
        misses[active] = found.errors
        is_wide = ends[1, active] - ends[0, active] > 4 * EPS * times[active]
        # Error estimates are cautious, so the search goes on somewhat below them.
        active = active[is_wide & (np.abs(gap) > found.errors / 16)]
    return np.array([times, misses / slopes, misses])
