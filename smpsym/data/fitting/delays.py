"""Symbols that give the time of a point mass. The stays that end there fix them exactly.

The likelihood has no slope in such a symbol, so no search can find it. Its estimate is the most frequent duration.
If the transition can also happen at random times, that duration must occur at least twice.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.data.fitting.likelihood import States
from smpsym.data.fitting.observed import Observed, described, is_at
from smpsym.data.stays import Stays
from smpsym.errors import DataError, listing


def observed_delay(states: States, history: Stays) -> dict[sp.Symbol, float]:
    """Return the value of one such symbol, or nothing if there is none."""
    unread: set[sp.Symbol] = set()
    for time, ended, is_only_way in _symbolic_masses(states):
        symbol, *others = time.free_symbols
        slope = time.diff(symbol)
        seen = None if others or not slope.is_number else _repeated(symbol, ended, is_only_way, history)
        if seen is not None:
            return {symbol: float(symbol + (exact(seen, "A duration") - time) / slope)}
        unread |= time.free_symbols
    if unread:
        names = sorted(map(str, unread))
        raise DataError(
            f"{listing(names)} cannot be estimated: no stay shows the fixed time that it gives. If it is yours to "
            f"choose, as a maintenance age is, pass keep={names!r}; otherwise give its value with subs."
        )
    return {}


def _symbolic_masses(states: States) -> Iterator[tuple[sp.Expr, Observed, bool]]:
    """Yield each such time, the stays that may have ended at it, and whether they all must have."""
    for leaving, stays in states.values():
        for j, measure in leaving.exits.items():
            known = np.array([float(time) for time in measure.masses if time.is_number])
            ended = stays[stays.targets == j].snapped(known)
            ended = ended[~np.isin(ended.durations, known)]
            times = [time for time in measure.masses if not time.is_number]
            yield from ((time, ended, not measure.parts and len(times) == 1) for time in times)


def _repeated(symbol: sp.Symbol, ended: Observed, is_only_way: bool, history: Stays) -> float | None:
    """Return the commonest duration, unless it may be chance."""
    if not len(ended):
        return None
    times, counts = np.unique(ended.durations, return_counts=True)
    time = float(times[counts.argmax()])
    on_time = is_at(ended.durations, time)
    if is_only_way and not on_time.all():
        one, other = (described(history, int(ended.positions[chosen][0])) for chosen in (on_time, ~on_time))
        raise DataError(
            f"The {one} and the {other} differ, but the model gives both a time fixed by {symbol.name!r}. If that "
            f"is yours to choose and has varied, pass keep=[{symbol.name!r}]; otherwise use a law that has spread."
        )
    return time if is_only_way or on_time.sum() > 1 else None
