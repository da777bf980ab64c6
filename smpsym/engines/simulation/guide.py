"""How much a side path in each node matters, and so which clocks are hastened and which delayed.

The process is taken for a Markov chain on its nodes. The chances of its bells are first guessed from the scales of the
laws, and then corrected by what side paths meet. A node's *value* is what that chain collects from there until it is
back in the base. Drawing each step in proportion to its chance times the value that it leads to would have no variance
if the chain were the truth (zero-variance approximation, as L'Ecuyer and Tuffin use it for Markov chains).
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from smpsym.engines.paths.clock_table import NONE, chosen_moves
from smpsym.engines.simulation.scores import Question, summed
from smpsym.numerics.arrays import Floats, Indices, Mask

# The share of each choice that is left to the true chances. It bounds a step's likelihood ratio by 10, where the
# values are wrong.
DEFENSIVE = 0.1
# A node or a move is common if it has this share of the visits of the commonest node, or of its own node's.
_COMMON = 0.1
# A clock is hastened if its ringing multiplies the value by more than this. Together such clocks therefore win at most
# two races in three.
_GAIN = 1.5
# Where they win less often than this, their rivals are delayed too.
_SELDOM = 0.2
# The visits from which a node's own record replaces the guess.
_ENOUGH = 20
# The values are iterated so many times, to this relative change. If that is too few, paths stay away from the base for
# long, and the equations are solved instead, up to a size at which the fill takes seconds.
_ITERATIONS, _SETTLED, _MOST_SOLVED = 200, 1e-3, 5000
# Stands for 0 and for infinity where either would be divided by.
_TINY = 1e-300


class Census(NamedTuple):
    """What the main paths of a trial did: the visits to each node, the time spent there, and the count of each move."""

    visits: Floats
    times: Floats
    moves: Floats


class Record:
    """What side paths met: by node the stays, their weight and their weighted length, and by bell its weight."""

    def __init__(self, size: int) -> None:
        self.visits, self.weights, self.times = np.zeros((3, size))
        self.bells = np.zeros(0)

    def enter(self, nodes: Indices, weights: Floats, durations: Floats, bells: Indices) -> None:
        """Enter some stays. The bell of one that was cut short is `NONE`."""
        np.add.at(self.visits, nodes, 1)
        np.add.at(self.weights, nodes, weights)
        np.add.at(self.times, nodes, weights * np.where(durations < np.inf, durations, 0))
        rung = np.bincount(bells[bells != NONE], weights[bells != NONE], len(self.bells))
        self.bells = rung + _padded(self.bells, len(rung))


class Chain(NamedTuple):
    """The chance of each bell in its node, and the mean stay in each node."""

    chances: Floats
    stays: Floats

    @classmethod
    def guessed(cls, question: Question) -> Chain:
        """Take each clock for exponential, or for new if it then rings sooner. A guess that is too high gets tried."""
        process, table = question.process, question.process.table
        rates = 1 / np.maximum(process.scales, _TINY)
        stays = 1 / np.maximum(rates.sum(axis=1) + 1 / max(question.ledger.cutoff, _TINY), _TINY)
        chances = rates * stays[:, None]
        nodes, columns = np.nonzero(table.running & process.hazards.is_known[table.law_of] & (table.law_of > 0))
        if_new = process.hazards.at(table.law_of[nodes, columns], stays[nodes])
        chances[nodes, columns] = np.maximum(chances[nodes, columns], np.minimum(if_new, 0.1))
        by_bell = summed(table.bells[table.running], chances[table.running], table.single_bells)
        return cls(by_bell, np.where(stays < 0.1 / _TINY, stays, 0))

    def corrected(self, record: Record, sources: Indices) -> Chain:
        """Return the chain with the chances that were met. `sources` has each bell's node."""
        chances, rung = _padded(self.chances, len(sources)), _padded(record.bells, len(sources))
        is_known, weights = record.visits >= _ENOUGH, np.maximum(record.weights, _TINY)
        # A bell that never rang, though it was given every chance, is rarer than was thought.
        unheard = chances * _ENOUGH / 4 / np.maximum(record.visits[sources], 1)
        met = np.where(rung > 0, rung / weights[sources], unheard)
        stays = np.where(is_known, record.times / weights, self.stays)
        return Chain(np.where(is_known[sources], met, chances), stays)


