"""The probability of being up throughout an interval, as a function of the time at which it begins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.linear.equation import Equation, MarkovRow, Row
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.time_shifts import advanced
from smpsym.engines.protocol import Declared
from smpsym.engines.renewal.repairs import spanned_repair, with_repairs_diverted
from smpsym.errors import ModelError
from smpsym.inversion.function import Solution, TimeFunction
from smpsym.numerics.markov.exponential import survival_probabilities

# Between these sizes one dense exponential is quicker than a curve for each state.
_DENSE_STATES = range(9, 2001)


@dataclass(frozen=True)
class IntervalReliability:
    """The renewal equation of being up throughout [t, t + length]."""

    model: Declared
    length: sp.Expr

    @property
    def _up(self) -> list[int]:
        return sorted(self.model._side(True, "interval reliability"))

    @property
    def _is_markov_while_up(self) -> bool:
        return all(isinstance(self.model._kernel.rows[i], MarkovRow) for i in self._up)

    def refusal(self) -> ModelError | None:
        """Return the reason why there is no `function`, if there is one."""
        kernel = self.model._kernel
        return None if self._is_markov_while_up else spanned_repair(kernel, self.model._down, "interval reliability")

    def function(self) -> TimeFunction:
        if self._is_markov_while_up:
            return Solution(self.model._kernel.presence(self.model._start, self._missions(self._up)))
        return Solution(self._since_the_last_repair())

    def _reliability(self, start: Mapping[int, sp.Expr]) -> Terms:
        return self.model._with(_given_start=start)._engine.passage(self.model._down)._survival

    def _missions(self, up: list[int]) -> dict[int, sp.Expr]:
        """Return R_i(length) for Markov up states, in which the time already spent does not matter."""
        equation = self.model._kernel.among(up)
        if len(up) in _DENSE_STATES and not (equation.free_symbols or self.length.free_symbols):
            chances = [
                exact(value, "A reliability") for value in survival_probabilities(_rates(equation), float(self.length))
            ]
        else:
            chances = [self._reliability({i: sp.S.One}).at(self.length) for i in up]
        return {i: chance for i, chance in zip(up, chances, strict=True) if chance != 0}

    def _since_the_last_repair(self) -> Equation:
        """The up period that covers the interval began at 0 or with a repair, and lasts beyond t + length.

        So each such beginning passes through an instant unknown, forced by its reliability at t + length.
        """
        kernel = self.model._kernel
        rows, repaired = with_repairs_diverted(kernel, self.model._down, "interval reliability")
        for start in [*({j: sp.S.One} for j in repaired), self.model._start]:
            exits = {j: Terms.point(sp.S.Zero, weight) for j, weight in start.items()}
            rows.append(Row(exits, Terms(), forcing=advanced(self._reliability(start), self.length)))
        labels = (*kernel.states, *(kernel.states[j] for j in repaired), None)
        return Equation(tuple(rows), {len(rows) - 1: sp.S.One}, labels).trimmed()


def _rates(equation: Equation) -> np.ndarray:
    """Return the rates among Markov unknowns, with the rate of loss in a last column."""
    rates = np.zeros((len(equation.rows), len(equation.rows) + 1))
    for i, row in enumerate(equation.rows):
        assert isinstance(row, MarkovRow)
        rates[i, [*row.rates, -1]] = [*map(float, row.rates.values()), float(row.lost_rate)]
    return rates
