"""Grabski's estimators, on one observed path."""

import numpy as np
import pytest
from scipy import integrate
from scipy.interpolate import BSpline

import smpsym as sm
from smpsym.data.empirical.rows import EstimatedRow
from smpsym.data.empirical.smoothing import Smoother
from tests.cases.harness import TABLES, Case, for_cases

STATES = [1, 2, 1, 3, 1, 2, 1, 2, 1, 2, 1, 2]
SOJOURNS = [1.2, 0.4, 3.0, 0.7, 2.0, 0.3, 2.6, 0.5, 3.5, 0.6, 5.2]
PATH = sm.History(map(sm.Stay, STATES, STATES[1:], SOJOURNS))
TIMES = [0, 1, 2.5, 4, 6.5]


def bandwidth(method, order=4):
    return Smoother(method, order=order).bandwidth_for(EstimatedRow(PATH._stays, 0).sample(1))


@for_cases("empirical-kernel")
def test_the_empirical_kernel(case):
    model = sm.estimate(PATH)
    case.expect("estimates of p_12", model.jump_matrix()[0, 1:])
    case.expect("estimate of Q_12", [model.kernel()[0, 1].subs(sm.t, time) for time in (1, 2, 3, 6)])
    band = PATH.band(1, 2, [1, 2, 3, 6])
    case.expect("estimate of Q_12", band.value)
    assert band.standard_error**2 == pytest.approx(band.value * (1 - band.value) / 6)  # theorem 2.6


@for_cases("gaussian-kernel-density")
def test_the_gaussian_kernel_density(case):
    case.expect("bandwidth", bandwidth("gaussian"))
    case.expect("f(x)", PATH.density(1, 2, TIMES))
    case.expect("q_12", sm.estimate(PATH).jump_matrix()[0, 1] * PATH.density(1, 2, 2.5))
    case.expect("mass on", integrate.fixed_quad(lambda x: PATH.density(1, 2, x), -9, 0, n=40)[0], rtol=1e-13)


@for_cases(*(f"ciesielski-density-order-{order}" for order in (2, 3, 4)))
def test_ciesielskis_density(case):
    order = int(case.parameters["r"])
    width = bandwidth("spline", order)
    case.expect("smoothing parameter", width)
    case.expect("f(x)", PATH.density(1, 2, TIMES, method="spline", order=order))

    # Gauss's rule is exact between knots.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = width * (np.arange(-8, 16)[:, None] + order % 2 / 2 + (nodes + 1) / 2)
    masses = PATH.density(1, 2, times, method="spline", order=order) * weights * width / 2
    case.expect("mass and mean", [masses.sum(), np.sum(masses * times)])
    if order > 2:
        case.expect("variance", np.sum(masses * (times - 2.9) ** 2))

    (row,) = (name for name in case.quantities() if name.startswith("coefficients"))
    first, last = map(int, row.split("= ")[1].split(".."))
    knots = width * (np.arange(first, last + order + 1) + order % 2 / 2)
    splines = [BSpline.basis_element(knots[s : s + order + 1], False)(times) for s in range(last - first + 1)]
    basis = np.nan_to_num(splines).reshape(len(splines), -1).T
    case.expect(row, np.linalg.lstsq(basis, (masses / weights * 2 / width).ravel())[0], atol=1e-14)


def test_weibull_laws_by_moments_give_back_the_ship_engines_table():
    case = Case(TABLES["ship-engine-weibull"])
    means, seconds = (np.array(case.row(name)["value"], float) for name in ("mean holding", "second moments"))
    for mean, second, shape, scale in zip(means, seconds, *map(case.parameters.get, ("shape", "scale")), strict=True):
        # Four equal stays and a longer one have these two moments.
        deviation = np.sqrt(second - mean**2)
        history = sm.History(sm.Stay(0, 1, mean + steps * deviation) for steps in (-0.5, -0.5, -0.5, -0.5, 2))
        law = sm.estimate(history, holding=sm.Weibull, pooled=True).sojourn(0)
        assert law.survival([5, 20]) == pytest.approx(
            np.exp(-((np.array([5, 20]) / float(scale)) ** float(shape))), 1e-10
        )
