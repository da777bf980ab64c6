"""Systems, whose components move independently and whose state is the level that they give."""

from __future__ import annotations

import heapq
import math
from collections.abc import Hashable, Sequence
from typing import Protocol

import numpy as np

from smpsym.engines.paths.dynamics import Dynamics, SojournSampler, Walk
from smpsym.engines.paths.exits import NOWHERE, Draws
from smpsym.engines.paths.homogeneous import ModelDynamics
from smpsym.engines.paths.paths import JUST_AFTER, Paths
from smpsym.numerics.arrays import Floats, Indices
from smpsym.systems.component import GradedModel
from smpsym.systems.decision_diagram import ALWAYS
from smpsym.systems.structure import StructureFunction


class _Assembly(Protocol):
    """A system's components, and the logic that gives its level from their grades."""

    @property
    def components(self) -> Sequence[GradedModel]: ...

    @property
    def logic(self) -> StructureFunction: ...


class SystemDynamics(Dynamics):
    """A `System`. Each jump of a component ends a stay, and stays at one level are joined afterwards."""

    def __init__(self, assembly: _Assembly, stops: frozenset[int]) -> None:
        shared = {
            part: ModelDynamics(part.model._declaration, part.model._start, frozenset())
            for part in set(assembly.components)
        }
        self.parts = [shared[part] for part in assembly.components]
        self.grades = [part.grades for part in assembly.components]
        self.levels, self.stops = _LevelLookup(assembly.logic), stops
        self.overhead = len(self.parts)
        self.may_end = bool(stops) or all(part.may_end for part in self.parts)
        self.endless = [] if stops else next((part.endless for part in self.parts if part.endless), [])

    def sampler(self, generator: np.random.Generator, horizon: float) -> SojournSampler:
        return _SystemSampler(self, [part.sampler(generator, horizon) for part in self.parts])

    def finished(self, paths: Paths) -> Paths:
        return paths.without_loops()


class _LevelLookup:
    """Finds the rank of the system's level from its components' grades, by walking down the decision diagram."""

    def __init__(self, logic: StructureFunction) -> None:
        diagram, widest = logic.diagram, max(logic.diagram.sizes)
        self.labels: Sequence[Hashable] = list(logic.events)
        self._events = list(logic.events.values())[1:]
        self._asked = [(*diagram.order, 0)[depth] for depth in diagram.depths]
        self._children = [(*row, *[node] * (widest - len(row))) for node, row in enumerate(diagram.children)]
        self._arrays = np.array(self._asked), np.array(self._children)

    def of_one(self, grades: list[int]) -> int:
        """Return the rank of the level for one path's grades."""
        asked, children = self._asked, self._children
        for rank, node in enumerate(self._events):
            while node > ALWAYS:
                node = children[node][grades[asked[node]]]
            if node != ALWAYS:
                return rank
        return len(self._events)

    def of_many(self, grades: Indices) -> Indices:
        """Return the rank of the level for each row of grades."""
        (asked, children), rows = self._arrays, np.arange(len(grades))
        ranks = np.zeros(len(grades), np.intp)
        for event in self._events:
            nodes = np.full(len(grades), event)
            while nodes.max() > ALWAYS:
                nodes = children[nodes, grades[rows, asked[nodes]]]
            ranks += nodes == ALWAYS
        return ranks


class _SystemSampler(SojournSampler):
    """Keeps for each path and component the grade, and the time and target of the next jump.

    Jumps at one instant count as one: the level is read after the last of them.
    """

    def __init__(self, dynamics: SystemDynamics, samplers: list[SojournSampler]) -> None:
        self._dynamics, self._samplers, self.states = dynamics, samplers, dynamics.levels.labels

    def begin(self, count: int) -> Indices:
        paths, shape = np.arange(count), (count, len(self._samplers))
        self._grades, self._due = np.empty(shape, np.intp), np.zeros(shape)
        self._next = np.column_stack([sampler.begin(count) for sampler in self._samplers])
        return self._advance(paths, np.zeros(count))

    def _advance(self, paths: Indices, times: Floats) -> Indices:
        """Make the jumps that are due at these times, and return the levels after them."""
        while (is_due := self._due[paths] <= times[:, None] * JUST_AFTER).any():
            for c in np.flatnonzero(is_due.any(axis=0)).tolist():
                self._jump(c, paths[is_due[:, c]])
        # A step of all paths together has array operations for each component.
        self.few = sum(sampler.few for sampler in self._samplers)
        return self._dynamics.levels.of_many(self._grades[paths])

    def _jump(self, c: int, paths: Indices) -> None:
        """Make the next jump of the component `c` on some paths, and draw the one after it."""
        entered = self._next[paths, c]
        self._grades[paths, c] = np.take(self._dynamics.grades[c], entered)
        self._next[paths, c], durations = self._samplers[c].together(paths, entered, self._due[paths, c])
        self._due[paths, c] += durations

    def together(self, paths: Indices, states: Indices, times: Floats) -> Draws:
        due = np.where(np.isin(states, list(self._dynamics.stops)), np.inf, self._due[paths].min(axis=1))
        targets, going = np.full(len(paths), NOWHERE), np.flatnonzero(due < np.inf)
        if len(going):
            targets[going] = self._advance(paths[going], due[going])
        return Draws(targets, due - times)

    def alone(self, path: int, state: int, time: float) -> Walk:
        grades, coming = self._grades[path].tolist(), self._next[path].tolist()
        queue = sorted((due, c) for c, due in enumerate(self._due[path].tolist()))
        walks = {c: self._samplers[c].alone(path, coming[c], due) for due, c in queue}
        grade_of, level_of, stops = self._dynamics.grades, self._dynamics.levels.of_one, self._dynamics.stops
        while state not in stops and (now := queue[0][0]) < math.inf:
            while queue[0][0] <= now * JUST_AFTER:
                due, c = queue[0]
                grades[c] = grade_of[c][coming[c]]
                coming[c], duration = next(walks[c])
                heapq.heapreplace(queue, (due + duration, c))
            state = level_of(grades)
            yield state, now - time
            time = now
        yield NOWHERE, math.inf
