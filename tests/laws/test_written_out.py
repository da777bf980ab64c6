"""Laws that are known by a transform or by an equation, where they are needed in time."""

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym import s, t

lam, T = sp.symbols("lam T", positive=True)


def test_a_sum_of_exponentials_can_race_a_fixed_time():
    mean = sm.minimum(sm.Exponential(1) + sm.Exponential(2), sm.Fixed(1)).mean()
    assert sp.expand(mean - sp.integrate(2 * sp.exp(-t) - sp.exp(-2 * t), (t, 0, 1))) == 0


def test_a_passage_that_may_never_end_can_race():
    passage = sm.Model.from_clocks({0: {1: sm.Exponential(1), 2: sm.Exponential(3)}}).first_passage(1)
    mean = sm.minimum(passage, sm.Fixed(2)).mean()
    assert sp.expand(mean - sp.integrate((3 + sp.exp(-4 * t)) / 4, (t, 0, 2))) == 0


def test_a_transform_with_delays_gives_its_pieces():
    survival = sm.Law.from_lst((1 - sp.exp(-s * T)) / (s * T)).survival.formula()
    assert survival == sp.Piecewise((1 - t / T, t < T), (0, True))


def test_a_transform_with_complex_poles_gives_waves():
    density = sm.Law.from_lst(2 / ((s + 1) * (s**2 + 2 * s + 2))).pdf.formula()
    assert sp.expand(density - 2 * sp.exp(-t) * (1 - sp.cos(t))) == 0


def test_a_kernel_of_transforms_has_the_curves_of_its_clocks():
    stay = sp.exp(-(s + 1) * 2)
    model = sm.Model.from_lst([[0, 1 / (s + 1), 0], [stay, 0, (1 - stay) / (s + 1)], [0, 0, 0]], down=[2])
    life = sm.Exponential(1)
    twin = sm.Model.from_clocks({0: {1: life}, 1: {0: sm.Fixed(2), 2: life}}, down=[2])
    assert [model.kernel()[1, 0].subs(t, time) for time in (1, 2)] == [0, sp.exp(-2)]
    times = np.array([1, 2, 4, 4.5])
    assert model.reliability(times) == pytest.approx(twin.reliability(times), abs=1e-10)


def test_a_falling_transform_of_a_negative_density_is_refused():
    with pytest.raises(sm.ModelError, match="negative near t"):
        sm.Law.from_lst(2 / (s**2 + 2 * s + 2))
