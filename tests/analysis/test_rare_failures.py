import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm

lam, mu, a, T, eps = sp.symbols("lam mu a T eps", positive=True)
E, B = sm.Exponential, sm.General("B")
METHODS = ["shpak", "pavlov-ushakov", "korolyuk-turbin"]
whole = st.integers(1, 5)
laws = st.one_of(
    whole.map(E),
    whole.map(sm.Fixed),
    whole.map(lambda n: sm.Gamma(sp.Rational(3, 2), rate=n)),
    whole.map(lambda n: sm.Uniform(1, 1 + n)),
)


def pair(repair, life=None):
    return sm.Model.from_clocks(
        {2: {1: E(2 * lam)}, 1: {2: repair, 0: life or E(lam)}, 0: {1: repair}}, down=[0], restart=True
    )


@st.composite
def rings(draw):
    """Two rings of three states, with leaks of order eps to each other and to failure."""
    clocks = {}
    for k in range(6):
        first, back = k - k % 3, sp.Rational(1, 1 + draw(whole))
        onward = {first + (k + 1) % 3: 1 - back, first + (k + 2) % 3: back}
        clocks[k] = [(draw(laws), onward), (E(draw(whole) * eps), (k + 3) % 6)]
    return clocks


def failing(clocks):
    return sm.Model.from_clocks({k: clocks[k] for k in range(3)}, down=[3, 4, 5])


@settings(max_examples=8)
@given(rings(), st.sampled_from(METHODS))
def test_the_error_of_a_rate_falls_with_epsilon(clocks, method):
    for size in (1e-4, 1e-8):
        model = failing(clocks).subs({eps: size})
        result = sm.rare_failure_rate(model, method=method)
        assert 0 < result.epsilon < 30 * size
        assert abs(result.rate * model.mttf() - 1) < 20 * result.epsilon


@settings(max_examples=6)
@given(rings(), st.sampled_from([None, eps]))
def test_the_merged_chain_approaches_the_model(clocks, small):
    model = sm.Model.from_clocks(clocks)
    merged = sm.aggregate(model, [range(3), range(3, 6)], small=small)
    for size in (1e-4, 1e-8):
        exact, coarse = model.subs({eps: size}), merged.subs({eps: size})
        assert abs(coarse.first_passage(1).mean() / exact.first_passage([3, 4, 5]).mean() - 1) < 300 * size
        assert abs(coarse.steady_state()[0] - sum(exact.steady_state()[k] for k in range(3))) < 300 * size


@settings(max_examples=6)
@given(rings(), st.sampled_from([lambda m: m.mttf(), lambda m: m.time_to_failure().std()]))
def test_a_measure_approaches_its_leading_order(clocks, measure):
    model = failing(clocks)
    leading = sm.leading_order(model, measure, small=eps)
    assert float(measure(model.subs({eps: 1e-10})) / leading.subs(eps, 1e-10)) == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize(
    "repair",
    [
        E(mu),
        sm.Fixed(T),
        sm.Gamma(a, rate=mu),
        sm.Uniform(a, a + T),
        sm.Rayleigh(scale=T),
        sm.Weibull(a, scale=T),
        sm.Law.from_survival((1 + sm.t) ** sp.Rational(-3, 2)),
        B,
    ],
    ids=repr,
)
def test_a_pairs_mttf_depends_on_the_mean_repair_alone(repair):
    assert sp.cancel(sm.leading_order(pair(repair), "mttf", small=lam) * 2 * lam**2 * repair.mean()) == 1


@pytest.mark.parametrize(
    ("repair", "life", "second_failure"),
    [
        (sm.Fixed(T), sm.Weibull(sp.Rational(3, 2), scale=1 / lam), (lam * T) ** sp.Rational(3, 2)),
        (sm.Fixed(T), sm.Gamma(sp.S.Half, rate=lam), 2 * sp.sqrt(lam * T / sp.pi)),
        (sm.Fixed(T), sm.Uniform(0, 1 / lam), lam * T),
        (E(mu), sm.Weibull(3, scale=1 / lam), 6 * (lam / mu) ** 3),
        (B, sm.Erlang(2, rate=lam), lam**2 * B.moment(2) / 2),
        (B, sm.Weibull(2, scale=1 / lam), lam**2 * B.moment(2)),
    ],
    ids=repr,
)
def test_an_ageing_life_changes_the_order(repair, life, second_failure):
    assert sm.leading_order(pair(repair, life), "mttf", small=lam) * 2 * lam * second_failure == 1


def test_a_rate_need_not_be_declared_positive():
    plain = sp.Symbol("plain")
    assert sm.leading_order(pair(E(plain)), "asymptotic_failure_rate", small=lam) == 2 * lam**2 / plain


def test_orders_that_cancel_are_passed_over():
    found = sm.leading_order(pair(B), lambda m: 1 - m.steady_availability(), small=lam)
    assert found == 2 * lam**2 * B.mean() ** 2


def test_a_heavy_tail_is_not_mistaken_for_a_remainder_of_whole_order():
    model = pair(sm.Law.from_survival((1 + sm.t) ** sp.Rational(-3, 2)))
    with pytest.raises(sm.NoClosedFormError):  # the true term is of order 1/2
        sm.leading_order(model, lambda m: m.sojourn(1).mean() - 2 + lam ** sp.Rational(3, 4), small=lam)


def test_a_repair_that_carries_on_gives_the_second_moment():
    repair = sm.Clock("repair", B)
    assert sm.leading_order(pair(repair), "steady_unavailability", small=lam) == lam**2 * B.moment(2)
    assert sm.rare_failure_rate(pair(repair)).rate == sm.rare_failure_rate(pair(B)).rate


