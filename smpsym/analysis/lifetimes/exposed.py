"""A model with one more state, which a failure at a state's own constant rate leads to."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.algebra.expressions.variables import t
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.analysis.parameters import rates_by_state
from smpsym.declarations.clocks import ClockDeclaration
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError
from smpsym.kernels.kernel import ABSORBING, Kernel, row_of
from smpsym.kernels.states import StateIndex, States
from smpsym.kernels.transitions import Transition
from smpsym.laws.checks import parameter
from smpsym.laws.families import Exponential
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored


@stored("lifetime/added state")
class _Added(Enum):
    """The label of the added state, which none of a user's can equal."""

    FAILURE = "failure"


@stored("lifetime/declaration")
@dataclass(frozen=True, eq=False)
class ExposedDeclaration(Declaration):
    """`load` with a failure rate in some states. The added state is the last."""

    load: Declaration
    rates: Mapping[int, sp.Expr]

    def expressions(self) -> Iterable[sp.Expr]:
        return (*self.load.expressions(), *self.rates.values())

    def laws(self) -> Iterable[Law]:
        return self.load.laws()

    def substituted(self, substitution: Substitution) -> Declaration:
        rates = {i: substitution.expression(rate) for i, rate in self.rates.items()}
        load = self.load.substituted(substitution)
        return replace(self, has_floats=self.floats_after(substitution), load=load, rates=rates)

    @cached_property
    def fatal(self) -> frozenset[int]:
        """The states whose rate is infinite."""
        return frozenset(i for i, rate in self.rates.items() if rate is sp.oo)

    def derive_kernel(self) -> Kernel:
        kernel, failure = self.load.kernel, len(self.load.states)
        checked = {i: self._checked(i) for i in self.rates.keys() - self.fatal}
        rates = {i: rate for i, rate in checked.items() if rate != 0}
        if kernel.carried:
            return self._with_failure_clocks(rates).kernel
        rows = (_exposed(row, rates[i], failure) if i in rates else row for i, row in enumerate(kernel.rows))
        return Kernel(self.states, (*rows, ABSORBING), kernel.assumed)

    def _checked(self, i: int) -> sp.Expr:
        what = f"The failure rate in state {self.states[i]!r}"
        if self.rates[i].free_symbols & {t, self.load.variables.time}:
            raise ModelError(
                f"{what} depends on the time, but it must be constant within a state. For a rate that changes "
                "with the time held, give that state a clock Law.from_hazard(...) to a down state."
            )
        return parameter(self.rates[i], what, "nonnegative")

    def _with_failure_clocks(self, rates: Mapping[int, sp.Expr]) -> Declaration:
        """The rate changes within a period that spans several states, so the failure must race in each."""
        failure, races = {len(self.load.states): sp.S.One}, []
        for i in range(len(self.load.states)):
            if (race := self.load.transitions(i)) is None:
                raise ModelError("lifetime does not take this model, whose clocks keep running across states.")
            races.append((*race, Transition(Exponential(rates[i]), failure)) if i in rates else tuple(race))
        return ClockDeclaration(self.states, self.load.has_floats, self.load.adopted, (*races, ()))


def _exposed(row: AnyRow, rate: sp.Expr, failure: int) -> AnyRow:
    if isinstance(row, MarkovRow):
        return MarkovRow({**row.rates, failure: rate})
    spared = Terms.exponential(rate)
    survival = row.survival * spared
    return row_of(
        {j: measure * spared for j, measure in row.exits.items()} | {failure: survival.scaled(rate)}, survival
    )


def declare_exposed(load: Declaration, failure_rates: Any) -> ExposedDeclaration:
    """Read {state: rate}."""
    if not isinstance(failure_rates, Mapping):
        raise ModelError(f"failure_rates= takes a dict {{state: rate}}, not {failure_rates!r}.")
    given = rates_by_state(StateIndex(load.states), failure_rates, "failure_rates=")
    rates = {i: exact(rate, f"The failure rate in state {load.states[i]!r}") for i, rate in given.items()}
    has_floats = load.has_floats or any(map(is_inexact, failure_rates.values()))
    return ExposedDeclaration(States([*load.states, _Added.FAILURE]), has_floats, load.adopted, load, rates)
