"""Markov chains for the tests of closed forms, and their probabilities by an independent route."""

import mpmath
import sympy as sp

import smpsym as sm


def pair(failure, repair):
    rates = [[-2 * failure, 2 * failure, 0], [repair, -failure - repair, failure], [0, 0, 0]]
    return sm.Model.from_generator(rates, down=[2])


def three_units(failure, repair=1):
    clocks = {k: {k + 1: sm.Exponential(sp.Integer(3 - k) * failure)} for k in range(3)} | {3: {}}
    for k in (1, 2, 3):
        clocks[k][k - 1] = sm.Exponential(repair)
    return sm.Model.from_clocks(clocks, down=[3])


def by_matrix_exponential(generator, states, time):
    """Return the probability of being in one of the states at a time, from state 0, to 60 digits."""
    with mpmath.workdps(120):
        matrix = mpmath.matrix([[mpmath.mpf(str(rate)) for rate in row] for row in generator])
        flow = mpmath.expm(matrix * mpmath.mpf(str(time)))
        return sum(flow[0, j] for j in states)
