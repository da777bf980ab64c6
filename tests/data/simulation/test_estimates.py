import math

import numpy as np
import pytest
from scipy import stats

import smpsym as sm
from smpsym import Exponential, Fixed, History, Model, Stay

UNIT = Model.from_generator([[-1, 1], [4, -4]], states=["up", "down"], down="down")
LOG = History(
    [
        Stay("up", "down", 2, subject="a"),
        Stay("up", "down", 9, entry=4, subject="b"),
        Stay("down", "up", 1, subject="a"),
        Stay("down", None, 5, subject="b"),
        Stay("up", None, 7, subject="a"),
    ]
)


def test_records_are_read_as_paths_from_when_watching_began():
    assert LOG.availability([[0, 2], [3, 10]], down="down").value.tolist() == [[1, 0.5], [1, 0.5]]
    assert LOG.reliability([1, 2, 5, 99], down="down").value.tolist() == [1, 0.5, 0, 0]
    assert LOG.mttf(down="down").value == 3.5
    assert LOG.time_share("down").value == pytest.approx(6 / 20)


@pytest.mark.parametrize("survivors", [0, 3, 10])
def test_the_limits_of_a_share_of_paths_are_the_exact_binomial_ones(survivors):
    lives = History([Stay("up", "failed", 2 if k < survivors else 1) for k in range(10)])
    found, exact = lives.reliability(1.5, down="failed", level=0.9), stats.binomtest(survivors, 10).proportion_ci(0.9)
    assert (found.low, found.high) == pytest.approx(tuple(exact), abs=1e-9)


def test_a_state_that_was_never_seen_may_still_have_a_share_of_the_time():
    rare = Model.from_generator([[-1e-9, 1e-9], [1, -1]])
    share = sm.simulate(rare, 1, paths=100, seed=1).time_share(1)
    assert (share.low, share.value, share.high) == pytest.approx((0, 0, 1 - 0.025**0.01))


def test_one_path_that_does_not_come_back_says_nothing_of_the_spread():
    share = sm.simulate(Model.from_clocks({0: {1: Exponential(1)}}), 2, seed=1).time_share(0)
    assert (share.low, share.high) == (0, 1)


def test_an_instant_visit_is_a_failure_but_takes_no_time():
    history = sm.simulate(Model.from_clocks({0: {1: Fixed(1)}, 1: {0: Fixed(0)}}, down=[1]), 2)
    assert (history.reliability(1).value, history.availability(1).value) == (0, 1)


def test_the_mttf_is_refused_while_paths_are_censored():
    with pytest.raises(sm.DataError, match=r"of the 100 paths had not failed.*until="):
        sm.simulate(UNIT, 1, paths=100, seed=1).mttf()


def test_paths_that_have_ended_are_known_for_ever():
    model = Model.from_clocks({0: {"failed": Exponential(1), "retired": Exponential(3)}}, down="failed")
    history = sm.simulate(model, math.inf, paths=2000, seed=1)
    assert history.mttf().value == math.inf
    assert 0.75 in history.reliability(math.inf, level=1 - 1e-6)
    assert 0.25 in history.probability("failed", math.inf, level=1 - 1e-6)


@pytest.mark.parametrize(("until", "time"), [(None, 5.1), ("down", 4)])
def test_a_time_at_which_some_paths_were_not_watched_is_refused(until, time):
    with pytest.raises(sm.DataError, match="not watched"):
        sm.simulate(UNIT, 5, paths=10, seed=1, until=until).availability(time)


def test_stays_that_do_not_follow_on_are_refused():
    with pytest.raises(sm.DataError, match="do not form a path"):
        History([Stay("up", "down", 1), Stay("up", "down", 2), Stay("down", "up", 1)]).time_share("up")


def test_joined_simulations_keep_their_paths_apart():
    first, second = (sm.simulate(UNIT, 3, paths=50, seed=seed) for seed in (1, 2))
    mean = (first.availability(3).value + second.availability(3).value) / 2
    assert (first + second).availability(3, down="down").value == pytest.approx(mean)


def test_the_down_states_must_be_known():
    with pytest.raises(sm.DataError, match="down="):
        LOG.mttf()


def test_intervals_of_means_cover_the_truth_about_as_often_as_they_say():
    generator = np.random.default_rng(1)
    lives = [sm.simulate(UNIT, math.inf, paths=200, seed=generator, until="down").mttf() for _ in range(200)]
    shares = [sm.simulate(UNIT, 500, seed=generator).time_share("down") for _ in range(200)]
    assert 0.9 <= np.mean([1 in life for life in lives]) <= 0.99
    assert 0.9 <= np.mean([0.2 in share for share in shares]) <= 0.99


def test_one_path_is_drawn_as_steps_through_its_states():
    ax = LOG.plot("a")
    names = [label.get_text() for label in ax.get_yticklabels()]
    times, heights = ax.lines[0].get_data()
    assert times.tolist() == [0, 2, 3, 10]
    assert [names[int(height)] for height in heights] == ["up", "down", "up", "up"]


def test_several_paths_are_drawn_as_bars_and_say_what_is_left_out():
    ax = sm.simulate(UNIT, 1000, paths=30, seed=1).plot([0, 7])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["up", "down"]
    assert ax.get_xlabel() == "Time (2 of 30 paths, cut short)"


def test_state_names_stay_text_in_a_chart():
    ax = History([Stay(r"$\oops$", "_b", 1, subject=k) for k in range(2)]).plot()
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 2


def test_an_unknown_subject_is_refused():
    with pytest.raises(sm.DataError, match="no subject 'c'"):
        LOG.plot(["a", "c"])
