"""The engine that answers each question by a refinement of its own."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Self, TypeVar

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value, total
from smpsym.engines.floats.engine import FloatEngine
from smpsym.engines.protocol import Declared, Declined, Engine, LongRunParts, Unanswered
from smpsym.engines.refinement.cuts import Scope, presence_in, until
from smpsym.engines.refinement.search import Refinement, Refinements, has_clocks
from smpsym.engines.refinement.times import BetweenEntries, RefinedLaw
from smpsym.engines.renewal import long_run
from smpsym.engines.renewal.engine import RenewalEngine
from smpsym.errors import ModelError
from smpsym.inversion.function import TimeFunction
from smpsym.kernels.ergodic import StationaryRegime, summed
from smpsym.laws.law import Law

Answer = TypeVar("Answer")
Refined = Refinement[Declared]


class RefinementEngine(Engine[frozenset[int]]):
    """Cuts off the states that a question never needs, and expands phase-type clocks, until there is a kernel."""

    name = "The expansion into stages"

    def __init__(self, process: Declared) -> None:
        super().__init__(process)
        self._graph = process._declaration.graph

    @classmethod
    def of(cls, process: Declared) -> Self | Declined:
        return cls(process) if has_clocks(process._declaration) else Declined(process._declaration.obstacle)

    def _answer(
        self, scope: Scope, solve: Callable[[Refined], Answer], question: str, *arguments: Any, process: Any = None
    ) -> Answer:
        """Return the answer of the first refinement that has one, and else that of the later engines."""
        refinements = Refinements(process or self.process, scope)
        for refinement in refinements:
            try:
                return solve(refinement)
            except Unanswered:
                continue
        return self.handed_on(question, arguments, [self.process._declaration.obstacle, refinements.too_large])

    def _alike(self, scope: Scope, question: str, *arguments: Any) -> Any:
        """Return the answer to a question that reads the same for a refinement."""
        return self._answer(scope, lambda found: getattr(_engine(found), question)(*arguments), question, *arguments)

    def _about(self, scope: Scope, question: str, states: frozenset[int]) -> Any:
        """Return the answer to a question about a set of states."""
        return self._answer(
            scope, lambda found: getattr(_engine(found), question)(found.inside(states)), question, states
        )

    def _law(
        self, scope: Scope, solve: Callable[[Refined], Law], text: str, *question: Any, process: Any = None
    ) -> Law:
        def wrapped(found: Refined) -> Law:
            return RefinedLaw(solve(found), text, self.process, *question)

        return self._answer(scope, wrapped, *question, process=process)

    @property
    def _up_and_down(self) -> Scope:
        return presence_in(self._graph, self.process._down, long_run=True)

    @property
    def _before_failure(self) -> Scope:
        return Scope(frozenset((i, True) for i in self.process._down))

    def passage(self, targets: frozenset[int]) -> Law:
        def solve(found: Refined) -> Law:
            return _engine(found).passage(found.inside(targets))

        text = f"first passage to {[self.process.states[i] for i in sorted(targets)[:12]]}"
        return self._law(until(self._graph, targets), solve, text, "passage", targets)

    def occupancy(self, states: frozenset[int]) -> TimeFunction:
        return self._about(presence_in(self._graph, states), "occupancy", states)

    def occupancy_given_survival(self, states: frozenset[int]) -> TimeFunction:
        return self._about(self._before_failure, "occupancy_given_survival", states)

    def interval_reliability(self, length: sp.Expr) -> TimeFunction:
        return self._alike(presence_in(self._graph, self.process._down), "interval_reliability", length)

    def time_share(self, states: frozenset[int]) -> sp.Expr:
        return self._about(presence_in(self._graph, states, long_run=True), "time_share", states)

    def time_shares(self) -> dict[Hashable, sp.Expr]:
        def solve(found: Refined) -> dict[Hashable, sp.Expr]:
            if isinstance(engine := _engine(found), FloatEngine):
                return self._added_up(found, engine.time_shares(), range(len(self.process.states)))
            members = summed((found.origin(k), (k,)) for k in range(len(found.model.states)))
            return self._by_state(found, lambda regime: {i: regime.share(set(ks)) for i, ks in members.items()})

        return self._answer(Scope(long_run=True), solve, "time_shares")

    def jump_shares(self) -> dict[Hashable, sp.Expr]:
        def solve(found: Refined) -> dict[Hashable, sp.Expr]:
            def shares(regime: StationaryRegime) -> dict[int, Value]:
                if regime.ending.at_rest:
                    return {found.origin(regime.ending.members[0]): regime.probability}
                counts = summed((found.origin(a), count) for (a, _), count in regime.moves(found.is_jump).items())
                jumps = total(counts.values())
                return {i: regime.probability * (count / jumps) for i, count in counts.items()}

            return self._by_state(found, shares)

        return self._answer(Scope(long_run=True), solve, "jump_shares")

    def _by_state(
        self, found: Refined, parts: Callable[[StationaryRegime], Mapping[int, Value | None]]
    ) -> dict[Hashable, sp.Expr]:
        """Return a long-run result for each state. Its stages are added up within the calculation, to keep it short."""
        first = {found.origin(k): k for k in range(len(found.model.states))}

        def by_first(regime: StationaryRegime) -> dict[int, Value]:
            return {first[i]: value for i, value in parts(regime).items() if value is not None}

        return self._added_up(found, long_run.by_state(found.model, by_first), range(len(self.process.states)))

    def _added_up(
        self, found: Refined, values: Mapping[Hashable, sp.Expr], states: Iterable[int]
    ) -> dict[Hashable, sp.Expr]:
        labelled = enumerate(found.model.states)
        sums = summed((found.origin(k), values[label]) for k, label in labelled if label in values)
        zero = found.model._evaluator.expression(sp.S.Zero)
        return {self.process.states[i]: sums.get(i, zero) for i in states}

    def failure_frequency(self) -> sp.Expr:
        return self._alike(self._up_and_down, "failure_frequency")

    def long_run_in(self, arithmetic: Arithmetic) -> LongRunParts[frozenset[int]]:
        for found in Refinements(self.process, Scope(long_run=True)):
            return _RefinedParts(self, arithmetic, found)
        return super().long_run_in(arithmetic)

    def up_or_down_time(self, up: bool) -> Law:
        text = "up time" if up else "down time"
        return self._law(
            self._up_and_down, lambda found: _engine(found).up_or_down_time(up), text, "up_or_down_time", up
        )

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        return self._alike(self._up_and_down, "mean_up_or_down_time", up)

    def cycle_time(self) -> Law:
        return self._law(self._up_and_down, lambda found: _engine(found).cycle_time(), "cycle time", "cycle_time")

    def return_time(self, state: int) -> Law:
        label = self.process.states[state]
        aged = [name for kept in self._graph.carried[state] for name, _ in kept]

        def solve(found: Refined) -> Law:
            entered = frozenset(k for k in found.inside({state}) if found.expansion.places[k].is_marked)
            if not aged:
                return _engine(found).passage(entered)
            if not (law := BetweenEntries(found.model, entered)).entries.endings:
                raise ModelError(
                    f"The clock {aged[0]!r} may be running on entry into {label!r}, so what follows depends on its "
                    "age, and the state is not entered again and again for a typical age. For a fresh clock, use "
                    f"starting_in({label!r}).first_passage(...)."
                )
            if (refusal := law.entries.refusal()) is not None:
                raise Unanswered(str(refusal))
            return law

        scope = Scope(long_run=bool(aged), marked=frozenset((i, state) for i in range(len(self.process.states))))
        process = None if aged else self.process._with(_given_start={state: sp.S.One})
        return self._law(scope, solve, f"return time of {label!r}", "return_time", state, process=process)

    def asymptotic_failure_rate(self) -> sp.Expr:
        return self._alike(self._before_failure, "asymptotic_failure_rate")

    def asymptotic_reliability_factor(self) -> sp.Expr:
        return self._alike(self._before_failure, "asymptotic_reliability_factor")

    def quasi_stationary(self) -> dict[Hashable, sp.Expr]:
        def solve(found: Refined) -> dict[Hashable, sp.Expr]:
            up = sorted(self.process._side(True, "quasi_stationary"))
            return self._added_up(found, _engine(found).quasi_stationary(), up)

        return self._answer(self._before_failure, solve, "quasi_stationary")


def _engine(found: Refined) -> Engine[frozenset[int]]:
    """Return the engine of a refinement's kernel. It hands nothing on, as later engines are to see the original."""
    on_arrays = FloatEngine.of(found.model)
    return RenewalEngine(found.model) if isinstance(on_arrays, Declined) else on_arrays


class _RefinedParts(LongRunParts[frozenset[int]]):
    def __init__(self, engine: RefinementEngine, arithmetic: Arithmetic, found: Refined) -> None:
        super().__init__(engine, arithmetic)
        self._found, self._parts = found, _engine(found).long_run_in(arithmetic)

    def share(self, states: frozenset[int]) -> Value | None:
        return self._parts.share(self._found.inside(states))

    def entries(self, states: frozenset[int]) -> Value | None:
        return self._parts.entries(self._found.inside(states))
