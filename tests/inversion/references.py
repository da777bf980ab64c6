"""Curves on which Laplace inversion is hard, with values that were found without it or without our code.

The values come from 60-digit matrix exponentials and closed forms (two tasks, duplex, nearly periodic), from
Taylor steps on delay equations in 80-bit floats (age replacement, sequential maintenance), and from 80-bit
quadrature with an Euler sum (mixed and Weibull tasks, which have 11 to 13 digits).
"""

import csv
from pathlib import Path

import numpy as np
import sympy as sp

from smpsym import Erlang, Exponential, Fixed, Gamma, Lognormal, Model, Weibull


def two_tasks():
    clocks = {
        1: {2: Exponential(0.24), 3: Exponential(0.16)},
        2: {1: Erlang(2, rate=0.12), 4: Exponential(0.01)},
        3: {1: Erlang(2, rate=0.25), 5: Exponential(0.005)},
        4: {1: Erlang(2, rate=0.15)},
        5: {1: Erlang(2, rate=0.2)},
    }
    return Model.from_clocks(clocks, down=[4, 5])


def duplex():
    return Model.from_clocks({0: {1: Exponential(2e-6)}, 1: {0: Exponential(1), 2: Exponential(1e-6)}}, down=[2])


def age_replacement():
    clocks = {0: {2: Erlang(2, rate=0.2), 1: Fixed(8)}, 1: {0: Fixed(1.5)}, 2: {0: Exponential(0.5)}}
    return Model.from_clocks(clocks, down=[1, 2])


def sequential_maintenance():
    clocks = {
        0: {1: Fixed(40), 2: Exponential(0.02)},
        1: {0: Gamma(400, rate=20), 3: Exponential(0.01)},
        2: {0: Exponential(0.1), 3: Exponential(0.01)},
    }
    return Model.from_clocks(clocks, down=[3])


def three_tasks(durations):
    choice = {0: 0.2, 1: 0.4, 2: 0.4}
    clocks = {"down": [(Exponential(0.04), choice)]}
    for task, (rate, scale) in enumerate([(4e-4, 15.6779), (8e-4, 13.4382), (6e-4, 8.95877)]):
        clocks[task] = {("service", task): durations[task], "down": Exponential(rate)}
        clocks["service", task] = [(Weibull(3, scale=scale), choice)]
    return Model.from_clocks(clocks, down=["down"], start=choice)


def mixed_tasks():
    return three_tasks([Weibull(0.7, scale=7.9), Weibull(3, scale=13.4382), Lognormal(mu=sp.log(14), sigma=0.5)])


def weibull_tasks():
    return three_tasks([Weibull(2, scale=11.2838), Weibull(3, scale=13.4382), Weibull(2, scale=18.0541)])


def nearly_periodic():
    return Model.from_clocks({0: {1: Gamma(100, rate=100)}, 1: {0: Gamma(10, rate=100)}}, down=[1])


CURVES = {
    "two_tasks_reliability": lambda: two_tasks().reliability,
    "two_tasks_availability": lambda: two_tasks().availability,
    "duplex_unreliability": lambda: duplex().unreliability,
    "duplex_reliability": lambda: duplex().reliability,
    "age_replacement": lambda: age_replacement().availability,
    "age_replacement_late": lambda: age_replacement().availability,
    "sequential_maintenance": lambda: sequential_maintenance().reliability,
    "mixed_tasks_reliability": lambda: mixed_tasks().reliability,
    "mixed_tasks_availability": lambda: mixed_tasks().availability,
    "weibull_tasks_reliability": lambda: weibull_tasks().reliability,
    "nearly_periodic": lambda: nearly_periodic().availability,
}


def reference(name):
    """Return a curve's times and its right values."""
    with Path(__file__).with_suffix(".csv").open() as file:
        return np.array([(row["time"], row["value"]) for row in csv.DictReader(file) if row["curve"] == name], float).T
