"""The options that a message about data offers."""

from collections.abc import Iterable
from typing import Any

from smpsym.errors import DataError, listing, suggestion


def require_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise DataError(
            f"{value!r} is no choice for {name}. The choices are {listing(choices)}.{suggestion(value, choices)}"
        )


def option(name: str, value: str) -> str:
    """Return an option for a message, as it is written in Python and on the command line."""
    return f'{name}="{value}" (--{name.replace("_", "-")} {value})'


def column_option(role: str, header: str | None = "HEADER") -> str:
    """Return the option that gives a column its role, or with None says that no column has it."""
    return f"columns={{{role!r}: {header!r}}} (--column {role}={header or ''})"
