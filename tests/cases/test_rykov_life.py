"""Means, transforms and curves of Rykov's degradation models."""

import sympy as sp

from tests.cases.harness import for_cases
from tests.cases.models import ids_starting, model_of, symbolic_model
from tests.cases.rows import expect_at_each_time

THREE_STATES = ids_starting("rykov-exp", "rykov-erlang", "rykov-determ", "rykov-weibull", "rykov-heavy")


def formulas_of(model):
    return {
        "Laplace transform of P(N at t)": model.probability("N").laplace(),
        "Laplace transform of P(D at t)": model.probability("D").laplace(),
        "Laplace transform of the reliability": model.reliability.laplace(),
        "mean life from N": model.mttf(),
    }


@for_cases("rykov-general-repair")
def test_formulas_in_the_transform_of_any_repair_law(case):
    for quantity, found in formulas_of(symbolic_model(case)).items():
        (transform,) = {call.func for call in found.atoms(sp.core.function.AppliedUndef)}
        names = {symbol.name: symbol for symbol in found.free_symbols} | {"b": transform}
        assert sp.cancel(found - case.formula(quantity, names)) == 0


@for_cases(*THREE_STATES)
def test_formulas_for_a_given_repair_law(case):
    model = symbolic_model(case)
    if "mean life from N" in case.quantities("formula"):
        for quantity, found in formulas_of(model).items():
            case.expect_formula(quantity, found)
    life = model_of(case).time_to_failure()
    case.expect("mean life from N", life.mean())
    case.expect("variance of the life from N", life.variance())


@for_cases(*THREE_STATES, "rykov-five-state-absorbing")
def test_reliability_keeps_its_digits_far_into_the_tail(case):
    expect_at_each_time(case, "reliability", model_of(case).reliability, atol=0)


@for_cases("rykov-five-state")
def test_birth_and_death_process_from_hazards(case):
    model = model_of(case)
    jumps = model.jump_matrix()
    case.expect("probability that the next jump is upward", [sum(jumps[i, i + 1 :]) for i in range(5)])
    case.expect("mean sojourn times", [model.sojourn(state).mean() for state in model.states])
    expect_at_each_time(case, "state probabilities", *map(model.probability, model.states))


@for_cases("rykov-five-state-absorbing")
def test_life_of_the_birth_and_death_process(case):
    model = model_of(case)
    case.expect("mean life", model.mttf())
    # In floats, since SymPy takes many seconds to evaluate the exact formula's integrals.
    in_floats = model.starting_in({state: float(weight) for state, weight in model.start.items()})
    case.expect("variance of the life", in_floats.time_to_failure().variance())
