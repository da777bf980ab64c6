import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import smpsym as sm
from smpsym.algebra.linear.arithmetic import RationalArithmetic
from smpsym.kernels.classification import communicating_classes
from tests.model.phase_type_models import phase_type_models

lam, mu, nu = sp.symbols("lambda mu nu", positive=True)
E, R = sm.Exponential, sp.Rational
NO_MEAN = sm.Law.from_survival(1 / (1 + sm.t))


def floats(values):
    return [float(value) for value in values]


@given(phase_type_models(ring=False))
def test_steady_state_of_a_reducible_model_is_that_of_its_expanded_chain(chain):
    assert floats(chain.model.steady_state().values()) == pytest.approx(chain.by_state(chain.limit), abs=1e-12)


@given(phase_type_models(ring=True))
def test_up_and_down_times_are_those_of_the_expanded_chain(chain):
    model, limit = chain.model, chain.limit
    for law, inside in ((model.up_time(), chain.is_up), (model.down_time(), ~chain.is_up)):
        entries = limit[~inside] @ chain.block(~inside, inside)
        stays = np.linalg.inv(-chain.block(inside, inside))
        assert float(model.failure_frequency()) == pytest.approx(entries.sum(), rel=1e-11)
        assert float(law.mean()) == pytest.approx((entries @ stays).sum() / entries.sum(), rel=1e-11)
        assert float(law.moment(2)) == pytest.approx(2 * (entries @ stays @ stays).sum() / entries.sum(), rel=1e-11)


@given(phase_type_models(ring=True))
def test_availability_is_the_share_of_the_mean_up_time(chain):
    model = chain.model
    up, down = model.mean_up_time(), model.mean_down_time()
    assert model.steady_availability() == up / (up + down) == 1 - model.steady_unavailability()
    assert model.failure_frequency() == 1 / (up + down)


@given(phase_type_models(ring=True))
def test_a_state_is_entered_once_per_mean_return_time(chain):
    model = chain.model
    (regime,) = model._ergodic.regimes(RationalArithmetic(rounding=False))
    for state, rate in regime.visit_rates().items():
        assert R(str(rate)) == 1 / model.return_time(state).mean()
        assert model.jump_steady_state()[state] == 1 / model.embedded_chain().return_time(state).mean()


@given(st.lists(st.sets(st.integers(0, 7), max_size=3), min_size=8, max_size=8))
def test_classes_are_the_strong_components(successors):
    _, labels = connected_components(
        np.array([[j in row for j in range(8)] for row in successors]), connection="strong"
    )
    wanted = sorted([i for i in range(8) if labels[i] == label] for label in set(labels))
    assert communicating_classes(range(8), successors.__getitem__) == wanted


def test_period_is_the_common_divisor_of_the_cycle_lengths():
    clocks = {k: {(k + 1) % 6: E(1)} for k in range(6)} | {"lone": {0: E(1)}}
    assert sm.Model.from_clocks(clocks).classify().periods == dict.fromkeys(range(6), 6)
    clocks[2] = {3: E(1), 0: E(1)}
    assert sm.Model.from_clocks(clocks).classify().periods == dict.fromkeys(range(6), 3)


def test_three_units_with_one_repairer():
    model = sm.Model.from_birth_death([R(3, 10), R(2, 10), R(1, 10)], [1, 1, 1], down=[3])
    assert model.steady_availability() == R(680, 683)


def test_two_final_states_share_the_limit():
    model = sm.Model.from_clocks({"up": {"X": E(1), "Y": E(3)}}, down=["Y"])
    assert model.steady_state() == {"up": 0, "X": R(1, 4), "Y": R(3, 4)}
    assert model.classify().absorbing == ["X", "Y"]
    assert (model.failure_frequency(), model.mean_up_time(), model.mean_down_time()) == (0, sp.oo, sp.oo)


def test_a_loop_that_is_hardly_ever_left():
    model = sm.Model.from_clocks({"a": {"b": E(1.0), "X": E(1e-20)}, "b": {"a": E(1.0), "Y": E(2e-20)}})
    assert floats(model.steady_state().values()) == pytest.approx([0, 0, 1 / 3, 2 / 3], rel=1e-14)


def test_the_limit_depends_on_the_start():
    p = sp.Symbol("p")
    model = sm.Model.from_clocks({0: {1: E(1)}, 1: {0: E(3)}, 2: {}, 3: {2: E(1)}}, start={0: p, 3: 1 - p})
    assert model.steady_state() == {0: 3 * p / 4, 1: p / 4, 2: 1 - p, 3: 0}


def test_up_times_of_two_classes_are_pooled_by_their_frequencies():
    clocks = {0: {"a": E(1), "b": E(1)}, "a": {"A": E(1)}, "A": {"a": E(1)}, "b": {"B": E(3)}, "B": {"b": E(3)}}
    law = sm.Model.from_clocks(clocks, down=["A", "B"]).up_time()
    assert law.mean() == R(1, 4) + R(3, 4) / 3
    assert law.lst().subs(sm.s, 1) == R(1, 4) / 2 + R(3, 4) ** 2


def test_a_clock_that_may_never_ring_leaves_the_process_where_it_is():
    doubtful = sm.Law.from_cdf((1 - sp.exp(-sm.t)) / 2)
    model = sm.Model.from_clocks({0: {1: doubtful}, 1: {0: doubtful}})
    assert model.steady_state() == model.jump_steady_state() == {0: R(2, 3), 1: R(1, 3)}
    assert model.classify().transient == [0, 1]


