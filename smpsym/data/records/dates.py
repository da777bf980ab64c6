"""Dates and times of day, as people write them. They become whole microseconds since 1970."""

from __future__ import annotations

import re
from datetime import date
from functools import cache

import numpy as np
from numpy.typing import NDArray

from smpsym.data.messages import option
from smpsym.data.records.problems import Problem
from smpsym.data.records.table import Column, coded, mostly
from smpsym.numerics.arrays import Mask

MICROSECONDS = 10**6
HOUR = 3600 * MICROSECONDS
DAY = 24 * HOUR

_ZONES_BY_LEAD = {
    -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt", -4: "edt", 0: "z utc gmt wet",
    1: "cet mez west bst", 2: "cest mesz eet", 3: "eest msk", 5.5: "ist", 8: "sgt hkt awst", 9: "jst kst", 9.5: "acst",
    10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
# The hours by which each zone leads UTC.
_ZONES = {name: lead for lead, names in _ZONES_BY_LEAD.items() for name in names.split()}
# China shares CST, and Ireland and Israel share IST. That does no harm alone, or beside the zones listed here.
_SHARED_NAMES = {"cst": {"cst", "cdt", "est", "edt", "mst", "mdt", "pst", "pdt"}, "ist": {"ist"}}
_CLOCK = re.compile(
    r"(?!\d+:\d\d\.)(?:(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s?(?:([ap])\.?m\.?)?\s?"
    rf"(?P<zone>(?P<name>{'|'.join(_ZONES)})|(?:utc|gmt)?([+-])(\d\d?):?(\d\d)?)?)?",
    re.IGNORECASE,
)
# 08.00.00, as Oracle writes it, after a day that ends with a figure.
_DOTTED_CLOCK = re.compile(r"(?<=\d )\d\d?\.\d\d(\.\d\d([.,]\d+)?)?( ?[A-Za-z.]{1,4}){0,2}$")
_MONTH_ALONE = re.compile(r"((?:19|20)\d\d)[-/](\d\d)|(\d\d?)/((?:19|20)\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.]?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([/.]|-(?=.*\d{4})) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")
_MONTH_NAMES = (
    "january januar janvier enero, february februar février febrero, march märz mrz mars marzo, april avril abril, "
    "may mai mayo, june juni juin junio, july juli juillet julio, august août agosto, september septembre septiembre, "
    "october oktober octobre octubre, november novembre noviembre, december dezember décembre diciembre"
)
_EPOCH = date(1970, 1, 1).toordinal()


def is_date(cell: object) -> bool:
    """Say whether a cell is a date that cannot be taken for a number."""
    day = _trimmed(_day_part(str(cell)))
    return not str(cell).strip().isdecimal() and any(
        _day(day, order) is not None for order in ("day-first", "month-first")
    )


def is_day(cell: object) -> bool:
    """Say whether a cell is a date with no time of day but midnight."""
    text = str(cell).strip()
    return (is_date(text) or _day(text, None) is not None) and not text[len(_day_part(text)) :].strip("0:.")


def is_clock(cell: object) -> bool:
    """Say whether a cell is a time of day alone."""
    return ":" in str(cell) and bool(_CLOCK.fullmatch(str(cell).strip()))


def has_dates(column: Column) -> bool:
    """Say whether a column of moments holds dates, not numbers."""
    if column.cells.dtype.kind == "M" or mostly(is_date, column):
        return True
    # 20240131 is a date only if every number in the column is one.
    return all(re.fullmatch(r"(19|20)\d{6}", cell) and _day(cell, None) is not None for cell in map(str, column))


def moments(columns: list[Column], order: str | None) -> list[NDArray[np.int64]]:
    """Return the moments in some columns, which share one order of day and month."""
    texts = {id(column): _Stamps(column.as_text()) for column in columns if column.cells.dtype.kind != "M"}
    order = order or _order(list(texts.values()))
    found = [texts[id(column)].moments(order) if id(column) in texts else _native(column) for column in columns]
    zoned = [texts[id(c)].zoned() if id(c) in texts else np.full(len(c), c.has_zone) for c in columns]
    for column, has_zone in zip(columns, zoned, strict=True):
        cause = "and the first time differ in having a time zone. Give one with all times or with none."
        column.refuse_any(has_zone != zoned[0][0], cause, None)
    zones = {zone.casefold() for text in texts.values() for zone in set(text.zones) if zone}
    for name in zones & _SHARED_NAMES.keys():
        if zones - _SHARED_NAMES[name]:
            raise Problem(
                f"Several time zones are called {name.upper()}, and the times are not all in it. "
                "Write its offset from UTC instead, as in 2024-01-31 14:30+08:00."
            )
    return found


def has_zone(column: Column) -> bool:
    """Say whether a column that `moments` has read has time zones."""
    first = str(column.cells[0])
    clock = _CLOCK.fullmatch(first[len(_day_part(first)) :])
    return column.has_zone or bool(clock and clock["zone"])


def _native(column: Column) -> NDArray[np.int64]:
    column.refuse_any(np.isnat(column.cells), "is not a date. Mend or remove the row.")
    return column.cells.astype("datetime64[us]").astype(np.int64)


def _day_part(cell: str) -> str:
    colon = cell.find(":")
    if colon >= 0:
        return cell[:colon].rstrip("0123456789")
    dotted = " " in cell and _DOTTED_CLOCK.search(cell)
    return cell[: dotted.start()] if dotted else cell


class _Stamps:
    """A column cut into days and times of day. Each kind has few different values, which are read once."""

    def __init__(self, column: Column) -> None:
        self.column = column
        days, self.day_codes = coded(map(_day_part, column), len(column))
        each_day = map(days.__getitem__, self.day_codes.tolist())
        different, self.clock_codes = coded(map(str.removeprefix, column, each_day), len(column))
        self.days, self.clocks = list(map(_trimmed, days)), list(map(_CLOCK.fullmatch, different))
        self.zones = [clock and clock["zone"] for clock in self.clocks]

    def row_of(self, day: str) -> int:
        return int(np.argmax(self.day_codes == self.days.index(day)))

    def zoned(self) -> Mask:
        return np.array(list(map(bool, self.zones)))[self.clock_codes]

    def moments(self, order: str | None) -> NDArray[np.int64]:
        days = np.array([_day(day, order) for day in self.days], float)[self.day_codes]
        clocks = np.array([clock and _clock(clock) for clock in self.clocks], float)[self.clock_codes]
        taken = f" with the {order.replace('-', ' ')}" if order else ""
        self.column.refuse_any(np.isnan(days + clocks), f"is not a date{taken}. Write it like 2024-01-31 14:30.")
        return days.astype(np.int64) * DAY + clocks.astype(np.int64)


def _trimmed(day: str) -> str:
    return " ".join(day.split()).rstrip("T_,")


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
        remedy = f"{option('dates', 'day-first')} or {option('dates', 'month-first')}"
        cause = f"may have the day or the month first, and no other date tells. Give {remedy}."
        message = doubtful[0].column.about(doubtful[0].row_of(doubtful[1]), cause)
        raise Problem(message, remedy=remedy, trial={"dates": "day-first"})
    return "day-first" if doubtful else None


def _day(text: str, order: str | None) -> int | None:
    """Return the days since 1970, if the text is a date."""
    parts: list[str | int] | None
    if match := _YEAR_FIRST.fullmatch(text):
        parts = list(filter(None, match.groups()))
    elif match := _YEAR_LAST.fullmatch(text):
        parts = [match[4], match[1], match[3]] if order == "month-first" else [match[4], match[3], match[1]]
    elif match := _MONTH_ALONE.fullmatch(text):
        parts = [match[1] or match[4], match[2] or match[3], 1]
    elif (parts := _with_month_name(text)) is None:
        return None
    year, month, day = map(int, parts)
    if len(str(parts[0])) == 2:
        # The rule of POSIX and of strptime for years of two digits.
        year += 1900 if year >= 69 else 2000
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None


def _with_month_name(text: str) -> list[str | int] | None:
    # No date is 80 characters long, and the cut keeps the patterns quick on a cell of free text.
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text[:80].casefold()))
    words, figures = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(figures) == 1 and re.fullmatch(r"(19|20)\d\d", figures[0]):  # a month alone counts from its first day
        figures.append("1")
    if len(words) != 1 or len(figures) != 2 or (month := _month(words[0])) is None:
        return None
    day, year = figures[::-1] if len(figures[0]) == 4 else figures
    return [year, month, day] if len(year) in (2, 4) and len(day) <= 2 else None


@cache
def _month(word: str) -> int | None:
    months = enumerate(_MONTH_NAMES.split(","), start=1)
    found = [month for month, names in months if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _clock(match: re.Match[str]) -> int | None:
    """Return the microseconds since midnight, less the lead of the time zone."""
    hour, minute, second, half, zone, name, sign, lead_hours, lead_minutes = match.groups("0")
    hours, seconds = int(hour), float(second.replace(",", "."))
    if half != "0":
        hours = hours % 12 + 12 * (half in "pP") if 1 <= hours <= 12 else 99  # 99 is refused below
    elapsed = 3600 * hours + 60 * int(minute) + seconds
    # A leap second and 24:00 are allowed.
    if int(minute) >= 60 or seconds >= 61 or elapsed > 86400:
        return None
    if zone == "0":
        return round(elapsed * MICROSECONDS)
    offset = (3600 * int(lead_hours) + 60 * int(lead_minutes)) * (-1 if sign == "-" else 1)
    return round((elapsed - offset - 3600 * _ZONES.get(name.casefold(), 0)) * MICROSECONDS)
