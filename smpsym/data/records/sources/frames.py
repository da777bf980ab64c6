"""From a data frame, or a dict of columns, to a table."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from smpsym.data.records.headers import roles_of
from smpsym.data.records.options import Options
from smpsym.data.records.table import Column, Table
from smpsym.data.stays import require_room
from smpsym.errors import DataError, listing

_NAME = "The frame"


def table_of_frame(frame: Any, options: Options) -> Table:
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise DataError(f"from_frame takes a data frame or a dict of columns, not a {type(frame).__name__}.")
    index = getattr(frame, "index", None)
    if any(name is not None and name not in frame.columns for name in getattr(index, "names", ())):
        frame = frame.reset_index(allow_duplicates=True)  # a named index, such as the time, is a column too
    headers = list(frame if isinstance(frame, Mapping) else frame.columns)
    roles = roles_of(_NAME, headers, [_first(frame[header]) for header in headers], options)

    def place(row: int) -> str:
        return f"Row {row if index is None else index[row]} of the frame"

    columns = {role: _column(headers[position], frame[headers[position]], place) for role, position in roles.items()}
    lengths = {column.header: len(column) for column in columns.values()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns {listing(lengths)} differ in length: {listing(lengths.values())}.")
    table = Table(_NAME, columns, [header for p, header in enumerate(headers) if p not in roles.values()])
    if not len(table):
        raise DataError("The frame has no rows.")
    require_room(len(table))
    return table


def _first(given: Any) -> Any:
    return next(iter(given), None) if isinstance(given, Iterable) else None


def _column(header: Hashable, given: Any, place: Callable[[int], str]) -> Column:
    """Return numbers, dates and durations as they are, and all else as objects, with None in the gaps."""
    if isinstance(given, str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) != 1:
        raise DataError(f"{header!r} must be one column, with a value for each row.")
    if getattr(getattr(given, "dtype", None), "tz", None) is not None:
        return Column(header, np.asarray(getattr(given, "dt", given).tz_convert(None)), place, has_zone=True)
    has_mask = isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given)
    if has_mask and given.dtype.kind in "mM":
        given = given.filled(given.dtype.type("NaT"))
    is_plain = isinstance(getattr(given, "dtype", None), np.dtype) and given.dtype.kind in "biufmM"
    if is_plain and not has_mask:
        return Column(header, np.asarray(given), place)
    # A masked array's own list has None in the gaps, but a list of its items has NumPy's mark.
    items = given.tolist() if hasattr(given, "tolist") else given
    cells = np.fromiter((None if item is np.ma.masked else item for item in items), object, len(given))
    if hasattr(given, "isna"):
        cells[np.asarray(given.isna())] = None
    return Column(header, cells, place)
