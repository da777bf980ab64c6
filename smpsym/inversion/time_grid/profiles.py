"""Signals sampled once, as polynomials on panels that end at their breaks and shrink towards singularities.

A signal is an entry of the equation: a function, or a density with atoms. Its samples are its *profile*, and a
*piece* is the stretch between two of its breaks. The method is adaptive piecewise Legendre interpolation: a panel is
halved until the last two coefficients of its series are down to rounding. The polynomials are evaluated by the
barycentric formula. No polynomial fits a singularity such as t**-0.5, so the last, very narrow panel beside one is
given the mass of the power law that its samples follow.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from smpsym.numerics.arrays import EPS, Floats, Mask, chunks
from smpsym.numerics.quadrature.gauss import gauss, to_legendre_series
from smpsym.numerics.signals.signal import Signal

Indices = NDArray[np.int64]

# Times this close, relatively, are the same time: 3 * 0.1 is on the jump at 0.3. It allows for a few roundings.
SAME_TIME = 8 * EPS
# Of all profiles together: 112 MB.
MAX_SAMPLES = 14_000_000
# Ends the halving of a signal that never becomes smooth. What is left over shows in `Profile.noise`.
_MAX_ADDED_PANELS = 20_000
# Just above the subnormal floats, which have too few digits to be fitted.
_UNDERFLOW = 1e-305
# A panel this far below the largest is skipped. A million of them, the most that fit in memory, stay below rounding.
_UNFELT = np.log(1e-24)

# Nodes on a panel. More would need fewer panels for a smooth signal, but each of the many panels beside a singularity
# or between the values of an empirical law would cost more.
ORDER = 16
NODES, WEIGHTS = gauss(ORDER)
_BARYCENTRIC = 1 / np.prod(NODES[:, None] - NODES + np.eye(ORDER), axis=1)
_TO_SERIES = to_legendre_series(ORDER)


class OutOfReach(Exception):
    """The method cannot serve this horizon within its limits."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Panels between `edges`. A piece runs from one of the `breaks`, the first of which is 0, to the next."""

    edges: Floats
    breaks: Floats

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def first_panels(self) -> Indices:
        return np.searchsorted(self.edges, self.breaks)

    @cached_property
    def last_panels(self) -> Indices:
        return np.append(self.first_panels[1:], len(self.widths)) - 1

    @cached_property
    def singular_panels(self) -> Indices:
        """The panels after a break that are as narrow as any can be."""
        return self.first_panels[self.widths[self.first_panels] <= narrowest(self.breaks, self.edges[-1])]

    @cached_property
    def singular_ends(self) -> Indices:
        """The same before a break."""
        lasts = self.last_panels[self.last_panels > self.first_panels]
        return lasts[self.widths[lasts] <= narrowest(self.edges[lasts], self.edges[-1])]


