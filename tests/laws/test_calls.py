"""Calls that SymPy's and SciPy's users try first either work, or are shown the right call."""

import operator
import re

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import smpsym as sm

lam, mu = sp.symbols("lam mu", positive=True)


def advised(call):
    """Return what the call that an error shows gives."""
    with pytest.raises(TypeError) as caught:
        call()
    shown = re.search(r"[Ww]rite (\w+\(.*?\))\.( [A-Z]|$)", str(caught.value))[1]
    return eval(shown, {"sympy": sp, "lam": lam, "mu": mu, **{name: getattr(sm, name) for name in sm.__all__}})


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: sm.Weibull(2, 1000), sm.Weibull(2, scale=1000)),
        (lambda: sm.Weibull(2, rate=0.5), sm.Weibull(2, scale=2.0)),
        (lambda: sm.Gamma(2, 3), sm.Gamma(2, rate=3)),
        (lambda: sm.Gamma(shape=2, scale=lam + mu), sm.Gamma(2, rate=1 / (lam + mu))),
        (lambda: sm.Erlang(2, lam), sm.Erlang(2, rate=lam)),
        (lambda: sm.Gompertz(2, 3), sm.Gompertz(2, rate=3)),
        (lambda: sm.Rayleigh(3), sm.Rayleigh(scale=3)),
        (lambda: sm.Lognormal(2, 0.5), sm.Lognormal(mu=2, sigma=0.5)),
        (lambda: sm.Lognormal(2, sigma=0.5), sm.Lognormal(mu=2, sigma=0.5)),
        (lambda: sm.Lognormal(scale=8, sigma=1), sm.Lognormal(mu=sp.log(8), sigma=1)),
        (lambda: sm.Exponential(scale=4), sm.Exponential(0.25)),
        (lambda: sm.Clock(sm.Fixed(2)), sm.Clock("repair", sm.Fixed(2))),
        (lambda: sm.Clock(sm.Fixed(2), name="test"), sm.Clock("test", sm.Fixed(2))),
    ],
)
def test_a_wrong_call_is_shown_the_right_one(call, meant):
    assert advised(call) == meant


@pytest.mark.parametrize(
    ("family", "others"),
    [
        (sm.Exponential, {}),
        (sm.Gamma, {"shape": 2.5}),
        (sm.Erlang, {"stages": 3}),
        (sm.Weibull, {"shape": sp.Rational(3, 2)}),
        (sm.Rayleigh, {}),
        (sm.Lognormal, {"sigma": sp.S.Half}),
        (sm.Fixed, {}),
    ],
)
def test_the_call_shown_for_a_mean_has_that_mean(family, others):
    assert float(advised(lambda: family(mean=40, **others)).mean()) == pytest.approx(40)


@pytest.mark.parametrize(
    ("call", "shown"),
    [
        (lambda: sm.Weibull(2), "Write Weibull(shape=2, scale=...)"),
        (lambda: sm.Weibull(mean=5), "scale=5/sympy.gamma(1 + 1/shape)"),
        (lambda: sm.Uniform(mean=3), "not 'mean'. Write Uniform(low=..., high=...)"),
        (lambda: sm.Exponential(1, 2), "Exponential takes 'rate'."),
        (lambda: sm.Clock("life"), "Clock('life', law)"),
    ],
)
def test_what_is_missing_is_left_open(call, shown):
    with pytest.raises(TypeError, match=re.escape(shown)):
        call()


def test_a_type_error_from_within_a_right_call_is_kept():
    class Broken(sm.Weibull):
        def __init__(self, shape):
            raise TypeError("my own")

    with pytest.raises(TypeError, match="my own"):
        Broken(2)


@pytest.mark.parametrize("compare", [min, max, operator.le, operator.ge])
@pytest.mark.parametrize("other", [sm.Fixed(2), 2, lam, np.float64(2)])
def test_laws_have_no_order(compare, other):
    for pair in [(sm.Exponential(1), other), (other, sm.Exponential(1))]:
        with pytest.raises(TypeError, match=r"smpsym\.minimum\(a, b\).*smpsym\.maximum\(a, b\)"):
            compare(*pair)


def test_a_law_is_divided_exactly():
    assert (sm.Uniform(0, 16) / 24).mean() == sp.Rational(1, 3)
    assert (sm.Exponential(lam) / mu).variance() == 1 / (lam * mu) ** 2
    assert ((1 - sm.Fixed(7)) / -2).mean() == 3
    third = sm.Fixed(3) / 0.3
    assert (third.cdf(10), third.cdf(np.nextafter(10, 0)), third.mean().is_Float) == (1, 0, True)


@given(st.floats(0.01, 100), st.floats(0.01, 3))
def test_dividing_a_weibull_law_divides_its_scale(divisor, time):
    expected = np.exp(-((time * divisor / 50) ** 2))
    assert (sm.Weibull(2, scale=50) / divisor).survival(time) == pytest.approx(expected)


@pytest.mark.parametrize("divisor", [0, 0.0, sp.oo, -2, "24", sm.Fixed(2)])
def test_bad_divisors(divisor):
    with pytest.raises(sm.ModelError):
        sm.Exponential(1) / divisor


UNIT = sm.Model.from_generator([[-lam, lam], [3, -3]], down=[1])
WORK = {
    "up": {"run": sm.Action({"down": sm.Exponential(lam)}, rate=1)},
    "down": {"fix": sm.Action({"up": sm.Fixed(1)})},
}


@pytest.mark.parametrize(
    ("owner", "value_of", "expected"),
    [
        (sm.Exponential(lam), lambda law: law.mean(), 1 / 2),
        (UNIT, lambda model: model.mttf(), 1 / 2),
        (UNIT.reliability, lambda curve: curve(1), np.exp(-2)),
        (UNIT.interval_reliability(1), lambda curve: curve(0), np.exp(-2)),
        (sm.Reward(UNIT, rates={0: 1}), lambda reward: reward.rate(), 3 / 5),
        (sm.System([UNIT, UNIT], min), lambda system: system.at_level(1).mttf(), 1 / 4),
        (sm.System([UNIT, UNIT], min).at_level(1), lambda level: level.mttf(), 1 / 4),
        (sm.DecisionProcess(WORK), lambda process: process.best_policy().gain, 1 / 3),
        (sm.PeriodicChain([[-lam, lam], [3, -3]], period=1, down=[1]), lambda chain: chain.mttf(), 1 / 2),
    ],
)
def test_subs_takes_a_parameter_and_its_value(owner, value_of, expected):
    for result in [owner.subs(lam, 2), owner.subs("lam", 2.0), owner.subs(values={lam: 2})]:
        assert float(value_of(result)) == pytest.approx(expected)


def test_subs_takes_a_general_law_and_a_zero():
    assert sm.General("B").subs(sm.General("B"), sm.Fixed(2)) == sm.Fixed(2)
    assert sm.Exponential(lam).subs(lam, 0).mean() == sp.oo


@pytest.mark.parametrize("arguments", [(lam,), (lam, None), ({lam: 1}, 2), ([lam], [1]), ((lam, mu), (1, 2))])
def test_other_forms_of_subs_are_shown_the_right_ones(arguments):
    with pytest.raises(sm.ModelError, match="parameter and its value"):
        UNIT.subs(*arguments)
