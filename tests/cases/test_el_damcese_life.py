"""Kernel, life and curves of the series-parallel system."""

from tests.cases.harness import for_cases
from tests.cases.models import ids_starting, model_of, symbolic_model
from tests.cases.rows import expect_at_each_time, lives

ALL = ids_starting("el-damcese")


@for_cases(*ALL)
def test_jump_probabilities_and_mean_sojourns(case):
    model = model_of(case)
    for state, row in zip(model.states, model.jump_matrix().tolist(), strict=True):
        case.expect(f"embedded transition probabilities from state {state}", row)
    case.expect("mean sojourn times", [model.sojourn(state).mean() for state in model.states])


@for_cases(*ALL)
def test_moments_of_the_life(case):
    model = model_of(case)
    case.expect("mttf from state 1", model.mttf())
    case.expect("mttf from each up state", [life.mean() for life in lives(model, model.up)])
    case.expect("variance", model.time_to_failure().variance())


@for_cases(*ALL)
def test_reliability_and_availability(case):
    model = model_of(case)
    expect_at_each_time(case, "reliability", model.reliability, atol=0)
    expect_at_each_time(case, "availability", model.availability)


@for_cases("el-damcese-rayleigh-no-pm", "el-damcese-exponential-no-pm")
def test_mttf_formula_without_maintenance(case):
    case.expect_formula("mttf from state 1", symbolic_model(case).mttf())
