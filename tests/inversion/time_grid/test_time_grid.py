"""The renewal method against exact series, quadratures and binomial sums."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import smpsym as sm
from smpsym.algebra.linear.equation import Equation, Row
from smpsym.algebra.piecewise.terms import Terms
from smpsym.inversion.estimate import Tolerance
from smpsym.inversion.time_grid import renewal_values
from smpsym.inversion.time_grid.ticks import common_step
from tests.inversion.time_grid.series import random_problem

DEFAULT, RELATIVE = Tolerance(1e-9, 1e-10), Tolerance(1e-9, 0)


def presence(clocks, *states):
    model = sm.Model.from_clocks(clocks)
    return model._kernel.presence(model._start, {model.states.index(state): sp.S.One for state in states})


def alternating(up, down, state="up"):
    return presence({"up": {"down": up}, "down": {"up": down}}, state)


def passage_density(clocks, target):
    model = sm.Model.from_clocks(clocks)
    equation = model._kernel.until(model._start, {model.states.index(target)})
    return equation.with_rows(lambda row: row.forced_by_loss())


def check(equation, times, expected, tolerance=DEFAULT, slack=1e-14):
    """The values are right, their estimates are honest, and they pass. `slack` is the reference's relative error."""
    found = renewal_values(equation, np.array(times, float), tolerance)
    np.testing.assert_allclose(found.values, expected, rtol=1e-10, atol=tolerance.atol)
    assert np.all(np.abs(found.values - expected) <= 10 * found.errors + slack * np.abs(expected))
    assert tolerance.passes(found).all()


def gamma_up_fixed_down(shape, delay, time):
    cycles = np.arange(int(time / delay) + 1)
    worked = np.maximum(time - cycles * delay, 0)
    return np.sum(
        np.append(1, special.gammainc(shape * cycles, worked)[1:]) - special.gammainc(shape * (cycles + 1), worked)
    )


@pytest.mark.parametrize("seed", range(100, 112))
def test_random_models_match_their_exact_series_on_and_beside_breaks(seed):
    problem = random_problem(seed, horizon=5, most_terms=150)
    finite = np.isfinite(problem.values)
    check(problem.equation, problem.times[finite], problem.values[finite])


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.2, 4), st.floats(0.3, 3))
def test_any_gamma_life_with_any_fixed_repair_matches_the_sum_over_cycles(shape, delay):
    times = [0.01, delay, delay * (1 + 1e-6), 2.5 * delay, 12]
    expected = [gamma_up_fixed_down(shape, delay, time) for time in times]
    check(alternating(sm.Gamma(shape, rate=1), sm.Fixed(delay)), times, expected)


def test_a_fixed_repair_gives_the_known_availability():
    found = renewal_values(alternating(sm.Exponential(1), sm.Fixed(1)), np.array([2.5, 0, 1, 2.5]), DEFAULT)
    assert found.values == pytest.approx([0.4925965713106, 1, math.exp(-1), 0.4925965713106], abs=1e-12)


def test_a_life_that_is_cut_off_ends_exactly():
    equation = presence({"up": [(sm.Exponential(1), "down"), (sm.Fixed(2), "down")]}, "up")
    check(equation, [0.5, 2 - 1e-12, 2, 2.1], [math.exp(-0.5), math.exp(-2 + 1e-12), 0, 0], RELATIVE)


def test_a_mass_at_time_zero_counts_in_full():
    life = sm.Mixture([(0.1, sm.Fixed(0)), (0.9, sm.Exponential(2))])
    check(presence({"up": {"down": life}}, "up"), [0, 1], [0.9, 0.9 * math.exp(-2)])


@pytest.mark.parametrize("shape", [0.5, 0.7, 1.5, 3.2])
def test_age_replacement_of_a_weibull_life_matches_a_quadrature_over_one_renewal(shape):
    age, service, repair = 8.137, 6.5, 7.03
    clocks = {
        "up": {"failed": sm.Weibull(shape, scale=10), "service": sm.Fixed(age)},
        "failed": {"up": sm.Fixed(repair)},
        "service": {"up": sm.Fixed(service)},
    }

    def working(t):
        return math.exp(-((t / 10) ** shape)) if 0 <= t < age else 0

    def expected(t):
        # The failure time is written through its probability, which removes the density's singularity.
        last = -math.expm1(-((max(t - repair, 0) / 10) ** shape))
        again = integrate.quad(
            lambda p: working(t - repair - 10 * (-math.log1p(-p)) ** (1 / shape)), 0, last, epsabs=1e-13, epsrel=1e-13
        )
        return working(t) + again[0]

    times = [0.001, 7.03, 7.031, 8.136, 8.137, 11, 14]
    check(presence(clocks, "up"), times, [expected(time) for time in times], slack=1e-12)


def test_a_decimal_multiple_of_the_delays_is_on_the_jump():
    clocks = {"up": {"service": sm.Fixed(0.7), "down": sm.Exponential(1)}, "service": {"up": sm.Fixed(0.1)}}
    cycles = np.arange(1, 12)
    check(presence(clocks, "up"), cycles * (0.7 + 0.1), np.exp(-0.7 * cycles))
    check(presence(clocks, "service"), cycles * 0.8 - 0.1, np.exp(-0.7 * cycles))


