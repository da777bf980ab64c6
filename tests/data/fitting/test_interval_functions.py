"""A function of the model has the same meaning in an interval as elsewhere."""

import pytest
import sympy as sp

import smpsym as sm


def test_a_function_may_differentiate_or_fix_a_fitted_parameter():
    lam = sp.Symbol("lam")
    model = sm.Model.from_clocks({"up": {"down": sm.Exponential(lam)}}, down=["down"])
    fit = sm.fit(model, sm.History([sm.Stay("up", "down", time) for time in range(1, 20)]))
    assert fit.interval(lambda m: m.mttf().diff(lam)).value == pytest.approx(-100)
    assert fit.interval(lambda m: m.mttf() / m.subs({lam: 0.5}).mttf()).value == pytest.approx(5)
