"""Adaptive Gauss-Legendre quadrature on geometrically graded panels, for integrands of any size.

Panels double in width after each break of the integrand, which resolves an algebraic or logarithmic singularity there
and every time scale alike. On each panel the samples give a Legendre series, whose last three coefficients estimate
the error. A panel is split until that is down to the noise of its samples, or negligible in the integral.

The integrand is signal(t) * exp(-tilt*t), for several tilts at once: a tilt is the real part of a transform's
argument. Each panel keeps a scale of its own, so that nothing underflows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from smpsym.numerics.arrays import EPS, Floats, Indices, Mask
from smpsym.numerics.quadrature.gauss import halved, to_legendre_series
from smpsym.numerics.wide import Wide

# On [x, 2x], the series of a function that is singular at 0 falls by 3 + sqrt(8) with each degree. So its last three
# coefficients, from degree 21 on, are at rounding.
ORDER = 24
NODES, WEIGHTS = legendre.leggauss(ORDER)
_TO_SERIES = to_legendre_series(ORDER)
_TO_ENDS = _TO_SERIES @ legendre.legvander(np.array([-1.0, 1.0]), ORDER - 1).T
# The logarithm of the share of an integral that a panel's error may have.
NEGLIGIBLE = math.log(EPS / 8)
# The range of times, with room for a few more octaves and factors before floats end at 2**1024.
LONGEST = 2.0**960
_SHORTEST = 2.0**-960
# The first panel, as a share of the shortest time that matters. A shallower start takes more rounds of splitting at a
# singularity, and a deeper one wastes samples where there is none.
GRADING_DEPTH = 2.0**-20
NO_TILT = np.zeros(1)
# Octaves in one round of splitting or scanning: a compromise between calls of the integrand and needless samples.
_OCTAVES_AT_ONCE = 16
# An integrand whose logarithm passes this, about twice that of the largest float, is taken to diverge.
_OVERFLOW = 1500
# A sample exp(-50) times the largest of its panel is far below that one's rounding, exp(-36).
_STEEP = 50
_ONES = np.ones(ORDER)
# Extrapolating to a panel's ends magnifies its errors, so a step must exceed them by a wide margin.
_CLEAR_STEP = 1000
# An exponent of this size is rounded by 1e-7.
_VAST = 1e9
# Enough for a panel of width 1 at an origin to reach _SHORTEST, and for any other to reach the spacing of floats.
_MAX_ROUNDS = 70
# Bounds the work on an integrand that never gets smooth. What stays rough shows in the errors.
_MAX_NEW_PANELS = 4000
# About 1 MB of samples for an integrand. A large batch is not kept, as it would soon push out all the others.
_ROWS_KEPT = 2000
_MOST_PANELS_KEPT = _ROWS_KEPT // 4


class Integrand(Protocol):
    """What the panels need of a function that is zero outside [`start`, `end`]. A `Signal` is one."""

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...

    @property
    def sample_cache(self) -> SampleCache: ...

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide: ...

    def breaks(self, horizon: float) -> Floats: ...


class SampleCache:
    """One integrand's samples, by where they were taken. Panels end on powers of two, so the same ones come back."""

    def __init__(self) -> None:
        self._rows: dict[Hashable, Floats] = {}

    def rows(self, keys: Sequence[Hashable], sample: Callable[[list[int]], Wide]) -> Wide:
        """Return a row for each key. `sample` is given the positions of those that are new."""
        if len(self._rows) > _ROWS_KEPT:
            self._rows = {}
        rows = self._rows
        new = [position for position, key in enumerate(keys) if key not in rows]
        if new:
            found = sample(new)
            parts = np.array([found.mantissa, found.exponent, found.error]).swapaxes(0, 1)
            rows.update(zip((keys[position] for position in new), parts, strict=True))
        return Wide(*np.array([rows[key] for key in keys]).swapaxes(0, 1))


class Spans(NamedTuple):
    """The intervals from origin + low to origin + low + width."""

    origins: Floats
    lows: Floats
    widths: Floats

    @staticmethod
    def between(origin: float, edges: Floats) -> Spans:
        return Spans(np.full(len(edges) - 1, origin), edges[:-1], np.diff(edges))

    @staticmethod
    def joined(parts: list[Spans]) -> Spans:
        return Spans(*map(np.concatenate, zip(*parts, strict=True)))

    def chosen(self, which: Mask | Indices) -> Spans:
        return Spans(*(part[which] for part in self))

    @property
    def offsets(self) -> Floats:
        """Each panel's nodes, counted from its origin."""
        return self.lows[:, None] + self.widths[:, None] * (NODES + 1) / 2

    def split(self) -> Spans:
        """Halve each span; one that touches its origin, where a singularity may be, is cut many times."""
        inner, first = self.chosen(self.lows > 0), self.chosen(self.lows == 0)
        ends = np.outer(first.widths, np.append(0, 2.0 ** np.arange(-_OCTAVES_AT_ONCE, 1)))
        graded = Spans(np.repeat(first.origins, _OCTAVES_AT_ONCE + 1), ends[:, :-1].ravel(), np.diff(ends).ravel())
        return Spans.joined([Spans(np.tile(inner.origins, 2), *halved(inner.lows, inner.widths)), graded])


