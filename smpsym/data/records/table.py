"""Columns of cells that know where they came from, so that a bad one can be pointed at."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from smpsym.errors import DataError
from smpsym.numerics.arrays import Indices, Mask, chunks

TEXT = StringDType()
ROWS_AT_ONCE = 20_000
_LONGEST_CELL_SHOWN = 60


@dataclass(frozen=True, eq=False)
class Column:
    """Text from a file, or a data frame's own values. `place` names a row by its position."""

    header: Hashable
    cells: NDArray[Any]
    place: Callable[[int], str]

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == TEXT

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        for part in chunks(len(self), ROWS_AT_ONCE):
            yield from self.cells[part].tolist()

    def as_text(self) -> Column:
        if self.is_text:
            return self
        cells = ["" if cell is None else str(cell).strip() for cell in self]
        return Column(self.header, np.array(cells, TEXT), self.place)

    def distinct(self) -> tuple[list[Any], Indices]:
        """Return the different cells in order of appearance, and each row's position among them."""
        seen: dict[Any, int] = {}
        try:
            codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in self), np.intp, len(self))
        except TypeError as error:
            raise DataError(f"Column {self.header!r} holds a value that is no label or number: {error}.") from None
        return list(seen), codes

    def refuse(self, row: int, cause: str) -> NoReturn:
        cell = self.cells[row : row + 1].tolist()[0]
        shown = "an empty cell" if cell is None or cell == "" else repr(cell)[:_LONGEST_CELL_SHOWN]
        raise DataError(f"{self.place(row)}, column {self.header!r}: {shown} {cause}")

    def refuse_any(self, bad: Mask, cause: str) -> None:
        """Refuse the first of the bad rows, and say how many others there are."""
        if count := int(bad.sum()):
            self.refuse(int(np.argmax(bad)), cause + f" In all, {count:,} rows are like this." * (count > 1))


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