@dataclass(frozen=True, eq=False)
class Profile:
    """A signal up to a horizon: a row of `samples` for each panel, and an atom at each break.

    `errors` has the signal's own error on each panel, which is more than rounding if the signal is itself computed.
    """

    signal: Signal
    mesh: Mesh
    samples: Floats
    atoms: Floats
    errors: Floats | float = 0.0

    def series(self, panels: Indices) -> Floats:
        """Return the Legendre coefficients on some panels."""
        return self.samples[panels] @ _TO_SERIES

    @cached_property
    def alive(self) -> Mask:
        """The pieces on which the density is not zero."""
        return np.logical_or.reduceat(self.samples.any(axis=1), self.mesh.first_panels)

    @cached_property
    def is_in_steps(self) -> bool:
        """Whether the density is constant between breaks."""
        firsts = np.repeat(self.mesh.first_panels, self.mesh.last_panels - self.mesh.first_panels + 1)
        return bool((self.samples == self.samples[firsts, :1]).all())

    @property
    def is_unbounded(self) -> bool:
        """Whether the density is infinite just after a break."""
        return bool(_powers(self.samples[self.mesh.singular_panels]).any())

    @cached_property
    def total(self) -> float:
        return float(self.mesh.widths @ (self.samples @ WEIGHTS) + self.atoms.sum())

    @cached_property
    def size(self) -> float:
        return float(self.mesh.widths @ (np.abs(self.samples) @ WEIGHTS) + np.abs(self.atoms).sum())

    @cached_property
    def _log_sizes(self) -> Floats:
        return np.log(self.mesh.widths) + np.log(np.abs(self.samples).max(axis=1))

    def felt(self, damping: float) -> Mask:
        """Mark the panels that are not far below rounding in the integral against exp(-damping*t)."""
        edges = self.mesh.edges
        least, most = np.sort([-damping * edges[:-1], -damping * edges[1:]], axis=0) + self._log_sizes
        return ~(most <= least.max() + _UNFELT)

    def cut(self, width: float, alive: Mask) -> tuple[Floats, Floats, Floats]:
        """Cut some panels at the multiples of `width`; return the parts' starts, widths and weights at the nodes."""
        mesh = self.mesh
        end = mesh.edges[1:][alive].max(initial=0)
        edges = np.union1d(mesh.edges[mesh.edges <= end], np.arange(0, end, width))
        panels = np.searchsorted(mesh.edges, edges[:-1], "right") - 1
        kept = alive[panels]
        lows, widths, panels = edges[:-1][kept], np.diff(edges)[kept], panels[kept]
        values = self.samples[panels]
        split = widths < mesh.widths[panels]
        parents = panels[split]
        offsets = (lows[split] - mesh.edges[parents])[:, None] + widths[split, None] * NODES
        values[split] = self.on_panels(parents, offsets)
        return lows, widths, values * WEIGHTS * widths[:, None]

    def on_panels(self, panels: Indices, offsets: Floats) -> Floats:
        """Return each panel's polynomial at a row of distances from its start."""
        gaps = (offsets / self.mesh.widths[panels, None])[..., None] - NODES
        # At a node itself, a tiny gap gives that node all the weight.
        gaps[gaps == 0] = 1e-100
        weights = np.divide(_BARYCENTRIC, gaps, out=gaps)
        weights /= weights @ np.ones((ORDER, 1))
        return (weights @ self.samples[panels, :, None])[..., 0]

    @cached_property
    def points(self) -> tuple[Floats, Floats]:
        """Times and weights of points that stand for the signal's absolute value."""
        # The steepest tilt changes by exp(10) over a 64th of the horizon, which one Gauss rule can integrate.
        lows, widths, weights = self.cut(self.mesh.edges[-1] / 64, self._log_sizes > -np.inf)
        times = np.append(lows[:, None] + widths[:, None] * NODES, self.mesh.breaks)
        return times, np.abs(np.append(weights, self.atoms))

    @cached_property
    def outline(self) -> tuple[Floats, Floats]:
        """The points, gathered into a few thousand."""
        (times, sizes), horizon = self.points, self.mesh.edges[-1]
        # The steepest tilt changes by 8% across a bin, which is fine enough for choosing a tilt.
        bins = (times * (8192 / horizon)).astype(int)
        totals, moments = (np.bincount(bins, weights).astype(float) for weights in (sizes, sizes * times))
        return moments[totals > 0] / totals[totals > 0], totals[totals > 0]

    def noise(self, tilt: float) -> float:
        """Return the relative error of the polynomials, under a tilt."""
        mesh = self.mesh
        left_out = np.abs(self.samples @ _TO_SERIES[:, -2:]).max(axis=1)
        # A panel that touches a singularity has had its mass set by `with_power_law`.
        left_out[mesh.singular_panels] *= _powers(self.samples[mesh.singular_panels]) == 0
        left_out[mesh.singular_ends] *= _powers(self.samples[mesh.singular_ends, ::-1]) == 0
        weights = mesh.widths * np.exp(-tilt * mesh.edges[:-1])
        size = weights @ (np.abs(self.samples) @ WEIGHTS) + np.exp(-tilt * mesh.breaks) @ np.abs(self.atoms)
        return float(weights @ (left_out + self.errors) / size) if size else 0.0


def profiles_of(signals: Sequence[Signal], horizon: float) -> list[Profile]:
    """Sample signals on one mesh, so that a narrow peak of a density is found by the fall of its survival."""
    masses = [signal.masses(horizon) for signal in signals]
    breaks = np.unique(np.concatenate([[0.0], *(s.breaks(horizon) for s in signals), *(at for at, _ in masses)]))
    breaks = breaks[np.append(True, np.diff(breaks) > SAME_TIME * breaks[1:]) & (breaks < horizon)]
    if len(breaks) * len(signals) * ORDER > MAX_SAMPLES:
        raise OutOfReach
    lows, samples, errors = _refined(signals, breaks, horizon)
    mesh = Mesh(np.append(lows, horizon), breaks)
    profiles = []
    for signal, values, error, (times, weights) in zip(signals, samples, errors, masses, strict=True):
        values[mesh.singular_panels] = with_power_law(values[mesh.singular_panels])
        values[mesh.singular_ends, ::-1] = with_power_law(values[mesh.singular_ends, ::-1])
        atoms, inside = np.zeros(len(breaks)), times < horizon
        np.add.at(atoms, np.searchsorted(breaks, times[inside], "right") - 1, weights[inside])
        profiles.append(Profile(signal, mesh, values, atoms, error))
    return profiles


def sampled(signal: Signal, origins: Floats | float, elapsed: Floats) -> tuple[Floats, Floats]:
    """Return a signal on panels, and its mean error on each. The sum of the times is not rounded."""
    origins = np.broadcast_to(origins, elapsed.shape)
    values, errors = np.empty(elapsed.shape), np.empty(len(elapsed))
    # In parts of 1 MB, since a signal may make many temporary arrays.
    for part in chunks(len(elapsed), 2**13):
        found = signal.wide(elapsed[part].ravel(), origin=origins[part].ravel()).spread((elapsed[part].size,))
        values[part], errors[part] = found.floats().reshape(-1, ORDER), found.errors().reshape(-1, ORDER) @ WEIGHTS
    return values, errors


