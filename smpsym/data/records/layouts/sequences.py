"""Tables in which a stay's target is the state in the subject's next row."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsym.data.messages import column_option, option
from smpsym.data.records.dates import DAY, HOUR
from smpsym.data.records.labels import MISSING
from smpsym.data.records.layouts.lookalikes import as_lifetimes
from smpsym.data.records.layouts.naming import states_of, subjects_of
from smpsym.data.records.layouts.watching import UNTIL, Watch
from smpsym.data.records.marks import are_endings
from smpsym.data.records.options import Options
from smpsym.data.records.problems import SKIP, Problem
from smpsym.data.records.table import Table
from smpsym.data.records.timing import Moments, Timing
from smpsym.data.stays import Stays, changes
from smpsym.engines.paths.paths import CENSORED, Codes
from smpsym.errors import listing
from smpsym.numerics.arrays import Indices, Mask

_ENDINGS = ({"f", "s"}, {"f", "c"}, {"failed", "suspended"}, {"failure", "suspension"})


def stays_of_log(table: Table, options: Options) -> Stays:
    timing = Timing(table, options)
    names, codes = states_of(table, options)
    if options.layout is None:
        _doubt_log(timing, names)
    labels, subjects = subjects_of(table, options, needed=True)
    watch = Watch.of(timing, labels, subjects)
    stays = _between_rows(watch, codes["state"], codes.get("source"), subjects)
    return watch.seen(replace(stays, states=names, subject_labels=labels))


def _doubt_log(timing: Timing, states: tuple[Hashable, ...]) -> None:
    """Refuse, or warn of, a log whose states may say how lifetimes ended."""
    table = timing.table
    doubt = (
        f"{listing(states)} may be the states of a log, or say how lifetimes ended. "
        f"Give {option('layout', 'log')}, or {as_lifetimes(table, 'time', 'state')}."
    )
    if {str(state).casefold() for state in states} in _ENDINGS:
        raise Problem(f"{table.name}: {doubt}")
    # A log often begins at time 0, and comes back to each of its subjects.
    if are_endings(states) and not timing.has_dates and timing.moments["time"].min() > 0:
        subjects = table.columns.get("subject")
        if subjects is None or len(subjects.distinct()[0]) == len(table):
            table.doubts.append(f"{table.name} is read as a log, but {doubt}")


def _between_rows(watch: Watch, states: Indices, previous: Indices | None, subjects: Indices) -> Stays:
    """Return the stays between the rows of a log, with no labels yet. `previous` holds the states left, if given."""
    timing = watch.timing
    table, times = timing.table, timing.moments["time"]
    if watch.until is not None:
        table.columns["time"].refuse_any(times > watch.until[subjects], f"is later than {UNTIL}, when watching ended.")
    order = _chronological(timing, "time", subjects, states)
    states, subjects, times = states[order], subjects[order], times[order]
    first, last = changes(subjects), np.roll(changes(subjects), -1)
    _refuse(
        table,
        "state",
        order,
        (states == MISSING) & (first | ~last),
        "names no state. Only a subject's last row may have none, to mark the end of watching.",
        SKIP,
    )
    if previous is not None:
        broken = ~first & (previous[order] != np.roll(states, 1))
        _refuse(table, "source", order, broken, "is not the state that the subject entered before. Is a row missing?")
    ends = times.copy()
    if watch.until is not None:
        ends = np.where(last & (states != MISSING), watch.until[subjects], ends)
    if watch.since is not None and (late := first & (times > watch.since[subjects])).any():
        table.doubts.append(
            f"{table.name}: no row gives a subject's state from since= (--since) to its first row, so that time is "
            f"left out. Add a row at the start of watching, before {table.rows.taken(order[late]).listed()}."
        )
    begins = np.flatnonzero(first | changes(states))
    final = np.append(begins[1:], len(order)) - 1
    following = np.where(last[final], final, final + 1)
    targets = np.where(last[final], CENSORED, states[following])
    durations = timing.between(times[begins], np.where(last[final], ends[final], times[following]))
    starts = timing.calendar(times)[begins]
    stays = Stays((), states[begins], targets, durations, np.zeros(len(begins)), subjects[begins], (), starts)
    stays = stays.taken(np.flatnonzero((targets != CENSORED) | (durations > 0)))
    if not len(stays):
        raise Problem(
            f"{table.name} was read as a log, but no subject has rows at two times, so it holds no stay. Name the "
            f"units with {column_option('subject')}, or if each row is a stay, give {option('layout', 'stays')}."
        )
    idle = np.flatnonzero(~np.isin(subjects, stays.subjects))
    if len(idle):
        table.doubts.append(
            f"{table.rows.place(int(order[idle].min()))} gives no stay, as its subject has no row at another time "
            f"(rows like this: {len(idle):,}). Check its name, or say with until= (--until) when watching ended."
        )
    return stays


def joined_stays(timing: Timing, stays: Stays, ended: Mask | None) -> Stays:
    """Return stays with the next row's state as their target. Rows that carry on in one state are one stay."""
    table, moments = timing.table, timing.moments
    if "start" in moments:
        order = _chronological(timing, "start", stays.subjects, None, stays.durations)
    else:
        order = np.argsort(stays.subjects, kind="stable")
    stays = stays.taken(order)
    last = np.roll(changes(stays.subjects), -1)
    cut = (last if ended is None else ~ended[order]) | timing.outlasting[order]
    _refuse(table, "source", order, last & ~cut, "ended, but no later row says in what. Add a column of targets.")
    if "start" in moments and ("stop" in moments or stays.starts is not None):
        if "stop" in moments:
            apart = moments["start"][order] != np.roll(moments["stop"][order], 1)
        else:
            gaps = np.diff(np.asarray(stays.starts), prepend=0) - np.roll(stays.durations, 1)
            # Starts and durations that were written with ten digits must still meet.
            apart = np.abs(gaps) > 1e-9 * np.abs(np.asarray(stays.starts))
        cause = (
            "is not when the subject's row before it ends. Close the gap, or add a column of targets. "
            f"If the rows are outages, with the subject up between them, give {option('layout', 'outages')}."
        )
        _refuse(table, "start", order, (apart | np.roll(timing.still_going[order], 1)) & ~np.roll(cut, 1), cause)
    if "entry" in table.columns:
        seen = (stays.entries > 0) & ~np.roll(cut, 1)
        _refuse(table, "entry", order, seen, "must be 0, as the subject's row before it shows this stay begin.")
    targets = np.where(cut, CENSORED, np.roll(stays.sources, -1))
    begins = np.flatnonzero(np.roll(targets != stays.sources, 1))
    final = np.append(begins[1:], len(order)) - 1
    return replace(stays.taken(begins), targets=targets[final], durations=np.add.reduceat(stays.durations, begins))


