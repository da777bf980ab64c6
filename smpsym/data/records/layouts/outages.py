"""Tables that tell only of faults, between which a subject is up: a row for each outage, or for each start and end."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from smpsym.data.messages import column_option, counted, option
from smpsym.data.records.labels import MISSING
from smpsym.data.records.layouts.naming import FAILED, NO_STATE, UP, states_of, subjects_of
from smpsym.data.records.layouts.watching import UNTIL, Watch
from smpsym.data.records.marks import fault_starts
from smpsym.data.records.options import OWN_ROWS, Options
from smpsym.data.records.problems import SKIP, Problem
from smpsym.data.records.table import Table
from smpsym.data.records.timing import Moments, Timing
from smpsym.data.stays import Stays, changes
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import listing
from smpsym.numerics.arrays import Indices, Mask

JOIN = option("overlaps", "join")


class _Outages(NamedTuple):
    """Outages by subject and time. An open one stops when watching does."""

    subjects: Indices
    kinds: Indices
    starts: Moments
    stops: Moments
    is_open: Mask

    def taken(self, rows: Indices) -> _Outages:
        columns: list[Any] = [column[rows] for column in self]
        return _Outages(*columns)


def stays_of_faults(table: Table, options: Options) -> Stays:
    labels, subjects = subjects_of(table, options, needed=True)
    states, kinds = _kinds(table, options)
    _doubt_tickets(table, options, len(labels) - 1)
    is_fault = kinds != states.index(UP)
    if not is_fault.any():
        raise Problem(f"{table.name}: states= (--state) maps every row to {UP!r}, so there is no outage.")
    timing = Timing(table if is_fault.all() else table.taken(is_fault), options)
    watch = Watch.of(timing, labels, subjects)
    read = _of_events if options.layout == "events" else _of_rows
    outages = read(watch, subjects[is_fault], kinds[is_fault])
    _doubt_the_ends(table, options, outages)
    return watch.seen(_with_the_time_up(watch, outages, states))


def _kinds(table: Table, options: Options) -> tuple[tuple[Hashable, ...], Indices]:
    """Return the states, and that of each row."""
    states, codes = states_of(table, options)
    states = tuple(dict.fromkeys([*states, UP, FAILED]))
    if not codes:
        if options.states is not None and options.layout == "outages":
            raise Problem(
                f"{table.name} has no column known to hold the codes that states= (--state) maps. "
                f"If it is among {listing(table.unused)}, give {column_option('source')}."
            )
        return states, np.full(len(table), states.index(FAILED))
    kinds, column = codes["source"], table.columns["source"]
    is_up, is_nameless = kinds == states.index(UP), kinds == MISSING
    if options.states is None:
        column.refuse_any(is_up, "is no outage. Remove the row.")
    if options.layout == "events" and not is_up.any():  # an end needs no state, unless some are to be dropped
        is_nameless &= _starts_a_fault(table, options)
    column.refuse_any(is_nameless, NO_STATE)
    return states, kinds


def _starts_a_fault(table: Table, options: Options) -> Mask:
    # A function is given the values of one column only.
    is_for_marks = isinstance(options.states, Mapping) or "source" not in table.columns
    return fault_starts(table, options.states if is_for_marks else None)


def _of_rows(watch: Watch, subjects: Indices, kinds: Indices) -> _Outages:
    timing = watch.timing
    table, options = timing.table, timing.options
    ends = table.columns["duration" if "duration" in table.columns else "stop"]
    starts, stops, is_open = timing.moments["start"], watch.stops(subjects), timing.still_going
    if watch.until is not None:
        until = watch.until[subjects]
        table.columns["start"].refuse_any(starts > until, f"is later than {UNTIL}.")
        if options.bad_rows is None:
            cause = f"ends later than {UNTIL}. Give a later time, or {SKIP} to censor such outages there."
            ends.refuse_any(stops > until, cause, SKIP, bad_rows="skip")
        elif (late := stops > until).any():
            rows = table.rows.taken(late)
            table.doubts.append(f"{table.name}: cut short {rows.counted()} at {UNTIL}, as censored: {rows.listed()}.")
            stops, is_open = np.minimum(stops, until), is_open | late
    ends.refuse_any(stops < starts, "is before the start of its outage.")
    order = np.lexsort([is_open, stops, starts, subjects])
    outages = _Outages(subjects, kinds, starts, stops, is_open).taken(order)
    reaches_next = outages.is_open | (np.roll(outages.starts, -1) < outages.stops)
    overlaps = reaches_next & ~np.roll(changes(outages.subjects), -1)
    if not overlaps.any():
        return outages
    endless = overlaps & timing.still_going[order]
    if options.overlaps is None or options.bad_rows:
        ends.refuse_any(np.bincount(order, endless) > 0, "is no end, though the subject has a next outage. Fill it in.")
    if options.overlaps is None:
        cause = (
            f"reaches into the subject's next outage. To join outages that overlap, give {JOIN}. "
            "If they are of different units, give each unit its own name."
        )
        ends.refuse_any(np.bincount(order, overlaps) > 0, cause, JOIN, overlaps="join")
    joined, sizes = _joined(outages)
    rows = table.rows.taken(order[np.repeat(sizes > 1, sizes)])
    made = counted(np.count_nonzero(sizes > 1), "outage")
    table.doubts.append(f"{table.name}: joined {rows.counted()} that overlap into {made}: {rows.listed()}.")
    if endless.any():
        cause = "is no end, so the subject is taken to be down through all its later rows. Fill it in if it is known."
        table.doubts.append(ends.about(int(order[endless].min()), cause))
    return joined


def _joined(outages: _Outages) -> tuple[_Outages, Indices]:
    """Return one outage for each run that overlaps, in the state of its first, and the length of each run."""
    # In ranks, each subject's times can be put after those of the one before, and one running maximum serves all.
    moments, ranks = np.unique([outages.starts, outages.stops], return_inverse=True)
    starts, stops = ranks.reshape(2, -1) + outages.subjects * (len(moments) + 1)
    reached = np.maximum.accumulate(stops + outages.is_open)
    firsts = np.flatnonzero(np.append(True, starts[1:] >= reached[:-1]))
    joined = outages.taken(firsts)._replace(
        stops=np.maximum.reduceat(outages.stops, firsts), is_open=np.logical_or.reduceat(outages.is_open, firsts)
    )
    return joined, np.diff(firsts, append=len(starts))


def _of_events(watch: Watch, subjects: Indices, kinds: Indices) -> _Outages:
    """Return the stretches in which a subject's starts outnumber its ends. At one time, the starts count first."""
    table, times = watch.timing.table, watch.timing.moments["time"]
    steps = np.where(_starts_a_fault(table, watch.timing.options), 1, -1)
    if watch.until is not None:
        table.columns["time"].refuse_any(times > watch.until[subjects], f"is later than {UNTIL}.")
    order = np.lexsort([-steps, times, subjects])
    subjects, kinds, times, steps = subjects[order], kinds[order], times[order], steps[order]
    is_first, total = changes(subjects), np.cumsum(steps)
    groups = np.cumsum(is_first) - 1
    faults = total - (total - steps)[is_first][groups]
    if (faults < 0).any():
        # An end has no start where it takes the count to a new low. The shift keeps the subjects' lows apart.
        shift = groups * (len(order) + 1)
        lows = np.minimum.accumulate(np.minimum(faults, 0) - shift) + shift
        is_stray = lows < np.where(is_first, 0, np.roll(lows, 1))
        cause = (
            "ends a fault that no row starts. Add a row for its start, or for the start of watching if that is later."
        )
        table.columns["event"].refuse_any(np.bincount(order, is_stray) > 0, cause)
    begins = np.flatnonzero((steps > 0) & (faults == 1))
    lasts = np.append(begins[1:], len(order)) - 1
    is_open, stops = faults[lasts] > 0, times[lasts]
    if watch.until is not None:
        stops = np.where(is_open, watch.until[subjects[lasts]], stops)
    elif is_open.any():
        raise Problem(
            table.columns["event"].about(
                int(order[begins[is_open]].min()),
                f"starts a fault that had not ended. Say when watching did, with {UNTIL}.",
            ),
            remedy=UNTIL,
        )
    return _Outages(subjects[begins], kinds[begins], times[begins], stops, is_open)