def test_a_step_of_a_running_clock_lasts_until_the_next_regeneration():
    check = sm.Clock("check", sm.Fixed(1))
    model = sm.Model.from_clocks({0: {0: check, 1: E(1e-3)}, 1: {0: check, 2: E(1e-3)}}, down=[2])
    assert float(sm.rare_failure_rate(model).rate * model.mttf()) == pytest.approx(1, rel=1e-5)
    with pytest.raises(sm.ModelError, match="keeps running"):
        sm.rare_failure_rate(model, method="shpak")
    with pytest.raises(sm.ModelError, match="keeps running"):
        sm.aggregate(model, [[0, 1]])


def test_the_leading_order_needs_no_formula():
    rates, means = sp.symbols("a:70", positive=True), sp.symbols("m:70", positive=True)
    model = sm.Model.from_birth_death([lam * x for x in rates], [*map(sm.Fixed, means[1:]), None], down=[70])
    with pytest.raises(sm.TooLargeError):
        model.mttf()
    assert 1 / sm.leading_order(model, "mttf", small="lam") == lam**70 * sp.Mul(*rates, *means[1:])


def test_several_parameters_keep_their_ratio_or_their_orders():
    model = sm.Model.from_clocks({0: {1: E(lam), 2: E(a)}, 1: {0: E(mu), 2: E(T)}}, down=[2])
    assert sm.leading_order(model, "mttf", small=[lam, a, T]) == 1 / a
    assert sp.cancel(1 / sm.leading_order(model, "mttf", small={lam: 1, T: 1, a: 2}) - a - lam * T / mu) == 0
    assert sm.leading_order(model, "mttf", small={mu: -1}) == 1 / a


@pytest.mark.parametrize(
    ("model", "measure", "small", "message"),
    [
        (pair(B), "reliability", lam, "not a curve"),
        (pair(B), "mttf", "lamb", "Did you mean 'lam'"),
        (pair(B), "mttf", [], "is empty"),
        (pair(sm.Fixed(T), sm.Weibull(a, scale=1 / lam)), "mttf", lam, "depends on the exponent a"),
        (pair(sm.Law.from_survival(1 / (1 + sm.t))), "mttf", lam, "No expansion"),
    ],
)
def test_a_leading_order_that_is_not_known_is_refused(model, measure, small, message):
    with pytest.raises(sm.SmpsymError, match=message):
        sm.leading_order(model, measure, small=small)


def test_shpaks_method_finds_a_constant_rate_in_a_kernel():
    model = sm.Model.from_kernel(pair(sm.Erlang(2, rate=mu)).kernel(), down=[2])
    assert sp.cancel(sm.rare_failure_rate(model, method="shpak").mean_step - (1 / (2 * lam) + 2 / mu) / 2) == 0


def test_a_rate_can_be_derived_and_keeps_its_digits_when_compiled():
    def measure(model):
        return sm.rare_failure_rate(model, method="shpak").rate

    model = pair(sm.Fixed(T))
    assert sm.lambdify(model, measure, [lam, T])(1e-14, 3) == pytest.approx(6e-28, rel=1e-12, abs=0)
    values = {lam: 1, T: 3}
    for step in sm.derive(model, measure).steps:
        values[step.lhs] = last = step.rhs.xreplace(values)
    assert float(last) == pytest.approx((1 - np.exp(-3)) / 3.5)


@pytest.mark.parametrize(
    ("clocks", "options", "message"),
    [
        ({0: {1: E(1)}, 1: {9: E(1)}}, {}, "Every jump from 1"),
        ({0: {1: E(1), 9: E(1)}}, {}, "stay in 1 for ever"),
        ({0: {1: E(1), 2: E(1)}, 1: {1: E(1), 9: E(1)}, 2: {2: E(1)}}, {}, "2 closed classes"),
        ({0: {1: E(1), 9: E(1)}, 1: {1: E(1)}}, {}, "no single jump"),
        ({0: {0: E(mu), 9: E(lam)}}, {"method": "korolyuk-turbin", "small": mu}, "does not become rare"),
        ({0: {0: E(mu), 9: E(lam)}}, {"method": "Shpak"}, "Did you mean 'shpak'"),
        ({0: {0: E(mu), 9: E(lam)}}, {"small": lam}, "belongs to"),
    ],
)
def test_a_failure_that_is_not_rare_in_this_sense_is_refused(clocks, options, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.rare_failure_rate(sm.Model.from_clocks(clocks, down=[9]), **options)


def test_a_merged_model_keeps_its_general_laws_its_start_and_its_down_states():
    merged = pickle.loads(pickle.dumps(sm.aggregate(pair(B).starting_in({1: 0.5, 2: 0.5}), {"up": [1, 2]})))
    assert (merged.states, merged.down, float(merged.start["up"])) == (["up", 0], [0], 1)
    assert float(merged.subs({B: E(3), lam: 1}).mttf()) == pytest.approx(3)


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"a": [0, 1], "b": [1]}, "in two classes"),
        ({"a": [1, 3]}, "both up and down"),
        ({"a": [3, 4]}, "no jump within it"),
        ({"a": [0, 1, 2]}, "only from states that it soon leaves"),
        ({3: [1, 2]}, "labels both"),
        ({"a": []}, "is empty"),
    ],
)
def test_classes_that_do_not_act_as_states_are_refused(classes, message):
    clocks = {0: {1: E(1), 4: E(1)}, 1: {2: E(1), 3: E(1)}, 2: {1: E(1)}, 3: {0: E(1)}, 4: {0: E(1)}}
    with pytest.raises(sm.ModelError, match=message):
        sm.aggregate(sm.Model.from_clocks(clocks, down=[3, 4]), classes)
