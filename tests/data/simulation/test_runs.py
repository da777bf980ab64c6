import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym import Exponential, Fixed, Model

UNIT = Model.from_generator([[-1, 1], [4, -4]], states=["up", "down"], down="down")
TICKING = Model.from_clocks({"up": {"down": Fixed(0.1)}, "down": {"up": Fixed(0.1)}}, down="down")


def test_a_seed_fixes_the_history():
    first, again, other = (list(sm.simulate(UNIT, 5, paths=3, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_a_generator_moves_on_from_call_to_call():
    generator = np.random.default_rng(1)
    assert list(sm.simulate(UNIT, 5, seed=generator)) != list(sm.simulate(UNIT, 5, seed=generator))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_the_history_does_not_depend_on_the_executor(pool, monkeypatch):
    monkeypatch.setattr("smpsym.engines.paths.batches._STAYS_IN_A_BATCH", 1500)
    models = [
        Model.from_clocks({0: {1: sm.Law.from_hazard(2 * sm.t)}, 1: {0: Exponential(2)}}),
        sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 1),
    ]
    with pool(2) as executor:
        for model in models:
            here, there = (sm.simulate(model, 5, paths=600, seed=1, executor=each) for each in (None, executor))
            assert list(here) == list(there)
            ended = [stay.duration for stay in here if stay.target is not None]
            assert len(set(ended)) == len(ended)  # no batch repeats another


@pytest.mark.parametrize("paths", [1, 300])
def test_each_path_is_unbroken_and_censored_at_the_horizon(paths):
    stays = list(sm.simulate(UNIT, 20, paths=paths, seed=1))
    for subject in {0, paths // 2, paths - 1}:
        own = [stay for stay in stays if stay.subject == subject]
        assert [stay.target for stay in own] == [stay.source for stay in own[1:]] + [None]
        assert sum(stay.duration for stay in own) == pytest.approx(20, rel=1e-13)


@pytest.mark.parametrize("paths", [1, 300])
def test_a_jump_at_the_horizon_counts_however_its_time_is_rounded(paths):
    history = sm.simulate(TICKING, 0.3, paths=paths)
    assert history[3] == sm.Stay("down", None, 0, subject=0)
    assert history.availability(0.3).value == 0


def test_a_horizon_of_zero_gives_the_start():
    assert list(sm.simulate(UNIT, 0)) == [sm.Stay("up", None, 0, subject=0)]


def test_an_infinite_horizon_watches_all_paths_until_the_last_jump():
    stays = list(sm.simulate(Model.from_clocks({0: {1: Exponential(1)}}), sp.oo, paths=5, seed=1))
    lives, rests = (np.array([stay.duration for stay in stays[first::2]]) for first in (0, 1))
    assert lives + rests == pytest.approx(lives.max())


def test_an_infinite_horizon_is_refused_where_a_path_may_go_on():
    model = Model.from_clocks({"a": [(Fixed(1), {"end": 0.5, "b": 0.5})], "b": {"c": Fixed(1)}, "c": {"b": Fixed(1)}})
    with pytest.raises(sm.ModelError, match="for ever among the states 'b' and 'c'"):
        sm.simulate(model, math.inf)


def test_until_ends_the_watching():
    assert list(sm.simulate(TICKING, 9, until=lambda state: state == "down"))[1:] == [sm.Stay("down", None, 0, 0, 0)]


@pytest.mark.parametrize(("horizon", "paths"), [(1e12, 1), (100, 10**7), (0, 10**12)])
def test_too_many_stays_are_refused_from_a_short_trial(horizon, paths):
    with pytest.raises(sm.TooLargeError, match="50,000,000 stays"):
        sm.simulate(UNIT, horizon, paths=paths)


def test_a_far_horizon_is_not_refused_if_the_path_ends():
    model = Model.from_clocks({0: [(Exponential(1), {0: 1 - 2e-6, 1: 2e-6})]})
    assert sm.simulate(model, 1e15, seed=1)[-1].source == 1


def test_the_limit_holds_where_the_trial_cannot_tell(monkeypatch):
    monkeypatch.setattr("smpsym.engines.paths.batches.MAX_STAYS", 300_000)
    with pytest.raises(sm.TooLargeError):
        sm.simulate(Model.from_clocks({0: [(Exponential(1), {0: 1 - 1e-12, 1: 1e-12})]}), math.inf, seed=1)


def test_one_long_path_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("smpsym.progress._QUIET_SECONDS", 0)
    sm.simulate(UNIT, 100)
    assert "Simulating" in capsys.readouterr().err


def test_unbound_symbols_and_laws_are_named():
    with pytest.raises(sm.ModelError, match="values for 'B' and 'lam'"):
        sm.simulate(Model.from_clocks({0: {1: Exponential(sp.Symbol("lam"))}, 1: {0: sm.General("B")}}), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "horizon"),
        ({"horizon": math.nan}, "horizon"),
        ({"horizon": [1, 2]}, "horizon"),
        ({"horizon": sp.Symbol("T")}, "horizon"),
        ({"paths": 0}, "paths="),
        ({"paths": 2.5}, "paths="),
        ({"seed": -1}, "seed="),
        ({"until": "dwon"}, "Did you mean 'down'"),
        ({"executor": 4}, "executor="),
        ({"model": Fixed(1)}, "use its sample"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.simulate(**{"model": UNIT, "horizon": 1, **options})


def test_a_state_called_none_is_refused():
    with pytest.raises(sm.ModelError, match="Rename it"):
        sm.simulate(Model.from_clocks({1: {None: Fixed(1)}}), 2)


def test_a_far_horizon_is_refused_for_a_queue_that_shows_no_end():
    with pytest.raises(sm.TooLargeError, match="50,000,000 stays"):
        sm.simulate(sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 2), 1e12)
