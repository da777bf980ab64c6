"""The numbers of a model that follows the calendar, with errors from solutions at two resolutions."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.errors import TooLargeError
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import EPS, Floats
from smpsym.numerics.quadrature.gauss import gauss
from smpsym.processes.nonhomogeneous.collocation import RenewalMeasure, Resolution
from smpsym.processes.nonhomogeneous.declaration import DatedDeclaration
from smpsym.processes.nonhomogeneous.kernel import DatedKernel

MAX_HORIZON_GROWTH = 1e30

_ROUGH, *_FINER = Resolution(12, 1e-9), Resolution(15, 1e-10), Resolution(18, 1e-12)
_HIGHEST_FLOOR, _LOWEST_FLOOR, _VISIBLE_LOSS, _TAIL_SHARE = 1e-12, 1e-40, 1e-11, 1e-11


@dataclass(frozen=True, eq=False)
class RenewalSolver:
    """The course of a model with no symbols from its start, if it halts in `stops`."""

    declaration: DatedDeclaration
    stops: frozenset[int]
    start: Floats
    start_time: sp.Expr
    _solutions: dict[Resolution, RenewalMeasure] = field(default_factory=dict, init=False)

    @cached_property
    def kernel(self) -> DatedKernel:
        return DatedKernel(self.declaration, self.stops)

    def probability(self, states: Collection[int], times: Floats, tolerance: Tolerance) -> Estimate:
        """Return the probability of some states at the times."""
        rough = self._at(states, times, _ROUGH, _HIGHEST_FLOOR)
        found = Estimate(rough.values, np.full(len(times), np.inf))
        for resolution in _FINER:
            sizes = abs(rough.values) + rough.errors
            wanted = tolerance.allowed(sizes)[sizes > 0].min(initial=resolution.rtol)
            try:
                fine = self._at(states, times, resolution, _floor(wanted / 1000))
            except TooLargeError:
                if resolution == _FINER[0]:
                    raise
                break
            errors = np.nan_to_num(2 * abs(fine.values - rough.values) + fine.errors, nan=np.inf)
            found, rough = Estimate(fine.values, errors), fine
            if tolerance.passes(found).all():
                break
        return found

    def time_scale(self) -> float:
        """Return about the time for a stay in each state, or for a good share of the paths to halt."""
        scale = self._round_trip
        for _ in range(12 if self.stops else 0):
            if self._at(np.flatnonzero(self.kernel.is_final), np.array([scale]), _ROUGH, _HIGHEST_FLOOR).values > 0.3:
                break
            scale *= 3
        return scale

    def mean_time(self) -> Estimate:
        """Return the mean time until a stop, by integrating as far as what is left times the time is negligible."""
        going = sorted(set(range(self.kernel.size)) - self.stops)
        horizon = self._round_trip
        while horizon < MAX_HORIZON_GROWTH * self._round_trip:
            horizon *= 8
            rows, _ = self._solution(horizon, _ROUGH, _HIGHEST_FLOOR / 100).probabilities(np.array([horizon]))
            if (rows[0] * self.kernel.is_final)[going].any():
                return Estimate(np.array([np.inf]), np.zeros(1))
            rough, tail = self._area(going, horizon, _ROUGH), horizon * abs(rows[0, going].sum())
            if tail <= _TAIL_SHARE * rough:
                fine = self._area(going, horizon, _FINER[0])
                return Estimate(np.array([fine]), np.array([2 * abs(fine - rough) + 10 * tail]))
        raise TooLargeError(
            f"The reliability is still {rows[0, going].sum():.3g} at t = {horizon:.3g}, so the MTTF may be infinite."
        )

    @cached_property
    def _round_trip(self) -> float:
        return float(self.kernel.half_lives(float(self.start_time)).sum()) or 1.0

    def _area(self, states: list[int], horizon: float, resolution: Resolution) -> float:
        solution = self._solution(horizon, resolution, _HIGHEST_FLOOR / 100)
        edges, (points, weights) = np.minimum(solution.edges, horizon), gauss(resolution.points)
        rows, _ = solution.probabilities((edges[:-1, None] + np.outer(np.diff(edges), points)).ravel())
        return float(np.outer(np.diff(edges), weights).ravel() @ rows[:, states].sum(axis=1))

    def _at(self, states: Collection[int], times: Floats, resolution: Resolution, floor: float) -> Estimate:
        """Return a probability, with the errors that one solution can see in itself."""
        rows, neglected = self._solution(max(float(times.max()), 1e-100), resolution, floor).probabilities(times)
        values, loss = rows[:, sorted(states)].sum(axis=1), abs(rows.sum(axis=1) - 1)
        # The probabilities sum to 1 only if the solution is right. A loss beyond rounding may belong to any state.
        return Estimate(values, neglected + np.where(loss > _VISIBLE_LOSS, 2 * loss, (loss + 2000 * EPS) * abs(values)))

    def _solution(self, horizon: float, resolution: Resolution, floor: float) -> RenewalMeasure:
        known = self._solutions.get(resolution)
        if known is None or known.horizon < horizon or known.floor > floor:
            for share in (0.382, 0.999):
                self.declaration.check_at(self.start_time + exact(float(f"{share * horizon:.6g}"), "A time"))
            with np.errstate(all="ignore"):
                known = RenewalMeasure(self.kernel, self.start, self.start_time, horizon, resolution, floor)
            self._solutions[resolution] = known
        return known


def _floor(mass: float) -> float:
    """Return a power of 100 below a mass, so that one solution serves many requests."""
    return float(100.0 ** np.floor(np.log10(max(mass, _LOWEST_FLOOR)) / 2))
