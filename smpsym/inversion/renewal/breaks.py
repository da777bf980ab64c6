"""Where a solution is not smooth, and what happens exactly there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smpsym.inversion.renewal.delays import merged
from smpsym.inversion.renewal.expansion import Expansion, Paths
from smpsym.inversion.renewal.network import Network
from smpsym.inversion.renewal.onsets import INSTANT, UNBOUNDED, AnyOnsets, Table
from smpsym.inversion.renewal.profiles import SAME_TIME, Indices
from smpsym.inversion.renewal.scout import Scout, terms_above
from smpsym.inversion.renewal.smoothing import Grid
from smpsym.numerics.arrays import Floats

# Beside the solution's own size, a smaller break than this counts for nothing.
_NEGLIGIBLE = 1e-18
# Products of first values, which should vanish at infinity, stay below this.
_RESIDUE = 1e-140


class Breaks(NamedTuple):
    """Ascending times, with the solution's point mass and jump at each; both are zero at a mere kink.

    `complete` is false if there were too many to list, and the smaller ones are missing.
    """

    times: Floats
    masses: Floats
    jumps: Floats
    complete: bool


def breaks_of(network: Network, horizon: float) -> Breaks:
    grid = Grid(2.0 ** np.floor(np.log2(horizon) - 16), horizon, 0.0)
    expansion = terms_above(Paths(network, grid.width), grid, _NEGLIGIBLE * network.typical_value(horizon))
    terms = expansion.terms[expansion.delays(expansion.terms) <= horizon * (1 + SAME_TIME)]
    ticks, places = merged(expansion.ticks[terms])
    masses, jumps = np.zeros((2, len(ticks)))
    for sums, weights in zip((masses, jumps), beginnings(expansion, terms), strict=True):
        np.add.at(sums, places, weights)
    return Breaks(ticks.astype(float) * expansion.tick, masses, jumps, not expansion.omitted.over_limit)


def first_value(network: Network, onset: float) -> float:
    """Return the solution at its onset, which is the sum of the jumps there; NaN if it cannot be told."""
    paths = Paths(network, network.horizon)
    expansion = Scout(paths, paths.at(_at_infinity), 0).explore(onset * (1 + SAME_TIME))
    return np.nan if expansion.omitted.over_limit else float(beginnings(expansion, expansion.terms)[1].sum())


def beginnings(expansion: Expansion, terms: Indices, tilt: float = 0.0) -> tuple[Floats, Floats]:
    """Return the point mass that each term starts with, and its first value: NaN if that cannot be told."""
    if not len(terms):
        return np.empty(0), np.empty(0)
    distinct, places = np.unique(terms, return_inverse=True)
    walk = expansion.paths.at(lambda onsets: _at_infinity(onsets, tilt))
    limits, marked = expansion.leading_to(distinct).coefficients(walk)[places].T
    masses, values = limits.real, limits.imag / INSTANT
    if integrations := expansion.paths.network.integrations:
        masses, values = 0 * masses, masses * (integrations == 1)
    else:
        undecided = np.abs(marked - masses) > 1e-9 * np.abs(masses) + _RESIDUE
        values = np.select([np.abs(values) > np.sqrt(UNBOUNDED), undecided], [values * np.inf, np.nan], values)
    growth = np.exp(tilt * expansion.delays(terms))
    return masses * (np.abs(masses) > _RESIDUE) * growth, values * (np.abs(values) > _RESIDUE) * growth


def _at_infinity(onsets: AnyOnsets, tilt: float = 0.0) -> Table:
    limits = onsets.at_infinity
    # In a second column an unbounded density counts as an atom, to find the paths with nothing smoother.
    marked = limits.real + 0.1j * (np.abs(limits.imag) > INSTANT * UNBOUNDED / 2)
    return (np.column_stack([limits, marked]) * np.exp(-tilt * onsets.delays[:, None])).__getitem__
