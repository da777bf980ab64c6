"""The long run of a countable model, from augmented truncations that grow until the restarts do not show."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property
from operator import attrgetter

import numpy as np
import sympy as sp

from smpsym.errors import ModelError, TooLargeError
from smpsym.laws.law import Law
from smpsym.processes.countable.augmentation import AugmentedTruncation
from smpsym.processes.countable.drift import tends_to_zero
from smpsym.processes.countable.exploration import Predicate
from smpsym.processes.countable.growth import (
    SCALAR_TOLERANCE,
    Converged,
    Drift,
    ErrorRule,
    TruncatedFunction,
    TruncatedValue,
    converged,
    sizes,
)
from smpsym.processes.countable.truncated_law import CurveName, TruncatedLaw, function_of
from smpsym.processes.countable.truncations import TruncationSequence
from smpsym.storage.tags import stored

_PURPOSE = "The long run of infinitely many states"
# The last doubling must cut the probability of being lost to this share, or its law cannot be told from a constant.
# It is a little over the 1/2 of a walk with no drift.
_SLOWEST_FALL = 0.6

Shares = dict[Hashable, sp.Expr]


class LongRun:
    """The long-run measures of one process. Each augmented truncation is solved once for all of them."""

    def __init__(self, truncations: TruncationSequence) -> None:
        self.truncations = truncations
        self._augmented: dict[int, AugmentedTruncation] = {}
        self._loses_none = False

    def __getitem__(self, size: int) -> AugmentedTruncation:
        if size not in self._augmented:
            truncation = self.truncations[size]
            if truncation.model._declaration.obstacle is not None:
                _ = truncation.engine  # if no engine accepts it, that is the reason to give
            if not truncation.is_whole:
                truncation.require_numbers(_PURPOSE)
            self._augmented[size] = AugmentedTruncation(truncation, self._loses_none)
        return self._augmented[size]

    def _converged(
        self,
        what: str,
        measure: Callable[[AugmentedTruncation], sp.Expr],
        judge: Callable[[AugmentedTruncation, sp.Expr], TruncatedValue],
        least_size: int = 0,
    ) -> Converged:
        """Grow until a measure holds. `judge` weighs its value on a truncation that can be left."""

        def on_truncation(size: int) -> TruncatedValue:
            part = self[size]
            if part.truncation.is_whole:
                return TruncatedValue(measure(part), None)
            if part.lost > 0.5:  # the long run of the other paths is not worth finding
                return TruncatedValue(None, part.lost)
            return judge(part, measure(part))._replace(drift=lambda: part.drift)

        *_, largest = sizes()
        if not self._loses_none:
            try:
                return converged(what, on_truncation, max(self._first_size, least_size))
            except TooLargeError:
                if not self._losses_tend_to_zero(largest):
                    raise
            self._loses_none, self._augmented = True, {}
        return converged(what, on_truncation, max(largest // 2, least_size))

    def _losses_tend_to_zero(self, size: int) -> bool:
        """Say whether the paths that are lost up to this size would all reach a class in a large enough truncation."""
        if size not in self._augmented or not 0 < self[size].lost <= _SLOWEST_FALL * self[size // 2].lost:
            return False
        # The five evenly spaced sizes that the test needs, from half this size to all of it.
        return tends_to_zero([self[size * eighths // 8].lost for eighths in range(4, 9)])

    @cached_property
    def _first_size(self) -> int:
        """The size to grow from. If a first down state is absorbing it must be inside, as it ends every long run."""
        first, is_down = self.truncations.first_size(_PURPOSE), self.truncations.is_down
        with suppress(TooLargeError):
            for size in sizes(first) if is_down else ():
                truncation = self.truncations[size]
                if down := truncation.labels(is_down):
                    return first if all(truncation.explored.clocks[label] for label in down) else size
        return first

    def time_share(self, states: Predicate) -> sp.Expr:
        def share(part: AugmentedTruncation) -> sp.Expr:
            if part.truncation.is_whole:
                return part.engine.time_share(part.truncation.numbers(states))
            return sp.Add(*(x for state, x in part.time_shares.items() if states(state)))

        def judge(part: AugmentedTruncation, value: sp.Expr) -> TruncatedValue:
            if not part.truncation.labels(states):
                return TruncatedValue(value, 1.0, reason="none of them is among the states asked about")
            cut_off = part.cut_off(part.time_shares)
            is_dwarfed = cut_off <= SCALAR_TOLERANCE and part.detours > SCALAR_TOLERANCE * float(value)
            return TruncatedValue(value, cut_off, is_dwarfed)

        return self._converged("The long-run share", share, judge).value

    def shares(self, of_jumps: bool) -> Shares:
        """Return the shares of the first states, of the time or of the jumps. All others have less than 1e-11."""
        read = attrgetter("jump_shares" if of_jumps else "time_shares")

        def largest(part: AugmentedTruncation) -> sp.Expr:
            return sp.S.One if part.truncation.is_whole else max(read(part).values())

        def judge(part: AugmentedTruncation, value: sp.Expr) -> TruncatedValue:
            return TruncatedValue(value, part.cut_off(read(part)))

        size = 0
        while True:
            size = self._converged("The largest long-run share", largest, judge, least_size=size).size
            part = self[size]
            if part.truncation.is_whole:
                return self._with_unreached(read(part), size)
            # The restarts distort the shares near the edge, so they are read from a truncation whose edge is further.
            wider = part
            with suppress(TooLargeError):  # the limit on jumps, or on the states under a running clock
                wider = self[size * 3 // 2] if part.detours else part
            if wider.truncation.is_whole:
                return read(wider)
            if wider.cut_off(read(wider)) <= SCALAR_TOLERANCE:
                return {state: read(wider)[state] for state in read(part)}

    def _with_unreached(self, shares: Shares, size: int) -> Shares:
        """Where rates of 0 end a rule, list the next states too. The rule need not be sound for them."""
        with suppress(ModelError, TooLargeError):
            if not self.truncations[size].explored.is_whole:
                return dict.fromkeys(self.truncations[2 * size].explored.states, sp.S.Zero) | shares
        return shares

    @cached_property
    def failure_frequency(self) -> Converged:
        def judge(part: AugmentedTruncation, value: sp.Expr) -> TruncatedValue:
            truncation, cut_off = part.truncation, part.cut_off(part.time_shares)
            if not 0 < len(truncation.model._down) < len(truncation.explored.clocks):
                return TruncatedValue(value, 1.0, reason="they are all up, or all down")
            if value.is_zero:
                return TruncatedValue(value, cut_off, is_dwarfed=part.detours > 0)
            # The restarts take one more solution to count, which is wasted while the rest weighs too much.
            return TruncatedValue(value, cut_off if cut_off > SCALAR_TOLERANCE else period_cut_off(part))

        return self._converged("The failure frequency", attrgetter("failure_frequency"), judge)

    def entry_share(self, state: Hashable) -> Converged:
        """Return the share of the jumps that enter a state."""

        def judge(part: AugmentedTruncation, value: sp.Expr) -> TruncatedValue:
            if state not in part.jump_shares:
                return TruncatedValue(value, 1.0, reason=f"{state!r} is not among them")
            return TruncatedValue(value, return_cut_off(state, part))

        return self._converged("The share of the entries", lambda part: part.jump_shares.get(state, sp.S.Zero), judge)


def period_cut_off(part: AugmentedTruncation) -> float:
    """Return the weight of what a truncation cuts off, with the share of the up and down periods that it gets wrong."""
    false_periods = 0.0 if part.failure_frequency.is_zero else part.restarts_per_failure
    return part.cut_off(part.time_shares) + false_periods


def return_cut_off(state: Hashable, part: AugmentedTruncation) -> float:
    """Return the same with the share of the returns to a state that it gets wrong."""
    entries = part.jump_shares[state]
    return part.cut_off(part.time_shares) + (0.0 if entries.is_zero else float(part.detours / entries))


class LongRunLaw(TruncatedLaw):
    """The law of a time that recurs in the long run. A subclass says which, and where the rate of it has converged."""

    # The weight that is cut off is the same at all times, so it overstates the error where the function is near 0.
    _cdf_error = ErrorRule.ESCAPE | ErrorRule.CHANGE

    @property
    def _long_run(self) -> LongRun:
        return self._model._engine.long_run

    def _law_on(self, part: AugmentedTruncation) -> Law:
        raise NotImplementedError

    def _cut_off_on(self, part: AugmentedTruncation) -> float:
        return period_cut_off(part)

    def _drift(self, size: int) -> Drift:
        return self._long_run[size].drift

    def _converged_size(self) -> int:
        return self._long_run.failure_frequency.size

    def _whole_size(self) -> int | None:
        return self._long_run.truncations.whole_size()

    def _first_size(self) -> int:
        """Return the smaller of the two sizes that agree on the rate, if the larger one has such times at all."""
        size = self._converged_size()
        self._law(size)
        return size if self._long_run[size].truncation.is_whole else size // 2

    @cached_property
    def _laws(self) -> dict[int, Law]:
        return {}

    def _law(self, size: int) -> Law:
        if size not in self._laws:
            self._laws[size] = self._law_on(self._long_run[size])
        return self._laws[size]

    def _cut_off(self, size: int) -> float | None:
        part = self._long_run[size]
        return None if part.truncation.is_whole else self._cut_off_on(part)

    def _probability_of_ending(self) -> sp.Expr:
        return self._converged("The probability", lambda law: law._probability_of_ending()).value

    def _curve(self, curve: CurveName, size: int) -> TruncatedFunction:
        cut_off = self._cut_off(size)
        escape = None if cut_off is None else lambda times, _: np.full(len(times), cut_off)
        return TruncatedFunction(function_of(self._law(size), curve), escape)


@stored("CountableModel/up or down time")
class CountablePeriod(LongRunLaw):
    """Arguments: the model, and whether the period is up."""

    def _law_on(self, part: AugmentedTruncation) -> Law:
        return part.engine.up_or_down_time(self._arguments[1])

    def __repr__(self) -> str:
        return f"<{'up' if self._arguments[1] else 'down'} time of a countable model>"


@stored("CountableModel/cycle time")
class CountableCycle(LongRunLaw):
    """Its one argument is the model."""

    def _law_on(self, part: AugmentedTruncation) -> Law:
        return part.engine.cycle_time()

    def __repr__(self) -> str:
        return "<cycle time of a countable model>"


@stored("CountableModel/return time")
class CountableReturn(LongRunLaw):
    """The return to a state that a clock runs on into, so that its age matters. Arguments: the model and the state."""

    def _law_on(self, part: AugmentedTruncation) -> Law:
        return part.model.return_time(self._arguments[1])

    def _cut_off_on(self, part: AugmentedTruncation) -> float:
        return return_cut_off(self._arguments[1], part)

    def _converged_size(self) -> int:
        return self._long_run.entry_share(self._arguments[1]).size

    def __repr__(self) -> str:
        return f"<return time of {self._arguments[1]!r} in a countable model>"
