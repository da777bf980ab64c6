"""Generalised birth-and-death models, whose steps up and down race with any laws."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from itertools import islice
from typing import Any

import sympy as sp

from smpsym.declarations.clocks import ClockDeclaration, declare_clocks
from smpsym.declarations.declaration import about
from smpsym.errors import ModelError, TooLargeError
from smpsym.kernels.states import MAX_STATES, labels_for
from smpsym.kernels.transitions import Clock
from smpsym.laws.conversion import is_law
from smpsym.laws.families import Exponential
from smpsym.laws.law import Law


def declare_birth_death(
    births: Any, deaths: Any, states: Iterable[Hashable] | None, variable: sp.Symbol | None
) -> ClockDeclaration:
    """Read the steps up and down between neighbouring levels as competing clocks."""
    births, deaths = _listed(births, "births"), _listed(deaths, "deaths")
    if len(births) != len(deaths):
        raise ModelError(
            f"There are {len(births)} births but {len(deaths)} deaths. births[k] leads from level k to k + 1 and "
            "deaths[k] leads back, so give one of each for every step, or None where there is no such jump."
        )
    if isinstance(states, Iterator):
        states = list(islice(states, MAX_STATES + 1))
        if len(states) > MAX_STATES:
            raise TooLargeError(
                f"states= lists over {MAX_STATES:,} states. Give one for each of {len(births) + 1} levels."
            )
    labels = labels_for(states, len(births) + 1)
    clocks: dict[Hashable, dict[Hashable, Any]] = {state: {} for state in labels}
    for lower, upper, birth, death in zip(labels, labels[1:], births, deaths, strict=False):
        for source, target, clock in ((lower, upper, birth), (upper, lower, death)):
            if clock is not None:
                with about(source):
                    clocks[source][target] = clock if isinstance(clock, Clock) else step_law(clock, variable)
    return declare_clocks(clocks)


def _listed(clocks: Any, name: str) -> list[Any]:
    if is_law(clocks) or isinstance(clocks, str | Mapping | Set) or not isinstance(clocks, Iterable):
        raise ModelError(f"{name} must be a list with a law or a hazard for each step, not {clocks!r}.")
    steps = list(islice(clocks, MAX_STATES))
    if len(steps) == MAX_STATES:
        raise TooLargeError(
            f"With these {name} the model has over {MAX_STATES:,} states. If they never end, cut them short, or use "
            "smpsym.CountableModel.from_birth_death."
        )
    return steps


def step_law(clock: Any, variable: sp.Symbol | None) -> Any:
    """Return a step's law, given as a law, a constant rate or a hazard in the time held."""
    if is_law(clock):
        return clock
    symbols = getattr(clock, "free_symbols", ())
    is_timed = any(symbol.name == "t" for symbol in symbols) if variable is None else variable in symbols
    return Law.from_hazard(clock, variable) if is_timed else Exponential(clock)