class _Choices(NamedTuple):
    """By bell its value; by move its threshold and likelihood ratio, and whether the main paths score it."""

    bell_values: Floats
    thresholds: Floats
    ratios: Floats
    is_common: Mask


class Guide:
    """The base, and the values that steer the side paths. Each score counts in proportion to its own total."""

    def __init__(self, question: Question, census: Census, chain: Chain) -> None:
        self._question, self._census, self.chain = question, census, chain
        process, moves = question.process, question.process.table.moves
        self._table = process.table
        use = census.times if question.ledger.is_of_instants else census.visits
        self.base: Mask = (use >= _COMMON * use.max()) & (use > 0) & ~question.stops
        self.base[process.start] |= census.visits[process.start] > 0
        self.is_away: Mask = ~self.base & ~question.stops
        chances = _padded(chain.chances, len(moves.bell_sources))[moves.bells] * moves.chances
        chances[: len(process.is_possible)] *= process.is_possible
        self._chances = chances / np.maximum(self._by_source(chances), 1)[moves.sources]
        self.totals, self._shares, self.values, self._own = self._values()
        self._choices = self._chosen()

    def _by_source(self, amounts: Floats | Mask) -> Floats:
        return summed(self._table.moves.sources[: len(amounts)], amounts, len(self.base))

    def _is_common(self) -> Mask:
        sources = self._table.moves.sources
        least = np.maximum(_COMMON * self._census.visits[sources], _ENOUGH)
        return self.base[sources] & (_padded(self._census.moves, len(sources)) >= least)

    def _values(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each score's total and weight, and with those each node's value and the part that its stay brings."""
        question, moves, is_common = self._question, self._table.moves, self._is_common()
        rests = np.abs([score.on_rest for score in question.scores]) * question.process.may_rest
        own = np.abs(question.rates) * self.chain.stays + rests
        impulses = np.abs(question.impulses) * self._chances
        rare, common = (np.array([self._by_source(row * mask) for row in impulses]) for mask in (~is_common, is_common))
        onward = self._chances * (self.is_away[moves.targets] & ~question.stops[moves.sources])
        steps = csr_array((onward, (moves.sources, moves.targets)), shape=(len(self.base),) * 2)
        values = _collected(steps, (own * self.is_away + rare).T)
        totals = (self._census.visits * self.base) @ (values + (own + common).T)
        shares = np.where(totals > 0, 1 / np.maximum(totals, 1e-200), 0)
        return totals, shares, values @ shares, shares @ own * self.is_away

    def _chosen(self) -> _Choices:
        moves, is_common = self._table.moves, self._is_common()
        values = self._shares @ np.abs(self._question.impulses) * ~is_common + self._own[moves.sources]
        gains = moves.chances * (values + np.where(self.is_away, self.values, 0)[moves.targets])
        bell_values = np.bincount(moves.bells, gains)
        totals = bell_values[moves.bells]
        aimed = np.where(totals > 0, gains / np.maximum(totals, _TINY), moves.chances)
        chances = DEFENSIVE * moves.chances + (1 - DEFENSIVE) * aimed
        return _Choices(np.append(bell_values, 0), moves.thresholds(chances), moves.chances / chances, is_common)

    @property
    def choices(self) -> _Choices:
        """What is known of each bell and move, with those of the ties met since."""
        if len(self._choices.ratios) < len(self._table.moves.bells):
            self._choices = self._chosen()
        return self._choices

    def moves(self, bells: Indices, generator: np.random.Generator) -> tuple[Indices, Floats]:
        """Return a move of each bell, with its likelihood ratio."""
        moves = chosen_moves(self.choices.thresholds, bells, generator)
        return moves, self.choices.ratios[moves]

    @cached_property
    def column_values(self) -> Floats:
        """By node and column, the value if its clock rings. A tie is worth at least what the stay itself brings."""
        return np.maximum(self.choices.bell_values[self._table.bells], self._own[:, None])

    @property
    def uncut_values(self) -> Floats:
        """By node, the value if no clock rings in time."""
        return self._own

    @cached_property
    def redrawn(self) -> Mask:
        """By node and column, whether its clock runs and can be drawn given its age."""
        return self._table.running & self._question.process.hazards.is_known[self._table.law_of]

    @cached_property
    def _gainful(self) -> Mask:
        # A stay in the base that is cut short is worth nothing, however likely its clocks are to ring in the end.
        usual = np.where(self.base & bool(len(self._question.ledger.cuts)), 0, self.values)
        return self._table.running & (self.column_values > _GAIN * usual[:, None])

    @cached_property
    def hastened(self) -> Mask:
        """By node and column, whether its clock is forced to ring before its rivals."""
        return self.redrawn & self._gainful

    @cached_property
    def delayed(self) -> Mask:
        """By node and column, whether its clock is drawn with a longer tail."""
        table = self._table
        is_gainful = np.isin(table.moves.bells[: len(self._chances)], table.bells[self._gainful])
        is_seldom = self._gainful.any(axis=1) & (self._by_source(self._chances * is_gainful) < _SELDOM)
        return self.redrawn & ~self._gainful & (is_seldom | (2 * self._own > self.values))[:, None]

    @cached_property
    def is_idle(self) -> Mask:
        """The nodes of the base from which a side path could score nothing."""
        table, question = self._table, self._question
        scores = question.impulses.any(axis=0) & ~self.choices.is_common
        return (self._by_source(scores | self.is_away[table.moves.targets]) == 0) & ~table.has_ties

    def unheard_share(self, record: Record) -> float:
        """Return what share of the side paths' score one more ring would add, of each bell that could not be helped.

        Those are the gainful bells of unaided nodes that never rang.
        """
        table, process = self._table, self._question.process
        moves, rung = table.moves, _padded(record.bells, table.moves.bells[-1] + 1)
        is_possible = np.isin(table.bells, moves.bells[: len(process.is_possible)][process.is_possible])
        is_unheard = (
            self._gainful & ~self.hastened & process.is_unaided[:, None] & is_possible & (rung[table.bells] == 0)
        )
        missed = (self.column_values * is_unheard).max(axis=1) @ (record.weights / np.maximum(record.visits, 1))
        rare = self._shares @ np.abs(self._question.impulses) * ~self.choices.is_common
        return float(missed / max(rare @ (moves.chances * rung[moves.bells]) + self._own @ record.weights, 1e-200))

    @property
    def excursion(self) -> float:
        """About how long the first stay away from the base lasts, on the excursions that matter."""
        sources, targets = (ends[: len(self._chances)] for ends in self._table.moves[1:3])
        weights = (self._census.visits * self.base)[sources] * self._chances * (self.values * self.is_away)[targets]
        stays = self.chain.stays[targets]
        return float(weights @ stays / weights.sum()) if weights.any() else 0.0


def _collected(steps: csr_array, amounts: Floats) -> Floats:
    """Return the solution of x = amounts + steps @ x, roughly but without losing its smallest elements."""
    values = amounts
    for _ in range(_ITERATIONS if len(amounts) <= _MOST_SOLVED else 10 * _ITERATIONS):
        values, earlier = amounts + steps @ values, values
        if (values - earlier <= _SETTLED * values).all():
            return values
    if len(amounts) > _MOST_SOLVED:
        return values
    # The slight leak keeps nodes that are never left from making the equations singular.
    return np.maximum(values, splu(((1 + 1e-12) * eye_array(len(amounts)) - steps).tocsc()).solve(amounts))


def _padded(values: Floats, size: int) -> Floats:
    return np.append(values, np.zeros(size - len(values)))
