"""Units of time, and durations that carry their own, as people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from datetime import timedelta
from typing import Any

import numpy as np

SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}
# A header may also state these. A month is a twelfth of a year.
SECONDS_IN_STATED = {**SECONDS_IN, "milliseconds": 0.001, "months": SECONDS_IN["years"] / 12}

_SPELLINGS = {
    "milliseconds": "ms millisecond",
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "w wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in (unit, *spellings.split())}
# As a spreadsheet, pandas and Python write a difference of times: 26:30:00, 1 days 02:30:00 and 1 day, 2:30:00.
_ELAPSED = re.compile(r"(?:(\d{1,9}) ?(?:d|days?),? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
# In 1,500 h the comma may be either mark, so three digits after one are not read.
_PART = r"(\d{1,12}(?:\.\d+|,(?!\d{3}\D)\d+)?) ?([a-z]+)\.?,? ?"
_PARTS = re.compile(f"(?:{_PART}){{1,6}}")
_ISO_8601 = re.compile(r"p(?=.)((?:[\d.,]{1,20}[wd]){0,2})(?:t((?:[\d.,]{1,20}[hms]){1,3}))?")


def unit_named(text: str) -> str | None:
    return _UNITS.get(text.strip(" ()[].").casefold().removeprefix("in "))


def unit_of(header: Hashable) -> str | None:
    """Return the unit that a header ends with, as in "Duration (h)", "age_days" and "Hours"."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(header)[-200:]))
    if not words or (len(words) == 1 and words[0].casefold() not in SECONDS_IN_STATED):
        return None
    return unit_named(words[-1])


def seconds_in(cell: Any, unit: str | None = None) -> float:
    """Return the seconds in a duration that shows its unit, and else NaN.

    2:30 may be hours or minutes, and is read only if the column's `unit` is one of these.
    """
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if not isinstance(cell, str):
        return math.nan
    if match := _ELAPSED.fullmatch(cell):
        days, hours, minutes, seconds = match.groups()
        whole = 86400 * int(days or 0) + 3600 * int(hours) + 60 * int(minutes)
        if seconds:
            return whole + float(seconds.replace(",", "."))
        return whole if days or unit == "hours" else whole / 60 if unit == "minutes" else math.nan
    text = cell.strip().casefold()
    if match := _ISO_8601.fullmatch(text):
        text = match[1] + (match[2] or "").replace("m", "min")
    if not _PARTS.fullmatch(text):
        return math.nan
    parts = re.findall(_PART, text)
    # Alone, m may stand for months or metres.
    units = _UNITS | {"m": "minutes"} if any(_UNITS.get(name) in ("hours", "seconds") for _, name in parts) else _UNITS
    sizes = (SECONDS_IN_STATED[units[name]] if name in units else math.nan for _, name in parts)
    return sum(float(count.replace(",", ".")) * size for (count, _), size in zip(parts, sizes, strict=True))
