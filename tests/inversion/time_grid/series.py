"""Random models with delays, and their exact values by a series that shares no code with the product.

Every transform here is a sum of c * exp(-s*d) * s**-p * (s + 1)**-a, held as {(d, p, a): c}. Such sums are closed
under products, and each term is inverted by Kummer's function. Delays are exact fractions.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction

import mpmath as mp
import numpy as np
import sympy as sp

import smpsym as sm

DIGITS = 70
ONE = {(0, 0, 0): 1}


class TooManyTerms(Exception):
    pass


def real(number):
    return mp.mpf(number.numerator) / number.denominator


def combined(*weighted):
    terms = defaultdict(int)
    for weight, series in weighted:
        for key, c in series.items():
            terms[key] += weight * c
    return dict(terms)


def product(left, right, horizon):
    terms = defaultdict(int)
    for (d, p, a), c in left.items():
        for (e, q, b), k in right.items():
            if d + e <= horizon:
                terms[d + e, p + q, a + b] += c * k
    return terms


def inverse(series, time):
    """Return the right-continuous function, without its point masses."""
    value = 0
    for (d, p, a), c in series.items():
        order, x = p + a, real(Fraction(time - d))
        if x == 0 and 0 < order < 1:
            return mp.inf
        if x >= 0 and order > 0:
            value += c * x ** real(order - 1) * mp.rgamma(real(order)) * mp.hyp1f1(real(a), real(order), -x)
    return value


def _decimal(rng, low, high):
    """A number with 1, 3 or 13 decimals: on a coarse lattice, on a fine one, or on none."""
    scale = 10 ** int(rng.choice([1, 3, 13]))
    return Fraction(int(rng.uniform(low, high) * scale) + 1, scale)


def fixed(rng):
    delay = _decimal(rng, 0.5, 2.5)
    return [(sm.Fixed(sp.Rational(delay)), {(delay, 0, 0): 1})]


def uniform(rng):
    low = _decimal(rng, 0.4, 1.5)
    length = _decimal(rng, 0, 0.05) if rng.random() < 0.3 else _decimal(rng, 0.1, 1.5)
    law = sm.Uniform(sp.Rational(low), sp.Rational(low + length))
    return [(law, {(low, 1, 0): 1 / real(length), (low + length, 1, 0): -1 / real(length)})]


def empirical(rng):
    values = [_decimal(rng, 0.6, 3) for _ in range(3)]
    return [(sm.Empirical(map(sp.Rational, values)), combined(*((1 / mp.mpf(3), {(v, 0, 0): 1}) for v in values)))]


def gamma(rng):
    shape = Fraction(int(rng.choice([3, 5, 7, 10, 15, 20, 26])), 10)
    return [(sm.Gamma(sp.Rational(shape), rate=1), {(0, 0, shape): 1})]


def delayed_gamma(rng):
    [(delay, first)], [(law, second)] = fixed(rng), gamma(rng)
    return [(delay + law, product(first, second, np.inf))]


def sometimes_instant(rng):
    [(law, series)] = fixed(rng)
    mixture = sm.Mixture([(sp.Rational(1, 64), sm.Fixed(0)), (sp.Rational(63, 64), law)])
    return [(mixture, combined((1 / mp.mpf(64), ONE), (63 / mp.mpf(64), series)))]


def aged_erlang(rng):
    age = _decimal(rng, 0.7, 3)
    fall = mp.exp(-real(age))
    failure = {(0, 0, 2): 1, (age, 0, 2): -fall, (age, 0, 1): -fall * real(age)}
    return [(sm.Erlang(2, rate=1), failure), (sm.Fixed(sp.Rational(age)), {(age, 0, 0): fall * (1 + real(age))})]


def raced_uniform(rng):
    [(law, series)] = uniform(rng)
    wins = {(d, 0, 1): c * mp.exp(-real(d)) for (d, _, _), c in series.items()}
    return [(law, wins), (sm.Exponential(1), product({(0, 0, 1): 1}, combined((1, ONE), (-1, wins)), np.inf))]


DELAYING = [fixed, uniform, empirical, delayed_gamma, sometimes_instant]
KINDS = [*DELAYING, gamma, aged_erlang, raced_uniform]


@dataclass
class Problem:
    equation: object
    times: np.ndarray
    values: np.ndarray
    label: str


def random_problem(seed, horizon=6, most_terms=600):
    """Return a measure of a model of three states, at random times and on and beside its breaks."""
    rng = np.random.default_rng(seed)
    with mp.workdps(DIGITS):
        while True:
            try:
                return _problem(rng, horizon, most_terms)
            except TooManyTerms:
                pass


def _problem(rng, horizon, most_terms):
    kinds = [rng.choice(KINDS), rng.choice(DELAYING), rng.choice(KINDS)]
    clocks, kernel = {}, {}
    for state, kind in enumerate(kinds):
        # Every loop passes state 1, which takes time, so that the series ends.
        targets = [[1, 2], [0], [1, 1]][state]
        race = kind(rng)
        clocks[state] = [(law, target) for (law, _), target in zip(race, targets, strict=False)]
        kernel[state] = [(series, target) for (_, series), target in zip(race, targets, strict=False)]
    rare = Fraction(1, int(rng.choice([3, 10**9])))
    [(law, _)], [(series, _)] = clocks[1], kernel[1]
    clocks[1] = [(law, {0: 1 - sp.Rational(rare), 2: sp.Rational(rare) / 2, 3: sp.Rational(rare) / 2})]
    kernel[1] = [(combined((real(p), series)), j) for p, j in ((1 - rare, 0), (rare / 2, 2), (rare / 2, 3))]
    entries = _entries(kernel, horizon, most_terms)
    model, state, integrations = sm.Model.from_clocks(clocks), int(rng.integers(4)), int(rng.choice([0, 0, 1, 2]))
    if state == 3:
        equation = model._kernel.until(model._start, {3}).with_rows(lambda row: row.forced_by_loss())
        series = entries[3]
    else:
        equation = model._kernel.presence(model._start, {state: sp.S.One})
        left = combined((1, ONE), *((-1, series) for series, _ in kernel[state]))
        series = product(product(entries[state], left, horizon), {(0, 1, 0): 1}, horizon)
    series = product(series, {(0, integrations, 0): 1}, horizon)
    breaks = sorted({d for d, _, _ in series} | {0})
    on = [breaks[place] for place in rng.integers(len(breaks), size=4)]
    beside = [abs(d + Fraction(int(rng.choice([-1, 1])), 10 ** int(rng.integers(2, 5)))) for d in on]
    times = [min(t, horizon) for t in [*on, *beside, *(_decimal(rng, 0, horizon) for _ in range(3)), horizon]]
    values = [float(mp.chop(inverse(series, time), 1e-45)) for time in times]
    label = f"{' '.join(kind.__name__ for kind in kinds)}; state {state}, integrated {integrations} times"
    return Problem(replace(equation, integrations=integrations), np.array(times, float), np.array(values), label)


def _entries(kernel, horizon, most_terms):
    """Return the measure of the entries into each state, by summing over paths."""
    totals, front = defaultdict(dict), {0: ONE}
    while front:
        following = defaultdict(dict)
        for state, series in front.items():
            totals[state] = combined((1, totals[state]), (1, series))
            for step, target in kernel.get(state, ()):
                following[target] = combined((1, following[target]), (1, product(series, step, horizon)))
        kept = {j: {key: c for key, c in series.items() if abs(c) > 1e-50} for j, series in following.items()}
        front = {j: series for j, series in kept.items() if series}
        if sum(map(len, totals.values())) > most_terms:
            raise TooManyTerms
    return totals
