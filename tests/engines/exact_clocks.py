"""Seeded models with several ageing clocks whose answers are known exactly, from NumPy and SciPy alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import smpsym as sm
from tests.engines.several_clocks import like_units, proof_tested


class Time(NamedTuple):
    """A law for the package, and the same for the formulas, which need its survival function and where it breaks."""

    law: sm.Law
    sf: Callable
    cdf: Callable
    mean: float
    breaks: tuple = ()


class Case(NamedTuple):
    """`values` has the exact answer by a measure's name, or by a curve's name and a time."""

    model: sm.Model
    values: dict


def random_time(rng, mean, kinds=("weibull", "weibull", "lognormal", "gamma", "uniform", "shifted")):
    kind, mean = rng.choice(kinds), float(f"{mean:.3g}")
    shape, sigma = round(math.exp(rng.uniform(-0.7, 1.4)), 2), round(rng.uniform(0.2, 1.3), 2)
    scale, low = mean / math.gamma(1 + 1 / shape), mean * rng.choice([0, 0.25, 0.5])
    if kind == "fixed":
        return Time(sm.Fixed(mean), lambda x: 1.0 * (x < mean), lambda x: 1.0 * (x >= mean), mean, (mean,))
    law, twin = {
        "weibull": lambda: (sm.Weibull(shape, scale=scale), stats.weibull_min(shape, scale=scale)),
        "lognormal": lambda: (sm.Lognormal(mu=math.log(mean), sigma=sigma), stats.lognorm(sigma, scale=mean)),
        "gamma": lambda: (sm.Gamma(shape, rate=shape / mean), stats.gamma(shape, scale=mean / shape)),
        "uniform": lambda: (sm.Uniform(low, 2 * mean), stats.uniform(low, 2 * mean - low)),
        "shifted": lambda: (sm.Fixed(mean / 4) + sm.Exponential(1 / mean), stats.expon(mean / 4, mean)),
    }[kind]()
    return Time(law, twin.sf, twin.cdf, twin.mean(), tuple(end for end in twin.support() if 0 < end < np.inf))


def random_life(rng, mean):
    return random_time(rng, mean, ("weibull", "weibull", "weibull", "gamma", "lognormal"))


def random_repair(rng, mean):
    return random_time(rng, mean, ("weibull", "lognormal", "lognormal", "gamma", "uniform", "shifted", "fixed"))


def integral(function, edges):
    points, weights = np.polynomial.legendre.leggauss(24)
    half = np.diff(edges)[:, None] / 2
    return float((half * weights * function(edges[:-1, None] + half * (points + 1))).sum())


def over_all_times(function, *times):
    edges = np.geomspace(1e-30 * min(time.mean for time in times), 1e7 * max(time.mean for time in times), 700)
    with np.errstate(all="ignore"):
        return integral(function, np.union1d(edges, [0, *(end for time in times for end in time.breaks)]))


def cold_standby(rng):
    """Gnedenko's formulas, down to unavailabilities that the projection cannot reach."""
    life, repair = random_life(rng, 10 ** rng.uniform(0.3, 4.5)), random_repair(rng, 1)
    waiting = over_all_times(lambda x: life.cdf(x) * repair.sf(x), life, repair)
    density = stats_density(life)
    overtaken = over_all_times(lambda x: density(x) * repair.sf(x), life, repair)
    values = {"steady_unavailability": waiting / (life.mean + waiting), "mttf": life.mean * (1 + 1 / overtaken)}
    return Case(like_units(2, life.law, repair.law, fails_at=2, active=1), values)


def stats_density(time):
    return time.sf.__self__.pdf


def own_repairers(rng):
    """Like units that never wait for repair are independent, so the number that are down is binomial."""
    count = int(rng.integers(2, 4))
    fails_at = int(rng.integers(1, count + 1))
    life, repair = random_life(rng, 10 ** rng.uniform(0.3, 3.5)), random_repair(rng, 1)
    down = stats.binom(count, repair.mean / (life.mean + repair.mean))
    values = {
        "steady_unavailability": down.sf(fails_at - 1),
        "failure_frequency": down.pmf(fails_at - 1) * (count - fails_at + 1) / life.mean,
    }
    return Case(like_units(count, life.law, repair.law, fails_at=fails_at, crews=count), values)


