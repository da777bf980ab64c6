"""Events on the states of independent components, as a reduced ordered multi-valued decision diagram.

This is Bryant's binary decision diagram, with a child for each grade of a component. Equal nodes are stored once, so
equal events have one number, and every operation is a memoised if-then-else. An event's probability follows from the
Shannon decomposition in one pass from the leaves: the sum, over a node's children, of the probability of the grades
that lead to the child times the child's own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from smpsym.algebra.linear.elimination import Value, total
from smpsym.errors import TooLargeError
from smpsym.storage.tags import stored

# A diagram can grow exponentially with its components, and so can the number of its minimal paths. Each limit is a
# compromise between the structures that are taken and the wait for a refusal.
MAX_DIAGRAM_STEPS = 500_000
MAX_VECTORS = 200_000

NEVER, ALWAYS = 0, 1


class GradeRange(NamedTuple):
    """The event that a component's grade, the rank of its state from the worst, is in range(low, high)."""

    component: int
    low: int
    high: int


@stored("System/decision diagram")
class DecisionDiagram:
    """A store of events, each a node's number. A node asks for one component's grade, and has a child for each.

    Children have lower numbers than their parents. Components are asked for in `order`.
    """

    def __init__(self, sizes: Sequence[int], order: Sequence[int]) -> None:
        self.sizes, self.order = sizes, order
        self.depths = [len(order)] * 2
        self.children: list[tuple[int, ...]] = [(), ()]

    @cached_property
    def _depth_of(self) -> dict[int, int]:
        return {component: depth for depth, component in enumerate(self.order)}

    @cached_property
    def _nodes(self) -> dict[tuple[int, tuple[int, ...]], int]:
        return {key: node for node, key in enumerate(zip(self.depths, self.children, strict=True)) if node > ALWAYS}

    @cached_property
    def _choices(self) -> dict[tuple[int, int, int], int]:
        return {}

    def node(self, component: int, children: Iterable[int]) -> int:
        """Return the event that is children[g] when the component has the grade g."""
        children = tuple(children)
        if len(set(children)) == 1:
            return children[0]
        key = (self._depth_of[component], children)
        if key not in self._nodes:
            self._nodes[key] = len(self.children)
            self.depths.append(key[0])
            self.children.append(children)
        return self._nodes[key]

    def choice(self, condition: int, then: int, otherwise: int) -> int:
        """Return the event that is `then` where `condition` holds, and `otherwise` elsewhere."""
        if condition <= ALWAYS or then == otherwise:
            return then if condition else otherwise
        if (then, otherwise) == (ALWAYS, NEVER):
            return condition
        key = (condition, then, otherwise)
        if key not in self._choices:
            if len(self._choices) > MAX_DIAGRAM_STEPS:
                raise TooLargeError(
                    f"The decision diagram of this structure takes over {MAX_DIAGRAM_STEPS:,} steps. Its size depends "
                    "on the order in which components are first named: name those that work together side by side."
                )
            depth = min(self.depths[event] for event in key)
            size = self.sizes[self.order[depth]]
            cases = (self.children[event] if self.depths[event] == depth else (event,) * size for event in key)
            self._choices[key] = self.node(self.order[depth], list(map(self.choice, *cases)))
        return self._choices[key]

    def at_least(self, count: int, events: Sequence[int]) -> int:
        """Return the event that at least `count` of the events hold."""
        holding = [ALWAYS] + [NEVER] * count
        for before, event in reversed(list(enumerate(events))):
            for k in range(count, max(count - before, 1) - 1, -1):
                holding[k] = self.choice(event, holding[k - 1], holding[k])
        return holding[count]

    def without(self, event: int, other: int) -> int:
        """Return the event that the first holds and the other does not."""
        return self.choice(other, NEVER, event)

    def given(self, event: int, component: int, grade: int) -> int:
        """Return the event with one component held at a grade."""
        depth, held = self._depth_of[component], {NEVER: NEVER, ALWAYS: ALWAYS}
        for node in self.below([event]):
            children = self.children[node]
            if self.depths[node] < depth:
                held[node] = self.node(self.order[self.depths[node]], (held[child] for child in children))
            else:
                held[node] = children[grade] if self.depths[node] == depth else node
        return held[event]

    def critical(self, event: int, component: int, worse: int, better: int) -> int:
        """Return the event that the others make `event` hold at the component's better grade, but not at its worse."""
        return self.without(self.given(event, component, better), self.given(event, component, worse))

    def below(self, events: Iterable[int]) -> list[int]:
        """Return the nodes that make up some events, children first."""
        found = set(events)
        waiting = list(found)
        while waiting:
            new = set(self.children[waiting.pop()]) - found
            found |= new
            waiting += new
        return sorted(found - {NEVER, ALWAYS})

    def branches(self, node: int) -> list[tuple[GradeRange, int]]:
        """Return a node's children, each with the neighbouring grades that lead to it."""
        component, found, low = self.order[self.depths[node]], [], 0
        for child, run in groupby(self.children[node]):
            high = low + len(list(run))
            found.append((GradeRange(component, low, high), child))
            low = high
        return found

    def grade_ranges(self, events: Iterable[int]) -> list[GradeRange]:
        """Return the ranges of grades that some events ask for."""
        return sorted({grade_range for node in self.below(events) for grade_range, _ in self.branches(node)})

    def holds(self, event: int, grades: Sequence[int]) -> bool:
        while event > ALWAYS:
            event = self.children[event][grades[self.order[self.depths[event]]]]
        return event == ALWAYS

    def chances(
        self, events: Sequence[int], share: Callable[[GradeRange], Value | None], one: Value
    ) -> list[Value | None]:
        """Return the events' probabilities from those of ranges of grades, with no subtraction. None means zero."""
        found: dict[int, Value | None] = {NEVER: None, ALWAYS: one}
        for node in self.below(events):
            pairs = [
                (share(grade_range), child) for grade_range, child in self.branches(node) if found[child] is not None
            ]
            found[node] = total(p if child == ALWAYS else p * found[child] for p, child in pairs if p is not None)
        return [found[event] for event in events]

    def boundary(self, event: int, inside: bool) -> list[tuple[int, ...]]:
        """Return the least vectors of grades at which a monotone event holds, or the greatest at which it does not."""
        extreme = tuple(0 if inside else size - 1 for size in self.sizes)
        found: dict[int, list[tuple[int, ...]]] = {int(inside): [extreme], int(not inside): []}
        work = 0
        for node in self.below([event]):
            found[node], previous = [], int(not inside)
            for (component, low, high), child in self.branches(node)[:: 1 if inside else -1]:
                work += len(found[child])
                if work > MAX_VECTORS:
                    raise TooLargeError(
                        f"Listing these vectors takes over {MAX_VECTORS:,} steps. No measure of the system needs them."
                    )
                grade = low if inside else high - 1
                needed = (vector for vector in found[child] if self.holds(previous, vector) != inside)
                found[node] += [(*vector[:component], grade, *vector[component + 1 :]) for vector in needed]
                previous = child
        return sorted(found[event])