def _chronological(timing: Timing, role: str, subjects: Codes, states: Indices | None, *ties: NDArray[Any]) -> Indices:
    """Return the rows by subject and time. Rows at one time keep the direction of a table that has one."""
    table, times = timing.table, timing.moments[role]
    order = np.argsort(subjects, kind="stable")
    steps = np.where(changes(subjects[order]), 0, np.diff(times[order], prepend=times[0]))
    if (steps >= 0).all():
        return order
    _doubt_clock_changes(timing, role, order, steps)
    if (steps <= 0).all():
        return np.lexsort([-np.arange(len(times)), subjects])
    if "subject" not in table.columns:
        cause = f"goes back in time. Sort the rows, or if they are of several units give {column_option('subject')}."
        _refuse(table, role, order, steps < 0, cause)
    shuffled = np.isin(subjects, subjects[order][steps < 0])
    order = np.lexsort([*ties, times, subjects])
    if states is not None:
        tied = shuffled[order] & ~changes(subjects[order], times[order]) & changes(states[order])
        _refuse(table, role, order, tied, "has two states of one subject, whose rows are in no order. Sort the rows.")
    return order


def _doubt_clock_changes(timing: Timing, role: str, order: Indices, steps: Moments) -> None:
    """Warn if rows go back in time only as clocks do: by up to an hour, in the small hours."""
    back = np.flatnonzero(steps < 0)
    hours = timing.moments[role][order[back]] % DAY / HOUR
    if timing.is_wall_time and ((steps[back] >= -HOUR) & (hours < 4)).all():
        cause = (
            "is a little earlier than the subject's row before it, and is taken to come first. If the clocks were put "
            "back in between, write all times with their offsets, like 2024-10-27 02:10+01:00. If not, sort the rows."
        )
        timing.table.doubts.append(timing.table.columns[role].about(int(order[back[0]]), cause))


def _refuse(table: Table, role: str, order: Indices, bad: Mask, cause: str, remedy: str | None = None) -> None:
    """Refuse rows that are marked in the sorted order. Most cannot be skipped, as the fault lies between rows."""
    table.columns[role].refuse_any(np.bincount(order, bad) > 0, cause, remedy)
