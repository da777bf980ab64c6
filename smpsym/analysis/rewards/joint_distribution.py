"""The distribution of a total at any time: its point masses exactly, and the rest by a series.

A Fourier series converges slowly beside a jump, so the work is split:

1. `atoms` finds the point masses, and their paths are taken out of the `joint_transform`.
2. The level is measured from an origin that moves with time. Near the least or the greatest possible total, that is
   this bound, and the series in level is a damped Laplace inversion. Far from both, it is the mean, and the series
   inverts the characteristic function, as in the Gil-Pelaez formula.
3. `fourier_series` sums the series. Terms are doubled on the axis with the larger error, until the tolerance or a
   limit on work is met. It has two designs, one for many digits and one for levels near a kink, and each takes the
   values that the other cannot give.
4. `resolution` adds to the error what may hide beyond the last term.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.linear.equation import Row
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.analysis.rewards.accrual import Accrual
from smpsym.analysis.rewards.atoms import AtomPaths, Atoms
from smpsym.analysis.rewards.earnings import Amount, Unbounded
from smpsym.analysis.rewards.fourier_series import (
    PRECISE,
    SHARP,
    Axis,
    Design,
    FourierSeries,
    Kind,
    SeriesValues,
    mass_outside,
)
from smpsym.analysis.rewards.in_time import Variance
from smpsym.analysis.rewards.joint_transform import JointTransform
from smpsym.analysis.rewards.resolution import ResolutionCheck
from smpsym.errors import TooLargeError
from smpsym.inversion.distribution import ROUNDING, Side
from smpsym.inversion.estimate import Estimate, Outcome, Tolerance
from smpsym.inversion.steps import only_jumps
from smpsym.laws.signed import LevelLaw, distribution_of
from smpsym.numerics.arrays import EPS, Floats, Mask

# A distribution feels an edge that is within so many standard deviations of its mean. Further off, a series from the
# edge would spend most of its terms on a range that has no mass.
_NEAR_EDGE = 10
# Kinks are looked for at the sums of up to so many fixed impulses. Each further random stay smooths a kink more.
_FEW = 5
# About the mean, the period of the series is at first so many standard deviations. It is widened until the mass
# outside is negligible. A heavy tail never gets there, so the widening speeds up, ends at 2**17.5 times the first
# period, and accepts twice as much mass at each step. That mass is counted in the error.
_FIRST_PERIOD, _MAX_WIDENINGS, _NEGLIGIBLE = 40, 8, 1e-11
# The series is read up to this share of its period from the mean. That is past the mass, which lies within about 0.3,
# and short of its next periodic image, which starts at about 0.7.
_REACH = 0.6
# The standard deviation only sets a scale.
_ROUGH = Tolerance(1e-3, 1e-300)
# A series is not asked for less than its own rounding.
_LEAST_TOLERANCE = 2e-11
# Where counting has every path it beats the series, but takes a solution for each level. So it is used only for a few
# levels, and only if an error below _TIGHT is asked for.
_MAX_LEVELS_COUNTED, _TIGHT = 30, 1e-8


@dataclass(frozen=True, eq=False)
class JointDistribution:
    """What the distributions at all times share."""

    accrual: Accrual[Amount]

    @cached_property
    def spectrum(self) -> JointTransform:
        return JointTransform(self.accrual)

    @cached_property
    def variance(self) -> Variance:
        return Variance(self.accrual)

    @cached_property
    def rates(self) -> list[sp.Expr]:
        """The rates of the states that take time."""
        accrual = self.accrual
        return sorted({accrual.rate(i) for i in accrual.reached if accrual.rows[i].survival}, key=float_of)

    @cached_property
    def edges(self) -> dict[int, float]:
        """For each sign, the rate r for which sign*(Y(t) - r*t) is never negative, if there is one."""
        signs = set[int]().union(*(amount.signs for amount in self.accrual.impulses.values()))
        return {sign: float_of(self.rates[0 if sign > 0 else -1]) for sign in (1, -1) if -sign not in signs}

    @cached_property
    def hides_jumps(self) -> bool:
        """Whether the law may jump elsewhere than at the point masses that `AtomPaths` finds."""
        accrual, amounts = self.accrual, self.accrual.impulses.values()
        exits = [
            exit for i in accrual.reached if isinstance(row := accrual.rows[i], Row) for exit in row.exits.values()
        ]
        measures = [
            *exits,
            *(b.law._increment for b in amounts if b.law is not None and not isinstance(b.law, LevelLaw)),
        ]
        is_timed = any(exit.masses for exit in exits) and not all(amount.is_discrete for amount in amounts)
        return is_timed or any(source.may_jump for measure in measures for source in measure.sources)

    @cached_property
    def sums(self) -> Floats:
        """The totals of the first few fixed impulses, which smooth stays leave as kinks."""
        with suppress(TooLargeError):
            _, nodes = AtomPaths(replace(self.accrual, rates={}), sp.S.Zero).expanded(lambda _, rises: rises > _FEW)
            return np.unique([float_of(level) for _, level in nodes])
        return np.zeros(1)

    @cached_property
    def has_discrete_stays(self) -> bool:
        rows = (self.accrual.rows[i] for i in self.accrual.reached)
        return all(only_jumps(exit) for row in rows for exit in (row.lost, *row.exits.values()))

    @cached_property
    def has_discrete_impulses(self) -> bool:
        """Whether no impulse has a density. Unlike `is_discrete`, this takes in masses that are not listed."""
        amounts = self.accrual.impulses.values()
        return all(b.law is None or b.is_discrete or distribution_of(b.law).is_discrete for b in amounts)

    @property
    def is_discrete(self) -> bool:
        return len(self.rates) == 1 and all(amount.is_discrete for amount in self.accrual.impulses.values())


@dataclass(eq=False)
class TimeWindow:
    """The distribution at times a little before `time`. At infinity it is that of a total that ends."""

    joint: JointDistribution
    time: float
    _series: dict[tuple[int, float, bool, Design], FourierSeries] = field(default_factory=dict)

    @cached_property
    def typical(self) -> tuple[float, float]:
        """A rough mean and deviation; 0 and a guess if there are none."""
        accrual, times = self.joint.accrual, np.array([self.time])
        try:
            if self.time == math.inf:
                evaluator = Evaluator(inexact=True, unknowns=len(accrual.rows))
                return 0.0, math.sqrt(evaluator.results(lambda arithmetic: accrual.moments(arithmetic, 2))[1]) or 1.0
            # The mean needs more digits than the deviation, which may be a tiny share of it.
            mean = float(self.joint.variance.mean.values(times, Tolerance(1e-7, 1e-300)).values[0])
            spread = math.sqrt(self.joint.variance.values(times, _ROUGH).values[0])
        except (Unbounded, ArithmeticError):
            mean = spread = math.nan
        if not math.isfinite(mean + spread):
            return 0.0, max(
                [1.0, *(abs(float_of(rate)) * self.time for rate in self.joint.rates if self.time < math.inf)]
            )
        return mean, spread or abs(mean) or 1.0

    @property
    def _bases(self) -> list[sp.Expr]:
        return self.joint.rates if self.time < math.inf else [sp.S.Zero]

    @cached_property
    def _atom_paths(self) -> list[AtomPaths]:
        return [paths for base in self._bases if (paths := AtomPaths(self.joint.accrual, base)).ends]

    @cached_property
    def atoms(self) -> list[Atoms]:
        """The point masses, but for those that are too many to count. The series then has to bear them."""
        found = []
        for paths in self._atom_paths:
            with suppress(TooLargeError):
                found.append(Atoms(paths, self.time))
        return found

    @cached_property
    def _resolution(self) -> ResolutionCheck:
        return ResolutionCheck(self.joint.spectrum, self.time)

    def values(self, times: Floats, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        """Return a chance or the density of the total, at pairs of a time and a level."""
        if self.joint.is_discrete and self.atoms:
            if side == "density":
                return Outcome(np.zeros(len(times)), np.zeros(len(times)), frozenset(["formula"]))
            return self._atomic(times, levels, side, tolerance)
        if side == "density":
            return Outcome(*self._continuous(times, levels, "density", tolerance)[0], frozenset(["transform"]))
        complete = [atoms for atoms in self.atoms if atoms.paths.is_complete]
        if complete and len(times) <= _MAX_LEVELS_COUNTED and tolerance.atol < _TIGHT and 0 < self.time < math.inf:
            found = self._counted(complete[0], times, levels, side, tolerance)
            if np.all(found.errors <= np.fmax(tolerance.allowed(found.values), _TIGHT)):
                return found
        return self._by_series(times, levels, side, tolerance)

    def _counted(self, atoms: Atoms, times: Floats, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        """Return chances where every path is counted. It puts other point masses at a level to one side."""
        values, errors, methods = atoms.whole(times, levels, side, tolerance.tightened(2))
        for other in self.atoms:
            if other is not atoms and (other.base > atoms.base) == (side in ("<=", ">")):
                # The other half of the tolerance is shared among these terms, with room for two such pairs.
                closed, open_ = (other.chances(times, levels, each, tolerance.tightened(8)) for each in ("<=", "<"))
                at_level = closed.values - open_.values
                values = values + (at_level if "=" in side else -at_level)
                errors = errors + np.where(at_level, closed.errors + open_.errors, 0)
        return Outcome(values, errors, methods)

    def _by_series(self, times: Floats, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        loose = Tolerance(tolerance.rtol, max(tolerance.atol, _LEAST_TOLERANCE))
        # The series is the hardest part, so it gets half of the tolerance, and each sum of point masses an eighth.
        points = self._atomic(times, levels, side, loose.tightened(8))
        all_points = self._atomic(times, np.full(len(times), np.inf), "<=", Tolerance(0, loose.atol / 8))
        if np.all(1 - all_points.values <= 4 * EPS + all_points.errors):
            return points._replace(errors=points.errors + 2 * all_points.errors + 4 * EPS)
        (part, errors), shares = self._continuous(times, levels, "mass", loose.tightened(2))
        if ">" in side:
            part, shares = -part, 1 - shares
        values = points.values + part + shares * (1 - all_points.values)
        errors = errors + points.errors + shares * (all_points.errors + 2 * EPS)
        return Outcome(values, errors, points.methods | {"transform"})

    def slopes(self, times: Floats, levels: Floats, tolerance: Tolerance) -> Estimate:
        """Return the derivative in time of P(Y(t) <= level)."""
        return self._continuous(times, levels, "slope", tolerance)[0]

    def _atomic(self, times: Floats, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        parts = [atoms.chances(times, levels, side, tolerance.tightened(len(self.atoms))) for atoms in self.atoms]
        values, errors = sum((np.array(part[:2]) for part in parts), np.zeros((2, len(times))))
        return Outcome(values, errors, frozenset[str]().union(*(part.methods for part in parts)))

    def _continuous(self, times: Floats, levels: Floats, kind: Kind, tolerance: Tolerance) -> tuple[Estimate, Floats]:
        """Return the part with no point masses. Its mass below a level is the value plus a share of its whole."""
        found, shares = Estimate(*np.zeros((2, len(times)))), np.zeros(len(times))
        signs, distances = self._frames(times, levels)
        kinks = self._kinks(times, levels) & (kind == "mass")
        with np.errstate(divide="ignore"):
            octaves = np.ceil(np.log2(distances))
        # The sharp series is the quicker, so it goes first if the tolerance leaves it room.
        is_loose = kind == "mass" and tolerance.atol > 4 * SHARP.aliasing
        designs = [PRECISE] if not 0 < self.time < math.inf else [SHARP, PRECISE] if is_loose else [PRECISE, SHARP]
        for sign, octave in set(zip(signs.tolist(), octaves.tolist(), strict=True)):
            chosen = np.flatnonzero((signs == sign) & (octaves == octave))
            shares[chosen] = (1 - sign) / 2
            if octave == -math.inf:
                continue
            for design in designs:
                series = self._series_for(sign, distances[chosen].max(), kind == "slope", design)
                offsets = series.sign * (levels[chosen] - (series.shear * times[chosen] if series.shear else 0))
                if sign == 0:
                    far = np.abs(offsets) > _REACH * series.level.period
                    shares[chosen[far]], found.errors[chosen[far]] = offsets[far] > 0, 2 * series.outside
                    chosen, offsets = chosen[~far], offsets[~far]
                new, for_the_other = self._refined(series, times[chosen], offsets, kind, tolerance, kinks[chosen])
                taken = (new.errors < found.errors[chosen]) | (design is designs[0])
                found.values[chosen[taken]] = new.values[taken] * (1 if kind == "density" else series.sign)
                found.errors[chosen[taken]] = new.errors[taken]
                if not len(chosen := chosen[for_the_other]):
                    break
        return found, shares

    def _kinks(self, times: Floats, levels: Floats) -> Mask:
        """Say which points lie on a point mass or a known kink, if those masses are sure to be the only jumps."""
        found = np.zeros(len(times), bool)
        if self.joint.hides_jumps or len(self.atoms) < len(self._atom_paths):
            return found
        lines = [(float_of(rate), self.joint.sums) for rate in self._bases] + [(x.base, x.levels) for x in self.atoms]
        for base, marks in lines:
            gaps = levels - base * times if base else levels
            nearest = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, gaps)] if len(marks) else 0.0
            found |= np.abs(gaps - nearest) <= ROUNDING * np.abs(levels)
        return found

    def _frames(self, times: Floats, levels: Floats) -> tuple[np.ndarray, Floats]:
        """Return the sign of the edge from which each level is measured, or 0 for the mean, and its distance."""
        signs, distances = np.zeros(len(times), int), np.full(len(times), np.inf)
        edges = self.joint.edges if self.time < math.inf else {}
        for sign, rate in edges.items():
            distance = sign * (levels - rate * times)
            distance[distance <= ROUNDING * np.abs(levels)] = 0
            signs[distance < distances], distances = sign, np.minimum(distance, distances)
        if distances.any():
            mean, spread = self.typical
            if not any(sign * (mean - rate * self.time) <= _NEAR_EDGE * spread for sign, rate in edges.items()):
                signs[distances > 0], distances[distances > 0] = 0, 1.0
        return signs, distances

    def _series_for(self, sign: int, furthest: float, with_atoms: bool, design: Design) -> FourierSeries:
        scale = 2.0 ** (math.ceil(design.scales * math.log2(furthest)) / design.scales)
        if (key := (sign, scale, with_atoms, design)) not in self._series:
            without = [] if with_atoms else [atoms.paths for atoms in self.atoms]
            if sign:
                axes = Axis.of_time(self.time, design), Axis.damped(scale, design)
                self._series[key] = FourierSeries(self.joint.spectrum, without, self.joint.edges[sign], sign, *axes)
            else:
                self._series[key] = self._about_the_mean(without, design)
        return self._series[key]

    @cached_property
    def _frame_of_the_mean(self) -> tuple[float, float, float]:
        """The rate at which the mean moves, a period that holds the total about it, and the mass outside."""
        (mean, spread), spectrum = self.typical, self.joint.spectrum
        shear = mean / self.time if 0 < self.time < math.inf else 0.0
        for widening in range(_MAX_WIDENINGS):
            period = (_FIRST_PERIOD * spread + (0 if shear else 4 * abs(mean))) * 2 ** (widening * (widening + 3) / 4)
            if (outside := mass_outside(spectrum, self.time, shear, period)) <= _NEGLIGIBLE * 2**widening:
                break
        return shear, period, outside

    def _about_the_mean(self, without: Sequence[AtomPaths], design: Design) -> FourierSeries:
        shear, period, outside = self._frame_of_the_mean
        axes = Axis.of_time(self.time, design), Axis(period, 0.0, offset=0.5, design=design)
        return FourierSeries(self.joint.spectrum, without, shear, 1, *axes, outside)

    def _refined(
        self, series: FourierSeries, times: Floats, offsets: Floats, kind: Kind, tolerance: Tolerance, kinks: Mask
    ) -> tuple[Estimate, Mask]:
        """Add terms, on the axis that is the more in doubt, until all values pass or no more may be added.

        The mask has the values that miss, and that the other design may mend.
        """
        while True:
            reading = series.read(times, offsets, kind)
            for in_time in (False, True):
                if (rough := np.flatnonzero(kinks & (reading.in_time + reading.in_level > reading.fixed))).size:
                    reading.improve(rough, series.on_kinks(times[rough], offsets[rough], in_time), in_time)
            reading = self._with_unresolved(series, reading, kind)
            doubt = reading.in_time + reading.in_level
            found = Estimate(reading.values, doubt + reading.fixed)
            missed = found.errors > tolerance.atol if kind == "mass" else ~tolerance.passes(found)
            slow = missed & (doubt > reading.fixed)
            lead = reading.in_time.max(initial=0, where=slow) - reading.in_level.max(initial=0, where=slow)
            if not slow.any() or not series.refine(lead > 0 if lead else series.time.count < series.level.count):
                break
        if series.time.design is SHARP:
            return found, missed & ~slow
        return found, slow & (doubt > 4 * series.leak(SHARP.aliasing, kind))

    def _with_unresolved(self, series: FourierSeries, reading: SeriesValues, kind: Kind) -> SeriesValues:
        """Add to the errors what the series cannot see. A lattice point holds about its spacing times the density."""
        for ripple in self._resolution.unresolved_lattices(series):
            height = reading.densities * (ripple.width if kind == "mass" else 2 * ripple.strength)
            # A staircase is off by no more than the probability that it holds.
            height = np.minimum(height, ripple.strength) if kind == "mass" else height
            (reading.in_time if ripple.in_time else reading.in_level)[:] += height
        if left := self._resolution.unresolved_cycles(series):
            reading.in_time[:] += left * reading.densities * (self.typical[1] if kind == "mass" else 2)
        return reading
