"""The global and local kernels of a model in which clocks keep running."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, MarkovRow, Row
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import TooLargeError
from smpsym.kernels.kernel import Counted, Kernel, Move
from smpsym.kernels.regenerative.cycle import RegenerationCycle
from smpsym.kernels.regenerative.enabling import EnabledState, Weights
from smpsym.kernels.regenerative.product import has_stages
from smpsym.kernels.states import States

MAX_STATES_UNDER_A_CLOCK = 100
_MAX_STATES_IN_A_FORMULA = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class RegenerativeKernel(Kernel):
    """`rows` are the global kernel. `single` is the kernel of one stay in each state, from a fresh start."""

    single: Kernel
    stays: Mapping[int, EnabledState]
    periods: Mapping[int, RegenerationCycle]
    inexact: bool
    _stopped: dict[frozenset[int], Kernel] = field(default_factory=dict)

    @cached_property
    def carried(self) -> Mapping[Move, str]:
        return {(a, b): self.periods[a].name for a in self.periods for b in self.stays[a].carrying}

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
            self._stopped[entered] = running_kernel(self.single, self._stays_until(entered), self.inexact)
        return self._stopped[entered] if entered else self

    def _stays_until(self, targets: Collection[int]) -> dict[int, EnabledState]:
        return {a: stay.stopped(targets) for a, stay in self.stays.items()}

    def resumed(self, begun: Weights, moves: Collection[Move], targets: Collection[int]) -> Row:
        """Return the row of the rest of a period, after some moves that the clock outlives, all into one state.

        `begun` has the relative numbers of the periods from each state. An entry into a target ends the period.
        """
        pooled = replace(self.periods[next(iter(begun))], start=begun)
        law = pooled.remaining({a: self.stays[a].carrying[b] for a, b in moves})
        return RegenerationCycle(
            self.states, self._stays_until(targets), {b: sp.S.One for _, b in moves}, law, self.inexact
        ).row

    def _forced(self, i: int, row: AnyRow, weights: Weights) -> AnyRow:
        if i not in self.periods or isinstance(row, MarkovRow):
            return super()._forced(i, row, weights)
        return replace(row, forcing=self.periods[i].presence(weights))


def running_kernel(single: Kernel, stays: Mapping[int, EnabledState], inexact: bool) -> Kernel:
    """Return the kernel of periods, given that of single stays."""
    periods = _periods(single.states, stays, inexact)
    if not periods:
        return single
    rows = tuple(periods[i].row if i in periods else row for i, row in enumerate(single.rows))
    return RegenerativeKernel(
        single.states, rows, single.assumed, single=single, stays=stays, periods=periods, inexact=inexact
    )


def is_only_numeric(states: States, stays: Mapping[int, EnabledState]) -> bool:
    """Say whether the moves under some clock leave its period with no formula, or none that could be read."""

    def lacks_formula(period: RegenerationCycle) -> bool:
        if len(period.members) > _MAX_STATES_IN_A_FORMULA:
            return True
        returning = period.occupancy(period.start)
        return returning is not None and any(returning.rates) and returning.modes is None

    periods = _periods(states, stays, inexact=False).values()
    return any(lacks_formula(period) for period in periods if not has_stages(period.law._survival))


def _periods(states: States, stays: Mapping[int, EnabledState], inexact: bool) -> dict[int, RegenerationCycle]:
    periods = {}
    for i, stay in stays.items():
        if stay.carrying and stay.clock.law._survival:
            periods[i] = period = RegenerationCycle(states, stays, {i: sp.S.One}, stay.clock.law, inexact)
            if len(period.members) > MAX_STATES_UNDER_A_CLOCK:
                raise TooLargeError(
                    f"From state {states[i]!r} the clock {period.name!r} runs through {len(period.members):,} states, "
                    f"and the limit is {MAX_STATES_UNDER_A_CLOCK}. Merge states, or write its phases as states."
                )
    return periods
