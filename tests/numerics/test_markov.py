"""Uniformisation by steps and by squares, against closed forms."""

import math

import mpmath
import numpy as np
import pytest
from scipy import sparse, special, stats

import smpsym as sm
from smpsym.inversion.estimate import Tolerance
from smpsym.inversion.uniformised import values_within
from smpsym.numerics.markov.uniformisation import Transient
from tests.model.sparse_models import generator, ladder

TIMES = np.array([0, 1e-7, 0.3, 2.5, 17.0, 60.0])


def stages_beside_a_switch(stages, speed):
    """Stages of rate 1, and an independent switch that makes the chain stiff. State 2*k is stage k."""
    return sparse.kronsum(ladder([speed], [2 * speed]), ladder(np.ones(stages), np.zeros(stages))).tocsr()


@pytest.mark.parametrize("speed", [1.0, 1e4, 1e13])
@pytest.mark.parametrize("integrations", [0, 1])
def test_errors_cover_the_truth_however_stiff_the_chain(speed, integrations):
    weights = np.repeat(np.eye(31)[20], 2)
    transient = Transient(stages_beside_a_switch(30, speed), np.eye(62)[0], weights, integrations)
    with np.errstate(all="ignore"):
        found = values_within(transient, TIMES, Tolerance(1e-9, 0), 1e9)
    truth = special.gammainc(21, TIMES) if integrations else stats.poisson.pmf(20, TIMES)
    assert np.all(np.abs(found.floats() - truth) <= found.errors() + 1e-13 * truth)
    assert np.all(found.errors()[2:] < 1e-9 * truth[2:])


def test_times_beyond_the_affordable_work_are_unknown():
    with np.errstate(all="ignore"):
        found = Transient(stages_beside_a_switch(30, 1e4), np.eye(62)[0], np.ones(62)).values(TIMES, 1e5)
    assert np.isfinite(found.error).tolist() == [True, True, False, False, False, False]


def test_the_curves_of_a_large_chain_keep_the_digits_of_their_tails():
    rates = ladder(np.ones(1100), np.zeros(1100))
    life = sm.Model.from_generator(generator(rates), down=[300], start={0: 0.75, 300: 0.25}).time_to_failure()
    times = np.array([0, 50, 300, 800.0])
    assert life.survival(times) == pytest.approx(0.75 * special.gammaincc(300, times), rel=1e-9, abs=0)
    assert life.cdf(times) == pytest.approx(0.25 + 0.75 * special.gammainc(300, times), rel=1e-9, abs=0)
    assert life.pdf(300) == pytest.approx(0.75 * stats.gamma.pdf(300, 300), rel=1e-9)
    assert life.cdf(math.inf) == pytest.approx(1)


def test_a_state_that_only_very_many_jumps_reach_has_its_own_digits():
    model = sm.Model.from_generator(generator(ladder(np.ones(1100), np.zeros(1100))), down=[150])
    assert model.unreliability(2) == pytest.approx(float(mpmath.gammainc(150, 0, 2, regularized=True)), rel=1e-9, abs=0)


def test_a_stiff_dense_chain_gives_the_probabilities_of_its_lumped_form():
    rates = np.kron([[1e9, 1 / 40], [3 / 40, 1e7]], np.ones((40, 40)))
    model = sm.Model.from_generator(generator(sparse.csr_array(rates - np.diag(rates.diagonal()))), down=range(40, 80))
    assert model.unavailability(TIMES) == pytest.approx(-np.expm1(-4 * TIMES) / 4, rel=1e-9, abs=0)
