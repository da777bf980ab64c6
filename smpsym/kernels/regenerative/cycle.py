"""One regeneration cycle, or period: from the start of some outer clocks until the last has rung or is dropped.

The phases in which the same outer clocks run form a layer. Those clocks are independent of the inner process of that
layer, whose probability of being in a at t is p_a(t). So the local kernel is p_a(t) times their survival functions. An
outer clock rings with p_a(t) times its own measure and the others' survival functions. What leaves for a layer with
fewer clocks is that one's inflow, once the survival of the clocks that go on is factored out.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow, Row
from smpsym.algebra.piecewise.source import Side
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, listing
from smpsym.kernels.clock_graph import Counts
from smpsym.kernels.ergodic import summed
from smpsym.kernels.kernel import Counted, Move
from smpsym.kernels.regenerative.inner_solution import InnerProduct, InnerSolution, solution_of
from smpsym.kernels.regenerative.phases import Cause, Phase, PhaseStay, Step, Weights
from smpsym.kernels.regenerative.product import Product
from smpsym.kernels.regenerative.remainder import Remainder, Remaining
from smpsym.kernels.regenerative.subordinated_chain import Occupancy
from smpsym.kernels.states import States
from smpsym.laws.competing_risks import support
from smpsym.laws.law import Law
from smpsym.numerics.graphs import closure


class Amount(NamedTuple):
    """A weight on the ringing of a clock in a phase, or with no cause on the time there."""

    phase: Phase
    cause: Cause
    weight: sp.Expr


# Weights by the state and the inner cause, within one layer.
InnerWeights = Mapping[tuple[int, int | None], sp.Expr]


@dataclass(frozen=True, eq=False)
class RegenerationCycle:
    """The process from a state in which the times until the `outer` clocks ring have `laws`.

    `start` has the weight of that state, or of several under one clock.
    """

    states: States
    stays: Mapping[Phase, PhaseStay]
    start: Weights
    outer: Counts
    laws: Mapping[str, Law]
    inexact: bool
    _layers: dict[Counts, Equation] = field(default_factory=dict, init=False)
    _inflows: dict[Counts, dict[int, Terms]] = field(default_factory=dict, init=False)

    @property
    def name(self) -> str:
        return " and ".join(name for name, _ in self.outer)

    @cached_property
    def phases(self) -> list[Phase]:
        return list(self.stays)

    @cached_property
    def members(self) -> list[int]:
        return sorted({phase.state for phase in self.phases})

    @cached_property
    def has_one_age(self) -> bool:
        """Whether one clock runs, and all others are exponential."""
        return sum(copies for _, copies in self.outer) == 1 and all(stay.is_markov for stay in self.stays.values())

    @property
    def law(self) -> Law:
        """The law of the first outer clock."""
        return self.laws[self.outer[0][0]]

    @cached_property
    def _is_general(self) -> bool:
        return any(law._generals for law in self.all_laws)

    def _steps(self) -> Iterator[tuple[Phase, Step]]:
        return ((phase, step) for phase, stay in self.stays.items() for step in stay.steps)

    @cached_property
    def carried(self) -> list[tuple[Move, str]]:
        """Each move with the name of each clock that may outlive it."""
        return [((phase.state, step.target), name) for phase, step in self._steps() for name, _ in step.kept]

    @property
    def all_laws(self) -> list[Law]:
        """The laws of the outer clocks and of the inner ones."""
        return [
            *(self.laws[name] for name, _ in self.outer),
            *(law for stay in self.stays.values() for law in stay.laws),
        ]

    @cached_property
    def is_timed(self) -> bool:
        """Whether ages may decide which moves are possible, so that the races from a fresh start do not show it."""
        outer = [self.laws[name] for name, _ in self.outer]
        limited = [law for law in self.all_laws if support(law) not in ((0, sp.oo), (0, 0))]
        return len(limited) > 1 and any(law in outer for law in limited)

    def presence(self, weights: Weights) -> Terms:
        """Return the sum of weights[a] * P(in a at t, and the period goes on)."""
        return self._total(Amount(phase, None, weights[phase.state]) for phase in self.phases if phase.state in weights)

    @cached_property
    def local(self) -> dict[int, Terms]:
        return {a: self.presence({a: sp.S.One}) for a in self.members}

    @cached_property
    def moves(self) -> dict[Move, Terms]:
        return self._by_move(self._steps())

    @cached_property
    def inner_moves(self) -> dict[Move, Terms]:
        """The measure of each move, as far as it does not end the period."""
        return self._by_move((phase, step) for phase, step in self._steps() if step.kept)

    def _by_move(self, steps: Iterable[tuple[Phase, Step]]) -> dict[Move, Terms]:
        moves: dict[Move, Terms] = {}
        for phase, step in steps:
            move, measure = (phase.state, step.target), self._unit(phase, step.cause).scaled(step.weight)
            moves[move] = moves[move] + measure if move in moves else measure
        return {move: measure for move, measure in moves.items() if measure}

    def _unit(self, phase: Phase, cause: Cause) -> Terms:
        if (phase, cause) not in self._units:
            self._units[phase, cause] = self._total([Amount(phase, cause, sp.S.One)])
        return self._units[phase, cause]

    @cached_property
    def _units(self) -> dict[tuple[Phase, Cause], Terms]:
        return {}

    def exits(self, counted: Counted = lambda a, b: True) -> dict[int, Terms]:
        """Return the measure of the counted moves that end the period, by the state that they lead to."""
        return self._entering((), counted)

    def _entering(self, kept: Counts, counted: Counted = lambda a, b: True) -> dict[int, Terms]:
        """Return the measure of the counted moves from other layers into each state with these outer clocks."""
        amounts: dict[int, list[Amount]] = {}
        for phase, step in self._steps():
            if step.kept == kept != phase.outer and counted(phase.state, step.target):
                amounts.setdefault(step.target, []).append(Amount(phase, step.cause, step.weight))
        return {b: measure for b in sorted(amounts) if (measure := self._total(amounts[b], kept))}

    @cached_property
    def row(self) -> Row:
        return Row(self.exits(), self.presence(dict.fromkeys(self.members, sp.S.One)))

    def _total(self, amounts: Iterable[Amount], kept: Counts = ()) -> Terms:
        """Return the sum of some amounts in time, without the survival of the clocks that are `kept`."""
        groups: dict[tuple[Counts, str | None, bool], list[tuple[tuple[int, int | None], sp.Expr]]] = {}
        for (state, layer), cause, weight in amounts:
            outer, inner = (cause, None) if isinstance(cause, str) else (None, cause)
            groups.setdefault((layer, outer, inner is not None), []).append(((state, inner), weight))
        # The outer clocks' ringing comes first.
        ordered = sorted(groups.items(), key=lambda item: item[0][1] is None)
        return Terms.total(self._in_layer(layer, rung, kept, summed(weights)) for (layer, rung, _), weights in ordered)

    def _in_layer(self, layer: Counts, rung: str | None, kept: Counts, weights: InnerWeights) -> Terms:
        running = {name: copies - dict(kept).get(name, 0) - (name == rung) for name, copies in layer}
        factors = [self.laws[name]._survival for name, copies in running.items() for _ in range(copies)]
        factors += [] if rung is None else [self.laws[rung]._increment.scaled(sp.Integer(dict(layer)[rung]))]
        clock, equation = reduce(operator.mul, factors), self._layer(layer)
        is_measure = any(cause is not None for _, cause in weights)
        side: Side = "tail" if rung is None and not is_measure else "increment"
        if layer == self.outer and all(isinstance(row, MarkovRow) for row in equation.rows):
            by_state = {a: weight for (a, _), weight in weights.items()}
            return self._surviving(clock, by_state) if side == "tail" else self._times(clock, side, by_state)
        phases = (phase for phase in self.stays if phase.outer == layer)
        rows = (self._forced(phase, row, weights) for phase, row in zip(phases, equation.rows, strict=True))
        inflows = {equation.states.index(b): measure for b, measure in self._inflow(layer).items()}
        solved = solution_of(inflows, replace(equation, rows=tuple(rows)))
        if not solved.rows or not clock:
            return Terms()
        inside = sorted({a for a, _ in weights})
        inner = InnerSolution(solved, is_measure, self._is_general, self.inexact, self._label("chance", inside))
        label = self._label("moves" if is_measure else "time" if side == "tail" else "rings", inside)
        return InnerProduct(self.name, self._is_general, label, side, inner, clock).terms()

    def _inflow(self, layer: Counts) -> dict[int, Terms]:
        if layer not in self._inflows:
            first = {a: Terms.point(sp.S.Zero, weight) for a, weight in self.start.items()}
            self._inflows[layer] = first if layer == self.outer else self._entering(layer)
        return self._inflows[layer]

    def _layer(self, layer: Counts) -> Equation:
        """Return the equation of a layer's inner process, with no start. Its unknowns are named by their states."""
        if layer not in self._layers:
            stays = [stay for phase, stay in self.stays.items() if phase.outer == layer]
            numbers = {stay.phase.state: k for k, stay in enumerate(stays)}
            self._layers[layer] = Equation(tuple(_inner_row(stay, numbers) for stay in stays), {}, tuple(numbers))
        return self._layers[layer]

    def _forced(self, phase: Phase, row: AnyRow, weights: InnerWeights) -> AnyRow:
        if isinstance(row, MarkovRow):
            return row.forced_by_survival(weights.get((phase.state, None), sp.S.Zero))
        own = (self.stays[phase].course(cause).scaled(w) for (a, cause), w in weights.items() if a == phase.state)
        return replace(row, forcing=Terms.total(own))

    def _label(self, what: str, inside: Iterable[int]) -> str:
        """Return a name such as time_in_2_from_1, with states by their positions."""
        return "_".join(map(str, [what, "in", *inside, "from", *self.start]))

    # A first layer whose inner process is a Markov chain.

    @cached_property
    def _chain(self) -> Equation:
        equation = self._layer(self.outer)
        return replace(equation, start={equation.states.index(a): weight for a, weight in self.start.items()})

    def _chain_rows(self) -> Iterator[tuple[int, MarkovRow]]:
        return zip(self._chain.states, self._chain.rows, strict=True)  # type: ignore[arg-type]

    def occupancy(self, weights: Weights) -> Occupancy | None:
        """Return the sum of weights[a] * P(in a at t), were no outer clock ever to ring; None if it is zero."""
        rows = tuple(row.forced_by_survival(weights.get(a, sp.S.Zero)) for a, row in self._chain_rows())
        return Occupancy.of(replace(self._chain, rows=rows), self.inexact)

    def _times(self, clock: Terms, side: Side, weights: Weights) -> Terms:
        alike = {(weights.get(a, sp.S.Zero), row.lost_rate) for a, row in self._chain_rows()}
        if len(alike) == 1:
            ((weight, loss),) = alike
            return clock * Terms.exponential(loss, weight * sp.Add(*self.start.values()))
        if not clock or (occupancy := self.occupancy(weights)) is None:
            return Terms()
        label = self._label("time" if side == "tail" else "rings", (a for a in sorted(weights) if weights[a] != 0))
        is_general = any(self.laws[name]._generals for name, _ in self.outer)
        return Product(self.name, is_general, label, occupancy, clock, side).terms()

    def _surviving(self, survival: Terms, weights: Weights) -> Terms:
        if (never := survival.final_value) == 0:
            return self._times(survival, "tail", weights)
        # What a clock that never rings leaves for ever is kept apart, as a constant.
        limits, silent = self.limits(weights), Terms.constant(never)
        fading = {a: weights.get(a, sp.S.Zero) - limits.get(a, sp.S.Zero) for a in self.members}
        lasting = sp.Add(*(weight * limits.get(a, sp.S.Zero) for a, weight in self.start.items()))
        return (
            self._times(survival - silent, "tail", weights)
            + self._times(silent, "tail", fading)
            + silent.scaled(lasting)
        )

    def limits(self, weights: Weights) -> Weights:
        """Return the limit of an occupancy from each member."""
        rows = dict(self._chain_rows())
        still = {a: weights.get(a, sp.S.Zero) for a, row in rows.items() if row.never_leaves != 0}
        ending = self._chain.leading_to(k for k, (a, row) in enumerate(rows.items()) if row.loses or a in still)
        if trapped := [self.states[a] for k, a in enumerate(rows) if k not in ending]:
            raise ModelError(
                f"The clock {self.name!r} may never ring, and then the process may move among {listing(trapped)} for "
                "ever with no fresh start. Use law.given_finite() for the clock, and a branch to states without it."
            )
        carrying = {phase.state: stay.carrying for phase, stay in self.stays.items() if phase.state not in still}
        arriving = {a: sp.Add(*(r * still.get(b, 0) for b, r in rates.items())) for a, rates in carrying.items()}
        found = {a: replace(self, start={a: sp.S.One}).occupancy(arriving) for a in arriving}
        return still | {a: each.tail_integral(0, sp.S.Zero) for a, each in found.items() if each is not None}

    def remaining(self, rates: Weights) -> Law:
        """Return the law of what remains of the one clock at the moves that have these rates in some members."""
        self.require_one_age()
        law, occupancy = self.law, self.occupancy(rates)
        assert occupancy is not None
        if law._survival.final_value != 0:
            raise ModelError(
                f"The clock {self.name!r} may never ring, so the law of what remains of it is not worked out. "
                "Use the mean, or law.given_finite() for the clock and a branch to states without it."
            )
        label = self._label("remainder", sorted(rates))
        return Remaining(
            Remainder(self.name, bool(law._generals), label, occupancy, law._survival, law._increment), law
        )

    def require_one_age(self) -> None:
        """Refuse a question about what follows a move inside the cycle, unless one age says it all."""
        if not self.has_one_age:
            raise self.refusal()

    def refusal(self) -> ModelError:
        """Return the error of `require_one_age`."""
        return ModelError(
            f"From state {self.states[next(iter(self.start))]!r} the clock {self.outer[0][0]!r} keeps its age while "
            "other times are not exponential. The law of a time that begins before it rings is not worked out for "
            "that, nor is the variance of a reward. Use mean_up_time, mean_down_time or a reward's mean, or simulate "
            "the model."
        )

    def resumed(self, source: int, target: int) -> RegenerationCycle:
        """Return the rest of the period, in `target`, from a typical moment that it spends in `source`."""
        return self.continued({target: sp.S.One}, self.remaining({source: sp.S.One}), self.stays)

    def continued(self, start: Weights, law: Law, stays: Mapping[Phase, PhaseStay]) -> RegenerationCycle:
        """Return the cycle under one clock with this law, through those stays that its start leads to."""
        reached = closure(start, lambda a: stays[Phase(a, self.outer)].carrying)
        own = {phase: stay for phase, stay in stays.items() if phase.state in reached}
        return RegenerationCycle(self.states, own, start, self.outer, {self.outer[0][0]: law}, self.inexact)


def _inner_row(stay: PhaseStay, numbers: Mapping[int, int]) -> AnyRow:
    """Return a stay's row within its layer. What drops an outer clock is lost."""
    if stay.is_markov:
        return MarkovRow({numbers[b]: rate for b, rate in stay.carrying.items() if b != stay.phase.state}, stay.loss)
    exits: dict[int | None, Terms] = {}
    for step in (step for step in stay.steps if not isinstance(step.cause, str)):
        j = numbers[step.target] if stay.keeps_all(step) else None
        exits[j] = exits.get(j, Terms()) + stay.course(step.cause).scaled(step.weight)  # type: ignore[arg-type]
    within = {j: measure for j, measure in exits.items() if j is not None and measure}
    return Row(within, stay.course(None), exits.get(None, Terms()))
