"""Failures of a system whose components can jump at the same instant.

At a time of its grid, a component goes from one grade to another with the probability step * (long-run rate of that
move), and otherwise keeps its grade. The components do so independently. The system fails at that instant if it is up
with the grades before and down with those after, which is one pass over pairs of nodes of its decision diagram.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from smpsym.algebra.linear.elimination import SparseSystem, Value, total
from smpsym.algebra.linear.transformed import lift_mean
from smpsym.errors import TooLargeError
from smpsym.kernels.ergodic import StationaryRegime, summed
from smpsym.systems.decision_diagram import ALWAYS, MAX_DIAGRAM_STEPS, NEVER, DecisionDiagram
from smpsym.systems.lattices import mass_at_zero
from smpsym.systems.timetables import Grid

# Each different step can double the kinds of instant, and each kind takes a pass over the diagram. This is a
# compromise between the systems that are taken and the wait.
MAX_KINDS_OF_INSTANT = 256

# A probability or a rate for each pair of grades, before and after.
GradeMoves = Mapping[tuple[int, int], Value]


def kinds_of_instant(grids: Sequence[Grid]) -> dict[frozenset[Grid], sp.Expr]:
    """Return for each set of grids how often, per unit time, an instant lies on just those."""
    distinct = list(dict.fromkeys(grids))
    kinds: dict[frozenset[Grid], Grid] = {}
    waiting = list(distinct)
    while waiting:
        times = waiting.pop()
        meetings = {grid: shared for grid in distinct if (shared := times.shared_with(grid))}
        holding = frozenset(grid for grid, shared in meetings.items() if shared.step == times.step)
        if holding not in kinds:
            kinds[holding] = times
            waiting += [shared for grid, shared in meetings.items() if grid not in holding]
        if len(kinds) > MAX_KINDS_OF_INSTANT:
            raise TooLargeError(
                f"The durations of these components have so many different steps that over {MAX_KINDS_OF_INSTANT} "
                "sets of them can jump at once. Round the durations to one unit, or simulate the system."
            )
    rates: dict[frozenset[Grid], sp.Expr] = {}
    for kind in sorted(kinds, key=len, reverse=True):
        rates[kind] = 1 / kinds[kind].step - sp.Add(*(rate for other, rate in rates.items() if kind < other))
    return {kind: rate for kind, rate in rates.items() if rate != 0}


def moves_at_an_instant(regime: StationaryRegime, grades: Sequence[int], step: sp.Expr) -> GradeMoves:
    """Return the probabilities of the grades just before and just after a time of the regime's grid."""
    length = regime.arithmetic.lift(step)
    changes = {(a, b): length * regime.per_time(count) for (a, b), count in _net_moves(regime, grades).items()}
    leaving = summed((a, chance) for (a, _), chance in changes.items())
    shares = shares_of_grades(regime, grades)
    return changes | {(a, a): share - leaving[a] if a in leaving else share for (a, _), share in shares.items()}


def shares_of_grades(regime: StationaryRegime, grades: Sequence[int]) -> GradeMoves:
    """Return the same for a time at which the regime does not jump."""
    return summed(((grades[i], grades[i]), share) for i, share in regime.shares().items())


def _net_moves(regime: StationaryRegime, grades: Sequence[int]) -> GradeMoves:
    """Return the changes of grade in a cycle, from one stay that takes time to the next such stay."""
    kernel, arithmetic, members = regime.kernel, regime.arithmetic, regime.ending.members
    places = {i: place for place, i in enumerate(members)}
    instant: list[dict[int, Value]] = []
    lasting: list[dict[int, Value]] = []
    for i in members:
        at_once = {j: mass_at_zero(measure) for j, measure in kernel.rows[i].exits.items()}
        later = {j: chance - at_once[j] for j, chance in kernel.jumps(i).items()}
        instant.append({places[j]: arithmetic.lift(p) for j, p in at_once.items() if p != 0})
        lasting.append({places[j]: lift_mean(arithmetic, p, i, i, j) for j, p in later.items() if p != 0})
    stops = [total(row.values()) for row in lasting]
    onward = arithmetic.eliminate(SparseSystem(instant, [arithmetic.lift(sp.S.One)] * len(members), list(stops)))
    moves = []
    for a in sorted({grades[i] for i in members}):
        left = (i for i in members if grades[i] == a)
        entered = summed((k, regime.weights[i] * p) for i in left for k, p in lasting[places[i]].items())
        visits = onward.solve_left(entered).items()
        moves += [((a, grades[members[k]]), count * stops[k]) for k, count in visits if stops[k] is not None]
    return summed(((a, b), count) for (a, b), count in moves if a != b)


def chance_of_ending(
    diagram: DecisionDiagram, event: int, moves_of: Callable[[int], GradeMoves], one: Value
) -> Value | None:
    """Return the probability that an event holds just before an instant and not after it. None means zero."""
    pairs, work = {(event, event): one}, 0
    for depth, component in enumerate(diagram.order):
        reached = []
        for pair, chance in pairs.items():
            if all(diagram.depths[node] != depth for node in pair):
                reached.append((pair, chance))
                continue
            before, after = (
                diagram.children[node] if diagram.depths[node] == depth else (node,) * diagram.sizes[component]
                for node in pair
            )
            moves = moves_of(component).items()
            possible = ((before[a], after[b], p) for (a, b), p in moves if before[a] != NEVER and after[b] != ALWAYS)
            reached += [((held, left), chance * p) for held, left, p in possible]
        pairs, work = summed(reached), work + len(pairs)
        if work > MAX_DIAGRAM_STEPS:
            raise TooLargeError(
                f"Following the components that can jump at once takes over {MAX_DIAGRAM_STEPS:,} steps. "
                "Simulate the system, or give it continuous laws."
            )
    return pairs.get((ALWAYS, NEVER))
