"""Tables with a row for each outage, between which the subject is up."""

from __future__ import annotations

import numpy as np

from smpsym.data.messages import option
from smpsym.data.records.timing import Timing
from smpsym.data.stays import Stays, changes
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError
from smpsym.numerics.arrays import Indices


def stays_of_outages(timing: Timing, kinds: Indices, up: int, subjects: Indices) -> Stays:
    """Return the outages, whose states are `kinds`, and the stays in `up` after them, with no labels yet."""
    columns, moments = timing.table.columns, timing.moments
    start, stop = moments["start"], moments["stop"]
    if "until" in moments:
        columns["stop"].refuse_any(np.maximum(start, stop) > moments["until"][0], "is later than until= (--until).")
    columns["stop"].refuse_any(stop < start, "is before the start of its outage.")
    order = np.lexsort([stop, start, subjects])
    start, stop, subjects, is_open = start[order], stop[order], subjects[order], timing.still_going[order]
    is_last = np.roll(changes(subjects), -1)
    next_start = np.where(is_last, moments["until"][0] if "until" in moments else stop, np.roll(start, -1))
    overlaps = ~is_last & (is_open | (next_start < stop))
    cause = "is not before the subject's next outage. Join outages that overlap, and give each unit its own name."
    columns["stop"].refuse_any(np.bincount(order, overlaps) > 0, cause)

    # An outage that is still open, or that the next one follows at once, has no stay in `up` after it.
    kept = np.column_stack([np.ones_like(is_open), ~is_open & (is_last | (next_start > stop))]).ravel()
    states, begins, ends = (
        np.column_stack(pair).ravel()[kept]
        for pair in ((kinds[order], np.full(len(order), up)), (start, stop), (stop, next_start))
    )
    subjects = np.repeat(subjects, 2)[kept]
    first = np.flatnonzero(changes(subjects, states))
    final = np.append(first[1:], len(states)) - 1
    targets = np.where(np.roll(changes(subjects), -1), CENSORED, np.roll(states, -1))[final]
    durations, starts = timing.between(begins[first], ends[final]), timing.calendar(begins)[first]
    stays = Stays((), states[first], targets, durations, np.zeros(len(first)), subjects[first], (), starts)
    return stays.taken(np.flatnonzero((targets != CENSORED) | (durations > 0)))


def refuse_likely_outages(timing: Timing, subjects: Indices) -> None:
    """Refuse to take rows for lifetimes if they are shorter than the gaps between them, as repairs are."""
    order = np.lexsort([timing.moments["start"], subjects])
    start, stop = timing.moments["start"][order], timing.moments["stop"][order]
    gaps = (start - np.roll(stop, 1))[~changes(subjects[order])]
    if len(gaps) and np.median(gaps) > np.median(stop - start):
        raise DataError(
            f"{timing.table.name}: the rows are shorter than the gaps between them, so they may be outages and not "
            f"lifetimes. Give {option('layout', 'outages')}, or for lifetimes {option('layout', 'stays')}."
        )
