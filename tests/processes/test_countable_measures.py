"""The long-run, interval and late-life measures of countable models, against closed forms and other routes."""

import math
import pickle
from functools import partial
from itertools import count

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats

import smpsym as sm
from smpsym.measure import measures_of
from smpsym.processes.countable import exploration, growth

lam, mu = sp.symbols("lam mu", positive=True)
Exp = sm.Exponential
close = partial(pytest.approx, rel=1e-10, abs=0)


def steps(up, down, level):
    return {level + 1: Exp(up), **({level - 1: Exp(down)} if level else {})}


def at_least(threshold, level):
    return level >= threshold


def queue(up, down, threshold=1):
    """M/M/1, down from `threshold` customers on. Every down period is then a busy period."""
    return sm.CountableModel(0, partial(steps, up, down), down=partial(at_least, threshold))


def busy_density(up, down, time):
    x = 2 * time * math.sqrt(up * down)
    return math.sqrt(down / up) / time * special.ive(1, x) * np.exp(x - (up + down) * time)


def backlog(jobs):
    """Idle for a mean time of 4, then a geometric number of jobs that each take 1."""
    if jobs:
        return {jobs - 1: sm.Fixed(1)}
    return (sm.Jump(k, 0.5**k, Exp(0.25), remaining=0.5**k) for k in count(1))


@pytest.fixture
def low_limit(monkeypatch):
    """Refusals need every size up to the limit, and those of 4,096 states take seconds."""
    monkeypatch.setattr(growth, "MAX_TRUNCATION", 256)


@settings(max_examples=8)
@given(st.floats(0.05, 0.7), st.floats(0.01, 100), st.integers(1, 40))
def test_the_periods_of_a_queue_have_their_textbook_means(load, rate, threshold):
    model = queue(load * rate, rate, threshold)
    frequency = load * rate * (1 - load) * load ** (threshold - 1)
    assert float(model.failure_frequency()) == close(frequency)
    assert float(model.mean_up_time()) == close((1 - load**threshold) / frequency)
    assert float(model.mean_down_time()) == close(1 / (rate * (1 - load)))
    assert float(model.down_time().variance()) == close((1 + load) / (rate**2 * (1 - load) ** 3))
    assert float(model.cycle_time().mean()) == close(1 / frequency)


def test_a_down_time_has_the_density_and_the_transform_of_the_busy_period():
    model, times = queue(1, 3, threshold=4), np.array([0.1, 2, 60])
    busy = model.down_time()
    assert busy.pdf(times[:2]) == pytest.approx(busy_density(1, 3, times[:2]), rel=1e-9)
    tails = [integrate.quad(partial(busy_density, 1, 3), t, t + 80, epsabs=0, epsrel=1e-12)[0] for t in times]
    assert busy.survival(times) == pytest.approx(tails, rel=1e-9, abs=0)
    assert model.maintainability([0, 2, np.inf]) == pytest.approx([0, 1 - tails[1], 1], rel=1e-9)
    assert busy.cdf(float(busy.quantile(0.9))) == pytest.approx(0.9)
    nodes, weights = np.polynomial.laguerre.laggauss(60)
    s = 5
    assert weights @ busy.cdf(nodes / s) == pytest.approx((4 + s - math.sqrt((4 + s) ** 2 - 12)) / 2, rel=1e-8)


def test_a_cycle_is_an_idle_time_and_a_busy_period():
    model = queue(1, 3)
    assert model.up_time().survival([1, 40]) == close(np.exp([-1, -40]))
    wanted = integrate.quad(lambda x: busy_density(1, 3, x) * -math.expm1(x - 2), 0, 2, epsabs=1e-13)[0]
    assert model.cycle_time().cdf(2) == pytest.approx(wanted, rel=1e-9)


