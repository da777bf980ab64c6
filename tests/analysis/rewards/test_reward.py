import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy.stats import Normal

import smpsym as sm
from smpsym import Exponential, Fixed

lam, mu, c, x = sp.symbols("lam mu c x", positive=True)
clocks = sm.Model.from_clocks


def alternating(up, down):
    return clocks({"up": {"down": up}, "down": {"up": down}}, down=["down"])


def pareto(index):
    return sm.Law.from_survival((1 + sm.t) ** -sp.Rational(index))


UNIT = alternating(Exponential(lam), Exponential(mu))
POISSON = clocks({0: {0: Exponential(2)}})
FORKED = clocks({0: {1: Exponential(1), 2: Exponential(3)}, 1: {3: Exponential(1)}, 3: {1: Exponential(1)}})


def test_the_variance_rate_of_general_laws_is_that_of_takacs():
    up, down = sm.General("A"), sm.General("B")
    wanted = (down.mean() ** 2 * up.variance() + up.mean() ** 2 * down.variance()) / (up.mean() + down.mean()) ** 3
    assert sp.cancel(sm.occupation(alternating(up, down), "up").variance_rate() - wanted) == 0


@pytest.mark.parametrize(
    "amount", [-sm.Law.from_moments(3, second=13), -1 - Exponential(0.5), stats.norm(-3, 2), Normal("b", -3, 2)]
)
def test_a_random_cost_enters_by_its_first_two_moments(amount):
    cost = sm.Reward(POISSON, impulses={(0, 0): amount})
    found = [cost.rate(), cost.variance_rate(), cost.discounted(2), cost.expected_total(5), cost.variance_of_total(5)]
    assert list(map(float, found)) == pytest.approx([-6, 26, -3, -30, 130])


def test_the_variance_has_the_transform_of_its_formula():
    variance = sm.occupation(UNIT, "up").variance_of_total.subs({lam: 1, mu: 2})
    formula = sp.lambdify(sm.t, variance.formula(), "mpmath")
    wanted = mpmath.quad(lambda time: mpmath.exp(-time) * formula(time), [0, 5, mpmath.inf])
    assert float(variance.laplace().subs(sm.s, 1)) == pytest.approx(float(wanted), rel=1e-12)
    assert abs(variance.evalf(3, 25) - variance.formula().subs(sm.t, 3).evalf(30)) < 1e-25


@pytest.mark.parametrize("state", ["up", "down"])
def test_a_variance_keeps_its_digits_when_failures_are_very_rare(state):
    occupation = sm.occupation(alternating(Exponential(1e-20), Exponential(1)), state)
    assert float(occupation.variance_rate()) == pytest.approx(2e-20, rel=1e-12, abs=0)
    # One failure at most, at a uniform time, and its repair cut off at t.
    wanted = [2e-20 * (time - 2 + (time + 2) * math.exp(-time)) for time in (1, 1e6)]
    assert occupation.variance_of_total([1, 1e6]) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_a_large_chain_that_starts_in_a_rare_state_keeps_the_digits_of_its_variance_rate():
    rounded, exact = (sm.Model.from_birth_death([birth] * 60, [1] * 60) for birth in (10.0, 10))
    wanted = float(sm.occupation(exact, 59).variance_rate())
    assert float(sm.occupation(rounded, 59).variance_rate()) == pytest.approx(wanted, rel=1e-12)


def test_the_variance_with_a_fixed_repair_is_that_of_its_poisson_sum():
    failures = sm.visits(alternating(Exponential(0.5), Fixed(1)), "down")
    at_least = [stats.gamma.cdf(4.5 - (n - 1), n, scale=2) for n in range(1, 6)]
    wanted = np.dot(2 * np.arange(1, 6) - 1, at_least) - sum(at_least) ** 2
    assert failures.variance_of_total(4.5) == pytest.approx(wanted, rel=1e-9)


