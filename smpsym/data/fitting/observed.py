"""A history's stays, sorted by the states of a model."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from smpsym.data.stays import Stays
from smpsym.engines.paths.paths import CENSORED, Codes
from smpsym.errors import DataError, listing, suggestion
from smpsym.model.model import Model
from smpsym.numerics.arrays import Floats, Mask

# Times that differ by less than this share are the same: a duration is often a difference of two dates.
SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class Observed:
    """The stays in one state. `targets` are the model's numbers, and `positions` those in the history."""

    positions: Codes
    targets: Codes
    durations: Floats
    entries: Floats
    weights: Floats

    def __getitem__(self, chosen: Mask | Codes) -> Observed:
        return Observed(*(column[chosen] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def ends(self) -> list[int]:
        """The states in which some stay ended."""
        return [j for j in np.unique(self.targets).tolist() if j != CENSORED]

    def snapped(self, times: Floats) -> Observed:
        """Return the stays with each duration that is one of the times, rounding aside, set to it."""
        if not len(times):
            return self
        times = np.sort(times)
        nearest = times[np.searchsorted(times, self.durations * (1 - SAME_TIME)).clip(max=len(times) - 1)]
        return replace(self, durations=np.where(is_at(self.durations, nearest), nearest, self.durations))

    def thinned(self, most: int) -> Observed:
        """Return an even sample of about so many stays for each way of ending, weighted to stand for all."""
        chosen, weights = [], []
        for target in np.unique(self.targets):
            members = np.flatnonzero(self.targets == target)
            count = min(most, len(members))
            ranks = ((np.arange(count) + 0.5) * len(members) / count).astype(int)
            weights.append(np.full(count, len(members) / count))
            if count < len(members):  # the shortest and the longest stay decide where a law may start and end
                ranks = np.append(ranks, [0, -1])
                weights.append(np.ones(2))
            chosen.append(members[np.argsort(self.durations[members], kind="stable")[ranks]])
        return replace(self[np.concatenate(chosen)], weights=np.concatenate(weights))


def is_at(durations: Floats, times: Floats | float) -> Mask:
    """Mark the durations that equal the times, rounding aside."""
    return np.abs(durations - times) <= SAME_TIME * times


def by_state(model: Model, stays: Stays) -> dict[int, Observed]:
    """Return the stays in each state that has some. One censored as soon as it was seen says nothing."""
    numbers = np.array([*_numbers(model, stays), CENSORED])
    sources, targets = numbers[stays.sources], numbers[stays.targets]
    everything = Observed(np.arange(len(stays)), targets, stays.durations, stays.entries, np.ones(len(stays)))
    telling = np.flatnonzero((targets != CENSORED) | (stays.durations > stays.entries))
    order = telling[np.argsort(sources[telling], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(sources[order])) + 1)
    return {int(sources[group[0]]): everything[group] for group in groups if len(group)}


def described(stays: Stays, position: int) -> str:
    """Return the words that name a stay in a message."""
    source, target = stays.states[stays.sources[position]], stays.targets[position]
    ending = "censored" if target == CENSORED else f"ending in {stays.states[target]!r}"
    subject = stays.subject_labels[stays.subjects[position]]
    owner = "" if subject is None else f"subject {subject!r}, "
    return f"stay at position {position} ({owner}in {source!r}, {ending} after {stays.durations[position]:.12g})"


def _numbers(model: Model, stays: Stays) -> list[int]:
    """Return the model's number for each of the history's states: by label, or else by its spelling."""
    spelled: dict[str, list[int]] = {}
    for number, state in enumerate(model.states):
        spelled.setdefault(_spelling(state), []).append(number)
    matches = [
        [model._index.one(state, "A stay")] if state in model._index else spelled.get(_spelling(state), [])
        for state in stays.states
    ]
    if (lone := _lone_move(model, stays, matches)) is not None:
        return lone
    for code in np.union1d(stays.sources, stays.targets[stays.targets != CENSORED]).tolist():
        if len(matches[code]) != 1:
            state, position = stays.states[code], np.argmax((stays.sources == code) | (stays.targets == code))
            raise DataError(
                f"The {described(stays, int(position))} names {state!r}, which is not one of the model's states "
                f"{listing(model.states)}.{suggestion(state, model.states)} Use the same labels in both."
            )
    return [match[0] if match else CENSORED for match in matches]


def _spelling(state: Hashable) -> str:
    """Return a label as a file would hold it, without letter case, spaces, quotes or a needless '.0'."""
    return re.sub(r"""[\s'"]|(?<=\d)\.0+\b""", "", str(state)).casefold()


def _lone_move(model: Model, stays: Stays, matches: list[list[int]]) -> list[int] | None:
    """Match a list of failure times to a two-state model with one transition, whose state names may differ."""
    if len(model.states) != 2 or len(stays.states) != 2 or all(matches):
        return None
    moves = [(i, j) for i, row in enumerate(model._kernel.rows) for j in row.targets]
    source = stays.sources[0]
    if len(moves) != 1 or (stays.sources != source).any() or (stays.targets == source).any():
        return None
    numbers = list(moves[0] if source == 0 else moves[0][::-1])
    return numbers if all(match in ([], [number]) for match, number in zip(matches, numbers, strict=True)) else None
