"""The laws that a model gives: passage, return, sojourn and holding times."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import AnyRow, Equation
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.linear.in_arrays import sympy_floats
from smpsym.algebra.piecewise.calculus import tail, tidied, total_mass
from smpsym.algebra.piecewise.terms import Terms
from smpsym.engines.floats.chain_solution import ChainSolution
from smpsym.engines.renewal.entries import Entries
from smpsym.errors import ModelError
from smpsym.inversion.function import Solution
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution

if TYPE_CHECKING:
    from smpsym.model.model import Model
    from smpsym.numerics.markov.chain import FirstEntry


class ModelLaw(Law):
    """A law derived from a model, which is its first argument."""

    def __init__(self, model: Model, *arguments: Any) -> None:
        self._hold(model, *arguments, inexact=model._inexact)

    @property
    def _model(self) -> Model:
        return self._arguments[0]

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._model._symbols

    @cached_property
    def _generals(self) -> frozenset[General]:
        return self._model._generals

    @cached_property
    def _variables(self) -> Variables:
        return self._model._variables

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._model._evaluator

    def _substituted(self, substitution: Substitution) -> Law:
        return type(self)(self._model._substituted(substitution), *self._arguments[1:])

    def _label(self, position: int) -> str:
        return repr(self._model.states[self._arguments[position]])


class Passage(ModelLaw, AbsorptionLaw):
    """Arguments: the model and the numbers of the target states."""

    @cached_property
    def _equation(self) -> Equation:
        return self._model._kernel.until(self._model._start, self._arguments[1])

    @cached_property
    def _in_arrays(self) -> FirstEntry | None:
        model, targets = self._arguments
        return None if model._chain is None else model._chain.first_entry(model._start_array, model._mask(targets))

    def _from_moments(self, highest: int, combine: Callable[[dict[int, Value]], Value]) -> sp.Expr:
        if self._in_arrays is None:
            return super()._from_moments(highest, combine)
        if not self._in_arrays.is_certain:
            return sp.oo
        return combine(dict(enumerate(sympy_floats(self._in_arrays.moments(highest)), start=1)))

    def _probability_of_ending(self) -> sp.Expr:
        if self._in_arrays is None:
            return super()._probability_of_ending()
        return sympy_floats(self._in_arrays.probability())[0]

    def _survival_function(self) -> Solution:
        return self._function(super()._survival_function, lambda entry: entry.before)

    def _cdf_function(self) -> Solution:
        return self._function(super()._cdf_function, lambda entry: entry.targets)

    def _pdf_function(self) -> Solution:
        return self._function(super()._pdf_function, lambda entry: entry.chain.rates_into(entry.targets) * entry.before)

    def _function(self, written: Callable[[], Solution], weights: Callable[[FirstEntry], Any]) -> Solution:
        entry = self._in_arrays
        return written() if entry is None else ChainSolution(entry.transient(weights(entry)), written)

    def __repr__(self) -> str:
        return f"<first passage to {[self._model.states[i] for i in sorted(self._arguments[1])[:12]]}>"


class FromEntry(ModelLaw):
    """A time from an entry into a state. Arguments: the model, the number of the state, and perhaps more."""

    def _check(self) -> None:
        _ = self._entries

    @cached_property
    def _entries(self) -> Entries | None:
        """The entries of a long run, if they are not all alike, since a clock may be running at some."""
        state, kernel = self._arguments[1], self._model._kernel
        names = [name for (_, b), name in kernel.carried.items() if b == state]
        if not names:
            return None
        entries = Entries(self._model, lambda _, b: b == state, f"entries into {self._label(1)}")
        if not entries.endings:
            raise ModelError(
                f"The clock {names[0]!r} may be running on entry into {self._label(1)}, so what follows depends on its "
                "age, and the state is not entered again and again for a typical age. For a fresh clock, use "
                f"starting_in({self._label(1)}).first_passage(...)."
            )
        return entries

    @cached_property
    def _stays(self) -> list[tuple[AnyRow, sp.Expr]]:
        """The row of one stay after each kind of entry, with that kind's share."""
        kernel, entries = self._model._kernel, self._entries
        onward = set(kernel.successors(self._arguments[1]))
        if entries is None:
            return [(kernel.stopped(onward).rows[self._arguments[1]], sp.S.One)]
        return [(entries.row(entry, onward), share) for entry, share in entries.shares.items()]


class Return(FromEntry, AbsorptionLaw):
    @cached_property
    def _equation(self) -> Equation:
        state = self._arguments[1]
        return self._model._kernel.until_return(state) if self._entries is None else self._entries.until({state})

    def __repr__(self) -> str:
        return f"<return time of {self._label(1)}>"


class Sojourn(FromEntry):
    @cached_property
    def _survival(self) -> Terms:
        return Terms.total(row.survival.scaled(share) for row, share in self._stays)

    def __repr__(self) -> str:
        return f"<sojourn in {self._label(1)}>"


class Holding(FromEntry):
    """Arguments: the model and the numbers of the source and the target."""

    def _check(self) -> None:
        _, source, target = self._arguments
        if target not in self._model._kernel.successors(source):
            raise ModelError(
                f"The model never jumps from {self._label(1)} to {self._label(2)}, so there is no holding time "
                "for that. Use first_passage for the time over several jumps."
            )
        super()._check()

    @cached_property
    def _increment(self) -> Terms:
        target = self._arguments[2]
        measure = Terms.total(row.exits[target].scaled(share) for row, share in self._stays if target in row.targets)
        return tidied(measure.scaled(1 / total_mass(measure)))

    @cached_property
    def _survival(self) -> Terms:
        return tail(self._increment)

    def __repr__(self) -> str:
        return f"<holding time from {self._label(1)} to {self._label(2)}>"
