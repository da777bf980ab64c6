"""A linear system as the reader sees it: its matrix, its unknowns, what they mean and their equations."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.linear.elimination import SparseSystem
from smpsym.export.derivation.blocks import Line
from smpsym.export.derivation.entries import SystemRoles
from smpsym.export.derivation.notation import Family, Notation, Typeset, subscript_latex
from smpsym.export.derivation.topics import COMBINED, Topic

if TYPE_CHECKING:
    from smpsym.export.derivation.tracing import Tracer


@dataclass(frozen=True, eq=False)
class Matrix:
    """A system with formulas for entries, and the order in which its unknowns are eliminated.

    `reduced` has the names that an elimination of it has defined, which later right-hand sides use again.
    """

    system: SparseSystem
    order: list[int]
    subscripts: list[str]
    z: sp.Expr
    in_rates: bool
    subtracts: bool
    reduced: dict[str, Family] = field(default_factory=dict)

    @staticmethod
    def of(nodes: SparseSystem, order: list[int], roles: SystemRoles | None, tracer: Tracer) -> Matrix:
        written, size = tracer.written, len(nodes.rows)
        system = SparseSystem(
            [{j: written(node) for j, node in sorted(row.items())} for row in nodes.rows],
            [written(node) for node in nodes.diagonals],
            [None if node is None else written(node) for node in nodes.leaks],
        )
        states = None if roles is None else roles.states
        subscripts = [str(i + 1) if states is None else tracer.notation.subscripts[states[i]] for i in range(size)]
        z = sp.S.Zero if roles is None else roles.z
        # What a transform leaks is no entry of the kernel, so there 1 - loop is the clearer pivot.
        return Matrix(
            system, order, subscripts, z, tracer.in_rates, tracer.subtract or (z != 0 and not tracer.in_rates)
        )

    @property
    def key(self) -> object:
        rows = tuple(tuple(row.items()) for row in self.system.rows)
        return rows, tuple(self.system.diagonals), tuple(self.subscripts), self.z


@dataclass(frozen=True, eq=False)
class Solve:
    """The equations of a matrix with the free `terms`; `from_the_left`, those of its transpose."""

    matrix: Matrix
    terms: dict[int, sp.Expr]
    from_the_left: bool
    unknowns: dict[int, Typeset]
    family: Family
    introduction: str

    @staticmethod
    def of(
        matrix: Matrix,
        terms: dict[int, sp.Expr],
        nonzero: Collection[int],
        from_the_left: bool,
        roles: SystemRoles | None,
        lower: Solve | None,
        tracer: Tracer,
    ) -> Solve:
        """`lower` is the solution for the power of t below this one, whose letter it shares."""
        topic, notation = tracer.topic or COMBINED, tracer.notation
        letters, meaning = _meaning(matrix, terms, from_the_left, roles, topic, notation)
        power = 0 if roles is None or from_the_left else roles.power
        family = lower.family if power and lower else notation.family(letters)
        states = range(len(matrix.order)) if roles is None or roles.states is None else roles.states
        in_order = sorted(nonzero, key=states.__getitem__)
        unknowns = {i: family.symbol(matrix.subscripts[i], order=power, at=matrix.z) for i in in_order}
        introduction = f"The {topic.title} rests on the linear system"
        if meaning is not None:
            introduction = f"Let ${family.latex('i', order=power, at=matrix.z)}$ be {meaning}"
            introduction += "" if from_the_left else _in_matrices(family, power, matrix, notation)
        return Solve(matrix, terms, from_the_left, unknowns, family, introduction)

    def coefficients(self, i: int) -> dict[int, sp.Expr]:
        """Return the coefficients on the right of unknown i's equation."""
        rows = self.matrix.system.rows
        found = {j: row[i] for j, row in enumerate(rows) if i in row} if self.from_the_left else rows[i]
        return {j: found[j] for j in self.unknowns if j in found}

    def evident(self, i: int) -> sp.Expr | None:
        """Return the value of an unknown whose equation simply states it."""
        diagonal = self.matrix.system.diagonals[i]
        return None if self.coefficients(i) or diagonal not in (1, self.terms[i]) else self.terms[i] / diagonal

    def formulas(self) -> list[sp.Expr]:
        """Return all that the equations show, and what leaves them."""
        coefficients = (value for i in self.unknowns for value in self.coefficients(i).values())
        system = self.matrix.system
        leaks = [] if self.matrix.subtracts else [leak for leak in system.leaks if leak is not None]
        return [*self.terms.values(), *coefficients, *leaks, *system.diagonals]

    def lines(self, notation: Notation) -> list[Line]:
        """Return the equations."""

        def product(coefficient: sp.Expr, unknown: Typeset) -> str:
            text = "" if coefficient == 1 else notation.latex(notation.finished(coefficient))
            return (rf"\left({text}\right)" if coefficient.is_Add or text[:1] == "-" else text) + " " + unknown.latex

        lines = []
        for i, unknown in self.unknowns.items():
            diagonal, coefficients = self.matrix.system.diagonals[i], self.coefficients(i)
            if (value := self.evident(i)) is not None:
                lines.append(Line(unknown.latex, (f"= {notation.latex(notation.finished(value))}",)))
                continue
            right = [notation.latex(notation.finished(self.terms[i]))] if i in self.terms else []
            right += [product(value, self.unknowns[j]) for j, value in coefficients.items()]
            lines.append(Line(product(diagonal, unknown), ("= " + " + ".join(right),)))
        return lines