def _with_the_time_up(watch: Watch, outages: _Outages, states: tuple[Hashable, ...]) -> Stays:
    up, timing = states.index(UP), watch.timing
    if watch.since is not None:
        # A subject's watch opens with a row in `up` that has no length, unless an outage has begun by then.
        early = outages.subjects[outages.starts <= watch.since[outages.subjects]]
        members = np.setdiff1d(watch.members, early)
        since = watch.since[members]
        opening = _Outages(members, np.full(len(members), up), since, since, np.zeros(len(members), bool))
        outages = _Outages(*map(np.concatenate, zip(opening, outages, strict=True)))
        outages = outages.taken(np.argsort(outages.subjects, kind="stable"))
    subjects, kinds, start, stop, is_open = outages
    is_last = np.roll(changes(subjects), -1)
    next_start = np.where(is_last, stop if watch.until is None else watch.until[subjects], np.roll(start, -1))

    # An outage that is still open, or that the next one follows at once, has no stay in `up` after it.
    kept = np.column_stack([np.ones_like(is_open), ~is_open & (is_last | (next_start > stop))]).ravel()
    sources, begins, ends = (
        np.column_stack(pair).ravel()[kept]
        for pair in ((kinds, np.full(len(kinds), up)), (start, stop), (stop, next_start))
    )
    subjects = np.repeat(subjects, 2)[kept]
    first = np.flatnonzero(changes(subjects, sources))
    final = np.append(first[1:], len(sources)) - 1
    targets = np.where(np.roll(changes(subjects), -1), CENSORED, np.roll(sources, -1))[final]
    durations, starts = timing.between(begins[first], ends[final]), timing.calendar(begins)[first]
    stays = Stays(
        states, sources[first], targets, durations, np.zeros(len(first)), subjects[first], watch.labels, starts
    )
    return stays.taken(np.flatnonzero((targets != CENSORED) | (durations > 0)))


