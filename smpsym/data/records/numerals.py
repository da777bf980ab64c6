"""Numbers, as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from smpsym.data.messages import option
from smpsym.data.records.problems import Problem
from smpsym.data.records.table import Column
from smpsym.numerics.arrays import Floats

_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMERALS = {
    decimal: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{decimal}]\d*)?([eE][+-]?\d+)?")
    for decimal, group in (".,", ",.")
}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def decimal_mark(columns: Sequence[Column], separator: str | None) -> str:
    """Return the decimal mark that the first telling number shows. In 1,234 either mark could group thousands."""
    doubtful: tuple[Column, int, str] | None = None
    has_whole_numbers = False
    for column in (column for column in columns if column.cells.dtype.kind in "TO"):
        for row, cell in enumerate(column):
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                has_whole_numbers = True
            elif _GROUPED_OR_DECIMAL.fullmatch(cell):
                doubtful = doubtful if doubtful and "," in doubtful[2] else (column, row, cell)
            elif marks := [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(in_ascii(cell))]:
                return marks[0]
    # A point groups thousands only where the comma is the decimal mark, and so seldom separates the cells.
    if doubtful and ("," in doubtful[2] or separator == ";" or (separator == "\t" and has_whole_numbers)):
        remedy = f"{option('decimal', '.')} or {option('decimal', ',')}"
        cause = (
            f"may have three decimals or be in thousands, and no other number tells. Give the decimal mark: {remedy}."
        )
        raise Problem(doubtful[0].about(doubtful[1], cause), remedy=remedy, trial={"decimal": doubtful[2][-4]})
    return "."


def in_ascii(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def number(cell: str, decimal: str) -> float:
    """Return the value of a numeral, or NaN."""
    cell = in_ascii(cell)
    try:
        return float(cell.translate(_TO_PYTHON[decimal])) if _NUMERALS[decimal].fullmatch(cell) else math.nan
    except ValueError:
        return math.nan


def numbers(column: Column, decimal: str, hint: str = "") -> Floats:
    """Return a column of finite numbers."""
    values = column.cells.astype(float) if column.cells.dtype.kind in "iuf" else _parsed(column, decimal)
    other = option("decimal", "," if decimal == "." else ".")
    for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
        if math.isfinite(number(str(column.cells[row]), "," if decimal == "." else ".")):
            hint = f" The decimal mark was taken to be {decimal!r}: use one mark throughout, or give {other}."
    column.refuse_any(~np.isfinite(values), "is not a finite number." + (hint or " Mend or remove the row."))
    return values


def _parsed(column: Column, decimal: str) -> Floats:
    if decimal == "." and column.plain_numbers is not None:
        return column.plain_numbers
    marks = (decimal if isinstance(cell, str) else "." for cell in column)
    return np.fromiter(map(number, column.as_text(), marks), float, len(column))
