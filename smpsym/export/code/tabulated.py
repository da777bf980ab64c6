"""A curve that has only numbers, as polynomial pieces that are checked against it.

The method is adaptive piecewise Chebyshev interpolation. A piece is interpolated at Chebyshev points, cut to the
lowest degree that meets the tolerance, and checked at other points. One that fails is split at the curve's kinks if
it has any, and else at the geometric mean of its ends. The code finds the piece by binary search and uses Horner's
rule.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev, polynomial

from smpsym.algebra.expressions.variables import TIME
from smpsym.curves.curve import Curve
from smpsym.curves.horizon import horizon
from smpsym.errors import AccuracyWarning, ModelError, NoClosedFormError
from smpsym.export.code.lowering import Lowering
from smpsym.export.code.request import equations_of
from smpsym.numerics.arrays import Floats

# This keeps the generated file to about ten thousand operations.
MAX_PIECES = 400
# The first two only make sure that a search ends; forty doublings span twelve decades of time. A kink at a sum of more
# than eight delays is left to plain splitting.
_MAX_ROUNDS, _MAX_DOUBLINGS, _MAX_DELAYS_IN_A_SUM = 40, 40, 8
# The values that check a piece must be 16 times as accurate as it is, and curves aim at 1e-9.
_RTOL = 1e-7
# Below these, an error is taken as none: for a chance of failure, which may be tiny, and for any other.
_SMALL_ATOL, _ATOL = 1e-15, 1e-9
# Checks see only some points, and the values have errors of their own, so each gets a part of the tolerance.
_SHARE = 0.25
# A compromise: a higher degree needs fewer pieces, but loses more digits when it is written in powers of x.
_DEGREE = 12
_NODES = chebyshev.chebpts1(_DEGREE + 1)
# Between the nodes, and just inside the ends, at which the curve may jump.
_BETWEEN = chebyshev.chebpts2(_DEGREE + 2) * (1 - 1e-11)
# A quick transient after a piece's start could come and go before the first node.
_POINTS = np.concatenate([_NODES, _BETWEEN, np.geomspace(1e-9, 1e-2, 15) - 1])


@dataclass(frozen=True)
class _Piece:
    """A polynomial in a variable that runs from -1 at `low` to 1 at `high`."""

    low: float
    high: float
    coefficients: Floats


def tabulated(lowering: Lowering, curve: Curve) -> tuple[int, str]:
    """Return the value of a curve without parameters, and a sentence on its accuracy."""
    limit = _limit(curve)
    is_small_chance = curve._relative and limit != 0
    atol = _SMALL_ATOL if is_small_chance else _ATOL * (1 if curve._probability else _height(curve))
    table = _Table(curve, atol)
    end = table.settled_from(limit)
    pieces = [*table.pieces(end), _Piece(end, math.inf, np.array([limit]))]
    return _chosen(lowering, pieces), (
        f"Method: {len(pieces) - 1} polynomial pieces, and the limit from t = {end:.6g} on. They were checked against "
        f"the curve to a relative error of {_RTOL:g}, or an absolute one of {atol:.1g} where that is larger."
    )


def _limit(curve: Curve) -> float:
    try:
        limit = float(curve(math.inf))
    except ModelError:
        limit = math.nan
    if not math.isfinite(limit):
        raise _refusal("no finite limit of it is known")
    return limit


def _height(curve: Curve) -> float:
    """Return a typical size of a curve that has a unit, such as a hazard."""
    # Only the order of size matters, so ten times will do. They avoid 0, where a hazard may be infinite.
    return float(np.median(np.abs(curve(horizon(curve) * np.linspace(0.1, 1, 10))))) or 1.0


@dataclass(frozen=True)
class _Table:
    curve: Curve
    atol: float

    def _allowed(self, values: Floats) -> Floats:
        return _SHARE * np.maximum(_RTOL * np.abs(values), self.atol)

    def _values(self, times: Floats) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the errors themselves are looked at
            found = self.curve.evaluate(times, rtol=_SHARE * _RTOL / 4, atol=_SHARE * self.atol / 4)
        if not (np.isfinite(found.values).all() and np.all(found.errors <= self._allowed(np.asarray(found.values)))):
            raise _refusal("its values cannot all be had to enough digits")
        return np.asarray(found.values)

    def settled_from(self, limit: float) -> float:
        """Return a time from which the curve stays at its limit."""
        end = horizon(self.curve)
        for _ in range(_MAX_DOUBLINGS):
            # Uneven steps, so that no period of the curve hides between them.
            if np.all(np.abs(self._values(end * np.geomspace(1, 2, 24)) - limit) <= self._allowed(np.array(limit))):
                return end
            end *= 2
        raise _refusal("it settles too slowly")

    def pieces(self, end: float) -> list[_Piece]:
        kinks = _kinks(self.curve, end)
        spans = list(pairwise([0.0, *sorted(kinks[0]), end]))
        found: list[_Piece] = []
        for _ in range(_MAX_ROUNDS):
            if len(spans) + len(found) > MAX_PIECES:
                break
            low, high = np.array(spans).T[:, :, None]
            rows = self._values(low + (high - low) * (_POINTS + 1) / 2)
            fits = [(span, self._fitted(row)) for span, row in zip(spans, rows, strict=True)]
            found += [_Piece(*span, coefficients) for span, coefficients in fits if coefficients is not None]
            spans = [part for span, coefficients in fits if coefficients is None for part in _split(*span, kinks)]
            if not spans:
                return sorted(found, key=lambda piece: piece.low)
        raise _refusal(f"it would take over {MAX_PIECES} pieces")

    def _fitted(self, values: Floats) -> Floats | None:
        """Return the shortest polynomial that meets the values at all the points, if there is one."""
        series = chebyshev.chebfit(_NODES, values[: len(_NODES)], _DEGREE)
        for length in range(1, len(series) + 1):
            powers = chebyshev.cheb2poly(series[:length])
            if np.all(np.abs(polynomial.polyval(_POINTS, powers) - values) <= self._allowed(values)):
                return np.asarray(powers)
        return None


def _refusal(reason: str) -> NoClosedFormError:
    return NoClosedFormError(
        f"This curve has no formula for code, and cannot be written as polynomial pieces, since {reason}. "
        "smpsym.lambdify takes every curve, and curve(times) gives a table."
    )


def _kinks(curve: Curve, end: float) -> list[set[float]]:
    """Return the model's delays, then their sums in twos, in threes and so on: there the curve is not smooth."""
    rows = [row for equation in equations_of(curve) for row in equation.rows]
    delays = {time for row in rows for terms in row.all_terms for time in terms.breakpoints if 0 < time < end}
    sums = [delays]
    while len(sums) < _MAX_DELAYS_IN_A_SUM and len(sums[-1]) * len(delays) <= MAX_PIECES:
        sums.append({a + b for a in sums[-1] for b in delays if a + b < end})
    return [set(map(float, times)) for times in sums]


