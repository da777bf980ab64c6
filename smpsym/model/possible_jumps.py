"""The jumps that a symbolic solution relies on, and the values of the parameters at which they are possible.

A solution takes every jump with symbols as possible, and reads from that graph where the process ends up and whether a
passage is certain. Values can rule a jump out, as when a `Fixed(T)` comes after the end of a `Uniform`. Mostly that
only puts a 0 into the program. The solution fails where the closed classes change with it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import sympy as sp

from smpsym.algebra.linear.arithmetic import ProgramArithmetic
from smpsym.algebra.linear.equation import AnyRow, MarkovRow, Row
from smpsym.algebra.piecewise.source import Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.time_shifts import Advanced, Moved
from smpsym.algebra.piecewise.transform import laplace
from smpsym.declarations.conditions import (
    ALWAYS,
    Possibility,
    by_order,
    is_bent,
    is_taken_for_granted,
    of_measure,
    of_weight,
)
from smpsym.declarations.pruned import AT_REST
from smpsym.engines.model_law import ModelLaw
from smpsym.engines.refinement.engine import RefinementEngine
from smpsym.engines.refinement.times import RefinedLaw
from smpsym.engines.renewal.times import FromEntry, Holding, Passage, Return, Sojourn
from smpsym.engines.renewal.up_down_times import CycleTime, UpOrDownTime
from smpsym.kernels.ergodic import StationaryRegime
from smpsym.kernels.transitions import race_row
from smpsym.laws.absorption import Absorption
from smpsym.laws.combined import GivenFinite
from smpsym.laws.competing_risks import support
from smpsym.laws.law import Law
from smpsym.laws.phase_type import PhaseType
from smpsym.measure import CURVE
from smpsym.model.base import ModelBase
from smpsym.model.jump_graph import END, ENTRY, JumpGraph, Jumps, Need
from smpsym.model.refined_jumps import RefinedJumps
from smpsym.model.requests import MOMENTS, Question, models_in

# These average over the closed classes.
_LONG_RUN = {
    *("steady_availability", "steady_unavailability", "steady_state", "steady_importance", "failure_frequency"),
    "rate",
}
_MEAN_PERIODS = {"mean_up_time", "mean_down_time"}
_PERIODS = {"up_time", "down_time", "cycle_time", "maintainability", "average_failure_rate"}
_PASSAGES = {"mttf", "time_to_failure", "time_to_repair", "first_passage", "hitting_probability"}
_LATE_LIFE = {"asymptotic_failure_rate", "asymptotic_reliability_factor", "quasi_stationary"}
# These read no classes: they are about a finite time, or discounting makes every equation solvable.
_BLIND_TO_CLASSES = {
    *("reliability", "unreliability", "hazard", "availability", "unavailability", "interval_reliability"),
    *("probability", "probability_given_survival", "importance", "expected_total", "variance_of_total"),
    *("discounted", "period", "start_time"),
}
# These can be asked again with the arguments that a question holds, and show their refinement when they are.
_BY_ONE_REFINEMENT = {
    *(_LONG_RUN | _MEAN_PERIODS | _PASSAGES | _LATE_LIFE),
    *("up_time", "down_time", "cycle_time", "return_time", "jump_steady_state", "until", "variance_rate"),
} - {"steady_importance"}
# The question about a policy, whose values are those from every state.
FROM_EVERY_STATE = "policy"


def needs(
    owner: object,
    questions: Sequence[Question] | None,
    positive: Collection[sp.Expr] = (),
    *,
    orders_only: bool = False,
) -> list[Need]:
    """Return what the symbolic answers to some questions rely on, given margins that are known to be positive.

    If the questions are None, they are not known, and every jump is needed. With `orders_only`, all that
    `is_taken_for_granted` holds too.
    """
    if questions is not None and not questions:
        return []
    search = _Search(frozenset(positive), orders_only)
    found: list[Need] = []
    for question in questions or [Question(None, "", [])]:
        found += search.needs(question._replace(owner=owner) if question.owner is None else question)
    return _distinct(found)


def _has_typical_entries(law: Law) -> bool:
    if isinstance(law, RefinedLaw):
        return not isinstance(law._answer, Passage)
    return isinstance(law, FromEntry) and (isinstance(law, Holding) or law._entries is not None)


def _distinct(found: Iterable[Need]) -> list[Need]:
    first: dict[Possibility, Need] = {}
    for need in found:
        first.setdefault(need.possibility, need)
    return list(first.values())


def laws_in(owner: object) -> Iterator[Law]:
    """Yield the laws with symbols that something is made of, at any depth, itself included."""
    if isinstance(owner, Law):
        if owner._symbols:
            yield owner
            yield from laws_in(owner._arguments)
    elif isinstance(owner, tuple):
        for part in owner:
            yield from laws_in(part)
    else:
        for model in models_in(owner):
            yield from laws_in(tuple(model._declaration._distinct_laws))


class _Search:
    """Keeps the graph of each model that the questions reach."""

    def __init__(self, positive: frozenset[sp.Expr], orders_only: bool) -> None:
        self._positive, self._orders_only = positive, orders_only
        self._models: dict[object, _ModelJumps] = {}

    def needs(self, question: Question) -> Iterator[Need]:
        owner, name = question[:2]
        if name == CURVE:
            yield from self._of_curve(owner, *question.arguments)
            return
        if not isinstance(owner, Law):
            yield from self._of_models(question)
        elif name == "lst" and isinstance(owner, Passage | Return | RefinedLaw) and not _has_typical_entries(owner):
            pass  # a positive s is a discount
        else:
            yield from self._of_law(owner, name in MOMENTS)
        # A pruned graph moves the ends of a passage's support, which the order of clocks depends on.
        for law in (law for law in laws_in(owner) if law is not owner):
            yield from self._of_law(law, False, each_jump=self._orders_only and not isinstance(owner, GivenFinite))

    def _of_curve(self, owner: object, name: str) -> Iterator[Need]:
        """At finite times the classes matter only to laws that the long run defines."""
        if name == "maintainability":
            yield from self._of_models(Question(owner, name, []))
        for model in models_in(owner):
            if isinstance(model, ModelBase) and _is_refined(model):
                yield from self._of_model(model, Question(model, "probability", []))
        for law in laws_in(owner):
            if isinstance(law, UpOrDownTime | CycleTime | GivenFinite) or _has_typical_entries(law):
                yield from self.needs(Question(law, "", []))

    def _of_law(self, law: Law, for_moments: bool, each_jump: bool = False) -> Iterator[Need]:
        if not law._symbols:
            return
        if isinstance(law, ModelLaw) and not each_jump:
            yield from self._of_models(_asking_for(law)._replace(for_moments=for_moments))
            return
        for part in law._arguments:
            yield from self._of_models(Question(part, "", []))
        # A law that may never end has an infinite mean, which is no limit of a program.
        if isinstance(law, PhaseType) and not self._orders_only and not law._absorption.is_certain:
            yield from _ending(law._absorption, f"the chance that {law!r} never ends", self._positive)
        if isinstance(law, GivenFinite) and not self._orders_only:
            (whole,) = law._arguments
            yield from _endings(Row({}, whole._survival), f"the end of {whole!r}", self._positive)

    def _of_models(self, question: Question) -> Iterator[Need]:
        for model in models_in(question.owner):
            if isinstance(model, ModelBase) and model._symbols:
                yield from self._of_model(model._plain or model, question)

    def _of_model(self, model: ModelBase, question: Question) -> list[Need]:
        if _is_refined(model):
            refined = RefinedJumps(model, self._positive, self._orders_only, self._of_model)
            if question.name in _BY_ONE_REFINEMENT:
                return [*refined.needs(question), *refined.without_ties(question)]
            return [*([] if question.name in _BLIND_TO_CLASSES else refined.each_jump()), *refined.without_ties()]
        key = (model._declaration, model._down, *model._start.items())
        if key not in self._models:
            self._models[key] = _ModelJumps(model, self._positive, self._orders_only)
        return self._models[key].needs(question)


def _is_refined(model: ModelBase) -> bool:
    return model._declaration.obstacle is not None and isinstance(model._engine, RefinementEngine)


def _asking_for(law: ModelLaw) -> Question:
    """Return the question that a law is the answer to; with no name, if that is not known."""
    model, *given = law._arguments
    if isinstance(law, RefinedLaw):
        name, *given = given
        if name == "up_or_down_time":
            return Question(model, "up_time" if given[0] else "down_time", [])
        if name != "passage":
            return Question(model, name, [model.states[i] for i in given])
    if isinstance(law, Passage | RefinedLaw):
        return Question(model, "first_passage", [[model.states[i] for i in given[0]]])
    if isinstance(law, FromEntry):
        name = "return_time" if isinstance(law, Return) else "sojourn" if isinstance(law, Sojourn) else "holding"
        return Question(model, name, [model.states[i] for i in given])
    if isinstance(law, UpOrDownTime | CycleTime):
        return Question(model, "cycle_time", [])
    # The one law that a system's level gives by itself is its life.
    return Question(model, "" if isinstance(model, ModelBase) else "time_to_failure", [])


class _ModelJumps:
    """A model's graph, and what each measure needs of it."""

    def __init__(self, model: ModelBase, positive: frozenset[sp.Expr], orders_only: bool) -> None:
        self._model, self._positive, self._orders_only = model, positive, orders_only
        self._dated = model._possible_jumps()

    def needs(self, question: Question) -> list[Need]:
        if question.name in _BLIND_TO_CLASSES or self._dated == [] or (self._dated and self._orders_only):
            return []
        if not self._dated and any(cycle.is_timed for cycle in self._model._kernel.cycles.values()):
            return [*self._between_regenerations(question), *self._endings]
        if not self._graph.open and not self._endings:
            return []
        if question.name in ("sojourn", "holding") and not self._model._kernel.carried:
            states = [self._model._one_state(state, question.name) for state in question.arguments]
            return self._graph.jump(*states) if states[1:] else []
        if self._has_endless_stay:
            return [*self._graph.each_jump(), *self._endings]
        found, divides = self._of_graph(question)
        if divides and not self._orders_only:
            # A program that divides by a parameter of 0 gives the infinite mean, or else NaN.
            return [need for need in (*found, *self._endings) if not need.is_of_plain_parameters]
        if question.name in _LONG_RUN and len(self._graph.classes()) == 1 and not self._graph.has_transient_states():
            # So does an endless stay, where the process is sure to come to it.
            return [*found, *(need for need in self._endings if not need.is_of_plain_parameters)]
        return [*found, *self._endings]

    def _between_regenerations(self, question: Question) -> list[Need]:
        """Where ages decide which moves are possible, only the global kernel shows it. No jump can be taken out."""
        model, name = self._model, question.name
        targets = self._targets(name, question.arguments) if name in _PASSAGES else frozenset()
        jumps: Jumps = {ENTRY: {i: of_weight(weight) for i, weight in model._start.items()}}
        jumps |= enumerate(map(_jumps_of, model._kernel.stopped(targets).rows))
        if self._orders_only:
            ends = (end for law in model._declaration._distinct_laws for end in support(law))
            times = set().union(*(end.free_symbols for end in ends))
            jumps = {i: {j: _about(times, each) for j, each in row.items()} for i, row in jumps.items()}
        graph = JumpGraph(jumps, model.states, self._positive)
        if self._has_endless_stay or name not in _LONG_RUN | _PASSAGES | _MEAN_PERIODS:
            return graph.each_jump()
        if name in _PASSAGES:
            return graph.keeping_classes(targets, all_reached=name != "hitting_probability")
        return graph.keeping_classes(meeting=self._references)

    def _of_graph(self, question: Question) -> tuple[list[Need], bool]:
        """Return the jumps that a measure needs, and whether it is a mean that grows without bound as they fade."""
        (owner, name, arguments, for_moments), graph, model = question, self._graph, self._model
        is_component = not isinstance(owner, ModelBase) and name not in ("until", "variance_rate")
        if name in _LONG_RUN or (name in _MEAN_PERIODS and is_component):
            return graph.keeping_classes(meeting=self._references), False
        if name == FROM_EVERY_STATE:
            everywhere = range(len(model.states))
            # Relative values are 0 in the last state of each closed class.
            graph = graph.starting_in(everywhere)
            return graph.keeping_classes(meeting=[{max(members) for members in graph.classes()}]), False
        if is_component:
            # As a rate of such a component fades, a system's life and its rate of decay tend to those at the rate 0.
            is_continuous = name in ("mttf", "asymptotic_failure_rate") or (name == "time_to_failure" and for_moments)
            return graph.each_jump(), is_continuous and graph.has_no_choices
        if name in _PASSAGES or name == "until":
            targets = self._targets(name, arguments)
            is_certain = not graph.classes(targets)
            if name == "until" and not is_certain:
                return graph.each_jump(), False
            found = graph.keeping_classes(targets, all_reached=name != "hitting_probability")
            return found, is_certain and name != "until" and (name == "mttf" or for_moments)
        if name in _LATE_LIFE and not self._orders_only and self._is_markov:
            return graph.keeping_decay(model._down, with_its_shape=name != "asymptotic_failure_rate"), False
        if name == "return_time" and (self._dated is None and not model._kernel.carried):
            graph = graph.returning_to(model._one_state(arguments[0], name))
            return graph.keeping_classes([END], all_reached=True), for_moments and not graph.classes([END])
        if len(graph.classes()) > 1:
            return graph.each_jump(), False
        sides = [model._down, set(range(len(model.states))) - model._down]
        if name in _MEAN_PERIODS and not self._orders_only:
            # Where the periods of the other side cease, the mean is a time divided by a frequency of 0.
            own, other = sides[::-1] if name == "mean_up_time" else sides
            ceasing = (need for need in graph.keeping_classes(meeting=[other]) if not need.is_of_plain_parameters)
            return [*graph.keeping_classes(meeting=[own]), *ceasing], False
        if name in _MEAN_PERIODS or name in _PERIODS:
            return graph.keeping_classes(meeting=[*sides, *self._references]), False
        if name in ("variance_rate", "jump_steady_state"):
            # A variance may count its cycles from the last state too.
            lasts = [{ending.members[-1] for ending in model._ergodic.endings}] if self._references else []
            return graph.keeping_classes(meeting=[*self._references, *lasts], moving=name == "jump_steady_state"), False
        return graph.each_jump(), False

    @cached_property
    def _references(self) -> list[set[int]]:
        """The states from which a solution may count cycles. Its formula is 0/0 where one is left for good.

        A program then gives NaN, which its users handle, so they are listed only for formulas.
        """
        if not self._orders_only:
            return []
        kernel, endings = self._model._kernel, [each for each in self._model._ergodic.endings if not each.at_rest]
        variants = (ProgramArithmetic(start_last=choice) for choice in (True, False))
        return [
            {StationaryRegime(kernel, each, None, variant)._reference() for each in endings} for variant in variants
        ]

    def _targets(self, name: str, arguments: list[object]) -> frozenset[int]:
        if name in ("mttf", "time_to_failure", "time_to_repair"):
            return self._model._side(name == "time_to_repair", name)
        return self._model._several_states(arguments[0], name)

    @cached_property
    def _graph(self) -> JumpGraph:
        model = self._model
        jumps: Jumps = {ENTRY: {i: of_weight(weight) for i, weight in model._start.items()}}
        if self._dated:
            jumps |= enumerate(self._dated)
        elif self._orders_only:
            jumps[ENTRY] = {i: _unless_granted(possibility) for i, possibility in jumps[ENTRY].items()}
            jumps |= ((i, self._by_order(i, row)) for i, row in enumerate(self._rows))
        else:
            jumps |= enumerate(map(_jumps_of, self._rows))
        return JumpGraph(jumps, model.states, self._positive, model._declaration)

    def _by_order(self, state: int, row: AnyRow) -> dict[int, Possibility]:
        targets = [*row.targets, *([AT_REST] if isinstance(row, Row) and row.never_leaves != 0 else [])]
        race = self._model._declaration.transitions(state)
        if isinstance(row, MarkovRow):
            found = {j: _unless_granted(of_weight(rate)) for j, rate in row.rates.items() if is_bent(rate)}
        elif len(targets) == 1:
            found = {}
        elif race is not None:
            found = by_order(race)
        else:
            found = {j: _unless_granted(of_measure(m), m) for j, m in row.exits.items() if _has_open_order(m)}
        if AT_REST in targets[1:] and is_bent(row.never_leaves):
            found[AT_REST] = _unless_granted(of_weight(row.never_leaves))
        return {j: found.get(j, ALWAYS) for j in targets}

    @cached_property
    def _rows(self) -> Sequence[AnyRow]:
        """The rows of single stays. Those of cycles under a running clock show the same jumps in far longer terms."""
        declaration = self._model._declaration
        if not declaration.kernel.carried:
            return declaration.kernel.rows
        return [race_row(declaration.transitions(i) or ()) for i in range(len(declaration.states))]

    @cached_property
    def _endings(self) -> list[Need]:
        """What makes sure that the stays end, where a stay can be endless though all its jumps are possible."""
        if self._dated or self._orders_only:
            return []
        names = (f"the end of a stay in {state!r}" for state in self._model.states)
        pairs = zip(self._rows, names, strict=True)
        return _distinct(need for row, name in pairs for need in _endings(row, name, self._positive))

    @property
    def _is_markov(self) -> bool:
        return bool(self._dated) or all(isinstance(row, MarkovRow) for row in self._rows)

    @cached_property
    def _has_endless_stay(self) -> bool:
        """Whether a stay ends for sure but has no finite mean, so that it matters which single states are reached."""
        rows = () if self._dated else self._model._kernel.rows
        ending = (row for row in rows if not isinstance(row, MarkovRow) and row.never_leaves == 0)
        return any(_may_be_infinite(laplace(row.survival, sp.S.Zero)) for row in ending)


