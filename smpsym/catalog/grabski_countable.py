"""Grabski's processes with infinitely many states."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import t
from smpsym.catalog.entry import OUR_NUMBERS, Entry, grabski, parameters
from smpsym.laws.families import Erlang, Exponential, Fixed
from smpsym.laws.law import Law
from smpsym.processes.countable import CountableModel, Jump
from smpsym.storage.tags import stored


@stored("catalog/counting entry")
@dataclass(frozen=True, eq=False, repr=False)
class CountingEntry(Entry[CountableModel]):
    """A counting process N(t), with its closed forms in `smpsym.t`.

    Attributes
    ----------
    lifetime
        The law of a life whose failure rate at t is N(t), from N(0) = 0.
    """

    lifetime: Law = field(kw_only=True)
    _steps: Callable[[sp.Expr, sp.Expr], sp.Expr] = field(kw_only=True)

    def transition(self, source: Any, target: Any) -> sp.Expr:
        """Return P(N(t) = target | N(0) = source), for numbers or symbols."""
        source, target = exact(source, "The source"), exact(target, "The target")
        return sp.S.Zero if (target - source).is_negative else self._steps(source, target - source)


def poisson_process() -> CountingEntry:
    """The Poisson process, also as a failure rate that grows in unit steps.

    Each count lasts Exponential(lam). The entry also has `transition(source, target)` and `lifetime`.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.poisson_process().transition(0, 2)
    lam**2*t**2*exp(-lam*t)/2
    """
    (lam,) = values = parameters(lam=0.1)
    return CountingEntry(
        CountableModel(0, partial(_counting, lam, 0)),
        values,
        grabski("sections 1.4.1 and 10.6"),
        lifetime=Law.from_hazard(lam * (1 - sp.exp(-t))),
        _steps=partial(_poisson_steps, lam),
    )


def furry_yule_process() -> CountingEntry:
    """The Furry-Yule process, also as a failure rate that grows ever faster.

    The count i lasts Exponential((i + 1)*lam). The entry also has `transition(source, target)` and `lifetime`.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.furry_yule_process().transition(0, 1)
    (1 - exp(-lam*t))*exp(-lam*t)
    """
    (lam,) = values = parameters(lam=0.1)
    return CountingEntry(
        CountableModel(0, partial(_counting, lam, lam)),
        values,
        grabski("sections 1.4.2 and 10.7"),
        lifetime=Law.from_survival((lam + 1) * sp.exp(-lam * t) / (1 + lam * sp.exp(-(lam + 1) * t))),
        _steps=partial(_furry_yule_steps, lam),
    )


def countable_ladder() -> Entry[CountableModel]:
    """A process that leaps from state 1 to any state, and climbs down one at a time.

    From 1 it goes to k with probability 2**-k: after Exponential(alpha) for k = 1, else after
    Erlang(2, lam). Each step down takes Erlang(2, lam).

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.countable_ladder()
    >>> entry.model.subs(entry.values).steady_state()[1].evalf(6)
    0.666667
    """
    alpha, lam = values = parameters(alpha=0.5, lam=3)
    rule = partial(_ladder, _halving, Exponential(alpha), Erlang(2, rate=lam))
    return Entry(CountableModel(1, rule), values, grabski("example 3.6" + OUR_NUMBERS))


def positive_recurrent_chain() -> Entry[CountableModel]:
    """A chain with unit steps that leaps from 1 to k with probability 2**-k, and climbs down.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.positive_recurrent_chain().model.return_time(1).variance().evalf(6)
    2.00000
    """
    return Entry(CountableModel(1, partial(_ladder, _halving, Fixed(1), Fixed(1))), {}, grabski("example 1.3"))


def null_recurrent_chain() -> Entry[CountableModel]:
    """The same chain with leaps of probability 1/(k*(k + 1)), whose mean return time is infinite.

    Examples
    --------
    >>> import smpsym as sm
    >>> first_nine = sm.catalog.null_recurrent_chain().model.truncated(9)
    >>> round(first_nine.probability("beyond")(1), 6)  # the first leap, or the start of a second, goes past 9
    0.145455
    """
    return Entry(CountableModel(1, partial(_ladder, _harmonic, Fixed(1), Fixed(1))), {}, grabski("example 1.2"))


@stored("catalog/counting rule")
def _counting(rate: sp.Expr, growth: sp.Expr, level: int) -> dict[int, Law]:
    return {level + 1: Exponential(rate + level * growth)}


@stored("catalog/Poisson steps")
def _poisson_steps(lam: sp.Expr, source: sp.Expr, steps: sp.Expr) -> sp.Expr:
    return (lam * t) ** steps * sp.exp(-lam * t) / sp.factorial(steps)


@stored("catalog/Furry-Yule steps")
def _furry_yule_steps(lam: sp.Expr, source: sp.Expr, steps: sp.Expr) -> sp.Expr:
    return sp.binomial(source + steps, steps) * sp.exp(-(source + 1) * lam * t) * (1 - sp.exp(-lam * t)) ** steps


@stored("catalog/halving chances")
def _halving(k: int) -> sp.Expr:
    return sp.Rational(1, 2**k)


@stored("catalog/harmonic chances")
def _harmonic(k: int) -> sp.Expr:
    return sp.Rational(1, k * (k + 1))


@stored("catalog/ladder rule")
def _ladder(chance: Callable[[int], sp.Expr], loop: Law, step: Law, level: int) -> dict[int, Law] | Iterator[Jump]:
    return {level - 1: step} if level > 1 else (Jump(k, chance(k), loop if k == 1 else step) for k in count(1))
