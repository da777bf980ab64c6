import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym.algebra.expressions.computed import Computed
from tests.export.code.examples import T, c, k, lam, mu, pair, single

MARKOV_PAIR = pair(sm.Exponential(mu))
rates = st.floats(-9, 3).map(lambda exponent: float(f"{10**exponent:.3g}"))


def textbook(x, y):
    return (3 * x + y) / (2 * x**2)


def test_arrays_broadcast_over_several_blocks_and_numbers_give_a_float():
    mttf = sm.lambdify(MARKOV_PAIR, "mttf", ["lambda", mu])
    x, y = np.geomspace(1e-9, 1, 300)[:, None], np.linspace(0, 2, 200)
    np.testing.assert_allclose(mttf(x, y), textbook(x, y), rtol=1e-14)
    assert mttf(Fraction(1, 2), 1) == 5 and isinstance(mttf(1, 1), float)
    assert mttf([], 1).shape == (0,)


def test_a_function_of_a_lambda_survives_pickling_and_still_refuses_bad_values():
    price = sp.Symbol("price")
    function = pickle.loads(pickle.dumps(sm.lambdify(MARKOV_PAIR, lambda m: price * m.mttf(), [lam, mu, price])))
    assert function(0.5, [1, 0], -2).tolist() == [-10, -6]
    with pytest.raises(sm.ModelError, match="negative"):
        function(-1, 1, 1)


def test_a_rate_of_zero_changes_the_graph_and_not_only_the_formula():
    clocks = {"new": {"old": sm.Exponential(k)}, "old": {"down": sm.Exponential(lam)}, "down": {"old": sm.Fixed(1)}}
    model = sm.Model.from_clocks(clocks, down=["down"])
    assert sm.lambdify(model, "steady_availability", [k, lam])([0, 1], 1).tolist() == [1, 0.5]
    assert sm.lambdify(model, "mttf", [k, lam])(1, 0) == math.inf


@pytest.mark.parametrize(
    ("law", "point", "cause"),
    [
        (sm.Exponential(lam), [-1], "negative"),
        (sm.Exponential(lam), [math.nan], "NaN"),
        (sm.Exponential(lam), [1j], "real number"),
        (sm.Uniform(T, k), [3, 2], "low < high"),
        (sm.Erlang(k, rate=1), [2.5], "whole number"),
        (sm.Weibull(k, scale=1), [0], "zero"),
        (sm.Mixture([(c, sm.Fixed(1)), (k, sm.Fixed(2))]), [0.5, 0.6], "sum to"),
        (sm.Mixture([(c, sm.Fixed(1)), (1 - c, sm.Fixed(2))]), [1.5], "between 0 and 1"),
    ],
)
def test_invalid_values_are_refused_with_their_cause(law, point, cause):
    model = single(law)
    with pytest.raises(sm.ModelError, match=cause):
        sm.lambdify(model, "mttf", model.parameters)(*point)


