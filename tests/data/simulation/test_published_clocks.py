"""Kinds of published model in which several clocks keep running, against figures from quadrature and other routes."""

import math

import numpy as np
import pytest

import smpsym as sm
from smpsym import Clock, Exponential, Fixed, Lognormal, Model, Weibull
from tests.data.simulation.agreement import SURE

LIFE, REPAIR = Weibull(2, scale=10), Lognormal(mu=1, sigma=0.5)
# One long path is drawn stay by stay, and many are drawn side by side.
BOTH_WAYS = pytest.mark.parametrize("paths", [1, 120])


def assert_near(estimate, value, *, within, error=0.0):
    """`error` is the standard error of a simulated reference. `within` keeps a vague estimate from passing."""
    assert estimate.low - 5 * error <= value <= estimate.high + 5 * error
    assert estimate.high - estimate.low < 2 * within


def mttf(model, paths=20_000):
    return sm.simulate(model, math.inf, paths=paths, seed=1, until=model.down).mttf(level=SURE)


def assert_mean_down_time(history, down, value):
    stays = history._stays
    spells = stays.durations[(stays.sources == stays.states.index(down)) & (stays.targets >= 0)]
    assert abs(spells.mean() - value) < 5 * spells.std() / math.sqrt(len(spells)) < 0.1 * value


def cold_standby():
    life, repair = Clock("life", LIFE), Clock("repair", REPAIR)
    return Model.from_clocks({2: {1: life}, 1: {2: repair, 0: life}, 0: {1: repair}}, down=[0])


def test_the_cold_standby_has_gnedenkos_mttf():
    assert_near(mttf(cold_standby(), paths=50_000), 92.654604498, within=2.1)


@BOTH_WAYS
def test_the_cold_standby_has_gnedenkos_availability_and_mean_down_time(paths):
    history = sm.simulate(cold_standby(), 1.5e6 / paths, paths=paths, seed=1)
    assert_near(history.time_share([1, 2], level=SURE), 0.98009030433, within=0.0015)
    assert_mean_down_time(history, 0, 1.702169572)


def test_the_cold_standby_has_the_curves_of_another_simulation():
    history = sm.simulate(cold_standby(), 50, paths=100_000, seed=1)
    for time, value, error in [(10, 0.955897, 0.00021), (20, 0.851853, 0.00036), (50, 0.602021, 0.00049)]:
        assert_near(history.reliability(time, level=SURE), value, error=error, within=0.008)
    for time, value, error in [(10, 0.984754, 0.00012), (20, 0.979809, 0.00014), (50, 0.980149, 0.00014)]:
        assert_near(history.availability(time, level=SURE), value, error=error, within=0.0025)


def active_units(count, life, repair, crews=1, *, down):
    """A state is the queue of failed units, of which the first `crews` are in repair."""

    def rule(queue):
        failures = [(Clock(f"life {k}", life), (*queue, k)) for k in range(count) if k not in queue]
        return failures + [(Clock(f"repair {k}", repair), tuple(j for j in queue if j != k)) for k in queue[:crews]]

    return Model.from_rule((), rule, down=lambda queue: len(queue) >= down)


@BOTH_WAYS
def test_the_hot_standby_has_the_availability_of_another_simulation(paths):
    model = active_units(2, LIFE, REPAIR, down=2)
    share = sm.simulate(model, 1e6 / paths, paths=paths, seed=1).time_share(model.up, level=SURE)
    assert_near(share, 0.915764, error=0.00031, within=0.005)


def test_the_hot_standby_has_the_mttf_of_another_simulation():
    assert_near(mttf(active_units(2, LIFE, REPAIR, down=2)), 21.5812, error=0.038, within=0.7)


def test_an_active_pair_with_quick_repairs_has_the_figures_of_an_integral_equation():
    model = active_units(2, Weibull(2.5, scale=1000), Lognormal(mu=math.log(8), sigma=0.8), down=2)
    assert_near(mttf(model, paths=5000), 36612.237026, within=2700)
    history = sm.simulate(model, 1500, paths=100_000, seed=1)
    assert_near(history.reliability(1500, level=SURE), 1 - 2.914886e-2, within=0.003)


def test_equal_fixed_repairs_that_began_apart_do_not_tie():
    model = active_units(3, LIFE, Fixed(3), crews=3, down=3)
    share = sm.simulate(model, 5000, paths=120, seed=1).time_share(model.down, level=SURE)
    # With a crew each, the units are independent.
    assert_near(share, (3 / (3 + 10 * math.gamma(1.5))) ** 3, within=0.0015)


