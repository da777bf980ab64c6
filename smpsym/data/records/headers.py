"""Which column is which, from the usual headers and the caller's word."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

from smpsym.data.messages import column_option, option
from smpsym.data.records.dates import is_date
from smpsym.data.records.options import Options
from smpsym.errors import DataError, listing, suggestion

# For each role, groups of headers. A later group counts only if no header is in an earlier one.
_SUBJECTS = (
    "subject subjectid unitid assetid equipmentid machineid componentid deviceid patientid serialnumber serialno",
    "asset equipment machine component device system vehicle item patient individual serial path",
    "unit",
    "id",
)
_TARGETS = "target to tostate stateto targetstate nextstate newstate statej destination"
_SOURCES = "source from fromstate statefrom sourcestate previousstate oldstate stateh origin"
_STAMPS = "timestamp datetime dateandtime eventtime eventdate date when"
_OF_STAYS: dict[str, tuple[str, ...]] = {
    "subject": _SUBJECTS,
    "source": (_SOURCES, "state currentstate"),
    "target": (_TARGETS, "cause failuremode"),
    "duration": (
        "duration sojourn sojourntime holdingtime timeinstate dwelltime lifetime timetofailure ttf survivaltime",
        "time seconds minutes hours days weeks months years cycles operatinghours",
        "age life length t",
    ),
    "entry": ("entry entryage ageatentry truncation lefttruncation",),
    "event": ("event observed uncensored delta", "status failed failure"),
    "censored": ("censored iscensored rightcensored suspended",),
    "start": ("start tstart starttime startdate started begin",),
    "stop": ("stop tstop stoptime stopdate end tend endtime enddate ended finish",),
    "count": ("count quantity qty",),
}
_OF_A_LOG: dict[str, tuple[str, ...]] = {
    "subject": _SUBJECTS,
    "source": (_SOURCES,),
    "state": ("state currentstate " + _TARGETS, "status", "condition mode event"),
    "time": (_STAMPS, "time", "t seconds minutes hours days weeks months years start starttime startdate"),
}
_OF_OUTAGES: dict[str, tuple[str, ...]] = {
    "subject": _SUBJECTS,
    "source": ("state", "type kind category worktype ordertype", "cause reason failuremode"),
    "start": (*_OF_STAYS["start"], "from down downat failed failedat failuredate failuretime outagestart"),
    "stop": (*_OF_STAYS["stop"], "to up upat repaired restored completed repaircompleted outageend"),
}
_KNOWN = {
    name for usual in (_OF_STAYS, _OF_A_LOG) for groups in usual.values() for group in groups for name in group.split()
}


def _plain(header: Hashable) -> str:
    """Return a header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(header)).casefold())


def _key(header: Hashable) -> str:
    """Return the same without a unit, as in "Duration (h)" or "duration_hours"."""
    unit = r"[(\[].*[)\]]|(?<=\w)[ _/](in[ _])?(s|sec|seconds|min|minutes|h|hrs?|hours|d|days|years|utc)\s*$"
    # The pattern can take quadratic time, so it sees only 200 characters, far more than a known header has.
    return _plain(re.sub(unit, "", str(header)[:200], flags=re.IGNORECASE))


def likeness(cells: Sequence[str], options: Options) -> int:
    """Return how many different cells of a row are usual headers, or named by the caller."""
    named = {_plain(header) for header in options.columns.values() if header is not None}
    return len({_plain(cell) for cell in cells if _key(cell) in _KNOWN or _plain(cell) in named})


def roles_of(name: str, headers: Sequence[Hashable], first_row: Sequence[Any], options: Options) -> dict[str, int]:
    """Return the position of the column for each role. Only a log has "time", and "clock" if that is apart."""
    named = {role: _position(name, headers, header) for role, header in options.columns.items() if header is not None}
    free = {position: _key(header) for position, header in enumerate(headers) if position not in named.values()}
    dated = {free.get(position) for position, cell in enumerate(first_row) if is_date(cell)}
    meanings = {"time": "timestamp"} if "time" in dated else {}
    if {"from", "to"} <= set(free.values()) and ("from" in dated or "state" in free.values()):
        meanings |= {"from": "start", "to": "stop"} | ({} if "state" in free.values() else {"status": "state"})
    free = {position: meanings.get(key, key) for position, key in free.items()}
    is_log = options.layout == "log" if options.layout else _is_log(set(free.values()), named)
    layout, usual = ("a log", _OF_A_LOG) if is_log else ("stays", _OF_STAYS)
    if options.layout == "outages":
        layout, usual = "outages", _OF_OUTAGES
    for role in named.keys() - usual.keys():
        raise DataError(f"{name} is read as {layout}, which has no role {role!r}. The roles are {listing(usual)}.")
    roles = dict(named)
    for role, groups in usual.items():
        found = next(filter(None, ([p for p, key in free.items() if key in group.split()] for group in groups)), [])
        if found and role not in options.columns:
            if len(found) > 1:
                raise DataError(
                    f"{name}: the {role} could be in any of the columns {listing(headers[p] for p in found)}. "
                    f"Choose one with {column_option(role)}."
                )
            roles[role] = found[0]
    if is_log and "time" in roles and _key(headers[roles["time"]]) in ("date", "eventdate"):
        roles.update(("clock", position) for position, key in free.items() if key in ("time", "timeofday"))
    _require_enough(name, headers, roles, layout)
    return roles


def _is_log(keys: set[str], named: dict[str, int]) -> bool:
    if named.keys() & {"time", "state", "duration", "stop"}:
        return not named.keys() & {"duration", "stop"}
    if keys & {*_OF_STAYS["duration"][0].split(), *_OF_STAYS["stop"][0].split()}:
        return False
    lengths = keys & set(" ".join(_OF_STAYS["duration"][1:]).split())
    if keys & {*_STAMPS.split()}:
        return lengths <= {"time"} and not (lengths and keys & {*_SOURCES.split(), "entry", "censored"})
    if keys & {*_OF_STAYS["start"][0].split()}:
        return not lengths
    marks_of_stays = {*_SOURCES.split(), *_TARGETS.split(), "event", "censored", "entry"}
    return bool(keys & {"state", "condition"} and not (keys | named.keys()) & marks_of_stays)


def _position(name: str, headers: Sequence[Hashable], wanted: Hashable) -> int:
    found = [position for position, header in enumerate(headers) if header == wanted]
    found = found or [position for position, header in enumerate(headers) if _plain(header) == _plain(wanted)]
    if len(found) != 1:
        raise DataError(
            f"{name} has {len(found) or 'no'} columns called {wanted!r}. Its columns are {listing(headers)}."
            + suggestion(wanted, headers) * (not found)
        )
    return found[0]


def _require_enough(name: str, headers: Sequence[Hashable], roles: dict[str, int], layout: str) -> None:
    if layout != "stays":
        needed = ("time", "state") if layout == "a log" else ("start", "stop")
        missing = [(role, f"{role}s") for role in needed if role not in roles]
    else:
        missing = [] if "duration" in roles or {"start", "stop"} <= roles.keys() else [("duration", "durations")]
    for role, what in missing:
        hint = (
            f" For a log of time-stamped states, give {column_option('time')}; "
            f"for the starts and ends of outages, {option('layout', 'outages')}."
        ) * (layout == "stays")
        raise DataError(
            f"{name}: none of the columns {listing(headers)} is known to hold the {what}. "
            f"Name it with {column_option(role)}.{hint}"
        )
