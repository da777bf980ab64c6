"""Huge shapes, long fractions and nested integrals, which SymPy or FLINT would work on for minutes."""

import math

import mpmath
import pytest
import sympy as sp
from scipy import integrate, special, stats

import smpsym as sm

T = sp.Symbol("T", positive=True)


def chance_to_win(law, rival):
    return sm.Model.from_clocks({0: {1: law, 2: rival}}).hitting_probability([1])


@pytest.mark.parametrize("shape", [1e6, 1e6 + 0.5])
def test_a_weibull_law_of_a_huge_shape(shape):
    law = sm.Weibull(shape, scale=100)
    assert float(law.mean()) == pytest.approx(100 * math.gamma(1 + 1 / shape), rel=1e-14)
    assert law.survival(99.9999) == pytest.approx(math.exp(-math.exp(shape * math.log1p(-1e-6))), rel=1e-8)
    # The life is 100 * E**(1/shape), for a standard exponential E.
    right = mpmath.quad(lambda x: mpmath.exp(-x - x ** (1 / shape)), [0, 1, 10, 100])
    assert float(chance_to_win(law, sm.Exponential(0.01))) == pytest.approx(float(right), rel=1e-12)


def test_an_exact_race_with_a_huge_shape_has_all_its_digits():
    found = sm.minimum(sm.Weibull(10**6, scale=2), sm.Exponential(sp.S.Half)).mean().n(22) / 2
    with mpmath.workdps(30):
        right = 1 - mpmath.quad(lambda x: mpmath.exp(-x - x ** (mpmath.mpf(1) / 10**6)), [0, 1, 10, 100])
        assert abs(found - sp.Float(right, 30)) < 1e-20


def test_a_gamma_law_of_a_huge_shape():
    found = chance_to_win(sm.Gamma(1e6, rate=1e4), sm.Exponential(0.01))
    assert float(found) == pytest.approx(math.exp(-1e6 * math.log1p(1e-6)), rel=1e-13)


def test_the_deviation_of_a_long_fraction_is_exact():
    long = sp.Integer(10**6000 + 7)
    assert sm.Exponential(long).std() == 1 / long
    deviation = (sm.Exponential(1 / long) + sm.Exponential(1 / (long + 2))).std()
    assert not deviation.has(sp.Float)
    assert abs((3 * deviation / long).n(30) - sp.sqrt(18).n(30)) < 1e-28


def test_the_poles_of_a_pair_with_long_rates():
    repair = 10**1500 + 7
    model = sm.Model.from_birth_death([1, 1], [repair] * 2, down=[2])
    # The slow pole is 1/repair, to as many digits as that has.
    assert abs((model.asymptotic_failure_rate() * repair).n(20) - 1) < 1e-18


def test_poles_that_crowd_around_a_huge_repair_rate():
    count = 20
    model = sm.Model.from_birth_death([1] * count, [10**100] * count, down=[count])
    assert model.reliability(1) == 1
    # A failure needs each of the later steps to beat a repair.
    assert abs(model.unreliability.evalf(1, 20) * mpmath.mpf(10) ** (100 * (count - 1)) - 1) < 1e-13


def test_poles_in_two_crowds_are_left_to_the_other_routes():
    model = sm.Model.from_birth_death([1] * 24, [10**100, 2 * 10**100] * 12, down=[24])
    assert model.reliability(1) == 1
    assert abs(model.unreliability.evalf(1, 15) * 2**11 * mpmath.mpf(10) ** 2300 - 1) < 1e-13


@pytest.mark.parametrize(
    ("mixing", "scipys"),
    [
        (sm.Uniform(800, 1200), stats.uniform(800, 400)),
        (sm.Lognormal(mu=7, sigma=0.2), stats.lognorm(0.2, scale=math.exp(7))),
    ],
)
def test_a_compound_law_that_is_cut_off(mixing, scipys):
    life = sm.minimum(sm.compound(sm.Weibull(2, scale=T), {T: mixing}), sm.Fixed(500.0))
    low, high = scipys.ppf(1e-16), scipys.isf(1e-16)
    right, _ = integrate.quad(lambda x: scipys.pdf(x) * x * special.erf(500 / x), low, high, epsabs=0, epsrel=1e-13)
    assert float(life.mean()) == pytest.approx(right * math.sqrt(math.pi) / 2, rel=1e-12)


def test_a_race_with_mixtures_whose_pieces_underflow():
    early_or_late = sm.Mixture([(0.5, sm.Uniform(2, 6)), (0.5, sm.Uniform(500, 1500))])
    slow = sm.Mixture([(0.3, sm.Exponential(0.002)), (0.7, sm.Weibull(2.5, scale=1000))])

    def survival(t):
        rivals = (1 + stats.uniform.sf(t, 2, 4)) * (0.3 * math.exp(-t / 500) + 0.7 * math.exp(-((t / 1000) ** 2.5))) / 2
        return rivals * math.exp(-((t / 48) ** 3.5))

    right, _ = integrate.quad(survival, 0, 300, points=[2, 6, 48], epsabs=0, epsrel=1e-13)
    life = sm.minimum(sm.Weibull(3.5, scale=48), early_or_late, slow)
    assert float(life.mean()) == pytest.approx(right, rel=1e-12)


def serviced(shape, interval, down):
    clocks = {0: {1: sm.Weibull(shape, scale=100), 2: sm.Fixed(interval)}, 2: {0: sm.Exponential(2)}}
    return sm.Model.from_clocks(clocks | {1: {0: sm.Exponential(1)}}, down=[down])


@pytest.mark.parametrize("shape", [10**6, 10**9, 1e9])
def test_a_steep_weibull_law_that_rings_before_a_fixed_time(shape):
    model, life = serviced(shape, 120, down=1), 100 * math.gamma(1 + 1 / shape)
    assert float(model.mttf()) == pytest.approx(life, rel=1e-14)
    assert float(model.steady_availability()) == pytest.approx(life / (life + 1), rel=1e-14)
    assert len(str(model.mttf())) < 200


@pytest.mark.parametrize("shape", [3000, 10**6])
def test_a_steep_weibull_law_that_all_but_never_rings_before_a_fixed_time(shape):
    # Each round takes 80.5, and ends in a failure with the chance 0.8**shape.
    with mpmath.workdps(30):
        assert abs(serviced(shape, 80, down=1).mttf().n() / (80.5 * mpmath.mpf(1.25) ** shape) - 1) < 1e-14


def test_other_extreme_exponentials():
    rate = sp.Rational(1, 10**200)
    assert float(chance_to_win(sm.Exponential(rate), sm.Fixed(3))) == pytest.approx(3e-200, rel=1e-14, abs=0)
    with pytest.raises(sm.TooLargeError, match="all but never happens"):
        serviced(10**6, 120, down=2).mttf()
