"""Models declared as racing clocks, for listed states or by a rule."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import is_inexact, shown
from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.declarations.captions import Exits, remarks_on_ages
from smpsym.declarations.conditions import Condition
from smpsym.declarations.declaration import Declaration, about
from smpsym.errors import ModelError, SmpsymError, TooLargeError, suggestion
from smpsym.kernels.clock_graph import ClockGraph
from smpsym.kernels.kernel import Kernel, refuse_instant_loops
from smpsym.kernels.regenerative.ages import Ages, may_never_ring
from smpsym.kernels.regenerative.kernel import Cycles, cycles_of, is_only_numeric, regenerative_kernel, timings_of
from smpsym.kernels.regenerative.phases import Phases, has_one_age
from smpsym.kernels.regenerative.timing import Timing
from smpsym.kernels.states import MAX_STATES, States, require_hashable
from smpsym.kernels.transitions import Clock, Outcome, Restart, Transition, race_row, rates_of
from smpsym.laws.checks import parameter, probabilities
from smpsym.laws.combined import minimum
from smpsym.laws.competing_risks import ties_among
from smpsym.laws.conversion import as_law, is_law
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.numerics.garbage import collector_paused
from smpsym.storage.tags import stored

# Like MAX_STATES, these stop a rule that never ends before it fills the memory: one whose states have ever more
# clocks, or ever longer labels. They allow 5 clocks and 100 items of a label for each of MAX_STATES states.
MAX_CLOCKS = 1_000_000
MAX_LABEL_PARTS = 20_000_000


@stored("Model/clocks")
@dataclass(frozen=True, eq=False)
class ClockDeclaration(Declaration):
    """The clocks that compete in each state, as the user listed them."""

    races: tuple[tuple[Transition, ...], ...]

    def expressions(self) -> Iterable[sp.Expr]:
        return (
            weight
            for race in self.races
            for clock in race
            for weight in ([each.weight for each in clock.restarting] or clock.branches.values())
        )

    def laws(self) -> Iterable[Law]:
        return (clock.law for race in self.races for clock in race)

    def substituted(self, substitution: Substitution) -> ClockDeclaration:
        races = []
        for state, race in zip(self.states, self.races, strict=True):
            with about(state):
                races.append(tuple(_substituted(clock, substitution) for clock in race))
        return replace(self, has_floats=self.floats_after(substitution), races=tuple(races))

    def transitions(self, state: int) -> Sequence[Transition]:
        return self._pooled[state]

    def declared_targets(self, state: int) -> Collection[int]:
        return [j for clock in self.races[state] for j in clock.branches]

    def captions(self, state: int) -> Exits:
        if self._has_names:
            return self._writer.race(self.races[state], remarks_on_ages(self.graph, state))
        return super().captions(state) if self._is_markov else self._writer.race(self.races[state])

    @cached_property
    def _checked(self) -> tuple[list[list[Transition]], bool]:
        """The races without their impossible branches, and whether some branches are only assumed to sum to 1."""
        races, assumed = [], False
        for state, race in zip(self.states, self.races, strict=True):
            checked = []
            for clock in race:
                if len(clock.branches) > 1 or sp.S.One not in clock.branches.values() or clock.restarting:
                    what, outcomes = f"In state {state!r}, the branch probabilities of {clock.law!r}", clock.outcomes
                    weights, open_sum = probabilities([each.weight for each in outcomes], self.has_floats, what)
                    pairs = zip(outcomes, weights, strict=True)
                    clock = clock.leading_to(each._replace(weight=weight) for each, weight in pairs if weight != 0)
                    assumed = assumed or open_sum
                checked.append(clock if clock.copies == 1 or clock.law._rate is None else clock.pooled())
            races.append(checked)
        return races, assumed

    @cached_property
    @collector_paused()
    def graph(self) -> ClockGraph:
        """Which clocks keep their ages across each move."""
        return ClockGraph(self.states, self._checked[0])

    @cached_property
    def _pooled(self) -> list[list[Transition]]:
        """The races with one clock for any copies that start and stop together, so that their readers need not know."""
        races = self._checked[0]
        if all(clock.copies == 1 for race in races for clock in race):
            return races
        # No age counts if every clock that keeps one is paused for good, or does so on a jump that never happens.
        is_ageless = self.obstacle is None and not self._cycles
        nodes, moves = self.graph.nodes, () if is_ageless else self.graph.carrying_moves()
        aged = {(nodes[k].state, name) for i, (_, _, (j, kept)) in moves for k in (i, j) for name, _ in kept}
        return [
            [clock if (i, clock.name) in aged else clock.pooled() for clock in race] for i, race in enumerate(races)
        ]

    @collector_paused()
    def check(self) -> None:
        if self._has_one_age:
            _ = self._fresh
            return
        races, ages = self._checked[0], self._ages
        for i, state in enumerate(self.states):
            with about(state):
                tie = next(ages.ties(i), None)
            if tie is not None:
                raise self._tie_error(state, *tie)
        instant = {i for i in range(len(races)) if ages.is_instant(i)}
        refuse_instant_loops(self.states, instant, self.targets)

    def targets(self, state: int) -> Iterable[int]:
        return self._fresh.successors(state) if self._has_one_age else self._ages.targets(state)

    def resting_states(self) -> Collection[int]:
        # A carried clock that never rings can keep the process in states that the graph shows it leaving.
        if self.obstacle is not None and self._ages.carries_a_silent_clock():
            raise copy.copy(self.obstacle)
        return {i for i, race in enumerate(self._checked[0]) if all(may_never_ring(clock.law) for clock in race)}

    @property
    def assumed(self) -> bool:
        return self._checked[1]

    @cached_property
    def obstacle(self) -> SmpsymError | None:
        try:
            _ = self._cycles
        except (ModelError, TooLargeError) as error:
            return error.with_traceback(None)
        return None

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        gaps = {gap for timing in self._timings.values() for gap in timing.gaps} if self.obstacle is None else set()
        yield from (Condition(abs(gap), strict=True) for gap in sorted(gaps, key=sp.default_sort_key))

    @cached_property
    def inexact(self) -> bool:
        """Numbers that have no formula come as floats, even from exact ones."""
        if self._holds_floats:
            return True
        if self.obstacle is not None or not self._cycles or self.symbols or self.generals:
            return False
        return is_only_numeric(self._cycles)

    @collector_paused()
    def derive_kernel(self) -> Kernel:
        cycles = self._cycles
        if cycles and self.inexact and not self._holds_floats:
            cycles = {i: replace(cycle, inexact=True) for i, cycle in cycles.items()}
        return regenerative_kernel(self._fresh, self.targets, self._phases, cycles) if cycles else self._fresh

    @cached_property
    def _has_one_age(self) -> bool:
        """Whether the races from a fresh start show all that can happen."""
        return not self._has_names or has_one_age(self.graph)

    @cached_property
    def _has_names(self) -> bool:
        return any(clock.name and clock.law._rate is None for race in self.races for clock in race)

    @cached_property
    def _ages(self) -> Ages:
        return Ages(self.graph)

    @cached_property
    def _phases(self) -> Phases:
        return Phases(self.graph)

    @cached_property
    def _timings(self) -> Mapping[int, Timing]:
        return timings_of(self._phases) if self._has_names else {}

    @cached_property
    def _cycles(self) -> Cycles:
        return cycles_of(self._phases, self._timings, self._holds_floats) if self._timings else {}

    @cached_property
    @collector_paused()
    def _fresh(self) -> Kernel:
        """The kernel of single stays in which all clocks start afresh. It is the model's own if none carries on."""
        return Kernel(self.states, tuple(map(self._row, self.states, self._checked[0])), self.assumed)

    def _row(self, state: Hashable, race: list[Transition]) -> AnyRow:
        if all(clock.law._rate is not None for clock in race):
            return MarkovRow(rates_of(race))
        race = [clock.pooled() for clock in race]
        with about(state):
            if (tie := next(ties_among([clock.law for clock in race]), None)) is None:
                return race_row(race)
        one, other = race[tie[0]], race[tie[1]]
        if one.branches != other.branches:
            raise self._tie_error(state, one, other, tie[2])
        # Whichever rings first, the jump is the same.
        either = Transition(minimum(one.law, other.law), one.branches)
        return self._row(state, [either, *(clock for k, clock in enumerate(race) if k not in tie[:2])])

    def _tie_error(self, state: Hashable, one: Transition, other: Transition, time: sp.Expr) -> ModelError:
        pairs = [(self.states[i], self.states[j]) for i in one.branches for j in other.branches]
        a, b = next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])
        first, second = (f"{clock.name!r} " if clock.name else "" for clock in (one, other))
        return ModelError(
            f"In state {state!r}, the clocks {first}to {a!r} and {second}to {b!r} can both ring at t = "
            f"{shown(time, self.inexact)}, and nothing says which wins. State the tie as one clock with a "
            f"branch: [({one.law!r}, {{{a!r}: 0.5, {b!r}: 0.5}})]."
        )