def test_tiny_long_run_values_keep_their_digits():
    model = queue(1, 10, threshold=50)
    assert float(model.steady_unavailability()) == close(1e-50)
    assert float(model.failure_frequency()) == close(9e-50)
    assert float(model.mean_up_time()) == close(1e50 / 9)
    assert model.maintainability(1e-12) == pytest.approx(1e-11, rel=1e-9, abs=0)


def test_a_rare_near_state_does_not_hide_the_far_ones_that_weigh_more():
    def rule(level):
        return {0: Exp(1)} if level == -1 else steps(1, 10, level) | ({} if level else {-1: Exp(1e-60)})

    model = sm.CountableModel(0, rule, down=lambda level: level == -1 or level >= 40)
    assert float(model.steady_unavailability()) == close(1e-40)
    assert float(model.failure_frequency()) == close(9e-40)


def test_every_listed_share_has_its_digits():
    model = queue(1, 2)
    shares, jumps = model.steady_state(), model.jump_steady_state()
    assert [float(x) for x in shares.values()] == close([0.5 ** (k + 1) for k in shares])
    assert [float(x) for x in jumps.values()] == close([0.75 * 0.5**k if k else 0.25 for k in jumps])
    assert min(len(shares), len(jumps)) > 37  # 2**-37 is below 1e-11


@settings(max_examples=5)
@given(st.floats(0.5, 20), st.integers(1, 25))
def test_endless_servers_fail_as_often_as_a_customer_finds_the_last_free_place(arrivals, threshold):
    model = sm.CountableModel.from_birth_death(lambda k: arrivals, lambda k: k, down=lambda k: k >= threshold)
    frequency = arrivals * stats.poisson.pmf(threshold - 1, arrivals)
    assert float(model.failure_frequency()) == close(frequency)
    assert float(model.mean_down_time()) == close(stats.poisson.sf(threshold - 1, arrivals) / frequency)
    assert float(model.jump_steady_state()[0]) == close(math.exp(-arrivals) / 2)


def test_a_service_that_keeps_running_gives_the_busy_period_of_m_g_1():
    rate, service = 0.02, sm.Clock("service", sm.Fixed(2))
    load = 2 * rate
    model = sm.CountableModel.from_birth_death(lambda k: rate, lambda k: service, down=lambda k: k > 0)
    assert float(model.failure_frequency()) == close(rate * (1 - load))
    assert float(model.mean_down_time()) == close(2 / (1 - load))
    assert float(model.down_time().variance()) == close(4 * load / (1 - load) ** 3)
    borel = [math.exp(-load), math.exp(-load) + load * math.exp(-2 * load)]
    assert model.maintainability([3, 5]) == pytest.approx(borel, rel=1e-9)
    # A level is entered from below and from above, and each step is crossed upwards as often as downwards.
    one = (1 - load) * math.expm1(load)
    two = (1 - load) * math.exp(load) * (math.exp(load) - 1 - load)
    assert float(model.return_time(2).mean()) == close(1 / (rate * (one + two)))
    with pytest.raises(sm.NoClosedFormError, match="'service' keeps running"):
        model.stationary_series()


def test_the_instant_moves_of_a_state_given_by_jumps_are_no_jumps():
    model = sm.CountableModel(0, backlog, down=lambda jobs: jobs > 0)
    jumps = model.jump_steady_state()
    assert list(jumps)[:3] == [0, 1, 2]
    assert [float(jumps[k]) for k in (0, 1, 5)] == close([1 / 3, 1 / 3, 1 / 48])
    assert float(model.failure_frequency()) == close(1 / 6)
    assert float(model.cycle_time().variance()) == close(16 + 2)
    assert model.maintainability([0.5, 2.5]) == close([0, 0.75])


def test_a_restart_in_a_down_state_is_no_failure():
    model = sm.CountableModel(0, partial(steps, 1, 4), down=[0])
    assert float(model.failure_frequency()) == close(3 / 4)
    assert float(model.mean_up_time()) == close(1 / 3)


