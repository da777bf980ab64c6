"""Grabski's chapter 11: the best age for preventive service."""

import pytest
import sympy as sp

import smpsym as sm
from smpsym.analysis.optimality_conditions import replacement_bounds
from tests.cases.harness import TABLES, for_cases

CASES = [name for name in TABLES if name.startswith("age-replacement")]
T = sp.Symbol("T", positive=True)


def life_of(case, p):
    if "weibull" in case.id:
        return sm.Weibull(p["shape"], scale=p["scale"])
    if "loglogistic" in case.id:
        return sm.Law.from_survival(1 / (1 + (sm.t / p["scale"]) ** p["shape"]))
    return sm.Exponential(p["lam"]) if "exponential" in case.id else sm.Erlang(2, rate=p["lam"])


def model_and_profit(case, p):
    def profit(model):
        share = model.steady_state()
        return p["a"] * share[1] - p["b"] * share[2] - p["c"] * share[3]

    repairs = {2: {1: sm.Law.from_moments(p["gam"])}, 3: {1: sm.Law.from_moments(p["kap"])}}
    return sm.Model.from_clocks({1: {2: life_of(case, p), 3: sm.Fixed(T)}, **repairs}, down=[2, 3]), profit


@for_cases(*CASES)
def test_the_best_age_and_the_profit(case):
    model, profit = model_and_profit(case, case.parameters)
    best = sm.maximize(model, profit, over={T: (0, sp.oo)})
    case.expect("optimal T", best.argument[T], rtol=1e-9)
    assert best.attained == ("supremum of K" not in case.quantities())
    case.expect("K at the optimal T" if best.attained else "supremum of K", best.value, rtol=1e-13)
    if best.attained:
        case.expect("limiting law", list(model.subs(best.argument).steady_state().values()), rtol=1e-9)
        slope = sm.first_order_condition(model, profit, T).lhs
        assert (
            slope.subs(T, 0.999999 * best.argument[T]).evalf() > 0 > slope.subs(T, 1.000001 * best.argument[T]).evalf()
        )
    ages = case.row("K(T) at")["quantity"].split("[")[1].rstrip("]").split(",")
    case.expect("K(T) at", [profit(model.subs({T: int(age)})) for age in ages])
    case.expect("K without", profit(model.subs({T: sp.oo})))
    if "K(T)" in case.quantities("formula"):
        symbols = {name: sp.Symbol(name, positive=True) for name in case.parameters}
        general, general_profit = model_and_profit(case, symbols | {n: 0 for n, x in case.parameters.items() if x == 0})
        case.expect_formula("K(T)", general_profit(general), symbols, at={"T": 90, **case.parameters})


@for_cases(*(name for name in CASES if "loglogistic" not in name))
def test_the_existence_condition_tells_whether_there_is_a_best_age(case):
    p = case.parameters
    _, middle, upper = replacement_bounds(life_of(case, p), p["gam"], p["kap"], p["a"], p["b"], p["c"])
    case.expect("constants B, C, E", [(p["c"] - p["b"]) * p["gam"] * p["kap"], middle, upper])
    costs = {"income": p["a"], "repair_cost": p["b"], "service_cost": p["c"]}
    condition = sm.age_replacement_condition(life_of(case, p), repair_time=p["gam"], service_time=p["kap"], **costs)
    assert bool(condition) == ("supremum of K" not in case.quantities())


def test_the_condition_is_refused_for_a_life_without_a_density():
    with pytest.raises(sm.ModelError, match="point masses"):
        sm.age_replacement_condition(sm.Empirical([1, 2]), repair_time=2, service_time=1)
