"""The finite examples of Grabski's chapters 1 to 3."""

from smpsym.catalog.entry import OUR_NUMBERS, Entry, grabski, parameters
from smpsym.laws.families import Erlang, Exponential, Fixed
from smpsym.laws.general import General
from smpsym.model.model import Model


def reducible_chain() -> Entry:
    """A chain with unit steps, one transient state and two closed classes.

    State 1 leads on with probability p, and state 3 goes back to 2 with probability q. States 4 and 5
    alternate, and are never reached from the start.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.reducible_chain().model.steady_state()[2]
    q/(q + 1)
    """
    p, q = values = parameters(p=0.5, q=0.4)
    targets = {1: {1: 1 - p, 2: p}, 2: 3, 3: {2: q, 3: 1 - q}, 4: 5, 5: 4}
    model = Model.from_clocks({state: [(Fixed(1), target)] for state, target in targets.items()})
    return Entry(model, values, grabski("example 1.1"))


def markov_birth_death() -> Entry:
    """A Markov birth-and-death process on four states.

    State k goes to k + 1 at the rate lam_k and to k - 1 at the rate mu_k. State 3 counts as down.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.markov_birth_death()
    >>> entry.model.subs(entry.values).mttf()
    360.000000000000
    """
    values = parameters(lam0=0.3, lam1=0.2, lam2=0.1, mu1=1, mu2=1.5, mu3=2)
    lam0, lam1, lam2, mu1, mu2, mu3 = map(Exponential, values)
    clocks = {0: {1: lam0}, 1: {2: lam1, 0: mu1}, 2: {3: lam2, 1: mu2}, 3: {2: mu3}}
    return Entry(Model.from_clocks(clocks, down=[3]), values, grabski("section 1.4.3" + OUR_NUMBERS))


def repairable_unit() -> Entry:
    """One unit that fails and is repaired at constant rates.

    State 1 is up and fails at the rate lam; state 0 is down and is repaired at the rate mu.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.repairable_unit().model.mttf()
    1/lam
    """
    lam, mu = values = parameters(lam=0.02, mu=0.5)
    model = Model.from_clocks({0: {1: Exponential(mu)}, 1: {0: Exponential(lam)}}, down=[0], start=1)
    return Entry(model, values, grabski("examples 1.4 and 3.2" + OUR_NUMBERS))


def series_pair() -> Entry:
    """Two repairable components in series.

    State 3 is up. Component k fails at the rate lam_k, which leads to the down state k, and is
    repaired at the rate mu_k while the other rests.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.series_pair().model.mttf()
    1/(lam1 + lam2)
    """
    values = parameters(lam1=0.02, lam2=0.01, mu1=0.1, mu2=0.15)
    lam1, lam2, mu1, mu2 = map(Exponential, values)
    model = Model.from_clocks({1: {3: mu1}, 2: {3: mu2}, 3: {1: lam1, 2: lam2}}, down=[1, 2], start=3)
    return Entry(model, values, grabski("example 1.5"))


def series_pair_general_repair() -> Entry:
    """Two components in series, with any repair laws.

    As `series_pair`, but component k is repaired under the law Hk.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.series_pair_general_repair().model.steady_availability()
    1/(lam1*m_H1 + lam2*m_H2 + 1)
    """
    rates = parameters(lam1=0.02, lam2=0.01)
    repairs = {General("H1"): Erlang(2, rate=0.2), General("H2"): Erlang(3, rate=0.45)}
    (lam1, lam2), (first, second) = map(Exponential, rates), repairs
    model = Model.from_clocks({1: {3: first}, 2: {3: second}, 3: {1: lam1, 2: lam2}}, down=[1, 2], start=3)
    return Entry(model, {**rates, **repairs}, grabski("example 2.3" + OUR_NUMBERS))


def three_state_passage() -> Entry:
    """A first passage among three states.

    State 1 lasts Exponential(lam) and leads to 2 with probability p, else to the target 3, which
    counts as down. States 2 and 3 last Exponential(mu) and Erlang(2, nu), and lead to 1.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.three_state_passage()
    >>> entry.model.subs(entry.values).return_time(3).mean()
    22.7500000000000
    """
    p, lam, mu, nu = values = parameters(p=0.2, lam=0.1, mu=1, nu=0.2)
    clocks = {1: [(Exponential(lam), {2: p, 3: 1 - p})], 2: {1: Exponential(mu)}, 3: {1: Erlang(2, rate=nu)}}
    return Entry(Model.from_clocks(clocks, down=[3]), values, grabski("example 3.1"))


def alternating_erlang() -> Entry:
    """One unit with a constant failure rate and a two-stage repair.

    State 1 is up and lasts Exponential(lam); state 0 is down and lasts Erlang(2, mu).

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.alternating_erlang().model.sojourn(0).mean()
    2/mu
    """
    lam, mu = values = parameters(lam=0.1, mu=1)
    model = Model.from_clocks({0: {1: Erlang(2, rate=mu)}, 1: {0: Exponential(lam)}}, down=[0], start=1)
    return Entry(model, values, grabski("examples 3.3 and 3.5"))


def three_state_cycle() -> Entry:
    """Work that is interrupted in one of two ways.

    State 1 lasts Erlang(2, lam) and leads to 2 with probability p, else to 3. These count as
    down, last Exponential(mu2) and Exponential(mu3), and lead to 1.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.three_state_cycle()
    >>> entry.model.subs(entry.values).return_time(1).mean()
    13.2000000000000
    """
    p, lam, mu2, mu3 = values = parameters(p=0.4, lam=0.2, mu2=0.2, mu3=0.5)
    clocks = {1: [(Erlang(2, rate=lam), {2: p, 3: 1 - p})], 2: {1: Exponential(mu2)}, 3: {1: Exponential(mu3)}}
    return Entry(Model.from_clocks(clocks, down=[2, 3]), values, grabski("example 3.4"))


def two_task_machine() -> Entry:
    """A machine that does two kinds of task and may fail in either.

    State 1 is idle for Exponential(beta); then task 1 (state 2) comes with probability p, else
    task 2 (state 3). Task k takes Erlang(2, alpha_k) and fails at the rate lam_k. Its repair
    (state 4 or 5, down) takes Erlang(2, mu_k). Time is in hours.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.two_task_machine()
    >>> entry.model.subs(entry.values).mttf()
    138.865214887463
    """
    values = parameters(p=0.6, beta=0.4, alpha1=0.12, alpha2=0.25, lam1=0.01, lam2=0.005, mu1=0.15, mu2=0.2)
    p, beta, alpha1, alpha2, lam1, lam2, mu1, mu2 = values
    clocks = {
        1: [(Exponential(beta), {2: p, 3: 1 - p})],
        2: {1: Erlang(2, rate=alpha1), 4: Exponential(lam1)},
        3: {1: Erlang(2, rate=alpha2), 5: Exponential(lam2)},
        4: {1: Erlang(2, rate=mu1)},
        5: {1: Erlang(2, rate=mu2)},
    }
    return Entry(Model.from_clocks(clocks, down=[4, 5]), values, grabski("section 3.5"))
