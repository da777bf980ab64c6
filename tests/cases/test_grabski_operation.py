"""The operation processes of Grabski's chapters 7 and 9."""

import json

import sympy as sp

from tests.cases.harness import CURVE_RTOL, for_cases
from tests.cases.kernels import declared_both_ways
from tests.cases.models import float_model_of, model_of
from tests.cases.rows import Modes, lives

EXPONENTIAL = "multistage-exponential", "multistage-exponential-lam3-0.0002"
FIXED = "multistage-deterministic", "multistage-deterministic-lam3-0.0002"
CONTAINERS = "container-transport", "container-transport-rates-times-ten"


@for_cases("multistage-deterministic")
def test_an_exact_moment_with_deeply_nested_exponentials_has_a_value(case):
    case.expect("variance", model_of(case).time_to_failure().variance())


@declared_both_ways
@for_cases(*EXPONENTIAL, *FIXED, *CONTAINERS)
def test_moments_of_a_cycle_of_stages(case, declared):
    model = float_model_of(case, declared)
    each = lives(model, model.up)
    case.expect("mttf from states", [life.mean() for life in each])
    case.expect("second moment of the time to failure", [life.moment(2) for life in each])
    case.expect("standard deviation", each[0].std())
    case.expect("variance", each[0].variance())


@declared_both_ways
@for_cases(*EXPONENTIAL)
def test_reliability_with_exponential_stages(case, declared):
    reliability = float_model_of(case, declared).reliability
    case.expect_curve("reliability", reliability, atol=0)
    case.expect("decay rate of the tail", -Modes(reliability.formula()).exponents[0])


@declared_both_ways
@for_cases("multistage-exponential")
def test_kernel_of_a_perturbed_exponential_stage(case, declared):
    model = declared(case)
    case.expect_formula("transform q_42(s)", model.kernel_lst()[3, 1])
    case.expect_formula("transform q_47(s)", model.kernel_lst()[3, 6])
    case.expect_formula("second moment of the waiting time in state 4", model.sojourn(4).moment(2))


@for_cases("multistage-exponential-as-transformed")
def test_the_printed_reliability_follows_from_the_misprinted_transforms(case):
    model = float_model_of(case)
    modes = Modes(model.reliability.formula())
    case.expect("mttf", model.mttf())
    case.expect("real exponents", modes.exponents)
    case.expect("their coefficients", modes.coefficients)
    case.expect("d, w, A, B", modes.oscillation(cosine=2, sine=-2))


@declared_both_ways
@for_cases("multistage-deterministic")
def test_cycle_of_fixed_stages(case, declared):
    model, symbolic = float_model_of(case, declared), declared(case)
    case.expect("mean waiting time", [model.sojourn(state).mean() for state in (4, 5, 6)])
    case.expect_formula("p_42", symbolic.jump_matrix()[3, 1])
    case.expect_formula("Q_47(t)", symbolic.kernel()[3, 6], at={"t": sp.Integer(7)})
    case.expect_curve("reliability from state 1 at t = 1, ", model.reliability, atol=0)


@for_cases("multistage-deterministic")
def test_reliability_after_thousands_of_fixed_stages(case):
    case.expect_curve("reliability from state 1 at t = 25000, ", float_model_of(case).reliability, atol=0)


@declared_both_ways
@for_cases(*CONTAINERS)
def test_reliability_of_container_transport(case, declared):
    model = float_model_of(case, declared)
    case.expect("rate 1/mttf", 1 / model.mttf())
    case.expect_curve("reliability", model.reliability, atol=0)


@declared_both_ways
@for_cases("container-transport")
def test_mttf_formula_of_container_transport(case, declared):
    case.expect_formula("mttf from state 1", declared(case).mttf())


@for_cases("multitask")
def test_kernel_of_the_multitask_operation(case):
    model, tasks = float_model_of(case), (1, 2, 3)
    done, failed = [model.holding(k, k + 3) for k in tasks], [model.holding(k, 7) for k in tasks]
    case.expect("p_17, p_27, p_37", model.jump_matrix()[:3, 6])
    case.expect("E(T_14), ", [law.mean() for law in done])
    case.expect("E(T_17), ", [law.mean() for law in failed])
    case.expect("E(T_14**2)", [law.moment(2) for law in done])
    case.expect("E(T_17**2)", [law.moment(2) for law in failed])
    case.expect("mean holding times", [model.sojourn(state).mean() for state in model.up])
    case.expect("second moments of the holding times", [model.sojourn(state).moment(2) for state in model.up])


@for_cases("multitask", "multitask-rounded-inputs")
def test_mttf_of_the_multitask_operation_from_each_state(case):
    model = float_model_of(case)
    case.expect("mttf from states", [life.mean() for life in lives(model, model.up)])


@for_cases("multitask")
def test_life_of_the_multitask_operation(case):
    model = float_model_of(case)
    life = model.time_to_failure()
    case.expect("mttf", life.mean())
    case.expect("second moment of the lifetime", life.moment(2))
    case.expect("standard deviation of the lifetime", life.std())
    case.expect("variance of the lifetime", life.variance())
    case.expect("second moment of the lifetime from", [each.moment(2) for each in lives(model, model.up)])


@for_cases("multitask")
def test_reliability_of_the_multitask_operation(case):
    reliability = float_model_of(case).reliability
    for quantity in case.quantities():
        if quantity.startswith("R(t) at t = "):
            case.expect(quantity, reliability(json.loads(quantity.split(" = ")[1])), rtol=CURVE_RTOL)