@pytest.mark.parametrize(
    ("law", "life", "availability", "calls"),
    [
        (Weibull(2, scale=3), 4.9625470425, 0.6138429612, 0.11291010277),
        (Exponential(0.4), 5.6719989282, 0.6759305779, 0.10179318886),
    ],
)
def test_a_repairer_with_a_patience_time_has_the_figures_of_a_finite_queue(law, life, availability, calls):
    repair, patience, expert = Clock("repair", law), Clock("patience", Fixed(3)), Clock("expert", Fixed(1))

    def rule(state):
        failed, server = state
        clocks = [(Exponential(0.5), (failed + 1, server))] if failed < 2 else []
        done = (failed - 1, "regular")
        if server == "expert":
            return [*clocks, (expert, done)]
        # The next unit gets a fresh patience time, so an instant state drops the clock between two repairs.
        if server == "between":
            return [(Fixed(0), done)]
        return clocks + ([(repair, (failed, "between")), (patience, (failed, "expert"))] if failed else [])

    model = Model.from_rule((0, "regular"), rule, down=lambda state: state[0] == 2)
    assert_near(mttf(model), life, within=0.2)
    history = sm.simulate(model, 2500, paths=120, seed=1)
    assert_near(history.time_share(model.up, level=SURE), availability, within=0.01)
    # A call takes exactly 1, so the calls in a unit of time are the expert's share of it.
    assert_near(history.time_share(lambda state: state[1] == "expert", level=SURE), calls, within=0.004)


def test_a_repair_goes_on_during_a_reboot():
    repair, reboot = Clock("repair", Weibull(2, scale=1)), Clock("reboot", Fixed(0.2))

    def rule(state):
        good, rebooting = state
        clocks = [(repair, (good + 1, rebooting))] if good < 3 else []
        if rebooting:
            return [*clocks, (reboot, (good, False))]
        after = {(good - 1, False): 0.8, (good - 1, True): 0.2} if good > 1 else (0, False)
        return clocks + ([(Exponential(0.2 + 0.1 * good), after)] if good else [])

    model = Model.from_rule((3, False), rule, down=lambda state: state[1] or state[0] == 0)
    share = sm.simulate(model, 4000, paths=120, seed=1).time_share(model.down, level=SURE)
    assert_near(share, 0.0274522, error=0.00011, within=0.0015)


@BOTH_WAYS
def test_a_time_reserve_has_the_figures_of_its_renewal_cycle(paths):
    repair = Clock("repair", Lognormal(mu=0, sigma=0.8))
    clocks = {"up": {"reserve": LIFE}, "reserve": {"up": repair, "down": Fixed(1)}, "down": {"up": repair}}
    model = Model.from_clocks(clocks, down="down")
    history = sm.simulate(model, 6e5 / paths, paths=paths, seed=1)
    assert_near(history.time_share(model.up, level=SURE), 0.94283102688, within=0.004)
    assert_mean_down_time(history, "down", 1.1707516258)
    assert_near(mttf(model), 19.308042412, within=0.6)


@pytest.mark.parametrize(("delta", "unavailability"), [(336, 0.00050195218491), (1589.1963, 0.00019561861149)])
def test_a_rejuvenation_timer_runs_through_both_phases_of_ageing(delta, unavailability):
    timer = Clock("timer", Fixed(delta))
    clocks = {
        "robust": {"prone": Weibull(2, scale=240), "rejuvenating": timer},
        "prone": {"crashed": Weibull(2, scale=2160), "rejuvenating": timer},
        "crashed": {"robust": Exponential(2)},
        "rejuvenating": {"robust": Exponential(6)},
    }
    history = sm.simulate(Model.from_clocks(clocks), 1000 * delta, paths=120, seed=1)
    share = history.time_share(["crashed", "rejuvenating"], level=SURE)
    assert_near(share, unavailability, within=0.03 * unavailability)
    if delta == 336:
        assert_near(history.time_share("prone", level=SURE), 0.39624405916, within=0.005)


def test_block_replacement_has_the_cost_of_the_renewal_function():
    block = Clock("block", Fixed(1))
    model = Model.from_clocks({"running": [(Weibull(2, scale=1), "running"), (block, "replaced")]})
    history = sm.simulate(model, math.inf, paths=50_000, seed=1)
    costs = 1 + 5 * (np.bincount(history._stays.subjects) - 2)
    assert abs(costs.mean() - 4.7684563877) < 5 * costs.std() / math.sqrt(len(costs))
