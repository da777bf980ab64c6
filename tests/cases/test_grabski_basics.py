"""Passages, moments and curves of the finite examples in Grabski's chapters 1 to 3."""

from tests.cases.harness import for_cases
from tests.cases.models import model_of, symbolic_model
from tests.cases.rows import Modes, lives


@for_cases("finite-birth-death")
def test_birth_and_death_process(case):
    model = model_of(case)
    case.expect_curve("P_00(t)", model.probability(0))
    case.expect_curve("P_03(t)", model.probability(3))
    case.expect("mean time to reach 3", [life.mean() for life in lives(model, [0, 1, 2])])
    case.expect("variance of the time to reach 3", [life.variance() for life in lives(model, [0, 1, 2])])


@for_cases("markov-alternating")
def test_alternating_markov_process(case):
    model, symbolic = model_of(case), symbolic_model(case)
    for i in (0, 1):
        case.expect_curve(f"P_{i}1(t)", model.starting_in(i).probability(1))
        for j in (0, 1):
            case.expect_formula(f"P_{i}{j}(t)", symbolic.starting_in(i).probability(j).formula())
    case.expect_formula("Laplace transform of P_11", symbolic.probability(1).laplace())


@for_cases("series-two-markov")
def test_series_pair_with_constant_rates(case):
    model = model_of(case)
    for j in model.states:
        modes = Modes(model.probability(j).formula())
        case.expect("exponents of the state probabilities", modes.exponents)
        case.expect(f"coefficients of the slow and fast exponentials in P_3{j}(t)", modes.coefficients)
        case.expect_curve(f"P_3{j}(t)", model.probability(j))


@for_cases("series-two-general-repair")
def test_series_pair_with_erlang_repairs(case):
    model, symbolic = model_of(case), symbolic_model(case)
    case.expect_curve("availability", model.availability)
    case.expect("mean and variance of the time to failure", [model.mttf(), model.time_to_failure().variance()])
    case.expect_formula("Q_31(t)", symbolic.kernel()[2, 0])
    case.expect_formula("Laplace transform of the availability", symbolic.availability.laplace())


@for_cases("first-passage-three-state")
def test_moments_of_sojourns_passages_and_returns(case):
    model = model_of(case)
    for order in (1, 2):
        case.expect(f"moment {order} of the waiting time", [model.sojourn(i).moment(order) for i in model.states])
    case.expect("mean passage time", [passage.mean() for passage in lives(model, [1, 2])])
    case.expect("variance of the passage time", [passage.variance() for passage in lives(model, [1, 2])])
    case.expect("mean return time", model.return_time(3).mean())
    case.expect("second moment of the return time", model.return_time(3).moment(2))


@for_cases("first-passage-three-state")
def test_law_of_a_passage(case):
    for start in (1, 2):
        passage = model_of(case).starting_in(start).first_passage(3)
        case.expect_formula(f"Laplace-Stieltjes transform of the passage time from {start}", passage.lst())
        modes = Modes(passage.pdf.formula())
        case.expect("exponents of the passage densities", modes.exponents)
        case.expect(f"coefficients of the passage density from {start}", modes.coefficients)
        case.expect_curve(f"passage density from {start}", passage.pdf)
        case.expect_curve(f"P(passage time from {start} > t)", passage.survival, atol=0)


@for_cases("alternating-erlang")
def test_oscillating_state_probabilities(case):
    for i in (0, 1):
        curve = model_of(case).starting_in(i).probability(i)
        case.expect(f"d, w, A, B in P_{i}{i}(t)", Modes(curve.formula()).oscillation())
        case.expect_formula(f"P_{i}{i}(t)", curve.formula())
        case.expect_curve(f"P_{i}{i}(t)", curve)


@for_cases("limiting-three-state")
def test_three_state_cycle(case):
    model = model_of(case)
    case.expect("mean return time", [model.return_time(state).mean() for state in model.states])
    case.expect_curve("P_11(t)", model.probability(1))
    case.expect_curve("P_12(t)", model.probability(2))


@for_cases("two-task-machine")
def test_two_task_machine_numbers(case):
    model = model_of(case)
    case.expect("mttf from states", [life.mean() for life in lives(model, model.up)])
    case.expect("standard deviation", [life.std() for life in lives(model, model.up)])
    case.expect("variance", [life.variance() for life in lives(model, model.up)])
    for start in model.up:
        case.expect_curve(f"reliability from state {start}", model.starting_in(start).reliability, atol=0)
    case.expect_curve("P(still down throughout", model.starting_in(4).first_passage(model.up).survival)


@for_cases("two-task-machine", "two-task-machine-exponential-repair")
def test_two_task_machine_availability(case):
    case.expect_curve("availability from state 1", model_of(case).availability)


@for_cases("two-task-machine")
def test_two_task_machine_formulas(case):
    model = symbolic_model(case)
    case.expect_formula("Q_21(t)", model.kernel()[1, 0])
    case.expect_formula("Q_24(t)", model.kernel()[1, 3])
    case.expect_formula("mean waiting time in state 2", model.sojourn(2).mean())
    case.expect_formula("second moment of the waiting time in state 2", model.sojourn(2).moment(2))
    case.expect_formula("transform q_41(s)", model.kernel_lst()[3, 0])
    case.expect_formula("mttf from state 1", model.mttf())
