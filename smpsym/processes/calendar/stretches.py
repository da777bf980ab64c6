"""The stretches of the calendar on which some formulas are smooth.

Unlike a law's formula, one in calendar time may switch again and again: by `Mod`, `floor` or the sign of a sine.
The innermost switches are resolved first. A linear one is solved exactly; any other is sampled for changes of sign,
which are then bisected.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.shapes import float_of, shape_of
from smpsym.algebra.piecewise.switches import split_at_switches
from smpsym.errors import ModelError, NoClosedFormError, TooLargeError
from smpsym.numerics.arrays import EPS, Floats

MAX_STRETCHES = 2_000  # each is worked out in SymPy

_SWITCHES = (Relational, sp.Heaviside, sp.Min, sp.Max, sp.Abs, sp.sign, sp.floor)
_PROBES = 2**15  # sixteen for each of the most stretches
_OFF_CENTRE = sp.Rational(4_142_135, 10**7)  # at the very middle, a formula may touch zero without crossing


class Stretch(NamedTuple):
    """Formulas in TIME that are smooth on [low, high)."""

    low: sp.Expr
    high: sp.Expr
    formulas: sp.Tuple


def values_of(formula: sp.Expr, times: Floats) -> Floats:
    """Return a smooth formula in TIME at an array of times."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(shape_of(formula)(times).floats(), times.shape)


def stretches(formulas: sp.Tuple, low: sp.Expr, high: sp.Expr) -> list[Stretch]:
    """Cut [low, high) wherever one of the formulas switches."""
    found: list[Stretch] = []
    for stretch in _split(Stretch(low, high, with_floors(formulas))):
        if found and found[-1].formulas == stretch.formulas:
            stretch = stretch._replace(low=found.pop().low)
        found.append(stretch)
        _limit(len(found))
    return found


def with_floors(formula: sp.Basic) -> sp.Basic:
    """Return a formula with `floor` in place of its kin."""
    formula = formula.replace(sp.Mod, lambda a, m: a - m * sp.floor(a / m))
    return formula.replace(sp.frac, lambda a: a - sp.floor(a)).replace(sp.ceiling, lambda a: -sp.floor(-a))


def switches_in(formula: sp.Basic) -> list[sp.Basic]:
    """Return the parts of a formula that are not smooth in TIME."""
    return sorted((part for part in formula.atoms(*_SWITCHES) if part.has(TIME)), key=sp.default_sort_key)


def gaps_of(switch: sp.Basic) -> list[sp.Expr]:
    """Return the formulas at whose zeros a switch may turn; for `floor`, at whose whole values."""
    if isinstance(switch, Relational | sp.Min | sp.Max):
        return [first - second for first, second in combinations(switch.args, 2)]
    return [switch.args[0]]


def _limit(count: int) -> None:
    if count > MAX_STRETCHES:
        raise TooLargeError(f"The formulas switch over {MAX_STRETCHES:,} times. Use a shorter span or fewer pieces.")


def _split(whole: Stretch) -> Iterator[Stretch]:
    waiting = [whole]
    while waiting:
        low, high, formulas = stretch = waiting.pop()
        inner = [switch for switch in switches_in(formulas) if not any(map(switches_in, switch.args))]
        if not inner:
            if formulas.has(sp.nan):
                raise ModelError(f"A formula is undefined from t = {low}. End a Piecewise with (value, True).")
            yield stretch
        elif (turns := _all_turns(inner, low, high)) is None:
            yield from _split_in_symbols(stretch)
        else:
            for start, end in reversed(list(pairwise([low, *turns[1], high]))):
                sides = {switch: _side(switch, start + (end - start) * _OFF_CENTRE) for switch in turns[0]}
                waiting.append(Stretch(start, end, formulas.xreplace(sides)))


def _all_turns(inner: list[sp.Basic], low: sp.Expr, high: sp.Expr) -> tuple[list[sp.Basic], list[sp.Expr]] | None:
    """Return the switches whose turns are known, and the times of these turns in order."""
    known, shares = [], set()
    for switch in inner:
        gaps = [sp.expand_mul(gap.xreplace({TIME: low + (high - low) * TIME})) for gap in gaps_of(switch)]
        if all(gap.free_symbols <= {TIME} for gap in gaps):
            known.append(switch)
            shares |= {share for gap in gaps for share in _zeros(gap, isinstance(switch, sp.floor))}
    inside = sorted((share for share in shares if 0 < float_of(share) < 1), key=float_of)
    return (known, [sp.expand_mul(low + (high - low) * share) for share in inside]) if known else None


def _split_in_symbols(stretch: Stretch) -> Iterator[Stretch]:
    low, high, formulas = stretch
    try:
        found = None if formulas.has(sp.floor) else list(split_at_switches(formulas, low, high))
    except ModelError:
        found = None
    if found is None:
        raise NoClosedFormError("The times at which the formulas switch depend on their symbols. Give them values.")
    return (Stretch(*part) for part in found)


def _side(switch: sp.Basic, time: sp.Expr) -> sp.Basic:
    """Return the smooth formula that a switch equals around a time."""

    def size(formula: sp.Expr) -> float:
        return float_of(sp.expand_mul(formula.xreplace({TIME: time})))

    first = switch.args[0]
    if isinstance(switch, Relational):
        return switch.func(size(switch.lhs - switch.rhs), 0)
    if isinstance(switch, sp.Min | sp.Max):
        return (min if isinstance(switch, sp.Min) else max)(switch.args, key=lambda part: size(part - first))
    if isinstance(switch, sp.Abs):
        return first if size(first) >= 0 else -first
    return switch.func(sp.Rational(size(first)))


def _zeros(gap: sp.Expr, whole_values: bool) -> Iterator[sp.Expr]:
    """Yield the times in [0, 1] at which a formula crosses 0, or any whole number."""
    slope = gap.diff(TIME)
    times = np.linspace(0, 1, _PROBES + 1 if slope.has(TIME) else 2)
    values = values_of(gap, times)
    finite = values[np.isfinite(values)]
    levels = range(math.floor(finite.min()), math.ceil(finite.max()) + 1) if whole_values else range(1)
    _limit(levels.stop - levels.start)
    for level in levels if slope != 0 else ():
        if slope.has(TIME):
            yield from _crossings(gap - level, times, values - level)
        else:
            yield (level - gap.xreplace({TIME: sp.S.Zero})) / slope


def _crossings(gap: sp.Expr, times: Floats, values: Floats) -> Iterator[sp.Expr]:
    finite = np.isfinite(values)
    # A value within a few roundings of 0 has no sign to trust.
    clear = finite & (abs(values) > 16 * EPS * abs(values[finite]).max())
    times, positive = times[clear], values[clear] > 0
    places = np.flatnonzero(positive[1:] != positive[:-1])
    _limit(len(places))
    early, late = times[places], times[places + 1]
    for _ in range(45):  # from the probes' 2**-15 to below the rounding of a time
        middle = (early + late) / 2
        is_before = (values_of(gap, middle) > 0) == positive[places]
        early, late = np.where(is_before, middle, early), np.where(is_before, late, middle)
    for time in late.tolist():
        # A switch that is a simple fraction to within rounding is taken to be one, so that formulas stay exact.
        simple = Fraction(time).limit_denominator(10_000)
        yield sp.Rational(simple) if abs(simple - time) <= 4 * EPS else sp.Rational(time)
