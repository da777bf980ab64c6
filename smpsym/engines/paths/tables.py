"""Quick draws from laws that have no method of their own, by a table of the survival function.

This is inverse transform sampling with linear interpolation. The table is refined by bisection until the midpoint of
each cell lies on the straight line, within an error that shrinks towards both tails.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from smpsym.errors import ModelError, warn_of_inaccuracy
from smpsym.inversion.estimate import Tolerance
from smpsym.laws.law import Law
from smpsym.laws.phase_type import PhaseType
from smpsym.numerics.arrays import Floats

# A bound on the work for one law. A table that reaches it warns of the error that is left.
MAX_TABLE_POINTS = 200_000

# The largest history tells probabilities apart to about 1e-4, and sees no event much rarer than 1e-8.
# So a cell may be off by `_LEVEL_ERROR`, and by `_TAIL_ERROR` of the nearer tail, and less mass than `_NEGLIGIBLE` is
# not resolved.
_LEVEL_ERROR = 1e-6
_TAIL_ERROR = 1e-3
_NEGLIGIBLE = 1e-10
# The most probability in one cell. A curve that bends both ways can meet the straight line at its midpoint by chance.
_LARGEST_CELL = 1 / 256
# The values in the table are asked for more closely than a cell needs them.
_TOLERANCE = Tolerance(1e-7, _NEGLIGIBLE / 4)
# A point mass lies between its time and this multiple of it, which is well apart from it in floats.
_JUST_BEFORE = 1 - 1e-11
# The times that a table covers, which leave room for the factors of its search within the range of floats.
_RANGE = (1e-270, 1e270)


@lru_cache(maxsize=512)
def drawable(law: Law) -> Law:
    """Return a law that is only good for drawing, in which a table stands for each part that would be slow."""
    if type(law)._draw is Law._draw or isinstance(law, PhaseType):
        return Tabulated(law)
    if not law._held(Law):
        return law
    copy = object.__new__(type(law))
    copy._arguments, copy._inexact = _with_drawable_parts(law._arguments), law._inexact
    return copy


def _with_drawable_parts(argument: Any) -> Any:
    if type(argument) is tuple:
        return tuple(map(_with_drawable_parts, argument))
    return drawable(argument) if isinstance(argument, Law) else argument


class Tabulated(Law):
    """A law whose survival function is straight between tabulated points. Point masses keep their exact times."""

    def __init__(self, law: Law) -> None:
        table = _Table(law)
        times = table.times
        # A fall within rounding of one time is a point mass.
        times[:-1] = np.where(times[:-1] >= times[1:] * _JUST_BEFORE**2, times[1:], times[:-1])
        self._arguments = (1 - np.minimum.accumulate(table.levels), times, 1 - table.limit)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        reached, times, ending = self._arguments
        levels = generator.random(size)
        return np.where(levels < ending, np.interp(levels, reached, times), np.inf)


class _Table:
    """Times from 0 until all but a negligible mass has passed, and the survival function there."""

    def __init__(self, law: Law) -> None:
        self._law, self._function = law, law._survival_function()
        self.limit = float(self._function.limit().values[0])
        self.times, self.levels, self._error = np.empty(0), np.empty(0), 0.0
        self._cover()
        self._refine()
        if self._error > 10 * _LEVEL_ERROR:
            message = f"Draws from {law!r} follow a distribution function that may be off by {self._error:.1e}."
            warn_of_inaccuracy(message)

    def _add(self, times: Floats) -> tuple[Floats, Floats]:
        """Enter more times, and return the survival function there with its errors."""
        levels, errors, _ = self._function.values(times, _TOLERANCE)
        if not np.all(np.isfinite(levels + errors)):
            raise ModelError(f"{self._law!r} cannot be evaluated at all times, so it cannot be simulated.")
        self._error = max(self._error, errors.max(initial=0))
        self.times, order = np.unique(np.append(self.times, times), return_index=True)
        self.levels = np.append(self.levels, levels)[order]
        return levels, errors

    def _cover(self) -> None:
        """Enter ever later times until the mass has passed, and both sides of each discontinuity."""
        # The first times lie around the law's own scale, mostly below it, as the loop only goes on to later ones.
        levels, errors = self._add(np.append(0, self._function.time_scale() * 2.0 ** np.arange(-8, 2)))
        growth = 2.0
        while levels[-1] - self.limit > _NEGLIGIBLE + errors[-1] and self.times[-1] * growth < _RANGE[1]:
            levels, errors = self._add(self.times[-1:] * growth)
            # Leaps lengthen, so that a heavy tail takes few of them. The cap keeps the next time within floats.
            growth = min(growth**1.2, 1e10)
        breaks = self._function.breaks(self.times[-1])
        self._add(np.append(breaks, breaks * _JUST_BEFORE))

    def _refine(self) -> None:
        """Split each cell until a straight line serves it."""
        starts = self.times[:-1]
        while len(starts):
            if len(self.times) > MAX_TABLE_POINTS:
                self._error = max(self._error, np.abs(np.diff(self.levels))[np.isin(self.times[:-1], starts)].max())
                return
            places = np.searchsorted(self.times, starts)
            ends = np.array([places, places + 1])
            (low, high), (above, below) = self.times[ends], self.levels[ends]
            is_open = (above - below > _NEGLIGIBLE) & (low < high * _JUST_BEFORE**2) & (high > _RANGE[0])
            low, high, above, below = (values[is_open] for values in (low, high, above, below))
            # A wide cell is split on a log scale. One that starts at or near 0 is split three decades below its end.
            middles = np.where(high > 4 * low, np.sqrt(np.maximum(low, high / 1e6)) * np.sqrt(high), (low + high) / 2)
            levels, errors = self._add(middles)
            misses = np.abs(above + (below - above) * (middles - low) / (high - low) - levels)
            allowed = np.clip(_TAIL_ERROR * np.minimum(1 - levels, levels - self.limit), _NEGLIGIBLE, _LEVEL_ERROR)
            is_rough = (misses > allowed + 2 * errors) | (above - below > _LARGEST_CELL)
            starts = np.append(low[is_rough], middles[is_rough])
