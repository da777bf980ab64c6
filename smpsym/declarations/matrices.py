"""Models declared by one matrix: the kernel, its transform, or a generator."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import sympy as sp

from smpsym.algebra.expressions.matrices import SparseRows, order_of, sparse_rows
from smpsym.algebra.expressions.numbers import shown
from smpsym.algebra.expressions.rational import is_zero
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.variables import TIME, S, Variables, adopt, s, t
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.calculus import Tail, antiderivative, differential, tidied
from smpsym.algebra.piecewise.parse import Functions, parse
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.printing.captions import Caption, Run, is_short
from smpsym.declarations.captions import Exits
from smpsym.declarations.declaration import Declaration, about, located
from smpsym.errors import ModelError
from smpsym.kernels.kernel import ABSORBING, Kernel, row_of
from smpsym.kernels.states import States, labels_for
from smpsym.laws.checks import parameter, verdict_on_sum
from smpsym.laws.formulas import (
    Bindings,
    distribution_functions,
    general_bindings,
    in_private_time,
    split_distribution,
)
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.laws.transforms import TransformSource, split_transform, undefined_transforms, with_transforms
from smpsym.storage.tags import stored

# A compromise between showing the formula and keeping the label of an arrow on one line.
_MAX_PARTS_OF_A_CAPTION = 30
_TRANSPOSED = "The columns do, so the matrix seems transposed: it needs a row for each source state."


@dataclass(frozen=True, eq=False)
class MatrixDeclaration(Declaration):
    """A matrix with a row for each source state, of which the entries that are not zero are kept."""

    entries: SparseRows
    # The places of the entries that values have made zero. They were declared, so a reward may still name them.
    vanished: frozenset[tuple[int, int]] = field(default=frozenset(), kw_only=True)

    def expressions(self) -> Iterable[sp.Expr]:
        return (entry for row in self.entries for entry in row.values())

    def substituted(self, substitution: Substitution) -> Self:
        rows = []
        for state, row in zip(self.states, self.entries, strict=True):
            with about(state):
                changed = ((j, substitution.expression(entry)) for j, entry in row.items())
                rows.append({j: entry for j, entry in changed if entry != 0})
        vanished = self.vanished.union((i, j) for i, row in enumerate(self.entries) for j in row if j not in rows[i])
        return replace(self, has_floats=self.floats_after(substitution), entries=tuple(rows), vanished=vanished)

    def declared_targets(self, state: int) -> Collection[int]:
        return [*self.entries[state], *(j for i, j in sorted(self.vanished) if i == state)]

    def _entry_captions(self, i: int, letter: str, latex: str, variable: sp.Symbol) -> Exits:
        """Return each entry's formula, or its name where that would not fit on one line."""
        is_numbered = all(isinstance(state, int) for state in self.states)

        def caption(j: int) -> Caption:
            entry = self.entries[i][j]
            if is_short(entry, _MAX_PARTS_OF_A_CAPTION) and not entry.has(sp.Piecewise, sp.Integral):
                return self._writer.formula(entry)
            ends = [str(self.states[k] if is_numbered else k) for k in (i, j)]
            pair = ("" if len("".join(ends)) == 2 else ",").join(ends)
            name = Run(f"{letter}_{pair}", f"{latex}_{{{pair}}}")
            return Caption((name,)) + "(" + self._writer.formula(variable) + ")"

        return Exits({j: [caption(j)] for j in self.targets(i)})

    def entry_name(self, i: int, j: int) -> str:
        """Return the words that open a message about an entry."""
        return f"The entry from state {self.states[i]!r} to {self.states[j]!r}"

    def check_row_sums(self, masses: SparseRows, totals: list[sp.Expr] | None = None) -> list[bool | None]:
        """Refuse a row whose masses provably sum to neither 0 nor 1; say of each row if it sums to 1."""
        totals = totals or [sp.Add(*row.values()) for row in masses]
        verdicts = [not row or verdict_on_sum(x - 1, self.inexact) for row, x in zip(masses, totals, strict=True)]
        if all(verdicts):
            return verdicts
        is_transposed = all(x == 0 or verdict_on_sum(x - 1, self.inexact) for x in _column_sums(masses))
        for state, total, verdict in zip(self.states, totals, verdicts, strict=True):
            if verdict is False or (verdict is None and is_transposed):
                remedy = "Add the exit that is missing; the row of an absorbing state is all zeros."
                raise ModelError(
                    f"The probabilities of leaving state {state!r} sum to {shown(tidy(total), self.inexact)}, "
                    f"not to 1. {_TRANSPOSED if is_transposed else remedy}"
                )
        return verdicts


def _column_sums(rows: SparseRows) -> list[sp.Expr]:
    columns: list[list[sp.Expr]] = [[] for _ in rows]
    for row in rows:
        for j, entry in row.items():
            columns[j].append(entry)
    return [sp.Add(*column) for column in columns]


def rescaling(total: sp.Expr, verdict: bool | None, inexact: bool) -> sp.Expr:
    """Return the factor that makes up for floats that just miss a sum of 1."""
    return 1 / total if verdict and inexact and total.is_number and total != 0 else sp.S.One


