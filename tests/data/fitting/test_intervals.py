"""Intervals, bands and pictures of a fit."""

import pickle

import numpy as np
import pytest
from scipy.special import expit, logit

import smpsym as sm
from tests.benchmarks.fit_coverage import STUDIES, coverage
from tests.data.fitting.records import T, age_replacement, eta, k, lam, life_of, lifetimes, mu, raced

Z = 1.959963984540054


@pytest.fixture(scope="module")
def unit():
    """Four failures in 400 and four repairs in 8, so that each rate's logarithm has a variance of 1/4."""
    model = sm.Model.from_generator([[-lam, lam], [mu, -mu]], states=["up", "down"], down=["down"])
    return sm.fit(model, sm.History([sm.Stay("up", "down", 100), sm.Stay("down", "up", 2)] * 4))


def limits(interval):
    return pytest.approx(np.array([interval.low, interval.high]), rel=1e-5)


def test_a_rate_has_its_interval_on_the_log_scale(unit):
    expected = 0.01 * np.exp([-Z / 2, Z / 2])
    assert expected == limits(unit.interval(lam)) and expected == limits(unit.interval("lam"))
    assert 1 / expected[::-1] == limits(unit.interval(1 / lam)) and 1 / expected[::-1] == limits(unit.interval("mttf"))
    assert 0.01 * np.exp([-1 / 2, 1 / 2]) == limits(unit.interval(lam, level=0.6826894921))


def test_an_availability_has_its_interval_on_the_logit_scale(unit):
    expected = expit(np.log(50) + np.array([-Z, Z]) / 2**0.5)
    assert expected == limits(unit.interval("steady_availability"))
    assert 100 * expected - 99 == limits(unit.interval(lambda m: 100 * m.steady_availability() - 99))
    assert unit.interval("steady_availability").standard_error == pytest.approx(50 / 51**2 / 2**0.5, rel=1e-5)


def test_a_band_is_the_delta_method_on_the_logit_scale(unit):
    times = np.array([1.0, 50, 400])
    value = np.exp(-0.01 * times)
    reach = Z * 0.005 * times / (1 - value)
    band = unit.interval("reliability")
    assert expit(logit(value) + np.array([-reach, reach])) == limits(band(times))
    assert (band(0).low, band(0).high, band(np.inf).high) == (1, 1, 0)
    assert 0.01 * np.exp([-Z / 2, Z / 2]) == limits(unit.interval("hazard")(30))


def test_a_measure_that_turns_at_the_estimate_is_flagged(unit):
    with pytest.warns(sm.AccuracyWarning, match="turns"):
        unit.interval((lam - 0.011) ** 2)


def test_a_kept_symbol_must_be_given_in_the_measure():
    history = sm.History(raced("up", {"repair": [300, 500, 700]}))
    fit = sm.fit(age_replacement(sm.Exponential(lam)), history, keep=[T])
    with pytest.raises(sm.ModelError, match="still depends on 'T'"):
        fit.interval("steady_availability")
    ends = fit.interval(lam)
    expected = -np.expm1(-100 * np.array([ends.high, ends.low])) / [ends.high, ends.low]
    assert expected == limits(fit.interval(lambda m: m.subs({T: 100}).mttf()))


@pytest.mark.parametrize(("measure", "level"), [("mtff", 0.95), ("mttf", 95), (lambda m: m.steady_state(), 0.95)])
def test_a_wrong_measure_or_level_is_refused(unit, measure, level):
    with pytest.raises(sm.ModelError, match=r"Did you mean 'mttf'|between 0 and 1|gives a dict"):
        unit.interval(measure, level)


def test_a_fit_survives_pickling(unit):
    copy = pickle.loads(pickle.dumps(unit))
    assert (copy.values, copy.interval("mttf").high) == (unit.values, unit.interval("mttf").high)


def test_the_plot_lays_the_fitted_survival_over_the_product_limit():
    fit = sm.fit(life_of(sm.Weibull(k, scale=eta)), lifetimes([2, 2, 3, 9], until=[9, 9, 9, 2]))
    fitted, seen = fit.plot().lines
    assert fitted.get_ydata() == pytest.approx(fit.model.reliability(fitted.get_xdata()))
    assert seen.get_xydata().tolist() == [[0, 1], [2, 0.5], [3, 0], [3, 0]]
    with pytest.raises(sm.DataError, match="no fitted stay to draw for 'down'"):
        fit.plot("down")


def test_a_band_is_shaded_between_its_limits(unit):
    band = unit.interval("reliability")
    times, heights = band.plot(100).collections[0].get_paths()[0].vertices.T
    assert [heights[times == 100].min(), heights[times == 100].max()] == limits(band(100))


def test_intervals_cover_the_truth_in_a_short_study():
    shares = coverage(STUDIES["repairable unit"], repeats=150)
    # Over 150 repeats a share of 95% has a standard deviation of 1.8%, so only the mean is held to 92-98%.
    assert 0.92 <= np.mean(list(shares.values())) <= 0.98
    assert min(shares.values()) >= 0.89


@pytest.mark.parametrize("measure", ["reliability", lambda m: m.reliability], ids=["by name", "by lambda"])
def test_a_band_pickles(measure):
    """Four failures in 400 give log(rate) a standard error of 1/2, and R = exp(-1) at 100 one of R/2."""
    model = sm.Model.from_clocks({"up": {"down": sm.Exponential(lam)}, "down": {"up": sm.Fixed(2)}}, down=["down"])
    fit = sm.fit(model, sm.History([sm.Stay("up", "down", 100), sm.Stay("down", "up", 2)] * 4))
    band = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit.interval(measure)))))
    value = np.exp(-1)
    assert band(100).standard_error == pytest.approx(value / 2, rel=1e-5)
    assert expit(logit(value) + np.array([-Z, Z]) / (2 * (1 - value))) == limits(band(100))


def test_a_pickled_band_keeps_its_limits_on_a_boundary():
    """After four uniform lives up to 10, the end lies between 10 and 10 / 0.05**(1/4)."""
    with pytest.warns(sm.AccuracyWarning, match="boundary"):
        fit = sm.fit(life_of(sm.Uniform(0, eta)), lifetimes([2, 3, 7, 10]))
    band = pickle.loads(pickle.dumps(fit.interval("reliability")))
    assert np.array([0.5, 1 - 0.5 * 0.05**0.25]) == limits(band(5))


def test_a_band_pickles_where_a_parameter_is_a_whole_number():
    history = lifetimes(np.random.default_rng(1).gamma(3, size=30))
    band = sm.fit(life_of(sm.Erlang(k, rate=lam)), history).interval("reliability")
    copy, original = pickle.loads(pickle.dumps(band))(2), band(2)
    assert (copy.value, copy.low, copy.high) == (original.value, original.low, original.high)
