"""Where SymPy, SciPy or NumPy would give a wrong value without a word."""

import math

import pytest
import sympy as sp
import sympy.stats
from scipy import special, stats

import smpsym as sm

t = sm.t


@pytest.mark.parametrize("p", [1e-5, 1e-12, 1e-20, 1e-100, 1e-300])
def test_a_lognormal_quantile_keeps_its_digits_in_both_tails(p):
    law, exact = sm.Lognormal(mu=0, sigma=1), sp.Rational(str(p))
    assert float(law.quantile(p)) == pytest.approx(math.exp(special.ndtri(p)), rel=1e-13, abs=0)
    assert float(law.quantile(1 - exact)) == pytest.approx(math.exp(-special.ndtri(p)), rel=1e-13)


def test_moments_that_a_heavy_tail_lacks_are_infinite_whatever_scipy_says():
    assert sm.minimum(stats.invweibull(0.4)).mean() == sp.oo
    assert sm.minimum(stats.invweibull(0.8)).moment(2) == sp.oo
    assert float(sm.minimum(stats.invweibull(1.1)).mean()) == pytest.approx(math.gamma(1 - 1 / 1.1))


def test_a_wide_lognormal_tail_is_not_taken_for_a_power():
    class Wide(stats.rv_continuous):
        def _pdf(self, x):
            return stats.lognorm.pdf(x, 8)

        def _ppf(self, p):
            return stats.lognorm.ppf(p, 8)

        def _stats(self):
            return math.exp(32), math.exp(128) - math.exp(64), None, None

    assert float(sm.minimum(Wide(a=0)()).moment(2)) == pytest.approx(math.exp(128))


@pytest.mark.parametrize(
    "frozen", [stats.gamma(2, 1, 3), stats.gamma(a=2, scale=3, loc=1), stats.gamma(2, 1, scale=3), stats.expon(4, 3)]
)
def test_scipy_parameters_are_read_by_position_and_by_name(frozen):
    assert float(sm.minimum(frozen).mean()) == pytest.approx(7)


def test_a_sympy_distribution_function_holds_only_inside_its_support():
    times = [0.5, 1.5, 4.0]
    assert sm.minimum(sympy.stats.Levy("x", 1, 2)).cdf(times) == pytest.approx(stats.levy(1, 2).cdf(times))
    assert float(sm.minimum(sympy.stats.BoundedPareto("x", 2, 1, 3)).mean()) == pytest.approx(3 / 2, rel=1e-13)


def test_a_conditioned_or_compound_variable_is_refused():
    x = sympy.stats.Exponential("x", 1)
    for variable in (sympy.stats.given(x, x > 1), sympy.stats.Exponential("y", x)):
        with pytest.raises(sm.ModelError, match="from_pdf"):
            sm.minimum(variable)


@pytest.mark.parametrize(
    "declare",
    [
        lambda: sm.Law.from_survival(sp.exp(-(((t - 100) / 5000) ** 1.5))),
        lambda: sm.Law.from_cdf(sp.erfc(sp.sqrt(1 / (t - 1)))),
        lambda: sm.Law.from_hazard(sp.sqrt(t - 1)),
        lambda: sm.Law.from_survival(sp.exp(-((t - sp.Symbol("g")) ** 2.37))).subs({"g": 0.01}),
        lambda: sm.Model.from_kernel([[0, 1 - sp.exp(-((t - 1) ** 2.5))], [0, 0]]),
    ],
)
def test_a_shifted_formula_that_is_complex_before_its_start_is_refused(declare):
    with pytest.raises(sm.ModelError, match="not a real number"):
        declare()


def test_a_shifted_formula_with_its_start_is_taken():
    law = sm.Law.from_survival(sp.Piecewise((1, t < 1), (sp.exp(-((t - 1) ** 1.5)), True)))
    assert float(law.mean()) == pytest.approx(1 + math.gamma(1 + 1 / 1.5))


def test_an_undefined_value_is_reported_in_the_users_names():
    total, share = sp.symbols("lam_total share")
    with pytest.raises(sm.ModelError, match="lam_total/share is undefined"):
        sm.Exponential(total / share).subs({share: 0})
