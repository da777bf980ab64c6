"""The point masses of a total, from a larger process that remembers the fixed amounts earned so far.

The total at t has a point mass at base*t + level on the paths whose stays of random length all earn one rate, the
base, and whose other stays and impulses have fixed values, which add up to the level.

The pairs (state, level) form a semi-Markov process of their own, so each mass is a state probability of it. As in
the finite state projection method, that process is cut off after some number of rises, and one absorbing state takes
the paths beyond. The probability of that state bounds the error, and the cut is moved out until it is negligible.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow, Row
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.analysis.rewards.accrual import Accrual
from smpsym.analysis.rewards.earnings import Amount
from smpsym.errors import TooLargeError
from smpsym.inversion.distribution import ROUNDING, Side
from smpsym.inversion.estimate import Outcome, Tolerance
from smpsym.inversion.function import Solution
from smpsym.kernels.ergodic import summed
from smpsym.kernels.kernel import ABSORBING
from smpsym.numerics.arrays import Floats
from smpsym.numerics.graphs import closure

# Transitions of the larger process, each of which is built symbolically. Past this the Fourier series takes over, which
# is quicker but less accurate beside a jump.
MAX_COUNTING_STEPS = 12_000

# The rises that are counted at first, and the factor by which they grow: a compromise between building the process
# often and building too much of it.
_FIRST_DEPTH, _DEEPER = 12, 1.6
# The probability beyond the cut may be a few roundings of 1. Only its size matters, so it is found to 10%.
_NEGLIGIBLE = 1e-15


class Step(NamedTuple):
    """A jump, and what it adds to the level. `weight` is a rate if it leaves a Markov state, else a measure."""

    target: int
    rise: sp.Expr
    weight: sp.Expr | Terms


@dataclass(frozen=True, eq=False)
class AtomPaths:
    """The paths on which the total is base*t plus fixed amounts."""

    accrual: Accrual[Amount]
    base: sp.Expr

    @cached_property
    def steps(self) -> dict[int, list[Step]]:
        """The steps from each state that lies on such a path."""
        found: dict[int, list[Step]] = {}
        closure(self.accrual.start, lambda i: (step.target for step in found.setdefault(i, self._steps(i))))
        return found

    @cached_property
    def ends(self) -> set[int]:
        """The states in which such a path may be at t."""
        return {i for i in self.steps if self.accrual.rate(i) == self.base and self.accrual.rows[i].survival}

    def _steps(self, i: int) -> list[Step]:
        row, excess, steps = self.accrual.rows[i], self.accrual.rate(i) - self.base, []
        for j in row.targets:
            for value, chance in self.accrual.impulses.get((i, j), Amount(sp.S.Zero)).atoms.items():
                if isinstance(row, MarkovRow):
                    steps += [Step(j, value, chance * row.rates[j])] if excess == 0 else []
                elif excess == 0:
                    steps.append(Step(j, value, row.exits[j].scaled(chance)))
                else:
                    masses = row.exits[j].masses.items()
                    steps += [Step(j, value + excess * time, Terms.point(time, chance * p)) for time, p in masses]
        return steps

    @cached_property
    def _emptied(self) -> dict[int, AnyRow]:
        """Each state's row without its steps, and with all its other exits lost."""
        rows: dict[int, AnyRow] = {}
        for i, steps in self.steps.items():
            row, kept = self.accrual.rows[i], [step.weight for step in steps]
            if isinstance(row, MarkovRow):
                rows[i] = MarkovRow({}, sp.Add(*row.rates.values()) - sp.Add(*kept))
            else:
                rows[i] = Row({}, row.survival, Terms.total(row.exits.values()) - Terms.total(kept))
        return rows

    @property
    def is_complete(self) -> bool:
        """Whether every path is counted up to its last jump."""
        return not any(row.loses for row in self._emptied.values())

    def expanded(self, is_beyond: Callable[[sp.Expr, int], bool]) -> tuple[Equation, list[tuple[int, sp.Expr]]]:
        """Return the process of (state, level), and those pairs. Unknown 0 absorbs all that is beyond.

        `is_beyond` is given a level and the number of rises that led to it.
        """
        places = {(i, sp.S.Zero): place for place, i in enumerate(self.accrual.start, start=1)}
        start = dict(zip(places.values(), self.accrual.start.values(), strict=True))
        waiting, work = deque((node, 0) for node in places), 0
        rows: dict[int, AnyRow] = {0: ABSORBING}

        def place_of(node: tuple[int, sp.Expr], depth: int) -> int:
            if node not in places and not is_beyond(node[1], depth):
                places[node] = len(places) + 1
                waiting.append((node, depth))
            return places.get(node, 0)

        while waiting:
            (i, level), depth = waiting.popleft()
            if (work := work + len(self.steps[i])) > MAX_COUNTING_STEPS:
                raise TooLargeError(f"Counting these amounts takes over {MAX_COUNTING_STEPS:,} steps.")
            exits = summed((place_of((j, level + rise), depth + (rise != 0)), w) for j, rise, w in self.steps[i])
            place, row = places[i, level], self._emptied[i]
            if isinstance(row, MarkovRow):
                rows[place] = replace(row, rates={j: rate for j, rate in exits.items() if j != place})
            else:
                rows[place] = replace(row, exits=exits)
        states = (None, *(self.accrual.states[i] for i, _ in places))
        return Equation(tuple(rows[place] for place in range(len(rows))), start, states), list(places)


