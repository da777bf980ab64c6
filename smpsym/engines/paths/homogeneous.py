"""Processes whose laws are the same at all times, so that each state's stays can be drawn in advance."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import sympy as sp

from smpsym.declarations.declaration import Declaration
from smpsym.engines.paths.clock_sampler import ClockSampler
from smpsym.engines.paths.clock_table import ClockTable
from smpsym.engines.paths.declared import ABSORBING, StateExits, exits_of, has_several_ages, keeping_ages
from smpsym.engines.paths.dynamics import Dynamics, SojournSampler, Walk, until_horizon
from smpsym.engines.paths.endless import move_graph
from smpsym.engines.paths.exits import NOWHERE, Choice, Draws
from smpsym.engines.paths.paths import JUST_AFTER
from smpsym.engines.paths.several_clocks import SeveralClocks
from smpsym.engines.paths.stocks import DrawBuffer, Lazy, groups
from smpsym.kernels.regenerative.ages import may_never_ring
from smpsym.numerics.arrays import Floats, Indices

# The array operations for one state with several named clocks take about as long as 30 stays drawn one by one, as
# measured on models of 5 and 16 states.
_PATHS_TO_A_RACE = 30


class ModelDynamics(Dynamics):
    """A `Model`, given by its checked declaration, the probabilities of its first states, and the states to stop in."""

    def __init__(self, declaration: Declaration, start: Mapping[int, sp.Expr], stops: frozenset[int]) -> None:
        self._states, self._start, self._stops = declaration.states, Choice(start), stops
        races = [declaration.transitions(i) or () for i in range(len(self._states))]
        has_names = any(clock.name and clock.law._rate is None for race in races for clock in race)
        clocks = declaration.graph if has_names else None
        self._table = ClockTable(clocks) if clocks and has_several_ages(clocks) else None
        self._exits = [
            ABSORBING if self._table or i in stops else exits_of(declaration, i, keeps_ages=False)
            for i in range(len(races))
        ]
        # The age of a lone clock rules out no move, unless the clock may never ring.
        if clocks and (self._table or any(may_never_ring(c.law) for i in keeping_ages(clocks) for c in races[i])):
            graph = move_graph(declaration, clocks, start, stops)
            self._find_ends(graph.labels, start, graph.successors.__getitem__, graph.may_stay.__getitem__)
        else:
            ending = {*stops, *declaration.resting_states()}
            self._find_ends(
                self._states, start, lambda i: () if i in stops else declaration.targets(i), ending.__contains__
            )

    def sampler(self, generator: np.random.Generator, horizon: float) -> SojournSampler:
        if self._table:
            return ClockSampler(self._table, self._start, self._stops, generator, horizon)
        # No tie can be met, so the paths are spared the cost of watching the time.
        return BufferedSampler(self._states, self._start, self._exits.__getitem__, generator, math.inf)


class BufferedSampler(SojournSampler):
    """Takes each stay from its state's stock. It keeps one named clock itself, and leaves more to `SeveralClocks`.

    A path that moves `alone` enters no state after `horizon`.
    """

    def __init__(
        self,
        states: Sequence[Hashable],
        start: Choice,
        exits: Callable[[int], StateExits],
        generator: np.random.Generator,
        horizon: float,
    ) -> None:
        self.states, self._start, self._generator, self._horizon = states, start, generator, horizon * JUST_AFTER
        self._exits = known = Lazy(lambda i: ABSORBING if i == NOWHERE else exits(i))
        self._names = Lazy(lambda i: known[i].names)
        self._afresh = Lazy(lambda i: DrawBuffer(known[i].afresh, generator))
        self._named = Lazy(lambda i: DrawBuffer(known[i].named, generator))
        self._singly: dict[int, tuple[Walk, tuple[Walk, str] | None]] = {}

    def begin(self, count: int) -> Indices:
        # The time left on each path's one named clock, or NaN if none carries on into its state.
        self._left = np.full(count, np.nan)
        self._several = SeveralClocks(self.states, self._exits, self._generator, self._left)
        return self._start.draw(self._generator, count)

    def together(self, paths: Indices, states: Indices, times: Floats) -> Draws:
        if unsettled := self._several.unsettled:
            for path in paths[(times <= self._horizon) & np.isin(paths, list(unsettled))]:
                raise unsettled[path]
        targets, durations = np.empty(len(states), np.intp), np.empty(len(states))
        races = 0
        for state, places in groups(states):
            exits = self._exits[state]
            if exits.columns:
                drawn = self._several.together(state, paths[places])
                races += len(exits.names) > 1
            else:
                drawn = self._afresh[state].take(len(places))
                if exits.names:
                    drawn = self._against_clock(state, drawn, paths[places])
            targets[places], durations[places] = drawn
        self.few = max(SojournSampler.few, _PATHS_TO_A_RACE * races)
        return Draws(targets, durations)

    def _against_clock(self, state: int, others: Draws, paths: Indices) -> Draws:
        """Race the other endings of some stays against their state's named clock."""
        (name,), firing, left = self._names[state], self._named[state].take(len(paths)), self._left[paths]
        left = np.where(np.isnan(left), firing.durations, left)
        fires = left <= others.durations
        keeping = [j for j in np.unique(others.targets).tolist() if name in self._names[j]]
        carries = ~fires & np.isin(others.targets, keeping)
        self._left[paths] = left - np.where(carries, others.durations, np.nan)
        for j in keeping:
            if self._exits[j].columns:
                self._several.take_over(paths[carries & (others.targets == j)], j, name)
        return Draws(np.where(fires, firing.targets, others.targets), np.minimum(left, others.durations))

    def alone(self, path: int, state: int, time: float) -> Walk:
        stays = self._walk(path, state)
        return stays if self._horizon == math.inf else until_horizon(stays, time, self._horizon)

    def _walk(self, path: int, state: int) -> Walk:
        if path in self._several.unsettled:
            raise self._several.unsettled[path]
        # This loop is all the work of a long path, so it keeps to local names and a plain dict.
        singly, names, infinity = self._singly, self._names, math.inf
        duration, name, left = 0.0, None, float(self._left[path])
        while duration < infinity:
            try:
                afresh, named = singly[state]
            except KeyError:
                if self._exits[state].columns:
                    state, duration, left = yield from self._several.alone(path, state, name, left)
                else:
                    named = (self._named[state].singly(), names[state][0]) if names[state] else None
                    singly[state] = self._afresh[state].singly(), named
                continue
            stay = next(afresh)
            if named:
                target, duration = stay
                firings, name = named
                fired, whole = next(firings)
                left = left if left >= 0 else whole
                if left <= duration:
                    stay, left = (fired, left), math.nan
                else:
                    left = left - duration if name in names[target] else math.nan
            state, duration = stay
            yield stay
