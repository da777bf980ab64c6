"""Holding a simulation against values from another route."""

import numpy as np

import smpsym as sm

# Thousands of comparisons pass by chance, and at 20,000 paths a probability that is off by 0.02 does not.
SURE = 1 - 1e-6


def assert_same_curves(process, times, *, paths=20_000, states=None):
    history = sm.simulate(process, max(times), paths=paths, seed=1)
    for state in process.states if states is None else states:
        assert process.probability(state)(times) in history.probability(state, times, level=SURE), state
    return history


def assert_chance(hits, chance):
    assert abs(np.mean(hits) - chance) <= 5 * np.sqrt(chance * (1 - chance) / len(hits))
