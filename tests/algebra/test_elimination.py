from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from smpsym.algebra.linear.elimination import SparseSystem, eliminate


@st.composite
def leaking_systems(draw):
    count = draw(st.integers(1, 6))
    weights = st.integers(1, 9).map(Fraction)
    rows = [draw(st.dictionaries(st.integers(0, count - 1), weights, max_size=4)) for _ in range(count)]
    leaks = [draw(weights) for _ in rows]
    diagonals = [leak + sum(row.values()) for row, leak in zip(rows, leaks, strict=True)]
    return SparseSystem(rows, diagonals, leaks), {i: draw(weights) for i in range(count)}


@pytest.mark.parametrize("subtract", [False, True])
@given(leaking_systems())
def test_both_solves_agree_with_the_inverse_matrix(subtract, drawn):
    system, b = drawn
    count = len(b)
    matrix = sp.diag(*system.diagonals) - sp.Matrix(count, count, lambda i, j: system.rows[i].get(j, 0))
    vector, factorisation = sp.Matrix(list(b.values())), eliminate(system, {0}, subtract)
    assert factorisation.solve(b) == dict(enumerate(matrix.solve(vector)))
    assert factorisation.solve_left(b) == dict(enumerate(matrix.T.solve(vector)))


def test_a_loop_that_is_almost_never_left_keeps_its_digits_in_floats():
    system = SparseSystem([{1: 1.0}, {0: 1.0}], [1.0, 1.0], [None, 1e-30])
    assert eliminate(system).solve({0: 1.0})[0] == pytest.approx(1e30, rel=1e-15)
