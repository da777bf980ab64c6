"""The labels of states and subjects: from cells as people type them, and back to cells that read the same."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from smpsym.data.messages import option
from smpsym.data.records.table import Column
from smpsym.errors import DataError, warn_of_inaccuracy
from smpsym.numerics.arrays import Indices

MISSING = -1
# Long enough for any sensible label. Python's parser can run out of memory or stack on a very long literal.
MAX_LITERAL_CHARACTERS = 2000

_NO_LABEL = frozenset({"", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "censored", "cens"})
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,99})([.,]0+)?")
_SPREADSHEET_ERROR = re.compile(r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")
# A spreadsheet may also take the semicolon for the separator, and so begin a cell there.
_FORMULA = re.compile(r"(^|;)[\s\"]*[=+\-@＝＋－＠]")


class _Typed(str):
    """Text that may be a slip for a label spelled nearly the same."""

    __slots__ = ()


def labels_of(columns: Sequence[Column], exact: bool) -> tuple[list[Hashable], list[Indices]]:
    """Return the labels that some columns share, and for each row its label's position or `MISSING`."""
    counts: Counter[Hashable] = Counter()
    read = []
    for column in columns:
        cells, codes = column.distinct()
        column.refuse_any(
            np.array([isinstance(cell, str) and bool(_SPREADSHEET_ERROR.match(cell)) for cell in cells])[codes],
            "is a spreadsheet's error, not a label. Mend or remove the row.",
        )
        labels = [_from_text(cell) if column.is_text else _from_value(cell, exact) for cell in cells]
        for label, count in zip(labels, np.bincount(codes).tolist(), strict=True):
            counts[label] += count
        read.append((labels, codes))
    counts.pop(None, None)
    usual = {} if exact else _usual_spellings(counts)
    positions = {label: position for position, label in enumerate(label for label in counts if label not in usual)}
    coded = [
        np.array([positions.get(usual.get(label, label), MISSING) for label in labels])[codes] for labels, codes in read
    ]
    return [str(label) if isinstance(label, _Typed) else label for label in positions], coded


def _from_text(cell: str) -> Hashable:
    if match := _WHOLE_NUMBER.fullmatch(cell):
        return int(match[1])
    if cell[:1] + cell[-1:] in ("''", '""', "()") and len(cell) <= MAX_LITERAL_CHARACTERS:
        try:
            label: Any = ast.literal_eval(cell) if re.fullmatch(r"([^\\]|\\[\\'\"nrtxuU])*", cell) else []
            hash(label)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            pass
        else:
            return label
    return _typed(cell)


def _from_value(cell: Any, exact: bool) -> Hashable:
    if isinstance(cell, str):
        return cell if exact else _typed(cell)
    if isinstance(cell, float):  # a frame keeps whole numbers as floats once the column has a gap
        return None if cell != cell else int(cell) if cell.is_integer() else cell
    return cell


def _typed(text: str) -> _Typed | None:
    text = unicodedata.normalize("NFC", " ".join(text.replace("\u200b", "").replace("\ufeff", "").split()))
    return None if text.casefold() in _NO_LABEL or text == "None" else _Typed(text)


def _loosely(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().removesuffix(".")


def _usual_spellings(counts: Counter[Hashable]) -> dict[Hashable, Hashable]:
    """Return for each label that differs from a commoner one only in case, width or a full stop, that one."""
    commonest: dict[str, str] = {}
    usual: dict[Hashable, Hashable] = {}
    for label, _ in counts.most_common():
        if isinstance(label, _Typed) and commonest.setdefault(_loosely(label), label) != label:
            usual[label] = commonest[_loosely(label)]
    if usual:
        pairs = ", ".join(f"{slip!r} as {label!r}" for slip, label in list(usual.items())[:5])
        warn_of_inaccuracy(
            f"Read {pairs}{', ...' * (len(usual) > 5)}. If they differ on purpose, give {option('labels', 'exact')}."
        )
    return usual


def is_total(cell: str) -> bool:
    """Say whether a cell is the heading of a row of totals."""
    return cell.strip(" :").casefold() in ("total", "totals", "grand total", "sum")


def cells_for(labels: Sequence[Hashable]) -> list[str]:
    """Return cells that read back as these labels, and that no spreadsheet takes for formulas."""
    spellings = Counter(_loosely(label) for label in labels if isinstance(label, str))
    return [_cell(label, isinstance(label, str) and spellings[_loosely(label)] > 1) for label in map(_native, labels)]


def _native(label: Any) -> Any:
    if type(label) is tuple:
        return tuple(map(_native, label))
    return label.item() if isinstance(label, np.generic) else label


def _cell(label: Any, has_twin: bool) -> str:
    if label is None:
        return ""
    if type(label) is int or (type(label) is str and label.isprintable() and not has_twin):
        cell = str(label)
        is_safe = type(label) is int or not (_FORMULA.search(cell) or _SPREADSHEET_ERROR.match(cell) or is_total(cell))
        if is_safe and _from_text(cell) == label:
            return cell
    cell = (repr(label) if isinstance(label, str | tuple) else f"({label!r})").replace(";", r"\x3b")
    if _from_text(cell) != label:
        raise DataError(
            f"The label {label!r:.80} cannot be written so that it reads back. "
            "Use short text, numbers or tuples of them, or keep the history with to_frame."
        )
    return cell
