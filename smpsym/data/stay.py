"""`Stay`, and a list of them as columns."""

from __future__ import annotations

import os
from array import array
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smpsym.data.stays import Stays, require_room
from smpsym.engines.paths.paths import CENSORED
from smpsym.errors import DataError
from smpsym.storage.tags import stored


@stored("Stay")
@dataclass(frozen=True, slots=True)
class Stay:
    """One stay in the state `source`, which ended after `duration` with a move to `target`.

    A target of `None` marks a censored stay, which had not ended when watching stopped. `entry` is the time
    already spent in the state when watching began, and is part of the duration. `subject` names the unit.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Stay("up", None, 40, entry=25, subject="pump 7").duration
    40
    """

    source: Hashable
    target: Hashable | None
    duration: float
    entry: float = 0
    subject: Hashable | None = None


def by_position(position: int) -> str:
    return f"The stay at position {position}"


def stays_of_list(stays: Iterable[Any]) -> Stays:
    if isinstance(stays, str | os.PathLike) or hasattr(stays, "columns") or not isinstance(stays, Iterable):
        raise DataError("History takes a list of sm.Stay. For a file use History.read_csv, for a frame from_frame.")
    states: dict[Hashable, int] = {}
    subjects: dict[Hashable, int] = {}
    rows = array("d")
    for position, stay in enumerate(stays):
        require_room(position + 1)
        if not isinstance(stay, Stay):
            raise DataError(f"History takes a list of sm.Stay, but position {position} holds {stay!r:.80}.")
        if stay.source is None or stay.source != stay.source or stay.target != stay.target:
            raise DataError(f"{by_position(position)} lacks a state: {stay!r}. Only a censored stay's target is None.")
        try:
            source = states.setdefault(stay.source, len(states))
            target = CENSORED if stay.target is None else states.setdefault(stay.target, len(states))
            rows.extend((source, target, subjects.setdefault(stay.subject, len(subjects)), stay.duration, stay.entry))
        except (TypeError, OverflowError):
            raise DataError(f"{by_position(position)} needs hashable labels and plain numbers: {stay!r}.") from None
    table = np.array(rows).reshape(-1, 5).T
    sources, targets, owners = table[:3].astype(np.int32)
    return Stays(tuple(states), sources, targets, table[3].copy(), table[4].copy(), owners, tuple(subjects))
