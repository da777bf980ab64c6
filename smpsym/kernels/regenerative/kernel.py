"""The global and local kernels of a model in which clocks keep running."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, MarkovRow, Row
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, SmpsymError, TooLargeError
from smpsym.kernels.kernel import Counted, Kernel, Move
from smpsym.kernels.regenerative.cycle import RegenerationCycle
from smpsym.kernels.regenerative.enabling import EnabledState, Weights
from smpsym.kernels.regenerative.product import has_stages
from smpsym.kernels.states import States

# A cycle may begin in each of these states and pass through each, so the work grows with the square of their number.
MAX_STATES_UNDER_A_CLOCK = 100
# A compromise between exact results and formulas that can still be read: each state adds a term to each entry.
_MAX_STATES_IN_A_FORMULA = 10

Cycles = Mapping[int, RegenerationCycle]


@dataclass(frozen=True, eq=False, kw_only=True)
class RegenerativeKernel(Kernel):
    """The kernel of a Markov regenerative process. `rows` are the global kernel.

    `single` is the kernel of one sojourn in each state, from a fresh start. `stays` has the states in which a clock
    may carry on, and `periods` the regeneration cycle from each that the clock can outlive.
    """

    single: Kernel
    stays: Mapping[int, EnabledState]
    periods: Cycles
    inexact: bool
    _stopped: dict[frozenset[int], Kernel] = field(default_factory=dict)

    @cached_property
    def carried(self) -> Mapping[Move, str]:
        return {(a, b): self.periods[a].name for a in self.periods for b in self.stays[a].carrying}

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
        return self.single.successors(i)

    def stopped(self, targets: Collection[int]) -> Kernel:
        entered = frozenset(b for _, b in self.carried if b in targets)
        if entered and entered not in self._stopped:
            enabled = self._enabled_until(entered)
            self._stopped[entered] = regenerative_kernel(self.single, cycles_of(self.states, enabled, self.inexact))
        return self._stopped[entered] if entered else self

    def _enabled_until(self, targets: Collection[int]) -> dict[int, EnabledState]:
        return {a: state.stopped(targets) for a, state in self.stays.items()}

    def resumed(self, begun: Weights, moves: Collection[Move], targets: Collection[int]) -> Row:
        """Return the row of the rest of a period, after some moves that the clock outlives, all into one state.

        `begun` has the relative numbers of the periods from each state. An entry into a target ends the period.
        """
        pooled = replace(self.periods[next(iter(begun))], start=begun)
        law = pooled.remaining({a: self.stays[a].carrying[b] for a, b in moves})
        return RegenerationCycle(
            self.states, self._enabled_until(targets), {b: sp.S.One for _, b in moves}, law, self.inexact
        ).row

    def _forced(self, i: int, row: AnyRow, weights: Weights) -> AnyRow:
        if i not in self.periods or isinstance(row, MarkovRow):
            return super()._forced(i, row, weights)
        return replace(row, forcing=self.periods[i].presence(weights))


def cycles_of(states: States, enabled: Mapping[int, EnabledState], inexact: bool) -> Cycles:
    """Return the cycle from each state in which a clock that has just started may outlive a move."""
    return {
        i: RegenerationCycle(states, enabled, {i: sp.S.One}, state.clock.law, inexact)
        for i, state in enabled.items()
        if state.carrying and state.clock.law._survival
    }


def obstacle_in(cycles: Cycles) -> SmpsymError | None:
    """Return the reason why some cycles give no kernel, if there is one. It derives none of their rows."""
    for i, cycle in cycles.items():
        if len(cycle.members) > MAX_STATES_UNDER_A_CLOCK:
            return TooLargeError(
                f"From state {cycle.states[i]!r} the clock {cycle.name!r} runs through {len(cycle.members):,} states, "
                f"and the limit for a kernel is {MAX_STATES_UNDER_A_CLOCK}. Merge states, write its phases as states, "
                "or estimate the measure with smpsym.simulate."
            )
    try:
        for cycle in (cycle for cycle in cycles.values() if cycle.law._survival.final_value != 0):
            cycle.presence({})  # fails if the process can circle for ever under a clock that never rings
    except ModelError as error:
        return ModelError(f"{error} Or estimate the measure with smpsym.simulate.")
    return None


def regenerative_kernel(single: Kernel, cycles: Cycles) -> Kernel:
    """Return the global kernel, given the kernel of single stays. Without cycles they are the same."""
    if not cycles:
        return single
    rows = tuple(cycles[i].row if i in cycles else row for i, row in enumerate(single.rows))
    first = next(iter(cycles.values()))
    return RegenerativeKernel(
        single.states, rows, single.assumed, single=single, stays=first.stays, periods=cycles, inexact=first.inexact
    )


def is_only_numeric(cycles: Cycles) -> bool:
    """Say whether the moves under some clock leave its cycle with no formula, or none that could be read."""

    def lacks_formula(cycle: RegenerationCycle) -> bool:
        if len(cycle.members) > _MAX_STATES_IN_A_FORMULA:
            return True
        returning = cycle.occupancy(cycle.start)
        return returning is not None and any(returning.rates) and returning.modes is None

    return any(lacks_formula(cycle) for cycle in cycles.values() if not has_stages(cycle.law._survival))
