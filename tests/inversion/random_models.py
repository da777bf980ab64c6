"""Seeded random models, each with values that come from no transform and no renewal equation."""

import math
from collections import defaultdict
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from scipy import sparse, special, stats

import smpsym as sm

# Delays are added as whole numbers of ticks, so that a time can fall exactly on a jump.
TICKS = 10**9


class Trial(NamedTuple):
    curve: sm.Curve
    times: np.ndarray
    truth: np.ndarray
    slack: np.ndarray  # the reference's own error


def rounded(value):
    return float(f"{value:.3g}")


def spread(random, low, high):
    return rounded(math.exp(random.uniform(math.log(low), math.log(high))))


def others(random, state, size, most=2):
    """Return the next state of a cycle, and perhaps some more."""
    return list(dict.fromkeys([(state + 1) % size, *map(int, random.integers(0, size, random.integers(most)))]))


def chosen_curve(random, model, down):
    """Return one of the model's curves, the states that it counts, and those that end it."""
    up = set(model.states) - {down}
    return [
        (model.availability, up, set()),
        (model.unavailability, {down}, set()),
        (model.reliability, up, {down}),
        (model.unreliability, {down}, {down}),
    ][random.integers(4)]


def phase_type(random):
    """Racing Erlang clocks of up to 50 stages, some of them rare, against the chain of their phases."""
    size = int(random.integers(2, 6))
    stages = {}
    for i in range(size):
        stages[i] = {}
        for place, j in enumerate(others(random, i, size, most=3)):
            count = int(random.choice([1, 1, 2, 3] if place else [1, 2, 5, 12, 50]))
            stages[i][j] = count, rounded(count * spread(random, 1e-5 if place and count == 1 else 0.2, 3))
    clocks = {i: {j: sm.Erlang(k, rate=rate) for j, (k, rate) in row.items()} for i, row in stages.items()}
    model = sm.Model.from_clocks(clocks, down=[size - 1], restart=True)
    curve, counted, ending = chosen_curve(random, model, size - 1)
    phases = [(i, *done) for i in stages for done in product(*(range(k) for k, _ in stages[i].values()))]
    index = {phase: number for number, phase in enumerate(phases)}
    rates = sparse.dok_array((len(phases), len(phases)))
    for i, *done in (phase for phase in phases if phase[0] not in ending):
        for place, (j, (k, rate)) in enumerate(stages[i].items()):
            advanced = (i, *done[:place], done[place] + 1, *done[place + 1 :])
            rates[index[(j, *[0] * len(stages[j])) if done[place] == k - 1 else advanced], index[(i, *done)]] += rate
    times = np.geomspace(0.05, 40, 12) * random.uniform(0.7, 1)
    truth = uniformised(rates.tocsr().astype(np.longdouble), np.array([p[0] in counted for p in phases]), times)
    return Trial(curve, times, truth, 3e-14 * truth)


def uniformised(rates, counted, times):
    leaving = rates.sum(axis=0)
    speed, chance, inside = leaving.max(), np.eye(len(counted), dtype=np.longdouble)[0], []
    for _ in range(int(speed * times[-1] + 12 * math.sqrt(speed * times[-1]) + 400)):
        inside.append(chance[counted].sum())
        chance = chance * (1 - leaving / speed) + rates @ chance / speed
    ratios = np.outer(speed * times, 1 / np.arange(1, len(inside), dtype=np.longdouble))
    weights = np.column_stack([np.ones(len(times)), np.cumprod(ratios, axis=1)])
    return (weights @ np.array(inside) / weights.sum(axis=1)).astype(float)


def levy(size):
    return sm.Law.from_cdf(sp.erfc(size / sp.sqrt(sm.t)))


# Families in which the sum of two laws has the sum of their sizes: the law, and its distribution function.
SEMIGROUPS = {
    "gamma": (lambda size: sm.Gamma(size, rate=2), lambda size, t: special.gammainc(size, 2 * t)),
    "levy": (levy, lambda size, t: special.erfc(size / np.sqrt(t))),
    "wald": (
        lambda size: stats.invgauss(1 / (2 * size), scale=2 * size**2),
        lambda size, t: stats.invgauss.cdf(t, 1 / (2 * size), scale=2 * size**2),
    ),
}