def _substituted(clock: Transition, substitution: Substitution) -> Transition:
    outcomes = (each._replace(weight=substitution.expression(each.weight)) for each in clock.outcomes)
    return clock._replace(law=substitution.law(clock.law)).leading_to(outcomes)


class _Reader:
    """Numbers the states as they are met, while reading their clocks."""

    def __init__(self, first: Iterable[Hashable]) -> None:
        self.states: list[Hashable] = []
        self._numbers: dict[Hashable, int] = {}
        self._has_floats = False
        self._branches = self._label_parts = 0
        self._clocks: dict[str, tuple[Clock, Hashable]] = {}
        self._restarts: dict[Restart, Hashable] = {}
        for state in first:
            self._number(state)

    @collector_paused()
    def declaration(self, clocks_of: Callable[[Any], Any]) -> ClockDeclaration:
        """Read the clocks of the first states, and of all that they lead to."""
        # The list of states grows while it is read.
        races = tuple(tuple(self._race(state, clocks_of(state))) for state in self.states)
        self._check_restarts()
        return ClockDeclaration(States(self.states), self._has_floats, Variables(), races)

    def _number(self, state: Any) -> int:
        if require_hashable(state) not in self._numbers:
            self._label_parts += len(state) if isinstance(state, tuple | str | frozenset) else 1
            if len(self.states) >= MAX_STATES:
                raise _too_large(f"{MAX_STATES:,} states", state)
            if self._label_parts > MAX_LABEL_PARTS:
                raise _too_large(f"{MAX_LABEL_PARTS:,} items or characters in the labels of its states", state)
            self._numbers[state] = len(self.states)
            self.states.append(state)
        return self._numbers[state]

    def _race(self, state: Hashable, clocks: Any) -> Iterator[Transition]:
        names: set[str] = set()
        for law, target in clock_pairs(state, clocks):
            name, copies, resume = None, 1, False
            if isinstance(law, Clock):
                self._check_clock(state, law, names)
                name, copies, resume = law.name, law.copies, law.resume
                law = law.law
            elif not isinstance(law, Law):
                law = as_law(law, f"In state {state!r}, the clock to {target!r}")
            if not copies:
                continue
            is_branched = isinstance(target, Mapping)
            self._branches += len(target) if is_branched else 1
            if self._branches > MAX_CLOCKS:
                raise _too_large(f"{MAX_CLOCKS:,} clocks and branches", state)
            if is_branched or isinstance(target, Restart):
                outcomes = self._outcomes(state, law, target if is_branched else {target: sp.S.One})
                yield Transition(law, {}, name, copies, resume).leading_to(outcomes)
            else:
                yield Transition(law, {self._number(target): sp.S.One}, name, copies, resume)

    def _outcomes(self, state: Hashable, law: Law, branches: Mapping[Any, Any]) -> Iterator[Outcome]:
        self._has_floats = self._has_floats or any(map(is_inexact, branches.values()))
        what = f"In state {state!r}, a branch probability of {law!r}"
        for target, weight in branches.items():
            if isinstance(target, Restart):
                self._restarts.setdefault(target, state)
                yield Outcome(self._number(target.target), parameter(weight, what, "any"), target.names)
            else:
                yield Outcome(self._number(target), parameter(weight, what, "any"))

    def _check_restarts(self) -> None:
        for restart, state in self._restarts.items():
            for name in (name for name in restart.names if name not in self._clocks):
                raise ModelError(
                    f"In state {state!r}, {restart!r} names the clock {name!r}, which no state lists."
                    f"{suggestion(name, self._clocks)} Only a Clock has a name; a plain law restarts at every jump."
                )

    def _check_clock(self, state: Hashable, clock: Clock, listed: set[str]) -> None:
        if clock.copies and clock.name in listed:
            raise ModelError(
                f"State {state!r} lists the clock {clock.name!r} twice. Give two clocks two names, or give one "
                "clock a branch: [(clock, {target: probability})]. For like clocks with one target, use copies=."
            )
        listed.update([clock.name] if clock.copies else [])
        known, first = self._clocks.setdefault(clock.name, (clock, state))
        if (type(known.law), known.law._arguments) != (type(clock.law), clock.law._arguments):
            raise ModelError(
                f"The clock {clock.name!r} has the law {known.law!r} in state {first!r}, but {clock.law!r} in state "
                f"{state!r}. A clock keeps its law while it runs: use one law, or two names."
            )
        if known.resume != clock.resume:
            raise ModelError(
                f"The clock {clock.name!r} has resume={known.resume} in state {first!r}, but resume={clock.resume} in "
                f"state {state!r}. Give resume=True in all states, and Restart(target, {clock.name!r}) on the jumps "
                "that lose its age."
            )


