"""The Aalen-Johansen estimate of one state's row of the kernel, and its variance.

The targets of a state are competing risks, and an entry of the kernel is a cumulative incidence function. Right
censoring and left truncation enter through the number at risk. The survival is the Kaplan-Meier estimate, and the
variance is of Greenwood's type, by the delta method.

If the longest stay is censored, the estimate leaves some probability over. `completed` puts it at that longest time,
which is Efron's tail correction, and shares it among the targets in proportion.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smpsym.data.stays import Stays
from smpsym.engines.paths.paths import CENSORED, Codes
from smpsym.numerics.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class RiskTable:
    """The stays in one state. A stay is at risk over (entry, duration], and at 0 too if its entry is 0."""

    targets: Codes
    durations: Floats
    entries: Floats

    @staticmethod
    def of(stays: Stays, state: int) -> RiskTable:
        rows = np.flatnonzero(stays.sources == state)
        return RiskTable(stays.targets[rows], stays.durations[rows], stays.entries[rows])

    @cached_property
    def _ended(self) -> Indices:
        return np.flatnonzero(self.targets != CENSORED)

    @cached_property
    def times(self) -> Floats:
        """The different durations at which a stay ended, ascending."""
        return np.unique(self.durations[self._ended])

    @cached_property
    def _places(self) -> Indices:
        return np.searchsorted(self.times, self.durations[self._ended])

    @cached_property
    def exits(self) -> list[int]:
        return np.unique(self.targets[self._ended]).tolist()

    def moves(self, target: int | None = None) -> Indices:
        """Return the number of moves to a target, or to any, at each of the times."""
        places = self._places if target is None else self._places[self.targets[self._ended] == target]
        return np.bincount(places, minlength=len(self.times))

    @cached_property
    def at_risk(self) -> Floats:
        # Rounding can make a stay end at its own entry. Having been seen to end, it was at risk then.
        at_once = (self.entries == self.durations) & (self.targets != CENSORED)
        entries = np.where(at_once | (self.entries == 0), np.nextafter(self.entries, -1), self.entries)
        entered, left = (np.searchsorted(np.sort(ages), self.times) for ages in (entries, self.durations))
        return (entered - left).astype(float)

    @cached_property
    def survival(self) -> Floats:
        """The Kaplan-Meier estimate just before each of the times, and lastly after them all."""
        return np.cumprod(np.append(1.0, (self.at_risk - self.moves()) / self.at_risk))

    def masses(self, target: int | None) -> Floats:
        """Return the steps of the kernel's entry at each of the times."""
        return self.survival[:-1] * self.moves(target) / self.at_risk

    def variances(self, target: int | None) -> Floats:
        """Return the variance of the kernel's entry at each of the times, by the delta method.

        Without censoring and late entries it is Q*(1 - Q)/n.
        """
        risk, own, every, before = self.at_risk, self.moves(target), self.moves(), self.survival[:-1]
        entry = np.cumsum(self.masses(target))
        greenwood = np.divide(every, risk * (risk - every), out=np.zeros(len(risk)), where=risk > every)
        mixed = before * own / risk**2
        squares = entry**2 * np.cumsum(greenwood) - 2 * entry * np.cumsum(entry * greenwood)
        squares += np.cumsum(entry**2 * greenwood)
        products = entry * np.cumsum(mixed) - np.cumsum(entry * mixed)
        return np.maximum(squares - 2 * products + np.cumsum(before * mixed * (risk - own) / risk), 0)

    @cached_property
    def longest(self) -> float:
        return float(self.durations.max())

    def completed(self, target: int | None) -> tuple[Floats, Floats]:
        """Return the times and masses of an entry, once the stays that outlast all others end at the longest."""
        masses, left = self.masses(target), self.survival[-1]
        tail = left * masses.sum() / self.masses(None).sum() if left else 0.0
        if self.longest > self.times[-1]:
            times, masses = np.append(self.times, self.longest), np.append(masses, tail)
        else:
            times, masses = self.times, np.append(masses[:-1], masses[-1] + tail)
        return times[masses > 0], masses[masses > 0]

    def first_gap(self) -> tuple[float, float] | None:
        """Return the first range of ages at which no stay was watched, if later ones were."""
        if not self.entries.any():
            return None
        order = np.argsort(self.entries)
        reached = np.append(0, np.maximum.accumulate(self.durations[order])[:-1])
        gaps = np.flatnonzero(self.entries[order] > reached)
        return (float(reached[gaps[0]]), float(self.entries[order[gaps[0]]])) if len(gaps) else None