def test_a_process_that_stops_failing_has_no_periods():
    model = sm.CountableModel(-1, lambda k: {0: Exp(1)} if k < 0 else steps(1, 9, k), down=[-1])
    assert float(model.failure_frequency()) == 0
    assert model.mean_up_time() is sp.oo
    with pytest.raises(sm.ModelError, match="stay up for ever"):
        model.up_time().mean()


def test_each_closed_class_counts_with_the_probability_of_reaching_it():
    def rule(state):
        if state == "new":
            return [sm.Jump((3, 0), 0.25, Exp(1)), sm.Jump((5, 0), 0.5, Exp(2)), sm.Jump("spare", 0.25, Exp(2))]
        if state == "spare":
            return {}
        speed, level = state
        return {(speed, target): law for target, law in steps(1, speed, level).items()}

    model = sm.CountableModel("new", rule, down=lambda state: isinstance(state, tuple) and state[1] > 0)
    assert float(model.steady_unavailability()) == close(0.25 / 3 + 0.5 / 5)
    assert float(model.failure_frequency()) == close(0.25 * 2 / 3 + 0.5 * 4 / 5)
    assert float(model.mean_down_time()) == close((0.25 / 3 + 0.5 / 5) / (0.25 * 2 / 3 + 0.5 * 4 / 5))
    jumps = model.jump_steady_state()
    assert [float(jumps[state]) for state in ("spare", (3, 0), (5, 0))] == close([0.25, 0.25 / 3, 0.5 * 0.4])


def test_the_jumps_are_shared_within_each_closed_class_of_a_finite_rule():
    half = sp.S.Half
    exits = {
        "new": {"a": Exp(1), "x": Exp(1)},
        "a": [sm.Jump("a", half, Exp(lam)), sm.Jump("b", half, sm.Fixed(1))],
        "b": {"a": Exp(mu)},
        "x": {},
    }
    assert sm.CountableModel("new", exits.get).jump_steady_state() == {
        "new": 0,
        "a": half * 2 / 3,
        "b": half / 3,
        "x": half,
    }


def ruin(up, down, level):
    return steps(up, down, level) if level else {}


def test_a_walk_that_is_surely_absorbed_ends_there():
    model = sm.CountableModel(3, partial(ruin, 1, 3), down=[0])
    assert float(model.steady_state()[0]) == close(1)
    assert model.mean_down_time() is sp.oo


def test_a_far_failure_that_is_never_repaired_ends_the_long_run():
    model = sm.CountableModel(0, lambda level: steps(1, 10, level) if level < 200 else {}, down=[200])
    assert (model.steady_availability(), model.steady_state()[200], model.failure_frequency()) == (0, 1, 0)


def rare_escape(level):
    return {-1: Exp(1), 1: Exp(1e-15)} if level == 0 else {0: Exp(1)} if level < 0 else {level + 1: Exp(1)}


@pytest.mark.parametrize(
    "rule",
    [partial(steps, 2, 1), partial(steps, 1, 1), partial(ruin, 2, 1), rare_escape, lambda k: {k + 1: Exp(2**k)}],
    ids=["transient", "null recurrent", "absorbed or transient", "rarely escaping", "explosive"],
)
def test_a_process_that_may_not_come_back_has_no_long_run(rule, low_limit):
    model = sm.CountableModel(0 if rule is rare_escape else 1, rule, down=lambda level: level >= 2)
    measures = [model.steady_state, model.jump_steady_state, model.steady_availability, model.failure_frequency]
    measures += [model.mean_up_time, model.mean_down_time, model.cycle_time().mean, lambda: model.maintainability(1)]
    for measure in measures:
        with pytest.raises(sm.TooLargeError, match=r"does not converge.*transient or null recurrent"):
            measure()


