"""Formulas equal those of the textbooks, and are about as short."""

import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import smpsym as sm
from tests.cases.harness import for_cases
from tests.cases.kernels import general_cold_standby
from tests.cases.models import positive, symbolic_model


def assert_as_short(found, textbook, ratio):
    symbols = sorted(found.free_symbols | textbook.free_symbols, key=str)
    point = {symbol: sp.Rational(position + 2, 2 * position + 7) for position, symbol in enumerate(symbols)}
    assert float(found.xreplace(point)) == pytest.approx(float(textbook.xreplace(point)), rel=1e-13)
    assert sp.count_ops(found) <= ratio * sp.count_ops(textbook)


def test_rykovs_mean_life_is_his_equation_27():
    found = sm.catalog.three_state_degradation().model.mttf()
    lam, gam, nu = positive("lam gam nu")
    (b,) = found.atoms(AppliedUndef)
    printed = (nu + lam * (1 - b)) / (nu * (gam + lam * (1 - b)))
    assert b.args == (nu,)
    assert sp.cancel(found - printed) == 0
    assert sp.count_ops(found) <= sp.count_ops(printed)


def test_the_generic_cold_standby_has_grabskis_transform_6_29():
    found = sm.catalog.cold_standby().model.generic().time_to_failure().lst()
    q = {call.name: call for call in found.atoms(AppliedUndef)}
    q10, q12, q20, q21, q30, q31 = (q[f"q_{pair}"] for pair in (10, 12, 20, 21, 30, 31))
    printed = q30 + (q12 * q31 * q20 + q10 * q31) / (1 - q12 * q21)
    assert sp.cancel(found - printed) == 0
    assert sp.count_ops(found) <= sp.count_ops(printed)


def test_the_generic_cold_standby_has_grabskis_means_6_32_to_6_34():
    generic = sm.catalog.cold_standby().model.generic()
    m1, m2, m3, p12, p21, p31 = positive("m_1 m_2 m_3 p_12 p_21 p_31")
    printed = {
        1: (m1 + p12 * m2) / (1 - p12 * p21),  # the book has m1 twice
        2: (m2 + p21 * m1) / (1 - p12 * p21),
        3: (m3 * (1 - p12 * p21) + p12 * p31 * m2 + p31 * m1) / (1 - p12 * p21),
    }
    for start, formula in printed.items():
        assert_as_short(generic.starting_in(start).mttf(), formula, 1)


def test_the_cold_standby_with_undefined_laws_has_grabskis_mean_6_35():
    model = general_cold_standby()
    a, life_a, life_b = positive("a"), sm.General("FA").mean(), sm.General("FB").mean()
    p12, p21 = model.jump_matrix()[1, 2], model.jump_matrix()[2, 1]
    printed = life_a + a * (p12 * life_a + life_b) / (1 - p12 * p21)
    difference = model.mttf() - printed
    assert sp.cancel(difference.xreplace({integral: sp.Dummy() for integral in difference.atoms(sp.Integral)})) == 0


@for_cases(
    "two-task-machine",
    "cold-standby-exponential",
    "cold-standby-deterministic-repair",
    "cold-standby-exponential-life-fixed-repair",
    "hospital-power",
    "container-transport",
    "el-damcese-rayleigh-no-pm",
    "el-damcese-exponential-no-pm",
)
def test_a_published_mttf_is_within_half_again_of_its_written_size(case):
    model = symbolic_model(case)
    assert_as_short(model.mttf(), case.formula("mttf from", {symbol.name: symbol for symbol in model.parameters}), 1.5)


def ladder(up, down):
    """The birth-and-death chain that fails on leaving its last level."""
    clocks = {i: {i + 1: sm.Exponential(rate)} for i, rate in enumerate(up)}
    for i in range(1, len(up)):
        clocks[i][i - 1] = sm.Exponential(down[i])
    return sm.Model.from_clocks(clocks, down=[len(up)])


@pytest.mark.parametrize(("units", "needed"), [(3, 1), (5, 3), (20, 1)])
def test_k_out_of_n_is_as_short_as_its_polynomial(units, needed):
    lam, mu = positive("lam mu")
    levels = units - needed + 1
    weights = [sum(1 / sp.ff(units - i, d + 1) for i in range(levels - d)) for d in range(levels)]
    textbook = sp.Add(*(weight * mu**d / lam ** (d + 1) for d, weight in enumerate(weights)))
    assert_as_short(ladder([(units - i) * lam for i in range(levels)], [mu] * levels).mttf(), textbook, 1.5)


@pytest.mark.parametrize("levels", [3, 10])
def test_birth_and_death_is_as_short_as_its_recursion(levels):
    up, down = positive(f"lam:{levels}"), positive(f"mu:{levels}")
    step = textbook = 0
    for lam, mu in zip(up, down, strict=True):
        step = (1 + mu * step) / lam
        textbook += step
    assert_as_short(ladder(up, down).mttf(), textbook, 1.5)


@pytest.mark.parametrize(("stages", "ratio"), [(3, 1.5), (5, 2.5), (10, 2.5)])
def test_a_cycle_of_stages_is_as_short_as_its_renewal_formula(stages, ratio):
    clocks, length, completed = {}, 0, 1
    for i in reversed(range(stages)):
        lam, alpha, beta, gamma, c = positive([f"{name}{i}" for name in ("lam", "alpha", "beta", "gamma", "c")])
        following = (i + 1) % stages
        clocks[i] = {following: sm.Exponential(gamma), stages + i: sm.Exponential(alpha), "F": sm.Exponential(lam)}
        clocks[stages + i] = {following: sm.Exponential(gamma / c), "F": sm.Exponential(beta)}
        passed = gamma * (1 + alpha / (c * beta + gamma)) / (lam + alpha + gamma)
        length = (1 + alpha * c / (c * beta + gamma)) / (lam + alpha + gamma) + passed * length
        completed *= passed
    model = sm.Model.from_clocks(dict(sorted(clocks.items())), down=["F"])
    assert_as_short(model.mttf(), length / (1 - completed), ratio)
