"""Laws against SciPy's distributions and against textbook formulas."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
import sympy.stats
from scipy import stats

import smpsym as sm

t, s = sm.t, sm.s
TWINS = [
    (sm.Exponential(0.4), stats.expon(scale=2.5)),
    (sm.Erlang(3, rate=2), stats.erlang(3, scale=0.5)),
    (sm.Erlang(40, rate=2), stats.erlang(40, scale=0.5)),
    (sm.Gamma(2.7182818, rate=12), stats.gamma(2.7182818, scale=1 / 12)),
    (sm.Weibull(3.7267452, scale=1200), stats.weibull_min(3.7267452, scale=1200)),
    (sm.Rayleigh(scale=3), stats.rayleigh(scale=3)),
    (sm.Lognormal(mu=1, sigma=0.5), stats.lognorm(0.5, scale=math.e)),
    (sm.Gompertz(0.3, rate=2), stats.gompertz(0.3, scale=0.5)),
    (sm.Uniform(1, 4), stats.uniform(1, 3)),
    (sm.Fixed(2) + 3 * sm.Gamma(1.5, rate=1), stats.gamma(1.5, loc=2, scale=3)),
    (sm.Exponential(2) + sm.Erlang(2, rate=2), stats.erlang(3, scale=0.5)),
    (sm.PhaseType([1, 0], [[-2, 2], [0, -2]]), stats.erlang(2, scale=0.5)),
    (sm.minimum(sm.Weibull(2, scale=3), sm.Weibull(2, scale=4)), stats.weibull_min(2, scale=2.4)),
    (sm.maximum(sm.Uniform(0, 1), sm.Uniform(0, 1)), stats.beta(2, 1)),
    (sm.Law.from_cdf(1 - sp.exp(-((t / 1200) ** 1.234567))), stats.weibull_min(1.234567, scale=1200)),
    (sm.Law.from_pdf(sp.Piecewise((6 * t * (1 - t), t < 1), (0, True))), stats.beta(2, 2)),
    (sm.Law.from_survival((1 + t) ** -5), stats.lomax(5)),
    (sm.Law.from_hazard(t / (1 + t)), stats.erlang(2)),
    (sm.Law.from_lst((1 - sp.exp(-2 * s)) / (2 * s)), stats.uniform(0, 2)),
]


@pytest.mark.parametrize(("law", "twin"), TWINS, ids=[repr(law) for law, _ in TWINS])
class TestAgainstScipy:
    def test_moments(self, law, twin):
        found = [law.mean(), law.variance(), law.std(), law.moment(3)]
        assert list(map(float, found)) == pytest.approx([twin.mean(), twin.var(), twin.std(), twin.moment(3)], rel=1e-7)

    def test_transform(self, law, twin):
        z = 1 / twin.mean()
        assert float(law.lst().subs(s, z)) == pytest.approx(twin.expect(lambda x: np.exp(-z * x)), rel=1e-8)

    def test_curves_and_quantiles(self, law, twin):
        times = twin.ppf([0.01, 0.4, 0.99])
        assert law.survival(times) == pytest.approx(twin.sf(times), rel=1e-9)
        assert law.cdf(times) == pytest.approx(twin.cdf(times), rel=1e-9)
        assert law.pdf(times) == pytest.approx(twin.pdf(times), rel=1e-9, abs=1e-10)
        assert float(law.quantile(0.4)) == pytest.approx(times[1], rel=1e-9)

    def test_samples(self, law, twin):
        assert stats.kstest(law.sample(400, seed=3), twin.cdf).pvalue > 1e-3

    def test_pickling(self, law, twin):
        copy = pickle.loads(pickle.dumps(law))
        assert copy == law
        assert float(copy.mean()) == pytest.approx(twin.mean())


@pytest.mark.parametrize(
    "distribution",
    [stats.gamma(3, loc=1, scale=2), stats.fisk(4, scale=2), stats.triang(0.3, 1, 2), stats.poisson(3)],
    ids=lambda distribution: distribution.dist.name,
)
def test_a_scipy_distribution_races_like_a_law(distribution):
    model = sm.Model.from_clocks({"up": {"done": distribution, "failed": sm.Exponential(0.3)}})
    wanted = distribution.expect(lambda x: np.exp(-0.3 * x))
    assert float(model.hitting_probability("done")) == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize(
    ("variable", "mean"),
    [
        (sympy.stats.Exponential("a", 4), sp.Rational(1, 4)),
        (sympy.stats.Erlang("b", 3, 2), sp.Rational(3, 2)),
        (sympy.stats.Weibull("c", 2, 3), 2 * sp.gamma(sp.Rational(4, 3))),
        (sympy.stats.Gompertz("d", 2, 1), sp.E * sp.expint(1, 1) / 2),
        (sympy.stats.Pareto("e", 2, 3), 3),
        (sympy.stats.Die("f", 6), sp.Rational(7, 2)),
        (2 * sympy.stats.Exponential("g", 1) + sympy.stats.Uniform("h", 0, 2) + 5, 8),
    ],
    ids=str,
)
def test_a_sympy_random_variable_is_a_law(variable, mean):
    assert float(sm.Model.from_clocks({0: {1: variable}}, down=[1]).mttf()) == pytest.approx(float(mean), rel=1e-14)


def test_exact_inputs_give_exact_results_and_floats_give_floats():
    assert sm.Erlang(2, rate=3).mean() == sp.Rational(2, 3)
    assert sm.Empirical(range(1, 200)).variance() == sp.Rational(199**2 - 1, 12)
    assert isinstance(sm.Erlang(2, rate=3.0).mean(), sp.Float)
    assert sm.Exponential(2.0).lst().has(sp.Float)


def test_a_float_is_read_as_the_decimal_that_it_prints_as():
    p = sp.Symbol("p")
    law = sm.Mixture([(p, sm.Fixed(0)), (1 - p, sm.Fixed(1))]).subs({p: 0.999999999999})
    assert float(law.mean()) == pytest.approx(1e-12, rel=1e-15)


def test_a_weibull_unit_of_age_one_has_the_life_left_that_its_hazard_gives():
    assert sm.Weibull(2, scale=1).residual(1).survival(0.5) == pytest.approx(0.286504796860, abs=1e-12)
    assert sm.Weibull(2, scale=1).residual(1).mean() == sp.E * sp.sqrt(sp.pi) * sp.erfc(1) / 2


def test_a_time_that_may_never_end_has_an_infinite_mean_until_it_is_given_to_end():
    law = sm.Law.from_cdf((1 - sp.exp(-2 * t)) / 4)
    assert (law.mean(), law.variance(), law.given_finite().mean()) == (sp.oo, sp.oo, sp.Rational(1, 2))


@pytest.mark.parametrize(
    "law",
    [sm.Law.from_survival(1 / (1 + t**2)), sm.Law.from_survival((1 + t) ** -2), sm.Law.from_lst(sp.exp(-sp.sqrt(s)))],
    ids=repr,
)
def test_a_heavy_tail_has_an_infinite_variance(law):
    assert law.variance() == sp.oo


def test_a_hazard_with_no_closed_integral_gives_numbers():
    law = sm.Law.from_hazard(1 + sp.sin(t))
    assert law.survival(2) == pytest.approx(math.exp(-3 + math.cos(2)), rel=1e-9)


def test_a_law_cannot_be_changed():
    with pytest.raises(AttributeError, match="subs"):
        sm.Exponential(1).rate = 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sm.Exponential(-1), "rate of Exponential is negative"),
        (lambda: sm.Exponential(float("nan")), "NaN"),
        (lambda: sm.Exponential("lam"), "text is never evaluated"),
        (lambda: sm.Exponential(2 * t), "from_hazard"),
        (lambda: sm.Erlang(2.5, rate=1), "Use Gamma"),
        (lambda: sm.Weibull(0, scale=1), "shape of Weibull is zero"),
        (lambda: sm.Uniform(3, 1), "low < high"),
        (lambda: sm.Mixture([(0.5, sm.Fixed(1)), (0.3, sm.Fixed(2))]), "sum to 0.8"),
        (lambda: sm.Mixture([(sm.Fixed(1), 1)]), r"\(weight, law\) pairs"),
        (lambda: sm.Empirical([1, -2]), "negative"),
        (lambda: sm.PhaseType([1], [[2]]), "above 0"),
        (lambda: sm.Law.from_cdf(sp.exp(-t)), "density"),
        (lambda: sm.Law.from_cdf(2 - 2 * sp.exp(-t)), "above 1"),
        (lambda: sm.Law.from_pdf(1 - sp.exp(-t)), "integrates to oo"),
        (lambda: sm.Law.from_hazard(1 - t), "negative near"),
        (lambda: sm.Law.from_lst(1 / (s * (s + 1))), "Stieltjes"),
        (lambda: sm.Law.from_moments(2, second=1), "squared mean"),
        (lambda: sm.Law.from_moments(2).variance(), "second moment"),
        (lambda: sm.Fixed(1).residual(2), "never lasts"),
        (lambda: sm.minimum(stats.norm(5, 1)), "negative"),
        (lambda: sm.General("B").sample(3), "'B'"),
    ],
)
def test_a_bad_law_is_refused_with_its_cause(make, message):
    with pytest.raises(sm.ModelError, match=message):
        make()


def test_a_weibull_law_with_a_long_decimal_shape_keeps_its_closed_distribution_function():
    scale = sp.Symbol("eta", positive=True)
    formula = sm.Weibull(2.3456, scale=scale).cdf.formula()
    assert not formula.has(sp.Integral)
    assert float(formula.subs({t: 1, scale: 2})) == pytest.approx(-math.expm1(-(0.5**2.3456)))
