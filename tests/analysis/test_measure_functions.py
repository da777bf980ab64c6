"""A function of the model means the same in every function that takes a measure, by whichever route."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import integrate

import smpsym as sm

lam, mu, price = sp.symbols("lam mu price")
# Its MTTF is (2*lam + mu)/lam**2.
PAIR = sm.Model.from_generator([[-lam, lam, 0], [mu, -lam - mu, lam], [0, mu, -mu]], down=[2])
UNIT = sm.Model.from_generator([[-lam, lam], [0, 0]], down=[1])


def slope(model):
    return model.mttf().diff(lam)


def expected_loss(model):
    return price * model.unreliability(1)


@pytest.mark.parametrize("points", [2, 101])
def test_a_sweep_of_a_derivative_does_not_depend_on_the_size_of_the_grid(points):
    rates = np.linspace(1, 2, points)
    assert sm.sweep(PAIR, slope, {lam: rates, mu: 3}).values == pytest.approx(-2 / rates**2 - 6 / rates**3)


@pytest.mark.parametrize(
    "mixed",
    [
        lambda m: slope(m) * m.reliability(1),
        lambda m: m.reliability(1) * m.mttf().subs(lam, 1),
        lambda m: float(slope(m)),
        lambda m: max(slope(m), -1),
        lambda m: float(m.mttf()) * slope(m),
        lambda m: slope(m) if 2 * m.mttf() > 0.1 else 0,
        lambda m: float(life := m.mttf()) + (life**2).subs(lam, 1),
    ],
)
@pytest.mark.parametrize(
    "route",
    [
        lambda measure: sm.sweep(UNIT, measure, {lam: [1, 2]}),
        lambda measure: sm.sensitivity(UNIT, measure, at={lam: 2}),
        lambda measure: sm.lambdify(UNIT, measure, [lam])(2),
        lambda measure: sm.minimize(UNIT, measure, {lam: (1, 2)}),
    ],
)
def test_a_function_that_needs_a_parameter_as_a_symbol_and_as_a_number_is_refused(mixed, route):
    with pytest.raises(sm.ModelError, match="needs 'lam' as a symbol"):
        route(mixed)


def test_a_derivative_that_is_worked_out_beforehand_combines_with_a_curve():
    formula = slope(UNIT)
    found = sm.sweep(UNIT, lambda m: formula * m.reliability(1), {lam: [1, 2]})
    assert found.values == pytest.approx([-math.exp(-1), -math.exp(-2) / 4])


def test_simplifying_a_result_is_no_use_of_its_symbols():
    found = sm.sweep(UNIT, lambda m: sp.simplify(sp.Max(m.mttf(), 0.75) + 1) * m.reliability(1), {lam: [1, 2]})
    assert found.values == pytest.approx([2 * math.exp(-1), 1.75 * math.exp(-2)])


def test_a_derivative_keeps_its_meaning_where_a_rate_is_zero():
    assert sm.lambdify(PAIR, lambda m: m.mttf().diff(mu), [lam, mu])(2, [0, 1]) == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize("base", [lambda m: m.subs({lam: 1}).mttf(), lambda m: m.mttf().subs(lam, 1)])
def test_a_sweep_lets_the_function_fix_a_parameter_for_comparison(base):
    found = sm.sweep(PAIR, lambda m: m.mttf() / base(m), {lam: [1, 2], mu: 2})
    assert found.values == pytest.approx([1, 1.5 / 4])


@pytest.mark.parametrize("key", [price, "price"])
def test_a_sweep_varies_a_symbol_that_only_the_function_has(key):
    found = sm.sweep(UNIT, expected_loss, {lam: [1, 2], key: [10, 20]})
    assert found.values == pytest.approx(np.outer(-np.expm1([-1, -2]), [10, 20]))


def test_a_sweep_gives_values_to_the_amounts_of_a_reward_curve():
    found = sm.sweep(UNIT, lambda m: sm.Reward(m, rates={0: price * lam}).expected_total, {lam: 2, price: [3], sm.t: 1})
    assert found.values == pytest.approx([-3 * math.expm1(-2)])


def test_a_misspelt_key_is_refused_with_the_symbols_of_the_function():
    with pytest.raises(sm.ModelError, match="Did you mean 'price'"):
        sm.sweep(UNIT, expected_loss, {lam: 1, "prize": [1, 2]})


def test_differences_vary_a_symbol_that_only_the_function_has():
    found = sm.sensitivity(UNIT, expected_loss, at={lam: 1, price: 3}).derivatives
    assert [float(found[lam]), float(found[price])] == pytest.approx([3 / math.e, 1 - 1 / math.e])


def test_an_optimum_varies_a_symbol_that_only_a_numeric_function_has():
    best = sm.minimize(UNIT.subs({lam: 1}), lambda m: expected_loss(m) + 1 / price, over={price: (0.1, 10)})
    assert float(best.argument[price]) == pytest.approx((1 - 1 / math.e) ** -0.5, rel=1e-5)


def test_lambdify_takes_a_function_that_needs_floats():
    assert sm.lambdify(UNIT, lambda m: max(math.log(m.mttf()), 0), [lam])([0.5, 2]) == pytest.approx([math.log(2), 0])


def test_the_sensitivity_to_a_weibull_shape_under_an_age_limit():
    shape = sp.Symbol("k")
    model = sm.Model.from_clocks({0: {1: sm.Weibull(shape, scale=1500), 2: sm.Fixed(700)}}, down=[1, 2])
    expected = integrate.quad(lambda x: -1500 * x**2.5 * math.log(x) * math.exp(-(x**2.5)), 0, 7 / 15, epsrel=1e-12)[0]
    assert float(sm.sensitivity(model, "mttf", at={shape: 2.5}).derivatives[shape]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("measure", "remedy"),
    [
        (PAIR.mttf, r"lambda m: m.mttf\(\)"),
        (lambda m: m.mttf, r"Call it: mttf\(\)"),
        (PAIR.reliability, "type Curve is not a measure"),
        ("MTTF", "Did you mean 'mttf'"),
        ("mttr", "is 'mean_down_time'"),
        ("steady_state", "more than one number"),
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        lambda measure: sm.derive(PAIR, measure),
        lambda measure: sm.lambdify(PAIR, measure, [lam, mu]),
        lambda measure: sm.sweep(PAIR, measure, {lam: [1], mu: 1}),
        lambda measure: sm.sensitivity(PAIR, measure, at={lam: 1, mu: 1}),
        lambda measure: sm.maximize(PAIR, measure, over={lam: (1, 2), mu: (1, 2)}),
    ],
)
def test_a_slip_in_a_measure_is_refused_with_its_remedy(use, measure, remedy):
    with pytest.raises(sm.ModelError, match=remedy):
        use(measure)


@pytest.mark.parametrize("jump", [(0, 2), (0, 0)])
def test_an_impulse_on_a_jump_that_a_matrix_lacks_is_refused(jump):
    with pytest.raises(sm.ModelError, match="From 0 it jumps to 1"):
        sm.Reward(PAIR, impulses={jump: 5})


def test_an_impulse_on_a_jump_that_a_value_has_cut_earns_nothing():
    found = sm.sweep(PAIR, lambda m: sm.Reward(m, impulses={(2, 1): 3}).rate(), {lam: 1, mu: [0, 1]})
    assert found.values == pytest.approx([0, 1])


def test_the_up_states_can_be_passed_back_as_a_key_of_rates():
    pair = PAIR.subs({lam: 1, mu: 1})
    assert sm.Reward(pair, rates={pair.up: 6, pair.down: -3}).rate() == 3
    assert sm.lifetime(pair, {pair.up: 4, pair.down: 4}).mean() == sp.Rational(1, 4)
    with pytest.raises(sm.ModelError, match="gives 0 two rates"):
        sm.Reward(pair, rates={pair.up: 6, 0: 1})
    with pytest.raises(sm.ModelError, match="visits takes one state"):
        sm.visits(pair, pair.down)


def test_a_named_function_heads_its_section_of_a_derivation():
    def net_profit(model):
        return 80 * model.steady_availability() - 5

    assert "The net profit is" in sm.derive(PAIR, net_profit).latex()


def test_no_letter_of_a_derivation_takes_the_name_of_a_cost():
    income, loss, fixed = costs = sp.symbols("A f J")
    steps = sm.derive(PAIR, lambda m: income * m.steady_availability() - loss * m.failure_frequency() - fixed).steps
    assert not {str(step.lhs) for step in steps} & set(map(str, costs))


def test_a_sweep_varies_the_symbols_of_a_law_that_it_is_given():
    model = sm.Model.from_clocks({0: {1: sm.General("B")}}, down=[1])
    assert sm.sweep(model, "mttf", {"B": sm.Exponential(mu), mu: [1, 2]}).values == pytest.approx([1, 0.5])


def test_a_measure_that_only_a_procedure_gives_has_float_derivatives():
    rate = lam * (1 + sp.sin(sm.t))
    chain = sm.PeriodicChain([[-rate, rate], [1, -1]], period=2 * sp.pi, down=[1])
    below, above = (chain.subs({lam: x}).steady_availability() for x in (0.999, 1.001))
    found = sm.sensitivity(chain, "steady_availability", at={lam: 1}).derivatives[lam]
    assert found.is_Float
    assert float(found) == pytest.approx(float(above - below) / 0.002, rel=1e-5)


def test_an_optimum_varies_a_symbol_that_only_the_amounts_of_a_reward_have():
    pair = PAIR.subs({lam: 1, mu: 1})
    best = sm.maximize(pair, lambda m: sm.Reward(m, rates={0: price * (1 - price)}).rate(), over={"price": (0, 1)})
    assert [float(best.argument[price]), float(best.value)] == pytest.approx([1 / 2, 1 / 12])


def test_the_transform_variable_of_a_derivation_gives_way_to_a_cost():
    salary = sp.Symbol("s", real=True)
    steps = sm.derive(UNIT, lambda m: sm.Reward(m, rates={0: salary}).expected_total).steps
    assert any(str(step.lhs).endswith("(z)") for step in steps)