@dataclass(frozen=True, eq=False)
class TimeMatrixDeclaration(MatrixDeclaration):
    """A matrix of functions of TIME, in which undefined functions stand for laws."""

    bindings: Bindings

    def laws(self) -> Iterable[Law]:
        return (law for _, law in self.bindings)

    def laws_in(self, state: int) -> Iterable[Law]:
        row = sp.Tuple(*self.entries[state].values())
        return (law for function, law in self.bindings if row.has(function))

    def substituted(self, substitution: Substitution) -> Self:
        bindings = tuple((function, substitution.law(law)) for function, law in self.bindings)
        return replace(super().substituted(substitution), bindings=bindings)


@stored("Model/kernel")
@dataclass(frozen=True, eq=False)
class KernelDeclaration(TimeMatrixDeclaration):
    """The entries are those of the kernel Q."""

    def declared_entry(self, source: int, target: int) -> sp.Expr | None:
        entry = self.entries[source][target]
        is_as_written = all(isinstance(law, General) and law.name == f.__name__ for f, law in self.bindings)
        # At a jump, a declared formula need not be right-continuous.
        return entry if is_as_written and not entry.has(sp.Piecewise, sp.Heaviside, sp.sign) else None

    def captions(self, state: int) -> Exits:
        return self._entry_captions(state, "Q", "Q", TIME)

    def derive_kernel(self) -> Kernel:
        functions = distribution_functions(self.bindings)
        masses: SparseRows = tuple({} for _ in self.states)
        built = []
        for i, row in enumerate(self.entries):
            exits, tails = {}, []
            for j in row:
                mass, rest = self._split(i, j, functions)
                if mass != 0:
                    with about(self.states[i]):
                        masses[i][j], exits[j] = mass, tidied(Terms.point(sp.S.Zero, mass) - differential(rest))
                    tails.append(rest)
            with about(self.states[i]):
                if not exits and any(entry.has(sp.Integral) for entry in row.values()):
                    self._refuse_tie(i)
                built.append((exits, *_whole_row(exits, tails, sp.Add(*masses[i].values()))))
        verdicts = self.check_row_sums(masses, [total for *_, total in built])
        rows = []
        for (exits, survival, total), verdict in zip(built, verdicts, strict=True):
            scale = rescaling(total, verdict, self.inexact)
            rows.append(row_of({j: measure.scaled(scale) for j, measure in exits.items()}, survival.scaled(scale)))
        return Kernel(self.states, tuple(rows), assumed=None in verdicts)

    def _split(self, i: int, j: int, functions: Functions) -> tuple[sp.Expr, Terms]:
        """Return an entry's limit, and what is left of it at t."""
        with located(lambda: f"In the entry from state {self.states[i]!r} to {self.states[j]!r} of the kernel"):
            return split_distribution(parse(self.entries[i][j], functions), "The formula", self.inexact)

    def _refuse_tie(self, state: int) -> None:
        """Refuse a race in which no clock ever wins, though each rings."""
        laws = list(self.laws_in(state))
        if len(laws) > 1 and all(law._survival.final_value == 0 for law in laws):
            raise ModelError(
                "No entry counts the instant at which its laws all end together. "
                "State the tie as a branch, with Model.from_clocks or Model.from_jumps."
            )


def _whole_row(exits: dict[int, Terms], tails: list[Terms], total: sp.Expr) -> tuple[Terms, sp.Expr]:
    """Return a row's survival function and mass. Integrals with no closed form often have one together."""
    survival = tidied(Terms.total(tails))
    if any(isinstance(source, Tail) and source.formula is None for source in survival.sources):
        rising = antiderivative(Terms.total(exits.values()))
        if rising is not None:
            return tidied(Terms.constant(rising.final_value) - rising), rising.final_value
    return survival, total


@stored("Model/transforms")
@dataclass(frozen=True, eq=False)
class TransformDeclaration(MatrixDeclaration):
    """The entries are the Laplace-Stieltjes transforms of the kernel's, in S."""

    def captions(self, state: int) -> Exits:
        return self._entry_captions(state, "q", r"\tilde{q}", S)

    def laws(self) -> Iterable[Law]:
        return undefined_transforms(self.expressions())

    def substituted(self, substitution: Substitution) -> Self:
        changed = super().substituted(substitution)
        laws = Substitution(laws=substitution.laws)
        entries = tuple({j: with_transforms(entry, laws) for j, entry in row.items()} for row in changed.entries)
        return replace(changed, entries=entries, has_floats=changed.has_floats or laws.brings_floats(self.generals))

    def derive_kernel(self) -> Kernel:
        masses = tuple(
            {j: split_transform(entry, self.entry_name(i, j))[0] for j, entry in row.items()}
            for i, row in enumerate(self.entries)
        )
        verdicts = self.check_row_sums(masses)
        rows = map(self._row, self.entries, masses, verdicts)
        return Kernel(self.states, tuple(rows), assumed=None in verdicts)

    def _row(self, entries: dict[int, sp.Expr], masses: dict[int, sp.Expr], verdict: bool | None) -> AnyRow:
        if not entries:
            return ABSORBING
        scale = rescaling(sp.Add(*masses.values()), verdict, self.inexact)
        entries = {j: scale * entry for j, entry in entries.items()}
        leaving = tidy(sp.Add(*entries.values()))
        if not leaving.has(S):
            return row_of({j: Terms.point(sp.S.Zero, entry) for j, entry in entries.items()}, Terms())
        staying = tidy((1 - leaving) / S)
        rates = {j: tidy(entry / staying) for j, entry in entries.items()}
        if verdict and not any(rate.has(S) for rate in rates.values()):
            return MarkovRow(rates)
        exits = {j: Terms.of(TransformSource(entry, scale * masses[j]), "increment") for j, entry in entries.items()}
        return row_of(exits, Terms.of(TransformSource(leaving, sp.S.One), "tail"))


