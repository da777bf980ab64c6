"""The time and transform variables: the public ones, and the private ones that all work is done in."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import sympy as sp

from smpsym.errors import ModelError, warn_of_slip
from smpsym.storage.tags import stored

t = sp.Symbol("t", nonnegative=True)
s = sp.Symbol("s")

# Dummies cannot clash with a parameter. Fixed indices keep them equal across processes, for pickles.
TIME = sp.Dummy("t", positive=True, dummy_index=1)
# S has no sign, or SymPy would search polynomials in it for real roots whenever one is built.
S = sp.Dummy("s", dummy_index=2)


@stored("Law/variables")
class Variables(NamedTuple):
    """The symbols in which one law or model states its results."""

    time: sp.Symbol = t
    transform: sp.Symbol = s


def shared_variables(choices: Iterable[Variables]) -> Variables:
    """Return the variables of a whole whose parts may each have adopted a user's symbol."""
    time, transform = t, s
    for choice in choices:
        time = choice.time if time == t else time
        transform = choice.transform if transform == s else transform
    return Variables(time, transform)


def adopt(expression: sp.Basic, variable: sp.Symbol | None, default: sp.Symbol) -> sp.Symbol:
    """Return the symbol that a user's formula is a function of."""
    if variable is not None:
        _require_symbol(variable)
    name = default.name if variable is None else variable.name
    namesakes = {symbol for symbol in expression.free_symbols if symbol.name == name}
    if variable is not None:
        namesakes.add(variable)
    if len(namesakes) > 1:
        raise ModelError(
            f"Two different symbols are named {name!r} (their assumptions differ). "
            f"Use one symbol throughout, such as smpsym.{default}, and give parameters other names."
        )
    return namesakes.pop() if namesakes else default


def output_variable(variable: sp.Symbol | None, default: sp.Symbol, parameters: Iterable[sp.Symbol]) -> sp.Symbol:
    """Return the symbol to state a result in, refusing one that is named like a parameter."""
    chosen = default if variable is None else variable
    _require_symbol(chosen)
    if any(parameter.name == chosen.name for parameter in parameters):
        raise ModelError(
            f"The parameter {chosen.name!r} has the same name as the variable of this result. "
            "Rename the parameter, or pass another symbol as variable=."
        )
    return chosen


def warn_of_namesakes(parameters: Collection[sp.Symbol], *seen: Collection[sp.Symbol]) -> None:
    """Warn of different symbols that print alike, unless they were together already, in one of `seen`."""
    named: dict[str, set[sp.Symbol]] = {}
    for symbol in parameters:
        if not symbol.is_Dummy:  # a Dummy is made to differ from its namesakes
            named.setdefault(symbol.name, set()).add(symbol)
    for name, namesakes in sorted(named.items()):
        if len(namesakes) > 1 and not any(namesakes.issubset(group) for group in seen):
            warn_of_slip(
                f"{' and '.join(sorted(map(sp.srepr, namesakes)))} are different parameters, though each prints as "
                f"{name}. Make the symbol once and use it throughout, or give each its own name."
            )


def warn_of_double_roles(variables: Variables, parameters: Collection[sp.Symbol]) -> None:
    """Warn of a user's symbol that one formula has adopted as its variable, and that is also a parameter."""
    for variable in variables:
        if variable in parameters and variable not in Variables():
            warn_of_slip(
                f"The symbol {variable} is the variable of one formula and a parameter elsewhere, so a value for it "
                "will not reach that formula. Rename the parameter, or give the formula another symbol as variable=."
            )


def _require_symbol(variable: object) -> None:
    if not isinstance(variable, sp.Symbol):
        raise ModelError(f"variable= must be a SymPy symbol, such as sympy.Symbol('x'), not {variable!r}.")
