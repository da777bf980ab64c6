"""The numbers of a first passage, from the measure of the entries to its targets.

The targets are made absorbing, so that this measure is the law of the passage time. Moments, the transform and the
chance of ending are integrals against it. Each goes on to ever later horizons, until the probability that is still
under way could no longer change it. Samples invert the measure itself (inverse transform sampling).
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smpsym.errors import AccuracyWarning, ModelError, TooLargeError
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import EPS, Floats
from smpsym.processes.nonhomogeneous.collocation import RenewalMeasure
from smpsym.processes.nonhomogeneous.solver import FINE, LOWEST_FLOOR, ROUGH, RenewalSolver

# Beyond this multiple of a stay in each state, a passage is taken not to settle.
MAX_HORIZON_GROWTH = 1e30
# A higher moment rests on probabilities below LOWEST_FLOOR, even for an exponential tail.
MAX_DATED_MOMENT = 8

# Each horizon is solved afresh: a compromise between the solutions that fall short and the last one's excess.
_GROWTH = 8
_TAIL_SHARE = 1e-11  # counted ten times over where the weight grows, it leaves most of a scalar's 1e-9 to the solution
_STALLED = 1e-6  # so much left under way is no noise, whatever the floor
_FIRST_FLOOR = 1e-14  # low enough for a mean whose horizon is up to a hundred times that mean
_SAMPLING_TOLERANCE = 1e-7  # an error in probability of this size would take some 10**14 draws to show
_DECAY_CUTS = np.arange(0, 750, 4.0)  # exp(-x) is close to a polynomial between these, and underflows after them

Weight = Callable[[Floats], Floats]


class Progress(NamedTuple):
    """The probabilities at some time that a passage has ended, that it is known never to, and of all the rest."""

    ended: float
    endless: float
    under_way: float

    def exceeds(self, level: float) -> bool:
        return bool(self.ended > level * (1 + _SAMPLING_TOLERANCE))


class Reach(NamedTuple):
    """How late and how low a solution has to go, and the progress by then."""

    horizon: float
    floor: float
    progress: Progress


@dataclass(frozen=True, eq=False)
class FirstPassage:
    """`solver` halts in the `targets`, and in the states from which no path leads to them."""

    solver: RenewalSolver
    targets: frozenset[int]

    @cached_property
    def _is_target(self) -> Floats:
        return np.isin(np.arange(self.solver.kernel.size), list(self.targets)).astype(float)

    def _progress(self, solution: RenewalMeasure, time: float) -> Progress:
        kernel = self.solver.kernel
        (row,), _ = solution.probabilities(np.array([time]))
        stuck = solution.integral(lambda times: kernel.never_leaving(solution.start + times), time)
        under_way = abs(row[~kernel.is_final].sum() - stuck)
        # That difference cannot be known more closely than the solution is.
        under_way = under_way if under_way > _TAIL_SHARE * stuck else 0.0
        return Progress(row @ self._is_target, abs(row @ (kernel.is_final - self._is_target)) + stuck, under_way)

    def _integral(self, solution: RenewalMeasure, weight: Weight, horizon: float, cuts: Floats | None = None) -> float:
        return solution.integral(lambda times: weight(times)[..., None] * self._is_target, horizon, cuts)

    def _reach(
        self, what: str, weight: Weight, suffices: Callable[[Progress], bool] | None = None, cuts: Floats | None = None
    ) -> Reach:
        """Go on until an integral is complete, or until the progress `suffices`. Refuse `what` if neither comes."""
        horizon, floor, reached = _GROWTH * self.solver.round_trip, _FIRST_FLOOR, ""
        reason = "It may be infinite, or its tail too heavy to follow."
        while horizon < MAX_HORIZON_GROWTH * self.solver.round_trip:
            try:
                solution = self.solver.solution(horizon, ROUGH, floor)
            except TooLargeError as error:
                reason = str(error)
                break
            progress, size = self._progress(solution, horizon), float(weight(np.array(horizon)))
            if suffices is not None and suffices(progress):
                return Reach(horizon, floor, progress)
            reached = (
                f" By t = {horizon:.3g} the passage has ended with probability {progress.ended:.9g}, "
                f"and is under way with probability {progress.under_way:.3g}."
            )
            # A weight that dies out may make early entries count, however rare they are.
            allowed = _TAIL_SHARE * abs(self._integral(solution, weight, horizon, cuts))
            needed = allowed / (10 * max(size, float(weight(np.array(0.0)))))
            # What has been dropped below the floor may still be under way, and what is left there may be noise.
            if (progress.under_way - 100 * floor) * size > allowed:
                horizon *= _GROWTH
            elif floor > max(needed, LOWEST_FLOOR):
                floor = max(needed / 100, LOWEST_FLOOR)
            elif floor > needed and weight(np.array(0.0)) == 0:
                break
            elif progress.under_way * size > allowed:
                horizon *= _GROWTH
            else:
                return Reach(horizon, floor, progress)
        raise TooLargeError(f"The {what} depends on times later than can be reached.{reached} {reason}")

    def _estimate(self, weight: Weight, reach: Reach, cuts: Floats | None = None) -> Estimate:
        """Return an integral with its error: from two resolutions, lost probability, and what is still under way."""
        horizon, floor, _ = reach
        rough, fine = (self.solver.solution(horizon, resolution, floor) for resolution in (ROUGH, FINE))
        near, value = (self._integral(solution, weight, horizon, cuts) for solution in (rough, fine))
        progress = self._progress(fine, horizon)
        size, later = weight(np.array([horizon, 2 * horizon]))
        tail = progress.under_way * size * (10 if later > size else 1)
        error = 2 * abs(value - near) + (abs(sum(progress) - 1) + 100 * EPS) * abs(value) + tail
        return Estimate(np.array([value]), np.array([error]))

    def moment(self, order: int, centre: float = 0.0) -> Estimate:
        """Return E[(T - centre)**order]."""
        if order > MAX_DATED_MOMENT:
            raise TooLargeError(f"A nonhomogeneous model gives moments up to order {MAX_DATED_MOMENT}, not {order}.")
        what = "mean" if order == 1 else f"moment of order {order}"
        reach = self._reach(what, lambda times: times**order, lambda now: bool(now.endless) or self._is_instant(now))
        if reach.progress.endless:
            return Estimate(np.array([np.inf]), np.zeros(1))
        return self._estimate(lambda times: (times - centre) ** order, reach)

    def _is_instant(self, progress: Progress) -> bool:
        solution = self.solver.solution(0.0, ROUGH, _FIRST_FLOOR)
        return not progress.under_way and not self._progress(solution, 0.0).under_way

    def variance(self) -> Estimate:
        mean = self.moment(1)
        if np.isinf(mean.values[0]):
            return mean
        values, errors = self.moment(2, float(mean.values[0]))
        return Estimate(values, errors + mean.errors**2 * (values > 0))

    def lst(self, z: float) -> Estimate:
        if z < 0:
            raise ModelError(f"The transform of a nonhomogeneous model's passage is known from s = 0 up, not at {z}.")
        if z == 0:
            return self.chances[0]

        def weight(times: Floats) -> Floats:
            return np.exp(-z * times)

        return self._estimate(weight, self._reach("transform", weight, cuts=_DECAY_CUTS / z), _DECAY_CUTS / z)

    @cached_property
    def _ending(self) -> Reach:
        """It also stops where nothing has ended for two horizons, as when paths cycle for ever at a dying risk."""
        ended: list[float] = []

        def has_stalled(progress: Progress) -> bool:
            ended.append(progress.ended)
            is_still = len(ended) > 2 and abs(ended[-1] - ended[-3]) < _TAIL_SHARE * ended[-1]
            return is_still and progress.under_way > _STALLED

        return self._reach("probability of ever ending", np.ones_like, has_stalled)

    @cached_property
    def chances(self) -> tuple[Estimate, Estimate]:
        """The probabilities that the passage ends, and that it never does. The larger is 1 less the smaller."""
        ended, (horizon, floor, _) = self._estimate(np.ones_like, self._ending), self._ending
        rough, fine = (self._progress(self.solver.solution(horizon, each, floor), horizon) for each in (ROUGH, FINE))
        if ended.values[0] < 0.5 or fine.under_way > _STALLED:
            return ended, Estimate(1 - ended.values, ended.errors)
        endless = np.array([fine.endless])
        errors = 2 * abs(endless - rough.endless) + fine.under_way + abs(sum(fine) - 1) * (endless > 0)
        return Estimate(1 - endless, errors), Estimate(endless, errors)

    def _reach_of(self, level: float) -> Reach:
        what = f"time by which the probability reaches {level:.9g}"
        return self._reach(what, np.ones_like, lambda progress: progress.exceeds(level))

    def exceeds(self, level: float) -> bool:
        """Say whether the passage ends with a probability clearly over `level`."""
        return self._reach_of(level).progress.exceeds(level)

    def first_times(self, levels: Floats) -> Floats:
        """Return the first times at which the distribution function exceeds some levels, for a sample."""
        horizon = self._reach_of(levels.max(initial=0)).horizon
        rough, fine = (self.solver.solution(horizon, resolution, _FIRST_FLOOR) for resolution in (ROUGH, FINE))
        near, progress = (self._progress(solution, horizon) for solution in (rough, fine))
        if not (error := 2 * abs(progress.ended - near.ended) + abs(sum(progress) - 1)) <= _SAMPLING_TOLERANCE:
            message = f"The sample comes from a distribution function that may be off by {error:.1e}."
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        return fine.first_times(self._is_target, levels)

    def support(self) -> tuple[float, float]:
        """Return the last break before which nothing has ended, and a break by which all has, if there is one."""
        horizon = self._ending.horizon
        solution = self.solver.solution(horizon, FINE, _FIRST_FLOOR)
        breaks = np.union1d(0, solution.breaks)
        (first,) = solution.first_times(self._is_target, np.zeros(1))
        start = float(breaks[breaks <= first].max()) if first < np.inf else np.inf
        # What vanishes between a break and just before it, and was plain to see a break earlier, is not merely dropped.
        widths = breaks - solution.edges[np.maximum(np.searchsorted(solution.edges, breaks) - 1, 0)]
        before, at = (
            abs(solution.probabilities(times)[0][:, ~self.solver.kernel.is_final].sum(axis=1))
            for times in (breaks - widths / 1000, breaks)
        )
        is_end = (at == 0) & np.append(True, (before[1:] > 0) & (at[:-1] > _TAIL_SHARE))
        return start, float(breaks[is_end].min(initial=np.inf))
