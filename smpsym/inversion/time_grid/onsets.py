"""A signal as a sum of onsets, one for each break, and their transforms on a short stretch of time.

The onset at a break is its atom, plus the piece after it, less the piece before it carried on. It is zero before the
break and smooth after it, so the signal's transform is a sum of exp(-s*break) times transforms with no delay. For
example, the uniform density on (1, 2) is a step up at 1 and a step down at 2: (exp(-s) - exp(-2*s))/s.

This is the truncated power form of a spline. If the k-th derivative jumps by c, the onset's transform has the term c
/ s**(k + 1). An onset need only be right for a few widths of the filter, since `jump_correction` looks no further.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import comb, factorial

import numpy as np

from smpsym.inversion.time_grid.network import Decay
from smpsym.inversion.time_grid.nonuniform_fft import PeriodicGrid
from smpsym.inversion.time_grid.profiles import NODES, ORDER, Indices, Mesh, Profile, narrowest, sampled, with_power_law
from smpsym.inversion.time_grid.smoothing import CUT_OFF, STEPS_PER_WIDTH, filters
from smpsym.numerics.arrays import Complexes, Floats, Mask

# A window's period and its damping, in units of the time that it serves. Aliases are damped by exp(-4 * 7.5) = 1e-13,
# and rounding grows by up to exp(7.5) = 1800. On the benchmark a damping of 5.5 makes the errors about 50 times larger
# at the ninth decile, and one of 10 changes little.
_PERIOD, _DAMPING = 4, 7.5
# Each rough piece takes an FFT in each window. Any further ones are treated as polynomials, and the probes show what
# that misses.
_MAX_ROUGH_PIECES = 64
_POWERS = np.arange(ORDER)
_FACTORIALS = np.array([float(factorial(k)) for k in range(ORDER)])
# The k-th derivative at 1 of the n-th Legendre polynomial on [0, 1].
_AT_END = np.array([[comb(n, k) * comb(n + k, k) for k in range(ORDER)] for n in range(ORDER)]) * _FACTORIALS
_AT_START = _AT_END * (-1.0) ** np.add.outer(_POWERS, _POWERS)
# At s = 1/(i * INSTANT) a transform is its atom + i * INSTANT * its first value, and products keep that form. Its
# square is negligible and still a float.
INSTANT = 1e-150
# Stands for the first value of a density that has none, so that multiplying it by zero is harmless. It is far above
# real values, and far below 1/INSTANT.
UNBOUNDED = 1e50

# Gives the transforms of some onsets of a signal, a row for each.
Table = Callable[[Indices], Complexes]


@dataclass(frozen=True)
class Window:
    """A Bromwich line for the times up to `ratio` widths after a break, under a filter of that width.

    The filter is centred on the real part `shift`, as the grid's is.
    """

    width: float
    ratio: int
    shift: float

    @cached_property
    def periodic(self) -> PeriodicGrid:
        damping = self.shift + _DAMPING / (self.ratio * self.width)
        return PeriodicGrid(self.width / STEPS_PER_WIDTH, _PERIOD * self.ratio * STEPS_PER_WIDTH, damping)

    @cached_property
    def points(self) -> Complexes:
        return np.asarray(self.periodic.damping + 1j * self.periodic.frequencies, complex)

    @cached_property
    def weights(self) -> Complexes:
        """The weights of the points under each of the filters."""
        weights = filters(-1j * (self.points - self.shift) * self.width) * (2 / self.periodic.period)
        weights[:, 0] /= 2
        return weights


class Onsets:
    """The onsets of a profile. Most are polynomials; a singular or steep one is rough, and is integrated.

    With `whole`, a piece much shorter than the filter is not carried on, which would make it large, but counts
    as one rough onset that ends where the piece does.
    """

    def __init__(self, profile: Profile, width: float, whole: bool) -> None:
        self.profile, self.width = profile, width
        mesh = profile.mesh
        self.delays = mesh.breaks
        self._whole = short_pieces(profile, width) & whole
        # The widest window needs an onset for 3 widths. The polynomial of a shorter first panel would be extrapolated.
        is_steep = (mesh.first_panels < mesh.last_panels) & (mesh.widths[mesh.first_panels] < 3 * width)
        self._rough = np.union1d(
            np.flatnonzero(self._whole), np.flatnonzero(is_steep & profile.alive)[:_MAX_ROUGH_PIECES]
        )
        starts = self._derivatives(mesh.first_panels, _AT_START)
        ends = self._derivatives(mesh.last_panels, _AT_END)
        # A piece that ends in a singularity cannot be carried on. The probes then show its break as unresolved. A last
        # panel a thousand times narrower than the filter is taken as the sign of one.
        ends_steeply = (mesh.first_panels < mesh.last_panels) & (mesh.widths[mesh.last_panels] < width / 1024)
        starts[self._rough] = ends[self._whole | ends_steeply] = 0
        starts[1:] -= ends[:-1]
        self._ends = {piece: ends[piece].copy() for piece in self._rough}
        # Orders that the filter could not tell from rounding would only grow large and cancel. Their sizes are compared
        # at half the cut-off, where the filter begins to take something away.
        steps = _chopped(starts, np.abs(starts) / (CUT_OFF / 2) ** _POWERS, 1e-17)
        self._steps = steps[:, : 1 + np.flatnonzero(steps.any(axis=0)).max(initial=0)].copy()
        self._integrals: dict[Window, Complexes] = {}

    def transforms(self, window: Window, columns: slice | Indices) -> Table:
        """Return the transforms of the onsets at some points of a window's line."""
        if window not in self._integrals:
            found = [window.periodic.transform(self._stretch(window, piece)) for piece in self._rough]
            self._integrals = {window: np.reshape(found, (len(found), len(window.points)))}
        integrals = self._integrals[window][:, columns]
        powers = self.width / (window.points[columns] * self.width) ** (_POWERS[: self._steps.shape[1], None] + 1)
        places = np.full(len(self.delays), -1)
        places[self._rough] = np.arange(len(self._rough))

        def rows(pieces: Indices) -> Complexes:
            result = (self._steps[pieces] @ powers.view(float)).view(complex)
            result += self.profile.atoms[pieces, None]
            rough = places[pieces]
            result[rough >= 0] += integrals[rough[rough >= 0]]
            return result

        return rows(np.arange(len(places))).__getitem__ if len(places) <= _MAX_ROUGH_PIECES else rows

    @cached_property
    def at_infinity(self) -> Complexes:
        """The transforms at s = 1/(i * INSTANT)."""
        jumps = self._steps[:, 0].copy()
        first_values = self.profile.signal.values(self.delays[self._rough])
        jumps[self._rough] += np.nan_to_num(first_values, nan=UNBOUNDED, posinf=UNBOUNDED, neginf=-UNBOUNDED)
        return self.profile.atoms + 1j * INSTANT * jumps

    def _derivatives(self, panels: Indices, table: Floats) -> Floats:
        """Return derivatives at one end of some panels, with the filter's width as the unit of time."""
        series = self.profile.series(panels)
        # The 15th power of the scale must not overflow.
        scales = np.minimum(self.width / self.profile.mesh.widths[panels, None], 1e18)
        # Coefficients below about 20 EPS are rounding, which differentiation would magnify.
        return _chopped(series, np.abs(series), 4e-15) @ table * scales**_POWERS

    def _stretch(self, window: Window, piece: int) -> Profile:
        """Return a rough piece, moved to time 0 and carried on for as long as it can affect the window."""
        mesh, start = self.profile.mesh, self.delays[piece]
        own = mesh.edges[mesh.first_panels[piece] : mesh.last_panels[piece] + 2] - start
        end = min((window.ratio + 1) * window.width, own[-1] if self._whole[piece] else np.inf)
        edges = np.append(own[own < end], end)
        # The profile's own panels serve, unless the window is so short that it sees into the first of them: that panel
        # is tiny beside its piece, so it holds a singularity, but is not tiny beside the window. Both ratios are rough.
        is_magnified = end < 1e5 * own[1] and own[1] < 1e-6 * own[-1]
        if is_magnified:
            # Panels that shrink by 3 reach 2**-100 of the end, as the profile's own do, in 64 steps.
            graded = end * 3.0 ** -np.arange(64)
            edges = np.union1d(edges, graded[graded >= min(float(narrowest(start, end)), end / 9)])
        elapsed = edges[:-1, None] + np.diff(edges)[:, None] * NODES
        inside = int(np.count_nonzero(edges[:-1] < own[-1]))
        values = np.empty(elapsed.shape)
        values[inside:] = ((elapsed[inside:, :, None] - own[-1]) / self.width) ** _POWERS @ (
            self._ends[piece] / _FACTORIALS
        )
        if is_magnified:
            values[:inside] = sampled(self.profile.signal, start, elapsed[:inside])[0]
            values[:1] = with_power_law(values[:1])
        else:
            panels = mesh.first_panels[piece] + np.arange(inside)
            values[:inside] = self.profile.samples[panels]
            # The window may end inside the last panel.
            values[inside - 1] = self.profile.on_panels(panels[-1:], np.diff(edges)[inside - 1 : inside, None] * NODES)
        return Profile(self.profile.signal, Mesh(edges, edges[:1]), values, np.zeros(1))


class DecayOnset:
    """An exponential, which is its own single onset."""

    delays = np.zeros(1)

    def __init__(self, decay: Decay) -> None:
        self.decay = decay
        self.at_infinity = np.array([1j * INSTANT * decay.weight])

    def transforms(self, window: Window, columns: slice | Indices) -> Table:
        values = self.decay.weight / (window.points[columns] + self.decay.rate)
        return lambda pieces: np.broadcast_to(values, (len(pieces), len(values)))


AnyOnsets = Onsets | DecayOnset


def short_pieces(profile: Profile, width: float) -> Mask:
    """Mark the pieces that are best kept whole under a filter of this width, unless they are many."""
    short = profile.alive & (np.diff(profile.mesh.breaks, append=np.inf) < width)
    return short & (np.count_nonzero(short) <= _MAX_ROUGH_PIECES)


def _chopped(table: Floats, sizes: Floats, share: float) -> Floats:
    """Zero each row past the last entry whose size is above a share of the row's largest."""
    matters = sizes > share * sizes.max(axis=1, keepdims=True)
    return np.where(np.logical_or.accumulate(matters[:, ::-1], axis=1)[:, ::-1], table, 0)
