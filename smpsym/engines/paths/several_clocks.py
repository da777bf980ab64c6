"""States in which clocks of different ages race, for a process whose states are read one at a time.

A path keeps the time left on each named clock. The least time decides a stay, and is taken off the others. With no
graph of all the states, there are no copies, pauses or restarts, and tied clocks ring one after another.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Hashable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from smpsym.engines.paths.declared import StateExits, has_point_masses
from smpsym.engines.paths.exits import Draws
from smpsym.engines.paths.stocks import DrawBuffer, groups
from smpsym.engines.paths.ties import DRAW_ROUNDING, due_on_one_path, due_with, tie_error
from smpsym.errors import ModelError
from smpsym.kernels.transitions import Transition
from smpsym.numerics.arrays import EPS, Floats, Indices


class _Race(NamedTuple):
    """A state's two stocks, the columns of its named clocks, and the columns whose laws have point masses.

    `kept` has for each target met so far the column here and the column there of each clock that both list.
    """

    stocks: tuple[DrawBuffer, DrawBuffer]
    singly: tuple[Iterator[tuple[Any, Any]], ...]
    named: dict[str, int]
    tying: list[int]
    kept: dict[int, list[tuple[int, int]]]


def _places(exits: StateExits) -> dict[str, int]:
    """Return the column of each name. They are the last."""
    return {name: k for k, name in enumerate(exits.names, len(exits.columns) - len(exits.names))}


class SeveralClocks:
    """Moves the paths of one batch through the states whose exits have columns.

    `single` has each path's time left in the other states, which have at most one named clock. NaN is a fresh clock.
    """

    def __init__(
        self,
        states: Sequence[Hashable],
        exits: Mapping[int, StateExits],
        generator: np.random.Generator,
        single: Floats,
    ) -> None:
        self._states, self._exits, self._generator, self._single = states, exits, generator, single
        self._races: dict[int, _Race] = {}
        self._new_origins = count(1)
        # For each path and each name of its state: the time left, its origin, and the bound on its rounding.
        self._clocks = np.full((3, len(single), 0), np.nan)
        # The origin and the bound of the instant at which each path entered its state.
        self._entries = np.zeros((2, len(single)))
        # A tie is an error only once its path goes on, since the horizon or a system's `until` may come first.
        self.unsettled: dict[int, ModelError] = {}

    def _race(self, state: int) -> _Race:
        if state not in self._races:
            afresh, _, named, columns = exits = self._exits[state]
            stocks = DrawBuffer(afresh, self._generator), DrawBuffer(named, self._generator)
            tying = [k for k, clock in enumerate(columns) if has_point_masses(clock)]
            self._races[state] = _Race(stocks, tuple(stock.singly() for stock in stocks), _places(exits), tying, {})
        return self._races[state]

    def _stored(self, state: int) -> Floats:
        """Return a view of the clocks of all paths, with a column for each of a state's names."""
        width = len(self._exits[state].names)
        if (lacking := width - self._clocks.shape[2]) > 0:
            self._clocks = np.pad(self._clocks, ((0, 0), (0, 0), (0, lacking)), constant_values=np.nan)
        return self._clocks[:, :, :width]

    def take_over(self, paths: Indices, state: int, name: str) -> None:
        """Take paths whose clock in `single` carries on into a state. Nothing else that runs shares its origin."""
        clocks, left = self._stored(state)[:, :, self._exits[state].names.index(name)], self._single[paths]
        clocks[:, paths] = left, np.full(len(paths), next(self._new_origins)), DRAW_ROUNDING * left
        self._entries[:, paths] = [[next(self._new_origins)], [0]]
        self._single[paths] = np.nan

    def together(self, state: int, paths: Indices) -> Draws:
        """Draw one stay of each of the paths, which are all in one state."""
        race, rows = self._race(state), np.arange(len(paths))
        targets, left = map(np.hstack, zip(*(stock.take(len(paths)) for stock in race.stocks), strict=True))
        clocks = self._on_entry(state, paths, left)
        winners = clocks[0].argmin(axis=1)
        drawn = Draws(targets[rows, winners], clocks[0, rows, winners])
        can_tie = np.isin(winners, race.tying)
        if len(race.tying) > 1:
            places = np.flatnonzero(can_tie)
            self._find_ties(state, paths[places], clocks[:, places], winners[places])
        self._entries[:, paths] = np.where(can_tie, clocks[1:, rows, winners], [[next(self._new_origins)], [0]])
        clocks[2] += EPS * clocks[0]
        clocks[0] -= np.where(drawn.durations < np.inf, drawn.durations, np.nan)[:, None]
        clocks[0, rows, winners] = np.nan
        first = left.shape[1] - len(race.named)
        if first and len(race.named) == 1:
            # A `CountableModel` numbers its states as they are looked up, and a seed's history depends on the numbers.
            # So look up the same targets as in any other state with one named clock.
            for target in np.unique(targets[rows, left[:, :first].argmin(axis=1)]).tolist():
                _ = self._exits[target]
        if len(going := np.flatnonzero((clocks[0, :, first:] >= 0).any(axis=1))):
            for target, places in groups(drawn.targets[going]):
                self._carry(race, target, paths[going[places]], clocks[:, going[places]])
        return drawn

    def _on_entry(self, state: int, paths: Indices, drawn: Floats) -> Floats:
        """Return the time left, origin and bound of each path and column, and clear what was kept for these paths."""
        race, stored = self._race(state), self._stored(state)
        first = drawn.shape[1] - len(race.named)
        kept = stored[:, paths]
        stored[0, paths] = np.nan
        carried = ~np.isnan(kept[0])
        # The rounding so far matters only against a clock that has shared in it.
        shares = carried[:, [k - first for k in race.tying if k >= first]].any(axis=1)
        clocks = np.empty((3, *drawn.shape))
        clocks[0], clocks[1] = drawn, self._entries[0, paths, None]
        clocks[2] = np.where(shares, self._entries[1, paths], 0)[:, None] + DRAW_ROUNDING * drawn
        np.copyto(clocks[:, :, first:], kept, where=carried)
        return clocks

    def _carry(self, race: _Race, target: int, paths: Indices, clocks: Floats) -> None:
        """Keep the clocks that a target lists."""
        exits = self._exits[target]
        for place, name in enumerate(exits.names):
            if name in race.named and exits.columns:
                self._stored(target)[:, paths, place] = clocks[:, :, race.named[name]]
            elif name in race.named:
                self._single[paths] = clocks[0, :, race.named[name]]

    def _find_ties(self, state: int, paths: Indices, clocks: Floats, winners: Indices) -> None:
        tying = np.array(self._race(state).tying)
        tied = due_with(winners, *clocks)[:, tying]
        rows = np.flatnonzero(tied.sum(axis=1) > 1)
        for pattern in np.unique(tied[rows], axis=0):
            if error := self._tie_error(state, tying[pattern].tolist()):
                self.unsettled.update(dict.fromkeys(paths[rows[(tied[rows] == pattern).all(axis=1)]].tolist(), error))

    def alone(
        self, path: int, state: int, name: str | None, left: float
    ) -> Generator[tuple[int, float], None, tuple[int, float, float]]:
        """Yield one path's stays until it is in a state without columns, by the same steps as `together`.

        The path goes on from where `together` left it, or, if `name` is given, comes with that clock's time `left`.
        Return the state reached, the last duration, and the time left on that state's named clock.
        """
        carried, marks, origin, bound = self._resumed(path, state, name, left)
        exits, new_origins, race = self._exits, self._new_origins, self._race(state)
        while True:
            _, (afresh, named), _, tying, kept = race
            (targets, times), (more_targets, more_times) = next(afresh), next(named)
            targets, times = targets + more_targets, [*times, *more_times]
            for k, left in carried:
                times[k] = left
            bound = bound if marks else 0
            for k in tying:
                if k not in marks:
                    marks[k] = origin, bound + DRAW_ROUNDING * times[k]
            duration = min(times)
            winner = times.index(duration)
            origin, bound = marks.get(winner) or (next(new_origins), 0)
            target = targets[winner]
            yield target, duration
            if duration == math.inf:
                return target, duration, math.nan
            if len(marks) > 1 and winner in marks:
                tied = due_on_one_path(winner, times, marks)
                if len(tied) > 1 and (error := self._tie_error(state, sorted(tied))):
                    raise error
            if target not in kept:
                kept[target] = [(race.named[n], k) for n, k in _places(exits[target]).items() if n in race.named]
            earlier, carried, marks = marks, [], {}
            for here, there in kept[target]:
                if here != winner:
                    carried.append((there, times[here] - duration))
                    if here in earlier:
                        marks[there] = earlier[here][0], earlier[here][1] + EPS * times[here]
            if target not in self._races and not exits[target].columns:
                return target, duration, carried[0][1] if carried else math.nan
            state, race = target, self._races.get(target) or self._race(target)

    def _resumed(
        self, path: int, state: int, name: str | None, left: float
    ) -> tuple[list[tuple[int, float]], dict[int, tuple[float, float]], float, float]:
        """Return a path's running clocks by column, the origins and bounds of those that can tie, and of its entry."""
        race = self._race(state)
        clocks: list[tuple[int, float, float, float]]
        if name is not None and left >= 0:
            clocks = [(race.named[name], left, next(self._new_origins), DRAW_ROUNDING * left)]
            origin, bound = next(self._new_origins), 0
        else:
            stored = self._stored(state)[:, path]
            clocks = [clock for clock in zip(race.named.values(), *stored.tolist(), strict=True) if clock[1] >= 0]
            stored[0] = np.nan
            origin, bound = self._entries[:, path].tolist()
        marks = {k: (o, b) for k, _, o, b in clocks if k in race.tying}
        return [(k, left) for k, left, _, _ in clocks], marks, origin, bound

    def _tie_error(self, state: int, columns: list[int]) -> ModelError | None:
        """Return the error for a tie among some columns, or None if every order gives the same history."""
        clocks = [clock for k in columns if (clock := self._exits[state].columns[k])]
        if self._are_interchangeable(clocks, len(clocks)):
            return None
        described = [f"{clock.declared} to {self._states[next(iter(clock.branches))]!r}" for clock in clocks]
        return tie_error(self._states[state], described)

    def _are_interchangeable(self, clocks: Sequence[Transition], waiting: int) -> bool:
        """Say whether clocks lead to the same targets, and those list none of them or all, as interchangeable again.

        `waiting` of them have yet to fire.
        """
        if any(clock.branches != clocks[0].branches for clock in clocks):
            return False
        for target in clocks[0].branches if waiting > 1 else ():
            exits = self._exits[target]
            names = [clock.name for clock in clocks if clock.name in exits.names]
            if 0 < len(names) < len(clocks):
                return False
            again = [clock for clock in exits.columns if clock and clock.name in names]
            if again and not self._are_interchangeable(again, waiting - 1):
                return False
        return True
