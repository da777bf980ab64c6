"""From a path or an open file to tables."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from smpsym.data.records.options import Options
from smpsym.data.records.sources.decoding import File, content_of, name_of, utf8_of
from smpsym.data.records.sources.delimited import table_of_text
from smpsym.data.records.sources.workbooks import is_workbook, text_of_sheet
from smpsym.data.records.table import Table
from smpsym.errors import DataError


def opened(file: File, encoding: str | None, sheet: str | None, options: Options) -> Callable[[Options], Table]:
    """Read a file once, and return a function that gives its table under any options."""
    name, content = name_of(file), content_of(file)
    if isinstance(content, bytes) and is_workbook(content):
        content = text_of_sheet(name, content, sheet, options)
    elif sheet is not None:
        raise DataError(f"{name} is no workbook, and has no sheets. Leave out sheet= (--sheet).")
    return partial(table_of_text, name, utf8_of(name, content, encoding))
