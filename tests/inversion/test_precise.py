import mpmath
import pytest
import sympy as sp

import smpsym as sm
from tests.inversion.chains import by_matrix_exponential, pair

Exp = sm.Exponential


def alternating(life, repair):
    return sm.Model.from_clocks({"up": {"down": life}, "down": {"up": repair}}, down=["down"]).availability


def agrees(value, expected, digits):
    with mpmath.workdps(2 * digits):
        return abs(value - expected()) <= mpmath.mpf(10) ** -digits * abs(value)


@pytest.mark.parametrize("time", [1e-12, 3, 1e6])
def test_poles_give_relative_digits_at_any_time(time):
    expected = by_matrix_exponential([[-2e-9, 2e-9, 0], [1, -1.000000001, 1e-9], [0, 0, 0]], [2], time)
    assert agrees(pair(1e-9, 1).unreliability.evalf(time, 50), lambda: expected, 50)


@pytest.mark.parametrize("time", [0, 1, 2.5, 40])
def test_a_fixed_repair_matches_the_poisson_sum(time):
    def expected():
        ups = [mpmath.mpf(time) - k for k in range(int(time) + 1)]
        return sum(up**k * mpmath.exp(-up) / mpmath.factorial(k) for k, up in enumerate(ups))

    assert agrees(alternating(Exp(1), sm.Fixed(1)).evalf(time, 60), expected, 60)


def test_a_discrete_cycle_is_right_continuous():
    curve = alternating(sm.Fixed(2), sm.Fixed(1))
    assert [curve.evalf(time, 20) for time in (1.999, 2, 3, 302, 303)] == [1, 0, 1, 0, 1]


def test_zero_outside_the_support_is_exact():
    law = sm.Uniform(1, 2) + sm.Uniform(1, 2)
    assert [law.pdf.evalf(time, 20) for time in (1, 4, 5)] == [0, 0, 0]
    assert (sm.Weibull(3, scale=1) + sm.Weibull(2, scale=1) + 2).cdf.evalf(1, 20) == 0


def test_the_start_of_a_curve_with_irrational_poles_is_exact():
    law = sm.PhaseType([1, 0, 0], [[-1, 1, 0], [0, -1, 1], [1, 0, -2]]) + sm.Uniform(1, 2)
    assert [law.cdf.evalf(0, 20), law.pdf.evalf(1, 20), law.survival.evalf(0, 20)] == [0, 0, 1]


def test_a_far_tail_without_poles():
    survival = (sm.Gamma(2.5, rate=1) + sm.Gamma(0.75, rate=1)).survival
    assert agrees(survival.evalf(100, 20), lambda: mpmath.gammainc(3.25, 100, regularized=True), 20)


def test_a_nearly_periodic_curve_after_many_cycles():
    def expected():
        def done(shape):
            return mpmath.gammainc(shape, 0, 20_000, regularized=True)

        # Cycles outside this range end before the time, or after it, beyond all doubt.
        return sum(done(k * 251) - done(k * 251 + 200.5) for k in range(72, 88))

    curve = alternating(sm.Gamma(200.5, rate=1), sm.Gamma(50.5, rate=1))
    assert agrees(curve.evalf(20_000, 12), expected, 12)


def test_a_singular_weibull_density_matches_its_convolution():
    def expected():
        return mpmath.quad(lambda u: mpmath.exp(-u) * (1 - mpmath.exp(u**2 - 2)), [0, mpmath.sqrt(2)])

    assert agrees((sm.Weibull(0.5, scale=1) + Exp(1)).cdf.evalf(2, 20), expected, 20)


def test_a_hazard_is_a_quotient():
    assert agrees((Exp(1) + Exp(1)).hazard.evalf(10**5, 40), lambda: mpmath.mpf(10**5) / (10**5 + 1), 40)


def test_a_jump_that_no_series_can_resolve_is_refused_and_precision_is_left_alone():
    precision = mpmath.mp.prec
    repair = sm.Mixture([(sp.S.Half, sm.Fixed(1)), (sp.S.Half, sm.Gamma(1.5, rate=1))])
    with pytest.raises(sm.TooLargeError, match="jump"):
        alternating(sm.Fixed(1), repair).evalf(2, 10)
    assert mpmath.mp.prec == precision
