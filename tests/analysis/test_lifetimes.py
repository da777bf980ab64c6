import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import lognorm

import smpsym as sm

lam, mu, c, d = sp.symbols("lam mu c d", positive=True)
E = sm.Exponential
DUTY = sm.Model.from_clocks({"on": {"off": E(mu)}, "off": {"on": sm.Fixed(2)}})
tenths = st.integers(1, 30).map(lambda n: n / 10)


def triples(values):
    return st.lists(values, min_size=3, max_size=3)


@settings(max_examples=10)
@given(triples(tenths), triples(tenths | st.just(0)).filter(any))
def test_a_lifetime_matches_the_chain_of_phases_and_lies_above_its_bound(speeds, rates):
    load = sm.Model.from_clocks({k: {(k + 1) % 3: sm.Erlang(2, rate=speeds[k])} for k in range(3)})
    life, times = sm.lifetime(load, failure_rates=dict(enumerate(rates))), [0.5, 4.0]
    moves = np.diag(np.repeat(speeds, 2)) @ (np.roll(np.eye(6), 1, axis=1) - np.eye(6))
    killed = moves - np.diag(np.repeat(rates, 2))
    exposure = [quad(lambda u: expm(moves * u)[0] @ np.repeat(rates, 2), 0, time)[0] for time in times]
    assert life.survival(times) == pytest.approx([expm(killed * time)[0].sum() for time in times], rel=1e-8)
    assert float(life.moment(2)) == pytest.approx(2 * np.linalg.inv(killed @ killed)[0].sum(), rel=1e-9)
    assert life.jensen_bound(times) == pytest.approx(np.exp(-np.array(exposure)), rel=1e-7, abs=1e-10)
    assert np.all(life.jensen_bound(times) <= life.survival(times) + 1e-10)


def test_a_lifetime_can_be_pickled_substituted_and_used_as_a_clock():
    life = pickle.loads(pickle.dumps(sm.lifetime(DUTY, failure_rates={"on": lam})))
    unit = sm.Model.from_clocks({"up": {"down": life}, "down": {"up": sm.Fixed(1)}}, down=["down"])
    assert unit.subs({lam: 1, mu: 3}).steady_unavailability() == sp.Rational(1, 8)  # on for 1, off 3 times for 2
    assert unit.subs({lam: 0, mu: 3}).mttf() is sp.oo


def test_only_an_infinite_rate_ends_the_life_in_a_down_state():
    load = sm.Model.from_clocks({"on": {"off": E(mu)}, "off": {"on": sm.Fixed(2)}}, down=["off"])
    assert sp.cancel(sm.lifetime(load, {"on": lam}).mean() - (1 + 2 * mu) / lam) == 0
    assert sm.lifetime(load, {"on": lam, "off": sp.oo}).mean() == 1 / (lam + mu)
    with pytest.raises(sm.ModelError, match="rate in 'off' is infinite"):
        sm.lifetime(load, {"off": sp.oo}).small_load_limit()


def test_the_rate_changes_while_a_clock_keeps_running():
    shift = sm.Clock("shift", sm.Erlang(2, rate=1))
    load = sm.Model.from_clocks({0: {1: E(3), 2: shift}, 1: {2: shift}, 2: {0: E(2)}})
    phases = {
        (0, 0): {(1, 0): E(3), (0, 1): E(1)},
        (0, 1): {(1, 1): E(3), (2, 0): E(1)},
        (1, 0): {(1, 1): E(1)},
        (1, 1): {(2, 0): E(1)},
        (2, 0): {(0, 0): E(2)},
    }
    life = sm.lifetime(load, {0: 1, 1: 5})
    staged = sm.lifetime(sm.Model.from_clocks(phases), {(0, 0): 1, (0, 1): 1, (1, 0): 5, (1, 1): 5})
    assert life.variance() == staged.variance()
    assert life.small_load_limit().mean() == staged.small_load_limit().mean()
    assert life.jensen_bound(1) == pytest.approx(staged.jensen_bound(1))


def test_the_small_load_limit_mixes_the_closed_classes():
    load = sm.Model.from_clocks({0: {1: E(1), 2: E(3)}})
    life = sm.lifetime(load, {0: 7e-8, 1: 1e-8, 2: 2e-8})
    assert life.small_load_limit().survival(1e8) == pytest.approx(np.exp(-1) / 4 + 3 * np.exp(-2) / 4)
    assert life.survival(1e8) == pytest.approx(life.small_load_limit().survival(1e8), rel=1e-6)


