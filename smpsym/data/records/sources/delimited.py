"""From delimited text to a table: the separator, the header among the first lines, and the rows."""

from __future__ import annotations

import importlib.util
import io
import re
from array import array
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from types import ModuleType
from typing import Any

import numpy as np

from smpsym.data.records.durations import unit_named, unit_of
from smpsym.data.records.headers import likeness, roles_of
from smpsym.data.records.labels import is_total
from smpsym.data.records.options import Options
from smpsym.data.records.problems import SKIP, Problem, Rows
from smpsym.data.records.table import ROWS_AT_ONCE, ROWS_SAMPLED, TEXT, Column, Table
from smpsym.data.stays import require_room
from smpsym.errors import DataError

# Room for the title and notes of an export. Each such line is tried as the header, with each separator.
MAX_LINES_ABOVE_HEADER = 100
_SEPARATORS = ",;\t|"
_FILLERS = "` \t\xa0"  # a code fence comes along when a table is copied from a page
# Only so much of a line is looked at in the search for the header.
_LONGEST_HEADER = 50_000
_UNIT = re.compile(
    r"|-|[\[(]\D*[\])]|[shd]|date|time|date.?time|text|utc|(?:(?:yy|yyyy|mm|dd|hh|ss)(?:[-/.: T]|$)){2,}", re.IGNORECASE
)


def _own_parser() -> ModuleType:
    """Return a copy of the csv module's parser with no limit on a cell's length. The shared one keeps its own."""
    spec = importlib.util.find_spec("_csv")
    assert spec is not None and spec.loader is not None
    parser = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(parser)
    parser.field_size_limit(2**31 - 1)  # the most that a C long holds everywhere
    return parser


_CSV = _own_parser()


def table_of_text(name: str, content: bytes, options: Options) -> Table:
    """Return the table in some UTF-8 text."""
    stream = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    above, separator = _header_place(name, list(islice(stream, MAX_LINES_ABOVE_HEADER + 1)), options)
    stream.seek(0)
    lines = array("q")
    reader = _CSV.reader(islice(stream, above, None), delimiter=separator, skipinitialspace=True, strict=True)
    rows = _filled_rows(name, reader, above, lines)
    headers = [header.strip() for header in next(rows)]
    while headers and not headers[-1]:
        headers.pop()
    lines.pop()
    units = list(map(unit_of, headers))
    if (batch := list(islice(rows, ROWS_AT_ONCE))) and _are_units(batch[0]):
        lines.pop(0)  # a row of units belongs to the header
        below = batch.pop(0) + [""] * len(headers)
        units = [unit_named(cell) or unit for unit, cell in zip(units, below, strict=False)]
    if not batch:
        raise DataError(f"{name} has a header, but no rows below it.")
    sample = [[row[p].strip() for row in batch[:ROWS_SAMPLED] if p < len(row)] for p in range(len(headers))]
    roles = roles_of(name, headers, sample, options)

    parts: dict[int, list[Any]] = {position: [] for position in roles.values()}
    needed, ragged = max(parts) + 1, {}
    while batch:
        require_room(len(lines))
        last = next(filter(str.strip, batch[-1]))
        is_even = set(map(len, batch)) == {len(headers)}
        for position, row in enumerate([] if is_even else batch, len(lines) - len(batch)):
            if len(row) != len(headers) and (len(row) < needed or "".join(row[len(headers) :]).strip()):
                ragged[position] = len(row)
                row += [""] * needed
        for position, cells in parts.items():
            cells.append(np.array(list(map(str.strip, map(itemgetter(position), batch))), TEXT))
        batch = list(islice(rows, ROWS_AT_ONCE))

    found = Rows(np.array(lines, np.intp), name + ", line {}", "lines")
    columns = {role: Column(headers[p], np.concatenate(parts[p]), found, units[p]) for role, p in roles.items()}
    left_out = []
    if is_total(last):
        ragged.pop(len(found) - 1, None)
        message = f"{found.place(-1)} is a row of totals, not a record. Remove it."
        left_out.append(Problem(message, found.taken(np.array([-1])), SKIP))
    for position, count in islice(ragged.items(), 1):
        message = (
            f"{found.place(position)} does not have the header's {len(headers)} cells, but {count}. "
            f"Mend or remove it. A cell that holds {separator!r} needs double quotes around it."
        )
        left_out.insert(0, Problem(message, found.taken(np.array(list(ragged))), SKIP))
    unused = [header for position, header in enumerate(headers) if header and position not in parts]
    return Table(name, columns, found, list(unused), separator, tuple(left_out))


def _are_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell.strip()) or (len(cell.strip()) > 1 and unit_named(cell)) for cell in cells)


def _header_place(name: str, lines: list[str], options: Options) -> tuple[int, str]:
    """Return the number of lines above the header, and the separator: those that give the most known headers."""
    candidates = []
    for separator in _SEPARATORS:
        before: list[str] = []
        for above, line in enumerate(lines):
            cells: list[str] = next(
                _CSV.reader([line[:_LONGEST_HEADER]], delimiter=separator, skipinitialspace=True), []
            )
            if filled := sum(bool(cell.strip(_SEPARATORS + " `").strip()) for cell in cells):
                has_figures = any(cell[:1].isdigit() for cell in cells)  # then "failed" is a value, not a header
                is_under_a_header = len(before) == len(cells) > 1 and all(before[:2]) and _are_units(cells)
                if not is_under_a_header:
                    candidates.append(((likeness(cells, options) - 2 * has_figures, filled, -above), separator))
            before = [] if any(cell[:1].isdigit() for cell in cells) else cells
    if not candidates:
        raise DataError(f"{name} is empty. It needs a header and a row for each record.")
    (_, _, rank), separator = max(candidates, key=lambda candidate: candidate[0])
    return -rank, separator


def _filled_rows(name: str, reader: Any, above: int, lines: array[int]) -> Iterator[list[str]]:
    """Yield the rows that hold something, and note in `lines` the line on which each begins."""
    line = above + 1
    try:
        for row in reader:
            if row and (row[0].strip(_FILLERS) or "".join(row).strip(_FILLERS)):
                lines.append(line)
                yield row
            line = above + reader.line_num + 1
    except _CSV.Error as error:
        raise DataError(
            f"{name}, line {line}: a double quote is not closed, or text follows it ({error}). "
            "Inside a quoted cell, write a double quote twice."
        ) from None
