"""When a Markov chain's values are better had by uniformisation (Jensen's method) than from the transform.

Uniformisation costs the number of rates times the number of transitions up to the last time. The transform costs an
elimination at some thousands of points, whatever the time. The constants are rough estimates of these costs.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from smpsym.errors import TooLargeError
from smpsym.inversion.estimate import Tolerance, better
from smpsym.inversion.transform_system import RateRow, TransformSystem
from smpsym.numerics.arrays import Floats
from smpsym.numerics.markov.uniformisation import Transient
from smpsym.numerics.wide import Wide

# In the units of `Transient`. No call takes more, whatever the transform would cost.
MAX_UNIFORMISATION_WORK = 10**11

# Below this many rates the transform is the cheaper route.
_FEWEST_RATES = 200
# What the transform costs, in the units of `Transient`: at least, and once its elimination is known.
WORK_PER_RATE = 10**5
_WORK_PER_ELIMINATION_STEP = 5 * 10**4
# What is spent on times that the transform has missed. It is less, since those have values already.
_WORK_AS_LAST_RESORT = 2 * 10**9


def uniformised_values(system: TransformSystem, times: Floats, tolerance: Tolerance, if_cheap: bool) -> Wide | None:
    """Return the solution at the times that are within reach; None unless the chain is Markov.

    With `if_cheap`, only where that is less work than the transform.
    """
    rows = [row for row in system.resolvent.rows if isinstance(row, RateRow)]
    rates = sum(len(row.exits) for row in rows)
    if len(rows) < len(system.resolvent.rows) or not rates or (if_cheap and rates < _FEWEST_RATES):
        return None
    transient = _transient(system, rows)
    if not if_cheap:
        return values_within(transient, times, tolerance, _WORK_AS_LAST_RESORT)
    affordable: float = WORK_PER_RATE * rates
    if transient.work(times) > affordable:
        affordable = MAX_UNIFORMISATION_WORK
        with suppress(TooLargeError):
            affordable = max(WORK_PER_RATE * rates, _WORK_PER_ELIMINATION_STEP * system.resolvent.shape.work)
    return values_within(transient, times, tolerance, affordable)


def values_within(transient: Transient, times: Floats, tolerance: Tolerance, affordable: float) -> Wide:
    """Return the values that so much work reaches, with a longer series for those that need it."""
    affordable = min(affordable, MAX_UNIFORMISATION_WORK)
    found = transient.values(times, affordable)
    wanting = ~tolerance.accepts(found) & np.isfinite(found.error)
    if not wanting.any():
        return found
    return better(found[wanting], transient.values(times[wanting], affordable, far_tail=True)).placed(wanting, found)


def _transient(system: TransformSystem, rows: list[RateRow]) -> Transient:
    """Return the chain with one more state, in which it is lost."""
    from scipy.sparse import csr_array

    size = len(rows) + 1
    entries = [(i, j, rate) for i, row in enumerate(rows) for j, rate in (*row.exits.items(), (len(rows), row.lost))]
    sources, targets, rates = zip(*entries, strict=True)
    start, weights = ([given.get(i, 0.0) for i in range(size)] for given in (system.resolvent.start, system.forcing))
    matrix = csr_array((rates, (sources, targets)), shape=(size, size))
    return Transient(matrix, np.array(start, float), np.array(weights, float), system.integrations)
