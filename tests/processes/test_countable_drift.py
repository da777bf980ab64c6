"""Countable models whose far states decide the answer: those that drift away, and those that are slow to end."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym.processes.countable import growth

Exp = sm.Exponential
birth_death = sm.CountableModel.from_birth_death
close = partial(pytest.approx, rel=1e-10, abs=0)


@pytest.fixture
def low_limit(monkeypatch):
    """A refusal, or a slow absorption, needs every size up to the limit."""
    monkeypatch.setattr(growth, "MAX_TRUNCATION", 256)


@pytest.mark.parametrize("turn", [14, 20, 27, 30])
@pytest.mark.parametrize("late_deaths", [0.001, 0.099, 0.1], ids=["fast", "slow", "no drift"])
def test_a_queue_that_seldom_begins_to_run_away_has_no_long_run_and_no_mean(turn, late_deaths, low_limit):
    model = birth_death(lambda k: 0.1, lambda k: 1 if k < turn else late_deaths, down=lambda k: k >= 3)
    measures = [model.steady_availability, model.steady_state, model.jump_steady_state, model.failure_frequency]
    measures += [model.mean_down_time, model.return_time(0).variance, model.starting_in(3).time_to_repair().mean]
    for measure in measures:
        with pytest.raises(sm.TooLargeError, match="does not converge"):
            measure()


def test_a_rare_runaway_leaves_the_quantiles_of_a_passage(low_limit):
    passage = birth_death(lambda k: 0.1, lambda k: 1 if k < 20 else 0.001, start=1).first_passage(0)
    rates = np.diag([0.1] * 14, 1) + np.diag([1.0] * 14, -1) - 1.1 * np.eye(15)
    values, vectors = np.linalg.eig(rates)
    survival = vectors[0] * np.exp(values * float(passage.quantile(0.5))) @ np.linalg.solve(vectors, np.ones(15))
    assert survival == pytest.approx(0.5)


def test_a_branch_that_runs_away_is_not_hidden_by_one_that_weighs_more(low_limit):
    def rule(level):
        if level > 0:
            return {level + 1: Exp(2), level - 1: Exp(1)}
        return {level - 1: Exp(1), level + 1: Exp(10 if level else 1e-200)}

    with pytest.raises(sm.TooLargeError, match="do not lead the process back"):
        sm.CountableModel(0, rule).steady_state()


@settings(max_examples=6)
@given(st.integers(14, 31), st.integers(5, 45), st.sampled_from([2, 10]))
def test_a_stretch_of_outward_drift_gets_its_weight(turn, length, rate):
    def births(level):
        return rate if turn <= level < turn + length else 0.1

    model = birth_death(births, lambda k: 1, down=lambda k: k >= 3)
    weights = np.cumprod([1, *map(births, range(200))])  # by detailed balance
    down_time = weights[3:].sum() / (0.1 * weights[2])
    assert float(model.steady_availability()) == close(weights[:3].sum() / weights.sum())
    assert float(model.mean_down_time()) == close(down_time)
    assert float(model.starting_in(3).time_to_repair().mean()) == close(down_time)


def test_a_queue_that_stays_long_in_its_far_states_is_nearly_always_down():
    model = birth_death(lambda k: 10 if 20 <= k < 60 else 0.1, lambda k: 1, down=lambda k: k >= 3)
    peak = 1e20 * (1 + 2 / 9)  # the weights fall tenfold to each side of level 60
    assert [float(model.steady_availability()), float(model.mean_down_time())] == close([1.11 / peak, peak / 1e-3])


def test_rates_that_alternate_are_no_outward_drift():
    model = birth_death(lambda k: 5 if k % 2 else 0.02, lambda k: 1)
    assert float(model.steady_state()[0]) == close(0.9 / 1.02)


def test_paths_that_are_cut_before_they_turn_back_are_no_outward_drift():
    def rule(state):
        """Each round goes on to a longer one, or else takes as many steps as its number and starts over."""
        number, step = state
        if step == 0:
            return {(number + 1, 0): Exp(1), (number, 1): Exp(9)}
        return {(number, step + 1) if step < number else (1, 0): Exp(1)}

    model = sm.CountableModel((1, 0), rule, down=lambda state: state[1] > 0)
    assert float(model.steady_availability()) == close(1 / 11)


def test_the_last_listed_shares_are_as_right_as_the_first():
    shares = birth_death(lambda k: 1, lambda k: 3).steady_state()
    assert [float(shares[k]) for k in range(64)] == close([2 / 3 ** (k + 1) for k in range(64)])


def test_the_states_just_past_a_rate_of_zero_are_listed():
    shares = birth_death(lambda k: 1 if k < 39 else 0, lambda k: 1).steady_state()
    assert [40 * shares[k] for k in range(128)] == [1] * 40 + [0] * 88


def ageing(death, age):
    return {} if age == "dead" else {age + 1: Exp(1), "dead": Exp(death(age))}


def gamble(up, down, level):
    return {level + 1: Exp(up(level)), level - 1: Exp(down(level))} if level else {}


@pytest.mark.parametrize(
    "rule",
    [
        partial(ageing, lambda age: 0.005),
        partial(ageing, lambda age: 1 / age),
        partial(ageing, lambda age: 2 / age),
        partial(gamble, lambda k: k, lambda k: k),
        partial(gamble, lambda k: 1, lambda k: 1.001),
    ],
    ids=["geometric", "like 1/n", "like 1/n**2", "critical branching", "slight inward drift"],
)
def test_a_slow_absorption_that_is_sure_ends_the_long_run(rule, low_limit):
    model = sm.CountableModel(1, rule, down=["dead", 0])
    assert [model.steady_unavailability(), model.steady_availability(), model.failure_frequency()] == close([1, 0, 0])
    assert float(model.steady_state()[1]) == 0
    assert model.mean_down_time() == math.inf


def test_two_slow_ends_share_the_long_run(low_limit):
    model = sm.CountableModel(0, lambda k: {} if k in ("a", "b") else {k + 1: Exp(1), "a": Exp(0.003), "b": Exp(0.002)})
    assert float(model.steady_state()["a"]) == close(0.6)


def rare_branch(age):
    if age != "dead" and age < 0:
        return {age - 1: Exp(1)}
    return ageing(lambda _: 0.02, age) | ({-1: Exp(1e-8)} if age == 1 else {})


@pytest.mark.parametrize(
    "rule",
    [
        partial(ageing, lambda age: 0.05 if age < 200 else 0),
        partial(ageing, lambda age: 0.02 * 0.999**age),
        partial(ageing, lambda age: age**-1.01),
        partial(gamble, lambda k: 1.000001, lambda k: 1),
        partial(gamble, lambda k: 1 if k < 240 else 1.1, lambda k: 1),
        rare_branch,
    ],
    ids=["deaths end", "deaths fade", "deaths just summable", "slight drift", "late drift", "rare branch"],
)
def test_a_slow_absorption_that_is_not_sure_is_refused(rule, low_limit):
    with pytest.raises(sm.TooLargeError, match="does not converge"):
        sm.CountableModel(1, rule, down=["dead", 0]).steady_unavailability()
