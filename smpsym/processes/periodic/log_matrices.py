"""Products of substochastic matrices in logarithms, whose entries may lie far below the range of floats.

A product is one ordinary product of scaled matrices. The entries that underflow in it are then summed again by
log-sum-exp.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smpsym.numerics.arrays import Floats, chunks
from smpsym.processes.calendar.functions import SMALLEST_SAFE

_ENTRIES_AT_ONCE = 2**20  # 8 MB


def _largest(logs: Floats, axis: int | None) -> Floats:
    found = logs.max(axis=axis, keepdims=True, initial=-np.inf)
    return np.where(np.isfinite(found), found, 0)


@np.errstate(all="ignore")
def log_sums(logs: Floats) -> Floats:
    """Return the logarithms of the sums along the last axis, which is kept."""
    largest = _largest(logs, -1)
    return np.log(np.exp(logs - largest).sum(axis=-1, keepdims=True)) + largest


@np.errstate(all="ignore")
def normalised(logs: Floats) -> Floats:
    """Return the logarithms of rows that sum to 1; NaN for a row of zeros."""
    shifted = logs - _largest(logs, -1)
    return shifted - log_sums(shifted)


@np.errstate(all="ignore")
def log_product(first: Floats, second: Floats) -> Floats:
    """Return the logarithms of the product of two matrices that are given by their logarithms."""
    of_rows, of_columns = _largest(first, 1), _largest(second, 0)
    scaled = np.exp(first - of_rows) @ np.exp(second - of_columns)
    found = np.log(scaled) + of_rows + of_columns
    if (is_small := scaled < SMALLEST_SAFE).any():
        rows, columns = np.nonzero(is_small & (np.isfinite(first).astype(float) @ np.isfinite(second) > 0))
        for part in chunks(len(rows), _ENTRIES_AT_ONCE // len(second)):
            found[rows[part], columns[part]] = log_sums(first[rows[part]] + second.T[columns[part]])[:, 0]
    return found


class LogMatrix(NamedTuple):
    """The matrix exp(`logs` + `offset`), and what each of its rows has `lost` of a sum of 1.

    The offset takes up the decay that all entries share, so that their ratios keep their digits. The loss is carried
    along because a rare one cannot be told from the rounding of the sum.
    """

    logs: Floats
    offset: float
    lost: Floats

    @np.errstate(all="ignore")
    def then(self, later: LogMatrix) -> LogMatrix:
        """Return the product with the matrix of a later span."""
        logs, offset = log_product(self.logs, later.logs), self.offset + later.offset
        lost = self.lost + np.exp(self.logs + self.offset) @ later.lost
        is_rare = lost < 0.5
        logs[is_rare] = normalised(logs[is_rare]) + np.log1p(-lost[is_rare, None]) - offset
        largest = _largest(logs, None).item()
        return LogMatrix(logs - largest, offset + largest, lost)
