"""A signal as a sum of onsets, one for each break, and their transforms on a short stretch of time.

The onset at a break is its atom, plus the piece after it, less the piece before it carried on. It is zero before
the break and smooth after it, so the signal's transform is a sum of exp(-s*break) times transforms with no delay.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, factorial

import numpy as np

from smpsym.inversion.renewal.network import Decay, Part
from smpsym.inversion.renewal.profiles import NODES, ORDER, WEIGHTS, Indices, Profile, narrowest, with_power_law
from smpsym.inversion.renewal.smoothing import CUT_OFF, TOP_FREQUENCY, filters
from smpsym.numerics.signal import Complexes, Floats

_PERIOD, _DAMPING = 4, 7.5
_MAX_ROUGH_PIECES = 256
_POWERS = np.arange(ORDER)
_FACTORIALS = np.array([float(factorial(k)) for k in range(ORDER)])
# The k-th derivative at 1 of the n-th Legendre polynomial on [0, 1].
_AT_END = np.array([[comb(n, k) * comb(n + k, k) for k in range(ORDER)] for n in range(ORDER)]) * _FACTORIALS
_AT_START = _AT_END * (-1.0) ** np.add.outer(_POWERS, _POWERS)
# At s = 1/(i * TINY) a transform is its atom + i * TINY * its first value, and products keep that form.
TINY = 1e-150
# Stands for the first value of a density that has none, so that multiplying it by zero is harmless.
UNBOUNDED = 1e50


@dataclass(frozen=True)
class Window:
    """A Bromwich line for the times up to `ratio` widths after a break, under a filter of that width."""

    width: float
    ratio: int
    shift: float

    @cached_property
    def points(self) -> Complexes:
        """The points of the line, less the shift."""
        return _unit_line(self.ratio) / self.width

    @cached_property
    def weights(self) -> Complexes:
        """The weights of the points under each of the filters."""
        weights = filters(-1j * _unit_line(self.ratio)) * (2 / (_PERIOD * self.ratio * self.width))
        weights[:, 0] /= 2
        return weights


@cache
def _unit_line(ratio: int) -> Complexes:
    return _DAMPING / ratio + 1j * np.arange(0, TOP_FREQUENCY, 2 * np.pi / (_PERIOD * ratio))


@cache
def _unit_rule(ratio: int) -> tuple[Floats, Complexes]:
    """Return the edges of panels that shrink towards 0, and the matrix from samples on them to a transform."""
    edges = np.concatenate([[0], 3.0 ** np.arange(-60, 0) / 8, np.arange(1, 8 * (ratio + 1) + 1) / 8])
    widths = np.diff(edges)[:, None]
    times = (edges[:-1, None] + widths * NODES).ravel()
    return edges, (widths * WEIGHTS).reshape(-1, 1) * np.exp(-np.outer(times, _unit_line(ratio)))


class Onsets:
    """The onsets of a profile. Most are polynomials; a singular or steep one is rough, and is integrated."""

    def __init__(self, profile: Profile, width: float) -> None:
        self.profile, self.width = profile, width
        mesh = profile.mesh
        self.delays = mesh.breaks
        self._ends = self._derivatives(mesh.last_panels, _AT_END)
        starts = self._derivatives(mesh.first_panels, _AT_START)
        alive = np.logical_or.reduceat(profile.samples.any(axis=1), mesh.first_panels)
        is_rough = alive & (mesh.first_panels < mesh.last_panels) & (mesh.widths[mesh.first_panels] < 3 * width)
        self._rough = np.flatnonzero(is_rough)[:_MAX_ROUGH_PIECES]
        starts[self._rough] = 0
        starts[1:] -= self._ends[:-1]
        # Orders that the filter could not tell from rounding would only grow large and cancel.
        effects = np.abs(starts) / (CUT_OFF / 2) ** _POWERS
        self._steps = _chopped(starts, effects > 1e-17 * effects.max(axis=1, keepdims=True))
        self._integrals: dict[Window, Complexes] = {}

    def transforms(self, window: Window, columns: slice | Indices, pieces: Indices) -> Complexes:
        """Return the transforms of some onsets (rows) at some points of a window's line."""
        s = (window.shift + window.points[columns]) * self.width
        orders = self._steps.shape[1]
        powers = self.width / s ** (_POWERS[:orders, None] + 1)
        result = (self._steps[pieces] @ np.ascontiguousarray(powers).view(float)).view(complex)
        result += self.profile.atoms[pieces, None]
        if len(self._rough):
            places = np.searchsorted(self._rough, pieces).clip(max=len(self._rough) - 1)
            is_rough = self._rough[places] == pieces
            if is_rough.any():
                if window not in self._integrals:
                    self._integrals[window] = np.array([self._integral(window, piece) for piece in self._rough])
                result[is_rough] += self._integrals[window][:, columns][places[is_rough]]
        return result

    @cached_property
    def at_infinity(self) -> Complexes:
        """The transforms at s = 1/(i * TINY)."""
        jumps = self._steps[:, 0].copy()
        first_values = self.profile.signal.values(self.delays[self._rough])
        jumps[self._rough] += np.nan_to_num(first_values, nan=UNBOUNDED, posinf=UNBOUNDED, neginf=-UNBOUNDED)
        return self.profile.atoms + 1j * TINY * jumps

    def _derivatives(self, panels: Indices, table: Floats) -> Floats:
        """Return derivatives at one end of some panels, with the filter's width as the unit of time."""
        series = self.profile.series[panels]
        is_signal = np.abs(series) > 4e-15 * np.abs(series).max(axis=1, keepdims=True)
        series = np.where(np.logical_or.accumulate(is_signal[:, ::-1], axis=1)[:, ::-1], series, 0)
        scales = np.minimum(self.width / self.profile.mesh.widths[panels, None], 1e18)
        return series @ table * scales**_POWERS

    def _integral(self, window: Window, piece: int) -> Complexes:
        mesh, start = self.profile.mesh, self.delays[piece]
        edges, matrix = _unit_rule(window.ratio)
        edges = edges * window.width
        # The panels that are too near the break to be sampled are merged into one.
        first = int(np.searchsorted(edges, min(narrowest(start, window.width), window.width / 9)))
        edges = np.append(0, edges[first:])
        times = edges[:-1, None] + np.diff(edges)[:, None] * NODES
        beyond = (times - (mesh.edges[mesh.last_panels[piece] + 1] - start)) / self.width
        values = np.polynomial.polynomial.polyval(beyond, self._ends[piece] / _FACTORIALS)
        values[beyond < 0] = self.profile.signal.values(start + times[beyond < 0])
        values[:1] = with_power_law(values[:1])
        values *= np.exp(-window.shift * times)
        head = (values[0] * WEIGHTS * edges[1]) @ np.exp(-np.outer(times[0], window.points))
        return head + window.width * (values[1:].ravel() @ matrix[first * ORDER :].view(float)).view(complex)


class DecayOnset:
    """An exponential, which is its own single onset."""

    delays = np.zeros(1)

    def __init__(self, decay: Decay) -> None:
        self.decay = decay
        self.at_infinity = np.array([1j * TINY * decay.weight])

    def transforms(self, window: Window, columns: slice | Indices, pieces: Indices) -> Complexes:
        values = self.decay.weight / (window.shift + window.points[columns] + self.decay.rate)
        return np.broadcast_to(values, (len(pieces), len(values)))


AnyOnsets = Onsets | DecayOnset


def onsets_of(part: Part, width: float) -> AnyOnsets:
    return Onsets(part, width) if isinstance(part, Profile) else DecayOnset(part)


def _chopped(table: Floats, matters: np.ndarray) -> Floats:
    """Zero each row past the last entry that matters, and drop the columns that are then empty."""
    kept = np.logical_or.accumulate(matters[:, ::-1], axis=1)[:, ::-1]
    return np.where(kept, table, 0)[:, : max(1, np.count_nonzero(kept.any(axis=0)))]
