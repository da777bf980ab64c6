"""A numeric closed form that can be evaluated in doubles, or in balls at any precision.

The sum over poles is evaluated in doubles with a running bound on its rounding, so that the caller can turn to balls
at just those times where the terms cancel.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import flint
import numpy as np
import sympy as sp
from flint import arb

from smpsym.inversion.closed_form.balls import FIRST_BITS, Imprecise, ball_of, precisions
from smpsym.inversion.closed_form.modes import BallPolynomials, Piece, pieces_of, value_of
from smpsym.inversion.closed_form.transform import RationalTransform
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import Complexes, Floats

EPSILON = float(np.finfo(float).eps)
_SMALLEST = float(np.finfo(float).smallest_subnormal)
# Poles that need more are so close that their terms would cancel all digits of a double.
_MAX_BITS_FOR_DOUBLES = 4096
# A shift costs rounding, so a weight within exp(60) of 1, which is in no danger of overflow, gets none.
_LARGEST_PLAIN_EXPONENT = 60
# Times multiplied by terms, in one array: 4 MB.
_TABLE_ENTRIES = 2**18
# A value has cancelled if it has lost four digits. A second pass takes one ball itself, so it pays only for several.
_CANCELLED, _FEW_BALLS = 1e-12, 8


class _Table(NamedTuple):
    """A piece in doubles: the real part of the sum of weight * x**power * exp(shift + pole*x).

    The shifts keep the weights in range. `radii` bound the errors that the weights had as balls.
    """

    weights: Complexes
    radii: Floats
    shifts: Floats
    powers: Floats
    poles: Complexes


class PoleExpansion:
    """The function of a numeric transform with no delay in a loop."""

    def __init__(self, transform: RationalTransform) -> None:
        self.transform = transform
        self.starts: list[sp.Expr] = sorted({sp.S.Zero, *transform.numerators})
        self._pieces: dict[int, list[Piece] | None] = {}

    def pieces(self, bits: int) -> list[Piece] | None:
        """Return the pieces at a precision; None if that does not tell the poles apart."""
        if bits not in self._pieces:
            with flint.ctx.workprec(bits):
                try:
                    self._pieces[bits] = pieces_of(self.transform)
                except Imprecise:
                    self._pieces[bits] = None
        return self._pieces[bits]

    def ball(self, time: float, bits: int) -> arb:
        """Return the value at a float, which stands for its shortest decimal, as all floats do."""
        pieces = self.pieces(bits)
        if pieces is None:
            return arb("nan")
        place = int(self._places(time))
        with flint.ctx.workprec(bits):
            start = self.starts[place]
            if time != self._float_starts[place]:
                return value_of(pieces[place].modes, arb(repr(float(time))) - ball_of(start))
            before = value_of(pieces[place - 1].modes, ball_of(start - self.starts[place - 1])) if place else 0
            return before + BallPolynomials(self.transform).jump(start)

    def in_doubles(self, times: Floats) -> Estimate:
        """Return values at finite times, with bounds on their rounding."""
        values, errors = np.zeros(len(times)), np.full(len(times), np.inf)
        places = self._places(times)
        for place, table in enumerate(self._tables):
            (chosen,) = np.nonzero(places == place)
            for part in np.array_split(chosen, 1 + len(chosen) * len(table.poles) // _TABLE_ENTRIES):
                values[part], errors[part] = self._in_piece(place, table, times[part])
        failed = ~(np.isfinite(values) & np.isfinite(errors))
        return Estimate(np.where(failed, 0, values), np.where(failed, np.inf, errors))

    def _in_piece(self, place: int, table: _Table, times: Floats) -> tuple[Floats, Floats]:
        """Sum the terms; where they cancel, as for a rare failure, try their changes since the start too."""
        start = self._float_starts[place]
        values, errors = _summed(table, times, start, changes=False)
        (cancelled,) = np.nonzero(errors > _CANCELLED * np.abs(values))
        if len(cancelled) > _FEW_BALLS:
            first = self.ball(start, FIRST_BITS)
            changes, doubts = _summed(table, times[cancelled], start, changes=True)
            doubts += float(first.rad()) + EPSILON * abs(float(first))
            better = doubts < errors[cancelled]
            values[cancelled[better]], errors[cancelled[better]] = float(first) + changes[better], doubts[better]
        return values, errors

    def _places(self, times: Floats | float) -> np.ndarray:
        return np.searchsorted(self._float_starts, times, "right") - 1

    @cached_property
    def _float_starts(self) -> Floats:
        return np.array([float(start) for start in self.starts])

    @cached_property
    def _tables(self) -> list[_Table]:
        for bits in precisions(last=_MAX_BITS_FOR_DOUBLES):
            pieces = self.pieces(bits)
            if pieces is not None and all(map(_fills_doubles, pieces)):
                return list(map(_table_of, pieces))
        return []


def _fills_doubles(piece: Piece) -> bool:
    """Say whether poles and weights have a double's digits. A weight that may be zero need only be small."""
    weights = [weight for mode in piece.modes for weight in mode.polynomial.coeffs()]
    # A double has 53 bits.
    return all(mode.pole.rel_accuracy_bits() > 55 for mode in piece.modes) and all(
        weight.rel_accuracy_bits() > 55 or weight.rad() < 1e-30 for weight in weights
    )


def _table_of(piece: Piece) -> _Table:
    rows = []
    for mode in piece.modes:
        for power, weight in enumerate(mode.polynomial.coeffs()):
            if not weight.is_zero():
                shift = math.floor(float(weight.abs_upper().log()))
                shift = shift if abs(shift) > _LARGEST_PLAIN_EXPONENT else 0
                scaled = weight * arb(-shift).exp() if shift else weight
                rows.append((complex(scaled), float(scaled.rad()), shift, power, complex(mode.pole)))
    weights, radii, shifts, powers, poles = np.array(rows, complex).reshape(-1, 5).T
    is_real = not poles.imag.any()
    return _Table(
        weights.real if is_real else weights, radii.real, shifts.real, powers.real, poles.real if is_real else poles
    )


def _summed(table: _Table, times: Floats, start: float, changes: bool) -> tuple[Floats, Floats]:
    elapsed, times = (times - start)[:, None], times[:, None]
    with np.errstate(all="ignore"):
        growth = np.where(table.powers > 0, table.powers * np.log(elapsed), 0)
        waves = np.exp(table.shifts + growth + table.poles * elapsed)
        terms = waves
        if changes:
            terms = np.where(table.powers > 0, waves, np.exp(table.shifts) * np.expm1(table.poles * elapsed))
        # The rounding of a time, of a start and of an exponent is magnified by the slope in each.
        slopes = np.abs(table.poles) * times + np.where(elapsed > 0, table.powers * times / elapsed, 0)
        roundings = 4 + np.abs(table.shifts) + 2 * np.where(elapsed > 0, np.abs(growth), 0)
        sizes = np.abs(table.weights)
        errors = (
            np.abs(terms) * (EPSILON * roundings * sizes + table.radii) + 2 * EPSILON * sizes * np.abs(waves) * slopes
        )
        lost = (np.abs(waves) < 1e-300) * (sizes > 1) * sizes * _SMALLEST
        return (table.weights * terms).real.sum(axis=1), (errors + lost).sum(axis=1)
