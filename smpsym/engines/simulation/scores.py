"""What paths collect, and how it is weighted and sorted by time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smpsym.engines.estimates.estimator import Tally
from smpsym.engines.paths.clock_table import EXPONENTIAL
from smpsym.engines.paths.paths import JUST_AFTER
from smpsym.engines.paths.stepping import AGE, Clocks
from smpsym.engines.paths.stocks import groups
from smpsym.engines.simulation.process import SimulatedProcess
from smpsym.errors import ModelError
from smpsym.inversion.estimate import Tolerance
from smpsym.kernels.kernel import Move
from smpsym.numerics.arrays import Floats, Indices, Mask

# A long run has a period in which it settles, and two that are compared and used.
PERIODS = 3
# What is left after so many times 1/discount counts for exp(-25), or 1e-11.
_DISCOUNTED_AWAY = 25
# Side paths set out anew at these multiples of a typical excursion's length before a time that is asked for.
_LEADS = np.array([0, 1, 4, 16, 64])
_FOR_A_HAZARD = Tolerance(1e-5, 0)


class Score(NamedTuple):
    """By node, what a path collects per unit time, on entering it, and if it stays for ever; and by jump."""

    rates: Floats
    on_entry: Floats
    on_rest: Floats
    impulses: Mapping[Move, float]

    @classmethod
    def by_node(
        cls, process: SimulatedProcess, rates: Floats | int = 0, on_entry: Floats | int = 0, on_rest: Floats | int = 0
    ) -> Score:
        """Return a score without impulses."""
        zeros = np.zeros(process.size)
        return cls(zeros + rates, zeros + on_entry, zeros + on_rest, {})

    @classmethod
    def of(cls, process: SimulatedProcess, tally: Tally) -> Score:
        """Return the score of a tally."""
        rates = np.zeros(process.state_count + 1)
        rates[list(tally.rates)] = list(tally.rates.values())
        impulses = {move: amount for move, amount in tally.impulses.items() if amount}
        return cls.by_node(process, rates[process.labels])._replace(impulses=impulses)

    def on_moves(self, process: SimulatedProcess) -> Floats:
        """Return what each move of the table brings."""
        moves, amounts = process.table.moves, np.zeros(len(process.table.moves.sources))
        if self.impulses:
            jumps = zip(process.labels[moves.sources].tolist(), process.labels[moves.targets].tolist(), strict=True)
            amounts = np.where(process.is_choice[moves.sources], 0.0, [self.impulses.get(jump, 0) for jump in jumps])
        return amounts + self.on_entry[moves.targets]

    def sources(self, process: SimulatedProcess) -> Mask:
        """Mark the nodes in which, or on leaving which, a path may collect something."""
        marked: Mask = (self.rates != 0) | ((self.on_rest != 0) & process.may_rest)
        single = len(process.is_possible)
        marked[process.table.moves.sources[:single][process.is_possible & (self.on_moves(process)[:single] != 0)]] = (
            True
        )
        if not (process.table.may_tie and self.impulses):
            return marked
        # Tied clocks make jumps that are no single move.
        firsts, lasts = (process.nodes_in(frozenset(states)) for states in zip(*self.impulses, strict=True))
        return marked | (process.table.has_ties & firsts & process.leading_to(lasts, np.zeros_like(lasts)))


class Stays(NamedTuple):
    """Stays with their clocks on entry, and the group, period and weight with which they count."""

    clocks: Clocks
    starts: Floats
    durations: Floats
    groups: Indices
    periods: Indices
    weights: Floats

    def of(self, rows: Indices) -> Stays:
        """Return some of them."""
        return Stays._make([self.clocks.of(rows), *(values[rows] for values in self[1:])])

    @classmethod
    def joined(cls, parts: Sequence[Stays]) -> Stays:
        """Return those of all the parts."""
        clocks, *others = zip(*parts, strict=True)
        return cls._make([Clocks.joined(clocks), *map(np.concatenate, others)])


# Stays, which may repeat, each with a column and what a score of 1 adds to it.
Entries = Iterator[tuple[Stays, Indices | int, Floats | float]]


class Ledger(ABC):
    """Sorts what stays and jumps bring into columns. Nothing counts after the `cutoff`."""

    columns: int
    cutoff = math.inf
    # Whether it asks where a path is at some instants, to which a visit adds nothing by itself.
    is_of_instants = False
    # Times at which a new side path takes over from the one that is still in its first stay.
    cuts: Floats = np.empty(0)
    _excursion = math.inf

    @abstractmethod
    def of_stays(self, stays: Stays) -> Entries:
        """Yield what a rate of 1 brings."""

    def of_jumps(self, stays: Stays) -> Entries:
        """Yield what an impulse of 1 at the end of each stay brings, for the same stays."""
        yield from ()

    def rates(self, score: Score) -> Floats:
        """Return by node about what a stay collects per unit time, and 0 only if that is nothing."""
        return score.rates

    def rates_in(self, score: Score, stays: Stays, columns: Indices | int) -> Floats:
        """Return the rates of some stays, for their columns."""
        return score.rates[stays.clocks.nodes]

    def focus(self, excursion: float) -> None:
        """Learn about how long paths stay away from the base."""
        self._excursion = excursion

    def urgency(self, times: Floats) -> Floats | float:
        """Return how much a side path at each time matters, up to a common factor."""
        return 1.0


class Lifelong(Ledger):
    """A column for each period, discounted, and then one for each order of a moment of the time."""

    def __init__(self, discount: float = 0, orders: Sequence[int] = ()) -> None:
        self.discount, self.orders, self.columns = discount, orders, PERIODS + len(orders)
        if discount:
            self.cutoff, self.cuts = _DISCOUNTED_AWAY / discount, np.array([1, 3, 8]) / discount

    def of_stays(self, stays: Stays) -> Entries:
        starts = stays.starts
        if self.discount:
            yield stays, stays.periods, -np.expm1(-self.discount * stays.durations) * self.worth(starts) / self.discount
            return
        durations = np.where(stays.durations < np.inf, stays.durations, 0)
        yield stays, stays.periods, durations
        for column, order in enumerate(self.orders, PERIODS):
            yield stays, column, (starts + durations) ** order - starts**order

    def of_jumps(self, stays: Stays) -> Entries:
        yield stays, stays.periods, self.worth(stays.starts + stays.durations)

    def worth(self, times: Floats) -> Floats:
        """Return what 1 at each time is worth at time 0."""
        return np.exp(-self.discount * times) if self.discount else np.ones(len(times))

    def urgency(self, times: Floats) -> Floats:
        return self.worth(times)


class _AtTimes(Ledger):
    """A column for each of some ascending times. A jump at such a time, up to rounding, has been made by then."""

    def __init__(self, times: Floats) -> None:
        self.times, self._instants, self.columns = times, times * JUST_AFTER, len(times)
        self.cutoff = float(self._instants[-1])


class Increments(_AtTimes):
    """What is collected since the time before."""

    def of_stays(self, stays: Stays) -> Entries:
        edges, ends = np.append(0, self.times), stays.starts + stays.durations
        last = np.minimum(self.times.searchsorted(ends) + 1, self.columns)
        rows, columns = spread(self.times.searchsorted(stays.starts, "right"), last)
        parts = stays.of(rows)
        before = np.maximum(edges[columns] - parts.starts, 0)
        yield parts, columns, np.minimum(parts.durations, edges[columns + 1] - parts.starts) - before

    def of_jumps(self, stays: Stays) -> Entries:
        columns = np.minimum(self._instants.searchsorted(stays.starts + stays.durations), self.columns - 1)
        yield stays, columns, 1.0


class Presence(_AtTimes):
    """The rate of the state that a path is in at each time."""

    is_of_instants = True

    def of_stays(self, stays: Stays) -> Entries:
        firsts, lasts = (self._instants.searchsorted(times) for times in (stays.starts, stays.starts + stays.durations))
        rows, columns = spread(firsts, lasts)
        yield stays.of(rows), columns, 1.0

    def focus(self, excursion: float) -> None:
        if 0 < excursion < math.inf:
            super().focus(excursion)
            cuts = np.sort((self._instants[:, None] - excursion * _LEADS).ravel())
            cuts = cuts[(cuts > 0) & (cuts < self.cutoff)]
            self.cuts = cuts[np.unique(np.floor(2 * cuts / excursion), return_index=True)[1]]

    def urgency(self, times: Floats) -> Floats:
        coming = self._instants[np.minimum(self._instants.searchsorted(times), self.columns - 1)]
        return 1 / (1 + (coming - times) / self._excursion) ** 2


class Flow(Presence):
    """That rate, and for each running clock its hazard times the mean impulse of its ringing."""

    def __init__(self, times: Floats, process: SimulatedProcess, score: Score) -> None:
        super().__init__(times)
        self._process, table = process, process.table
        amounts = table.moves.chances * score.on_moves(process)
        means, sizes = (
            np.append(np.bincount(table.moves.bells, each), 0)[table.bells] for each in (amounts, abs(amounts))
        )
        is_tied = score.sources(process) & table.has_ties & bool(score.impulses)
        for node in np.flatnonzero((table.has_masses & (sizes > 0)).any(axis=1) | (is_tied & ~sizes.any(axis=1)))[:1]:
            raise ModelError(
                f"In state {table.graph.states[int(process.labels[node])]!r}, the jump that counts is made by a clock "
                "with a point mass, so a simulation cannot tell its rate at one instant. Ask for the total up to two "
                "nearby times, and divide their difference."
            )
        self._impulses = means
        self._rough_rates = (sizes / np.where(sizes > 0, process.scales, 1)).sum(axis=1)

    def rates(self, score: Score) -> Floats:
        return np.abs(score.rates) + self._rough_rates

    def rates_in(self, score: Score, stays: Stays, columns: Indices | int) -> Floats:
        table, (nodes, values) = self._process.table, stays.clocks
        rates, impulses = score.rates[nodes], self._impulses[nodes]
        rows, clocks = np.nonzero(impulses)
        ages = values[AGE, rows, clocks] + np.maximum(self.times[columns] - stays.starts, 0)[rows]
        for law, own in groups(table.law_of[nodes[rows], clocks]) if len(rows) else ():
            if law == EXPONENTIAL:
                hazards = table.rates[nodes[rows[own]]]
            else:
                hazards = table.laws[law]._hazard_function().values(ages[own], _FOR_A_HAZARD).values
            np.add.at(rates, rows[own], hazards * impulses[rows[own], clocks[own]])
        return rates


def summed(places: Indices, amounts: Floats | Mask | None, size: int = 0) -> Floats:
    """Return the sum of the amounts, by default 1, at each place, for at least `size` places."""
    return np.bincount(places, amounts, size).astype(float)


def spread(firsts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Return each row once for every whole number from its first to before its stop, and those numbers."""
    counts = np.maximum(stops - firsts, 0)
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts - firsts)[rows]


