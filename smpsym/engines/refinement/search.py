"""The refinements of a model that have a kernel."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, cached_property
from types import MappingProxyType
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import sympy as sp

from smpsym.declarations.declaration import Declaration
from smpsym.engines.protocol import Declared
from smpsym.engines.refinement.cuts import Cut, Scope, cuts
from smpsym.engines.refinement.phases import RUNG, Phases, phases_of
from smpsym.engines.refinement.stages import Expansion, Part
from smpsym.errors import ModelError, listing
from smpsym.kernels.clock_graph import ClockGraph
from smpsym.kernels.ergodic import ErgodicDecomposition
from smpsym.kernels.regenerative.phases import has_one_age
from smpsym.laws.families import Gamma
from smpsym.laws.law import Law
from smpsym.numerics.graphs import closure

# The most states of a refinement: as a Markov chain in floats, which is solved on arrays, and otherwise. Like units
# with Erlang times then take about five seconds for a measure, the second in exact fractions.
MAX_STAGED_STATES_IN_FLOATS = 20_000
MAX_STAGED_STATES = 600
# Each state that a clock passes adds a term to the entries of its cycle. A compromise between long entries and many.
_MOST_STATES_PASSED = 6
# Finding the fewest clocks copies the model's moves for each clock. Past this many, only all and none are tried.
_MAX_MOVES_SKETCHED = 20_000

# Stands for any expanded clock, to see at little cost whether the other clocks leave a kernel.
_ANY_STAGES = Phases({0: sp.S.One}, [{0: sp.S.One, RUNG: sp.S.One}])

Process = TypeVar("Process", bound=Declared)


@dataclass(frozen=True, eq=False)
class Refinement(Generic[Process]):
    """A `model` that has a kernel, and answers a question about the `original`.

    Each of its states is one of the original's, with the stages of the `expanded` clocks. A change of stage is no jump
    of the original.
    """

    original: Process
    cut: Cut
    expanded: Mapping[str, Law]
    expansion: Expansion

    @cached_property
    def model(self) -> Process:
        start = self.original._start if self.cut.entry is None else {self.cut.entry: sp.S.One}
        entries = self.expansion.entries
        weights = {k: weight * chance for i, weight in start.items() for k, chance in entries[i].items()}
        down = self.inside(self.original._down)
        return self.original._with(_declaration=self.expansion.declaration, _down=down, _given_start=weights)

    def origin(self, state: int) -> int:
        """Return the original's state."""
        return self.expansion.places[state].state

    def inside(self, states: Collection[int]) -> frozenset[int]:
        """Return the states that stand for some of the original's."""
        return frozenset(k for k, place in enumerate(self.expansion.places) if place.state in states)

    def is_jump(self, source: int, target: int) -> bool:
        """Say whether a move is a jump of the original."""
        return (source, target) not in self.expansion.hidden


@dataclass
class _Attempts:
    """What has been tried for one cut. It holds no reference to the declaration, under which it is kept."""

    part: Part
    choices: list[dict[str, Phases]]
    built: dict[Any, Expansion | None] = field(default_factory=dict)


# A model's stand-ins and variants share its declaration, and so the kernels of its refinements.
_ATTEMPTS: WeakKeyDictionary[Declaration, dict[Cut, _Attempts]] = WeakKeyDictionary()

Search = Callable[["Refinements[Any]"], Iterator[Refinement[Any]]]
# What stands in the place of the usual search for some declarations, while a derivation is written.
OVERRIDES: ContextVar[Mapping[Declaration, Search]] = ContextVar("overrides", default=MappingProxyType({}))


