"""The worked examples' asymptotic failure rates, quasi-stationary laws and laws given survival."""

import sympy as sp

import smpsym as sm
from tests.cases.harness import CURVE_ATOL, CURVE_RTOL, TABLES, Case, for_cases
from tests.cases.models import ids_starting, model_of, symbolic_model, values_for

RYKOV_NUMBERS = [name for name in ids_starting("rykov") if "gam" in TABLES[name]["parameters"]]


def rows_of(case, *names, kind="expect"):
    return [quantity for quantity in case.quantities(kind) if quantity.startswith(names)]


@for_cases(*RYKOV_NUMBERS, "rykov-five-state-absorbing")
def test_rykov_limits(case):
    model = model_of(case)
    case.expect("limit of the law of", list(model.quasi_stationary().values()))
    if "heavy" in case.id:
        case.expect("asymptotic failure rate", model.asymptotic_failure_rate())
    else:
        case.expect("dominant pole s1", -model.asymptotic_failure_rate())
        case.expect("constant C", model.asymptotic_reliability_factor())


@for_cases(*(name for name in RYKOV_NUMBERS if rows_of(Case(TABLES[name]), "dominant pole", kind="formula")))
def test_rykov_pole_in_closed_form(case):
    case.expect_formula("dominant pole s1", -symbolic_model(case).asymptotic_failure_rate())


@for_cases(*(name for name in RYKOV_NUMBERS if "equals" in name))
def test_rykov_limit_for_equal_failure_rates(case):
    model = symbolic_model(case)
    nu = next(symbol for symbol in model.parameters if symbol.name == "nu")
    model = model.subs({"gam": nu})
    assert model.asymptotic_failure_rate() == nu
    case.expect_formula("limit of P(N at t | survival)", model.quasi_stationary()["N"])


@for_cases("rykov-general-repair")
def test_rykov_defining_equation_for_any_repair(case):
    model = symbolic_model(case)
    names = {symbol.name: symbol for symbol in model.parameters}
    rate, s1 = model.asymptotic_failure_rate(), sp.Symbol("s1")
    b = sm.General("B").lst().func
    equation = s1 + names["gam"] + names["lam"] * (1 - b(s1 + names["nu"]))
    assert sp.expand(rate.function.subs(rate.bound_symbols[0], -s1) - equation) == 0
    wanted = case.formula("limit of P(N at t | survival) for gam != nu", names | {"b": b, "s1": s1})
    assert sp.cancel(model.quasi_stationary()["N"].xreplace({rate: -s1}) - wanted) == 0
    wanted = case.formula("limit of P(N at t | survival) for gam = nu", names | {"mB": sm.General("B").mean()})
    assert sp.cancel(model.subs({"gam": names["nu"]}).quasi_stationary()["N"] - wanted) == 0


@for_cases(*RYKOV_NUMBERS, "rykov-five-state-absorbing")
def test_rykov_laws_given_survival(case):
    model, rows = model_of(case), rows_of(case, "law of N, D given", "law of states 1..4 given")
    # Later, a heavy tail's reliability is 1e-496 with no pole to shift by, and the curve warns of its error.
    rows = [row for row in rows if case.times(row)[0] <= 2000]
    times = [case.times(row)[0] for row in rows]
    curves = [model.probability_given_survival(state)(times) for state in model.up]
    for row, values in zip(rows, zip(*curves, strict=True), strict=True):
        case.expect(row, values, rtol=CURVE_RTOL, atol=CURVE_ATOL)


@for_cases("cocozza-nine-state", "cocozza-nine-state-literal-rate", "cocozza-unequal-units")
def test_cocozza_limits(case):
    model = model_of(case)
    case.expect("convergence parameter r", -model.asymptotic_failure_rate())
    case.expect("quasi-stationary law", list(model.quasi_stationary().values()))
    case.expect("constant C", [model.starting_in(state).asymptotic_reliability_factor() for state in model.up])


@for_cases("cocozza-unequal-units")
def test_cocozza_quasi_stationary_law_is_a_left_eigenvector(case):
    model, r = model_of(case), sp.Rational(case.row("convergence parameter r")["value"])
    law = sp.Matrix([[sp.Rational(value) for value in case.row("quasi-stationary law")["value"]]])
    case.expect("quasi-stationary law", list(law * model.generator_lst()[:6, :6].subs(sm.s, r) / r), rtol=1e-13)


@for_cases("cocozza-unequal-units")
def test_cocozza_defining_equation_has_the_perron_root(case):
    model = symbolic_model(case)
    case.expect("convergence parameter r", -model.asymptotic_failure_rate().subs(values_for(model, case)))


@for_cases("cocozza-unequal-units")
def test_cocozza_laws_given_survival(case):
    model, rows = model_of(case), rows_of(case, "probabilities of states 1..6 with no failure")
    rows = [row for row in rows if case.times(row)[0] in (39.9, 40, 100)]  # around the first service, and after
    times = [case.times(row)[0] for row in rows]
    curves = [model.probability_given_survival(state)(times) * model.reliability(times) for state in model.up]
    for row, values in zip(rows, zip(*curves, strict=True), strict=True):
        case.expect(row, values, rtol=2 * CURVE_RTOL, atol=CURVE_ATOL)


@for_cases("multistage-exponential", "multistage-exponential-lam3-0.0002")
def test_multistage_decay_rate(case):
    case.expect("decay rate of the tail", model_of(case).asymptotic_failure_rate())


@for_cases("multitask")
def test_multitask_tail(case):
    model = model_of(case)
    case.expect("decay rate r and weight w", [model.asymptotic_failure_rate(), model.asymptotic_reliability_factor()])


@for_cases("hospital-power")
def test_hospital_slow_term(case):
    model = model_of(case)
    found = [-model.asymptotic_failure_rate(), model.asymptotic_reliability_factor()]
    case.expect("exponent and coefficient of the slow term", found)
