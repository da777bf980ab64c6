import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import smpsym as sm
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.numerics.arrays import log1p
from smpsym.numerics.signals.gamma import GammaSignal, window_transform
from smpsym.numerics.signals.signal import Signal

FREQUENCIES = 1j * np.array([0, 0.3, 7, 1e3, 1e9])


@pytest.fixture(autouse=True)
def silent_numpy():
    with np.errstate(all="ignore"):
        yield


def assert_within_its_error(found, truth, most):
    assert np.all(np.abs(found.values - truth) <= 4 * found.errors + 1e-15 * np.abs(truth))
    assert np.all(found.errors <= most * np.abs(truth).max())


@settings(max_examples=12)
@given(st.floats(0.1, 400), st.floats(-0.5, 3), st.booleans())
def test_quadrature_agrees_with_the_closed_gamma_transform(shape, tilt, is_tail):
    signal, z = GammaSignal(shape, 1.0, is_tail), round(tilt, 3) + FREQUENCIES
    closed, found = signal.transformed(z), Signal.transformed(signal, z)
    assert np.all(np.abs(found.values - closed.values) <= 4 * (found.errors + closed.errors))
    assert found.errors[0] <= 1e-11 * abs(closed.values[0])


@pytest.mark.parametrize("tilt", [-30, -1, 0, 1e-9, 50])
def test_a_light_tail_has_a_transform_far_into_the_left_half_plane(tilt):
    z = tilt + FREQUENCIES
    found = signal_of(sm.Weibull(2, scale=1)._survival).transformed(z)
    assert_within_its_error(found, math.sqrt(math.pi) / 2 * special.wofz(0.5j * z), 1e-12)


def test_a_heavy_tail_has_a_transform_only_to_the_right():
    signal = signal_of(sm.Law.from_survival(1 / (1 + sm.t))._survival)
    z = np.array([1e-12, 0.1 + 5j])
    assert_within_its_error(signal.transformed(z), np.exp(z) * special.exp1(z), 1e-13)
    assert np.isnan(signal.transform(np.array([0, -1e-6]))).all()


def test_a_singular_density_keeps_its_mass_after_a_long_delay():
    signal = signal_of((sm.Weibull(0.3, scale=1) + sm.Fixed(1000))._increment)
    assert signal.transform(np.zeros(1))[0] == pytest.approx(1, abs=1e-13)


@given(st.integers(0, 12), st.floats(-20, 20), st.floats(-40, 40))
def test_a_polynomial_on_a_window_has_no_cancellation(power, real, imaginary):
    x = complex(real, imaginary)
    with mpmath.workdps(40):
        truth = complex(mpmath.hyp1f1(power + 1, power + 2, -x) / (power + 1))
    assert_within_its_error(window_transform(power, np.array([x])), truth, 1e-11)


def test_the_complex_logarithm_keeps_a_tiny_real_part():
    assert log1p(np.array([1e-12 + 1e-13j]))[0].real == pytest.approx(1e-12 - 0.495e-24, rel=1e-15, abs=0)


def test_left_limits_masses_and_breaks_of_a_life_that_is_cut_off():
    life = sm.minimum(sm.Gamma(2.5, rate=1), sm.Fixed(2))
    survival, measure = signal_of(life._survival), signal_of(life._increment)
    reached = special.gammaincc(2.5, 2)
    assert survival.values(np.array([2.0])) == 0
    assert survival.values(np.array([2.0]), before=True) == pytest.approx(reached)
    assert np.ravel(measure.masses(5.0)) == pytest.approx([2, reached])
    assert list(survival.breaks(5.0)) == [2]


def test_running_integrals_are_relatively_accurate_at_both_ends():
    x, times = sp.Dummy("x", positive=True), np.array([1e-20, 0.5, 3, 20])
    for limits, truth in (((0, TIME), special.erf), ((TIME, sp.oo), special.erfc)):
        terms = Terms([(Term(shape=sp.Integral(sp.exp(-(x**2)), (x, *limits))), 2 / sp.sqrt(sp.pi))])
        assert signal_of(terms).values(times) == pytest.approx(truth(times), rel=1e-12, abs=0)
