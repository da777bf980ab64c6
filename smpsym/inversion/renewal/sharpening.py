"""What the filter took from the solution near its breaks, put back term by term.

A term g of the expansion is zero before its delay and smooth after it. So g less its smoothed self vanishes
beyond one width of the delay, and on that short stretch g is easy to invert and the terms do not cancel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smpsym.inversion.renewal.delays import common_step
from smpsym.inversion.renewal.expansion import Expansion, expand
from smpsym.inversion.renewal.network import Network
from smpsym.inversion.renewal.onsets import TINY, UNBOUNDED, AnyOnsets, Window
from smpsym.inversion.renewal.profiles import EPSILON, SAME_TIME, Indices, OutOfReach
from smpsym.inversion.renewal.smoothing import CUT_OFF, Grid, unresolved
from smpsym.numerics.signal import Complexes, Floats

MAX_PAIRS = 1_000_000
_MAX_ENTRIES = 1_500_000
# Each window serves times since a break that lie within this factor of each other.
_RATIO = 4
# Products of first values, which should vanish at infinity, stay below this.
_RESIDUE = 1e-140


class Correction(NamedTuple):
    """What to add to the filtered solution, the error that a finer grid would lessen, and that of rounding."""

    filtered: Complexes
    coarseness: Floats
    noise: Floats


class _Pairs(NamedTuple):
    """Times, terms near them, and the time since the term's delay."""

    times: Indices
    terms: Indices
    elapsed: Floats

    def where(self, chosen: np.ndarray) -> _Pairs:
        return _Pairs(*(array[chosen] for array in self))


def correction(network: Network, grid: Grid, times: Floats, threshold: float) -> Correction:
    """Return the correction from all terms above `threshold`, which is a size under the grid's tilt."""
    expansion = chosen_terms(network, grid, threshold)
    result = Correction(np.zeros((3, len(times)), complex), _omitted(expansion, grid, times), np.zeros(len(times)))
    pairs = _pairs(expansion, times, grid.width)
    if not len(pairs.times):
        return result
    filtered, stray, noise = _inverted(expansion, _wide_window(grid), pairs)
    np.subtract.at(result.filtered.T, pairs.times, filtered.T)
    np.add.at(result.coarseness, pairs.times, stray)
    np.add.at(result.noise, pairs.times, noise)
    slack = SAME_TIME * times[pairs.times] + 64 * expansion.tick
    on_break, after = pairs.where(np.abs(pairs.elapsed) <= slack), pairs.where(pairs.elapsed > slack)
    np.add.at(result.filtered[0], on_break.times, limits_at_infinity(expansion, on_break.terms, grid.tilt)[1])
    levels = np.floor(np.log(grid.width / after.elapsed) / np.log(_RATIO)).clip(min=0)
    for level in np.unique(levels):
        window, served = Window(grid.width / _RATIO ** (level + 1), _RATIO, grid.damping), after.where(levels == level)
        filtered, stray, noise = _inverted(expansion, window, served)
        np.add.at(result.filtered[0], served.times, filtered[0])
        np.add.at(result.coarseness, served.times, stray + unresolved(filtered))
        np.add.at(result.noise, served.times, noise)
    return result


def first_value(network: Network) -> float:
    """Return the solution at its onset, which is the sum of the jumps there."""
    limit = network.onset * (1 + SAME_TIME)
    expansion = expand(network, network.horizon, limit, lambda onsets, pieces: onsets.at_infinity[pieces, None], 0)
    terms = np.flatnonzero(expansion.ticks * expansion.tick >= network.onset * (1 - SAME_TIME))
    return float(limits_at_infinity(expansion, terms)[1].sum())


def limits_at_infinity(expansion: Expansion, terms: Indices, tilt: float = 0.0) -> tuple[Floats, Floats]:
    """Return the point mass that each term starts with, and its first value: NaN if that cannot be told."""
    if not len(terms):
        return np.empty(0), np.empty(0)

    def transforms(onsets: AnyOnsets, pieces: Indices) -> Complexes:
        limits = onsets.at_infinity[pieces]
        # In a second column an unbounded density counts as an atom, to find the paths with nothing smoother.
        unbounded = np.abs(limits.imag) > TINY * UNBOUNDED / 2
        return np.column_stack([limits, limits.real + 0.1j * unbounded]) * np.exp(-tilt * onsets.delays[pieces, None])

    distinct, places = np.unique(terms, return_inverse=True)
    limits, marked = expansion.coefficients(expansion.leading_to(distinct), transforms, 2)[places].T
    masses, values = limits.real, limits.imag / TINY
    if expansion.network.integrations:
        masses, values = 0 * masses, masses * (expansion.network.integrations == 1)
    else:
        undecided = np.abs(marked - masses) > 1e-9 * np.abs(masses) + _RESIDUE
        values = np.select([np.abs(values) > np.sqrt(UNBOUNDED), undecided], [values * np.inf, np.nan], values)
    growth = np.exp(tilt * expansion.tick * expansion.ticks[terms])
    return masses * (np.abs(masses) > _RESIDUE) * growth, values * (np.abs(values) > _RESIDUE) * growth


