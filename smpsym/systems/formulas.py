"""The probability of an event as a formula: factored by series and parallel blocks, or expanded into terms.

The Shannon decomposition, written out, repeats each shared node of the diagram. `factored` avoids that where it finds
a dominator, a node on every path to one of the two leaves. The parts above and below it ask for different components,
so their probabilities multiply. `expanded` multiplies the components' terms out, so that each product can be
integrated or transformed by itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import sympy as sp

from smpsym.algebra.expressions.short_forms import size
from smpsym.algebra.linear.forms import MAX_FORMULA_SIZE
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import TooLargeError
from smpsym.systems.decision_diagram import ALWAYS, NEVER, DecisionDiagram, GradeRange

# A formula has several blocks, so each gets only a part of its room.
_LARGEST_BLOCK = MAX_FORMULA_SIZE // 10


def factored(diagram: DecisionDiagram, event: int, share: Callable[[GradeRange], sp.Expr]) -> sp.Expr:
    """Return an event's probability from those of ranges of grades, with each independent block written once."""

    @cache
    def reaching(node: int, goal: int, other: int) -> sp.Expr:
        """Return the probability of getting from a node to `goal`, where every path ends there or at `other`."""
        if node in (goal, other):
            return sp.S(int(node == goal))
        for middle, end in _dominators(diagram, node, {goal, other}):
            if end == other:
                return reaching(node, middle, other) * reaching(middle, goal, other)
            return 1 - reaching(node, other, goal)
        formula = sp.Add(
            *(share(grade_range) * reaching(child, goal, other) for grade_range, child in diagram.branches(node))
        )
        if size(formula) > _LARGEST_BLOCK:
            raise TooLargeError(
                f"Written as one formula, a block of this system has over {_LARGEST_BLOCK:,} operations. "
                "smpsym.lambdify gives it as a numeric function, and subs with floats as numbers."
            )
        return formula

    return reaching(event, ALWAYS, NEVER)


def _dominators(diagram: DecisionDiagram, node: int, ends: set[int]) -> Iterator[tuple[int, int]]:
    """Yield each node that all paths from `node` pass, but for those that have met one of the ends, and that end."""
    frontier = {node}
    while inner := frontier - ends:
        if len(frontier) == 2 and len(inner) == 1:
            yield min(inner), min(frontier & ends)
        first = min(inner, key=diagram.depths.__getitem__)
        frontier = frontier - {first} | set(diagram.children[first])


def expanded(
    diagram: DecisionDiagram, event: int, from_grade: Callable[[int, int], Terms | None], budget: int
) -> Terms | None:
    """Return an event's probability as terms; None if a component has none, or past `budget` products of terms."""
    found = {NEVER: Terms(), ALWAYS: Terms.constant(sp.S.One)}
    from_grade = cache(from_grade)
    for node in diagram.below([event]):
        (_, worse), *better = diagram.branches(node)
        summands = [found[worse]]
        for grade_range, child in better:
            reached, step = from_grade(grade_range.component, grade_range.low), found[child] - found[worse]
            if reached is None or (budget := budget - len(reached.parts) * len(step.parts)) < 0:
                return None
            summands.append(reached * step)
            worse = child
        found[node] = Terms.total(summands)
    return found[event]
