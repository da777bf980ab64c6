"""From a sheet of an .xlsx workbook to delimited text, with a line for each of its rows. openpyxl does the reading."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from datetime import datetime, time
from itertools import islice
from typing import Any

from smpsym.data.messages import option
from smpsym.data.records.headers import likeness
from smpsym.data.records.options import Options
from smpsym.data.records.sources.decoding import require_small
from smpsym.data.records.sources.delimited import MAX_LINES_ABOVE_HEADER
from smpsym.errors import DataError, SmpsymError, listing, suggestion


def is_workbook(content: str | bytes) -> bool:
    if isinstance(content, str) or not content.startswith(b"PK\x03\x04"):
        return False
    try:
        return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()
    except zipfile.BadZipFile:
        return False


def text_of_sheet(name: str, content: bytes, sheet: str | None, options: Options) -> str:
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f'{name} is a workbook, which needs openpyxl: pip install "smpsym[excel]". Or save it as CSV.'
        ) from None
    require_small(name, sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and other things that it would not save
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _chosen(name, book.worksheets, sheet, options)
            rows = [[_text(value, options.decimal or ".") for value in row] for row in _rows(chosen)]
    except (SmpsymError, MemoryError):
        raise
    except Exception as error:  # a damaged part raises whatever its parser does
        raise DataError(f"{name} is a workbook that cannot be read ({error}). Save it again, or as CSV.") from error
    width, text = max(map(len, rows), default=0), io.StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) if row else row for row in rows)
    return text.getvalue()


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state too few rows
    return sheet.iter_rows(values_only=True)


def _chosen(name: str, sheets: list[Any], wanted: str | None, options: Options) -> Any:
    """Return the sheet that is named, or else the only visible one that has a table of records."""
    by_title = {sheet.title: sheet for sheet in sheets}
    if wanted is not None:
        if wanted not in list(by_title):
            raise DataError(f"{name} has no sheet {wanted!r}, only {listing(by_title)}.{suggestion(wanted, by_title)}")
        return by_title[wanted]
    scores = {}
    for sheet in (sheet for sheet in sheets if sheet.sheet_state == "visible"):
        rows = [
            [str(value) for value in row if value is not None] for row in islice(_rows(sheet), MAX_LINES_ABOVE_HEADER)
        ]
        if any(rows):
            scores[sheet.title] = max(likeness(row, options) for row in rows)
    likely = [title for title, score in scores.items() if score] or list(scores)
    if len(likely) != 1:
        raise DataError(
            f"{name}: the records could be on any of the sheets {listing(likely or by_title)}. Choose one with "
            f"{option('sheet', 'NAME')}."
            if likely or len(by_title) > 1
            else f"{name} is empty. It needs a header and a row for each record."
        )
    return by_title[likely[0]]


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        # A fourth decimal shows that the mark does not group thousands.
        return re.sub(r"^-?[1-9]\d{0,2}\.\d{3}$", r"\g<0>0", repr(value)).replace(".", decimal)
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