class Question:
    """Some scores of the paths until they are in a node of `stops`, and the ledger that they go into."""

    def __init__(self, process: SimulatedProcess, scores: Sequence[Score], ledger: Ledger, stops: Mask) -> None:
        self.process, self.scores, self.ledger, self.stops = process, scores, ledger, stops
        self.rates = np.array([ledger.rates(score) for score in scores])
        self._impulses = np.empty((len(scores), 0))

    @property
    def impulses(self) -> Floats:
        """By score and move, what it brings. The moves grow in number as ties are met."""
        if self._impulses.shape[1] < len(self.process.table.moves.bells):
            self._impulses = np.array([score.on_moves(self.process) for score in self.scores])
            self._impulses *= not self.ledger.is_of_instants
        return self._impulses

    def add_stays(self, sums: Floats, stays: Stays) -> None:
        """Add what stays bring to sums by score, group and column."""
        nodes = stays.clocks.nodes
        for score, rates, own in zip(self.scores, self.rates, sums, strict=True):
            counted = stays if rates.all() else stays.of(np.flatnonzero(rates[nodes]))
            for listed, columns, amounts in self.ledger.of_stays(counted):
                _add(own, listed, columns, amounts * self.ledger.rates_in(score, listed, columns))
            if self.ledger.cutoff == math.inf and score.on_rest.any():
                resting = stays.of(np.flatnonzero(stays.durations == np.inf))
                _add(own, resting, resting.periods, score.on_rest[resting.clocks.nodes])

    def add_jumps(self, sums: Floats, stays: Stays, moves: Indices) -> None:
        """Add what the moves bring that end some stays."""
        for impulses, own in zip(self.impulses[:, moves], sums, strict=True):
            counted = stays.of(places := np.flatnonzero(impulses))
            for _, columns, amounts in self.ledger.of_jumps(counted):
                _add(own, counted, columns, amounts * impulses[places])


def _add(sums: Floats, stays: Stays, columns: Indices | int, amounts: Floats) -> None:
    np.add.at(sums.reshape(-1), stays.groups * sums.shape[1] + columns, stays.weights * amounts)
