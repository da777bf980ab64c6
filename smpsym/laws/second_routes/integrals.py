"""The total, the moments and the tail of a density, by adaptive quadrature."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smpsym.laws.second_routes.agreement import Measured
from smpsym.numerics.arrays import Floats
from smpsym.numerics.quadrature.panels import (
    GRADING_DEPTH,
    LONGEST,
    NEGLIGIBLE,
    NO_TILT,
    Panels,
    graded_spans,
    reach,
    resolved,
)
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.signals.tails import TailSignal, running_integral
from smpsym.numerics.wide import Wide

# The logarithm of 1e-300, below which a density in floats is about to lose its digits.
_UNDERFLOW = -690.0


def integral(signal: Signal, power: int = 0, end: float = math.inf) -> Measured:
    """Return the integral of t**power times a signal, up to `end`."""
    weighted, is_whole = _Part(signal, power, signal.end) if power else signal, end == math.inf
    with np.errstate(all="ignore"):
        found = running_integral(weighted, np.array([0.0 if is_whole else end]), onwards=is_whole)
        return Measured(float(found.floats()[0]), float(found.errors()[0]))


def bulk_times(density: Signal) -> Floats:
    """Return ascending times that follow a density's mass, closely where its peaks are narrow."""

    def total(panels: Panels) -> Floats:
        return np.logaddexp.reduce(panels.log_sizes)

    with np.errstate(all="ignore"):
        length = min(reach(density, NO_TILT, 1.0)[0], LONGEST)
        panels = resolved(density, graded_spans(density, length, GRADING_DEPTH), NO_TILT, total)
        origins, lows, widths = panels.spans.chosen(panels.log_sizes[:, 0] >= total(panels) + NEGLIGIBLE)
    return np.sort(origins + lows + widths / 2)


def integrated_tail(density: Signal, bulk_end: float) -> Signal:
    """Return the survival function of a density that has next to no mass after `bulk_end`."""
    with np.errstate(all="ignore"):
        # Octaves from one rounding of a double up to near the largest one.
        times = np.minimum(bulk_end * (1 + np.append(0, np.exp2(np.arange(-52.0, 900)))), LONGEST)
        # The first round finds the octave in which the tail underflows, and the others narrow it down.
        for _ in range(3):
            counts = density.wide(times).logarithm + np.log(times) > _UNDERFLOW
            place = min(np.flatnonzero(counts).max(initial=0), len(times) - 2)
            times = np.linspace(times[place], times[place + 1], 33)
    return _IntegratedTail(density, 1.0, min(float(times[-1]), density.end))


@dataclass(frozen=True)
class _IntegratedTail(TailSignal):
    """The integral of a density from each time on. After `last` it is too small for floats, and is not sought."""

    last: float

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(origin + elapsed)
        vanished = Wide(np.zeros(times.shape))
        early = times < self.last
        with np.errstate(all="ignore"):
            if not early.any():
                return vanished
            return running_integral(self._cut, times[early], onwards=True).placed(early, vanished)

    @cached_property
    def _cut(self) -> Signal:
        # A known end spares the search for one, which runs through all floats if it meets only zeros.
        return _Part(self.measure, 0, self.last)


@dataclass(frozen=True)
class _Part(Signal):
    """A signal times t**power, up to the time `last`."""

    signal: Signal
    power: int
    last: float

    @property
    def start(self) -> float:
        return self.signal.start

    @property
    def end(self) -> float:
        return self.last

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        found = self.signal.wide(elapsed, before, origin)
        return found * Wide(origin + elapsed) ** self.power if self.power else found

    def breaks(self, horizon: float) -> Floats:
        return self.signal.breaks(horizon)
