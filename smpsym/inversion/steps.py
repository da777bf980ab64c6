"""Measures that consist of point masses alone, whether they list them or hold them inside a source."""

from __future__ import annotations

import math

from smpsym.algebra.linear.equation import Equation, Row
from smpsym.algebra.piecewise.source import Source
from smpsym.algebra.piecewise.terms import Terms


def only_jumps(measure: Terms) -> bool:
    """Say whether a measure is known to have no density."""
    return all(
        any(kind == "increment" and _source_only_jumps(source) for source, kind in term.factors)
        for term in measure.parts
    )


def solution_only_jumps(equation: Equation) -> bool:
    """Say whether an equation's solution is a measure that has point masses, and is known to have no density."""
    if equation.integrations or not any(isinstance(row, Row) and row.forcing.may_jump for row in equation.rows):
        return False
    rows = equation.trimmed().rows
    return bool(rows) and all(only_jumps(measure) for row in rows for measure in (row.forcing, *row.exits.values()))


def _source_only_jumps(source: Source) -> bool:
    if not source.may_jump:
        return False
    # A source that is made of another source, an equation or a measure has a density only if that has one.
    for _, part in source._fields():
        if isinstance(part, Source):
            return _source_only_jumps(part)
        if isinstance(part, Equation):
            return all(only_jumps(measure) for row in part.rows for measure in (row.lost, *row.exits.values()))
        if isinstance(part, Terms):
            return only_jumps(part)
    signal = None if source.free_symbols else source.signal("increment")
    if signal is not None and signal.end < math.inf:
        return math.isclose(signal.masses(signal.end)[1].sum(), float(source.total), rel_tol=1e-12)
    written = source.written_out("increment")
    return written is not None and not written.parts
