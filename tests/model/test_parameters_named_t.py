"""A user's own t or s can be a parameter. Only what reads that name as its variable refuses it."""

import math
import pickle

import pytest
import sympy as sp

import smpsym as sm
from smpsym import Exponential as E

M = sm.Model.from_clocks
t, s, u, x = sp.symbols("t s u x", positive=True)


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


def test_a_sweep_keeps_it_apart_from_the_times():
    found = sm.sweep(M({0: {1: E(t)}}, down=[1]), "reliability", {t: [1, 2], sm.t: [0, 3]}).values
    assert found.ravel() == pytest.approx([1, math.exp(-3), 1, math.exp(-6)])
    life = M({0: {1: E(2)}}, down=[1])
    assert sm.sweep(life, lambda m: t * m.mttf(), {t: [2, 4]}).values == pytest.approx([1, 2])
    assert sm.sweep(life, lambda m: m.reliability, {t: [0, 1]}).values == pytest.approx([1, math.exp(-2)])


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
        lambda: sm.Model.from_generator([[-sm.t, sm.t], [0, 0]]),
        lambda: sm.PhaseType([1, 0], [[-sm.t, sm.t], [0, -1]]),
        lambda: M({0: [(E(1), {0: sm.t, 1: 1 - sm.t})]}),
    ],
)
def test_the_time_variable_itself_is_refused(call):
    with pytest.raises(sm.ModelError, match=r"time variable.*from_hazard.*Symbol\('t', positive=True\)"):
        call()


UNIT = M({0: {1: E(1)}, 1: {0: E(3)}}, down=[1])
Dated = sm.NonhomogeneousModel


def gain(clocks, **amounts):
    return sm.DecisionProcess({0: {"run": sm.Action(clocks, **amounts)}}).policy({}).gain


def formula_law(p):
    return sm.Law.from_survival(sp.exp(-x / p), variable=x)


# Each with its value at p = 1/2, worked by hand.
PLACES = {
    "rate": (lambda p: sm.Model.from_generator([[-p, p], [0, 0]], down=[1]).mttf(), 2),
    "branch": (lambda p: M({0: [(E(1), {0: 1 - p, 1: p})]}, down=[1]).mttf(), 2),
    "start": (lambda p: M({0: {1: E(1)}, 1: {2: E(1)}}, down=[2], start={0: p, 1: 1 - p}).mttf(), 1.5),
    "new start": (lambda p: UNIT.starting_in({0: p, 1: 1 - p}).mttf(), 0.5),
    "phases": (lambda p: sm.PhaseType([p, 1 - p], [[-p, p], [0, -1]]).mean(), 2),
    "weight": (lambda p: sm.Mixture([(p, E(1)), (1 - p, sm.Fixed(3))]).mean(), 2),
    "moments": (lambda p: sm.Law.from_moments(p).mean(), 0.5),
    "quantile": (lambda p: sm.Uniform(0, 4).quantile(p), 2),
    "reward rate": (lambda p: sm.Reward(UNIT, rates={0: p}).rate(), 3 / 8),
    "impulse": (lambda p: sm.Reward(UNIT, impulses={(0, 1): -p}).until(1).mean(), -0.5),
    "discount": (lambda p: sm.Reward(UNIT, rates={0: 1, 1: 1}).discounted(p), 2),
    "level": (lambda p: sm.occupation(UNIT, 0).time_to_reach(p).mean(), 2 / 3),
    "failure rate": (lambda p: sm.lifetime(UNIT, {0: p, 1: p}).mean(), 2),
    "mission": (lambda p: UNIT.interval_reliability(p).formula(x).subs(x, 0), math.exp(-0.5)),
    "system": (lambda p: sm.System([p, p], min).at_level(1).steady_availability(), 0.25),
    "action": (lambda p: gain({0: sm.Fixed(p)}, rate=sm.t, impulses=1), 2.25),
    "sum in an action": (lambda p: gain({0: formula_law(p) + formula_law(3 * p)}, impulses=1), 0.5),
    "dated": (lambda p: Dated.from_clocks({0: {1: E(p * (1 + u))}}, entry_time=u, down=[1]).mttf(), 2),
    "dated mixture": (
        lambda p: Dated.from_clocks(
            {0: {1: sm.Mixture([(0.5, formula_law(p)), (0.5, E(1 + u))])}}, entry_time=u, down=[1]
        ).mttf(),
        0.75,
    ),
    "periodic": (lambda p: sm.PeriodicChain([[-p, p], [0, 0]], period=p, variable=x, down=[1]).mttf(), 2),
}


@pytest.mark.parametrize("p", [t, s])
@pytest.mark.parametrize("place", PLACES)
def test_it_works_wherever_a_parameter_can_stand(place, p):
    result, expected = PLACES[place]
    assert float(result(p).subs(p, sp.S.Half)) == pytest.approx(expected)


def test_it_can_be_the_date_of_entry():
    model = Dated.from_clocks({0: {1: sm.Uniform(0, 2)}, 1: {2: E(1 / (1 + t))}}, entry_time=t, down=[2])
    assert float(model.mttf()) == pytest.approx(3)


def test_a_reward_of_an_action_takes_it_for_the_time_held():
    assert gain({0: sm.Fixed(4)}, rate=t) == 2
    with pytest.warns(sm.ModelWarning, match="time held in an action's reward and a parameter elsewhere"):
        assert sp.simplify(gain({0: sm.Fixed(t)}, rate=t)) == t / 2


def test_it_is_no_constant_beside_formulas_that_adopted_it():
    model = sm.Model.from_kernel([[0, 1 - sp.exp(-t)], [0, 0]], down=[1])
    for call in (
        lambda: sm.Reward(model, rates={0: t}),
        lambda: sm.lifetime(model, {0: t}),
        lambda: model.interval_reliability(t),
        lambda: sm.PeriodicChain([[-t, t], [0, 0]], period=t),
    ):
        with pytest.raises(sm.ModelError, match=r"(depends on|holds).* the time"):
            call()


def test_a_total_at_the_time_variable_is_told_from_the_parameter():
    reward = sm.visits(M({0: {0: E(t)}}), 0)
    assert (reward.at(x).mean(), reward.at(t).mean()) == (t * x, t**2)
    with pytest.warns(sm.ModelWarning, match="each prints as t"):
        assert reward.at(sm.t).mean() == t * sm.t


def test_its_sign_is_checked():
    with pytest.raises(sm.ModelError, match="negative"):
        sm.Fixed(-t)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sm.Model.from_birth_death([sm.Fixed(t)], [2 * t]),
        lambda: sm.Model.from_jumps([[sp.exp(-t), 1 - sp.exp(-t)], [0, 0]], [E(t), None]),
        lambda: sm.Model.from_kernel([[0, 1 - sp.exp(-t)], [0, 0]]).starting_in({0: t, 1: 1 - t}),
        lambda: M({0: {1: sm.Law.from_lst(1 / (1 + s))}, 1: {0: E(s)}}),
    ],
)
def test_one_symbol_as_variable_and_parameter_gets_a_warning(call):
    with pytest.warns(sm.ModelWarning, match="variable of one formula and a parameter elsewhere"):
        assert len(call().parameters) == 1
