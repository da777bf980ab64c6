"""`Stay` and `History`: what was seen of a process."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from smpsym.data.stays import CENSORED, Stays
from smpsym.errors import DataError, listing
from smpsym.model.states import States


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


class History:
    """Observed stays, in the order given.

    Examples
    --------
    >>> import smpsym as sm
    >>> history = sm.History([sm.Stay("up", "down", 120), sm.Stay("down", "up", 4), sm.Stay("up", None, 75)])
    >>> history
    <History of 3 stays (1 censored) in 'up' and 'down'>
    >>> history[1].duration
    4.0
    """

    _stays: Stays

    def __init__(self, stays: Iterable[Stay]) -> None:
        self._stays = _columns_of(stays)
        self._stays.check(_position)

    @classmethod
    def _from_arrays(
        cls,
        states: Sequence[Hashable],
        sources: ArrayLike,
        targets: ArrayLike,
        durations: ArrayLike,
        *,
        entries: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
        subject_labels: tuple[Hashable, ...] | range = (None,),
        starts: ArrayLike | None = None,
    ) -> Self:
        """Return a history from columns as `Stays` describes them, with no loop over the rows."""
        count = np.size(sources)
        stays = Stays(
            tuple(states),
            np.asarray(sources, np.int32),
            np.asarray(targets, np.int32),
            np.asarray(durations, float),
            np.zeros(count) if entries is None else np.asarray(entries, float),
            np.zeros(count, np.int32) if subjects is None else np.asarray(subjects, np.int32),
            subject_labels,
            None if starts is None else np.asarray(starts, float),
        )
        stays.check(_position)
        return cls._of(stays)

    @classmethod
    def _of(cls, stays: Stays) -> Self:
        history = cls.__new__(cls)
        history._stays = stays
        return history

    @property
    def states(self) -> States:
        """The states, in the order in which they first appear.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.History([sm.Stay("up", "down", 120)]).states
        ['up', 'down']
        """
        return States(self._stays.states)

    def __len__(self) -> int:
        return len(self._stays)

    def __getitem__(self, position: int) -> Stay:
        stays = self._stays
        target = stays.targets[position]
        return Stay(
            stays.states[stays.sources[position]],
            None if target == CENSORED else stays.states[target],
            float(stays.durations[position]),
            float(stays.entries[position]),
            stays.subject_labels[stays.subjects[position]],
        )

    def __iter__(self) -> Iterator[Stay]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        censored = np.count_nonzero(self._stays.targets == CENSORED)
        return f"<History of {len(self):,} stays ({censored:,} censored) in {listing(self._stays.states)}>"


def _position(position: int) -> str:
    return f"The stay at position {position}"


def _columns_of(stays: Iterable[Any]) -> Stays:
    states: dict[Hashable, int] = {}
    subjects: dict[Hashable, int] = {}
    rows = []
    for position, stay in enumerate(stays):
        if not isinstance(stay, Stay):
            raise DataError(f"History takes a list of sm.Stay, but position {position} holds {stay!r}.")
        source = states.setdefault(stay.source, len(states))
        target = CENSORED if stay.target is None else states.setdefault(stay.target, len(states))
        rows.append((source, target, subjects.setdefault(stay.subject, len(subjects)), stay.duration, stay.entry))
    table = np.array(rows, float).reshape(-1, 5).T
    sources, targets, owners = table[:3].astype(np.int32)
    return Stays(tuple(states), sources, targets, table[3].copy(), table[4].copy(), owners, tuple(subjects))
