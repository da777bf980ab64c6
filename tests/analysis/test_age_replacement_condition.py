import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import smpsym as sm

lam, gam, kap = sp.symbols("lam gam kap", positive=True)
LIVES = [
    (sm.Lognormal(mu=7, sigma=0.3), stats.lognorm(0.3, scale=np.exp(7)).sf),
    (sm.Lognormal(mu=7, sigma=0.9), stats.lognorm(0.9, scale=np.exp(7)).sf),
    (sm.Weibull(1.5, scale=1000), stats.weibull_min(1.5, scale=1000).sf),
    (sm.Gamma(0.5, rate=0.001), stats.gamma(0.5, scale=1000).sf),
    (sm.Uniform(500, 1500), stats.uniform(500, 1000).sf),
    (
        sm.Mixture([(0.9, sm.Erlang(9, rate=0.01)), (0.1, sm.Exponential(0.0005))]),
        lambda t: 0.9 * stats.gamma(9, scale=100).sf(t) + 0.1 * np.exp(-0.0005 * t),
    ),
]


def gain_by_the_best_age(survival, repair, service, repair_cost, service_cost):
    """The best profit on a fine grid of ages, less the better of those at its two ends."""
    ages = np.geomspace(1e-6, 1e7, 200_001)
    alive = survival(ages)
    up = integrate.cumulative_trapezoid(alive, ages, initial=0)
    costs = repair_cost * repair * (1 - alive) + service_cost * service * alive
    profit = (up - costs) / (up + repair * (1 - alive) + service * alive)
    return profit.max() - max(profit[0], profit[-1])


def test_a_lognormal_life_has_a_best_age_although_its_hazard_falls_to_zero():
    assert gain_by_the_best_age(LIVES[0][1], 50, 5, 0, 0) == pytest.approx(0.99016 - 0.95823, abs=1e-5)
    assert sm.age_replacement_condition(LIVES[0][0], repair_time=50, service_time=5) is sp.true
    assert sm.age_replacement_condition(LIVES[0][0], repair_time=50, service_time=50) is sp.false


@settings(max_examples=15)
@given(st.sampled_from(LIVES), st.sampled_from([2, 15, 40, 70]), st.sampled_from([0, 3]), st.sampled_from([-2, 0, 1]))
def test_the_verdict_is_that_of_a_scan_over_all_ages(life, service, repair_cost, service_cost):
    gain = gain_by_the_best_age(life[1], 50, service, repair_cost, service_cost)
    assume(not 1e-14 < gain < 1e-7)
    costs = {"repair_cost": repair_cost, "service_cost": service_cost}
    assert bool(sm.age_replacement_condition(life[0], repair_time=50, service_time=service, **costs)) == (gain > 1e-14)


@pytest.mark.parametrize(
    ("life", "expected"),
    [
        (sm.Exponential(lam) + sm.Exponential(lam), kap < gam / 2),
        (3 * sm.Erlang(2, rate=lam), kap < gam / 2),
        (sm.Law.from_hazard(lam * sm.t), kap < gam),
        (sm.Law.from_survival((1 + lam * sm.t) * sp.exp(-lam * sm.t)), kap < gam / 2),
    ],
)
def test_a_monotone_hazard_gives_a_formula(life, expected):
    assert sm.age_replacement_condition(life, repair_time=gam, service_time=kap) == expected


def test_with_symbols_a_condition_that_is_only_sufficient_is_not_given_as_the_verdict():
    with pytest.raises(sm.NoClosedFormError, match=r"not known to be monotone\. Give values for 'gam'"):
        sm.age_replacement_condition(sm.Lognormal(mu=7, sigma=0.3), repair_time=gam, service_time=5)


def test_a_delayed_life_keeps_its_formula():
    # Just before the delay of 1 ends, the unit is up 1 in 1 + kappa; never serviced, 2 in 2 + gamma.
    gamma, kappa = sp.symbols("gamma kappa", positive=True)
    assert sm.age_replacement_condition(sm.Exponential(1) + 1, repair_time=gamma, service_time=kappa) == (
        kappa < gamma / 2
    )
