import math

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm

lam, mu, p, q, T, c = sp.symbols("lambda mu p q T c", positive=True)
E = sm.Exponential
PAIR = sm.Model.from_generator([[-2 * lam, 2 * lam, 0], [mu, -lam - mu, lam], [0, mu, -mu]], down=[2])
MTTF = (3 * lam + mu) / (2 * lam**2)
AVAILABILITY = (mu**2 + 2 * lam * mu) / (mu**2 + 2 * lam * mu + 2 * lam**2)
REPAIR = sm.General("B")
STANDBY = sm.Model.from_clocks({0: {1: E(lam)}, 1: {0: REPAIR, 2: E(lam)}}, down=[2])


@pytest.mark.parametrize(
    ("measure", "formula"),
    [
        ("mttf", MTTF),
        (lambda m: c * m.steady_availability() ** 2 - mu / m.mttf(), c * AVAILABILITY**2 - mu / MTTF),
        (lambda m: sp.log(m.mttf()), sp.log(MTTF)),
    ],
)
def test_formulas_are_those_of_the_textbook(measure, formula):
    found = sm.sensitivity(PAIR, measure)
    point = {lam: sp.Rational(2, 7), mu: 3, c: 5}
    assert set(found.derivatives) == formula.free_symbols
    for x in formula.free_symbols:
        assert abs((found.derivatives[x] - formula.diff(x)).subs(point).n(30)) < 1e-25
        assert abs((found.elasticities[x] - x * formula.diff(x) / formula).subs(point).n(30)) < 1e-25


def test_exact_values_give_exact_results_and_others_stay_symbols():
    assert sm.sensitivity(PAIR, "mttf", at={lam: 1, "mu": 2}).elasticities == {
        lam: sp.Rational(-7, 5),
        mu: sp.Rational(2, 5),
    }
    assert sp.cancel(sm.sensitivity(PAIR, "mttf", at={lam: 1}).elasticities[mu] - mu / (3 + mu)) == 0


def test_a_tiny_derivative_keeps_its_digits():
    found = sm.sensitivity(PAIR, "steady_availability", at={lam: 1e-12, mu: 1.0})
    expected = AVAILABILITY.diff(mu).subs({lam: sp.Rational(1, 10**12), mu: 1})
    assert float(found.derivatives[mu]) == pytest.approx(float(expected), rel=1e-13, abs=0)


def test_a_general_law_takes_a_law_whose_parameters_vary_too():
    found = sm.sensitivity(STANDBY, "mttf", at={REPAIR: sm.Fixed(T), lam: 0.1, T: 2})
    formula = (1 + 1 / (1 - sp.exp(-lam * T))) / lam
    for x in (lam, T):
        assert float(found.derivatives[x]) == pytest.approx(float(formula.diff(x).subs({lam: 0.1, T: 2})), rel=1e-12)


def test_it_works_where_the_formula_is_too_large():
    rates = {(i, j): sp.Symbol(f"r{i}_{j}", positive=True) for i in range(9) for j in range(10) if i != j}
    model = sm.Model.from_clocks({i: {j: E(rates[i, j]) for j in range(10) if j != i} for i in range(9)}, down=[9])
    with pytest.raises(sm.TooLargeError):
        model.mttf()
    found = sm.sensitivity(model, "mttf", at={rate: 1 + (3 * i + j) % 7 for (i, j), rate in rates.items()})
    assert sum(found.elasticities.values()) == -1  # doubling every rate halves every time


