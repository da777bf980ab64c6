"""Grabski's chapter 4, and the same approximations where other chapters use them."""

import pytest
import sympy as sp

import smpsym as sm
from tests.cases.harness import CURVE_RTOL, for_cases
from tests.cases.models import float_model_of, model_of, symbolic_model, values_for
from tests.cases.rows import lives

eps = sp.Symbol("eps", positive=True)
half = sp.Rational(1, 2)


def bound(model, case):
    return model.subs(values_for(model, case))


def expect_exact_life(case, model, starts, variance):
    case.expect("exact mttf", [life.mean() for life in lives(model, starts)])
    case.expect(variance, [life.variance() for life in lives(model, starts)])
    case.expect_curve("exact reliability", model.reliability, atol=0)


@for_cases("perturbed-work-renewal", "perturbed-work-renewal-rare")
def test_work_and_renewal(case):
    symbolic = sm.catalog.perturbed_work_renewal().model
    model = bound(symbolic, case)
    rows = {"shpak": "Shpak rate", "pavlov-ushakov": "Pavlov-Ushakov", "korolyuk-turbin": "Pavlov-Ushakov"}
    for method, row in rows.items():
        case.expect("eps", sm.rare_failure_rate(model, method=method).epsilon)
        case.expect(row, sm.rare_failure_rate(model, method=method).rate)
        case.expect_formula(row, sm.rare_failure_rate(symbolic, method=method).rate)
    case.expect_formula("Pavlov", sm.rare_failure_rate(symbolic, method="korolyuk-turbin", small=["z1", "z2"]).rate)
    case.expect("exact decay rate", model.asymptotic_failure_rate(), rtol=1e-12)
    expect_exact_life(case, model, [1, 2], "exact variance")


@for_cases("two-task-machine-approximations")
def test_approximations_of_the_two_task_machine(case):
    symbolic = sm.catalog.two_task_machine().model
    model = bound(symbolic, case)
    result = sm.rare_failure_rate(model)
    case.expect("stationary law", list(result.weights.values()))
    case.expect("eps and", [result.epsilon, result.mean_step])
    case.expect("Pavlov-Ushakov and", result.rate)
    case.expect("Pavlov-Ushakov and", sm.rare_failure_rate(model, method="korolyuk-turbin").rate)
    case.expect("Shpak rate", sm.rare_failure_rate(model, method="shpak").rate)
    case.expect("exact decay rate", model.asymptotic_failure_rate(), rtol=1e-12)
    case.expect_formula("Pavlov-Ushakov rate", sm.rare_failure_rate(symbolic).rate)
    case.expect_formula("Shpak rate", sm.rare_failure_rate(symbolic, method="shpak").rate)


@for_cases("two-task-machine-approximations", "two-task-machine-approximations-lam2-0.01")
def test_the_variant_with_unconditional_stays_is_the_merged_up_state(case):
    merged = sm.aggregate(bound(sm.catalog.two_task_machine().model, case), {"up": [1, 2, 3]})
    case.expect("mttf of variant", merged.mttf())
    case.expect("rate of variant", merged.asymptotic_failure_rate())


@for_cases("korolyuk-turbin-three-state")
def test_the_limit_of_the_jumps_sets_korolyuk_and_turbin_apart(case):
    jumps = [[0, 0, 0, 0], [eps, 0, half - eps, half], [0, 1, 0, 0], [2 * eps, 1 - 2 * eps, 0, 0]]
    holding = [None, sm.Erlang(2, rate=1), sm.Exponential(2), sm.Exponential(half / 2)]
    symbolic = sm.Model.from_jumps(jumps, holding, down=[0], start=1)
    rate = sm.rare_failure_rate(symbolic, method="korolyuk-turbin", small=eps).rate
    case.expect_formula("Korolyuk-Turbin rate", rate)
    case.expect_formula("Korolyuk-Turbin rate", 1 / sm.leading_order(symbolic, "mttf", small=eps))
    case.expect("Korolyuk-Turbin rate", rate.subs(values_for(symbolic, case)))
    case.expect("Pavlov-Ushakov rate", sm.rare_failure_rate(bound(symbolic, case)).rate)
    expect_exact_life(case, bound(symbolic, case), [1, 2, 3], "exact variance")


@for_cases("state-aggregation")
def test_three_classes_of_two_states(case):
    clocks = {
        1: [(sm.Erlang(2, rate=1), {2: 1 - eps, 3: eps})],
        2: [(sm.Exponential(1), {1: half - 2 * eps, 2: half, 5: 2 * eps})],
        3: [(sm.Erlang(2, rate=4), {4: 1 - 3 * eps, 1: 2 * eps, 6: eps})],
        4: [(sm.Exponential(half), {3: 1 - eps, 2: eps})],
        5: [(sm.Exponential(2), {6: 1 - eps, 1: eps})],
        6: [(sm.Erlang(2, rate=2), {5: 1 - 2 * eps, 4: 2 * eps})],
    }
    model, classes = sm.Model.from_clocks(clocks), {"A": [1, 2], "B": [3, 4], "C": [5, 6]}
    merged = sm.aggregate(model, classes, small=eps)
    for row, name in enumerate(classes):
        case.expect(f"row {name} of G", list((merged.generator_lst()[row, :] / eps).expand()))
    for tau in ("0.2", "1", "10"):
        found = [merged.subs({eps: 0.01}).probability(name)(100 * float(tau)) for name in classes]
        case.expect(f"merged probabilities of A, B, C at tau = {tau}", found, rtol=CURVE_RTOL)
    for size in (0.1, 0.01, 0.001):
        found = [model.subs({eps: size}).probability(states)(1 / size) for states in classes.values()]
        case.expect(f"exact probabilities of A, B, C at t = 1/eps, eps = {size}", found, rtol=CURVE_RTOL)


@for_cases("cold-standby-exponential", "cold-standby-deterministic-repair")
def test_the_approximation_of_cold_standby(case):
    result = sm.rare_failure_rate(model_of(case))
    case.expect("eps, m0 and the rate", [result.epsilon, result.mean_step, result.rate])
    if "deterministic" in case.id:
        result = sm.rare_failure_rate(symbolic_model(case))
        case.expect_formula("eps", result.epsilon)
        case.expect_formula("m0", result.mean_step)


@for_cases("multitask")
def test_shpaks_rate_of_the_multitask_operation(case):
    rate = sm.rare_failure_rate(float_model_of(case), method="shpak").rate
    case.expect("rate of the exponential approximation", rate, rtol=1e-12)


@for_cases("container-transport", "container-transport-rates-times-ten")
def test_the_rate_of_the_container_transport(case):
    model = model_of(case)
    case.expect("rate 1/mttf", 1 / model.mttf())
    result = sm.rare_failure_rate(model)
    assert float(result.rate * model.mttf()) == pytest.approx(1, abs=4 * float(result.epsilon))
