"""Paths with copies of a clock, paused clocks, restarts, and clocks that ring together."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from scipy.linalg import expm

import smpsym as sm
from smpsym import Clock, CountableModel, Exponential, Fixed, Model, Restart, System, Uniform
from tests.data.simulation.agreement import SURE, assert_chance
from tests.data.simulation.test_several_clocks import BOTH_WAYS, FADING, moves
from tests.engines.stages import staged_models


@settings(max_examples=6)
@given(staged_models())
def test_erlang_clocks_with_all_options_follow_the_markov_chain_of_their_stages(staged):
    model, (generator, states) = staged.model(), staged.chain()
    many, one = sm.simulate(model, 2, paths=5000, seed=1), sm.simulate(model, 2000, seed=1)
    at_the_end, shares = expm(generator * 2)[0], expm(generator * 500)[0]
    for i in model.states:
        assert at_the_end[states == i].sum() in many.probability(i, 2, level=SURE)
        assert shares[states == i].sum() in one.time_share(i, level=SURE)


@BOTH_WAYS
def test_each_copy_has_its_own_age(paths):
    def rule(state):
        came, gone = state
        stay = Clock("stay", Fixed(2.5), copies=came - gone)
        return {(came, gone + 1): stay} | ({(came + 1, gone): Clock("gap", Fixed(1))} if came < 4 else {})

    times = [time for time, _ in moves(Model.from_rule((1, 0), rule), math.inf, paths)]
    assert times == [1, 2, 2.5, 3, 3.5, 4.5, 5.5]


@BOTH_WAYS
@pytest.mark.parametrize(("back", "end"), [("work", 13), (Restart("work", "job"), 15)])
def test_a_paused_clock_keeps_its_age_unless_it_is_restarted(back, end, paths):
    job = Clock("job", Fixed(3), resume=True)
    clocks = {"first": {"done": job, "pause": Fixed(2)}, "pause": {back: Fixed(10)}, "work": {"done": job}}
    assert moves(Model.from_clocks(clocks), math.inf, paths) == [(2, "pause"), (12, "work"), (end, "done")]


@BOTH_WAYS
def test_a_restart_renews_a_lone_clock(paths):
    repair = Clock("repair", Fixed(1))
    clocks = {"down": {"up": repair, Restart("down", "repair"): Exponential(1)}, "up": {"down": Fixed(1)}}
    history = sm.simulate(Model.from_clocks(clocks), 30_000 / paths, paths=paths, seed=1)
    assert 1 / math.e in history.time_share("up", level=SURE)


@BOTH_WAYS
def test_clocks_that_ring_together_make_one_jump(paths):
    twos, threes = Clock("twos", Fixed(0.2)), Clock("threes", Fixed(0.3))
    model = Model.from_rule((0, 0), lambda s: [(twos, ((s[0] + 1) % 9, s[1])), (threes, (s[0], (s[1] + 1) % 9))])
    expected = [(0.2, (1, 0)), (0.3, (1, 1)), (0.4, (2, 1)), (0.6, (3, 2)), (0.8, (4, 2))]
    assert moves(model, 0.85, paths, until=[(3, 1), (2, 2)]) == expected


@BOTH_WAYS
def test_a_clock_that_is_not_due_keeps_its_age_across_a_tie_of_copies(paths):
    def rule(k):
        return {k - 1: Clock("unit", Fixed(1), copies=k), "end": Clock("limit", Fixed(1.5))} if k != "end" else {}

    assert moves(Model.from_rule(3, rule), math.inf, paths) == [(1, 0), (1.5, "end")]


@pytest.mark.parametrize(("paths", "runs"), [(100, 10), (1000, 1)])
def test_tied_clocks_take_their_branches_independently(paths, runs):
    def rule(state):
        left, passed = state
        branches = {(left - 1, passed + 1): sp.Rational(1, 3), (left - 1, passed): sp.Rational(2, 3)}
        return [(Clock("test", Fixed(1), copies=left), branches)]

    histories = (sm.simulate(Model.from_rule((2, 0), rule), 2, paths=paths, seed=seed) for seed in range(runs))
    assert_chance([stay.target == (0, 1) for history in histories for stay in history if stay.source == (2, 0)], 4 / 9)


@BOTH_WAYS
def test_a_tie_is_seen_after_a_pause_of_random_length(paths):
    job = Clock("job", Fixed(0.3), resume=True)
    clocks = {0: {"done": job, 1: Fixed(0.1)}, 1: {2: Exponential(1e-3)}, 2: {"done": job, "late": Fixed(0.2)}}
    with pytest.raises(sm.ModelError, match=r"In state 2, the clocks Clock\('job'.* and Fixed\(0.2\) to 'late' came"):
        sm.simulate(Model.from_clocks(clocks), math.inf, paths=paths, seed=1)


@BOTH_WAYS
def test_the_components_of_a_system_pause_their_own_clocks(paths):
    # A repair needs 1 in all. Each break in it, at the rate 1, lasts 1/2 on average.
    repair = Clock("repair", Fixed(1), resume=True)
    unit = Model.from_clocks({2: {1: Uniform(0, 3)}, 1: {2: repair, 0: Exponential(1)}, 0: {1: Uniform(0, 1)}})
    history = sm.simulate(System([unit] * 2, max), 30_000 / paths, paths=paths, seed=1)
    assert 1 - 0.5**2 in history.time_share(2, level=SURE)


def test_an_infinite_horizon_knows_that_a_paused_clock_ages_and_a_restarted_one_does_not():
    def shifts(back):
        job = Clock("job", Fixed(2.5), resume=True)
        return Model.from_clocks({"on": {"done": job, "off": Fixed(1)}, "off": {back: Fixed(1)}})

    assert moves(shifts("on"), math.inf, 1)[-1] == (4.5, "done")
    with pytest.raises(sm.ModelError, match="for ever among the states 'on' and 'off'"):
        sm.simulate(shifts(Restart("on", "job")), math.inf)


def test_a_silent_clock_stays_silent_through_a_pause_but_not_through_a_restart():
    def shifts(back):
        fading = Clock("fading", FADING, resume=True, copies=2)
        return Model.from_clocks({"on": {Restart("end", "fading"): fading, "off": Fixed(1)}, "off": {back: Fixed(1)}})

    with pytest.raises(sm.ModelError, match="for ever among the states"):
        sm.simulate(shifts("on"), math.inf)
    assert moves(shifts(Restart("on", "fading")), math.inf, 1)[-1][1] == "end"


@pytest.mark.parametrize(
    "exits",
    [
        lambda k: {k + 1: Clock("life", Uniform(1, 2), copies=2)},
        lambda k: {k + 1: Clock("life", Uniform(1, 2), resume=True)},
        lambda k: [(Uniform(1, 2), {Restart(k + 1, "life"): 0.5, k: 0.5})],
    ],
    ids=["copies", "resume", "restart"],
)
def test_the_paths_of_a_countable_model_refuse_the_options_even_far_from_the_start(exits):
    model = CountableModel(0, lambda k: exits(k) if k == 300 else {k + 1: Exponential(1)})
    with pytest.raises(sm.ModelError, match=r"State 300 has .* Model.from_rule"):
        sm.simulate(model, 1000, seed=1)


def test_the_paths_of_a_countable_model_take_exponential_copies():
    model = CountableModel(1, lambda k: {k + 1: Clock("birth", Exponential(1), copies=k)})
    history = sm.simulate(model, 1, paths=2000, seed=1)
    assert np.exp(-1) * (1 - np.exp(-1)) in history.probability(2, 1, level=SURE)
