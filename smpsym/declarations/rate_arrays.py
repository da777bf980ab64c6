"""Large Markov chains with float rates, which are kept as arrays and get SymPy rows only if something reads them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.matrices import order_of
from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.linear.in_arrays import FEWEST_RATES_FOR_ARRAYS
from smpsym.declarations.declaration import Declaration
from smpsym.declarations.matrices import declare_generator, unbalanced_row
from smpsym.errors import TooLargeError
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States, labels_for
from smpsym.laws.checks import FLOAT_SLACK, parameter
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import MAX_WRITTEN_RATES
from smpsym.numerics.garbage import collector_paused
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.numerics.markov.chain import Chain

# Bounds the memory. Each state has a label, as a Python object.
MAX_ARRAY_STATES = 2_000_000


@stored("Model/rate arrays")
@dataclass(frozen=True, eq=False)
class ArrayDeclaration(Declaration):
    """A generator of floats, as a SciPy matrix of its checked rates."""

    rates: Any

    def expressions(self) -> Iterable[sp.Expr]:
        return ()

    def substituted(self, substitution: Substitution) -> Declaration:
        return self

    def derive_kernel(self) -> Kernel:
        from smpsym.numerics.markov.chain import Chain

        return _ArrayKernel(self.states, _Rows(Chain(self.rates)))


class _Rows(Sequence[AnyRow]):
    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    def __len__(self) -> int:
        return self.chain.size

    def __getitem__(self, index: Any) -> Any:
        return self._written[index]

    def __iter__(self) -> Iterator[AnyRow]:
        return iter(self._written)

    @cached_property
    @collector_paused()
    def _written(self) -> tuple[AnyRow, ...]:
        matrix = self.chain.rates
        if matrix.nnz > MAX_WRITTEN_RATES:
            raise TooLargeError(
                f"This is worked out for up to {MAX_WRITTEN_RATES:,} rates, and the model has {matrix.nnz:,}. It still "
                "gives mttf, the moments of passages, steady_state, the steady availability and failure frequency, "
                "and reliability and availability at early times. For more, merge states that behave alike."
            )
        distinct, kinds = np.unique(matrix.data, return_inverse=True)
        rates = np.array([exact(rate, "A rate") for rate in distinct.tolist()], object)[kinds].tolist()
        targets, ends = matrix.indices.tolist(), matrix.indptr.tolist()
        return tuple(MarkovRow(dict(zip(targets[a:b], rates[a:b], strict=True))) for a, b in pairwise(ends))


@dataclass(frozen=True, eq=False)
class _ArrayKernel(Kernel):
    rows: _Rows

    def __post_init__(self) -> None:
        """No state of a Markov chain is instant, so no row need be read."""

    @cached_property
    def chain(self) -> Chain:
        return self.rows.chain


def declare_rates(matrix: Any, states: Any) -> Declaration:
    """Read a generator: into arrays if it is a large one of doubles, and else entry by entry."""
    size, array = order_of(matrix, "The generator"), _large_array(matrix)
    if array is None:
        return declare_generator(matrix, states)
    from scipy.sparse import csr_array

    if size > MAX_ARRAY_STATES:
        raise TooLargeError(
            f"The generator has {size:,} states, and the limit is {MAX_ARRAY_STATES:,}. Merge states that behave "
            "alike, or build the model from independent parts with smpsym.System."
        )
    labels, rates = labels_for(states, size), csr_array(array, copy=True)
    rates.sum_duplicates()
    sources = np.repeat(np.arange(size), np.diff(rates.indptr))
    _check(labels, rates, sources)
    rates.data[sources == rates.indices] = 0
    rates.eliminate_zeros()
    return ArrayDeclaration(labels, True, Variables(), rates)


def _large_array(matrix: Any) -> Any:
    if hasattr(matrix, "tocsr"):
        return matrix if matrix.dtype == float and matrix.nnz >= FEWEST_RATES_FOR_ARRAYS else None
    if isinstance(matrix, sp.MatrixBase) or len(matrix) ** 2 < FEWEST_RATES_FOR_ARRAYS:
        return None
    if not hasattr(matrix, "shape") and not {type(entry) for row in matrix for entry in row} <= {
        int,
        float,
        np.float64,
    }:
        return None
    array = np.asarray(matrix)
    return array if array.dtype == float and np.count_nonzero(array) >= FEWEST_RATES_FOR_ARRAYS else None


def _check(states: States, generator: Any, sources: np.ndarray) -> None:
    entries, targets = generator.data, generator.indices
    for k in np.flatnonzero(~np.isfinite(entries) | ((entries < 0) & (sources != targets)))[:1]:
        parameter(entries[k], f"The rate from state {states[sources[k]]!r} to {states[targets[k]]!r}", "nonnegative")
    slack, totals = float(FLOAT_SLACK) * np.abs(generator.diagonal()), generator.sum(axis=1)
    for i in np.flatnonzero(~(np.abs(totals) <= slack))[:1]:
        is_transposed = bool(np.all(np.abs(generator.sum(axis=0)) <= slack))
        raise unbalanced_row(states[i], repr(float(totals[i])), is_transposed)
