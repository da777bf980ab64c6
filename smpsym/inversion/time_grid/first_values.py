"""What a solution does exactly at a break, by the initial value theorem.

For large s, the transform of a term is (its atom) + (its first value)/s + ... At s = 1/(i * INSTANT) these are the
real and the imaginary part, as in complex-step differentiation, so one evaluation of the expansion gives both.
"""

from __future__ import annotations

import numpy as np

from smpsym.inversion.time_grid.delay_expansion import DelayExpansion, OnsetGraph
from smpsym.inversion.time_grid.network import Network
from smpsym.inversion.time_grid.onsets import INSTANT, UNBOUNDED, AnyOnsets, Table
from smpsym.inversion.time_grid.profiles import SAME_TIME, Indices
from smpsym.inversion.time_grid.term_selection import TermSelection
from smpsym.numerics.arrays import Floats

# Products of first values should vanish at infinity. They leave INSTANT**2 times two or three such values, which is at
# most 1e-150 even if each is UNBOUNDED.
_RESIDUE = 1e-140


def value_at_first_time(network: Network, first: float) -> float:
    """Return the solution at the time when it begins, which is the sum of the jumps there; NaN if it cannot be told."""
    graph = OnsetGraph(network, network.horizon)
    expansion = TermSelection(graph, graph.at(_at_infinity), 0).explore(first * (1 + SAME_TIME))
    return np.nan if expansion.omitted.over_limit else float(first_values(expansion, expansion.terms)[1].sum())


def first_values(expansion: DelayExpansion, terms: Indices, tilt: float = 0.0) -> tuple[Floats, Floats]:
    """Return the point mass that each term starts with, and its first value: NaN if that cannot be told."""
    if not len(terms):
        return np.empty(0), np.empty(0)
    distinct, places = np.unique(terms, return_inverse=True)
    propagator = expansion.graph.at(lambda onsets: _at_infinity(onsets, tilt))
    limits, marked = expansion.leading_to(distinct).coefficients(propagator)[places].T
    masses, values = limits.real, limits.imag / INSTANT
    if integrations := expansion.graph.network.integrations:
        masses, values = 0 * masses, masses * (integrations == 1)
    else:
        # A convolution of unbounded densities may start at 0, at infinity or in between, and the first values cannot
        # tell which. Such a path makes the two columns differ by more than rounding.
        undecided = np.abs(marked - masses) > 1e-9 * np.abs(masses) + _RESIDUE
        values = np.select([np.abs(values) > np.sqrt(UNBOUNDED), undecided], [values * np.inf, np.nan], values)
    growth = np.exp(tilt * expansion.delays(terms))
    return masses * (np.abs(masses) > _RESIDUE) * growth, values * (np.abs(values) > _RESIDUE) * growth


def _at_infinity(onsets: AnyOnsets, tilt: float = 0.0) -> Table:
    limits = onsets.at_infinity
    # In a second column an unbounded density counts as an atom, to find the paths with nothing smoother. Any weight
    # would do that changes the products.
    marked = limits.real + 0.1j * (np.abs(limits.imag) > INSTANT * UNBOUNDED / 2)
    return (np.column_stack([limits, marked]) * np.exp(-tilt * onsets.delays[:, None])).__getitem__
