"""Terms with no symbols left in them, as floating-point signals."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.shapes import float_of, number_of, rise_of, shape_of
from smpsym.algebra.piecewise.terms import Factor, Term, Terms
from smpsym.errors import ModelError
from smpsym.numerics.signals.gamma import GammaSignal, gamma_head
from smpsym.numerics.signals.pieces import Multiplier, Piece, Shape, Superposition
from smpsym.numerics.signals.signal import Signal

if TYPE_CHECKING:
    from smpsym.algebra.piecewise.source import Side, Source


@lru_cache(maxsize=1024)
def signal_of(terms: Terms) -> Signal:
    """Return numeric terms as a signal."""
    masses = sorted((float_of(time), float_of(weight)) for time, weight in terms.masses.items() if time is not sp.oo)
    times, weights = np.array(masses).reshape(-1, 2).T
    with np.errstate(all="ignore"):
        return Superposition(tuple(_piece(term, weight) for term, weight in terms.parts.items()), times, weights)


@lru_cache(maxsize=256)
def complement_of(survival: Terms) -> Shape | None:
    """Return 1 - survival at positive times, if it has a formula of its own that keeps small values' digits."""
    if len(survival.parts) != 1:
        return None
    ((term, weight),) = survival.parts.items()
    if term == Term(shape=term.shape):
        return rise_of(weight, term.shape)
    if len(term.factors) != 1 or survival != Terms.of(source := term.factors[0].source, "tail"):
        return None
    if isinstance(gamma := source.signal("tail"), GammaSignal):
        return lambda times: gamma_head(gamma.shape, gamma.rate * times)
    written = source.written_out("tail")
    return None if written is None else complement_of(written)


def gamma_shapes(terms: Terms) -> list[float]:
    """Return the shapes of the gamma laws among the factors of numeric terms."""
    signals = (_multiplier(factor).signal for term in terms.parts for factor in term.factors)
    return [signal.shape for signal in signals if isinstance(signal, GammaSignal)]


def _multiplier(factor: Factor) -> Multiplier:
    source, kind = factor
    return Multiplier(_of_source(source, "increment" if kind == "increment" else "tail"), kind == "tail_before")


def _piece(term: Term, weight: sp.Expr) -> Piece:
    shape = None
    if term.shape is not sp.S.One:
        shape = shape_of(term.shape.xreplace({TIME: TIME + term.low}) if term.low != 0 else term.shape)
    factors = tuple(map(_multiplier, term.factors))
    low, high, power, rate = map(float_of, term[:4])
    return Piece(number_of(weight), low, high, power, rate, shape, factors, float_of(term.length))


@lru_cache(maxsize=256)
def _of_source(source: Source, side: Side) -> Signal:
    signal = source.signal(side)
    if signal is not None:
        return signal
    written = source.written_out(side)
    if written is None:
        raise ModelError("One of the laws cannot be evaluated in time. Give it by its distribution function.")
    return signal_of(written)
