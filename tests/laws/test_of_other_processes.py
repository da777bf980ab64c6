"""The passage times of the other processes serve wherever a law does."""

import numpy as np
import pytest
import sympy as sp

import smpsym as sm


def periodic():
    rate = 1 + sp.sin(2 * sp.pi * sm.t) / 2
    return sm.PeriodicChain([[-rate, rate], [1, -1]], period=1, down=[1]).time_to_failure()


def countable():
    return sm.CountableModel.from_birth_death(lambda k: 1.0, lambda k: 9.0, start=1).first_passage([0])


def of_a_system():
    parts = {"a": sm.Weibull(2, scale=1), "b": sm.Exponential(1.0)}
    return sm.System(parts, sm.Structure.parallel("a", "b")).at_level(1).time_to_failure()


@pytest.mark.parametrize("passage", [periodic, countable, of_a_system])
def test_a_passage_taken_from_a_number_has_the_mirrored_distribution(passage):
    law = passage()
    assert (5 - law).cdf(4.5) == pytest.approx(law.survival(0.5), rel=1e-8)


@pytest.mark.parametrize("passage", [periodic, of_a_system])
def test_a_passage_as_a_clock_can_be_simulated(passage):
    law = passage()
    model = sm.Model.from_clocks({"up": {"down": law}})
    stays = np.array([stay.duration for stay in sm.simulate(model, 50, paths=2000, seed=1) if stay.source == "up"])
    assert stays.mean() == pytest.approx(float(law.mean()), abs=4 * stays.std() / 2000**0.5)
