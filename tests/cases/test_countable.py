"""Grabski's processes with infinitely many states."""

from itertools import count

import numpy as np
import pytest
import sympy as sp

import smpsym as sm
from smpsym import catalog
from tests.cases.harness import for_cases

i, k = sp.symbols("i k", integer=True, nonnegative=True)
COUNTING = {"poisson": catalog.poisson_process, "furry": catalog.furry_yule_process}


def counting(case):
    return COUNTING[case.id.split("-")[0]]()


@for_cases("poisson-process", "furry-yule-process")
def test_counting_processes(case):
    entry = counting(case)
    model, (lam,) = entry.model.subs(case.parameters), entry.values
    for source, target in ((0, 3), (2, 4)):
        row = f"P_{source}{target}(t)"
        formula = entry.transition(source, target).subs(lam, case.parameters["lam"])
        wanted = [float(formula.subs(sm.t, sp.Rational(str(time)))) for time in case.times(row)]
        case.expect(row, wanted)
        # By the last time the Furry-Yule process has spread over millions of states.
        count_of_times = 3 if "furry" in case.id else 4
        found = model.starting_in(source).probability(target)(case.times(row)[:count_of_times])
        assert found == pytest.approx(wanted[:count_of_times], rel=1e-9, abs=1e-10)
    case.expect_formula("P_{i,i+k}", entry.transition(i, i + k), {"i": i}, at={"i": 2, "k": 3})
    chances = np.array([float(entry.transition(0, n).subs({lam: case.parameters["lam"], sm.t: 2})) for n in range(110)])
    mean = chances @ np.arange(110)
    case.expect("mean and variance", [mean, chances @ (np.arange(110) - mean) ** 2], rtol=1e-13)


@for_cases("poisson-rate", "furry-yule-rate")
def test_a_counting_process_as_a_failure_rate(case):
    entry = counting(case)
    times = [0.1, 1, 5, 20, 200]
    truncated = sm.lifetime(entry.model.subs(case.parameters), failure_rates=lambda level: level)
    for life in (truncated, entry.lifetime.subs(case.parameters)):
        case.expect("R(t)", life.survival(times), rtol=1e-9)
        case.expect("hazard", life.hazard(times), rtol=1e-9)
        case.expect("mttf", life.mean(), rtol=1e-11)
        case.expect("second moment", life.moment(2), rtol=1e-11)
        case.expect("variance", life.variance(), rtol=1e-11)
    case.expect_formula("R(t)", entry.lifetime.survival.formula())
    case.expect_formula("density", entry.lifetime.pdf.formula())


@for_cases("countable-ladder", "countable-ladder-exponential-row")
def test_the_ladder(case):
    model = catalog.countable_ladder().model.subs(case.parameters)
    if "exponential" in case.id:
        first, later = sm.Exponential(case.parameters["alpha"]), sm.Erlang(2, rate=case.parameters["lam"])
        model = sm.CountableModel(
            1, lambda n: {n - 1: later} if n > 1 else (sm.Jump(j, 0.5**j, first, remaining=0.5**j) for j in count(1))
        )
    shares = model.steady_state()
    case.expect("limiting probability", [shares[1], shares[2], shares[3]], rtol=1e-11)
    case.expect_curve("P_11", model.probability(1))
    seventh = case.formula("limiting probability of state k", {"k": 7, **case.parameters})
    assert float(shares[7]) == pytest.approx(float(seventh), rel=1e-11)


@for_cases("chain-positive-recurrent")
def test_the_positive_recurrent_chain(case):
    model = catalog.positive_recurrent_chain().model
    back = model.return_time(1)
    case.expect("mean and variance", [back.mean(), back.variance()], rtol=1e-11)
    case.expect("probability of return", back.cdf(60), rtol=1e-9)
    case.expect("p_11", model.probability(1)([1, 2, 5, 100]), rtol=1e-9)
    assert float(model.steady_state()[9]) == pytest.approx(float(case.formula("stationary", {"k": sp.S(9)})), rel=1e-11)


@for_cases("chain-null-recurrent")
def test_the_null_recurrent_chain(case):
    model = catalog.null_recurrent_chain().model
    with pytest.raises(sm.TooLargeError, match="The mean does not converge"):
        model.return_time(1).mean()
    with pytest.raises(sm.TooLargeError, match="left the first 128"):
        model.probability(1)(2)
    # A leap past state 101 cannot come back within 100 steps, so merging all those changes nothing until then.
    leaps = [sm.Jump(n, sp.Rational(1, n * (n + 1)), sm.Fixed(1)) for n in range(1, 102)]
    exits = {1: [*leaps, sm.Jump(0, sp.Rational(1, 102), sm.Fixed(1))], 0: {}}
    merged = sm.CountableModel(1, lambda n: exits.get(n, {n - 1: sm.Fixed(1)}))
    case.expect("p_11", merged.probability(1)([1, 2, 5, 100]), rtol=1e-9)
    first_return = np.diff(merged.return_time(1).cdf([6, 7]))
    assert first_return == pytest.approx(float(case.formula("first-return", {"n": sp.S(7)})))
