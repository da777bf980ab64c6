import itertools
import math

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym import Exponential, Fixed, Model, System, t
from smpsym.processes.nonhomogeneous.model import NonhomogeneousModel
from tests.data.simulation.agreement import SURE, assert_chance, assert_same_curves

DAYTIME = sp.Piecewise((3, t < 1), (0, True))
SHIFTS = sm.PeriodicChain([[-DAYTIME, DAYTIME], [1, -1]], period=3, down=[1])


def test_a_periodic_chain_starts_at_its_own_date():
    assert_same_curves(SHIFTS.starting_in(0, at=0.5), [0.3, 2, 3.2])


def test_one_long_periodic_path_keeps_to_the_calendar():
    history = sm.simulate(SHIFTS.starting_in(0, at=0.5), 30_000, seed=1)
    failures = history._stays.starts[history._stays.sources == 1]
    assert np.all((failures + 0.5) % 3 < 1)
    assert SHIFTS.steady_unavailability() in history.time_share(1, level=SURE)


def test_a_periodic_stay_may_span_many_periods():
    chain = sm.PeriodicChain([[-DAYTIME / 500, DAYTIME / 500], [0, 0]], period=3, down=[1])
    assert chain.mttf() in sm.simulate(chain, math.inf, paths=32, seed=1).mttf(level=SURE)


def test_laws_that_depend_on_the_date_of_entry_give_a_nonhomogeneous_poisson_count():
    u = sp.Symbol("u", nonnegative=True)
    clocks = {k: {k + 1: sm.Law.from_hazard(2 * (u + t))} for k in range(2)}
    model = NonhomogeneousModel.from_clocks(clocks, entry_time=u).starting_in(0, at=1)
    history, dose = sm.simulate(model, math.inf, paths=10_000, seed=1), 1.5**2 - 1
    assert dose * math.exp(-dose) in history.probability(1, 0.5, level=SURE)


def test_a_path_of_too_many_dated_stays_is_refused_from_the_trial():
    u = sp.Symbol("u", nonnegative=True)
    with pytest.raises(sm.TooLargeError, match="100,000 stays that depend on their dates"):
        sm.simulate(NonhomogeneousModel.from_clocks({0: {0: Exponential(1 + 1 / (1 + u))}}, entry_time=u), 1e6)


def test_a_counter_has_the_poisson_law_far_past_any_first_truncation():
    counter = sm.CountableModel(0, lambda k: {k + 1: Exponential(sp.Symbol("lam"))}).subs({"lam": 100})
    history = sm.simulate(counter, 1, paths=3000, seed=1)
    chance = sum(math.exp(-100) * (100**k / math.factorial(k)) for k in range(101))
    assert chance in history.probability(lambda k: k <= 100, 1, level=SURE)
    assert history.probability(1000, 1).value == 0


def test_a_queue_with_fixed_service_has_the_pollaczek_khinchine_law():
    service = sm.Clock("service", Fixed(1))
    queue = sm.CountableModel(0, lambda k: {k + 1: Exponential(0.5)} | ({k - 1: service} if k else {}))
    history = sm.simulate(queue, 50_000, seed=1)
    assert 0.5 in history.time_share(0, level=SURE)
    assert 0.5 * math.expm1(0.5) in history.time_share(1, level=SURE)


def test_endless_exits_are_read_as_far_as_needed():
    def rule(k):
        return {} if k else (sm.Jump(j, sp.Rational(1, 2**j), Fixed(j)) for j in itertools.count(1))

    moves = [stay for stay in sm.simulate(sm.CountableModel(0, rule), math.inf, paths=2000, seed=1) if stay.target]
    assert all(stay.duration == stay.target for stay in moves)
    assert_chance([stay.target == 3 for stay in moves], 1 / 8)


def test_a_countable_path_stops_where_it_is_told():
    queue = sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 3, start=4, down=[0])
    assert 2 in sm.simulate(queue, math.inf, paths=2000, seed=1, until=0).mttf(level=SURE)


def test_an_explosion_is_refused(monkeypatch):
    monkeypatch.setattr("smpsym.processes.countable.paths.MAX_VISITED_STATES", 100)
    with pytest.raises(sm.TooLargeError, match="endless jumps in a finite time"):
        sm.simulate(sm.CountableModel(1, lambda k: {k + 1: Exponential(k * k)}), 100, seed=1)


UNIT = Model.from_clocks({1: {0: Exponential(1)}, 0: {1: Exponential(4)}})
WEARING = Model.from_clocks({2: {1: sm.Erlang(2, rate=2)}, 1: {0: Exponential(1)}, 0: {2: Exponential(2)}})


def test_the_levels_of_a_system_agree_with_the_solver():
    system = System([WEARING, UNIT, WEARING, 0.8], lambda x: min(x[0] + x[1], 2 * x[2] * x[3]))
    assert_same_curves(system, [0, 0.5, 2], states=system.levels)


def test_one_long_path_of_a_system_changes_level_at_every_move():
    system = System([WEARING, UNIT], max)
    history = sm.simulate(system, 10_000, seed=1)
    assert not np.any(history._stays.sources == history._stays.targets)
    for level, share in system.steady_state().items():
        assert share in history.time_share(level, level=SURE)


def test_a_repairable_pair_has_the_textbook_mttf():
    history = sm.simulate(System([UNIT] * 2, max).at_level(1), math.inf, paths=4000, seed=1, until=0)
    assert (3 * 1 + 4) / 2 in history.mttf(level=SURE)


@pytest.mark.parametrize("paths", [1, 200])
def test_a_failure_at_the_instant_of_a_repair_does_not_bring_a_pair_down(paths):
    turns = Model.from_clocks({1: {0: Fixed(0.1)}, 0: {1: Fixed(0.1)}})
    assert len(sm.simulate(System([turns, turns.starting_in(0)], max), 3, paths=paths)) == paths
