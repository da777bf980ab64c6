"""What a caller may say about a table where the table itself leaves doubt."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from smpsym.data.messages import require_choice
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
SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}
CHOICES = {
    "layout": ("stays", "log", "outages", "at-risk"),
    "same_state": ("move", "censored"),
    "unit": tuple(SECONDS_IN),
    "dates": ("day-first", "month-first"),
    "decimal": (".", ","),
    "labels": ("exact",),
}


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

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise DataError(f"columns= is a dict such as {{'duration': 'hours run'}}, not {self.columns!r}.")
        for role in self.columns:
            require_choice("a role in columns", role, ROLES)
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
