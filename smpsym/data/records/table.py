"""Columns of cells that know where they came from, so that a bad one can be pointed at."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, count, islice
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from smpsym.data.records.problems import SKIP, Problem, Rows
from smpsym.numerics.arrays import Floats, Indices, Mask, chunks

TEXT = StringDType()
ROWS_AT_ONCE = 500  # few enough to be gone before the garbage collector looks at them
ROWS_SAMPLED = 50  # to tell what kind of value a column holds
_LONGEST_CELL_SHOWN = 60
_BLANKS = frozenset({"", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", r"\n"})


def coded(cells: Iterable[Any], length: int) -> tuple[list[Any], Indices]:
    """Return the different cells in order of appearance, and each cell's position among them."""
    seen: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(seen.__getitem__, cells), np.intp, length)
    return list(seen), codes


def mostly(test: Callable[[Any], object], cells: Iterable[Any]) -> bool:
    """Say whether most of the first filled cells pass a test, so that one bad cell decides nothing.

    In a tie the first cell decides.
    """
    votes = [bool(test(cell)) for cell in islice(cells, ROWS_SAMPLED) if not is_blank(cell)]
    return bool(votes) and 2 * sum(votes) + votes[0] > len(votes)


def is_blank(cell: Any) -> bool:
    return str(cell).strip().casefold() in _BLANKS


@dataclass(frozen=True, eq=False)
class Column:
    """Text from a file, a data frame's own values, or the values of an option, which are in no `rows`."""

    header: Hashable
    cells: NDArray[Any]
    rows: Rows | None
    unit: str | None = None  # as the header or a row of units states it
    has_zone: bool = False  # said of NumPy's dates, which are then in UTC

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == TEXT

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(self.cells[part].tolist() for part in chunks(len(self), ROWS_AT_ONCE))

    def as_text(self) -> Column:
        if self.is_text:
            return self
        return replace(self, cells=np.array(["" if cell is None else str(cell).strip() for cell in self], TEXT))

    @cached_property
    def plain_numbers(self) -> Floats | None:
        """The values, if every cell is a number as Python writes it."""
        text = self.as_text().cells
        try:
            values = text.astype(float)
        except ValueError:
            return None
        return values if (np.strings.find(text, "_") < 0).all() else None  # Python reads 1_0 as 10

    def distinct(self) -> tuple[list[Any], Indices]:
        try:
            return coded(self, len(self))
        except TypeError as error:
            raise Problem(f"Column {self.header!r} holds a value that is no label or number: {error}.") from None

    def about(self, row: int, cause: str) -> str:
        """Return a sentence that points at a cell."""
        cell = self.cells[row : row + 1].tolist()[0]
        shown = "an empty cell" if cell is None or cell == "" else repr(cell)[:_LONGEST_CELL_SHOWN]
        place = f"{self.rows.place(row)}, column {self.header!r}" if self.rows else f"{self.header}= (--{self.header})"
        return f"{place}: {shown} {cause}"

    def refuse_any(self, bad: Mask, cause: str, remedy: str | None = SKIP, **trial: Any) -> None:
        """Refuse the bad rows, if there are any. With no `remedy` the rest makes no sense without them."""
        if bad.any():
            message = self.about(int(np.argmax(bad)), cause)
            raise Problem(message, self.rows.taken(bad), remedy, trial) if self.rows else Problem(message)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that have a role, and the headers of the rest. `separator` is that of a file.

    `left_out` has the lines of a file that are no rows of the table. `doubts` gathers the warnings of one reading,
    which are given only if that reading is the last.
    """

    name: str
    columns: dict[str, Column]
    rows: Rows
    unused: list[Hashable]
    separator: str | None = None
    left_out: tuple[Problem, ...] = ()
    doubts: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def header(self, role: str) -> str:
        return str(self.columns[role].header)

    def taken(self, kept: Mask) -> Table:
        rows = self.rows.taken(kept)
        columns = {role: replace(column, cells=column.cells[kept], rows=rows) for role, column in self.columns.items()}
        return replace(self, columns=columns, rows=rows)