def test_classes_with_different_rates_have_their_mean_rate_and_no_variance_rate():
    occupation = sm.occupation(FORKED, 1)
    assert (occupation.rate(), occupation.variance_rate(), occupation.until([]).mean()) == (
        sp.Rational(1, 8),
        sp.oo,
        sp.oo,
    )
    assert occupation.time_to_reach(2).mean() == sp.oo
    assert occupation.time_to_reach(2).cdf(np.inf) == pytest.approx(1 / 4)
    with pytest.raises(sm.ModelError, match="no normal limit"):
        occupation.at(5, method="normal")


def test_a_cost_that_may_never_end_has_a_chance_of_minus_infinity():
    total = sm.Reward(FORKED, rates={0: -1, 1: -1}).until([])
    assert (total.mean(), total.quantile(0.2)) == (-sp.oo, -sp.oo)
    assert total.cdf([-np.inf, -1]) == pytest.approx([1 / 4, 1 / 4 + 3 / 4 * math.exp(-4)])


def test_classes_with_one_rate_share_their_variance_rates():
    assert sm.Reward(FORKED, rates={1: 2, 2: 1}).variance_rate() == sp.Rational(1, 4)


def test_a_total_that_ends_has_a_limit_and_a_law():
    first_stay = sm.occupation(FORKED, 0)
    assert first_stay.variance_of_total(np.inf) == pytest.approx(1 / 16)
    assert first_stay.until(1).survival.formula() == sp.exp(-4 * sm.t)


def test_an_instant_state_earns_its_impulse_at_once_and_nothing_by_its_rate():
    model = alternating(Fixed(0), Exponential(1))
    reward = sm.Reward(model, rates={"up": 100}, impulses={("up", "down"): 1})
    assert reward.expected_total([0, 2]) == pytest.approx([1, 3])
    assert (reward.rate(), reward.variance_rate()) == (1, 1)
    assert reward.at(0).cdf([0, 1]).tolist() == [0, 1]


def test_infinite_moments_give_the_true_limits():
    assert sm.occupation(alternating(pareto("1/2"), Exponential(1)), "up").rate() == 1
    assert sm.visits(alternating(pareto("1/2"), Exponential(1)), "up").rate() == 0
    assert sm.occupation(alternating(pareto("3/2"), Exponential(1)), "up").variance_rate() == sp.oo
    cost = sm.Reward(POISSON, impulses={(0, 0): -pareto("1/2")})
    assert (cost.rate(), cost.discounted(1), cost.variance_rate()) == (-sp.oo, -sp.oo, sp.oo)


def test_a_stay_with_no_variance_is_harmless_if_it_earns_just_the_long_run_rate():
    model = clocks({0: {1: pareto("3/2")}, 1: {2: Exponential(1)}, 2: {0: Exponential(1)}})
    assert sm.Reward(model, rates={1: 1, 2: -1}).variance_rate() == sp.Rational(2, 4)


def test_a_clock_that_keeps_running_has_means_and_refuses_distributions():
    repair = sm.Clock("repair", Fixed(1))
    model = clocks({2: {1: Exponential(1)}, 1: {0: Exponential(0.5), 2: repair}, 0: {1: repair}}, down=[0])
    downtime = sm.occupation(model, 0)
    assert float(downtime.rate()) == pytest.approx(0.132622006394, rel=1e-11)
    assert float(sm.occupation(model, [1, 2]).until(0).mean()) == pytest.approx(1 / -math.expm1(-0.5) + 2)
    with pytest.raises(sm.ModelError, match="keeps running"):
        downtime.at(3).cdf(1)


def profit(model):
    return sm.Reward(model, rates={"up": c}, impulses={("up", "down"): -x})


