"""A system's long run, from those of its components.

The long-run probability of an event is its probability with each component in its own steady state. The failure
frequency is the sum of the rates at which components fall below a grade, each times its Birnbaum importance. The mean
up and down times are the probabilities of being up and down, divided by that frequency. Only the components' long-run
shares and frequencies enter, so their laws may be of any kind. Components that can jump at the same instant are taken
together, in `in_step.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import combinations

import sympy as sp

from smpsym.algebra.expressions.numbers import with_floats
from smpsym.algebra.expressions.short_forms import cost, size
from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.elimination import Value, total
from smpsym.engines.protocol import LongRunParts
from smpsym.engines.renewal.long_run import failures
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.kernels.ergodic import ErgodicClass, summed
from smpsym.systems.assembly import Assembly
from smpsym.systems.base import SystemBase
from smpsym.systems.component import GradedModel
from smpsym.systems.decision_diagram import GradeRange
from smpsym.systems.formulas import factored
from smpsym.systems.in_step import GradeMoves, chance_of_ending, kinds_of_instant, moves_at_an_instant, shares_of_grades
from smpsym.systems.lattices import UnknownLattice
from smpsym.systems.timetables import Grid, Timetable

# A formula by blocks is also worked out as one fraction, which may be shorter. That takes long and seldom pays once the
# formula is large and has many symbols. Both limits are a compromise between short results and time.
_LARGEST_FORMULA_TO_RIVAL = 120
_MOST_SYMBOLS_TO_RIVAL = 4

# The components that can jump at the same instant as another, with the grid of each closed class in which they can.
InStep = dict[GradedModel, dict[ErgodicClass, Grid]]


class SystemLongRun:
    """The long-run probabilities and frequencies of events, in one type of number. None means zero."""

    def __init__(self, assembly: Assembly, arithmetic: Arithmetic) -> None:
        self._assembly, self._arithmetic = assembly, arithmetic
        self.parts: dict[GradedModel, LongRunParts[frozenset[int]]] = {}
        self._regimes = cache(lambda component: component.model._ergodic.regimes(arithmetic))
        self.share = cache(self._share)

    def _parts(self, component: GradedModel) -> LongRunParts[frozenset[int]]:
        if component not in self.parts:
            self.parts[component] = component.model._engine.long_run_in(self._arithmetic)
        return self.parts[component]

    def _share(self, grade_range: GradeRange) -> Value | None:
        component = self._assembly.components[grade_range.component]
        with self._assembly.naming(grade_range.component):
            return self._parts(component).share(component.between(grade_range.low, grade_range.high))

    def chances(self, events: Sequence[int]) -> list[Value | None]:
        return self._assembly.diagram.chances(events, self.share, self._arithmetic.lift(sp.S.One))

    def frequency(self, event: int, in_step: InStep) -> Value | None:
        """Return how often an event ends: the falls of each component while it is decisive, and the joint jumps."""
        critical_events = self._assembly.critical_events(event)
        falls = (self._lone_falls(c, grade, in_step) for c, grade in critical_events)
        pairs = zip(falls, self.chances(list(critical_events.values())), strict=True)
        alone = total(rate * chance for rate, chance in pairs if rate is not None and chance is not None)
        kinds = kinds_of_instant([grid for grids in in_step.values() for grid in grids.values()])
        ends = ((rate, self._chance_of_ending(event, in_step, kind)) for kind, rate in kinds.items())
        return total([alone, *(self._arithmetic.lift(rate) * chance for rate, chance in ends if chance is not None)])

    def _lone_falls(self, place: int, grade: int, in_step: InStep) -> Value | None:
        component = self._assembly.components[place]
        below = component.between(0, grade)
        if component not in in_step:
            with self._assembly.naming(place):
                return self._parts(component).entries(below)
        regimes = (regime for regime in self._regimes(component) if regime.ending not in in_step[component])
        return total(regime.per_time(failures(below, regime)) for regime in regimes)

    def _chance_of_ending(self, event: int, in_step: InStep, kind: frozenset[Grid]) -> Value | None:
        """Return the probability that an event ends at an instant that lies on just these grids."""

        @cache
        def moves_of(place: int) -> GradeMoves:
            component = self._assembly.components[place]
            if component in in_step:
                return on_its_grids(component)
            shares = {(g, g): self.share(GradeRange(place, g, g + 1)) for g in range(len(component.values))}
            return {move: share for move, share in shares.items() if share is not None}

        @cache
        def on_its_grids(component: GradedModel) -> GradeMoves:
            moves: list[tuple[tuple[int, int], Value]] = []
            for regime in self._regimes(component):
                grid = in_step[component].get(regime.ending)
                if grid is not None and grid in kind:
                    moves += moves_at_an_instant(regime, component.grades, grid.step).items()
                else:
                    moves += shares_of_grades(regime, component.grades).items()
            return summed(moves)

        return chance_of_ending(self._assembly.diagram, event, moves_of, self._arithmetic.lift(sp.S.One))


def probabilities(owner: SystemBase, events: Sequence[int]) -> list[sp.Expr]:
    """Return the long-run fraction of time for which each event holds."""
    _refuse_shared_periods(owner._assembly, events)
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
    in_step = _in_step(owner._assembly, up)
    return _results(owner, lambda run: [run.frequency(up, in_step)])[0]


def mean_up_or_down_time(owner: SystemBase, up: int, side: int) -> sp.Expr:
    """Return the time for which the event `side` holds, per end of the event `up`."""
    assembly = owner._assembly
    in_step = _in_step(assembly, up)
    if split := _components_that(assembly, [up], lambda component: len(component.endings) > 1):
        raise ModelError(
            f"The components {listing(split)} can each end up in several ways, so the system has no one mean "
            "up time or down time. Use steady_availability() and failure_frequency()."
        )

    def compute(run: SystemLongRun) -> list[Value | None]:
        frequency, (share,) = run.frequency(up, in_step), run.chances([side])
        if frequency is None:
            raise no_cycles()
        return [None if share is None else share / frequency]

    return _results(owner, compute)[0]


def no_cycles() -> ModelError:
    return ModelError("In the long run this level neither fails nor is restored. Without repair, use mttf().")


def _results(owner: SystemBase, compute: Callable[[SystemLongRun], list[Value | None]]) -> list[sp.Expr]:
    digits: list[int] = []

    def with_zeros(arithmetic: Arithmetic) -> list[Value]:
        found = compute(run := SystemLongRun(owner._assembly, arithmetic))
        digits.extend(part.digits for part in run.parts.values() if part.digits)
        return [arithmetic.lift(sp.S.Zero) if value is None else value for value in found]

    try:
        results = owner._evaluator.results(with_zeros)
    except Infinite:
        raise ModelError("A component's mean stay diverges. Use the availability at a late time.") from None
    return [with_floats(result, min(digits)) for result in results] if digits and not owner._recorder else results


def _components_that(assembly: Assembly, events: Sequence[int], test: Callable[[GradedModel], bool]) -> list[object]:
    """Return the names of the components that matter to some events and pass a test."""
    passes = cache(test)
    return [assembly.names[place] for place in assembly.relevant(events) if passes(assembly.components[place])]


def _pairs_of_timetables(
    assembly: Assembly, events: Sequence[int]
) -> Iterator[tuple[tuple[int, Timetable], tuple[int, Timetable]]]:
    """Yield pairs of timetables of different components, with their places. Two copies of a model stand for all."""
    copies: dict[GradedModel, list[int]] = {}
    for place in assembly.relevant(events):
        copies.setdefault(assembly.components[place], []).append(place)
    places = sorted(place for same in copies.values() for place in same[:2])
    tables = [(place, table) for place in places if places[1:] for table in assembly.components[place].timetables]
    return (pair for pair in combinations(tables, 2) if pair[0][0] != pair[1][0])


def _refuse_shared_periods(assembly: Assembly, events: Sequence[int]) -> None:
    """The time average of a product is the product of the averages, unless two factors oscillate together."""
    for (a, first), (b, second) in _pairs_of_timetables(assembly, events):
        if first.oscillates and second.oscillates and first.resonates_with(second):
            raise _depends_on_phases(assembly, a, b)


def _in_step(assembly: Assembly, event: int) -> InStep:
    found: InStep = {}
    for (a, first), (b, second) in _pairs_of_timetables(assembly, [event]):
        if first.resonates_with(second):
            raise _depends_on_phases(assembly, a, b)
        try:
            if first.can_meet(second):
                for place, table in (a, first), (b, second):
                    assert table.ending and table.grid
                    found.setdefault(assembly.components[place], {})[table.ending] = table.grid
        except UnknownLattice:
            raise _depends_on_phases(assembly, a, b) from None
    return found


def _depends_on_phases(assembly: Assembly, *places: int) -> ModelError:
    advice = "Use the availability curve, simulate, or one Model for them."
    if any(assembly.components[place].model._symbols for place in places):
        advice += " If a duration has a symbol, give its value with subs first."
    return ModelError(
        f"The components {listing(assembly.names[place] for place in places)} keep to fixed timetables, so they can "
        f"stay in step for ever, and the long run does not follow from their own. {advice}"
    )
