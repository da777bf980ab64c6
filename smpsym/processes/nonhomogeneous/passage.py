"""The numbers of a first passage, from the measure of the entries to its targets.

The targets are made absorbing, so that this measure is the law of the passage time. Moments, the transform and the
chance of ending are integrals against it. Each goes on to ever later horizons, until the probability that is still
under way could no longer change it. In a moment, how long that probability lasts counts too, and `tails` judges
this. Samples invert the measure itself (inverse transform sampling).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smpsym.errors import ModelError, TooLargeError, warn_of_inaccuracy
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import EPS, Floats
from smpsym.processes.nonhomogeneous.branches import last_switch
from smpsym.processes.nonhomogeneous.collocation import RenewalMeasure
from smpsym.processes.nonhomogeneous.solver import FINE, LOWEST_FLOOR, ROUGH, RenewalSolver
from smpsym.processes.nonhomogeneous.tails import Tail, cycles, cycling, staying

# Beyond this multiple of a stay in each state, a passage is taken not to settle.
MAX_HORIZON_GROWTH = 1e30
# Each order needs smaller probabilities at later times, and so more panels.
MAX_DATED_MOMENT = 8

# Each horizon is solved afresh: a compromise between the solutions that fall short and the last one's excess.
_GROWTH = 8
_TAIL_SHARE = 1e-11  # counted ten times over where the weight grows, it leaves most of a scalar's 1e-9 to the solution
_STALLED = 1e-6  # so much left under way is no noise, whatever the floor
_FIRST_FLOOR = 1e-14  # low enough for a mean whose horizon is up to a hundred times that mean
_MOMENT_FLOOR = 1e-18  # for a second moment, up to a thousand times: a mean and a variance then share their solutions
_LOWEST_MOMENT_FLOOR = 1e-80  # low enough for a second moment at the latest horizon
# A probability that has fallen to 1e-14 at a steady rate underflows within 23 times as long. This is two horizons more.
_SWITCH_IN_SIGHT = _GROWTH**2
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
    """How late and how low a solution has to go, the progress by then, and what an integral may gain after it."""

    horizon: float
    floor: float
    progress: Progress
    beyond: float = 0.0


def _lower(floor: float) -> float:
    """Return the next floor in a search for what lies under one. Three steps lead from a moment's to the lowest."""
    return max(floor * 1e-21, _LOWEST_MOMENT_FLOOR)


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
        if 0 < abs(stuck) < 100 * solution.floor:
            # Below the floor the entries may be noise, which must not make a moment infinite.
            entries, masses, is_resolved = solution.entries(time)
            stuck *= bool((masses * kernel.never_leaving(solution.start + entries))[is_resolved].any())
        under_way = abs(row[~kernel.is_final].sum() - stuck)
        # That difference cannot be known more closely than the solution is.
        under_way = under_way if under_way > _TAIL_SHARE * stuck else 0.0
        return Progress(row @ self._is_target, abs(row @ (kernel.is_final - self._is_target)) + stuck, under_way)

    def _integral(self, solution: RenewalMeasure, weight: Weight, horizon: float, cuts: Floats | None = None) -> float:
        return solution.integral(lambda times: weight(times)[..., None] * self._is_target, horizon, cuts)

    @property
    def _latest(self) -> float:
        return MAX_HORIZON_GROWTH * self.solver.round_trip

    @cached_property
    def _last_switch(self) -> float:
        # The count trades cost against how late a switch is placed. Two turns between neighbours are not seen.
        times = np.append(0, np.geomspace(self.solver.round_trip, self._latest, 1000))
        return last_switch(self.solver.kernel, self.solver.start_time, times)

    def _reach(
        self,
        what: str,
        weight: Weight,
        suffices: Callable[[Reach], bool] | None = None,
        cuts: Floats | None = None,
        order: int = 0,
    ) -> Reach:
        """Go on until an integral is complete, or until the reach `suffices`. Refuse `what` if neither comes.

        `order` is the power of the time with which the weight grows.
        """
        floor, lowest = (_MOMENT_FLOOR, _LOWEST_MOMENT_FLOOR) if order else (_FIRST_FLOOR, LOWEST_FLOOR)
        horizon, reached = _GROWTH * self.solver.round_trip, ""
        reason = "It may be infinite, or its tail may fall too slowly to follow."
        while horizon < self._latest:
            try:
                solution = self.solver.solution(horizon, ROUGH, floor)
            except TooLargeError as error:
                reason = str(error)
                break
            progress, size = self._progress(solution, horizon), float(weight(np.array(horizon)))
            reach = Reach(horizon, floor, progress)
            if suffices is not None and suffices(reach):
                return reach
            reached = (
                f" By t = {horizon:.3g} the passage has ended with probability {progress.ended:.9g}, "
                f"and is under way with probability {progress.under_way:.3g}."
            )
            # A weight that dies out may make early entries count, however rare they are.
            allowed = _TAIL_SHARE * abs(self._integral(solution, weight, horizon, cuts))
            needed = allowed / (10 * max(size, float(weight(np.array(0.0)))))
            # What has been dropped below the floor may still be under way, and what is left there may be noise.
            is_unfinished = (progress.under_way - 100 * floor) * size > allowed
            is_in_tail = order > 0 and progress.under_way < _STALLED
            if is_in_tail and (further := self._for_stays(solution, reach, order, allowed)):
                horizon, floor = further
            elif is_unfinished:
                horizon *= _GROWTH
            elif floor > max(needed, lowest):
                floor = max(needed / 100, lowest)  # with room to spare, as each new floor costs a solution
            elif floor > needed and order:
                break
            elif progress.under_way * size > allowed:
                horizon *= _GROWTH
            elif not order:
                return reach
            elif horizon / 2 < self._last_switch < _SWITCH_IN_SIGHT * horizon and self._is_quiet(solution, horizon):
                horizon *= _GROWTH  # the last survivors may meet slower laws there
            else:
                seen, unseen = self._lasting(solution, reach, order)
                if seen > allowed or seen + unseen <= allowed or floor <= lowest:
                    return reach._replace(beyond=seen + unseen)
                floor = _lower(floor)
        raise TooLargeError(f"The {what} depends on times later than can be reached.{reached} {reason}")

    def _for_stays(
        self, solution: RenewalMeasure, reach: Reach, order: int, allowed: float
    ) -> tuple[float, float] | None:
        """Return the horizon and the floor that a moment needs next, or None if the stays under way add nothing."""
        tail, whole = staying(self.solver.kernel, solution, reach.horizon)
        gains = tail.moments(order)
        if gains[0] <= allowed:
            is_in_doubt = whole.moments(order)[1:].max(initial=0) > allowed and reach.floor > _LOWEST_MOMENT_FLOOR
            return (reach.horizon, _lower(reach.floor)) if is_in_doubt else None
        # The gains are too high by up to 2**order, and a margin keeps the horizon from falling just short.
        allowed = max(allowed, _TAIL_SHARE * gains[0] / 2 ** (order + 2))
        horizon = tail.times[gains < allowed].min(initial=np.inf)
        if horizon >= self._latest:
            return np.inf, reach.floor
        if horizon <= _GROWTH * reach.horizon:
            return _GROWTH * reach.horizon, reach.floor
        # A mass at the floor adds up to horizon**order times itself. The margin allows for many such masses.
        return horizon, min(reach.floor, max(allowed / (1000 * horizon**order), _LOWEST_MOMENT_FLOOR))

    @staticmethod
    def _is_quiet(solution: RenewalMeasure, horizon: float) -> bool:
        """Say if breaks have ceased, so that going on takes few panels."""
        return bool(((horizon / 2 < solution.breaks) & (solution.breaks <= horizon)).sum() < _GROWTH)

    @cached_property
    def _cycles(self) -> list[list[int]]:
        return cycles(self.solver.kernel, self.solver.start)

    def _lasting(self, solution: RenewalMeasure, reach: Reach, order: int) -> tuple[float, float]:
        """Return what a moment may gain from paths that go round: those seen, and those that the floor may hide."""
        if not self._cycles:
            return 0.0, 0.0
        (row,), _ = solution.probabilities(np.array([reach.horizon]))
        tails = cycling(self.solver.kernel, self._cycles, solution.start, reach.horizon)
        gains = [Tail(times[1:], left[1:]).moments(order).max(initial=0) for times, left in tails]
        masses = (row[members].sum() for members in self._cycles)
        # Errors of the floor's size add up, so a mass counts as seen only if it is well above it, by a margin of 100.
        seen = sum(mass * gain for mass, gain in zip(masses, gains, strict=True) if mass > 100 * reach.floor)
        return seen, 100 * reach.floor * max(gains)

    def _estimate(self, weight: Weight, reach: Reach, cuts: Floats | None = None) -> Estimate:
        """Return an integral with its error: from two resolutions, lost probability, and what is still under way."""
        horizon, floor, _, beyond = reach
        rough, fine = (self.solver.solution(horizon, resolution, floor) for resolution in (ROUGH, FINE))
        near, value = (self._integral(solution, weight, horizon, cuts) for solution in (rough, fine))
        progress = self._progress(fine, horizon)
        size, later = weight(np.array([horizon, 2 * horizon]))
        # Margins, not bounds: 10 for a weight that still grows, 2 on the resolutions' gap, and 100 roundings for sums.
        tail = progress.under_way * size * (10 if later > size else 1)
        error = 2 * abs(value - near) + (abs(sum(progress) - 1) + 100 * EPS) * abs(value) + tail + beyond
        return Estimate(np.array([value]), np.array([error]))

    def moment(self, order: int, centre: float = 0.0) -> Estimate:
        """Return E[(T - centre)**order]."""
        if order > MAX_DATED_MOMENT:
            raise TooLargeError(
                f"A nonhomogeneous model gives moments up to order {MAX_DATED_MOMENT}, not {order}. "
                f"Integrate {order} * x**{order - 1} times the law's survival curve."
            )
        what = "mean" if order == 1 else f"moment of order {order}"

        def is_decided(reach: Reach) -> bool:
            return bool(reach.progress.endless) or self._is_instant(reach.progress)

        reach = self._reach(what, lambda times: times**order, is_decided, order=order)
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
        """It also stops where nothing has ended for two horizons, as when paths cycle for ever at a dying risk.

        That must be after the kernel's last switch, and with no long stay yet to end, unless those are out of reach.
        """
        ended: list[float] = []
        still: list[Reach] = []

        def has_stalled(reach: Reach) -> bool:
            horizon, floor, progress, _ = reach
            ended.append(progress.ended)
            is_still = len(ended) > 2 and abs(ended[-1] - ended[-3]) < _TAIL_SHARE * ended[-1]
            if not is_still or progress.under_way <= _STALLED:
                return False
            still.append(reach)
            left = staying(self.solver.kernel, self.solver.solution(horizon, ROUGH, floor), horizon)[0].left
            return horizon > _GROWTH * self._last_switch and left[1:].max(initial=0) - left[-1] <= _STALLED

        try:
            return self._reach("probability of ever ending", np.ones_like, has_stalled)
        except TooLargeError:
            if not still:
                raise
            return next(reach for reach in still if reach.progress.ended >= still[-1].progress.ended * (1 - _STALLED))

    @cached_property
    def chances(self) -> tuple[Estimate, Estimate]:
        """The probabilities that the passage ends, and that it never does. The larger is 1 less the smaller."""
        ended, (horizon, floor, *_) = self._estimate(np.ones_like, self._ending), self._ending
        rough, fine = (self._progress(self.solver.solution(horizon, each, floor), horizon) for each in (ROUGH, FINE))
        if ended.values[0] < 0.5 or fine.under_way > _STALLED:
            return ended, Estimate(1 - ended.values, ended.errors)
        endless = np.array([fine.endless])
        errors = 2 * abs(endless - rough.endless) + fine.under_way + abs(sum(fine) - 1) * (endless > 0)
        return Estimate(1 - endless, errors), Estimate(endless, errors)

    def _reach_of(self, level: float) -> Reach:
        what = f"time by which the probability reaches {level:.9g}"
        return self._reach(what, np.ones_like, lambda reach: reach.progress.exceeds(level))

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
            warn_of_inaccuracy(message)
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
