"""A `ClockGraph` as arrays, from which paths in any mixture of states can take a step together.

Each node has a row of columns: one for all its exponential clocks, if it has any, then one for each copy of its other
running clocks, and then those of its paused ones. A *bell* is one way for a stay to end: the ringing of one clock, or
of several at the same instant. It has one or more moves, of which chance picks one.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.engines.paths.declared import has_point_masses
from smpsym.engines.paths.ties import tie_error
from smpsym.errors import ModelError
from smpsym.kernels.clock_graph import Arrival, ClockGraph
from smpsym.kernels.transitions import Transition
from smpsym.laws.families import Exponential
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats, Indices
from smpsym.numerics.garbage import collector_paused

# In place of a law or a bell, for a column without one; in place of an earlier column, for a clock that starts new.
NONE = -1
# The number of the law of the exponential column. It has the rate 1, and each node scales it.
EXPONENTIAL = 0


class Moves(NamedTuple):
    """Moves in the order of their bells. `kept` has for each column of the target the column that it comes from."""

    bells: Indices
    sources: Indices
    targets: Indices
    chances: Floats
    kept: Indices

    @property
    def bell_sources(self) -> Indices:
        """The node of each bell."""
        return self.sources[np.flatnonzero(np.diff(self.bells, prepend=NONE))]

    def thresholds(self, chances: Floats) -> Floats:
        """Return where each move's share ends, if the bell b shares out the interval from b to b + 1 by `chances`."""
        before = np.cumsum(chances) - chances
        ends = np.minimum(before + chances - before[self.bells.searchsorted(self.bells)], 1)
        return np.where(np.diff(self.bells, append=np.inf) > 0, 1.0, ends) + self.bells.astype(float)


def chosen_moves(thresholds: Floats, bells: Indices, generator: np.random.Generator) -> Indices:
    """Return a move of each bell."""
    levels = np.minimum(bells + generator.random(len(bells)), np.nextafter(bells + 1.0, 0))
    return thresholds.searchsorted(levels, "right")


class _Layout(NamedTuple):
    """A node's columns: their laws, and the positions in the race of those that run. `named` has each name's."""

    laws: list[int]
    positions: list[int]
    named: dict[str, range]


