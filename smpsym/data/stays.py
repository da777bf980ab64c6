"""`Stays`: the columns in which a history keeps its stays."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smpsym.errors import DataError, TooLargeError
from smpsym.numerics.arrays import Floats

MAX_STAYS = 50_000_000
CENSORED = -1

Codes = NDArray[np.integer]


@dataclass(frozen=True, eq=False)
class Stays:
    """One entry for each stay. The arrays are shared, so nothing may write to them.

    `sources` and `targets` index `states`, and a target is `CENSORED` where the end was not seen.
    `durations` and `entries` both count from entering the state, so a stay is watched over (entry, duration].
    `subjects` indexes `subject_labels`, in which None stands for no subject.
    `starts` holds the calendar time at which each state was entered, where that is known.
    """

    states: tuple[Hashable, ...]
    sources: Codes
    targets: Codes
    durations: Floats
    entries: Floats
    subjects: Codes
    subject_labels: tuple[Hashable, ...] | range
    starts: Floats | None = None

    def __len__(self) -> int:
        return len(self.sources)

    def check(self, place: Callable[[int], str]) -> None:
        """Refuse the first stay whose times are impossible. `place` names a stay by its position."""
        require_room(len(self))
        for name, values in (("duration", self.durations), ("entry", self.entries)):
            for position in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1].tolist():
                raise DataError(
                    f"{place(position)}: the {name} is {values[position]:g}, but it must be a finite time, "
                    "0 or more. A stay that had not ended is censored at the time it had lasted."
                )
        for position in np.flatnonzero(self.entries > self.durations)[:1].tolist():
            raise DataError(
                f"{place(position)}: the entry {self.entries[position]:g} is later than the duration "
                f"{self.durations[position]:g}. Both count from the moment the state was entered, "
                "so add the entry to a duration that counts only the time watched."
            )


def require_room(count: int) -> None:
    """Refuse a history of more stays than the limit."""
    if count > MAX_STAYS:
        raise TooLargeError(f"A history holds at most {MAX_STAYS:,} stays, and this has more. Take it in parts.")
