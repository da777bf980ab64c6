"""The engine of a process with infinitely many states."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, cast

import sympy as sp

from smpsym.declarations.clocks import ClockDeclaration
from smpsym.engines.protocol import Engine
from smpsym.errors import TooLargeError
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.processes.countable.augmentation import by_state
from smpsym.processes.countable.exploration import Predicate
from smpsym.processes.countable.growth import MAX_TRUNCATION, GrowingFunction, TruncatedFunction, upper_bound
from smpsym.processes.countable.long_run import CountableCycle, CountablePeriod, CountableReturn, LongRun
from smpsym.processes.countable.passage import CountablePassage
from smpsym.processes.countable.truncations import Among, Truncation, TruncationSequence

if TYPE_CHECKING:
    from smpsym.processes.countable.model import CountableModel


class TruncationEngine(Engine[Predicate]):
    """Asks the engine of a finite model of the first states, and doubles their number until the answer holds."""

    name = "The truncation of infinitely many states"
    process: CountableModel

    def passage(self, targets: Predicate) -> Law:
        return CountablePassage(self.process, targets)

    def return_time(self, state: Hashable) -> Law:
        restarted = self.process.starting_in(state)
        if _is_entered_with_a_running_clock(restarted):
            return CountableReturn(self.process, state)
        return CountablePassage(restarted, Among(frozenset([state])), counts_start=False)

    def occupancy(self, states: Predicate) -> TimeFunction:
        """It lies between the probability on a truncation, and the same plus that of having left it by t."""
        return _probability(self.process._truncations, states, lambda part, numbers: part.engine.occupancy(numbers))

    def occupancy_given_survival(self, states: Predicate) -> TimeFunction:
        """The paths that have left count as survivors. Their share of the survivors then bounds the error."""
        return _probability(self._life, states, lambda part, numbers: part.engine.occupancy_given_survival(numbers))

    def interval_reliability(self, length: sp.Expr) -> TimeFunction:
        """The paths that leave count as failed, so the error is at most the probability of leaving by t + length."""
        self.process._failed_states("interval reliability")
        truncations = self.process._truncations

        def on_truncation(size: int) -> TruncatedFunction:
            part = truncations[size]
            function = part.model._with(_down=part.model._down | part.beyond)._engine.interval_reliability(length)
            escape = None if part.is_whole else upper_bound(part.engine.occupancy(part.beyond), later_by=length)
            return TruncatedFunction(function, escape)

        return GrowingFunction(on_truncation, truncations.whole_size)

    @cached_property
    def long_run(self) -> LongRun:
        return LongRun(self.process._truncations)

    def time_share(self, states: Predicate) -> sp.Expr:
        return self.long_run.time_share(states)

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        return self.long_run.shares(of_jumps=False)

    def jump_shares(self) -> dict[Hashable, sp.Expr]:
        return self.long_run.shares(of_jumps=True)

    def failure_frequency(self) -> sp.Expr:
        return self.long_run.failure_frequency.value

    def up_or_down_time(self, up: bool) -> Law:
        return CountablePeriod(self.process, up)

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        frequency, size = self.long_run.failure_frequency
        part = self.long_run[size]
        if part.truncation.is_whole or frequency.is_zero:
            return part.engine.mean_up_or_down_time(up)
        if part.means:
            return self.time_share(self.process._side(up, "mean up or down time")) / frequency
        return self.up_or_down_time(up).mean()

    def cycle_time(self) -> Law:
        return CountableCycle(self.process)

    @cached_property
    def _life(self) -> TruncationSequence:
        """The states before the first failure."""
        return self.process._until(self.process._failed_states("time to failure"))

    def _late_life(self, measure: str) -> Truncation:
        """Return all the states before the first failure, if they are finitely many."""
        if (size := self._life.whole_size(MAX_TRUNCATION)) is None:
            raise TooLargeError(
                f"{measure} needs finitely many states before the failure, and the rule reaches over "
                f"{MAX_TRUNCATION:,}. No truncation can stand in for them: the paths that survive longest may be those "
                "that go furthest, however rare they are. Use hazard or probability_given_survival at a late time."
            )
        return self._life[size]

    def asymptotic_failure_rate(self) -> sp.Expr:
        return self._late_life("asymptotic_failure_rate").engine.asymptotic_failure_rate()

    def asymptotic_reliability_factor(self) -> sp.Expr:
        return self._late_life("asymptotic_reliability_factor").engine.asymptotic_reliability_factor()

    def quasi_stationary(self) -> dict[Hashable, sp.Expr]:
        life = self._late_life("quasi_stationary")
        return by_state(life.engine.quasi_stationary(), life.model)


def _probability(
    truncations: TruncationSequence, states: Predicate, ask: Callable[[Truncation, frozenset[int]], TimeFunction]
) -> GrowingFunction:
    """Return a probability of some states whose error is at most the same probability of BEYOND."""

    def on_truncation(size: int) -> TruncatedFunction:
        part = truncations[size]
        escape = None if part.is_whole else upper_bound(ask(part, part.beyond))
        return TruncatedFunction(ask(part, part.numbers(states)), escape)

    return GrowingFunction(on_truncation, truncations.whole_size)


def _is_entered_with_a_running_clock(process: CountableModel) -> bool:
    """Say whether a clock may carry on into the one starting state, from the states of the sample."""
    declaration = cast(ClockDeclaration, process._sample._declaration)
    return any(kept for state in process._sample._start for kept in declaration.graph.carried[state])
