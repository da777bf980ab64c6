"""What a caller may say about a table where the table itself leaves doubt."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from dataclasses import dataclass, field
from itertools import islice
from numbers import Integral
from typing import Any

from smpsym.data.messages import require_choice
from smpsym.data.records.durations import SECONDS_IN
from smpsym.data.stays import require_room
from smpsym.engines.paths.paths import MAX_STAYS
from smpsym.errors import DataError

ROLES = (
    "subject",
    "source",
    "target",
    "duration",
    "entry",
    "event",
    "censored",
    "start",
    "stop",
    "count",
    "time",
    "state",
)
CHOICES = {
    "layout": ("stays", "log", "outages", "events", "at-risk"),
    "same_state": ("move", "censored"),
    "unit": tuple(SECONDS_IN),
    "dates": ("day-first", "month-first"),
    "decimal": (".", ","),
    "labels": ("exact",),
    "overlaps": ("join",),
    "bad_rows": ("skip",),
}
# The values of `since` and `until` which say that a subject was watched only as far as its own rows reach.
OWN_ROWS = {"since": "first-row", "until": "last-row"}


@dataclass(frozen=True)
class Options:
    """The options of `History.read_csv`. None leaves a matter to the table."""

    columns: Mapping[str, Hashable | None] = field(default_factory=dict)
    layout: str | None = None
    same_state: str | None = None
    until: Any = None
    unit: str | None = None
    dates: str | None = None
    decimal: str | None = None
    labels: str | None = None
    since: Any = None
    fleet: int | Iterable[Hashable] | None = None
    states: Mapping[Any, Hashable] | Callable[[Any], Hashable] | None = None
    overlaps: str | None = None
    bad_rows: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise DataError(f"columns= is a dict such as {{'duration': 'hours run'}}, not {self.columns!r}.")
        for role in self.columns:
            require_choice("a role in columns", role, ROLES)
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        if not (self.states is None or isinstance(self.states, Mapping) or callable(self.states)):
            raise DataError(f"states= is a dict such as {{'ok': 'up'}}, or a function, not {self.states!r:.80}.")
        is_number = isinstance(self.fleet, Integral) and not isinstance(self.fleet, bool)
        if not (self.fleet is None or is_number):
            if isinstance(self.fleet, str | bytes) or not isinstance(self.fleet, Iterable):
                raise DataError(f"fleet= is the number of all subjects or a list of them, not {self.fleet!r:.80}.")
            if isinstance(self.fleet, Sized):
                require_room(len(self.fleet))
            # A table may be read more than once, and an iterator only once.
            object.__setattr__(self, "fleet", tuple(islice(self.fleet, MAX_STAYS + 1)))

    @property
    def lists_faults(self) -> bool:
        """Whether the rows tell only of the time down, with the subject up in between."""
        return self.layout in ("outages", "events")

    def limit(self, name: str) -> Any:
        """Return the time, or the times by subject, of `since` or `until`; None where the rows decide."""
        given = getattr(self, name)
        if isinstance(given, str):
            return None if given == OWN_ROWS[name] else given
        return dict(given.items()) if hasattr(given, "items") else given  # a dict, or a series of pandas