def _doubt_tickets(table: Table, options: Options, subjects: int) -> None:
    is_stated = "subject" in options.columns or options.fleet is not None
    if subjects == len(table) > 1 and (table.unused or "tag" in table.columns) and not is_stated:
        table.doubts.append(
            f"{table.name}: every subject has one row, so {table.header('subject')!r} may number the records and not "
            f"the units. Name the units' column with {column_option('subject')}, or confirm "
            f"{column_option('subject', table.header('subject'))}."
        )


def _doubt_the_ends(table: Table, options: Options, outages: _Outages) -> None:
    """Warn if the time up before the first outages, or after the last, is missing and matters.

    Each of m subjects then lacks about one stay in `up`, so with n outages the share of time down is too high by about
    m/n of itself. Its standard error is about 1/sqrt(n) of itself, and half of that is taken to matter.
    """
    lacking = [name for name in OWN_ROWS if getattr(options, name) is None]
    subjects = np.count_nonzero(changes(outages.subjects))
    if lacking and subjects > 1 and 4 * subjects**2 > len(outages.subjects):
        parts = {"since": "before each subject's first outage", "until": "after each subject's last outage"}
        table.doubts.append(
            f"{table.name}: the time up {' and '.join(parts[name] for name in lacking)} is left out, so the subjects "
            f"seem to be down more than they were. Say when they were watched, with "
            f"{' and '.join(f'{name}= (--{name})' for name in lacking)}, and count those with no outage in fleet= "
            f"(--fleet). If that time was not watched, give {' and '.join(option(n, OWN_ROWS[n]) for n in lacking)}."
        )
