"""Values of a large Markov chain by uniformisation: a Poisson mixture of the steps of a discrete chain.

It needs no elimination, and all of its terms are positive, but its work grows with the time.
"""

import math

import numpy as np

from smpsym.inversion.estimate import unknown
from smpsym.inversion.system import Rates, System
from smpsym.numerics.arrays import EPS, TINY, Floats, chunks
from smpsym.numerics.wide import Wide

MAX_STEPS = 100_000

# Below this many rates, or beyond this many steps for each, the transform is the cheaper route.
_FEWEST_RATES = 200
_STEPS_PER_RATE = 2
_MAX_WEIGHTS = 10**8


def uniformised_values(system: System, times: Floats, if_cheap: bool) -> Wide | None:
    """Return the solution at the times that are early enough; None unless the chain is Markov.

    With `if_cheap`, only where that is less work than the transform.
    """
    rows = [row for row in system.resolvent.rows if isinstance(row, Rates)]
    rates = sum(len(row.exits) for row in rows)
    if len(rows) < len(system.resolvent.rows) or not rates or (if_cheap and rates < _FEWEST_RATES):
        return None
    speed = max(row.total for row in rows)
    early = speed * times <= min(
        _STEPS_PER_RATE * rates if if_cheap else math.inf, MAX_STEPS, _MAX_WEIGHTS / len(times)
    )
    if not early.any():
        return None
    means = speed * times[early]
    steps = _steps(system, rows, speed, math.ceil(means.max() + 12 * math.sqrt(means.max()) + 100))
    for _ in range(system.integrations):
        steps = (np.cumsum(np.pad(steps, [(0, 0), (1, 0)]), axis=1) / speed)[:, :-1]
    values, sizes, errors = np.empty((3, len(means)))
    for part in chunks(len(means), 2**20 // steps.shape[1]):
        weights = _poisson(means[part], steps.shape[1])
        values[part], sizes[part] = steps[:2] @ weights.T
        errors[part] = 8 * weights[:, -1] * steps[2].max()
    return Wide(values, 0.0, errors + TINY / 2 + 4 * EPS * (means + 16) * sizes).placed(early, unknown(len(times)))


def _steps(system: System, rows: list[Rates], speed: float, count: int) -> Floats:
    """Return for each step the weighted sum, that of absolute values, and a bound on all later ones."""
    from scipy.sparse import csr_array

    entries = [(j, i, rate) for i, row in enumerate(rows) for j, rate in (*row.exits.items(), (i, speed - row.total))]
    targets, sources, rates = zip(*entries, strict=True)
    moves = csr_array((np.array(rates) / speed, (targets, sources)), shape=(len(rows), len(rows)))
    weights = np.array([system.forcing.get(i, 0.0) for i in range(len(rows))], float)
    readings = np.array([weights, np.abs(weights), np.full(len(rows), np.abs(weights).max())])
    chances, found = np.array([system.resolvent.start.get(i, 0.0) for i in range(len(rows))]), np.empty((3, count))
    for step in range(count):
        found[0, step], found[1:, step] = readings[0] @ chances, readings[1:] @ np.abs(chances)
        chances = moves @ chances
    return found


def _poisson(means: Floats, count: int) -> Floats:
    """Return Poisson probabilities, built outwards from the mode so that none overflows."""
    ratios = np.outer(means, 1 / np.arange(1, count))
    weights = np.ones((len(means), count))
    weights[:, 1:] = np.cumprod(np.minimum(ratios, 1), axis=1)
    weights[:, :-1] *= np.cumprod(np.minimum(1 / ratios, 1)[:, ::-1], axis=1)[:, ::-1]
    return weights / weights.sum(axis=1, keepdims=True)
