"""Passage times against hand calculations and against expanded Markov chains."""

import math

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import smpsym as sm
from smpsym import Exponential, Fixed, Model

lam, mu, p = sp.symbols("lam mu p", positive=True)


def one_repairer(units, rate):
    def rule(working):
        repair = {working + 1: Exponential(1)} if working < units else {}
        return {working - 1: Exponential(working * rate), **repair} if working else repair

    return Model.from_rule(units, rule, down=[0])


def test_three_units_with_one_repairer():
    assert one_repairer(3, sp.Rational(1, 10)).mttf() == sp.Rational(755, 3)
    assert float(one_repairer(3, 1e-9).mttf()) == pytest.approx(1.66666667333e26, rel=1e-11)


def test_a_mean_beyond_the_range_of_floats_is_still_right():
    step = total = sp.S.Zero
    for working in range(120, 0, -1):
        step = (1 + step) / (working * sp.Rational(1, 10**6))
        total += step
    assert abs(one_repairer(120, 1e-6).mttf() / total - 1) < 1e-14


def test_a_loop_with_two_very_rare_exits():
    model = Model.from_jumps([[1.0, 1e-20, 2e-20], [0] * 3, [0] * 3], {"loop": Fixed(1)}, states=["loop", "X", "Y"])
    assert float(model.hitting_probability("X")) == pytest.approx(1 / 3, rel=1e-15)


def test_a_passage_that_may_not_happen():
    passage = Model.from_clocks({"up": {"X": Exponential(1), "Y": Exponential(3)}}).first_passage("Y")
    assert (passage.mean(), passage.given_finite().mean(), passage.given_finite().variance()) == (
        sp.oo,
        sp.Rational(1, 4),
        sp.Rational(1, 16),
    )


def test_a_clock_that_may_never_ring_leaves_the_process_where_it_is():
    sometimes = sm.Mixture([(p, Exponential(lam)), (1 - p, Fixed(sp.oo))])
    model = Model.from_clocks({0: [(sometimes, {0: sp.S.Half, 1: sp.S.Half})]}, down=[1])
    assert sp.cancel(model.hitting_probability(1) - p / (2 - p)) == 0
    assert model.mttf() == sp.oo


def test_entering_a_state_counts_even_if_it_is_left_at_once():
    model = Model.from_clocks({"up": {"blip": Exponential(lam)}, "blip": {"up": Fixed(0)}}, down=["blip"])
    assert (model.mttf(), model.unavailability.laplace()) == (1 / lam, 0)


def test_a_start_in_the_target_takes_no_time_but_a_return_does():
    model = Model.from_clocks({0: {0: Exponential(lam), 1: Exponential(mu)}, 1: {0: Fixed(2)}}, start={0: p, 1: 1 - p})
    assert sp.cancel(model.first_passage(1).lst() - (1 - p + p * mu / (sm.s + mu))) == 0
    assert sp.cancel(model.return_time(0).mean() - (1 + 2 * mu) / (lam + mu)) == 0


def test_moments_alone_serve_where_nothing_races():
    model = Model.from_clocks({0: [(sm.Law.from_moments(2, second=5), {0: 1 - p, 1: p})]}, down=[1])
    assert sp.cancel(model.time_to_failure().variance() - (1 / p + 4 * (1 - p) / p**2)) == 0  # a geometric sum


def test_one_models_life_is_a_clock_in_another():
    life = one_repairer(2, lam).time_to_failure()
    outer = Model.from_clocks({0: {"inner": life, "shock": Exponential(mu)}})
    transform = 2 * lam**2 / (mu**2 + (3 * lam + 1) * mu + 2 * lam**2)
    assert sp.cancel(outer.hitting_probability("inner") - transform) == 0
    assert outer.subs({lam: 1, mu: 1}).hitting_probability("inner") == sp.Rational(2, 7)


def test_a_formula_too_large_to_write_points_to_other_ways():
    rates = sp.symbols("r:10", positive=True)
    clocks = {i: {i ^ 1 << k: Exponential(rates[2 * k + (i >> k & 1)]) for k in range(5)} for i in range(31)}
    with pytest.raises(sm.TooLargeError, match="lambdify"):
        Model.from_clocks(clocks, down=[31]).mttf()


@st.composite
def erlang_races(draw):
    """For each up state: an Erlang clock (stages, rate, target) against an exponential failure."""
    count = draw(st.integers(1, 3))
    numbers = st.integers(1, 5)
    return [(draw(numbers), draw(numbers), draw(st.integers(0, count - 1)), draw(numbers)) for _ in range(count)]


@given(erlang_races(), st.integers(1, 3))
def test_symbolic_moments_and_transforms_agree_with_the_expanded_chain(races, order):
    phases = [(i, stage) for i, race in enumerate(races) for stage in range(race[0])]
    generator = sp.zeros(len(phases))
    for row, (i, stage) in enumerate(phases):
        stages, rate, target, failure = races[i]
        generator[row, row] -= rate + failure
        generator[row, phases.index((i, stage + 1) if stage + 1 < stages else (target, 0))] += rate
    clocks = {
        i: [(sm.Erlang(stages, rate=rate * mu), target), (Exponential(failure * lam), "down")]
        for i, (stages, rate, target, failure) in enumerate(races)
    }
    model, ones, unit = Model.from_clocks(clocks, down=["down"]), sp.ones(len(phases), 1), {lam: 1, mu: 1}
    moment = sp.factorial(order) * ((-generator).inv() ** order * ones)[0]
    assert (
        model.time_to_failure().moment(order).subs(unit) == model.subs(unit).time_to_failure().moment(order) == moment
    )
    assert model.reliability.laplace().subs({**unit, sm.s: 2}) == (2 * sp.eye(len(phases)) - generator).solve(ones)[0]


def test_a_deeply_nested_exact_result_can_be_evaluated_and_printed():
    def ladder(rate):
        return Model.from_clocks(
            {i: {i + 1: Fixed(i + 1), max(i - 1, 0): Exponential(rate)} for i in range(16)}, down=[16], restart=True
        )

    step = total = 0
    for i in range(16):
        passed = math.exp(-(i + 1) / 8)
        step = (1 - passed) * (8 + step) / passed
        total += step
    mttf = ladder(sp.Rational(1, 8)).mttf()
    assert not mttf.has(sp.Float)
    assert float(mttf) == pytest.approx(total, rel=1e-13)
    assert "exp(-2)" in str(mttf)


def test_long_float_coefficients_can_be_factored():
    model = Model.from_clocks({0: {1: Exponential(lam + 1e-20)}, 1: {2: Exponential(lam + 3e-21)}}, down=[2])
    assert float(model.mttf().subs(lam, 1e-20)) == pytest.approx(1 / 2e-20 + 1 / 1.3e-20)