def test_a_rare_escape_leaves_a_probability_but_no_mean(low_limit):
    model = sm.CountableModel(0, rare_escape)
    assert float(model.hitting_probability(-1)) == close(1)
    with pytest.raises(sm.TooLargeError, match="The mean does not converge"):
        model.first_passage(-1).mean()


def test_down_states_that_are_never_reached_are_named_as_the_cause(low_limit):
    with pytest.raises(sm.TooLargeError, match="all up, or all down"):
        sm.CountableModel(0, partial(steps, 1, 2), down=["broken"]).failure_frequency()


def test_endless_exits_from_every_state_meet_the_limit_on_jumps(monkeypatch):
    def leaps(level):
        return (sm.Jump(level + k, sp.Rational(1, 2**k), Exp(1)) for k in count(1))

    monkeypatch.setattr(exploration, "MAX_JUMPS", 5000)
    with pytest.raises(sm.TooLargeError, match="128 states have over 5,000 jumps"):
        sm.CountableModel(0, leaps).steady_state()


def test_a_quantile_of_a_passage_that_may_never_end_is_not_cut_short():
    def rule(level):
        return {} if level == "lost" else {level + 1: Exp(1), **({} if level else {"lost": Exp(1)})}

    # The first step takes half as long as the others, and is made with probability 1/2.
    time = float(sm.CountableModel(0, rule).first_passage(100).quantile(0.25))
    reached = integrate.quad(lambda x: math.exp(-2 * x) * stats.gamma.cdf(time - x, 99), 0, 30)[0]
    assert reached == pytest.approx(0.25)


def generator(up, down, size):
    rates = np.diag([up] * (size - 1), 1) + np.diag([down] * (size - 1), -1)
    return rates - np.diag(rates.sum(axis=1))


@settings(max_examples=4)
@given(st.floats(0.2, 3), st.floats(0, 4), st.floats(0, 4))
def test_the_interval_reliability_is_a_product_of_matrix_exponentials(up, time, length):
    rates = generator(round(up, 2), 2, 80)
    time, length = round(time, 2), round(length, 2)
    wanted = linalg.expm(rates * time)[0, :2] @ linalg.expm(rates[:2, :2] * length).sum(axis=1)
    found = queue(round(up, 2), 2, threshold=2).interval_reliability(length).evaluate(time)
    assert abs(found.values - wanted) <= found.errors + 1e-13 <= 2e-9


def test_an_interval_may_reach_far_beyond_the_states_at_its_start():
    poisson = sm.CountableModel(0, lambda k: {k + 1: Exp(1)}, down=[50])
    assert poisson.interval_reliability(45)(1) == pytest.approx(stats.poisson.cdf(49, 46), rel=1e-9)


def test_the_law_given_survival_holds_when_few_survive_and_those_go_far():
    # By the reflection principle, for a walk from 1 that has not yet reached 0.
    levels, time = np.arange(1, 400), 150
    x = 2 * time * math.sqrt(3)
    weights = 3.0 ** (-levels / 2) * (special.ive(levels - 1, x) - special.ive(levels + 1, x))
    model = sm.CountableModel(1, partial(steps, 1, 3), down=[0])
    assert model.probability_given_survival([1, 2])(time) == pytest.approx(weights[:2].sum() / weights.sum(), rel=1e-9)


def test_late_life_is_exact_where_finitely_many_states_come_before_the_failure():
    model = queue(lam, mu, threshold=2)
    rate = (2 * lam + mu - sp.sqrt(mu**2 + 4 * lam * mu)) / 2  # the smaller root of r**2 - (2*lam + mu)*r + lam**2
    at = {lam: 4, mu: 2}
    assert sp.simplify((model.asymptotic_failure_rate() - rate).subs(at)) == 0
    assert sp.simplify((model.quasi_stationary()[1] - rate / lam).subs(at)) == 0
    assert model.subs(at).asymptotic_failure_rate() == 2
    assert model.subs(at).asymptotic_reliability_factor() == sp.Rational(4, 3)  # R = (4*exp(-2*t) - exp(-8*t))/3
    formula = model.subs(at).probability_given_survival(1).formula()
    assert float(formula.subs(sm.t, 1)) == close(2 * -math.expm1(-6) / (4 - math.exp(-6)))
    assert model.subs(at).probability_given_survival(1)(np.inf) == pytest.approx(0.5)


