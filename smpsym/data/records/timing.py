"""The times of a table, whether it has them as numbers, dates or durations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsym.data.messages import column_option
from smpsym.data.records import dates
from smpsym.data.records.numerals import decimal_mark, numbers
from smpsym.data.records.options import SECONDS_IN, Options
from smpsym.data.records.table import TEXT, Column, Table
from smpsym.numerics.arrays import Floats

DEFAULT_UNIT = "days"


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
            day = found["time"]
            days = (
                day.cells.astype("datetime64[D]").astype(TEXT) if day.cells.dtype.kind == "M" else day.as_text().cells
            )
            found["time"] = Column(
                day.header, np.strings.strip(days + " " + columns["clock"].as_text().cells), day.place
            )
        if self.options.until is not None:
            found["until"] = Column("until", np.array([self.options.until], object), lambda _: "In the options")
        return found

    @cached_property
    def has_dates(self) -> bool:
        return any(map(dates.has_dates, list(self._moment_columns.values())[:1]))

    @property
    def unit(self) -> str | None:
        """The unit of the times, if they were converted. Plain numbers keep the table's own."""
        durations = self.table.columns.get("duration")
        converted = self.has_dates if durations is None else _is_timedelta(durations)
        return self.options.unit or DEFAULT_UNIT if converted else None

    @property
    def _microseconds(self) -> int:
        return SECONDS_IN[self.options.unit or DEFAULT_UNIT] * dates.MICROSECONDS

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
            return dict(zip(columns, dates.moments(list(columns.values()), self.options.dates), strict=True))
        hint = " Write every time as a number, or every time as a date like 2024-01-31 14:30."
        return {role: numbers(column, self.decimal, hint) for role, column in columns.items()}

    def between(self, earlier: NDArray[Any], later: NDArray[Any]) -> Floats:
        if self.has_dates:
            return (later - earlier) / self._microseconds
        # 0.3 - 0.1 must tie with 0.2, so the digits that the moments do not have are rounded away.
        largest = max(np.abs(earlier).max(initial=0), np.abs(later).max(initial=0))
        decimals = 14 - math.floor(math.log10(largest or 1))
        return np.round(later - earlier, decimals) if 0 <= decimals <= 22 else later - earlier

    def calendar(self, moments: NDArray[Any]) -> Floats:
        """Return moments as times: numbers as they are, and dates counted from the earliest."""
        return self.between(moments.min(), moments) if self.has_dates else moments

    def lengths(self, role: str) -> Floats:
        column = self.table.columns[role]
        if _is_timedelta(column):
            column.refuse_any(np.array([not isinstance(cell, timedelta | int) for cell in column]), "is no duration.")
            return column.cells.astype("timedelta64[us]").astype(np.int64) / self._microseconds
        is_log = role == "duration" and dates.has_dates(column)
        return numbers(column, self.decimal, f" For a log, give {column_option('time', str(column.header))}." * is_log)


def _is_timedelta(column: Column) -> bool:
    return isinstance(column.cells[0], timedelta | np.timedelta64)
