"""Chains with periodic rates, in the manner of Tsai and Wu. Time is in hours, and the period is a day."""

from __future__ import annotations

import sympy as sp

from smpsym.algebra.expressions.variables import t
from smpsym.catalog.entry import OUR_NUMBERS, Entry, parameters
from smpsym.processes.periodic import PeriodicChain

_CITATION = (
    "Y.-K. Tsai and F. F. Wu, Reliability systems modeled as continuous-time Markov chains with periodic "
    f"transition rates, Memorandum UCB/ERL M81/20, University of California, Berkeley, 1981{OUR_NUMBERS}"
)


def periodic_unit() -> Entry[PeriodicChain]:
    """A repairable unit whose failure rate follows a daily sine wave.

    State 1 fails to 2 at the rate lam*(1 + eps*sin(pi*t/12)), and 2 is repaired at the rate mu.

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.periodic_unit()
    >>> entry.model.average_failure_rate(), round(entry.model.subs(entry.values).mean_up_time(), 6)
    (lam, 10.469091)
    """
    lam, eps, mu = values = parameters(lam=0.1, eps=0.8, mu=0.5)
    generator = _unit(lam * (1 + eps * sp.sin(sp.pi * t / 12)), mu)
    return Entry(PeriodicChain(generator, period=24, states=[1, 2], down=[2]), values, _CITATION)


def day_and_night() -> Entry[PeriodicChain]:
    """A repairable unit with one pair of rates for the first 10 hours of a day, and another for the rest.

    State 1 is up and 2 is down.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.day_and_night().model.average_failure_rate()
    5*lam_day/12 + 7*lam_night/12
    """
    lam_day, mu_day, lam_night, mu_night = values = parameters(lam_day=0.12, mu_day=0.6, lam_night=0.04, mu_night=0.1)
    failure, repair = (sp.Piecewise((a, t < 10), (b, True)) for a, b in ((lam_day, lam_night), (mu_day, mu_night)))
    return Entry(PeriodicChain(_unit(failure, repair), period=24, states=[1, 2], down=[2]), values, _CITATION)


def periodic_parallel() -> Entry[PeriodicChain]:
    """Two independent units in parallel, with rates that follow daily waves.

    In state 1 both work, in 2 the first has failed, in 3 the second, and in 4 both. With w = pi/12, the first
    fails at the rate lam1*(1 + eps1*sin(w*t)) and is repaired at mu1. The second fails at
    lam2*(1 + eps2*cos(w*t)) and is repaired at mu2*(1 - eps3*sin(w*t)).

    Examples
    --------
    >>> import smpsym as sm
    >>> entry = sm.catalog.periodic_parallel()
    >>> round(entry.model.subs(entry.values).steady_availability(), 6)
    0.947778
    """
    return _pair(down=[4])


def periodic_series() -> Entry[PeriodicChain]:
    """The two units of `periodic_parallel` in series.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.catalog.periodic_series().model.average_failure_rate()
    lam1 + lam2
    """
    return _pair(down=[2, 3, 4])


def _unit(failure: sp.Expr, repair: sp.Expr) -> sp.Matrix:
    return sp.Matrix([[-failure, failure], [repair, -repair]])


def _pair(down: list[int]) -> Entry[PeriodicChain]:
    values = parameters(lam1=0.1, eps1=0.8, mu1=0.5, lam2=0.15, eps2=0.6, mu2=0.4, eps3=0.5)
    lam1, eps1, mu1, lam2, eps2, mu2, eps3 = values
    sine, cosine = sp.sin(sp.pi * t / 12), sp.cos(sp.pi * t / 12)
    first, second = _unit(lam1 * (1 + eps1 * sine), mu1), _unit(lam2 * (1 + eps2 * cosine), mu2 * (1 - eps3 * sine))
    generator = sp.kronecker_product(sp.eye(2), first) + sp.kronecker_product(second, sp.eye(2))
    return Entry(PeriodicChain(generator, period=24, states=[1, 2, 3, 4], down=down), values, _CITATION)