def _meaning(
    matrix: Matrix,
    terms: dict[int, sp.Expr],
    from_the_left: bool,
    roles: SystemRoles | None,
    topic: Topic,
    notation: Notation,
) -> tuple[str, str | None]:
    """Return the letters of the unknowns, and what they are if the system or its topic shows that."""
    if roles is None or roles.states is None or (from_the_left and matrix.z != 0):
        return "x y z", None
    if from_the_left:
        return _meaning_of_visits(matrix, terms, notation, is_cycle=not roles.equation.start)
    after = f"after {'a regeneration in' if notation.has_periods else 'an entry into'} state $i$"
    t = notation.latex(notation.time)
    if topic.is_curve and matrix.z != 0:
        kinds = {0: "Laplace", 1: "Laplace--Stieltjes"}
        if roles.equation.integrations not in kinds or roles.power:
            return "x y z", None
        letters = "varphi psi" if roles.equation.integrations else topic.letters
        return letters, f"the {kinds[roles.equation.integrations]} transform of the {topic.title} {after}"
    if topic.unknown and not roles.power:
        return topic.unknown, f"the {topic.title} {after}"
    if matrix.z == 0 and all(row.forcing == row.survival for row in roles.equation.rows):
        if not roles.power:
            return "tau T", f"the mean of the time that remains {after}"
        weight = t + f"^{{{roles.power}}}" * (roles.power > 1)
        return "tau T", f"the integral of ${weight}$ times the survival function of the time that remains {after}"
    return "x y z", None


def _in_matrices(family: Family, power: int, matrix: Matrix, notation: Notation) -> str:
    """Return the end of the sentence that introduces a system, with the system in matrices."""
    opening = f". Conditioning on the {'next regeneration' if notation.has_periods else 'first jump'} gives"
    if power or len(matrix.order) == 1:
        return opening
    at = "" if matrix.z == 0 else f"({notation.latex(notation.public(matrix.z))})"
    kernel, terms = (r"\mathbf{P}", r"\mathbf{b}") if matrix.z == 0 else (r"\tilde{\mathbf{q}}", r"\tilde{\mathbf{b}}")
    unknowns = rf"\boldsymbol{{{family.latex()}}}"
    unknowns = rf"\tilde{{{unknowns}}}" if at else unknowns
    return rf"{opening} a linear system ${{(\mathbf{{I}} - {kernel}{at})\,{unknowns}{at} = {terms}{at}}}$, namely"


def _meaning_of_visits(
    matrix: Matrix, terms: dict[int, sp.Expr], notation: Notation, is_cycle: bool
) -> tuple[str, str]:
    one, many = ("regeneration in", "regenerations in") if notation.has_periods else ("entry into", "entries into")
    letters, what = ("theta omega xi", "time in") if matrix.in_rates else ("nu n xi", f"number of {many}")
    if not is_cycle:
        return letters, f"the mean {what} state $i$ before the process settles. These satisfy"
    state = subscript_latex(matrix.subscripts[next(iter(terms))])
    unit = "unit of time in" if matrix.in_rates else one
    return letters, f"the long-run {what} state $i$ per {unit} state ${state}$. The balance equations are"
