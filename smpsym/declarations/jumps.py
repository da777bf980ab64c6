"""Models declared by jump probabilities and holding laws."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import sympy as sp

from smpsym.algebra.expressions.numbers import shown
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.parse import parse
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.captions import Exits
from smpsym.declarations.declaration import Declaration, DeclaredJumps, about
from smpsym.declarations.matrices import TimeMatrixDeclaration, read_in_time, read_matrix, rescaling
from smpsym.errors import ModelError
from smpsym.kernels.kernel import ABSORBING, Kernel, row_of
from smpsym.kernels.states import StateIndex
from smpsym.laws.captions import law_caption
from smpsym.laws.checks import FLOAT_SLACK, falls_near, verdict_on_sum
from smpsym.laws.conversion import as_law, is_law
from smpsym.laws.formulas import distribution_functions
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored

# A state's law for all its targets stands under None.
Holding = tuple[dict[int | None, Law], ...]


@stored("Model/jumps")
@dataclass(frozen=True, eq=False)
class JumpDeclaration(TimeMatrixDeclaration):
    """The entries are jump probabilities, which may depend on the time held."""

    holding: Holding

    def laws(self) -> Iterable[Law]:
        return (*super().laws(), *(law for laws in self.holding for law in laws.values()))

    def substituted(self, substitution: Substitution) -> Self:
        holding = []
        for state, laws in zip(self.states, self.holding, strict=True):
            with about(state):
                holding.append({j: substitution.law(law) for j, law in laws.items()})
        return replace(super().substituted(substitution), holding=tuple(holding))

    def declared_jumps(self, state: int) -> DeclaredJumps:
        entries, holding = self.entries[state], self.holding[state]
        if not entries or not holding:
            return DeclaredJumps({}, {})
        if holding.keys() != {None}:
            return DeclaredJumps(entries, {j: self._law(state, j) for j in entries})
        if not any(entry.has(TIME) for entry in entries.values()):
            return DeclaredJumps(entries, holding[None])
        functions = distribution_functions(self.bindings)
        return DeclaredJumps(entries, holding[None], {j: parse(entry, functions) for j, entry in entries.items()})

    def laws_in(self, state: int) -> Iterable[Law]:
        return (*self.holding[state].values(), *super().laws_in(state))

    def captions(self, state: int) -> Exits:
        writer, chances = self._writer, {j: self.entries[state][j] for j in self.targets(state)}
        if len(chances) > 1 and self.holding[state].keys() == {None}:
            return writer.branching(chances, law_caption(self.holding[state][None]))
        return Exits({j: [writer.branch(law_caption(self._law(state, j)), chance)] for j, chance in chances.items()})

    def derive_kernel(self) -> Kernel:
        timed = [any(entry.has(TIME) for entry in row.values()) for row in self.entries]
        for i, row in enumerate(self.entries):
            for j, entry in row.items() if not timed[i] else ():
                if entry.is_negative or entry.is_extended_real is False:
                    raise ModelError(f"{self.entry_name(i, j)} is {shown(entry, self.inexact)}, not a probability.")
        totals = [sp.S.One if timed[i] else sp.Add(*row.values()) for i, row in enumerate(self.entries)]
        verdicts = self.check_row_sums(self.entries, totals)
        rows = (
            self._timed_row(i) if timed[i] else self._row(i, rescaling(totals[i], verdicts[i], self.inexact))
            for i in range(len(self.states))
        )
        return Kernel(self.states, tuple(rows), assumed=None in verdicts)

    def _row(self, i: int, scale: sp.Expr) -> AnyRow:
        weights = {j: scale * entry for j, entry in self.entries[i].items()}
        if not weights or (weights.keys() == {i} and not self.holding[i]):
            return ABSORBING
        laws = {j: self._law(i, j) for j in weights}
        first = next(iter(laws.values()))
        is_shared = all(law is first or law == first for law in laws.values())
        if is_shared and first._rate is not None and verdict_on_sum(sp.Add(*weights.values()) - 1, self.inexact):
            return MarkovRow({j: weight * first._rate for j, weight in weights.items() if first._rate != 0})
        with about(self.states[i]):
            survivals = [first._survival] if is_shared else [laws[j]._survival.scaled(w) for j, w in weights.items()]
            return row_of({j: laws[j]._increment.scaled(w) for j, w in weights.items()}, Terms.total(survivals))

    def _timed_row(self, i: int) -> AnyRow:
        state, functions = self.states[i], distribution_functions(self.bindings)
        if self.holding[i].keys() != {None}:
            raise ModelError(
                f"The jump probabilities of state {state!r} depend on the time held, so it needs one holding law "
                "for the state, not one for each target."
            )
        law = self.holding[i][None]
        with about(state):
            chances = {j: parse(entry, functions) for j, entry in self.entries[i].items()}
            exits = {j: chance * law._increment for j, chance in chances.items()}
            falls = {j: falls_near(measure, self.inexact) for j, measure in exits.items()}
        for j, time in falls.items():
            if time is not None:
                raise ModelError(f"{self.entry_name(i, j)} is negative near t = {time}. A probability cannot be.")
        with about(state):
            if not self._misses_one(Terms.total(chances.values()), law):
                return row_of(exits, law._survival)
        raise ModelError(f"The jump probabilities of state {state!r} do not sum to 1 at every time held.")

    def _misses_one(self, total: Terms, law: Law) -> bool:
        """Say whether a function provably differs from 1, by more than rounding, at times that a law can take."""
        excess = (total - Terms.constant(sp.S.One)) * law._increment
        weights = (*excess.parts.values(), *excess.masses.values())
        if not any(verdict_on_sum(weight, self.inexact) is False for weight in weights):
            return False
        slack, signs = law._increment.scaled(FLOAT_SLACK), (excess, excess.scaled(sp.S.NegativeOne))
        return bool(excess.sources) or any(falls_near(signed + slack, self.inexact) is not None for signed in signs)

    def _law(self, i: int, j: int) -> Law:
        law = self.holding[i].get(j, self.holding[i].get(None))
        if law is None:
            source, target = self.states[i], self.states[j]
            raise ModelError(
                f"State {source!r} can jump to {target!r}, but has no holding law for that. "
                f"Give one under the key {source!r} or ({source!r}, {target!r})."
            )
        return law


def _read_holding(holding: Any, index: StateIndex) -> Holding:
    if not isinstance(holding, Mapping):
        if is_law(holding) or not isinstance(holding, Iterable) or len(holding := list(holding)) != len(index.states):
            raise ModelError(
                f"holding must be a list with a law for each of the {len(index.states)} states (None for an "
                "absorbing one), or a dict keyed by state or by (source, target)."
            )
        holding = dict(zip(index.states, holding, strict=True))
    laws: Holding = tuple({} for _ in index.states)
    for key, law in holding.items():
        is_pair = key not in index and isinstance(key, tuple) and len(key) == 2
        i = index.one(key[0] if is_pair else key, "holding")
        if law is not None:
            laws[i][index.one(key[1], "holding") if is_pair else None] = as_law(law, f"The holding law for {key!r}")
    return laws


def declare_jumps(matrix: Any, holding: Any, states: Any, variable: sp.Symbol | None) -> Declaration:
    """Read a matrix of jump probabilities and the holding laws."""
    labels, rows, has_floats = read_matrix(matrix, "the jump matrix", states)
    laws = _read_holding(holding, StateIndex(labels))
    return JumpDeclaration(labels, has_floats, *read_in_time(rows, variable), laws)
