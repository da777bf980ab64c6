import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import smpsym as sm

t, u, a = sm.t, sp.Symbol("u"), sp.Symbol("a", positive=True)
ONE = sp.Piecewise((1, u < 10**7), (2, True))  # constant for as long as any test looks


def dated(clocks):
    return sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down=["down"])


def unit(life, repair):
    return {"up": {"down": life}, "down": {"up": repair}}


def assert_within_its_errors(curve, times, wanted, slack=0.0):
    found = curve.evaluate(times)
    assert (abs(found.values - wanted) <= found.errors + slack).all()


LAWS = st.sampled_from(
    [
        sm.Exponential(2),
        sm.Weibull(2, scale=1),
        sm.Gamma(2.5, rate=3),
        sm.Fixed(0.7),
        sm.Uniform(0.5, 1.5),
        sm.Lognormal(mu=0, sigma=0.4),
    ]
)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(LAWS, LAWS)
def test_a_kernel_that_ignores_the_calendar_gives_the_plain_model(life, repair):
    def clocks(one):
        return {"up": {"down": life, "spare": sm.Exponential(one / 2)}, "spare": {"up": repair}, "down": {"up": repair}}

    times = [0, 0.7, 3]
    wanted = sm.Model.from_clocks(clocks(sp.S.One), down=["down"]).availability.evaluate(times)
    assert_within_its_errors(
        dated(clocks(ONE)).starting_in("up", at=0.1).availability, times, wanted.values, wanted.errors
    )


def test_a_kernel_with_no_entry_time_in_it_has_a_models_formulas():
    model = dated(unit(sm.Exponential(a), sm.Fixed(1)))
    assert (model.reliability.formula(), model.mttf()) == (sp.exp(-a * t), 1 / a)


@pytest.mark.parametrize(
    ("rate", "period"),
    [
        (lambda x: (1 + sp.sin(x)) / 2, 2 * sp.pi),
        (lambda x: sp.Piecewise((1, x < 1), (x, x < 4), (0.2, True)), 10),
        (lambda x: sp.exp(sp.sin(x)), 2 * sp.pi),
    ],
    ids=["wave", "switches at fixed dates", "no antiderivative"],
)
def test_a_hazard_that_follows_the_calendar_gives_the_periodic_chain(rate, period):
    chain = sm.PeriodicChain([[-rate(t), rate(t)], [1, -1]], period=period, down=[1]).starting_in(0, at=0.5)
    model = dated(unit(sm.Law.from_hazard(rate(u + t)), sm.Exponential(1))).starting_in("up", at=0.5)
    assert_within_its_errors(model.availability, [0.3, 3, 6], chain.availability([0.3, 3, 6]), 1e-13)


def test_repairs_may_wait_for_a_fixed_date():
    model, times = dated(unit(sm.Exponential(0.3), sm.Fixed(0.1 - sp.Mod(u, 0.1)))), np.array([0.05, 0.1, 0.3, 0.87])
    assert_within_its_errors(model.availability, times, np.exp(-0.3 * np.array([0.05, 0, 0, 0.07])))


def test_a_delay_may_grow_with_the_date():
    model, times = dated({"up": {"worn": sm.Exponential(1)}, "worn": {"down": sm.Fixed(1 + u**2)}}), np.array([1.5, 7])
    assert_within_its_errors(model.reliability, times, np.exp((1 - np.sqrt(4 * times - 3)) / 2))
    assert float(model.mttf()) == pytest.approx(1 + 1 + 2, rel=1e-10)


def test_a_density_may_be_infinite_at_age_zero():
    model = dated({"up": {"worn": sm.Exponential(1)}, "worn": {"down": sm.Weibull(0.5, scale=1 + u)}})
    wanted = quad(lambda y: 2 * y * np.exp(y * y - 2) * -np.expm1(-y / np.sqrt(3 - y * y)), 0, np.sqrt(2), epsabs=1e-14)
    assert_within_its_errors(model.unreliability, [2], *wanted)


def test_a_tiny_unavailability_keeps_its_digits_at_a_late_time():
    model = dated(unit(sm.Exponential(1e-15 * ONE), sm.Fixed(0.05)))
    assert model.unavailability([0.01, 1e6]) == pytest.approx([1e-17, 5e-17], rel=1e-11, abs=0)


def test_a_state_may_be_left_at_once():
    clocks = {"up": [(sm.Fixed(0), {"down": u / (1 + u), "running": 1 / (1 + u)})], "running": {"up": sm.Fixed(1)}}
    assert dated(clocks).starting_in("up", at=1).reliability([0, 1, 2]) == pytest.approx([1 / 2, 1 / 6, 1 / 24])


def test_the_mttf_is_infinite_if_an_up_state_is_final():
    assert dated({"up": {"down": sm.Exponential(1 + u), "safe": sm.Exponential(1)}}).mttf() == sp.oo


def test_parameters_can_be_substituted_and_swept():
    model = pickle.loads(
        pickle.dumps(dated(unit(sm.Exponential(a * (1 + u)), sm.General("B"))).starting_in("up", at=1))
    )
    assert model.parameters == (a,)
    swept = sm.sweep(model.subs({"B": sm.Fixed(1)}), "mttf", {a: [1, 2]})
    assert swept.values == pytest.approx([1 / 2, 1 / 4], rel=1e-10)


def test_drawn_jumps_follow_the_date_of_entry():
    model = dated({"up": {"down": sm.Weibull(2, scale=1 + u), "checked": sm.Fixed(2)}})
    states = np.append(np.zeros(10_000, int), 1)
    targets, delays = model._next_jumps(states, np.full(len(states), 3.0), np.random.default_rng(1))
    assert (targets[-1], delays[-1]) == (-1, np.inf)
    assert ((targets == 2) == (delays == 2)).all()
    assert [(delays > 1).mean(), (targets == 2).mean()] == pytest.approx(np.exp([-1 / 16, -1 / 4]), abs=0.015)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dated(unit(sm.Exponential(1 - u / 10), sm.Fixed(1))).availability(20), "entry at u = 19.*negative"),
        (lambda: dated(unit(sm.Exponential(u - 1), sm.Fixed(1))), "entry at u = 0.*negative"),
        (lambda: dated(unit(sm.Exponential(1 + u), sm.Clock("repair", sm.Fixed(1)))), "keeps running"),
        (lambda: dated(unit(sm.Exponential(1 + sp.Symbol("u", positive=True)), sm.Fixed(1))), "Two different symbols"),
        (lambda: dated(unit(sm.Exponential(a + u), sm.Fixed(1))).availability(1), "needs values for 'a'"),
        (
            lambda: dated(unit(sm.Exponential(1 + u), sm.Law.from_lst(sp.exp(-sp.sqrt(sm.s))))).availability(1),
            "transform",
        ),
        (lambda: sm.NonhomogeneousModel.from_kernel([[1 - sp.exp(-t)]], entry_time=t), "variable="),
        (
            lambda: sm.NonhomogeneousModel.from_kernel([[(1 - sp.exp(-t)) / (1 + u)]], entry_time=u).probability(0)(5),
            "sum to",
        ),
        (lambda: sm.NonhomogeneousModel.from_clocks({0: {}}, entry_time="u"), "SymPy symbol"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sm.ModelError, match=message):
        make()
