"""Adaptive bisection, against integrals with closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smpsym.numerics.quadrature.gauss import Bisection, gauss, to_legendre_series


def integrated(integrand, count, max_halvings=40, max_rough=100):
    """Integrate over [0, 1]. The integrand takes the numbers of the integrals and the points, and gives columns."""
    panels = Bisection(np.arange(count), np.zeros(count), np.ones(count), count, 1e-13, max_halvings, max_rough)
    rounds = 0
    while not panels.is_done:
        lows, widths = panels.lows[:, None], panels.widths[:, None]
        rough, fine = (w @ integrand(panels.owners[:, None], lows + widths * x) * widths for x, w in map(gauss, (6, 9)))
        panels.refine(fine, abs(fine - rough))
        rounds += 1
    return panels, rounds


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-4, 1), min_size=1, max_size=4))
def test_each_integral_and_column_gets_its_own_relative_accuracy(widths):
    a = np.array(widths)
    panels, _ = integrated(lambda k, x: np.stack([x**2, 1e-40 / (a[k] ** 2 + x**2)], axis=-1), len(a))
    truth = np.column_stack([np.full(len(a), 1 / 3), 1e-40 * np.arctan(1 / a) / a])
    assert panels.totals == pytest.approx(truth, rel=1e-12, abs=0)


def test_a_jump_is_given_up_after_the_last_halving_and_shows_in_the_error():
    panels, rounds = integrated(lambda k, x: (x < 1 / 3)[..., None] * 1.0, 1, max_halvings=5)
    assert rounds == 6
    assert panels.totals[0, 0] == pytest.approx(1 / 3, abs=2**-5)
    assert panels.errors[0, 0] > 1e-6


def test_noise_is_given_up_once_too_many_panels_are_rough():
    random = np.random.default_rng(0)
    panels, rounds = integrated(lambda k, x: 1 + 1e-6 * random.random((*x.shape, 1)), 1, max_rough=8)
    assert rounds == 5
    assert panels.totals[0, 0] == pytest.approx(1, abs=1e-6)


def test_the_series_of_a_cube_is_that_of_the_tables():
    cube = (2 * gauss(5)[0] - 1) ** 3
    assert cube @ to_legendre_series(5) == pytest.approx([0, 3 / 5, 0, 2 / 5, 0], abs=1e-15)
