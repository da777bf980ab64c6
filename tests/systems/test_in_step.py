"""Components with discrete durations, which can jump at the same instant."""

import math
from collections import defaultdict
from itertools import product

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import smpsym as sm

DAYS = sm.minimum(stats.geom(0.01))
SHARE = sp.Symbol("p", positive=True)


def pair(life, repair=1):
    model = sm.Model.from_clocks({"up": {"down": life}, "down": {"up": sm.Fixed(repair)}}, down=["down"])
    return sm.System([model, model], max).at_level(1)


def unit(life, repair, delay=None):
    clocks = {"up": {"down": life}, "down": {"up": repair}}
    return sm.Model.from_clocks(clocks if delay is None else {"new": {"up": delay}} | clocks, down=["down"])


@pytest.mark.parametrize(
    ("life", "mean", "step"),
    [
        (DAYS, 100, 1),
        (DAYS * sp.Rational(1, 3), 100 / 3, 1 / 3),
        (DAYS / 86400, 100 / 86400, 1 / 86400),
        (DAYS + DAYS, 200, 1),
        (DAYS + sm.Fixed(2), 102, 1),
        (DAYS.residual(3), 100, 1),
        (sm.minimum(DAYS, DAYS), 1 / (1 - 0.99**2), 1),
        (sm.Mixture([(SHARE, DAYS), (1 - SHARE, sm.Fixed(2))]), 51, 1),
        (sm.Empirical(np.arange(1.0, 100) / 10), 5, 0.1),
        (sm.Empirical(np.arange(1.0, 20) * 0.1), 1, 0.1),
        (sm.Empirical([*np.arange(1.0, 100), 99.5]), 50.495, 0.5),
        (sm.minimum(sm.Empirical([*np.arange(1.0, 100), 99.5]), sm.Fixed(2)), 1.99, 1),
    ],
)
def test_masses_that_are_not_written_out_can_coincide(life, mean, step):
    """Each is down for n steps. An outage starts as one falls during the other's n - 1 later steps, or as both fall."""
    level, cycle = pair(life), mean + 1
    assert float(level.failure_frequency().subs(SHARE, 0.5)) == pytest.approx((2 - step) / cycle**2, rel=1e-12)
    assert float(level.steady_availability().subs(SHARE, 0.5)) == pytest.approx(1 - cycle**-2, rel=1e-12)
    assert float(level.mean_down_time().subs(SHARE, 0.5)) == pytest.approx(1 / (2 - step), rel=1e-12)


def ups_and_downs(life, repair, delay, horizon):
    """Return P(up just before, up just after) as a 2 x 2 table at each whole time, by the renewal recursion."""
    tables, due = np.zeros((horizon, 2, 2)), {(1, delay + time): life.count(time) / len(life) for time in life}
    for now in range(horizon):
        waiting = [(state, state, time, chance) for (state, time), chance in due.items()]
        due = defaultdict(float)
        while waiting:
            before, state, time, chance = waiting.pop()
            if time > now:
                tables[now, before, state] += chance
                due[state, time] += chance
            else:
                stays = repair if state else life
                waiting += [(before, 1 - state, now + stay, chance / len(stays)) for stay in stays]
    return tables


STAYS = st.lists(st.integers(1, 3), min_size=1, max_size=3)
# Each unit has lives, repairs that may take no time, a factor for both, and a delay.
UNITS = st.tuples(STAYS, st.lists(st.integers(0, 2), min_size=1, max_size=2), st.integers(1, 3), st.integers(0, 2))


@settings(max_examples=20)
@given(st.lists(UNITS, min_size=2, max_size=3), st.integers(1, 3))
def test_the_frequency_is_the_late_average_of_the_chances_of_failing(drawn, needed):
    # The first life is repeated with one step more, so that no unit keeps to a period.
    units = [
        ([k * x for x in [*life, life[0] + 1]], [k * x for x in repair], delay) for life, repair, k, delay in drawn
    ]
    assume(all(any(repair) for _, repair, _ in units))
    # A unit that meets no other counts its instant repairs as failures, and the recursion cannot see those.
    steps = [math.gcd(*life, *repair) for life, repair, _ in units]
    for i, (_, repair, delay) in enumerate(units):
        meets = [(delay - units[j][2]) % math.gcd(steps[i], steps[j]) == 0 for j in range(len(units)) if j != i]
        assume(all(repair) or any(meets))
    needed = min(needed, len(units))
    models = [unit(sm.Empirical(life), sm.Empirical(repair), sm.Fixed(delay)) for life, repair, delay in units]
    found = sm.System(models, lambda x: int(sum(x) >= needed)).at_level(1).failure_frequency()
    tables = [ups_and_downs(*each, horizon=400) for each in units]
    window = np.kaiser(400, 25)  # an average that is deaf to the start and to oscillations
    failing = (
        np.prod([table[:, a, b] for table, a, b in zip(tables, before, after, strict=True)], axis=0) @ window
        for before, after in product(product((0, 1), repeat=len(units)), repeat=2)
        if sum(before) >= needed > sum(after)
    )
    assert found.is_Rational
    assert float(found) == pytest.approx(sum(failing) / window.sum(), rel=1e-6)


