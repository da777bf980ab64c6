"""The multistate systems of Grabski's chapter 13, and the decision processes of chapter 15."""

from __future__ import annotations

from typing import Any

from smpsym.catalog.entry import Entry, grabski, merged, numbered, parameters
from smpsym.laws.families import Erlang, Exponential
from smpsym.laws.law import Law
from smpsym.model.model import Model
from smpsym.processes.decisions.action import Action
from smpsym.processes.decisions.process import DecisionProcess
from smpsym.systems.structure import Structure
from smpsym.systems.system import System

# For each state and decision: the mean stay, and for each next state its probability and the reward rate.
_MAINTENANCE: dict[int, list[tuple[float, dict[int, tuple[float, int]]]]] = {
    1: [(0.15, {2: (1, 2)})],
    2: [(1.78, {3: (1, 48)}), (2.05, {3: (1, 56)})],
    3: [(0.18, {2: (0.16, -18), 4: (0.84, 10)}), (0.2, {2: (0.02, -48), 4: (0.98, 6)})],
    4: [(2.18, {5: (1, 46)}), (2.3, {5: (1, 54)})],
    5: [
        (0.15, {2: (0.12, -40), 4: (0.16, -10), 6: (0.72, 50)}),
        (0.2, {2: (0.08, -46), 4: (0.1, -30), 6: (0.82, 52)}),
    ],
    6: [(0.15, {6: (1, 1)})],
}


def _three_components(pair: Any, third: Any) -> System:
    paths = {1: [(0, 1, 1), (1, 0, 1)], 2: [(1, 2, 1), (2, 1, 1)]}
    return System({1: pair, 2: pair, 3: third}, Structure.from_paths(paths))


def multistate_unrepairable() -> Entry[System]:
    """A system of three levels, with two wearing components and a third in series.

    Components 1 and 2 stay in state 2 for an Erlang(2, gam) time, and then fail with probability a, or
    else last an Erlang(2, bet) time in state 1. Component 3 lasts Erlang(2, lam). The book's curves
    were computed with gam = 0.04, not with the value that it states.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.multistate_unrepairable()
    >>> round(entry.model.subs(entry.values).at_level(2).mttf(), 4)
    125.0926
    """
    a, bet, gam, lam = values = parameters(a=0.2, bet=0.02, gam=0.01, lam=0.01)
    pair = Model.from_clocks({2: [(Erlang(2, rate=gam), {0: a, 1: 1 - a})], 1: {0: Erlang(2, rate=bet)}})
    return Entry(_three_components(pair, Erlang(2, rate=lam)), values, grabski("example 13.2"))


def multistate_renewable() -> Entry[System]:
    """The system of three levels, with components that are renewed.

    The book's limit law was computed with p20 = 0.12 and kap = 0.04, not with the values that it states.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.multistate_renewable()
    >>> round(entry.model.subs(entry.values).steady_state()[2], 4)
    0.3636
    """
    values = parameters(alpha=0.008, bet=0.012, mu=0.04, nu=0.08, a1=0.9, p20=0.88, lam=0.009, kap=0.02)
    alpha, bet, mu, nu, a1, p20, lam, kap = values
    holding = {
        0: Erlang(2, rate=mu),
        (1, 0): Exponential(bet),
        (1, 2): Erlang(2, rate=nu),
        (2, 0): Erlang(2, rate=alpha),
        (2, 1): Exponential(alpha),
    }
    pair = Model.from_jumps([[0, 0, 1], [a1, 0, 1 - a1], [p20, 1 - p20, 0]], holding, start=2)
    third = Model.from_clocks({1: {0: Exponential(lam)}, 0: {1: Erlang(2, rate=kap)}})
    return Entry(_three_components(pair, third), values, grabski("example 13.3"))


def maintenance_decisions() -> Entry[DecisionProcess]:
    """A maintenance job of six stages, four of which can be done in two ways.

    Under decision k, stage i takes the mean time m<i><k>. Its reward rate depends on the stage that follows.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.maintenance_decisions()
    >>> entry.model.subs(entry.values).best_strategy(3).actions[3]
    {1: 1, 2: 2, 3: 2, 4: 2, 5: 1, 6: 1}
    """
    values: dict[Any, Any] = {}
    actions: dict[int, dict[int, Action]] = {state: {} for state in _MAINTENANCE}
    for state, decisions in _MAINTENANCE.items():
        for k, (mean, exits) in enumerate(decisions, start=1):
            (time,) = own = parameters(**{f"m{state}{k}": mean})
            clock = (Law.from_moments(time), {j: chance for j, (chance, _) in exits.items()})
            actions[state][k] = Action([clock], rate={j: rate for j, (_, rate) in exits.items()})
            values |= own
    return Entry(DecisionProcess(actions), values, grabski("section 15.5"))


def series_decisions() -> Entry[DecisionProcess]:
    """The choice of renewals and of operating modes for two components in series.

    State i = 1, 2 renews component i: under decision k it takes Erlang(2, alpha<i>_<k>) and costs
    cost<i>_<k> per unit time. In state 3, component i fails at the rate lam<i>_<k>, and the work until
    then earns r3<i>_<k> per unit time.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.series_decisions()
    >>> entry.model.subs(entry.values).best_policy().actions
    {1: 1, 2: 1, 3: 4}
    """
    renewals = {1: numbered(alpha1_=[0.2, 0.125], cost1_=[54, 62]), 2: numbered(alpha2_=[0.25, 0.2], cost2_=[58, 64])}
    modes = numbered(
        lam1_=[0.008, 0.008, 0.004, 0.004],
        lam2_=[0.009, 0.006, 0.009, 0.006],
        r31_=[21, 21, 25, 25],
        r32_=[24, 28, 24, 28],
    )
    actions = {
        state: {k: Action({3: Erlang(2, rate=alpha)}, rate=-cost) for k, (alpha, cost) in enumerate(rows, start=1)}
        for state, rows in renewals.items()
    }
    actions[3] = {
        k: Action({1: Exponential(lam1), 2: Exponential(lam2)}, rate={1: r31, 2: r32})
        for k, (lam1, lam2, r31, r32) in enumerate(modes, start=1)
    }
    process = DecisionProcess(actions, down=[1, 2], start=3)
    return Entry(process, merged([*renewals[1], *renewals[2], *modes]), grabski("section 15.7"))
