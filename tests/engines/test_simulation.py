"""Estimates by simulation against answers found otherwise, and what they say where they cannot vouch for a value."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from scipy import stats
from scipy.linalg import expm, null_space

import smpsym as sm
from smpsym import Clock, Exponential, Fixed, Model, Uniform, Weibull
from smpsym.engines.simulation.hazards import Hazards
from tests.engines.simulated import CASES, NOWHERE, REFERENCES, Asker
from tests.engines.stages import staged_models

# The dearer references are left to the benchmark.
QUICK = {name: case for name, case in CASES.items() if "queue" not in name and "units" not in name} | {
    name: case for name, case in REFERENCES.items() if len(case.question) > 1 or name.startswith(("cold", "three"))
}
FADING = sm.Law.from_cdf((1 - sp.exp(-sm.t)) / 2)
UNIT = {"up": {"down": Weibull(2, scale=1)}, "down": {"up": Uniform(0, 1)}}
REGIMES = {
    "up": {"up": Exponential(1), "down": Exponential(1e-9)},
    "down": {"down": Exponential(1), "up": Exponential(9e-9)},
}


def assert_covers(found, expected, rtol=0.05):
    """Twice a 95% half-width is missed once in 10,000 times."""
    values, errors = found
    assert np.all(np.abs(values - np.asarray(expected)) <= 2 * errors + 1e-12 * np.abs(expected)), (found, expected)
    assert np.all(errors <= rtol * np.abs(values))


def asker(clocks, rtol=0.05, **options):
    return Asker(Model.from_clocks(clocks, **{"down": ["down"], **options}), rtol=rtol)


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr("smpsym.engines.simulation.estimator.MAX_JUMPS", 150_000)


@pytest.mark.parametrize("name", QUICK)
def test_known_answers_are_met_to_the_tolerance(name):
    assert_covers(QUICK[name].estimate(rtol=0.1), QUICK[name].value, 0.1)


@settings(max_examples=3)
@given(staged_models())
def test_erlang_clocks_with_all_options_agree_with_the_markov_chain_of_their_stages(staged):
    (generator, states), model = staged.chain(), staged.model()
    ask, last = Asker(model, rtol=0.1), len(model.states) - 1
    inside, stop, tally = states == last, ask.numbers(last), ask.tally({last: 1})
    assert_covers(ask.estimator.rates([tally], ask.tolerance), expm(500 * generator)[0] @ inside, 0.1)
    assert_covers(ask.in_time(tally, "presence", NOWHERE, 1), expm(generator)[0] @ inside, 0.1)
    mean = np.linalg.solve(-generator[~inside][:, ~inside], np.ones((~inside).sum()))[0]
    assert_covers(ask.estimator.moment(stop, 1, ask.tolerance), mean, 0.1)


def test_a_seed_decides_the_answer_whatever_was_asked_before():
    model = Model.from_clocks(UNIT, down=["down"])
    used = Asker(model, seed=1)
    used.mttf()
    first, again, other = (ask.unavailability(1).values for ask in (used, Asker(model, seed=1), Asker(model, seed=2)))
    assert first == again != other


def test_a_curve_has_the_tolerance_at_times_of_all_sizes_in_any_order():
    times = np.array([30, 0, 1e-3, 0.2, 0.3, 0.2, 2])
    assert_covers(asker(UNIT).unreliability(times), -np.expm1(-(times**2)))


def test_a_curve_joins_early_times_to_those_that_no_path_could_reach():
    times = np.array([0.5, 1e12, 10, 1e7])
    found = asker({"up": {"down": Exponential(1)}, "down": {"up": Exponential(1)}}).down_time(times)
    assert_covers(found, times / 2 + np.expm1(-2 * times) / 4)


def test_an_instant_that_no_path_can_reach_is_unknown(small_budget):
    assert (asker(UNIT, rtol=0.2).unavailability([1, 1e9, 1e12]).errors == math.inf).tolist() == [False, True, True]


def test_a_chance_that_is_sure_is_one():
    assert Asker(REFERENCES["three mttf"].model()).chance().values == pytest.approx(1)


def test_a_jump_at_the_time_asked_for_has_been_made(small_budget):
    ask = asker({"up": {"late": Fixed(0.1)}, "late": {"down": Fixed(0.2)}})
    for curve in (ask.unavailability, ask.unreliability):
        assert curve([0.29, 0.3]).values == pytest.approx([0, 1])


def test_models_without_clocks_have_their_rare_events_hastened_too():
    rare = sp.Rational(1, 10**8)
    generator = np.array([[-2e-4, 2e-4, 0], [1, -1.0001, 1e-4], [0, 1, -1]])
    shares = null_space(generator.T)[:, 0]
    assert_covers(Asker(Model.from_generator(generator, down=[2])).steady_unavailability(), shares[2] / shares.sum())
    jumps = Model.from_jumps(
        [[1 - rare, rare], [1, 0]], {(0, 0): Uniform(0, 2), (0, 1): Fixed(5), 1: Fixed(1)}, down=[1]
    )
    assert_covers(Asker(jumps).mttf(), 1e8)
    kernel = Model.from_kernel([[0, 1 - (1 + sm.t) * sp.exp(-sm.t)], [1 - sp.exp(-sm.t), 0]], down=[1])
    assert_covers(Asker(kernel).unreliability(1e-4), 0.5e-8)
    assert_covers(Asker(kernel).mean_down_time(), 1)


def test_a_tally_names_the_whole_jump_of_tied_clocks():
    twos, threes = Clock("twos", Fixed(2)), Clock("threes", Fixed(3))
    model = Model.from_rule((0, 0), lambda s: [(twos, (1 - s[0], s[1])), (threes, (s[0], 1 - s[1]))], down=[])
    ask = Asker(model)
    # In 12 time units the states are (0, 0), (1, 0), (1, 1), (0, 1), then (1, 0) by a tie, (0, 0), (0, 1), (1, 1).
    tallies = [ask.tally(impulses={((0, 1), (1, 0)): 1}), ask.tally(impulses={((0, 1), (1, 1)): 1})]
    assert_covers(ask.estimator.rates(tallies, ask.tolerance), [1 / 12, 1 / 12])


def test_a_tie_whose_order_counts_is_refused():
    limit = Clock("limit", Fixed(2))
    with pytest.raises(sm.ModelError, match="same instant"):
        asker({"up": {"late": Fixed(1), "down": limit}, "late": {"done": Fixed(1), "down": limit}}).chance()


def test_the_long_run_weighs_the_closed_classes_by_their_chances():
    clocks = {"new": {"up": Exponential(1), "down": Exponential(1e-6), "a": Exponential(3)}}
    clocks |= {"a": {"b": Uniform(0, 2)}, "b": {"a": Uniform(0, 6)}}
    ask = asker(clocks, rtol=0.1)
    shares = [ask.tally({"a": 1}), ask.tally({"down": 1}), ask.tally({"new": 1})]
    assert_covers(ask.estimator.rates(shares, ask.tolerance), [3 / 16, 1e-6 / 4, 0], 0.1)
    assert_covers(ask.estimator.rates(shares[:1], ask.tolerance, per=ask.tally({"up": 1})), 3 / 4, 0.1)


def test_what_the_graph_decides_is_exact():
    ask = asker({"up": {"down": Weibull(2, scale=1), "safe": Exponential(1)}, "other": {"up": Fixed(1)}})
    tolerance, other = ask.tolerance, ask.numbers("other")
    answers = [
        (ask.mttf(), math.inf),
        (ask.estimator.chance(other, tolerance), 0),
        (ask.estimator.chance(ask.numbers("up"), tolerance), 1),
        (ask.estimator.total(ask.tally({"safe": -1}), ask.down, 0, tolerance), -math.inf),
        (ask.in_time(ask.tally({"other": 1}), "presence", NOWHERE, 1), 0),
        (ask.mean_down_time(), math.inf),
        (asker({"up": {"down": FADING}}).mttf(), math.inf),
    ]
    assert [(found.values[0], found.errors[0]) for found, _ in answers] == [(value, 0) for _, value in answers]


def test_a_stay_that_may_never_end_counts_in_the_long_run():
    assert_covers(asker({"up": {"down": FADING}, "down": {"up": FADING}}).steady_unavailability(), 1 / 3)


def test_an_event_that_is_never_seen_has_an_error(small_budget):
    # A law with a point mass is drawn only as it is.
    ask = asker({"up": {"down": sm.Mixture([(1e-9, Fixed(1)), (1 - 1e-9, Fixed(3))]), "done": Fixed(2)}})
    (value,), (error,) = ask.unreliability(5)
    assert value == 0
    assert 1e-9 < error < 0.01
    assert ask.chance().errors[0] == math.inf


def test_a_way_that_cannot_be_hastened_is_not_hidden_by_a_rarer_one_that_can(small_budget):
    flawed = sm.Mixture([(1e-7, Fixed(1)), (1 - 1e-7, Uniform(3, 4))])
    (value,), (error,) = asker({"up": [(flawed, "down"), (Exponential(1e-9), "down"), (Fixed(2), "done")]}).chance()
    assert value < 1e-8 < 1e-7 < value + error


def test_a_late_survival_that_is_never_seen_is_not_hidden_by_a_rarer_one(small_budget):
    ask = asker({"up": {"down": Exponential(1), "safe": Exponential(1e-10)}})
    (value,), (error,) = ask.in_time(ask.tally({"up": 1, "safe": 1}), "presence", ask.down, 16)
    assert value < 1e-9 < math.exp(-16) < value + error


def test_a_moment_that_a_heavy_tail_makes_infinite_is_infinite():
    ask = asker({"up": {"down": sm.Law.from_cdf(1 - (1 + sm.t) ** -3)}}, rtol=0.1)
    assert_covers(ask.mttf(), 0.5, 0.1)
    assert ask.mttf(3).values[0] == math.inf


@pytest.mark.parametrize(
    "clocks",
    [
        REGIMES,
        {"up": [(Exponential(1), "up"), (Clock("life", Weibull(3, scale=1e6)), "down")], "down": {"up": Fixed(1)}},
    ],
    ids=["a rare change of regime", "an age that outlasts the budget"],
)
def test_a_long_run_that_cannot_settle_has_an_infinite_error(clocks, small_budget):
    assert asker(clocks).steady_unavailability().errors[0] == math.inf


def test_paths_that_have_not_mixed_give_no_long_run(small_budget):
    assert asker(REGIMES, start={"up": 0.5, "down": 0.5}).steady_unavailability().errors[0] == math.inf


def test_a_budget_that_is_too_small_gives_a_wider_interval(small_budget):
    found = asker(UNIT, rtol=1e-5).steady_unavailability()
    assert_covers(found, 0.5 / (0.5 + math.gamma(1.5)))
    assert found.errors[0] > 1e-4


def test_the_rate_of_jumps_by_a_fixed_clock_is_refused_with_a_remedy():
    with pytest.raises(sm.ModelError, match=r"In state 'late'.*point mass.*total"):
        asker({"up": {"late": Exponential(1)}, "late": {"down": Fixed(1)}}).density(2)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Weibull(0.3, scale=5), stats.weibull_min(0.3, scale=5)),
        (sm.Lognormal(mu=1, sigma=0.7), stats.lognorm(0.7, scale=math.e)),
        (sm.Gamma(2.5, rate=2), stats.gamma(2.5, scale=0.5)),
        (Uniform(1, 3), stats.uniform(1, 2)),
        (Exponential(1) + Exponential(1), stats.gamma(2)),
    ],
)
def test_the_tables_of_hazards_keep_their_relative_accuracy_in_both_tails(law, reference):
    tails = np.geomspace(1e-9, 0.5, 40)
    times = np.append(reference.ppf(tails), reference.isf(tails))
    expected, laws = np.append(-np.log1p(-tails), -np.log(tails)), np.ones(80, int)
    hazards = Hazards([Exponential(1), law])
    assert hazards.at(laws, times) == pytest.approx(expected, rel=1e-4, abs=0)
    assert hazards.inverse(laws, expected) == pytest.approx(times, rel=1e-4, abs=0)
