"""A curve is continuous from the right, also where its jump lies at a sum or a product that floats round."""

import itertools
import math

import pytest
import sympy as sp
from scipy import stats

import smpsym as sm


def passage(time):
    return sm.Model.from_clocks({1: {0: sm.Fixed(time)}}, down=[0])


def sample(first):
    """A sample too large to be written out as terms, with one value in a hundred at `first`."""
    return sm.Empirical([first, *range(5, 104)])


CURVES = {
    "interval": (lambda a, b: passage((a + b) / 10).interval_reliability(b / 10)(a / 10), 0),
    "delayed passage": (lambda a, b: (passage(a / 10).time_to_failure() + b / 10).survival((a + b) / 10), 0),
    "its cdf": (lambda a, b: (passage(a / 10).time_to_failure() + b / 10).cdf((a + b) / 10), 1),
    "scaled passage": (lambda a, b: (b / 10 * passage(a / 10).time_to_failure()).survival(a * b / 100), 0),
    "delayed sample": (lambda a, b: (sample(a / 10) + b / 10).survival((a + b) / 10), 0.99),
    "cdf of a delayed sample": (lambda a, b: (sample(a / 10) + b / 10).cdf((a + b) / 10), 0.01),
    "cdf of a scaled sample": (lambda a, b: (b / 10 * sample(a / 10)).cdf(a * b / 100), 0.01),
    "residual of a sample": (lambda a, b: sample((a + b) / 10).residual(b / 10).survival(a / 10), 0.99),
    "cdf of that": (lambda a, b: sample((a + b) / 10).residual(b / 10).cdf(a / 10), 0.01),
    "just before": (lambda a, b: (sample(a / 10) + b / 10).survival((a + b) / 10 - 1e-12), 1),
}


@pytest.mark.parametrize("name", CURVES)
def test_the_value_at_a_jump_is_the_one_after_it(name):
    value, expected = CURVES[name]
    pairs = list(itertools.product([1, 2, 7], [1, 2, 4, 7]))
    assert [value(a, b) for a, b in pairs] == pytest.approx([expected] * len(pairs), abs=1e-9)


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (sm.Gamma(2.5, rate=0.01), stats.gamma(2.5, scale=100).cdf),
        (sm.Lognormal(mu=5, sigma=1), stats.lognorm(1, scale=math.exp(5)).cdf),
    ],
)
def test_a_delayed_clock_cannot_win_before_its_delay_is_over(law, cdf):
    T = sp.Symbol("T", positive=True)
    model = sm.Model.from_clocks({"up": {"failed": law + sm.Fixed(500), "service": sm.Fixed(T)}})
    formula = model.hitting_probability("failed")
    assert [float(formula.subs(T, age)) for age in (100, 500, 700)] == pytest.approx([0, 0, cdf(200)], abs=1e-12)