def with_power_law(samples: Floats) -> Floats:
    """Rescale samples on panels that start at a singularity, so that they sum to the integral of c * t**a."""
    power = _powers(samples)[:, None]
    # The weights need not sum to 1 in the last bit, and a constant must stay one.
    return samples / np.where(power == 0, 1, (power + 1) * (NODES**power @ WEIGHTS)[:, None])


def _powers(samples: Floats) -> Floats:
    """Return for each panel the a between -1 and 0 for which the samples follow c * t**a; else 0."""
    nodes = [0, ORDER // 2, ORDER - 1]
    early, late = (np.diff(np.log(np.abs(samples[:, nodes]))) / np.diff(np.log(NODES[nodes]))).T
    # The slopes in a log-log plot, over the two halves of the panel, must agree to 5%.
    return np.where((late > -1) & (np.abs(early - late) < -0.05 * late), late, 0)


def narrowest(start: Floats | float, horizon: float) -> Floats:
    """Return the width below which a panel is not split: its nodes would be rounded too coarsely."""
    # 2**-40 of the start leaves 12 bits to place the nodes. At time 0 nothing is rounded, but the halving must end:
    # below 2**-100 of the horizon, t**-0.5 has 1e-15 of its mass.
    return np.maximum(2.0**-40 * start, 2.0**-100 * horizon)


def _refined(signals: Sequence[Signal], breaks: Floats, horizon: float) -> tuple[Floats, Floats, Floats]:
    """Halve panels until every signal is a polynomial on each; return their starts, the samples and their errors."""
    edges = np.append(breaks, horizon)
    # All scales near 0 are looked at, since a density may live on any of them.
    near_zero, edges = 1e-6 * edges[1], np.union1d(edges, edges[1] * 2.0 ** -np.arange(101))
    lows, highs = edges[:-1], edges[1:]
    before, heaviest = np.full((len(signals), len(lows)), np.inf), np.zeros((len(signals), 1))
    kept, added = [], 0
    while len(lows):
        widths = highs - lows
        samples, errors = np.empty((*before.shape, ORDER)), np.empty(before.shape)
        for place, signal in enumerate(signals):
            samples[place], errors[place] = sampled(signal, lows[:, None], widths[:, None] * NODES)
        if not np.isfinite(samples).all():
            raise OutOfReach
        sizes, left_out = np.abs(samples).max(axis=2), np.abs(samples @ _TO_SERIES[:, -2:]).max(axis=2)
        heaviest = np.maximum(heaviest, (sizes * widths).max(axis=1, keepdims=True))
        # What no halving removes: the rounding of the samples as the last coefficients magnify it (about 100 EPS), the
        # signal's own error, and the rounding of the times, multiplied by the slope. The factors are safety margins.
        rounding = 2e-14 * sizes + 4 * errors + 8 * EPS * highs / widths * np.ptp(samples, axis=2) + _UNDERFLOW
        # Halving divides the last coefficients of a smooth signal by about 2**14. If they fall by less than 8 they are
        # taken for noise, but only below 1e-9, the default tolerance: above it they may be an unresolved feature. In
        # the first millionth of the first piece, a panel may also be left when its error is below the rounding of the
        # mass.
        stalls, is_trivial = left_out > before / 8, left_out * widths < 1e-17 * heaviest
        is_noise = (stalls & (left_out < 1e-9 * sizes)) | (is_trivial & (highs < near_zero))
        done = ((left_out <= rounding) | is_noise).all(axis=0) | (widths <= narrowest(lows, horizon))
        added += int(np.count_nonzero(~done))
        done |= added > _MAX_ADDED_PANELS
        kept.append((lows[None, done], samples[:, done], errors[:, done]))
        parents, lows, highs = _split(lows[~done], highs[~done], breaks, horizon)
        before = left_out[:, ~done][:, parents]
    starts, samples, errors = (np.concatenate(column, axis=1) for column in zip(*kept, strict=True))
    kept.clear()
    order = np.argsort(starts[0])
    return starts[0, order], samples[:, order], errors[:, order]


def _split(lows: Floats, highs: Floats, breaks: Floats, horizon: float) -> tuple[Indices, Floats, Floats]:
    """Halve panels; return each part's parent, start and end.

    A narrow panel at a break holds a singularity, and is halved many times over, since a signal that is itself
    computed costs about as much for one time as for many.
    """
    widths = highs - lows
    # With 12 at a time, three rounds reach the narrowest panel. A wrong guess costs only 11 needless panels.
    halvings = np.where(np.isin(lows, breaks) & (widths < lows / 64), 12, 1)
    halvings = np.minimum(halvings, np.ceil(np.log2(widths / narrowest(lows, horizon)))).clip(min=1).astype(int)
    parents = np.repeat(np.arange(len(lows)), halvings + 1)
    depths = np.arange(len(parents)) - np.searchsorted(parents, parents)
    starts = lows[parents] + np.where(depths < halvings[parents], widths[parents] / 2.0 ** (depths + 1), 0)
    return parents, starts, np.where(depths == 0, highs[parents], np.roll(starts, 1))
