import numpy as np
import pytest

from smpsym.numerics.quadrature.point_masses import transform_of_masses, transform_of_steps, transform_on_line

TIMES = np.sort(np.random.default_rng(3).exponential(5, 200))
WEIGHTS = np.random.default_rng(4).dirichlet(np.ones(200))


@pytest.mark.parametrize(("abscissa", "step", "first"), [(0.1, 0.37, 0), (1e-4, 1e-3, 0), (-0.2, 11.3, 4096)])
def test_sums_on_a_line_are_within_their_errors_of_the_plain_sums(abscissa, step, first):
    z = abscissa + 1j * step * np.arange(first, first + 300)
    assert transform_on_line(TIMES, WEIGHTS, z) is not None
    exponents = np.outer(-z.astype(np.clongdouble), TIMES)
    for rule, terms in (
        (transform_of_masses, np.exp(exponents)),
        (transform_of_steps, -np.expm1(exponents) / z[:, None]),
    ):
        values, errors = rule(TIMES, WEIGHTS, z)
        assert np.all(np.abs(values - terms @ WEIGHTS) <= errors)
        assert errors.max() < 1e-9 * (WEIGHTS @ np.exp(-abscissa * TIMES))


def test_points_off_a_line_are_left_to_the_plain_sum():
    assert transform_on_line(TIMES, WEIGHTS, 1 + 1j * np.geomspace(1, 9, 100)) is None
