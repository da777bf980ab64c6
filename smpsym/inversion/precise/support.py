"""What an equation's function is for sure: at time 0, and where the process cannot be."""

from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from smpsym.algebra.linear.equation import Equation
from smpsym.algebra.piecewise.terms import Terms
from smpsym.inversion.closed_form.linear_system import LinearRow, solved
from smpsym.numerics.graphs import shortest_distances


def is_outside(equation: Equation, time: sp.Rational) -> bool:
    """Say whether the time lies before the function can rise from zero, or after it has ended."""
    return bool(time < _earliest(equation) or (not equation.integrations and time >= _latest(equation)))


def at_origin(equation: Equation) -> sp.Expr | None:
    """Return the function at time 0, where only jumps that take no time count; None if that is unknown."""
    if equation.integrations > 1:
        return sp.S.Zero
    rows = []
    for row in equation.rows:
        forcing, jumps = row.forcing.written_out(), {}
        for j, measure in row.exits.items():
            if (written := measure.written_out()) is None:
                return None
            if 0 in written.masses:
                jumps[j] = written.masses[0]
        # After a point mass at 0, a density starts with the density of the exits.
        if forcing is None or (not equation.integrations and 0 in forcing.masses):
            return None
        first = forcing.masses.get(0, sp.S.Zero) if equation.integrations else forcing.at(sp.S.Zero)
        rows.append(LinearRow(sp.S.One, first, jumps))
    return solved(replace(equation, integrations=0), rows, sp.S)


def _earliest(equation: Equation) -> sp.Expr:
    def delays(i: int) -> list[tuple[int, sp.Expr]]:
        return [(j, _first(measure)) for j, measure in equation.rows[i].exits.items()]

    reached = shortest_distances(equation.start, delays, sp.S.Zero)
    return min((time + _first(equation.rows[i].forcing) for i, time in reached), default=sp.oo)


def _latest(equation: Equation) -> sp.Expr:
    latest: dict[int, sp.Expr] = {}
    try:
        for i in TopologicalSorter({i: row.targets for i, row in enumerate(equation.rows)}).static_order():
            row = equation.rows[i]
            latest[i] = max([_last(row.forcing), *(_last(measure) + latest[j] for j, measure in row.exits.items())])
    except CycleError:
        return sp.oo
    return max((latest[i] for i in equation.start), default=sp.S.Zero)


def _first(terms: Terms) -> sp.Expr:
    return min([*terms.masses, *(term.low for term in terms.parts)], default=sp.oo)


def _last(terms: Terms) -> sp.Expr:
    return max([*terms.masses, *(term.high for term in terms.parts)], default=sp.S.Zero)
