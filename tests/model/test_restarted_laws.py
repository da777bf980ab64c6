"""The warning about a plain law that restarts although the next state lists it."""

import pickle
import warnings

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import smpsym as sm
from smpsym import Clock, Exponential, Fixed, Model, Weibull

T = sp.Symbol("T", positive=True)
LIFE, SHOCK = Weibull(2, scale=3), Exponential(1)


def warnings_of(make):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make()
    return caught


def queue(level):
    return ({level + 1: SHOCK} if level < 4 else {}) | ({level - 1: Fixed(T)} if level else {})


CONSTRUCTORS = {
    "from_clocks": lambda **options: Model.from_clocks({k: queue(k) for k in range(5)}, **options),
    "from_rule": lambda **options: Model.from_rule(0, queue, **options),
    "from_birth_death": lambda **options: Model.from_birth_death([1] * 4, [Fixed(T)] * 4, **options),
}


@pytest.mark.parametrize("name", CONSTRUCTORS)
def test_one_warning_at_the_users_line_names_the_law_and_both_remedies(name):
    make = CONSTRUCTORS[name]
    (warning,) = warnings_of(make)
    assert warning.category is sm.ModelWarning
    assert (warning.filename, warning.lineno) == (__file__, make.__code__.co_firstlineno)
    assert all(part in str(warning.message) for part in ("Fixed(T)", "from 1 to 2", "Clock(", "restart=True"))
    assert not warnings_of(lambda: make(restart=True))
    with pytest.raises(sm.ModelError, match="True or False"):
        make(restart="repair")


@pytest.mark.parametrize(
    ("clocks", "count"),
    [
        ({0: {0: SHOCK, 1: LIFE}}, 1),
        ({0: [(LIFE, 1), (LIFE, 1)], 1: {2: LIFE}}, 1),
        ({0: {1: SHOCK, 2: Fixed(1)}, 1: {2: Fixed(1.0)}}, 1),
        ({0: {1: SHOCK, 2: LIFE}, 1: {2: Clock("life", LIFE)}}, 1),
        ({0: {1: Clock("shock", Fixed(1)), 2: LIFE}, 1: {2: LIFE}}, 1),
        ({0: {1: LIFE}, 1: {2: LIFE}}, 0),
        ({0: {1: SHOCK, 2: LIFE}, 1: {2: Weibull(2, scale=4)}}, 0),
        ({0: {1: SHOCK, 2: Weibull(1, scale=3)}, 1: {2: Weibull(1, scale=3)}}, 0),
        ({0: {1: SHOCK, 2: Clock("life", LIFE)}, 1: {2: Clock("life", LIFE)}}, 0),
        ({0: {1: Exponential(0), 2: LIFE}, 1: {2: LIFE}}, 0),
        ({0: [(SHOCK, {1: 0, 2: 1}), (LIFE, 2)], 1: {2: LIFE}}, 0),
        ({0: {1: Fixed(2), 2: Fixed(1)}, 1: {2: Fixed(1)}}, 0),
        ({0: {1: Fixed(0), 2: LIFE}, 1: {2: LIFE}}, 0),
    ],
)
def test_only_a_possible_jump_that_loses_an_age_is_doubted(clocks, count):
    assert len(warnings_of(lambda: Model.from_clocks(clocks))) == count


@given(st.lists(st.dictionaries(st.integers(0, 2), st.integers(1, 3), max_size=3), min_size=3, max_size=3))
def test_the_warning_follows_its_definition(shapes):
    clocks = {i: {j: sm.Erlang(shape, rate=1) for j, shape in row.items()} for i, row in enumerate(shapes)}
    rivals = ((j, row[other]) for row in shapes for j in row for other in row if other != j)
    loses_an_age = any(shape > 1 and shape in shapes[j].values() for j, shape in rivals)
    assert len(warnings_of(lambda: Model.from_clocks(clocks))) == loses_an_age


def test_models_that_the_package_makes_are_not_doubted():
    model = Model.from_rule(0, queue, down=[4], restart=True)
    wait = sm.Action({0: SHOCK, 1: LIFE})
    for make in (
        lambda: pickle.loads(pickle.dumps(model)).subs({T: 1}).starting_in(1),
        lambda: sm.CountableModel(0, queue).truncated(3),
        lambda: sm.DecisionProcess({0: {"wait": wait}}).model({0: "wait"}),
        lambda: sm.NonhomogeneousModel.from_clocks({0: wait.clocks}, entry_time=sp.Symbol("u")),
        sm.catalog.sequential_maintenance,
    ):
        assert not warnings_of(make)
