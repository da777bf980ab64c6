import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from scipy.linalg import expm

import smpsym as sm
from tests.model.phase_type_models import phase_type_models

lam, mu, nu = sp.symbols("lambda mu nu", positive=True)
E, R = sm.Exponential, sp.Rational
LOGNORMAL = sm.Lognormal(mu=0, sigma=1)


def failing(clocks, start=None):
    return sm.Model.from_clocks(clocks, down=["F"], start=start, restart=True)


def limits(model):
    return model.asymptotic_failure_rate(), model.quasi_stationary(), model.asymptotic_reliability_factor()


def floats(model, values=()):
    rate, law, factor = limits(model)
    return [float(value.subs(values)) for value in (rate, *law.values(), factor)]


@settings(max_examples=15)
@given(phase_type_models(ring=False))
def test_limits_are_those_of_the_expanded_chain(chain):
    """The reference is the chain's law after 2**60 steps, which also settles equal rates in series."""
    model, up = chain.model, chain.is_up
    with mpmath.workdps(40):
        rates = np.vectorize(mpmath.mpf)(chain.block(up, up))
        reached = np.linalg.matrix_power(np.eye(up.sum()) + (chain.block(up, up) > 0), 64)[0] > 0
        rates = rates[np.ix_(reached, reached)]
        step = np.eye(len(rates)) + rates / 32
        for _ in range(60):
            step = step @ step
        law = step[0] / step[0].sum()
        rate = -(law @ rates).sum()
        factor = step[0].sum() / (1 - rate / 32) ** 2**60
    assert float(model.asymptotic_failure_rate()) == pytest.approx(float(rate), abs=1e-12)
    shares = np.bincount(chain.owner[up][reached], law.astype(float), len(model.up))
    assert [float(p) for p in model.quasi_stationary().values()] == pytest.approx(shares, abs=1e-12)
    found = model.asymptotic_reliability_factor()
    if found is sp.oo:
        assert step[0].sum() / (1 - mpmath.mpf(model.asymptotic_failure_rate().n(40)) / 32) ** 2**60 > 1e9
    else:
        assert float(found) == pytest.approx(float(factor), rel=1e-10)


@settings(max_examples=5)
@given(phase_type_models(ring=True))
def test_curves_are_those_of_the_expanded_chain(chain):
    model, up, time, length = chain.model, chain.is_up, 1.3, 0.7
    alive = expm(chain.block(up, up) * time)[0]
    wanted = alive[chain.owner[up] == 0].sum() / alive.sum()
    assert model.probability_given_survival(0)(time) == pytest.approx(wanted, rel=1e-9)
    wanted = (expm(chain.generator * time)[0, up] @ expm(chain.block(up, up) * length)).sum()
    assert model.interval_reliability(length)(time) == pytest.approx(wanted, rel=1e-9)
    entries = chain.limit[up] @ chain.block(up, ~up)
    wanted = 1 - (entries @ expm(chain.block(~up, ~up) * time)).sum() / entries.sum()
    assert model.maintainability(time) == pytest.approx(wanted, rel=1e-9)


def test_curves_tend_to_their_limits():
    clocks = {0: {1: sm.Rayleigh(scale=2)}, 1: {0: sm.Gamma(2.5, rate=3), "F": E(0.2)}, "F": {0: sm.Uniform(1, 2)}}
    model, late = failing(clocks), 150
    rate, law, factor = limits(model)
    assert model.availability(late) == pytest.approx(float(model.steady_availability()), rel=1e-9)
    assert model.hazard(late) == pytest.approx(float(rate), rel=1e-9)
    assert model.probability_given_survival(1)(late) == pytest.approx(float(law[1]), rel=1e-9)
    assert model.reliability(late) == pytest.approx(float(factor * sp.exp(-rate * late)), rel=1e-9)


def test_a_repairable_pair_has_its_rate_in_a_form_that_does_not_cancel():
    rate = sm.Model.from_birth_death([2 * lam, lam], [mu, None], down=[2]).asymptotic_failure_rate()
    assert rate == 4 * lam**2 / (3 * lam + mu + sp.sqrt(lam**2 + 6 * lam * mu + mu**2))


