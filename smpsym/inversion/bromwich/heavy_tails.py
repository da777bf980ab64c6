"""Far tails that are heavier than their exponential rate, so that no pole dominates them.

No single line gives such a tail its relative accuracy. So each entry is cut smoothly in two at about the time wanted.
The paths with short sojourns only have a transform with a dominant pole, and the others a transform that is as small
as the tail itself. The method is ours. It rests on the principle of a single big jump: a sum of subexponential times
is large mostly because one of them is.
"""

from __future__ import annotations

from functools import partial

import mpmath
import numpy as np

from smpsym.algebra.piecewise.shapes import wide_erfc
from smpsym.inversion.bromwich.line import BromwichInversion
from smpsym.inversion.estimate import Tolerance, unknown
from smpsym.inversion.transform_system import MeasureRow, RateRow, Resolvent, TransformSystem
from smpsym.numerics.arrays import Floats
from smpsym.numerics.signals.pieces import Multiplier, Piece, Superposition
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

# Each cut takes two inversions with quadratures of their own.
MAX_CUTS = 12

# Every time is then within 19% of its cut.
_CUTS_PER_OCTAVE = 2
# The switch takes about a 16th of the cut's time. A sharper one would need more terms. A softer one would leak the bulk
# of the distribution into the late part, where it has the weight erfc(16) = 2e-113.
_SHARPNESS = 16


def heavy_tail_values(system: TransformSystem, times: Floats, tolerance: Tolerance) -> Wide | None:
    """Return the solution at late times; None if a pole dominates it, or if the times need too many cuts."""
    cuts = 2 ** (np.round(_CUTS_PER_OCTAVE * np.log2(times)) / _CUTS_PER_OCTAVE)
    if not 0 < len(np.unique(cuts)) <= MAX_CUTS or not _has_heavy_tail(system, times.max()):
        return None
    found = unknown(len(times))
    for cut in np.unique(cuts):
        parts = [BromwichInversion(part).values(times[cuts == cut], tolerance) for part in _split(system, cut)]
        found = Wide.total(parts).placed(cuts == cut, found)
    return found


def _has_heavy_tail(system: TransformSystem, time: float) -> bool:
    if system.integrations or not any(-np.inf < signal.abscissa == system.abscissa for signal in system.signals):
        return False
    # A pivot that has no zero at the abscissa hardly changes between these two points. One that has falls a
    # thousandfold.
    escapes = system.resolvent.escapes(system.abscissa + np.array([1e-3, 1], complex) / time).real
    return bool(np.all((escapes[:, 0] > 0) & (escapes[:, 0] > escapes[:, 1] / 2)))


def _split(system: TransformSystem, cut: float) -> tuple[TransformSystem, TransformSystem]:
    """Return the equations of the paths whose stays all are short, and of those with a long one."""
    rows, start = system.resolvent.rows, system.resolvent.start
    signals = {i: b for i, b in system.forcing.items() if isinstance(b, Signal)}
    short_forcing = {**system.forcing, **{i: _part(b, cut, late=False) for i, b in signals.items()}}
    short = Resolvent([_short_row(row, cut, 0) for row in rows], start)
    # After its last long stay a path moves on to a second copy of the unknowns, in which all stays are short.
    both = [_long_row(row, cut, len(rows)) for row in rows] + [_short_row(row, cut, len(rows)) for row in rows]
    forcing = {len(rows) + i: b for i, b in short_forcing.items()} | {
        i: _part(b, cut, late=True) for i, b in signals.items()
    }
    return TransformSystem(short, short_forcing), TransformSystem(Resolvent(both, start), forcing)


def _short_row(row: RateRow | MeasureRow, cut: float, offset: int) -> RateRow | MeasureRow:
    if isinstance(row, RateRow):
        return RateRow({offset + j: rate for j, rate in row.exits.items()}, row.lost)
    exits: dict[int, Signal] = {offset + j: _part(exit, cut, late=False) for j, exit in row.exits.items()}
    return MeasureRow(exits, row.survival, _lost(row, cut, sign=1))


def _long_row(row: RateRow | MeasureRow, cut: float, offset: int) -> RateRow | MeasureRow:
    if isinstance(row, RateRow):
        return row
    onwards = {offset + j: _part(exit, cut, late=True) for j, exit in row.exits.items()}
    return MeasureRow({**row.exits, **onwards}, row.survival, _lost(row, cut, sign=-1))


def _lost(row: MeasureRow, cut: float, sign: int) -> Signal:
    """Return what the row loses once its late exits are dropped, or with a negative sign counted twice."""
    late = (_part(exit, cut, late=True, weight=sign) for exit in row.exits.values())
    return Superposition((Piece(mpmath.mpf(1), factors=(Multiplier(row.lost),)), *late), np.empty(0), np.empty(0))


def _part(signal: Signal, cut: float, late: bool, weight: int = 1) -> Piece:
    shape = partial(_switch, cut, -_SHARPNESS if late else _SHARPNESS)
    return Piece(mpmath.mpf(weight) / 2, shape=shape, factors=(Multiplier(signal),))


def _switch(cut: float, sharpness: float, times: Floats) -> Wide:
    return wide_erfc(Wide(sharpness * (times / cut - 1)))
