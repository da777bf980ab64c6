import pickle

import pytest
import sympy as sp

import smpsym as sm
from smpsym.algebra.piecewise.root import Root

x, a = sp.symbols("x a", positive=True)
LAMBERT = Root(x * sp.exp(x) - a, (x, 0, sp.oo))


@pytest.mark.parametrize("value", [sp.Rational(1, 10**40), 1, 10**30])
def test_a_root_of_any_size_has_all_the_digits_asked_for(value):
    assert abs(LAMBERT.subs(a, value).evalf(40) / sp.LambertW(value).evalf(50) - 1) < 1e-39


def test_the_upper_end_may_be_a_pole():
    assert abs(Root(1 / (3 - x) - 1000, (x, 1, 3)).evalf(20) - sp.Rational(2999, 1000)) < 1e-18


def test_derivatives_are_implicit():
    assert abs((LAMBERT.diff(a, 2) - sp.LambertW(a).diff(a, 2)).subs(a, 2).evalf(20)) < 1e-18


def test_the_variable_is_bound():
    assert pickle.loads(pickle.dumps(LAMBERT)).free_symbols == {a}
    assert LAMBERT.subs(x, 1) == LAMBERT
    assert float(LAMBERT.subs(a, x).subs(x, sp.E)) == pytest.approx(1, rel=1e-15)


def test_a_bracket_with_no_root_is_refused():
    with pytest.raises(sm.ModelError, match="no root between 0 and 1"):
        Root(x - 2, (x, 0, 1)).evalf()
