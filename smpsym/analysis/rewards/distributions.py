"""Two cross-sections of the joint distribution: the total at one time, and the time to one level.

The second follows from the first: a total that never falls has reached a level by t just if it is at least that
level at t.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from smpsym.analysis.rewards.joint_distribution import JointDistribution, TimeWindow
from smpsym.errors import ModelError
from smpsym.inversion.distribution import ROUNDING, Distribution, Side
from smpsym.inversion.estimate import Outcome, Tolerance
from smpsym.numerics.arrays import Floats

# Times within a factor of sqrt(2) share one series. Wider windows need fewer series, but resolve their early times less
# well.
_CELLS_IN_AN_OCTAVE = 2


class _CrossSection(Distribution):
    @property
    def accepted_error(self) -> float:
        """Most totals have kinks, and with those the series reaches about this within its limits."""
        return 1e-6

    def end(self, upper: bool) -> float:
        """The bounds need not be reached, so an end is known only if it has a chance of its own."""
        if upper and self.infinite(upper):
            return math.inf
        if math.isfinite(bound := self.bounds[upper]):
            # Only whether the chance exceeds its error matters, so one digit is enough.
            found = self.values(np.array([bound]), ">=" if upper else "<=", Tolerance(0.1, 1e-12))
            if found.values[0] > found.errors[0]:
                return bound
        raise ModelError("This end of the law is not known. Ask for a quantile at a level strictly between 0 and 1.")


@dataclass(frozen=True, eq=False)
class TotalDistribution(_CrossSection):
    window: TimeWindow

    def values(self, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        with np.errstate(all="ignore"):
            return self.window.values(np.full(len(levels), self.window.time), levels, side, tolerance)

    @property
    def bounds(self) -> tuple[float, float]:
        edges, time = self.window.joint.edges, self.window.time
        low, high = (edges[sign] * time if sign in edges and time < math.inf else -sign * math.inf for sign in (1, -1))
        return low, high

    @property
    def typical(self) -> tuple[float, float]:
        return self.window.typical

    @property
    def is_discrete(self) -> bool:
        joint = self.window.joint
        # With one rate, the stays matter only to a total that runs until a random time.
        ignores_stays = len(joint.rates) == 1 and (self.window.time < math.inf or joint.rates == [0])
        return joint.has_discrete_impulses and (ignores_stays or joint.has_discrete_stays)

    def atoms(self) -> Floats:
        levels = (atoms.levels + (atoms.base * self.window.time if atoms.base else 0) for atoms in self.window.atoms)
        return np.unique(np.concatenate([np.empty(0), *levels]))


@dataclass(frozen=True, eq=False)
class PassageDistribution(_CrossSection):
    """The first time at which a total that never falls is at `level` or above. It never is with the chance `never`."""

    joint: JointDistribution
    level: float
    never: float
    _cells: dict[float, TimeWindow] = field(default_factory=dict)

    def values(self, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        # A limit from the left must step clear of the rounding within which a time counts as on a point mass.
        times = levels * (1 - 10 * ROUNDING) if side in ("<", ">=") else levels
        values, errors, methods = np.full(len(times), float(">" in side)), np.zeros(len(times)), frozenset[str]()
        with np.errstate(all="ignore"):
            cells = 2 ** (np.ceil(_CELLS_IN_AN_OCTAVE * np.log2(times)) / _CELLS_IN_AN_OCTAVE)
            started = (times >= self.bounds[0] * (1 - ROUNDING)) & ((times > 0) | (side == "<=") | (side == ">"))
            for cell in np.unique(cells[started]).tolist():
                chosen = started & (cells == cell)
                values[chosen], errors[chosen], used = self._within(cell, times[chosen], side, tolerance)
                methods |= used
        return Outcome(values, errors, methods)

    def _within(self, cell: float, times: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        window, levels = self._cells.setdefault(cell, TimeWindow(self.joint, cell)), np.full(len(times), self.level)
        if side != "density":
            return window.values(times, levels, ">=" if "<" in side else "<", tolerance)
        slopes = window.slopes(times, levels, tolerance)
        at_edge = np.abs(times - self.bounds[0]) <= ROUNDING * times
        return Outcome(-slopes.values, np.where(at_edge, np.inf, slopes.errors), frozenset(["transform"]))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        slowest, fastest = self.joint.edges[1], self.joint.edges.get(-1)
        return self.level / fastest if fastest else 0.0, self.level / slowest if slowest else math.inf

    @cached_property
    def typical(self) -> tuple[float, float]:
        """About the time by which the mean of 1 - exp(-total/level) has made half of its rise."""
        # The unit of time is not known, so 36 decades are scanned. The result only starts a search, and its spread of
        # an eighth is a guess.
        times = 2.0 ** np.arange(-60, 61, 2)
        transforms = (
            self.joint.spectrum.on_grid(np.array([1 / t + 0j]), np.array([1 / self.level + 0j]), 0) for t in times
        )
        risen = [1 - grid[0, 0].real / time for (grid, _), time in zip(transforms, times, strict=True)]
        time = float(np.interp(risen[-1] / 2, np.maximum.accumulate(risen), times))
        return time, time / 8

    def infinite(self, upper: bool) -> float:
        return self.never if upper else 0.0

    @property
    def is_discrete(self) -> bool:
        return self.joint.has_discrete_stays and (self.joint.has_discrete_impulses or self.joint.rates == [0])

    def atoms(self) -> Floats:
        return np.array([end for end in self.bounds if 0 < end < math.inf])
