"""The limit of a renewal equation's solution as time grows, by the key renewal theorem.

The communicating classes are solved in turn, each after those that it leads to. In a transient class the limits solve
a linear system. In a recurrent one they all equal the area of the forcing in a cycle over the cycle's mean length.
The work is done in 30 digits, so that its own rounding does not show in a double.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import mpmath
import sympy as sp

from smpsym.algebra.linear.elimination import Factorisation, SparseSystem, eliminate
from smpsym.algebra.linear.equation import AnyRow, Equation
from smpsym.algebra.piecewise.shapes import number_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import ModelError, listing
from smpsym.numerics.graphs import strong_components

Vector = dict[int, mpmath.mpf]

# Sums of terms that are each right to about this share are taken for zero below it.
_CANCELLED = 1e-13
# About twice a double's digits, so that the elimination's own rounding stays far below that share.
_WORKING_DIGITS = 30


def final_value(equation: Equation) -> float:
    """Return the limit at infinity, which may be infinite. Where there is none, say why."""
    with mpmath.workdps(_WORKING_DIGITS):
        limits, areas = _limits_and_areas(replace(equation, integrations=0), equation.integrations > 0)
        wanted = areas if equation.integrations else limits
        value = _sum(number_of(weight) * wanted[i] for i, weight in equation.start.items())
    if mpmath.isnan(value) or (equation.integrations > 1 and value == 0 and equation.rows):
        raise ModelError("The limit of this curve at t = inf cannot be found. Evaluate it at a late finite time.")
    return float(value * mpmath.inf if equation.integrations > 1 and value else value)


def areas_of(equation: Equation) -> Vector:
    """Return the integral of each unknown over all time."""
    with mpmath.workdps(_WORKING_DIGITS):
        return _limits_and_areas(equation, averaged=True)[1]


def _limits_and_areas(equation: Equation, averaged: bool) -> tuple[Vector, Vector]:
    """Return each unknown's limit and its integral over all time. With `averaged`, oscillations are averaged out."""
    limits: Vector = {}
    areas: Vector = {}
    for members in strong_components(range(len(equation.rows)), lambda i: equation.rows[i].targets):
        inner = equation.restricted(members)
        rows = [equation.rows[i] for i in members]
        level = [_fed(row, _final(row.forcing), limits) for row in rows]
        area = [_fed(row, _total(row.forcing), areas) for row in rows]
        if any(row.loses or row.never_leaves != 0 for row in inner.rows):
            factorisation = _eliminated(inner.rows)
            for found, given in ((limits, level), (areas, area)):
                solved = factorisation.solve(dict(enumerate(given)))
                found.update({i: solved[k] for k, i in enumerate(members)})
        else:
            if not averaged:
                _refuse_periodic(inner)
            limit = _recurrent_limit(inner, level, area)
            limits.update(dict.fromkeys(members, limit))
            areas.update(dict.fromkeys(members, limit * mpmath.inf if any(area) else limit))
    return limits, areas


def _recurrent_limit(inner: Equation, level: list[mpmath.mpf], area: list[mpmath.mpf]) -> mpmath.mpf:
    # Visits between two returns to the first unknown, which are proportional to the stationary law.
    others = {j: j for j in range(1, len(inner.rows))}
    visits = _eliminated(tuple(row.renumbered(others) for row in inner.rows)).solve_left({0: mpmath.mpf(1)})
    if any(level):
        return _sum(weight * level[k] for k, weight in visits.items()) * mpmath.inf
    means = [_total(row.survival) for row in inner.rows]
    endless = [row for row, mean in zip(inner.rows, means, strict=True) if mpmath.isinf(mean)]
    if (
        endless
        and all(row.forcing == row.survival for row in endless)
        and not any(mpmath.isinf(own) and not mpmath.isinf(mean) for own, mean in zip(area, means, strict=True))
    ):
        return mpmath.mpf(1)
    return _sum(visits[k] * area[k] for k in visits) / _sum(visits[k] * means[k] for k in visits)


def _refuse_periodic(inner: Equation) -> None:
    exits = [exit for row in inner.rows for exit in row.exits.values()]
    if any(not term.factors or not all(f.source.may_jump for f in term.factors) for e in exits for term in e.parts):
        return
    delays = [time for exit in exits for time in exit.masses if time != 0]
    is_flat = all(row.forcing == row.survival for row in inner.rows) or not any(row.is_forced for row in inner.rows)
    if not is_flat and all((delay / delays[0]).is_rational is not False for delay in delays):
        raise ModelError(
            f"This curve has no limit at t = inf: the process cycles through {listing(inner.states)} in fixed "
            "times for ever. For its average over time, use a long-run measure such as steady_availability."
        )


def _eliminated(rows: tuple[AnyRow, ...]) -> Factorisation:
    entries = [{j: _total(exit) for j, exit in row.exits.items()} for row in rows]
    leaks = [_total(row.lost) + number_of(row.never_leaves) for row in rows]
    return eliminate(SparseSystem(entries, [mpmath.mpf(1)] * len(rows), leaks))


def _fed(row: AnyRow, own: mpmath.mpf, known: Vector) -> mpmath.mpf:
    return _sum(iter([own, *(_total(exit) * known[j] for j, exit in row.exits.items() if known.get(j))]))


def _total(terms: Terms) -> mpmath.mpf:
    value = laplace(terms, sp.S.Zero)
    # A divergent transform has lost its sign.
    return mpmath.inf * (-1 if _final(terms) < 0 else 1) if value is sp.oo else number_of(value)


def _final(terms: Terms) -> mpmath.mpf:
    return mpmath.nan if terms.final_value.has(sp.nan, sp.zoo) else number_of(terms.final_value)


def _sum(summands: Iterator[mpmath.mpf]) -> mpmath.mpf:
    listed = list(summands)
    value = sum(listed, mpmath.mpf(0))
    return mpmath.mpf(0) if abs(value) < _CANCELLED * sum(map(abs, listed)) else value
