"""Which column is which, from the usual headers and the caller's word."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from smpsym.data.messages import column_option, option
from smpsym.data.records.dates import is_clock, is_date, is_day
from smpsym.data.records.marks import are_endings
from smpsym.data.records.options import Options
from smpsym.data.records.problems import Problem
from smpsym.data.records.table import is_blank, mostly
from smpsym.errors import listing, suggestion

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
    "duration": (),  # found only where there is no stop
}
_OF_EVENTS: dict[str, tuple[str, ...]] = {
    "subject": _SUBJECTS,
    "source": ("kind category faulttype", "cause reason failuremode"),
    "event": ("event eventtype action transition", "status state", "type"),
    "time": _OF_A_LOG["time"],
}
_USUAL = {"stays": _OF_STAYS, "log": _OF_A_LOG, "outages": _OF_OUTAGES, "events": _OF_EVENTS}

# Rarer headers. They count only where the usual ones are not enough, since a table may have them as mere notes.
_STARTS = (
    "datestart timestart datetimestart startdatetime starttimestamp startedat startat starts timeon ontime dateon "
    "datefrom fromdate timefrom fromtime begindate begintime opened openedat"
)
_STOPS = (
    "dateend timeend datetimeend enddatetime endtimestamp endedat endat ends datestop timestop timeoff offtime dateoff "
    "dateto todate timeto totime finished finishdate finishtime closed closedat"
)
_INSTALLED = "installdate installationdate dateinstalled installed commissioned commissioningdate inservicedate"
_REMOVED = "failuredate faildate datefailed dateoffailure failedat removaldate dateremoved removed"
_TIMES = "time datetimestamp loggedat logtime recordedat occurredat changedat month"
_RARER: dict[str, dict[str, tuple[str, ...]]] = {
    "stays": {
        "start": (_STARTS, _INSTALLED),
        "stop": (_STOPS, _REMOVED),
        "duration": ("runtime runhours runninghours hoursrun servicehours timeinservice timetoevent ageatfailure",),
    },
    "log": {"time": (_TIMES,)},
    "outages": {
        "start": (_STARTS, "downdate datedown faildate datefailed dateoffailure faultstart", _STAMPS, _TIMES),
        "stop": (_STOPS, "update dateup repairdate daterepaired restoredat resolved resolvedat cleared faultend"),
        "duration": ("duration downtime outageduration repairtime timetorepair ttr", "seconds minutes hours days"),
    },
    "events": {"time": (_TIMES,)},
}
_THINGS = "unit asset equipment machine component device system vehicle item node server host turbine pump engine motor"
_TAGS = " ".join(
    ["tag tagno tagnumber node server host turbine sn"]
    + [thing + name for thing in _THINGS.split() for name in ("id", "no", "nr", "num", "number", "name", "tag")]
)
# The column with the time of day, for each that may have the date alone.
CLOCKS = {"time": "clock", "start": "start clock", "stop": "stop clock"}


Sample = Sequence[Sequence[Any]]  # the first cells of each column


class MissingColumn(Problem):
    """No column has a role that the layout needs."""


def _names(*vocabularies: dict[str, tuple[str, ...]]) -> set[str]:
    return {name for usual in vocabularies for groups in usual.values() for group in groups for name in group.split()}


# Without the words for outages that are as often states, and so stand in the rows.
_KNOWN = _names(*_USUAL.values(), *_RARER.values(), {"subject": (_TAGS,)})
_KNOWN -= {"up", "down", "repaired", "restored", "completed", "finished", "closed", "opened", "removed", "installed"}
_KNOWN -= {"resolved", "cleared", "commissioned", "update", "node", "server", "host", "turbine"}


def _plain(header: Hashable) -> str:
    """Return a header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(header)).casefold())


