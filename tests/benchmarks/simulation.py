"""Time simulations against the aim of two million jumps a second, with the making of the history included.

python -m tests.benchmarks.simulation
"""

import sys

import sympy as sp

import smpsym as sm
from tests.benchmarks.timing import Timing, cpu_seconds, show

JUMPS = 2_000_000


def models():
    life, repair = sm.Exponential(1), sm.Clock("repair", sm.Fixed(1))
    wear = sm.Weibull(2, scale=2)
    ageing = sm.Clock("life", wear)

    def level(k):
        return {j: sm.Exponential(1) for j in (k - 1, k + 1) if 0 <= j < 100}

    return {
        "Markov chain": sm.Model.from_generator([[-3, 1, 2], [4, -4, 0], [0, 1, -1]]),
        "100 states": sm.Model.from_rule(50, level),
        "racing clocks": sm.Model.from_clocks(
            {2: {1: wear}, 1: {2: sm.Lognormal(mu=0, sigma=1), 0: wear}, 0: {1: life}}, restart=True
        ),
        "running clock": sm.Model.from_clocks({2: {1: life}, 1: {2: repair, 0: life}, 0: {1: repair}}),
        "several clocks": sm.Model.from_clocks({2: {1: ageing}, 1: {2: repair, 0: ageing}, 0: {1: repair}}),
        "kernel": sm.Model.from_kernel([[0, 1 - (1 + sm.t) * sp.exp(-sm.t)], [1 - sp.exp(-(sm.t**2)), 0]]),
    }


def others():
    season, unit = 1 + sp.sin(sm.t) / 2, sm.Model.from_generator([[-4, 4], [1, -1]])
    return {
        "periodic chain": sm.PeriodicChain([[-season, season], [4, -4]], period=2 * sp.pi),
        "countable queue": sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 2),
        "system of 2": sm.System([unit] * 2, sum),
    }


def timings(processes):
    for name, process in processes.items():
        horizon = JUMPS * 10_000 / len(sm.simulate(process, 10_000, seed=1))
        for paths in (1, 100, 10_000):
            counts = []

            def work(_, process=process, time=horizon / paths, paths=paths, counts=counts):
                counts.append(len(sm.simulate(process, time, paths=paths, seed=1)) - paths)

            seconds = cpu_seconds(work)
            yield Timing(f"{name}, {paths:,} paths", seconds * JUMPS / counts[0], aim=1)


if __name__ == "__main__":
    over = show("Two million jumps of a Model", timings(models()))
    show("Two million jumps of the other processes, for comparison", timings(others()))
    sys.exit(over > 0)
