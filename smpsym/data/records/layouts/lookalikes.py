"""Tables that read as one thing, but look like another."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from smpsym.data.messages import column_option, counted, option, states_option
from smpsym.data.records import dates
from smpsym.data.records.durations import SECONDS_IN, SECONDS_IN_STATED
from smpsym.data.records.layouts.naming import is_ticket
from smpsym.data.records.marks import FAILURES, NO_FAILURES, SURVIVALS, word_of
from smpsym.data.records.problems import Problem
from smpsym.data.records.table import Column, Table
from smpsym.data.records.timing import Moments, Timing, difference
from smpsym.data.stays import Stays, changes
from smpsym.engines.paths.paths import CENSORED, Codes
from smpsym.numerics.arrays import Floats

AS_OUTAGES = f"{option('layout', 'outages')}, or for lifetimes {option('layout', 'stays')}"
_SHORT = "the rows are shorter than the gaps between them"


def doubt_lifetimes(timing: Timing, stays: Stays) -> None:
    """Refuse, or warn of, lifetimes that look like outages. Only short rows with a start and a stop are refused."""
    table, subjects = timing.table, stays.subjects
    columns = table.columns
    if {"start", "stop"} <= columns.keys():
        starts = timing.moments["start"]
        lengths = np.where(timing.still_going, 0, timing.moments["stop"] - starts)
        spacings, followed = _spacings(starts, lengths, subjects)
        if len(spacings) and np.median(spacings - followed) > np.median(lengths):
            message = f"{table.name}: {_SHORT}, so they may be outages and not lifetimes. Give {AS_OUTAGES}."
            raise Problem(message, remedy=option("layout", "outages"), trial={"layout": "outages"})
        scales = [1.0]
    elif (found := _starts_and_scales(timing)) is not None:
        (starts, scales), lengths = found, stays.durations
    else:
        return
    if columns.keys() & {"event", "censored"}:
        return
    if is_ticket(table):
        subjects = columns["tag"].distinct()[1]
    spacings, lengths = _spacings(starts, lengths, subjects)
    if not len(spacings):
        return
    if len(scales) > 1:
        # In some unit, lives that follow each other would fill most of the time between their starts.
        fits = (np.mean((lengths * scale > spacings / 2) & (lengths * scale < 1.5 * spacings)) for scale in scales)
        sign = "" if max(fits) > 0.5 else "the rows do not fill the time between their starts"
    elif np.median(spacings - lengths * scales[0]) > np.median(lengths * scales[0]):
        sign = _SHORT
    else:
        # A tenth allows for lives that were rounded.
        overlap = "subject" in columns and np.mean(lengths * scales[0] > 1.1 * spacings) > 0.1
        sign = "a subject's rows overlap" * bool(overlap)
    if sign:
        table.doubts.append(
            f"{table.name} is read as lifetimes, but {sign}, so they may be outages. Give {AS_OUTAGES}."
        )


def _starts_and_scales(timing: Timing) -> tuple[Floats, list[float]] | None:
    """Return the starts beside a column of durations, and the factors that may put the durations on their scale."""
    columns = timing.table.columns
    column = columns.get("start") or columns.get("began")
    if column is None:
        return None
    if "start" in columns and not timing.has_dates:
        return timing.moments["start"], [1.0]
    try:
        starts = timing.moments["start"] if timing.unit and "start" in columns else _dates(column, timing.options.dates)
    except Problem:
        return None  # the reading does not use these dates, so they need not be sound
    unit = timing.unit or columns["duration"].unit
    # With no subjects the rows may be of many units, and only days are tried: shorter units would make them seem short.
    seconds = [SECONDS_IN_STATED[unit]] if unit else list(SECONDS_IN.values()) if "subject" in columns else [86400]
    return starts, [size * dates.MICROSECONDS for size in seconds]


def _dates(column: Column, order: str | None) -> Moments:
    """Return dates that only raise a doubt. Where their order is open, either will do for that."""
    try:
        return dates.moments([column], order)[0]
    except Problem:
        return dates.moments([column], order or "day-first")[0]


def _spacings(starts: Floats, lengths: Floats, subjects: Codes) -> tuple[Floats, Floats]:
    """Return the time from each row's start to the subject's next, and the lengths of those rows."""
    order = np.lexsort([starts, subjects])
    has_next = ~changes(subjects[order])[1:]
    return np.diff(starts[order])[has_next], lengths[order][:-1][has_next]


def as_lifetimes(table: Table, time: str, state: str) -> str:
    """Return the options that read two columns as lifetimes and the way they ended."""
    return f"both {column_option('duration', table.header(time))} and {column_option('event', table.header(state))}"


def without_survivals(table: Table, stays: Stays) -> Stays:
    """Censor the lifetimes whose way of failing says that there was none, and warn of targets that may say so."""
    is_source = np.bincount(stays.sources, minlength=len(stays.states)) > 0
    words = {code: word_of(state) for code, state in enumerate(stays.states) if not is_source[code]}
    words = {code: word for code, word in words.items() if word in SURVIVALS | FAILURES | {"0", "ok"}}
    are_lifetimes = "source" not in table.columns
    sure = [code for code, word in words.items() if word in NO_FAILURES and are_lifetimes]
    possible = NO_FAILURES | (
        {"0", "ok"} | ({"c", "s"} if "f" in words.values() else set()) if are_lifetimes else set()
    )
    doubtful: list[Hashable] = [stays.states[c] for c, word in words.items() if word in possible and c not in sure]
    if doubtful and not (stays.targets == CENSORED).any():
        table.doubts.append(
            f"{table.name}, column {table.header('target')!r}: {doubtful[0]!r} is read as a state that is entered. If "
            f"it marks a censored stay, give {states_option({doubtful[0]: None})}; "
            f"if not, {states_option({doubtful[0]: doubtful[0]})}."
        )
    return replace(stays, targets=np.where(np.isin(stays.targets, sure), CENSORED, stays.targets)) if sure else stays


def with_split_stays(timing: Timing, stays: Stays) -> Stays:
    """Join, or warn of, censored stays that the subject's next row carries on at once in the same state."""
    table, options = timing.table, timing.options
    is_settled = options.overlaps is None and options.layout is not None
    if is_settled or stays.starts is None or "subject" not in table.columns or (stays.targets != CENSORED).all():
        return stays
    order = np.lexsort([stays.starts, stays.subjects])
    rows = stays.taken(order)
    assert rows.starts is not None
    gaps = difference(rows.starts[1:], rows.starts[:-1]) - rows.durations[:-1]
    goes_on = (rows.targets[:-1] == CENSORED) & ~changes(rows.subjects, rows.sources)[1:] & (rows.entries[1:] == 0)
    goes_on &= (np.abs(gaps) <= 1e-12 * np.abs(rows.starts[1:])) & (rows.durations[:-1] > 0)
    if not goes_on.any():
        return stays
    if options.overlaps is None:
        subject = rows.subject_labels[rows.subjects[np.argmax(goes_on)]]
        table.doubts.append(
            f"{table.name}: a censored stay of {subject!r} is followed at once by one in the same state, which is read "
            f"as a new stay (stays like this: {goes_on.sum():,}). If the rows are parts of one stay, give "
            f"{option('overlaps', 'join')}; if the unit was renewed, {option('layout', 'stays')}."
        )
        return stays
    firsts = np.flatnonzero(np.append(True, ~goes_on))
    lasts = np.append(firsts[1:], len(rows)) - 1
    count = np.count_nonzero(lasts > firsts)
    table.doubts.append(f"{table.name}: joined {goes_on.sum() + count:,} rows into {counted(count, 'stay')}.")
    joined = replace(rows.taken(firsts), targets=rows.targets[lasts], durations=np.add.reduceat(rows.durations, firsts))
    return joined.taken(np.argsort(order[firsts]))
