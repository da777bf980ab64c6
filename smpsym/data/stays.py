"""`Stays`: the columns in which a history keeps its stays."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smpsym.engines.paths.paths import CENSORED, MAX_STAYS, Codes
from smpsym.errors import DataError, TooLargeError
from smpsym.numerics.arrays import Floats, Indices, Mask
from smpsym.storage.tags import stored


@stored("History/stays")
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

    def taken(self, rows: Indices) -> Stays:
        """Return the stays at some positions."""
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays)

    def followed_by(self, other: Stays) -> Stays:
        """Return these stays and then the other's, with the labels of both."""
        require_room(len(self) + len(other))
        states, new_states = _united(self.states, other.states)
        labels, new_subjects = _united(self.subject_labels, other.subject_labels)
        return Stays(
            states,
            np.append(self.sources, new_states[other.sources]),
            np.append(self.targets, new_states[other.targets]),
            np.append(self.durations, other.durations),
            np.append(self.entries, other.entries),
            np.append(self.subjects, new_subjects[other.subjects]),
            labels,
            None if self.starts is None or other.starts is None else np.append(self.starts, other.starts),
        )

    def same_as(self, other: Stays) -> bool:
        """Say whether the stays agree in every field of `Stay`, however their labels are numbered."""
        states, subjects = _united(self.states, other.states)[1], _united(self.subject_labels, other.subject_labels)[1]
        mine = (self.sources, self.targets, self.subjects, self.durations, self.entries)
        theirs = (
            states[other.sources],
            states[other.targets],
            subjects[other.subjects],
            other.durations,
            other.entries,
        )
        return all(map(np.array_equal, mine, theirs))

    def in_order_of_appearance(self) -> Stays:
        """Return the same stays with only the states that appear, numbered in that order."""
        codes = np.column_stack([self.sources, self.targets]).ravel()
        firsts = np.full(len(self.states) + 1, len(codes))
        np.minimum.at(firsts, codes, np.arange(len(codes)))
        return self._with_states(np.argsort(firsts[:-1])[: np.count_nonzero(firsts[:-1] < len(codes))])

    def without_unseen_states(self) -> Stays:
        """Return the same stays with only the states that appear, in their present order."""
        return self._with_states(np.union1d(self.sources, self.targets[self.targets != CENSORED]))

    def _with_states(self, kept: Codes) -> Stays:
        new = np.full(len(self.states) + 1, CENSORED, np.int32)
        new[kept] = np.arange(len(kept))
        states = tuple(self.states[old] for old in kept)
        return replace(self, states=states, sources=new[self.sources], targets=new[self.targets])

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


def require_room(count: float) -> None:
    """Refuse a history of more stays than the limit."""
    if count > MAX_STAYS:
        raise TooLargeError(f"A history holds at most {MAX_STAYS:,} stays, and this has more. Take it in parts.")


def changes(*columns: NDArray[Any]) -> Mask:
    """Return which rows differ from the row before in some column. The first does."""
    found = np.ones(len(columns[0]), bool)
    found[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return found


def _united(first: Iterable[Hashable], second: Iterable[Hashable]) -> tuple[tuple[Hashable, ...], Codes]:
    """Return the labels of both, and the new codes of the second's, among which `CENSORED` picks itself."""
    codes = {label: code for code, label in enumerate(first)}
    new = [codes.setdefault(label, len(codes)) for label in second]
    return tuple(codes), np.array([*new, CENSORED], np.int32)
