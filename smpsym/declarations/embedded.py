"""A model's jump chain, as a model in which every stay lasts one unit of time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, Row
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.declaration import Declaration
from smpsym.kernels.kernel import ABSORBING, Kernel
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored


@stored("Model/embedded chain")
@dataclass(frozen=True, eq=False)
class EmbeddedDeclaration(Declaration):
    """The embedded Markov chain of `timed`."""

    timed: Declaration

    @classmethod
    def of(cls, timed: Declaration) -> EmbeddedDeclaration:
        """Return the chain of a declaration, with the same states and symbols."""
        return cls(timed.states, timed.has_floats, timed.adopted, timed)

    def expressions(self) -> Iterable[sp.Expr]:
        return self.timed.expressions()

    def laws(self) -> Iterable[Law]:
        return self.timed.laws()

    def substituted(self, substitution: Substitution) -> Declaration:
        return self.of(self.timed.substituted(substitution))

    def derive_kernel(self) -> Kernel:
        return Kernel(self.states, tuple(map(self._row, range(len(self.states)))), self.timed.kernel.assumed)

    def _row(self, i: int) -> AnyRow:
        kernel, step = self.timed.kernel, sp.S.One
        exits = {j: Terms.point(step, chance) for j, chance in kernel.jumps(i).items()}
        if not exits:
            return ABSORBING
        return Row(exits, Terms.constant(sp.S.One, high=step) + Terms.constant(kernel.rows[i].never_leaves, low=step))