def suspended_series(rng):
    """While one unit is mended the others do not age. Barlow and Proschan's formula needs only the means."""
    lives = [random_time(rng, 10 ** rng.uniform(1, 3)) for _ in range(rng.integers(2, 4))]
    repairs = [random_repair(rng, 10 ** rng.uniform(-1, 1)) for _ in lives]
    clocks = {"up": {k: sm.Clock(f"life {k}", life.law, resume=True) for k, life in enumerate(lives)}}
    clocks |= {k: {"up": repair.law} for k, repair in enumerate(repairs)}
    ratio = sum(repair.mean / life.mean for life, repair in zip(lives, repairs, strict=True))
    model = sm.Model.from_clocks(clocks, down=range(len(lives)))
    return Case(model, {"steady_unavailability": ratio / (1 + ratio)})


def without_repair(rng):
    """The number of like units that have failed by a time is binomial."""
    count = int(rng.integers(2, 5))
    fails_at, life = int(rng.integers(2, count + 1)), random_time(rng, 100)

    def clocks(failed):
        return {failed + 1: sm.Clock("life", life.law, copies=count - failed)}

    time = float(f"{life.mean * 10 ** rng.uniform(-1.5, 0.2):.3g}")
    values = {
        "mttf": over_all_times(lambda x: stats.binom.sf(count - fails_at, count, life.sf(x)), life),
        ("unreliability", time): stats.binom.sf(fails_at - 1, count, life.cdf(time)),
        ("reliability", time): stats.binom.sf(count - fails_at, count, life.sf(time)),
    }
    return Case(sm.Model.from_rule(0, clocks, down=range(fails_at, count + 1)), values)


def hidden_failures(rng):
    """Two tested channels are independent, and each is renewed on the lattice of its tests."""
    life, staggered = random_life(rng, 100 * 10 ** rng.uniform(0.3, 1.7)), bool(rng.integers(2))
    interval, repair = 100, int(rng.integers(1, 20))
    firsts, time = (interval / 2 if staggered else interval, interval), round(rng.uniform(120, 900), 1) + 0.05

    def down_at(first):
        born, chances = [0.0], [1.0]
        for test in np.arange(first, time - repair, interval):
            ages = test - np.array(born)
            chances.append(chances @ (life.cdf(ages) - life.cdf(ages - interval)))
            born.append(test + repair)
        # It has failed since its last test, or that test found it failed and its repair goes on.
        last = born[-1] - repair if len(born) > 1 else 0
        return sum(p * (life.cdf(time - b) - life.cdf(last - b)) for p, b in zip(chances, born, strict=True))

    ages = interval * np.arange(20_000.0)[:, None, None] - repair

    def down_in_phase(phase):
        working = (life.sf(ages + phase) * (ages + phase >= 0)).sum(axis=0)
        return 1 - working / life.sf(ages).sum()

    values = {("unavailability", time): down_at(firsts[0]) * down_at(firsts[1])}
    if life.sf(ages[2000].item()) < 1e-16:
        ages = ages[:2000]
        shift = firsts[1] - firsts[0]
        edges = np.unique(np.add.outer([0, interval / 2], [0, *(repair + np.geomspace(1e-9, 1, 8)), repair, 50]))
        mean = integral(lambda u: down_in_phase(u) * down_in_phase((u + shift) % interval), edges) / interval
        values["steady_unavailability"] = mean
    return Case(proof_tested(life.law, sm.Fixed(repair), interval, staggered=staggered), values)


FAMILIES = (cold_standby, own_repairers, suspended_series, without_repair, hidden_failures)


def case(seed):
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__, family(np.random.default_rng(seed))


def projected(model, question):
    """Return the projection's `Evaluation` of a scalar, or of a curve at a time."""
    if isinstance(question, str):
        return model.evaluate(question, method="projection")
    return getattr(model, question[0]).evaluate(question[1], method="projection")
