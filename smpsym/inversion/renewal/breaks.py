"""Where a solution is not smooth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smpsym.inversion.renewal.delays import merged
from smpsym.inversion.renewal.network import Network
from smpsym.inversion.renewal.profiles import SAME_TIME
from smpsym.inversion.renewal.sharpening import chosen_terms, limits_at_infinity
from smpsym.inversion.renewal.smoothing import STEPS_PER_WIDTH, Grid
from smpsym.numerics.signal import Floats

# Beside the solution's own size, a smaller break than this counts for nothing.
_NEGLIGIBLE = 1e-18


class Breaks(NamedTuple):
    """Ascending times, with the solution's point mass and jump at each; both are zero at a mere kink.

    `complete` is false if there were too many to list, and the smaller ones are missing.
    """

    times: Floats
    masses: Floats
    jumps: Floats
    complete: bool


def breaks_of(network: Network, horizon: float) -> Breaks:
    grid = Grid(horizon / 256 / STEPS_PER_WIDTH, horizon, 0.0)
    expansion = chosen_terms(network, grid, _NEGLIGIBLE * network.typical_value(horizon))
    terms = np.flatnonzero((expansion.ticks >= 0) & (expansion.ticks * expansion.tick <= horizon * (1 + SAME_TIME)))
    ticks, places = merged(expansion.ticks[terms])
    masses, jumps = (np.bincount(places, weights, len(ticks)) for weights in limits_at_infinity(expansion, terms))
    return Breaks(ticks * expansion.tick, masses, jumps, not expansion.omitted.over_limit)
