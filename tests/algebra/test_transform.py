"""Transforms of kernel entries against direct quadrature of their definitions."""

import mpmath
import pytest
import sympy as sp
from sympy import Heaviside, Integral, Min, Piecewise, exp

import smpsym as sm
from smpsym.algebra.expressions.special import GammaTail, GaussIntegral, PowerIntegral

t, x = sm.t, sp.Symbol("x")
SYMBOLS = lam, al, be, d, w, k, a = sp.symbols("lam al be d w k a", positive=True)
POINT = dict(zip(SYMBOLS, map(sp.Rational, ["0.7", "2.5", "1.3", "0.8", "1.7", "0.6", "0.9"]), strict=True))
AT = sp.Rational(3, 10)
ERLANG = (1 + al * t) * exp(-al * t)

# A law, its survival function written independently, and the times at which that is not smooth.
LAWS = {
    "exponential": (sm.Exponential(lam), exp(-lam * t), []),
    "erlang": (sm.Erlang(2, rate=al), ERLANG, []),
    "gamma": (sm.Gamma(al, rate=be), sp.uppergamma(al, be * t) / sp.gamma(al), []),
    "weibull": (sm.Weibull(k, scale=be), exp(-((t / be) ** k)), []),
    "rayleigh": (sm.Rayleigh(scale=w), exp(-(t**2) / (2 * w**2)), []),
    "uniform": (sm.Uniform(d, d + w), Piecewise((1, t < d), (1 - (t - d) / w, t < d + w), (0, True)), [d, d + w]),
    "fixed": (sm.Fixed(be), Piecewise((1, t < be), (0, True)), [be]),
}
RACES = [
    ("erlang", "exponential"),
    ("gamma", "exponential"),
    ("gamma", "fixed"),
    ("exponential", "fixed"),
    ("uniform", "exponential"),
    ("uniform", "erlang"),
    ("uniform", "fixed"),
    ("rayleigh", "exponential"),
    ("rayleigh", "erlang"),
    ("weibull", "exponential"),
    ("weibull", "fixed"),
    ("weibull", "uniform"),
]


def quadrature(integrand, breaks):
    function = sp.lambdify(t, (integrand * exp(-AT * t)).subs(POINT), "mpmath")
    with mpmath.workdps(25):
        return float(mpmath.quad(function, [0, *sorted(float(sp.S(b).subs(POINT)) for b in breaks), 20, 200]))


def value(expression):
    return float(expression.subs({**POINT, sm.s: AT}))


@pytest.mark.parametrize(("first", "second"), RACES)
def test_a_race_has_the_transforms_of_its_defining_integrals(first, second):
    (law, survival, breaks), (rival, rival_survival, rival_breaks) = LAWS[first], LAWS[second]
    row = sm.Model.from_clocks({0: {1: law, 2: rival}}).kernel_lst()[0, :]
    wins = quadrature(-survival.diff(t) * rival_survival, breaks + rival_breaks)
    stays = quadrature(survival * rival_survival, breaks + rival_breaks)
    assert value(row[1]) == pytest.approx(wins, rel=1e-11)
    assert value(row[2]) == pytest.approx(1 - float(AT) * stays - wins, rel=1e-11)


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (Piecewise((0, t <= d), (1, True)), [d]),
        (Heaviside(t - d) * (1 - exp(-lam * (t - d))), [d]),
        (1 - exp(-lam * Min(t, d)) + exp(-lam * d) * Heaviside(t - d), [d]),
        (Piecewise((sp.sqrt(t), t < 1), (1, True)), [1]),
        (Piecewise((0, t < d), ((t - d) / w, (t >= d) & (t < d + w)), (1, True)), [d, d + w]),
        (Piecewise((1 - ERLANG, t <= d), (1 - a * ERLANG, True)), [d]),
        (Integral(al**2 * x * exp(-al * x), (x, 0, t)), []),
        (Integral(Piecewise((1 / w, x < w), (0, True)), (x, 0, t)), [w]),
        ((1 - exp(-lam * t)) ** 3, []),
        (1 - a * exp(-lam * t), []),
        (t / (t + be), []),
        (sp.erf(t), []),
    ],
)
def test_a_distribution_function_keeps_its_jumps_in_the_transform(function, breaks):
    transform = sm.Model.from_kernel([[0, function], [0, 0]]).kernel_lst()[0, 1]
    written = function.subs(POINT).doit().rewrite(Piecewise) if function.has(Integral) else function
    assert value(transform) == pytest.approx(float(AT) * quadrature(written, breaks), rel=1e-11)


def test_delays_of_unknown_order_give_a_case_for_each_order():
    model = sm.Model.from_clocks({0: {1: sm.Fixed(d), 2: sm.Fixed(w), 3: sm.Exponential(lam)}}, down=[1, 2, 3])
    assert isinstance(model.mttf(), Piecewise)
    for first, second in [(1, 2), (2, 1)]:
        assert model.mttf().subs({d: first, w: second, lam: 1}) == 1 - exp(-1)
        assert model.hitting_probability(1).subs({d: first, w: second, lam: 1}) == exp(-1) * int(first < second)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_an_integral_in_a_result_evaluates_on_any_time_scale(scale):
    unit = sp.Rational(str(scale))
    mean = sm.Gompertz(2, rate=1 / unit).mean()
    assert mean.has(Integral)
    assert float(mean) == pytest.approx(scale * float(mpmath.exp(2) * mpmath.e1(2)), rel=1e-14)


@pytest.mark.parametrize(
    "function",
    [PowerIntegral(2, lam, d), PowerIntegral(k, lam, d), GammaTail(2, lam, al, be), GaussIntegral(3, lam, w)],
)
def test_a_stable_function_agrees_with_its_textbook_formula_and_so_do_its_derivatives(function):
    for stable, written in [(function, function.written())] + [
        (function.diff(symbol), function.written().diff(symbol)) for symbol in function.free_symbols
    ]:
        assert value(stable) == pytest.approx(value(written), rel=1e-12)


def test_an_integral_that_is_singular_at_a_late_start_keeps_its_digits():
    late = sm.Model.from_clocks({0: {1: sm.Weibull(sp.S.Half, scale=1) + 6, 2: sm.Exponential(1)}})
    # With the time as 6 + y**2, this is the integral of exp(-6 - y - y**2).
    right = exp(-6 + sp.Rational(1, 4)) * sp.sqrt(sp.pi) / 2 * sp.erfc(sp.S.Half)
    assert abs(late.hitting_probability(1).evalf(45) / right.evalf(50) - 1) < 1e-42
