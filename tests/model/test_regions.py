"""A formula has a case for each order of times that changes where the process ends up, and no other."""

import itertools

import pytest
import sympy as sp

import smpsym as sm

T, R, a, b, lam = sp.symbols("T R a b lam", positive=True)
M, E, U, F = sm.Model.from_clocks, sm.Exponential, sm.Uniform, sm.Fixed


def deadline(repair):
    return M({"up": {"repair": E(lam)}, "repair": {"up": repair, "lost": F(T)}}, down=["lost"])


def cases(inside, condition, outside):
    return sp.Piecewise((inside, condition), (outside, True))


@pytest.mark.parametrize(
    ("repair", "in_time"),
    [(U(2, 6), T >= 6), (U(a, b), b <= T), (F(R), R <= T), (U(0, a) + U(1, 2), a + 2 <= T)],
    ids=["uniform", "symbolic ends", "fixed", "sum"],
)
def test_the_deadline_is_met_or_the_unit_is_lost(repair, in_time):
    assert deadline(repair).hitting_probability("lost") == cases(0, in_time, 1)


def test_every_kind_of_owner():
    model = deadline(U(2, 6))
    assert model.steady_state()["repair"].subs({T: 8, lam: 1}) == sp.Rational(4, 5)
    assert model.hitting_probability(iter(["lost"])) == cases(0, T >= 6, 1)
    assert model.time_to_failure().variance().subs({T: 8, lam: 1}) is sp.oo
    assert sm.occupation(model, "up").rate() == cases(1 / (4 * lam + 1), T >= 6, 0)
    assert sm.System([model, model], min).at_level(1).steady_availability() == cases(1, T >= 6, 0)
    assert M({0: {1: model.time_to_failure()}}).hitting_probability(1) == cases(0, T >= 6, 1)


def test_a_kernel_and_a_rate_with_cases():
    late = sp.Piecewise((0, sm.t < T), (1 - sp.Min(T, 6) / 6, True))
    kernel = [[0, 1 - sp.exp(-sm.t), 0], [sp.Min(sm.t, T, 6) / 6, 0, late], [0, 0, 0]]
    assert sm.Model.from_kernel(kernel).steady_state()[0] == cases(sp.Rational(1, 4), T >= 6, 0)
    worn = M({0: {1: E(1), 2: E(sp.Max(0, T - 3))}, 1: {0: E(2)}})
    assert worn.steady_state()[0] == cases(sp.Rational(2, 3), T <= 3, 0)


def test_a_float_at_the_edge():
    assert float(deadline(U(0, 0.3)).hitting_probability("lost").subs(T, 0.3)) == 0


def test_formulas_that_hold_everywhere_get_no_cases():
    life = {"failed": sm.Weibull(2, scale=a), "service": F(T)}
    assert M({"up": life, "service": {"up": F(5)}}).hitting_probability("failed") == 1
    renewed = M({"up": {"failed": U(a, b), "service": F(T)}, "service": {"up": F(5)}, "failed": {"up": F(50)}})
    assert renewed.hitting_probability("up") == 1
    assert not isinstance(renewed.steady_state()["up"], sp.Piecewise)
    assert deadline(U(a, b)).subs({T: (a + b) / 2}).hitting_probability("lost") == 1


def test_no_case_covers_an_undefined_measure():
    clocks = {"up": {"failed": U(500, 1500), "service": F(T)}, "service": {"up": F(5)}, "failed": {"up": F(50)}}
    model = M(clocks, down=["failed"])
    assert model.mean_down_time() == sp.Piecewise((50, T > 500))
    assert model.mean_up_time().subs(T, 100) is sp.oo


def test_a_state_from_which_cycles_cannot_be_counted():
    clocks = {"a": {"a": U(1, 3), "b": F(T)}, "b": [(E(1), {"b": sp.S.Half, "a": sp.S.Half})], "c": {"b": E(1)}}
    assert M(clocks, start="c", restart=True).steady_state()["a"].subs(T, 5) == 1


def test_a_factor_of_zero_does_not_hide_a_divisor_of_zero():
    p = sp.Symbol("p", positive=True)
    up = [(U(0, 2) + U(1, 2), {"b": p, "lost": 1 - p}), (F(R), "up")]
    model = M({"up": up, "lost": {"b": E(1)}, "b": {"up": F(R), "lost": U(2, 6)}}, down=["lost"], restart=True)
    assert model.failure_frequency().subs(R, sp.S.Half) == 0


def stages(times):
    clocks = {k: {(k + 1) % len(times): U(2, 6), ("lost", k): F(time)} for k, time in enumerate(times)}
    return M(clocks).hitting_probability(("lost", 0))


def test_two_deadlines():
    formula = stages([T, R])
    # Half the stays miss a deadline of 4, so with two of them 1/2 + 1/8 + ... are lost at the first.
    points = itertools.product([4, 8], repeat=2)
    assert [formula.subs({T: x, R: y}) for x, y in points] == [sp.Rational(2, 3), 1, 0, 0]


def test_past_the_limit_a_formula_says_its_conditions(monkeypatch):
    monkeypatch.setattr("smpsym.model.regions.MAX_OTHER_REGIONS", 0)
    assert deadline(U(2, 6)).hitting_probability("lost") == sp.Piecewise((1, T < 6))


def test_a_policy():
    run = sm.Action({"failed": U(500, 1500), "service": F(T)}, rate=1)
    process = sm.DecisionProcess({"up": {"run": run}, "service": {"renew": sm.Action({"up": F(5)})}})
    policy = process.policy({})
    assert [policy.gain.subs(T, age) for age in (100, 1000)] == [sp.Rational(100, 105), 0]
    assert policy.values["up"].subs(T, 100) == sp.Rational(500, 105)
    assert process.discounted_policy({}, 1).gain == policy.gain


def test_a_derivation_says_where_it_holds():
    assert "holds where $T < 6$" in sm.derive(deadline(U(2, 6)), "steady_availability").latex()
    assert "holds where" not in sm.derive(deadline(E(1)), "mttf").latex()
