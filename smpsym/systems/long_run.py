"""A system's long run, from those of its components.

The long-run probability of an event is its probability with each component in its own steady state. The failure
frequency is the sum of the rates at which components fall below a grade, each times its Birnbaum importance. The mean
up and down times are the probabilities of being up and down, divided by that frequency. Only the components' long-run
shares and frequencies enter, so their laws may be of any kind.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import sympy as sp

from smpsym.algebra.expressions.short_forms import cost, size
from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.elimination import Value, total
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.systems.assembly import Assembly
from smpsym.systems.base import SystemBase
from smpsym.systems.component import GradedModel
from smpsym.systems.decision_diagram import GradeRange
from smpsym.systems.formulas import factored

# A formula by blocks is also worked out as one fraction, which may be shorter. That takes long and seldom pays once the
# formula is large and has many symbols. Both limits are a compromise between short results and time.
_LARGEST_FORMULA_TO_RIVAL = 120
_MOST_SYMBOLS_TO_RIVAL = 4


class SystemLongRun:
    """The long-run probabilities and frequencies of events, in one type of number. None means zero."""

    def __init__(self, assembly: Assembly, arithmetic: Arithmetic) -> None:
        self._assembly, self._arithmetic = assembly, arithmetic
        self._parts = cache(lambda component: component.model._engine.long_run_in(arithmetic))
        self.share = cache(self._share)

    def _share(self, grade_range: GradeRange) -> Value | None:
        component = self._assembly.components[grade_range.component]
        return self._parts(component).share(component.between(grade_range.low, grade_range.high))

    def chances(self, events: Sequence[int]) -> list[Value | None]:
        return self._assembly.diagram.chances(events, self.share, self._arithmetic.lift(sp.S.One))

    def frequency(self, event: int) -> Value | None:
        """Return how often an event ends: the falls of each component while it is decisive."""
        critical_events = self._assembly.critical_events(event)
        falls = (self._falls(self._assembly.components[c], grade) for c, grade in critical_events)
        pairs = zip(falls, self.chances(list(critical_events.values())), strict=True)
        return total(rate * chance for rate, chance in pairs if rate is not None and chance is not None)

    def _falls(self, component: GradedModel, grade: int) -> Value | None:
        return self._parts(component).entries(component.between(0, grade))


def probabilities(owner: SystemBase, events: Sequence[int]) -> list[sp.Expr]:
    """Return the long-run fraction of time for which each event holds."""
    _refuse_lockstep(owner._assembly, events, lambda component: component.oscillates)
    together = partial(_results, owner, lambda run: run.chances(events))
    if owner._recorder or not (owner._symbols or owner._generals):
        return together()

    @cache
    def share(grade_range: GradeRange) -> sp.Expr:
        return _results(owner, lambda run: [run.share(grade_range)])[0]

    try:
        blocks = [factored(owner._assembly.diagram, event, share) for event in events]
    except TooLargeError:
        return together()
    if max(map(size, blocks)) > _LARGEST_FORMULA_TO_RIVAL and len(owner._symbols) > _MOST_SYMBOLS_TO_RIVAL:
        return blocks
    return [min(pair, key=cost) for pair in zip(together(), blocks, strict=True)]


def failure_frequency(owner: SystemBase, up: int) -> sp.Expr:
    """Return how often the event `up` ends, per unit time."""
    _refuse_lockstep(owner._assembly, [up], lambda component: component.is_timed)
    return _results(owner, lambda run: [run.frequency(up)])[0]


def mean_up_or_down_time(owner: SystemBase, up: int, side: int) -> sp.Expr:
    """Return the time for which the event `side` holds, per end of the event `up`."""
    assembly = owner._assembly
    _refuse_lockstep(assembly, [up], lambda component: component.is_timed)
    if split := _components_that(assembly, [up], lambda component: len(component.endings) > 1):
        raise ModelError(
            f"The components {listing(split)} can each end up in several ways, so the system has no one mean "
            "up time or down time. Use steady_availability() and failure_frequency()."
        )

    def compute(run: SystemLongRun) -> list[Value | None]:
        frequency, (share,) = run.frequency(up), run.chances([side])
        if frequency is None:
            raise no_cycles()
        return [None if share is None else share / frequency]

    return _results(owner, compute)[0]


def no_cycles() -> ModelError:
    return ModelError("In the long run this level neither fails nor is restored. Without repair, use mttf().")


def _results(owner: SystemBase, compute: Callable[[SystemLongRun], list[Value | None]]) -> list[sp.Expr]:
    def with_zeros(arithmetic: Arithmetic) -> list[Value]:
        found = compute(SystemLongRun(owner._assembly, arithmetic))
        return [arithmetic.lift(sp.S.Zero) if value is None else value for value in found]

    try:
        return owner._evaluator.results(with_zeros)
    except Infinite:
        raise ModelError("A component's mean stay diverges. Use the availability at a late time.") from None


def _components_that(assembly: Assembly, events: Sequence[int], test: Callable[[GradedModel], bool]) -> list[object]:
    """Return the names of the components that matter to some events and pass a test."""
    passes = cache(test)
    return [assembly.names[place] for place in assembly.relevant(events) if passes(assembly.components[place])]


def _refuse_lockstep(assembly: Assembly, events: Sequence[int], is_timed: Callable[[GradedModel], bool]) -> None:
    """The time average of a product is the product of the averages only if at most one factor keeps oscillating."""
    if len(timed := _components_that(assembly, events, is_timed)) > 1:
        raise ModelError(
            f"The components {listing(timed)} keep to fixed timetables, so they can stay in step for "
            "ever, and the long run does not follow from their own. Use the availability curve, or one Model for them."
        )
