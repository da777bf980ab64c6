"""The times of a table, whether it has them as numbers, dates or durations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsym.data.messages import option
from smpsym.data.records import dates
from smpsym.data.records.durations import SECONDS_IN, SECONDS_IN_STATED, seconds_in
from smpsym.data.records.headers import CLOCKS
from smpsym.data.records.numerals import decimal_mark, numbers
from smpsym.data.records.options import OWN_ROWS, Options
from smpsym.data.records.problems import Problem
from smpsym.data.records.table import TEXT, Column, Table, coded, is_blank, mostly
from smpsym.numerics.arrays import Floats, Mask

DEFAULT_UNIT = "days"
Moments = NDArray[Any]  # numbers, or the microseconds of dates

_OPEN = ("open", "ongoing", "current", "present", "0000-00-00", "0000-00-00 00:00:00")
# Databases give an open record an end such as 2099-12-31 or 9999-12-31. So an end is taken for none if it is in 2099 or
# later, and also over 30 years after every start, which spares a plan or a simulation that reaches so far.
_FAR_FUTURE, _LONG_AFTER = int(np.datetime64("2099-01-01", "us").astype(np.int64)), 30 * 365 * dates.DAY
_LAST_SERIAL_DATE = 2958465  # 9999-12-31 in a spreadsheet


@dataclass(frozen=True, eq=False)
class Timing:
    """Reads the columns of times, with one unit, one decimal mark and one order of day and month for all."""

    table: Table
    options: Options

    @cached_property
    def _moment_columns(self) -> dict[str, Column]:
        columns = self.table.columns
        found: dict[str, Column] = {role: columns[role] for role in CLOCKS if role in columns}
        for role in [role for role in found if CLOCKS[role] in columns]:
            found[role] = _joined(found[role], columns[CLOCKS[role]])
        if self._has_no_stop.any():  # their starts stand in until the end of watching is known
            start, stop = found["start"], found["stop"]
            cells = stop.cells.astype(stop.cells.dtype if stop.cells.dtype == start.cells.dtype else object)
            cells[self._has_no_stop] = list(start.cells[self._has_no_stop])
            found["stop"] = replace(stop, cells=cells)
        for name in OWN_ROWS:
            if (given := self.options.limit(name)) is not None:
                values = list(given.values()) if isinstance(given, Mapping) else [given]
                if not values:
                    raise Problem(f"{name}= (--{name}) is an empty dict. Give one time, or a time for each subject.")
                unit = next((column.unit for column in found.values()), None)
                found[name] = Column(name, np.fromiter(values, object), None, unit)
        return found

    @cached_property
    def _shares_a_day(self) -> bool:
        """Whether one column of dates serves both the start and the stop."""
        return "stop clock" in self.table.columns and self.table.header("stop") == self.table.header("start")

    @cached_property
    def _has_no_stop(self) -> Mask:
        if not {"start", "stop"} <= self.table.columns.keys():
            return np.zeros(len(self.table), bool)
        return _blanks(self.table.columns["stop clock" if self._shares_a_day else "stop"])

    @cached_property
    def still_going(self) -> Mask:
        """Which rows have a start but no end."""
        columns = self.table.columns
        if self._ends_by_duration:
            return _blanks(columns["duration"])
        if not {"start", "stop"} <= columns.keys():
            return self._has_no_stop
        try:
            start, stop = self.moments["start"], self.moments["stop"]
        except Problem:
            if "duration" not in columns:
                raise
            return self._has_no_stop  # beside durations the stops may go unused, and need not be sound
        if self.has_dates:
            return self._has_no_stop | (stop >= max(_FAR_FUTURE, start.max() + _LONG_AFTER))
        return self._has_no_stop | ((stop == _LAST_SERIAL_DATE) & (start.max() < _LAST_SERIAL_DATE / 30))

    @property
    def _ends_by_duration(self) -> bool:
        return self.options.layout == "outages" and "duration" in self.table.columns

    @cached_property
    def has_dates(self) -> bool:
        return any(column.rows and dates.has_dates(column) for column in list(self._moment_columns.values())[:1])

    @cached_property
    def is_wall_time(self) -> bool:
        """Whether the moments are dates with no time zone."""
        return self.has_dates and not dates.has_zone(next(iter(self._moment_columns.values())))

    @cached_property
    def unit(self) -> str | None:
        """The unit of the times, if they were converted or meet dates. Plain numbers keep the table's own."""
        durations, wanted = self.table.columns.get("duration"), self.options.unit
        if self.has_dates if durations is None else self._has_own_unit(durations):
            return wanted or (self._ends_by_duration and not self.has_dates and self._stated_unit) or DEFAULT_UNIT
        if self.has_dates and (self._ends_by_duration or self.options.limit("since") is not None):
            assert durations is not None
            if not (wanted or durations.unit):
                remedy = option("unit", "hours")
                cause = f"has no unit, so it cannot be counted from a date. Give its unit, as in {remedy}."
                raise Problem(durations.about(0, cause), remedy="unit= (--unit)", trial={"unit": "seconds"})
            return wanted or durations.unit
        return wanted if self._stated_unit else None

    @cached_property
    def _stated_unit(self) -> str | None:
        """The unit that the header of the durations states, or without durations that of the first times."""
        columns = self.table.columns
        if "duration" in columns and not self._has_own_unit(columns["duration"]):
            return columns["duration"].unit
        return next((columns[role].unit for role in CLOCKS if role in columns), None)

    def _converted(self, values: Floats, column: Column) -> Floats:
        """Return the numbers of a column in the unit of the table, if its header states another."""
        stated, wanted = column.unit or self._stated_unit, self.unit or self._stated_unit
        if stated is None or wanted is None or stated == wanted:
            return values
        return values * SECONDS_IN_STATED[stated] / SECONDS_IN_STATED[wanted]

    @property
    def _seconds_in_unit(self) -> float:
        return SECONDS_IN_STATED[self.unit] if self.unit else SECONDS_IN[DEFAULT_UNIT]

    @cached_property
    def decimal(self) -> str:
        roles = [role for role in ("duration", "entry", "count") if role in self.table.columns]
        lengths = [self._durations[0] if role == "duration" else self.table.columns[role] for role in roles]
        lengths = [column for column in lengths if not self._has_own_unit(column)]
        moments = [] if self.has_dates else list(self._moment_columns.values())
        return self.options.decimal or decimal_mark([*lengths, *moments], self.table.separator)

    @cached_property
    def moments(self) -> dict[str, Moments]:
        """The columns of moments by role, to be compared with each other, or passed to `between`."""
        columns = self._moment_columns
        if self.has_dates:
            found: dict[str, Any] = dict(
                zip(columns, dates.moments([*columns.values()], self.options.dates), strict=True)
            )
        else:
            hint = " Write every time as a number, or every time as a date like 2024-01-31 14:30."
            found = {role: self._converted(numbers(one, self.decimal, hint), one) for role, one in columns.items()}
        for role in ("start", "stop"):
            if clocks := self.table.columns.get(CLOCKS[role]):
                lacking = _blanks(clocks) & ~(self._has_no_stop & (role == "stop"))
                clocks.refuse_any(lacking, "is no time of day. Mend or remove the row.")
        if self._shares_a_day:
            found["stop"] += dates.DAY * (found["stop"] < found["start"])  # past midnight
        if self._ends_by_duration:
            found["stop"] = self._after(found["start"], self.lengths("duration"))
        return found

    def _after(self, starts: Moments, lengths: Floats) -> Moments:
        column = self.table.columns["duration"]
        column.refuse_any(lengths < 0, "is negative. Mend or remove the row.")
        column.refuse_any(self.outlasting, "is only a least duration. Leave the cell of an open outage empty.")
        if self.has_dates:
            column.refuse_any(lengths * self._seconds_in_unit > 1e4 * SECONDS_IN["years"], "ends after any date.")
            return starts + np.rint(lengths * self._seconds_in_unit * dates.MICROSECONDS).astype(np.int64)
        if self._has_own_unit(column) and not (self.options.unit or self._stated_unit):
            cause = f"cannot be added to a start that has no unit. Give that unit, as in {option('unit', 'hours')}."
            raise Problem(column.about(0, cause), remedy="unit= (--unit)", trial={"unit": "years"})
        return self.between(-lengths, starts)

    def between(self, earlier: Moments, later: Moments) -> Floats:
        if self.has_dates:
            return (later - earlier) / (self._seconds_in_unit * dates.MICROSECONDS)
        return difference(later, earlier)

    def calendar(self, moments: Moments) -> Floats:
        """Return moments as times: numbers as they are, and dates counted from the earliest."""
        if not self.has_dates:
            return moments
        origin = min(self.moments[role].min() for role in ("time", "start", "since") if role in self.moments)
        return self.between(origin, moments)

    @cached_property
    def _durations(self) -> tuple[Column, Mask]:
        """The durations without the marks of 200+ and >200, and which rows had one."""
        column = self.table.columns["duration"]
        if column.cells.dtype.kind not in "TO" or column.plain_numbers is not None:
            return column, np.zeros(len(column), bool)
        text = column.as_text().cells
        marked = np.strings.endswith(text, "+") | np.strings.startswith(text, ">")
        if marked.any():
            column = replace(column, cells=column.cells.copy())
            column.cells[marked] = [cell.removesuffix("+").removeprefix(">").strip() for cell in text[marked].tolist()]
        return column, marked

    @property
    def outlasting(self) -> Mask:
        """Which stays are marked as longer than their durations."""
        return self._durations[1] if "duration" in self.table.columns else np.zeros(len(self.table), bool)

    def lengths(self, role: str) -> Floats:
        """Return the durations or the entries. An open outage has the length 0."""
        column = self._durations[0] if role == "duration" else self.table.columns[role]
        has_own_unit, durations = self._has_own_unit(column), self.table.columns.get("duration", column)
        are_known = all(one.unit or self._has_own_unit(one) for one in (column, durations))
        if has_own_unit != self._has_own_unit(durations) and not are_known:
            raise Problem(column.about(0, "may be in another unit than the durations. Write both in the same way."))
        if self._ends_by_duration and self.still_going.any():
            column = replace(column, cells=column.cells.astype(column.cells.dtype if column.is_text else object))
            if has_own_unit and self.table.columns[role].cells.dtype.kind == "m":
                column.cells[:] = list(self.table.columns[role].cells)
            column.cells[self.still_going] = "0 s" if has_own_unit else "0"
        if not has_own_unit:
            return self._converted(numbers(column, self.decimal), column)
        if column.cells.dtype.kind == "m":
            seconds = column.cells / np.timedelta64(1, "s")
        else:
            cells, codes = coded(column, len(column)) if column.is_text else (list(column), slice(None))
            seconds = np.array([seconds_in(cell, column.unit) for cell in cells])[codes]
        column.refuse_any(np.isnan(seconds), "is no duration like the others, such as 26:30:00 or 2 h 30 min.")
        return seconds / SECONDS_IN_STATED[self.unit or self._stated_unit or DEFAULT_UNIT]

    @staticmethod
    def _has_own_unit(column: Column) -> bool:
        def shows_it(cell: Any) -> bool:
            return not math.isnan(seconds_in(cell.strip("+> ") if isinstance(cell, str) else cell, column.unit))

        return column.cells.dtype.kind == "m" or mostly(shows_it, column.cells)


