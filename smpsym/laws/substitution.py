"""What `subs` was given, checked against the parameters that there are."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.algebra.expressions.taylor import substituted
from smpsym.algebra.expressions.variables import TIME, S, s, t, warn_of_namesakes
from smpsym.errors import ModelError, UnboundError, UnknownParameterError, listing, suggestion
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.laws.general import General
    from smpsym.laws.law import Law


@stored("Law/substitution")
@dataclass
class Substitution:
    """Exact values for symbols, and laws for general laws. `floats` are the symbols given as floats."""

    values: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    laws: dict[General, Law] = field(default_factory=dict)
    floats: set[sp.Symbol] = field(default_factory=set)
    _done: dict[int, tuple[Law, Law]] = field(default_factory=dict, init=False, repr=False, compare=False)

    @staticmethod
    def of(given: Mapping[Any, Any], symbols: Collection[sp.Symbol], generals: Collection[General]) -> Substitution:
        """Return a user's dict, keyed by symbols, their names or general laws, as a substitution."""
        from smpsym.laws.conversion import as_law, is_law
        from smpsym.laws.law import Law

        if not isinstance(given, Mapping):
            raise ModelError(f"subs takes a dict such as {{lam: 0.01}}, or a parameter and its value, not {given!r}.")
        named: dict[str, list[Any]] = {}
        for parameter in (*symbols, *generals):
            named.setdefault(_name(parameter), []).append(parameter)
        result = Substitution()
        for key, value in given.items():
            parameter = _parameter(key, named)
            if parameter in result.values or parameter in result.laws:
                raise ModelError(f"subs is given two values for {_name(parameter)!r}. Keep one.")
            if isinstance(parameter, sp.Symbol):
                result.values[parameter] = exact(value, f"The value for {parameter.name!r}")
                if is_inexact(value):
                    result.floats.add(parameter)
            else:
                if isinstance(key, AppliedUndef) and isinstance(value, sp.Expr) and not is_law(value):
                    value = Law.from_cdf(value, variable=key.args[0])
                result.laws[parameter] = as_law(value, f"The value for the general law {_name(parameter)!r}")
        brought = {symbol for value in result.values.values() for symbol in value.free_symbols}
        brought.update(*(law._symbols for law in result.laws.values()))
        if brought:
            warn_of_namesakes(brought.union(set(symbols) - result.values.keys()), symbols)
        return result

    def expression(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression with the values in it, and its limit where they give 0/0."""
        result = substituted(expression, self.values)
        if result is not expression and not result.is_Rational and result.has(sp.nan, sp.zoo):
            at = ", ".join(f"{symbol} = {self.values[symbol]}" for symbol in expression.free_symbols & set(self.values))
            raise ModelError(f"{expression.xreplace({TIME: t, S: s})} is undefined at {at}. Choose other values.")
        return result

    def law(self, law: Law) -> Law:
        """Return a law with the values in it. A law that is used in many places is rebuilt once."""
        if id(law) not in self._done:
            changes = not (law._symbols.isdisjoint(self.values) and law._generals.isdisjoint(self.laws))
            self._done[id(law)] = law, law._substituted(self) if changes else law
        return self._done[id(law)][1]

    def brings_floats(self, parameters: Collection[sp.Symbol | General]) -> bool:
        """Say whether one of these symbols or general laws gets a float."""
        laws = (law for general, law in self.laws.items() if general in parameters)
        return not self.floats.isdisjoint(parameters) or any(law._inexact for law in laws)


def as_dict(values: Any, value: Any) -> Any:
    """Return the arguments of `subs`, which are a dict or else one parameter and its value, as a dict."""
    if value is None:
        return values
    if not isinstance(values, Hashable) or isinstance(values, tuple):
        raise ModelError(
            f"subs takes one parameter and its value, as in subs(lam, 0.01), or one dict of several, not {values!r} "
            f"and {value!r}."
        )
    return {values: value}


def require_values(purpose: str, *parameters: Collection[sp.Symbol | General]) -> None:
    """Refuse to go on if there are any symbols or general laws."""
    if missing := sorted(_name(parameter) for group in parameters for parameter in group):
        raise UnboundError(f"{purpose} needs values for {listing(missing)}. Give them with subs.")


def _name(parameter: Any) -> str:
    return str(parameter.name)


def _parameter(key: Any, named: Mapping[str, list[Any]]) -> Any:
    by_name = isinstance(key, str | UndefinedFunction | AppliedUndef)
    name = key if isinstance(key, str) else getattr(key, "name", None)
    namesakes = named.get(name, []) if isinstance(name, str) else []
    if not by_name and key in namesakes:
        return key
    if by_name and len(namesakes) == 1:
        return namesakes[0]
    if by_name and namesakes:
        raise ModelError(f"Several parameters are named {name!r}. Use the symbol or the law itself as the key.")
    if namesakes:
        raise ModelError(
            f"The key {key} is not the parameter {name!r}: the names agree, but the assumptions or the kind "
            f"differ. Use the same object as in the declaration, or the name {name!r}."
        )
    raise UnknownParameterError(
        f"subs is given {key!r}, which is not a parameter. The parameters are {listing(sorted(named))}."
        + suggestion(name or key, named)
    )
