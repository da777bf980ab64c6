"""A model's kernel, and the renewal equations that its measures are."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow, Row
from smpsym.algebra.linear.in_arrays import chain_of
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import ModelError, listing
from smpsym.kernels.states import States
from smpsym.numerics.graphs import Successors, closure

if TYPE_CHECKING:
    from smpsym.kernels.regenerative.cycle import RegenerationCycle
    from smpsym.numerics.markov.chain import Chain

Move = tuple[int, int]
Counted = Callable[[int, int], bool]

ABSORBING = MarkovRow({})
_ARRIVED = Row({}, Terms(), lost=Terms.point(sp.S.Zero))


@dataclass(frozen=True, eq=False)
class Kernel:
    """A row for each state, with no forcing. `assumed` says that some row is only assumed to sum to 1.

    A row describes a period: a regeneration cycle, from one regeneration to the next. Here it is one sojourn.
    Where clocks keep running it spans several states, and `RegenerativeKernel` overrides what differs.
    """

    states: States
    rows: Sequence[AnyRow]
    assumed: bool = False

    def __post_init__(self) -> None:
        instant = {i for i, row in enumerate(self.rows) if isinstance(row, Row) and not row.survival}
        refuse_instant_loops(self.states, instant, lambda i: self.rows[i].targets)

    @cached_property
    def chain(self) -> Chain | None:
        """The rates as an array of floats, if this is a large Markov chain whose rates are all numbers."""
        return None if self.carried else chain_of(self.rows)

    @property
    def carried(self) -> Mapping[Move, str]:
        """The moves across which a clock may keep running, with its name. Only they can happen inside a period."""
        return {}

    @property
    def cycles(self) -> Mapping[int, RegenerationCycle]:
        """The periods that may span several stays, by the state in which they begin."""
        return {}

    def local(self, i: int) -> Mapping[int, Terms]:
        """Return for each j the function P(in j at t, and no regeneration yet | a period began in i)."""
        return {i: self.rows[i].survival}

    def moves(self, i: int) -> Mapping[Move, Terms]:
        """Return for each (a, b) the measure in time of the moves from a to b in a period from i, its last included."""
        return {(i, j): measure for j, measure in self.rows[i].exits.items()}

    def exits(self, i: int, counted: Counted) -> Mapping[int, Terms]:
        """Return for each j the measure of the counted moves that end a period from i by leading to j."""
        return {j: measure for j, measure in self.rows[i].exits.items() if counted(i, j)}

    def rests(self, i: int) -> Mapping[int, sp.Expr]:
        """Return for each j the probability that a period from i never ends, and leaves the process in j."""
        if self.rows[i].never_leaves == 0:
            return {}
        return {j: function.final_value for j, function in self.local(i).items() if function.final_value != 0}

    def stopped(self, targets: Collection[int]) -> Kernel:
        """Return the same process up to its first entry into one of the targets, with that entry ending a period."""
        return self

    def successors(self, i: int) -> Iterable[int]:
        """Return the states that one move can lead to from i."""
        return self.rows[i].targets

    def jumps(self, i: int, in_rates: bool = False) -> Mapping[int, sp.Expr]:
        """Return the probability of each next regeneration state after i; with `in_rates`, a Markov row's rates."""
        row = self.rows[i]
        if isinstance(row, MarkovRow):
            return {j: rate if in_rates else rate / row.total_rate for j, rate in row.rates.items()}
        return {j: laplace(measure, sp.S.Zero) for j, measure in row.exits.items()}

    def mean_times(self, i: int, in_rates: bool = False) -> Mapping[int, sp.Expr]:
        """Return the mean time in each state in a period from i; with `in_rates`, a Markov row's per unit time."""
        row = self.rows[i]
        if isinstance(row, MarkovRow):
            return {i: sp.S.One if in_rates else 1 / row.total_rate if row.rates else sp.oo}
        return {j: laplace(function, sp.S.Zero) for j, function in self.local(i).items() if function}

    def mean_moves(self, i: int, in_rates: bool = False) -> Mapping[Move, sp.Expr]:
        """Return the mean number of each move in a period from i; with `in_rates`, a Markov row's per unit time."""
        if isinstance(self.rows[i], MarkovRow):
            return {(i, j): mean for j, mean in self.jumps(i, in_rates).items()}
        return {move: laplace(measure, sp.S.Zero) for move, measure in self.moves(i).items()}

    def until(self, start: Mapping[int, sp.Expr], targets: Collection[int]) -> Equation:
        """Return the equation of the process until it first is in one of the targets."""
        inside = {i: weight for i, weight in start.items() if i not in targets}
        numbers, rows = self.stopped(targets)._reached(inside, targets)
        weights = {numbers[i]: weight for i, weight in inside.items()}
        labels = [self.states[i] for i in numbers]
        if len(inside) < len(start):
            weights[len(rows)] = sp.Add(*(weight for i, weight in start.items() if i in targets))
            rows.append(_ARRIVED)
            labels.append(next(self.states[i] for i in start if i in targets))
        return Equation(tuple(rows), weights, tuple(labels))

    def until_return(self, state: int) -> Equation:
        """Return the equation of the process from one entry into a state until the next."""
        kernel = self.stopped({state})
        numbers, rows = kernel._reached([j for j in kernel.rows[state].targets if j != state], {state})
        labels = (*(self.states[i] for i in numbers), self.states[state])
        return Equation((*rows, kernel.rows[state].renumbered(numbers)), {len(rows): sp.S.One}, labels)

    def presence(
        self, start: Mapping[int, sp.Expr], weights: Mapping[int, sp.Expr], avoiding: Collection[int] = ()
    ) -> Equation:
        """Return the equation of the sum of weights[j] * P(in j at t, and not yet in `avoiding`)."""
        inside = {i: weight for i, weight in start.items() if i not in avoiding}
        kernel = self.stopped(avoiding)
        numbers, rows = kernel._reached(inside, avoiding)
        forced = (kernel._forced(i, row, weights) for i, row in zip(numbers, rows, strict=True))
        labels = tuple(self.states[i] for i in numbers)
        return Equation(tuple(forced), {numbers[i]: weight for i, weight in inside.items()}, labels).trimmed()

    def among(self, members: Sequence[int]) -> Equation:
        """Return the equation of some states, with no start. Exits to any other are lost."""
        numbers = {old: new for new, old in enumerate(members)}
        rows = tuple(_without_loop(i, self.rows[i]).renumbered(numbers) for i in members)
        return Equation(rows, {}, tuple(self.states[i] for i in members))

    def _forced(self, i: int, row: AnyRow, weights: Mapping[int, sp.Expr]) -> AnyRow:
        """Return state i's row, forced by the weighted presence within one period."""
        if isinstance(row, MarkovRow):
            return row.forced_by_survival(weights[i]) if i in weights else row
        present = (function.scaled(weights[j]) for j, function in self.local(i).items() if j in weights)
        return replace(row, forcing=Terms.total(present))

    def _reached(self, seeds: Collection[int], stops: Collection[int]) -> tuple[dict[int, int], list[AnyRow]]:
        """Return new numbers for the states reached before a stop, and their rows in those numbers."""
        reached = closure(seeds, lambda i: (j for j in self.rows[i].targets if j not in stops))
        numbers = {old: new for new, old in enumerate(sorted(reached))}
        return numbers, [_without_loop(i, self.rows[i]).renumbered(numbers) for i in numbers]


