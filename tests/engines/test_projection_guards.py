"""Cases in which all orders of the projection would agree on a wrong value, and errors that must reach the user."""

import functools
import warnings

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import smpsym as sm
from smpsym.engines.estimates.estimator import Tally
from smpsym.engines.projection import evolution, orders
from smpsym.engines.projection.blocks import Blocks
from smpsym.engines.projection.forms import Basis, form_of
from tests.engines.several_clocks import like_units

M, E = sm.Model.from_clocks, sm.Exponential
LIFE, SCIPY_LIFE = sm.Weibull(2.5, scale=1000), stats.weibull_min(2.5, scale=1000)


def unrepaired(life):
    model = sm.Model.from_rule(0, lambda k: {k + 1: sm.Clock("life", life, copies=2 - k)}, down=[2])
    return model._solved_by("projection")


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=sm.AccuracyWarning):
        return call(*arguments, **options)


@pytest.fixture
def low_orders(monkeypatch):
    """Begin at the orders of a large model."""
    monkeypatch.setattr(orders, "_FIRST_UNKNOWNS", 0)


@pytest.mark.usefixtures("low_orders")
def test_a_fixed_time_and_a_short_random_one_keep_their_rhythm():
    model = M({"up": {"down": sm.Fixed(100)}, "down": {"up": E(1)}}, down=["down"])
    count = np.arange(95, 102)
    left = 10_100 - 100 * count
    exact = (stats.gamma.cdf(left, count - 1) - stats.gamma.cdf(left, count)).sum()
    found = quietly(model.unavailability.evaluate, 10_100, method="projection", rtol=0.1)
    assert abs(found.values - exact) <= found.errors


@pytest.mark.usefixtures("low_orders")
def test_two_nearly_fixed_timers_stay_in_step_for_long():
    def clocks(state):
        first, second = state or (0, 0)
        timers = [(sm.Clock("first", law), (1 - first, second)), (sm.Clock("second", law), (first, 1 - second))]
        return [] if state is None else timers + [(E(1e-7), None)] * (first != second)

    law = sm.Lognormal(mu=0, sigma=1e-4)
    model = sm.Model.from_rule((0, 0), clocks, down=lambda state: state is None)
    found = quietly(model.evaluate, "mttf", rtol=0.01)
    # The timers differ for the share of time that is their offset, a Brownian motion, folded into [0, 1]. A failure is
    # no likelier than its mean number, so this is a lower bound on the mean time.
    times = np.linspace(0, 1e8, 1001)
    failures = 1e-7 * np.sqrt(2 / np.pi) * np.sqrt(2e-8) * times**1.5 / 1.5
    assert found.values + found.errors > np.exp(-failures).mean() * 1e8


def test_a_slowly_fading_oscillation_is_not_missed_among_other_motion(monkeypatch):
    def clocks(state):
        side, failed = state
        yield sm.Clock("timer", sm.Gamma(10_000, rate=1000)), (1 - side, failed)
        yield sm.Clock("life", LIFE, copies=2 - failed), (side, failed + 1)
        yield sm.Clock("repair", sm.Lognormal(mu=2, sigma=0.5), copies=min(failed, 1)), (side, failed - 1)

    # One run, in small spaces, with a form of the timer that keeps its rhythm.
    monkeypatch.setattr(evolution, "_SIZES", (12, 16, 20, 25, 31, 38))
    model, time = sm.Model.from_rule((0, 0), clocks, down=lambda state: state[0] == 1), 10_005.0
    calendar = model._solved_by("projection")._engine._estimator.calendar(frozenset(), time)
    durations = calendar.networks[0].situations.durations
    blocks = Blocks(lambda k: form_of(durations[k], Basis(13 if "Gamma" in durations[k].name else 4, 5.0, time)))
    found = calendar.readings(blocks, Tally.of_time_in(model._down), "presence", np.array([time]), 1e-6)
    count = np.arange(1, 1101)
    exact = -((-1.0) ** count) @ stats.gamma.cdf(time, 10_000 * count, scale=1e-3)
    assert abs(found.values - exact) <= 10 * found.errors


@pytest.mark.parametrize("repair", [stats.pareto(1.5, scale=2), stats.fisk(1.5)], ids=["Pareto", "1 - cdf"])
def test_the_error_covers_the_part_of_a_heavy_tail_that_is_cut(repair):
    found = like_units(2, LIFE, repair, fails_at=2, crews=2).evaluate("steady_unavailability", rtol=1e-3)
    assert abs(found.values - (repair.mean() / (repair.mean() + SCIPY_LIFE.mean())) ** 2) <= found.errors


def test_an_infinite_moment_is_not_taken_for_that_of_a_cut_tail():
    with pytest.warns(sm.AccuracyWarning, match="may be off by any amount"):
        unrepaired(stats.fisk(2)).evaluate(lambda m: m.time_to_failure().moment(2))


