"""From the rows of a table to stays, in each of the layouts."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from smpsym.data.messages import column_option, option
from smpsym.data.records.labels import MISSING, labels_of
from smpsym.data.records.layouts.at_risk import rows_of_stays
from smpsym.data.records.layouts.outages import refuse_likely_outages, stays_of_outages
from smpsym.data.records.layouts.sequences import joined_stays, stays_of_log
from smpsym.data.records.numerals import endings, numbers
from smpsym.data.records.options import Options
from smpsym.data.records.table import Table
from smpsym.data.records.timing import Timing
from smpsym.data.stays import Stays, require_room
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError, listing, warn_of_inaccuracy
from smpsym.numerics.arrays import Floats, Indices, Mask

# The states of a table of lifetimes, which names none.
UP, FAILED = "up", "failed"
_ENDINGS = ({"f", "s"}, {"f", "c"}, {"failed", "suspended"}, {"failure", "suspension"})
_NO_STATE = "names no state. Fill it in. If a state has this very name, put single quotes around it."


@dataclass(frozen=True)
class Reading:
    """The stays of a table, and how it was understood."""

    stays: Stays
    layout: str
    headers: dict[str, Hashable]
    unused: list[Hashable]
    unit: str | None


def read(table: Table, options: Options) -> Reading:
    timing = Timing(table, options)
    is_log = "time" in table.columns
    if options.until is not None and not is_log and ("duration" in table.columns or "stop" not in table.columns):
        raise DataError(f"{table.name} gives durations. until= (--until) is for a log, or for stays with no stop yet.")
    if options.unit and not timing.unit:
        raise DataError(f"{table.name} has plain numbers, which keep their own unit. Leave out unit= (--unit).")
    if options.layout == "outages":
        stays, layout = _outages(table, options, timing), "outages"
    else:
        stays, layout = (_log(table, options, timing), "log") if is_log else _stays(table, options, timing)
    headers = {role: column.header for role, column in table.columns.items()}
    return Reading(stays.in_order_of_appearance(), layout, headers, table.unused, timing.unit)


def _subjects(table: Table, options: Options, needed: bool) -> tuple[tuple[Hashable, ...], Indices]:
    """Return the subjects' labels and codes. They are `needed` where a row's meaning depends on the next."""
    if "subject" not in table.columns:
        if needed:
            _doubt_unused(table, options, "subject", "all rows are taken to follow one unit")
        return (None,), np.zeros(len(table), np.intp)
    labels, (codes,) = labels_of([table.columns["subject"]], options.labels == "exact")
    if needed:
        table.columns["subject"].refuse_any(codes == MISSING, "names no subject. Every row needs its own.")
    return (*labels, None), np.where(codes == MISSING, len(labels), codes)


def _doubt_unused(table: Table, options: Options, role: str, consequence: str) -> None:
    if table.unused and role not in options.columns:
        warn_of_inaccuracy(
            f"{table.name} has no column known to hold the {role}, so {consequence}. If it is among "
            f"{listing(table.unused)}, give {column_option(role)}; if not, {column_option(role, None)}."
        )


def _states(table: Table, options: Options) -> tuple[tuple[Hashable, ...], dict[str, Indices]]:
    roles = [role for role in ("source", "target", "state") if role in table.columns]
    labels, codes = labels_of([table.columns[role] for role in roles], options.labels == "exact")
    return tuple(labels), dict(zip(roles, codes, strict=True))


def _log(table: Table, options: Options, timing: Timing) -> Stays:
    states, codes = _states(table, options)
    if options.layout is None and {str(state).casefold() for state in states} in _ENDINGS:
        time, state = (str(table.columns[role].header) for role in ("time", "state"))
        raise DataError(
            f"{table.name}: {listing(states)} may be the states of a log, or say how lifetimes ended. Give "
            f"{option('layout', 'log')}, or both {column_option('duration', time)} and {column_option('event', state)}."
        )
    labels, subjects = _subjects(table, options, needed=True)
    stays = stays_of_log(timing, codes["state"], codes.get("source"), subjects)
    return replace(stays, states=states, subject_labels=labels)


def _outages(table: Table, options: Options, timing: Timing) -> Stays:
    states, codes = _states(table, options)
    if codes:
        table.columns["source"].refuse_any(codes["source"] == MISSING, _NO_STATE)
        if UP in states:
            table.columns["source"].refuse_any(codes["source"] == states.index(UP), "is no outage. Remove the row.")
    states = tuple(dict.fromkeys([*states, UP, FAILED]))
    labels, subjects = _subjects(table, options, needed=True)
    _require_stops(table, options, timing)
    kinds = codes.get("source", np.full(len(table), states.index(FAILED)))
    return replace(stays_of_outages(timing, kinds, states.index(UP), subjects), states=states, subject_labels=labels)


def _require_stops(table: Table, options: Options, timing: Timing) -> None:
    if options.until is None:
        cause = "marks a stay that had not ended. Say when watching did, with until= (--until)."
        table.columns["stop"].refuse_any(timing.still_going, cause)


def _stays(table: Table, options: Options, timing: Timing) -> tuple[Stays, str]:
    columns = table.columns
    is_sequence = "source" in columns and "target" not in columns
    states, codes = _states(table, options)
    labels, subjects = _subjects(table, options, needed=is_sequence)
    if "source" in columns:
        columns["source"].refuse_any(codes["source"] == MISSING, _NO_STATE)
    else:
        if UP in states:
            raise DataError(f"{table.name} has targets but no column known to hold sources: {column_option('source')}.")
        if "target" in columns:
            _doubt_unused(table, options, "source", f"every stay is taken to be in {UP!r}")
        states = tuple(dict.fromkeys([*states, UP, FAILED]))
    sources = codes["source"] if "source" in columns else np.full(len(table), states.index(UP))
    targets = (
        codes["target"] if "target" in columns else np.full(len(table), 0 if is_sequence else states.index(FAILED))
    )
    entries = timing.lengths("entry") if "entry" in columns else np.zeros(len(table))
    # Dates cannot be put on the scale of durations whose unit is not known.
    has_starts = "start" in columns and (timing.unit or not timing.has_dates)
    starts = timing.calendar(timing.moments["start"]) if has_starts else None
    stays = Stays(
        states, sources, targets, _durations(table, options, timing, entries), entries, subjects, labels, starts
    )
    stays.check(table.place)
    if options.layout is None and "source" not in columns and {"start", "stop"} <= columns.keys():
        refuse_likely_outages(timing, subjects)
    ended = _ended(table)
    if ended is not None and "stop" in columns:
        columns["stop"].refuse_any(ended & timing.still_going, "is no time, but the row says that the stay ended.")
    if is_sequence:
        if "count" in columns:
            raise DataError(f"{table.name} has counts but no targets. Give {column_option('count', None)}.")
        if "start" not in columns:
            _doubt_unused(table, options, "target", "each stay is taken to lead to the state in the next row")
        return joined_stays(timing, stays, ended), "stays"
    return _with_targets(table, options, timing, stays, ended)


def _durations(table: Table, options: Options, timing: Timing, entries: Floats) -> Floats:
    columns = table.columns
    if "duration" in columns:
        return timing.lengths("duration")
    if not (timing.has_dates or columns.keys() & {"source", "entry"} or "start" in options.columns):
        start, stop = str(columns["start"].header), str(columns["stop"].header)
        raise DataError(
            f"{table.name}: {start!r} and {stop!r} may be calendar times, or the ages between which a unit was "
            f"watched. For times give {column_option('start', start)}. For ages give both "
            f"{column_option('entry', start)} and {column_option('duration', stop)}."
        )
    if entries.any():
        raise DataError(
            f"{table.name} has entries, which leave it open whether a row starts with its state or with the watching. "
            "Add a column 'duration' with the whole time in the state."
        )
    _require_stops(table, options, timing)
    durations = timing.between(timing.moments["start"], timing.moments["stop"])
    columns["start"].refuse_any(timing.still_going & (durations < 0), "is later than until= (--until).")
    columns["stop"].refuse_any(durations < 0, "is before the start of its stay.")
    return durations


def _ended(table: Table) -> Mask | None:
    """Return which stays ended, if a column says so."""
    marks = [endings(table.columns[role], role == "event") for role in ("event", "censored") if role in table.columns]
    if len(marks) == 2:
        table.columns["censored"].refuse_any(marks[0] != marks[1], f"contradicts {table.columns['event'].header!r}.")
    return marks[0] if marks else None


def _with_targets(
    table: Table, options: Options, timing: Timing, stays: Stays, ended: Mask | None
) -> tuple[Stays, str]:
    named, same = stays.targets != MISSING, stays.targets == stays.sources
    rows = None
    if ended is not None:
        if "target" in table.columns:
            table.columns["target"].refuse_any(ended & ~named, f"{_NO_STATE} The row says that the stay ended.")
            rows = (
                None if options.layout == "stays" else rows_of_stays(table, stays, ended, options.layout == "at-risk")
            )
    elif options.layout == "at-risk":
        raise DataError(f"{table.name} needs a column that says which move happened: {column_option('event')}.")
    elif named.all() and same.any() and options.same_state is None:
        warn_of_inaccuracy(
            f"{table.place(int(np.argmax(same)))} has a target equal to its source, which is read as a move that "
            f"restarts the state. If it marks a censored stay, give {option('same_state', 'censored')}; "
            f"if not, {option('same_state', 'move')}."
        )
    elif "target" not in table.columns and not timing.still_going.any():
        _doubt_unused(table, options, "event", "every row is taken to end in a failure")
    seen = named & (~timing.still_going if ended is None else ended) & ~(same & (options.same_state == "censored"))
    stays = replace(stays, targets=np.where(seen, stays.targets, CENSORED))
    layout, rows = ("stays", np.arange(len(table))) if rows is None else ("at-risk", rows)
    if "count" in table.columns:
        counts = numbers(table.columns["count"], timing.decimal)
        table.columns["count"].refuse_any((counts < 0) | (counts % 1 != 0), "is not a number of stays.")
        require_room(counts[rows].sum())
        rows = np.repeat(rows, counts[rows].astype(np.intp))
    return stays.taken(rows), layout
