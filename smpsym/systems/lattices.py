"""The lattice on which the point masses of a measure lie: the times `first + k*step`, with the longest such step.

A few exact times stand for all of a measure's, if they span the same lattice.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.calculus import Tail
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.source import Source
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.time_shifts import Advanced, Moved
from smpsym.errors import TooLargeError
from smpsym.inversion.steps import only_jumps
from smpsym.laws.absorption import Absorption
from smpsym.numerics.arrays import Floats
from smpsym.numerics.signals.signal import Signal

# A step below this share of the times is only the last digits of floats, as in samples of a density.
_FINEST_STEP = 1e-12
# The rounding that a few operations leave in a time, as a share of it.
_ROUNDING = 1e-14
# Floats are read as fractions up to this denominator, which admits seconds counted in days.
_LARGEST_DENOMINATOR = 100_000

# A source, a target and a duration.
TimedJump = tuple[int, int, sp.Expr]
# Two nodes beside the states, whose numbers are not negative.
START, END = -1, -2


class UnknownLattice(Exception):
    """The lattice depends on the values of symbols, or cannot be read from floats."""


def common_step(lengths: Iterable[sp.Expr]) -> sp.Expr | None:
    """Return the longest step of which all lengths are multiples; 0 if all are 0, and None if there is no such step."""
    distinct = {sp.expand(length) if length.args else length for length in lengths} - {sp.S.Zero}
    if not distinct:
        return sp.S.Zero
    unit = next(iter(distinct))
    ratios = [sp.cancel(ratio) if ratio.args else ratio for ratio in (length / unit for length in distinct)]
    if all(ratio.is_Rational for ratio in ratios):
        return abs(unit) * sp.Rational(math.gcd(*(r.p for r in ratios)), math.lcm(*(r.q for r in ratios)))
    if any(ratio.free_symbols for ratio in ratios) or all(ratio.is_rational is not False for ratio in ratios):
        raise UnknownLattice
    return None


def is_too_fine(step: sp.Expr, times: Iterable[sp.Expr]) -> bool:
    """Say whether times on a lattice with this step meet too rarely to count."""
    return step.is_number and float(step) < _FINEST_STEP * min(float(time) for time in times if time != 0)


def arrivals(jumps: Sequence[TimedJump], start: int) -> tuple[dict[int, sp.Expr], list[sp.Expr]]:
    """Return one time at which each state can be reached, and the lengths by which other ways to a state differ."""
    onward: dict[int, list[tuple[int, sp.Expr]]] = {}
    for i, j, duration in jumps:
        onward.setdefault(i, []).append((j, duration))
    times, waiting = {start: sp.S.Zero}, [start]
    while waiting:
        here = waiting.pop()
        for j, duration in onward.get(here, ()):
            if j not in times:
                times[j] = times[here] + duration
                waiting.append(j)
    return times, [times[i] + duration - times[j] for i, j, duration in jumps if i in times]


def is_discrete(measure: Terms) -> bool:
    """Say whether a measure is known to have point masses only."""
    written = _written(measure)
    return only_jumps(measure) if written is None else not written.parts


def spanning_times(measure: Terms) -> list[sp.Expr]:
    """Return times that span the lattice of a measure that has point masses only."""
    written = _written(measure)
    known = measure if written is None else written
    listed = list(known.masses)
    if any(time.is_Rational and time.q * _FINEST_STEP > 1 for time in listed) and all(t.is_Rational for t in listed):
        listed = _spanning_floats(np.sort(np.array(listed, float)))
    return [*listed, *(time for term in known.parts for time in _of_term(term))]


def mass_at_zero(measure: Terms) -> sp.Expr:
    """Return the mass at time 0 of a measure whose lattice is known."""
    written = _written(measure)
    known = measure if written is None else written
    held = (weight * sp.Rational(_signal(term).masses(0.0)[1].sum()) for term, weight in known.parts.items())
    return sp.Add(known.masses.get(sp.S.Zero, sp.S.Zero), *held)


def _written(measure: Terms) -> Terms | None:
    return measure.written_out() if all(source.may_jump for source in measure.sources) else None


def _signal(term: Term) -> Signal:
    """Return a term's masses. Symbols that only weigh them get an ordinary value."""
    if any(part.free_symbols for part in (term.low, term.high, *(source for source, _ in term.factors))):
        raise UnknownLattice
    alone = Terms([(term, sp.S.One)])
    return signal_of(alone.xreplace(dict.fromkeys(alone.free_symbols, sp.Rational(1, 101))))


