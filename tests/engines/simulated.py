"""Questions for the simulation whose answers are known from formulas, quadratures or small Markov chains."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import integrate, stats

import smpsym as sm
from smpsym import Clock, Exponential, Fixed, Model, Uniform, Weibull
from smpsym.engines.estimates.estimator import Tally
from smpsym.engines.simulation.estimator import SimulationEstimator
from smpsym.inversion.estimate import Tolerance
from tests.engines.several_clocks import TARGETS, like_units

NOWHERE = frozenset()


class Asker:
    """Puts a model's measures to the estimator, by the labels of its states."""

    def __init__(self, model, seed=0, rtol=SimulationEstimator.aim):
        self.model, self.down, self.tolerance = model, frozenset(model._down), Tolerance(rtol, 0)
        start = {i: float(chance) for i, chance in model._start.items()}
        self.estimator = SimulationEstimator(model._declaration, start, seed)

    def numbers(self, *states):
        return frozenset(map(self.model.states.index, states))

    def tally(self, rates=None, impulses=None):
        number = self.model.states.index
        by_jump = {(number(i), number(j)): amount for (i, j), amount in (impulses or {}).items()}
        return Tally({number(i): rate for i, rate in (rates or {}).items()}, by_jump)

    @property
    def failures(self):
        return Tally({}, {(i, j): 1.0 for i in range(len(self.model.states)) if i not in self.down for j in self.down})

    def in_time(self, tally, reading, stops, times):
        return self.estimator.in_time(tally, reading, stops, np.array(times, float, ndmin=1), self.tolerance)

    def steady_unavailability(self):
        return self.estimator.rates([Tally.of_time_in(self.down)], self.tolerance)

    def mean_down_time(self):
        return self.estimator.rates([Tally.of_time_in(self.down)], self.tolerance, per=self.failures)

    def mttf(self, order=1):
        return self.estimator.moment(self.down, order, self.tolerance)

    def variance(self):
        return self.estimator.variance(self.down, self.tolerance)

    def chance(self):
        return self.estimator.chance(self.down, self.tolerance)

    def discounted_down_time(self, discount):
        return self.estimator.total(Tally.of_time_in(self.down), NOWHERE, discount, self.tolerance)

    def unreliability(self, times):
        return self.in_time(self.failures, "total", self.down, times)

    def reliability(self, times):
        return self.in_time(Tally.of_time_in(range(len(self.model.states))), "presence", self.down, times)

    def density(self, times):
        return self.in_time(self.failures, "flow", self.down, times)

    def unavailability(self, times):
        return self.in_time(Tally.of_time_in(self.down), "presence", NOWHERE, times)

    def down_time(self, times):
        return self.in_time(Tally.of_time_in(self.down), "total", NOWHERE, times)


class Case(NamedTuple):
    """A model, the name of a method of `Asker` with its arguments, and the true value."""

    model: Callable[[], Model]
    question: tuple
    value: float

    def estimate(self, seed=0, rtol=SimulationEstimator.aim):
        name, *arguments = self.question
        (value,), (error,) = getattr(Asker(self.model(), seed, rtol), name)(*arguments)
        return value, error


def _references():
    for name, target in TARGETS.items():
        model = cache(target.model)
        for measure, value, _, time in target.references:
            yield f"{name} {measure}", Case(model, (measure,) if time is None else (measure, time), value)


REFERENCES = dict(_references())


def different_units(count, fails_at):
    """Weibull lives, and two crews that share their time among the failed units. Return the model and unavailability.

    The long-run probabilities have a product form, which depends on the lives only by their means.
    """
    lives = [Clock(f"life {k}", Weibull(1.2 + k / 8, scale=4000 + 700 * k)) for k in range(count)]
    repairs = [4 + k for k in range(count)]
    mending = cache(lambda k, failed: Exponential(sp.Rational(min(failed, 2), failed * repairs[k])))

    def clocks(failed):
        return {failed ^ {k}: mending(k, len(failed)) if k in failed else lives[k] for k in range(count)}

    ratios = [repairs[k] / ((4000 + 700 * k) * math.gamma(1 + 1 / (1.2 + k / 8))) for k in range(count)]
    weights = np.poly(np.negative(ratios)) * [math.factorial(n) / 2 ** max(n - 1, 0) for n in range(count + 1)]
    model = cache(lambda: Model.from_rule(frozenset(), clocks, down=lambda failed: len(failed) >= fails_at))
    return Case(model, ("steady_unavailability",), weights[fails_at:].sum() / weights.sum())


