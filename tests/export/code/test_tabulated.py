"""A curve that has only numbers is written as polynomial pieces, which hold at all times."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import smpsym as sm
from tests.export.code.runners import Job, run

# A fault every 1/RATE on average is cleared after exactly 1, unless a second comes first.
RATE = 0.2
GUARDED = sm.Model.from_clocks({0: {1: sm.Exponential(RATE)}, 1: {0: sm.Fixed(1), 2: sm.Exponential(RATE)}}, down=[2])


def no_two_faults_within_one(time):
    """Given n Poisson faults up to the time, their gaps all exceed 1 with the chance (1 - (n - 1)/time)**n."""
    terms = ((RATE * (time - n + 1)) ** n / mpmath.factorial(n) for n in range(1, math.floor(time) + 2))
    return float(mpmath.exp(-RATE * time) * (1 + sum(terms)))


@pytest.mark.parametrize("language", ["python", "c", "octave"])
def test_the_reliability_under_a_fixed_repair(language, tmp_path):
    times = [0, 0.3, 1, 1.01, 2.5, 7.7, 40, 300]
    points = [[time] for time in [*times, 1e6, -1]]
    ((*found, late, invalid),) = run(language, [Job(GUARDED, "reliability", [], points)], tmp_path)
    assert found == pytest.approx([no_two_faults_within_one(time) for time in times], rel=1e-7, abs=1e-9)
    assert late == 0
    assert math.isnan(invalid)


def test_the_steps_of_an_empirical_law_are_kept_and_continuous_from_the_right(tmp_path):
    samples = np.random.default_rng(0).uniform(1, 9, 80).round(3)
    model = sm.Model.from_clocks({0: {1: sm.Empirical(samples)}}, down=[1])
    times = np.concatenate([samples, samples - 1e-6])
    (found,) = run("c", [Job(model, "reliability", [], times[:, None].tolist())], tmp_path)
    assert found == pytest.approx((samples > times[:, None]).mean(axis=1), abs=1e-9)


def test_a_brief_early_transient_is_not_missed(tmp_path):
    clocks = {0: {1: sm.Gamma(2.5, rate=10)}, 1: {2: sm.Gamma(1.5, rate=10)}, 2: {3: sm.Exponential(1e-4)}}
    first, both = stats.gamma(2.5, scale=0.1), stats.gamma(4, scale=0.1)
    times = np.geomspace(0.01, 100, 12)
    job = Job(sm.Model.from_clocks(clocks), lambda m: m.probability([1, 3]), [], times[:, None].tolist())
    (found,) = run("c", [job], tmp_path)
    ended = [integrate.quad(lambda x, t=t: -np.expm1(1e-4 * (x - t)) * both.pdf(x), 0, min(t, 6))[0] for t in times]
    assert found == pytest.approx(first.cdf(times) - both.cdf(times) + ended, abs=1e-7)


def test_a_curve_without_a_limit_is_refused():
    unit = sm.Model.from_clocks({0: {1: sm.Fixed(1)}, 1: {0: sm.Exponential(1)}})
    with pytest.raises(sm.NoClosedFormError, match="no finite limit"):
        sm.codegen(unit, lambda m: sm.visits(m, 0).expected_total, [], language="c")