def test_a_short_uniform_service_in_a_long_cycle_is_resolved():
    times = 3 * 8760 + np.array([-4380, 0, 0.9, 1.3, 1.5, 1.75, 2])
    # The third service begins after two others and ends after three.
    begun, ended = (stats.irwinhall(k).cdf((times - 3 * 8760 - 0.4 * k) / 0.2) for k in (2, 3))
    expected = begun - ended
    check(alternating(sm.Fixed(8760), sm.Uniform(0.4, 0.6), "down"), times, expected, slack=1e-10)


def test_a_far_tail_keeps_its_relative_accuracy():
    clocks = {"up": {"service": sm.Fixed(1), "down": sm.Exponential(2)}, "service": {"up": sm.Fixed(sp.sqrt(2))}}
    cycles = np.array([1, 50, 100])
    check(presence(clocks, "up"), cycles * (1 + math.sqrt(2)) + 0.25, np.exp(-2 * cycles - 0.5), RELATIVE, 1e-13)


def test_a_rare_failure_keeps_its_relative_accuracy():
    clocks = {"up": {"service": sm.Fixed(1), "down": sm.Exponential(1e-15)}, "service": {"up": sm.Fixed(0.37)}}
    check(presence(clocks, "down"), [1e-3, 1.2, 14.2], 1e-15 * np.array([1e-3, 1, 10.5]), RELATIVE)


def test_a_stiff_rate_beside_a_delay():
    times = np.array([10 + 5e-6, 10 + 1e-5, 10 + 3e-5, 10.5])
    check(alternating(sm.Fixed(1), sm.Exponential(1e6), "down"), times, stats.poisson.pmf(9, 1e6 * (times - 10)))


def test_an_impossible_time_has_probability_exactly_zero():
    equation = alternating(sm.Uniform(10, 11), sm.Fixed(1), "down")
    check(equation, [9, 10.5, 12, 15, 20.9, 25], [0, 0.5, 0, 0, 0, 0], RELATIVE)


def test_a_sharp_cycle_still_rings_after_hundreds_of_turns():
    times, stages = np.array([400.25, 400.75]), 20_000
    ended = special.gammainc(stages * np.arange(1, 1000)[:, None], 2 * stages * times)
    expected = 1 - ended[0::2].sum(axis=0) + ended[1::2].sum(axis=0)
    half = sm.Gamma(stages, rate=2 * stages)
    check(alternating(half, half), times, expected, slack=1e-11)


@pytest.mark.parametrize("size", [3, 200, 1000])
def test_an_empirical_life_matches_the_sum_over_pairs_of_values(size):
    values = np.sort(2 + np.random.default_rng(size).random(size))
    times = [values[1], 3.5, 4.7, 5.9]

    def expected(t):
        # By time 6 at most two lives have ended; the repairs are exponential.
        once, twice = t - values, (t - values[:, None] - values).ravel()
        once, twice = once[once >= 0], twice[twice >= 0]
        return np.exp(-once).sum() / size + (twice * np.exp(-twice)).sum() / size**2

    check(alternating(sm.Empirical(values), sm.Exponential(1), "down"), times, [expected(time) for time in times])


def test_two_wearing_clocks_race():
    wear, shock = stats.weibull_min(2.3, scale=4), stats.lognorm(0.6, scale=math.e)
    clocks = {
        "up": {"worn": sm.Weibull(2.3, scale=4), "hit": sm.Lognormal(mu=1, sigma=0.6)},
        "worn": {"out": sm.Fixed(1)},
    }
    times = [0.5, 1, 3, 9]
    expected = [integrate.quad(lambda u: wear.pdf(u) * shock.sf(u), max(t - 1, 0), t, epsrel=1e-13)[0] for t in times]
    check(presence(clocks, "worn"), times, expected, slack=1e-12)


def test_a_chain_of_unit_steps_is_summed_exactly_far_into_its_tail():
    step = sm.Fixed(1)
    clocks = {0: [(step, {0: 0.9, 1: 0.1})], 1: [(step, {1: 0.9, 2: 0.1})]}
    steps = np.array([0, 1, 2, 1000, 5000])
    check(presence(clocks, 1), steps, stats.binom.pmf(1, steps, 0.1), RELATIVE, slack=1e-12)


def test_delays_with_no_common_divisor_are_summed_exactly():
    root = math.sqrt(2)
    equation = alternating(sm.Fixed(1), sm.Fixed(sp.sqrt(2)))
    times = 300 * (1 + root) + np.array([-1e-9, 0, 0.5, 1])
    check(equation, times, [0, 1, 1, 0], RELATIVE)
    check(replace(equation, integrations=1), times, [300, 300, 300.5, 301], RELATIVE)
    check(replace(equation, integrations=2), [1 + root + 0.5], [0.5 + root + 0.5 + 0.125], RELATIVE)


