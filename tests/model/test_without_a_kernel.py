"""Declarations that are sound but have no kernel, and what is known of them all the same."""

import itertools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym.declarations.clocks import declare_clocks, declare_rule
from smpsym.kernels.classification import classify
from smpsym.laws.substitution import Substitution

LIFE, REPAIR = sm.Clock("life", sm.Weibull(2, scale=10)), sm.Clock("repair", sm.Lognormal(mu=1, sigma=0.5))
SILENT = sm.Clock("job", sm.Law.from_cdf((1 - sp.exp(-sm.t)) / 2))
RATE = sm.Exponential(1)


def pair(life=LIFE, repair=REPAIR, active=2):
    working = sm.Clock("life", life.law, copies=active)
    return {"both": {"one": working}, "one": {"both": repair, "none": life}, "none": {"one": repair}}


def long_queue(k):
    return {k + 1: RATE, 0: sm.Clock("job", sm.Fixed(1))} if k <= 100 else {}


def checked(clocks):
    declaration = declare_clocks(clocks)
    declaration.check()
    return declaration


@pytest.mark.parametrize(
    ("declaration", "kind", "reason"),
    [
        (declare_clocks(pair()), sm.ModelError, "In state 'one'.*two ages"),
        (declare_rule(0, long_queue), sm.TooLargeError, "'job' runs through 101 states"),
        (declare_clocks({0: {1: RATE, 2: SILENT}, 1: {0: RATE, 2: SILENT}}), sm.ModelError, "'job' may never ring"),
    ],
)
def test_what_only_the_kernel_cannot_solve_passes_the_check_and_has_an_obstacle(declaration, kind, reason):
    declaration.check()
    with pytest.raises(kind, match=reason) as raised:
        _ = declaration.kernel
    assert type(declaration.obstacle) is type(raised.value) is kind
    assert raised.value.args == declaration.obstacle.args
    assert declaration.obstacle.__traceback__ is None
    assert not declaration.assumed


def test_values_go_into_a_declaration_without_a_kernel_and_can_give_it_one():
    a, general = sp.Symbol("a", positive=True), sm.General("B")
    declaration = checked(pair(sm.Clock("life", sm.Weibull(2, scale=a)), sm.Clock("repair", general)))
    assert (declaration.symbols, declaration.generals, declaration.inexact) == ({a}, {general}, False)
    floats = declaration.substituted(Substitution.of({a: 2.5}, {a}, {general}))
    assert (floats.symbols, floats.inexact, type(floats.obstacle)) == (set(), True, sm.ModelError)
    k = sp.Symbol("k", positive=True)
    constant_rate = checked(pair(sm.Clock("life", sm.Weibull(k, scale=1)))).substituted(
        Substitution.of({k: 1}, {k}, ())
    )
    assert constant_rate.obstacle is None
    assert constant_rate.kernel.carried == {(1, 2): "repair"}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"x": [(RATE, {"both": 0.5, "one": 0.2})]}, "In state 'x'.*sum to 0.7"),
        ({"x": {"both": sm.Fixed(1), "one": sm.Fixed(1)}}, "In state 'x'.*can both ring at t = 1"),
        ({"x": {"y": sm.Fixed(0), "both": LIFE}, "y": {"x": sm.Fixed(0), "both": LIFE}}, "'x' and 'y' for ever"),
        (
            pair(sm.Clock("life", sm.Fixed(2)), sm.Clock("repair", sm.Fixed(2)), active=1) | {"none": {}},
            "In state 'one'.*both ring at t = 2",
        ),
    ],
)
def test_a_fault_is_refused_beside_an_obstacle(more, message):
    with pytest.raises(sm.ModelError, match=message):
        checked(pair() | more)


def test_equal_fixed_times_do_not_tie_if_one_clock_has_a_head_start():
    job = sm.Clock("job", sm.Fixed(2))
    declaration = checked({0: {1: sm.Uniform(0, 1), 2: job}, 1: {2: job, 3: sm.Fixed(2)}})
    assert [[declaration.states[j] for j in declaration.targets(i)] for i in range(2)] == [[1], [2]]


def test_a_tie_that_a_running_clock_always_forestalls_is_none():
    job = sm.Clock("job", sm.Fixed(1))
    declaration = checked({0: {1: RATE, 2: job}, 1: {2: job, 3: sm.Fixed(2), 4: sm.Fixed(2)}})
    assert list(declaration.targets(1)) == [2]


