"""The choice of horizons and steps: each time is served by the first grid that is good enough for it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from smpsym.algebra.equation import Equation
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.inversion.renewal.discrete import exact_sums, is_discrete
from smpsym.inversion.renewal.network import Network, Sampler
from smpsym.inversion.renewal.profiles import EPSILON, SAME_TIME, Indices, OutOfReach
from smpsym.inversion.renewal.ringing import ringings
from smpsym.inversion.renewal.sharpening import correction, first_value
from smpsym.inversion.renewal.smoothing import STEPS_PER_WIDTH, Grid, smoothed, unresolved
from smpsym.numerics.signal import Floats

MAX_STEPS = 2**19
MAX_HORIZONS = 80
# Steps times sampled signals, which are in memory together; and steps times arcs, summed over all grids.
_MAX_STORED, _MAX_WORK = 8_000_000, 60_000_000
_FIRST_STEPS = 2**13


class Search:
    """The best values found so far at ascending times."""

    def __init__(self, equation: Equation, times: Floats, tolerance: Tolerance) -> None:
        self.sampler, self.times, self.tolerance = Sampler(equation), times, tolerance
        self.values, self.errors = np.zeros(len(times)), np.full(len(times), np.inf)
        self.open = np.ones(len(times), bool)
        self.work = 0.0

    def run(self) -> Estimate:
        for _ in range(MAX_HORIZONS):
            if not self.open.any():
                break
            horizon = self.times[self.open][-1]
            with suppress(OutOfReach):
                self._serve(horizon)
            self.open &= self.times < 0.85 * horizon
        return Estimate(self.values, self.errors)

    def _serve(self, horizon: float) -> None:
        network = self.sampler.network(horizon or 1e-9)
        if is_discrete(network):
            with suppress(OutOfReach):
                self.values[self.open], self.errors[self.open] = exact_sums(network, self.times[self.open])
                self.open[:] = False
        self._settle_ends(network)
        if self.open.any() and self.times[self.open][-1] > horizon / 2:
            self._refine(network, self.times[self.open][-1])

    def _settle_ends(self, network: Network) -> None:
        """Fill in the times at which the solution has not begun, just begins, or is over."""
        begins = self.open & (np.abs(self.times - network.onset) <= SAME_TIME * self.times)
        outside = self.open & ((self.times < network.onset) | (self.times >= network.ending * (1 - SAME_TIME)))
        self.values[outside] = self.errors[outside] = 0
        if begins.any():
            value = first_value(network)
            if not np.isnan(value):
                self.values[begins], self.errors[begins] = value, 0 if np.isinf(value) else 64 * EPSILON * abs(value)
        self.open &= ~(begins | outside)

    def _refine(self, network: Network, horizon: float) -> None:
        """Shorten the step while that helps the late times. Early ones gain more from a shorter horizon."""
        tilt = network.tilt(horizon)
        arcs = sum(1 for _ in network.arcs()) + 4 * len(network.profiles)
        finest = horizon / min(MAX_STEPS, _MAX_STORED / (len(network.profiles) + 1))
        loops = list(ringings(network))
        step = 2.0 ** np.floor(np.log2(min(horizon / _FIRST_STEPS, 1 / abs(2 * STEPS_PER_WIDTH * tilt))))
        late = self.times > horizon / 4
        while step >= finest and self.work < _MAX_WORK:
            hidden = self.open & np.any([loop.hidden(step, self.times) for loop in loops], axis=0)
            chosen = np.flatnonzero(self.open & ~hidden & (self.times > horizon / 1024))
            if late[chosen].any():
                self.work += arcs * horizon / step
                with suppress(OutOfReach):
                    coarse = self._solve(network, Grid(step, horizon, tilt), chosen)
                    if not (late[coarse].any() or late[hidden].any()):
                        return
            step /= 4 if step / 4 >= finest else 2
        self.open &= ~late

    def _solve(self, network: Network, grid: Grid, chosen: Indices) -> Indices:
        """Solve on one grid and keep what is better. Return the times that need a finer one."""
        times = self.times[chosen]
        filtered, noise = smoothed(network, grid, times)
        wanted = np.maximum(self._aim(filtered[0].real) / 10, noise / 100)
        near = correction(network, grid, times, float(np.min(wanted * np.exp(-grid.tilt * times))))
        filtered += near.filtered
        values, coarseness = filtered[0].real, unresolved(filtered) + near.coarseness + near.noise
        errors = np.where(np.isnan(values + coarseness + noise), np.inf, coarseness + noise)
        better = errors < self.errors[chosen]
        self.values[chosen[better]], self.errors[chosen[better]] = values[better], errors[better]
        self.open[chosen] = ~(self.errors[chosen] <= self._aim(self.values[chosen]))
        return chosen[self.open[chosen] & ~(coarseness < 8 * noise)]

    def _aim(self, values: Floats) -> Floats:
        return self.tolerance.allowed(values) / 10
