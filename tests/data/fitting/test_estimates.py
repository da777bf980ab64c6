"""Fits against estimators in closed form, and against likelihoods written out with SciPy."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import smpsym as sm
from tests.data.fitting.records import (
    T,
    a,
    age_replacement,
    b,
    eta,
    k,
    lam,
    life_of,
    lifetimes,
    mu,
    p,
    q,
    r,
    raced,
    weibull_estimate,
)

t = sm.t


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def close(expected, rel=1e-6):
    return pytest.approx(expected, rel=rel, abs=0)


def best_of(log_likelihood, start):
    """Return the positive arguments and the height of a maximum near the truth."""
    options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 5000}
    found = optimize.minimize(
        lambda u: -log_likelihood(*np.exp(u)), np.log(start), method="Nelder-Mead", options=options
    )
    return list(np.exp(found.x)), -found.fun


def test_a_rate_is_the_events_over_the_time_at_risk():
    fit = sm.fit(life_of(sm.Exponential(lam)), lifetimes([3, 8, 20, 30], until=25, entries=[0, 2, 0, 14]))
    assert fit.values == {lam: close(3 / 40)}
    assert fit.standard_errors == {lam: close(np.sqrt(3) / 40)}
    assert fit.log_likelihood == close(3 * np.log(3 / 40) - 3)
    assert fit.aic == close(2 - 2 * fit.log_likelihood)
    assert float(fit.model.mttf()) == close(40 / 3)


@settings(max_examples=12)
@given(st.floats(0.3, 40), st.integers(-12, 12), st.integers(0, 1000))
def test_censored_and_truncated_weibull_lives_solve_the_score_equation(shape, decade, seed):
    rng = np.random.default_rng(seed)
    entries = rng.weibull(shape, 80) * 0.5 ** (1 / shape) * (rng.random(80) < 0.5)
    lives = (entries**shape + rng.exponential(size=80)) ** (1 / shape)
    until = (entries**shape + rng.exponential(2, size=80)) ** (1 / shape)
    lives, until, entries = (x * 10.0**decade for x in (lives, until, entries))
    fit = sm.fit(life_of(sm.Weibull(k, scale=eta)), lifetimes(lives, until, entries))
    assert (fit.values[k], fit.values[eta]) == close(
        weibull_estimate(np.minimum(lives, until), lives <= until, entries)
    )


def test_many_stays_are_all_used_though_the_search_takes_a_sample(rng):
    lives = rng.weibull(1.7, 8000)
    fit = sm.fit(life_of(sm.Weibull(k, scale=eta)), lifetimes(lives, until=1.5))
    assert (fit.values[k], fit.values[eta]) == close(weibull_estimate(np.minimum(lives, 1.5), lives <= 1.5))


@pytest.mark.parametrize(
    ("law", "powers"),
    [
        (sm.Weibull(k, scale=eta), {k: 0, eta: 1}),
        (sm.Gamma(k, rate=lam), {k: 0, lam: -1}),
        (sm.Gompertz(a, rate=lam), {a: 0, lam: -1}),
        (sm.Law.from_hazard(a + b * t), {a: -1, b: -2}),
        (sm.Law.from_survival(1 / (1 + (t / eta) ** k)), {k: 0, eta: 1}),
    ],
)
@pytest.mark.parametrize("factor", [365.25, 365.25 * 86400])
def test_the_same_data_in_years_and_in_days_give_the_same_fit_rescaled(rng, law, powers, factor):
    years = np.minimum(30 * rng.weibull(2.5, 150), rng.exponential(80, 150))
    one, other = (sm.fit(life_of(law), lifetimes(years * unit, until=40 * unit)) for unit in (1, factor))
    for symbol, power in powers.items():
        assert other.values[symbol] == close(one.values[symbol] * factor**power)
        assert other.standard_errors[symbol] == close(one.standard_errors[symbol] * factor**power, rel=1e-4)
    assert other.log_likelihood == close(one.log_likelihood - np.sum(years <= 40) * np.log(factor))


def test_a_lognormal_law_takes_the_mean_and_the_spread_of_the_logarithms(rng):
    centre, logarithms = sp.Symbol("m"), rng.normal(-14, 0.3, 50)
    fit = sm.fit(life_of(sm.Lognormal(mu=centre, sigma=a)), lifetimes(np.exp(logarithms)))
    spread = logarithms.std()
    assert fit.values == {centre: close(logarithms.mean()), a: close(spread)}
    assert fit.standard_errors == {centre: close(spread / 50**0.5, 1e-5), a: close(spread / 10, 1e-5)}


def test_a_gamma_law_is_fitted_under_censoring(rng):
    lives = rng.gamma(3.5, 2, 120)

    def written_out(shape, rate):
        law = stats.gamma(shape, scale=1 / rate)
        return law.logpdf(lives[lives <= 9]).sum() + np.sum(lives > 9) * law.logsf(9)

    fit, (values, height) = (
        sm.fit(life_of(sm.Gamma(k, rate=lam)), lifetimes(lives, 9)),
        best_of(written_out, [3.5, 0.5]),
    )
    assert [fit.values[k], fit.values[lam], fit.log_likelihood] == close([*values, height], 1e-5)


def test_the_stages_of_an_erlang_law_are_the_best_whole_number(rng):
    lives = rng.gamma(4.4, 1, 100)
    stages = max(range(1, 12), key=lambda n: stats.gamma(n, scale=lives.mean() / n).logpdf(lives).sum())
    fit = sm.fit(life_of(sm.Erlang(k, rate=lam)), lifetimes(lives))
    assert fit.values == {k: stages, lam: close(stages / lives.mean())}


def test_the_doubt_about_a_number_of_stages_reaches_the_rate(rng):
    history = lifetimes(lives := rng.gamma(8, 1, 30))
    whole, relaxed = (sm.fit(life_of(family(k, rate=lam)), history) for family in (sm.Erlang, sm.Gamma))
    low, high = np.ceil(relaxed.interval(k).low), np.floor(relaxed.interval(k).high)
    assert (whole.interval(k).low, whole.interval(k).high) == (low, high)
    assert whole.interval(lam).high == close(high / lives.mean())


def test_a_mixture_finds_its_two_parts(rng):
    lives = np.append(rng.exponential(5, 60), 100 * rng.weibull(4, 140))

    def written_out(odds, rate, shape, scale):
        parts = odds * stats.expon.pdf(lives, scale=1 / rate) + stats.weibull_min.pdf(lives, shape, scale=scale)
        return np.log(parts / (1 + odds)).sum()

    fit = sm.fit(life_of(sm.Mixture([(p, sm.Exponential(lam)), (1 - p, sm.Weibull(k, scale=eta))])), lifetimes(lives))
    (odds, *values), _ = best_of(written_out, [0.4, 0.2, 4, 100])
    assert [fit.values[x] for x in (p, lam, k, eta)] == close([odds / (1 + odds), *values], 1e-5)


def test_two_stages_may_have_equal_rates(rng):
    lives = rng.gamma(4, 1, 100)  # more regular than any two stages can be
    fit = sm.fit(life_of(sm.Exponential(a) + sm.Exponential(b)), lifetimes(lives))
    assert [fit.values[a], fit.values[b]] == close([2 / lives.mean()] * 2)
    assert fit.log_likelihood == close(stats.gamma(2, scale=lives.mean() / 2).logpdf(lives).sum())


def test_two_stages_may_have_rates_far_apart(rng):
    lives = rng.exponential(1, 200) + rng.exponential(20, 200)

    def written_out(x, y):
        ended = lives[lives <= 40]
        density = x * y * (np.exp(-y * ended) - np.exp(-x * ended)) / (x - y)
        return np.log(density).sum() + np.sum(lives > 40) * np.log(
            (x * np.exp(-40 * y) - y * np.exp(-40 * x)) / (x - y)
        )

    fit = sm.fit(life_of(sm.Exponential(a) + sm.Exponential(b)), lifetimes(lives, until=40))
    assert sorted(fit.values.values()) == close(sorted(best_of(written_out, [1, 0.05])[0]), 1e-5)


MARKOV = [
    sm.Stay(0, 1, 2),
    sm.Stay(1, 0, 1),
    sm.Stay(0, 1, 5),
    sm.Stay(1, 2, 0.5),
    sm.Stay(1, 0, 2),
    sm.Stay(0, None, 4),
]
_LEFT = 1 - sp.exp(-(lam + mu) * t)


@pytest.mark.parametrize(
    "model",
    [
        sm.Model.from_generator([[-2 * lam, 2 * lam, 0], [mu, -lam - mu, lam], [0, 0, 0]]),
        sm.Model.from_clocks({0: {1: sm.Exponential(2 * lam)}, 1: {0: sm.Exponential(mu), 2: sm.Exponential(lam)}}),
        sm.Model.from_jumps(
            [[0, 1, 0], [mu / (lam + mu), 0, lam / (lam + mu)], [0, 0, 0]],
            [sm.Exponential(2 * lam), sm.Exponential(lam + mu), None],
        ),
        sm.Model.from_kernel(
            [[0, 1 - sp.exp(-2 * lam * t), 0], [mu / (lam + mu) * _LEFT, 0, lam / (lam + mu) * _LEFT], [0, 0, 0]]
        ),
        sm.Model.from_lst(
            [[0, 2 * lam / (sm.s + 2 * lam), 0], [mu / (sm.s + lam + mu), 0, lam / (sm.s + lam + mu)], [0, 0, 0]]
        ),
    ],
)
def test_a_shared_rate_pools_its_states_however_the_model_is_declared(model):
    assert sm.fit(model, sm.History(MARKOV)).values == {lam: close(3 / (2 * 11 + 3.5)), mu: close(2 / 3.5)}


def test_racing_clocks_censor_each_other(rng):
    wear, shock = 10 * rng.weibull(3, 200), 25 * rng.weibull(0.8, 200)
    model = sm.Model.from_clocks({"up": {"worn": sm.Weibull(k, scale=eta), "hit": sm.Weibull(a, scale=b)}})
    fit = sm.fit(model, sm.History(raced("up", {"worn": wear, "hit": shock, None: 12})))
    seen = np.minimum(np.minimum(wear, shock), 12)
    expected = [*weibull_estimate(seen, seen == wear), *weibull_estimate(seen, seen == shock)]
    assert [fit.values[x] for x in (k, eta, a, b)] == close(expected)


def test_two_clocks_may_lead_to_one_target(rng):
    lives = np.minimum(10 * rng.weibull(5, 300), rng.exponential(20, 300))

    def written_out(rate, shape, scale):
        return np.sum(
            np.log(rate + shape / scale * (lives / scale) ** (shape - 1)) - rate * lives - (lives / scale) ** shape
        )

    model = sm.Model.from_clocks({"up": [(sm.Exponential(lam), "down"), (sm.Weibull(k, scale=eta), "down")]})
    fit = sm.fit(model, lifetimes(lives))
    assert [fit.values[x] for x in (lam, k, eta)] == close(best_of(written_out, [0.05, 5, 10])[0], 1e-5)


@pytest.mark.parametrize("last", [r, 1 - p - q])
def test_probabilities_that_sum_to_one_are_the_shares_of_the_moves(last):
    model = sm.Model.from_clocks({0: [(sm.Exponential(lam), {1: p, 2: q, 3: last})]})
    fit = sm.fit(model, sm.History([sm.Stay(0, j, 2) for j in [1] * 5 + [2] * 3 + [3] * 12]))
    shares = {p: 0.25, q: 0.15} | ({r: 0.6} if last == r else {})
    assert fit.values == close({lam: 0.5, **shares})
    assert [fit.standard_errors[x] for x in shares] == close([(x * (1 - x) / 20) ** 0.5 for x in shares.values()], 1e-5)
    assert fit.aic == close(2 * 3 - 2 * fit.log_likelihood)


def test_a_censored_stay_mixes_the_laws_of_all_targets(rng):
    is_quick = rng.random(200) < 0.3
    lives = np.where(is_quick, rng.exponential(1, 200), rng.rayleigh(4, 200))
    stays = raced(0, {1: np.where(is_quick, lives, np.inf), 2: np.where(is_quick, np.inf, lives), None: 3})

    def written_out(odds, rate, scale):
        chance, quick, slow = odds / (1 + odds), stats.expon(scale=1 / rate), stats.rayleigh(scale=scale)
        ended = np.where(is_quick, chance * quick.pdf(lives), (1 - chance) * slow.pdf(lives))
        return np.log(np.where(lives < 3, ended, chance * quick.sf(3) + (1 - chance) * slow.sf(3))).sum()

    holding = {(0, 1): sm.Exponential(lam), (0, 2): sm.Rayleigh(scale=eta)}
    fit = sm.fit(sm.Model.from_jumps([[0, p, 1 - p], [0, 0, 0], [0, 0, 0]], holding), sm.History(stays))
    (odds, *values), _ = best_of(written_out, [0.4, 1, 4])
    assert [fit.values[x] for x in (p, lam, eta)] == close([odds / (1 + odds), *values], 1e-5)


def test_a_kernel_of_symbols_without_assumptions_is_fitted(rng):
    shape, scale, chance = sp.symbols("k eta p")
    ended = 1 - sp.exp(-((t / scale) ** shape))
    lives = 1e6 * rng.weibull(2, 40)
    model = sm.Model.from_kernel([[0, chance * ended, (1 - chance) * ended], [0, 0, 0], [0, 0, 0]])
    fit = sm.fit(model, sm.History([sm.Stay(0, 1 if n < 10 else 2, x) for n, x in enumerate(lives)]))
    assert [fit.values[x] for x in (shape, scale, chance)] == close([*weibull_estimate(lives, lives > 0), 0.25])


def test_a_mass_at_zero_is_the_share_of_units_dead_on_arrival():
    fit = sm.fit(life_of(sm.Law.from_survival(p * sp.exp(-lam * t))), lifetimes([0, 0, 1, 2, 3, 4, 10]))
    assert fit.values == {p: close(5 / 7), lam: close(5 / 20)}


def test_stays_that_end_at_a_fixed_age_have_a_probability_and_no_density(rng):
    lives = 1000 * rng.weibull(3, 100)
    history = sm.History(raced("up", {"repair": lives, "service": 800 * (1 + 1e-13 * rng.normal(size=100))}))
    shape, scale = weibull_estimate(np.minimum(lives, 800), lives < 800)
    law, model = stats.weibull_min(shape, scale=scale), age_replacement(sm.Weibull(k, scale=eta))
    fit = sm.fit(model.subs({T: 800}), history)
    assert fit.values == close({k: shape, eta: scale})
    assert fit.log_likelihood == close(law.logpdf(lives[lives < 800]).sum() + np.sum(lives > 800) * law.logsf(800))
    assert sm.fit(model, history).values == close({k: shape, eta: scale, T: 800})


def test_a_replacement_may_be_recorded_as_a_censored_stay():
    history = sm.History([sm.Stay("up", "repair", 300), sm.Stay("up", None, 800)])
    assert sm.fit(age_replacement(sm.Rayleigh(scale=eta)).subs({T: 800}), history).values[eta] == close(365000**0.5)


def test_a_kept_age_may_have_varied_and_is_then_optimised(rng):
    lives, ages = 1000 * rng.weibull(3, 100), rng.uniform(500, 1500, 100)
    history = sm.History(raced("up", {"repair": lives, "service": ages}))
    fit = sm.fit(age_replacement(sm.Weibull(k, scale=eta)), history, keep=[T])
    shape, scale = weibull_estimate(np.minimum(lives, ages), lives < ages)
    assert fit.values == close({k: shape, eta: scale})
    law = stats.weibull_min(shape, scale=scale)

    def down_per_up(age):
        working = scale * sp.gamma(1 + 1 / shape) * stats.gamma.cdf((age / scale) ** shape, 1 / shape)
        return float((50 * law.cdf(age) + 5 * law.sf(age)) / working)

    best = sm.maximize(fit.model, "steady_availability", over={T: (0, sp.oo)})
    assert float(best.argument[T]) == close(optimize.minimize_scalar(down_per_up, bounds=(10, 2000)).x, 1e-5)


def test_a_general_law_stays_general_and_its_branches_are_fitted():
    clocks = {0: [(sm.Exponential(lam), 1), (sm.General("B"), {0: p, 2: 1 - p})]}
    stays = [sm.Stay(0, 1, 4), sm.Stay(0, 0, 1), sm.Stay(0, 0, 2), sm.Stay(0, 2, 3)]
    fit = sm.fit(sm.Model.from_clocks(clocks), sm.History(stays))
    assert fit.values == close({lam: 0.1, p: 2 / 3})
    assert "not fitted: B" in repr(fit)


def test_a_rate_may_be_kept_for_a_state_that_was_never_left():
    model = sm.Model.from_generator([[-lam, lam], [mu, -mu]])
    fit = sm.fit(model, sm.History([sm.Stay(0, 1, 4), sm.Stay(1, None, 1)]), keep="mu")
    assert (fit.values, fit.model.parameters) == ({lam: close(0.25)}, (mu,))


@pytest.mark.parametrize(
    ("states", "written"),
    [
        ([1, 2], ["1", " 2.0"]),
        (["1", "2"], [1, 2]),
        (["Up", "Down"], ["UP", "down"]),
        ([(0, "a"), (1, "a")], ["(0,a)", "(1, 'a')"]),
    ],
)
def test_labels_read_as_text_meet_those_of_the_model(states, written):
    model = sm.Model.from_generator([[-lam, lam], [mu, -mu]], states=states)
    history = sm.History([sm.Stay(written[1], written[0], 2), sm.Stay(written[0], written[1], 10)])
    assert sm.fit(model, history).values == close({lam: 0.1, mu: 0.5})


def test_plain_lifetimes_meet_a_model_with_one_move_whatever_its_labels():
    model = sm.Model.from_clocks({"new": {"broken": sm.Exponential(lam)}})
    assert sm.fit(model, lifetimes([2, 6])).values == close({lam: 0.25})
