"""The jumps that an answer relies on where the model has no kernel, so that a refinement gave it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice

import sympy as sp

from smpsym.algebra.linear.evaluator import Recorder
from smpsym.declarations.conditions import Possibility, by_order, of_measure, of_weight
from smpsym.engines.refinement.cuts import Scope, presence_in, until
from smpsym.engines.refinement.phases import phases_of
from smpsym.engines.refinement.search import MAX_STAGED_STATES, Refinement, Refinements
from smpsym.engines.refinement.shared import scopes_asked
from smpsym.errors import SmpsymError
from smpsym.kernels.transitions import Transition
from smpsym.model.base import ModelBase
from smpsym.model.jump_graph import Need
from smpsym.model.parametrised import Parametrised
from smpsym.model.requests import Question

_ABOUT_STATES = {"first_passage", "hitting_probability", "until"}


class RefinedJumps:
    """What each measure needs of a model with clocks and no kernel. `of_kernel` says that for a model with one."""

    def __init__(
        self,
        model: ModelBase,
        positive: Collection[sp.Expr],
        orders_only: bool,
        of_kernel: Callable[[ModelBase, Question], list[Need]],
    ) -> None:
        self._model, self._positive, self._orders_only, self._of_kernel = model, positive, orders_only, of_kernel

    def each_jump(self) -> list[Need]:
        """Return every jump that values may rule out, which is enough for any question."""
        weights = () if self._orders_only else self._model._start.items()
        starts = (Need(of_weight(weight), f"a start in {self._model.states[i]!r}") for i, weight in weights)
        return self._open([*starts, *self._declared(range(len(self._model.states)))])

    def needs(self, question: Question) -> list[Need]:
        """Return what a question needs. Asking it again of a stand-in shows which refinement answers it."""
        if not (every := self.each_jump()) or (tried := self._tried(question)) is None:
            return []
        if len({found.cut for found in tried}) != 1:
            return every
        found = tried[-1]
        inside = (self._in_own_states(need, found) for need in self._of_kernel(found.model, self._put(question, found)))
        # The way into a closed class is no part of the refinement, but it must stay open.
        left_out = () if found.cut.entry is None else set(range(len(self._model.states))) - found.cut.states
        return [*inside, *self._open(self._declared(left_out))]

    def without_ties(self, question: Question | None = None) -> list[Need]:
        """Return that the symbolic times differ which a question's refinements take to be different.

        Without a question, they are the first refinements for the usual ones.
        """
        model, laws = self._model, self._model._declaration._distinct_laws
        if self._orders_only or not any(law._symbols and law._rate is None and law._increment.masses for law in laws):
            return []
        if not (tried := question and self._tried(question)):
            graph = model._declaration.graph
            scopes = (Scope(), presence_in(graph, model._down), until(graph, model._down))
            tried = [found for scope in scopes for found in islice(Refinements(model, scope), 1)]
        margins = (margin for found in tried for margin, strict in found.model._declaration.conditions() if strict)
        return self._open(Need(((gap,),), "that one clock rings before another") for gap in margins if gap.free_symbols)

    def _tried(self, question: Question) -> list[Refinement[ModelBase]] | None:
        """Return the refinements that a question is seen to use; None if it goes on to a later engine."""
        owner, name, arguments, _ = question
        if not isinstance(owner, Parametrised):
            return []
        stand_in = owner._with(_recorder=Recorder(owner._inexact))
        try:
            asked = scopes_asked(self._model, lambda: getattr(stand_in, name)(*arguments))
        except SmpsymError:
            return []
        return None if asked is None else [found for found, _ in asked]

    def _put(self, question: Question, found: Refinement[ModelBase]) -> Question:
        """Return the question in the refinement's states; with no name if it has none there."""
        if question.name in _ABOUT_STATES:
            targets = found.inside(self._model._several_states(question.arguments[0], question.name))
            if targets:
                return question._replace(arguments=[[found.model.states[k] for k in sorted(targets)]])
        return question._replace(name="") if question.name in (*_ABOUT_STATES, "return_time") else question

    def _in_own_states(self, need: Need, found: Refinement[ModelBase]) -> Need:
        if need.declaration is None or any(b < 0 or not found.is_jump(a, b) for a, b in need.moves):
            return Need(need.possibility, need.jumps)
        moves = frozenset((found.origin(a), found.origin(b)) for a, b in need.moves)
        return need._replace(declaration=self._model._declaration, moves=moves)

    def _declared(self, sources: Iterable[int]) -> Iterator[Need]:
        declaration, states = self._model._declaration, self._model.states
        for i in sorted(sources):
            race, moves = declaration.graph.races[i], declaration.graph.moves[i]
            # A clock that cannot win from a fresh start may be left out only if no age is kept in or from its state.
            is_fresh = not any(declaration.graph.carried[i]) and not any(move.arrival.kept for move in moves)
            ways = list(by_order(race).items())
            ways += [] if self._orders_only else [way for clock in race for way in _by_weights(clock)]
            for j, possibility in ways:
                need = Need(possibility, f"the jump from {states[i]!r} to {states[j]!r}")
                yield need._replace(declaration=declaration, moves=frozenset([(i, j)])) if is_fresh else need

    def _open(self, found: Iterable[Need]) -> list[Need]:
        """Return the needs without the margins that are known to be positive, and only those that can still fail."""

        def reduced(possibility: Possibility) -> Possibility:
            return tuple(tuple(margin for margin in way if margin not in self._positive) for way in possibility)

        needs = (need._replace(possibility=reduced(need.possibility)) for need in found)
        return [need for need in needs if need.possibility and all(need.possibility)]


def _by_weights(clock: Transition) -> Iterator[tuple[int, Possibility]]:
    """Yield each target with what its branch needs, and with what each stage of its clock does."""
    own: list[Possibility] = []
    if clock.law._symbols:
        phases = phases_of(clock.law, MAX_STAGED_STATES)
        weights = {weight for row in (phases.start, *phases.rates) for weight in row.values()} if phases else set()
        own = [*map(of_weight, sorted(weights, key=sp.default_sort_key))] or [of_measure(clock.law._increment)]
    for j, weight, _ in clock.outcomes:
        yield from ((j, possibility) for possibility in (of_weight(weight), *own))
