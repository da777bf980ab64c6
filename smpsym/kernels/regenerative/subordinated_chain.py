"""The subordinated Markov chain, which moves while a clock runs, and its transient probabilities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.transformed import Transformed
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.inversion.closed_form import explicit_terms
from smpsym.kernels.ergodic import summed
from smpsym.kernels.regenerative.chain_signal import ChainSignal
from smpsym.numerics.arrays import Floats
from smpsym.numerics.markov.exponential import MatrixExponential
from smpsym.storage.tags import stored

# Beyond this, a chain of floats is not worth its formula, whose terms cancel. Both ways give the same function.
_MAX_WRITTEN_STATES = 6

Pairs = tuple[tuple[int, sp.Expr], ...]


@stored("Model/occupancy source")
@dataclass(frozen=True)
class Occupancy(Source):
    """The sum of weights[j] * P(in j at t) in a chain whose states have the weights `start` at first.

    `rates` has each state's moves, and `losses` its rate of leaving the chain. It need not fall, so its
    increment may be negative. `inexact` says that results will be floats.
    """

    rates: tuple[Pairs, ...]
    losses: tuple[sp.Expr, ...]
    start: Pairs
    weights: Pairs
    inexact: bool

    @staticmethod
    def of(equation: Equation, inexact: bool) -> Occupancy | None:
        """Return the function of an equation of Markov rows; None if it is zero."""
        equation = equation.trimmed()
        rows = [row for row in equation.rows if isinstance(row, MarkovRow)]
        if not rows:
            return None
        rates, losses = tuple(tuple(row.rates.items()) for row in rows), tuple(row.lost_rate for row in rows)
        weights = tuple((j, row.weight) for j, row in enumerate(rows) if row.is_forced)
        return Occupancy(rates, losses, tuple(equation.start.items()), weights, inexact)

    @cached_property
    def equation(self) -> Equation:
        weights = dict(self.weights)
        rows = (
            MarkovRow(dict(rates), loss, weights.get(j, sp.S.Zero))
            for j, (rates, loss) in enumerate(zip(self.rates, self.losses, strict=True))
        )
        return Equation(tuple(rows), dict(self.start), tuple(range(len(self.rates))))

    @property
    def total(self) -> sp.Expr:
        weights = dict(self.weights)
        return sp.Add(*(first * weights[i] for i, first in self.start if i in weights))

    @cached_property
    def dies_out(self) -> bool:
        """Whether the chain is left for sure."""
        return len(self.equation.leading_to(j for j, loss in enumerate(self.losses) if loss != 0)) == len(self.rates)

    @cached_property
    def modes(self) -> Terms | None:
        """The function as powers of t times exponentials, if it can be written so."""
        return _modes(self)

    @property
    def prefers_floats(self) -> bool:
        return self.inexact and len(self.rates) > _MAX_WRITTEN_STATES and not self.free_symbols

    @cached_property
    def _slope(self) -> Occupancy:
        """Minus the derivative."""
        weights, rows = dict(self.weights), self.equation.rows
        leaving = ((j, weight * rows[j].total_rate) for j, weight in self.weights)  # type: ignore[union-attr]
        entering = ((i, -rate * weights[j]) for i, rates in enumerate(self.rates) for j, rate in rates if j in weights)
        return replace(self, weights=tuple(item for item in summed([*leaving, *entering]).items() if item[1] != 0))

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        if self._diverges_at(z):
            return sp.oo

        def compute(arithmetic: Arithmetic) -> list[Value]:
            return Transformed(self.equation, arithmetic, z).integrals(power)[-1:]

        try:
            return Evaluator(self.inexact, len(self.rates)).part(compute)
        except ZeroDivisionError:  # a pole
            return sp.oo

    def _diverges_at(self, z: sp.Expr) -> bool:
        if z.is_number and z.is_negative and not self.free_symbols:
            return float_of(z) <= self.signal("tail").abscissa
        return z == 0 and not self.dies_out

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return None if z == 0 and not self.dies_out else self._slope.tail_integral(power, z)

    def written_out(self, side: Side) -> Terms | None:
        return None if self.prefers_floats else (self if side == "tail" else self._slope).modes

    def value(self, time: sp.Expr, before: bool) -> sp.Expr:
        return self.total if time == 0 else super().value(time, before)

    def signal(self, side: Side) -> ChainSignal:
        size, weights = len(self.rates), (self if side == "tail" else self._slope).weights
        return ChainSignal(
            _exponential(self.rates, self.losses), _vector(self.start, size), _vector(weights, size), self.dies_out
        )

    @cached_property
    def free_symbols(self) -> set[sp.Symbol]:
        return self.equation.free_symbols

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> Occupancy:
        def replaced(pairs: Pairs) -> Pairs:
            return tuple((j, value.xreplace(values)) for j, value in pairs)

        losses = tuple(loss.xreplace(values) for loss in self.losses)
        rates = tuple(map(replaced, self.rates))
        return Occupancy(rates, losses, replaced(self.start), replaced(self.weights), self.inexact)


def exponential_polynomial(given: Equation | sp.Expr) -> Terms | None:
    """Return the powers of t times exponentials that solve an equation or have a transform, if there are any."""
    terms = explicit_terms(given)
    return terms if terms is not None and all(term.is_elementary for term in terms.parts) else None


@lru_cache(maxsize=1024)
def _modes(occupancy: Occupancy) -> Terms | None:
    return exponential_polynomial(occupancy.equation)


@lru_cache(maxsize=64)
def _exponential(rates: tuple[Pairs, ...], losses: tuple[sp.Expr, ...]) -> MatrixExponential:
    rows = (_vector((*moves, (-1, loss)), len(rates) + 1) for moves, loss in zip(rates, losses, strict=True))
    return MatrixExponential(np.array(list(rows)))


def _vector(entries: Pairs, size: int) -> Floats:
    vector = np.zeros(size)
    for j, value in entries:
        vector[j] = float_of(value)
    return vector
