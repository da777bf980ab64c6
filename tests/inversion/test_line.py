import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import smpsym as sm
from smpsym import Exponential, Fixed, Gamma, Model, Weibull
from smpsym.inversion.bromwich.poles import decay_rate
from smpsym.inversion.transform_system import TransformSystem


def relatively(truth, rel=1e-9):
    return pytest.approx(truth, rel=rel, abs=0)


def by_line(curve, times):
    return curve.evaluate(times, atol=0, method="transform").values


@given(st.floats(0.3, 40), st.floats(0.3, 40), st.floats(-3, 2.5))
def test_a_sum_of_gamma_laws_is_right_in_both_tails(a, b, log_time):
    a, b, time = round(a, 2), round(b, 2), 10**log_time
    law, truth = Gamma(a, rate=1) + Gamma(b, rate=1), stats.gamma(a + b)
    if truth.logcdf(time) > -500:
        assert by_line(law.cdf, time) == relatively(truth.cdf(time))
    assert by_line(law.survival, time) == relatively(truth.sf(time))


def test_a_tail_with_no_pole_keeps_its_digits():
    t = np.array([1, 10, 35])
    truth = np.exp(-(t**2)) + t * math.sqrt(math.pi / 2) * np.exp(-(t**2) / 2) * special.erf(t / math.sqrt(2))
    assert (Weibull(2, scale=1) + Weibull(2, scale=1)).survival(t) == relatively(truth)


def test_the_dominant_pole_of_a_stiff_pair():
    lam = 1e-9
    model = Model.from_clocks({0: {1: Exponential(2 * lam)}, 1: {0: Exponential(1), 2: Exponential(lam)}}, down=[2])
    total = 1 + 3 * lam
    slow_root = 4 * lam**2 / (total + math.sqrt(total**2 - 8 * lam**2))
    assert decay_rate(TransformSystem.of(model.reliability._function.equation)) == relatively(slow_root, 1e-12)


def test_the_hazard_is_right_where_the_reliability_underflows():
    law = Gamma(1.5, rate=1) + Gamma(2.2, rate=1)
    t, a = 1e4, 2.7
    assert law.survival(t) == 0
    assert law.hazard(t) == relatively(1 / (1 + a / t * (1 + (a - 1) / t * (1 + (a - 2) / t))))


def test_a_late_onset_is_not_aliased_into_early_times():
    law = Gamma(150.5, rate=10) + Gamma(249.5, rate=10)
    assert law.cdf([8, 15]) == relatively(special.gammainc(400, [80, 150]))


def test_ringing_beyond_a_gap_in_the_spectrum_is_found():
    model = Model.from_clocks({0: {1: Gamma(1000, rate=1000)}, 1: {0: Gamma(100, rate=1000)}}, down=[1])
    times, cycles = np.array([330.0, 330.5]), 1100 * np.arange(400)[:, None]
    truth = np.sum(stats.poisson.cdf(cycles + 999, 1000 * times) - stats.poisson.cdf(cycles - 1, 1000 * times), axis=0)
    assert by_line(model.availability, times) == pytest.approx(truth, abs=1e-10)


def test_the_line_does_not_mistake_a_fast_square_wave_for_its_average():
    model = Model.from_clocks({0: {1: Fixed(1)}, 1: {0: Fixed(2)}}, down=[1])
    with pytest.warns(sm.AccuracyWarning):
        found = model.availability.evaluate(3e6 + 0.5, method="transform")
    assert abs(found.values - 1) <= 2 * found.errors


def test_late_times_of_a_stiff_model_with_a_delay_go_to_the_line():
    lam = 1e-6
    model = Model.from_clocks({0: {1: Exponential(lam)}, 1: {0: Fixed(1), 2: Exponential(lam)}}, down=[2])
    # The pole solves (lam - g) * exp(lam - g) = lam.
    rate = float(sp.Rational(1, 10**6) - sp.LambertW(sp.Rational(1, 10**6)).evalf(40))
    found = model.reliability.evaluate([0.5, 1e13, 1e14])
    assert found.method == "renewal+transform"
    assert found.values[0] == pytest.approx(stats.gamma.sf(0.5 * lam, 2), abs=1e-12)
    assert found.values[1:] == relatively(np.exp(-rate * np.array([1e13, 1e14])))


