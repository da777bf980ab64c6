"""A measure's own calculation, run with names for its entries and for the unknowns of its systems.

Nothing here knows any one measure, so whatever is written for an `Arithmetic` can be derived.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.arithmetic import Arithmetic, Computation, ProgramArithmetic
from smpsym.algebra.linear.elimination import Factorisation, SparseSystem, Value
from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.algebra.linear.evaluator import Recorder
from smpsym.algebra.linear.program import Node, run
from smpsym.algebra.linear.transformed import NamingArithmetic
from smpsym.errors import ModelError
from smpsym.export.derivation.entries import Entries, SystemRoles
from smpsym.export.derivation.notation import Notation, Typeset, subscript_latex
from smpsym.export.derivation.systems import Matrix, Solve
from smpsym.export.derivation.topics import Topic, topic_of
from smpsym.laws.law import Law
from smpsym.measure import MeasureInfo
from smpsym.model.process import Process

if TYPE_CHECKING:
    from smpsym.engines.refinement.search import Refinement
    from smpsym.model.model import Model

_MAX_STATES_IN_A_TITLE = 6  # more would crowd a heading, so they are counted instead


@dataclass(frozen=True, eq=False)
class Outcome:
    """A measure's symbol, and its formula in the names before it."""

    symbol: Typeset
    formula: sp.Expr
    topic: Topic


@dataclass(frozen=True, eq=False)
class _Recorder(Recorder):
    """Also keeps the calculation behind each result, from which its explicit formula can be had."""

    arithmetic: Tracer = field(kw_only=True)
    sources: dict[sp.Expr, Computation] = field(default_factory=dict)

    def answer(self, owner: Any, info: MeasureInfo, arguments: list[Any], work: Callable[[], Any]) -> Any:
        return self.arithmetic.answer(owner, info, arguments, work)

    def results(self, compute: Computation) -> list[sp.Expr]:
        values = super().results(compute)
        for position, value in enumerate(values):
            if isinstance(value, sp.Dummy | Typeset):
                self.sources[value] = partial(_one_result, compute, position)
        return values


def _one_result(compute: Computation, position: int, arithmetic: Arithmetic) -> list[Value]:
    return [compute(arithmetic)[position]]


