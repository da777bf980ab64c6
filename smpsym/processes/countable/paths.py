"""Models with infinitely many states, whose rule is asked about each state when a path comes near it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import chain, islice
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.declarations.clocks import ClockDeclaration, declare_clocks
from smpsym.declarations.declaration import about
from smpsym.engines.paths.declared import Ways, ways_of
from smpsym.engines.paths.dynamics import Dynamics, Mover, Walk, require_numbers
from smpsym.engines.paths.exits import NEVER, NOWHERE, Choice, Draws, Exit
from smpsym.engines.paths.homogeneous import Lazy, StockedMover, groups
from smpsym.engines.paths.paths import JUST_AFTER, Paths
from smpsym.engines.paths.tables import quick
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.kernels.states import States, require_hashable
from smpsym.laws.checks import FLOAT_SLACK
from smpsym.laws.conversion import as_law
from smpsym.laws.law import Law
from smpsym.model.model import Model
from smpsym.numerics.arrays import Indices
from smpsym.processes.countable.exploration import BEYOND, Jump, Predicate
from smpsym.processes.countable.model import CountableModel
from smpsym.processes.countable.truncations import Among

MAX_VISITED_STATES = 50_000


class CountableDynamics(Dynamics):
    """A `CountableModel`, with no truncation."""

    def __init__(self, model: CountableModel, is_stop: Predicate) -> None:
        self.model, self.is_stop = model, is_stop
        self._races: dict[Hashable, tuple[States, Ways]] = {}
        first = zip(model._sample.states, model._sample._kernel.rows, strict=True)
        has_end = any(state != BEYOND and row.never_leaves != 0 for state, row in first)
        self.may_end = has_end or is_stop != Among(frozenset())

    def mover(self, generator: np.random.Generator, horizon: float) -> Mover:
        return _Explorer(self, generator, horizon)

    def finished(self, paths: Paths) -> Paths:
        return paths.among_visited()

    def ways(self, state: Hashable, number: Callable[[Hashable], int]) -> Ways:
        """Return the ways out of a state, to targets as `number` numbers them."""
        if self.is_stop(state):
            return Ways(NEVER)
        if state not in self._races:
            clocks = self.model._rule(state)
            if isinstance(clocks, Iterable) and not isinstance(clocks, Mapping | str):
                rest = iter(clocks)
                head = list(islice(rest, 1))
                if head and isinstance(head[0], Jump):
                    return Ways(_Listed(self, state, chain(head, rest), number))
                clocks = [*head, *islice(rest, MAX_VISITED_STATES)]
            self._races[state] = self._race(state, clocks)
        labels, (afresh, clock, ringing) = self._races[state]
        numbers = np.array([*map(number, labels), NOWHERE])
        return Ways(_Renumbered(afresh, numbers), clock, _Renumbered(ringing, numbers))

    def _race(self, state: Hashable, clocks: Any) -> tuple[States, Ways]:
        declaration = reduce(ClockDeclaration.substituted, self.model._substitutions, declare_clocks({state: clocks}))  # type: ignore[arg-type]
        model = Model._declared(declaration, None, None)
        require_numbers(model)
        if len(names := [name for law, _, name in declaration.races[0] if name and law._rate is None]) > 1:
            raise ModelError(
                f"In state {state!r}, the clocks {listing(names)} may both keep running, and a path remembers one age. "
                "Give a plain law for each that never carries on."
            )
        return model.states, ways_of(model)[0]

    def law(self, given: Any) -> Law:
        law = reduce(lambda law, values: values.law(law), self.model._substitutions, as_law(given, "A Jump's law"))
        require_numbers(law)
        return quick(law)

    def chance(self, given: Any) -> float:
        chance = exact(given, "A Jump's probability")
        chance = reduce(lambda chance, values: values.expression(chance), self.model._substitutions, chance)
        if not (chance.is_number and chance.is_nonnegative):
            raise ModelError(f"A Jump's probability is {chance}. A simulation needs a number from 0 up.")
        return float_of(chance)


class _Explorer(StockedMover):
    """Numbers the states as its own paths meet them, so that no batch depends on another."""

    def __init__(self, dynamics: CountableDynamics, generator: np.random.Generator, horizon: float) -> None:
        self._labels: list[Hashable] = []
        self._numbers: dict[Hashable, int] = {}
        self._horizon = horizon * JUST_AFTER
        sample = dynamics.model._sample
        start: dict[int, sp.Expr] = {self._number(sample.states[i]): p for i, p in sample._start.items()}
        ways = Lazy(lambda i: dynamics.ways(self._labels[i], self._number))
        super().__init__(self._labels, Choice(start), ways.__getitem__, generator)

    def _number(self, state: Hashable) -> int:
        if require_hashable(state) not in self._numbers:
            if len(self._labels) >= MAX_VISITED_STATES:
                raise TooLargeError(
                    f"The paths meet over {MAX_VISITED_STATES:,} states, the last being {state!r:.60}. Take a shorter "
                    "horizon, or stop them with until=. Rates that grow fast can make endless jumps in a finite time."
                )
            self._numbers[state] = len(self._labels)
            self._labels.append(state)
        return self._numbers[state]

    def alone(self, path: int, state: int, time: float) -> Walk:
        # New states are dear, so this draws nothing past the horizon.
        for target, duration in super().alone(path, state, time):
            yield target, duration
            if (time := time + duration) > self._horizon:
                return


@dataclass(frozen=True)
class _Renumbered(Exit):
    exit: Exit
    numbers: Indices

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        targets, durations = self.exit.draw(generator, size)
        return Draws(self.numbers[targets], durations)


class _Listed(Exit):
    """Jumps that are read only as far as the draws need them."""

    def __init__(
        self, dynamics: CountableDynamics, state: Hashable, jumps: Iterator[Any], number: Callable[[Hashable], int]
    ) -> None:
        self._dynamics, self._state, self._unread, self._number = dynamics, state, jumps, number
        self._jumps: list[Jump] = []
        self._sums = [0.0]

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        levels = generator.random(size)
        targets, durations = np.empty(size, np.intp), np.empty(size)
        with about(self._state):
            self._read_past(levels.max())
            chosen = np.searchsorted(self._sums[1:-1], levels, "right")
            for position, places in groups(chosen):
                jump = self._jumps[position]
                targets[places] = self._number(jump.target)
                durations[places] = self._dynamics.law(jump.law)._draw(generator, len(places))
        return Draws(targets, durations)

    def _read_past(self, level: float) -> None:
        while self._sums[-1] <= level and (jump := next(self._unread, None)) is not None:
            if not isinstance(jump, Jump):
                raise ModelError("The exits mix Jump with other things. Give either jumps or clocks.")
            if len(self._jumps) >= MAX_VISITED_STATES:
                raise TooLargeError(
                    f"The first {MAX_VISITED_STATES:,} jumps of state {self._state!r} have probability "
                    f"{self._sums[-1]:.9g}, and a draw fell beyond them. Check their sum, or join the far ones."
                )
            self._jumps.append(jump)
            self._sums.append(self._sums[-1] + self._dynamics.chance(jump.probability))
        if not level - FLOAT_SLACK < self._sums[-1] < 1 + FLOAT_SLACK:
            raise ModelError(f"The probabilities of the jumps sum to {self._sums[-1]:.9g}, not to 1.")
