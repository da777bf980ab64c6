"""A kernel's densities and survival functions at the observed times, as functions of the parameters.

Formulas are evaluated in logarithms. A phase-type law is evaluated by uniformisation with scaling and squaring,
which subtracts nothing and has no special case at equal rates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import values_by_symbol
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.source import Source
from smpsym.algebra.piecewise.terms import Factor, Term, Terms
from smpsym.data.fitting.logarithms import SignedLog, Values, in_floats, in_logarithms, product, total
from smpsym.errors import ModelError
from smpsym.laws.absorption import Absorption
from smpsym.numerics.arrays import Floats

Logarithms = Callable[[Values], Floats]
_AtTimes = Callable[[Values], SignedLog]

# The series is for a matrix of norm at most 1/2, so the first term left out is below 1e-15. The number of whole steps
# must fit a 64-bit integer.
_TAYLOR_TERMS, _MAX_SQUARINGS = 14, 60


def logarithms_at(terms: Terms, times: Floats) -> Logarithms:
    """Return the logarithm of a function or a density at the times.

    Where it has just dropped to 0 it gives the value before, so that a stay may last as long as its law allows.
    """
    after = _at_times(terms, times, before=False)
    before = _at_times(terms, times, before=True) if any(breakpoints(terms)) else None

    def logarithms(values: Values) -> Floats:
        found = np.broadcast_to(after(values).logarithm(), times.shape)
        if before is not None and found.min() == -np.inf:
            return np.where(found == -np.inf, before(values).logarithm(), found)
        return found

    return logarithms


def all_parts(terms: Terms) -> Iterator[tuple[Term, sp.Expr]]:
    """Yield the terms with their weights, and those of the formulas of their sources."""
    for term, weight in terms.parts.items():
        yield term, weight
        for factor in term.factors:
            if (written := _formula(factor)) is not None:
                yield from all_parts(written)


def breakpoints(terms: Terms) -> Iterator[sp.Expr]:
    return (end for term, _ in all_parts(terms) for end in term[:2] if end not in (0, sp.oo))


def is_slow(terms: Terms) -> bool:
    """Say whether each value takes a quadrature or the inversion of a transform."""
    for term, _ in all_parts(terms):
        unwritten = (factor.source for factor in term.factors if _formula(factor) is None)
        if term.shape.has(sp.Integral) or any(source.free_symbols and not _phases_of(source) for source in unwritten):
            return True
    return False


def _phases_of(source: Source) -> Equation | None:
    """Return the chain of a phase-type law that ends for sure."""
    if isinstance(source, Absorption) and source.is_certain:
        return source.equation if all(isinstance(row, MarkovRow) for row in source.equation.rows) else None
    return None


def _formula(factor: Factor) -> Terms | None:
    # The formula of a phase-type law is 0/0 at equal rates, and that of a law without symbols is not needed.
    if _phases_of(factor.source) or not factor.source.free_symbols:
        return None
    return factor.source.written_out("increment" if factor.kind == "increment" else "tail")


def _at_times(terms: Terms, times: Floats, before: bool) -> _AtTimes:
    parts = [_term_at_times(term, weight, times, before) for term, weight in terms.parts.items()]
    return lambda values: total([part(values) for part in parts])


def _term_at_times(term: Term, weight: sp.Expr, times: Floats, before: bool) -> _AtTimes:
    formula = in_logarithms(weight * term.formula())
    factors = [_factor_at_times(factor, times, before) for factor in term.factors]
    low, high = in_floats(term.low), in_floats(term.high)
    is_everywhere = term[:2] == (0, sp.oo)

    def evaluated(values: Values) -> SignedLog:
        found = product([formula({**values, TIME: times}), *(factor(values) for factor in factors)])
        if is_everywhere:
            return found
        start, end = low(values), high(values)
        inside = (start < times) & (times <= end) if before else (start <= times) & (times < end)
        return SignedLog(np.where(inside, found.sign, 0.0), np.where(inside, found.size, -np.inf))

    return evaluated


def _factor_at_times(factor: Factor, times: Floats, before: bool) -> _AtTimes:
    before = before or factor.kind == "tail_before"
    if (written := _formula(factor)) is not None:
        return _at_times(written, times, before)
    if not factor.source.free_symbols:
        constant = _by_signal(factor, times, before, {})
        return lambda values: constant
    if (chain := _phases_of(factor.source)) is not None:
        return partial(_phase_type, chain, factor.kind == "increment", times)
    return partial(_by_signal, factor, times, before)


def _by_signal(factor: Factor, times: Floats, before: bool, values: Values) -> SignedLog:
    symbols = list(factor.source.free_symbols)
    try:
        source = factor.source.xreplace(values_by_symbol(symbols, [float(values[symbol]) for symbol in symbols]))
        found = signal_of(Terms.of(source, factor.kind)).wide(times, before)
    except (ModelError, ArithmeticError):
        if not symbols:
            raise
        return SignedLog(np.nan, np.nan)
    return SignedLog(np.sign(found.mantissa), found.logarithm)


def _phase_type(chain: Equation, is_density: bool, times: Floats, values: Values) -> SignedLog:
    size = len(chain.rows)
    rates, ending, start = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    for i, row in enumerate(chain.rows):
        assert isinstance(row, MarkovRow)
        ending[i], start[i] = (in_floats(x)(values) for x in (row.lost_rate, chain.start.get(i, sp.S.Zero)))
        rates[i, list(row.rates)] = [in_floats(rate)(values) for rate in row.rates.values()]
    leaving = rates.sum(axis=1) + ending
    pace = 2 * leaving.max()
    if not 0 < pace * times.max() < 2.0**_MAX_SQUARINGS:
        return SignedLog(np.nan, np.nan)
    jumps = (rates + np.diag(pace / 2 - leaving)) / pace
    weights, scales = _occupancy(start, jumps, pace * times)
    return SignedLog(1.0, np.log(weights @ ending if is_density else weights.sum(axis=1)) + scales)


def _occupancy(start: Floats, jumps: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return start * exp((jumps - 1/2) * step) for each step, as rows and the logarithms of their factors.

    The fraction of a step is a series, and each binary digit a squaring. Nothing is subtracted.
    """
    powers = [np.eye(len(start))]
    for order in range(1, _TAYLOR_TERMS):
        powers.append(powers[-1] @ jumps / order)
    whole = steps.astype(np.int64)
    weights = np.vander(steps - whole, _TAYLOR_TERMS, increasing=True) @ (start @ np.array(powers))
    scales, leap, leap_scale = (whole - steps) / 2, np.sum(powers, axis=0), -0.5
    for digit in range(int(whole.max()).bit_length()):
        is_set = (whole >> digit) & 1 == 1
        weights, scales = np.where(is_set[:, None], weights @ leap, weights), scales + is_set * leap_scale
        leap = leap @ leap
        leap, leap_scale = leap / leap.max(), 2 * leap_scale + np.log(leap.max())
    return weights, scales
