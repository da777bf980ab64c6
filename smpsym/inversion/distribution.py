"""A distribution on the whole real line in floating point: its chances, its curves and its quantiles.

A subclass gives the chances at levels. Quantiles come from them by bisection, first among the point masses and then
between two of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from smpsym.inversion.estimate import Estimate, Outcome, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.inversion.steps import solution_only_jumps
from smpsym.numerics.arrays import EPS, Floats

# P(X <= x) and its kin, or the density of the part with no point masses.
Side = Literal["<=", "<", ">", ">=", "density"]

MIRRORED: dict[Side, Side] = {"<=": ">=", "<": ">", ">": "<", ">=": "<=", "density": "density"}
# Levels that differ by this share are one, so that 0.1 + 0.2 meets a point mass at 0.3. It allows for thousands of
# roundings, and is still far below the default tolerance.
ROUNDING = 1e-12

# Widening by 4 each time reaches 1e24 spreads from the centre. Sixty halvings exhaust the digits of a float.
_MAX_WIDENINGS, _MAX_HALVINGS = 40, 60


class Distribution(ABC):
    @abstractmethod
    def values(self, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        """Return the chances or the density at a flat array of finite levels."""

    @property
    def bounds(self) -> tuple[float, float]:
        """Levels that no value lies outside."""
        return -np.inf, np.inf

    @property
    def typical(self) -> tuple[float, float]:
        """A rough centre, and a rough spread that is positive."""
        return 0.0, 1.0

    @property
    def accepted_error(self) -> float:
        """The error in a chance that a plain call takes with no warning, beyond the default tolerance."""
        return 0.0

    @property
    def is_discrete(self) -> bool:
        """Whether it is known to have point masses only."""
        return False

    def infinite(self, upper: bool) -> float:
        """Return the chance of the value +inf, or of -inf."""
        return 0.0

    def end(self, upper: bool) -> float:
        """Return the least or the greatest value."""
        return self.bounds[upper]

    def atoms(self) -> Floats:
        """Return, ascending, levels that may have point masses."""
        return np.empty(0)

    def quantiles(self, chances: Floats, tolerance: Tolerance) -> Estimate:
        """Return the first levels at which P(X <= x) reaches chances in (0, 1), and its errors there."""
        lowest = chances <= self.infinite(upper=False)
        found = Estimate(np.where(lowest, -np.inf, np.inf), np.zeros(len(chances)))
        if (finite := ~lowest & (chances <= 1 - self.infinite(upper=True))).any():
            found.values[finite], found.errors[finite] = _QuantileSearch(self, tolerance).levels(chances[finite])
        return found


@dataclass(frozen=True)
class _QuantileSearch:
    """Bisection for quantiles: first among the point masses, then between two of them."""

    distribution: Distribution
    tolerance: Tolerance

    def levels(self, chances: Floats) -> Estimate:
        low, high = self._between_atoms(chances)
        before = self.distribution.values(high, "<", self.tolerance)
        errors, active = before.errors.copy(), before.values >= chances
        for _ in range(_MAX_HALVINGS):
            # The bracket closes to a hundredth of the tolerance, so that it adds next to nothing to the error.
            active &= high - low > self.tolerance.rtol / 100 * np.minimum(np.abs(high), self.distribution.typical[1])
            if not active.any():
                break
            middle = (low[active] + high[active]) / 2
            found = self.distribution.values(middle, "<=", self.tolerance)
            reached, errors[active] = found.values >= chances[active], found.errors
            low[active], high[active] = np.where(reached, low[active], middle), np.where(reached, middle, high[active])
        return Estimate(high, errors)

    def _reaches(self, levels: Floats, chances: Floats | float) -> np.ndarray:
        # A plateau exactly at a chance counts from its start, whichever way it was rounded.
        found = self.distribution.values(levels, "<=", self.tolerance)
        return found.values + np.minimum(found.errors, ROUNDING) >= chances

    def _between_atoms(self, chances: Floats) -> tuple[Floats, Floats]:
        """Return brackets with no point mass inside them."""
        first, last = self._end(-1, chances.min()), self._end(1, chances.max())
        atoms = self.distribution.atoms()
        marks = np.array([first, first, *atoms[(atoms > first) & (atoms < last)], last])
        low, high = np.zeros(len(chances), int), np.full(len(chances), len(marks) - 1)
        while (wide := high - low > 1).any():
            middle = (low[wide] + high[wide]) // 2
            reached = self._reaches(marks[middle], chances[wide])
            low[wide], high[wide] = np.where(reached, low[wide], middle), np.where(reached, middle, high[wide])
        return marks[low], marks[high]

    def _end(self, direction: int, chance: float) -> float:
        """Return a level beyond a quantile, or the bound on that side."""
        (centre, spread), bounds = self.distribution.typical, self.distribution.bounds
        for step in range(_MAX_WIDENINGS):
            level = float(np.clip(centre + direction * spread * 2 * 4.0**step, *bounds))
            if level == bounds[direction > 0] or self._reaches(np.array([level]), chance)[0] == (direction > 0):
                break
        return level


class StandardNormal(Distribution):
    def values(self, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        from scipy.special import ndtr

        if side == "density":
            values = np.exp(-(levels**2) / 2) / np.sqrt(2 * np.pi)
        else:
            values = ndtr(levels if "<" in side else -levels)
        # The rounding of x is magnified by x**2 in exp(-x**2/2). Beyond 40 that is 0 in floats.
        return Outcome(values, 4 * EPS * (1 + np.minimum(np.abs(levels), 40) ** 2) * values, frozenset(["formula"]))


@dataclass(frozen=True)
class WaitingTime(Distribution):
    """The distribution of a waiting time, from its three curves."""

    rising: TimeFunction
    falling: TimeFunction
    density: TimeFunction

    def values(self, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        function = self.density if side == "density" else self.rising if "<" in side else self.falling
        is_open, times = side in ("<", ">="), np.maximum(levels, 0)
        if side != "density" and len(jumps := self.rising.jumps(2 * times.max(initial=0))):
            at_jump = np.isclose(times[:, None], jumps, rtol=ROUNDING, atol=0).any(axis=1)
            times = np.where(at_jump, times * (1 + (-10 if is_open else 10) * ROUNDING), times)
        found = function.values(times, tolerance)
        before = levels <= 0 if is_open else levels < 0
        return Outcome(np.where(before, float(">" in side), found.values), np.where(before, 0, found.errors), found[2])

    @property
    def bounds(self) -> tuple[float, float]:
        return self.density.support()

    @property
    def typical(self) -> tuple[float, float]:
        return 0.0, self.falling.time_scale()

    @property
    def is_discrete(self) -> bool:
        equation = self.density.renewal_equation
        return equation is not None and solution_only_jumps(equation)

    def infinite(self, upper: bool) -> float:
        return float(self.falling.limit().values[0]) if upper else 0.0

    def atoms(self) -> Floats:
        # By 30 time scales an exponential tail has fallen to about 1e-13.
        return np.append(0, self.rising.jumps(30 * self.typical[1]))


@dataclass(frozen=True)
class LocationScale(Distribution):
    """The distribution of shift + scale*X. With no scale it is one point."""

    inner: Distribution
    shift: float
    scale: float

    def values(self, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        offsets = np.where(np.isclose(levels, self.shift, rtol=ROUNDING, atol=0), 0, levels - self.shift)
        if self.scale == 0:
            holds = {"<=": offsets >= 0, "<": offsets > 0, ">": offsets < 0, ">=": offsets <= 0}
            return Outcome(holds.get(side, 0 * levels).astype(float), 0 * levels, frozenset(["formula"]))
        size = abs(self.scale) if side == "density" else 1.0
        inner_side, inner_tolerance = (
            MIRRORED[side] if self.scale < 0 else side,
            tolerance._replace(atol=tolerance.atol * size),
        )
        values, errors, methods = self.inner.values(offsets / self.scale, inner_side, inner_tolerance)
        return Outcome(values / size, errors / size, methods)

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = sorted(self.shift + (self.scale * end if self.scale else 0) for end in self.inner.bounds)
        return low, high

    @property
    def typical(self) -> tuple[float, float]:
        centre, spread = self.inner.typical
        return self.shift + self.scale * centre, abs(self.scale) * spread or 1.0

    @property
    def accepted_error(self) -> float:
        return self.inner.accepted_error

    @property
    def is_discrete(self) -> bool:
        return self.scale == 0 or self.inner.is_discrete

    def end(self, upper: bool) -> float:
        return self.shift + (self.scale * self.inner.end(upper == (self.scale > 0)) if self.scale else 0)

    def infinite(self, upper: bool) -> float:
        return self.inner.infinite(upper == (self.scale > 0)) if self.scale else 0.0

    def atoms(self) -> Floats:
        return np.sort(self.shift + self.scale * self.inner.atoms()) if self.scale else np.array([self.shift])