def test_an_instant_failure_counts_but_takes_no_time():
    model = sm.Model.from_clocks({"up": {"trip": E(2)}, "trip": {"up": sm.Fixed(0)}}, down=["trip"])
    assert model.steady_state() == {"up": 1, "trip": 0}
    assert (model.failure_frequency(), model.mean_up_time(), model.mean_down_time()) == (2, R(1, 2), 0)


def test_an_infinite_mean_stay_takes_all_the_time():
    model = sm.Model.from_clocks({"up": {"down": NO_MEAN}, "down": {"up": E(2)}}, down=["down"])
    assert model.steady_state() == {"up": 1, "down": 0}
    assert (model.failure_frequency(), model.mean_up_time(), model.mean_down_time()) == (0, sp.oo, R(1, 2))


def test_two_infinite_means_settle_only_what_holds_for_both():
    model = sm.Model.from_clocks({"a": {"b": NO_MEAN}, "b": {"down": NO_MEAN}, "down": {"a": E(1)}}, down=["down"])
    assert model.steady_availability() == 1
    with pytest.raises(sm.ModelError, match="'a' and 'b' are all infinite"):
        model.steady_state()


def test_a_model_without_repair_has_no_long_run_up_time():
    model = sm.Model.from_clocks({"up": {"down": E(1)}}, down=["down"])
    assert (model.steady_availability(), model.mean_down_time()) == (0, sp.oo)
    with pytest.raises(sm.ModelError, match=r"stays down for ever.*mttf"):
        model.mean_up_time()
    with pytest.raises(sm.ModelError, match="reaches 'down' it may stay down for ever"):
        model.down_time()


@pytest.mark.parametrize(
    "measure", ["steady_availability", "failure_frequency", "mean_up_time", "down_time", "time_to_repair"]
)
def test_measures_of_failure_need_down_states(measure):
    with pytest.raises(sm.ModelError, match="no down states"):
        getattr(sm.Model.from_birth_death([1], [1]), measure)()


def test_time_to_repair_needs_a_start_that_is_down():
    model = sm.Model.from_birth_death([1, 1], [2, 2], down=[1, 2])
    assert model.starting_in(2).time_to_repair().mean() == R(1, 2) + R(3, 4)
    with pytest.raises(sm.ModelError, match=r"starting_in\(1\)"):
        model.time_to_repair()


@pytest.mark.parametrize("levels", [2, 40, 200])
def test_a_tiny_unavailability_keeps_its_digits(levels):
    model = sm.Model.from_birth_death([1e-10] * levels, [1] * levels, down=[levels])
    wanted = R(1, 10**10) ** levels * (1 - R(1, 10**10))
    assert abs(model.steady_unavailability() / wanted - 1) < 1e-13
    assert abs(model.steady_state()[levels] / wanted - 1) < 1e-13
    assert float(model.mean_down_time()) == pytest.approx(1, rel=1e-13)


def test_formulas_are_a_textbooks():
    pair = sm.Model.from_birth_death([2 * lam, lam], [mu, mu], down=[2])
    whole = 2 * lam**2 + 2 * lam * mu + mu**2
    assert pair.steady_state() == {0: mu**2 / whole, 1: 2 * lam * mu / whole, 2: 2 * lam**2 / whole}
    assert pair.failure_frequency() == 2 * lam**2 * mu / whole
    assert pair.mean_down_time() == 1 / mu


def test_embedded_chain_follows_subs_and_pickling():
    chain = sm.Model.from_birth_death([1, lam], [sm.General("B"), None], down=[2]).embedded_chain()
    numeric = pickle.loads(pickle.dumps(chain)).subs({"B": E(3), lam: 1})
    assert (numeric.mttf(), numeric.time_to_failure().variance()) == (2 * 4, 4 * 12)  # twice a geometric count


def test_generator_lst_gives_the_transforms_of_the_state_probabilities():
    model = sm.Model.from_clocks({0: {1: sm.Fixed(2), 0: E(1)}, 1: {0: sm.Erlang(2, rate=mu), 2: E(nu)}}, restart=True)
    point = {sm.s: R(1, 3), mu: 2, nu: 5}
    resolvent = (point[sm.s] * sp.eye(3) - model.generator_lst().subs(point).evalf(30)).inv()
    wanted = [model.probability(j).laplace().subs(point) for j in range(3)]
    assert floats(resolvent[0, :]) == pytest.approx(floats(wanted), rel=1e-14)


def test_generator_lst_of_a_markov_chain_is_its_generator():
    rates = sp.Matrix([[-lam, lam, 0], [mu, -mu - nu, nu], [0, 0, 0]])
    assert sm.Model.from_generator(rates).generator_lst() == rates


@pytest.mark.parametrize(
    ("births", "deaths", "message"),
    [
        ([1, 1], [1], "2 births but 1 deaths"),
        (E(1), [1], "births must be a list"),
        ([1, -2], [1, 1], "In state 1.*-2"),
        ([1], ["mu"], "In state 1.*text"),
    ],
)
def test_bad_births_and_deaths_are_refused(births, deaths, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.Model.from_birth_death(births, deaths)