def _jumps_of(row: AnyRow) -> dict[int, Possibility]:
    if isinstance(row, MarkovRow):
        rates: Mapping[int, sp.Expr] = {**row.rates, END: row.lost_rate} if row.loses else row.rates
        return {j: of_weight(rate) for j, rate in rates.items()}
    jumps = {j: of_measure(measure) for j, measure in [*row.exits.items(), (END, row.lost)] if measure}
    return jumps | {AT_REST: of_weight(row.never_leaves)} if row.never_leaves != 0 else jumps


def _has_open_order(measure: Terms) -> bool:
    weights = (*measure.parts.values(), *measure.masses.values())
    return any(time.free_symbols for time in measure.breakpoints) or any(map(is_bent, weights))


def _unless_granted(possibility: Possibility, measure: Terms | None = None) -> Possibility:
    """Leave out what is taken for granted, and the lengths that a density is divided by, as a uniform one is."""
    powers = (power for weight in (measure.parts.values() if measure else ()) for power in weight.atoms(sp.Pow))
    divisors = {sign * x.base.as_content_primitive()[1] for x in powers if x.exp.is_negative for sign in (1, -1)}
    ways = tuple(tuple(x for x in way if x not in divisors and not is_taken_for_granted(x)) for way in possibility)
    return ALWAYS if () in ways else ways


