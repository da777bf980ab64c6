"""What a fit says when the data give no estimate, or one on a boundary."""

import numpy as np
import pytest

import smpsym as sm
from tests.data.fitting.records import T, a, age_replacement, b, eta, k, lam, life_of, lifetimes, mu, p, q, r

WEIBULL = sm.Weibull(k, scale=eta)
QUANTILES = -np.log(1 - (np.arange(40) + 0.5) / 40)


def history(*stays):
    return sm.History([sm.Stay(*stay) for stay in stays])


def on_a_boundary(model, records):
    with pytest.warns(sm.AccuracyWarning, match="boundary"):
        return sm.fit(model, records)


def test_a_state_seen_only_in_censored_stays_is_not_estimable():
    model = sm.Model.from_generator([[-lam, lam], [mu, -mu]], states=["up", "down"])
    with pytest.raises(sm.DataError, match="'mu' cannot be estimated: every stay in 'down' is censored"):
        sm.fit(model, history(("up", "down", 5), ("down", None, 2)))
    with pytest.raises(sm.DataError, match="'mu' cannot be estimated: no stay"):
        sm.fit(model, history(("up", "down", 5)))


def test_a_law_whose_clock_never_rang_is_not_estimable():
    model = sm.Model.from_clocks({"up": {"hit": sm.Exponential(lam), "worn": WEIBULL}})
    with pytest.raises(sm.DataError, match="cannot be estimated: no stay in 'up' ended in 'worn'"):
        sm.fit(model, history(("up", "hit", 5), ("up", "hit", 2)))


@pytest.mark.parametrize("law", [sm.Exponential(a * b), sm.Exponential(a + b), sm.Weibull(k, scale=a + b)])
def test_parameters_that_show_only_together_are_named(law):
    with pytest.raises(sm.DataError, match="'a' and 'b' cannot be estimated"):
        sm.fit(life_of(law), lifetimes(QUANTILES))


def test_a_law_that_only_approaches_the_best_fit_is_refused():
    with pytest.raises(sm.DataError, match="simpler law"):
        sm.fit(life_of(sm.Gompertz(a, rate=b)), lifetimes(QUANTILES**2))


@pytest.mark.parametrize(("law", "lives"), [(WEIBULL, [3, 3, 3]), (sm.Weibull(0.5, scale=eta) + a, 5 + QUANTILES**2)])
def test_an_unbounded_likelihood_does_not_converge(law, lives):
    with pytest.raises(sm.DataError, match="did not converge"):
        sm.fit(life_of(law), lifetimes(lives))


@pytest.mark.parametrize(
    ("stay", "message"),
    [
        (("up", "repair", 900, 0, "pump 7"), r"position 1 \(subject 'pump 7', in 'up', ending in 'repair' after 900\)"),
        (("up", None, 801), "position 1 .* censored after 801. is impossible"),
        (("up", "service", 700), "position 1 .* is impossible"),
        (("up", "repair", 0), "position 1 .* density at 0"),
        (("repair", "up", 49), "position 1 .* is impossible"),
        (("repair", "service", 50), "position 1 .* 'repair' leads only to 'up'"),
        (("up", "up", 5), "same_state='censored'"),
        (("up", "repiar", 5), "position 1 .* Did you mean 'repair'"),
    ],
)
def test_an_impossible_stay_is_named(stay, message):
    with pytest.raises(sm.DataError, match=message):
        sm.fit(age_replacement(WEIBULL).subs({T: 800}), history(("up", "repair", 300), stay, ("up", "repair", 500)))


@pytest.mark.parametrize("ages", [[], [600, 700]])
def test_an_age_that_the_data_do_not_fix_must_be_kept(ages):
    stays = [("up", "repair", 300), ("up", "repair", 500), *(("up", "service", age) for age in ages)]
    with pytest.raises(sm.DataError, match=r"keep=\['T'\]"):
        sm.fit(age_replacement(WEIBULL), history(*stays))


def test_a_symbol_that_is_entangled_with_fitted_ones_cannot_be_kept():
    with pytest.raises(sm.ModelError, match="'eta' cannot be fitted in Weibull"):
        sm.fit(life_of(WEIBULL), lifetimes(QUANTILES), keep=[k])
    renewed = sm.Model.from_clocks({"up": [(WEIBULL, "down"), (sm.Fixed(T), "down")]})
    with pytest.raises(sm.ModelError, match="cannot tell which rang"):
        sm.fit(renewed, lifetimes(QUANTILES), keep=[T])


def test_a_clock_that_keeps_running_is_refused():
    repair = sm.Clock("repair", WEIBULL)
    model = sm.Model.from_clocks({2: {1: sm.Exponential(lam)}, 1: {2: repair, 0: sm.Exponential(lam)}, 0: {1: repair}})
    with pytest.raises(sm.ModelError, match="not semi-Markov"):
        sm.fit(model, history((2, 1, 1)))


def test_wrong_arguments_are_refused():
    with pytest.raises(sm.ModelError, match="a Model and then a History"):
        sm.fit(WEIBULL, lifetimes([1, 2]))
    with pytest.raises(sm.ModelError, match=r"keep= lists 'etta'.*Did you mean 'eta'"):
        sm.fit(life_of(WEIBULL), lifetimes([1, 2]), keep=["etta"])


def test_a_rate_with_no_event_is_zero_and_obeys_the_rule_of_three():
    model = sm.Model.from_clocks({"up": {"hit": sm.Exponential(lam), "lost": sm.Exponential(mu)}}, down=["lost"])
    fit = on_a_boundary(model, history(("up", "hit", 30), ("up", "hit", 70)))
    assert fit.values == {lam: pytest.approx(0.02), mu: 0}
    assert np.isnan(fit.standard_errors[mu])
    assert (fit.interval(mu).low, fit.interval(mu).high) == (0, pytest.approx(-np.log(0.05) / 100))
    total = 0.02 - np.log(0.05) / 100
    ever = 1 - 0.02 / total
    assert fit.interval("reliability")(10).low == pytest.approx(1 - ever * (1 - np.exp(-10 * total)), rel=1e-3)


@pytest.mark.parametrize("seen", [1, 2, 3])
def test_each_branch_that_was_never_taken_has_an_upper_limit(seen):
    model = sm.Model.from_clocks({0: [(sm.Exponential(1), {1: p, 2: q, 3: r})]})
    fit = on_a_boundary(model, history(*[(0, seen, 1)] * 20))
    for j, symbol in enumerate((p, q, r), start=1):
        limits, edge = fit.interval(symbol), 0.05 ** (1 / 20)
        expected = (1, edge, 1) if j == seen else (0, 0, 1 - edge)
        assert (limits.value, limits.low, limits.high) == pytest.approx(expected, abs=1e-6)


def test_a_uniform_law_ends_at_the_longest_stay():
    fit = on_a_boundary(life_of(sm.Uniform(0, b)), lifetimes([1, 7, 3, 4, 2]))
    assert (fit.values[b], fit.interval(b).low) == pytest.approx((7, 7), rel=1e-8)
    assert fit.interval(b).high == pytest.approx(7 * 20 ** (1 / 5))


def test_a_delayed_law_starts_at_the_shortest_stay():
    fit = on_a_boundary(life_of(sm.Exponential(lam) + a), lifetimes([300, 310, 350, 420]))
    assert fit.values == pytest.approx({a: 300, lam: 4 / 180})
