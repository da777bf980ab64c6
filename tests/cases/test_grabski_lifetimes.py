"""Grabski's chapters 10 and 12: random failure rates and damage by levels."""

import sympy as sp

import smpsym as sm
from tests.cases.harness import CURVE_RTOL, for_cases
from tests.cases.models import values_for
from tests.cases.rows import Modes


def published(entry):
    return entry.model.subs(entry.values)


def expect_life(case, life, name):
    case.expect(f"mean of {name}", life.mean())
    case.expect(f"second moment of {name}", life.moment(2))
    case.expect(f"standard deviation of {name}", life.std())
    case.expect(f"variance of {name}", life.variance())
    expect_curve(case, f"survival function of {name} at", life.survival)


def expect_curve(case, quantity, curve):
    times = case.row(quantity)["quantity"].split("t = [")[-1].rstrip("]").split(",")
    case.expect(quantity, curve(list(map(float, times))), rtol=CURVE_RTOL)


@for_cases("random-slope-rate")
def test_a_failure_rate_with_a_random_slope(case):
    slope, bet = sp.symbols("C bet", positive=True)
    symbolic = sm.compound(sm.Law.from_hazard(slope * sm.t), {slope: sm.Exponential(bet)})
    case.expect_formula("R(t)", symbolic.survival.formula())
    case.expect_formula("Jensen bound", symbolic.jensen_bound.formula())
    case.expect_formula("mttf", symbolic.mean())
    life = symbolic.subs(case.parameters)
    expect_curve(case, "R(t)", life.survival)
    expect_curve(case, "Jensen bound", life.jensen_bound)
    case.expect("mttf", life.mean())
    case.expect("second moment", life.moment(2))


@for_cases("random-walk-rate")
def test_a_failure_rate_that_walks(case):
    entry = sm.catalog.random_walk_load()
    lives = [sm.lifetime(published(entry).starting_in(k), failure_rates=entry.failure_rates) for k in range(4)]
    expect_life(case, lives[0], "T")
    case.expect("mean of T from states", [life.mean() for life in lives])
    case.expect("second moment of T from states", [life.moment(2) for life in lives])
    expect_curve(case, "Jensen bound", lives[0].jensen_bound)


@for_cases("small-load-limit")
def test_the_small_load_limit(case):
    load, eps = published(sm.catalog.random_walk_load()), sp.Symbol("eps", positive=True)
    life = sm.lifetime(load, failure_rates={k: eps * u for k, u in enumerate(case.parameters["u"])})
    case.expect("limiting law", list(load.steady_state().values()))
    case.expect("long-run mean load", 1 / (eps * life.small_load_limit().mean()))
    case.expect("R(1/eps)", [life.subs({eps: x}).survival(1 / x) for x in (1e-2, 1e-4, 1e-6)], rtol=CURVE_RTOL)
    case.expect("limit of R(1/eps)", life.small_load_limit().subs({eps: 1e-3}).survival(1e3))


@for_cases("alternating-rate")
def test_a_failure_rate_that_alternates(case):
    entry = sm.catalog.alternating_load()
    symbolic = sm.lifetime(entry.model, failure_rates=dict(enumerate(sp.symbols("lam0 lam1"))))
    case.expect_formula("Laplace transform of R", symbolic.survival.laplace())
    case.expect_formula("mttf", symbolic.mean())
    life = symbolic.subs(case.parameters)
    expect_life(case, life, "T")
    expect_life(case, sm.lifetime(published(entry).starting_in(0), entry.failure_rates), "T from state 0")
    expect_curve(case, "Jensen bound", life.jensen_bound)
    modes = Modes(life.survival.formula())
    case.expect("exponents", modes.exponents[::-1])
    case.expect("weights w", modes.coefficients[::-1])
    case.expect("weights in the density", Modes(life.pdf.formula()).coefficients[::-1])


@for_cases("damage-with-self-loops")
def test_general_damage(case):
    model = published(sm.catalog.general_damage())
    generic = model.generic()
    names = {f"q{i}{j}": generic.kernel_lst()[i, j] for i in range(4) for j in range(4)}
    point = {call: sp.Rational(1, 7 + k) for k, call in enumerate(names.values()) if call != 0} | {sm.s: 3}
    for level in (1, 2, 3):
        expect_life(case, model.first_passage(range(level)), f"T[{level}]")
        wanted = case.formula(f"Laplace transform of R[{level}]", names | {"s": sm.s})
        assert (generic.first_passage(range(level)).survival.laplace() - wanted).xreplace(point) == 0


@for_cases("wear-and-shock", "wear-and-shock-as-computed")
def test_two_kinds_of_failure(case):
    symbolic = sm.catalog.wear_and_shock().model
    model = symbolic.subs(values_for(symbolic, case))
    for level in (1, 2, 3):
        life = model.first_passage(range(level))
        expect_life(case, life, f"T[{level}]")
        case.expect_formula(f"R[{level}](t)", life.survival.formula(), at={"t": 70})
        if "as-computed" in case.id:
            formula = sp.expand(life.survival.formula())
            decays = sorted(formula.atoms(sp.exp), key=lambda decay: decay.exp.coeff(sm.t))
            found = [formula.coeff(decay).coeff(sm.t, power) for decay in decays for power in (0, 1)]
            case.expect(f"c and d of each term (c + d*t)*exp(-r*t) of R[{level}]", found)


@for_cases("inverse-exponential-damage")
def test_the_inverse_problem(case):
    entry = sm.catalog.exponential_damage()
    model = published(entry)
    for level in (1, 2, 3):
        stay = model.sojourn(level)
        expect_curve(case, f"G_{level}(t) at", stay.cdf)
        case.expect(f"mean and variance of the holding time in state {level}", [stay.mean(), stay.variance()])
        case.expect_formula(f"G_{level}(t), t", entry.model.sojourn(level).cdf.formula(), at={"t": 300})
        expect_curve(case, f"R[{level}](t) at", model.first_passage(range(level)).survival)
    case.expect("probability of passing", model.starting_in(2).unreliability(0))
    case.expect_formula("probability of passing", entry.model.starting_in(2).unreliability.formula().subs(sm.t, 0))