def difference(later: Floats, earlier: Floats) -> Floats:
    """Subtract so that 0.3 - 0.1 ties with 0.2: the digits that the numbers do not have are rounded away."""
    largest = max(np.abs(earlier).max(initial=0), np.abs(later).max(initial=0))
    decimals = 14 - math.floor(math.log10(largest or 1))
    # Rounding multiplies by a power of ten, which a double holds exactly only up to 10**22.
    return np.round(later - earlier, decimals) if 0 <= decimals <= 22 else later - earlier


def _blanks(column: Column) -> Mask:
    """Return which cells say that there is no value yet."""
    if column.cells.dtype.kind in "biufmM":
        return np.isnan(column.cells)
    text = column.as_text().cells
    # Most numbers and dates are told from their first characters, or from their length.
    is_low = text < "0001"
    found = is_low | (text >= ":")
    found[found] = is_low[found] | (np.strings.str_len(text[found]) <= len("ongoing"))
    cells, codes = coded(text[found].tolist(), int(found.sum()))
    found[found] = np.array([is_blank(cell) or cell.casefold() in _OPEN for cell in cells], bool)[codes]
    return found


def _joined(days: Column, clocks: Column) -> Column:
    text = days.cells.astype("datetime64[D]").astype(TEXT) if days.cells.dtype.kind == "M" else days.as_text().cells
    if ":" in text[0]:  # a database gives each date a time
        for midnight in (" 00:00:00.000", " 00:00:00", " 0:00:00", " 00:00", " 0:00"):
            text = np.strings.replace(text, midnight, "")
    return Column(days.header, np.strings.strip(text + " " + clocks.as_text().cells), days.rows)
