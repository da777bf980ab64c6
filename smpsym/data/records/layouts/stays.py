"""Tables with a row for each stay."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smpsym.data.messages import column_option, option
from smpsym.data.records.labels import MISSING
from smpsym.data.records.layouts import lookalikes
from smpsym.data.records.layouts.at_risk import rows_of_stays
from smpsym.data.records.layouts.naming import FAILED, NO_STATE, UP, doubt_unused, states_of, subjects_of
from smpsym.data.records.layouts.sequences import joined_stays
from smpsym.data.records.layouts.watching import UNTIL, Watch
from smpsym.data.records.marks import are_endings, endings, word_of
from smpsym.data.records.numerals import numbers
from smpsym.data.records.options import Options
from smpsym.data.records.problems import SKIP, Problem
from smpsym.data.records.table import Table
from smpsym.data.records.timing import Timing
from smpsym.data.stays import Stays, changes, require_room
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError, listing
from smpsym.numerics.arrays import Floats, Indices, Mask


def stays_of_rows(table: Table, options: Options) -> tuple[Stays, str]:
    """Return the stays, and the layout: "stays" or "at-risk"."""
    timing, columns = Timing(table, options), table.columns
    is_sequence = "source" in columns and "target" not in columns
    states, codes = states_of(table, options)
    labels, subjects = subjects_of(table, options, needed=is_sequence)
    if "source" in columns:
        columns["source"].refuse_any(codes["source"] == MISSING, NO_STATE)
    else:
        if UP in states:
            raise Problem(f"{table.name} has targets but no column known to hold sources: {column_option('source')}.")
        if "target" in columns:
            doubt_unused(table, options, "source", f"every stay is taken to be in {UP!r}")
        states = tuple(dict.fromkeys([*states, UP, FAILED]))
    sources = codes["source"] if "source" in columns else np.full(len(table), states.index(UP))
    targets = (
        codes["target"] if "target" in columns else np.full(len(table), 0 if is_sequence else states.index(FAILED))
    )
    entries = timing.lengths("entry") if "entry" in columns else np.zeros(len(table))
    # Dates cannot be put on the scale of durations whose unit is not known.
    has_starts = "start" in columns and (timing.unit or not timing.has_dates)
    starts = timing.calendar(timing.moments["start"]) if has_starts else None
    watch = Watch.of(timing, labels, subjects)
    stays = Stays(states, sources, targets, _durations(watch, entries, subjects), entries, subjects, labels, starts)
    _require_possible(table, stays)
    if options.layout is None and "source" not in columns:
        lookalikes.doubt_lifetimes(timing, stays)
    ended = _ended(table, options, has_states=bool(codes))
    if ended is not None:
        if "stop" in columns:
            columns["stop"].refuse_any(ended & timing.still_going, "is no time, but the row says that the stay ended.")
        if "duration" in columns:
            columns["duration"].refuse_any(ended & timing.outlasting, "is censored, but the row says that it ended.")
    stays, layout = (
        (_in_sequence(timing, stays, ended), "stays") if is_sequence else _with_targets(timing, stays, ended)
    )
    return watch.seen(lookalikes.with_split_stays(timing, stays)), layout


def _durations(watch: Watch, entries: Floats, subjects: Indices) -> Floats:
    timing = watch.timing
    table, options, columns = timing.table, timing.options, timing.table.columns
    if "duration" in columns:
        return timing.lengths("duration")
    if not (timing.has_dates or columns.keys() & {"source", "entry"} or "start" in options.columns):
        start, stop = table.header("start"), table.header("stop")
        raise Problem(
            f"{table.name}: {start!r} and {stop!r} may be calendar times, or the ages between which a unit was "
            f"watched. For times give {column_option('start', start)}, or if the rows are outages "
            f"{option('layout', 'outages')}. For ages give both {column_option('entry', start)} and "
            f"{column_option('duration', stop)}.",
            remedy=f"{column_option('start', start)} or {option('layout', 'outages')}",
            trial={"columns": {**options.columns, "start": columns["start"].header}},
        )
    if entries.any():
        raise Problem(
            f"{table.name} has entries, which leave it open whether a row starts with its state or with the watching. "
            "Add a column 'duration' with the whole time in the state."
        )
    durations = timing.between(timing.moments["start"], watch.stops(subjects))
    columns["start"].refuse_any(timing.still_going & (durations < 0), f"is later than {UNTIL}.")
    columns["stop"].refuse_any(durations < 0, "is before the start of its stay.")
    return durations


def _require_possible(table: Table, stays: Stays) -> None:
    try:
        stays.check(table.rows.place)
    except DataError as error:
        negative = (stays.durations < 0, stays.entries < 0, stays.entries > stays.durations)
        bad = next(filter(np.any, negative), None)
        raise error if bad is None else Problem(str(error), table.rows.taken(bad), SKIP) from None


def _ended(table: Table, options: Options, has_states: bool) -> Mask | None:
    """Return which stays ended, if a column says so. In a table with no states, `states=` is for this column."""
    roles = [role for role in ("event", "censored") if role in table.columns]
    if options.states is not None and not (roles or has_states):
        raise Problem(
            f"{table.name} has no column known to hold the codes of states= (--state): {column_option('target')}."
        )
    marks = [endings(table, role, None if has_states else options.states) for role in roles]
    if len(marks) == 2:
        table.columns["censored"].refuse_any(marks[0] != marks[1], f"contradicts {table.columns['event'].header!r}.")
    if roles == ["censored"] and "censored" not in options.columns:
        header = table.header("censored")
        if word_of(header) in ("censor", "cens", "censoring") and word_of(table.columns["censored"].cells[0]) in (
            "0",
            "1",
        ):
            table.doubts.append(
                f"{table.name}, column {header!r}: 1 is read as censored, but under this header it may mark a "
                f"failure. Confirm {column_option('censored', header)}, or give {column_option('event', header)}."
            )
    return marks[0] if marks else None


def _in_sequence(timing: Timing, stays: Stays, ended: Mask | None) -> Stays:
    """Return the stays of a table with states but no targets."""
    table, options, columns = timing.table, timing.options, timing.table.columns
    if "count" in columns:
        raise Problem(f"{table.name} has counts but no targets. Give {column_option('count', None)}.")
    if "start" not in columns:
        doubt_unused(table, options, "target", "each stay is taken to lead to the state in the next row")
        # In a true sequence the state changes from row to row of a subject, and a duration is not called a life.
        is_unlike = (~changes(stays.subjects, stays.sources)).any() or "duration" not in word_of(
            table.header("duration")
        )
        is_unlike |= len(table) == len(stays.subject_labels) - 1
        if options.layout is None and ended is None and is_unlike and are_endings(stays.states):
            table.doubts.append(
                f"{table.name} is read as stays that follow each other, but {listing(stays.states)} may say how "
                f"lifetimes ended. Give {option('layout', 'stays')}, or "
                f"{lookalikes.as_lifetimes(table, 'duration', 'source')}."
            )
    return joined_stays(timing, stays, ended)


def _with_targets(timing: Timing, stays: Stays, ended: Mask | None) -> tuple[Stays, str]:
    table, options = timing.table, timing.options
    if ended is None and "target" in table.columns and options.states is None:
        stays = lookalikes.without_survivals(table, stays)
    named, same = stays.targets != MISSING, stays.targets == stays.sources
    rows, unfinished = None, timing.still_going | timing.outlasting
    if ended is not None:
        if "target" in table.columns:
            table.columns["target"].refuse_any(ended & ~named, f"{NO_STATE} The row says that the stay ended.")
            rows = (
                None if options.layout == "stays" else rows_of_stays(table, stays, ended, options.layout == "at-risk")
            )
    elif options.layout == "at-risk":
        raise Problem(f"{table.name} needs a column that says which move happened: {column_option('event')}.")
    elif named.all() and same.any() and options.same_state is None:
        table.doubts.append(
            f"{table.rows.place(int(np.argmax(same)))} has a target equal to its source, which is read as a move that "
            f"restarts the state. If it marks a censored stay, give {option('same_state', 'censored')}; "
            f"if not, {option('same_state', 'move')}."
        )
    elif "target" not in table.columns and not unfinished.any():
        doubt_unused(table, options, "event", "every row is taken to end in a failure")
    seen = named & (~unfinished if ended is None else ended) & ~(same & (options.same_state == "censored"))
    stays = replace(stays, targets=np.where(seen, stays.targets, CENSORED))
    layout, rows = ("stays", np.arange(len(table))) if rows is None else ("at-risk", rows)
    if "count" in table.columns:
        counts = numbers(table.columns["count"], timing.decimal)
        table.columns["count"].refuse_any((counts < 0) | (counts % 1 != 0), "is not a number of stays.")
        require_room(counts[rows].sum())
        rows = np.repeat(rows, counts[rows].astype(np.intp))
    return stays.taken(rows), layout
