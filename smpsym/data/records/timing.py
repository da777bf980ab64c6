"""The times of a table, whether it has them as numbers, dates or durations."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsym.data.records import dates
from smpsym.data.records.numerals import decimal_mark, numbers
from smpsym.data.records.options import SECONDS_IN, Options
from smpsym.data.records.table import TEXT, Column, Table
from smpsym.numerics.arrays import Floats, Mask

DEFAULT_UNIT = "days"
_ELAPSED = re.compile(r"(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d+)?)")


@dataclass(frozen=True, eq=False)
class Timing:
    """Reads the columns of times, with one decimal mark and one order of day and month for all."""

    table: Table
    options: Options

    @cached_property
    def _moment_columns(self) -> dict[str, Column]:
        columns = self.table.columns
        found: dict[str, Column] = {role: columns[role] for role in ("time", "start", "stop") if role in columns}
        if "clock" in columns:
            found["time"] = _joined(found["time"], columns["clock"])
        if self.still_going.any():  # their starts stand in until the end of watching is known
            start, stop = found["start"], found["stop"]
            cells = stop.cells.astype(stop.cells.dtype if stop.cells.dtype == start.cells.dtype else object)
            cells[self.still_going] = list(start.cells[self.still_going])
            found["stop"] = replace(stop, cells=cells)
        if self.options.until is not None:
            found["until"] = Column("until", np.array([self.options.until], object), lambda _: "In the options")
        return found

    @cached_property
    def still_going(self) -> Mask:
        """Which stays have a start but no stop."""
        if not {"start", "stop"} <= self.table.columns.keys():
            return np.zeros(len(self.table), bool)
        stops = self.table.columns["stop"]
        if stops.cells.dtype.kind in "fM":
            return np.isnan(stops.cells)
        cells = stops.as_text().cells
        return np.any([cells == blank for blank in ("", "NA", "nan", "NULL")], axis=0)

    @cached_property
    def has_dates(self) -> bool:
        return any(map(dates.has_dates, list(self._moment_columns.values())[:1]))

    @property
    def unit(self) -> str | None:
        """The unit of the times, if they were converted. Plain numbers keep the table's own."""
        durations = self.table.columns.get("duration")
        converted = self.has_dates if durations is None else _has_own_unit(durations)
        return self.options.unit or DEFAULT_UNIT if converted else None

    @property
    def _seconds_in_unit(self) -> int:
        return SECONDS_IN[self.options.unit or DEFAULT_UNIT]

    @cached_property
    def decimal(self) -> str:
        lengths = [column for role, column in self.table.columns.items() if role in ("duration", "entry", "count")]
        moments = [] if self.has_dates else list(self._moment_columns.values())
        return self.options.decimal or decimal_mark([*lengths, *moments], self.table.separator)

    @cached_property
    def moments(self) -> dict[str, NDArray[Any]]:
        """The columns of moments by role, to be compared with each other, or passed to `between`."""
        columns = self._moment_columns
        if self.has_dates:
            found: dict[str, Any] = dict(
                zip(columns, dates.moments([*columns.values()], self.options.dates), strict=True)
            )
        else:
            hint = " Write every time as a number, or every time as a date like 2024-01-31 14:30."
            found = {role: numbers(column, self.decimal, hint) for role, column in columns.items()}
        if {"stop", "until"} <= found.keys():
            found["stop"][self.still_going] = found["until"][0]
        return found

    def between(self, earlier: NDArray[Any], later: NDArray[Any]) -> Floats:
        if self.has_dates:
            return (later - earlier) / (self._seconds_in_unit * dates.MICROSECONDS)
        # 0.3 - 0.1 must tie with 0.2, so the digits that the moments do not have are rounded away.
        largest = max(np.abs(earlier).max(initial=0), np.abs(later).max(initial=0))
        decimals = 14 - math.floor(math.log10(largest or 1))
        # Rounding multiplies by a power of ten, which a double holds exactly only up to 10**22.
        return np.round(later - earlier, decimals) if 0 <= decimals <= 22 else later - earlier

    def calendar(self, moments: NDArray[Any]) -> Floats:
        """Return moments as times: numbers as they are, and dates counted from the earliest."""
        return self.between(moments.min(), moments) if self.has_dates else moments

    def lengths(self, role: str) -> Floats:
        column = self.table.columns[role]
        if _has_own_unit(column) != _has_own_unit(self.table.columns.get("duration", column)):
            column.refuse(0, "may be in another unit than the durations. Write both in the same way.")
        if _has_own_unit(column):
            seconds = np.fromiter(map(_seconds, column.cells), float, len(column))
            column.refuse_any(np.isnan(seconds), "is no duration like the first, such as 26:30:00.")
            return seconds / self._seconds_in_unit
        return numbers(column, self.decimal)


def _joined(days: Column, clocks: Column) -> Column:
    text = days.cells.astype("datetime64[D]").astype(TEXT) if days.cells.dtype.kind == "M" else days.as_text().cells
    return Column(days.header, np.strings.strip(text + " " + clocks.as_text().cells), days.place)


def _has_own_unit(column: Column) -> bool:
    return not math.isnan(_seconds(column.cells[0]))


def _seconds(cell: Any) -> float:
    """Return the seconds in a time difference or in hours:minutes:seconds, and else NaN."""
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    match = _ELAPSED.fullmatch(cell) if isinstance(cell, str) else None
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]) if match else math.nan