def test_the_pair_is_one_closed_class_of_period_two():
    found = classify(checked(pair()))
    assert (found.closed_classes, found.transient) == ((["both", "one", "none"],), [])
    assert set(found.periods.values()) == {2}


def test_classes_are_refused_where_a_silent_clock_could_hold_the_process_for_ever():
    with pytest.raises(sm.ModelError, match="may never ring"):
        classify(checked({0: {1: RATE, 2: SILENT}, 1: {0: RATE, 2: SILENT}}))


def test_a_class_in_which_a_stay_may_never_end_is_not_closed():
    found = classify(checked(pair() | {"x": {"y": SILENT.law}, "y": {"x": RATE}}))
    assert found.transient == ["x", "y"]


RANGES = st.tuples(st.integers(0, 4), st.integers(1, 2)).map(lambda pair: (pair[0], sum(pair)))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(RANGES, min_size=2, max_size=4))
def test_the_targets_of_fresh_clocks_are_those_that_win_in_drawn_races(ranges):
    declaration = checked(pair() | {"x": {k: sm.Uniform(*ends) for k, ends in enumerate(ranges)}})
    low, high = np.array(ranges).T
    winners = np.random.default_rng(1).uniform(low, high, (4000, len(ranges))).argmin(axis=1)
    assert {declaration.states[j] for j in declaration.targets(3)} == set(winners.tolist())


def test_a_race_with_too_many_terms_for_a_kernel_is_checked_without_them():
    clocks = [
        sm.Clock(f"unit {k}", sm.Mixture([(0.1, sm.Exponential(p**j)) for j in range(1, 11)]))
        for k, p in enumerate([2, 3, 5, 7, 11, 13, 17])
    ]
    declaration = checked({0: list(zip(clocks, itertools.repeat(0)))})
    assert list(declaration.targets(0)) == [0]


def test_a_model_with_several_ages_is_drawn_and_shown_with_its_clocks():
    model = sm.Model.from_clocks(pair(active=1), down=["none"])
    texts = [text.get_text() for text in sm.draw(model).texts]
    assert texts[:3] == ["both", "one", "none"]
    assert sorted(texts[3:9]) == ["keeps life", "keeps repair", "life", "life", "repair", "repair"]
    assert [text.split(":")[0] for text in texts[9:11]] == ["life", "repair"]
    assert sm.tikz(model).count("Weibull") == model._repr_markdown_().count("Weibull") == 1
    assert repr(model) == "<Model: 3 states, 1 down>"


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: sm.lifetime(model, {"one": 1}).mean(),
        lambda model: sm.aggregate(model, [["both", "one"]]),
        lambda model: sm.rare_failure_rate(model),
        lambda model: sm.rare_failure_rate(model, method="shpak"),
        lambda model: sm.sensitivity(model, "mttf"),
        lambda model: sm.derive(model, "mttf"),
        lambda model: sm.codegen(model, "mttf", ["a"]),
        lambda model: sm.Reward(model, impulses={("one", "none"): 1}).rate(),
        sm.Model.embedded_chain,
        sm.Model.generic,
        sm.Model.kernel,
        sm.Model.kernel_lst,
        sm.Model.jump_matrix,
    ],
)
def test_what_needs_a_kernel_raises_the_obstacle(ask):
    life = sm.Clock("life", sm.Weibull(2, scale=sp.Symbol("a", positive=True)))
    model = sm.Model.from_clocks(pair(life), down=["none"])
    with pytest.raises(sm.ModelError, match="two ages"):
        ask(model)


def test_a_fit_says_how_to_fit_each_clock():
    life = sm.Clock("life", sm.Weibull(2, scale=sp.Symbol("a", positive=True)))
    with pytest.raises(sm.ModelError, match="Fit that clock's law in a model of its own"):
        sm.fit(sm.Model.from_clocks(pair(life)), sm.History([sm.Stay("both", "one", 3)]))


def test_a_decision_refuses_clocks_that_keep_running():
    with pytest.raises(sm.ModelError, match="afresh"):
        sm.DecisionProcess({"one": {"wait": sm.Action({"one": REPAIR, "none": LIFE})}})