def _too_large(what: str, state: Hashable) -> TooLargeError:
    return TooLargeError(
        f"The model has over {what}; the last state read was {reprlib.repr(state)}. If its rule never ends, bound it, "
        "or use smpsym.CountableModel. A larger Markov chain can be given to from_generator as a sparse float matrix."
    )


def clock_pairs(state: Hashable, clocks: Any) -> list[tuple[Any, Any]]:
    """Return a state's clocks as (law, target) pairs, whichever way the user wrote them."""
    if clocks is None:
        return []
    if isinstance(clocks, Mapping):
        pairs = [(law, target) for target, law in clocks.items()]
    else:
        is_listed = isinstance(clocks, Iterable) and not isinstance(clocks, str)
        pairs = list(islice(clocks, MAX_CLOCKS + 1)) if is_listed else [clocks]
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2 or is_law(pair[1]) or isinstance(pair[1], Clock):
            raise ModelError(
                f"The clocks of state {state!r} must be a dict {{target: law}} or a list of (law, target) pairs, "
                f"not {clocks!r}."
            )
    return pairs


def declare_clocks(clocks: Any) -> ClockDeclaration:
    """Read {state: clocks}. A state that is only a target comes after the others, and is absorbing."""
    if not isinstance(clocks, Mapping) or not clocks:
        raise ModelError(f"from_clocks takes a dict {{state: clocks}} with at least one state, not {clocks!r}.")
    return _Reader(clocks).declaration(clocks.get)


def declare_rule(
    start: Any, rule: Callable[[Any], Any], unanswered: Callable[[Hashable], None] = lambda state: None
) -> ClockDeclaration:
    """Read the states that can be reached from the start, breadth first. `unanswered` is told where it gives None."""
    if not callable(rule):
        raise ModelError(f"from_rule takes a start and then a function from a state to its clocks, not {rule!r}.")

    def clocks_of(state: Hashable) -> Any:
        if (clocks := rule(state)) is None:
            unanswered(state)
        return clocks

    return _Reader(start if isinstance(start, Mapping) else [start]).declaration(clocks_of)
