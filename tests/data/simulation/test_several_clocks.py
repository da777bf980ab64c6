"""Several clocks that keep running: their ages, their ties, and paths that may not end."""

import itertools
import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import smpsym as sm
from smpsym import Clock, CountableModel, Erlang, Exponential, Fixed, Model, System, Uniform
from tests.data.simulation.agreement import SURE, assert_chance

# A few paths are drawn stay by stay, and many side by side.
BOTH_WAYS = pytest.mark.parametrize("paths", [1, 300])
NAMES = "abc"


@st.composite
def erlang_models(draw):
    """Return for each state a list of (name or None, stages, rate, two equally likely targets)."""
    size = draw(st.integers(2, 4))
    shapes = st.tuples(st.integers(2, 3), st.sampled_from([2, 3, 5]))
    targets = st.tuples(*[st.integers(0, size - 1)] * 2)
    laws = {name: draw(shapes) for name in NAMES}
    races = []
    for i in range(size):
        names = draw(st.permutations(NAMES))[: 3 - draw(st.integers(0, 3))]
        race = [(name, *laws[name], draw(targets)) for name in names]
        races.append([*race, (None, draw(st.integers(1, 2)), 2, ((i + 1) % size, draw(targets)[0]))])
    return races


def model_of(races):
    def declared(name, stages, rate, targets):
        law = Erlang(stages, rate=rate)
        return Clock(name, law) if name else law, {j: sp.Rational(targets.count(j), 2) for j in targets}

    return Model.from_clocks({i: [declared(*clock) for clock in race] for i, race in enumerate(races)}, restart=True)


def chain_of_stages(races):
    """Return the generator on (state, the stages that its clocks have done), and the state of each row."""
    rows = [(i, done) for i, race in enumerate(races) for done in itertools.product(*(range(c[1]) for c in race))]
    generator = np.zeros((len(rows), len(rows)))
    for row, (i, done) in enumerate(rows):
        for k, (fired, stages, rate, targets) in enumerate(races[i]):
            if done[k] + 1 < stages:
                generator[row, rows.index((i, (*done[:k], done[k] + 1, *done[k + 1 :])))] += rate
                continue
            kept = {name: count for (name, *_), count in zip(races[i], done, strict=True) if name not in (None, fired)}
            for j in targets:
                generator[row, rows.index((j, tuple(kept.get(name, 0) for name, *_ in races[j])))] += rate / 2
    return generator - np.diag(generator.sum(axis=1)), np.array([i for i, _ in rows])


@settings(max_examples=20)
@given(erlang_models())
def test_erlang_clocks_side_by_side_follow_the_markov_chain_of_their_stages(races):
    (generator, states), times = chain_of_stages(races), [0.7, 1.5, 3]
    history = sm.simulate(model_of(races), 3, paths=20_000, seed=1)
    chances = np.array([expm(generator * time)[0] for time in times])
    for i in range(len(races)):
        assert chances[:, states == i].sum(axis=1) in history.probability(i, times, level=SURE)


@settings(max_examples=15)
@given(erlang_models())
def test_erlang_clocks_on_one_long_path_follow_the_markov_chain_of_their_stages(races):
    generator, states = chain_of_stages(races)
    history, shares = sm.simulate(model_of(races), 10_000, seed=1), expm(generator * 500)[0]
    for i in range(len(races)):
        assert shares[states == i].sum() in history.time_share(i, level=SURE)


def moves(model, horizon, paths, **options):
    """Return the last path's transitions, as pairs of the time and the target."""
    stays = [stay for stay in sm.simulate(model, horizon, paths=paths, seed=1, **options) if stay.subject == paths - 1]
    times = np.cumsum([stay.duration for stay in stays]).round(9).tolist()
    return [(time, stay.target) for time, stay in zip(times[:-1], stays, strict=False)]


@BOTH_WAYS
def test_a_clock_keeps_its_age_across_loops_and_restarts_after_firing_or_a_state_without_it(paths):
    slow, tick = Clock("slow", Fixed(5)), Clock("tick", Fixed(2))
    clocks = {
        "a": [(tick, "a"), (slow, "b")],
        "b": [(slow, "end"), (tick, "c"), (Fixed(1.5), "end")],
        "c": [(slow, "d")],
        "d": [(Fixed(3), "end"), (tick, "e")],
    }
    assert moves(Model.from_clocks(clocks), 99, paths) == [(2, "a"), (4, "a"), (5, "b"), (6, "c"), (10, "d"), (12, "e")]


