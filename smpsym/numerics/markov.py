"""The survival of a Markov chain from every state at once, however stiff it is."""

import math

import numpy as np

from smpsym.numerics.arrays import Floats

_TERMS = 18


def lasting(rates: Floats, time: float) -> Floats:
    """Return from each state the probability of not being lost by a time. The last column has the rates of loss.

    A short uniformised step is squared, with no subtraction, and with its rows kept summing to 1.
    """
    size = len(rates)
    totals = np.append(rates.sum(axis=1), 0)
    fastest = totals.max()
    if fastest * time == 0:
        return np.ones(size)
    squarings = max(0, math.ceil(math.log2(2 * fastest * time)))
    jumps = (np.vstack([rates, np.zeros(size + 1)]) + np.diag(fastest - totals)) * math.ldexp(time, -squarings)
    step = np.eye(size + 1)
    for order in range(_TERMS, 0, -1):
        step = np.eye(size + 1) + jumps @ step / order
    for _ in range(squarings):
        step /= step.sum(axis=1, keepdims=True)
        step = step @ step
    return step[:size, :size].sum(axis=1) / step[:size].sum(axis=1)  # type: ignore[no-any-return]
