"""When the edges of a kernel fall due: the calendar time u + d(u) for an edge at the age d(u), and its inverse.

All times here count from the start of the process.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.numerics.arrays import Floats
from smpsym.processes.calendar.stretches import gaps_of, stretches, switches_in, values_of, with_floors
from smpsym.processes.nonhomogeneous.declaration import ENTRY
from smpsym.processes.nonhomogeneous.formulas import in_floats
from smpsym.processes.nonhomogeneous.kernel import DatedKernel, Edge

_AGE = sp.Dummy("age")
_HALVINGS = 56  # a few more than a float has digits


@dataclass(frozen=True, eq=False)
class Branch:
    """Entries from `low` to `high`, over which the edge's `age` is a smooth formula, and its time due is monotone."""

    edge: Edge
    low: float
    high: float
    age: sp.Expr

    @cached_property
    def due(self) -> sp.Expr:
        return sp.expand_mul(TIME + self.age)

    @cached_property
    def slope(self) -> sp.Expr:
        return self.due.diff(TIME)

    @cached_property
    def ends(self) -> Floats:
        """The times due for the first and the last entry. They agree for an event at a fixed date."""
        return values_of(self.due, np.array([self.low, self.high]))

    @cached_property
    def _due_at(self) -> Callable[[Floats], Floats]:
        return in_floats(self.due, (TIME,))

    def entries(self, times: Floats) -> Floats:
        """Return the entries for which the edge is due at these times, or NaN."""
        first, last = self.ends
        inside = (min(first, last) <= times) & (times < max(first, last))
        if not inside.any():
            return np.full(len(times), np.nan)
        if not self.slope.has(TIME):
            return np.where(inside, self.low + (times - first) / float_of(self.slope), np.nan)
        early, late = np.full(len(times), self.low), np.full(len(times), self.high)
        for _ in range(_HALVINGS):
            middle = (early + late) / 2
            is_before = (self._due_at(middle) < times) == (first < last)
            early, late = np.where(is_before, middle, early), np.where(is_before, late, middle)
        return np.where(inside, late, np.nan)


def _from_start(formula: sp.Expr, start: sp.Expr) -> sp.Expr:
    """Return a formula with the time of entry since the start as TIME. The age becomes an idle symbol."""
    return with_floors(formula.xreplace({TIME: _AGE}).xreplace({ENTRY: start + TIME}))


def switch_times(kernel: DatedKernel, start: sp.Expr, horizon: sp.Expr) -> Floats:
    """Return the times of entry at which the kernel changes from one formula to another."""
    found = {switch for formula in kernel.formulas for switch in switches_in(_from_start(formula, start))}
    times = {
        float_of(part.low)
        for switch in found
        if not switch.has(_AGE)
        for part in stretches(sp.Tuple(switch), sp.S.Zero, horizon)
    }
    return np.array(sorted(times - {0.0}))


@np.errstate(all="ignore")
def last_switch(kernel: DatedKernel, start: sp.Expr, times: Floats) -> float:
    """Return the first of some times of entry by which the kernel has made its last switch, or 0 if it has none.

    A switch that goes on turning has no last turn. Its first two count, which make a whole period.
    """
    found = {switch for formula in kernel.formulas for switch in switches_in(_from_start(formula, start))}
    last = 0.0
    for switch in (switch for switch in found if not switch.has(_AGE)):
        for gap in gaps_of(switch):
            values = in_floats(gap, (TIME,))(times)
            sides = np.floor(values) if isinstance(switch, sp.floor) else values > 0
            turns = times[1:][(sides[1:] != sides[:-1]) & ~np.isnan(np.diff(values))]
            repeats = isinstance(switch, sp.floor) or gap.has(sp.floor, sp.sin, sp.cos, sp.tan)
            last = max(last, turns[: 2 if repeats else None].max(initial=0))
    return float(last)


def branches(kernel: DatedKernel, start: sp.Expr, horizon: sp.Expr) -> Iterator[Branch]:
    """Yield the branches of all edges, but for the breaks at age 0 that every density has."""
    for edge in kernel.edges:
        if edge.formula == 0 and edge.mass is None:
            continue
        for low, high, (age,) in stretches(sp.Tuple(_from_start(edge.formula, start)), sp.S.Zero, horizon):
            if not age.has(sp.oo):
                turns = [part.low for part in stretches(sp.Tuple(sp.Heaviside(1 + age.diff(TIME))), low, high)]
                yield from (Branch(edge, *ends, age) for ends in pairwise(map(float_of, [*turns, high])))
