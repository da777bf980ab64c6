"""The first passage of a large Markov chain."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.in_arrays import sympy_floats
from smpsym.engines.floats.chain_solution import ChainSolution
from smpsym.engines.renewal.times import Passage
from smpsym.inversion.function import Solution

if TYPE_CHECKING:
    from smpsym.numerics.markov.chain import FirstEntry


class ChainPassage(Passage):
    """Its moments and curves come from arrays. Its equation is written only if something else reads it."""

    @cached_property
    def _entry(self) -> FirstEntry:
        return self._model._engine.first_entry(self._arguments[1])

    def _from_moments(self, highest: int, combine: Callable[[dict[int, Value]], Value]) -> sp.Expr:
        if not self._entry.is_certain:
            return sp.oo
        return combine(dict(enumerate(sympy_floats(self._entry.moments(highest)), start=1)))

    def _probability_of_ending(self) -> sp.Expr:
        return sympy_floats(self._entry.probability())[0]

    def _survival_function(self) -> Solution:
        return ChainSolution(self._entry.transient(self._entry.before), super()._survival_function)

    def _cdf_function(self) -> Solution:
        return ChainSolution(self._entry.transient(self._entry.targets), super()._cdf_function)

    def _pdf_function(self) -> Solution:
        entry = self._entry
        return ChainSolution(
            entry.transient(entry.chain.rates_into(entry.targets) * entry.before), super()._pdf_function
        )
