"""From stays to a table with a row for each."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsym.data.records.labels import cells_for
from smpsym.data.records.table import ROWS_AT_ONCE
from smpsym.data.stays import Stays
from smpsym.engines.paths.paths import CENSORED
from smpsym.numerics.arrays import chunks


def columns_of(stays: Stays, shown: Callable[[Sequence[Hashable]], Sequence[Any]] = list) -> dict[str, NDArray[Any]]:
    """Return the columns by header, without those that say nothing. `shown` turns labels into cells."""
    states = np.fromiter(shown([*stays.states, None]), object)  # so that CENSORED picks the last
    columns: dict[str, NDArray[Any]] = {}
    if any(label is not None for label in stays.subject_labels):
        columns["subject"] = np.fromiter(shown(stays.subject_labels), object)[stays.subjects]
    columns |= {"source": states[stays.sources], "target": states[stays.targets], "duration": stays.durations}
    columns["event"] = (stays.targets != CENSORED).astype(int)
    if stays.entries.any():
        columns["entry"] = stays.entries
    if stays.starts is not None:
        columns["start"] = stays.starts
    return columns


def csv_of(stays: Stays) -> bytes:
    columns = columns_of(stays, cells_for)
    text = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for part in chunks(len(stays), ROWS_AT_ONCE):
        writer.writerows(zip(*(column[part].tolist() for column in columns.values()), strict=True))
    content = text.detach().getvalue()
    # Without the mark, Excel shows accents wrongly. Where there are none, it would only trouble other readers.
    return content if content.isascii() else b"\xef\xbb\xbf" + content
