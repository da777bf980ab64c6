"""A model's transitions in the words of its declaration, for a state diagram or a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.printing.captions import Caption, Run, formula_caption, is_short
from smpsym.declarations.clocks import ClockDeclaration
from smpsym.declarations.declaration import Declaration
from smpsym.declarations.generic import GenericDeclaration
from smpsym.declarations.jumps import JumpDeclaration
from smpsym.declarations.matrices import KernelDeclaration, TransformDeclaration
from smpsym.kernels.transitions import Transition
from smpsym.laws.captions import law_caption

_MAX_ENTRY_PARTS = 30


@dataclass(frozen=True)
class Exits:
    """The lines that describe each jump from a state, and its holding time if all jumps share one."""

    jumps: dict[int, list[Caption]] = field(default_factory=dict)
    holding: Caption | None = None


def exits_of(declaration: Declaration, i: int) -> Exits:
    """Return a state's exits: as rates in a Markov chain, else as clocks, probabilities or entries."""
    rows = declaration.kernel.rows
    row = rows[i]
    if isinstance(declaration, JumpDeclaration):
        return _jumps(declaration, i)
    if isinstance(declaration, GenericDeclaration):
        return _placeholders(declaration, i)
    if isinstance(declaration, KernelDeclaration | TransformDeclaration):
        return Exits({j: [_entry(declaration, i, j)] for j in row.targets})
    if isinstance(declaration, ClockDeclaration) and not all(isinstance(each, MarkovRow) for each in rows):
        return _clocks(declaration, i)
    if isinstance(row, MarkovRow):
        return Exits({j: [_formula(declaration, rate)] for j, rate in row.rates.items()})
    return Exits({j: [] for j in row.targets})


def _formula(declaration: Declaration, expression: sp.Expr) -> Caption:
    variables = declaration.variables
    return formula_caption(expression.xreplace({TIME: variables.time, S: variables.transform}), declaration.inexact)


def _branch(declaration: Declaration, clock: Caption, probability: sp.Expr) -> Caption:
    return clock if probability == 1 else clock + " w.p. " + _formula(declaration, probability)


def _branching(declaration: Declaration, chances: Mapping[int, sp.Expr], holding: Caption | None) -> Exits:
    return Exits({j: [_formula(declaration, chance)] for j, chance in chances.items() if chance != 0}, holding)


def _clock(racer: Transition) -> Caption:
    """Return a clock's law, after its name if it keeps running."""
    return law_caption(racer.law) if racer.name is None else f"{racer.name}: " + law_caption(racer.law)


def _clocks(declaration: ClockDeclaration, i: int) -> Exits:
    race = declaration.races[i]
    if len(race) == 1 and len(race[0].branches) > 1:
        return _branching(declaration, race[0].branches, _clock(race[0]))
    jumps: dict[int, list[Caption]] = {}
    for racer in race:
        for j, probability in racer.branches.items():
            if probability != 0 and racer.law._rate != 0:
                jumps.setdefault(j, []).append(_branch(declaration, _clock(racer), probability))
    return Exits(jumps)


def _jumps(declaration: JumpDeclaration, i: int) -> Exits:
    chances = {j: declaration.entries[i][j] for j in declaration.kernel.rows[i].targets}
    if len(chances) > 1 and declaration.holding[i].keys() == {None}:
        return _branching(declaration, chances, law_caption(declaration.holding[i][None]))
    return Exits(
        {j: [_branch(declaration, law_caption(declaration._law(i, j)), chance)] for j, chance in chances.items()}
    )


def _placeholders(declaration: GenericDeclaration, i: int) -> Exits:
    mean = declaration.means[i]
    return _branching(declaration, declaration.jumps[i], None if mean is None else _formula(declaration, mean))


def _entry(declaration: KernelDeclaration | TransformDeclaration, i: int, j: int) -> Caption:
    """Return an entry's formula, or its name where that would not fit on one line."""
    entry = declaration.entries[i][j]
    if is_short(entry, _MAX_ENTRY_PARTS) and not entry.has(sp.Piecewise, sp.Integral):
        return _formula(declaration, entry)
    is_numbered = all(isinstance(state, int) for state in declaration.states)
    ends = [str(declaration.states[k] if is_numbered else k) for k in (i, j)]
    pair = ("" if len("".join(ends)) == 2 else ",").join(ends)
    in_time = isinstance(declaration, KernelDeclaration)
    name = Run(f"Q_{pair}", f"Q_{{{pair}}}") if in_time else Run(f"q_{pair}", rf"\tilde{{q}}_{{{pair}}}")
    return Caption((name,)) + "(" + _formula(declaration, TIME if in_time else S) + ")"
