"""Columns of cells that know where they came from, so that a bad one can be pointed at."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count
from typing import Any, NoReturn

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from smpsym.errors import DataError
from smpsym.numerics.arrays import Indices, Mask, chunks

TEXT = StringDType()
ROWS_AT_ONCE = 500  # few enough to be gone before the garbage collector looks at them
_LONGEST_CELL_SHOWN = 60


def coded(cells: Iterable[Any], length: int) -> tuple[list[Any], Indices]:
    """Return the different cells in order of appearance, and each cell's position among them."""
    seen: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(seen.__getitem__, cells), np.intp, length)
    return list(seen), codes


@dataclass(frozen=True, eq=False)
class Column:
    """Text from a file, or a data frame's own values. `place` names a row by its position."""

    header: Hashable
    cells: NDArray[Any]
    place: Callable[[int], str]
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
        cells = ["" if cell is None else str(cell).strip() for cell in self]
        return Column(self.header, np.array(cells, TEXT), self.place)

    def distinct(self) -> tuple[list[Any], Indices]:
        try:
            return coded(self, len(self))
        except TypeError as error:
            raise DataError(f"Column {self.header!r} holds a value that is no label or number: {error}.") from None

    def refuse(self, row: int, cause: str) -> NoReturn:
        cell = self.cells[row : row + 1].tolist()[0]
        shown = "an empty cell" if cell is None or cell == "" else repr(cell)[:_LONGEST_CELL_SHOWN]
        raise DataError(f"{self.place(row)}, column {self.header!r}: {shown} {cause}")

    def refuse_any(self, bad: Mask, cause: str) -> None:
        """Refuse the first of the bad rows, and say how many others there are."""
        if rows := int(bad.sum()):
            self.refuse(int(np.argmax(bad)), cause + f" In all, {rows:,} rows are like this." * (rows > 1))


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that have a role, and the headers of the rest. `separator` is that of a file."""

    name: str
    columns: dict[str, Column]
    unused: list[Hashable]
    separator: str | None = None

    @property
    def place(self) -> Callable[[int], str]:
        return next(iter(self.columns.values())).place

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))