def test_point_masses_in_the_forcing_leave_the_density_part():
    clocks = {"a": [(sm.Fixed(1), "b"), (sm.Exponential(2), "c")], "c": {"b": sm.Fixed(0.5)}}
    density = passage_density(clocks, "b")
    check(density, [0.4, 0.5, 1, 1.001, 1.5], [0, 2, 2 * math.exp(-1), 2 * math.exp(-1.002), 0])
    close = renewal_values(density, np.array([1 + 1e-7]), Tolerance(1e-3, 0))
    assert abs(close.values - 2 * math.exp(-1 - 2e-7)) <= close.errors < 1e-3
    check(replace(density, integrations=1), [0.5, 1, 1.5], [0, 1 - math.exp(-1) + math.exp(-2), 1])


def test_a_delayed_singular_density_is_infinite_at_its_start():
    density = passage_density({"a": {"b": sm.Fixed(1)}, "b": {"c": sm.Gamma(0.5, rate=1)}}, "c")
    found = renewal_values(density, np.array([1, 1 + 2**-20]), DEFAULT)
    assert found.values == pytest.approx([np.inf, stats.gamma(0.5).pdf(2**-20)], rel=1e-10)


def test_the_first_value_of_two_singular_densities_in_a_row_is_not_guessed():
    half = sm.Gamma(0.5, rate=1)
    density = passage_density({"a": {"b": sm.Fixed(1)}, "b": {"c": half}, "c": {"d": half}}, "d")
    found = renewal_values(density, np.array([1, 1.5]), DEFAULT)
    assert np.all(np.abs(found.values - [1, math.exp(-0.5)]) <= found.errors)
    assert found.errors[1] < 1e-10


def test_forcing_and_loss_may_be_negative():
    # x = b + 2 x(t - 1), which doubles; the row's loss of -1 keeps its sum at 1.
    one = sp.S.One
    forcing = Terms.exponential(one) - Terms.constant(one / 2)
    row = Row({0: Terms.point(one, 2 * one)}, Terms.constant(one, high=one), Terms.point(one, -one), forcing)
    times = [0.5, 3, 20.25]
    expected = [sum(2**k * (math.exp(k - t) - 0.5) for k in range(int(t) + 1)) for t in times]
    check(Equation((row,), {0: one}, (0,)), times, expected)


def test_a_time_out_of_reach_is_reported_as_unknown(monkeypatch):
    monkeypatch.setattr("smpsym.inversion.time_grid.term_selection.MAX_GENERATIONS", 30)
    monkeypatch.setattr("smpsym.inversion.time_grid.refinement.MAX_STEPS", 2**15)
    monkeypatch.setattr("smpsym.inversion.time_grid.discrete.MAX_STORED_VISITS", 10_000)
    found = renewal_values(alternating(sm.Fixed(1), sm.Fixed(1)), np.array([2.5, 1e9 + 0.5]), DEFAULT)
    assert found.values[0] == 1
    assert found.errors[0] < 1e-14
    assert found.errors[1] > 0.05


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 99_999), min_size=1, max_size=5), st.integers(0, 4))
def test_the_common_step_of_decimals_is_their_greatest_common_divisor(numerators, decimals):
    delays = np.array([float(Fraction(numerator, 10**decimals)) for numerator in numerators])
    assert common_step(delays) == pytest.approx(math.gcd(*numerators) / 10**decimals, rel=1e-14)


def test_thousands_of_rounds_of_one_cycle_keep_their_kinks_and_jumps():
    clocks = {"up": {"service": sm.Fixed(4.137), "down": sm.Weibull(2.5, scale=100)}, "service": {"up": sm.Fixed(0.31)}}
    rounds, ages = np.array([3, 40, 1500, 5000, 5000]), np.array([2, 0.01, 0, 0, 4.1])
    expected = np.exp(-rounds * 0.04137**2.5 - (ages / 100) ** 2.5)
    check(presence(clocks, "up"), rounds * 4.447 + ages, expected, RELATIVE)


def test_a_density_that_is_singular_at_its_end():
    life = stats.beta(1.5, 0.7, scale=3)
    times = np.array([1, 2.9, 3.5, 4.9])
    check(alternating(life, sm.Fixed(5), "down"), times, life.cdf(times))


def test_a_horizon_far_from_the_scale_of_the_laws_gives_no_false_zero():
    times = np.array([1e-300, 1e-40, 1e6, 1e12, 1e29, 1e200])
    found = renewal_values(alternating(sm.Weibull(2, scale=1), sm.Exponential(1)), times, DEFAULT)
    steady = math.gamma(1.5) / (math.gamma(1.5) + 1)
    assert np.all(np.abs(found.values - np.where(times < 1, 1, steady)) <= found.errors)
    assert found.errors[2] < 1e-10


def test_a_rare_singular_density_is_still_infinite_at_its_start():
    branches = {"rare": 1e-20, "usual": 1 - sp.Rational(1, 10**20)}
    clocks = {
        "a": [(sm.Fixed(1), branches)],
        "usual": {"end": sm.Exponential(1)},
        "rare": {"late": sm.Fixed(1)},
        "late": {"end": sm.Gamma(0.5, rate=1)},
    }
    assert renewal_values(passage_density(clocks, "end"), np.array([2.0]), DEFAULT).values == np.inf
