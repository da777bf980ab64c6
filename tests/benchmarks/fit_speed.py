"""The processor time of a censored Weibull fit as the stays grow in number, and its ratio to SciPy's own fit.

python -m tests.benchmarks.fit_speed
"""

import time

import numpy as np
from scipy import stats

import smpsym as sm
from tests.data.fitting.records import eta, k, life_of, lifetimes


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def main():
    model = life_of(sm.Weibull(k, scale=eta))
    sm.fit(model, lifetimes([1, 2, 4]))  # the first call imports
    for count in (1_000, 10_000, 100_000, 1_000_000):
        lives = 1000 * np.random.default_rng(0).weibull(2.5, count)
        fit, ours = timed(sm.fit, model, lifetimes(lives, until=1200))
        data = stats.CensoredData.right_censored(np.minimum(lives, 1200), lives > 1200)
        (shape, _, _), theirs = timed(stats.weibull_min.fit, data, floc=0)
        print(
            f"{count:9,} stays: {ours:6.2f} s, {ours / theirs:.2f} of SciPy's; shapes {fit.values[k]:.5f}, {shape:.5f}"
        )


if __name__ == "__main__":
    main()
