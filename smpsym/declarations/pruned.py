"""A declaration without some of its jumps, for values of the parameters at which they cannot happen."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.clocks import ClockDeclaration
from smpsym.declarations.conditions import is_bent
from smpsym.declarations.declaration import Declaration
from smpsym.kernels.kernel import Kernel, Move, row_of
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored

# As the target of a move: a stay that never ends.
AT_REST = -2


@stored("Model/redeclaration")
@dataclass
class Redeclaration(Substitution):
    """Puts `new` in the place of `old`, in the models that an object is made of. `is_made` says if one had it."""

    old: Declaration = field(kw_only=True)
    new: Declaration = field(kw_only=True)
    is_made: bool = False


def redeclared(declaration: Declaration, substitution: Substitution) -> Declaration:
    """Return what a substitution makes of a model's declaration."""
    if isinstance(substitution, Redeclaration) and declaration is substitution.old:
        substitution.is_made = True
        return substitution.new
    return declaration.substituted(substitution)


def without(declaration: Declaration, absent: Collection[Move]) -> Declaration | None:
    """Return a declaration without some jumps; None if they cannot be taken out of it."""
    declared = [declaration.transitions(i) for i in range(len(declaration.states))]
    if None not in declared:
        races = [list(race or ()) for race in declared]
        losers = [(i, clock) for i, j in absent for clock in races[i] if j in clock.branches]
        is_by_weight = any(is_bent(weight) for _, clock in losers for weight in clock.branches.values())
        if not is_by_weight and all(j != AT_REST for _, j in absent):
            # A clock with a branch that is ruled out never wins, so the race is the same without it.
            for i, clock in losers:
                races[i] = [other for other in races[i] if other is not clock]
            return ClockDeclaration(
                declaration.states, declaration.inexact, declaration.variables, tuple(map(tuple, races))
            )
    return None if declaration.obstacle or declaration.kernel.carried else Pruned.of(declaration, absent)


@stored("Model/pruned")
@dataclass(frozen=True, eq=False)
class Pruned(Declaration):
    """The kernel of `whole`, in which no clock keeps running, without the exits of mass 0."""

    whole: Declaration
    absent: frozenset[Move]

    @staticmethod
    def of(whole: Declaration, absent: Collection[Move]) -> Pruned:
        return Pruned(whole.states, whole.has_floats, whole.adopted, whole, frozenset(absent))

    def expressions(self) -> Iterable[sp.Expr]:
        return self.whole.expressions()

    def laws(self) -> Iterable[Law]:
        return self.whole.laws()

    def substituted(self, substitution: Substitution) -> Pruned:
        return self.of(self.whole.substituted(substitution), self.absent)

    def derive_kernel(self) -> Kernel:
        kernel = self.whole.kernel
        return replace(kernel, rows=tuple(self._row(i, row) for i, row in enumerate(kernel.rows)))

    def _row(self, i: int, row: AnyRow) -> AnyRow:
        if isinstance(row, MarkovRow):
            return MarkovRow({j: rate for j, rate in row.rates.items() if (i, j) not in self.absent})
        survival = row.survival - Terms.constant(row.never_leaves) if (i, AT_REST) in self.absent else row.survival
        return row_of({j: measure for j, measure in row.exits.items() if (i, j) not in self.absent}, survival)
