"""From delimited text to a table: the separator, the header among the first lines, and the rows."""

from __future__ import annotations

import importlib.util
import io
import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice
from types import ModuleType
from typing import Any

import numpy as np

from smpsym.data.records.headers import likeness, roles_of
from smpsym.data.records.labels import is_total
from smpsym.data.records.options import Options
from smpsym.data.records.sources.decoding import File, name_of, utf8_of
from smpsym.data.records.table import ROWS_AT_ONCE, TEXT, Column, Table
from smpsym.data.stays import require_room
from smpsym.errors import DataError

# Room for the title and notes of an export. Each such line is tried as the header, with each separator.
MAX_LINES_ABOVE_HEADER = 100
_SEPARATORS = ",;\t|"
# Only so much of a line is looked at in the search for the header.
_LONGEST_HEADER = 50_000
_UNIT = re.compile(r"|-|[\[(]\D*[\])]|s|sec|seconds|min|minutes|h|hrs?|hours|d|days|weeks|years", re.IGNORECASE)


def _own_parser() -> ModuleType:
    """Return a copy of the csv module's parser with no limit on a cell's length. The shared one keeps its own."""
    spec = importlib.util.find_spec("_csv")
    assert spec is not None and spec.loader is not None
    parser = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(parser)
    parser.field_size_limit(2**31 - 1)  # the most that a C long holds everywhere
    return parser


_CSV = _own_parser()


def table_of_file(file: File, encoding: str | None, options: Options) -> Table:
    name = name_of(file)
    stream = io.TextIOWrapper(io.BytesIO(utf8_of(file, encoding)), "utf-8", newline="")
    above, separator = _header_place(name, list(islice(stream, MAX_LINES_ABOVE_HEADER + 1)), options)
    stream.seek(0)
    lines = array("q")
    reader = _CSV.reader(islice(stream, above, None), delimiter=separator, skipinitialspace=True, strict=True)
    rows = _filled_rows(name, reader, above, lines)
    headers = [header.strip() for header in next(rows)]
    while headers and not headers[-1]:
        headers.pop()
    lines.pop()
    if (first := next(rows, None)) and all(map(_UNIT.fullmatch, map(str.strip, first))):
        lines.pop()  # a row of units belongs to the header
        first = next(rows, None)
    if first is None:
        raise DataError(f"{name} has a header, but no rows below it.")
    rows, roles = chain([first], rows), roles_of(name, headers, first, options)

    def place(row: int) -> str:
        return f"{name}, line {lines[row]}"

    parts: dict[str, list[Any]] = {role: [] for role in roles}
    needed = max(roles.values()) + 1
    while batch := list(islice(rows, ROWS_AT_ONCE)):
        require_room(len(lines))
        for position, row in enumerate(batch, len(lines) - len(batch)):
            if len(row) != len(headers) and (len(row) < needed or "".join(row[len(headers) :]).strip()):
                raise DataError(
                    f"{place(position)} does not have the header's {len(headers)} cells, but {len(row)}. "
                    f"Mend or remove it. A cell that holds {separator!r} needs double quotes around it."
                )
        for role, position in roles.items():
            parts[role].append(np.array([row[position].strip() for row in batch], TEXT))
        last = batch[-1]
    if is_total(next(filter(str.strip, last))):
        raise DataError(f"{place(-1)} is a row of totals, not a record. Remove it.")
    columns = {role: Column(headers[roles[role]], np.concatenate(cells), place) for role, cells in parts.items()}
    unused = [header for position, header in enumerate(headers) if header and position not in roles.values()]
    return Table(name, columns, list(unused), separator)


def _header_place(name: str, lines: list[str], options: Options) -> tuple[int, str]:
    """Return the number of lines above the header, and the separator: those that give the most known headers."""
    candidates = []
    for above, line in enumerate(lines):
        for separator in _SEPARATORS:
            cells: list[str] = next(
                _CSV.reader([line[:_LONGEST_HEADER]], delimiter=separator, skipinitialspace=True), []
            )
            if filled := sum(bool(cell.strip(_SEPARATORS + " `").strip()) for cell in cells):
                has_figures = any(cell[:1].isdigit() for cell in cells)  # then "failed" is a value, not a header
                candidates.append(((likeness(cells, options) - 2 * has_figures, filled, -above), separator))
    if not candidates:
        raise DataError(f"{name} is empty. It needs a header and a row for each record.")
    (_, _, rank), separator = max(candidates, key=lambda candidate: candidate[0])
    return -rank, separator


def _filled_rows(name: str, reader: Any, above: int, lines: array[int]) -> Iterator[list[str]]:
    """Yield the rows that hold something, and note in `lines` the line on which each begins."""
    line = above + 1
    try:
        for row in reader:
            if "".join(row).strip("` \t\xa0"):  # a code fence comes along when a table is copied from a page
                lines.append(line)
                yield row
            line = above + reader.line_num + 1
    except _CSV.Error as error:
        raise DataError(
            f"{name}, line {line}: a double quote is not closed, or text follows it ({error}). "
            "Inside a quoted cell, write a double quote twice."
        ) from None