def _key(header: Hashable) -> str:
    """Return the same without a unit, as in "Duration (h)" or "duration_hours"."""
    unit = r"[(\[].*[)\]]|(?<=\w)[ _/](in[ _])?(s|sec|seconds|min|minutes|h|hrs?|hours|d|days|years|utc)\s*$"
    # The pattern can take quadratic time, so it sees only 200 characters, far more than a known header has.
    return _plain(re.sub(unit, "", unicodedata.normalize("NFKC", str(header)[:200]), flags=re.IGNORECASE))


def likeness(cells: Sequence[str], options: Options) -> int:
    """Return how many different cells of a row are usual headers, or named by the caller."""
    named = {_plain(header) for header in options.columns.values() if header is not None}
    return len({_plain(cell) for cell in cells if _key(cell) in _KNOWN or _plain(cell) in named})


def roles_of(name: str, headers: Sequence[Hashable], sample: Sample, options: Options) -> dict[str, int]:
    """Return the position of the column for each role. Only a log and a list of events have "time".

    Besides the caller's roles there are those of `CLOCKS`, and two that only raise or settle doubts: "tag", which may
    name the subject better than an "id" does, and "began", a start beside durations that need none.
    """
    search = _Search(name, headers, sample, options)
    roles = search.roles()
    if missing := search.missing(roles):
        raise search.refusal(missing)
    search.add_clocks(roles)
    search.add_extras(roles)
    return roles


