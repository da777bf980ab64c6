"""The right values of a description's measures. Nothing here or in the files that it imports comes from smpsym."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from tests.random_models.oracle_laws import distribution
from tests.random_models.oracle_periods import CannotVouch, can_win, period

# Scalars are held to nine digits, which is what generated code promises. Curves are held to what the oracle can give.
RTOL, CURVE_ATOL, ELASTICITY_TOLERANCE = 1e-9, 1e-7, 1e-5


class Truth(NamedTuple):
    value: float
    tolerance: float

    def admits(self, value):
        return value == self.value or abs(value - self.value) <= self.tolerance


def _solved(chances, inside, gains):
    """Solve x = gains + chances @ x on the states `inside`, with x = 0 elsewhere. No step subtracts."""
    chances, gains, order = chances.copy(), gains.astype(float), list(np.flatnonzero(inside))
    for place, k in enumerate(order):
        chances[k, k] = 0
        leaving = chances[k].sum()
        chances[k], gains[k] = chances[k] / leaving, gains[k] / leaving
        for i in order[:place] + order[place + 1 :]:
            weight, chances[i, k] = chances[i, k], 0
            chances[i], gains[i] = chances[i] + weight * chances[k], gains[i] + weight * gains[k]
    return np.where(inside, gains.T, 0).T


class _Chain:
    """The states at the starts of periods. State `size + i` stands for resting in state i for ever."""

    def __init__(self, clocks, start, order):
        self.size = size = len(clocks)
        self.periods = [period(clocks, state, order) for state in range(size)]
        self.moments = np.zeros((3, 2 * size, 2 * size))  # of a period's length, on the event of each next state
        for i, each in enumerate(self.periods):
            self.moments[:, i, :size] = each.times ** np.arange(3)[:, None] @ each.ends
            self.moments[0, i, size + i], self.moments[0, size + i, size + i] = each.never, 1
        self.chances = self.moments[0]
        self.start = np.array([dict(start).get(i, 0) for i in range(2 * size)], float)
        self.reaches = np.isfinite(csgraph.shortest_path(1.0 * (self.chances > 0)))

    def marked(self, states):
        return np.isin(range(2 * self.size), states)

    def hitting(self, targets):
        inside = self.reaches[:, targets].any(axis=1) & ~targets
        return self.start @ (_solved(self.chances, inside, self.chances @ targets) + targets)

    def passage_moments(self, targets):
        """The first two, for targets that have no clocks."""
        targets = targets | np.roll(targets, self.size)
        inside = self.reaches[self.start > 0].any(axis=0) & ~targets
        if not self.reaches[inside][:, targets].any(axis=1).all():
            return math.inf, math.inf
        first = _solved(self.chances, inside, self.moments[1].sum(axis=1))
        second = _solved(self.chances, inside, self.moments[2].sum(axis=1) + 2 * self.moments[1] @ first)
        return self.start @ first, self.start @ second

    def long_run(self):
        """Return each state's share of time, and each jump's frequency."""
        size = self.size
        tallies = np.zeros((2 * size, size + size**2))
        tallies[:size] = [[*each.presence.sum(axis=0), *each.jumps.ravel()] for each in self.periods]
        tallies[size:, :size] = np.eye(size)
        rates = np.zeros(size + size**2)
        for i, reached in enumerate(self.reaches):
            if self.reaches[reached, i].all() and i == reached.argmax():  # the first state of a closed class
                others = reached & ~self.marked(i)
                cycle = tallies[i] + self.chances[i] @ _solved(self.chances, others, tallies)
                if not cycle[:size].any():
                    raise CannotVouch("a loop takes no time")
                rates += self.hitting(reached) * cycle / cycle[:size].sum()
        return rates[:size], rates[size:].reshape(size, size)


class Regenerative:
    """The oracle for models in which at most one clock has an age that matters. `fine` picks one of two resolutions."""

    def __init__(self, description, fine):
        self.description, self.fine, self.order = description, fine, 20 if fine else 14
        self.is_down = np.isin(description.states, description.down)
        self.shares, self.frequencies = self._chain().long_run()

    def _clocks(self, stopped):
        return tuple(() if i in stopped else row for i, row in enumerate(self.description.clocks))

    def _chain(self, stopped=()):
        return _Chain(self._clocks(stopped), self.description.start, self.order)

    @cached_property
    def _life(self):
        chain = self._chain(self.description.down)
        return chain.passage_moments(chain.marked(self.description.down))

    def mttf(self):
        return self._life[0]

    def second_moment(self):
        return self._life[1]

    def share(self):
        return self.shares[self.description.watched]

    def steady_unavailability(self):
        return self.shares[self.is_down].sum()

    def failure_frequency(self):
        return self.frequencies[~self.is_down][:, self.is_down].sum()

    def hitting_probability(self):
        chain = self._chain([self.description.watched])
        return chain.hitting(chain.marked(self.description.watched))

    def reward_rate(self):
        earned = sum(amount * self.shares[state] for state, amount in self.description.reward_rates)
        return earned + sum(amount * self.frequencies[i, j] for i, j, amount in self.description.impulses)

    def availability(self):
        return self._chance_of_being_up(self.description.clocks)

    def reliability(self):
        return self._chance_of_being_up(self._clocks(self.description.down))

    def _chance_of_being_up(self, clocks):
        """Sum a filtered Fourier series of the damped curve. Near a jump or a kink the two resolutions disagree."""
        time, terms = self.description.time, 300 if self.fine else 190
        damping = 11.5  # the aliased values are exp(-2 * damping), or 1e-10, of the curve
        k = np.arange(terms)
        s = (damping + 1j * np.pi * k) / time
        kernel, free = np.zeros((terms, len(clocks), len(clocks)), complex), np.zeros((terms, len(clocks)), complex)
        for i, row in enumerate(clocks):
            # What a period does after the time cannot matter, so it is cut off well beyond it.
            each = period(clocks, i, self.order, 1.5 * time, 4 * time / terms)
            factors = np.tile(np.exp(-1j * np.pi * each.times / time), (terms, 1))
            factors[0] = np.exp(-s[0] * each.times)
            transforms = np.cumprod(factors, axis=0) @ np.column_stack([each.ends, each.presence @ ~self.is_down])
            kernel[:, i], free[:, i] = transforms[:, :-1], transforms[:, -1] if row else ~self.is_down[i] / s
        solution = np.linalg.solve(np.eye(len(clocks)) - kernel, free[..., None])[..., 0].real
        transform = sum(chance * solution[:, state] for state, chance in self.description.start)
        weights = np.where(k, (-1.0) ** k, 0.5) * np.exp(-36 * (k / terms) ** 8)
        return math.exp(damping) / time * weights @ transform


# The first that does not raise `CannotVouch` on a description answers for it.
ORACLES = (Regenerative,)


@lru_cache(64)
def _oracles(description):
    for oracle in ORACLES:
        try:
            return oracle(description, fine=True), oracle(description, fine=False)
        except CannotVouch as error:
            reason = error
    raise reason


def knows(description):
    try:
        return bool(_oracles(description))
    except CannotVouch:
        return False


@lru_cache(256)
def truth(description, measure, is_curve=False):
    """Return a measure of a description without symbols, if two resolutions agree far within the tolerance."""
    fine, coarse = (float(getattr(oracle, measure)()) for oracle in _oracles(description))
    tolerance = CURVE_ATOL if is_curve else RTOL * abs(fine) if math.isfinite(fine) else 0
    if not Truth(fine, tolerance / 30).admits(coarse):
        raise CannotVouch("its two resolutions disagree")
    return Truth(fine, tolerance)


def derivative(description, point, measure, name):
    """Return a scalar's derivative by differences, if the slopes on the two sides agree."""
    here = dict(point)[name]
    if not here or (name == "p" and here == 1):
        raise CannotVouch("a value is on the edge of its range")
    step = 1e-4 * (min(here, 1 - here) if name == "p" else here)
    f = [truth(description.at({**dict(point), name: here + k * step}), measure).value for k in range(-2, 3)]
    if not np.isfinite(f).all():
        raise CannotVouch("an infinite value has no derivative")
    left, right = (3 * f[2] - 4 * f[1] + f[0]) / (2 * step), (4 * f[3] - 3 * f[2] - f[4]) / (2 * step)
    slope = (left + right) / 2  # a central difference would be off where the second derivative jumps
    tolerance = ELASTICITY_TOLERANCE * (abs(slope) + abs(f[2] / here))
    if not abs(left - right) <= tolerance / 10:
        raise CannotVouch("the measure has a corner")
    return Truth(slope, tolerance)


def lacks_a_jump(description):
    """Say whether some declared jump of a description without symbols cannot happen."""
    for row in description.clocks:
        laws = [distribution(clock.law) for clock in row]
        if not all(can_win(law, laws) for law in laws) or any(not p for clock in row for _, p in clock.branches):
            return True
    return False


def circles_under_a_clock(description):
    """Say whether the process can leave a state and come back to it while one clock keeps running."""
    moves = np.zeros((len(description.clocks),) * 2)
    for i, row in enumerate(description.clocks):
        if any(clock.name for clock in row):
            moves[i, [target for clock in row if not clock.name for target, _ in clock.branches]] = 1
    return csgraph.connected_components(moves, connection="strong")[0] < len(moves)
