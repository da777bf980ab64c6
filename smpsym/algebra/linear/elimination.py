"""Sparse GTH elimination for x = b + K x, in any type of number.

This is Gaussian elimination with the pivots of Grassmann, Taksar and Heyman: 1 - K[k, k] is found as the sum of all
else that leaves state k, so nothing is subtracted. On a graph it is the removal of one node after another, known as
state reduction. The order is that of Markowitz, the least product of entries in and out, which keeps the fill-in and
the formulas small.
"""

import heapq
import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

# Anything with + - * /: program nodes, rationals, floats, complex arrays, mpmath numbers.
Value = Any


def total(values: Iterable[Value]) -> Value | None:
    """Return the sum of the values that are not None, or None if there are none."""
    present = [value for value in values if value is not None]
    return reduce(operator.add, present) if present else None


@dataclass
class SparseSystem:
    """The equations diagonal[i] * x[i] = b[i] + sum of rows[i][j] * x[j]. None and absence mean zero.

    `leaks[i]` is diagonal[i] less the sum of rows[i], found without subtracting.
    """

    rows: list[dict[int, Value]]
    diagonals: list[Value]
    leaks: list[Value | None]


class Step(NamedTuple):
    """One eliminated unknown, with its row and its column at that moment."""

    unknown: int
    pivot: Value
    row: dict[int, Value]
    column: dict[int, Value]


@dataclass
class Factorisation:
    """A finished elimination, which solves for any right-hand side. Zeros are left out of vectors."""

    steps: list[Step]

    def solve(self, b: Mapping[int, Value], wanted: Collection[int] | None = None) -> dict[int, Value]:
        """Return x; with `wanted`, at least those entries."""
        return _substitute([(k, pivot, column, row) for k, pivot, row, column in self.steps], b, wanted)

    def solve_left(self, a: Mapping[int, Value]) -> dict[int, Value]:
        """Return the row vector y with y * (diagonal - rows) = a."""
        return _substitute(self.steps, a, None)


def _substitute(steps: list[Any], given: Mapping[int, Value], wanted: Collection[int] | None) -> dict[int, Value]:
    b = dict(given)
    for k, pivot, forward, _ in steps:
        if k in b and forward:
            share = b[k] / pivot
            for i, weight in forward.items():
                b[i] = b[i] + weight * share if i in b else weight * share
    x: dict[int, Value] = {}
    missing = None if wanted is None else set(wanted)
    for k, pivot, _, backward in reversed(steps):
        value = total([b.get(k), *(weight * x[j] for j, weight in backward.items() if j in x)])
        if value is not None:
            x[k] = value / pivot
        if missing is not None:
            missing.discard(k)
            if not missing:
                break
    return x


def eliminate(
    system: SparseSystem,
    last: Collection[int] = (),
    subtract: bool = False,
    watch: Callable[[Step], None] | None = None,
    backwards: bool = False,
) -> Factorisation:
    """Eliminate the unknowns in Markowitz's order, those in `last` at the end; `backwards` reverses ties.

    A pivot is the sum of what leaves its state, which keeps its digits however rare that is.
    With `subtract` it is the diagonal less the loop: often a shorter formula, but unstable.
    `watch` sees each step before its work is done, and may raise to enforce a budget.
    """
    rows, leaks = [dict(row) for row in system.rows], list(system.leaks)
    loops = [row.pop(i, None) for i, row in enumerate(rows)]
    sources: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            sources[j].add(i)

    def priority(k: int) -> tuple[bool, int, int]:
        return k in last, len(sources[k]) * len(rows[k]), -k if backwards else k

    queue = sorted(map(priority, range(len(rows))))
    done, steps = [False] * len(rows), []
    while queue:
        entry = heapq.heappop(queue)
        k = abs(entry[2])
        if done[k] or entry != priority(k):
            continue
        done[k], row = True, rows[k]
        if loops[k] is None:
            pivot = system.diagonals[k]
        else:
            pivot = system.diagonals[k] - loops[k] if subtract else total([leaks[k], *row.values()])
        if pivot is None:
            raise ZeroDivisionError(f"unknown {k} lies in a closed class")
        steps.append(Step(k, pivot, row, {i: rows[i].pop(k) for i in sorted(sources[k])}))
        if watch is not None:
            watch(steps[-1])
        for j in row:
            sources[j].discard(k)
        _redirect(steps[-1], rows, sources, loops, None if subtract else leaks)
        for neighbour in row.keys() | sources[k]:
            heapq.heappush(queue, priority(neighbour))
    return Factorisation(steps)


def _redirect(
    step: Step,
    rows: list[dict[int, Value]],
    sources: list[set[int]],
    loops: list[Value | None],
    leaks: list[Value | None] | None,
) -> None:
    """Send what entered the eliminated unknown on to where it leads."""
    if not step.column:
        return
    shares = {j: weight / step.pivot for j, weight in step.row.items()}
    lost = None if leaks is None or leaks[step.unknown] is None else leaks[step.unknown] / step.pivot
    for i, inflow in step.column.items():
        row = rows[i]
        if leaks is not None and lost is not None:
            leaks[i] = total([leaks[i], inflow * lost])
        for j, share in shares.items():
            if j == i:
                # Only the subtracting pivot needs the loop's value.
                loops[i] = total([loops[i], inflow * share]) if leaks is None else True
            elif j in row:
                row[j] = row[j] + inflow * share
            else:
                row[j] = inflow * share
                sources[j].add(i)
