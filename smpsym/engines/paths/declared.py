"""The exits of a model's states, read from its declaration where that says more than its kernel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.piecewise.calculus import tail, tidied, total_mass
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.declaration import Declaration, DeclaredJumps
from smpsym.engines.paths.exits import (
    NEVER,
    NOWHERE,
    AtRates,
    Choice,
    DurationFirst,
    Exit,
    Firing,
    Race,
    Renumbered,
    SideBySide,
    TargetFirst,
)
from smpsym.engines.paths.tables import drawable
from smpsym.kernels.clock_graph import ClockGraph
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.transitions import Transition, rates_of
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Indices


class StateExits(NamedTuple):
    """How a state is left: by what starts `afresh` on entry, or by one of the `named` clocks, which may have an age.

    Most states have at most one name, and no ties to watch for. They have no `columns`, and each of the two exits
    draws one ending. Otherwise both draw side by side, and `columns` has the transition of each column: first those
    of `afresh`, with None for all the exponential ones together, and then those of `names`.
    """

    afresh: Exit
    names: tuple[str, ...] = ()
    named: Exit = NEVER
    columns: tuple[Transition | None, ...] = ()

    def renumbered(self, numbers: Indices) -> StateExits:
        """Return the same exits with the target j called `numbers[j]`."""
        columns = tuple(
            clock and clock._replace(branches={int(numbers[j]): weight for j, weight in clock.branches.items()})
            for clock in self.columns
        )
        return StateExits(Renumbered(self.afresh, numbers), self.names, Renumbered(self.named, numbers), columns)


ABSORBING = StateExits(NEVER)


def exits_of(declaration: Declaration, state: int, keeps_ages: bool) -> StateExits:
    """Return the exits of a state with no symbols. `keeps_ages` says that its clocks may have different ages."""
    if (transitions := declaration.transitions(state)) is not None:
        return _from_clocks(transitions, keeps_ages)
    if (jumps := declaration.declared_jumps(state)) is not None:
        return StateExits(_from_jumps(jumps))
    return StateExits(_from_kernel(declaration.kernel, state))


def keeping_ages(graph: ClockGraph) -> set[int]:
    """Return the states that some clock carries on into or from."""
    return {graph.nodes[k].state for source, move in graph.carrying_moves() for k in (source, move.arrival.node)}


def has_several_ages(graph: ClockGraph) -> bool:
    """Say whether paths need more than the time left on one clock, which carries on wherever it is listed."""
    if len(graph.nodes) > len(graph.races) or any(clock.restarting for race in graph.races for clock in race):
        return True
    return any(sum(c.copies for c in graph.races[i] if c.law._rate is None) > 1 for i in keeping_ages(graph))


def has_point_masses(clock: Transition | None) -> bool:
    """Say whether a clock's law gives some single time a positive probability, without which it cannot tie."""
    return clock is not None and clock.law._increment.may_jump


def _from_clocks(race: Sequence[Transition], keeps_ages: bool) -> StateExits:
    rates = rates_of(clock for clock in race if clock.law._rate is not None)
    exponential = [_at_rates(rates)] if rates else []
    ageing = [clock for clock in race if clock.law._rate is None]
    if not ageing:
        return StateExits(exponential[0]) if exponential else ABSORBING
    named = [clock for clock in ageing if clock.name]
    if len(named) > 1 and not keeps_ages:
        named = []
    names = tuple(clock.name for clock in named if clock.name)
    others = [clock for clock in ageing if clock.name not in names]
    afresh = [*exponential, *map(_firing, others)]
    # Where all clocks always start together, the declaration's own check has found any tie.
    if keeps_ages and named and (len(named) > 1 or sum(map(has_point_masses, ageing)) > 1):
        columns = (*[None] * len(exponential), *others, *named)
        return StateExits(SideBySide(afresh), names, SideBySide([*map(_firing, named)]), columns)
    first = Race(afresh) if len(afresh) > 1 else afresh[0] if afresh else NEVER
    return StateExits(first, names, _firing(named[0]) if named else NEVER)


def _firing(clock: Transition) -> Exit:
    return Firing(drawable(clock.law), Choice(clock.branches))


def _at_rates(rates: Mapping[int, sp.Expr]) -> Exit:
    positive = {j: rate for j, rate in rates.items() if rate is not sp.S.Zero}
    return AtRates(Choice(positive)) if positive else NEVER


def _from_jumps(jumps: DeclaredJumps) -> Exit:
    probabilities, holding, in_time = jumps
    if not probabilities:
        return NEVER
    if not isinstance(holding, Law):
        return TargetFirst(Choice(probabilities), {j: drawable(law) for j, law in holding.items()})
    if in_time is None:
        return Firing(drawable(holding), Choice(probabilities))
    return DurationFirst(drawable(holding), {j: signal_of(chance) for j, chance in in_time.items()})


def _from_kernel(kernel: Kernel, i: int) -> Exit:
    row = kernel.rows[i]
    if isinstance(row, MarkovRow):
        return _at_rates(row.rates)
    chances = {j: chance for j, chance in kernel.jumps(i).items() if float_of(chance) > 0}
    laws = {j: drawable(KernelEntry(kernel, i, j)) for j in chances}
    return TargetFirst(Choice({**chances, NOWHERE: row.never_leaves}), laws)


class KernelEntry(Law):
    """The holding time before a jump from one state to another: that entry of the kernel, scaled to a mass of 1."""

    def __init__(self, kernel: Kernel, source: int, target: int) -> None:
        self._hold(kernel, source, target)

    @cached_property
    def _increment(self) -> Terms:
        kernel, source, target = self._arguments
        measure = kernel.rows[source].exits[target]
        return tidied(measure.scaled(1 / total_mass(measure)))

    @cached_property
    def _survival(self) -> Terms:
        return tail(self._increment)

    def __repr__(self) -> str:
        kernel, source, target = self._arguments
        return f"<holding time from {kernel.states[source]!r} to {kernel.states[target]!r}>"
