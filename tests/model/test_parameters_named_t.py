"""A user's own t or s can be a law's parameter. Only what reads that name as its variable refuses it."""

import math
import pickle

import pytest
import sympy as sp

import smpsym as sm
from smpsym import Exponential as E

pytestmark = pytest.mark.filterwarnings("error::smpsym.ModelWarning")
M = sm.Model.from_clocks
t, s, x = sp.symbols("t s x", positive=True)


@pytest.mark.parametrize("p", [t, s, sp.Symbol("t")])
def test_laws(p):
    laws = [sm.Fixed(p), E(1 / p), sm.Uniform(0, 2 * p), p * E(1), E(1) / (1 / p), sm.Gamma(p, rate=1), p + 1 - E(1)]
    assert [sp.simplify(law.mean()) for law in laws] == [p] * len(laws)
    assert sm.Uniform(0, 4).residual(p).subs(p, 1).mean() == sp.Rational(3, 2)
    assert E(x).subs(x, p).mean() == 1 / p


@pytest.mark.parametrize("p", [t, s])
def test_every_route_to_a_measure(p):
    model = M(
        {"up": {"down": E(1), "service": sm.Fixed(p)}, "down": {"up": E(2)}, "service": {"up": E(4)}}, down="down"
    )
    mttf = 1 + 1 / (4 * (sp.exp(p) - 1))
    expected = pytest.approx(float(mttf.subs(p, 2)))
    assert float(model.mttf().subs(p, 2)) == expected
    assert float(pickle.loads(pickle.dumps(model)).subs(p.name, 2).mttf()) == expected
    assert sm.lambdify(model, "mttf", [p])(2) == expected
    assert list(sm.sweep(model, "mttf", {p: [2] * 12}).values) == [expected] * 12


@pytest.mark.parametrize("p", [t, s])
def test_a_curve_keeps_its_time_apart_from_the_parameter(p):
    model = M({0: {1: sm.Weibull(2, scale=p)}}, down=[1])
    expected = pytest.approx(math.exp(-9 / 4))
    assert model.reliability.formula(x) == sp.exp(-(x**2) / p**2)
    assert model.reliability.subs(p, 2)(3) == expected
    assert sm.lambdify(model, "reliability", [p])(3, 2) == expected
    generated = {}
    exec(str(sm.codegen(model, "reliability", [p])), generated)
    assert generated["reliability"](3.0, 2.0) == expected


def test_only_results_in_that_variable_refuse_it():
    in_t, in_s = (M({0: {1: E(p)}}, down=[1]) for p in (t, s))
    assert (in_t.reliability.laplace(), in_s.reliability.formula()) == (1 / (sm.s + t), sp.exp(-s * sm.t))
    for result in [in_t.kernel, in_t.reliability.formula, E(t).cdf.formula, in_s.kernel_lst, E(s).lst]:
        with pytest.raises(sm.ModelError, match=r"same name as the variable.*variable="):
            result()


@pytest.mark.parametrize(
    "call",
    [
        lambda: E(2 * sm.t),
        lambda: sm.Model.from_generator([[-t, t], [0, 0]]),
        lambda: sm.DecisionProcess({0: {"wait": sm.Action({0: sm.Fixed(t), 1: E(1)}, impulses=-t)}}),
        lambda: sm.NonhomogeneousModel.from_clocks({0: {1: E(t)}}, entry_time=x),
    ],
)
def test_it_is_refused_where_it_could_be_the_time(call):
    with pytest.raises(sm.ModelError, match=r"time variable.*from_hazard"):
        call()


def test_its_sign_is_checked():
    with pytest.raises(sm.ModelError, match="negative"):
        sm.Fixed(-t)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sm.Model.from_birth_death([sm.Fixed(t)], [2 * t]),
        lambda: sm.Model.from_jumps([[sp.exp(-t), 1 - sp.exp(-t)], [0, 0]], [E(t), None]),
        lambda: M({0: {1: sm.Law.from_lst(1 / (1 + s))}, 1: {0: E(s)}}),
    ],
)
def test_one_symbol_as_variable_and_parameter_gets_a_warning(call):
    with pytest.warns(sm.ModelWarning, match="variable of one formula and a parameter elsewhere"):
        assert len(call().parameters) == 1
