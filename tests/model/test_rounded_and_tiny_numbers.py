"""Floats that a model gives must be taken back, and floats of any size must not stop the work."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smpsym as sm

# A repair outlasts its deadline with the probability exp(-360**3.5), about 1e-384452832.
RARELY_LOST = {
    "up": {"repair": sm.Exponential(0.01)},
    "repair": {"up": sm.Weibull(3.5, scale=2), "lost": sm.Fixed(720)},
    "lost": {"up": sm.Fixed(48)},
}
MEAN_CYCLE = 100 + 2 * mpmath.gamma(1 + 1 / 3.5)


def test_a_rate_far_below_the_range_of_doubles_is_found():
    with mpmath.workdps(40):
        expected = mpmath.exp(-(mpmath.mpf(360) ** 3.5)) / MEAN_CYCLE
    model = sm.Model.from_clocks(RARELY_LOST, down=["lost"])
    assert float(mpmath.mpf(model.asymptotic_failure_rate()) / expected) == pytest.approx(1, rel=1e-9)
    assert float(model.quasi_stationary()["up"]) == pytest.approx(100 / float(MEAN_CYCLE), rel=1e-9)


@pytest.mark.parametrize("kind", [sp.Float, mpmath.mpf])
def test_such_a_number_can_be_a_parameter(kind):
    tiny = mpmath.ldexp(3, -(10**9))
    assert float(mpmath.mpf(sm.Exponential(kind(tiny)).mean()) * tiny) == pytest.approx(1, rel=1e-12)


def test_a_policy_is_valued_although_its_last_state_is_hardly_ever_entered():
    actions = {state: {"only": sm.Action(clocks, rate=int(state == "up"))} for state, clocks in RARELY_LOST.items()}
    assert float(sm.DecisionProcess(actions).best_policy().gain) == pytest.approx(100 / float(MEAN_CYCLE), rel=1e-12)


@given(st.integers(2, 4), st.sampled_from([0.25, 3.7, 0.0013]), st.sampled_from([0.042, 0.7, 0.00011]))
def test_a_kernel_in_floats_declares_the_same_model(stages, rate, rival):
    model = sm.Model.from_clocks({0: {1: sm.Erlang(stages, rate=rate), 2: sm.Exponential(rival)}})
    again = sm.Model.from_kernel(model.kernel())
    assert float(again.hitting_probability(1)) == pytest.approx((rate / (rate + rival)) ** stages, rel=1e-9)
    alive = stats.gamma(stages).sf(1) * np.exp(-rival / rate)
    assert again.probability(0)(1 / rate) == pytest.approx(alive, abs=1e-9)


@pytest.mark.parametrize("size", [1.0, 1e-15])
def test_an_entry_in_floats_that_really_falls_is_still_refused(size):
    rises_and_falls = size * (1 - sp.exp(-sm.t) - 1.01 * sm.t * sp.exp(-sm.t))
    with pytest.raises(sm.ModelError, match="decreases"):
        sm.Model.from_kernel([[0, rises_and_falls, (1 - size) * (1 - sp.exp(-sm.t))], [0] * 3, [0] * 3])


@pytest.mark.parametrize(("low", "high"), [(0.5, 1.5), (0.3, 1.7), (2.5, 7.0)])
def test_a_formula_with_floats_keeps_its_value_at_a_small_exact_rate(low, high):
    lam, repair = sp.Symbol("lam", positive=True), sm.Clock("repair", sm.Uniform(low, high))
    clocks = {0: {1: sm.Exponential(2 * lam)}, 1: {0: repair, 2: sm.Exponential(lam)}, 2: {1: repair}}
    formula = sm.Model.from_clocks(clocks, down=[2]).steady_unavailability()
    with mpmath.workdps(60):
        rate, a, b = (mpmath.mpf(str(x)) for x in (1e-6, low, high))
        in_time = (mpmath.exp(-rate * a) - mpmath.exp(-rate * b)) / (rate * (b - a))
        # Each repair has its mean time down, and if it ends in time a wait for the next failure follows.
        expected = ((a + b) / 2 - (1 - in_time) / rate) / ((a + b) / 2 + in_time / (2 * rate))
    assert float(formula.subs(lam, sp.Rational(1, 10**6)).evalf(30)) == pytest.approx(float(expected), rel=1e-10, abs=0)
