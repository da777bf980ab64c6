"""Large float models, which are solved on arrays, against closed forms and exact fractions."""

import pickle

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import smpsym as sm
from smpsym.algebra.linear.in_arrays import sympy_floats
from smpsym.numerics.markov import reduction as solver
from smpsym.numerics.markov.chain import Chain
from smpsym.numerics.markov.flows import Flows
from smpsym.numerics.markov.fronts import EliminationOrder, Fronts, OutOfRange
from smpsym.numerics.scaled import Scaled
from tests.model.sparse_models import band, generator, grid, ladder


def close(found, expected, rel=1e-11):
    return abs(sp.Float(found, 30) / sp.Float(expected, 30) - 1) < rel


def ladder_mttf(births, deaths):
    """The sum of the mean times from each level to the next."""
    step = total = mpmath.mpf(0)
    for birth, death in zip(births, [0, *deaths], strict=False):
        step = (1 + death * step) / birth
        total += step
    return total


def exact_solution(rates, left):
    """Solve for the right-hand side 1, 2, 3, ... in fractions. The last column of the rates leads outside."""
    size = len(rates)
    rows = [[flint.fmpq(*rate.as_integer_ratio()) for rate in row] for row in rates.tolist()]
    matrix = flint.fmpq_mat([[sum(row) if i == j else -row[j] for j in range(size)] for i, row in enumerate(rows)])
    found = (matrix.transpose() if left else matrix).solve(flint.fmpq_mat(size, 1, range(1, size + 1)))
    return [sp.Rational(int(value.p), int(value.q)) for value in found.entries()]


def flows_of(rates):
    sources, targets = np.nonzero(rates)
    return Flows(len(rates), sources, targets, Scaled.of(rates[sources, targets]))