def _wide_window(grid: Grid) -> Window:
    return Window(grid.width, 2, grid.damping)


def chosen_terms(network: Network, grid: Grid, threshold: float) -> Expansion:
    """Return the terms of which the grid's filter would change more than `threshold`, under the grid's tilt."""
    wide = _wide_window(grid)
    columns = np.searchsorted(wide.points.imag * wide.width, CUT_OFF * np.array([0.6, 1, 1.7]))

    def sizes(onsets: AnyOnsets, pieces: Indices) -> Complexes:
        return onsets.transforms(wide, columns, pieces) * np.exp(-grid.tilt * onsets.delays[pieces, None])

    # A transform G at the cut-off frequency w stands for values of about w * G.
    per_value = (CUT_OFF / grid.width) ** (network.integrations - 1)
    expansion = expand(network, grid.width, grid.horizon + grid.width, sizes, threshold * per_value)
    expansion.omitted.largest /= per_value
    expansion.omitted.total /= per_value
    return expansion


def _omitted(expansion: Expansion, grid: Grid, times: Floats) -> Floats:
    """Return the error from omitted terms that the probes may miss: a single one, or a comb finer than the grid."""
    omitted = expansion.omitted
    comb = min(common_step(np.concatenate([arc.onsets.delays for arc in expansion.arcs])), grid.width / 8)
    size = omitted.largest + omitted.total * comb / grid.horizon
    return np.where(times > omitted.earliest - grid.width, size * np.exp(grid.tilt * times), 0)


def _pairs(expansion: Expansion, times: Floats, width: float) -> _Pairs:
    terms = np.flatnonzero(expansion.ticks >= 0)
    terms = terms[np.argsort(expansion.ticks[terms])]
    delays = expansion.ticks[terms] * expansion.tick
    firsts = np.searchsorted(delays, times - width)
    counts = np.searchsorted(delays, times + width) - firsts
    if counts.sum() > MAX_PAIRS:
        raise OutOfReach
    owners = np.repeat(np.arange(len(times)), counts)
    terms = terms[np.arange(len(owners)) + np.repeat(firsts + counts - np.cumsum(counts), counts)]
    whole, fraction = np.divmod(times[owners] / expansion.tick, 1)
    return _Pairs(owners, terms, (whole.astype(np.int64) - expansion.ticks[terms] + fraction) * expansion.tick)


def _inverted(expansion: Expansion, window: Window, pairs: _Pairs) -> tuple[Complexes, Floats, Floats]:
    """Return each pair's term under the window's filters, what shows of it before its delay, and its rounding."""
    distinct, places = np.unique(pairs.terms, return_inverse=True)
    generations = expansion.leading_to(distinct)
    nodes = len(expansion.network.nodes)
    rows = max(max([count * nodes, *(len(link.sources) for link in links)]) for links, count, _ in generations)
    length = max(1, _MAX_ENTRIES // max(rows, len(places)))
    filtered, early = np.zeros((len(places), 3), complex), np.zeros(len(distinct), complex)
    size = np.zeros(len(distinct))
    turn = np.exp((window.points[1] - window.points[0]) * pairs.elapsed)[:, None]
    for first in range(0, len(window.points), length):
        columns = slice(first, first + length)
        points, weights = window.points[columns], window.weights[:, columns]
        g = expansion.coefficients(generations, lambda o, p, c=columns: o.transforms(window, c, p), len(points))  # type: ignore[misc]
        weights = weights / (window.shift + points) ** expansion.network.integrations
        waves = np.repeat(turn, len(points), axis=1)
        waves[:, 0] = np.exp((window.shift + points[0]) * pairs.elapsed)
        filtered += (g[places] * np.cumprod(waves, axis=1, out=waves)) @ weights.T
        early += g @ (weights[0] * np.exp(-1.1 * window.width * points))
        size += np.abs(g) @ np.abs(weights[0])
    growth = np.exp((window.shift + window.points[0].real) * pairs.elapsed)
    return filtered.T, 4 * np.abs(early.real)[places], 4 * EPSILON * size[places] * np.maximum(growth, 1)
