"""What the user declared. `subs` changes this and derives the kernel afresh, so no limit is missed."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from smpsym.algebra.expressions.variables import TIME, S, Variables, shared_variables
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, SmpsymError
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States
from smpsym.kernels.transitions import Transition
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution


class DeclaredJumps(NamedTuple):
    """A state's jump probabilities, and its holding law or one for each target. An absorbing state has no jumps.

    Where the probabilities depend on the time held, `in_time` has them as functions, and there is one holding law.
    """

    probabilities: Mapping[int, sp.Expr]
    holding: Law | Mapping[int, Law]
    in_time: Mapping[int, Terms] | None = None


@dataclass(frozen=True, eq=False)
class Declaration(ABC):
    """One way of stating a model. `has_floats` is about its own numbers, not those of its laws."""

    states: States
    has_floats: bool
    adopted: Variables

    @abstractmethod
    def expressions(self) -> Iterable[sp.Expr]:
        """Return the declaration's own numbers and formulas."""

    def laws(self) -> Iterable[Law]:
        return ()

    @abstractmethod
    def substituted(self, substitution: Substitution) -> Declaration:
        """Return the declaration with values in it."""

    def check(self) -> None:
        """Refuse what is provably wrong, but not what only has an `obstacle`.

        It runs when a model is built, and again after `subs`. By default the checks are those of deriving the kernel.
        """
        _ = self.kernel

    def transitions(self, state: int) -> Sequence[Transition] | None:
        """Return the clocks that compete in a state, without impossible branches; None if none were declared."""
        return None

    def targets(self, state: int) -> Iterable[int]:
        """Return the states that one transition can lead to, each once."""
        return self.kernel.successors(state)

    def resting_states(self) -> Collection[int]:
        """Return the states from which there may never be another regeneration, the absorbing ones among them."""
        return {i for i, row in enumerate(self.kernel.rows) if row.never_leaves != 0}

    @property
    def assumed(self) -> bool:
        """Whether some probabilities hold symbols, and are only assumed to sum to 1."""
        return self.kernel.assumed

    @cached_property
    def obstacle(self) -> SmpsymError | None:
        """Why a sound declaration has no kernel, with the remedies; None if it has one. Finding it derives none."""
        return None

    @abstractmethod
    def derive_kernel(self) -> Kernel:
        """Check a declaration that has no obstacle, and return its kernel."""

    @cached_property
    def kernel(self) -> Kernel:
        """The kernel, derived when it is first asked for. Asking raises the obstacle if there is one."""
        if self.obstacle is not None:
            raise copy.copy(self.obstacle)  # raising the cached error would tie tracebacks to it
        return self.derive_kernel()

    def declared_jumps(self, state: int) -> DeclaredJumps | None:
        """Return a state's jump probabilities and holding laws; None if the model was not declared by them."""
        return None

    @cached_property
    def _distinct_laws(self) -> list[Law]:
        return list({id(law): law for law in self.laws()}.values())

    @cached_property
    def own_symbols(self) -> frozenset[sp.Symbol]:
        return frozenset().union(*(part.free_symbols for part in set(self.expressions()))) - {TIME, S}

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return self.own_symbols.union(*(law._symbols for law in self._distinct_laws))

    @cached_property
    def generals(self) -> frozenset[General]:
        return frozenset().union(*(law._generals for law in self._distinct_laws))

    @cached_property
    def inexact(self) -> bool:
        """Whether results are floats."""
        return self._holds_floats

    @cached_property
    def _holds_floats(self) -> bool:
        return self.has_floats or any(law._inexact for law in self._distinct_laws)

    @cached_property
    def variables(self) -> Variables:
        return shared_variables([self.adopted, *(law._variables for law in self._distinct_laws)])

    def floats_after(self, substitution: Substitution) -> bool:
        return self.has_floats or substitution.brings_floats(self.own_symbols)

    def __getstate__(self) -> dict[str, Any]:
        # Pickles hold the declaration alone, so that they outlive changes to what is derived from it.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@contextmanager
def about(state: Any) -> Iterator[None]:
    """Name the state in any error about its laws."""
    try:
        yield
    except ModelError as error:
        if repr(state) in str(error) and "tate" in str(error):
            raise
        raise ModelError(f"In state {state!r}: {error}") from None