def _about(symbols: Collection[sp.Symbol], possibility: Possibility) -> Possibility:
    """Keep only the margins that hold one of the symbols, and are not taken for granted."""
    ways = tuple(tuple(x for x in way if not x.free_symbols.isdisjoint(symbols)) for way in possibility)
    return _unless_granted(ways)


def _endings(row: AnyRow, name: str, positive: frozenset[sp.Expr]) -> Iterator[Need]:
    """Yield what makes each term of a survival function die out: its own rate, or the end of a law's phases."""
    for term in () if isinstance(row, MarkovRow) else row.survival.parts:
        if term.high is not sp.oo or term.shape is not sp.S.One or (term.rate != 0 and term.rate.is_number):
            continue
        decays = tuple(tuple(x for x in way if x not in positive) for way in of_weight(term.rate) if term.rate != 0)
        sources = list(_absorptions(Terms([(term, sp.S.One)])))
        if () in decays or len(sources) < len(term.factors):
            continue
        if decays and not sources:
            yield Need(decays, name)
        for need in (need for source in sources for need in _ending(source, name, positive)):
            yield Need((*decays, *need.possibility), name)


def _ending(source: Absorption, name: str, positive: frozenset[sp.Expr]) -> Iterator[Need]:
    """Yield what keeps a law of phases as sure to end as its equation shows."""
    equation = source.equation
    if not equation.free_symbols:
        return
    jumps: Jumps = {ENTRY: {i: of_weight(weight) for i, weight in equation.start.items()}}
    graph = JumpGraph(jumps | dict(enumerate(map(_jumps_of, equation.rows))), equation.states, positive)
    inside = (need for row in equation.rows for need in _endings(row, name, positive))
    for need in (*graph.keeping_classes([END], all_reached=True), *inside):
        yield Need(need.possibility, name)


def _absorptions(survival: Terms) -> Iterator[Absorption]:
    def unmoved(source: Source) -> Source:
        return unmoved(source.source) if isinstance(source, Moved | Advanced) else source

    sources = (unmoved(factor.source) for term in survival.parts for factor in term.factors)
    return (source for source in sources if isinstance(source, Absorption))


def _may_be_infinite(mean: sp.Expr) -> bool:
    return mean is sp.oo or any(piece is sp.oo for cases in mean.atoms(sp.Piecewise) for piece, _ in cases.args)
