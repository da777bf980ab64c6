"""Laws that are very narrow, very wide or singular, and times that are very late."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import smpsym as sm
from smpsym.errors import UnboundError


def race(first, second):
    return sm.Model.from_clocks({0: {1: first, 2: second}}, down=[1, 2])


def standby(repair):
    return sm.Model.from_clocks({0: {1: sm.Exponential(1)}, 1: {0: repair, 2: sm.Exponential(1)}}, down=[2])


@pytest.mark.parametrize("law", [sm.Lognormal(mu=0, sigma=1e-4), stats.truncnorm(-1e4, np.inf, loc=1, scale=1e-4)])
def test_a_narrow_peak_at_a_power_of_two_keeps_both_its_halves(law):
    # E[exp(-T)] to second order in the spread, whose square is 1e-8.
    wanted = math.exp(-1) * (1 if isinstance(law, sm.Law) else 1 + 0.5e-8)
    assert float(race(law, sm.Exponential(1)).hitting_probability(1)) == pytest.approx(wanted, rel=1e-11)


def test_a_cliff_at_a_power_of_two_is_seen_from_both_sides():
    def until(z):
        return mpmath.npdf(z) * mpmath.quad(lambda y: 1 / (1 + y**3), [0, mpmath.exp(z / 10_000)])

    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    wanted = sum(w * until(z) / mpmath.exp(-z * z / 2) for z, w in zip(nodes, weights, strict=True))
    assert float(race(sm.Lognormal(mu=0, sigma=1e-4), stats.fisk(3)).mttf()) == pytest.approx(float(wanted), rel=1e-11)


def test_a_very_short_uniform_law_keeps_its_mass():
    short = sm.Uniform(1, 1 + sp.Rational(1, 10**12))
    assert standby(short).reliability(30.5) == pytest.approx(standby(sm.Fixed(1)).reliability(30.5), rel=1e-9, abs=0)
    assert float(race(short, stats.fisk(3)).hitting_probability(1)) == pytest.approx(0.5, rel=1e-10)


def test_a_density_that_is_unbounded_at_its_end_keeps_its_mass():
    found = race(stats.beta(0.5, 0.5), sm.Exponential(1)).hitting_probability(1)
    assert float(found) == pytest.approx(float(mpmath.hyp1f1(0.5, 1, -1)), rel=1e-11)


def test_a_scalar_that_misses_its_digits_says_so():
    with pytest.warns(sm.AccuracyWarning, match="may be off by"):
        race(stats.beta(0.5, 0.5), sm.Weibull(2, scale=1)).hitting_probability(1)


@pytest.mark.parametrize("stages", [2, 3, 40])
def test_the_hazard_of_an_erlang_law_tends_to_its_rate(stages):
    assert sm.Erlang(stages, rate=2).hazard([1e20, 1e40, 1e80, np.inf]) == pytest.approx(2, rel=1e-9)


def test_a_hazard_is_undefined_once_nothing_survives():
    with pytest.warns(sm.AccuracyWarning, match="undefined"):
        found = sm.Uniform(1, 3).hazard([0.5, 2, 3, 4])
    np.testing.assert_allclose(found, [0, 1, np.nan, np.nan])


def test_a_singular_hazard_is_infinite_at_each_renewal():
    model = sm.Model.from_clocks({0: {1: sm.Weibull(0.7, scale=1), 0: sm.Fixed(1)}}, down=[1], restart=True)
    assert model.hazard([0, 1, 1.5, 2]) == pytest.approx([np.inf, np.inf, 0.7 * 0.5**-0.3, np.inf], rel=1e-9)


@pytest.mark.parametrize(
    ("law", "median"),
    [
        (sm.Weibull(0.2, scale=1000), 1000 * math.log(2) ** 5),
        (sm.Lognormal(mu=9, sigma=3), math.exp(9)),
        (sm.Gamma(0.05, rate=1), stats.gamma(0.05).median()),
        (sm.Law.from_survival((1 + sm.t / 1e5) ** -0.1), 1e5 * (2**10 - 1)),
    ],
)
def test_the_time_scale_of_a_law_over_many_decades_is_near_its_median(law, median):
    assert 1 / 4 < law.survival._numeric.time_scale() / median < 4


def test_the_formula_of_a_large_sample_is_refused_for_its_pieces():
    with pytest.raises(sm.TooLargeError, match="501 pieces"):
        sm.Empirical(np.random.default_rng(0).exponential(1, 500)).survival.formula()


def test_numbers_from_symbols_raise_an_error_of_their_own():
    with pytest.raises(UnboundError, match="needs values for 'lam'"):
        sm.Exponential(sp.Symbol("lam")).sample(1)


def test_generated_code_keeps_its_digits_when_a_sum_races_a_small_rate():
    lam = sp.Symbol("lam", positive=True)
    model = race(sm.Erlang(2, rate=1) + sm.Uniform(1, 2), sm.Exponential(lam))
    code = {}
    exec(sm.codegen(model, lambda m: m.time_to_failure().variance(), [lam], language="python", name="f"), code)
    assert code["f"](1e-13) == pytest.approx(2 + 1 / 12, rel=1e-11)


def test_a_narrow_bin_of_a_histogram_is_not_overlooked():
    law = stats.rv_histogram(([1, 0, 1, 0, 1], [0, 1, 50, 50.1, 90, 100]), density=False)
    bins = [(0, 0.01), (0.5, 0.501), (0.9, 1)]
    wanted = sum((math.exp(-low) - math.exp(-high)) / (high - low) for low, high in bins) / 3
    assert float(race(law, sm.Exponential(0.01)).hitting_probability(1)) == pytest.approx(wanted, rel=1e-10)


def test_a_weibull_whose_scale_to_its_shape_has_thousands_of_digits():
    shape, scale, rate = 600, 2.123456789, 0.1
    clocks = {"up": {"renewed": sm.Weibull(shape, scale=scale), "failed": sm.Exponential(rate)}}
    model = sm.Model.from_clocks(clocks, down=["renewed", "failed"])
    # E exp(-rate X) term by term, from the moments scale**n Gamma(1 + n/shape).
    transform = sum((-rate * scale) ** n * math.gamma(1 + n / shape) / math.factorial(n) for n in range(30))
    assert float(model.mttf()) == pytest.approx((1 - transform) / rate, rel=1e-12)
