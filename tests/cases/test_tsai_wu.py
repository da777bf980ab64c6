"""Tsai and Wu's measures on four chains with a period of 24."""

import functools
import re

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from tests.cases.harness import for_cases

CASES = {
    "tsai-wu-two-state-sine": sm.catalog.periodic_unit,
    "tsai-wu-parallel-sine": sm.catalog.periodic_parallel,
    "tsai-wu-series-sine": sm.catalog.periodic_series,
    "tsai-wu-day-night": sm.catalog.day_and_night,
}


@functools.cache
def symbolic(name):
    return CASES[name]().model


@functools.cache
def numeric(name):
    return symbolic(name).subs(CASES[name]().values)


def rows(case, pattern):
    """Return the quantities that match, each with the numbers in it."""
    found = [re.fullmatch(pattern.replace("#", r"([\d.]+)"), quantity) for quantity in case.quantities()]
    assert any(found)
    return [(match[0], *map(float, match.groups())) for match in found if match]


@for_cases(*CASES)
def test_periodic_limit_law(case):
    chain = numeric(case.id)
    for quantity, phase in rows(case, "periodic limit law at phase #"):
        case.expect(quantity, [chain.periodic_probability(state)(phase) for state in chain.states], rtol=1e-11)
        case.expect(quantity, [chain.probability(state)(24e6 + phase) for state in chain.states], rtol=1e-11)


@for_cases(*CASES)
def test_curves_and_means_from_a_start(case):
    chain = numeric(case.id)
    for quantity, time in rows(case, "availability at t = #, from state 1 at time 0"):
        case.expect(quantity, chain.availability(time), rtol=1e-11)
    for quantity, time, start in rows(case, "probability of staying up for a further #, from state 1 at time #"):
        case.expect(quantity, chain.starting_in(1, at=start).reliability(time), rtol=1e-11)
    for quantity, start in rows(case, "mean time to failure from state 1 at time #"):
        case.expect(quantity, chain.starting_in(1, at=start).mttf(), rtol=1e-11)


def expect_long_run(case, chain):
    case.expect("limiting average availability", chain.steady_availability(), rtol=1e-11)
    case.expect("limiting failure frequency", chain.failure_frequency(), rtol=1e-11)
    case.expect("limiting average failure rate", chain.average_failure_rate(), rtol=1e-11)
    case.expect("limiting mean up time", chain.mean_up_time(), rtol=1e-11)
    case.expect("limiting mean down time", chain.mean_down_time(), rtol=1e-11)
    case.expect("limiting mean cycle time", chain.cycle_time().mean(), rtol=1e-11)


@for_cases(*CASES)
def test_long_run_averages(case):
    expect_long_run(case, numeric(case.id))


@for_cases(*CASES)
def test_limiting_laws_of_up_down_and_cycle_time(case):
    for name in ("up", "down", "cycle"):
        law = getattr(numeric(case.id), f"{name}_time")()
        quantities, times = zip(*rows(case, f"limiting {name}-time survival at t = #"), strict=True)
        for quantity, value in zip(quantities, law.survival(times), strict=True):
            case.expect(quantity, value, rtol=1e-10)
        if name != "cycle":
            case.expect(f"variance of the limiting {name} time", law.variance(), rtol=1e-10)


@for_cases(*CASES)
def test_first_full_up_period_after_a_late_instant_depends_on_its_phase(case):
    # A chain that counts its first repair: the time to the failure after it, less the time to that repair.
    chain = numeric(case.id)
    generator, size = chain.generator(), len(chain.states)
    counting = sp.diag(generator, generator)
    for i, j in np.ndindex(size, size):
        if i + 1 in chain.down and j + 1 in chain.up:
            counting[i, j], counting[i, size + j] = 0, generator[i, j]
    counter = sm.PeriodicChain(counting, period=24, states=range(1, 2 * size + 1))
    for quantity, phase in rows(case, "mean of the first full up period after a late instant of phase # .*"):
        late = counter.starting_in({i: chain.periodic_probability(i)(phase) for i in chain.states}, at=phase)
        begins, ends = (late.first_passage([size + i for i in side]).mean() for side in (chain.up, chain.down))
        case.expect(quantity, ends - begins)
        assert float(ends - begins) != pytest.approx(float(chain.mean_up_time()), rel=1e-4)


@for_cases("tsai-wu-two-state-sine")
def test_formulas_of_a_sine_rate(case):
    chain, start = symbolic(case.id), sp.Symbol("t0", positive=True)
    case.expect_formula("probability of staying up", chain.starting_in(1, at=start).reliability.formula())
    case.expect_formula("limiting average failure rate", chain.average_failure_rate())
    case.expect_formula("limiting mean down time", chain.mean_down_time())
    case.expect_formula("limiting down-time survival", chain.down_time().survival.formula())


@for_cases("tsai-wu-day-night")
def test_formulas_of_piecewise_constant_rates(case):
    chain = symbolic(case.id)
    case.expect_formula("periodic limit probability", chain.periodic_probability(1).formula().subs(sm.t, 0))
    case.expect_formula("limiting average failure rate", chain.average_failure_rate())
    exact = chain.subs(case.parameters)
    assert not exact.steady_availability().has(sp.Float)
    expect_long_run(case, exact)
    for quantity, time in rows(case, "availability at t = #, from state 1 at time 0"):
        case.expect(quantity, exact.availability.evalf(time, 20))
    for quantity, start in rows(case, "mean time to failure from state 1 at time #"):
        case.expect(quantity, exact.starting_in(1, at=sp.Rational(start)).mttf())
