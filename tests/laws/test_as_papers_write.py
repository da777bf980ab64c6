"""Kernels and transforms in the forms that papers give them."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Integral, exp

import smpsym as sm
from smpsym import s, t

x, u = sp.symbols("x u")
# Papers' symbols come with no assumptions.
lam, mu, k, eta, g = sp.symbols("lam mu k eta g")
F, G = sp.Function("F"), sp.Function("G")
SUM_OF_TWO = Integral(F(t - x) * G(x).diff(x), (x, 0, t))


def one_step(entry):
    return sm.Model.from_kernel(sp.Matrix([[0, entry], [0, 0]]), down=[1])


@pytest.mark.parametrize(
    ("entry", "mean"),
    [
        (Integral((1 - exp(-lam * (t - x))) * mu * exp(-mu * x), (x, 0, t)), 1 / lam + 1 / mu),
        (Integral((1 - exp(lam * x - lam * t)) * mu * exp(-mu * x), (x, 0, t)), 1 / lam + 1 / mu),
        (Integral(lam * exp(-lam * u) * mu * exp(-mu * (x - u)), (u, 0, x), (x, 0, t)), 1 / lam + 1 / mu),
        (Integral((1 - exp(-((t - x) ** 2))) * exp(-x), (x, 0, t)), 1 + sp.sqrt(sp.pi) / 2),
        (Integral(4 * u * (x - u) * exp(-(u**2) - (x - u) ** 2), (u, 0, x), (x, 0, t)), sp.sqrt(sp.pi)),
        (Integral(sp.Piecewise((1, x < 1), (0, True)) * sp.Min(t - x, 1), (x, 0, t)), 1),
        (Integral(sp.Piecewise((t - x, t - x < 1), (1, True)) * exp(-x), (x, 0, t)), sp.Rational(3, 2)),
        (1 - exp(-t) - Integral(exp(-x) * exp(-((t - x) ** 2)), (x, 0, t)), 1 + sp.sqrt(sp.pi) / 2),
    ],
)
def test_a_convolution_has_the_sum_of_the_means(entry, mean):
    assert sp.cancel(one_step(entry).mttf() - mean) == 0


def test_a_convolution_of_undefined_functions_is_a_sum_of_general_laws():
    assert sp.expand(one_step(SUM_OF_TWO).mttf()) == sm.General("F").mean() + sm.General("G").mean()


def test_a_convolution_takes_laws_with_point_masses():
    assert one_step(SUM_OF_TWO).subs({F: sm.Fixed(1), G: sm.Uniform(0, 2)}).reliability(2.5) == pytest.approx(0.25)


def test_an_undefined_function_takes_a_formula_as_sympy_does():
    model = one_step(SUM_OF_TWO).subs({F(t): sp.Heaviside(t - 1), G(t): 1 - exp(-t)})
    assert model.reliability([1, 3]) == pytest.approx([1, np.exp(-2)], rel=1e-10)


def test_an_integrand_in_t_that_is_no_convolution_is_refused():
    with pytest.raises(sm.ModelError, match="only in a convolution"):
        one_step(Integral(F(t * x) * G(x).diff(x), (x, 0, t)))


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (sm.Law.from_cdf(1 - exp(-((t / eta) ** k))), eta * sp.gamma(1 + 1 / k)),
        (sm.Law.from_cdf(1 - exp(-((lam * t) ** k))), sp.gamma(1 + 1 / k) / lam),
        (sm.Law.from_hazard(k / eta * (t / eta) ** (k - 1)), eta * sp.gamma(1 + 1 / k)),
        (sm.Law.from_cdf(sp.Heaviside(t - g) * (1 - exp(-(((t - g) / eta) ** k)))), g + eta * sp.gamma(1 + 1 / k)),
        (g * sm.Weibull(k, scale=eta), g * eta * sp.gamma(1 + 1 / k)),
    ],
)
def test_a_weibull_law_has_its_textbook_mean_however_it_is_written(law, mean):
    assert law.mean() == mean


def test_an_age_with_no_assumptions_leaves_no_infinity_in_a_formula():
    mean = sm.Weibull(k, scale=eta).residual(g).mean()
    assert not mean.has(sp.oo)
    assert float(mean.subs({k: 2, eta: 1, g: 1})) == pytest.approx(mpmath.quad(lambda y: mpmath.exp(1 - y * y), [1, 9]))


@pytest.mark.parametrize(
    ("entry", "mean"),
    [
        (sp.Piecewise((t**2, t**2 < 1), (1, True)), sp.Rational(2, 3)),
        (sp.Min(2 - 2 * exp(-t), 1), 1 - sp.log(2)),
        (sp.Min((t / eta) ** k, 1), eta * k / (k + 1)),
        (sp.Max(0, 1 - (g / t) ** 3), 3 * g / 2),
    ],
)
def test_a_condition_may_be_any_monotone_function_of_time(entry, mean):
    assert sp.simplify(one_step(entry).mttf() - mean) == 0


def test_a_damped_wave_has_a_rational_transform():
    model = one_step(1 - exp(-t) * (1 + sp.sin(t) / 2))
    assert sp.cancel(model.reliability.laplace() - 1 / (s + 1) - 1 / (2 * ((s + 1) ** 2 + 1))) == 0


def test_a_wave_on_an_interval_has_exact_moments():
    law = sm.Law.from_cdf(sp.Piecewise((sp.sin(t), t < sp.pi / 2), (1, True)))
    assert sp.expand(law.moment(2)) == sp.pi**2 / 4 - 2


def test_a_frechet_law_has_no_moment_of_the_order_of_its_shape():
    assert sm.Law.from_cdf(exp(-1 / t)).mean() == sp.oo
    assert sm.Law.from_cdf(exp(-1 / t**2)).variance() == sp.oo


def test_the_exit_times_of_brownian_motion_have_their_moments():
    assert sm.Law.from_lst(1 / sp.cosh(sp.sqrt(2 * s))).variance() == sp.Rational(2, 3)
    assert sm.Law.from_lst(sp.sqrt(2 * s) / sp.sinh(sp.sqrt(2 * s))).mean() == sp.Rational(1, 3)
    assert sm.Law.from_lst(exp(-sp.sqrt(s))).mean() == sp.oo


def test_a_transform_that_is_not_log_convex_is_refused():
    with pytest.raises(sm.ModelError, match="not the transform of a waiting time"):
        sm.Law.from_lst(exp(-(s**2)))


def test_a_symbolic_break_may_lie_before_time_zero():
    mean = sm.Law.from_hazard(sp.Piecewise((1, t < 2 - g), (3, True))).mean()
    assert [mean.subs(g, 1), mean.subs(g, 5)] == [1 - 2 * exp(-1) / 3, sp.Rational(1, 3)]


def test_an_undefined_transform_takes_a_law():
    f = sp.Function("f")
    law = sm.Law.from_lst(f(s) ** 2)
    assert law.subs({f: sm.Uniform(0, 1)}).cdf(0.5) == pytest.approx(1 / 8, rel=1e-10)
    with pytest.raises(sm.ModelError, match="moments, but no curve"):
        law.subs({f: sm.Lognormal(mu=0, sigma=1)}).cdf(1)


def test_two_symbolic_breaks_may_both_lie_before_time_zero():
    mean = sm.Law.from_hazard(sp.Piecewise((1, g + t < 1), (2, g + t < 4), (3, True))).mean()
    assert [float(mean.subs(g, age)) for age in (2, 5)] == pytest.approx([1 / 2 - np.exp(-4) / 6, 1 / 3])
