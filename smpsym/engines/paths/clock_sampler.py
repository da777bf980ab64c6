"""The paths of a model in which clocks of different ages race, or in which clocks are paused or restarted."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smpsym.engines.paths.clock_table import EXPONENTIAL, NONE, ClockTable
from smpsym.engines.paths.dynamics import SojournSampler, Walk, until_horizon
from smpsym.engines.paths.exits import NOWHERE, Choice, Draws
from smpsym.engines.paths.paths import JUST_AFTER
from smpsym.engines.paths.stepping import BOUND, LEFT, ORIGIN, Stepper
from smpsym.engines.paths.stocks import Lazy, one_by_one
from smpsym.engines.paths.ties import DRAW_ROUNDING, due_on_one_path
from smpsym.errors import SmpsymError
from smpsym.numerics.arrays import EPS, Floats, Indices

_Draw = Callable[[], float]
# For each column whose law has point masses, its origin and the bound on its rounding.
_Marks = dict[int, tuple[float, float]]


class _Move(NamedTuple):
    """A move for one path. `columns` has for each of the target's the earlier column, or else what draws it anew."""

    node: int
    state: int
    columns: list[tuple[int, _Draw | None]]


class _Node(NamedTuple):
    """A node for one path: how many columns run if others are paused, and each running column's move if it is sure."""

    running: int | None
    sure_moves: list[_Move | None]
    with_masses: list[int]


