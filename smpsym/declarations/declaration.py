"""What the user declared. `subs` changes this and derives the kernel afresh, so no limit is missed."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import sympy as sp

from smpsym.algebra.expressions.variables import TIME, S, Variables, shared_variables
from smpsym.algebra.linear.equation import MarkovRow, Row
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.captions import CaptionWriter, Exits
from smpsym.declarations.conditions import Condition, mass_conditions, probability_conditions, row_conditions
from smpsym.errors import ModelError, SmpsymError
from smpsym.kernels.clock_graph import ClockGraph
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
    """One way of stating a model. `has_floats` is about its own numbers, not those of its laws.

    A new kind needs `expressions`, `substituted` and `derive_kernel`, and `laws` if it holds any. Every other
    method has a default that reads the kernel. Overriding one tells more than the kernel does, or spares deriving it.
    """

    states: States
    has_floats: bool
    adopted: Variables

    # Whether the kernel is made of placeholders such as Q_ij, which a derivation then has no need to define.
    is_generic: ClassVar[bool] = False

    @abstractmethod
    def expressions(self) -> Iterable[sp.Expr]:
        """Return the declaration's own numbers and formulas."""

    def laws(self) -> Iterable[Law]:
        """Return the laws that it holds. One may occur several times."""
        return ()

    @abstractmethod
    def substituted(self, substitution: Substitution) -> Declaration:
        """Return the declaration with values in it."""

    @abstractmethod
    def derive_kernel(self) -> Kernel:
        """Check a declaration that has no obstacle, and return its kernel."""

    def check(self) -> None:
        """Refuse what is provably wrong, but not what only has an `obstacle`.

        It runs when a model is built, and again after `subs`. By default the checks are those of deriving the kernel.
        """
        _ = self.kernel

    @cached_property
    def obstacle(self) -> SmpsymError | None:
        """Why a sound declaration has no kernel, with the remedies; None if it has one. Finding it derives none."""
        return None

    @cached_property
    def kernel(self) -> Kernel:
        """The kernel, derived when it is first asked for. Asking raises the obstacle if there is one."""
        if self.obstacle is not None:
            raise copy.copy(self.obstacle)  # raising the cached error would tie tracebacks to it
        return self.derive_kernel()

    # What the user wrote, where the kernel does not show it.

    def transitions(self, state: int) -> Sequence[Transition] | None:
        """Return the clocks that compete in a state, without impossible branches; None if none were declared."""
        return None

    def declared_jumps(self, state: int) -> DeclaredJumps | None:
        """Return a state's jump probabilities and holding laws; None if the model was not declared by them."""
        return None

    def declared_targets(self, state: int) -> Collection[int] | None:
        """Return the targets that the user listed, with those that values have made impossible; None if unknown."""
        return None

    def declared_entry(self, source: int, target: int) -> sp.Expr | None:
        """Return the user's own formula in TIME for an entry of the kernel, if it can be shown as it stands."""
        return None

    def laws_in(self, state: int) -> Iterable[Law]:
        """Return the laws that a stay in a state is known to depend on."""
        return (clock.law for clock in self.transitions(state) or ())

    # What follows from that, or else from the kernel.

    @cached_property
    def graph(self) -> ClockGraph:
        """Which clocks keep their ages across each move. A state that was not declared by clocks has no moves in it."""
        return ClockGraph(self.states, [self.transitions(i) or () for i in range(len(self.states))])

    def targets(self, state: int) -> Iterable[int]:
        """Return the states that one transition can lead to, each once."""
        return self.kernel.successors(state)

    def resting_states(self) -> Collection[int]:
        """Return the states from which there may never be another regeneration, the absorbing ones among them."""
        return {i for i, row in enumerate(self.kernel.rows) if row.never_leaves != 0}

    def captions(self, state: int) -> Exits:
        """Return the labels of a state's arrows: rates in a Markov chain, else clocks, and else none."""
        if (race := self.transitions(state)) is not None and not self._is_markov:
            return self._writer.race(race)
        if isinstance(row := self.kernel.rows[state], MarkovRow):
            return Exits({j: [self._writer.formula(rate)] for j, rate in row.rates.items()})
        return Exits({j: [] for j in self.targets(state)})

    def branch_probabilities(self, state: int) -> list[Collection[sp.Expr]] | None:
        """Return each set of declared probabilities that must sum to 1; None if only the kernel's masses must."""
        if (race := self.transitions(state)) is not None:
            return [clock.branches.values() for clock in race]
        return None if (jumps := self.declared_jumps(state)) is None else [jumps.probabilities.values()]

    def conditions(self) -> Iterator[Condition]:
        """Yield what the parameters must satisfy for the kernel to hold, beside the conditions of the laws."""
        declared = [self.branch_probabilities(i) for i in range(len(self.states))]
        for weights in (weights for sets in declared for weights in sets or ()):
            yield from probability_conditions(weight for weight in weights if not weight.has(TIME))
        for i, (row, sets) in enumerate(zip(self.kernel.rows, declared, strict=True) if self.obstacle is None else ()):
            yield from row_conditions(row, [clock.law for clock in self.transitions(i) or ()])
            if sets is None and isinstance(row, Row):
                yield from mass_conditions(row)

    @property
    def assumed(self) -> bool:
        """Whether some probabilities hold symbols, and are only assumed to sum to 1."""
        return self.kernel.assumed

    @cached_property
    def _is_markov(self) -> bool:
        return self.obstacle is None and all(isinstance(row, MarkovRow) for row in self.kernel.rows)

    @property
    def _writer(self) -> CaptionWriter:
        return CaptionWriter(self.variables, self.inexact)

    @cached_property
    def _distinct_laws(self) -> list[Law]:
        return list({id(law): law for law in self.laws()}.values())

    @cached_property
    def own_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols in `expressions`."""
        return frozenset().union(*(part.free_symbols for part in set(self.expressions()))) - {TIME, S}

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        """All parameters, with those of the laws."""
        return self.own_symbols.union(*(law._symbols for law in self._distinct_laws))

    @cached_property
    def generals(self) -> frozenset[General]:
        """The laws that are left arbitrary."""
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
        """The user's symbols for the time and for the argument of a transform."""
        return shared_variables([self.adopted, *(law._variables for law in self._distinct_laws)])

    def floats_after(self, substitution: Substitution) -> bool:
        """Return `has_floats` for the declaration that `substituted` makes."""
        return self.has_floats or substitution.brings_floats(self.own_symbols)


def about(state: Hashable) -> AbstractContextManager[None]:
    """Name the state in any error about its laws. An error that names it already is raised outside this block."""
    return located(lambda: f"In state {state!r}")


@contextmanager
def located(place: Callable[[], str]) -> Iterator[None]:
    """Open the text of any `ModelError` with a place, which is only spelled out if there is an error."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place()}: {error}") from None
