"""The options that a message about data offers."""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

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
    return f"columns={{{role!r}: {header!r}}} (--column {shlex.quote(role + '=' + (header or ''))})"


def states_option(renaming: Mapping[Any, Any]) -> str:
    """Return the option that maps codes to states, or with None marks them as censored."""
    flags = (shlex.quote(f"{code}={'' if state is None else state}") for code, state in renaming.items())
    return f"states={renaming!r} ({' '.join(f'--state {flag}' for flag in flags)})"


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
