"""Values of closed forms: in doubles where those are enough, and in balls at the times where they are not."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from weakref import WeakKeyDictionary

import flint
import numpy as np
import sympy as sp
from flint import arb

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import Equation, Row
from smpsym.algebra.piecewise.signals import gamma_shapes
from smpsym.errors import TooLargeError
from smpsym.inversion.closed_form.balls import FIRST_BITS, Imprecise, ball_of, precisions
from smpsym.inversion.closed_form.entries import NotRational, may_be_rational
from smpsym.inversion.closed_form.formula import formula_of
from smpsym.inversion.closed_form.pole_expansion import EPSILON, PoleExpansion
from smpsym.inversion.closed_form.transform import CHEAP, MAX_DEGREE, solved_transform
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import Floats
from smpsym.numerics.graphs import closure

# Each takes a search of the graph. If a later delay lies in a loop, the algebra finds that out, only more slowly.
_DELAYS_FOLLOWED = 20

# A function of a time and a number of bits.
_Balls = Callable[[float, int], arb]

# For each equation: its expansion if one was found, and the share of the limits that was tried.
_FOUND: WeakKeyDictionary[Equation, tuple[PoleExpansion | None, float]] = WeakKeyDictionary()


def formula_values(equation: Equation, times: Floats, tolerance: Tolerance, force: bool = False) -> Estimate | None:
    """Return values at finite times, a flat array, with bounds on their errors; None if no formula is cheap.

    With `force` any formula is used, and where there is none the error of `formula_of` is raised.
    """
    expansion = expansion_of(equation, 1.0 if force else CHEAP)
    if expansion is not None:
        return _refined(expansion.in_doubles(times), times, tolerance, expansion.ball)
    return _refined(_unknown(times), times, tolerance, _balls_of(equation)) if force else None


def formula_quotient(
    numerator: Equation, denominator: Equation, times: Floats, tolerance: Tolerance, force: bool = False
) -> Estimate | None:
    """Return one function over another as `formula_values` would, also where both underflow.

    Where the denominator is zero, the error is infinite.
    """
    top, bottom = (expansion_of(equation, 1.0 if force else CHEAP) for equation in (numerator, denominator))
    above: _Balls
    below: _Balls
    if top is not None and bottom is not None:
        estimate, above, below = _divided(top.in_doubles(times), bottom.in_doubles(times)), top.ball, bottom.ball
    elif force:
        estimate, above, below = _unknown(times), _balls_of(numerator), _balls_of(denominator)
    else:
        return None
    return _refined(estimate, times, tolerance, lambda time, bits: above(time, bits) / below(time, bits))


def expansion_of(equation: Equation, share: float) -> PoleExpansion | None:
    """Return an equation's closed form by poles, if it has a numeric one within a share of the limits."""
    expansion, tried = _FOUND.get(equation, (None, 0.0))
    if expansion is None and tried < share:
        trimmed = equation.trimmed()
        if share > CHEAP or not _is_unpromising(trimmed):
            with suppress(NotRational, TooLargeError):
                transform = solved_transform(trimmed, share)
                if transform.is_numeric and not transform.loops:
                    found = PoleExpansion(transform)
                    found.pieces(FIRST_BITS)  # poles that are out of reach show here
                    expansion = found
        _FOUND[equation] = expansion, share
    return expansion


def _is_unpromising(equation: Equation) -> bool:
    """Say, with no algebra, whether a law is not rational or has many stages, or a fixed delay lies in a loop."""
    rows = {i: row for i, row in enumerate(equation.rows) if isinstance(row, Row)}
    entries = [terms for row in rows.values() for terms in (*row.exits.values(), row.forcing)]
    if not all(map(may_be_rational, entries)):
        return True
    if any(shape % 1 or shape > CHEAP * MAX_DEGREE for terms in entries for shape in gamma_shapes(terms)):
        return True
    delayed = ((i, j) for i, row in rows.items() for j, exit in row.exits.items() if exit.masses.keys() - {0, sp.oo})
    return any(i in closure([j], lambda k: equation.rows[k].targets) for i, j in islice(delayed, _DELAYS_FOLLOWED))


def _unknown(times: Floats) -> Estimate:
    return Estimate(np.zeros(len(times)), np.full(len(times), np.inf))


def _divided(top: Estimate, bottom: Estimate) -> Estimate:
    with np.errstate(all="ignore"):
        values = top.values / bottom.values
        errors = (top.errors + np.abs(values) * bottom.errors) / (np.abs(bottom.values) - bottom.errors)
        # Near underflow the bounds on rounding no longer hold, and the balls take over.
        known = (np.abs(bottom.values) > np.maximum(2 * bottom.errors, 1e-250)) & (np.abs(top.values) > 1e-290)
        return Estimate(np.where(known, values, 0), np.where(known, errors + EPSILON * np.abs(values), np.inf))


def _balls_of(equation: Equation) -> _Balls:
    return partial(_formula_ball, formula_of(equation, inexact=False))


def _formula_ball(formula: sp.Expr, time: float, bits: int) -> arb:
    with flint.ctx.workprec(bits):
        try:
            return ball_of(formula.subs(TIME, exact(time, "A time"))).real
        except Imprecise:
            return arb("nan")


def _refined(estimate: Estimate, times: Floats, tolerance: Tolerance, ball: _Balls) -> Estimate:
    """Raise the precision at each time that misses the tolerance, until it is as good as a double can be."""
    values, errors = estimate
    bits = FIRST_BITS
    for place in np.nonzero(~tolerance.passes(estimate))[0]:
        # Neighbouring times need about the same precision.
        first = max(FIRST_BITS, bits // 2)
        for bits in precisions(first):
            found = ball(times[place], bits)
            if not found.is_finite():
                continue
            value, radius = float(found), float(found.rad())
            # Where the sign is unknown, zero is the likely truth: at the start, or beyond a cut-off.
            values[place], errors[place] = (
                (0, 2 * radius) if found.contains(0) else (value, radius + EPSILON * abs(value))
            )
            if 2 * radius <= max(EPSILON * abs(value), EPSILON * tolerance.atol):
                break
    return estimate