class Atoms:
    """The point masses with one base, up to a horizon."""

    def __init__(self, paths: AtomPaths, horizon: float) -> None:
        self.paths, self.base = paths, float_of(paths.base)
        self._solutions: dict[range, Solution] = {}
        self._known: dict[tuple[range, bytes, Tolerance], Outcome] = {}
        depth = float(_FIRST_DEPTH)
        while True:
            self._equation, self._nodes = paths.expanded(lambda _, rises: rises > depth)  # noqa: B023
            beyond = _at(self._presence({0}), np.array([horizon]), Tolerance(0.1, _NEGLIGIBLE))
            self._missed = float(abs(beyond.values[0]) + beyond.errors[0])
            if not abs(beyond.values[0]) > max(_NEGLIGIBLE, beyond.errors[0]):
                break
            depth *= _DEEPER
        ends = {place: float_of(level) for place, (i, level) in enumerate(self._nodes, start=1) if i in paths.ends}
        self.levels, ranks = np.unique(list(ends.values()), return_inverse=True)
        self._ranks = dict(zip(ends, ranks.tolist(), strict=True))

    def _presence(self, places: set[int]) -> Solution:
        rows = (row.forced_by_survival() if k in places else row for k, row in enumerate(self._equation.rows))
        return Solution(replace(self._equation, rows=tuple(rows)).trimmed())

    def chances(self, times: Floats, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        """Return the mass on one side of each level, at its own time. Levels may be infinite."""
        drift = self.base * times if self.base else np.zeros(len(times))
        slack = ROUNDING * np.maximum(
            np.abs(drift), np.abs(levels), where=np.isfinite(levels), out=np.zeros(len(times))
        )
        cuts = np.searchsorted(
            self.levels,
            levels - drift + (slack if side in ("<=", ">") else -slack),
            "right" if side in ("<=", ">") else "left",
        )
        values, errors, methods = np.zeros(len(times)), np.zeros(len(times)), frozenset[str]()
        for cut in np.unique(cuts):
            distinct, places = np.unique(times[cuts == cut], return_inverse=True)
            found = self._mass(range(cut) if "<" in side else range(cut, len(self.levels)), distinct, tolerance)
            values[cuts == cut], errors[cuts == cut] = found.values[places], found.errors[places] + self._missed
            methods |= found.methods
        return Outcome(values, errors, methods)

    def whole(self, times: Floats, levels: Floats, side: Side, tolerance: Tolerance) -> Outcome:
        """Return `chances` with the paths that end in a stay at another rate, cut where it passes the level."""
        base, pairs = self.paths.base, zip(times, levels, strict=True)
        gaps = [exact(level, "A level") - base * exact(time, "A time") for time, level in pairs]
        values, errors, methods = np.empty(len(times)), np.empty(len(times)), frozenset[str]()
        for gap in set(gaps):
            chosen = np.array([other == gap for other in gaps])
            rows = (
                self._cut(row, *node, gap, side) for row, node in zip(self._equation.rows[1:], self._nodes, strict=True)
            )
            solution = Solution(replace(self._equation, rows=(ABSORBING, *rows)).trimmed())
            values[chosen], errors[chosen], used = _at(solution, times[chosen], tolerance)
            methods |= used
        return Outcome(values, errors + self._missed, methods)

    def _cut(self, row: AnyRow, i: int, level: sp.Expr, gap: sp.Expr, side: Side) -> AnyRow:
        """Return a row forced by the part of its stay in which the total is on one side of base*t + gap."""
        excess, room = self.paths.accrual.rate(i) - self.paths.base, gap - level
        room = sp.S.Zero if abs(room) <= ROUNDING * abs(level) else room
        if excess == 0:
            is_below = room >= 0 if side in ("<=", ">") else room > 0
            return row.forced_by_survival() if bool(is_below) == ("<" in side) else row
        passing = max(room / excess, sp.S.Zero)
        part = Terms.constant(1, high=passing) if bool(excess > 0) == ("<" in side) else Terms.constant(1, passing)
        return Row(row.exits, row.survival, row.lost, row.survival * part)

    def _mass(self, ranks: range, times: Floats, tolerance: Tolerance) -> Outcome:
        if ranks not in self._solutions:
            self._solutions[ranks] = self._presence({place for place, rank in self._ranks.items() if rank in ranks})
        key = ranks, times.tobytes(), tolerance
        if key not in self._known:
            self._known[key] = _at(self._solutions[ranks], times, tolerance)
        return self._known[key]


def _at(solution: Solution, times: Floats, tolerance: Tolerance) -> Outcome:
    """Return a solution at finite times, or at the one time infinity."""
    if not solution.equation.rows:
        return Outcome(np.zeros(len(times)), np.zeros(len(times)), frozenset())
    return Outcome(*solution.limit(), frozenset()) if times[0] == math.inf else solution.values(times, tolerance)
