"""The three users of the uniformised series, entry by entry against mpmath's exponential in 80 digits."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smpsym.numerics.markov.exponential import MatrixExponential, survival_probabilities
from smpsym.processes.periodic.cell import Cell

SIZE = 3
# The last column has the rates of loss. Rates span twelve decades, so the chains are stiff and some entries tiny.
rate_tables = st.lists(
    st.sampled_from([0, 1e-8, 1e-3, 0.7, 3, 1e4]), min_size=SIZE * (SIZE + 1), max_size=SIZE * (SIZE + 1)
).map(lambda rates: np.reshape(rates, (SIZE, SIZE + 1)) * (1 - np.eye(SIZE, SIZE + 1)))


def exact_exponential(rates, time):
    with mpmath.workdps(80):
        generator = mpmath.matrix([*rates.tolist(), [0] * (SIZE + 1)])
        for i in range(SIZE):
            generator[i, i] = -mpmath.fsum(rates[i])
        return np.array(mpmath.expm(generator * time).tolist(), float)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(rate_tables, st.sampled_from([1e-6, 0.3, 20.0]))
def test_every_entry_keeps_its_relative_accuracy(rates, time):
    whole = exact_exponential(rates, time)
    kept, close = whole[:-1, :-1], {"rel": 1e-11, "abs": 1e-60}
    assert survival_probabilities(rates, time) == pytest.approx(kept.sum(axis=1), **close)
    exponential, first = MatrixExponential(rates), np.eye(SIZE)[0]
    assert exponential.floats(first, np.array([time]))[0] == pytest.approx(kept[0], **close)
    assert exponential.floats(first, np.array([time]), to_column=True)[0] == pytest.approx(kept[:, 0], **close)
    square = np.vstack([rates, np.zeros(SIZE + 1)])
    cell = Cell(lambda phases: np.tile(square, (len(phases), 1, 1)), 0.0, 1.7 * time, 1)
    assert cell.advanced(np.eye(SIZE + 1)[:1], np.zeros(1), np.array([time]))[0] == pytest.approx(whole[0], **close)


def test_a_probability_far_below_the_range_of_floats_keeps_its_logarithm():
    erlang = MatrixExponential(np.array([[0.0, 2, 0], [0, 0, 2]]))
    rows, scales = erlang.applied(np.array([1.0, 0]), np.array([1e4]))
    assert np.log(rows[0]) + scales[0] == pytest.approx([-2e4, np.log(2e4) - 2e4], rel=1e-13)
    assert erlang.decay == pytest.approx(2, rel=1e-13)