def random_rates(seed, size, density, bits):
    random = np.random.default_rng(seed)
    present = (random.random((size, size + 1)) < density) | np.eye(size, size + 1, 1, bool)
    rates = np.ldexp(random.integers(1, 9, present.shape), random.integers(-bits, bits + 1, present.shape)).astype(
        float
    )
    np.fill_diagonal(rates, 0)
    return rates * present


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.integers(1, 45),
    st.sampled_from([0, 0.05, 0.5]),
    st.sampled_from([0, 30, 300]),
    st.booleans(),
)
def test_every_entry_of_a_solution_agrees_with_exact_fractions(seed, size, density, bits, left):
    rates = random_rates(seed, size if bits < 300 else size // 2 + 1, density, bits)
    flows, side = flows_of(rates), Scaled.of(np.arange(1.0, len(rates) + 1))
    routes = [solver.Reduction(flows), solver._fronts(EliminationOrder.across(flows))]
    expected = exact_solution(rates, left)
    for route in filter(None, routes):
        assert all(map(close, sympy_floats(route.solve(side, left)), expected))


def test_a_front_refuses_to_lose_a_rare_way_out_to_underflow():
    rates = ladder(np.full(200, 1e-3), np.ones(200)).toarray()[:-1]
    away_from_the_exit = EliminationOrder(flows_of(rates), np.arange(200)[::-1], 0)
    with pytest.raises(OutOfRange):
        Fronts(away_from_the_exit, float)


def test_scaled_numbers_become_the_floats_that_sympy_would_make():
    values = [0.0, 1.0, 0.1, 3e300, 5e-324, 1 - 2**-53]
    assert sympy_floats(Scaled.of(np.array(values))) == [sp.Float(value) for value in values]


@pytest.mark.parametrize("drift", [1e-9, 0.5, 1.0, 3.0])
def test_a_long_ladder_keeps_its_digits_beyond_the_range_of_doubles(drift):
    births, deaths = np.random.default_rng(1).uniform(1, 2, (2, 3000)) * [[drift], [1]]
    model = sm.Model.from_generator(generator(ladder(births, deaths)), down=[3000])
    weights = np.cumprod([mpmath.mpf(1), *map(mpmath.mpf, births / deaths)])
    shares, total = model.steady_state(), mpmath.fsum(weights)
    assert close(model.mttf(), ladder_mttf(births, deaths), 1e-9)
    assert all(close(shares[k], weights[k] / total, 1e-9) for k in (0, 1, 1500, 3000))
    assert close(model.steady_unavailability(), weights[-1] / total, 1e-9)
    assert close(model.mean_down_time(), 1 / deaths[-1], 1e-9)


def test_two_wells_share_the_long_run_across_a_barrier_that_doubles_cannot_hold():
    rates = np.repeat([1e-3, 1.0], 600)
    shares = sm.Model.from_generator(generator(ladder(rates, rates[::-1]))).steady_state()
    assert close(shares[0], 0.999 / 2) and close(shares[1200], 0.999 / 2)


@pytest.mark.parametrize("kinds", [solver._KINDS, solver._KINDS[:1]], ids=["all floats", "doubles only"])
@pytest.mark.parametrize("drifts", [(0.7, 1.3), (1e-30, 1e-2), (1e25, 1e-25)])
def test_a_grid_of_two_independent_queues_has_the_product_form(drifts, kinds, monkeypatch):
    monkeypatch.setattr(solver, "_KINDS", kinds)
    queues = [ladder(np.full(29, drift), np.ones(29)) for drift in drifts]
    shares = sm.Model.from_generator(generator(sparse.kronsum(*queues))).steady_state()
    first, second = ([mpmath.mpf(drift) ** k for k in range(30)] for drift in drifts)
    total = mpmath.fsum(first) * mpmath.fsum(second)
    assert all(close(shares[k], first[k % 30] * second[k // 30] / total) for k in range(0, 900, 7))


def with_reset(rates):
    rates = rates.tolil()
    rates[1:, 0] = 0.01
    return rates.tocsr()


@pytest.mark.parametrize("rates", [band(400, 9), band(150, 149), grid(26), with_reset(grid(26))])
def test_moments_to_many_targets_agree_with_lapack(rates):
    matrix, up = generator(rates).toarray(), rates.shape[0] - 20
    model = sm.Model.from_generator(matrix, down=range(up, up + 20), start={0: 0.5, 7: 0.25, up: 0.25})
    means = np.linalg.solve(-matrix[:up, :up], np.ones(up))
    squares = np.linalg.solve(-matrix[:up, :up], 2 * means)
    mean, square = (values[[0, 7]] @ [0.5, 0.25] for values in (means, squares))
    assert close(model.mttf(), mean, 1e-9)
    assert close(model.time_to_failure().variance(), square - mean**2, 1e-9)


def test_a_gamblers_ruin_splits_its_long_run_between_both_ends():
    births, deaths = np.ones((2, 2000))
    births[0] = deaths[-1] = 0
    model = sm.Model.from_generator(generator(ladder(births, deaths)), down=[2000], start={500: 0.5, 2000: 0.5})
    shares = model.steady_state()
    assert close(shares[0], 0.375) and close(shares[2000], 0.625) and shares[9].is_zero
    assert close(model.hitting_probability(2000), 0.625)
    assert model.mttf() == sp.oo and model.failure_frequency().is_zero
    assert close(model.starting_in(500).first_passage([0, 2000]).mean(), 500 * 1500 / 2)
    assert model.starting_in(2000).mttf().is_zero and model.starting_in(0).hitting_probability(2000).is_zero


def test_each_closed_class_is_solved_and_weighed_by_the_chance_of_reaching_it():
    rates = np.zeros((6, 6))
    rates[[0, 0, 1, 2, 3, 4, 5], [1, 4, 2, 1, 4, 3, 0]] = [1, 3, 1, 4, 2, 3, 1]
    shares = Chain(sparse.csr_array(rates)).long_run(np.eye(6)[0]).shares.floats()
    assert shares == pytest.approx([0, 0.2, 0.05, 0.45, 0.3, 0])


def test_a_rule_with_loops_and_a_generator_agree():
    def rule(k):
        return {j: sm.Exponential(rate) for j, rate in ((k + 1, 1.1), (k, 5.0), (k - 1, 1.0)) if 0 <= j <= 1100}

    model = sm.Model.from_rule(0, rule, down=[1100])
    assert close(model.mttf(), ladder_mttf([1.1] * 1100, [1.0] * 1100))
    assert close(model.failure_frequency(), 1 - 1 / 1.1)


@pytest.mark.parametrize("forward", [0.5, 0.1])
def test_a_large_semi_markov_model_is_eliminated_on_arrays_too(forward):
    stay = sm.Uniform(1, 3)
    clocks = {k: [(stay, {k + 1: forward, max(k - 1, 0): 1 - forward})] for k in range(1100)}
    expected = 2 * ladder_mttf([forward] * 1100, [1 - forward] * 1100)
    assert close(sm.Model.from_clocks(clocks, down=[1100]).mttf(), expected)


def test_a_model_in_arrays_is_a_whole_model():
    matrix = generator(ladder(np.ones(1100), np.ones(1100)))
    model = sm.Model.from_generator(matrix, down=[1100])
    matrix.data[:] = 0
    copy = pickle.loads(pickle.dumps(model))
    assert close(copy.mttf(), 1100 * 1101 / 2)
    assert close(copy.jump_steady_state()[0], 1 / 2200)
    assert close(copy.return_time(0).mean(), 1101)
    assert len(copy.classify().classes) == 1


@pytest.mark.parametrize(
    ("entry", "message"),
    [(-1.0, "from state 5 to 6 is negative"), (np.nan, "from state 5 to 6 is NaN"), (3.0, "state 5 sums to 2.0")],
)
def test_a_bad_entry_of_a_large_generator_is_named(entry, message):
    matrix = generator(ladder(np.ones(1100), np.ones(1100)))
    matrix[5, 6] = entry
    with pytest.raises(sm.ModelError, match=message):
        sm.Model.from_generator(matrix)


def test_a_transposed_large_generator_is_recognised():
    with pytest.raises(sm.ModelError, match="transposed"):
        sm.Model.from_generator(generator(band(1100, 1)).T)