class Panels(NamedTuple):
    """The integrands signal(t) * exp(-tilt*t). Arrays run over panels, then tilts, then nodes.

    `samples` hold the integrand times the panel's width, in units of exp(`scales`), as do the errors.
    """

    spans: Spans
    samples: Floats
    scales: Floats
    truncations: Floats
    noises: Floats

    @property
    def log_sizes(self) -> Floats:
        return np.log(np.abs(self.samples) @ WEIGHTS / 2) + self.scales

    def chosen(self, which: Mask | Indices) -> Panels:
        return Panels(self.spans.chosen(which), *(part[which] for part in self[1:]))

    def joined(self, other: Panels) -> Panels:
        arrays = map(np.concatenate, zip(self[1:], other[1:], strict=True))
        return Panels(Spans.joined([self.spans, other.spans]), *arrays)


def series(samples: Floats) -> Floats:
    """Return the Legendre coefficients of the polynomials through some samples."""
    return samples @ _TO_SERIES


def octaves(shortest: float, length: float) -> Floats:
    """Return 0, the powers of two from about `shortest` up to `length`, and `length`."""
    first = math.floor(math.log2(max(min(shortest, length), _SHORTEST)))
    powers = 2.0 ** np.arange(first, math.ceil(math.log2(length)))
    return np.concatenate([[0], powers, [length]])


def resolved(signal: Integrand, spans: Spans, tilts: Floats, reference: Callable[[Panels], Floats]) -> Panels:
    """Refine panels until each is exact to rounding, or negligible beside exp(`reference`)."""
    panels = _sampled(signal, spans, tilts)
    # Many spans must not use up the budget, so each may be halved three times on top of it.
    budget = _MAX_NEW_PANELS + 8 * len(spans.lows)
    for _ in range(_MAX_ROUNDS):
        least = reference(panels) + NEGLIGIBLE
        matters = np.log(panels.truncations) + panels.scales >= least
        # Noise alone leaves last coefficients of about its own size, which splitting does not cure.
        rough = (matters & (panels.truncations > 4 * panels.noises)).any(axis=1)
        # If nothing was seen anywhere, all of the signal may lie before the first node.
        rough |= (panels.spans.lows == 0) & np.isneginf(panels.scales).all()
        rough |= _at_a_step(panels, least)
        # A narrower panel has too few floats in it for its nodes.
        rough &= panels.spans.widths > np.maximum(_SHORTEST, 64 * EPS * panels.spans.lows)
        if not rough.any():
            break
        finer = panels.spans.chosen(rough).split()
        budget -= len(finer.lows)
        if budget < 0:
            break
        panels = panels.chosen(~rough).joined(_sampled(signal, finer, tilts))
    return panels


def _at_a_step(panels: Panels, least: Floats) -> Mask:
    """Say which panels do not meet a neighbour, by so much that more than exp(`least`) may be hidden at that edge.

    A narrow peak or cliff that lies on an edge is beyond the outer nodes, and leaves a panel looking smooth.
    """
    origins, lows, widths = panels.spans
    order = np.lexsort((lows, origins))
    touching = origins[order[1:]] == origins[order[:-1]]
    left, right = order[:-1][touching], order[1:][touching]
    units = panels.scales - np.log(widths)[:, None]
    unit = np.maximum(units[left], units[right])
    before, after = np.exp(units[left] - unit), np.exp(units[right] - unit)
    ends, doubts = panels.samples @ _TO_ENDS, panels.truncations + panels.noises
    steps = np.abs(ends[left, :, 1] * before - ends[right, :, 0] * after)
    # Under a vast exponent the factors of moderate size are lost, so that heights cannot be compared.
    is_clear = (steps > _CLEAR_STEP * (doubts[left] * before + doubts[right] * after)) & (np.abs(unit) < _VAST)
    found = np.zeros(len(lows), bool)
    if not is_clear.any():
        return found
    heights = np.where(is_clear, np.log(steps), -np.inf)
    for side in (left, right):
        hidden = heights + unit + np.log(widths[side] * (1 + NODES[0]) / 2)[:, None]
        found[side] |= (hidden > np.broadcast_to(least, units.shape)[side]).any(axis=1)
    return found