@pytest.mark.parametrize("repair", [sm.Fixed(1 / mu), sm.Erlang(2, rate=mu), sm.Weibull(mu, scale=1)])
def test_formulas_agree_with_numbers(repair):
    model, values = failing({0: {1: E(lam)}, 1: {0: repair, "F": E(nu)}}), {lam: 0.3, mu: 2.0, nu: 0.1}
    assert floats(model, values) == pytest.approx(floats(model.subs(values)), rel=1e-12)


def test_the_equation_of_several_loops_picks_the_perron_root():
    model = sm.Model.from_birth_death([lam] * 5, [mu] * 5, down=[5])
    rates = np.array(model.generator_lst()[:5, :5].subs({lam: 3, mu: 1}), float)
    found = pickle.loads(pickle.dumps(model.asymptotic_failure_rate())).subs({lam: 3, mu: 1})
    assert float(found) == pytest.approx(-np.linalg.eigvals(rates).real.max(), rel=1e-13)


@pytest.mark.parametrize("repair", [E(mu), sm.Fixed(mu), sm.Erlang(3, rate=mu)])
def test_the_rate_of_a_rare_failure_keeps_its_digits_in_a_numeric_function(repair):
    model = failing({0: {1: E(lam)}, 1: {0: repair, "F": E(lam)}})
    found = sm.lambdify(model, "asymptotic_failure_rate", [lam, mu])(1e-10, 2.0)
    assert found * float(model.subs({lam: 1e-10, mu: 2.0}).mttf()) == pytest.approx(1, rel=1e-12)


def test_the_slower_of_two_stages_decides():
    model = sm.Model.from_birth_death([lam, mu], [None, None], down=[2])
    assert model.asymptotic_failure_rate() == sp.Min(lam, mu)
    assert floats(model, {lam: 1, mu: 4}) == [1, 3 / 4, 1 / 4, 4 / 3]
    assert floats(model, {lam: 4, mu: 1}) == [1, 0, 1, 4 / 3]
    assert floats(model, {lam: 2, mu: 2}) == [2, 0, 1, np.inf]


def test_equal_rates_in_parallel_share_the_limit():
    model = failing({"both": {"a": E(lam), "b": E(lam)}, "a": {"F": E(lam)}, "b": {"F": E(lam)}})
    assert limits(model) == (lam, {"both": 0, "a": R(1, 2), "b": R(1, 2)}, 2)  # R = 2 exp(-lam t) - exp(-2 lam t)


def test_a_model_that_may_never_fail_has_rate_zero():
    model = failing({0: {"F": E(1), 1: E(1)}, 1: {2: E(1)}, 2: {1: sm.Fixed(3)}})
    assert limits(model) == (0, {0: 0, 1: R(1, 4), 2: R(3, 4)}, R(1, 2))


def test_a_heavy_tail_holds_all_the_survivors():
    assert limits(failing({0: {1: LOGNORMAL}, 1: {0: E(1), "F": E(1)}})) == (0, {0: 1, 1: 0}, 0)


def test_one_failure_rate_in_every_state_is_the_root_whatever_the_tails():
    model = failing({0: {1: E(1), "F": E(nu)}, 1: {0: sm.Weibull(R(1, 2), scale=1), "F": E(nu)}})
    assert limits(model) == (nu, {0: R(1, 3), 1: R(2, 3)}, 1)


def test_equal_heavy_tails_share_by_their_visits():
    model = failing({0: [(LOGNORMAL, {1: R(1, 3), "F": R(2, 3)})], 1: {"F": LOGNORMAL}})
    assert model.quasi_stationary() == {0: R(3, 4), 1: R(1, 4)}


def test_a_slow_way_out_of_a_fast_loop_sets_the_rate():
    """Half the stays in 0 are slow and fatal: the chain 0 -> slow at once, with R ~ C exp(-t/10)."""
    half = R(1, 2)
    holding = {(0, 0): E(2), (0, "F"): E(R(1, 10))}
    model = sm.Model.from_jumps([[half, half], [0, 0]], holding, states=[0, "F"], down=["F"])
    assert limits(model) == (R(1, 10), {0: 1}, half / (1 - half * 2 / (2 - R(1, 10))))


def test_wear_out_has_an_infinite_rate_and_no_exponential_tail():
    model = failing({0: {1: sm.Weibull(2, scale=1)}, 1: {"F": sm.Uniform(0, 1)}})
    assert model.asymptotic_failure_rate() is sp.oo
    for measure in (model.quasi_stationary, model.asymptotic_reliability_factor):
        with pytest.raises(sm.ModelError, match="faster than any exponential"):
            measure()


