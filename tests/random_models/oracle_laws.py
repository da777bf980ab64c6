"""The oracle's laws, written from their definitions with NumPy and SciPy alone.

A time is an exact `base` plus an array of `offsets`. So a delay is taken off without rounding, and a density that is
unbounded just after a delay can still be integrated.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tests.random_models.descriptions import Law


class Distribution(NamedTuple):
    at: Callable  # gives the distribution function, the survival function, and the density without point masses
    low: Fraction | float = Fraction(0)
    high: Fraction | float = math.inf
    breaks: frozenset = frozenset({Fraction(0)})  # the times at which it is not smooth
    atoms: tuple = ()  # pairs of a time and its mass
    never: float = 0.0

    def cdf(self, time):
        return self.at(time, np.zeros(1))[0][0]

    def survival(self, time):
        return self.at(time, np.zeros(1))[1][0]


def exactly(value):
    return Fraction(repr(value))


@cache
def gauss(order):
    """Return the nodes and weights on [0, 1]."""
    nodes, weights = special.roots_legendre(order)
    return (nodes + 1) / 2, weights / 2


def _from_zero(functions):
    def at(base, offsets):
        times = float(base) + offsets
        with np.errstate(all="ignore"):
            cdf, survival, density = functions(np.maximum(times, 1e-300))
        return np.where(times > 0, [cdf, survival, np.where(survival > 0, density, 0)], [[0], [1], [0]])

    return Distribution(at)


def _by_hazard(cumulative, hazard):
    def functions(t):
        total = cumulative(t)
        return -np.expm1(-total), np.exp(-total), hazard(t) * np.exp(-total)

    return _from_zero(functions)


NEVER = _by_hazard(np.zeros_like, np.zeros_like)._replace(low=math.inf, never=1.0)


def exponential(rate):
    return _by_hazard(lambda t: rate * t, lambda t: rate) if rate else NEVER


def gamma(shape, rate):
    def functions(t):
        density = rate * np.exp((shape - 1) * np.log(rate * t) - rate * t - special.gammaln(shape))
        return special.gammainc(shape, rate * t), special.gammaincc(shape, rate * t), density

    return _from_zero(functions)


def weibull(shape, scale):
    return _by_hazard(lambda t: (t / scale) ** shape, lambda t: shape / scale * (t / scale) ** (shape - 1))


def lognormal(mu, sigma):
    def functions(t):
        z = (np.log(t) - mu) / sigma
        return special.ndtr(z), special.ndtr(-z), np.exp(-z * z / 2) / (t * sigma * math.sqrt(2 * math.pi))

    return _from_zero(functions)


def loglogistic(shape, scale):
    return _by_hazard(lambda t: np.log1p((t / scale) ** shape), lambda t: shape / t / (1 + (scale / t) ** shape))


def _bounded(low, high, functions, *corners):
    """`functions` takes the distances to the two ends."""
    low, high = exactly(low), exactly(high)

    def at(base, offsets):
        after, before = float(base - low) + offsets, float(high - base) - offsets
        return np.where(after < 0, [[0], [1], [0]], np.where(before <= 0, [[1], [0], [0]], functions(after, before)))

    return Distribution(at, low, high, frozenset({low, high, *map(exactly, corners)}))


def uniform(low, high):
    return _bounded(low, high, lambda after, before: np.array([after, before, np.ones_like(after)]) / (high - low))


def triangular(low, mode, high):
    def functions(after, before):
        up, down = after / (high - low) / (mode - low), before / (high - low) / (high - mode)
        rising, falling = [after * up, 1 - after * up, 2 * up], [1 - before * down, before * down, 2 * down]
        return np.where(after < mode - low, rising, falling)

    return _bounded(low, high, functions, mode)


def fixed(delay):
    time = exactly(delay)

    def at(base, offsets):
        return np.where(float(base - time) + offsets >= 0, [[1.0], [0], [0]], [[0], [1.0], [0]])

    return Distribution(at, time, time, frozenset({time}), ((time, 1.0),))


def mixed(*parts):
    weights, laws = zip(*(part for part in parts if part[0]), strict=True)
    atoms = {}
    for weight, law in zip(weights, laws, strict=True):
        atoms |= {time: atoms.get(time, 0) + weight * mass for time, mass in law.atoms}
    return Distribution(
        lambda base, offsets: sum(w * law.at(base, offsets) for w, law in zip(weights, laws, strict=True)),
        min(law.low for law in laws),
        max(law.high for law in laws),
        frozenset().union(*(law.breaks for law in laws)),
        tuple(atoms.items()),
        np.dot(weights, [law.never for law in laws]),
    )


def moved(law, delay=0, factor=1):
    """Return the law of `delay + factor * time`."""
    delay, factor = exactly(delay), exactly(factor)
    return Distribution(
        lambda base, offsets: law.at((base - delay) / factor, offsets / float(factor)) / [[1], [1], [float(factor)]],
        delay + factor * law.low,
        delay + factor * law.high,
        frozenset(delay + factor * time for time in law.breaks),
        tuple((delay + factor * time, mass) for time, mass in law.atoms),
        law.never,
    )


def residual(age, law):
    """For a law with a density and no end. The distribution function keeps only its absolute accuracy."""
    age, alive = exactly(age), law.survival(exactly(age))

    def at(base, offsets):
        _, survival, density = law.at(base + age, offsets) / alive
        return np.where(float(base) + offsets > 0, [np.maximum(1 - survival, 0), survival, density], [[0], [1], [0]])

    return Distribution(at)


def _extreme(a, b, pick):
    """The first of two times is over t if both are, and the last is at most t if both are."""
    both, either = (1, 0) if pick is min else (0, 1)

    def at(base, offsets):
        x, y = a.at(base, offsets), b.at(base, offsets)
        rows = {both: x[both] * y[both], either: x[either] + x[both] * y[either]}
        return np.array([rows[0], rows[1], x[2] * y[both] + x[both] * y[2]])

    def mass(time):
        x, y = dict(a.atoms).get(time, 0), dict(b.atoms).get(time, 0)
        if pick is min:
            return x * b.survival(time) + y * a.survival(time) + x * y
        return x * b.cdf(time) + y * a.cdf(time) - x * y

    atoms = tuple((time, mass(time)) for time in dict(a.atoms + b.atoms) if mass(time))
    never = a.never * b.never if pick is min else a.never + (1 - a.never) * b.never
    return Distribution(at, pick(a.low, b.low), pick(a.high, b.high), a.breaks | b.breaks, atoms, never)


def total(a, b):
    """The sum of two times whose densities are smooth between their ends, by a Gauss rule over the first."""
    nodes, weights = gauss(40)

    def at(base, offsets):
        t = float(base) + offsets
        first = np.maximum(float(a.low), t - float(b.high))
        width = np.maximum(np.minimum(float(a.high), t - float(b.low)) - first, 0)
        u = first[:, None] + width[:, None] * nodes
        parts = a.at(0, u.ravel())[2] * b.at(0, (t[:, None] - u).ravel())
        inside = parts.reshape(3, *u.shape) @ weights * width
        return inside + np.array([a.at(0, t - float(b.high))[0], a.at(0, t - float(b.low))[1], 0 * t])

    return Distribution(at, a.low + b.low, a.high + b.high, frozenset(x + y for x in a.breaks for y in b.breaks))


def two_stages(first, second):
    """The sum of two exponential times, whose rates may be equal."""
    slow, gap = min(first, second), abs(first - second)

    def functions(t):
        in_last = slow * t * np.exp(-slow * t) * special.exprel(-gap * t)
        return np.maximum(-np.expm1(-slow * t) - in_last, 0), np.exp(-slow * t) + in_last, (slow + gap) * in_last

    return _from_zero(functions)


LAWS = {
    "exponential": exponential,
    "erlang": gamma,
    "gamma": gamma,
    "weibull": weibull,
    "rayleigh": lambda scale: weibull(2, scale * math.sqrt(2)),
    "lognormal": lognormal,
    "gompertz": lambda a, r: _by_hazard(lambda t: a * np.expm1(r * t), lambda t: a * r * np.exp(r * t)),
    "uniform": uniform,
    "fixed": fixed,
    "coxian": lambda a, b, onward: mixed((1 - onward, exponential(a)), (onward, two_stages(a, b))),
    "empirical": lambda *samples: mixed(*((1 / len(samples), fixed(x)) for x in samples)),
    "lomax": lambda shape, scale: _by_hazard(lambda t: shape * np.log1p(t / scale), lambda t: shape / (scale + t)),
    "linear hazard": lambda a, b: _by_hazard(lambda t: a * t + b * t * t / 2, lambda t: a + b * t),
    "triangular": triangular,
    "loglogistic": loglogistic,
    "shifted": lambda delay, law: moved(law, delay=delay),
    "multiple": lambda factor, law: moved(law, factor=factor),
    "mixture": lambda chance, a, b: mixed((chance, a), (1 - chance, b)),
    "perhaps never": lambda chance, law: mixed((chance, law), (1 - chance, NEVER)),
    "sum": total,
    "minimum": lambda a, b: _extreme(a, b, min),
    "maximum": lambda a, b: _extreme(a, b, max),
    "residual": residual,
}


@lru_cache(256)
def distribution(law):
    if law.family == "sum" and all(part.family == "exponential" for part in law.arguments):
        return two_stages(*(part.arguments[0] for part in law.arguments))
    return LAWS[law.family](*(distribution(x) if isinstance(x, Law) else x for x in law.arguments))
