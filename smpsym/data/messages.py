"""The warnings about data, and the options that a message offers."""

import sys
import warnings
from collections.abc import Iterable
from typing import Any

from smpsym.errors import AccuracyWarning, DataError, listing, suggestion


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


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package the doubt arose."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("smpsym."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