def test_every_path_keeps_its_ages_when_the_last_few_go_on_alone():
    early, late = Clock("early", Fixed(2)), Clock("late", Fixed(3))
    clocks = {
        0: [(Exponential(4), 1), (early, 2), (late, "end")],
        1: [(late, "end"), (early, 2), (Uniform(0, 1), 0)],
        2: [(Exponential(4), 3), (late, "end")],
        3: [(Clock("other", Fixed(0.25)), 2), (late, "end")],
    }
    history = sm.simulate(Model.from_clocks(clocks, down="end"), math.inf, paths=1000, seed=1)
    assert history.reliability([3 - 1e-9, 3]).value.tolist() == [1, 0]
    assert history.reliability([2 - 1e-9, 2], down=2).value.tolist() == [1, 0]


def relay(whole, *legs):
    """A clock that carries on while a row of plain laws run one after another."""
    deadline = Clock("deadline", whole)
    return {k: [(leg, k + 1), (deadline, "late")] for k, leg in enumerate(legs)}


@BOTH_WAYS
@pytest.mark.parametrize(
    "times", [(2, 1, 1), (0.3, 0.1, 0.2), (0.1 + 0.2, 0.15, 0.15), (3e-20, 1e-20, 2e-20), (1e6 + 0.001, 1e6, 0.001)]
)
def test_a_tie_between_clocks_of_different_ages_is_refused(times, paths):
    model = Model.from_clocks(relay(*map(Fixed, times)))
    with pytest.raises(sm.ModelError, match=r"In state 1, the clocks Fixed.* to 2 and Clock\('deadline'.*longer"):
        sm.simulate(model, math.inf, paths=paths)


@BOTH_WAYS
@pytest.mark.parametrize(("whole", "target"), [(0.3 + 1e-13, 2), (0.3 - 1e-13, "late")])
def test_a_slightly_longer_time_settles_a_tie(whole, target, paths):
    assert moves(Model.from_clocks(relay(Fixed(whole), Fixed(0.1), Fixed(0.2))), 1, paths)[-1] == (0.3, target)


