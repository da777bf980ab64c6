"""The probability of being up throughout an interval, as a function of the time at which it begins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow, Row
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.time_shifts import advanced
from smpsym.errors import ModelError
from smpsym.inversion.function import Solution, TimeFunction
from smpsym.kernels.kernel import Kernel
from smpsym.laws.checks import parameter
from smpsym.laws.general import General
from smpsym.laws.substitution import Substitution
from smpsym.numerics.markov.uniformisation import lasting

if TYPE_CHECKING:
    from smpsym.model.measures.transient import TransientMeasures

# Between these sizes one dense exponential is quicker than a curve for each state.
_DENSE_STATES = range(9, 2001)


@dataclass(frozen=True)
class IntervalReliability:
    """The owner of an interval reliability: a model and a length, which may have symbols of its own."""

    model: TransientMeasures
    length: sp.Expr
    has_floats: bool

    @staticmethod
    def of(model: TransientMeasures, length: Any, has_floats: bool = False) -> IntervalReliability:
        checked = parameter(length, "The length of the interval", "nonnegative")
        if {symbol.name for symbol in checked.free_symbols} & {model._variables.time.name}:
            raise ModelError(f"The length {length} holds the time at which the interval begins. Use another symbol.")
        return IntervalReliability(model, checked, has_floats or is_inexact(length))

    @property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self.model._symbols.union(self.length.free_symbols)

    @property
    def _generals(self) -> frozenset[General]:
        return self.model._generals

    @property
    def _variables(self) -> Variables:
        return self.model._variables

    @property
    def _evaluator(self) -> Evaluator:
        evaluator = self.model._evaluator
        return replace(evaluator, inexact=True) if self.has_floats else evaluator

    def subs(self, values: Mapping[Any, Any]) -> IntervalReliability:
        substitution = Substitution.of(values, self._symbols, self._generals)
        has_floats = self.has_floats or substitution.brings_floats(frozenset(self.length.free_symbols))
        return IntervalReliability.of(
            self.model._substituted(substitution), substitution.expression(self.length), has_floats
        )

    def function(self) -> TimeFunction:
        model, kernel = self.model, self.model._kernel
        up = sorted(model._side(True, "interval reliability"))
        if all(isinstance(kernel.rows[i], MarkovRow) for i in up):
            return Solution(kernel.presence(model._start, self._missions(up)))
        return Solution(self._since_the_last_repair())

    def _reliability(self, start: Mapping[int, sp.Expr]) -> Terms:
        return self.model._with(_given_start=start).time_to_failure()._survival

    def _missions(self, up: list[int]) -> dict[int, sp.Expr]:
        """Return R_i(length) for Markov up states, in which the time already spent does not matter."""
        equation = self.model._kernel.among(up)
        if len(up) in _DENSE_STATES and not (equation.free_symbols or self.length.free_symbols):
            chances = [exact(value, "A reliability") for value in lasting(_rates(equation), float(self.length))]
        else:
            chances = [self._reliability({i: sp.S.One}).at(self.length) for i in up]
        return {i: chance for i, chance in zip(up, chances, strict=True) if chance != 0}

    def _since_the_last_repair(self) -> Equation:
        """The up period that covers the interval began at 0 or with a repair, and lasts beyond t + length.

        So each such beginning passes through an instant unknown, forced by its reliability at t + length.
        """
        kernel, down = self.model._kernel, self.model._down
        for (a, b), name in kernel.carried.items():
            if a in down and b not in down:
                raise ModelError(
                    f"The clock {name!r} keeps running through the repair from {kernel.states[a]!r} to "
                    f"{kernel.states[b]!r}, and the interval reliability is not worked out for that. Write the "
                    "clock's phases as states, or simulate the model."
                )
        repaired = sorted({j for i in down for j in kernel.successors(i)} - down)
        detours = {j: len(kernel.rows) + k for k, j in enumerate(repaired)}
        rows = [_with_detours(kernel, i, down, detours) for i in range(len(kernel.rows))]
        for start in [*({j: sp.S.One} for j in repaired), self.model._start]:
            exits = {j: Terms.point(sp.S.Zero, weight) for j, weight in start.items()}
            rows.append(Row(exits, Terms(), forcing=advanced(self._reliability(start), self.length)))
        labels = (*kernel.states, *(kernel.states[j] for j in repaired), None)
        return Equation(tuple(rows), {len(rows) - 1: sp.S.One}, labels).trimmed()


def _with_detours(kernel: Kernel, i: int, down: frozenset[int], detours: Mapping[int, int]) -> AnyRow:
    """Return a row whose repairs lead to the detours of their targets."""
    row = kernel.rows[i]
    if isinstance(row, MarkovRow) or not kernel.carried:
        return row.renumbered({j: detours.get(j, j) for j in row.targets}) if i in down else row
    repairs = kernel.exits(i, lambda a, b: a in down and b not in down)
    others = kernel.exits(i, lambda a, b: a not in down or b in down)
    return replace(row, exits={**others, **{detours[j]: measure for j, measure in repairs.items()}})


def _rates(equation: Equation) -> np.ndarray:
    """Return the rates among Markov unknowns, with the rate of loss in a last column."""
    rates = np.zeros((len(equation.rows), len(equation.rows) + 1))
    for i, row in enumerate(equation.rows):
        assert isinstance(row, MarkovRow)
        rates[i, [*row.rates, -1]] = [*map(float, row.rates.values()), float(row.lost_rate)]
    return rates
