"""The clocks that race in a state, and `Clock`, which keeps running from one state to the next."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, showing_the_call
from smpsym.kernels.kernel import row_of
from smpsym.laws.competing_risks import all_running, winning
from smpsym.laws.conversion import as_law
from smpsym.laws.law import Law
from smpsym.storage.tags import stored


def _right_call(kind: type, arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> str:
    given = [*arguments, *keywords.values()]
    name = next((value for value in given if isinstance(value, str)), "repair")
    law = next((repr(value) for value in given if isinstance(value, Law)), "law")
    return f"A clock takes a name, by which states share it, and then a law. Write {kind.__name__}({name!r}, {law})."


@stored("Clock")
@dataclass(frozen=True, init=False)
class Clock:
    """A named clock that keeps running across consecutive states that list it.

    It stands in a law's place in `Model.from_clocks` and `Model.from_rule`. It starts afresh at time 0,
    after it rings, and after a state that does not list it. A model has a kernel, and so formulas, if all
    other clocks are exponential wherever one carries on. Otherwise it can be simulated.

    Attributes
    ----------
    name
        What makes it the same clock in different states.
    law
        The law of the time from its start until it rings.

    Examples
    --------
    >>> import smpsym as sm
    >>> repair, life = sm.Clock("repair", sm.Fixed(1)), sm.Exponential(1)
    >>> clocks = {2: {1: life}, 1: {2: repair, 0: life}, 0: {1: repair}}
    >>> sm.Model.from_clocks(clocks, down=[0]).mean_down_time().round(6)
    0.581977
    """

    name: str
    law: Law

    @showing_the_call(_right_call)
    def __init__(self, name: str, law: Any) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"Clock takes a name and then a law, as in Clock('repair', Fixed(1)), not {name!r} first.")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "law", as_law(law, f"The law of the clock {name!r}"))

    def __repr__(self) -> str:
        return f"Clock({self.name!r}, {self.law!r})"


@stored("Model/transition")
class Transition(NamedTuple):
    """One clock of a state, and the probabilities of the states that its ringing leads to.

    One with a `name` keeps its age when another rings and leads to a state that lists that name.
    """

    law: Law
    branches: Mapping[int, sp.Expr]
    name: str | None = None

    @property
    def declared(self) -> str:
        """The clock as the user wrote it."""
        return repr(self.law if self.name is None else Clock(self.name, self.law))


def rates_of(race: Iterable[Transition]) -> dict[int, sp.Expr]:
    """Return the rate at which exponential clocks lead to each state."""
    rates: dict[int, sp.Expr] = {}
    for law, branches, _ in race:
        for j, weight in branches.items() if law._rate is not sp.S.Zero else ():
            rate = law._rate if weight is sp.S.One else weight * law._rate
            rates[j] = rates[j] + rate if j in rates else rate
    return rates


def race_row(race: Sequence[Transition]) -> AnyRow:
    """Return the row of a state whose clocks all start on entry and cannot tie."""
    laws = [clock.law for clock in race]
    if all(law._rate is not None for law in laws):
        return MarkovRow(rates_of(race))
    exits: dict[int, list[Terms]] = {}
    for position, clock in enumerate(race):
        ringing = winning(laws, position)
        for j, weight in clock.branches.items():
            exits.setdefault(j, []).append(ringing.scaled(weight))
    return row_of({j: Terms.total(measures) for j, measures in exits.items()}, all_running(laws))
