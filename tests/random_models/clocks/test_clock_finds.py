"""Faults where the methods for several clocks meet."""

import math
from statistics import NormalDist

import pytest
import sympy as sp

import smpsym as sm
from smpsym import Clock, Exponential, Fixed, Model, Uniform, Weibull

T = sp.Symbol("T", positive=True)
# A state that lists it leaves the model no kernel.
AGEING = Clock("unit", Weibull(2, scale=1), copies=2)


def timer_over_two_steps():
    timer = Clock("timer", Fixed(T))
    clocks = {0: {1: Fixed(1), 2: Exponential(1), 3: timer}, 1: {2: Fixed(2), 3: timer}, 2: {2: AGEING}}
    return Model.from_clocks(clocks | {3: {0: Exponential(1)}}, down=[2])


def test_a_function_refuses_the_value_at_which_the_clocks_of_a_refinement_tie():
    mttf = sm.lambdify(timer_over_two_steps(), "mttf", [T])
    assert mttf(4) == pytest.approx(1 + math.exp(-1), rel=1e-12)
    with pytest.raises(sm.ModelError, match="same instant"):
        mttf(3)


def test_generated_code_refuses_it_too():
    names = {}
    exec(sm.codegen(timer_over_two_steps(), "mttf", [T], language="python", name="mttf"), names)
    assert names["mttf"](4) == pytest.approx(1 + math.exp(-1), rel=1e-12)
    with pytest.raises(ValueError, match=r"abs\(T - 3"):
        names["mttf"](3)


def test_a_return_time_that_no_refinement_gives_is_refused_at_once():
    a, b = Clock("a", Weibull(2, scale=1)), Clock("b", sm.Gamma(2.5, rate=1))
    model = Model.from_clocks({3: {3: AGEING, 0: Exponential(1)}, 0: {1: a, 2: b}, 1: {0: b}, 2: {0: a}})
    with pytest.raises(sm.ModelError, match="return times"):
        model.return_time(1)


def test_a_clock_cannot_win_before_a_sum_of_times_has_begun():
    late = Weibull(1.5, scale=1) + Uniform(3, 4)
    clocks = {0: {0: AGEING, 1: Exponential(1)}, 1: {0: Uniform(0, 1) + Uniform(0, 1), 2: late}}
    assert 2 not in Model.from_clocks(clocks, down=[2], restart=True)._declaration.targets(1)


def test_a_formula_in_floats_keeps_the_digits_that_its_error_functions_cancel():
    def cold_standby(rate):
        life, repair = Clock("life", sm.Erlang(3, rate=rate)), Clock("repair", Weibull(2, scale=T))
        clocks = {0: {1: life}, 1: {2: life, 0: repair}, 2: {3: life, 1: repair}, 3: {2: repair}}
        return Model.from_clocks(clocks, down=[3])

    projected = cold_standby(6.0).subs({T: 2}).evaluate("mttf", method="projection", rtol=1e-9).values
    assert float(cold_standby(6.0).mttf().subs(T, 2)) == pytest.approx(projected, rel=1e-9)


def test_the_projection_gives_no_finite_error_for_a_mean_time_that_is_infinite():
    # Each ring of the short clock restarts the long one.
    long, short = Clock("long", Fixed(1)), Clock("short", Uniform(0.5, 1))
    model = Model.from_clocks({0: {1: long, sm.Restart(0, "long"): short}}, down=[1])
    with pytest.raises(sm.ModelError, match="ever reaches its target"):
        model.evaluate("mttf", method="projection")


def test_the_remedy_for_a_tie_has_two_different_targets():
    with pytest.raises(sm.ModelError, match=r"\{0: 0.5, 1: 0.5\}"):
        Model.from_clocks({0: [(Fixed(2), {1: 0.75, 0: 0.25}), (Fixed(2), 1)]})


def test_a_simulation_gives_a_state_that_is_left_for_good_no_share_of_the_jumps():
    model = Model.from_clocks({0: {1: Fixed(1)}, 1: {2: Exponential(1)}, 2: {1: Uniform(1, 2)}})
    found = model.evaluate(lambda m: m.jump_steady_state()[0], method="simulation")
    assert (found.values, found.errors) == (0, 0)


@pytest.mark.parametrize("time", [1, 4])
def test_a_convolution_under_a_timer_begins_at_no_negative_time(time):
    timer = Clock("timer", Fixed(T))
    clocks = {0: {1: sm.Lognormal(mu=0, sigma=0.5), 2: timer}, 1: {3: Fixed(3), 2: timer}, 2: {0: Fixed(1)}}
    model = Model.from_clocks(clocks | {3: {2: timer}}, down=[1])

    def ended(x):
        """Return the integral of the lognormal distribution function up to x."""
        z = 2 * math.log(x) if x > 0 else -math.inf
        return x * NormalDist().cdf(z) - math.exp(1 / 8) * NormalDist().cdf(z - 1 / 2)

    share = (ended(time) - ended(time - 3)) / (time + 1)
    assert complex(model.steady_unavailability().subs(T, time).evalf()) == pytest.approx(share, rel=1e-10)


def test_a_formula_that_covers_no_order_of_the_times_is_refused():
    a, b = Clock("a", Fixed(2)), Clock("b", Fixed(T))
    clocks = {0: {1: a, 2: b, 3: Exponential(2)}, 1: {0: b}, 2: {3: a}, 3: {3: AGEING}}
    model = Model.from_clocks(clocks, down=[3])
    with pytest.raises(sm.NoClosedFormError, match="values of 'T' decide"):
        model.steady_unavailability()
    assert sm.lambdify(model, "steady_unavailability", [T])([1, 3]).tolist() == [1, 1]
