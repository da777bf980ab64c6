"""Life and curves of the parallel system with sequential maintenance."""

import smpsym as sm
from tests.cases.harness import CURVE_RTOL, for_cases
from tests.cases.models import model_of, symbolic_model
from tests.cases.rows import expect_at_each_time, lives

WITH_CURVES = "cocozza-nine-state", "cocozza-unequal-units"


def stopped_at_failure(lamA, lamB, muA, muB, c, shape, rate):
    a_fails, b_fails, service = sm.Exponential(lamA), sm.Exponential(lamB), sm.Gamma(shape, rate=rate)
    clocks = {i: {i + 1: sm.Fixed(c), 5: a_fails, 6: b_fails} for i in (1, 3)}
    clocks |= {2: {3: service, "down": b_fails}, 4: {1: service, "down": a_fails}}
    clocks |= {5: {3: sm.Exponential(muA), "down": b_fails}, 6: {1: sm.Exponential(muB), "down": a_fails}}
    return sm.Model.from_clocks(clocks)


@for_cases(*WITH_CURVES, "cocozza-nine-state-literal-rate")
def test_moments_of_the_life(case):
    model = model_of(case)
    case.expect("mttf", [life.mean() for life in lives(model, model.up)])
    case.expect("variance", [life.variance() for life in lives(model, model.up)])


@for_cases(*WITH_CURVES)
def test_reliability_and_hazard_across_the_jump_at_the_first_service(case):
    model = model_of(case)
    expect_at_each_time(case, "reliability", model.reliability, atol=0)
    expect_at_each_time(case, "hazard", model.hazard)
    case.expect("hazard just before t = 40", model.hazard(40 - 1e-7), rtol=CURVE_RTOL, atol=1e-10)


@for_cases(*WITH_CURVES)
def test_state_probabilities_before_the_first_failure(case):
    stopped = stopped_at_failure(**case.parameters)
    curves = map(stopped.probability, range(1, 7))
    expect_at_each_time(case, "probabilities of states 1..6 with no failure so far", *curves)


@for_cases("cocozza-nine-state")
def test_formulas_for_equal_units(case):
    model = symbolic_model(case)
    symbols = {symbol.name: symbol for symbol in model.parameters}
    equal = model.subs({"lamB": symbols["lamA"], "muB": symbols["muA"]})
    case.expect_formula("Laplace transform of the reliability", equal.reliability.laplace())
    case.expect_formula("mttf from state 1", equal.mttf())


@for_cases("cocozza-nine-state-availability-restart", "cocozza-unequal-units-availability-restart")
def test_mean_sojourns(case):
    model = model_of(case)
    case.expect("mean sojourn", [model.sojourn(state).mean() for state in model.states])
