"""The global and local kernels of a model in which clocks keep running."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.linear.equation import AnyRow, MarkovRow, Row
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.kernels.clock_graph import ClockGraph
from smpsym.kernels.kernel import Counted, Kernel, Move
from smpsym.kernels.regenerative.ages import Ages
from smpsym.kernels.regenerative.cycle import RegenerationCycle
from smpsym.kernels.regenerative.paused_cycle import PausedCycle
from smpsym.kernels.regenerative.phases import Phase, Phases, Weights, carrying_states
from smpsym.kernels.regenerative.product import has_stages
from smpsym.kernels.regenerative.timing import Timing
from smpsym.kernels.transitions import race_row

# A compromise between exact results and formulas that can still be read: each state adds a term to each entry.
_MAX_STATES_IN_A_FORMULA = 10

Cycles = Mapping[int, RegenerationCycle]


@dataclass(frozen=True, eq=False, kw_only=True)
class RegenerativeKernel(Kernel):
    """The kernel of a Markov regenerative process. `rows` are the global kernel.

    `single` is the kernel of one sojourn in each state, from a fresh start, and `targets` gives the states that one
    move can lead to at any ages. `periods` has the regeneration cycle from each state that a clock can outlive.
    """

    single: Kernel
    targets: Callable[[int], Iterable[int]]
    phases: Phases
    periods: Cycles
    inexact: bool
    _stopped: dict[frozenset[int], Kernel] = field(default_factory=dict)

    @cached_property
    def carried(self) -> Mapping[Move, str]:
        found: dict[Move, str] = {}
        for move, name in (pair for cycle in self.periods.values() for pair in cycle.carried):
            found.setdefault(move, name)
        return dict(sorted(found.items(), key=lambda item: item[0][0]))

    @property
    def cycles(self) -> Cycles:
        return self.periods

    def local(self, i: int) -> Mapping[int, Terms]:
        return self.periods[i].local if i in self.periods else super().local(i)

    def moves(self, i: int) -> Mapping[Move, Terms]:
        return self.periods[i].moves if i in self.periods else super().moves(i)

    def exits(self, i: int, counted: Counted) -> Mapping[int, Terms]:
        return self.periods[i].exits(counted) if i in self.periods else super().exits(i, counted)

    def successors(self, i: int) -> Iterable[int]:
        return self.targets(i)

    def stopped(self, targets: Collection[int]) -> Kernel:
        entered = frozenset(b for _, b in self.carried if b in targets)
        if entered and entered not in self._stopped:
            phases = self.phases.stopped(entered)
            cycles = cycles_of(phases, timings_of(phases, self.periods), self.inexact)
            self._stopped[entered] = regenerative_kernel(self.single, self.targets, phases, cycles)
        return self._stopped[entered] if entered else self

    def resumed(self, begun: Weights, moves: Collection[Move], targets: Collection[int]) -> Row:
        """Return the row of the rest of a period, after some moves that the clock outlives, all into one state.

        `begun` has the relative numbers of the periods from each state. An entry into a target ends the period.
        """
        for i in begun:
            self.periods[i].require_one_age()
        # With one age at a time, clocks of several names cannot run into one state.
        first = self.periods[next(iter(begun))]
        stays = dict(sorted((phase, stay) for i in begun for phase, stay in self.periods[i].stays.items()))
        rates = {a: stays[Phase(a, first.outer)].carrying[b] for a, b in moves}
        law = first.continued(begun, first.law, stays).remaining(rates)
        stopped = self.phases.stopped(targets)
        return first.continued({b: sp.S.One for _, b in moves}, law, {phase: stopped[phase] for phase in stays}).row

    def _forced(self, i: int, row: AnyRow, weights: Weights) -> AnyRow:
        if i not in self.periods or isinstance(row, MarkovRow):
            return super()._forced(i, row, weights)
        return replace(row, forcing=self.periods[i].presence(weights))


def timings_of(phases: Phases, starts: Iterable[int] | None = None) -> dict[int, Timing]:
    """Return the course of a cycle from each state that a clock carries on from or into, or from some of them.

    It derives no rows, and raises the reason if the model has no kernel.
    """
    return {i: Timing(phases, phases.first(i)) for i in (carrying_states(phases.graph) if starts is None else starts)}


def cycles_of(phases: Phases, timings: Mapping[int, Timing], inexact: bool) -> Cycles:
    """Return the cycle from each state in which a clock that has just started may outlive a move."""
    cycles: dict[int, RegenerationCycle] = {}
    for i, timing in timings.items():
        first = timing.first
        fields = (phases.states, timing.stays, {i: sp.S.One}, first.outer, phases.laws, inexact)
        if (excursions := timing.excursions) is not None:
            cycles[i] = PausedCycle(*fields, excursions=excursions, kernel_of=_kernel_of(excursions.graph))
        elif any(step.kept for step in timing.stays[first].steps):
            cycle = cycles[i] = RegenerationCycle(*fields)
            if cycle.law._survival.final_value != 0:
                cycle.limits({})  # fails if the process can circle for ever under a clock that never rings
    return cycles


def _kernel_of(graph: ClockGraph) -> Callable[[bool], Kernel]:
    """Return what derives the kernel of some excursions, in which clocks may carry on and pause in their turn."""
    phases = Phases(graph)
    timings = timings_of(phases)
    cycles_of(phases, timings, inexact=False)  # raises the reason now if there is no kernel

    def derive(inexact: bool) -> Kernel:
        single = Kernel(graph.states, tuple(race_row([clock.pooled() for clock in race]) for race in graph.races))
        return regenerative_kernel(single, Ages(graph).targets, phases, cycles_of(phases, timings, inexact))

    return derive


def regenerative_kernel(
    single: Kernel, targets: Callable[[int], Iterable[int]], phases: Phases, cycles: Cycles
) -> Kernel:
    """Return the global kernel, given the kernel of single stays. Without cycles they are the same."""
    if not cycles:
        return single
    rows = tuple(cycles[i].row if i in cycles else row for i, row in enumerate(single.rows))
    inexact = next(iter(cycles.values())).inexact
    return RegenerativeKernel(
        single.states,
        rows,
        single.assumed,
        single=single,
        targets=targets,
        phases=phases,
        periods=cycles,
        inexact=inexact,
    )


def is_only_numeric(cycles: Cycles) -> bool:
    """Say whether the moves under some clock leave its cycle with no formula, or none that could be read."""

    def lacks_formula(cycle: RegenerationCycle) -> bool:
        if cycle.has_one_age and has_stages(cycle.law._survival):
            return False
        if len(cycle.members) > _MAX_STATES_IN_A_FORMULA:
            return True
        if not cycle.has_one_age:
            entries = (*cycle.local.values(), *cycle.moves.values())
            return any(laplace(terms, sp.S.Zero).has(Computed) for terms in entries)
        returning = cycle.occupancy(cycle.start)
        return returning is not None and any(returning.rates) and returning.modes is None

    return any(map(lacks_formula, cycles.values()))
