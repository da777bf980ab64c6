"""The maintenance models of Grabski's chapters 11 and 14."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from smpsym.catalog.entry import Entry, grabski, merged, numbered, parameters
from smpsym.laws.families import Erlang, Fixed, Gamma
from smpsym.laws.law import Law
from smpsym.model.model import Model

# The mean and the standard deviation of the income at each stage that has one.
_INCOME = {3: (30.6, 7.99), 4: (12.8, 2.13), 5: (2.4, 1.04), 6: (75.2, 15.2), 7: (88.23, 16.96), 8: (44.85, 9.21)}


def age_replacement() -> Entry:
    """A unit that is renewed at failure or at the age T, whichever comes first.

    The life in state 1 is Erlang(2, lam). A repair (state 2) takes gam on average, and a
    preventive service (state 3) kap; both count as down. The value of T is near the one that gives
    the most profit under the entry's `rates`.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.age_replacement().rates
    {1: 80, 2: -20, 3: -5}
    """
    lam, gam, kap, T = values = parameters(lam=0.01, gam=20, kap=5, T=137.5)
    clocks = {1: {2: Erlang(2, rate=lam), 3: Fixed(T)}, 2: {1: Law.from_moments(gam)}, 3: {1: Law.from_moments(kap)}}
    return Entry(Model.from_clocks(clocks, down=[2, 3]), values, grabski("table 11.1"), rates={1: 80, 2: -20, 3: -5})


def maintenance_net() -> Entry:
    """The duration of a maintenance job of ten stages, some of which may be repeated.

    The last stage, 10, is marked down, so the time to failure is the job's length, in hours. Of
    stage i only the mean m_i and the standard deviation sigma_i are known; the source gives no
    sigma4. The entry's `impulses` are the random incomes of `maintenance_income`.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.maintenance_net()
    >>> entry.model.subs(entry.values).mttf()
    4.05464006018286
    """
    stages = numbered(
        m=[0.25, 0.55, 0.25, 0.2, 0.2, 1.33, 1.2, 0.2, 0.2],
        sigma=[0.15, 0.5, 0.1, 0.1, 0.1, 0.2, 0.1, 0.1, 0.1],
    )
    entry = _net(dict(enumerate(stages, start=1)), "section 14.2.4")
    jumps = entry.model.jump_matrix().todok()
    return replace(entry, impulses={(i + 1, j + 1): _amount(*_INCOME[i + 1]) for i, j in jumps if i + 1 in _INCOME})


def wheel_change() -> Entry:
    """The duration of a wheel change in five stages, some of which may be repeated.

    The last state, 6, is marked down, so the time to failure is the job's length, in hours. The source
    gives the mean m_i and the second moment w_i of stage i; here the stages have gamma laws with those.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.wheel_change()
    >>> entry.model.subs(entry.values).mttf().round(4)
    0.6834
    """
    p32, p52, p54 = chances = parameters(p32=0.12, p52=0.06, p54=0.08)
    stages = numbered(m=[0.12, 0.22, 0.1, 0.11, 0.04], w=[0.016, 0.052, 0.012, 0.018, 0.002])
    laws = [Gamma(m**2 / (w - m**2), rate=m / (w - m**2)) for m, w in stages]
    targets = [2, 3, {2: p32, 4: 1 - p32}, 5, {2: p52, 4: p54, 6: 1 - p52 - p54}]
    clocks = {stage: [clock] for stage, clock in enumerate(zip(laws, targets, strict=True), start=1)}
    values = {symbol: value for part in (chances, *stages) for symbol, value in part.items()}
    return Entry(Model.from_clocks(clocks, down=[6]), values, grabski("section 14.3.2"))


def maintenance_income() -> Entry:
    """The income from the maintenance job, with money in the place of time.

    The net is that of `maintenance_net`. A visit to stage i earns an amount with the mean m_i and
    the standard deviation sigma_i, so the time to failure is the job's income.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.maintenance_income()
    >>> entry.model.subs(entry.values).time_to_failure().std()
    79.5134634088734
    """
    stages = {i: parameters(**{f"m{i}": mean, f"sigma{i}": sigma}) for i, (mean, sigma) in _INCOME.items()}
    return _net(stages, "section 14.2.5")


def _amount(mean: Any, sigma: Any) -> Law:
    return Law.from_moments(mean, second=mean**2 + sigma**2)


def _net(stages: dict[int, Any], section: str) -> Entry:
    """Return the net in which `stages` has the two parameters of each stage that adds to the total."""
    values = parameters(p32=0.12, p34=0.42, p35=0.01, p42=0.08, p62=0.08, p63=0.12, p79=0.02)
    p32, p34, p35, p42, p62, p63, p79 = values
    targets = {
        1: 3,
        2: 3,
        3: {2: p32, 4: p34, 5: p35, 6: 1 - p32 - p34 - p35},
        4: {2: p42, 6: 1 - p42},
        5: 6,
        6: {2: p62, 3: p63, 7: 1 - p62 - p63},
        7: {8: 1 - p79, 9: p79},
        8: 10,
        9: 6,
    }
    clocks = {i: [(_amount(*stages[i]) if i in stages else Fixed(0), target)] for i, target in targets.items()}
    return Entry(Model.from_clocks(clocks, down=[10]), values | merged(list(stages.values())), grabski(section))