def _split(low: float, high: float, kinks: list[set[float]]) -> list[tuple[float, float]]:
    for times in kinks:
        if inside := sorted(time for time in times if low < time < high):
            return list(pairwise([low, *inside, high]))
    if low == 0:
        # A curve may start like a fractional power of t, which needs pieces that shrink geometrically towards 0.
        return list(pairwise([0, high / 64, high / 16, high / 4, high]))
    middle = math.sqrt(low * high)
    return [(low, middle), (middle, high)]


def _chosen(lowering: Lowering, pieces: list[_Piece]) -> int:
    """Return the value of the piece in which the time lies."""
    if len(pieces) == 1:
        return _polynomial(lowering, pieces[0])
    half = len(pieces) // 2
    # 17 digits, here and in the coefficients, give back the same double.
    is_early = lowering.operation("<", lowering.value(TIME), lowering.value(sp.Float(pieces[half].low, 17)))
    return lowering.call("where", is_early, _chosen(lowering, pieces[:half]), _chosen(lowering, pieces[half:]))


def _polynomial(lowering: Lowering, piece: _Piece) -> int:
    def number(value: float) -> int:
        return lowering.value(sp.Float(value, 17))

    value = number(piece.coefficients[-1])
    if len(piece.coefficients) > 1:
        from_middle = lowering.operation("-", lowering.value(TIME), number((piece.low + piece.high) / 2))
        x = lowering.operation("/", from_middle, number((piece.high - piece.low) / 2))
        for coefficient in piece.coefficients[-2::-1]:
            value = lowering.operation("+", number(coefficient), lowering.operation("*", x, value))
    return value