def test_a_rate_is_a_measure_like_any_other():
    def measure(model):
        return profit(model).rate()

    values = {lam: 1, mu: 2, c: 9, x: 3}
    assert sm.lambdify(UNIT, measure, list(values))(*values.values()) == pytest.approx(4)
    assert sm.lambdify(profit(UNIT), "rate", list(values))(*values.values()) == pytest.approx(4)
    assert sm.sensitivity(UNIT, measure, at=values).derivatives[x] == sp.Rational(-2, 3)
    known = dict(values)
    for step in sm.derive(UNIT, measure).steps:
        known[step.lhs] = step.rhs.subs(known)
    assert known[step.lhs] == 4
    best = sm.maximize(
        UNIT.subs({lam: 1}), lambda m: sm.Reward(m, rates={"up": 10, "down": -(mu**2)}).rate(), over={mu: (0, sp.oo)}
    )
    assert float(best.argument[mu]) == pytest.approx(math.sqrt(11) - 1, rel=1e-7)


def test_a_mean_with_no_formula_is_still_a_function_of_its_symbols():
    mean = (
        sm.occupation(clocks({0: {1: sm.Weibull(1.5, scale=c)}, 1: {0: sm.Lognormal(mu=9, sigma=0.1)}}), 0).at(x).mean()
    )
    wanted = mpmath.quad(lambda time: mpmath.exp(-((time / 2) ** 1.5)), [0, 3])
    assert float(mean.subs({c: 2, x: 3})) == pytest.approx(float(wanted), rel=1e-9)


def test_floats_in_the_amounts_or_the_arguments_give_floats():
    reward = sm.Reward(POISSON, rates={0: c})
    assert reward.subs({c: 3}).discounted(2) == sp.Rational(3, 2)
    assert all(value.is_Float for value in (reward.subs({c: 3.0}).rate(), reward.subs({c: 3}).discounted(2.0)))


def test_a_reward_its_curves_and_its_laws_can_be_pickled_and_not_changed():
    reward = profit(UNIT).subs({lam: 1, mu: 2, c: 9, x: 3})
    assert pickle.loads(pickle.dumps(reward)).rate() == 4
    assert pickle.loads(pickle.dumps(reward.until("down").cdf))(6) == pytest.approx(1 - math.exp(-1))
    with pytest.raises(AttributeError):
        reward.model = UNIT


def test_an_impulse_on_a_jump_that_values_have_removed_earns_nothing():
    model = clocks({1: {2: Exponential(1), 3: Fixed(x)}, 2: {1: Fixed(1)}, 3: {1: Fixed(1)}}).subs({x: sp.oo})
    assert sm.Reward(model, impulses={(1, 2): 4, (1, 3): 100}).rate() == 2


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sm.Reward(UNIT, rates={"upp": 1}), "Did you mean 'up'"),
        (lambda: sm.Reward(UNIT, rates=[1, 0]), "takes a dict"),
        (lambda: sm.Reward(UNIT, rates={"up": Exponential(1)}), "Only an impulse may be random"),
        (lambda: sm.Reward(UNIT, rates={"up": "1"}), "never evaluated"),
        (lambda: sm.Reward(UNIT, rates={"up": sm.t}), "depends on the time"),
        (lambda: sm.Reward(UNIT, rates={"up": math.inf}), "finite"),
        (lambda: sm.Reward(UNIT, impulses={"up": 1}), r"\(source, target\)"),
        (lambda: sm.Reward(UNIT, impulses={("up", "up"): 1}), "does not have"),
        (lambda: sm.visits(Exponential(1), 0), "needs a Model"),
        (lambda: profit(UNIT).subs({"price": 1}), "not a parameter"),
        (lambda: profit(UNIT).discounted(0), "until"),
        (lambda: profit(UNIT).discounted(-1), "negative"),
        (lambda: profit(UNIT).at(-1), "negative"),
        (lambda: profit(UNIT).at(1, method="gauss"), "'exact' and 'normal'"),
        (lambda: profit(UNIT).time_to_reach(5), "both rises and falls"),
        (lambda: profit(UNIT).until([]).mean(), "no finite mean"),
        (lambda: sm.visits(POISSON, 0).time_to_reach(-5, method="normal"), "does not lead"),
        (lambda: sm.visits(alternating(pareto("1/2"), Fixed(1)), "up").variance_rate(), "is infinite"),
    ],
)
def test_what_has_no_meaning_is_refused(action, message):
    with pytest.raises(sm.ModelError, match=message):
        action()
