"""From a data frame, or a dict of columns, to a table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from smpsym.data.records.durations import unit_of
from smpsym.data.records.headers import MissingColumn, roles_of
from smpsym.data.records.options import Options
from smpsym.data.records.problems import Rows
from smpsym.data.records.table import ROWS_SAMPLED, Column, Table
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
    given = [frame[header] for header in headers]
    try:
        roles = roles_of(_NAME, headers, list(map(_first_cells, given)), options)
    except MissingColumn:
        # Dates in an index without a name are the times, if no column has them.
        if index is None or index.name is not None or index.dtype.kind != "M":
            raise
        headers, given = [*headers, "timestamp"], [*given, index]
        roles = roles_of(_NAME, headers, list(map(_first_cells, given)), options)

    cells = {role: _column(headers[position], given[position]) for role, position in roles.items()}
    lengths = {column.header: len(column) for column in cells.values()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns {listing(lengths)} differ in length: {listing(lengths.values())}.")
    if not (count := max(lengths.values())):
        raise DataError("The frame has no rows.")
    require_room(count)
    rows = Rows(np.arange(count), "Row {} of the frame", "rows", int if index is None else index.__getitem__)
    columns = {role: replace(column, rows=rows, unit=unit_of(column.header)) for role, column in cells.items()}
    return Table(_NAME, columns, rows, [header for p, header in enumerate(headers) if p not in roles.values()])


def _first_cells(given: Any) -> list[Any]:
    return list(islice(given, ROWS_SAMPLED)) if isinstance(given, Iterable) else []


def _column(header: Hashable, given: Any) -> Column:
    """Return numbers, dates and durations as they are, and all else as objects, with None in the gaps."""
    if isinstance(given, str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) != 1:
        raise DataError(f"{header!r} must be one column, with a value for each row.")
    if getattr(getattr(given, "dtype", None), "tz", None) is not None:
        return Column(header, np.asarray(getattr(given, "dt", given).tz_convert(None)), None, has_zone=True)
    has_mask = isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given)
    if has_mask and given.dtype.kind in "mM":
        given = given.filled(given.dtype.type("NaT"))
    is_plain = isinstance(getattr(given, "dtype", None), np.dtype) and given.dtype.kind in "biufmM"
    if is_plain and not has_mask:
        return Column(header, np.asarray(given), None)
    # A masked array's own list has None in the gaps, but a list of its items has NumPy's mark.
    items = given.tolist() if hasattr(given, "tolist") else given
    cells = np.fromiter((None if item is np.ma.masked else item for item in items), object, len(given))
    if hasattr(given, "isna"):
        cells[np.asarray(given.isna())] = None
    return Column(header, cells, None)
