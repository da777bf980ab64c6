"""Signals sampled once, as polynomials on panels that end at their breaks and shrink towards singularities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from smpsym.numerics.arrays import EPS, Floats, Mask
from smpsym.numerics.signal import Signal

Indices = NDArray[np.int64]

# Times this close, relatively, are the same time: 3 * 0.1 is on the jump at 0.3.
SAME_TIME = 8 * EPS
MAX_SAMPLES = 12_000_000
_MAX_ADDED_PANELS = 20_000

ORDER = 16
_ROOTS, _GAUSS = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _GAUSS / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, ORDER - 1)).T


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


@dataclass(frozen=True, eq=False)
class Profile:
    """A signal up to a horizon: a row of `samples` for each panel, and an atom at each break."""

    signal: Signal
    mesh: Mesh
    samples: Floats
    atoms: Floats

    @cached_property
    def series(self) -> Floats:
        """The Legendre coefficients on each panel."""
        return self.samples @ _TO_SERIES

    @cached_property
    def alive(self) -> Mask:
        """The pieces on which the density is not zero."""
        return np.logical_or.reduceat(self.samples.any(axis=1), self.mesh.first_panels)

    @cached_property
    def is_in_steps(self) -> bool:
        """Whether the density is constant between breaks."""
        firsts = np.repeat(self.mesh.first_panels, self.mesh.last_panels - self.mesh.first_panels + 1)
        return bool((self.samples == self.samples[firsts, :1]).all())

    @cached_property
    def total(self) -> float:
        return float(self.mesh.widths @ (self.samples @ WEIGHTS) + self.atoms.sum())

    @cached_property
    def size(self) -> float:
        return float(self.mesh.widths @ (np.abs(self.samples) @ WEIGHTS) + np.abs(self.atoms).sum())

    @cached_property
    def support(self) -> tuple[float, float]:
        """The first and last time at which the signal is not zero. What underflows counts to the ends of its piece."""
        mesh = self.mesh
        ends = mesh.edges[mesh.last_panels + 1]
        times = np.concatenate([mesh.breaks[self.alive | (self.atoms != 0)], ends[self.alive]])
        return times.min(initial=np.inf), times.max(initial=-np.inf)

    def cut(self, width: float) -> tuple[Floats, Floats, Floats]:
        """Cut the panels at the multiples of `width`; return the parts' starts, widths and weights at the nodes."""
        mesh = self.mesh
        alive = self.samples.any(axis=1)
        end = mesh.edges[1:][alive].max(initial=0)
        edges = np.union1d(mesh.edges[mesh.edges <= end], np.arange(0, end, width))
        panels = np.searchsorted(mesh.edges, edges[:-1], "right") - 1
        lows, widths, panels = (array[alive[panels]] for array in (edges[:-1], np.diff(edges), panels))
        values = self.samples[panels]
        split = widths < mesh.widths[panels]
        parents = panels[split]
        offsets = (lows[split] - mesh.edges[parents])[:, None] + widths[split, None] * NODES
        values[split] = self.on_panels(parents, offsets)
        return lows, widths, values * WEIGHTS * widths[:, None]

    def on_panels(self, panels: Indices, offsets: Floats) -> Floats:
        """Return each panel's polynomial at a row of distances from its start."""
        places = 2 * offsets / self.mesh.widths[panels, None] - 1
        return legendre.legval(places, self.series[panels].T[:, :, None], tensor=False)

    @property
    def points(self) -> tuple[Floats, Floats]:
        """Times and weights of points that stand for the signal's absolute value."""
        lows, widths, weights = self.cut(self.mesh.edges[-1] / 64)
        times = np.append(lows[:, None] + widths[:, None] * NODES, self.mesh.breaks)
        return times, np.abs(np.append(weights, self.atoms))

    @cached_property
    def outline(self) -> tuple[Floats, Floats]:
        """The points, gathered into a few thousand."""
        (times, sizes), horizon = self.points, self.mesh.edges[-1]
        bins = (times * (8192 / horizon)).astype(int)
        totals, moments = np.bincount(bins, sizes), np.bincount(bins, sizes * times)
        return moments[totals > 0] / totals[totals > 0], totals[totals > 0]

    @cached_property
    def noise(self) -> float:
        """The relative error of the polynomials, which is more than rounding if the signal itself is computed."""
        left_out = np.abs(self.series[:, -2:]).max(axis=1)
        # A panel that touches a singularity has had its mass set by `with_power_law`.
        left_out[self.mesh.singular_panels] = 0
        return float(self.mesh.widths @ left_out / self.size) if self.size else 0.0


