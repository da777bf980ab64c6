"""Drawing the clocks of side paths anew, given their ages, under laws in which the rare outcomes are common.

A clock rings when its cumulative hazard has grown by an exponential amount. The amounts of the *delayed* clocks are
sometimes multiplied (hazard rate twisting), as a long repair is the usual way to a rare failure. The first of the
clocks that are not hastened then closes a window, and one of the *hastened* ones is mostly forced to ring in it.
"""

from __future__ import annotations

import numpy as np

from smpsym.engines.paths.stepping import AGE, LEFT, Clocks, Stepper
from smpsym.engines.simulation.guide import DEFENSIVE, Guide
from smpsym.engines.simulation.hazards import Hazards
from smpsym.numerics.arrays import EPS, Floats, Mask

# The factors on the amounts of delayed clocks, and their chances. The first bounds the likelihood ratio by 2. With
# the others, about one draw in thirty goes past a tail of 1e-8.
_FACTORS = np.array([1.0, 3, 8, 25])
_CHANCES = np.array([0.5, 0.33, 0.12, 0.05])


class _Aged:
    """Some clocks of many paths, in one flat list, with the cumulative hazards at their ages."""

    def __init__(self, stepper: Stepper, hazards: Hazards, clocks: Clocks, chosen: Mask) -> None:
        self.places = np.flatnonzero(chosen)
        self.rows, columns = np.divmod(self.places, chosen.shape[1])
        nodes = clocks.nodes[self.rows]
        self._hazards, self._laws = hazards, stepper.table.law_of[nodes, columns]
        self._units = np.where(columns == 0, stepper.scales[nodes], 1)
        self._ages = clocks.values[AGE].take(self.places) / self._units
        self._spent = hazards.at(self._laws, self._ages)

    def growth(self, windows: Floats) -> Floats:
        """Return how much the cumulative hazards grow within each path's window."""
        return np.maximum(self._hazards.at(self._laws, self._ages + windows[self.rows] / self._units) - self._spent, 0)

    def times(self, amounts: Floats) -> Floats:
        """Return the times in which they grow by these amounts."""
        return np.maximum(self._hazards.inverse(self._laws, self._spent + amounts) - self._ages, 1e-300) * self._units


def redraw(stepper: Stepper, hazards: Hazards, guide: Guide, clocks: Clocks, rooms: Floats) -> Floats:
    """Draw the times left on the clocks, of which only those within `rooms` count. Return the likelihood ratios."""
    (nodes, values), generator = clocks, stepper.generator
    left, hastened, delayed = values[LEFT], guide.hastened[nodes], guide.delayed[nodes]
    rivals = _Aged(stepper, hazards, clocks, guide.redrawn[nodes] & ~hastened)
    is_delayed = delayed.take(rivals.places)
    factors = _FACTORS[np.cumsum(_CHANCES)[:-1].searchsorted(generator.random(len(nodes)))]
    amounts = generator.standard_exponential(len(is_delayed)) * np.where(is_delayed, factors[rivals.rows], 1)
    left.put(rivals.places, rivals.times(amounts))

    racing = np.where(stepper.table.running[nodes] & ~hastened, left, np.inf)
    paths, firsts = np.arange(len(nodes)), racing.argmin(axis=1)
    windows = np.minimum(racing[paths, firsts], rooms)
    rings = (racing[paths, firsts] <= rooms) & (windows < np.inf)
    ratios = np.ones(len(nodes))
    if is_delayed.any():
        # Only what is seen within the window counts, since the clocks are drawn anew at the next step.
        seen = np.bincount(rivals.rows, np.minimum(amounts, rivals.growth(windows)) * is_delayed, len(nodes))
        densities = np.exp(np.minimum(seen[:, None] * (1 - 1 / _FACTORS), 700))
        ratios /= np.where((rings & delayed[paths, firsts])[:, None], densities / _FACTORS, densities) @ _CHANCES
    if hastened.any():
        otherwise = np.where(rings, guide.column_values[nodes, firsts], guide.uncut_values[nodes])
        worth = np.column_stack([guide.column_values[nodes], otherwise])
        ratios *= _force(_Aged(stepper, hazards, clocks, hastened), left, windows, worth, generator)
    return ratios


def _force(forced: _Aged, left: Floats, windows: Floats, worth: Floats, generator: np.random.Generator) -> Floats:
    """Pick the first column to ring in the window, or none, which is last in `worth`; and draw them given that."""
    growth = np.zeros(left.shape)
    growth.put(forced.places, forced.growth(windows))
    silent = np.exp(-np.cumsum(growth, axis=1))
    chances = np.column_stack([-np.expm1(-growth), silent[:, -1]])
    chances[:, 1:-1] *= silent[:, :-1]
    gains = chances * worth
    totals = gains.sum(axis=1, keepdims=True)
    aimed = DEFENSIVE * chances + (1 - DEFENSIVE) * np.where(totals > 0, gains / np.maximum(totals, 5e-324), chances)
    running = np.cumsum(aimed, axis=1)
    picked = (running[:, :-1] < (1 - generator.random(len(left)))[:, None] * running[:, -1:]).sum(axis=1)

    order = forced.places % left.shape[1] - picked[forced.rows]
    growth, window = growth.take(forced.places), windows[forced.rows]
    levels = generator.random(len(order))
    amounts = np.where(order < 0, growth, 0) - np.log1p(levels * np.where(order == 0, np.expm1(-growth), -1))
    times = forced.times(amounts)
    # Rounding must not put a time on the wrong side of the window's end.
    times = np.where(order < 0, np.maximum(times, window * (1 + 4 * EPS)), times)
    left.put(forced.places, np.where(order == 0, np.minimum(times, window * (1 - 4 * EPS)), times))
    paths = np.arange(len(left))
    return chances[paths, picked] / aimed[paths, picked] * running[:, -1]
