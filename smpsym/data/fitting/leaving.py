"""What a model says about the end of a stay, without the parts that are not to be fitted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError, listing
from smpsym.kernels.transitions import Transition
from smpsym.laws.competing_risks import all_running, winning
from smpsym.laws.general import MomentLaw
from smpsym.laws.law import Law
from smpsym.model.model import Model

Symbols = frozenset[sp.Symbol]

_REMEDY = "Fit the model with what held in the data put in by subs, and then use model.subs(fit.values)."


@dataclass(frozen=True, eq=False)
class SojournLikelihood:
    """The likelihood of a stay of length t that ends in j: exits[j] at t, or else factors[j] times the survival.

    `factors` holds the rates of a Markov state, and the branch probabilities of clocks that are left out.
    `left_out` are the targets of those clocks, whose ringing only censors the others.
    """

    survival: Terms
    exits: Mapping[int, Terms] = field(default_factory=dict)
    factors: Mapping[int, sp.Expr] = field(default_factory=dict)
    left_out: frozenset[int] = frozenset()

    @property
    def functions(self) -> list[Terms]:
        """The survival function and the measures of the exits."""
        return [self.survival, *self.exits.values()]

    @cached_property
    def symbols(self) -> Symbols:
        """The parameters that the likelihood of a stay depends on."""
        parts = (*self.functions, *self.factors.values())
        return frozenset().union(*(part.free_symbols for part in parts))


def leaving(model: Model, i: int, kept: Symbols) -> SojournLikelihood:
    """Return how stays in a state end, free of the `kept` symbols and of laws that are not spelled out."""
    row, clocks = model._kernel.rows[i], _clocks(model._declaration, i)
    if any(is_open(clock.law, kept) for clock in clocks):
        found, obstacles = _race(clocks, kept), _shared_targets(model, clocks, kept)
    elif isinstance(row, MarkovRow):
        found, obstacles = _markov(row, kept), []
    else:
        exits = {j: _with_masses_listed(model.states[i], measure) for j, measure in row.exits.items()}
        found = SojournLikelihood(row.survival, exits)
        laws = model._declaration.laws_in(i)
        obstacles = [f"the law {law!r} has no formula" for law in laws if is_open(law, frozenset())]
    if entangled := sorted(map(str, found.symbols & kept)):
        obstacles.append(f"{listing(entangled)} cannot be kept, since it has no clock or rate of its own")
    if not obstacles:
        return found
    if fitted := sorted(map(str, found.symbols - kept)):
        raise ModelError(f"{listing(fitted)} cannot be fitted in state {model.states[i]!r}: {obstacles[0]}. {_REMEDY}")
    return SojournLikelihood(Terms.constant(sp.S.One), {}, dict.fromkeys(row.targets, sp.S.One), frozenset(row.targets))


def is_open(law: Law, kept: Symbols) -> bool:
    """Say whether a law will have no density after the fit."""
    if law._generals or law._symbols & kept or isinstance(law, MomentLaw):
        return True
    return any(is_open(part, kept) for part in law._held(Law))


def _clocks(declaration: Declaration, i: int) -> Sequence[Transition]:
    """Return a state's clocks, if it has such. One holding law for all jumps is a clock with branches."""
    if (jumps := declaration.declared_jumps(i)) is None:
        return declaration.transitions(i) or ()
    laws = {jumps.holding} if isinstance(jumps.holding, Law) else set(jumps.holding.values())
    return [Transition(laws.pop(), jumps.probabilities)] if len(laws) == 1 and jumps.in_time is None else ()


def _markov(row: MarkovRow, kept: Symbols) -> SojournLikelihood:
    left_out = frozenset(j for j, rate in row.rates.items() if rate.free_symbols and rate.free_symbols <= kept)
    rates = {j: rate for j, rate in row.rates.items() if j not in left_out}
    return SojournLikelihood(
        Terms.exponential(sp.Add(*rates.values())), {}, dict.fromkeys(left_out, sp.S.One) | rates, left_out
    )


def _race(clocks: Sequence[Transition], kept: Symbols) -> SojournLikelihood:
    """Return a race in which the open clocks only censor the others."""
    running = [clock for clock in clocks if not is_open(clock.law, kept)]
    laws = [clock.law for clock in running]
    exits: dict[int, Terms] = {}
    for position, clock in enumerate(running):
        for j, weight in clock.branches.items():
            exits[j] = exits.get(j, Terms()) + winning(laws, position).scaled(weight)
    factors = {j: weight for clock in clocks if clock not in running for j, weight in clock.branches.items()}
    return SojournLikelihood(all_running(laws), exits, factors, frozenset(factors))


def _shared_targets(model: Model, clocks: Sequence[Transition], kept: Symbols) -> list[str]:
    """Say where a clock that is left out cannot be told from another that matters."""
    ways = Counter(j for clock in clocks for j in clock.branches)
    left_out = {j for clock in clocks if is_open(clock.law, kept) for j in clock.branches}
    mattering = (
        j for clock in clocks for j, weight in clock.branches.items() if weight != 1 or not is_open(clock.law, kept)
    )
    return [
        f"a clock that is not fitted and another both lead to {model.states[j]!r}, so the data cannot tell which rang"
        for j in mattering
        if j in left_out and ways[j] > 1
    ]


def _with_masses_listed(state: Hashable, measure: Terms) -> Terms:
    if not any(source.may_jump for source in measure.sources):
        return measure
    if (written := measure.written_out()) is None:
        raise ModelError(
            f"A law of state {state!r} has point masses that cannot be listed, so a stay has no likelihood. "
            "Give it by its distribution function."
        )
    return written
