"""A law with point masses only has the hazard P(T = t) / P(T >= t)."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smpsym as sm


def test_a_geometric_life_has_a_constant_hazard_on_its_days():
    hazard = sm.Model.from_clocks({"up": {"down": stats.geom(0.1)}}, down=["down"]).hazard
    assert hazard([1, 2, 3, 200, 0, 2.5]) == pytest.approx([0.1, 0.1, 0.1, 0.1, 0, 0], rel=1e-12)
    assert (sm.minimum(stats.geom(0.1)) * 0.1).hazard([0.1, 0.3, 0.7]) == pytest.approx([0.1] * 3, rel=1e-12)
    with pytest.raises(sm.ModelError, match="limit"):
        hazard(np.inf)


def test_stages_and_loops_of_discrete_times():
    day = sm.minimum(stats.geom(0.2))
    days, total = np.arange(1, 12), stats.nbinom(2, 0.2, loc=2)
    stages = sm.Model.from_clocks({0: {1: day}, 1: {2: day}}, down=[2])
    for hazard in stages.hazard, (day + day).hazard:
        assert hazard(days) == pytest.approx(total.pmf(days) / total.sf(days - 1), rel=1e-9)
    step = sp.Heaviside(sm.t - 1)
    loop = sm.Model.from_kernel([[step * 3 / 4, step / 4], [0, 0]], down=[1])
    assert loop.hazard([1, 2, 2.5, 9]) == pytest.approx([0.25, 0.25, 0, 0.25], rel=1e-9)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 6), min_size=1, max_size=8))
def test_every_route_gives_the_share_of_those_at_risk(sample):
    hazard, times = sm.Empirical(sample).hazard, range(max(sample) + 1)
    wanted = [sp.Rational(sample.count(time), sum(value >= time for value in sample)) for time in times]
    assert hazard(list(times)) == pytest.approx(np.array(wanted, float), rel=1e-12)
    assert [hazard.formula().subs(sm.t, time) for time in times] == wanted
    assert abs(sp.Float(hazard.evalf(min(sample), 30), 40) - wanted[min(sample)]) < 1e-29


def test_functions_and_code_of_a_discrete_hazard():
    p = sp.Symbol("p", positive=True)
    life = sm.Mixture([(p, sm.Fixed(1)), (1 - p, sm.Fixed(2))])
    model = sm.Model.from_clocks({"up": {"down": life}}, down=["down"])
    scope = {}
    exec(str(sm.codegen(model, "hazard", [p], language="python", name="hazard")), scope)
    for hazard in sm.lambdify(model, "hazard", [p]), scope["hazard"]:
        assert [hazard(time, 0.3) for time in (0.5, 1, 1.5, 2)] == pytest.approx([0, 0.3, 0, 1])


def test_a_law_with_a_density_keeps_its_rate():
    assert sm.Mixture([(0.5, sm.Exponential(2)), (0.5, sm.Fixed(1))]).hazard(1) == pytest.approx(2)


def test_a_signed_amount_has_the_discrete_hazard():
    assert (-sm.Empirical([1, 2, 2, 5])).hazard([-6, -5, -2, -1.5, -1]) == pytest.approx([0, 1 / 4, 2 / 3, 0, 1])
    days = sm.minimum(stats.geom(0.5))
    assert (days - 3).hazard([-3, -2, 0.5, 40]) == pytest.approx([0, 0.5, 0, 0.5], rel=1e-10)
    assert (1 - days).hazard([0, -1, -60]) == pytest.approx([1, 1 / 3, 1 / (2**61 - 1)], rel=1e-10, abs=0)
    assert (sm.Exponential(2) - 3).hazard(-1) == pytest.approx(2)


def test_a_discrete_total_has_the_discrete_hazard():
    shocks = sm.Model.from_clocks({0: {0: sm.Exponential(2)}})
    counts = np.arange(3)
    right = stats.poisson(2).pmf(counts) / stats.poisson(2).cdf(counts)
    assert sm.Reward(shocks, impulses={(0, 0): -5}).at(1).hazard(-5 * counts) == pytest.approx(right, rel=1e-8)
