"""The choice of horizons and steps: each time is served by the first grid that is good enough for it.

The outer loop takes the latest open time as the horizon, and the inner one shortens the step. Work is counted and not
timed, so that results repeat. Most numbers here only trade speed against the share of times that reach the tolerance:
a value that is given up keeps its error estimate.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from smpsym.algebra.linear.equation import Equation
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.inversion.time_grid.delay_expansion import OnsetGraph, may_be_whole
from smpsym.inversion.time_grid.discrete import exact_sums, is_discrete
from smpsym.inversion.time_grid.first_values import value_at_first_time
from smpsym.inversion.time_grid.jump_correction import Corrected, JumpCorrection
from smpsym.inversion.time_grid.network import Network, network_of
from smpsym.inversion.time_grid.onsets import short_pieces
from smpsym.inversion.time_grid.oscillations import oscillations
from smpsym.inversion.time_grid.profiles import SAME_TIME, Indices, OutOfReach
from smpsym.inversion.time_grid.smoothing import STEPS_PER_WIDTH, Grid, Smoothed, smoothed
from smpsym.inversion.time_grid.support import first_time, in_gaps
from smpsym.inversion.time_grid.term_selection import MAX_GENERATIONS, MAX_LINKS, terms_above
from smpsym.numerics.arrays import EPS, Floats

# Up to the horizon. The FFT is five times as long, and takes 42 MB for each complex array.
MAX_STEPS = 2**19
# Horizons shrink by 0.85 at least, and by `_RANGE` where all goes well. So this covers five decades at the worst.
MAX_HORIZONS = 80
# Work is counted in operations on complex numbers. Past half of this, no grid is refined any more.
MAX_WORK = 1_200_000_000
# Rough costs, in that unit, of an FFT, of spreading a sample, and of the Python loops of a generation.
_WORK_PER_STEP_AND_SIGNAL, _WORK_PER_SAMPLE, _WORK_PER_GENERATION = 20, 30, 200_000
# Steps times sampled signals, whose transforms are in memory together: 115 MB.
_MAX_STORED = 6_000_000
# A coarser first grid needs more terms, and a finer one longer FFTs. The benchmark takes about as long with 2**11, and
# over half as long again with 2**15.
_FIRST_STEPS = 2**13
# The method aims this far below the tolerance, as long as the next grid is cheap: an eighth of the largest.
_HEADROOM, _CHEAP_STEPS = 10, 2**16
# One grid serves no time that is smaller than its horizon by more than this factor. Such a time is within about ten
# steps of 0 on the first grid, and gains from a tilt of its own.
_RANGE = 1024


class Refinement:
    """The best values found so far at ascending times. A time is open until it is served or given up."""

    def __init__(self, equation: Equation, times: Floats, tolerance: Tolerance) -> None:
        self.equation, self.times, self.tolerance = equation, times, tolerance
        self.values, self.errors = np.zeros(len(times)), np.full(len(times), np.inf)
        self.open = np.ones(len(times), bool)
        self.work = 0.0
        self.reach = np.inf

    def run(self) -> Estimate:
        for _ in range(MAX_HORIZONS):
            if not self.open.any():
                break
            horizon = self.times[self.open][-1]
            try:
                # If time 0 alone is left, any short horizon will do.
                self._serve(network_of(self.equation, horizon or 1e-9), horizon)
            except OutOfReach:
                horizon /= 2
            # A time a little earlier may gain from a tilt of its own. Once the work is spent, only far earlier ones,
            # which are likely to be easy, still get a try.
            self.open &= self.times < (0.85 if self.work < MAX_WORK else 1 / 16) * horizon
        return Estimate(self.values, self.errors)

    def _serve(self, network: Network, horizon: float) -> None:
        self.work += _WORK_PER_SAMPLE * network.samples
        if is_discrete(network):
            with suppress(OutOfReach):
                self.values[self.open], self.errors[self.open] = exact_sums(network, self.times[self.open])
                self.open[:] = False
            # Exact sums that fail are costly too, and must not be tried again at every horizon for free.
            self.work += MAX_WORK / 16
        self._settle_ends(network)
        if self.open.any() and self.times[self.open][-1] > horizon / 2:
            self._refine(network, self.times[self.open][-1])

    def _settle_ends(self, network: Network) -> None:
        """Fill in the times at which the solution is exactly zero, or just begins."""
        first = first_time(network)
        begins = self.open & (np.abs(self.times - first) <= SAME_TIME * self.times)
        outside = self.open & ~begins & ((self.times < first) | in_gaps(network, self.times))
        self.values[outside] = self.errors[outside] = 0
        if begins.any() and not np.isnan(value := value_at_first_time(network, first)):
            # This value is a sum of products with no grid behind it, so its error is a rough allowance for rounding.
            self.values[begins], self.errors[begins] = value, 0 if np.isinf(value) else 64 * EPS * abs(value)
        self.open &= ~(begins | outside)

    def _refine(self, network: Network, horizon: float) -> None:
        """Shorten the step while that helps the late times. Early ones gain more from a shorter horizon."""
        signals = sum(1 for profile in network.profiles if profile.size)
        # One FFT for each signal, and one for each of the three filters.
        per_step = network.entries + _WORK_PER_STEP_AND_SIGNAL * (signals + 3)
        tilt, loops = network.tilt(horizon), list(oscillations(network))
        finest = horizon / min(MAX_STEPS, _MAX_STORED / (signals + 1), MAX_WORK / 3 / per_step)
        step = _first_step(network, horizon, tilt, finest)
        late = self.times > horizon / 4
        while step >= finest:
            hidden = self.open & np.any([loop.hidden(step, self.times) for loop in loops], axis=0)
            chosen = np.flatnonzero(self.open & ~hidden & (self.times > horizon / _RANGE))
            is_last = step / 2 < finest or self.work > MAX_WORK / 2
            if late[chosen].any():
                self.work += per_step * horizon / step + _WORK_PER_SAMPLE * network.samples
                coarse = self._solve(network, Grid(step, horizon, tilt), chosen, is_last)
                self.open &= self.times <= self.reach
                if horizon > self.reach or not (late[coarse].any() or late[hidden].any()):
                    return
            if is_last:
                break
            step /= 4 if step / 4 >= finest else 2
        self.open &= ~late

    def _solve(self, network: Network, grid: Grid, chosen: Indices, is_last: bool) -> Indices:
        """Solve on one grid and keep what is better. Return the places of the times that need a finer one."""
        smooth = smoothed(network, grid, self.times[chosen])
        for whole in (True, False) if _has_short_pieces(network, grid.width) else (False,):
            with suppress(OutOfReach):
                found = self._corrected(OnsetGraph(network, grid.width, whole), grid, smooth, is_last)
                coarse = self._keep(chosen, found, is_cheap=grid.horizon / grid.step < _CHEAP_STEPS / 4)
                chosen, smooth = chosen[coarse], smooth.where(coarse)
                if not len(chosen):
                    break
        return chosen

    def _corrected(self, graph: OnsetGraph, grid: Grid, smooth: Smoothed, is_last: bool) -> Corrected:
        """Return the corrected solution, unless a finer grid, which needs fewer terms, would be the cheaper way."""
        # Many omitted terms add up, so each must be a hundred times below the tolerance, or below the noise. With the
        # tolerance itself as the threshold, the benchmark takes about twice as long.
        wanted = np.maximum(self.tolerance.allowed(smooth.filtered[0].real) / _HEADROOM**2, smooth.noise / 100)
        threshold = float(np.min(wanted * np.exp(-grid.tilt * smooth.times)))
        steps = int(grid.horizon / grid.step)
        # However light a singular term is, it is large just after its delay. The factor allows for a growth like 1/t
        # down to the rounding of the time, with a margin.
        smallest = threshold * (1e-20 if graph.network.may_be_unbounded else 1)
        expansion = terms_above(graph, grid, smallest, min(MAX_LINKS, 2 * steps), smooth.times)
        self.work += _WORK_PER_GENERATION * len(expansion.generations)
        if len(expansion.generations) == MAX_GENERATIONS:
            # Breaks that have outlasted so many jumps will do so on any grid.
            self.reach, is_last = min(self.reach, float(expansion.delays(expansion.terms).max(initial=0))), True
        correction = JumpCorrection(expansion, grid, threshold, smooth.times)
        # The pairs should cost no more than the grid itself, beyond a few terms for each time.
        if not is_last and (expansion.omitted.over_limit or len(correction.pairs.times) > steps + 16 * len(wanted)):
            raise OutOfReach
        found = correction.corrected(smooth)
        self.work += correction.work
        return found

    def _keep(self, chosen: Indices, found: Corrected, is_cheap: bool) -> np.ndarray:
        """Keep the values that are better. Mark those that a finer grid should improve."""
        errors = found.coarseness + found.noise
        better = (errors < self.errors[chosen]) & ~np.isnan(found.values)
        self.values[chosen[better]], self.errors[chosen[better]] = found.values[better], errors[better]
        aim = self.tolerance.allowed(self.values[chosen]) / (_HEADROOM if is_cheap else 2)
        self.open[chosen] = ~(self.errors[chosen] <= aim)
        # Where the coarseness is within a small factor of the noise, a finer grid would gain less than a digit.
        return self.open[chosen] & ~(found.coarseness < 8 * found.noise)


def _first_step(network: Network, horizon: float, tilt: float, finest: float) -> float:
    # The tilt may change the function by no more than exp(0.5) across a width, or it would not be smooth to the filter.
    step = 2.0 ** math.floor(math.log2(horizon / max(_FIRST_STEPS, 2 * STEPS_PER_WIDTH * abs(tilt) * horizon)))
    width = STEPS_PER_WIDTH * step
    # Short pieces cost more than a somewhat finer grid, on which there may be none.
    is_worth_it = _has_short_pieces(network, 2 * width) and not _has_short_pieces(network, width / 4)
    return step / 4 if is_worth_it and step / 4 >= max(finest, horizon / _CHEAP_STEPS) else step


def _has_short_pieces(network: Network, width: float) -> bool:
    return any(short_pieces(part, width).any() for _, j, part in network.arcs() if may_be_whole(part, j))
