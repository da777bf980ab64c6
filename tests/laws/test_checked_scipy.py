"""SciPy's laws and arrays, where its own routines or NumPy's conversions go wrong without a word."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse, special, stats

import smpsym as sm


def one(law):
    return sm.Model.from_clocks({"up": {"down": law}}, down=["down"])


def continuous(name=None, **methods):
    wrapped = {method: staticmethod(function) for method, function in methods.items()}
    return type("DiscreteWear", (stats.rv_continuous,), wrapped)(a=0, name=name)()


def weibull_density(shape, scale):
    return lambda x: shape / scale * (x / scale) ** (shape - 1) * np.exp(-((x / scale) ** shape))


LISTED = stats.rv_discrete(values=([1.1, 5.2, 7.3], [0.5, 0.3, 0.2]))
newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="This SciPy lacks the newer distributions.")


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (LISTED, 3.57, 6.6301),
        (LISTED(loc=0.7), 4.27, 6.6301),
        (stats.poisson(4, loc=2.2), 6.2, 4),
        (stats.binom(10, 0.3, 0.1), 3.1, 2.1),
        (stats.geom(0.001), 1000, 999_000),
        (stats.geom(2**-11), 2048, 2048 * 2047),
        (stats.randint(10**3, 10**3 + 3), 1001, 2 / 3),
        (stats.zipf(7), special.zeta(6) / special.zeta(7), stats.zipf(7).var()),
    ],
)
def test_a_discrete_law_keeps_all_its_masses(law, mean, variance):
    life = one(law).time_to_failure()
    assert float(life.mean()) == pytest.approx(mean, rel=1e-13)
    assert float(life.variance()) == pytest.approx(variance, rel=1e-9)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(1, 300), st.integers(0, 999))
def test_a_shifted_discrete_law_steps_at_the_decimals(tenths, hundredths):
    model, steps = one(stats.poisson(tenths / 10, loc=hundredths / 100)), np.arange(40)
    wanted = special.gammainc(steps + 1, tenths / 10)
    assert model.reliability((100 * steps + hundredths) / 100) == pytest.approx(wanted, abs=1e-13)


def test_a_total_other_than_1_is_refused():
    class Short(stats.rv_discrete):
        def _pmf(self, k):
            return 0.4 * 0.5**k

    for law in Short(), Short(b=30), continuous(_pdf=lambda x: 0.8 * np.exp(-x)):
        with pytest.raises(sm.ModelError, match=r"0\.8.* not (to )?1"):
            one(law)
    with pytest.raises(sm.ModelError, match="rises by 2"):
        one(continuous(_cdf=lambda x: -2 * np.expm1(-x)))


@pytest.mark.parametrize("law", [stats.geom(1e-5), stats.zipf(2.5)])
def test_a_discrete_law_is_not_cut_where_its_tail_counts(law):
    with pytest.raises(sm.TooLargeError, match="likely values"):
        one(law)


@newer
def test_a_narrow_truncated_normal():
    life = sm.minimum(stats.truncate(stats.Normal(mu=8760, sigma=10), lb=0))
    assert float(life.mean()) == pytest.approx(8760, rel=1e-13)
    assert float(life.variance()) == pytest.approx(100, rel=1e-7)
    times = np.array([2, 100, 8750, 8800, 9000, 1e8])
    assert life.survival(times) == pytest.approx(special.ndtr((8760 - times) / 10), rel=1e-10, abs=0)
    assert stats.kstest(life.sample(200, seed=1), stats.norm(8760, 10).cdf).pvalue > 1e-3


@newer
def test_newer_discrete_laws_and_mixtures():
    assert float(one(stats.Binomial(n=10, p=0.3)).mttf()) == pytest.approx(3, rel=1e-13)
    mixture = stats.Mixture([stats.Uniform(a=1, b=2), stats.Uniform(a=5, b=9)], weights=[0.25, 0.75])
    assert float(one(mixture).mttf()) == pytest.approx(5.625, rel=1e-10)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.sampled_from([0.6, 1.5, 3, 12]), st.sampled_from([1e-5, 1, 2e4]), st.booleans())
def test_a_subclass_with_one_function_agrees_with_its_formulas(shape, scale, by_density):
    if by_density:
        law = continuous(_pdf=weibull_density(shape, scale))
    else:
        law = continuous(_cdf=lambda x: -np.expm1(-((x / scale) ** shape)))
    life = sm.minimum(law)
    assert float(life.mean()) == pytest.approx(scale * math.gamma(1 + 1 / shape), rel=1e-10)
    ages = np.array([0.1, 1, 2, 5000])
    assert life.survival(ages * scale) == pytest.approx(np.exp(-(ages**shape)), abs=1e-12)


def test_a_tail_that_scipy_integrates_stays_at_0_and_can_race():
    wear = continuous(_pdf=weibull_density(3, 2e4))
    assert one(wear).reliability(1e8) == 0
    first = sm.minimum(wear, sm.Weibull(3, scale=2e4))
    assert float(first.mean()) == pytest.approx(2e4 / 2 ** (1 / 3) * math.gamma(4 / 3), rel=1e-10)
    law = stats.geninvgauss(2.3, 1.5)
    race = sm.Model.from_clocks({0: {1: law, 2: sm.Weibull(2, scale=4)}})
    wanted = integrate.quad(lambda x: law.pdf(x) * math.exp(-((x / 4) ** 2)), 0, 40, epsabs=1e-13)[0]
    assert float(race.hitting_probability(1)) == pytest.approx(wanted, rel=1e-10)
    assert one(law).reliability(1e8) == 0


def test_a_narrow_density_that_underflows_around_its_peak():
    life = sm.minimum(continuous(_pdf=lambda x: np.exp(-((x - 8760) ** 2) / 200) / math.sqrt(200 * math.pi)))
    assert float(life.mean()) == pytest.approx(8760, rel=1e-12)
    assert life.survival([1, 8790]) == pytest.approx([1, special.ndtr(-3)], rel=1e-10)


def test_a_density_that_takes_one_time_at_a_call():
    life = sm.minimum(continuous(_pdf=lambda x: np.exp(-x) if x > 0 else 0.0))
    assert life.survival([1, 2]) == pytest.approx(np.exp([-1, -2]), rel=1e-10)


def test_a_wrong_formula_for_a_moment_or_a_tail_is_outvoted():
    law = continuous(_pdf=lambda x: x * np.exp(-x), _sf=lambda x: np.exp(-x), _stats=lambda: (1, 1, None, None))
    assert float(one(law).mttf()) == pytest.approx(2, rel=1e-12)
    assert one(law).reliability(1) == pytest.approx(2 / math.e, rel=1e-12)


def test_a_moment_that_no_second_route_confirms_is_in_doubt():
    with pytest.warns(sm.AccuracyWarning, match="in doubt"):
        one(continuous(_cdf=lambda x: x / (1 + x))).mttf()


def test_power_tails_at_every_order():
    assert float(one(stats.pareto(1.01)).mttf()) == pytest.approx(101, rel=1e-12)
    life = sm.minimum(continuous(_pdf=lambda x: 3.5 / (1 + x) ** 4.5))
    assert float(life.moment(3)) == pytest.approx(6 / (2.5 * 1.5 * 0.5), rel=1e-10)
    assert life.moment(4) == sp.oo


def test_a_density_with_few_digits_does_not_spoil_the_mean():
    assert float(one(stats.kstwobign()).mttf()) == pytest.approx(math.sqrt(math.pi / 2) * math.log(2), rel=1e-10)


def test_a_family_is_known_by_its_class_and_not_by_a_name():
    assert float(one(continuous("expon", _pdf=lambda x: x * np.exp(-x))).mttf()) == pytest.approx(2, rel=1e-12)


def test_a_pickle_leaves_out_what_the_checks_found():
    law = sm.minimum(stats.fisk(4))
    before = pickle.dumps(law)
    assert float(law.mean()) == pytest.approx(math.pi / 4 / math.sin(math.pi / 4))
    assert len(pickle.dumps(law)) == len(before)
    assert b"_total" not in before


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csr_matrix, sparse.coo_array, sparse.csc_array])
def test_a_place_that_a_sparse_array_stores_twice_holds_the_sum(form):
    phases = form(sparse.csr_array(([1.0, 1.0, -2.0, -1.0], [1, 1, 0, 1], [0, 3, 4]), shape=(2, 2)))
    stored = phases.nnz
    assert float(sm.PhaseType([1, 0], phases).mean()) == 1.5
    assert float(sm.PhaseType(sparse.csr_array([[1, 0]]), phases).mean()) == 1.5
    assert phases.nnz == stored
    rates = sparse.csr_array((np.array([100, 100, -100, -100, 3, -3], np.int8), [1, 1, 0, 0, 0, 0], [0, 4, 6]), (2, 2))
    model = sm.Model.from_generator(form(rates), down=[1])
    assert (model.mttf(), model.steady_availability()) == (sp.Rational(1, 200), 0)


def test_a_masked_entry_is_not_read():
    rates = np.ma.array([[-1.0, 1.0], [2.0, -2.0]], mask=[[0, 1], [0, 0]])
    for declare in (
        lambda: sm.Model.from_generator(rates),
        lambda: sm.Model.from_generator(list(rates)),
        lambda: sm.PhaseType(np.ma.array([1, 0], mask=[1, 0]), [[-2, 2], [0, -3]]),
        lambda: sm.Empirical(rates[0]),
    ):
        with pytest.raises(sm.ModelError, match="masked"):
            declare()


def test_a_law_that_is_stated_twice_is_one_clock():
    def pair(first, second):
        clocks = {0: {1: sm.Exponential(1)}, 1: {0: sm.Clock("r", first), 2: sm.Exponential(1)}}
        return sm.Model.from_clocks(clocks | {2: {1: sm.Clock("r", second)}}, down=[2])

    # Each repair takes 1 on average, and is followed by a wait of the mean 1 if nothing failed during it.
    spared = (1 - math.exp(-1)) ** 2
    model = pair(stats.triang(0.5, scale=2), stats.triang(c=0.5, loc=0, scale=2.0))
    assert float(model.steady_state()[0]) == pytest.approx(spared / (1 + spared), rel=1e-10)
    with pytest.raises(sm.ModelError, match="keeps its law"):
        pair(stats.triang(0.5, scale=2), stats.triang(0.5, scale=3))
    impostors = [continuous("triang", _pdf=weibull_density(shape, 1)) for shape in (2, 3)]
    with pytest.raises(sm.ModelError, match="keeps its law"):
        pair(*impostors)


@pytest.mark.parametrize("power", [6.5, 7.05, 8, 60])
def test_high_moments_of_a_power_tail_take_in_the_masses_beyond_the_list(power):
    law, highest = pickle.loads(pickle.dumps(sm.minimum(stats.zipf(power)))), math.ceil(power) - 2
    for order in 3, highest - 1, highest:
        assert float(law.moment(order)) == pytest.approx(special.zeta(power - order) / special.zeta(power), rel=1e-12)
    assert law.moment(highest + 1) == (2 * law).moment(highest + 3) == sp.oo


def test_high_moments_of_other_endless_lists():
    assert sm.minimum(stats.yulesimon(7)).moment(7) == sp.oo
    # The moments of a fair geometric law are twice the ordered Bell numbers.
    right = 2 * sum(math.factorial(k) * sp.functions.combinatorial.numbers.stirling(150, k) for k in range(151))
    assert abs(sm.minimum(stats.geom(0.5)).moment(150) / right - 1) < 1e-12
    assert float(sm.minimum(stats.poisson(4, loc=0.5)).moment(3)) == pytest.approx(116 + 30 + 3 + 1 / 8, rel=1e-13)
    with pytest.warns(sm.AccuracyWarning, match="owes much to values beyond"):
        sm.minimum(stats.geom(0.01)).moment(200)


@newer
def test_seeded_samples_of_newer_laws_are_scipys_own():
    uniform = stats.Uniform(a=1, b=2)
    for law in stats.exp(stats.Normal()), stats.Mixture([uniform, uniform + 3]), stats.truncate(stats.Normal(), lb=0):
        assert sm.minimum(law).sample(5, seed=1).tolist() == law.sample(5, rng=np.random.default_rng(1)).tolist()


def zipf_excess(power, order, age):
    """Return E[max(T - age, 0)**order] by Hurwitz's zeta function."""
    with mpmath.workdps(40):
        terms = (
            math.comb(order, j) * mpmath.mpf(-age) ** (order - j) * mpmath.zeta(mpmath.mpf(power) - j, int(age) + 1)
            for j in range(order + 1)
        )
        return float(sum(terms) / mpmath.zeta(power))


