"""Components with discrete durations, which can jump at the same instant."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import smpsym as sm

DAYS = sm.minimum(stats.geom(0.01))
SHARE = sp.Symbol("p", positive=True)


def pair(life, repair=1):
    model = sm.Model.from_clocks({"up": {"down": life}, "down": {"up": sm.Fixed(repair)}}, down=["down"])
    return sm.System([model, model], max).at_level(1)


@pytest.mark.parametrize(
    ("life", "mean"),
    [
        (DAYS, 100),
        (DAYS * sp.Rational(1, 3), 100 / 3),
        (DAYS + DAYS, 200),
        (DAYS + sm.Fixed(2), 102),
        (DAYS.residual(3), 100),
        (sm.minimum(DAYS, DAYS), 1 / (1 - 0.99**2)),
        (sm.Mixture([(SHARE, DAYS), (1 - SHARE, sm.Fixed(2))]), 51),
        (sm.Empirical(np.arange(1.0, 100) / 10), 5),
    ],
)
def test_masses_that_are_not_written_out_can_coincide(life, mean):
    level = pair(life)
    with pytest.raises(sm.ModelError, match="in step"):
        level.failure_frequency()
    assert float(level.steady_availability().subs(SHARE, 0.5)) == pytest.approx(1 - (mean + 1) ** -2, rel=1e-12)


def test_a_discrete_law_can_keep_a_component_on_a_period():
    with pytest.raises(sm.ModelError, match="in step"):
        pair(stats.poisson(4, loc=0.5), repair=0.5).steady_availability()


def test_a_density_or_a_sample_of_one_breaks_the_step():
    sample = np.random.default_rng(1).random(200)
    for life, mean in (DAYS + sm.Exponential(1), 101), (sm.Empirical(sample), sample.mean()):
        assert float(pair(life).failure_frequency()) == pytest.approx(2 / (mean + 1) ** 2, rel=1e-12)
