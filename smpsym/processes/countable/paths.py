"""Models with infinitely many states, whose rule is asked about each state when a path comes near it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import reduce
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.declarations.clocks import ClockDeclaration, clock_pairs, declare_clocks
from smpsym.declarations.declaration import about
from smpsym.engines.paths.declared import ABSORBING, StateExits, exits_of
from smpsym.engines.paths.dynamics import Dynamics, SojournSampler
from smpsym.engines.paths.exits import NOWHERE, Choice, Draws, Exit
from smpsym.engines.paths.homogeneous import BufferedSampler
from smpsym.engines.paths.paths import Paths
from smpsym.engines.paths.stocks import groups
from smpsym.engines.paths.tables import drawable
from smpsym.errors import ModelError, TooLargeError
from smpsym.kernels.kernel import refuse_instant_loops
from smpsym.kernels.regenerative.ages import may_never_ring
from smpsym.kernels.states import States, require_hashable
from smpsym.kernels.transitions import Clock, Restart
from smpsym.laws.checks import FLOAT_SLACK
from smpsym.laws.conversion import as_law
from smpsym.laws.law import Law
from smpsym.laws.substitution import require_values
from smpsym.numerics.graphs import closure
from smpsym.processes.countable.exploration import BEYOND, Jump, Predicate
from smpsym.processes.countable.truncations import Among, Truncations

# Each new state costs a call of the rule and exact arithmetic on its laws, so this bounds the time until a
# process that explodes is refused.
MAX_VISITED_STATES = 50_000


class _Race(NamedTuple):
    """The exits of one state, to targets that index `labels`. `instant` has the targets if it is left at once."""

    labels: States
    exits: StateExits
    instant: list[int]


class CountableDynamics(Dynamics):
    """A `CountableModel`, with no truncation."""

    def __init__(self, model: Truncations, is_stop: Predicate) -> None:
        self.model, self.is_stop = model, is_stop
        self._races: dict[Hashable, _Race] = {}
        sample = model._sample._declaration
        races = (sample.transitions(i) or () for i, state in enumerate(sample.states) if state != BEYOND)
        has_end = any(all(may_never_ring(clock.law) for clock in race) for race in races)
        self.may_end = has_end or is_stop != Among(frozenset())

    def sampler(self, generator: np.random.Generator, horizon: float) -> SojournSampler:
        return _Explorer(self, generator, horizon)

    def finished(self, paths: Paths) -> Paths:
        return paths.among_visited()

    def exits(self, state: Hashable, number: Callable[[Hashable], int]) -> tuple[StateExits, list[int]]:
        """Return a state's exits, and their targets if it is always left at once, as `number` numbers them."""
        if self.is_stop(state):
            return ABSORBING, []
        if state not in self._races:
            clocks = self.model._rule(state)
            if isinstance(clocks, Iterable) and not isinstance(clocks, Mapping | str):
                rest = iter(clocks)
                head = list(islice(rest, 1))
                if head and isinstance(head[0], Jump):
                    return StateExits(_ListedJumps(self, state, chain(head, rest), number)), []
                clocks = [*head, *islice(rest, MAX_VISITED_STATES)]
            self._races[state] = self._race(state, clocks)
        labels, exits, instant = self._races[state]
        numbers = np.array([*map(number, labels), NOWHERE])
        return exits.renumbered(numbers), numbers[instant].tolist()

    def _race(self, state: Hashable, clocks: Any) -> _Race:
        """Read one state's clocks as a model of their own, in which all other states are absorbing."""
        _refuse_unlisted_ages(state, clocks)
        declaration = reduce(ClockDeclaration.substituted, self.model._substitutions, declare_clocks({state: clocks}))  # type: ignore[arg-type]
        require_values("A simulation", declaration.symbols, declaration.generals)
        # The states that lead here are not known, so any named clock may have an age.
        exits = exits_of(declaration, 0, keeps_ages=True)
        if not exits.columns:
            declaration.check()  # it takes the clocks to start together, and would see ties that their ages rule out
        instant = (clock for clock in declaration.transitions(0) if clock.law._rate is None and not clock.law._survival)
        return _Race(declaration.states, exits, [j for clock in instant for j in clock.branches])

    def law(self, given: Any) -> Law:
        """Return a `Jump`'s law, with the model's values in it and ready for drawing."""
        law = reduce(lambda law, values: values.law(law), self.model._substitutions, as_law(given, "A Jump's law"))
        law._require_numbers("A simulation")
        return drawable(law)

    def chance(self, given: Any) -> float:
        """Return a `Jump`'s probability, with the model's values in it."""
        chance = exact(given, "A Jump's probability")
        chance = reduce(lambda chance, values: values.expression(chance), self.model._substitutions, chance)
        if not (chance.is_number and chance.is_nonnegative):
            raise ModelError(f"A Jump's probability is {chance}. A simulation needs a number from 0 up.")
        return float_of(chance)


def _refuse_unlisted_ages(state: Hashable, clocks: Any) -> None:
    """Refuse the options of clocks that need the graph of all the states. An exponential clock has no age to keep."""
    for clock, target in clock_pairs(state, clocks):
        used: list[Restart | Clock] = [
            each for each in (target if isinstance(target, Mapping) else [target]) if isinstance(each, Restart)
        ]
        if isinstance(clock, Clock) and clock.law._rate is None and (clock.copies > 1 or clock.resume):
            used = [clock]
        if used:
            raise ModelError(
                f"State {state!r} has {used[0]!r}, but the paths of a CountableModel cannot follow copies=, resume= "
                "or Restart. Bound the states, and declare the model with Model.from_rule."
            )


class _Explorer(BufferedSampler):
    """Numbers the states as its own paths meet them, so that no batch depends on another."""

    def __init__(self, dynamics: CountableDynamics, generator: np.random.Generator, horizon: float) -> None:
        self._labels: list[Hashable] = []
        self._numbers: dict[Hashable, int] = {}
        self._dynamics = dynamics
        self._instant: dict[int, list[int]] = {}
        sample = dynamics.model._sample
        start: dict[int, sp.Expr] = {self._number(sample.states[i]): p for i, p in sample._start.items()}
        # New states are dear, so nothing is drawn past the horizon.
        super().__init__(self._labels, Choice(start), self._explore, generator, horizon)

    def _explore(self, i: int) -> StateExits:
        """Return the exits of a new state, unless it closes a loop that takes no time."""
        exits, targets = self._dynamics.exits(self._labels[i], self._number)
        if targets:
            self._instant[i] = targets
            reached = closure([i], lambda j: self._instant.get(j, ()))
            if reached <= self._instant.keys():
                refuse_instant_loops(States(self._labels), reached, self._instant.__getitem__)
        return exits

    def _number(self, state: Hashable) -> int:
        """Return a state's number, giving it the next one if it is new."""
        if require_hashable(state) not in self._numbers:
            if len(self._labels) >= MAX_VISITED_STATES:
                raise TooLargeError(
                    f"The paths meet over {MAX_VISITED_STATES:,} states, the last being {state!r:.60}. Take a shorter "
                    "horizon, or stop them with until=. Rates that grow fast can make endless jumps in a finite time."
                )
            self._numbers[state] = len(self._labels)
            self._labels.append(state)
        return self._numbers[state]


class _ListedJumps(Exit):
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
        """Read jumps until their probabilities sum to more than a level."""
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