def two_sides(longest):
    job, limit = sm.Clock("job", sm.Uniform(0, longest)), sm.Clock("limit", sm.Uniform(2, 3))
    clocks = {here: {sm.Restart(here, "limit"): job, sm.Restart(other, "job"): limit} for here, other in ("ab", "ba")}
    return M(clocks, down=["b"])._solved_by("projection")


def test_bounded_times_that_split_a_closed_class_are_refused():
    assert float(two_sides(2.5).steady_availability()) == pytest.approx(0.5)
    with pytest.raises(sm.ModelError, match="cannot tell whether the process passes between the states 'a' and 'b'"):
        two_sides(1).steady_availability()


def test_a_total_is_infinite_only_if_its_earnings_can_be_reached():
    model = M({0: {1: sm.Uniform(0, 1), 2: sm.Uniform(2, 3)}})._solved_by("projection")
    assert sm.occupation(model, 1).until([]).mean() is sp.oo
    with pytest.raises(sm.ModelError, match="cannot tell whether the process can earn for ever"):
        sm.occupation(model, 2).until([]).mean()


@pytest.mark.parametrize(("method", "tolerance"), [("projection", 1e-8), ("simulation", 0.1)])
def test_the_jumps_of_a_slow_closed_class_count_as_much_as_those_of_a_quick_one(method, tolerance):
    model = M({0: {1: E(3), 3: E(1)}, 1: {2: sm.Uniform(0, 2)}, 2: {1: E(1)}, 3: {3: sm.Uniform(0, 20)}})
    shares = quietly(model._solved_by(method).jump_steady_state)
    assert list(map(float, shares.values())) == pytest.approx([0, 3 / 8, 3 / 8, 1 / 4], rel=tolerance)


def test_a_quantile_has_its_error_and_no_more_digits():
    model, exact = unrepaired(E(1)), np.log(2)
    found = model.evaluate(lambda m: m.time_to_failure().quantile(0.25))
    assert abs(found.values - exact) <= found.errors < 1e-5 * exact
    assert found.method == "projection"
    assert len(str(model.time_to_failure().quantile(0.25))) < 15


def test_a_sample_inverts_the_distribution_function():
    level = np.random.default_rng(1).random()
    assert unrepaired(E(1)).time_to_failure().sample(1, seed=1) == pytest.approx([-np.log(1 - level**0.5)], rel=1e-5)


def test_the_ends_of_a_passage_are_not_guessed():
    passage = unrepaired(LIFE).time_to_failure()
    assert (passage.quantile(0), passage.quantile(1)) == (0, sp.oo)
    assert unrepaired(LIFE).starting_in(2).time_to_failure().quantile(1) == 0
    for level in (0, 1):
        with pytest.raises(sm.ModelError, match="cannot tell the earliest or the latest time"):
            unrepaired(sm.Uniform(5, 10)).time_to_failure().quantile(level)


def test_the_hazard_of_point_masses_is_not_given_as_zero():
    with pytest.raises(sm.ModelError, match="hazard of point masses"):
        unrepaired(sm.Mixture([(0.5, sm.Fixed(1)), (0.5, sm.Fixed(2))])).time_to_failure().hazard(1)


def test_a_measure_keeps_its_error_through_evaluate_and_through_a_cache():
    model = unrepaired(LIFE)
    plain = model.evaluate("mttf")
    for measure in (lambda m: m.evaluate("mttf").values, functools.cache(lambda m: m.mttf())):
        found = model.evaluate(measure)
        assert (found.errors, found.method) == (pytest.approx(plain.errors, rel=0.5), "projection")


def test_a_projected_component_does_not_make_a_system_look_exact():
    pair = like_units(2, LIFE, sm.Uniform(1, 5), fails_at=2, crews=2)
    valve = M({"up": {"down": E(1)}, "down": {"up": E(1)}}, down=["down"])
    level = sm.System({"pair": pair, "valve": valve}, sm.Structure.parallel("pair", "valve")).at_level(1)
    found = level.steady_unavailability()
    assert float(found) == pytest.approx((3 / (3 + SCIPY_LIFE.mean())) ** 2 / 2, rel=1e-8)
    assert found._prec == pair.steady_unavailability()._prec < 53


def test_an_optimum_passes_over_points_that_are_too_large_and_says_so():
    p = sp.Symbol("p", positive=True)
    model = like_units(2, LIFE, sm.Uniform(1, 5), fails_at=2).starting_in({0: p, 1: 1 - p})

    def measure(m):
        if (value := float(m.start[0])) < 0.2:
            raise sm.TooLargeError("Too many offsets.")
        return (value - 0.5) ** 2 + 1

    with pytest.warns(sm.AccuracyWarning, match=r"too large for the projection .* 'p' from 0\.0\d* to 0\.\d"):
        assert float(sm.minimize(model, measure, {p: (0.01, 0.9)}).argument[p]) == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(sm.TooLargeError, match="Too many offsets"):
        sm.minimize(model, measure, {p: (0.01, 0.1)})