@settings(max_examples=5)
@given(st.lists(st.floats(0.1, 0.9), min_size=4, max_size=4), st.sampled_from(["mttf", "failure_frequency"]))
def test_derivatives_agree_with_differences_of_the_model(values, measure):
    clocks = {0: [(E(lam), {1: p, 2: 1 - p})], 1: {0: sm.Fixed(T), 2: sm.Erlang(2, rate=mu)}, 2: {0: sm.Uniform(0, T)}}
    model, point = sm.Model.from_clocks(clocks, down=[2]), dict(zip((lam, mu, p, T), values, strict=True))
    for x, derivative in sm.sensitivity(model, measure, at=point).derivatives.items():
        low, high = (getattr(model.subs({**point, x: point[x] + step}), measure)() for step in (-1e-6, 1e-6))
        assert float(derivative) == pytest.approx(float(high - low) / 2e-6, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("chance", [0.5, 1])
def test_a_curve_at_a_time_is_differentiated_by_differences_even_at_an_edge(chance):
    model = sm.Model.from_clocks({0: [(E(lam), {1: p, 0: 1 - p})]}, down=[1])
    found = sm.sensitivity(model, lambda m: m.reliability(3), at={lam: 0.2, p: chance})
    assert found.method == "differences"
    assert float(found.derivatives[p]) == pytest.approx(-0.6 * math.exp(-0.6 * chance), rel=1e-6)
    assert float(found.elasticities[lam]) == pytest.approx(-0.6 * chance, rel=1e-6)


@pytest.mark.parametrize("gap", [0, 1e-12])
def test_equal_and_nearly_equal_rates(gap):
    model = sm.Model.from_clocks({0: {1: E(lam) + E(mu), 2: sm.Fixed(T)}}, down=[1, 2])
    found = sm.sensitivity(model, "mttf", at={lam: 1.0, mu: 1 + gap, T: 2})
    erlang = (2 - (2 + 2 * lam) * sp.exp(-2 * lam)) / lam  # the two rates share its derivative equally
    assert float(found.derivatives[mu]) == pytest.approx(float(erlang.diff(lam).subs(lam, 1)) / 2, rel=1e-6)


def test_times_of_unknown_order_give_cases():
    model = sm.Model.from_clocks({0: {1: sm.Uniform(0, c), 2: sm.Fixed(T)}}, down=[1, 2])
    slope = sm.sensitivity(model, "mttf").derivatives[T]
    assert not slope.has(sp.Heaviside)
    assert [slope.subs({c: 4, T: age}) for age in (1, 5)] == [sp.Rational(3, 4), 0]


def test_differences_across_a_jump_warn():
    model = sm.Model.from_clocks({0: {1: sm.Fixed(T)}}, down=[1])
    with pytest.warns(sm.AccuracyWarning, match="jump"):
        sm.sensitivity(model, lambda m: m.reliability(3), at={T: 3})


@pytest.mark.parametrize(
    ("model", "measure", "at", "message"),
    [
        (PAIR, "reliability", None, "is a curve"),
        (PAIR, "mtf", {lam: 1}, "Did you mean 'mttf'"),
        (PAIR, "mttf", {"lamda": 1}, "not a parameter"),
        (PAIR, "mttf", {lam: -1, mu: 1}, "rate"),
        (PAIR, "mttf", {lam: 0, mu: 1}, "infinite"),
        (PAIR.subs({lam: 1, mu: 1}), "mttf", None, "no parameter"),
        (sm.Model.from_clocks({0: [(E(1), {0: p, 1: q})]}, down=[1]), "mttf", None, "cannot vary alone"),
        (PAIR.generic(), "mttf", None, "cannot vary alone"),
        (sm.Model.from_clocks({0: {1: E(lam), 2: E(mu)}}, down=[1]), "mttf", None, "infinite"),
    ],
)
def test_questions_without_an_answer_are_refused(model, measure, at, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.sensitivity(model, measure, at)


def test_the_tornado_has_the_largest_bar_at_the_top():
    ax = sm.sensitivity(PAIR, "mttf", at={lam: 1, mu: 2}).plot()
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([-1.4, 0.4])
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"$\lambda$", r"$\mu$"]
    assert ax.yaxis_inverted()
    with pytest.raises(sm.ModelError, match="needs values for 'mu'"):
        sm.sensitivity(PAIR, "mttf", at={lam: 1}).plot()
