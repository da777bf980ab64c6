"""A model's kernel, and the renewal equations that its measures are."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import sympy as sp

from smpsym.algebra.equation import AnyRow, Equation, MarkovRow, Row, closure
from smpsym.algebra.terms import Term, Terms
from smpsym.errors import ModelError, listing
from smpsym.model.states import States

ABSORBING = MarkovRow({})
_ARRIVED = Row({}, Terms(), lost=Terms.point(sp.S.Zero))


@dataclass(frozen=True, eq=False)
class Kernel:
    """A row for each state, with no forcing. `assumed` says that some row is only assumed to sum to 1."""

    states: States
    rows: tuple[AnyRow, ...]
    assumed: bool = False

    def __post_init__(self) -> None:
        instant = {i for i, row in enumerate(self.rows) if isinstance(row, Row) and not row.survival}
        if not instant:
            return
        everything = Equation(self.rows, {}, self.states)
        trapped = instant - everything.leading_to(set(range(len(self.rows))) - instant)
        if trapped:
            raise ModelError(
                f"The process would jump among {listing(self.states[i] for i in sorted(trapped))} for ever in a "
                "loop that takes no time. Give one of these states a positive holding time, or a way out."
            )

    def until(self, start: Mapping[int, sp.Expr], targets: Collection[int]) -> Equation:
        """Return the equation of the process until it first is in one of the targets."""
        inside = {i: weight for i, weight in start.items() if i not in targets}
        numbers, rows = self._reached(inside, targets)
        weights = {numbers[i]: weight for i, weight in inside.items()}
        labels = [self.states[i] for i in numbers]
        if len(inside) < len(start):
            weights[len(rows)] = sp.Add(*(weight for i, weight in start.items() if i in targets))
            rows.append(_ARRIVED)
            labels.append(next(self.states[i] for i in start if i in targets))
        return Equation(tuple(rows), weights, tuple(labels))

    def until_return(self, state: int) -> Equation:
        """Return the equation of the process from one entry into a state until the next."""
        numbers, rows = self._reached([j for j in self.rows[state].targets if j != state], {state})
        labels = (*(self.states[i] for i in numbers), self.states[state])
        return Equation((*rows, self.rows[state].renumbered(numbers)), {len(rows): sp.S.One}, labels)

    def presence(
        self, start: Mapping[int, sp.Expr], weights: Mapping[int, sp.Expr], avoiding: Collection[int] = ()
    ) -> Equation:
        """Return the equation of the sum of weights[j] * P(in j at t, and not yet in `avoiding`)."""
        inside = {i: weight for i, weight in start.items() if i not in avoiding}
        numbers, rows = self._reached(inside, avoiding)
        forced = (
            row.forced_by_survival(weights[i]) if i in weights else row for i, row in zip(numbers, rows, strict=True)
        )
        labels = tuple(self.states[i] for i in numbers)
        return Equation(tuple(forced), {numbers[i]: weight for i, weight in inside.items()}, labels).trimmed()

    def _reached(self, seeds: Collection[int], stops: Collection[int]) -> tuple[dict[int, int], list[AnyRow]]:
        """Return new numbers for the states reached before a stop, and their rows in those numbers."""
        reached = closure(seeds, lambda i: (j for j in self.rows[i].targets if j not in stops))
        numbers = {old: new for new, old in enumerate(sorted(reached))}
        return numbers, [_without_loop(i, self.rows[i]).renumbered(numbers) for i in numbers]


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
