"""The situations that can be reached from some seeds, in the order in which one sweep visits them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property

from smpsym.engines.projection.copies import multiset_count
from smpsym.engines.projection.forms import size_of
from smpsym.engines.projection.situations import Age, Situation, Situations, Step
from smpsym.errors import ModelError, TooLargeError
from smpsym.numerics.graphs import closure, strong_components

# The least order that gives an error estimate, and the unknowns allowed at it. Larger systems take over some seconds
# for the first three digits.
LEAST_ORDER = 4
MAX_UNKNOWNS = 30_000
# Each situation costs calls to NumPy for each order that is tried, however few its unknowns.
MAX_STAYS = 3_000


class Network:
    """`steps` has for each situation its steps, each with the number of its target, or None if it leaves.

    A step leaves if `leaves` says so of its target. No step is followed from a situation that `rests`.
    """

    def __init__(
        self,
        situations: Situations,
        seeds: Iterable[Situation],
        leaves: Callable[[Situation], bool],
        horizon: float = math.inf,
        rests: Callable[[Situation], bool] = lambda situation: False,
    ) -> None:
        self.situations, self._horizon, self.rests = situations, horizon, rests
        met, sources = self._explored(seeds, leaves, rests)
        self.members = _instants_first(met, sources)
        self.numbers = {situation: k for k, situation in enumerate(self.members)}
        self.steps: list[list[tuple[Step, int | None]]] = [
            [] if rests(here) else [(step, self.numbers.get(step.target)) for step in situations.steps(here)]
            for here in self.members
        ]

    def _explored(
        self, seeds: Iterable[Situation], leaves: Callable[[Situation], bool], rests: Callable[[Situation], bool]
    ) -> tuple[list[Situation], dict[Situation, list[Situation]]]:
        """Return the situations breadth first, and instants that lead to each. Too many are refused at once."""
        sources: dict[Situation, list[Situation]] = {seed: [] for seed in seeds if not leaves(seed)}
        met, stays, unknowns = list(sources), 0, 0
        for here in met:  # the list grows while it is read
            if here.kind == "stay":
                stays, unknowns = stays + 1, unknowns + self._size(here, lambda _: LEAST_ORDER)
                if unknowns > MAX_UNKNOWNS or stays > MAX_STAYS:
                    raise self.too_large(here, unknowns > MAX_UNKNOWNS)
            for target in (step.target for step in (() if rests(here) else self.situations.steps(here))):
                if target not in sources and not leaves(target):
                    sources[target] = []
                    met.append(target)
                if here.kind != "stay" and target in sources:
                    sources[target].append(here)
        return met, sources

    def too_large(self, here: Situation, has_many_unknowns: bool) -> TooLargeError:
        situations = self.situations
        clocks = situations.names(here.node, [*(member for age, _ in here.ages for member in age.members), *here.dated])
        place = f"state {situations.graph.states[situations.state(here)]!r}, with the clocks {clocks}"
        if has_many_unknowns:
            return TooLargeError(
                f"The projection would need over {MAX_UNKNOWNS:,} unknowns for the ages; the last counted were in "
                f"{place}. Like clocks need far fewer as copies= of one Clock."
            )
        return TooLargeError(
            f"The projection would need over {MAX_STAYS:,} combinations of a state and the offsets of fixed times; the "
            f"last was {place}. Fixed times that keep in step need a short common period."
        )

    def _size(self, situation: Situation, order: Callable[[int], int]) -> int:
        durations = self.situations.durations
        return math.prod(
            multiset_count(size_of(durations[age.duration], order(age.duration), self._horizon), copies)
            for age, copies in situation.ages
        )

    @cached_property
    def _alike_stays(self) -> list[tuple[Situation, int]]:
        """One stay of each shape, and the number of them."""
        shapes = {stay: tuple((age.duration, copies) for age, copies in stay.ages) for stay in self.stays}
        counts = Counter(shapes.values())
        return [(stay, counts[shape]) for shape, stay in {shape: stay for stay, shape in shapes.items()}.items()]

    def size(self, order: Callable[[int], int]) -> int:
        """Return the number of unknowns in the stays, given the order for each duration."""
        return sum(count * self._size(stay, order) for stay, count in self._alike_stays)

    @property
    def stays(self) -> list[Situation]:
        return [situation for situation in self.members if situation.kind == "stay"]

    def _successors(self, k: int) -> Iterator[int]:
        return (target for _, target in self.steps[k] if target is not None)

    @cached_property
    def _classes(self) -> list[list[int]]:
        return strong_components(range(len(self.members)), self._successors)

    @cached_property
    def closed_classes(self) -> list[list[Situation]]:
        """The sets of situations that are never left again."""
        inside = map(set, self._classes)
        closed = (members for members in inside if all(j in members for k in members for _, j in self.steps[k]))
        return [[self.members[k] for k in sorted(members)] for members in closed]

    @cached_property
    def traps(self) -> list[Situation]:
        """One situation of each set that would be closed, if bounded times ruled out every step that they might."""
        sure = [
            [j for step, j in steps if j is not None and self.situations.is_sure(here, step)]
            for here, steps in zip(self.members, self.steps, strict=True)
        ]
        classes = map(set, strong_components(range(len(sure)), lambda k: iter(sure[k])))
        return [self.members[min(members)] for members in classes if all(members.issuperset(sure[k]) for k in members)]

    @property
    def has_cycle(self) -> bool:
        return any(len(members) > 1 for members in self._classes)

    def renewing_slots(self) -> set[int]:
        """Return the durations of the slots whose end can begin another slot, so that they keep their rhythm.

        Two rhythms that never end keep their offset for ever, while their projections would drift apart and settle on
        a wrong value with no sign of it. So they are refused.
        """
        heirs = self._heirs()
        sources: dict[tuple[int, Age | None], list[tuple[int, Age | None]]] = {}
        for line, onward in heirs.items():
            for heir in filter(None, onward):
                sources.setdefault(heir, []).append(line)
        mortal = closure((line for line, onward in heirs.items() if None in onward), lambda x: sources.get(x, ()))
        for k, here in enumerate(self.members):
            endless = [age for age, copies in here.ages if heirs.get((k, age)) and (k, age) not in mortal]
            if sum(copies for age, copies in here.ages if age in endless) > 1:
                raise ModelError(
                    f"The fixed times {self.situations.names(here.node, (m for age in endless for m in age.members))} "
                    "repeat for ever from different random moments, so they keep an offset that the projection cannot "
                    "follow."
                )
        begins = {line for line in heirs if line[1] is None and any(heirs[line])}
        return {age.duration for (_, age), onward in heirs.items() if age and begins.intersection(onward)}

    def _heirs(self) -> dict[tuple[int, Age | None], list[tuple[int, Age | None] | None]]:
        """Return what each slot, or an instant's own moment (None), lives on in after a step, if anything."""
        heirs: dict[tuple[int, Age | None], list[tuple[int, Age | None] | None]] = {}
        is_slot = self.situations.is_slot
        for k, here in enumerate(self.members):
            for step, j in ((step, j) for step, j in self.steps[k] if j is not None):
                moment = (j, None) if step.target.kind != "stay" else _begun(step, here, j, is_slot)
                if here.kind != "stay":
                    heirs.setdefault((k, None), []).append(moment)
                for position, ((age, copies), heir) in enumerate(zip(here.ages, step.becomes, strict=True)):
                    # A paused slot lives on too: two that pause together keep their offset.
                    if is_slot(age):
                        onward = heirs.setdefault((k, age), [])
                        onward += [moment] * (position == step.ringing)
                        if copies > (position == step.ringing):
                            onward.append((j, heir) if heir else None)
        return heirs


def _begun(step: Step, here: Situation, target: int, is_slot: Callable[[Age], bool]) -> tuple[int, Age] | None:
    """Return the slot that a step into a stay begins, if it begins one."""
    new = Counter(dict(step.target.ages))
    for position, ((_, copies), heir) in enumerate(zip(here.ages, step.becomes, strict=True)):
        new.subtract({heir: copies - (position == step.ringing)} if heir else {})
    return next(((target, age) for age in +new if is_slot(age)), None)


def _instants_first(met: Sequence[Situation], sources: dict[Situation, list[Situation]]) -> list[Situation]:
    """Keep the stays in order, and put each instant before the first that it leads to.

    The steps that go backwards then end in entries, which have far fewer unknowns than stays.
    """
    placed: dict[Situation, None] = {}
    instants: Collection[Situation] = [situation for situation in met if situation.kind != "stay"]
    for last in [*(situation for situation in met if situation.kind == "stay"), *instants]:
        before = [last]
        for situation in before:  # the list grows while it is read
            before += [source for source in sources[situation] if source not in placed and source not in before]
        placed |= dict.fromkeys(reversed(before))
    return list(placed)