def _of_term(term: Term) -> list[sp.Expr]:
    """A race may cut off some of a source's masses, so they are read until they span the source's own lattice."""
    signal = _signal(term)
    first, *others = own = _of_source(next(source for source, kind in term.factors if kind == "increment"))
    step = common_step(time - first for time in others)
    if step is None or (step != 0 and is_too_fine(step, own)):
        return own
    unit = float(step) or 1.0
    # Doublings, since masses of a sum of laws take long to list.
    for horizon in signal.start + unit * np.exp2(np.arange(100.0)):
        times, weights = _masses(signal, horizon)
        places = np.rint((times[weights > 0] - float(first)) / unit).astype(np.int64)
        stride = int(np.gcd.reduce(places - places[:1]))
        if stride == 1 or horizon >= signal.end:
            break
    return [first + (place + more) * step for place in places[:1].tolist() for more in (0, stride)]


def _masses(signal: Signal, horizon: float) -> tuple[Floats, Floats]:
    try:
        return signal.masses(horizon)
    except TooLargeError:
        raise UnknownLattice from None


def _of_source(source: Source) -> list[sp.Expr]:
    """Return times whose lattice holds all of a source's masses."""
    if isinstance(source, Moved):
        return [source.scale * time + source.delay for time in _of_source(source.source)]
    if isinstance(source, Advanced):
        return [time - source.age for time in _of_source(source.source)]
    if isinstance(source, Tail):
        return spanning_times(source.measure)
    if isinstance(source, Absorption):
        jumps: list[TimedJump] = [(START, i, sp.S.Zero) for i in source.equation.start]
        for i, row in enumerate(source.equation.rows):
            exits = [*row.exits.items(), (END, row.lost)]
            jumps += [(i, j, time) for j, measure in exits for time in spanning_times(measure)]
        times, differences = arrivals(jumps, START)
        return [times[END] + difference for difference in {sp.S.Zero, *differences}]
    signal = source.signal("increment")
    if signal is None or signal.end == math.inf:
        raise UnknownLattice
    return _spanning_floats(_masses(signal, signal.end)[0])


def _spanning_floats(times: Floats) -> list[sp.Expr]:
    """Take in one time after another that is off the lattice so far. Each at least halves the step."""
    found = [_as_fraction(float(time)) for time in (*times[:1], *times[-1:])]
    while step := common_step(time - found[0] for time in found):
        if is_too_fine(step, found):
            # Samples of a density do not repeat their gaps. Multiples of an irrational or much rounded unit do.
            gaps = np.diff(times)
            if len(gaps) > 2 and len({f"{gap:.9g}" for gap in gaps}) <= len(gaps) / 2:
                raise UnknownLattice
            break
        places = (times - times[0]) / float(step)
        is_off = np.abs(places - np.rint(places)) * float(step) > 3 * _ROUNDING * times
        if not is_off.any():
            break
        found.append(_as_fraction(float(times[np.argmax(is_off)])))
    return found


def _as_fraction(time: float) -> sp.Rational:
    """Undo the rounding of a time such as 1/3, or 3 * 0.1."""
    readings = Fraction(time).limit_denominator(_LARGEST_DENOMINATOR), Fraction(f"{time:.12g}")
    close = [reading for reading in readings if math.isclose(reading, time, rel_tol=_ROUNDING)]
    return sp.Rational(min(close, key=lambda reading: reading.denominator, default=Fraction(repr(time))))
