"""The jumps that a symbolic solution relies on, and the values of the parameters at which they are possible.

A solution takes every jump with symbols as possible, and reads from that graph where the process ends up and whether a
passage is certain. Values can rule a jump out, as when a `Fixed(T)` comes after the end of a `Uniform`. Mostly that
only puts a 0 into the program. The solution fails where the closed classes change with it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.transform import laplace
from smpsym.declarations.conditions import ALWAYS, Possibility, of_measure, of_weight
from smpsym.engines.protocol import Declared
from smpsym.kernels.transitions import race_row, rates_of
from smpsym.laws.law import Law
from smpsym.model.model import Model
from smpsym.model.requests import Question, models_in
from smpsym.numerics.graphs import closure, strong_components

# These average over the closed classes.
_LONG_RUN = {"steady_availability", "steady_unavailability", "steady_state", "failure_frequency", "rate"}
# These read no classes: they are about one stay, or discounting makes every equation solvable.
_BLIND_TO_CLASSES = {"sojourn", "discounted"}
# Each set of jumps that is tried costs a search of the graph. Past this many visits of a jump, or this many searches of
# a large graph, every jump counts as needed: that is safe, and only leaves more points to be solved afresh.
_MAX_JUMPS_VISITED, _SEARCHES_OF_ANY_GRAPH = 10_000, 16
# Nodes beside the states: before the start, and a stay that never ends.
_ENTRY, _AT_REST = -1, -2

Jumps = dict[int, dict[int, Possibility]]


class Need(NamedTuple):
    """At least one of some jumps must be possible. `jumps` names them, for a message."""

    possibility: Possibility
    jumps: str

    def fails_at(self, values: Mapping[sp.Symbol, sp.Expr]) -> bool:
        """Say whether these values, which may leave symbols open, rule all the jumps out."""

        def is_absent(margin: sp.Expr) -> bool:
            value = margin.xreplace(values)
            return bool(value.is_number and not value.evalf(30).is_extended_positive)

        return all(any(map(is_absent, way)) for way in self.possibility)


def needs(owner: object, questions: Sequence[Question] | None, positive: Collection[sp.Expr] = ()) -> list[Need]:
    """Return what the symbolic answers to some questions rely on, given margins that are known to be positive.

    If the questions are None, they are not known, and every jump is needed.
    """
    if questions is not None and not questions:
        return []
    graphs: dict[object, _Graph] = {}

    def graphs_of(models: Iterable[Declared]) -> Iterator[_Graph]:
        for model in models:
            if isinstance(model, Model) and model._symbols and model._declaration.obstacle is None:
                yield graphs.setdefault((model._declaration, *model._start.items()), _Graph(model, positive))

    opaque = _models_behind_laws(owner) if questions else [*models_in(owner), *_models_behind_laws(owner)]
    found = [need for graph in graphs_of(opaque) for need in graph.each_jump()]
    for question in questions or ():
        asked = models_in(owner if question.owner is None else question.owner)
        found += [need for graph in graphs_of(asked) for need in graph.needs(question)]
    return list({need.possibility: need for need in reversed(found)}.values())[::-1]


def _models_behind_laws(owner: object) -> Iterator[Declared]:
    """Yield the models whose passage times are the owner itself, or are among its laws."""
    if isinstance(owner, Law):
        parts = owner._arguments if owner._symbols else ()
    elif isinstance(owner, tuple):
        parts = owner
    else:
        for model in models_in(owner):
            yield from _models_behind_laws(tuple(model._declaration._distinct_laws))
        return
    for part in parts:
        yield from models_in(part)
        yield from _models_behind_laws(part)


class _Graph:
    """A model's jumps, each with what makes it possible."""

    def __init__(self, model: Model, positive: Collection[sp.Expr]) -> None:
        self._model, self._positive = model, frozenset(positive)

    def needs(self, question: Question) -> list[Need]:
        name, owner = question.name, question.owner
        if name in _BLIND_TO_CLASSES or not self._open:
            return []
        if name in _LONG_RUN and not self._has_endless_stay:
            return self._keeping_classes((), all_reached=False)
        if isinstance(owner, Model) and not self._has_endless_stay:
            if name in ("mttf", "time_to_failure") and owner._down:
                found = self._keeping_classes(owner._down, all_reached=True)
                if name == "mttf" and not _closed_classes(self._until(owner._down), ()):
                    # A program that divides by a parameter of 0 gives the infinite mean, or else NaN.
                    return [need for need in found if not all(x.is_Symbol for way in need.possibility for x in way)]
                return found
            if name in ("first_passage", "hitting_probability"):
                targets = owner._several_states(question.arguments[0], name)
                return self._keeping_classes(targets, all_reached=name == "first_passage")
        return self.each_jump()

    def each_jump(self) -> list[Need]:
        return [self._need([possibility]) for possibility in self._open]

    def _keeping_classes(self, targets: Collection[int], all_reached: bool) -> list[Need]:
        """Return what keeps one closed class inside each of the model's, and none elsewhere, until the targets.

        With `all_reached`, a passage that may never end must stay so: its infinite mean is no limit of a program.
        """
        jumps = self._until(targets)
        classes = _closed_classes(jumps, ())
        home = {i: k for k, members in enumerate(classes) for i in members}

        def is_harmless(absent: Collection[Possibility]) -> bool:
            homes = sorted(home.get(members[0], -1) for members in _closed_classes(jumps, absent))
            if homes != list(range(len(classes))):
                return False
            return not (all_reached and classes) or not home.keys().isdisjoint(closure([_ENTRY], _moves(jumps, absent)))

        used = {possibility for row in jumps.values() for possibility in row.values()}
        searches = max(_SEARCHES_OF_ANY_GRAPH, _MAX_JUMPS_VISITED // sum(map(len, jumps.values())))
        harmful = _least_harmful_sets([each for each in self._open if each in used], is_harmless, searches)
        return [self._need(absent) for absent in harmful]

    def _until(self, targets: Collection[int]) -> Jumps:
        """Return the jumps of the nodes that are reached before a target."""
        reached = closure([_ENTRY], lambda i: (j for j in self._jumps[i] if j not in targets))
        return {i: self._jumps[i] for i in reached}

    def _need(self, possibilities: Sequence[Possibility]) -> Need:
        ways = dict.fromkeys(way for possibility in possibilities for way in possibility)
        return Need(tuple(ways), " or ".join(self._named(*self._open[possibility]) for possibility in possibilities))

    def _named(self, source: int, target: int) -> str:
        states = self._model._declaration.states
        if source == _ENTRY:
            return f"a start in {states[target]!r}"
        if target == _AT_REST:
            return f"an endless stay in {states[source]!r}"
        return f"the jump from {states[source]!r} to {states[target]!r}"

    @cached_property
    def _open(self) -> dict[Possibility, tuple[int, int]]:
        """What the values decide, each with the first jump that hangs on it."""
        found: dict[Possibility, tuple[int, int]] = {}
        for i, row in self._jumps.items():
            for j, possibility in row.items():
                if possibility != ALWAYS:
                    found.setdefault(possibility, (i, j))
        return found

    @cached_property
    def _jumps(self) -> Jumps:
        jumps: Jumps = {_ENTRY: {i: of_weight(weight) for i, weight in self._model._start.items()}, _AT_REST: {}}
        for i, row in enumerate(self._rows):
            if isinstance(row, MarkovRow):
                jumps[i] = {j: of_weight(rate) for j, rate in row.rates.items()}
                continue
            jumps[i] = {j: of_measure(measure) for j, measure in row.exits.items()}
            if row.never_leaves != 0:
                jumps[i][_AT_REST] = of_weight(row.never_leaves)
        distinct = {possibility for row in jumps.values() for possibility in row.values()}
        reduced = {possibility: self._reduced(possibility) for possibility in distinct}
        return {i: {j: reduced[possibility] for j, possibility in row.items()} for i, row in jumps.items()}

    def _reduced(self, possibility: Possibility) -> Possibility:
        ways = dict.fromkeys(tuple(margin for margin in way if margin not in self._positive) for way in possibility)
        return ALWAYS if () in ways else tuple(ways)

    @cached_property
    def _rows(self) -> Sequence[AnyRow]:
        """The rows of single stays. Those of cycles under a running clock show the same jumps in far longer terms."""
        declaration = self._model._declaration
        if not declaration.kernel.carried:
            return declaration.kernel.rows
        races = [list(declaration.transitions(i) or ()) for i in range(len(declaration.states))]
        return [
            MarkovRow(rates_of(race)) if all(clock.law._rate is not None for clock in race) else race_row(race)
            for race in races
        ]

    @cached_property
    def _has_endless_stay(self) -> bool:
        """Whether a stay ends for sure but has no finite mean, so that it matters which single states are reached."""
        rows = (row for row in self._model._kernel.rows if not isinstance(row, MarkovRow) and row.never_leaves == 0)
        return any(_may_be_infinite(laplace(row.survival, sp.S.Zero)) for row in rows)


def _may_be_infinite(mean: sp.Expr) -> bool:
    return mean is sp.oo or any(piece is sp.oo for cases in mean.atoms(sp.Piecewise) for piece, _ in cases.args)


def _moves(jumps: Jumps, absent: Collection[Possibility]) -> Callable[[int], list[int]]:
    """Return the successors among the nodes of `jumps`."""
    return lambda i: [j for j, possibility in jumps[i].items() if j in jumps and possibility not in absent]


def _closed_classes(jumps: Jumps, absent: Collection[Possibility]) -> list[list[int]]:
    """Return the classes that no jump leaves, for another class or for a target."""

    def is_closed(members: set[int]) -> bool:
        return all(j in members or possibility in absent for i in members for j, possibility in jumps[i].items())

    classes = strong_components(jumps, _moves(jumps, absent))
    return [members for members in classes if members != [_ENTRY] and is_closed(set(members))]


def _least_harmful_sets(
    candidates: list[Possibility], is_harmless: Callable[[Collection[Possibility]], bool], searches: int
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
