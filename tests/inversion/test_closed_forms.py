import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import smpsym as sm
from smpsym import t
from tests.inversion.chains import by_matrix_exponential, pair, three_units

lam, mu, nu, T = sp.symbols("lam mu nu T", positive=True)
Exp = sm.Exponential


def ring(*rates):
    return [[-rates[0], rates[0], 0], [0, -rates[1], rates[1]], [rates[2], 0, -rates[2]]]


def number(formula, values):
    return float(formula.subs(values))


class TestByPoles:
    def test_three_units_with_floats_give_three_exponentials(self):
        formula = three_units(0.1).reliability.formula()
        assert len(formula.args) == 3
        assert number(formula, {t: 100}) == pytest.approx(0.6749183511205, abs=1e-13)
        assert number(three_units(0.1).availability.formula(), {t: 5}) == pytest.approx(0.9961531383291, abs=1e-13)

    def test_equal_rates_give_a_power_of_time(self):
        assert (Exp(lam) + Exp(mu)).pdf.subs({mu: lam}).formula() == lam**2 * t * sp.exp(-lam * t)

    def test_a_repairable_pair_does_not_overflow_in_numpy(self):
        function = sp.lambdify((t, lam, mu), pair(lam, mu).reliability.formula())
        assert function(8760, 1e-4, 1) == pytest.approx(0.9998248878627, abs=1e-11)

    def test_mass_at_zero_is_whole_in_the_survival_and_absent_from_the_density(self):
        life = sm.Mixture([(sp.Rational(1, 10), sm.Fixed(0)), (sp.Rational(9, 10), Exp(2))])
        assert life.survival.formula() == 9 * sp.exp(-2 * t) / 10
        assert life.pdf.formula() == 9 * sp.exp(-2 * t) / 5

    def test_an_unreachable_state_has_probability_zero(self):
        assert sm.Model.from_generator([[-1, 1, 0], [1, -1, 0], [1, 0, -1]]).probability(2).formula() == 0

    @pytest.mark.parametrize("rates", [(1, 1, 1), (1, 2, 20)], ids=["waves", "exponentials"])
    def test_a_symbolic_discriminant_may_have_either_sign(self, rates):
        formula = sm.Model.from_generator(ring(lam, mu, nu)).probability(0).formula()
        value = sp.lambdify((t, lam, mu, nu), formula, "math")(0.7, *rates)
        assert value == pytest.approx(float(by_matrix_exponential(ring(*rates), [0], 0.7)), rel=1e-13)

    @pytest.mark.parametrize("block", [[[-1, 1], [1, -3]], [[-1, 1, 0], [0, -1, 1], [1, 0, -3]]], ids=["2", "3"])
    def test_repeated_irrational_poles(self, block):
        order = len(block)
        law = sm.PhaseType([1] + [0] * (order - 1), block)
        generator = np.kron(np.eye(2, dtype=int), block)
        generator[order - 1, order] = 2
        expected = by_matrix_exponential(generator.tolist(), range(2 * order), 3)
        assert number((law + law).survival.formula(), {t: 3}) == pytest.approx(float(expected), rel=1e-14)

    def test_nearly_equal_floats_keep_enough_digits(self):
        formula = (Exp(1.0) + Exp(1.00000001) + Exp(1.00000003)).survival.formula()
        generator = [[-1.0, 1.0, 0], [0, -1.00000001, 1.00000001], [0, 0, -1.00000003]]
        assert number(formula, {t: 2}) == pytest.approx(float(by_matrix_exponential(generator, range(3), 2)), rel=1e-13)

    def test_powers_of_a_float_time_do_not_spoil_cancelling_terms(self):
        formula = (sm.Erlang(4, rate=1.0) + Exp(1.000000000001)).survival.formula()
        assert number(formula, {t: 0.3}) == pytest.approx(float(mpmath.gammainc(5, 0.3) / 24), rel=1e-11)

    def test_a_rare_failure_keeps_digits_in_its_formula(self):
        # Over a short time the three failures need not wait for any repair.
        formula = three_units(1e-9).unreliability.formula()
        assert number(formula, {t: 1000}) == pytest.approx(6e-27 * 998, rel=1e-7, abs=0)

    def test_irrational_rates(self):
        expected = (sp.sqrt(2) * sp.exp(-1) - sp.exp(-sp.sqrt(2))) / (sp.sqrt(2) - 1)
        survival = (Exp(sp.sqrt(2)) + Exp(1)).survival
        assert [number(survival.formula(), {t: 1}), survival(1)] == pytest.approx([float(expected)] * 2, rel=1e-14)

    def test_rates_with_long_denominators(self):
        assert (Exp(1e-20) + Exp(3e-21)).cdf(3) == pytest.approx(3e-41 * 9 / 2, rel=1e-12, abs=0)

    def test_a_hazard_is_cancelled(self):
        assert sm.Erlang(2, rate=lam).hazard.formula() == lam**2 * t / (lam * t + 1)
        assert sm.Weibull(2, scale=3).hazard.formula() == 2 * t / 9


