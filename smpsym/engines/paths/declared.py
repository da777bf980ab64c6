"""The exits of a model's states, read from its declaration where that says more than its kernel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.piecewise.parse import parse
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.declarations.clocks import ClockDeclaration
from smpsym.declarations.jumps import JumpDeclaration
from smpsym.engines.paths.exits import (
    NEVER,
    NOWHERE,
    AtRates,
    Choice,
    DurationFirst,
    Exit,
    Race,
    Ringing,
    TargetFirst,
)
from smpsym.engines.paths.tables import quick
from smpsym.engines.renewal.times import Holding
from smpsym.kernels.transitions import Transition, rates_of
from smpsym.laws.formulas import distribution_functions
from smpsym.model.model import Model


class Ways(NamedTuple):
    """How a state is left: by what starts `afresh` on entry, or by the `ringing` of a clock that keeps running."""

    afresh: Exit
    clock: str | None = None
    ringing: Exit = NEVER


def ways_of(model: Model) -> list[Ways]:
    """Return the ways out of each state of a model that has no symbols."""
    declaration, states = model._declaration, range(len(model.states))
    if isinstance(declaration, ClockDeclaration):
        return [_racing(race) for race in declaration.races]
    if isinstance(declaration, JumpDeclaration):
        return [Ways(_jumping(declaration, i)) for i in states]
    return [Ways(_from_kernel(model, i)) for i in states]


def _racing(race: Sequence[Transition]) -> Ways:
    rates = rates_of(racer for racer in race if racer.law._rate is not None)
    ageing = [(name, Ringing(quick(law), Choice(branches))) for law, branches, name in race if law._rate is None]
    names = [name for name, _ in ageing if name is not None]
    # A model lets no clock carry on beside another that ages.
    clock = names[0] if len(names) == 1 else None
    exits = [_at_rates(rates)] if rates else []
    exits += [ringing for name, ringing in ageing if clock is None or name != clock]
    ringing = NEVER if clock is None else dict(ageing)[clock]
    return Ways(Race(exits) if len(exits) > 1 else exits[0] if exits else NEVER, clock, ringing)


def _at_rates(rates: Mapping[int, sp.Expr]) -> Exit:
    positive = {j: rate for j, rate in rates.items() if rate is not sp.S.Zero}
    return AtRates(Choice(positive)) if positive else NEVER


def _jumping(declaration: JumpDeclaration, i: int) -> Exit:
    entries, holding = declaration.entries[i], declaration.holding[i]
    if not entries or not holding:
        return NEVER
    if any(entry.has(TIME) for entry in entries.values()):
        functions = distribution_functions(declaration.bindings)
        chances = {j: signal_of(parse(entry, functions)) for j, entry in entries.items()}
        return DurationFirst(quick(holding[None]), chances)
    if holding.keys() == {None}:
        return Ringing(quick(holding[None]), Choice(entries))
    return TargetFirst(Choice(entries), {j: quick(declaration._law(i, j)) for j in entries})


def _from_kernel(model: Model, i: int) -> Exit:
    row = model._kernel.rows[i]
    if isinstance(row, MarkovRow):
        return _at_rates(row.rates)
    chances = {j: chance for j, chance in model._kernel.jumps(i).items() if float_of(chance) > 0}
    laws = {j: quick(Holding(model, i, j)) for j in chances}
    return TargetFirst(Choice({**chances, NOWHERE: row.never_leaves}), laws)