class _Search:
    """The search for the columns. `free` has the keys of the headers that the caller has not named."""

    def __init__(self, name: str, headers: Sequence[Hashable], sample: Sample, options: Options) -> None:
        self.name, self.headers, self.sample, self.options = name, headers, sample, options
        self.named = {role: _position(name, headers, one) for role, one in options.columns.items() if one is not None}
        self.keys = list(map(_key, headers))
        self.clocks = self._clocks_of_days()
        days = {clock: day for day, clock in self.clocks.items() if self.keys[day] != "date" or options.lists_faults}
        self.named = {role: days.get(p, p) if role in CLOCKS else p for role, p in self.named.items()}
        free = {p: key for p, key in enumerate(self.keys) if p not in self.named.values() and p not in days}
        dated = {key for p, key in free.items() if key in ("time", "from") and mostly(is_date, sample[p])}
        meanings = {"time": "timestamp"} if "time" in dated else {}
        if {"from", "to"} <= set(free.values()) and ("from" in dated or "state" in free.values()):
            meanings |= {"from": "start", "to": "stop"} | ({} if "state" in free.values() else {"status": "state"})
        self.free = {position: meanings.get(key, key) for position, key in free.items()}
        layout = options.layout or ("log" if _is_log(set(self.free.values()), self.named) else "stays")
        self.layout = "stays" if layout == "at-risk" else layout

    def _clocks_of_days(self) -> dict[int, int]:
        """Pair columns such as "Start Date" and "Start Time". A repair time is a duration, however it is written."""
        positions = {key: position for position, key in enumerate(self.keys) if key != "repairtime"}
        pairs = (
            (day, positions.get(key.replace("date", "time"))) for day, key in enumerate(self.keys) if "date" in key
        )
        return {
            day: clock
            for day, clock in pairs
            if clock is not None and mostly(is_day, self.sample[day]) and mostly(is_clock, self.sample[clock])
        }

    def roles(self) -> dict[str, int]:
        usual = _USUAL[self.layout]
        for role in self.named.keys() - usual.keys():
            raise Problem(
                f"{self.name} is read as {'a ' * (self.layout == 'log')}{self.layout}, which has no role {role!r}. "
                f"The roles are {listing(usual)}."
            )
        roles = dict(self.named)
        for role, groups in usual.items():
            if not (role == "stop" and self.layout == "outages" and "duration" in roles):
                self._choose(roles, role, groups)
        for role, groups in _RARER[self.layout].items():
            if self.missing(roles):
                self._choose(roles, role, groups)
        if self.missing(roles) and self.layout == "log" and not self.options.layout:
            self.layout = "stays"  # a state beside a start and a stop under rare headers
            if not self.named.keys() - _OF_STAYS.keys() and not self.missing(as_stays := self.roles()):
                return as_stays
            self.layout = "log"
        return roles

    def _among(self, groups: Sequence[str], roles: dict[str, int]) -> list[int]:
        """Return the free columns that are in the first group to have any."""
        free = {position: key for position, key in self.free.items() if position not in roles.values()}
        return next(filter(None, ([p for p, key in free.items() if key in group.split()] for group in groups)), [])

    def _choose(self, roles: dict[str, int], role: str, groups: Sequence[str]) -> None:
        if role in roles or role in self.options.columns or not (found := self._among(groups, roles)):
            return
        if len(found) > 1:
            raise Problem(
                f"{self.name}: the {role} could be in any of the columns {listing(self.headers[p] for p in found)}. "
                f"Choose one with {column_option(role)}.",
                remedy=column_option(role),
                trial={"columns": {**self.options.columns, role: self.headers[found[0]]}},
            )
        roles[role] = found[0]

    def missing(self, roles: dict[str, int]) -> list[str]:
        if self.layout == "stays":
            return [] if "duration" in roles or {"start", "stop"} <= roles.keys() else ["duration"]
        end = "duration" if "duration" in roles else "stop"
        needed = {"log": ("time", "state"), "events": ("time", "event"), "outages": ("start", end)}[self.layout]
        return [role for role in needed if role not in roles]

    def refusal(self, missing: list[str]) -> Problem:
        hints = {
            "stays": f" For a log of time-stamped states, give {column_option('time')}; "
            f"for the starts and ends of outages, {option('layout', 'outages')}.",
            "log": f" If each row is the start or the end of a fault, give {option('layout', 'events')}.",
            "outages": f" In place of the stops, {column_option('duration')} will do." * ("stop" in missing),
        }
        return MissingColumn(
            f"{self.name}: none of the columns {listing(self.headers)} is known to hold the "
            f"{' or the '.join(f'{role}s' for role in missing)}. Name {'them' if missing[1:] else 'it'} with "
            f"{' and '.join(map(column_option, missing))}.{hints.get(self.layout, '')}"
        )

    def add_clocks(self, roles: dict[str, int]) -> None:
        days = self._among(["date eventdate day"], roles)
        for role in [role for role in CLOCKS if role in roles]:
            position = roles[role]
            if position in self.clocks and self.clocks[position] not in roles.values():
                roles[CLOCKS[role]] = self.clocks[position]
            elif role == "time" and self.keys[position] in ("date", "eventdate"):
                roles.update(("clock", p) for p, key in self.free.items() if key in ("time", "timeofday"))
            elif len(days) == 1 and mostly(is_clock, self.sample[position]):  # Date, Start Time, End Time
                roles[role], roles[CLOCKS[role]] = days[0], position

    def add_extras(self, roles: dict[str, int]) -> None:
        """Add the columns that a reading can do without, where just one fits."""

        def add(role: str, group: str, fits: Callable[[Sequence[Any]], bool] = bool) -> None:
            found = [position for position in self._among([group], roles) if fits(self.sample[position])]
            if len(found) == 1 and role not in roles and role not in self.options.columns:
                roles[role] = found[0]

        # Outside a list of faults, a tag alone is as often a note.
        names = _TAGS if self.options.lists_faults else _TAGS.removeprefix("tag ")
        add("subject", names, lambda cells: not any(map(is_blank, cells)))
        if "subject" in roles and "subject" not in self.named and self.keys[roles["subject"]] == "id":
            add("tag", _TAGS)
        if self.layout == "stays":
            if not roles.keys() & {"event", "censored"} and "event" not in self.options.columns:
                add("censored", "censor censoring cens censorflag")
                add("event", "category type outcome result condition fs forc fors", are_endings)
            if "start" not in roles and "source" not in roles:
                add("began", f"{_STARTS} {_STAMPS}", lambda cells: mostly(is_date, cells))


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
        raise Problem(
            f"{name} has {len(found) or 'no'} columns called {wanted!r}. Its columns are {listing(headers)}."
            + suggestion(wanted, headers) * (not found)
        )
    return found[0]
