"""Coordinates without bounds for parameters that have them.

A parameter with one bound is searched by the logarithm of its distance from it, and one with two bounds by a logit.
Linear constraints among parameters are turned into such bounds by Fourier-Motzkin elimination, each in terms of the
earlier parameters. For probabilities that sum to 1, this is the stick-breaking transform.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import expit

from smpsym.data.fitting.logarithms import Values, in_floats
from smpsym.declarations.conditions import Condition
from smpsym.numerics.arrays import Floats

# Each elimination can square the number of constraints. One that is dropped is still enforced by `allows`.
_MAX_BOUNDS = 50


@dataclass(frozen=True)
class Domain:
    """What a model asks of its symbols. `tied` gives some by the others, since probabilities sum to 1."""

    conditions: tuple[Condition, ...]
    tied: Mapping[sp.Symbol, sp.Expr]
    whole: frozenset[sp.Symbol]

    @staticmethod
    def of(conditions: Iterable[Condition]) -> Domain:
        plain, whole = [], set()
        tied: dict[sp.Symbol, sp.Expr] = {}
        for margin, strict in conditions:
            if margin.has(sp.floor):
                whole |= {part.args[0] for part in margin.atoms(sp.floor) if part.args[0].is_Symbol}
            elif not margin.has(sp.Abs):
                plain.append(Condition(margin, strict))
            elif not strict:
                excess = max(margin.atoms(sp.Abs), key=sp.count_ops).args[0]
                tied = _with_tie(tied, excess.xreplace(tied).as_numer_denom()[0])
        moved = (Condition(margin.xreplace(tied), strict) for margin, strict in plain)
        return Domain(tuple(_factored(moved)), tied, frozenset(whole))


def _with_tie(tied: dict[sp.Symbol, sp.Expr], excess: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    for symbol in sorted(excess.free_symbols, key=sp.default_sort_key, reverse=True):
        if (slope := excess.diff(symbol)) != 0 and not slope.has(symbol):
            value = {symbol: -excess.xreplace({symbol: sp.S.Zero}) / slope}
            return {old: formula.xreplace(value) for old, formula in tied.items()} | value
    return tied


def _factored(conditions: Iterable[Condition]) -> Iterator[Condition]:
    """Read rate*(1 - p) >= 0 as a condition on p, and 1/mean >= 0 as one on the mean."""
    conditions = [condition for condition in conditions if condition.margin.free_symbols]
    positive = {margin: sp.Dummy(positive=True) for margin, _ in conditions if margin.is_Symbol}
    for margin, strict in conditions:
        factors = sp.Mul.make_args(sp.factor_terms(margin))
        rest = sp.Mul(*(factor for factor in factors if not factor.xreplace(positive).is_positive))
        if all(factor.as_base_exp()[0].is_Symbol for factor in sp.Mul.make_args(rest)):
            bases = (factor.as_base_exp() for factor in factors)
            yield from (Condition(x, strict or power != 1) for x, power in bases if x.is_Symbol and power.is_odd)
        yield Condition(rest if rest.free_symbols else margin, strict)


class ParameterSpace:
    """A point has a coordinate for each symbol, whose range may depend on the symbols before it.

    The origin is the first guess, and an infinite coordinate stands for the end of a range.
    """

    def __init__(self, symbols: Sequence[sp.Symbol], domain: Domain, apart: Collection[sp.Symbol]) -> None:
        """The ranges of the symbols in `apart` do not depend on other symbols."""
        self.symbols = [symbol for symbol in symbols if symbol not in domain.tied]
        self.tied = {symbol: domain.tied[symbol] for symbol in symbols if symbol in domain.tied}
        self._conditions = [item for item in domain.conditions if item.margin.free_symbols <= set(self.symbols)]
        margins = [margin for margin, _ in self._conditions if _is_linear(margin)]
        margins = [x for x in margins if len(x.free_symbols) == 1 or x.free_symbols.isdisjoint(apart)]
        self._ranges = _ranges(self.symbols, margins)
        self.units = np.ones(len(self.symbols))

    def values(self, point: Floats) -> dict[sp.Symbol, Any]:
        """Return the value of each symbol at a point."""
        values: dict[sp.Symbol, Any] = {}
        for i, (symbol, coordinate, unit) in enumerate(zip(self.symbols, point, self.units, strict=True)):
            low, high = self.range(i, values)
            if low > -np.inf and high < np.inf:
                values[symbol] = high if coordinate == np.inf else low + (high - low) * expit(coordinate)
            elif low > -np.inf:
                values[symbol] = low + unit * np.exp(coordinate)
            elif high < np.inf:
                values[symbol] = high - unit * np.exp(coordinate)
            else:
                values[symbol] = unit * coordinate
        return values | {symbol: np.maximum(in_floats(formula)(values), 0) for symbol, formula in self.tied.items()}

    def range(self, i: int, values: Values) -> tuple[float, float]:
        lows, highs = ([in_floats(bound)(values) for bound in side] for side in self._ranges[i])
        return max(lows, default=-np.inf), min(highs, default=np.inf)

    def ends(self, i: int) -> tuple[float, ...]:
        """Return the coordinates that stand for finite ends of a symbol's range."""
        return (-np.inf, np.inf)[: sum(map(bool, self._ranges[i]))]

    def allows(self, values: Values) -> bool:
        """Say whether the model takes these values. On an edge that belongs to it, rounding is forgiven."""
        for margin, strict in self._conditions:
            room = in_floats(margin)(values)
            # The allowance is some tens of roundings of the largest value in the condition.
            if not (room > 0 if strict else room >= -1e-14 * max(abs(values[x]) for x in margin.free_symbols)):
                return False
        return True


def _is_linear(margin: sp.Expr) -> bool:
    return all(margin.diff(symbol).is_number for symbol in margin.free_symbols)


def _ranges(symbols: Sequence[sp.Symbol], margins: list[sp.Expr]) -> list[tuple[list[sp.Expr], list[sp.Expr]]]:
    """Return each symbol's lower and upper bounds in the earlier ones, by Fourier-Motzkin elimination."""
    ranges = []
    for symbol in reversed(symbols):
        lows: list[sp.Expr] = []
        highs: list[sp.Expr] = []
        for margin in dict.fromkeys(margins):
            if (slope := margin.diff(symbol)) != 0:
                (lows if slope > 0 else highs).append(-margin.xreplace({symbol: sp.S.Zero}) / slope)
        implied = [high - low for low in lows for high in highs][:_MAX_BOUNDS]
        margins = [margin for margin in (*margins, *implied) if margin.free_symbols and not margin.has(symbol)]
        ranges.append((lows, highs))
    return ranges[::-1]
