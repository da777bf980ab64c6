"""Parameters that a user names by symbol or by text, and rates given by state."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sympy as sp

from smpsym.errors import ModelError, listing, suggestion
from smpsym.kernels.states import StateIndex


def named_symbols(keys: Iterable[Any], symbols: Collection[sp.Symbol], what: str) -> list[sp.Symbol]:
    """Return the symbol that each key is or names. `what` is the argument that held the keys."""
    names, found = sorted(symbol.name for symbol in symbols), []
    for key in keys:
        matches = [symbol for symbol in symbols if (symbol.name == key if isinstance(key, str) else symbol == key)]
        if len(matches) != 1:
            known = f"The parameters are {listing(names)}." if names else "There are none: use symbols, not numbers."
            hint = " Use the same symbol as in the declaration." if str(key) in names else suggestion(key, names)
            raise ModelError(f"{what} names {key!r}, which is not one parameter. {known}{hint}")
        if matches[0] in found:
            raise ModelError(f"{what} names {matches[0].name!r} twice. Keep one.")
        found.append(matches[0])
    return found


def rates_by_state(index: StateIndex, rates: Mapping[Any, Any], what: str) -> dict[int, Any]:
    """Return a user's rates by the numbers of the states. A key is one state, or `model.up` or `model.down`."""
    found: dict[int, Any] = {}
    for key, rate in rates.items():
        members = index.several(key, what)
        if twice := sorted(members & found.keys()):
            raise ModelError(f"{what} gives {listing(index.states[i] for i in twice)} two rates. Give their sum once.")
        found |= dict.fromkeys(sorted(members), rate)
    return found
