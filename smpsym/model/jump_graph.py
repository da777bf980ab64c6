"""A graph whose jumps values can rule out, and the sets of jumps without which its closed classes change."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import sympy as sp

from smpsym.declarations.conditions import ALWAYS, Possibility
from smpsym.declarations.declaration import Declaration
from smpsym.declarations.pruned import AT_REST
from smpsym.kernels.kernel import Move
from smpsym.numerics.graphs import closure, strong_components

# Each set of jumps that is tried costs a search of the graph. Past this many visits of a jump, or this many searches of
# a large graph, every jump counts as needed: that is safe, and only leaves more points to be solved afresh.
_MAX_JUMPS_VISITED, _SEARCHES_OF_ANY_GRAPH = 10_000, 16
# Nodes beside the states and `AT_REST`: before the start, and after the last phase of a law.
ENTRY, END = -1, -3

Jumps = dict[int, dict[int, Possibility]]
Absent = Collection[Possibility]


class Need(NamedTuple):
    """At least one of some jumps must be possible. `jumps` names them, for a message.

    They are the `moves` of a `declaration`, if it can be solved without them.
    """

    possibility: Possibility
    jumps: str
    declaration: Declaration | None = None
    moves: frozenset[Move] = frozenset()

    def fails_at(self, values: Mapping[sp.Symbol, sp.Expr]) -> bool:
        """Say whether these values, which may leave symbols open, rule all the jumps out."""

        def is_absent(margin: sp.Expr) -> bool:
            value = margin.xreplace(values)
            return bool(value.is_number and not value.evalf(30).is_extended_positive)

        return all(any(map(is_absent, way)) for way in self.possibility)

    @property
    def symbols(self) -> set[sp.Symbol]:
        return {symbol for way in self.possibility for margin in way for symbol in margin.free_symbols}

    @property
    def is_of_plain_parameters(self) -> bool:
        """Whether it fails only where parameters are exactly 0, so that dividing by them gives infinity or NaN."""
        margins = (margin for way in self.possibility for margin in way)
        return all((margin.args[0] if isinstance(margin, sp.Abs) else margin).is_Symbol for margin in margins)


class JumpGraph:
    """Jumps, each with what makes it possible. The margins in `positive` are known to be so.

    A jump to `END` stands for one to the state `ends_in`, if that is given.
    """

    def __init__(
        self,
        jumps: Jumps,
        states: Sequence[Hashable],
        positive: Collection[sp.Expr],
        declaration: Declaration | None = None,
        ends_in: int = END,
    ) -> None:
        def reduced(possibility: Possibility) -> Possibility:
            ways = dict.fromkeys(tuple(margin for margin in way if margin not in positive) for way in possibility)
            return ALWAYS if () in ways else tuple(ways)

        known = {each: reduced(each) for each in {each for row in jumps.values() for each in row.values()}}
        self._jumps: Jumps = {i: {j: known[each] for j, each in row.items()} for i, row in jumps.items()}
        self._jumps[AT_REST] = {}
        self._states, self._declaration, self._ends_in = states, declaration, ends_in

    @cached_property
    def open(self) -> dict[Possibility, list[Move]]:
        """What the values decide, each with the jumps that hang on it."""
        found: dict[Possibility, list[Move]] = {}
        for i, row in self._jumps.items():
            for j, possibility in row.items():
                if possibility != ALWAYS:
                    found.setdefault(possibility, []).append((i, self._ends_in if j == END else j))
        return found

    @property
    def has_no_choices(self) -> bool:
        """Whether there is one start, and at most one way out of each state."""
        return all(len(row) <= 1 for row in self._jumps.values())

    def classes(self, targets: Collection[int] = ()) -> list[list[int]]:
        """Return the closed classes that can be reached before a target."""
        return _closed_classes(self._until(targets), ())

    def has_transient_states(self) -> bool:
        return sum(map(len, self.classes())) < len(self._until(())) - 1

    def starting_in(self, states: Iterable[int]) -> JumpGraph:
        return JumpGraph({**self._jumps, ENTRY: dict.fromkeys(states, ALWAYS)}, self._states, (), self._declaration)

    def returning_to(self, state: int) -> JumpGraph:
        """Return the graph that starts in a state, and in which a jump into it leads to `END`."""
        jumps = {i: {END if j == state else j: each for j, each in row.items()} for i, row in self._jumps.items()}
        return JumpGraph({**jumps, ENTRY: {state: ALWAYS}}, self._states, (), self._declaration, ends_in=state)

    def each_jump(self) -> list[Need]:
        return [self._need([possibility]) for possibility in self.open]

    def jump(self, source: int, target: int) -> list[Need]:
        possibility = self._jumps[source].get(target, ALWAYS)
        return [] if possibility == ALWAYS else [self._need([possibility])]

    def keeping_classes(
        self,
        targets: Collection[int] = (),
        *,
        all_reached: bool = False,
        meeting: Sequence[Collection[int]] = (),
        moving: bool = False,
    ) -> list[Need]:
        """Return what keeps one closed class inside each of the graph's, and none elsewhere, until the targets.

        With `all_reached`, a passage that may never end must stay so: its infinite mean is no limit of a program. Each
        class must go on `meeting` some sets of states, and with `moving` it must keep a jump.
        """
        jumps = self._until(targets)
        classes = _closed_classes(jumps, ())
        home = {i: k for k, members in enumerate(classes) for i in members}

        def traits(members: list[int], absent: Absent) -> list[bool]:
            moves = moving and bool(_moves(jumps, absent)(members[0]))
            return [moves, *(any(i in states for i in members) for states in meeting)]

        def is_harmless(absent: Absent) -> bool:
            left = sorted(_closed_classes(jumps, absent), key=lambda members: home.get(members[0], -1))
            if [home.get(members[0], -1) for members in left] != list(range(len(classes))):
                return False
            if any(traits(new, absent) != traits(old, ()) for new, old in zip(left, classes, strict=True)):
                return False
            return not (all_reached and classes) or not home.keys().isdisjoint(closure([ENTRY], _moves(jumps, absent)))

        return self._against_harm(jumps, is_harmless)

    def keeping_decay(self, targets: Collection[int], with_its_shape: bool) -> list[Need]:
        """Return what keeps the slowest rate at which a Markov chain leaks into the targets, and its eigenvector.

        That rate is continuous in the others, so it can be wrong only by belonging to states that are not reached. The
        eigenvector is continuous where it is the only one, as it is if the classes lie on one path.
        """
        jumps = self._until(targets)

        def is_harmless(absent: Absent) -> bool:
            moves, closed = _moves(jumps, absent), _closed_classes(jumps, absent)
            reached = closure([ENTRY], moves)
            if with_its_shape and closed:
                return len(closed) == 1 and not _closed_classes(jumps, ()) and closed[0][0] in reached
            if any(members[0] in reached for members in closed):
                return True
            classes = strong_components([ENTRY], moves)
            is_one_path = all(any(j in later for i in sooner for j in moves(i)) for later, sooner in pairwise(classes))
            return len(reached) == len(jumps) and (is_one_path or not with_its_shape)

        return self._against_harm(jumps, is_harmless)

    def _against_harm(self, jumps: Jumps, is_harmless: Callable[[Absent], bool]) -> list[Need]:
        used = {possibility for row in jumps.values() for possibility in row.values()}
        searches = max(_SEARCHES_OF_ANY_GRAPH, _MAX_JUMPS_VISITED // max(1, sum(map(len, jumps.values()))))
        harmful = _least_harmful_sets([each for each in self.open if each in used], is_harmless, searches)
        return [self._need(absent) for absent in harmful]

    def _until(self, targets: Collection[int]) -> Jumps:
        """Return the jumps of the nodes that are reached before a target."""
        reached = closure([ENTRY], lambda i: (j for j in self._jumps[i] if j not in targets))
        return {i: self._jumps[i] for i in reached}

    def _need(self, possibilities: Sequence[Possibility]) -> Need:
        ways = dict.fromkeys(way for possibility in possibilities for way in possibility)
        named = " or ".join(self._named(*self.open[possibility][0]) for possibility in possibilities)
        moves = frozenset(move for possibility in possibilities for move in self.open[possibility])
        return Need(tuple(ways), named, None if any(i == ENTRY for i, _ in moves) else self._declaration, moves)

    def _named(self, source: int, target: int) -> str:
        states = self._states
        if source == ENTRY:
            return f"a start in {states[target]!r}"
        if target == AT_REST:
            return f"an endless stay in {states[source]!r}"
        if target == END:
            return f"the end of {states[source]!r}"
        return f"the jump from {states[source]!r} to {states[target]!r}"


def _moves(jumps: Jumps, absent: Absent) -> Callable[[int], list[int]]:
    """Return the successors among the nodes of `jumps`."""
    return lambda i: [j for j, possibility in jumps[i].items() if j in jumps and possibility not in absent]


def _closed_classes(jumps: Jumps, absent: Absent) -> list[list[int]]:
    """Return the classes that no jump leaves, for another class or for a target."""

    def is_closed(members: set[int]) -> bool:
        return all(j in members or possibility in absent for i in members for j, possibility in jumps[i].items())

    classes = strong_components(jumps, _moves(jumps, absent))
    return [members for members in classes if members != [ENTRY] and is_closed(set(members))]


def _least_harmful_sets(
    candidates: list[Possibility], is_harmless: Callable[[Absent], bool], searches: int
) -> list[tuple[Possibility, ...]]:
    """Return sets of which every harmful set holds one: the least harmful sets, if the searches are enough."""
    harmful: list[tuple[Possibility, ...]] = []
    left = candidates
    for size in range(1, len(candidates) + 1):
        for absent in combinations(left, size):
            if (searches := searches - 1) < 0:
                return [(each,) for each in candidates]
            if not any(set(known) <= set(absent) for known in harmful) and not is_harmless(set(absent)):
                harmful.append(absent)
        left = [each for each in left if (each,) not in harmful]
    return harmful
