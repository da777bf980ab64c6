"""The arguments of a numeric function, checked against what its measure depends on."""

from collections.abc import Collection, Iterable, Mapping, Set
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.errors import ModelError, listing, suggestion


def as_list(args: Any) -> list[Any]:
    """Return a user's one or several arguments in their order."""
    if isinstance(args, str | sp.Symbol):
        args = [args]
    if isinstance(args, Set | Mapping) or not isinstance(args, Iterable):
        raise ModelError(f"args must be a list of symbols or names, in the order of the arguments, not {args!r}.")
    return list(args)


def read_arguments(args: list[Any], known: Collection[sp.Symbol], needed: Collection[sp.Symbol]) -> list[sp.Symbol]:
    """Return a user's symbols or names as symbols. They are among `known` or `needed`, and cover `needed`."""
    candidates = {*known, *needed}
    symbols = [_symbol(item, candidates) for item in args]
    if repeated := {symbol.name for symbol in symbols if symbols.count(symbol) > 1}:
        raise ModelError(f"args lists {listing(sorted(repeated))} more than once. Keep one of each.")
    if missing := sorted(symbol.name for symbol in set(needed) - set(symbols)):
        raise ModelError(
            f"The measure depends on {listing(missing)}, which args does not list. "
            "Add that to args, or give it a value with subs."
        )
    return symbols


def _symbol(item: Any, candidates: Set[sp.Symbol]) -> sp.Symbol:
    if not isinstance(item, str | sp.Symbol):
        raise ModelError(f"args must hold symbols or their names, not {item!r}.")
    if item in candidates:
        return item
    name = item if isinstance(item, str) else item.name
    namesakes = [symbol for symbol in candidates if symbol.name == name]
    if isinstance(item, str) and len(namesakes) == 1:
        return namesakes[0]
    if namesakes:
        raise ModelError(
            f"The {name!r} in args does not single out a parameter: symbols of that name differ in their "
            "assumptions. Use the same symbol as in the declaration."
        )
    names = sorted(symbol.name for symbol in candidates)
    hint = " A curve's time comes first by itself: leave it out." if name == "t" else suggestion(name, names)
    raise ModelError(f"args lists {name!r}, which is not a parameter. The parameters are {listing(names)}.{hint}")


def refuse_placeholders(expressions: Iterable[sp.Expr]) -> None:
    """Refuse the transform or the distribution function of a law that is not specified."""
    names = {call.func.__name__ for expression in expressions for call in expression.atoms(AppliedUndef)}
    if names:
        raise ModelError(
            f"The measure depends on {listing(sorted(names))}, of a general law, which no number stands for. "
            "Give that law with subs first; its parameters may be symbols, as in Gamma(k, rate=mu)."
        )
