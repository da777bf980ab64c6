"""The routes that only save time give what the long ones give, with honest errors."""

import mpmath
import numpy as np
import pytest

import smpsym as sm

TIMES = np.array([1e-200, 1e-30, 1e-9, 1e-3, 0.3, 1, 2.5, 9, 700])
LAWS = [
    (sm.Weibull(1.5, scale=2), lambda t: -mpmath.expm1(-((t / 2) ** 1.5))),
    (sm.Rayleigh(scale=2), lambda t: -mpmath.expm1(-(t**2) / 8)),
    (sm.Gompertz(0.5, rate=2), lambda t: -mpmath.expm1(-mpmath.expm1(2 * min(t, 50)) / 2)),
    (sm.Lognormal(mu=1, sigma=0.5), lambda t: mpmath.ncdf(2 * (mpmath.log(t) - 1))),
    (sm.Gamma(2.5, rate=2), lambda t: mpmath.gammainc(2.5, 0, 2 * t, regularized=True)),
    (sm.Gamma(150.5, rate=64), lambda t: mpmath.gammainc(150.5, 0, 64 * t, regularized=True)),
]


def assert_honest(found, expected):
    assert found.values == pytest.approx(expected, rel=1e-11, abs=1e-305)
    assert np.all(np.abs(found.values - expected) <= 2 * found.errors + 1e-305)


@pytest.mark.parametrize(("law", "cdf"), LAWS, ids=[repr(law) for law, _ in LAWS])
def test_a_distribution_function_keeps_its_digits_from_the_first_instant(law, cdf):
    with mpmath.workdps(40):
        expected = np.array([float(cdf(mpmath.mpf(t))) for t in TIMES])
    assert_honest(law.cdf.evaluate(TIMES), expected)


def test_a_rare_failure_keeps_its_digits_at_many_times():
    model = sm.Model.from_clocks({0: {1: sm.Exponential(2**-40)}, 1: {2: sm.Exponential(1)}}, down=[2])
    times = np.geomspace(0.01, 1e9, 50)
    with mpmath.workdps(60):
        rate = mpmath.mpf(2) ** -40
        expected = [1 - (mpmath.exp(-rate * t) - rate * mpmath.exp(-t)) / (1 - rate) for t in times]
    assert_honest(model.unreliability.evaluate(times), np.array(expected, float))


def test_panels_kept_from_other_times_do_not_spoil_later_ones():
    curve = (sm.Rayleigh(scale=1) + sm.Exponential(1)).survival
    for t in (1e-6, 200.0, 1.0, 1e-9, 30.0):
        with mpmath.workdps(40):
            before = mpmath.quad(lambda x, t=t: x * mpmath.exp(x - x * x / 2), np.linspace(0, min(t, 15), 6))
            expected = float(mpmath.exp(-(mpmath.mpf(t) ** 2) / 2) + before * mpmath.exp(-t))
        found = curve.evaluate(t, atol=0, method="transform")
        assert abs(found.values - expected) <= found.errors <= 1e-9 * expected


def test_a_quantile_on_one_of_very_many_jumps_is_that_jump():
    # The time is K steps, with P(K > k) = 0.9998**k.
    model = sm.Model.from_clocks({0: [(sm.Fixed(1), {0: 0.9998, 1: 0.0002})]}, down=[1])
    steps = np.ceil(np.log(0.6) / np.log(0.9998))
    assert float(model.time_to_failure().quantile(0.4)) == pytest.approx(steps, rel=1e-12)
