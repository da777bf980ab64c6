"""What happens between two jumps on which every clock starts afresh, by fixed Gauss rules."""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tests.random_models.oracle_laws import distribution, gauss

# The panels after each break, in log time. They are narrow over the times of the strategies' laws.
_EDGES = 10 ** np.concatenate([np.arange(-40, -7, 3), np.arange(-7, -3), np.arange(-3, 7, 1 / 8), np.arange(7, 15)])
# A jump that is possible but rarer than this is too close to underflow, once multiplied by others.
_RAREST = 1e-60


class CannotVouch(Exception):
    """The oracle does not know the right value, or the model is not valid."""


class Period(NamedTuple):
    """Each array has a row for each of `times`, with the weight of the quadrature in it."""

    times: np.ndarray
    ends: np.ndarray  # the chance that the period ends then, by the next state
    presence: np.ndarray  # the time spent then, by state
    jumps: np.ndarray  # the mean number of jumps in the whole period, by source and target
    never: float  # the chance that it does not end


def _nodes(breaks, order, horizon, widest):
    """Yield each break, with the offsets and the weights of the nodes between it and the next."""
    nodes, weights = gauss(order)
    for base, end in pairwise([*sorted(time for time in breaks | {Fraction(0)} if time < horizon), horizon]):
        width = min(float(end - base), _EDGES[-1])
        even = np.arange(widest, width, widest) if widest else []
        edges = np.log(np.unique([*_EDGES[width > _EDGES], *even, width]))
        offsets = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * nodes)
        yield base, offsets.ravel(), (offsets * np.diff(edges)[:, None] * weights).ravel()


def _race(laws, order, horizon, widest):
    """Return times, each law's chance of ringing first at each, and the time that passes there with none rung."""
    times, firsts, waits = [np.zeros(1)], [np.zeros((1, len(laws)))], [np.zeros(1)]
    last = min(horizon, *(law.high for law in laws))
    for base, offsets, weights in _nodes(frozenset().union(*(law.breaks for law in laws)), order, last, widest):
        _, survivals, densities = np.transpose([law.at(base, offsets) for law in laws], (1, 0, 2))
        others = [np.delete(survivals, k, axis=0).prod(axis=0) for k in range(len(laws))]
        times.append(float(base) + offsets)
        firsts.append((densities * others * weights).T)
        waits.append(survivals.prod(axis=0) * weights)
    for k, law in enumerate(laws):
        others = laws[:k] + laws[k + 1 :]
        for time, mass in law.atoms:
            if any(time in dict(other.atoms) for other in others):
                raise CannotVouch("two clocks may tie")
            times.append([float(time)])
            firsts.append([np.eye(len(laws))[k] * mass * math.prod(other.survival(time) for other in others)])
            waits.append([0.0])
    times, firsts, waits = map(np.concatenate, (times, firsts, waits))
    kept = firsts.any(axis=1) | (waits > 0)
    return times[kept], firsts[kept], waits[kept]


def can_win(law, laws):
    """Say whether one of some laws, none of which tie, may be the first to ring."""
    others = list(laws)
    others.remove(law)
    return law.low < min((other.high for other in others), default=math.inf)


def _branching(clock, size):
    row = np.zeros(size)
    for target, chance in clock.branches:
        row[target] += chance
    return row


def _transient(rates, start, times):
    """Return a chain's probabilities at each time, by a series of positive terms over a short step, and squaring."""
    leaving = rates.sum(axis=1)
    speed = leaving.max() or 1.0
    step = rates / speed + np.diag(1 - leaving / speed)
    halvings = np.maximum(np.ceil(np.log2(np.maximum(speed * times, 1e-300))), 0).astype(int)
    powers = np.array([np.linalg.matrix_power(step, n) / math.factorial(n) for n in range(24)])
    matrices = np.tensordot((speed * times / 2.0**halvings)[:, None] ** np.arange(24), powers, 1)
    matrices /= matrices.sum(axis=2, keepdims=True)
    for count in range(halvings.max()):
        squares = np.linalg.matrix_power(matrices[halvings > count], 2)
        matrices[halvings > count] = squares / squares.sum(axis=2, keepdims=True)
    return matrices[:, start]


@lru_cache(64)
def _stay(row, state, size, rule):
    laws = [distribution(clock.law) for clock in row]
    times, firsts, waits = _race(laws, *rule)
    if rule[1] == math.inf and any(can_win(law, laws) and firsts[:, k].sum() < _RAREST for k, law in enumerate(laws)):
        raise CannotVouch("a jump is too rare for floats")
    ends, here = firsts @ [_branching(clock, size) for clock in row], np.eye(size)[state]
    never = math.prod(law.never for law in laws)
    return Period(times, ends, np.outer(waits, here), np.outer(here, ends.sum(axis=0)), never)


def _run(clocks, state, running, rule):
    """While a named clock runs, the other clocks make a Markov chain on the states that list it."""
    size = len(clocks)
    inside = [i for i in range(size) if any(clock.name == running.name for clock in clocks[i])]
    rates, on_ringing = np.zeros((size, size)), np.zeros((size, size))
    for i in inside:
        for clock in clocks[i]:
            if clock.name == running.name:
                on_ringing[i] = _branching(clock, size)
            elif clock.law.family == "exponential":
                rates[i] += clock.law.arguments[0] * _branching(clock, size)
            else:
                raise CannotVouch("two ages matter")
    law, is_inside = distribution(running.law), np.isin(range(size), inside)
    if law.never:
        raise CannotVouch("a running clock may never ring")
    times, rings, waits = _race([law], *rule)
    # All the states outside are one, the last.
    chain = np.pad(np.column_stack([rates[inside][:, inside], rates[inside] @ ~is_inside]), ((0, 1), (0, 0)))
    where = np.zeros((len(times), size))
    where[:, inside] = _transient(chain, inside.index(state), times)[:, :-1] if len(times) else 0
    presence, ringing = where * waits[:, None], where * rings
    if rule[1] == math.inf and ((presence.sum(axis=0) > 0) & (ringing.sum(axis=0) < _RAREST)).any():
        raise CannotVouch("a jump is too rare for floats")
    jumps = presence.sum(axis=0)[:, None] * rates + ringing.sum(axis=0)[:, None] * on_ringing
    return Period(times, ringing @ on_ringing + presence @ rates * ~is_inside, presence, jumps, 0.0)


@lru_cache(64)
def period(clocks, state, order, horizon=math.inf, widest=None):
    """Return the period that begins in a state, up to `horizon`, with `order` nodes on panels of at most `widest`."""
    row, size, rule = clocks[state], len(clocks), (order, horizon, widest)
    if not row:
        return Period(np.zeros(0), np.zeros((0, size)), np.zeros((0, size)), np.zeros((size, size)), 1.0)
    running = next((clock for clock in row if clock.name), None)
    found = _run(clocks, state, running, rule) if running else _stay(row, state, size, rule)
    if horizon == math.inf and not abs(found.ends.sum() + found.never - 1) < 1e-11:
        raise CannotVouch("the quadrature loses mass")
    return found
