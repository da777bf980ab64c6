import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize

import smpsym as sm

T, U, lam, mu, p = sp.symbols("T U lam mu p", positive=True)
EVER = (0, sp.oo)


def replacement(life, repair, service):
    clocks = {"up": {"repair": life, "service": sm.Fixed(T)}}
    returns = {"repair": {"up": sm.Fixed(repair)}, "service": {"up": sm.Fixed(service)}}
    return sm.Model.from_clocks(clocks | returns, down=["repair", "service"])


def best_weibull_age(shape, ratio):
    """The root of Barlow and Hunter's equation h(T) * E[min(life, T)] - F(T) = 1 / (ratio - 1), at scale 1."""

    def excess(age):
        lived = integrate.quad(lambda x: math.exp(-(x**shape)), 0, age, epsabs=0, epsrel=1e-13)[0]
        return shape * age ** (shape - 1) * lived + math.expm1(-(age**shape)) - 1 / (ratio - 1)

    return optimize.brentq(excess, 1e-6, 10, xtol=1e-15)


@settings(max_examples=12)
@given(st.floats(1.8, 9), st.floats(3, 300), st.integers(-12, 12))
def test_the_best_age_is_the_root_of_the_classical_equation_on_any_time_scale(shape, ratio, decade):
    unit = 10.0**decade
    model = replacement(sm.Weibull(shape, scale=unit), ratio * unit / 1000, unit / 1000)
    best = sm.minimize(model, "steady_unavailability", over={"T": EVER})
    assert best.attained
    assert float(best.argument[T]) == pytest.approx(unit * best_weibull_age(shape, ratio), rel=1e-8)


def test_a_unit_that_does_not_wear_is_never_maintained():
    best = sm.maximize(replacement(sm.Weibull(0.7, scale=100), 5, 1), "steady_availability", over={T: EVER})
    mean = 100 * math.gamma(1 + 1 / 0.7)
    assert (best.argument, best.attained) == ({T: sp.oo}, False)
    assert float(best.value) == pytest.approx(mean / (mean + 5), rel=1e-13)


def test_a_finite_end_is_attained():
    best = sm.maximize(replacement(sm.Exponential(0.01), 5, 1), "steady_availability", over={T: (10, 50)})
    lived = -100 * math.expm1(-0.5)
    assert (float(best.argument[T]), best.attained) == (50, True)
    assert float(best.value) == pytest.approx(lived / (lived + 5 * lived / 100 + math.exp(-0.5)), rel=1e-12)


def test_a_measure_without_a_bound_and_one_that_falls_to_zero():
    pair = sm.Model.from_generator([[-2, 2, 0], [mu, -1 - mu, 1], [0, mu, -mu]], down=[2])
    assert sm.maximize(pair, "mttf", over={mu: EVER}) == sm.Optimum({mu: sp.oo}, sp.oo, False)
    assert sm.minimize(pair, "steady_unavailability", over={mu: EVER}) == sm.Optimum({mu: sp.oo}, 0, False)


def test_with_observed_lives_the_best_age_is_just_before_one_of_them():
    lives = np.array([3.0, 9.0, 10.0, 10.5, 11.0, 14.0])
    best = sm.maximize(replacement(sm.Empirical(lives), 4, 0.5), "steady_availability", over={T: EVER})
    shares = [(up := np.minimum(lives, age).mean()) / (up + np.where(lives < age, 4, 0.5).mean()) for age in lives]
    assert float(best.value) == pytest.approx(max(shares), rel=1e-9)
    assert float(best.argument[T]) == pytest.approx(lives[np.argmax(shares)], rel=1e-9)


def test_two_parameters_on_different_scales_and_a_slanted_ridge():
    model = sm.Model.from_generator([[-lam, lam], [mu, -mu]], down=[1])

    # In the odds r = lam / mu this is 1e4*r + 1/r + (mu/1e6 + 1e6/mu), least at r = 0.01 and mu = 1e6.
    def cost(m):
        odds = m.steady_unavailability() / m.steady_availability()
        return 10**4 * odds + 1 / odds + mu / 10**6 + 10**6 / mu

    best = sm.minimize(model, cost, over={lam: EVER, mu: EVER})
    assert [float(best.argument[lam]), float(best.argument[mu])] == pytest.approx([1e4, 1e6], rel=1e-8)
    assert (float(best.value), best.attained) == (pytest.approx(202), True)


def test_a_curves_value_can_be_optimised():
    model = sm.Model.from_clocks({0: {1: sm.Exponential(lam)}, 1: {2: sm.Exponential(lam)}})
    best = sm.maximize(model, lambda m: m.probability(1)(4), over={lam: EVER})  # lam*t*exp(-lam*t)
    assert [float(best.argument[lam]), float(best.value)] == pytest.approx([0.25, math.exp(-1)], rel=1e-7)


def test_a_whole_number_stays_whole():
    n = sp.Symbol("n", integer=True, positive=True)
    model = sm.Model.from_clocks({0: {1: sm.Erlang(n, rate=1)}}, down=[1])
    assert sm.minimize(model, lambda m: m.mttf() + 50 / m.mttf(), over={n: (1, 100)}).argument == {n: 7}


def test_the_first_order_condition_for_any_life_is_the_classical_one():
    repair, service, life = *sp.symbols("r k", positive=True), sp.Function("F")
    slope = sm.first_order_condition(replacement(sm.General("F"), repair, service), "steady_availability", T).lhs
    specific = slope.replace(life, sp.Lambda(T, 1 - sp.exp(-(T**2)))).doit().subs({repair: 10, service: 1})
    assert abs(specific.subs(T, best_weibull_age(2, 10))) < 1e-12 < abs(specific.subs(T, 1))


@pytest.mark.parametrize(
    ("measure", "over", "message"),
    [
        ("mttf", {T: EVER}, "values for 'lam'"),
        ("mttf", {U: EVER}, "not a parameter"),
        ("mttf", {T: (5, 1), lam: EVER}, "low < high"),
        ("reliability", {T: EVER, lam: EVER}, "Choose a time"),
        ("mttf", [T], "dict of ranges"),
    ],
)
def test_a_bad_request_is_refused(measure, over, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.maximize(replacement(sm.Exponential(lam), 5, 1), measure, over=over)


def test_a_range_that_the_model_does_not_allow_is_refused():
    model = sm.Model.from_clocks({0: [(sm.Fixed(1), {0: 1 - p, 1: p})]}, down=[1])
    with pytest.raises(sm.ModelError, match="between 0 and 1"):
        sm.minimize(model, "mttf", over={p: (0, 3)})
