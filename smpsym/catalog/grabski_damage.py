"""Grabski's chapters 4, 10 and 12: rare failures, random failure rates and damage by levels."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import sympy as sp

from smpsym.algebra.expressions.variables import t
from smpsym.analysis.lifetimes.damage import damage_model
from smpsym.catalog.entry import OUR_NUMBERS, Entry, grabski, merged, numbered, parameters
from smpsym.laws.families import Erlang, Exponential
from smpsym.laws.law import Law
from smpsym.model.model import Model
from smpsym.storage.tags import stored


@stored("catalog/load entry")
@dataclass(frozen=True, eq=False, repr=False)
class LoadEntry(Entry):
    """An entry whose model is a load. `failure_rates` has the published rates, for `smpsym.lifetime`."""

    failure_rates: dict[Hashable, float] = field(default_factory=dict)


def perturbed_work_renewal() -> Entry:
    """Work and renewal in turn, either of which a rare failure may end.

    Work (state 1) and renewal (state 2) each take two stages, of the rates a and b. Failures, at the
    rates z1 and z2, lead to state 0.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.perturbed_work_renewal()
    >>> sm.rare_failure_rate(entry.model.subs(entry.values), method="shpak").rate
    0.00617177767275788
    """
    a, b, z1, z2 = values = parameters(a=0.2, b=2, z1=0.005, z2=0.02)
    clocks = {0: {}, 1: {2: Erlang(2, rate=a), 0: Exponential(z1)}, 2: {1: Erlang(2, rate=b), 0: Exponential(z2)}}
    return Entry(Model.from_clocks(clocks, down=[0], start=1), values, grabski("examples 4.1 to 4.3" + OUR_NUMBERS))


def random_wear_slope() -> Entry:
    """A life whose failure rate C*t has a slope C that is drawn once, from Exponential(bet).

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.random_wear_slope().model.reliability.formula()
    2*bet/(2*bet + t**2)
    """
    (bet,) = values = parameters(bet=0.1)
    model = Model.from_clocks({"up": {"down": Law.from_survival(2 * bet / (2 * bet + t**2))}}, down=["down"])
    return Entry(model, values, grabski("examples 10.1 and 10.2"))


def random_walk_load() -> LoadEntry:
    """A load that walks among four levels, each with its own failure rate.

    Level k lasts an Erlang time of rate alpha_k, with 3, 2, 1 and 1 stages. Levels 1 and 2 lead down
    with the probabilities a1 and a2. The entry's `failure_rates` are for `smpsym.lifetime`.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.random_walk_load()
    >>> sm.lifetime(entry.model.subs(entry.values), failure_rates=entry.failure_rates).mean()
    164.873155654050
    """
    *rates, a1, a2 = values = parameters(alpha0=0.02, alpha1=0.04, alpha2=0.06, alpha3=0.04, a1=0.4, a2=0.6)
    jumps = [[0, 1, 0, 0], [a1, 0, 1 - a1, 0], [0, a2, 0, 1 - a2], [0, 0, 1, 0]]
    holding = [Erlang(stages, rate=rate) for stages, rate in zip((3, 2, 1, 1), rates, strict=True)]
    failure_rates: dict[Hashable, float] = {0: 0, 1: 0.1, 2: 0.2, 3: 0.3}
    return LoadEntry(Model.from_jumps(jumps, holding), values, grabski("example 10.3"), failure_rates=failure_rates)


def alternating_load() -> LoadEntry:
    """A load that is on and off in turn, with failures only while it is on.

    State 1 (on, the start) ends at the rate alpha, and state 0 takes two stages of the rate bet. The
    entry's `failure_rates` are for `smpsym.lifetime`.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.alternating_load()
    >>> sm.lifetime(entry.model.subs(entry.values), failure_rates=entry.failure_rates).mean()
    6.00000000000000
    """
    alpha, bet = values = parameters(alpha=0.01, bet=0.1)
    model = Model.from_clocks({0: {1: Erlang(2, rate=bet)}, 1: {0: Exponential(alpha)}}, start=1)
    return LoadEntry(model, values, grabski("example 10.4"), failure_rates={0: 0, 1: 0.2})


def general_damage() -> Entry:
    """Damage that leads from each of three levels to any lower one, or to a fresh stay at the same.

    The jump from i to j has the probability p_ij, of which p_ii is what the others leave, and an Erlang
    time of the rate r_ij. That has two stages if j = i - 1, else one. Level 3 is as new and 0 has failed.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.general_damage()
    >>> entry.model.subs(entry.values).first_passage([0, 1]).mean()
    128.888888888889
    """
    chances = parameters(p10=0.7, p20=0.3, p21=0.5, p30=0.1, p31=0.2, p32=0.6)
    rates = parameters(r10=0.08, r11=0.05, r20=0.02, r21=0.04, r22=0.1, r30=0.04, r31=0.01, r32=0.02, r33=0.05)
    named = {symbol.name: symbol for symbol in chances | rates}
    jumps = sp.Matrix(4, 4, lambda i, j: named.get(f"p{i}{j}", 0))
    jumps += sp.diag(0, *(1 - sum(jumps[i, :]) for i in (1, 2, 3)))
    moves = [(i, j) for i in (1, 2, 3) for j in range(i + 1)]
    holding = {(i, j): Erlang(2 if j == i - 1 else 1, rate=named[f"r{i}{j}"]) for i, j in moves}
    model = Model.from_jumps(jumps, holding, down=[0], start=3)
    return Entry(model, chances | rates, grabski("example 12.1" + OUR_NUMBERS))


def wear_and_shock() -> Entry:
    """Two kinds of failure: wear lowers the level by one, and a shock ends the life at once.

    At level k, from 3 (as new) to 1, wear takes two stages of the rate bet_k, and shocks come at the
    rate lam_k. The values are those stated; the printed results belong to bet2 = 0.03 and bet3 = 0.02.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.wear_and_shock()
    >>> entry.model.subs(entry.values).mttf()
    274.905013149420
    """
    levels = numbered(bet=[0.04, 0.02, 0.01], lam=[0.004, 0.002, 0.001])
    clocks = {k: [(Erlang(2, rate=bet), k - 1), (Exponential(lam), 0)] for k, (bet, lam) in enumerate(levels, start=1)}
    return Entry(Model.from_clocks({0: [], **clocks}, down=[0], start=3), merged(levels), grabski("section 12.3"))


def exponential_damage() -> Entry:
    """Damage by single levels whose reliability at every level is exponential.

    The time to fall below level k has the rate lam_k, where lam1 <= lam2 <= lam3. Levels 1 and 2 are
    passed in no time with the probability lam_k/lam_(k+1).

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.exponential_damage().model.first_passage([0, 1]).survival.formula()
    exp(-lam2*t)
    """
    values = parameters(lam1=0.001, lam2=0.002, lam3=0.005)
    model = damage_model({level: Exponential(rate) for level, rate in enumerate(values, start=1)})
    return Entry(model, values, grabski("section 12.4" + OUR_NUMBERS))
