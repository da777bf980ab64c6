"""Dates and times of day, as people write them. They become whole microseconds since 1970."""

from __future__ import annotations

import re
from datetime import date
from functools import cache

import numpy as np
from numpy.typing import NDArray

from smpsym.data.messages import option
from smpsym.data.records.table import Column

MICROSECONDS = 10**6

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?"
_ZONE = r"z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?"
_STAMP = re.compile(rf"(.*?)(?:[ T_,]+({_CLOCK}) ?({_ZONE})?)?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.]?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([/.]|-(?=.*\d{4})) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")
_MONTH_NAMES = (
    "january januar janvier enero, february februar février febrero, march märz mrz mars marzo, april avril abril, "
    "may mai mayo, june juni juin junio, july juli juillet julio, august août agosto, september septembre septiembre, "
    "october oktober octobre octubre, november novembre noviembre, december dezember décembre diciembre"
)
_EPOCH = date(1970, 1, 1).toordinal()


def has_dates(column: Column) -> bool:
    """Say whether a column of moments holds dates, not numbers."""
    if column.cells.dtype.kind == "M":
        return True
    first = str(column.cells[0]).strip()
    if not first.isdecimal():
        return _day(_split(first)[0], "day-first") is not None or _day(_split(first)[0], "month-first") is not None
    # 20240131 is a date only if every number in the column is one.
    return all(re.fullmatch(r"(19|20)\d{6}", cell) and _day(cell, None) is not None for cell in map(str, column))


def moments(columns: list[Column], order: str | None) -> list[NDArray[np.int64]]:
    """Return the moments in some columns, which share one order of day and month."""
    texts = {id(column): _Stamps(column.as_text()) for column in columns if column.cells.dtype.kind != "M"}
    order = order or _order(list(texts.values()))
    zoned = [stamps.zoned() for stamps in texts.values()]
    for stamps, has_zone in zip(texts.values(), zoned, strict=True):
        stamps.column.refuse_any(
            has_zone != zoned[0][0], "and the first row differ in having a time zone. Give all or none."
        )
    return [texts[id(column)].moments(order) if id(column) in texts else _native(column) for column in columns]


def _native(column: Column) -> NDArray[np.int64]:
    column.refuse_any(np.isnat(column.cells), "is not a date. Mend or remove the row.")
    return column.cells.astype("datetime64[us]").astype(np.int64)


def _split(cell: str) -> tuple[str, str, str]:
    """Return the day, the time of day and the zone."""
    match = _STAMP.fullmatch(cell if cell.isascii() else " ".join(cell.split())) if len(cell) < 80 else None
    return match.groups("") if match else (cell, "", "")  # type: ignore[return-value]


class _Stamps:
    """A column cut into days, times of day and zones. Each kind has few different values, which are read once."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.days: dict[str, int] = {}
        self.clocks: dict[str, int] = {}
        self.zones: dict[str, int] = {}
        days, clocks, zones = self.days, self.clocks, self.zones
        codes = (
            (days.setdefault(day, len(days)), clocks.setdefault(clock, len(clocks)), zones.setdefault(zone, len(zones)))
            for day, clock, zone in map(_split, column)
        )
        self.day_codes, self.clock_codes, self.zone_codes = np.fromiter(codes, (np.int32, 3), len(column)).T

    def row_of(self, day: str) -> int:
        return int(np.argmax(self.day_codes == self.days[day]))

    def zoned(self) -> NDArray[np.bool_]:
        return np.array([bool(zone) for zone in self.zones])[self.zone_codes]

    def moments(self, order: str | None) -> NDArray[np.int64]:
        days = np.array([_day(day, order) for day in self.days], float)[self.day_codes]
        clocks = np.array([_clock(clock) for clock in self.clocks], float)[self.clock_codes]
        cause = f"is not a date{f' with the {order}'.replace('-', ' ') * bool(order)}. Write it like 2024-01-31 14:30."
        self.column.refuse_any(np.isnan(days + clocks), cause)
        zones = np.array([_zone(zone) for zone in self.zones], np.int64)[self.zone_codes]
        return (days.astype(np.int64) * 86400 - zones) * MICROSECONDS + clocks.astype(np.int64)


def _order(columns: list[_Stamps]) -> str | None:
    """Return the order that some date proves, or that dots imply. None if no date depends on it."""
    doubtful = None
    for stamps in columns:
        for day in stamps.days:
            if match := _YEAR_LAST.fullmatch(day):
                first, second = int(match[1]), int(match[3])
                if max(first, second) > 12:
                    return "day-first" if first > 12 else "month-first"
                doubtful = doubtful or ((stamps, day) if first != second else None)
    if doubtful and "." not in doubtful[1]:
        doubtful[0].column.refuse(
            doubtful[0].row_of(doubtful[1]),
            "may have the day or the month first, and no other date tells. "
            f"Give {option('dates', 'day-first')} or {option('dates', 'month-first')}.",
        )
    return "day-first" if doubtful else None


def _day(text: str, order: str | None) -> int | None:
    """Return the days since 1970, if the text is a date."""
    parts: list[str | int] | None
    if match := _YEAR_FIRST.fullmatch(text):
        parts = list(filter(None, match.groups()))
    elif match := _YEAR_LAST.fullmatch(text):
        parts = [match[4], match[1], match[3]] if order == "month-first" else [match[4], match[3], match[1]]
    elif (parts := _with_month_name(text)) is None:
        return None
    year, month, day = map(int, parts)
    if len(str(parts[0])) == 2:
        year += 1900 if year >= 69 else 2000
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None


def _with_month_name(text: str) -> list[str | int] | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text[:80].casefold()))
    words, figures = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(figures) != 2 or (month := _month(words[0])) is None:
        return None
    day, year = figures[::-1] if len(figures[0]) == 4 else figures
    return [year, month, day] if len(year) in (2, 4) and len(day) <= 2 else None


@cache
def _month(word: str) -> int | None:
    months = enumerate(_MONTH_NAMES.split(","), start=1)
    found = [month for month, names in months if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _clock(text: str) -> int | None:
    """Return the microseconds since midnight."""
    figures = text.casefold().rstrip("apm. ")
    hour, minute, second, *_ = (*map(float, (figures or "0").replace(",", ".").split(":")), 0, 0)
    if half := text.casefold()[len(figures) :].strip():
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * half.startswith("p")
    seconds = 3600 * hour + 60 * minute + second
    return round(seconds * MICROSECONDS) if minute < 60 and second < 61 and seconds <= 86400 else None


def _zone(text: str) -> int:
    """Return the seconds by which a zone is ahead of UTC."""
    figures = re.sub(r"\D", "", text).ljust(4, "0")
    return (3600 * int(figures[:2]) + 60 * int(figures[2:])) * (-1 if "-" in text else 1)