def path_sum(random, family, delays):
    """Stays of one family, with or without fixed delays or samples of them, against the sum over all paths."""
    make, cdf = SEMIGROUPS[family]
    size, clocks, moves = int(random.integers(2, 4)), {}, {}
    for i in range(size):
        shape = 0.0 if random.random() < delays / 2 else float(random.choice([0.5, 0.75, 1, 1.5, 2.5, 4]))
        lags = [0.0]
        if shape == 0 or random.random() < delays:
            lags = [round(random.uniform(0.6, 2), int(random.choice([1, 9]))) for _ in range(random.integers(1, 3))]
        law = sm.Empirical(lags) if len(lags) > 1 else sm.Fixed(lags[0])
        law = law if shape == 0 else make(shape) if lags == [0.0] else law + make(shape)
        targets = others(random, i, size)
        chances = dict(zip(targets, [0.75, 0.25] if len(targets) > 1 else [1], strict=True))
        clocks[i] = [(law, chances)]
        moves[i] = [(j, p / len(lags), round(lag * TICKS), shape) for j, p in chances.items() for lag in lags]
    curve, counted, ending = chosen_curve(random, sm.Model.from_clocks(clocks, down=[size - 1]), size - 1)
    jumps = [lag / TICKS for _, _, lag, _ in moves[0] if lag]
    times = np.unique([*(np.geomspace(0.2, 8, 10) * random.uniform(0.7, 1)), *jumps])

    @cache
    def arrived(delay, size):
        elapsed = times - delay / TICKS
        return np.where(elapsed > 0, cdf(size, np.maximum(elapsed, 1e-30)), 0) if size else 1.0 * (elapsed >= 0)

    terms, paths = [np.full(len(times), float(0 in counted))], {(0, 0, 0.0): 1.0}
    while paths:
        longer = defaultdict(float)
        for (i, delay, total), weight in paths.items():
            for j, p, lag, shape in moves[i] if i not in ending else ():
                longer[j, delay + lag, total + shape] += weight * p
                if (j in counted) != (i in counted):
                    terms.append((1 if j in counted else -1) * weight * p * arrived(delay + lag, total + shape))
        paths = {key: weight for key, weight in longer.items() if weight * arrived(*key[1:])[-1] > 1e-22}
    truth = np.array([math.fsum(column) for column in np.transpose(terms)])
    return Trial(curve, times, truth, 4e-15 * np.abs(terms).sum(axis=0) + 1e-19)


def weibull_series(random):
    """Racing Weibull clocks of one shape, against the power series of the solution in t**shape."""
    size, shape = int(random.integers(2, 4)), float(random.choice([0.5, 0.7, 1.3, 2, 3.5]))
    scales = {i: {j: spread(random, 1, 4) for j in others(random, i, size, most=3)} for i in range(size)}
    clocks = {i: {j: sm.Weibull(shape, scale=scale) for j, scale in row.items()} for i, row in scales.items()}
    model = sm.Model.from_clocks(clocks, down=[size - 1], restart=True)
    curve, counted, ending = chosen_curve(random, model, size - 1)
    times = (np.geomspace(0.002, 2, 10) * random.uniform(0.7, 1)) ** (1 / shape)
    with mpmath.workdps(40):
        k, orders = mpmath.mpf(str(shape)), range(90)
        rates = {i: {j: mpmath.mpf(str(scale)) ** -k for j, scale in row.items()} for i, row in scales.items()}
        totals = {i: 0 if i in ending else sum(row.values()) for i, row in rates.items()}
        # Each function is a sum of c[n] * t**(k*n) / gamma(k*n + 1), in which a convolution is a product.
        gammas = [mpmath.gamma(k * n + 1) for n in orders]
        stays = {i: [(-totals[i]) ** n * gammas[n] / math.factorial(n) for n in orders] for i in rates}
        series = {i: [] for i in rates}
        for n, i in product(orders, rates):
            moved = (
                -rates[i][j] / totals[i] * mpmath.fdot(stays[i][n:0:-1], series[j][:n]) for j in rates[i] if totals[i]
            )
            series[i].append(stays[i][n] * (i in counted) + sum(moved))
        terms = [[series[0][n] * mpmath.mpf(time) ** (k * n) / gammas[n] for n in orders] for time in times]
        truth, last = (np.array([float(pick(row)) for row in terms]) for pick in (sum, lambda row: abs(row[-1])))
    return Trial(curve, times, truth, 1e-15 * truth + 10 * last)