def test_a_tie_between_fixed_delays_is_refused():
    model = sm.Model.from_clocks({0: {1: sm.Fixed(T), 2: sm.Fixed(k)}})
    function = sm.lambdify(model, lambda m: m.hitting_probability(1), [T, k])
    assert function([1, 3], 2).tolist() == [1, 0]
    with pytest.raises(sm.ModelError, match="both ring"):
        function(2, 2)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([lam], "depends on 'mu'"),
        ([lam, "mu", mu], "more than once"),
        (["lamda", mu], "Did you mean 'lambda'"),
        ([sp.Symbol("lambda"), mu], "assumptions"),
        ({lam, mu}, "in the order"),
        ([sm.t, lam, mu], "time comes first"),
    ],
)
def test_bad_args_are_named(args, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.lambdify(MARKOV_PAIR, "mttf", args)


def test_a_general_law_may_enter_by_its_moments_but_not_by_its_transform():
    model = sm.Model.from_clocks({0: {1: sm.Exponential(lam)}, 1: {0: sm.General("B")}}, down=[1])
    availability = sm.lambdify(model, "steady_availability", [lam, "m_B"])
    assert availability(0.5, 6) == 0.25
    assert sm.lambdify(model, "reliability", [lam])(2, 0.5) == pytest.approx(math.exp(-1), rel=1e-14)
    with pytest.raises(sm.ModelError, match="other sign"):
        availability(0.5, -6)
    for measure in ("mttf", "reliability"):
        with pytest.raises(sm.ModelError, match="with subs"):
            sm.lambdify(pair(sm.General("B")), measure, [lam])


def test_a_measure_may_look_inside_its_scalars():
    def at(measure):
        return sm.lambdify(MARKOV_PAIR, measure, [lam, mu])(0.5, 1)

    assert at(lambda m: m.mttf().diff(mu)) == 2
    assert at(lambda m: m.mttf().subs(mu, 3)) == 9
    assert at(lambda m: m.time_to_failure().lst().subs(sm.s, 1)) == pytest.approx(1 / 8)


def test_a_measure_that_needs_numbers_is_worked_out_point_by_point():
    function = sm.lambdify(single(sm.Exponential(lam)), lambda m: c * m.reliability(10), [lam, c])
    np.testing.assert_allclose(function([0.1, 0.2], 3), 3 * np.exp([-1, -2]), rtol=1e-12)


def test_a_formula_that_cancels_is_solved_afresh():
    # At so small a rate, the time to failure is exponential to 18 digits.
    model = pair(sm.Erlang(2, rate=1) + sm.Uniform(0, 2))
    deviation = sm.lambdify(model, lambda m: m.time_to_failure().std(), [lam])
    assert deviation(1e-14) == pytest.approx(1e28 / 6, rel=1e-12)


def test_the_variance_of_a_nearly_fixed_time_keeps_its_digits():
    model = sm.Model.from_clocks({0: {1: sm.Fixed(T)}, 1: {2: sm.Exponential(mu)}}, down=[2])
    variance = sm.lambdify(model, lambda m: m.time_to_failure().variance(), [T, mu])
    np.testing.assert_allclose(variance(3.3, [1, 1e8]), [1, 1e-16], rtol=1e-12)


class Doubling:
    name = "doubling"

    def __call__(self, x):
        return 2 * x


def test_a_numeric_procedure_is_called_by_lambdify_and_refused_by_codegen():
    def measure(model):
        return Computed.by(Doubling(), lam) + model.mttf()

    assert sm.lambdify(MARKOV_PAIR, measure, [lam, mu])(0.5, [1, 2]) == pytest.approx([6, 8], rel=1e-15)
    with pytest.raises(sm.NoClosedFormError, match=r"doubling.*lambdify"):
        sm.codegen(MARKOV_PAIR, measure, [lam, mu])


def test_a_curve_with_delays_needs_only_the_parameters_that_it_depends_on():
    clocks = {0: {1: sm.Exponential(lam)}, 1: {0: sm.Fixed(T)}, "unreached": {0: sm.Exponential(mu)}}
    function = sm.lambdify(sm.Model.from_clocks(clocks, down=[1]), "availability", [lam, T])
    values = pickle.loads(pickle.dumps(function))([1, 2.5], 1, [[1], [5]])
    np.testing.assert_allclose(values, [[0.3678794412, 0.4925965713106], np.exp([-1, -2.5])], rtol=1e-9)


def test_a_thousand_states_need_no_recursion():
    size = 1000
    clocks = {n: {n + 1: sm.Exponential(lam), max(n - 1, 0): sm.Exponential(mu)} for n in range(size)}
    mttf = sm.lambdify(sm.Model.from_clocks(clocks, down=[size]), "mttf", [lam, mu])
    assert pickle.loads(pickle.dumps(mttf))(1, 1) == pytest.approx(size * (size + 1) / 2, rel=1e-12)


MIXED = sm.Model.from_clocks(
    {
        0: [(sm.Exponential(lam), {1: c, 2: 1 - c})],
        1: {0: sm.Gamma(k, rate=mu), 2: sm.Exponential(lam)},
        2: {0: sm.Uniform(0, T), 1: sm.Exponential(mu)},
    },
    down=[2],
)


@settings(max_examples=15)
@given(rates, rates, rates, st.sampled_from([0.3, 1, 7.5]), st.sampled_from([0, 0.25, 1]))
def test_the_program_agrees_with_the_model_solved_at_each_point(rate, speed, limit, shape, cover):
    values = {lam: rate, mu: speed, T: limit, k: shape, c: cover}
    function = sm.lambdify(MIXED, "steady_unavailability", list(values))
    assert function(*values.values()) == pytest.approx(
        float(MIXED.subs(values).steady_unavailability()), rel=1e-12, abs=0
    )


@settings(max_examples=6)
@given(st.floats(0.1, 3), st.floats(0.1, 3), st.floats(0, 1), st.floats(0.01, 9))
def test_a_chain_of_phases_agrees_with_the_inverted_curve(rate, speed, share, time):
    repair = sm.Mixture([(c, sm.Erlang(4, rate=mu)), (1 - c, sm.Exponential(mu) + sm.Exponential(lam))])
    clocks = {0: {1: sm.Erlang(2, rate=lam)}, 1: {0: repair, 2: sm.Erlang(4, rate=mu)}, 2: {0: repair}}
    model = sm.Model.from_clocks(clocks, down=[2], restart=True)
    values = {lam: round(rate, 1), mu: round(speed, 1), c: round(share, 1)}
    function = sm.lambdify(model, "availability", list(values))
    assert function(time, *values.values()) == pytest.approx(model.subs(values).availability(time), rel=1e-9)


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        (lambda a: sm.Exponential(a).survival, np.exp(-1.5)),
        (lambda a: sm.Erlang(2, rate=a).cdf, 1 - 2.5 * np.exp(-1.5)),
        (lambda a: sm.Weibull(2, scale=a).pdf, 24 * np.exp(-36)),
        (lambda a: sm.Fixed(a).cdf, 1),
        (lambda a: sm.Model.from_clocks({0: {1: sm.Exponential(a)}}).sojourn(0).survival, np.exp(-1.5)),
    ],
)
def test_the_curve_of_a_law_that_has_no_kernel_is_not_taken_for_zero(curve, expected):
    a = sp.Symbol("a", positive=True)
    made = curve(a)
    assert sm.lambdify(made._owner, made._recipe.measure, [a])(3, 0.5) == pytest.approx(expected, rel=1e-9, abs=0)