def profiles_of(signals: Sequence[Signal], horizon: float) -> list[Profile]:
    """Sample signals on one mesh, so that a narrow peak of a density is found by the fall of its survival."""
    masses = [signal.masses(horizon) for signal in signals]
    breaks = np.unique(np.concatenate([[0.0], *(s.breaks(horizon) for s in signals), *(at for at, _ in masses)]))
    breaks = breaks[np.append(True, np.diff(breaks) > SAME_TIME * breaks[1:]) & (breaks < horizon)]
    if len(breaks) * len(signals) * ORDER > MAX_SAMPLES:
        raise OutOfReach
    lows, samples = _refined(signals, breaks, horizon)
    mesh = Mesh(np.append(lows, horizon), breaks)
    profiles = []
    for signal, values, (times, weights) in zip(signals, samples, masses, strict=True):
        values[mesh.singular_panels] = with_power_law(values[mesh.singular_panels])
        places = np.searchsorted(breaks, times[times < horizon], "right") - 1
        profiles.append(Profile(signal, mesh, values, np.bincount(places, weights[times < horizon], len(breaks))))
    return profiles


def sampled(signal: Signal, origins: Floats | float, elapsed: Floats) -> Floats:
    """Return a signal at origins + elapsed, without rounding the sum, which would blur a singularity."""
    flat = np.broadcast_to(origins, elapsed.shape).ravel()
    return signal.wide(elapsed.ravel(), origin=flat).spread(flat.shape).floats().reshape(elapsed.shape)


def with_power_law(samples: Floats) -> Floats:
    """Rescale samples on panels that start at a singularity, so that they sum to the integral of c * t**a."""
    middle = ORDER // 2
    power = np.log(samples[:, -1] / samples[:, middle]) / np.log(NODES[-1] / NODES[middle])
    power = np.where((power > -1) & (power < 0), power, 0)[:, None]
    return samples / ((power + 1) * (NODES**power @ WEIGHTS)[:, None])


def narrowest(start: Floats | float, horizon: float) -> Floats:
    """Return the width below which a panel is not split: its nodes would be rounded too coarsely."""
    return np.maximum(2.0**-40 * start, 2.0**-100 * horizon)


def _refined(signals: Sequence[Signal], breaks: Floats, horizon: float) -> tuple[Floats, Floats]:
    """Halve panels until every signal is a polynomial on each; return their starts and the samples."""
    edges = np.append(breaks, horizon)
    # All scales near 0 are looked at, since a density may live on any of them.
    edges = np.union1d(edges, edges[1] * 2.0 ** -np.arange(101))
    lows, highs = edges[:-1], edges[1:]
    before, peak = np.full((len(signals), len(lows)), np.inf), np.zeros((len(signals), 1))
    kept_lows, kept_samples, added = [], [], 0
    while len(lows):
        widths = highs - lows
        samples = np.array([sampled(signal, lows[:, None], widths[:, None] * NODES) for signal in signals])
        if not np.isfinite(samples).all():
            raise OutOfReach
        sizes, left_out = np.abs(samples).max(axis=2), np.abs(samples @ _TO_SERIES[:, -2:]).max(axis=2)
        peak = np.maximum(peak, (sizes * widths).max(axis=1, keepdims=True))
        rounding = 2e-14 * sizes + 8 * EPS * highs / widths * np.ptp(samples, axis=2) + 1e-290
        is_noise = (left_out > before / 8) & (left_out < 1e-9 * sizes)
        is_trivial = (left_out * widths < 1e-17 * peak) & ((left_out > before / 8) | (highs < 1e-6 * edges[101]))
        done = ((left_out <= rounding) | is_noise | is_trivial).all(axis=0) | (widths <= narrowest(lows, horizon))
        added += np.count_nonzero(~done)
        done |= added > _MAX_ADDED_PANELS
        kept_lows.append(lows[done])
        kept_samples.append(samples[:, done])
        middles = (lows + widths / 2)[~done]
        lows, highs = np.append(lows[~done], middles), np.append(middles, highs[~done])
        before = np.tile(left_out[:, ~done], 2)
    order = np.argsort(np.concatenate(kept_lows))
    return np.concatenate(kept_lows)[order], np.concatenate(kept_samples, axis=1)[:, order]