class ClockTable:
    """The arrays have a row for each node. The bells and moves of ties are added as paths meet them."""

    @collector_paused()
    def __init__(self, graph: ClockGraph) -> None:
        self.graph = graph
        self.states = np.array([node.state for node in graph.nodes], np.intp)
        clocks = {id(clock.law): clock for race in graph.races for clock in race if clock.law._rate is None}
        distinct = {clock.law: clock for clock in clocks.values()}
        self.laws: list[Law] = [Exponential(1), *distinct]
        numbers = {law: k for k, law in enumerate(self.laws)}
        self._numbers = {key: numbers[clock.law] for key, clock in clocks.items()}
        self._named = {clock.name: clock for race in graph.races for clock in race if clock.name}
        self._layouts = [self._layout(node) for node in range(len(graph.nodes))]
        del self._numbers  # its keys mean nothing in another process
        self.width = max(1, *(len(layout.laws) for layout in self._layouts))
        self.law_of = self._padded(layout.laws for layout in self._layouts)
        self.running = np.arange(self.width) < np.array([[len(layout.positions)] for layout in self._layouts])
        self.has_masses = np.array([False, *map(has_point_masses, distinct.values()), False])[self.law_of]
        self.has_ties = (self.has_masses & self.running).sum(axis=1) > 1
        self.may_tie = bool(self.has_ties.any())
        self.has_pauses = len(graph.nodes) > len(graph.races)
        self._ties: dict[tuple[int, tuple[int, ...]], int] = {}
        self._enter_single_bells()

    def _layout(self, node: int) -> _Layout:
        race = self.graph.race(node)
        has_rate = any(clock.law._rate not in (None, 0) for clock in race)
        layout = _Layout([EXPONENTIAL] * has_rate, [NONE] * has_rate, {})

        def add(clock: Transition, copies: int) -> None:
            if clock.name:
                layout.named[clock.name] = range(len(layout.laws), len(layout.laws) + copies)
            layout.laws.extend([self._numbers[id(clock.law)]] * copies)

        for position, clock in enumerate(race):
            if clock.law._rate is None:
                add(clock, clock.copies)
                layout.positions.extend([position] * clock.copies)
        for name, copies in self.graph.nodes[node].paused:
            add(self._named[name], copies)
        return layout

    def _padded(self, rows: Iterable[list[int]]) -> Indices:
        return np.array([row + [NONE] * (self.width - len(row)) for row in rows], np.intp).reshape(-1, self.width)

    def _enter_single_bells(self) -> None:
        """Make a bell for each clock. Its moves take the copy that rang to be the last, whose column is in `last`."""
        as_float = cache(float_of)
        rates, bells, lasts, moves, count = [], [], [], [], 0
        for node, (_, positions, named) in enumerate(self._layouts):
            race = self.graph.race(node)
            outcomes: dict[int, list[tuple[float, Arrival]]] = {position: [] for position in positions}
            for position, weight, arrival in self.graph.moves[node]:
                if (rate := race[position].law._rate) is None:
                    outcomes[position].append((as_float(weight), arrival))
                else:
                    outcomes[NONE].append((as_float(weight) * as_float(rate) * race[position].copies, arrival))
            rates.append(sum(weight for weight, _ in outcomes.get(NONE, ())))
            numbers = dict(zip(outcomes, range(count, count := count + len(outcomes)), strict=True))
            last = {position: column for column, position in enumerate(positions)}
            bells.append([numbers[position] for position in positions])
            lasts.append([last[position] for position in positions])
            for position, listed in outcomes.items():
                moves += self._moves(numbers[position], node, listed, named)
        self.rates, self.bells, self.last = np.array(rates, float), self._padded(bells), self._padded(lasts)
        self.single_bells = self._bell_count = count
        self._hold(self._as_arrays(moves))

    def _moves(
        self, bell: int, node: int, outcomes: Sequence[tuple[float, Arrival]], columns: Mapping[str, Sequence[int]]
    ) -> list[tuple[int, int, int, float, list[int]]]:
        """Return a bell's moves. Of each name, they keep the first of its `columns`."""
        total, moves = sum(weight for weight, _ in outcomes), []
        for weight, (target, counts) in outcomes:
            kept, places = [NONE] * self.width, self._layouts[target].named
            for name, count in counts:
                first = places[name].start
                kept[first : first + count] = columns[name][:count]
            moves.append((bell, node, target, weight / total, kept))
        return moves

    def _as_arrays(self, moves: Sequence[tuple[int, int, int, float, list[int]]]) -> Moves:
        bells, sources, targets = (np.array([move[k] for move in moves], np.intp) for k in range(3))
        chances = np.array([move[3] for move in moves], float)
        return Moves(bells, sources, targets, chances, self._padded(move[4] for move in moves))

    def _hold(self, moves: Moves) -> None:
        self.moves, self.thresholds = moves, moves.thresholds(moves.chances)

    def tie(self, node: int, columns: tuple[int, ...]) -> int:
        """Return the bell of some columns that ring together; raise the error that names them if their order counts."""
        if (node, columns) not in self._ties:
            _, positions, named = self._layouts[node]
            arrivals = self.graph.together(node, [positions[k] for k in columns])
            if arrivals is None:
                raise self._tie_error(node, [positions[k] for k in columns])
            others = {name: [k for k in own if k not in columns] for name, own in named.items()}
            outcomes = [(float_of(weight), arrival) for arrival, weight in arrivals.items()]
            added = self._as_arrays(self._moves(self._bell_count, node, outcomes, others))
            self._hold(Moves._make(map(np.concatenate, zip(self.moves, added, strict=True))))
            self._ties[node, columns] = self._bell_count
            self._bell_count += 1
        return self._ties[node, columns]

    def _tie_error(self, node: int, positions: list[int]) -> ModelError:
        states, race = self.graph.states, self.graph.race(node)
        clocks = (race[position] for position in dict.fromkeys(positions))
        described = [f"{clock.declared} to {states[next(iter(clock.branches))]!r}" for clock in clocks]
        return tie_error(states[int(self.states[node])], described)

    def outcomes(self, bell: int) -> tuple[range, list[float]]:
        """Return a bell's moves, and the running sums of their chances but for the last."""
        first, stop = self.moves.bells.searchsorted([bell, bell + 1]).tolist()
        return range(first, stop), list(accumulate(self.moves.chances[first : stop - 1].tolist()))
