"""The engine of large Markov chains whose rates are floats. It makes no SymPy object until the result."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np
import sympy as sp

from smpsym.algebra.linear.in_arrays import sympy_floats
from smpsym.engines.floats.chain_solution import ChainSolution
from smpsym.engines.floats.passage import ChainPassage
from smpsym.engines.protocol import Declared, Declined
from smpsym.engines.renewal.engine import RenewalEngine
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats, Mask

if TYPE_CHECKING:
    from smpsym.numerics.markov.chain import Chain, FirstEntry, LongRun


class FloatEngine(RenewalEngine):
    """GTH elimination and uniformisation on sparse arrays. What they do not serve goes to the renewal equation."""

    name = "The elimination on arrays"

    def __init__(self, process: Declared, chain: Chain) -> None:
        super().__init__(process)
        self._chain = chain

    @classmethod
    def of(cls, process: Declared) -> Self | Declined:
        is_numeric = process._inexact and process._recorder is None and not process._start_symbols
        chain = process._kernel.chain if is_numeric and process._declaration.obstacle is None else None
        return Declined() if chain is None else cls(process, chain)

    @cached_property
    def _start(self) -> Floats:
        start = np.zeros(self._chain.size)
        start[list(self.process._start)] = list(map(float, self.process._start.values()))
        return start

    def _mask(self, states: Collection[int]) -> Mask:
        mask = np.zeros(self._chain.size, bool)
        mask[np.fromiter(states, np.intp)] = True
        return mask

    @cached_property
    def _long_run(self) -> LongRun:
        return self._chain.long_run(self._start)

    def first_entry(self, targets: Collection[int]) -> FirstEntry:
        return self._chain.first_entry(self._start, self._mask(targets))

    def passage(self, targets: frozenset[int]) -> Law:
        return ChainPassage(self.process, targets)

    def occupancy(self, states: frozenset[int]) -> TimeFunction:
        return ChainSolution(self.first_entry(()).transient(self._mask(states)), partial(self._presence, states))

    def time_share(self, states: frozenset[int]) -> sp.Expr:
        return sympy_floats(self._long_run.share(self._mask(states)))[0]

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        return dict(zip(self.process.states, sympy_floats(self._long_run.shares), strict=True))

    def failure_frequency(self) -> sp.Expr:
        return sympy_floats(self._long_run.frequency(self._mask(self.process._down)))[0]

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        if self._long_run.endings == 1 and not (frequency := self.failure_frequency()).is_zero:
            return self.time_share(self.process._side(up, "up and down times")) / frequency
        return super().mean_up_or_down_time(up)