class ClockSampler(SojournSampler):
    """Follows the nodes of a `ClockTable`. A path that moves `alone` enters no state after `horizon`."""

    def __init__(
        self, table: ClockTable, start: Choice, stops: frozenset[int], generator: np.random.Generator, horizon: float
    ) -> None:
        self.states, self._start, self._horizon = table.graph.states, start, horizon * JUST_AFTER
        self._table, self._stepper = table, Stepper(table, generator)
        self._is_last = np.isin(table.states, list(stops)) | ~table.running[:, 0]
        # A tie is an error only once its path goes on, since the horizon or a system's `until` may come first.
        self._unsettled: dict[int, SmpsymError] = {}
        self._uniform = one_by_one(generator.random).__next__
        self._draws: dict[tuple[int, float], _Draw] = {}
        self._nodes = Lazy(self._node)
        self._outcomes: dict[tuple[int, int], tuple[list[_Move], list[float]]] = {}

    def begin(self, count: int) -> Indices:
        states = self._start.draw(self._stepper.generator, count)
        self._clocks = self._stepper.started(states.copy())
        return states

    def together(self, paths: Indices, states: Indices, times: Floats) -> Draws:
        if self._unsettled:
            for path in paths[(times <= self._horizon) & np.isin(paths, list(self._unsettled))]:
                raise self._unsettled[path]
        stepper, clocks = self._stepper, self._clocks.of(paths)
        rings, errors = stepper.rings(clocks)
        drawn = Draws(np.full(len(paths), NOWHERE), np.where(self._is_last[clocks.nodes], np.inf, rings.durations))
        self._unsettled.update({int(paths[k]): error for k, error in errors.items() if drawn.durations[k] < np.inf})
        if len(going := np.flatnonzero(drawn.durations < np.inf)) < len(paths):
            clocks, rings = clocks.of(going), rings.of(going)
        if len(going):
            entered = stepper.after(clocks, rings, stepper.moves(rings.bells))
            self._clocks.put(paths[going], entered)
            drawn.targets[going] = self._table.states[entered.nodes]
        return drawn

    def alone(self, path: int, state: int, time: float) -> Walk:
        stays = self._walk(path)
        return until_horizon(stays, time, self._horizon) if self._table.may_tie else stays

    def _walk(self, path: int) -> Walk:
        """Yield one path's stays, by the same steps as those of a `Stepper`."""
        if path in self._unsettled:
            raise self._unsettled[path]
        node, values = int(self._clocks.nodes[path]), self._clocks.values[:, path].tolist()
        # This loop is all the work of a long path, so it keeps to local names.
        nodes, may_tie, infinity, left = self._nodes, self._table.may_tie, math.inf, values[LEFT]
        marks = {k: (values[ORIGIN][k], values[BOUND][k]) for k in nodes[node].with_masses}
        while True:
            running, sure_moves, _ = nodes[node]
            duration = min(left) if running is None else min(left[:running], default=infinity)
            if duration == infinity:
                break
            winner = left.index(duration)
            move = sure_moves[winner] or self._chosen(self._table.bells[node, winner], node, winner)
            if may_tie and winner in marks and len(marks) > 1:
                due = [k for k in due_on_one_path(winner, left, marks) if k < len(sure_moves)]
                try:
                    move = self._chosen(self._table.tie(node, tuple(due)), node, NONE) if len(due) > 1 else move
                except SmpsymError:
                    yield move.state, duration
                    raise
            node, state, columns = move
            yield state, duration
            earlier = left
            if running is None:
                left = [draw() if draw else earlier[k] - duration for k, draw in columns]
            else:
                left = [draw() if draw else earlier[k] - duration * (k < running) for k, draw in columns]
            if may_tie:
                marks = self._marks_after(move, winner, marks, left, earlier[: len(sure_moves)])
        yield NOWHERE, infinity

    def _marks_after(self, move: _Move, winner: int, marks: _Marks, left: list[float], ran: list[float]) -> _Marks:
        """Return the marks in a move's target. `ran` has the times that were left on the running clocks before it."""
        sources = [(column, move.columns[column][0]) for column in self._nodes[move.node].with_masses]
        origin, bound = marks.get(winner) or (next(self._stepper.new_origins), 0)
        bound = bound if any(k != NONE for _, k in sources) else 0
        return {
            column: (origin, bound + DRAW_ROUNDING * left[column])
            if k == NONE
            else (marks[k][0], marks[k][1] + (EPS * ran[k] if k < len(ran) else 0))
            for column, k in sources
        }

    def _node(self, node: int) -> _Node:
        table = self._table
        bells = [] if self._is_last[node] else table.bells[node, table.running[node]].tolist()
        outcomes = (self._moves(bell, node, column)[0] for column, bell in enumerate(bells))
        return _Node(
            len(bells) if self._is_last[node] or table.graph.nodes[node].paused else None,
            [moves[0] if len(moves) == 1 else None for moves in outcomes],
            np.flatnonzero(table.has_masses[node]).tolist() if table.may_tie else [],
        )

    def _chosen(self, bell: int, node: int, winner: int) -> _Move:
        moves, thresholds = self._moves(int(bell), node, winner)
        return moves[bisect_right(thresholds, self._uniform())]

    def _moves(self, bell: int, node: int, winner: int) -> tuple[list[_Move], list[float]]:
        """Return a bell's moves when a column rings it, or `NONE` for a tie, and the running sums of their chances."""
        if (bell, winner) not in self._outcomes:
            table, moves = self._table, []
            numbers, thresholds = table.outcomes(bell)
            for target, kept in zip(table.moves.targets[numbers].tolist(), table.moves.kept[numbers], strict=True):
                sources = kept if winner == NONE else np.where(kept == winner, table.last[node, winner], kept)
                pairs = zip(sources.tolist(), table.law_of[target].tolist(), strict=True)
                columns = [(k, self._draw(law, target) if k == NONE else None) for k, law in pairs if law != NONE]
                moves.append(_Move(target, int(table.states[target]), columns))
            self._outcomes[bell, winner] = moves, thresholds
        return self._outcomes[bell, winner]

    def _draw(self, law: int, node: int) -> _Draw:
        scale = float(self._stepper.scales[node]) if law == EXPONENTIAL else 1.0
        if (law, scale) not in self._draws:
            stock = self._stepper.stocks[law]
            self._draws[law, scale] = one_by_one(lambda size: scale * stock.take(size).durations).__next__
        return self._draws[law, scale]