def test_a_period_that_the_others_do_not_share_needs_no_phase():
    third, fifth = unit(sm.Fixed(2), sm.Fixed(1)), unit(sm.Fixed(4), sm.Fixed(1))
    # Down on the days 2 mod 3 and 4 mod 5: both on one day of 15, and one or the other in five runs.
    days = [day % 3 != 2 and day % 5 != 4 for day in range(15)]
    series = sm.System([third, fifth], min).at_level(1)
    assert series.steady_availability() == sp.Rational(sum(days), 15)
    assert series.failure_frequency() == sp.Rational(sum(days[k - 1] and not days[k] for k in range(15)), 15)
    assert float(sm.System([third, unit(DAYS, sm.Fixed(1))], max).at_level(1).failure_frequency()) == pytest.approx(
        1 / 303, rel=1e-12
    )


@pytest.mark.parametrize(
    "other",
    [
        unit(DAYS, sm.Fixed(1), delay=sm.Fixed(0.5)),
        unit(DAYS, sm.Fixed(1), delay=sm.Exponential(1)),
        unit(DAYS * sp.sqrt(2), sm.Fixed(sp.sqrt(2))),
        unit(DAYS, sm.Fixed(sp.sqrt(2))),
    ],
)
def test_components_that_never_jump_together_fail_one_at_a_time(other):
    down, rate = float(other.steady_unavailability()), float(other.failure_frequency())
    level = sm.System([unit(DAYS, sm.Fixed(1)), other], max).at_level(1)
    assert float(level.failure_frequency()) == pytest.approx((down + rate) / 101, rel=1e-12)


def test_a_continuous_component_beside_discrete_ones():
    lam, daily = sp.Symbol("lambda", positive=True), unit(sm.Empirical([1, 2]), sm.Fixed(1))
    level = sm.System([daily, daily, unit(sm.Exponential(lam), sm.Exponential(1))], max).at_level(1)
    both = sp.Rational(2, 5) ** 2  # the chance that both are down, and how often that begins
    assert sp.cancel(level.failure_frequency() - 2 * both * lam / (1 + lam)) == 0
    assert sm.lambdify(level, "failure_frequency", [lam])(3) == pytest.approx(0.24)


def test_a_component_that_may_come_to_rest():
    start = sm.Mixture([(sp.Rational(1, 4), sm.Fixed(1)), (sp.Rational(3, 4), sm.Fixed(3))])
    clocks = {"new": {"dead": start, "up": sm.Fixed(2)}, "up": {"down": DAYS}, "down": {"up": sm.Fixed(1)}}
    level = sm.System([sm.Model.from_clocks(clocks, down=["down", "dead"]), unit(DAYS, sm.Fixed(1))], max).at_level(1)
    assert float(level.failure_frequency()) == pytest.approx(1 / 4 / 101 + 3 / 4 / 101**2, rel=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        unit(DAYS, sm.Fixed(1), delay=sm.Empirical([1, 1.5])),
        unit(DAYS, sm.Fixed(SHARE)),
        unit(sm.Empirical(np.arange(1, 100) * np.pi), sm.Fixed(np.pi)),
    ],
)
def test_meetings_that_cannot_be_told_are_refused(model):
    with pytest.raises(sm.ModelError, match="in step"):
        sm.System([model, model], max).at_level(1).failure_frequency()


@pytest.mark.parametrize(
    ("structure", "survival"),
    [(min, lambda a, b: a * b), (max, lambda a, b: a + b - a * b)],
)
def test_a_system_of_discrete_lives_has_the_discrete_hazard(structure, survival):
    first, second = stats.geom(0.1), stats.poisson(3)
    level, days = sm.System([first, second], structure).at_level(1), np.arange(0.0, 12)
    after, before = (survival(first.sf(times), second.sf(times)) for times in (days, days - 1))
    assert level.hazard(days) == pytest.approx(1 - after / before, rel=1e-10)
    assert level.hazard([0.5, 2.5]).tolist() == [0, 0]


def test_a_small_discrete_hazard_keeps_its_digits():
    life = sm.Mixture([(1e-12, sm.Fixed(0.3)), (1 - 1e-12, sm.Fixed(2))])
    assert sm.System([life, life], max).at_level(1).hazard(0.1 + 0.2) == pytest.approx(1e-24, rel=1e-10, abs=0)


def test_the_discrete_hazard_has_a_formula_and_exact_values():
    hazard = sm.System([sm.Empirical([1, 2, 3]), sm.Empirical([2, 4]), sp.Rational(1, 2)], max).at_level(1).hazard
    # The unreliability is 0, 1/6, 1/4 and 1/2 from the times 1, 2, 3 and 4 on.
    right = [0, sp.Rational(1, 6), sp.Rational(1, 10), sp.Rational(1, 3)]
    assert [hazard.formula().subs(sm.t, k) for k in range(1, 5)] == right
    assert hazard([1, 2, 3, 4]) == pytest.approx(list(map(float, right)))
    assert abs(sp.Float(hazard.evalf(2, 30), 30) - right[1]) < 1e-29


def test_a_discrete_law_can_keep_a_component_on_a_period():
    with pytest.raises(sm.ModelError, match="in step"):
        pair(stats.poisson(4, loc=0.5), repair=0.5).steady_availability()


def test_a_density_or_a_sample_of_one_breaks_the_step():
    sample = np.random.default_rng(1).random(200)
    for life, mean in (DAYS + sm.Exponential(1), 101), (sm.Empirical(sample), sample.mean()):
        assert float(pair(life).failure_frequency()) == pytest.approx(2 / (mean + 1) ** 2, rel=1e-12)
