"""`PhaseType`: the time until a Markov chain leaves its phases.

Its measures are those of any absorbing chain. Samples follow the chain jump by jump, all in one array.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.matrices import order_of, refuse_masked, sparse_rows
from smpsym.algebra.expressions.numbers import exact, shown
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.errors import ModelError
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.checks import parameter, probabilities, verdict_on_sum
from smpsym.numerics.arrays import Floats
from smpsym.numerics.graphs import closure
from smpsym.storage.tags import stored


@stored("PhaseType")
class PhaseType(AbsorptionLaw):
    """The law with survival start * exp(generator*t) * 1.

    `start` holds the probabilities of the phases, and `generator` the rates among them. What a
    row lacks to sum to zero is its rate of ending.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.PhaseType([1, 0], [[-2, 2], [0, -3]]).mean()
    5/6
    """

    def __init__(self, start: Any, generator: Any) -> None:
        phases = tuple(range(order_of(generator, "The generator of PhaseType")))
        rows, inexact = sparse_rows(generator, "the generator of PhaseType", phases)
        refuse_masked(start, "The start of PhaseType")
        weights = list(np.ravel(np.array(start.toarray() if hasattr(start, "toarray") else start, dtype=object)))
        if len(weights) != len(phases):
            raise ModelError(f"PhaseType has {len(phases)} phases, so its start needs as many probabilities.")
        exact_weights = tuple(exact(weight, "A start probability of PhaseType") for weight in weights)
        self._hold(exact_weights, tuple(tuple(row.items()) for row in rows), given=weights, inexact=inexact)
        self._warn_of_namesakes()

    def _check(self) -> None:
        _ = self._equation

    @cached_property
    def _equation(self) -> Equation:
        weights, _ = probabilities(self._arguments[0], self._inexact, "The start probabilities of PhaseType")
        start = {i: weight for i, weight in enumerate(weights) if weight != 0}
        rows = tuple(self._row(i, dict(entries)) for i, entries in enumerate(self._arguments[1]))
        return Equation(rows, start, tuple(range(len(rows)))).restricted(closure(start, lambda i: rows[i].targets))

    def _row(self, i: int, entries: dict[int, sp.Expr]) -> MarkovRow:
        diagonal = entries.pop(i, sp.S.Zero)
        for j, rate in entries.items():
            parameter(rate, f"The rate of PhaseType from phase {i} to {j}", "nonnegative")
        ending = tidy(-diagonal - sp.Add(*entries.values()))
        # Only a negative rounding error is dropped: a tiny positive rate may be meant.
        if ending.is_negative and verdict_on_sum(ending, self._inexact, diagonal):
            ending = sp.S.Zero
        if ending.is_negative:
            raise ModelError(
                f"Row {i} of PhaseType's generator sums to {shown(-ending, self._inexact)}, above 0. "
                "Its diagonal entry is minus the total rate of leaving that phase."
            )
        return MarkovRow({j: rate for j, rate in entries.items() if rate != 0}, ending)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        rows, start = self._equation.rows, self._equation.start
        rates = np.zeros((len(rows), len(rows) + 1))
        for i, row in enumerate(rows):
            assert isinstance(row, MarkovRow)
            rates[i, [*row.rates, -1]] = [*map(float, row.rates.values()), float(row.lost_rate)]
        totals = rates.sum(axis=1)
        # Stiff chains can take millions of jumps to end, and then inverting the curve is quicker. The product bounds
        # the mean number of jumps; 200 is a rough point at which to change over.
        if not self._absorption.is_certain or float(self.mean()) * totals.max() > 200:
            return super()._draw(generator, size)
        phases = generator.choice(list(start), size, p=[float(weight) for weight in start.values()])
        times, running = np.zeros(size), np.arange(size)
        while len(running):
            times[running] += generator.exponential(1 / totals[phases])
            levels = generator.random(len(running)) * totals[phases]
            phases = (rates.cumsum(axis=1)[phases] <= levels[:, None]).sum(axis=1)
            running, phases = running[phases < len(rows)], phases[phases < len(rows)]
        return times

    def __repr__(self) -> str:
        return f"PhaseType(<{len(self._arguments[0])} phases>)"
