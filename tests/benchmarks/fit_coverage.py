"""How often the 95% intervals of fits cover the truth, on seeded simulated data. Each share must be 92-98%.

python -m tests.benchmarks.fit_coverage [--repeats 600] [--studies NAME ...]
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp

import smpsym as sm
from tests.data.fitting.records import T, a, age_replacement, b, eta, k, lam, life_of, lifetimes, mu, p, raced

LEAST, MOST = 0.92, 0.98


class Study(NamedTuple):
    """`measures` lists names; a curve's name comes with a time."""

    model: sm.Model
    truth: dict
    draw: Callable
    measures: list


def _repairs(rng):
    ups = raced("up", {"down": rng.exponential(100, 40), None: 200})
    return sm.History(ups + raced("down", {"up": rng.exponential(2, 30)}))


def _late_entries(rng):
    entries = rng.uniform(0, 50, 200)
    lives = 60 * ((entries / 60) ** 3 + rng.exponential(size=200)) ** (1 / 3)
    return lifetimes(lives, entries + 30, entries)


def _replacements(rng):
    return sm.History(raced("up", {"repair": 1000 * rng.weibull(2.5, 120), "service": 900}))


def _branches(rng):
    is_minor = rng.random(150) < 0.7
    minor, major = np.where(is_minor, rng.gamma(2, 1, 150), np.inf), rng.lognormal(1.5, 0.5, 150)
    return sm.History(raced(0, {1: minor, 2: np.where(is_minor, np.inf, major), None: rng.uniform(0, 15, 150)}))


_centre = sp.Symbol("m", real=True)
STUDIES = {
    "repairable unit": Study(
        sm.Model.from_generator([[-lam, lam], [mu, -mu]], states=["up", "down"], down=["down"]),
        {lam: 0.01, mu: 0.5},
        _repairs,
        ["steady_unavailability"],
    ),
    "truncated Weibull": Study(
        life_of(sm.Weibull(k, scale=eta)), {k: 3, eta: 60}, _late_entries, ["mttf", ("reliability", 20), ("hazard", 70)]
    ),
    "age replacement": Study(
        age_replacement(sm.Weibull(k, scale=eta)).subs({T: 900}),
        {k: 2.5, eta: 1000},
        _replacements,
        ["steady_availability"],
    ),
    "a law for each target": Study(
        sm.Model.from_jumps(
            [[0, p, 1 - p], [0, 0, 0], [0, 0, 0]],
            {(0, 1): sm.Gamma(a, rate=lam), (0, 2): sm.Lognormal(mu=_centre, sigma=b)},
            down=[1, 2],
        ),
        {p: 0.7, a: 2, lam: 1, _centre: 1.5, b: 0.5},
        _branches,
        ["mttf"],
    ),
}


def coverage(study, repeats):
    """Return for each parameter and measure the share of intervals that hold its true value."""
    true_model, truths, hits = study.model.subs(study.truth), dict(study.truth), Counter()
    for measure in study.measures:
        name, *time = measure if isinstance(measure, tuple) else [measure]
        truths[measure] = float(getattr(true_model, name)(*time))
    for seed in range(repeats):
        fit = sm.fit(study.model, study.draw(np.random.default_rng(seed)))
        for key, truth in truths.items():
            hits[key] += truth in (fit.interval(key[0])(key[1]) if isinstance(key, tuple) else fit.interval(key))
    return {key: hits[key] / repeats for key in truths}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=600)
    parser.add_argument("--studies", nargs="+", default=list(STUDIES), choices=list(STUDIES))
    options = parser.parse_args()
    shares = []
    for name in options.studies:
        found = coverage(STUDIES[name], options.repeats)
        print(f"{name:22}", ", ".join(f"{key} {share:.1%}" for key, share in found.items()), flush=True)
        shares += found.values()
    return all(LEAST <= share <= MOST for share in shares)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