def _cases():
    def case(clocks, question, value, down=("down",), **options):
        return Case(cache(lambda: Model.from_clocks(clocks, down=list(down), **options)), question, value)

    def unit(life, repair):
        return {"up": {"down": life}, "down": {"up": repair}}

    busy = partial(case, unit(Exponential(1), Exponential(3)))
    yield "busy unit", busy(("steady_unavailability",), 1 / 4)
    yield "busy unit, at a time", busy(("unavailability", 0.3), -math.expm1(-1.2) / 4)
    yield "busy unit, until a time", busy(("down_time", 2), (2 + math.expm1(-8) / 4) / 4)
    yield "busy unit, until a late time", busy(("down_time", 1e9), 1e9 / 4)
    yield "busy unit, discounted", busy(("discounted_down_time", 0.5), 1 / (0.5 * 4.5))
    yield "busy unit, hardly discounted", busy(("discounted_down_time", 1e-9), 1 / (1e-9 * 4))
    sound = partial(case, unit(Exponential(1e-8), Exponential(1)))
    yield "sound unit, at a time", sound(("unavailability", 1e4), 1e-8)
    yield "sound unit, discounted", sound(("discounted_down_time", 0.1), 1e-8 / (0.1 * 1.1))
    yield "calendar", case(unit(Fixed(4), Fixed(1)), ("steady_unavailability",), 1 / 5)

    wear = Weibull(2, scale=1000)
    parallel = cache(lambda: Model.from_rule(3, lambda k: {k - 1: Clock("life", wear, copies=k)}, down=[0]))
    failed = -math.expm1(-(0.05**2))
    mean, square = 1000 * math.gamma(1.5) * (3 - 3 / 2**0.5 + 1 / 3**0.5), 1e6 * (3 - 3 / 2 + 1 / 3)
    yield "no repair, early", Case(parallel, ("unreliability", 50), failed**3)
    yield "no repair, density", Case(parallel, ("density", 50), 3 * failed**2 * (1 - failed) * 2 * 50 / 1e6)
    yield "no repair, mean", Case(parallel, ("mttf",), mean)
    yield "no repair, variance", Case(parallel, ("variance",), square - mean**2)

    # Gnedenko's cold standby with exponential lives: the number of cycles is geometric.
    standby = cache(lambda: like_units(2, Exponential(1e-5), Fixed(1), fails_at=2, active=1))
    mttf = 1e5 * (1 + 1 / -math.expm1(-1e-5))
    yield "standby, second moment", Case(standby, ("mttf", 2), 2 * mttf**2)
    yield "standby, late", Case(standby, ("unreliability", 3e9), -math.expm1(-3e9 / mttf))
    yield "standby, later", Case(standby, ("reliability", 3e10), math.exp(-3e10 / mttf))
    yield "standby, mean down time", Case(standby, ("mean_down_time",), 0.5)

    # A repair that outlasts a reserve: the rare event is a long time, not a short one.
    repair = Clock("repair", sm.Lognormal(mu=0, sigma=0.5))
    reserve = {"up": {"late": Weibull(2, scale=100)}, "late": {"up": repair, "down": Fixed(16)}, "down": {"up": repair}}
    tail, cycle = stats.lognorm(0.5).sf, 100 * math.gamma(1.5) + math.exp(0.125)
    yield "reserve, mttf", case(reserve, ("mttf",), cycle / tail(16))
    excess = integrate.quad(tail, 16, 200, epsabs=0)[0]
    yield "reserve", case(reserve, ("steady_unavailability",), excess / cycle)

    chance = sp.Rational(1, 10**8)
    uncovered = {"up": [(wear, {"spare": 1 - chance, "down": chance})], "spare": {"up": Uniform(1, 2)}}
    yield "rare branch", case(uncovered, ("mttf",), (1000 * math.gamma(1.5) + 1.5) * 1e8)
    mission = {"up": {"down": Weibull(3, scale=1e3), "done": Uniform(0, 4)}}
    yield "mission", case(mission, ("chance",), 16e-9)
    yield "mission, for good", case(mission, ("steady_unavailability",), 16e-9)
    flawed = {"good": {"down": Exponential(1e-9)}, "bad": {"down": Exponential(1)}}
    start = {"good": 1 - chance, "bad": chance}
    yield "rare start", case(flawed, ("unreliability", 5), 5e-9 - 1e-8 * math.expm1(-5), start=start)

    queue = cache(lambda: Model.from_birth_death([Exponential(1)] * 25, [Exponential(2)] * 25, down=[25]))
    yield "long queue", Case(queue, ("steady_unavailability",), 1 / (2**26 - 1))
    yield "long queue, mttf", Case(queue, ("mttf",), 2**26 - 27)
    yield "five different units", different_units(5, 3)


CASES = dict(_cases())