class Tracer(ProgramArithmetic, NamingArithmetic):
    """`events` holds the systems solved and the measures found, in order. `model` is the one that is solved."""

    def __init__(self, asked: Model, notation: Notation, refinement: Refinement[Model] | None) -> None:
        self._asked, self.refinement = asked, refinement
        model = asked if refinement is None else refinement.model
        kernel = model._kernel
        is_markov = all(isinstance(row, MarkovRow) for row in kernel.rows)
        super().__init__(for_display=True, subtract=kernel.assumed, in_rates=is_markov)
        self.model, self.notation, self.entries = model, notation, Entries(kernel, notation)
        self.recorder = _Recorder(arithmetic=self)
        self.events: list[Solve | Outcome] = []
        self.raw: dict[Typeset, sp.Expr] = {}  # each measure in the recorder's own symbols
        self.topic: Topic | None = None
        self._roles: SystemRoles | None = None
        self._matrices: dict[object, Matrix] = {}
        self._law_titles: dict[Law, str] = {}
        self._by_state: dict[tuple[str, sp.Tuple], dict[Any, sp.Expr]] = {}

    def roles(self, equation: Equation, z: sp.Expr) -> SystemRoles:
        self._roles = SystemRoles(self, equation, z)
        return self._roles

    def mean(self, value: sp.Expr, period: int, *states: int) -> Value:
        return self.lift(value if self.in_rates else self.entries.mean(value, period, *states))

    def eliminate(self, system: SparseSystem, start: Collection[int] = ()) -> Factorisation:
        roles, self._roles = self._roles, None
        steps = super().eliminate(system, start).steps
        matrix = Matrix.of(system, [step.unknown for step in steps], roles, self)
        return _Traced(steps, self, self._matrices.setdefault(matrix.key, matrix), roles)

    def written(self, node: Node) -> sp.Expr:
        """Return a node as a formula in the names."""
        return run([node], lambda leaf: leaf)[0]

    def formula(self, value: sp.Expr) -> sp.Expr:
        """Return what the recorder gave, or a formula in such values, in the names."""
        nodes = self.recorder.nodes
        return value.xreplace({symbol: self.written(nodes[symbol]) for symbol in value.free_symbols & nodes.keys()})

    def explicit(self, value: sp.Expr) -> sp.Expr:
        """Return a symbol of `outcome`, or a value of the recorder, in the model's own parameters."""
        found = {}
        for symbol in value.free_symbols:
            if symbol in self.raw:
                found[symbol] = self.explicit(self.raw[symbol])
            elif symbol in self.recorder.sources:
                found[symbol] = self.model._evaluator.result(self.recorder.sources[symbol])
            elif symbol in self.recorder.nodes:
                found[symbol] = self.formula(symbol)
        return value.xreplace(found)

    def outcome(self, value: sp.Expr, topic: Topic, symbol: Typeset | None = None) -> Typeset:
        """Return the symbol of a measure with this value. One that was found before keeps its symbol."""
        formula = self.formula(value)
        if symbol is None:
            for event in self.events:
                if isinstance(event, Outcome) and (event.formula, event.topic) == (formula, topic):
                    return event.symbol
            at = S if self._depends_on_s(formula) else sp.S.Zero
            symbol = self.notation.family(topic.letters, indices=0).symbol(order=topic.order, at=at)
        self.events.append(Outcome(symbol, formula, topic))
        self.raw[symbol] = value
        return symbol

    def _depends_on_s(self, formula: sp.Expr) -> bool:
        solves = (event for event in self.events if isinstance(event, Solve) and event.matrix.z.has(S))
        return formula.has(S, *(unknown for solve in solves for unknown in solve.unknowns.values()))

    def answer(self, owner: Any, info: MeasureInfo, arguments: list[Any], work: Callable[[], Any]) -> Any:
        """Return a measure with symbols in the place of its scalars, unless it is only a step of another."""
        # A reward has no name of its own, so its results are shown as those of the function that made it.
        if self.topic is not None or info.kind == "curve" or not isinstance(owner, Process | Law):
            return work()
        topic = topic_of(info)
        if not isinstance(owner, Law):
            title = topic.title.replace("{}", self.states_in(arguments) or "{}")
            result = self._announced(replace(topic, title=title), work)
            if info.kind == "law":
                self._law_titles[result] = topic.title.replace("{}", self.states_in(arguments))
            return result
        if owner not in self._law_titles:
            return work()
        order = arguments[0] if info.name == "moment" else 0
        title = topic.title.replace("{order}", str(order)).replace("{}", self._law_titles[owner])
        return self._announced(replace(topic, title=title, order=order), work)

    def _announced(self, topic: Topic, work: Callable[[], Any]) -> Any:
        self.topic = topic
        try:
            result = work()
        finally:
            self.topic = None
        if isinstance(result, sp.Expr) and not result.is_Matrix:
            symbol = self.outcome(result, topic)
            return result if result.is_Number else symbol
        if isinstance(result, dict) and all(isinstance(value, sp.Expr) for value in result.values()):
            return self._outcomes_by_state(result, topic)
        return result

    def _outcomes_by_state(self, values: Mapping[Any, sp.Expr], topic: Topic) -> dict[Any, sp.Expr]:
        if not all(state in self._asked._index for state in values):
            return dict(values)
        formulas = sp.Tuple(*map(self.formula, values.values()))
        if (topic.letters, formulas) not in self._by_state:
            family, named = self.notation.family(topic.letters), {}
            for state, value in values.items():
                if not (members := self._solved_states([state])):  # it was cut off
                    named[state] = value
                    continue
                first, *others = (self.notation.subscripts[k] for k in members)
                symbol = family.symbol(f"{first}..{others[-1]}" if others else first)
                title = topic.title.replace("{}", self.states_in([state]))
                named[state] = self.outcome(value, replace(topic, title=title), symbol)
            self._by_state[topic.letters, formulas] = named
        return dict(self._by_state[topic.letters, formulas])

    def _solved_states(self, states: Any) -> list[int]:
        """Return the states of the solved model that stand for some of the user's. Those for one are consecutive."""
        numbers = self._asked._index.several(states, "")
        return sorted(numbers if self.refinement is None else self.refinement.inside(numbers))

    def states_in(self, arguments: list[Any]) -> str:
        try:
            groups = list(map(self._solved_states, arguments))
        except (ModelError, TypeError):
            return ""
        names = [subscript_latex(self.notation.subscripts[state]) for group in groups for state in group]
        if len(groups) == len(names) == 2:
            return rf"${names[0]} \to {names[1]}$"
        if len(names) > _MAX_STATES_IN_A_TITLE:
            return f"a set of {len(names)} states"
        return "" if not names else f"state ${names[0]}$" if len(names) == 1 else rf"$\{{{', '.join(names)}\}}$"


@dataclass
class _Traced(Factorisation):
    """Gives a name for each unknown that is not zero, and leaves the solving until it is known which are needed."""

    tracer: Tracer
    matrix: Matrix
    roles: SystemRoles | None
    latest: Solve | None = None

    def solve(self, b: Mapping[int, Value], wanted: Collection[int] | None = None) -> dict[int, Value]:
        return self._named(b, super().solve(b), from_the_left=False)

    def solve_left(self, a: Mapping[int, Value]) -> dict[int, Value]:
        return self._named(a, super().solve_left(a), from_the_left=True)

    def _named(self, given: Mapping[int, Value], nonzero: Collection[int], from_the_left: bool) -> dict[int, Value]:
        tracer = self.tracer
        terms = {i: tracer.written(node) for i, node in given.items()}
        earlier = (event for event in tracer.events if isinstance(event, Solve) and event.matrix is self.matrix)
        solve = next((item for item in earlier if (item.terms, item.from_the_left) == (terms, from_the_left)), None)
        if solve is None:
            solve = Solve.of(self.matrix, terms, nonzero, from_the_left, self.roles, self.latest, tracer)
            tracer.events.append(solve)
        self.latest = solve
        return {i: tracer.lift(symbol) for i, symbol in solve.unknowns.items()}
