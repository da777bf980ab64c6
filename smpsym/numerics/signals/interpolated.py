"""A signal whose values are costly, as piecewise Legendre series.

Each octave of time is fitted when it is first asked for, to an accuracy relative to its own largest value. So a
probability that starts like a power of t keeps its digits however early the time.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from smpsym.numerics.arrays import EPS, Complexes, Floats, Indices, Transform
from smpsym.numerics.quadrature.panels import NODES, series
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

# Three digits beyond the ten that results aim for.
_SMOOTH = 1e-13
# The signal's cost lies mostly in each call, so a few rounds make many panels. What stays rough shows in the errors.
_MAX_ROUNDS = 6
# A rough panel that begins at a break is cut at these shares of its width, and any other at its quarters.
_GRADED, _EVEN = np.append(0, 2.0 ** np.arange(-10, 1)), np.linspace(0, 1, 5)
# A panel of this width, as a share of its time, has a few thousand floats in it.
_NARROWEST = 2.0**-40
# So few times are not worth fitting their octaves for.
_FEW_TIMES = 3
# Bounds the work on an octave that never gets smooth.
_MAX_PANELS_PER_OCTAVE = 64
# Earlier times are left to the signal itself, since their nodes would be subnormal.
_EARLIEST = 2.0**-960


class _Table(NamedTuple):
    """Panels in ascending order. Coefficients and errors are in units of exp(`scales`)."""

    lows: Floats
    widths: Floats
    coefficients: Floats
    scales: Floats
    errors: Floats

    @staticmethod
    def joined(tables: list[_Table]) -> _Table:
        parts = [np.concatenate(part) for part in zip(*tables, strict=True)]
        return _Table(*(part[np.argsort(parts[0])] for part in parts))


@dataclass(frozen=True, eq=False)
class Interpolated(Signal):
    """The same signal, for quadratures that ask for many values."""

    signal: Signal
    _octaves: set[int] = field(default_factory=set)
    _tables: list[_Table] = field(default_factory=list)

    @property
    def start(self) -> float:
        return self.signal.start

    @property
    def end(self) -> float:
        return self.signal.end

    @property
    def abscissa(self) -> float:
        return self.signal.abscissa

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        return self.signal.masses(horizon)

    def breaks(self, horizon: float) -> Floats:
        return self.signal.breaks(horizon)

    def transformed(self, z: Complexes) -> Transform:
        return self.signal.transformed(z)

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(origin + elapsed, float)
        if times.size <= _FEW_TIMES:
            return self.signal.wide(times, before)
        inside = (times > max(self.start, _EARLIEST)) & (times < self.end)
        found = Wide(np.zeros(times.shape))
        if (own := ~inside & (times >= self.start) & (times <= self.end)).any():
            found = self.signal.wide(times[own], before).placed(own)
        return self._from_table(times[inside], before).placed(inside, found) if inside.any() else found

    def _from_table(self, times: Floats, before: bool) -> Wide:
        octaves = np.frexp(np.nextafter(times, 0) if before else times)[1]
        if new := sorted(set(np.unique(octaves).tolist()) - self._octaves):
            self._tables[:] = [_Table.joined([*self._tables, *self._fitted(np.array(new))])]
            self._octaves.update(new)
        (table,) = self._tables
        panels = np.searchsorted(table.lows, times, "left" if before else "right") - 1
        places = 2 * (times - table.lows[panels]) / table.widths[panels] - 1
        values = legendre.legval(places, table.coefficients[panels].T, tensor=False)
        return Wide(values, table.scales[panels], table.errors[panels])

    def _fitted(self, octaves: Indices) -> list[_Table]:
        """Return the panels of the octaves that end at these powers of two."""
        ends = np.ldexp(1.0, octaves)
        breaks = np.append(self.breaks(ends[-1]), self.start)
        edges = np.unique([*ends, *ends / 2, *breaks, min(self.end, ends[-1])])
        wanted = np.isin(np.frexp(edges[:-1])[1], octaves) & (edges[:-1] > 0)
        lows, widths = edges[:-1][wanted], np.diff(edges)[wanted]
        largest, tables = np.full(len(octaves), -np.inf), []
        for attempt in range(1, _MAX_ROUNDS + 1):
            table, truncations, noises = self._sampled(lows, widths)
            owners = np.searchsorted(octaves, np.frexp(lows)[1])
            np.maximum.at(largest, owners, np.where(table.coefficients.any(axis=1), table.scales, -np.inf))
            # Noise alone leaves last coefficients of about its own size, which cutting does not cure.
            rough = truncations > np.maximum(4 * noises, _SMOOTH * np.exp(largest[owners] - table.scales))
            rough &= (np.bincount(owners, rough)[owners] < _MAX_PANELS_PER_OCTAVE) & (attempt < _MAX_ROUNDS)
            rough &= widths > _NARROWEST * lows
            tables.append(_Table(*(part[~rough] for part in table)))
            if not rough.any():
                break
            pairs = zip(lows[rough], widths[rough], strict=True)
            cuts = [np.unique(low + width * (_GRADED if low in breaks else _EVEN)) for low, width in pairs]
            lows, widths = np.concatenate([each[:-1] for each in cuts]), np.concatenate(list(map(np.diff, cuts)))
        return tables

    def _sampled(self, lows: Floats, widths: Floats) -> tuple[_Table, Floats, Floats]:
        """Return some panels, with the size of their last coefficients and that of their samples' errors."""
        times = lows[:, None] + widths[:, None] * (NODES + 1) / 2
        found = self.signal.wide(times).spread(times.shape)
        sizes = np.log(np.abs(found.mantissa) + np.where(np.isfinite(found.error), found.error, 0)) + found.exponent
        scales = np.nan_to_num(np.fmax.reduce(sizes, axis=1), neginf=0.0)
        scaled = Wide(found.mantissa, found.exponent - scales[:, None], found.error)
        samples = scaled.floats()
        coefficients = series(samples)
        truncations = np.abs(coefficients[:, -3:]).max(axis=1)
        # The nodes are themselves rounded, which shows on a panel that is narrow beside its distance from 0.
        noises = scaled.errors().max(axis=1) + EPS * lows / widths * np.ptp(samples, axis=1)
        return _Table(lows, widths, coefficients, scales, truncations + noises), truncations, noises
