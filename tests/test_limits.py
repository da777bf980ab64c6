"""The stated limits are the real ones, and what is past them is refused with a way out."""

import gc
import importlib
import itertools
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from tests.model.sparse_models import band, generator

# The constant behind each row of the table, in its order.
CONSTANTS = """
    kernels.states.MAX_STATES declarations.clocks.MAX_CLOCKS declarations.clocks.MAX_LABEL_PARTS
    algebra.expressions.matrices.MAX_MATRIX_ENTRIES declarations.rate_arrays.MAX_ARRAY_STATES
    numerics.arrays.MAX_WRITTEN_RATES numerics.markov.reduction.MAX_FRONT_WORK
    numerics.markov.reduction.MAX_FRONT_NUMBERS algebra.linear.arithmetic.MAX_EXACT_BIT_WORK
    model.kernel_matrices.MAX_MATRIX_STATES kernels.regenerative.timing.MAX_STATES_UNDER_A_CLOCK
    engines.refinement.search.MAX_STAGED_STATES engines.refinement.search.MAX_STAGED_STATES_IN_FLOATS
    algebra.linear.forms.MAX_FORMULA_SIZE algebra.linear.forms.MAX_FORMULA_DEPTH
    algebra.linear.program.MAX_PROGRAM_STEPS inversion.closed_form.transform.MAX_DEGREE
    inversion.closed_form.transform.MAX_UNKNOWNS laws.law.MAX_MOMENT_ORDER
    inversion.transform_system.MAX_ELIMINATION_STEPS
    numerics.markov.uniformisation.MAX_SQUARED_STATES engines.floats.chain_solution.MAX_TRANSFORMED_RATES
    inversion.time_grid.refinement.MAX_STEPS inversion.time_grid.network.MAX_UNKNOWNS
    inversion.precise.routes.MAX_DIGITS
    export.derivation.derivation.MAX_DERIVATION_STATES export.diagram.layout.MAX_DIAGRAM_STATES
    analysis.sweep.MAX_SWEEP_POINTS analysis.optimum.MAX_OPTIMISED_PARAMETERS systems.system.MAX_COMPONENTS
    systems.joint.MAX_JOINT_STATES
    processes.periodic.declaration.MAX_PERIODIC_STATES processes.countable.growth.MAX_TRUNCATION
    engines.paths.paths.MAX_STAYS data.estimate.MAX_ESTIMATED_STATES
"""
LIFE = sm.Exponential(1)


def figure(path):
    module, name = path.rsplit(".", 1)
    value = getattr(importlib.import_module(f"smpsym.{module}"), name)
    return "$10^{12}$" if value == 10**12 else f"{value:,}"


def test_the_table_states_the_constants():
    lines = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8").splitlines()
    stated = [line.split(" | ")[1] for line in lines if line.startswith("| ")][1:]
    assert stated == [figure(path) for path in CONSTANTS.split()]


@pytest.mark.parametrize(
    ("limit", "start", "rule", "message"),
    [
        ("MAX_STATES", 0, lambda k: {k + 1: LIFE}, "500 states"),
        ("MAX_CLOCKS", 0, lambda k: {k + j: LIFE for j in range(50)}, "500 clocks"),
        ("MAX_CLOCKS", 0, lambda k: itertools.repeat((LIFE, 0)), "500 clocks"),
        ("MAX_LABEL_PARTS", (), lambda past: {(*past, 1): LIFE}, "500 items"),
    ],
)
def test_a_rule_that_never_ends_is_refused(limit, start, rule, message, monkeypatch):
    monkeypatch.setattr(f"smpsym.declarations.clocks.{limit}", 500)
    with pytest.raises(sm.TooLargeError, match=f"{message}.*CountableModel"):
        sm.Model.from_rule(start, rule)
    assert gc.isenabled()


def test_a_huge_exact_matrix_is_refused_before_it_is_read():
    with pytest.raises(sm.TooLargeError, match="astype"):
        sm.Model.from_generator(1 - 1001 * np.eye(1001, dtype=int))


def test_a_model_too_dense_to_solve_still_gives_its_curves(monkeypatch):
    monkeypatch.setattr("smpsym.numerics.markov.reduction.MAX_FRONT_WORK", 1000)
    monkeypatch.setattr("smpsym.declarations.rate_arrays.MAX_WRITTEN_RATES", 1000)
    model = sm.Model.from_generator(1 - 200 * np.eye(200), down=[199])
    with pytest.raises(sm.TooLargeError, match="densely connected"):
        model.mttf()
    with pytest.raises(sm.TooLargeError, match="It still gives"):
        model.classify()
    assert model.reliability(2) == pytest.approx(np.exp(-2), rel=1e-10)


def test_a_very_late_time_of_a_huge_chain_is_refused():
    model = sm.Model.from_generator(generator(band(50_000, 3)), down=[49_999])
    with pytest.raises(sm.TooLargeError, match="earlier times"):
        model.reliability(1e9)


def test_numbers_too_wide_for_every_route_are_refused(monkeypatch):
    monkeypatch.setattr("smpsym.numerics.markov.reduction._KINDS", [(np.float64, 1)])
    monkeypatch.setattr("smpsym.numerics.markov.reduction.MAX_ROUND_WORK", 1000)
    with pytest.raises(sm.TooLargeError, match="range of floats"):
        sm.Model.from_generator(generator(band(300, 8, drift=1e-200)), down=[299]).mttf()


def test_an_exact_chain_of_ten_thousand_states_needs_no_deep_recursion():
    model = sm.Model.from_birth_death([LIFE] * 10_000, [LIFE] * 10_000, down=[10_000])
    assert model.mttf() == 10_000 * 10_001 // 2


def test_a_symbolic_chain_of_a_thousand_states_needs_no_deep_recursion():
    lam, mu = sp.symbols("lambda mu", positive=True)
    model = sm.Model.from_birth_death([sm.Exponential(lam)] * 1000, [sm.Exponential(mu)] * 1000, down=[1000])
    assert sm.lambdify(model, "mttf", [lam, mu])(2.0, 2.0) == pytest.approx(1000 * 1001 / 4)