def _sampled(signal: Integrand, spans: Spans, tilts: Floats) -> Panels:
    offsets, origins = spans.offsets, spans.origins[:, None]

    def sample(new: list[int] | slice) -> Wide:
        return signal.wide(offsets[new], False, origins[new]).spread(offsets[new].shape)

    keys = list(zip(*(part.tolist() for part in spans), strict=True))
    found = signal.sample_cache.rows(keys, sample) if len(keys) < _MOST_PANELS_KEPT else sample(slice(None))
    damping = tilts[:, None] * (origins + offsets)[:, None, :]
    exponents = found.live_exponent[:, None, :] - damping
    scales = exponents.max(axis=2)
    exponents -= np.where(np.isfinite(scales), scales, 0)[..., None]
    factors = np.exp(exponents) * spans.widths[:, None, None]
    # A node that was rounded onto a singular end adds nothing; its neighbours show the error.
    mantissa = np.where(np.isinf(found.mantissa), 0, found.mantissa)
    samples = np.where(factors > 0, mantissa[:, None, :] * factors, 0)
    noise = np.where(factors > 0, found.rounding[:, None, :] * factors + EPS * np.abs(damping * samples), 0)
    truncations = np.abs(np.tensordot(_TO_SERIES[:, -3:], samples, (0, 2))).max(axis=0)
    # However uncertain its samples, a panel on which all but a few vanish beside the largest is not resolved.
    is_steep = np.isfinite(scales) & ((exponents >= -_STEEP) @ _ONES < ORDER // 2)
    # The nodes are themselves rounded, which shows on a panel that is narrow beside its distance from the origin.
    jitter = EPS / 2 * (spans.lows / spans.widths)[:, None] * np.ptp(samples, axis=2)
    noises = np.where(is_steep, 0, noise @ WEIGHTS / 2 + np.fmax(jitter, 0))
    # Beside a singularity, most of the error lies before the first node, where the series does not see it. So a
    # truncation that is clearly not noise is enlarged there. The factor is a margin, not a bound.
    hidden = (spans.lows == 0)[:, None] & (truncations > 1e3 * noises)
    return Panels(spans, samples, scales, np.where(hidden, 30 * truncations, truncations), noises)


def reach(signal: Integrand, tilts: Floats, first: float) -> Floats:
    """Return for each tilt how long after its start the signal still counts; infinite if it does for ever.

    The search runs outwards from the time `first`.
    """
    length = signal.end - signal.start
    if length < math.inf:
        return np.full(len(tilts), length)
    found, peaks = np.full(len(tilts), np.inf), np.full(len(tilts), -np.inf)
    offsets: Floats = np.exp2(math.floor(math.log2(first)) + np.arange(-_OCTAVES_AT_ONCE // 2, _OCTAVES_AT_ONCE // 2))
    while np.any(np.isinf(found) & (peaks < _OVERFLOW)) and offsets[-1] < LONGEST:
        scanned = _scanned(signal, offsets)
        # A value within its own error counts as zero, unless it is too large to be what a cancellation left.
        logs = np.where(np.abs(scanned.mantissa) > np.minimum(scanned.error, 1e-3), scanned.logarithm, -np.inf)
        sizes = logs + np.log(offsets) - np.outer(tilts, offsets)
        running = np.maximum(np.fmax.accumulate(sizes, axis=1), peaks[:, None])
        # Where only zeros were seen so far, the signal may yet begin, until the tilt has wiped it out.
        # exp(-800) is zero in floats. The margin of exp(8) allows for the rest of the tail, beyond the samples.
        over = (sizes < running + NEGLIGIBLE - 8) | (np.isneginf(running) & (np.outer(tilts, offsets) > 800))
        over = np.logical_and.accumulate(over[:, ::-1], axis=1)[:, ::-1]
        found = np.where(np.isinf(found) & over[:, -1], offsets[over.argmax(axis=1)], found)
        peaks, offsets = running[:, -1], offsets * 2.0**_OCTAVES_AT_ONCE
    return np.where(np.isinf(found) & np.isneginf(peaks), LONGEST, np.where(peaks < _OVERFLOW, found, np.inf))


def _scanned(signal: Integrand, offsets: Floats) -> Wide:
    return signal.sample_cache.rows(
        offsets.tolist(), lambda new: signal.wide(offsets[new], False, signal.start).spread((len(new),))
    )


def graded_spans(signal: Integrand, length: float, shortest: float) -> Spans:
    """Cover a time from the signal's start with panels that grow by doubling after each of its breaks."""
    start = signal.start
    breaks = signal.breaks(start + length)
    origins = np.unique(np.append(start, breaks[(breaks > start) & (breaks < start + length)]))
    lengths = np.append(np.diff(origins), length - (origins[-1] - start))
    # Among many breaks the gaps are short, and refinement finds what needs grading.
    few = len(origins) if len(origins) <= 8 else 1
    spans = [Spans.between(origins[k], octaves(min(shortest, lengths[k] / 16), lengths[k])) for k in range(few)]
    return Spans.joined([*spans, Spans(origins[few:], np.zeros(len(origins) - few), lengths[few:])])
