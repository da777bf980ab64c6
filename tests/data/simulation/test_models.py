import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym import Exponential, Fixed, Model, s, t
from tests.data.simulation.agreement import SURE, assert_chance, assert_same_curves

HALF = sp.Rational(1, 2)
REPAIR = sm.Clock("repair", Fixed(1))
PAIR = Model.from_clocks({2: {1: Exponential(1)}, 1: {2: REPAIR, 0: Exponential(HALF)}, 0: {1: REPAIR}}, down=[0])
FADING = sm.Law.from_cdf((1 - sp.exp(-t)) / 2)

MODELS = {
    "generator": lambda: Model.from_generator([[-3, 1, 2], [4, -4, 0], [0, 1, -1]], start={0: 0.3, 2: 0.7}),
    "kernel with a point mass": lambda: Model.from_kernel(
        [
            [0, sp.Piecewise((1 - sp.exp(-t), t < 1), (1 - sp.exp(-1), True)), sp.Heaviside(t - 1, 1) / sp.E],
            [1 - (1 + t) * sp.exp(-t), 0, 0],
            [1 - sp.exp(-2 * t), 0, 0],
        ]
    ),
    "transform": lambda: Model.from_lst([[0, sp.exp(-s / 2) / (1 + s)], [4 / (2 + s) ** 2, 0]]),
    "laws by target": lambda: Model.from_jumps(
        [[0.2, 0.8], [1, 0]], {(0, 0): Fixed(1), (0, 1): sm.Erlang(2, rate=3), 1: Exponential(1)}
    ),
    "jumps that depend on the time held": lambda: Model.from_jumps(
        [[0, sp.exp(-t), 1 - sp.exp(-t)], [1, 0, 0], [0, 0, 0]], [sm.Uniform(0, 2), Exponential(1), None]
    ),
    "birth and death": lambda: Model.from_birth_death([2 * t, 1], [Fixed(1), None]),
    "rule": lambda: Model.from_rule(3, lambda k: {k - 1: sm.Erlang(2, rate=k)} if k else {3: Exponential(1)}),
    "instant state": lambda: Model.from_clocks({0: {1: Exponential(2)}, 1: [(Fixed(0), {0: 0.6, 2: 0.4})]}),
    "time that may never end": lambda: Model.from_clocks({0: {1: FADING}, 1: {0: Exponential(3)}}),
    "embedded chain": lambda: Model.from_generator([[-3, 1, 2], [4, -4, 0], [0, 0, 0]]).embedded_chain(),
    "running clock": lambda: PAIR,
    "clock that is stopped or rings into itself": lambda: Model.from_clocks(
        {0: [(REPAIR, 0), (Exponential(1), 1)], 1: [(REPAIR, 0), (Exponential(1), 2)], 2: {1: Exponential(2)}}
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_state_probabilities_agree_with_the_solver(name):
    assert_same_curves(MODELS[name](), [0.3, 1, 2.6])


@pytest.mark.parametrize(("paths", "horizon"), [(1, 60_000), (150, 400)])
def test_a_repair_carries_on_when_the_second_unit_fails(paths, horizon):
    share = sm.simulate(PAIR, horizon, paths=paths, seed=1).time_share(0, level=SURE)
    assert 0.132622006394 in share
    assert share.high - share.low < 0.02  # a repair that restarted would give 0.22


def test_a_clock_keeps_its_age_on_every_path_to_the_end():
    clocks = {0: {1: Exponential(3), 2: REPAIR}, 1: {0: Exponential(3), 2: REPAIR}}
    life = sm.simulate(Model.from_clocks(clocks, down=[2]), math.inf, paths=500, seed=1).mttf()
    assert (life.low, life.high) == pytest.approx((1, 1), abs=1e-12)


LAWS = st.sampled_from([Exponential(1), Exponential(3), sm.Erlang(2, rate=3), sm.Uniform(0, 2), sm.Uniform(1, 2)])


@settings(max_examples=5)
@given(st.lists(st.tuples(LAWS, LAWS), min_size=3, max_size=3))
def test_one_long_path_spends_its_time_as_the_steady_state_says(races):
    model = Model.from_clocks({i: {(i + 1) % 3: a, (i + 2) % 3: b} for i, (a, b) in enumerate(races)}, restart=True)
    history = sm.simulate(model, 20_000, seed=1)
    for state, share in model.steady_state().items():
        assert share in history.time_share(state, level=SURE)


def durations(law, paths=100_000):
    history = sm.simulate(Model.from_clocks({0: {1: law}}), math.inf, paths=paths, seed=1)
    return history._stays.durations[history._stays.targets == 1]


def test_a_table_keeps_a_point_mass_at_its_exact_time():
    drawn = durations(sm.Law.from_cdf(sp.Piecewise((1 - sp.exp(-t), t < 2), (1, True))))
    assert_chance(drawn == 2, math.exp(-2))


def test_a_table_follows_a_heavy_tail_and_a_steep_start():
    drawn = durations(sm.Law.from_survival(1 / (1 + t ** sp.Rational(1, 4))))
    for time in (1e-12, 1e-4, 1, 1e4, 1e12):
        assert_chance(drawn > time, 1 / (1 + time**0.25))


def test_a_tabulated_law_can_be_part_of_another():
    drawn = durations(sm.Mixture([(0.5, Fixed(5) + sm.Law.from_hazard(2 * t)), (0.5, Fixed(1))]))
    assert_chance(drawn > 6, math.exp(-1) / 2)


def test_a_table_is_within_a_few_millionths_of_the_law():
    from smpsym.engines.paths.tables import drawable

    reached, times, _ = drawable(sm.Law.from_pdf(t * sp.exp(-t)))._arguments
    probes = np.geomspace(1e-6, 30, 5000)
    assert np.abs(1 - np.interp(probes, times, reached) - (1 + probes) * np.exp(-probes)).max() < 2e-6