def test_a_mean_lifetime_can_be_derived_and_compiled():
    def measure(model):
        return sm.lifetime(model, {"on": lam}).mean()

    assert sm.lambdify(DUTY, measure, [lam, mu])(0.5, 3) == pytest.approx(14)
    values = {lam: sp.S.Half, mu: 3}
    for step in sm.derive(DUTY, measure).steps:
        values[step.lhs] = last = step.rhs.xreplace(values)
    assert last == 14


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([1, 2], "takes a dict"),
        ({"of": 1}, "Did you mean 'off'"),
        ({"on": -1}, "state 'on' is negative"),
        ({"on": sm.t}, "depends on the time"),
    ],
)
def test_bad_failure_rates_are_refused(rates, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.lifetime(DUTY, failure_rates=rates)


def test_a_gamma_rate_gives_a_pareto_life_whose_moments_may_diverge():
    life = sm.compound(E(c), {c: sm.Gamma(d, rate=2)})
    assert life.survival.formula().subs({d: 3, sm.t: 2}) == sp.Rational(1, 8)
    assert [life.mean().subs(d, shape) for shape in (3, sp.S.Half)] == [1, sp.oo]
    assert [life.variance().subs(d, shape) for shape in (3, 2, sp.S.Half)] == [3, sp.oo, sp.oo]


@pytest.mark.parametrize("sigma", [0.02, 2])
def test_a_lognormal_rate_matches_quadrature(sigma):
    life = sm.compound(E(c), {"c": sm.Lognormal(mu=-7, sigma=sigma)})
    wanted = [lognorm(sigma).expect(lambda x, time=time: np.exp(-x * time), epsabs=0) for time in (0.5, 20)]
    assert life.survival(np.exp(7) * np.array([0.5, 20])) == pytest.approx(wanted, rel=1e-6)
    assert float(life.mean()) == pytest.approx(np.exp(7 + sigma**2 / 2))


def test_a_uniform_rate_keeps_its_digits_near_zero():
    life = sm.compound(E(c), {c: sm.Uniform(1, 2)})
    assert life.pdf([0, 1e-12]) == pytest.approx(1.5, rel=1e-10)
    assert life.cdf(1e-12) == pytest.approx(1.5e-12, rel=1e-9, abs=0)


def test_two_random_parameters_are_independent():
    life = sm.compound(sm.minimum(E(c), E(d)), {c: sm.Gamma(3, rate=1), d: E(1)})
    assert life.survival(1) == pytest.approx(1 / 16)
    assert life.mean() == sp.Rational(1, 3)


def test_a_removable_singularity_in_the_parameter_does_no_harm():
    assert sm.compound(E(c) + E(1), {c: sm.Empirical([1, 2])}).mean() == sp.Rational(7, 4)
    life = sm.compound(E(c) + E(1), {c: sm.Uniform(0.5, 1.5)})
    wanted = quad(lambda x: (x * np.exp(-1) - np.exp(-x)) / (x - 1), 0.5, 1.5, points=[1])[0]
    assert life.survival(1) == pytest.approx(wanted, rel=1e-9)


def test_a_point_mass_at_rate_zero_never_fails():
    life = sm.compound(E(c), {c: sm.Mixture([(0.1, sm.Fixed(0)), (0.9, sm.Uniform(1, 2))])})
    assert life.survival([1, np.inf]) == pytest.approx([0.1 + 0.9 * (np.exp(-1) - np.exp(-2)), 0.1])
    assert life.jensen_bound(1) == pytest.approx(np.exp(-1.35))
    assert life.mean() is sp.oo


@pytest.mark.parametrize("law", [E(c - 1), sm.Mixture([(c, E(1)), (1 - c, E(2))])], ids=repr)
def test_a_parameter_that_can_leave_its_range_is_refused(law):
    with pytest.raises(sm.ModelError, match="The law of 'c' can give it the value"):
        sm.compound(law, {c: E(1)})


def test_the_drawn_symbol_is_not_the_same_symbol_outside():
    model = sm.Model.from_clocks({0: {1: sm.compound(sm.Fixed(c), {c: E(2)})}, 1: {2: sm.Fixed(c)}}, down=[2])
    assert model.subs({c: 3}).mttf() == sp.Rational(7, 2)
    assert sm.compound(sm.Fixed(c * d), {c: E(2)}).subs({d: c}).mean() == c / 2


@settings(max_examples=8)
@given(triples(st.integers(1, 9)), triples(st.integers(1, 2)))
def test_the_inverse_problem_recovers_the_holding_laws(rates, stages):
    stays = {k: sm.Erlang(stages[k - 1], rate=rates[k - 1]) for k in (1, 2, 3)}
    forward = sm.Model.from_clocks({k: {k - 1: law} for k, law in stays.items()}, start=3)
    model = sm.damage_model({k: forward.first_passage(k - 1).survival.formula() for k in stays})
    assert all(sp.cancel(model.sojourn(k).lst() - law.lst()) == 0 for k, law in stays.items())


def test_gamma_lives_of_one_rate_differ_by_a_gamma_stay():
    model = sm.damage_model({1: sm.Gamma(2.5, rate=2), 2: sm.Gamma(1.2, rate=2)})
    assert float(model.sojourn(1).variance()) == pytest.approx(1.3 / 4)


@pytest.mark.parametrize(
    ("lives", "message"),
    [
        ({1: E(2), 2: E(1)}, "on average"),
        ({1: E(0.1), 2: sm.Erlang(2, rate=1)}, "just after the start"),
        ({1: sm.Erlang(5, rate=1), 2: E(0.3)}, "negative near"),
        ({1: 1 - sp.exp(-sm.t)}, "at level 1"),
        ({0: E(1), 1: E(2)}, "levels 1 to n"),
        ({1: sm.Weibull(2, scale=3), 2: sm.Weibull(2, scale=1)}, "cannot be shown"),
    ],
)
def test_reliabilities_that_no_kernel_is_known_to_give_are_refused(lives, message):
    with pytest.raises(sm.SmpsymError, match=message):
        sm.damage_model(lives)


def test_the_order_of_symbolic_levels_is_checked_once_they_have_values():
    model = sm.damage_model({1: E(c), 2: E(d)})
    assert model.subs({c: 2, d: 2}).sojourn(1).mean() == 0
    with pytest.raises(sm.ModelError, match="levels 1 and 2"):
        model.subs({c: 3, d: 2})


def test_a_large_generator_of_floats_is_a_load():
    size = 60
    load = sm.Model.from_generator(np.ones((size, size)) - size * np.eye(size))
    assert float(sm.lifetime(load, dict.fromkeys(range(size), 0.25)).mean()) == pytest.approx(4, rel=1e-12)
