"""Faults that the long run found, each cut down to a small model and held against the oracle."""

from dataclasses import replace

import pytest

from tests.random_models.descriptions import Clock, Description, Law, Symbolic
from tests.random_models.trials import outcomes

T, lam, k = map(Symbolic, ("T", "lam", "k"))


def law(family, *arguments):
    return Law(family, arguments)


def to(target, family, *arguments, name=None):
    return Clock(law(family, *arguments), tuple(target.items()) if isinstance(target, dict) else ((target, 1),), name)


def model(*clocks, exact=False, watched=0, **values):
    """The last state is down."""
    point = tuple(sorted(values.items()))
    return Description(tuple(map(tuple, clocks)), (len(clocks) - 1,), watched=watched, points=(point,), exact=exact)


def assert_right(description, measure, *routes):
    found = list(outcomes(description, [(route, measure) for route in routes]))
    assert [outcome.verdict for outcome in found] == ["right"] * len(routes), found


def test_a_density_that_begins_after_its_rival_has_ended():
    late = to(1, "mixture", 0.5, law("triangular", 2, 3, 4), law("exponential", 1))
    assert_right(model([late, to(0, "fixed", 0.8)], []), "second_moment", "subs")


@pytest.mark.parametrize("exact", [False, True])
def test_a_formula_with_an_exponential_of_a_long_fraction(exact):
    race = [to(0, "exponential", 1e-5), to(1, "uniform", T, Symbolic("T", 1, 4)), to(0, "erlang", 3, 1.5)]
    description = model([to(1, "exponential", 1)], race, exact=exact, T=1)
    assert_right(description, "share", "formula", "lambdify", "Python", "sensitivity", "derive")


def test_code_for_a_running_clock_of_which_one_part_has_no_symbol():
    repair = ("mixture", 0.3, law("uniform", 1, 3), law("gamma", k, 1))
    clocks = [to(0, *repair, name="r"), to(1, "exponential", 0.3)], [to(0, *repair, name="r")]
    assert_right(model(*clocks, k=3), "share", "Python")


@pytest.mark.parametrize("shape", [0.5, 0.8])
def test_a_running_clock_whose_density_is_unbounded_after_a_delay(shape):
    repair = ("shifted", 3, law("weibull", shape, 0.5))
    first = [to(2, *repair, name="r"), to(1, "exponential", 0.1)]
    assert_right(model(first, [to(0, *repair, name="r"), to(2, "exponential", 3)], []), "second_moment", "subs")


def test_code_lets_two_masses_of_one_clock_meet():
    branching = to({0: 0.25, 1: 0.75}, "mixture", 0.5, law("fixed", T), law("fixed", 3))
    assert_right(model([branching, to(1, "exponential", 1)], [], T=3), "mttf", "subs", "Python")


def test_equal_rates_whose_two_poles_do_not_cancel_in_floats():
    repair = ("lognormal", 0.5, 0.5)
    first = [to(0, *repair, name="r"), to(1, "exponential", lam)]
    second = [to(0, *repair, name="r"), to(2, "exponential", 1.5)]
    assert_right(model(first, second, [to(0, "exponential", 0.1)], exact=True, lam=1.5), "share", "lambdify")


def test_a_derivative_at_the_corner_of_a_numeric_density():
    race = [to(1, "fixed", T), to(2, "gamma", 0.5, 1.5), to(2, "triangular", 1, 2.5, 3)]
    assert_right(model(race, [], [], watched=1, T=2.5), "hitting_probability", "sensitivity")


def test_code_for_a_model_that_cannot_be_solved_at_a_zero_that_is_tried():
    mu, p, rest = Symbolic("mu"), Symbolic("p"), Symbolic("p", -1, 1)
    repair = ("coxian", mu, mu, 0.9)
    description = model(
        [to(0, *repair, name="r"), to({1: p, 2: rest}, "exponential", 1)],
        [to({2: p, 4: rest}, *repair, name="r"), to(2, "exponential", mu)],
        [to({3: 0.02, 2: 0.98}, "exponential", 0.1), to(1, "exponential", 0.3)],
        [
            to({4: p, 0: rest}, "triangular", 2.5, 3.0, 27.0),
            to(3, "exponential", 5),
            to(3, "weibull", 3.5, Symbolic("eta")),
        ],
        [],
        eta=2,
        mu=0.5,
        p=0.25,
    )
    assert_right(replace(description, positive=False), "steady_unavailability", "Python")
