"""Grabski's chapter 13: systems of multistate components."""

import itertools

import pytest
import sympy as sp

import smpsym as sm
from tests.cases.harness import CURVE_RTOL, TABLES, Case, for_cases


def structure(x):
    return 0 if x[2] == 0 or x[0] + x[1] == 0 else 2 if x[0] + x[1] >= 3 else 1


def expect_listed(case, quantity, curve):
    times = [float(time) for time in case.row(quantity)["quantity"].split("[")[-1].rstrip("]").split(",")]
    case.expect(quantity, curve(times), rtol=CURVE_RTOL)


def expect_in_time(case, quantity, curve):
    wanted = case.formula(quantity, {"t": sm.t})
    assert sp.expand(curve.formula() - wanted) == 0


@for_cases("multistate-structure")
def test_paths_that_share_components_are_not_taken_as_independent(case):
    pair, third = case.parameters.values()
    system = sm.System([pair, pair, third], structure)
    symbols = {name: sp.Symbol(name) for name in ("x11", "x12", "x21", "x22", "x31")}
    x11, x12, x21, x22, x31 = symbols.values()
    general = sm.System([[1 - x11, x11 - x12, x12], [1 - x21, x21 - x22, x22], x31], structure)
    for k in (1, 2):
        paths = system.at_level(k).minimal_paths()
        case.expect(f"the two minimal path vectors to level {k}", list(itertools.chain(*paths)))
        wanted = case.formula(f"P(level >= {k})", symbols)
        assert sp.expand(general.at_level(k).steady_availability() - wanted) == 0
    case.expect("P(level >= 1), P(level >= 2)", [system.at_level(k).steady_availability() for k in (1, 2)])


@for_cases("multistate-unrepairable", "multistate-unrepairable-as-computed")
def test_lives_of_the_unrepairable_system_and_of_its_first_component(case):
    system = sm.catalog.multistate_unrepairable().model.subs(case.parameters)
    alone = sm.System(system._models[:1], max)
    for k in (1, 2):
        life = alone.at_level(k).time_to_failure()
        measures = {"mean": life.mean(), "second moment": life.moment(2), "variance": life.variance()}
        for name, value in {**measures, "standard deviation": life.std()}.items():
            case.expect(f"{name} of T[{k}] of component 1", value)
        expect_listed(case, f"survival function of T[{k}]", life.survival)
        expect_in_time(case, f"R[{k}](t) of component 1", life.survival)
        level = system.at_level(k)
        expect_listed(case, f"system R[{k}](t) at", level.reliability)
        expect_in_time(case, f"system R[{k}](t)", level.reliability)
        case.expect(f"mean of the system T[{k}]", level.mttf())
        case.expect(f"variance of the system T[{k}]", level.time_to_failure().variance())


@for_cases("multistate-renewable", "multistate-renewable-as-computed")
def test_laws_of_the_renewable_system_and_of_its_components(case):
    system = sm.catalog.multistate_renewable().model.subs(case.parameters)
    pair, third = system._models
    case.expect("embedded stationary law", list(pair.jump_steady_state().values()))
    case.expect("mean holding times", [pair.sojourn(state).mean() for state in pair.states])
    for name, whole in {"component 1": sm.System([pair], max), "component 3": sm.System([third], max)}.items():
        case.expect(f"limiting law of {name}", list(whole.steady_state().values()))
        for time in (2, 50, 200, 1000):
            found = [whole.probability(k)(time) for k in whole.levels]
            case.expect(f"law of {name} at t = {time},", found, rtol=CURVE_RTOL)
    case.expect("limiting law of the system", list(system.steady_state().values()))
    for time in (2, 50, 200, 1000):
        found = [system.probability(k)(time) for k in system.levels]
        case.expect(f"law of the system at t = {time},", found, rtol=CURVE_RTOL)


@pytest.mark.parametrize("name", ["multistate-unrepairable", "multistate-renewable"])
def test_the_catalogue_has_the_published_values(name):
    values = getattr(sm.catalog, name.replace("-", "_"))().values
    assert {symbol.name: sp.Rational(str(value)) for symbol, value in values.items()} == Case(TABLES[name]).parameters
