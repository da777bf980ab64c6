"""What a path must remember beside its state: which ages are unknowns, and which fixed times are in step.

Fixed times that count from one instant have exact offsets. They share one unknown, the age of a *slot*: the time until
the first of them is due. When it ends, those that are due ring together, and the others make a new slot with any fixed
times that then start. For a curve, the fixed times that count from time 0 need no unknown at all: they have dates.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cache
from typing import Literal, NamedTuple

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.engines.projection.durations import Spread, durations_of
from smpsym.errors import ModelError, listing
from smpsym.kernels.clock_graph import Arrival, ClockGraph, Counts, has_age
from smpsym.kernels.kernel import Move
from smpsym.numerics.graphs import closure

# Clocks, each with the time until it is due. A clock is known by its name, or else by its position in its race.
Member = tuple[Fraction, str, int]
Members = tuple[Member, ...]

_NOW = Fraction(0)


class Age(NamedTuple):
    """One unknown age: the number of its duration, and its clocks with their times left when that is over."""

    duration: int
    members: Members


# Ages in ascending order, each with its number of copies.
Ages = tuple[tuple[Age, int], ...]


class Situation(NamedTuple):
    """A node of the clock graph with its ages.

    Time passes only in a "stay". An "entry" is about to start the clocks that are not `kept`, and in a "due" some
    ring at once. `exact` has the clocks whose times left are known now; in a stay they are paused. `dated` has those
    that are known from the last date of the calendar. `is_date` says that this instant is one.
    """

    kind: Literal["stay", "entry", "due"]
    node: int
    ages: Ages = ()
    exact: Members = ()
    dated: Members = ()
    kept: Counts = ()
    is_date: bool = False


class Step(NamedTuple):
    """A way out of a situation, with its probability, or its rate if an exponential clock rings.

    `ringing` is the position of the age that ends, if one does. `becomes` has what each age turns into, or None if it
    is dropped. The target's further copies start new. `move` is the jump between states, if there is one.
    """

    target: Situation
    weight: float
    becomes: tuple[Age | None, ...]
    ringing: int | None = None
    move: Move | None = None


class Situations:
    """The steps from any situation of one model, which are worked out when they are first asked for."""

    def __init__(self, graph: ClockGraph) -> None:
        self.graph = graph
        self.durations: list[Fraction | Spread] = []
        self._numbers: dict[Fraction | Spread, int] = {}
        self.steps, self._resumable = cache(self._steps), cache(self._states_leading_to)

    def state(self, situation: Situation) -> int:
        return self.graph.nodes[situation.node].state

    def is_running(self, node: int, member: Member) -> bool:
        return all(name != member[1] for name, _ in self.graph.nodes[node].paused)

    def is_slot(self, age: Age) -> bool:
        return isinstance(self.durations[age.duration], Fraction)

    def is_sure(self, here: Situation, step: Step) -> bool:
        """Say whether a step is possible at any ages: its clock can ring at once, or all the others can wait for it."""
        if step.ringing is None:
            return True
        ringing = here.ages[step.ringing][0]
        if isinstance(own := self.durations[ringing.duration], Spread) and len(own.pieces) == 1:
            return True
        others = (age for age, _ in here.ages if age != ringing and self.is_running(here.node, age.members[0]))
        return all(isinstance(each := self.durations[age.duration], Spread) and each.is_endless for age in others)

    def names(self, node: int, members: Iterable[Member]) -> str:
        """Return clocks as a message shows them."""
        return listing(dict.fromkeys(name or self.graph.race(node)[k].law for _, name, k in members))

    def at_next_date(self, stay: Situation, elapsed: Fraction) -> Situation:
        """Return what a stay is once so much of the calendar has passed."""
        exact = tuple(sorted((*stay.exact, *_later(stay.dated, elapsed))))
        return Situation("due", stay.node, stay.ages, exact, is_date=True)

    def _steps(self, here: Situation) -> list[Step]:
        if here.kind == "entry":
            return list(self._starting(here))
        if here.kind == "due":
            return list(self._ringing(here, here.exact, None))
        found = [step for k in range(len(here.ages)) for step in self._ending(here, k)]
        for position, weight, arrival in self.graph.moves[here.node]:
            if (rate := self.graph.race(here.node)[position].law._rate) is not None:
                found.append(self._jump(here, arrival, float_of(weight * rate), here.exact, None))
        return found

    def _age(self, duration: Fraction | Spread, members: Members) -> Age:
        if duration not in self._numbers:
            self._numbers[duration] = len(self.durations)
            self.durations.append(duration)
        return Age(self._numbers[duration], members)

    def _starting(self, here: Situation) -> Iterator[Step]:
        """Start the new copies, with a branch for each part of their laws."""
        kept = dict(here.kept)
        branches: dict[tuple[Ages, Members], float] = {(here.ages, here.exact): 1.0}
        for position, clock in enumerate(self.graph.race(here.node)):
            label = (clock.name, 0) if clock.name and has_age(clock) else ("", position)
            for _ in range(clock.copies - kept.get(label[0], 0) if clock.law._rate is None else 0):
                branches, earlier = defaultdict(float), branches
                for (ages, exact), weight in earlier.items():
                    for duration, chance in durations_of(clock.law):
                        if isinstance(duration, Spread):
                            key = _counted([*ages, (self._age(duration, ((_NOW, *label),)), 1)]), exact
                        else:
                            key = ages, exact if duration is None else tuple(sorted((*exact, (duration, *label))))
                        branches[key] += weight * chance
        for (ages, exact), weight in branches.items():
            target = self._settled(here._replace(kind="due", ages=ages, exact=exact, kept=()))
            yield Step(target, weight, tuple(age for age, _ in here.ages))

    def _settled(self, here: Situation) -> Situation:
        """Return the stay that an instant leads to, unless some clock is due in it."""
        running = tuple(member for member in here.exact if self.is_running(here.node, member))
        if running and running[0][0] == 0:
            return here
        paused = tuple(member for member in here.exact if member not in running)
        stay = here._replace(kind="stay", exact=paused, is_date=False)
        if here.is_date or not running:
            return stay._replace(dated=running or here.dated)
        slot = self._age(running[0][0], _later(running, running[0][0]))
        return stay._replace(ages=_counted([*here.ages, (slot, 1)]))

    def _ending(self, here: Situation, k: int) -> Iterable[Step]:
        members = here.ages[k][0].members
        if not self.is_running(here.node, members[0]):
            return ()
        return self._ringing(here, tuple(sorted((*here.exact, *members))), k)

    def _ringing(self, here: Situation, exact: Members, ringing: int | None) -> Iterator[Step]:
        """Ring those of the exact clocks that are due. Their slot may have none, if the first was dropped."""
        due = [member for member in exact if member[0] == 0]
        if not due:
            left = _counted((age, count - (k == ringing)) for k, (age, count) in enumerate(here.ages))
            target = here._replace(kind="due", ages=left, exact=exact)
            yield Step(self._settled(target), 1.0, tuple(age for age, _ in here.ages), ringing)
            return
        places = {clock.name: k for k, clock in enumerate(self.graph.race(here.node))}
        arrivals = self.graph.together(here.node, (places[name] if name else k for _, name, k in due))
        if arrivals is None:
            raise ModelError(
                f"In state {self.graph.states[self.state(here)]!r}, the clocks {self.names(here.node, due)} can ring "
                "at the same instant. The path depends on which rings first, and nothing says which does. Make one of "
                "the times slightly longer, or declare the joint event as one clock with a branch for each outcome."
            )
        for arrival, chance in arrivals.items():
            yield self._jump(here, arrival, float_of(chance), exact[len(due) :], ringing)

    def _jump(self, here: Situation, arrival: Arrival, weight: float, exact: Members, ringing: int | None) -> Step:
        node, state = arrival.node, self.graph.nodes[arrival.node].state
        names = {name for name, _ in arrival.kept if state in self._resumable(name)}

        def kept(members: Members) -> Members:
            return tuple(member for member in members if member[1] in names)

        counts = [count - (k == ringing) for k, (_, count) in enumerate(here.ages)]
        becomes = tuple(
            age._replace(members=members) if count and (members := kept(age.members)) else None
            for (age, _), count in zip(here.ages, counts, strict=True)
        )
        for age in filter(None, becomes):
            if len({self.is_running(node, member) for member in age.members}) > 1:
                raise self._out_of_step(node, age.members)
        if not all(self.is_running(node, member) for member in kept(here.dated)):
            raise self._out_of_step(node, kept(here.dated))
        ages = _counted((age, count) for age, count in zip(becomes, counts, strict=True) if age)
        target = Situation("entry", node, ages, kept(exact), kept(here.dated), arrival.kept, here.is_date)
        return Step(target, weight, becomes, ringing, (self.state(here), state))

    def _out_of_step(self, node: int, members: Members) -> ModelError:
        paused = (member for member in members if not self.is_running(node, member))
        return ModelError(
            f"The fixed time {self.names(node, paused)} is paused at a random moment in state "
            f"{self.graph.states[self.graph.nodes[node].state]!r}, while it is in step with another or with time 0. "
            "The projection cannot follow that."
        )

    def _states_leading_to(self, name: str) -> set[int]:
        """Return the states from which a clock may run again. Elsewhere its paused age is forgotten."""
        sources: dict[int, set[int]] = {}
        for i, race in enumerate(self.graph.races):
            for j in (j for clock in race for j in clock.branches):
                sources.setdefault(j, set()).add(i)
        listing_it = (i for i, race in enumerate(self.graph.races) if any(clock.name == name for clock in race))
        return closure(listing_it, lambda j: sources.get(j, ()))


def _later(members: Members, elapsed: Fraction) -> Members:
    return tuple((left - elapsed, name, position) for left, name, position in members)


def _counted(ages: Iterable[tuple[Age, int]]) -> Ages:
    counts = Counter[Age]()
    for age, count in ages:
        counts[age] += count
    return tuple(sorted((+counts).items()))
