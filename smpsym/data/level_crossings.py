"""The stays of a sampled signal between fixed levels.

The time of a level crossing is found by linear interpolation between two samples, or else is that of the first
sample past the level.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from smpsym.data.stays import Stays, require_room
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError
from smpsym.kernels.states import labels_for
from smpsym.numerics.arrays import Floats


def stays_of_signal(
    times: Any, values: Any, levels: Any, states: Iterable[Hashable] | None, interpolate: bool
) -> Stays:
    times, values, levels = _numbers(times, "times"), _numbers(values, "values"), _numbers(levels, "levels")
    if len(times) != len(values) or len(times) < 2:
        raise DataError(f"A signal needs two or more times and a value for each, not {len(times)} and {len(values)}.")
    for name, rising in (("times", times), ("levels", levels)):
        for position in np.flatnonzero(np.diff(rising) <= 0)[:1].tolist():
            raise DataError(f"The {name} must rise, but {rising[position + 1]:g} at position {position + 1} does not.")
    labels = list(range(len(levels) + 1) if states is None else states)
    if len(labels) != len(levels) + 1 or None in labels:
        raise DataError(f"{len(levels)} levels cut the signal into {len(levels) + 1} states. Give a label for each.")
    bands = np.searchsorted(levels, values, "right")
    steps = np.diff(bands)
    if interpolate:
        crossings = np.abs(steps)
        require_room(crossings.sum() + 1)
        samples = np.repeat(np.arange(len(steps)), crossings)
        directions = np.sign(steps)[samples]
        entered = bands[0] + np.cumsum(directions)
        fractions = (levels[entered - (directions > 0)] - values[samples]) / np.diff(values)[samples]
        moments = np.minimum(times[samples] + fractions * np.diff(times)[samples], times[samples + 1])
    else:
        samples = np.flatnonzero(steps) + 1
        entered, moments = bands[samples], times[samples]
    starts = np.append(times[0], moments)
    sources, targets = np.append(bands[0], entered), np.append(entered, CENSORED)
    durations, zeros = np.diff(starts, append=times[-1]), np.zeros(len(starts))
    labels = labels_for(labels, len(labels))  # type: ignore[assignment]
    return Stays(tuple(labels), sources, targets, durations, zeros, zeros.astype(np.int32), (None,), starts)


def _numbers(given: Any, name: str) -> Floats:
    if np.ma.is_masked(given):
        position = np.flatnonzero(np.ma.getmaskarray(given))[0]
        raise DataError(f"The {name} are masked at position {position}. Cut the signal at its gaps.")
    try:
        found = None if np.asarray(given).dtype.kind in "mM" else np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        found = None
    if found is None or found.ndim != 1:
        raise DataError(f"The {name} of a signal must be a flat list or array of plain numbers.")
    for position in np.flatnonzero(~np.isfinite(found))[:1].tolist():
        raise DataError(f"The {name} hold {found[position]} at position {position}. Cut the signal at its gaps.")
    return found
