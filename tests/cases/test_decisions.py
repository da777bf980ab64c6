"""Grabski's chapter 15: decision processes."""

import itertools

import sympy as sp

import smpsym as sm
from smpsym.processes.decisions.arithmetic import Digits, Doubles
from smpsym.processes.decisions.linear_programme import best_vertex
from smpsym.processes.decisions.policy_iteration import PolicyIteration
from tests.cases.harness import for_cases

# By state and decision: the mean stay, and for each next state its probability and the reward rate.
SERIES_TABLES = {
    1: [(5, {3: (1, -54)}), (8, {3: (1, -62)})],
    2: [(4, {3: (1, -58)}), (5, {3: (1, -64)})],
    3: [
        (58.82, {1: (0.47, 21), 2: (0.53, 24)}),
        (71.43, {1: (0.57, 21), 2: (0.43, 28)}),
        (76.92, {1: (0.31, 25), 2: (0.69, 24)}),
        (100, {1: (0.40, 25), 2: (0.60, 28)}),
    ],
}


def tabled(mean, exits):
    clock = (sm.Law.from_moments(mean), {j: chance for j, (chance, _) in exits.items()})
    return sm.Action([clock], rate={j: rate for j, (_, rate) in exits.items()})


def published(entry):
    return entry.model.subs(entry.values)


def series_process(case):
    if case.id == "series-decisions":
        return published(sm.catalog.series_decisions())
    menus = {i: {k: tabled(*row) for k, row in enumerate(rows, start=1)} for i, rows in SERIES_TABLES.items()}
    return sm.DecisionProcess(menus)


def problem_of(process):
    return process._problem(process._menus, sp.S.Zero)


def worth(process, decisions):
    return process.policy(dict(enumerate(decisions, start=1)))


@for_cases("maintenance-decisions")
def test_the_best_strategy_of_the_maintenance_job(case):
    process = published(sm.catalog.maintenance_decisions())
    for state, menu in zip(process.states, problem_of(process).menus, strict=True):
        case.expect(f"reward of one visit to state {state}", [visit.reward for visit in menu])
    strategy = process.best_strategy(11)
    for n in (0, 1, 2, 10):
        case.expect(f"V_{n},", list(strategy.values[n + 1].values()))
        case.expect(f"policy {n},", list(strategy.actions[n + 1].values()))


@for_cases("series-decisions-tables", "series-decisions")
def test_the_best_policy_of_the_series_system(case):
    process = series_process(case)
    for method in ("iteration", "linear"):
        best = process.best_policy(method=method)
        case.expect("optimal policy", list(best.actions.values()))
        case.expect("optimal gain", best.gain)
        case.expect("relative values w_1, w_2 (w_3 = 0)", [best.values[1], best.values[2]])
    every = itertools.product(*process.actions.values())
    case.expect("gain of every policy", [worth(process, decisions).gain for decisions in every])
    for decisions in ((1, 1, 1), (2, 1, 4), (2, 2, 4)):
        policy = worth(process, decisions)
        case.expect(f"gain of policy {decisions}", policy.gain)
        case.expect(f"relative values w_1, w_2 of policy {decisions}", [policy.values[1], policy.values[2]])


@for_cases("series-decisions-tables", "series-decisions")
def test_the_working_of_both_methods(case):
    process = series_process(case)
    problem = problem_of(process)
    vertex = best_vertex(problem.lifted(Doubles()))
    case.expect("optimal y", vertex.frequencies, rtol=1e-9)
    case.expect("optimal gain", vertex.gain, rtol=1e-9)
    iteration, visited = PolicyIteration(problem, Digits(30), [0, 0, 0]), [111]
    while iteration.step() is None:
        visited.append(int("".join(str(k + 1) for k in iteration.policy)))
    case.expect("policies visited", visited)
    w = list(worth(process, (1, 1, 1)).values.values())
    visits = [(i, visit) for i, menu in enumerate(problem.menus) for visit in menu]
    tests = [(v.reward + sum(p * w[j] for j, p in v.jumps.items()) - w[i]) / v.time for i, v in visits]
    case.expect("test quantities", tests, rtol=1e-13)
    if case.id == "series-decisions":
        case.expect("mean renewal times", [visit.time for _, visit in visits[:4]])
    else:
        case.expect("reward of one visit", [visit.reward for _, visit in visits])


@for_cases("series-decisions")
def test_the_gain_of_a_policy_as_a_formula(case):
    process = sm.catalog.series_decisions().model
    first = {symbol.name.removesuffix("_1"): symbol for symbol in process.parameters if symbol.name.endswith("_1")}
    assert sp.cancel(worth(process, (1, 1, 1)).gain - case.formula("gain of a policy", first)) == 0
