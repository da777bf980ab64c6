"""The curves of a nonhomogeneous model, with errors from solutions at two resolutions.

A value's error is twice its change between resolutions, with what one solution can see in itself: the mass that it has
dropped, and what its probabilities miss of a sum of 1. A third resolution is tried where the second does not pass.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.errors import TooLargeError
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import EPS, Floats
from smpsym.processes.nonhomogeneous.collocation import RenewalMeasure, Resolution, quadrature_for
from smpsym.processes.nonhomogeneous.declaration import DatedDeclaration
from smpsym.processes.nonhomogeneous.kernel import SAME_DATE, DatedKernel

# The first aims at a curve's default tolerance, so that the second usually passes by comparison with it.
ROUGH, FINE, _FINEST = Resolution(12, 1e-9), Resolution(15, 1e-10), Resolution(18, 1e-12)
# The masses that a solution may drop. The lowest is a compromise between the smallest probability that keeps its
# digits and the panels that following it takes.
_HIGHEST_FLOOR, LOWEST_FLOOR = 1e-12, 1e-40

_VISIBLE_LOSS = 1e-11  # well above the rounding of a sum over thousands of panels
_SOON = 1e-11  # a share of a time, just beyond SAME_DATE, at which a density's limit from the right is read
_CHECKED_SHARES = (0.382, 0.999)  # of the horizon: the laws are checked exactly near its end, and at no round date

# Gives values from the solution at a resolution and a floor.
Reading = Callable[[Resolution, float], Estimate]


@dataclass(frozen=True, eq=False)
class RenewalSolver:
    """The solutions for a model with no symbols from its start, if it halts in `stops`."""

    declaration: DatedDeclaration
    stops: frozenset[int]
    start: Floats
    start_time: sp.Expr
    _solutions: dict[Resolution, RenewalMeasure] = field(default_factory=dict, init=False)

    @cached_property
    def kernel(self) -> DatedKernel:
        return DatedKernel(self.declaration, self.stops)

    @cached_property
    def _half_lives(self) -> Floats:
        found = self.kernel.half_lives(float(self.start_time))
        return found if found.any() else np.ones(1)

    @property
    def round_trip(self) -> float:
        """About the time for one stay in each state."""
        return float(self._half_lives.sum())

    def solution(self, horizon: float, resolution: Resolution, floor: float) -> RenewalMeasure:
        """Return a solution that reaches at least so far and so low."""
        horizon = max(horizon, 1e-100)  # a solution has at least one panel
        known = self._solutions.get(resolution)
        if known is None or known.horizon < horizon or known.floor > floor:
            self._check_until(horizon)
            with np.errstate(all="ignore"):
                # A very short solution has narrow panels, and a low floor makes all that follows dear.
                if known is not None and known.horizon >= self.round_trip and floor / 100 <= known.floor <= floor:
                    known = known.extended(horizon)
                else:
                    known = RenewalMeasure(self.kernel, self.start, self.start_time, horizon, resolution, floor)
            self._solutions[resolution] = known
        return known

    def _check_until(self, horizon: float) -> None:
        for share in _CHECKED_SHARES:
            self.declaration.check_at(self.start_time + exact(float(f"{share * horizon:.6g}"), "A time"))

    def probability(self, states: Collection[int], times: Floats, tolerance: Tolerance) -> Estimate:
        """Return the probability of some states at the times."""

        def read(resolution: Resolution, floor: float) -> Estimate:
            return _summed(states, *self.solution(float(times.max()), resolution, floor).probabilities(times))

        return _refined(read, tolerance)

    def entry_density(self, states: Collection[int], times: Floats, tolerance: Tolerance) -> Estimate:
        """Return the density of the entries to some states, continuous from the right."""
        brief = float(self._half_lives.min())
        steps = _SOON * np.where(times > 0, times + float(self.start_time), brief)

        def read(resolution: Resolution, floor: float) -> Estimate:
            solution = self.solution(float((times + 2000 * steps).max()), resolution, floor)  # twice the furthest probe

            def at(times: Floats) -> Floats:
                return solution.densities(times)[:, sorted(states)].sum(axis=1)

            values, (rows, neglected) = at(times), solution.probabilities(times)
            # What was dropped lies far out in its law's tail, where a hazard may be many times that at the median.
            errors = 100 * neglected / brief + (abs(rows.sum(axis=1) - 1) + 2000 * EPS) * abs(values)
            # At a break the formula may be 0/0, or 0 times infinity. The values just after it tell.
            breaks = np.union1d(0, solution.breaks)
            slack = 2 * SAME_DATE * (solution.start + times) * (times > 0)
            here = np.flatnonzero(times - breaks[np.searchsorted(breaks, times + slack, side="right") - 1] <= slack)
            if len(here):
                # Two probes, far apart in ratio, tell a pole from a level value. Changes under 1% count as level. The
                # near probe is off by about a thousandth of their gap, and ten times that is reported.
                soon, later = (at(times[here] + count * steps[here]) for count in (1, 1000))
                is_missed = (soon > 1.01 * values[here]) & (soon > 0.99 * later)
                is_pole = (soon > 1.01 * later)[is_missed]
                values[here[is_missed]] = np.where(is_pole, np.inf, soon[is_missed])
                errors[here[is_missed]] = np.where(is_pole, 0, abs(soon - later)[is_missed] / 100)
            return Estimate(values, errors)

        return _refined(read, tolerance, mass_per_unit=brief / 100)  # the factor of 100 in the errors above

    def avoiding(self, halting: RenewalSolver, length: float, times: Floats, tolerance: Tolerance) -> Estimate:
        """Return the probability of being in none of the stops of another solver, from each time for so long."""
        horizon = max(float(times.max()) + length, 1e-100)  # the quadrature needs a range, even if all times are 0
        self._check_until(horizon)

        @np.errstate(all="ignore")
        def read(resolution: Resolution, floor: float) -> Estimate:
            solution = self.solution(float(times.max()), resolution, floor)
            quadrature = quadrature_for(halting.kernel, self.start_time, horizon, resolution)
            branches = (solution.halting_from(time, time + length, halting.stops, quadrature) for time in times)
            ends = [branch.probabilities(np.array([branch.horizon])) for branch in branches]
            rows, neglected = map(np.concatenate, zip(*ends, strict=True))
            return _summed(set(range(self.kernel.size)) - halting.stops, rows, neglected)

        return _refined(read, tolerance)

    def breaks(self, horizon: float) -> Floats:
        """Return the times in (0, horizon] at which the entries to some state are not smooth."""
        times = self.solution(horizon, ROUGH, _HIGHEST_FLOOR).breaks
        return times[(times > 0) & (times <= horizon)]

    def point_masses(self, states: Collection[int], horizon: float) -> Floats:
        """Return the times in (0, horizon] at which some states may be entered with a positive probability."""
        solution = self.solution(horizon, ROUGH, _HIGHEST_FLOOR)
        times = solution.atom_times[solution.atoms[:, sorted(states)].any(axis=1)]
        return times[(times > 0) & (times <= horizon)]

    def time_scale(self) -> float:
        """Return about the time for a stay in each state, or for a good share of the paths to halt."""
        scale = self.round_trip
        # Only a plot's range and a search's first guess depend on it, so it is not followed far.
        for _ in range(12 if self.stops else 0):
            rows, _ = self.solution(scale, ROUGH, _HIGHEST_FLOOR).probabilities(np.array([scale]))
            if rows[0] @ self.kernel.is_final > 0.3:
                break
            scale *= 3
        return scale

    def survival_span(self) -> float:
        """Return a time, of up to 8 time scales, at which a hundredth or more of the paths have yet to halt."""
        # A rough answer serves, so 16 times in each time scale are enough.
        times = self.time_scale() * np.linspace(0, 8, 129)[1:]
        rows, _ = self.solution(float(times[-1]), ROUGH, _HIGHEST_FLOOR).probabilities(times)
        return float(times[np.delete(rows, list(self.stops), axis=1).sum(axis=1) >= 0.01].max(initial=times[0]))


def _summed(states: Collection[int], rows: Floats, neglected: Floats) -> Estimate:
    """Return the probability of some states, with the errors that one solution can see in itself."""
    values, loss = rows[:, sorted(states)].sum(axis=1), abs(rows.sum(axis=1) - 1)
    # The probabilities sum to 1 only if the solution is right. A loss beyond rounding may belong to any state.
    return Estimate(values, neglected + np.where(loss > _VISIBLE_LOSS, 2 * loss, (loss + 2000 * EPS) * abs(values)))


@np.errstate(invalid="ignore")
def _refined(read: Reading, tolerance: Tolerance, mass_per_unit: float = 1.0) -> Estimate:
    """Read ever finer solutions. Each has a floor far below the smallest error that the last one's values allow."""
    rough = read(ROUGH, _HIGHEST_FLOOR)
    found = Estimate(rough.values, np.full(len(rough.values), np.inf))
    for resolution in (FINE, _FINEST):
        sizes = abs(rough.values) + rough.errors
        wanted = (mass_per_unit * tolerance.allowed(sizes)[sizes > 0]).min(initial=resolution.rtol)
        try:
            fine = read(resolution, floor := _floor(wanted / 1000))
        except TooLargeError:
            if resolution == FINE:
                raise
            break
        found = _compared(rough, fine)
        if resolution == FINE and (~tolerance.passes(found) & ~tolerance.passes(rough) & tolerance.passes(fine)).any():
            # The first floor may be to blame, and lowering it costs far less than the finest resolution.
            with suppress(TooLargeError):
                found = _compared(read(ROUGH, floor), fine)
        rough = fine
        if tolerance.passes(found).all():
            break
    return found


def _compared(rough: Estimate, fine: Estimate) -> Estimate:
    change = np.where(fine.values == rough.values, 0, abs(fine.values - rough.values))
    return Estimate(fine.values, np.nan_to_num(2 * change + fine.errors, nan=np.inf, posinf=np.inf))


def _floor(mass: float) -> float:
    """Return a power of 100 below a mass, so that one solution serves many requests."""
    return float(100.0 ** np.floor(np.log10(max(mass, LOWEST_FLOOR)) / 2))