@pytest.mark.parametrize("name", ["asymptotic_failure_rate", "asymptotic_reliability_factor", "quasi_stationary"])
def test_late_life_is_refused_where_survivors_can_go_anywhere(name):
    with pytest.raises(sm.TooLargeError, match=f"{name} needs finitely many states before the failure"):
        getattr(sm.CountableModel(1, partial(steps, 1, 2), down=[0]), name)()


def test_a_rate_of_zero_ends_a_rule():
    model = sm.CountableModel.from_birth_death(lambda k: 1 if k < 3 else 0, lambda k: 2, down=[3])
    assert model.mean_up_time() == 7  # the shares are as 8 : 4 : 2 : 1


def test_a_time_to_repair_needs_a_start_that_is_down():
    model = queue(1, 3, threshold=2)
    assert float(model.starting_in(5).time_to_repair().mean()) == close(2)
    assert sm.CountableModel(0, lambda k: {k + 1: Exp(lam)}, down=[0, 1]).time_to_repair().mean() == 2 / lam
    with pytest.raises(sm.ModelError, match="may start in 1"):
        model.starting_in({1: 0.5, 5: 0.5}).time_to_repair()


QUESTIONS = {
    "failure_frequency": lambda m: m.failure_frequency(),
    "mean_up_time": lambda m: m.mean_up_time(),
    "mean_down_time": lambda m: m.mean_down_time(),
    "up_time": lambda m: m.up_time().moment(2),
    "down_time": lambda m: m.down_time().lst().subs(sm.s, 1),
    "cycle_time": lambda m: m.cycle_time().variance(),
    "maintainability": lambda m: m.maintainability(1.5),
    "time_to_repair": lambda m: m.starting_in(2).time_to_repair().mean(),
    "interval_reliability": lambda m: m.interval_reliability(0.5)(1.5),
    "probability_given_survival": lambda m: m.probability_given_survival(0)(1.5),
    "jump_steady_state": lambda m: m.jump_steady_state()[0],
    "asymptotic_failure_rate": lambda m: m.asymptotic_failure_rate(),
    "asymptotic_reliability_factor": lambda m: m.asymptotic_reliability_factor(),
    "quasi_stationary": lambda m: m.quasi_stationary()[0],
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_finite_rule_of_jumps_gives_what_its_model_gives(name):
    third = sp.Rational(1, 3)
    jumps = [[third, third, third, 0], [third, 0, third, third], [0, 2 * third, 0, third], [1, 0, 0, 0]]
    laws = [Exp(2), sm.Erlang(2, rate=3), Exp(1), sm.Erlang(2, rate=5)]
    holding = {(i, j): laws[(i + j) % 4] for i in range(4) for j in range(4) if jumps[i][j]}
    model = sm.Model.from_jumps(jumps, holding, down=[2, 3])
    countable = sm.CountableModel(
        0, lambda i: [sm.Jump(j, p, holding[i, j]) for j, p in enumerate(jumps[i]) if p], down=[2, 3]
    )
    found, wanted = QUESTIONS[name](countable), QUESTIONS[name](model)
    assert (
        found == wanted if isinstance(wanted, sp.Rational) else float(found) == pytest.approx(float(wanted), rel=1e-9)
    )


def test_the_periods_agree_with_a_simulation():
    def rule(level):
        shocks = [(Exp(0.5), {level + 1: 0.75, level + 2: 0.25})]
        return shocks + ([(sm.Uniform(0, 0.8), level // 2)] if level else [])

    model = sm.CountableModel(0, rule, down=lambda level: level >= 2)
    stays = list(sm.simulate(model, horizon=40_000, seed=1))
    is_down = np.array([stay.source >= 2 for stay in stays])
    starts = np.cumsum([0, *(stay.duration for stay in stays[:-1])])
    periods = np.diff(starts[np.flatnonzero(np.diff(is_down, prepend=True))])
    ups, downs = periods[0::2][1:], periods[1::2]
    cycles = ups[: len(downs) - 1] + downs[1 : len(ups) + 1]
    for sample, mean in [
        (ups, model.mean_up_time()),
        (downs, model.mean_down_time()),
        (cycles**2, model.cycle_time().moment(2)),
        (downs <= 0.5, model.maintainability(0.5)),
    ]:
        assert abs(sample.mean() - float(mean)) < 4 * stats.sem(sample)


def test_symbols_wait_for_their_values():
    model, at = queue(lam, mu, threshold=2), {lam: 1, mu: 3}
    with pytest.raises(sm.ModelError, match="needs values for 'lam' and 'mu'"):
        model.mean_up_time()
    with pytest.raises(sm.NoClosedFormError, match="infinitely many states"):
        model.down_time().lst()
    assert float(model.down_time().subs(at).mean()) == close(1 / 2)
    assert model.maintainability.subs(at)(1e-12) == pytest.approx(3e-12, rel=1e-9, abs=0)
    assert queue(lam, mu).interval_reliability(mu).subs(at)(0) == close(math.exp(-3))
    swept = sm.sweep(model, "failure_frequency", {lam: [1, 2], mu: [4]})
    assert swept.values.ravel() == close([3 / 16, 1 / 2])


def test_a_passage_takes_values():
    model, at = queue(lam, mu), {lam: 1, mu: 3}
    assert model.first_passage(2).subs(at).mean() == 5
    assert float(model.starting_in(1).first_passage(0).subs(at).variance()) == close(1 / 2)
    assert float(model.return_time(0).subs(at).mean()) == close(3 / 2)
    # Killed at rate 2 while busy, it outlives a busy period with the probability that the transform has at 2.
    outlives = 3 - math.sqrt(6)
    life = sm.lifetime(model, failure_rates=lambda level: 2 if level else 0)
    assert float(life.subs(at).mean()) == close(1 / (1 - outlives) + 1 / 2)


def test_laws_and_curves_pickle_after_use():
    model = queue(1, 3)
    down, curve, mission = model.down_time(), model.maintainability, model.interval_reliability(2)
    _ = down.mean(), curve(1), mission(0)
    down, cycle, curve, mission = pickle.loads(pickle.dumps((down, model.cycle_time(), curve, mission)))
    assert [float(down.mean()), float(cycle.mean()), mission(0)] == close([1 / 2, 3 / 2, math.exp(-2)])
    assert curve(1) == pytest.approx(integrate.quad(partial(busy_density, 1, 3), 0, 1)[0])


@pytest.mark.parametrize(
    "name", sorted(measures_of(sm.CountableModel).keys() - {"stationary_series", "stationary_probability"})
)
def test_two_running_clocks_are_built_and_refused_with_that_reason(name):
    arrival, service = sm.Clock("arrival", sm.Uniform(1, 3)), sm.Clock("service", sm.Uniform(0, 2))
    model = sm.CountableModel.from_birth_death(lambda k: arrival, lambda k: service, down=lambda k: k >= 3)
    takes_one = {"first_passage", "hitting_probability", "probability", "return_time", "interval_reliability"}
    with pytest.raises(sm.ModelError, match=r"two ages"):
        result = getattr(model.starting_in(4) if name == "time_to_repair" else model, name)
        if not isinstance(result, sm.Curve):
            result = result(3) if name in takes_one | {"probability_given_survival"} else result()
        _ = result.mean() if isinstance(result, sm.Law) else result(1)