def refuse_instant_loops(states: States, instant: Collection[int], successors: Successors) -> None:
    """Refuse states that are left at once, and from which only such states can be reached."""
    sources: dict[int, list[int]] = {}
    for i in instant:
        for j in successors(i):
            sources.setdefault(j, []).append(i)
    escaping = closure((j for j in sources if j not in instant), lambda j: sources.get(j, ()))
    if trapped := sorted(i for i in instant if i not in escaping):
        raise ModelError(
            f"The process would jump among {listing(states[i] for i in trapped)} for ever in a "
            "loop that takes no time. Give one of these states a positive holding time, or a way out."
        )


def _without_loop(i: int, row: AnyRow) -> AnyRow:
    """Drop a Markov state's jump to itself, which changes nothing about where the process is."""
    if isinstance(row, MarkovRow) and i in row.rates:
        return MarkovRow({j: rate for j, rate in row.rates.items() if j != i})
    return row


def row_of(exits: Mapping[int, Terms], survival: Terms) -> AnyRow:
    """Return a state's row; in rates, if its exits turn out to be exponential."""
    exits = {j: measure for j, measure in exits.items() if measure}
    if not exits:
        return ABSORBING
    term = Term(rate=next(iter(survival.parts), Term()).rate)
    is_markov = survival.parts == {term: sp.S.One} and all(
        measure.parts.keys() == {term} and not measure.masses for measure in exits.values()
    )
    if is_markov:
        return MarkovRow({j: measure.parts[term] for j, measure in exits.items()})
    return Row(exits, survival)
