"""The Markov chain of a model whose clocks are all of phase type, and its measures. It uses NumPy alone.

It follows the rules of `Clock` and `Restart` to the letter: each copy has a place of its own, every clock is in
stages, and no state is left out.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np


class Time(NamedTuple):
    """A law with the survival function start @ exp(generator * t) @ 1."""

    start: tuple
    generator: tuple


class Branch(NamedTuple):
    target: int
    chance: float = 1.0
    restarted: tuple = ()


class Timer(NamedTuple):
    """One clock of a state. Without a name it is a plain law."""

    time: Time
    branches: tuple
    name: str | None = None
    copies: int = 1
    resume: bool = False


class Description(NamedTuple):
    """`races` has the timers of the states 0, 1, ..."""

    races: tuple
    down: tuple
    start: int = 0


def exponential(rate):
    return Time((1,), ((-rate,),))


def erlang(stages, rate):
    generator = rate * (np.eye(stages, k=1) - np.eye(stages))
    return Time((1,) + (0,) * (stages - 1), tuple(map(tuple, generator.tolist())))


def expm(matrix):
    """Return the exponential of a matrix with no negative entry off its diagonal, by a series without cancellation."""
    shift = max(-matrix.diagonal().min(initial=0), 0)
    halvings = max(0, math.ceil(math.log2(np.abs(matrix).sum(axis=1).max(initial=0) + 1)))
    small = (matrix + shift * np.eye(len(matrix))) / 2**halvings
    terms = itertools.accumulate(range(1, 30), lambda term, k: term @ small / k, initial=np.eye(len(matrix)))
    return np.linalg.matrix_power(sum(terms) * math.exp(-shift / 2**halvings), 2**halvings)


class ExactChain:
    """`origin` has the model's state for each of the chain's. `jumps` has the rates of the model's own jumps."""

    def __init__(self, description):
        self._races = description.races
        self._resuming = {timer.name for race in self._races for timer in race if timer.resume}
        first = list(self._entered(description.start, {}))
        points = [point for point, _ in first]
        numbers, moves = {point: k for k, point in enumerate(points)}, []
        for k, point in enumerate(points):  # the list grows while it is read
            for is_jump, target, rate in self._moves(*point):
                if target not in numbers:
                    numbers[target] = len(points)
                    points.append(target)
                moves.append((int(is_jump), k, numbers[target], rate))
        rates = np.zeros((2, len(points), len(points)))
        for *place, rate in moves:
            rates[tuple(place)] += rate
        self.jumps, self.origin = rates[1], np.array([state for state, _ in points])
        self.generator = rates.sum(axis=0) - np.diag(rates.sum(axis=(0, 2)))
        self.start = np.zeros(len(points))
        self.start[: len(first)] = [chance for _, chance in first]

    def _keyed(self, state):
        return {timer.name or f"plain {k}": timer for k, timer in enumerate(self._races[state])}

    def _entered(self, state, kept):
        """Yield each way of starting the copies that a state adds to those that are kept."""
        timers = self._keyed(state)
        kept = {key: phases for key, phases in kept.items() if key in timers or key in self._resuming}
        new = [key for key, timer in timers.items() for _ in range(timer.copies - len(kept.get(key, ())))]
        for choice in itertools.product(*(np.flatnonzero(timers[key].time.start).tolist() for key in new)):
            phases, chance = dict(kept), 1.0
            for key, phase in zip(new, choice, strict=True):
                phases[key] = (*phases.get(key, ()), phase)
                chance *= timers[key].time.start[phase]
            yield (state, tuple(sorted(item for item in phases.items() if item[1]))), chance

    def _moves(self, state, items):
        for key, timer in self._keyed(state).items():
            phases = dict(items).get(key, ())
            for k, phase in enumerate(phases):
                row = timer.time.generator[phase]
                for following in (j for j, rate in enumerate(row) if rate > 0):
                    changed = dict(items) | {key: (*phases[:k], following, *phases[k + 1 :])}
                    yield False, (state, tuple(sorted(changed.items()))), row[following]
                left = dict(items) | {key: phases[:k] + phases[k + 1 :]}
                for target, chance, restarted in timer.branches if sum(row) < 0 else ():
                    kept = {n: p for n, p in left.items() if n not in restarted and not n.startswith("plain ")}
                    for point, share in self._entered(target, kept):
                        yield True, point, -sum(row) * chance * share

    def inside(self, states):
        return np.isin(self.origin, list(states))

    def earning(self, rates=None, impulses=None):
        """Return what each of the chain's states earns per unit time."""
        paid = np.zeros(len(self.origin))
        for state, rate in (rates or {}).items():
            paid += rate * self.inside([state])
        for (source, target), amount in (impulses or {}).items():
            paid += amount * self.inside([source]) * (self.jumps @ self.inside([target]))
        return paid

    def at(self, time, avoiding=()):
        """Return the probabilities of the chain's states at a time, on the paths that have avoided some states."""
        alive = ~self.inside(avoiding)
        return (self.start * alive) @ expm(self.generator * np.outer(alive, alive) * time)

    def _reach(self, stops=()):
        """Return which of the chain's states lead to which."""
        reach = np.eye(len(self.origin)) + (self.generator > 0) * ~self.inside(stops)[:, None]
        for _ in range(len(reach).bit_length()):
            reach = (reach @ reach > 0).astype(float)
        return reach > 0

    def limit(self, stops=()):
        """Return the long-run shares of the chain's states, if it stays in the first of the stops that it enters."""
        generator, reach = self.generator * ~self.inside(stops)[:, None], self._reach(stops)
        passing = (reach & ~reach.T).any(axis=1)
        times = np.linalg.solve(-generator[np.ix_(passing, passing)].T, self.start[passing])
        arrivals, shares = self.start + times @ generator[passing], np.zeros(len(reach))
        for members in np.unique(reach[~passing], axis=0):
            balance = np.vstack([generator[np.ix_(members, members)].T[1:], np.ones(members.sum())])
            shares[members] = arrivals[members].sum() * np.linalg.solve(balance, np.eye(members.sum())[-1])
        return shares

    def total(self, earning, stops=(), discount=0.0):
        """Return the mean discounted total until the stops; without a discount, infinite if they may never come."""
        before = self._reach(stops)[self.start > 0].any(axis=0) & ~self.inside(stops)
        if not discount and not self._reach()[np.ix_(before, self.inside(stops))].any(axis=1).all():
            return math.inf
        matrix = discount * np.eye(before.sum()) - self.generator[np.ix_(before, before)]
        return self.start[before] @ np.linalg.solve(matrix, earning[before])

    def moment(self, targets, order=1):
        """Return a raw moment of the time until the targets."""
        if self.total(np.ones(len(self.origin)), targets) == math.inf:
            return math.inf
        before = self._reach(targets)[self.start > 0].any(axis=0) & ~self.inside(targets)
        inverse = np.linalg.inv(-self.generator[np.ix_(before, before)])
        return math.factorial(order) * self.start[before] @ np.linalg.matrix_power(inverse, order).sum(axis=1)

    def after(self, flow):
        """Return the chain that starts in proportion to a flow into its states."""
        chain = object.__new__(ExactChain)
        vars(chain).update(vars(self), start=flow / flow.sum())
        return chain
