"""The clocks that race in a state, `Clock`, which keeps running from one state to the next, and `Restart`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, TooLargeError, showing_the_call
from smpsym.kernels.kernel import row_of
from smpsym.kernels.states import OnlyATarget, require_hashable
from smpsym.laws.combined import minimum
from smpsym.laws.competing_risks import all_running, winning
from smpsym.laws.conversion import as_law
from smpsym.laws.families import Exponential
from smpsym.laws.law import Law
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns

# Each copy is a factor in a survival function, or a column in a simulation.
MAX_COPIES = 1_000


def _right_call(kind: type, arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> str:
    given = [*arguments, *keywords.values()]
    name = next((value for value in given if isinstance(value, str)), "repair")
    law = next((repr(value) for value in given if isinstance(value, Law)), "law")
    return f"A clock takes a name, by which states share it, and then a law. Write {kind.__name__}({name!r}, {law})."


@stored("Clock", upgrades=[lambda fields: {"copies": 1, "resume": False, **fields}])
@dataclass(frozen=True, init=False)
class Clock(TakesTurns):
    """A named clock that keeps running across consecutive states that list it.

    It stands in a law's place in `Model.from_clocks` and `Model.from_rule`. It starts afresh at time 0,
    after it rings, and after a state that does not list it. Any number may run at once, beside any other laws.

    Attributes
    ----------
    name
        What makes it the same clock in different states. One name has one law and one `resume`.
    law
        The law of the time from its start until it rings.
    copies
        How many like clocks run in this state, each with its own age; 0 is the same as not listing it. The copies that
        the next state adds start new. The next state may drop all that did not ring, but not some of them.
    resume
        If true, a state that does not list the clock pauses it. It keeps its age until it rings or is restarted.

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
    copies: int
    resume: bool

    @showing_the_call(_right_call)
    def __init__(self, name: str, law: Any, *, copies: int = 1, resume: bool = False) -> None:
        if not _is_name(name):
            raise ModelError(f"Clock takes a name and then a law, as in Clock('repair', Fixed(1)), not {name!r} first.")
        if not isinstance(copies, Integral | np.bool_) or int(copies) < 0:
            raise ModelError(f"The clock {name!r} has copies={copies!r}. Give a whole number from 0 up.")
        if int(copies) > MAX_COPIES:
            raise TooLargeError(
                f"The clock {name!r} has over {MAX_COPIES:,} copies. So many like units fail at a nearly constant "
                "rate: use one Exponential law with their total rate."
            )
        if not isinstance(resume, bool | np.bool_):
            raise ModelError(f"The clock {name!r} has resume={resume!r}. Give True or False.")
        law = as_law(law, f"The law of the clock {name!r}")
        vars(self).update(name=name, law=law, copies=int(copies), resume=bool(resume))

    def __repr__(self) -> str:
        options = f", copies={self.copies}" * (self.copies != 1) + ", resume=True" * self.resume
        return f"Clock({self.name!r}, {self.law!r}{options})"


@stored("Restart")
@dataclass(frozen=True, init=False)
class Restart(OnlyATarget, TakesTurns):
    """Stands in a target's place: on this jump the named clocks lose their ages, in all copies, paused ones too.

    Attributes
    ----------
    target
        The state that the jump leads to.
    names
        The names of the clocks. Those that the target lists start new there.

    Examples
    --------
    Each shock, at the rate 1, spoils a repair that needs exactly 1:

    >>> import smpsym as sm
    >>> repair = sm.Clock("repair", sm.Fixed(1))
    >>> clocks = {"down": {"up": repair, sm.Restart("down", "repair"): sm.Exponential(1)}}
    >>> sm.Model.from_clocks(clocks).first_passage("up").mean().round(6)
    1.718282
    """

    target: Hashable
    names: tuple[str, ...]

    def __init__(self, target: Hashable, *names: str) -> None:
        if not names or not all(map(_is_name, names)) or isinstance(target, Restart | Clock):
            given = ", ".join(map(repr, [target, *names]))
            raise ModelError(
                f"Restart takes a target and then the names of clocks, as in Restart('up', 'life'), not {given}."
            )
        if isinstance(target, Mapping):
            raise ModelError(
                f"Restart takes one target, not {target!r}. Put it inside the branch, as in "
                f"{{Restart(target, {names[0]!r}): probability}}."
            )
        vars(self).update(target=require_hashable(target), names=tuple(sorted(set(names))))

    def __repr__(self) -> str:
        return f"Restart({', '.join(map(repr, [self.target, *self.names]))})"


def _is_name(name: Any) -> bool:
    return isinstance(name, str) and bool(name.strip())


@stored("Model/outcome")
class Outcome(NamedTuple):
    """Where a clock's ringing leads, with what probability, and the names of the clocks that this restarts."""

    target: int
    weight: sp.Expr
    restarted: tuple[str, ...] = ()


@stored("Model/transition", upgrades=[lambda fields: {"copies": 1, "resume": False, "restarting": (), **fields}])
class Transition(NamedTuple):
    """One clock of a state, and the probabilities of the states that its ringing leads to.

    One with a `name` keeps its age as a `Clock` does. If some branch restarts clocks, `restarting` has all the
    outcomes, and `branches` their sums by target.
    """

    law: Law
    branches: Mapping[int, sp.Expr]
    name: str | None = None
    copies: int = 1
    resume: bool = False
    restarting: tuple[Outcome, ...] = ()

    @property
    def outcomes(self) -> Sequence[Outcome]:
        """The branches, told apart by what they restart."""
        return self.restarting or [Outcome(j, weight) for j, weight in self.branches.items()]

    def leading_to(self, outcomes: Iterable[Outcome]) -> Transition:
        """Return the same clock with other outcomes."""
        listed = tuple(outcomes)
        branches: dict[int, sp.Expr] = {}
        for j, weight, _ in listed:
            branches[j] = branches[j] + weight if j in branches else weight
        return self._replace(branches=branches, restarting=listed if any(each.restarted for each in listed) else ())

    def pooled(self) -> Transition:
        """Return one clock for the first of the copies to ring, if they are exponential or all start together."""
        if self.copies == 1:
            return self
        rate = self.law._rate
        if rate is None:
            return self._replace(law=minimum(*[self.law] * self.copies), name=None, copies=1, resume=False)
        law = Exponential(self.copies * rate)
        law._inexact = self.law._inexact
        return self._replace(law=law, copies=1)

    @property
    def declared(self) -> str:
        """The clock as the user wrote it."""
        return repr(
            self.law if self.name is None else Clock(self.name, self.law, copies=self.copies, resume=self.resume)
        )


Races = Sequence[Sequence[Transition]]


def rates_of(race: Iterable[Transition]) -> dict[int, sp.Expr]:
    """Return the rate at which exponential clocks lead to each state."""
    rates: dict[int, sp.Expr] = {}
    for law, branches, *_ in race:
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
