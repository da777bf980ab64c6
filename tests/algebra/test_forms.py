"""The forms that a formula can take, and the limits on them."""

import gc

import pytest
import sympy as sp

import smpsym as sm
from smpsym.algebra.expressions.rational import RationalField
from smpsym.algebra.expressions.short_forms import Factored, size
from smpsym.numerics.garbage import collector_paused

a, b, c, d, lam, mu = sp.symbols("a b c d lam mu", positive=True)


def factored(expression):
    return Factored(RationalField([expression]).lift(expression))


def test_horners_rule_shortens_a_polynomial_and_keeps_its_value():
    fraction = (sp.expand((a + b + c) ** 2 * (d + 2 * a) - 3 * b * d) + c**3) / (a * d)
    nested = factored(fraction).written(nested=True)
    assert sp.cancel(nested - fraction) == 0
    assert size(nested) < size(factored(fraction).written())


@pytest.mark.parametrize("fraction", [a / b, 1 / (a * b), (a + b) ** 2 / (c * d + a), (1 - a) * b + a * c * d])
def test_the_least_size_is_a_lower_bound(fraction):
    assert factored(fraction).least_size <= size(factored(fraction).written())


def test_a_chain_with_distinct_rates_gives_the_textbook_sum():
    up, down = sp.symbols("lam:5", positive=True), sp.symbols("mu:5", positive=True)
    steps = [1 / up[0]]
    for i in range(1, 5):
        steps.append((1 + down[i] * steps[-1]) / up[i])
    assert sm.Model.from_birth_death(up, [*down[1:], mu], down=[5]).mttf() == sp.Add(*steps)


def test_polynomials_with_enormous_coefficients_are_refused():
    model = sm.Model.from_birth_death([(1000 - k) * lam for k in range(1000)], [mu] * 1000, down=[1000])
    with pytest.raises(sm.TooLargeError, match="lambdify"):
        model.mttf()


def test_the_cycle_collector_runs_again_after_an_interrupted_recording():
    with pytest.raises(KeyboardInterrupt), collector_paused():
        raise KeyboardInterrupt
    assert gc.isenabled()