class TestSumOverRoots:
    formula = three_units(lam, mu).reliability.formula()
    values = {lam: sp.Rational(1, 10), mu: 1}  # noqa: RUF012

    def test_takes_fractions_and_floats(self):
        for values in (self.values, {lam: 0.1, mu: 1.0}):
            assert number(self.formula.subs(values), {t: 100}) == pytest.approx(0.6749183511205, abs=1e-13)
        assert self.formula.evalf(subs={**self.values, t: 100}) == pytest.approx(0.6749183511205, abs=1e-13)

    def test_is_exact_at_time_zero(self):
        assert self.formula.subs({**self.values, t: 0}) == 1

    def test_has_a_derivative_in_a_parameter(self):
        slope = number(self.formula.diff(mu), {**self.values, t: 100})
        above, below = (three_units(0.1, repair).reliability(100) for repair in (1.00001, 0.99999))
        assert slope == pytest.approx((above - below) / 2e-5, rel=1e-8)

    def test_survives_values_at_which_roots_meet(self):
        clocks = {0: {1: Exp(lam)}, 1: {2: Exp(lam)}, 2: {0: Exp(nu * lam), 3: Exp((1 - nu) * lam)}}
        formula = sm.Model.from_clocks(clocks, down=[3]).reliability.formula()
        assert number(formula, {nu: 0, lam: 1, t: 2}) == pytest.approx(5 * np.exp(-2), rel=1e-14)

    def test_prints_pickles_and_compiles(self):
        assert r"\sum" in sp.latex(self.formula)
        assert pickle.loads(pickle.dumps(self.formula)) == self.formula
        function = sp.lambdify((t, lam, mu), self.formula)
        assert function(np.array([0, 100]), 0.1, 1) == pytest.approx([1, 0.6749183511205])
        assert sp.lambdify((t, lam, mu), self.formula, "mpmath")(100, 0.1, 1) == pytest.approx(0.6749183511205)


class TestDelays:
    def test_two_uniform_times_give_a_triangle(self):
        density = (sm.Uniform(0, 1) + sm.Uniform(0, 1)).pdf.formula()
        assert density == sp.Piecewise((t, t < 1), (2 - t, t < 2), (0, True))

    def test_a_cut_off_life_ends(self):
        survival = sm.minimum(Exp(1), sm.Fixed(2)).survival
        assert survival.formula() == sp.Piecewise((sp.exp(-t), t < 2), (0, True))
        assert survival.evaluate([0.5, 2, 2.1], method="formula").values == pytest.approx([0.6065306597, 0, 0])

    @pytest.mark.parametrize("time", [1, 2, 5])
    def test_a_symbolic_cut_off_before_an_exponential_time(self, time):
        formula = (sm.minimum(Exp(lam), sm.Fixed(T)) + Exp(mu)).survival.formula()
        early = mpmath.quad(lambda x: mpmath.exp(-x - 3 * (time - x)), [0, min(time, 2)])
        late = mpmath.exp(-time if time < 2 else -2 - 3 * (time - 2))
        assert number(formula, {lam: 1, mu: 3, T: 2, t: time}) == pytest.approx(float(early + late), rel=1e-13)

    def test_a_late_delay_does_not_overflow(self):
        formula = (sm.Fixed(1000.0) + Exp(5.0)).survival.formula()
        assert sp.lambdify(t, formula, "math")(1000.2) == pytest.approx(np.exp(-1), rel=1e-11)

    def test_one_step_of_any_law_after_a_delay(self):
        model = sm.Model.from_clocks({0: {1: sm.Fixed(1)}, 1: {2: sm.Weibull(2, scale=3)}}, down=[2])
        assert model.reliability.formula() == sp.Piecewise((1, t < 1), (sp.exp(-((t - 1) ** 2) / 9), True))
        general = sm.Model.from_clocks({0: {1: sm.General("B")}}, down=[1])
        assert general.unreliability.formula() == sp.Function("B")(t)


class TestRefusals:
    def test_a_delay_in_a_loop(self):
        with pytest.raises(sm.NoClosedFormError, match="fixed delay"):
            sm.Model.from_clocks({0: {1: Exp(1)}, 1: {0: sm.Fixed(1)}}, down=[1]).availability.formula()

    def test_the_state_without_a_rational_transform_is_named(self):
        model = sm.Model.from_clocks({"up": {"down": sm.Weibull(3, scale=1)}, "down": {"up": Exp(1)}}, down=["down"])
        with pytest.raises(sm.NoClosedFormError, match="'up'"):
            model.availability.formula()

    def test_too_many_poles(self):
        with pytest.raises(sm.TooLargeError, match="limit is 200"):
            (sm.Erlang(150, rate=1) + sm.Erlang(150, rate=2)).pdf.formula()


class TestValues:
    def test_a_hazard_beyond_underflow(self):
        assert (Exp(1) + Exp(1)).hazard.evaluate(1e4, method="formula").values == pytest.approx(1e4 / 10001, rel=1e-12)

    @settings(max_examples=15)
    @given(st.lists(st.sampled_from([0, 0, 1, 1.000000001, 2, 0.3, 1e-7, 1e3]), min_size=12, max_size=12))
    def test_random_chains_match_the_matrix_exponential_within_their_errors(self, rates):
        generator = sp.zeros(4)
        for (i, j), rate in zip([(i, j) for i in range(4) for j in range(4) if i != j], rates, strict=True):
            generator[i, j] = sp.Rational(str(rate))
            generator[i, i] -= generator[i, j]
        curve, times = sm.Model.from_generator(generator).probability(3), [1e-9, 1.5, 200]
        found, formula = curve.evaluate(times, rtol=1e-12, atol=0, method="formula"), curve.formula()
        for time, value, error in zip(times, found.values, found.errors, strict=True):
            expected = by_matrix_exponential(generator.tolist(), [3], time)
            assert abs(value - expected) <= error <= 1e-12 * expected or value == float(expected)
        exact = formula.subs(t, sp.Rational(3, 2)).evalf(20, maxn=500)
        assert float(exact) == pytest.approx(found.values[1], rel=1e-11, abs=0)
