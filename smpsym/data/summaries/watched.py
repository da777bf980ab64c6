"""A history read as paths, with how long each is known."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smpsym.data.stays import Stays
from smpsym.engines.paths.paths import CENSORED, Codes, Paths
from smpsym.errors import DataError
from smpsym.kernels.states import StateIndex, States
from smpsym.numerics.arrays import Floats, Mask
from smpsym.processes.countable.truncations import as_predicate
from smpsym.storage.tags import stored

# Recorded times are rounded, so a stay follows on from the last if their times agree to this relative error.
_GAP = 1e-6


@stored("History/origin")
@dataclass(frozen=True)
class Origin:
    """What a simulation knows beyond its stays. If `is_open`, there are states that no path has visited."""

    horizon: float
    down: frozenset[int] | None
    stops: frozenset[int]
    is_open: bool


class ObservedPaths(NamedTuple):
    """Paths, the position of each one's subject, and the time up to which each is known."""

    paths: Paths
    subjects: Codes
    ends: Floats


def chosen(given: Any, states: Sequence[Hashable], what: str, is_open: bool = False) -> frozenset[int]:
    """Return the numbers of a user's state, collection of states, or predicate on states."""
    return StateIndex(States(states)).matching(as_predicate(given) if is_open else given, what)


def watched(stays: Stays, origin: Origin | None) -> ObservedPaths:
    """Return each subject's stays as a path from when its watching began. A censored stay ends a path."""
    if not len(stays):
        raise DataError("The history has no stays, so it has no paths.")
    if origin is None:
        return _observed(stays.taken(np.argsort(stays.subjects, kind="stable")))
    assert stays.starts is not None
    lasts = np.flatnonzero(stays.targets == CENSORED)
    paths = Paths(stays.states, np.diff(lasts, prepend=-1), stays.sources, stays.starts, stays.durations)
    ends = np.where(np.isin(stays.sources[lasts], list(origin.stops)), stays.starts[lasts], origin.horizon)
    return ObservedPaths(paths, stays.subjects[lasts], ends)


def _observed(stays: Stays) -> ObservedPaths:
    """Return the paths of recorded stays, which are in the order of their subjects."""
    lasts = np.flatnonzero(_ends_a_path(stays))
    # A path that ends with a move is seen in its target for an instant.
    moved = lasts[stays.targets[lasts] != CENSORED]
    sources = np.insert(stays.sources, moved + 1, stays.targets[moved])
    durations = np.insert(stays.durations - stays.entries, moved + 1, 0)
    counts = np.diff(lasts, prepend=-1) + (stays.targets[lasts] != CENSORED)
    paths = Paths(stays.states, counts, sources, _starts(durations, counts), durations)
    return ObservedPaths(paths, stays.subjects[lasts], (paths.starts + durations)[paths.lasts])


def _starts(durations: Floats, counts: Codes) -> Floats:
    """Sum within each path, since a running sum over all would lose the digits that settle ties."""
    starts, firsts = np.zeros(len(durations)), np.cumsum(counts) - counts
    for count in np.unique(counts).tolist():
        places = firsts[counts == count, None] + np.arange(count - 1)
        starts[places + 1] = np.cumsum(durations[places], axis=1)
    return starts


def _ends_a_path(stays: Stays) -> Mask:
    """Say which stays have no next one, and refuse a next one that does not follow on."""
    is_last = np.append(stays.subjects[1:] != stays.subjects[:-1], True) | ~np.isin(stays.targets, stays.sources)
    is_broken = (stays.targets[:-1] != stays.sources[1:]) | (stays.entries[1:] > 0)
    if stays.starts is not None:
        gaps = np.abs(np.diff(stays.starts) - stays.durations[:-1])
        is_broken |= gaps > _GAP * (np.abs(stays.starts[1:]) + stays.durations[:-1])
    for place in np.flatnonzero(is_broken & ~is_last[:-1])[:1].tolist():
        subject = stays.subject_labels[stays.subjects[place]]
        raise DataError(
            f"The stays{'' if subject is None else f' of subject {subject!r}'} do not form a path: after a move to "
            f"{stays.states[stays.targets[place]]!r}, the next stay, in {stays.states[stays.sources[place + 1]]!r}, "
            "does not begin there and then. Put them in the order of time, or use sm.estimate, which needs no paths."
        )
    return is_last