class Refinements(Generic[Process]):
    """The refinements for one question, in the order in which to try them. Each is built when it is reached.

    They hold all that can be reached from the `first` states, by default those of the start.
    """

    def __init__(self, process: Process, scope: Scope, first: Collection[int] = ()) -> None:
        self.process, self._declaration, self.scope = process, process._declaration, scope
        self._first = sorted(first or process._start)
        self.too_large: ModelError | None = None

    def __iter__(self) -> Iterator[Refinement[Process]]:
        return OVERRIDES.get().get(self._declaration, Refinements.searched)(self)

    def searched(self) -> Iterator[Refinement[Process]]:
        if not has_clocks(self._declaration):
            return
        for cut in cuts(self._declaration.graph, self._first, self.scope):
            known = _ATTEMPTS.setdefault(self._declaration, {})
            if cut not in known:
                part = Part(self._declaration, cut)
                known[cut] = _Attempts(part, self._choices(part, cut))
            attempts = known[cut]
            for phases in attempts.choices:
                if (expansion := self._built(attempts, cut, phases)) is not None:
                    yield Refinement(self.process, cut, {name: attempts.part.laws[name] for name in phases}, expansion)

    def _choices(self, part: Part, cut: Cut) -> list[dict[str, Phases]]:
        """Return the sets of clocks to expand: the fewest that leave one age, all, and the fewest for any kernel."""
        found = {name: phases_of(law, MAX_STAGED_STATES_IN_FLOATS) for name, law in part.laws.items()}
        every = {name: phases for name, phases in found.items() if phases is not None}
        if not every:
            return [{}]
        if len(every) * sum(map(len, part.graph.moves)) > _MAX_MOVES_SKETCHED:
            return [every, {}]

        @cache
        def sketch(names: frozenset[str]) -> Declaration:
            return part.expanded(dict.fromkeys(names, _ANY_STAGES), cut.states).declaration

        def fewest(is_enough: Callable[[Declaration], bool]) -> dict[str, Phases]:
            names = frozenset() if is_enough(sketch(frozenset())) else frozenset(every)
            for name in sorted(names, key=lambda name: (-part.size({name: every[name]}), name)):
                names = names - {name} if is_enough(sketch(names - {name})) else names
            return {name: phases for name, phases in every.items() if name in names}

        plain = fewest(lambda declaration: has_one_age(declaration.graph) and _has_kernel(declaration))
        choices = [plain, every, fewest(_has_kernel)]
        if every == found and plain != every and not self._beats_a_chain(part, cut, plain):
            choices.insert(0, every)
        return [phases for k, phases in enumerate(choices) if phases not in choices[:k]]

    def _beats_a_chain(self, part: Part, cut: Cut, phases: Mapping[str, Phases]) -> bool:
        """Say whether leaving the other clocks as they are is likely to be better than the Markov chain of all stages.

        A clock that runs on gives short entries only if its law is an Erlang one, and it passes few states, once each.
        """
        if part.size(phases) > MAX_STAGED_STATES:
            return False
        graph = part.expanded(phases, cut.states).declaration.graph
        onward: dict[int, set[int]] = {}
        for node, move in graph.carrying_moves():
            if not all(isinstance(part.laws[name], Gamma) for name, _ in move.arrival.kept):
                return False
            onward.setdefault(node, set()).update({move.arrival.node} - {node})
        if onward and self._declaration._holds_floats and not self._declaration.symbols:
            return False
        passed = (closure(targets, lambda j: onward.get(j, ())) for targets in onward.values())
        return all(i not in later and len(later) < _MOST_STATES_PASSED for i, later in zip(onward, passed, strict=True))

    def _built(self, attempts: _Attempts, cut: Cut, phases: dict[str, Phases]) -> Expansion | None:
        process, part = self.process, attempts.part
        is_on_arrays = process._inexact and not process._symbols and phases.keys() == part.laws.keys()
        limit = MAX_STAGED_STATES_IN_FLOATS if is_on_arrays else MAX_STAGED_STATES
        if phases and (size := part.size(phases)) > limit:
            self.too_large = ModelError(
                f"In stages, the clocks {listing(phases)} would give up to {size:,} states. The limit is "
                f"{MAX_STAGED_STATES_IN_FLOATS:,} for a Markov chain in floats, and else {MAX_STAGED_STATES:,}."
            )
            return None
        first = self._first if cut.entry is None else [cut.entry]
        # A model that has no down state refuses the measures of failures.
        idle = [] if process._down & cut.states else sorted(process._down)[:1]
        key = (frozenset(phases), tuple(first), self.scope.marked, tuple(idle))
        if key not in attempts.built:
            expansion = part.expanded(phases, first, self.scope.marked, idle)
            is_sound = _has_kernel(expansion.declaration) and (
                cut.entry is None or _forgets_its_start(self._declaration.graph, expansion, cut)
            )
            attempts.built[key] = expansion if is_sound else None
        return attempts.built[key]


def has_clocks(declaration: Declaration) -> bool:
    """Say whether every state is declared by clocks, so that the graph has all the moves."""
    return all(declaration.transitions(i) is not None for i in range(len(declaration.states)))


def _has_kernel(declaration: Declaration) -> bool:
    try:
        if declaration.obstacle is not None:
            return False
        declaration.check()
    except ModelError:  # a tie that only the states which were cut off would settle
        return False
    return True


def _forgets_its_start(graph: ClockGraph, expansion: Expansion, cut: Cut) -> bool:
    """Say whether the long run is the same from every state, as it need not be where some clocks can never win."""
    moves = ((graph.nodes[node].state, graph.nodes[move.arrival.node].state) for node, move in graph.carrying_moves())
    # Clocks that come in with ages of their own may never fall into step, as those of a fresh start are.
    if any(a not in cut.states and b in cut.states for a, b in moves) and not has_one_age(expansion.declaration.graph):
        return False
    everywhere = {k: sp.S.One for k, place in enumerate(expansion.places) if place.state in cut.states}
    return len(ErgodicDecomposition(expansion.declaration.kernel, everywhere).endings) == 1
