"""Floats whose large systems are eliminated on arrays, with the same pivots and no limit to their range."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, FloatArithmetic, WideFloatArithmetic
from smpsym.algebra.linear.elimination import Factorisation, SparseSystem, Step, Value
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.numerics.arrays import TINY
from smpsym.numerics.garbage import collector_paused
from smpsym.numerics.scaled import Scaled

if TYPE_CHECKING:
    from smpsym.numerics.markov.chain import Chain
    from smpsym.numerics.markov.flows import Flows

# With fewer rates than this, loops in Python are done before SciPy is imported.
FEWEST_RATES_FOR_ARRAYS = 2000

# Of a double's mantissa.
_BITS = 53


def chain_of(rows: Sequence[AnyRow]) -> Chain | None:
    """Return rows as a chain, if they are all Markov, with many rates that are fractions in the range of doubles."""
    tables = [row.rates for row in rows if isinstance(row, MarkovRow)]
    if len(tables) < len(rows) or sum(map(len, tables)) < FEWEST_RATES_FOR_ARRAYS:
        return None
    try:
        rates = np.array([rate.p / rate.q for table in tables for rate in table.values()])
    except (AttributeError, OverflowError):
        return None
    if rates.min() < TINY:
        return None
    from scipy.sparse import csr_array

    from smpsym.numerics.markov.chain import Chain

    sources = np.repeat(np.arange(len(rows)), list(map(len, tables)))
    targets = np.array([j for table in tables for j in table])
    moves = sources != targets
    return Chain(csr_array((rates[moves], (sources[moves], targets[moves])), (len(rows), len(rows))))


@collector_paused()
def sympy_floats(numbers: Scaled) -> list[sp.Expr]:
    """Return numbers that are not negative as SymPy's floats, several times faster than its constructor would."""
    whole = np.ldexp(numbers.mantissa, _BITS).astype(np.int64)
    zeros = np.bitwise_count((whole & -whole) - 1).astype(np.int64) * (whole > 0)
    parts = np.array([whole >> zeros, numbers.exponent - _BITS + zeros, _BITS - zeros]) * (whole > 0)
    floats = []
    for mantissa, exponent, bits in zip(*parts.tolist(), strict=True):
        number = sp.Expr.__new__(sp.Float)
        number._mpf_, number._prec = (0, mpmath.libmp.MPZ(mantissa), exponent, bits), _BITS
        floats.append(number)
    return floats


class _InArrays(Arithmetic):
    def eliminate(self, system: SparseSystem, start: Collection[int] = ()) -> Factorisation:
        if sum(map(len, system.rows)) < FEWEST_RATES_FOR_ARRAYS:
            return super().eliminate(system, start)
        from smpsym.numerics.markov.flows import Flows

        size = len(system.rows)
        rows = ({**row, size: leak} for row, leak in zip(system.rows, system.leaks, strict=True))
        found = [(i, j, rate) for i, row in enumerate(rows) for j, rate in row.items() if rate and j != i]
        sources, targets, values = ([entry[k] for entry in found] for k in range(3))
        rates = self.scaled(values)
        if not np.all(rates.mantissa > 0):
            return super().eliminate(system, start)
        flows = Flows(size, np.array(sources, np.intp), np.array(targets, np.intp), rates)
        return _Reduced(self, flows, system, start)

    def scaled(self, values: Iterable[Value]) -> Scaled:
        raise NotImplementedError

    def values(self, numbers: Scaled) -> list[Value]:
        raise NotImplementedError


class ArrayFloats(_InArrays, FloatArithmetic):
    def scaled(self, values: Iterable[Value]) -> Scaled:
        return Scaled.of(np.fromiter(values, float))

    def values(self, numbers: Scaled) -> list[Value]:
        return numbers.floats().tolist()


class ArrayWideFloats(_InArrays, WideFloatArithmetic):
    def scaled(self, values: Iterable[Value]) -> Scaled:
        mantissas, exponents = np.array(list(map(self._context.frexp, values)), float).reshape(-1, 2).T
        return Scaled.of(mantissas, exponents.astype(np.int32))

    def values(self, numbers: Scaled) -> list[Value]:
        return list(map(self._context.ldexp, numbers.mantissa.tolist(), numbers.exponent.tolist()))


class _Reduced(Factorisation):
    def __init__(self, arithmetic: _InArrays, flows: Flows, system: SparseSystem, start: Collection[int]) -> None:
        from smpsym.numerics.markov.reduction import Reduction

        self._arithmetic, self._system, self._start = arithmetic, system, start
        self._reduction = Reduction(flows)

    @cached_property
    def steps(self) -> list[Step]:  # type: ignore[override]
        return Arithmetic.eliminate(self._arithmetic, self._system, self._start).steps

    def solve(self, b: Mapping[int, Value], wanted: Collection[int] | None = None) -> dict[int, Value]:
        return self._solved(b, left=False)

    def solve_left(self, a: Mapping[int, Value]) -> dict[int, Value]:
        return self._solved(a, left=True)

    def _solved(self, given: Mapping[int, Value], left: bool) -> dict[int, Value]:
        side = Scaled.zeros(len(self._system.rows))
        side[np.fromiter(given, np.intp)] = self._arithmetic.scaled(given.values())
        with np.errstate(invalid="ignore"):  # a double has overflowed, and the caller will take wider floats
            found = self._reduction.solve(side, left)
        present = np.flatnonzero(found.mantissa)
        return dict(zip(present.tolist(), self._arithmetic.values(found[present]), strict=True))
