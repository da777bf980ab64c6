"""Formulas of models with floats keep their value at stiff rates."""

import pytest
import sympy as sp

import smpsym as sm
from smpsym.algebra.expressions.rounding import safely_rounded

x = sp.Symbol("x", positive=True)
RARE = sp.Rational(3, 10**12)


def error_at_a_point(found, right):
    point = {x: sp.Float("1.3", 80)}
    return abs(found.xreplace(point) / right.xreplace(point) - 1)


def test_a_formula_whose_terms_cancel_gets_more_digits():
    formula = 1 / (1 - (1 - RARE / 7) ** x)
    assert error_at_a_point(safely_rounded(formula), formula) < 1e-12


def test_an_ordinary_formula_keeps_fifteen_digits():
    assert str(safely_rounded((1 - sp.exp(-x / 3)) / (x + sp.Rational(1, 7)))) == (
        "(1 - exp(-0.333333333333333*x))/(x + 0.142857142857143)"
    )


@pytest.mark.parametrize(
    ("repair", "in_time"),
    [
        (sm.Gamma(x, rate=7), (7 / (7 + RARE)) ** x),
        (sm.Erlang(3, rate=x), (x / (x + RARE)) ** 3),
        (sm.Uniform(0, x), (1 - sp.exp(-RARE * x)) / (RARE * x)),
    ],
)
def test_a_stiff_cold_standby_with_one_symbol_left_has_the_renewal_formula(repair, in_time):
    life = sm.Exponential(float(RARE))
    model = sm.Model.from_clocks({0: {1: life}, 1: {0: repair, 2: life}}, down=[2])
    assert error_at_a_point(model.mttf(), (1 + 1 / (1 - in_time)) / RARE) < 1e-12


@pytest.mark.parametrize("other", [sp.erfc(x), sp.Min(x, 2), sp.Piecewise((x, x < 2), (2, True))])
def test_other_functions_do_not_hide_what_cancels(other):
    cancelling = 1 / (1 - (1 - RARE / 7) ** x)
    for formula in (other + cancelling, sp.Piecewise((other, x < 1), (cancelling, True))):
        assert error_at_a_point(safely_rounded(formula), formula) < 1e-12
