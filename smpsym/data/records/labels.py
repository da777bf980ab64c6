"""The labels of states and subjects: from cells as people type them, and back to cells that read the same."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from smpsym.data.messages import option
from smpsym.data.records.table import Column
from smpsym.errors import DataError
from smpsym.numerics.arrays import Indices

Renaming = Mapping[Any, Hashable] | Callable[[Any], Hashable]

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


def labels_of(columns: Sequence[Column], exact: bool, doubts: list[str]) -> tuple[list[Hashable], list[Indices]]:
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
    usual = {} if exact else _usual_spellings(counts, doubts)
    positions = {label: position for position, label in enumerate(label for label in counts if label not in usual)}
    coded = [
        np.array([positions.get(usual.get(label, label), MISSING) for label in labels])[codes] for labels, codes in read
    ]
    return [str(label) if isinstance(label, _Typed) else label for label in positions], coded


def label_of(given: Any) -> Hashable:
    """Return the label that a cell, or a name in an option, stands for. None is no label."""
    label = _from_text(given.strip()) if isinstance(given, str) else _from_value(_native(given), exact=True)
    try:
        hash(label)
    except TypeError:
        raise DataError(f"{given!r:.80} is no label. Use text, a number or a tuple.") from None
    return str(label) if isinstance(label, _Typed) else label


def finder(labels: Iterable[Hashable], exact: bool) -> Callable[[Any], int | None]:
    """Return a function that gives a name's position among labels, however it is typed: "7" finds 7."""
    labels = list(labels)
    positions = {label: position for position, label in enumerate(labels)}
    for position, label in enumerate(labels):
        positions.setdefault(label_of(label), position)
    loose = {_loosely(label): position for label, position in positions.items() if isinstance(label, str) and not exact}

    def find(name: Any) -> int | None:
        label = label_of(name)
        near = loose.get(_loosely(label)) if isinstance(label, str) else None
        return positions.get(name, positions.get(label, near))

    return find


def translator(renaming: Renaming, exact: bool = False) -> Callable[[Any], Hashable]:
    """Return `states=` as a function of a label. A dict leaves the labels that it lacks as they are."""
    if not isinstance(renaming, Mapping):
        return lambda label: renaming(label_of(label))
    find, states = finder(renaming, exact), list(renaming.values())
    return lambda label: label if (position := find(label)) is None else states[position]


def renamed(labels: Sequence[Hashable], renaming: Renaming, exact: bool) -> tuple[list[Hashable], Indices]:
    """Return the states that `states=` makes of labels, and the new code for each old one, `MISSING` included."""
    translate = translator(renaming, exact)
    found = [*map(translate, labels), translate(None) if isinstance(renaming, Mapping) else None]
    for state in found:
        label_of(state)
    positions = {state: position for position, state in enumerate(dict.fromkeys(s for s in found if s is not None))}
    return list(positions), np.array([positions.get(state, MISSING) for state in found])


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


def _usual_spellings(counts: Counter[Hashable], doubts: list[str]) -> dict[Hashable, Hashable]:
    """Return for each label that differs from a commoner one only in case, width or a full stop, that one."""
    commonest: dict[str, str] = {}
    usual: dict[Hashable, Hashable] = {}
    for label, _ in counts.most_common():
        if isinstance(label, _Typed) and commonest.setdefault(_loosely(label), label) != label:
            usual[label] = commonest[_loosely(label)]
    if usual:
        pairs = ", ".join(f"{slip!r} as {label!r}" for slip, label in list(usual.items())[:5])
        doubts.append(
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
