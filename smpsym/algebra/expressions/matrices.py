"""Users' square matrices, in any usual type, as sparse rows of exact entries."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.errors import ModelError, TooLargeError

# Each entry becomes a SymPy number in a dictionary, which takes a hundred bytes or more.
MAX_MATRIX_ENTRIES = 1_000_000

SparseRows = tuple[dict[int, sp.Expr], ...]


def order_of(matrix: Any, what: str) -> int:
    """Return the number of rows of a square matrix."""
    refuse_masked(matrix, what)
    try:
        is_nested = not hasattr(matrix, "shape") and not isinstance(matrix, Mapping | str)
        shape = (len(matrix), *{len(row) for row in matrix}) if is_nested else tuple(matrix.shape)
    except (TypeError, AttributeError):
        raise ModelError(f"{what} must be a SymPy matrix, an array or a list of rows, not {matrix!r}.") from None
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        found = f"its shape is {shape}" if len(shape) <= 2 else "its rows differ in length"
        raise ModelError(f"{what} must be square, with a row and a column for each state, but {found}.")
    return int(shape[0])


def refuse_masked(values: Any, what: str) -> None:
    """Refuse an array, or a list of arrays, with a masked entry. NumPy's conversions read what lies under a mask."""
    parts = values if isinstance(values, list | tuple) else [values]
    if any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts):
        raise ModelError(f"{what} has masked entries. Give them values with .filled(...), or drop them.")


def sparse_rows(matrix: Any, what: str, labels: tuple[Any, ...]) -> tuple[SparseRows, bool]:
    """Return the non-zero entries by row, and whether any was given as a float."""
    if _stored(matrix) > MAX_MATRIX_ENTRIES:
        raise TooLargeError(
            f"{what.capitalize()} has over {MAX_MATRIX_ENTRIES:,} entries that are not zero. Merge states that behave "
            "alike. A larger Markov chain can be given to from_generator as an array of floats: G.astype(float)."
        )
    rows: SparseRows = tuple({} for _ in labels)
    inexact = False
    for i, j, value in _entries(matrix):
        try:
            entry = exact(value, "")
        except ModelError as error:
            raise ModelError(f"In {what}, the entry from {labels[i]!r} to {labels[j]!r}{error}") from None
        inexact = inexact or (entry is not sp.S.Zero and is_inexact(value))
        # A sparse array may store a place several times, and then means the sum.
        if j in rows[i]:
            entry += rows[i].pop(j)
        if entry is not sp.S.Zero:
            rows[i][j] = entry
    return rows, inexact


def _stored(matrix: Any) -> int:
    if isinstance(matrix, sp.MatrixBase):
        return len(matrix.todok())
    if hasattr(matrix, "tocoo"):
        return int(matrix.nnz)
    if hasattr(matrix, "shape"):
        return int(np.count_nonzero(np.asarray(matrix) != 0))
    return sum(not isinstance(value, int | float) or value != 0 for row in matrix for value in row)


def _entries(matrix: Any) -> Iterator[tuple[int, int, Any]]:
    if isinstance(matrix, sp.MatrixBase):
        return ((i, j, value) for (i, j), value in sorted(matrix.todok().items()))
    if hasattr(matrix, "tocoo"):
        sparse = matrix.tocoo()
        order = np.lexsort((sparse.col, sparse.row))
        return zip(sparse.row[order].tolist(), sparse.col[order].tolist(), sparse.data[order].tolist(), strict=True)
    if hasattr(matrix, "shape"):
        array = np.asarray(matrix)
        return ((int(i), int(j), array[i, j]) for i, j in np.argwhere(array != 0))
    return ((i, j, value) for i, row in enumerate(matrix) for j, value in enumerate(row))