@pytest.fixture(scope="module")
def zipf():
    return sm.minimum(stats.zipf(12))


def test_combinations_of_a_power_tail_take_in_the_masses_beyond_the_list(zipf):
    left = zipf_excess(12, 10, 2.5) / zipf_excess(12, 0, 2.5)
    assert float(zipf.residual(2.5).moment(10)) == pytest.approx(left, rel=1e-11)
    assert float((2 * zipf + 1).residual(2).residual(4).moment(10)) == pytest.approx(2**10 * left, rel=1e-11)
    later = 3**10 + sum(math.comb(10, k) * 3 ** (10 - k) * zipf_excess(12, k, 3) for k in range(1, 11))
    assert float(sm.maximum(zipf, sm.Fixed(3)).moment(10)) == pytest.approx(later, rel=1e-12)
    assert zipf.residual(2).moment(11) == sm.maximum(zipf, sm.Fixed(3)).moment(11) == sp.oo
    first = sum((k**10 - (k - 1) ** 10) * (special.zeta(12, k) / special.zeta(12)) ** 2 for k in range(1, 200))
    assert float(sm.minimum(zipf, zipf).moment(10)) == pytest.approx(first, rel=1e-12)
    assert float(sm.maximum(zipf, zipf).moment(10)) == pytest.approx(2 * zipf_excess(12, 10, 0) - first, rel=1e-12)


def test_masses_beyond_the_list_that_matter_and_cannot_be_summed_get_a_warning(zipf):
    for rival, order in (zipf, 22), (sm.Exponential(1e-9), 10), (sm.Fixed(10**9), 10):
        with pytest.warns(sm.AccuracyWarning, match="leaves out its least likely values"):
            sm.minimum(zipf, rival).moment(order)


def test_an_age_near_the_end_of_the_list(zipf):
    assert zipf.survival(900) == pytest.approx(zipf_excess(12, 0, 900), rel=1e-10, abs=0)
    with pytest.warns(sm.AccuracyWarning, match="near the last mass"):
        old = zipf.residual(900)
    assert float(old.mean()) == pytest.approx(zipf_excess(12, 1, 900) / zipf_excess(12, 0, 900), rel=1e-10)
    with pytest.raises(sm.TooLargeError, match="beyond the last mass"):
        zipf.residual(10**6)