def any_law(random):
    """Return a law, and its twin in SciPy."""
    a, b = spread(random, 0.6, 3), spread(random, 0.5, 2)
    return [
        lambda: (sm.Weibull(a, scale=b), stats.weibull_min(a, scale=b)),
        lambda: (sm.Lognormal(mu=0, sigma=b), stats.lognorm(b)),
        lambda: (sm.Gompertz(b, rate=a), stats.gompertz(b, scale=1 / a)),
        lambda: (sm.Uniform(b, rounded(a + b)), stats.uniform(b, rounded(a + b) - b)),
        lambda: (sm.Law.from_survival((1 + sm.t / b) ** -a), stats.lomax(a, scale=b)),
        lambda: (sm.Law.from_hazard(a + b * sm.t), LinearHazard(a, b)),
        lambda: (sm.Gamma(a, rate=1) + sm.Gamma(b, rate=1), stats.gamma(a + b)),
        lambda: (stats.fisk(a, scale=b), stats.fisk(a, scale=b)),
    ][random.integers(8)]()


class LinearHazard(NamedTuple):
    first: float
    slope: float

    def sf(self, t):
        return np.exp(-self.first * t - self.slope * t * t / 2)

    def pdf(self, t):
        return (self.first + self.slope * t) * self.sf(t)

    def support(self):
        return 0, math.inf


def race_then_stay(random):
    """Any two laws racing, then a stay of a third, against the one integral that this takes."""
    (first, f), (rival, g), (second, h) = (any_law(random) for _ in range(3))
    model = sm.Model.from_clocks({0: {1: first, "lost": rival}, 1: {"done": second}})
    times = np.geomspace(0.2, 8, 6) * random.uniform(0.7, 1)
    found = []
    for time in times:
        kinks = [*f.support(), *g.support(), *(time - end for end in h.support())]
        edges = np.unique(np.clip([0, time / 2, time, *kinks], 0, time))

        def integrand(x, time=time):
            return f.pdf(x) * g.sf(x) * h.sf(time - x)

        found.append(np.sum([double_exponential(integrand, low, high) for low, high in pairwise(edges)], axis=0))
    truth, change = np.transpose(found)
    return Trial(model.probability(1), times, truth, change + 3e-15)


def double_exponential(function, low, high):
    """Return an integral by the tanh-sinh rule, and its change from the rule with half the nodes."""
    u = np.arange(-256, 257) / 64
    share = special.expit(np.pi * np.sinh(u))
    with np.errstate(all="ignore"):
        terms = function(low + (high - low) * share) * share * share[::-1] * np.pi * np.cosh(u) * (high - low) / 64
    return np.nansum(terms), abs(np.nansum(terms) - 2 * np.nansum(terms[::2]))


KINDS = {
    "phase type": phase_type,
    "gamma": lambda random: path_sum(random, "gamma", delays=0),
    "gamma and delays": lambda random: path_sum(random, "gamma", delays=0.7),
    "discrete": lambda random: path_sum(random, "gamma", delays=2),
    "heavy tails and delays": lambda random: path_sum(random, "levy", delays=0.3),
    "SciPy laws and delays": lambda random: path_sum(random, "wald", delays=0.3),
    "Weibull races": weibull_series,
    "any race": race_then_stay,
}


def trial(kind, seed):
    return KINDS[kind](np.random.default_rng([list(KINDS).index(kind), seed]))


def excess(trial, found):
    """Return how many times the true errors are the estimated ones, beyond what the reference may be off."""
    errors = np.maximum(np.abs(found.values - trial.truth) - trial.slack, 0)
    return np.where(np.isinf(found.errors), 0, errors / np.maximum(found.errors, 1e-300))
