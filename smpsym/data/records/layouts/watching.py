"""Which subjects were watched, and from when to when."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import count, islice
from numbers import Integral

import numpy as np

from smpsym.data.messages import column_option
from smpsym.data.records.labels import finder, label_of
from smpsym.data.records.options import OWN_ROWS
from smpsym.data.records.problems import Problem
from smpsym.data.records.timing import Moments, Timing, difference
from smpsym.data.stays import Stays, require_room
from smpsym.errors import listing, suggestion
from smpsym.numerics.arrays import Indices, Mask

UNTIL = "until= (--until)"


@dataclass(frozen=True, eq=False)
class Watch:
    """`members` are the codes of all subjects. `since` and `until` have a moment for each label, if they are given."""

    timing: Timing
    labels: tuple[Hashable, ...]
    members: Indices
    since: Moments | None
    until: Moments | None

    @classmethod
    def of(cls, timing: Timing, labels: tuple[Hashable, ...], subjects: Indices) -> Watch:
        """Return the watch over the subjects of a table's rows, and over the rest of the fleet."""
        members = np.flatnonzero(np.bincount(subjects))
        if timing.options.fleet is not None:
            rest = _rest_of_fleet(timing, labels[:-1] or labels)
            labels, members = (*labels, *rest), np.append(members, len(labels) + np.arange(len(rest)))
        since, until = (_by_subject(timing, name, labels, members) for name in OWN_ROWS)
        if since is not None and until is not None:
            for code in members[since[members] > until[members]][:1].tolist():
                whose = "" if labels[code] is None else f" for {labels[code]!r}"
                raise Problem(f"since= (--since) is later than {UNTIL}{whose}.")
        return cls(timing, labels, members, since, until)

    def stops(self, subjects: Indices) -> Moments:
        """Return each row's stop, which for one that has none is the end of watching."""
        timing, stops = self.timing, self.timing.moments["stop"]
        if self.until is not None:
            return np.where(timing.still_going, self.until[subjects], stops)
        self.refuse_open("stop" if "stop" in timing.table.columns else "duration", timing.still_going)
        return stops

    def refuse_open(self, role: str, rows: Mask) -> None:
        cause = f"marks a stay that had not ended. Say when watching did, with {UNTIL}."
        self.timing.table.columns[role].refuse_any(rows, cause, UNTIL)

    def seen(self, stays: Stays) -> Stays:
        """Return the stays that were watched. One that was under way when watching began has an entry."""
        if self.since is None:
            return stays
        assert stays.starts is not None
        ages = difference(self.timing.calendar(self.since)[stays.subjects], stays.starts).clip(min=0)
        # A stay that ends just as watching begins may differ from its age by the rounding of the starts.
        kept = (ages == 0) | (stays.durations - ages > 1e-14 * (np.abs(stays.starts) + ages))
        if not kept.any():
            raise Problem(f"{self.timing.table.name}: every stay ended before since= (--since), when watching began.")
        return replace(stays, entries=np.maximum(stays.entries, ages)).taken(np.flatnonzero(kept))


def _rest_of_fleet(timing: Timing, listed: tuple[Hashable, ...]) -> list[Hashable]:
    """Return the labels of the subjects that have no row."""
    name, options = timing.table.name, timing.options
    if "subject" not in timing.table.columns and options.fleet != 1:
        raise Problem(
            f"{name} has no column known to hold the subjects of fleet= (--fleet): {column_option('subject')}."
        )
    find = finder(listed, options.labels == "exact")
    if isinstance(options.fleet, tuple):
        found = set(map(find, options.fleet))
        if strangers := [label for code, label in enumerate(listed) if code not in found]:
            raise Problem(f"{name} has rows of {listing(strangers)}, which fleet= (--fleet) does not list.")
        rest = list(dict.fromkeys(label_of(one) for one in options.fleet if find(one) is None))
        if None in rest:
            raise Problem("fleet= (--fleet) has an empty name.")
    else:
        assert isinstance(options.fleet, Integral)
        require_room(size := int(options.fleet))
        limits = (limit for limit in map(options.limit, OWN_ROWS) if isinstance(limit, Mapping))
        rest = list(dict.fromkeys(label_of(one) for limit in limits for one in limit if find(one) is None))
        if size < len(listed) + len(rest):
            raise Problem(f"fleet= (--fleet) is {size:,}, but {len(listed) + len(rest):,} subjects are named.")
        taken = {*listed, *rest}
        unlisted = (label for number in count(1) if (label := f"unlisted {number}") not in taken)
        rest += islice(unlisted, size - len(taken))
    if rest and any(options.limit(limit) is None for limit in OWN_ROWS):
        raise Problem(f"A subject of fleet= (--fleet) with no row was up from since= (--since) to {UNTIL}. Give both.")
    return rest


def _by_subject(timing: Timing, name: str, labels: tuple[Hashable, ...], members: Indices) -> Moments | None:
    given = timing.options.limit(name)
    if given is None:
        return None
    moments = timing.moments[name]
    if not isinstance(given, Mapping):
        return np.full(len(labels), moments[0])
    find, places = finder(labels, timing.options.labels == "exact"), np.full(len(labels), -1)
    for place, subject in enumerate(given):
        if (code := find(subject)) is None:
            raise Problem(
                f"{name}= (--{name}) names {subject!r}, which has no row.{suggestion(subject, labels)}"
                + " If it had no fault, list it in fleet= (--fleet) too." * timing.options.lists_faults
            )
        places[code] = place
    if lacking := [labels[code] for code in members[places[members] < 0].tolist()]:
        raise Problem(f"{name}= (--{name}) has no time for {listing(lacking)}. Give one for each subject.")
    return moments[places]