def test_fixed_cycles_warn_that_the_factor_is_an_average():
    model = failing({0: {0: sm.Fixed(1), "F": sm.Weibull(2, scale=1)}})
    assert model.asymptotic_failure_rate() == 1
    with pytest.warns(sm.AccuracyWarning, match="average over a period"):
        factor = model.asymptotic_reliability_factor()
    assert float(factor) == pytest.approx(float(mpmath.quad(lambda x: mpmath.exp(x - x * x), [0, 1])), rel=1e-14)


def test_what_cannot_be_known_is_refused():
    with pytest.raises(sm.NoClosedFormError, match="far tail"):
        failing({0: {"F": sm.General("B")}}).asymptotic_failure_rate()
    with pytest.raises(sm.ModelError, match="starts down"):
        failing({0: {"F": E(1)}}, start="F").quasi_stationary()
    with pytest.raises(sm.ModelError, match="no down states"):
        sm.Model.from_birth_death([1], [1]).asymptotic_failure_rate()


def test_a_stiff_model_of_hundreds_of_states():
    """Four kinds of three units are repaired independently, and the system is down once the first kind is."""

    def rule(failed):
        for kind, count in enumerate(failed):
            for step, rate in ((1, (3 - count) * 1e-7 * (kind + 1)), (-1, count * 2.0**kind)):
                if rate:
                    yield E(rate), (*failed[:kind], count + step, *failed[kind + 1 :])

    model = sm.Model.from_rule((0,) * 4, lambda failed: list(rule(failed)), down=lambda failed: failed[0] == 3)
    alone = sm.Model.from_birth_death([3e-7, 2e-7, 1e-7], [1, 2, 3], down=[3])
    assert float(model.steady_unavailability()) == pytest.approx((1e-7 / (1 + 1e-7)) ** 3, rel=1e-12, abs=0)
    for measure in ("mean_up_time", "mean_down_time", "asymptotic_failure_rate", "asymptotic_reliability_factor"):
        assert float(getattr(model, measure)() / getattr(alone, measure)()) == pytest.approx(1, rel=1e-12)
    one_failed = sum(p for state, p in model.quasi_stationary().items() if state[0] == 1)
    assert float(one_failed / alone.quasi_stationary()[1]) == pytest.approx(1, rel=1e-12)
    assert model.interval_reliability(1e20)(5.0) == pytest.approx(np.exp(-0.3 / (1 + 1e-7) ** 3), rel=1e-6)


def test_interval_reliability_with_a_fixed_life():
    """Up for exactly 2 and then repaired at rate 1: [t, t + 1] is covered by a life that began in (t - 1, t]."""
    curve = failing({0: {"F": sm.Fixed(2)}, "F": {0: E(1)}}).interval_reliability(1)
    assert curve([0.5, 1.5, 2.5, 3.5]) == pytest.approx([1, 0, 1 - np.exp(-0.5), np.exp(-0.5) - np.exp(-1.5)])


def test_interval_reliability_lies_between_reliability_and_availability():
    model = failing({0: {1: E(1)}, 1: {0: sm.Weibull(2, scale=1), "F": E(0.5)}, "F": {0: sm.Erlang(2, rate=1)}})
    assert model.interval_reliability(0)(3.0) == pytest.approx(model.availability(3.0), rel=1e-9)
    assert model.interval_reliability(2)(0) == pytest.approx(model.reliability(2), rel=1e-9)


def test_interval_reliability_takes_a_symbolic_length():
    x = sp.Symbol("x", positive=True)
    curve = sm.Model.from_birth_death([lam], [mu], down=[1]).interval_reliability(x)
    wanted = (mu + lam * sp.exp(-(lam + mu) * sm.t)) / (lam + mu) * sp.exp(-lam * x)
    assert sp.simplify(curve.formula() - wanted) == 0
    values = {lam: 1, mu: 2, x: 0.5}
    assert pickle.loads(pickle.dumps(curve)).subs(values)(2) == pytest.approx(float(wanted.subs(values).subs(sm.t, 2)))


@pytest.mark.parametrize("length", [-1, "1", sm.t, float("nan")])
def test_a_bad_interval_length_is_refused(length):
    with pytest.raises(sm.ModelError, match="length"):
        failing({0: {"F": E(1)}}).interval_reliability(length)
