"""A model's transitions in the words of its declaration, for a state diagram or a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from smpsym.algebra.expressions.variables import TIME, S, Variables
from smpsym.algebra.printing.captions import Caption, formula_caption
from smpsym.kernels.transitions import Transition
from smpsym.laws.captions import law_caption


@dataclass(frozen=True)
class Exits:
    """The lines that describe each jump from a state, and its holding time if all jumps share one."""

    jumps: dict[int, list[Caption]] = field(default_factory=dict)
    holding: Caption | None = None


@dataclass(frozen=True)
class CaptionWriter:
    """Writes captions in the user's own time and transform symbols, and in floats if the model has any."""

    variables: Variables
    inexact: bool

    def formula(self, expression: sp.Expr) -> Caption:
        """Return a rate, a probability or an entry of a matrix."""
        public = expression.xreplace({TIME: self.variables.time, S: self.variables.transform})
        return formula_caption(public, self.inexact)

    def branch(self, clock: Caption, probability: sp.Expr) -> Caption:
        """Return a clock with the probability of one of its targets, unless that is 1."""
        return clock if probability == 1 else clock + " w.p. " + self.formula(probability)

    def branching(self, chances: Mapping[int, sp.Expr], holding: Caption | None) -> Exits:
        """Return jumps that share one holding time, so that each shows only its probability."""
        return Exits({j: [self.formula(chance)] for j, chance in chances.items() if chance != 0}, holding)

    def race(self, race: Sequence[Transition]) -> Exits:
        """Return the jumps of competing clocks, with a line for each clock that leads to a target."""
        if len(race) == 1 and len(race[0].branches) > 1:
            return self.branching(race[0].branches, _clock(race[0]))
        jumps: dict[int, list[Caption]] = {}
        for clock in race:
            for j, probability in clock.branches.items():
                if probability != 0 and clock.law._rate != 0:
                    jumps.setdefault(j, []).append(self.branch(_clock(clock), probability))
        return Exits(jumps)


def _clock(clock: Transition) -> Caption:
    """Return a clock's law, after its name if it keeps running."""
    return law_caption(clock.law) if clock.name is None else f"{clock.name}: " + law_caption(clock.law)
