"""A model's graph with placeholders for its kernel, as textbooks state general results."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import AnyRow, Row
from smpsym.algebra.piecewise.labels import latex_label, subscripted, typeset_function
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.captions import Exits
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError
from smpsym.kernels.kernel import ABSORBING, Kernel
from smpsym.laws.checks import parameter, probabilities
from smpsym.laws.general import transform_derivative, unknown_tail
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored


@stored("Model/generic exit source")
@dataclass(frozen=True)
class _Exit(Source):
    """The entry Q_ij, with its mass p_ij and the moments m_ij of the holding time."""

    label: str
    probability: sp.Expr

    @property
    def total(self) -> sp.Expr:
        return self.probability

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        if z == 0:
            return self.probability * (subscripted("m", self.label, power) if power else 1)
        function = typeset_function(f"q_{self.label}", rf"\tilde{{q}}_{{{latex_label(self.label)}}}")
        return transform_derivative(function, power, z)

    @property
    def distribution(self) -> sp.Expr:
        """The placeholder Q_ij(t)."""
        return typeset_function(f"Q_{self.label}", f"Q_{{{latex_label(self.label)}}}")(TIME)

    def written_out(self, side: Side) -> Terms:
        return unknown_tail(self.probability, self.distribution, side)

    def signal(self, side: Side) -> None:
        raise ModelError("A generic model has placeholders for its kernel, and so no numbers. Use the model itself.")


@stored("Model/generic sojourn source")
@dataclass(frozen=True)
class _Sojourn(Source):
    """The time in state i whatever the exit, with its moments m_i."""

    label: str
    mean: sp.Expr
    exits: tuple[_Exit, ...]

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        if z == 0:
            return [sp.S.One, self.mean][power] if power < 2 else subscripted("m", self.label, power)
        return sp.Add(*(exit.increment_integral(power, z) for exit in self.exits))

    def written_out(self, side: Side) -> Terms:
        return unknown_tail(sp.S.One, sp.Add(*(exit.distribution for exit in self.exits)), side)

    def signal(self, side: Side) -> None:
        self.exits[0].signal(side)


@stored("Model/generic")
@dataclass(frozen=True, eq=False)
class GenericDeclaration(Declaration):
    """`jumps` and `means` start as the symbols p_ij and m_i, and `subs` can give them values."""

    jumps: tuple[dict[int, sp.Expr], ...]
    means: tuple[sp.Expr | None, ...]

    is_generic = True

    def expressions(self) -> Iterable[sp.Expr]:
        return (*(p for row in self.jumps for p in row.values()), *(m for m in self.means if m is not None))

    def substituted(self, substitution: Substitution) -> Declaration:
        jumps = tuple({j: substitution.expression(p) for j, p in row.items()} for row in self.jumps)
        means = tuple(None if mean is None else substitution.expression(mean) for mean in self.means)
        return replace(self, has_floats=self.floats_after(substitution), jumps=jumps, means=means)

    def captions(self, state: int) -> Exits:
        mean = self.means[state]
        return self._writer.branching(self.jumps[state], None if mean is None else self._writer.formula(mean))

    @cached_property
    def _labels(self) -> _Labels:
        return _Labels(self.states)

    def derive_kernel(self) -> Kernel:
        return Kernel(self.states, tuple(map(self._row, range(len(self.states)))), assumed=True)

    def _row(self, i: int) -> AnyRow:
        if not self.jumps[i]:
            return ABSORBING
        state = self.states[i]
        weights, _ = probabilities(list(self.jumps[i].values()), self.has_floats, f"The jumps from state {state!r}")
        exits = {j: _Exit(self._labels.pair(i, j), p) for j, p in zip(self.jumps[i], weights, strict=True) if p != 0}
        mean = parameter(self.means[i], f"The mean sojourn in state {state!r}", "nonnegative")
        sojourn = _Sojourn(self._labels.names[i], mean, tuple(exits.values()))
        return Row({j: Terms.of(exit, "increment") for j, exit in exits.items()}, Terms.of(sojourn, "tail"))


class _Labels:
    """Subscripts for states and pairs: the labels where those are unambiguous, else the positions."""

    def __init__(self, states: Iterable[object]) -> None:
        self.names = [str(state) for state in states]
        if len(set(self.names)) < len(self.names) or any("," in name for name in self.names):
            self.names = [str(position) for position in range(len(self.names))]
        self._separator = "" if all(len(name) == 1 for name in self.names) else ","

    def pair(self, i: int, j: int) -> str:
        """Return the subscript of the entry from i to j."""
        return self.names[i] + self._separator + self.names[j]


def declare_generic(declaration: Declaration) -> Declaration:
    """Return the graph of a semi-Markov model with a placeholder for each entry of its kernel."""
    labels, rows = _Labels(declaration.states), declaration.kernel.rows
    jumps = tuple({j: subscripted("p", labels.pair(i, j)) for j in row.targets} for i, row in enumerate(rows))
    jumps = tuple(dict.fromkeys(row, sp.S.One) if len(row) == 1 else row for row in jumps)
    means = tuple(subscripted("m", name) if row else None for name, row in zip(labels.names, jumps, strict=True))
    return GenericDeclaration(declaration.states, False, declaration.variables, jumps, means)
