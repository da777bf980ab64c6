"""The standby systems of Grabski's chapter 6."""

import sympy as sp

from smpsym.algebra.expressions.variables import t
from smpsym.catalog.entry import OUR_NUMBERS, Entry, grabski, parameters
from smpsym.laws.families import Erlang, Exponential
from smpsym.laws.law import Law
from smpsym.model.model import Model


def cold_standby() -> Entry:
    """Two units in cold standby with an imperfect switch.

    In state 3, the start, A works and B waits. In 1, B has just taken over and A's repair begins;
    in 2 it is the other way round. The system is down (state 0) when the switch, which works with
    probability a, does not, or when a unit fails before the other is repaired. The units fail at
    the rates lamA and lamB, and are repaired at the rates muA and muB.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.cold_standby()
    >>> entry.model.subs(entry.values).mttf()
    23212.0631290027
    """
    a, lamA, lamB, muA, muB = values = parameters(a=0.98, lamA=0.001, lamB=0.004, muA=0.4, muB=0.2)
    model = _standby(a, Exponential(lamA), Exponential(lamB), 1 - sp.exp(-muA * t), 1 - sp.exp(-muB * t))
    return Entry(model, values, grabski("section 6.1.6, example 1"))


def cold_standby_fixed_repair() -> Entry:
    """The cold standby with two-stage lives and fixed repair times.

    The states are those of `cold_standby`. The lives are Erlang(2, alphaA) and Erlang(2, alphaB),
    and the repairs take exactly TA and TB.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.cold_standby_fixed_repair()
    >>> entry.model.subs(entry.values).mttf()
    31253.3703111267
    """
    a, alphaA, alphaB, TA, TB = values = parameters(a=0.98, alphaA=0.002, alphaB=0.008, TA=2.5, TB=5)
    lives = Erlang(2, rate=alphaA), Erlang(2, rate=alphaB)
    model = _standby(a, *lives, sp.Heaviside(t - TA, 1), sp.Heaviside(t - TB, 1))
    return Entry(model, values, grabski("section 6.1.6, example 2"))


def _standby(switch: sp.Expr, life_a: Law, life_b: Law, a_repaired: sp.Expr, b_repaired: sp.Expr) -> Model:
    """Return the standby pair; the last two are the probabilities that a repair has ended by t."""
    jumps = [
        [0, 0, 0, 0],
        [1 - switch * a_repaired, 0, switch * a_repaired, 0],
        [1 - switch * b_repaired, switch * b_repaired, 0, 0],
        [1 - switch, switch, 0, 0],
    ]
    return Model.from_jumps(jumps, [None, life_b, life_a, life_a], down=[0], start=3)


def hospital_power() -> Entry:
    """A hospital's mains supply with a standby generator.

    In state 3, the start, the mains work; they fail at the rate alphaA. In state 2 the generator,
    which fails at the rate alphaB, runs during their repair, Erlang(2, muA). Each change-over
    works with probability a. The power is off after a failure of the switch (state 0) or of the
    generator (state 1), and is restored after Erlang(2, mu). Time is in days.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.hospital_power()
    >>> entry.model.subs(entry.values).mttf()
    2013.76954593737
    """
    a, alphaA, alphaB, muA, mu = values = parameters(a=0.99, alphaA=0.0054, alphaB=0.164, muA=4.2, mu=5.4)
    clocks = {
        0: {3: Erlang(2, rate=mu)},
        1: {3: Erlang(2, rate=mu)},
        2: [(Erlang(2, rate=muA), {3: a, 0: 1 - a}), (Exponential(alphaB), 1)],
        3: [(Exponential(alphaA), {2: a, 0: 1 - a})],
    }
    return Entry(Model.from_clocks(clocks, down=[0, 1], start=3), values, grabski("section 6.2"))


def cold_standby_series() -> Entry:
    """Two series systems of two components each, in cold standby.

    State 3 is the start. In state k = 1, 2, component k has just failed (at the rate lam_k) and
    the spare system has taken over, which works with probability a. The repairs take
    Erlang(2, mu1) and Exponential(mu2). State 0 is down, until a replacement after Erlang(2, nu).

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.cold_standby_series()
    >>> entry.model.subs(entry.values).mttf()
    2322.51452398801
    """
    a, lam1, lam2, mu1, mu2, nu = values = parameters(a=0.98, lam1=0.002, lam2=0.003, mu1=0.2, mu2=0.05, nu=0.04)
    rate = lam1 + lam2
    spare_is_ready = [1 - (1 + mu1 * t) * sp.exp(-mu1 * t), 1 - sp.exp(-mu2 * t), 1]
    rows = [[1 - a * ready, a * ready * lam1 / rate, a * ready * lam2 / rate, 0] for ready in spare_is_ready]
    model = Model.from_jumps([[0, 0, 0, 1], *rows], [Erlang(2, rate=nu), *[Exponential(rate)] * 3], down=[0], start=3)
    return Entry(model, values, grabski("section 6.3" + OUR_NUMBERS))