@pytest.mark.parametrize(("steps", "paths"), [(200_000, 1), (1000, 101)])
def test_a_tie_is_seen_through_the_rounding_of_many_steps(steps, paths):
    tick = Clock("tick", Fixed(0.1))
    model = Model.from_clocks({0: [(tick, 0), (Clock("deadline", Fixed(steps // 10)), 1)], 1: {2: tick}})
    with pytest.raises(sm.ModelError, match="same instant"):
        sm.simulate(model, math.inf, paths=paths)


@BOTH_WAYS
def test_a_tie_is_seen_after_a_random_start_and_across_random_transitions(paths):
    two, one = Clock("two", Fixed(0.3)), Clock("one", Fixed(0.1))
    clocks = {"wait": {0: Exponential(1e-6)}, 0: [(Exponential(50), 0), (one, 0), (two, "late")], "late": {"end": one}}
    with pytest.raises(sm.ModelError, match="same instant"):
        sm.simulate(Model.from_clocks(clocks), math.inf, paths=paths, seed=1)


@pytest.mark.parametrize("paths", [50, 300])
@pytest.mark.parametrize(
    "law",
    [
        sm.Empirical([0.5, 1, 3]),
        sm.Mixture([(0.5, Fixed(1)), (0.5, Exponential(1))]),
        sm.minimum(Fixed(1), sm.Weibull(2, scale=2)),
        sm.Law.from_cdf(sp.Piecewise((1 - sp.exp(-sm.t), sm.t < 1), (1, True))),
        Fixed(0.25) + sm.Empirical([0.75, 2]),
        sm.Empirical([0.25, 2]) + sm.Empirical([0.75, 2]),
    ],
    ids=["empirical", "mixture", "minimum", "formula", "delayed", "sum"],
)
def test_any_point_mass_can_tie(law, paths):
    with pytest.raises(sm.ModelError, match="same instant"):
        sm.simulate(Model.from_clocks(relay(Fixed(2), Fixed(1), law)), 5, paths=paths, seed=1)


@BOTH_WAYS
def test_a_tie_counts_only_if_the_path_is_watched_until_then(paths):
    model = Model.from_clocks(relay(Fixed(2), Fixed(1), Fixed(1)))
    assert moves(model, 1.9, paths) == moves(model, 9, paths, until=1) == [(1, 1)]
    with pytest.raises(sm.ModelError, match="same instant"):
        sm.simulate(model, 2, paths=paths)


@BOTH_WAYS
def test_a_tie_whose_order_leaves_no_trace_is_drawn(paths):
    deadline = Clock("deadline", Fixed(2))
    alike = Model.from_clocks({0: {1: Fixed(1), "end": deadline}, 1: [(Fixed(1), "end"), (deadline, "end")]})
    assert moves(alike, 9, paths) == [(1, 1), (2, "end")]
    twos, threes = Clock("twos", Fixed(0.2)), Clock("threes", Fixed(0.3))
    counter = CountableModel(0, lambda k: [(twos, k + 1), (threes, k + 1)])
    assert [time for time, _ in moves(counter, 1.25, paths)] == [0.2, 0.3, 0.4, 0.6, 0.6, 0.8, 0.9, 1, 1.2, 1.2]


@BOTH_WAYS
@pytest.mark.parametrize("after", [{"end": "two"}, {"x": "two", "y": "one"}])
def test_a_tie_with_one_target_is_refused_if_the_loser_shows_later(after, paths):
    clocks = {"two": Clock("two", Fixed(2)), "one": Clock("one", Fixed(1))}
    races = {
        0: [(clocks["one"], 1), (clocks["two"], 1)],
        1: [(clocks["one"], 2), (clocks["two"], 2)],
        2: {target: clocks[name] for target, name in after.items()},
    }
    with pytest.raises(sm.ModelError, match=r"In state 1.*same instant"):
        sm.simulate(Model.from_clocks(races), 9, paths=paths)


def test_a_mass_at_zero_fires_at_once_and_leaves_the_other_ages_alone():
    prompt = Clock("prompt", sm.Mixture([(0.25, Fixed(0)), (0.75, Uniform(2, 3))]))
    clocks = {0: [(prompt, 0), (Exponential(3), 0), (Clock("deadline", Fixed(1)), 1)]}
    history = sm.simulate(Model.from_clocks(clocks, down=[1]), math.inf, paths=5000, seed=1)
    assert history.reliability([1 - 1e-9, 1]).value.tolist() == [1, 0]
    assert_chance(history._stays.durations[np.diff(history._stays.subjects, prepend=-1) > 0] == 0, 0.25)


def test_a_loop_that_takes_no_time_is_refused_wherever_it_lies():
    running = [(Clock("a", Uniform(1, 2)), "end"), (Clock("b", Uniform(1, 2)), "end")]
    with pytest.raises(sm.ModelError, match="takes no time"):
        sm.simulate(Model.from_clocks({0: [(Fixed(0), 1), *running], 1: [(Fixed(0), 0), *running]}), 1)
    far = CountableModel(0, lambda k: [(Fixed(0), k + 1 if k < 300 else 299), *running] if k != "end" else [])
    with pytest.raises(sm.ModelError, match="among 299 and 300 for ever in a loop that takes no time"):
        sm.simulate(far, 1)


FADING = sm.Law.from_cdf((1 - sp.exp(-sm.t)) / 2)


@pytest.mark.parametrize(("paths", "runs"), [(100, 20), (2000, 1)])
def test_a_clock_that_will_never_fire_stays_silent_while_it_is_listed(paths, runs):
    fading, deadline = Clock("fading", FADING), Clock("deadline", Fixed(20))
    model = Model.from_clocks({0: [(Uniform(1, 2), 0), (fading, "fired"), (deadline, "silent")]})
    histories = (sm.simulate(model, math.inf, paths=paths, seed=seed) for seed in range(runs))
    assert_chance([stay.source == "silent" for history in histories for stay in history if stay.target is None], 0.5)


@pytest.mark.parametrize("turn", [Exponential(1), Uniform(1, 2)])
def test_an_infinite_horizon_is_refused_if_the_only_way_out_may_stay_silent(turn):
    fading = Clock("fading", FADING)
    with pytest.raises(sm.ModelError, match="for ever among the states 0 and 1"):
        sm.simulate(Model.from_clocks({0: {1: turn, "end": fading}, 1: {0: turn, "end": fading}}), math.inf)
    restarting = Model.from_clocks({0: {1: turn, "end": fading}, 1: {2: turn, "end": fading}, 2: {0: turn}})
    assert sm.simulate(restarting, math.inf, paths=10, seed=1).probability("end", 1e9).value == 1


def test_an_infinite_horizon_is_refused_if_a_watchdog_is_always_reset_in_time():
    def watched(limit):
        dog, step = Clock("dog", Fixed(limit)), Uniform(1, 2)
        return Model.from_clocks({0: {1: step, "bite": dog}, 1: {2: step, "bite": dog}, 2: {0: step}})

    with pytest.raises(sm.ModelError, match="for ever among the states 0, 1 and 2"):
        sm.simulate(watched(4.5), math.inf)
    assert sm.simulate(watched(3.5), math.inf, seed=1)[-1].source == "bite"


def test_an_endless_state_that_an_aged_clock_always_forestalls_is_no_obstacle():
    deadline = Clock("deadline", Fixed(3))
    clocks = {0: {1: Fixed(2), "end": deadline}, 1: {"loop": Fixed(2), "end": deadline}, "loop": {"loop": Fixed(1)}}
    assert moves(Model.from_clocks(clocks), math.inf, 1) == [(2, 1), (3, "end")]


def reserve():
    """It is at level 0 for the part of a repair, uniform on (0, 2), that is over 1: 1/4 on average."""
    repair = Clock("repair", Uniform(0, 2))
    return Model.from_clocks({2: {1: Erlang(2, rate=1)}, 1: {2: repair, 0: Clock("reserve", Fixed(1))}, 0: {2: repair}})


@pytest.mark.parametrize("paths", [1, 300])
def test_the_components_of_a_system_keep_their_own_ages(paths):
    history = sm.simulate(System([reserve()] * 2, min), 150_000 / paths, paths=paths, seed=1)
    share = history.time_share(0, level=SURE)
    assert 1 - (1 - 0.25 / 3) ** 2 in share
    assert share.high - share.low < 0.015


@BOTH_WAYS
def test_a_tie_in_a_component_counts_only_while_the_system_is_watched(paths):
    deadline = Clock("deadline", Fixed(2))
    tying = Model.from_clocks({3: {2: Fixed(1), 0: deadline}, 2: {1: Fixed(1), 0: deadline}})
    system = System([tying, Model.from_clocks({3: {0: Fixed(1.5)}})], min)
    assert moves(system, 1.9, paths) == moves(system, 9, paths, until=0) == [(1, 2), (1.5, 0)]
    with pytest.raises(sm.ModelError, match="same instant"):
        sm.simulate(system, 9, paths=paths)


@pytest.mark.parametrize("paths", [1, 120])
def test_a_queue_with_erlang_arrivals_has_its_geometric_length(paths):
    # In the queue with Erlang(2, rate 2) gaps and service at the rate 2, the number that an arrival finds is geometric
    # with the root sigma = (2 / (4 - 2*sigma))**2. The service is written as a mixture, which the model does not see
    # to be exponential, so that it has an age.
    service = Clock("service", sm.Mixture([(0.5, Exponential(2)), (0.5, Erlang(1, rate=2))]))
    arrival = Clock("arrival", Erlang(2, rate=2))
    queue = CountableModel(0, lambda k: {k + 1: arrival} | ({k - 1: service} if k else {}))
    history, sigma = sm.simulate(queue, 100_000 / paths, paths=paths, seed=1), (3 - math.sqrt(5)) / 2
    for k, share in enumerate([0.5, 0.5 * (1 - sigma), 0.5 * (1 - sigma) * sigma]):
        assert share in history.time_share(k, level=SURE)


@BOTH_WAYS
def test_a_rule_may_name_ever_new_clocks_far_from_its_start(paths):
    def rule(state):
        """Job k arrives at the time k, and from the 200th on each stays for 2.5."""
        first, coming = state
        arrival = (Clock("arrival", Fixed(1)), (first if coming >= 200 else coming + 1, coming + 1))
        return [arrival, *((Clock(f"job {k}", Fixed(2.5)), (k + 1, coming)) for k in range(first, coming))]

    last = moves(CountableModel((1, 1), rule), 210.7, paths)[-3:]
    assert last == [(209.5, (208, 210)), (210, (208, 211)), (210.5, (209, 211))]


def test_an_executor_changes_neither_the_history_nor_a_refusal(monkeypatch):
    monkeypatch.setattr("smpsym.engines.paths.batches._STAYS_IN_A_BATCH", 1500)
    rare = Model.from_clocks(relay(Fixed(2), Fixed(1), sm.Mixture([(0.002, Fixed(1)), (0.998, Fixed(3))])))
    with ProcessPoolExecutor(2) as executor:
        here, there = (sm.simulate(reserve(), 5, paths=900, seed=1, executor=each) for each in (None, executor))
        assert list(here) == list(there)
        with pytest.raises(sm.ModelError, match="same instant"):
            sm.simulate(rare, 5, paths=10_000, seed=1, executor=executor)


def test_a_clock_may_run_through_more_states_than_a_kernel_allows():
    deadline = Clock("deadline", Fixed(1))
    model = Model.from_rule(0, lambda k: {k + 1: Exponential(120), -1: deadline} if 0 <= k < 120 else {})
    # The deadline comes first if a Poisson count with the mean 120 is below 120.
    chance = sum(math.exp(k * math.log(120) - 120 - math.lgamma(k + 1)) for k in range(120))
    assert chance in sm.simulate(model, math.inf, paths=2000, seed=1).probability(-1, 2, level=SURE)
