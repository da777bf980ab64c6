"""Processes whose laws are the same at all times, so that each state's stays can be drawn in advance."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from smpsym.engines.paths.declared import Ways, ways_of
from smpsym.engines.paths.dynamics import Dynamics, Mover, Walk
from smpsym.engines.paths.exits import NEVER, NOWHERE, Choice, Draws, Exit
from smpsym.model.model import Model
from smpsym.numerics.arrays import Floats, Indices

_FIRST_STOCK = 32
_LARGEST_STOCK = 8192


class ModelDynamics(Dynamics):
    """A `Model`."""

    def __init__(self, model: Model, stops: frozenset[int]) -> None:
        self._states, self._start = model.states, Choice(model._start)
        self._ways = [Ways(NEVER) if i in stops else ways for i, ways in enumerate(ways_of(model))]
        self._find_ends_in(model._kernel, model._start, stops)

    def mover(self, generator: np.random.Generator, horizon: float) -> Mover:
        return StockedMover(self._states, self._start, self._ways.__getitem__, generator)


class _Stock:
    """Endings that are drawn in ever larger lots, and handed out as arrays or one by one."""

    def __init__(self, exit: Exit, generator: np.random.Generator) -> None:
        self._exit, self._generator, self._lot = exit, generator, _FIRST_STOCK
        self._targets, self._durations = np.empty(0, np.intp), np.empty(0)

    def take(self, count: int) -> Draws:
        if count > len(self._targets):
            self._targets, self._durations = self._exit.draw(self._generator, max(count, self._lot))
            self._lot = min(2 * self._lot, _LARGEST_STOCK)
        taken = Draws(self._targets[:count], self._durations[:count])
        self._targets, self._durations = self._targets[count:], self._durations[count:]
        return taken

    def singly(self) -> Walk:
        def lot() -> Walk:
            targets, durations = self.take(self._lot)
            return zip(targets.tolist(), durations.tolist(), strict=True)

        return chain.from_iterable(iter(lot, None))


class Lazy(dict[int, Any]):
    """Values that are made when they are first asked for, since a path may meet few of many states."""

    def __init__(self, make: Callable[[int], Any]) -> None:
        self._make = make

    def __missing__(self, key: int) -> Any:
        self[key] = self._make(key)
        return self[key]


class StockedMover(Mover):
    """Takes each stay from its state's stock."""

    def __init__(
        self, states: Sequence[Hashable], start: Choice, ways: Callable[[int], Ways], generator: np.random.Generator
    ) -> None:
        self.states, self._start, self._generator = states, start, generator
        self._clocks = Lazy(lambda i: None if i == NOWHERE else ways(i).clock)
        self._afresh = Lazy(lambda i: _Stock(ways(i).afresh, generator))
        self._ringing = Lazy(lambda i: _Stock(ways(i).ringing, generator))
        self._singly: dict[int, tuple[Walk, Walk | None]] = {}

    def begin(self, count: int) -> Indices:
        # The time left on each path's clock, or NaN if none carries on into its state.
        self._left = np.full(count, np.nan)
        return self._start.draw(self._generator, count)

    def together(self, paths: Indices, states: Indices, times: Floats) -> Draws:
        targets, durations = np.empty(len(states), np.intp), np.empty(len(states))
        for state, places in groups(states):
            drawn = self._afresh[state].take(len(places))
            if self._clocks[state]:
                drawn = self._under_clock(state, drawn, paths[places])
            targets[places], durations[places] = drawn
        return Draws(targets, durations)

    def _under_clock(self, state: int, others: Draws, paths: Indices) -> Draws:
        ringing, left = self._ringing[state].take(len(paths)), self._left[paths]
        left = np.where(np.isnan(left), ringing.durations, left)
        rings = left <= others.durations
        keeping = [j for j in np.unique(others.targets).tolist() if self._clocks[j] == self._clocks[state]]
        carries = ~rings & np.isin(others.targets, keeping)
        self._left[paths] = left - np.where(carries, others.durations, np.nan)
        return Draws(np.where(rings, ringing.targets, others.targets), np.minimum(left, others.durations))

    def alone(self, path: int, state: int, time: float) -> Walk:
        # This loop is all the work of a long path, so it keeps to local names and a plain dict.
        singly, clocks, infinity = self._singly, self._clocks, math.inf
        duration, left = 0.0, float(self._left[path])
        while duration < infinity:
            try:
                afresh, ringing = singly[state]
            except KeyError:
                singly[state] = self._afresh[state].singly(), clocks[state] and self._ringing[state].singly()
                continue
            stay = next(afresh)
            if ringing:
                target, duration = stay
                rung, whole = next(ringing)
                left = left if left >= 0 else whole
                if left <= duration:
                    stay, left = (rung, left), math.nan
                else:
                    left = left - duration if clocks[target] == clocks[state] else math.nan
            state, duration = stay
            yield stay


def groups(states: Indices) -> Iterator[tuple[int, Indices]]:
    """Yield each state that occurs, with its places."""
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(states.astype(np.uint16) if states.max() < 2**16 else states, kind="stable")
    ranked = states[order]
    edges = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist(), len(states)]
    return ((int(ranked[first]), order[first:last]) for first, last in pairwise(edges))