@stored("Model/generator")
@dataclass(frozen=True, eq=False)
class GeneratorDeclaration(MatrixDeclaration):
    """The entries are the rates of a continuous-time Markov chain, with the diagonal that makes each row sum to 0."""

    def declared_targets(self, state: int) -> Collection[int]:
        return [j for j in super().declared_targets(state) if j != state]

    def derive_kernel(self) -> Kernel:
        rows = []
        for i, entries in enumerate(self.entries):
            rates = {j: rate for j, rate in entries.items() if j != i}
            for j, rate in rates.items():
                if not (rate.is_Rational and rate.p > 0):
                    parameter(rate, f"The rate from state {self.states[i]!r} to {self.states[j]!r}", "nonnegative")
            self._check_diagonal(self.states[i], sp.Add(*entries.values()), entries.get(i, sp.S.Zero))
            rows.append(MarkovRow(rates))
        return Kernel(self.states, tuple(rows))

    def _check_diagonal(self, state: Hashable, total: sp.Expr, diagonal: sp.Expr) -> None:
        verdict = total is sp.S.Zero or verdict_on_sum(total, self.inexact, diagonal)
        if verdict:
            return
        columns = zip(_column_sums(self.entries), (row.get(i, 0) for i, row in enumerate(self.entries)), strict=True)
        is_transposed = all(is_zero(x) or verdict_on_sum(x, self.inexact, sp.S(scale)) for x, scale in columns)
        if verdict is False or is_transposed:
            raise unbalanced_row(state, shown(tidy(total), self.inexact), is_transposed)


def unbalanced_row(state: Hashable, total: str, is_transposed: bool) -> ModelError:
    """Return the error for a row of a generator that does not sum to 0."""
    remedy = _TRANSPOSED if is_transposed else "Its diagonal entry must be minus the sum of the rates of leaving."
    return ModelError(f"The generator's row for state {state!r} sums to {total}, not to 0. {remedy}")


def read_matrix(matrix: Any, what: str, states: Any) -> tuple[States, SparseRows, bool]:
    """Return the labels and the entries of a user's matrix, and whether it has floats."""
    labels = labels_for(states, order_of(matrix, what.capitalize()))
    return labels, *sparse_rows(matrix, what, labels)


def read_in_time(rows: SparseRows, variable: sp.Symbol | None) -> tuple[Variables, SparseRows, Bindings]:
    """Return the time symbol of a matrix, its entries in TIME, and laws for its undefined functions."""
    entries = [entry for row in rows for entry in row.values() if not entry.is_Rational]
    time = adopt(sp.Tuple(*entries), variable, t)
    private = tuple({j: in_private_time(entry, time) for j, entry in row.items()} for row in rows)
    return Variables(time=time), private, general_bindings(entries)


def declare_kernel(matrix: Any, states: Any, variable: sp.Symbol | None) -> Declaration:
    """Read a kernel, whose entries are functions of time."""
    labels, rows, has_floats = read_matrix(matrix, "the kernel", states)
    variables, entries, bindings = read_in_time(rows, variable)
    if any(rows) and entries == rows:
        raise ModelError(
            f"The kernel does not depend on a symbol named {variables.time.name!r}. Pass its time symbol as "
            "variable=, or use from_jumps for a matrix of probabilities and from_generator for one of rates."
        )
    return KernelDeclaration(labels, has_floats, variables, entries, bindings)


def declare_transform(matrix: Any, states: Any, variable: sp.Symbol | None) -> Declaration:
    """Read the Laplace-Stieltjes transform of a kernel."""
    labels, rows, has_floats = read_matrix(matrix, "the kernel's transform", states)
    symbol = adopt(sp.Tuple(*(entry for row in rows for entry in row.values())), variable, s)
    entries = tuple({j: entry.subs(symbol, S) for j, entry in row.items()} for row in rows)
    if any(rows) and entries == rows:
        raise ModelError(f"The transform does not depend on a symbol named {symbol.name!r}. Pass its own as variable=.")
    return TransformDeclaration(labels, has_floats, Variables(transform=symbol), entries)


def declare_generator(matrix: Any, states: Any) -> Declaration:
    """Read a generator entry by entry, as exact numbers and formulas."""
    labels, rows, has_floats = read_matrix(matrix, "the generator", states)
    return GeneratorDeclaration(labels, has_floats, Variables(), rows)