def test_a_density_leaves_out_the_mass_at_zero():
    stay = sm.Mixture([(0.5, Fixed(0)), (0.5, Gamma(2.5, rate=1))])
    times = np.array([0.1, 3])
    truth = stats.gamma.pdf(times, 2.5) / 2 + stats.gamma.pdf(times, 5) / 4
    assert by_line((stay + stay).pdf, times) == relatively(truth)
    assert (stay + stay).cdf(0) == 0.25


def test_two_singular_densities_add_up_to_one_that_starts_finite():
    assert (Weibull(0.5, scale=1) + Weibull(0.5, scale=1)).pdf(0) == relatively(math.pi / 4)


def test_all_states_share_one_elimination():
    model = Model.from_clocks({i: {(i + 1) % 3: Gamma(1.5, rate=i + 1)} for i in range(3)})
    curves = [model.probability(state) for state in model.states]
    assert sum(curve([0.5, 7]) for curve in curves) == pytest.approx([1, 1], abs=1e-11)
    assert len({id(curve._function.solver.system.resolvent) for curve in curves}) == 1


def test_a_long_chain_of_independent_units_is_binomial():
    units, times = 120, np.array([0.01, 1, 30])
    curve = Model.from_birth_death(range(units, 0, -1), range(1, units + 1)).probability(20)
    truth = stats.binom.pmf(20, units, -np.expm1(-2 * times) / 2)
    assert curve.evaluate(times, atol=0).values == relatively(truth)
    assert curve.evaluate(times, method="transform").values == pytest.approx(truth, abs=1e-12)


def test_a_life_is_not_overlooked_at_times_when_all_its_samples_underflow():
    mean = math.e * special.exp1(1)
    model = Model.from_clocks({0: {1: sm.Gompertz(1, rate=1)}, 1: {0: Exponential(1)}}, down=[1])
    assert model.availability([1e9, 1e12, 1e200]) == relatively(mean / (mean + 1))


def test_a_passage_time_races_as_a_clock():
    inner = Model.from_clocks({0: {1: Gamma(1.5, rate=1)}, 1: {2: Gamma(2.2, rate=1)}}, down=[2]).time_to_failure()
    nested, plain = (
        Model.from_clocks({0: {1: law, 2: Weibull(3, scale=4)}, 1: {0: Exponential(1)}}, down=[2]).reliability([3, 9])
        for law in (inner, Gamma(3.7, rate=1))
    )
    assert nested == relatively(plain)


def test_a_rare_passage_given_that_it_ends_keeps_its_tail():
    clocks = {0: {1: Exponential(1e-20), "away": Exponential(1)}, 1: {2: Gamma(2.5, rate=1)}}
    law = Model.from_clocks(clocks).first_passage(2).given_finite()
    assert law.survival([1, 60]) == relatively(special.gammaincc(3.5, [1, 60]))


def test_a_law_from_a_transform_with_a_branch_point_and_a_delay():
    law = sm.Law.from_lst(sp.exp(-sm.s - sp.sqrt(sm.s)))
    assert law.cdf([0.5, 2, 21]) == pytest.approx([0, *special.erfc(0.5 / np.sqrt([1, 20]))], abs=1e-10)


def test_a_tail_that_is_heavier_than_its_rate_keeps_its_digits():
    # Rykov's degradation model with a Weibull repair; the value is from the worked examples.
    clocks = {
        "N": {"D": Exponential(0.2), "F": Exponential(0.15)},
        "D": {"N": Weibull(0.5, scale=1), "F": Exponential(0.05)},
    }
    model = Model.from_clocks(clocks, down=["F"])
    assert model.probability_given_survival("N")(2000) == relatively(0.112804100009613627)


def test_a_markov_chain_at_the_latest_times_that_floats_hold():
    safe = Model.from_birth_death([1] * 50, [10**100] * 50, down=[50])
    assert safe.reliability.evaluate([1e300], method="transform").values == relatively([1])
    # Three failures in a row, each against a repair at the rate 1e150, come at the rate 1e-300.
    model, times = Model.from_birth_death([1] * 3, [10**150] * 3, down=[3]), np.array([1e295, 1e300, 5e300])
    assert model.reliability.evaluate(times, method="transform").values == relatively(np.exp(-times / 1e300))
    assert model.unreliability.evaluate(times, method="transform").values == relatively(-np.expm1(-times / 1e300))
