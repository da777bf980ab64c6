"""Running main paths and their side paths for one question, after a trial that teaches the guide."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from smpsym.engines.paths.clock_table import NONE
from smpsym.engines.paths.stepping import AGE, Clocks, Rings, Stepper
from smpsym.engines.simulation.forcing import redraw
from smpsym.engines.simulation.guide import Census, Chain, Guide, Record
from smpsym.engines.simulation.scores import Question, Stays, spread, summed
from smpsym.numerics.arrays import Floats, Indices, Mask

# The paths fall into so many independent groups, whose spread gives the errors. It is also the least number of paths,
# and the least that a step is charged, as the array operations of a step cost about as much as so many jumps.
GROUPS = 256
# The periods of a long run end at these shares of its span.
_PERIOD_ENDS = np.array([0.25, 0.625])
# The clocks that are held at once, which bounds the memory and keeps the arrays in the processor's cache.
_LOT = 100_000
# The steps of a trial's main paths, and its side paths in each of at most so many rounds. Each round corrects the
# chances one step further from the base at least.
TRIAL_STEPS, _TRIAL_SIDES, _ROUNDS = 100, 2000, 12
# A side path is split or thinned when its weight is off its aim by this factor, and split into at most so many.
_WINDOW, _MOST_PARTS = 2.0, 16


class OutOfJumpsError(Exception):
    """The budget ran out before the paths ended."""


class Budget:
    """The jumps that may still be drawn."""

    def __init__(self, jumps: float) -> None:
        self.left = jumps

    def spend(self, jumps: int) -> None:
        """Pay for one step of so many paths."""
        self.left -= max(jumps, GROUPS)
        if self.left < 0:
            raise OutOfJumpsError


class Sums(NamedTuple):
    """What some paths collected, by score, group and column.

    The paths that were still going after their span have in `onward`, by group, the sums of the powers 0, 1, ... of
    their last times, discounted. `memory` sums the times that they need to forget their ages, and `going` counts them.

    Two kinds of event may matter although none was drawn. One of the first would add the share `unheard` to the
    scores. The second is a main path that scores at an instant, which would bring the amount in `unmet` for its column.
    """

    scores: Floats
    onward: Floats
    memory: float
    going: int
    paths: int
    unheard: float
    unmet: Floats

    def plus(self, other: Sums) -> Sums:
        """Return the sums of these paths and of later ones of the same run."""
        added = (mine + theirs for mine, theirs in zip(self[:5], other[:5], strict=True))  # type: ignore[operator]
        return Sums._make([*added, other.unheard, np.minimum(self.unmet, other.unmet)])


class _Step(NamedTuple):
    """One stay of each main path, and the move that ends it or `NONE`."""

    stays: Stays
    moves: Indices


class Run:
    """Paths that start as those of `first` do, or else in the process's start with new clocks."""

    def __init__(self, question: Question, stepper: Stepper, budget: Budget, first: Clocks | None = None) -> None:
        self.question, self.budget, self._stepper, self._first = question, budget, stepper, first
        self._process, self._ledger = question.process, question.ledger
        self._record = Record(self._process.size) if self._process.is_unaided.any() else None
        self._lot = max(_LOT // stepper.table.width // GROUPS, 4) * GROUPS

    def _begun(self, count: int) -> Stays:
        if self._first is None:
            clocks = self._stepper.started(np.full(count, self._process.start))
        else:
            clocks = self._first.of(np.arange(count) % len(self._first.nodes))
        zeros = np.zeros(count)
        return Stays(clocks, zeros, zeros, np.arange(count) % GROUPS, np.zeros(count, np.intp), np.ones(count))

    def _rings(self, clocks: Clocks, rooms: Floats) -> tuple[Rings, Indices]:
        """Return how the stays end, and the rows of those that do so in time."""
        self.budget.spend(len(rooms))
        rings, errors = self._stepper.rings(clocks)
        for row in (row for row in errors if rings.durations[row] <= rooms[row]):
            raise errors[row]
        return rings, np.flatnonzero((rings.durations <= rooms) & (rings.durations < np.inf))

    def _step(self, stays: Stays) -> tuple[_Step, Stays, Indices]:
        """Return the stays of main paths with their ends, the next stays, and the rows of the paths that have one."""
        rings, rows = self._rings(stays.clocks, self._ledger.cutoff - stays.starts)
        stays, moves = stays._replace(durations=rings.durations), np.full(len(rings.bells), NONE)
        moves[rows] = self._stepper.moves(rings.bells[rows])
        onward = stays.of(rows)
        entered = self._stepper.after(onward.clocks, rings.of(rows), moves[rows])
        return _Step(stays, moves), onward._replace(clocks=entered, starts=onward.starts + onward.durations), rows

    def natural_steps(self, count: int) -> Iterator[tuple[_Step, Stays]]:
        """Yield each step of paths under the true laws until they stop, with the stays that it leads to."""
        stays = self._begun(count)
        while len(stays.starts):
            step, stays, _ = self._step(stays)
            yield step, stays
            stays = stays.of(np.flatnonzero(~self.question.stops[stays.clocks.nodes]))

    def _trial(self) -> tuple[list[_Step], float]:
        """Return the steps of a trial, and the median time of the paths that outlast it; infinite if none does."""
        steps, entered = zip(*islice(self.natural_steps(GROUPS), TRIAL_STEPS), strict=True)
        times = entered[-1].starts[~self.question.stops[entered[-1].clocks.nodes] & (entered[-1].starts > 0)]
        return list(steps), float(np.median(times)) if len(times) and len(steps) == TRIAL_STEPS else math.inf

    def pace(self) -> float:
        """Return about the time that `TRIAL_STEPS` jumps take."""
        return self._trial()[1]

    def learn(self) -> float:
        """Make the guide from a trial, and return its `pace`."""
        question, size, (kept, pace) = self.question, self._process.size, self._trial()
        stays, moves = _joined(kept)
        lengths = np.minimum(stays.durations, self._ledger.cutoff - stays.starts)
        times = summed(stays.clocks.nodes, np.where(lengths < np.inf, lengths, 0), size)
        census = Census(summed(stays.clocks.nodes, None, size), times, summed(moves[moves != NONE], None))
        self.guide = Guide(question, census, Chain.guessed(question))
        self._ledger.focus(self.guide.excursion)
        sides, limits = self._sides_of(stays.of(np.flatnonzero(self.guide.base[stays.clocks.nodes])))
        for _ in range(_ROUNDS if len(limits) else 0):
            rows, record, earlier = (
                self._stepper.generator.integers(len(limits), size=_TRIAL_SIDES),
                Record(size),
                self.guide,
            )
            self._follow(sides.of(rows), limits[rows], self._empty(), record)
            sources = self._process.table.moves.bell_sources
            self.guide = Guide(question, census, earlier.chain.corrected(record, sources))
            if (abs(self.guide.totals - earlier.totals) <= 0.5 * np.minimum(self.guide.totals, earlier.totals)).all():
                break
        return pace

    def _empty(self) -> Floats:
        return np.zeros((len(self.question.scores), GROUPS, self._ledger.columns))

    def sums(self, paths: int, span: float = math.inf, powers: int = 1) -> Sums:
        """Run a multiple of `GROUPS` paths, each until it first enters the base after about the time `span`."""
        found = self._lot_of(min(paths, self._lot), span, powers)
        while found.paths < paths:
            found = found.plus(self._lot_of(min(paths - found.paths, self._lot), span, powers))
        return found

    def _lot_of(self, count: int, span: float, powers: int) -> Sums:
        mains, sides, base, stays = self._empty(), self._empty(), self.guide.base, self._begun(count)
        # Each path has its own span, or a process that keeps to a calendar would show the same phase at every end.
        spans = span * (0.6 + 0.8 * self._stepper.generator.beta(3, 3, count))
        steps: list[_Step] = []
        lasts, held = [stays.of(np.empty(0, np.intp))], 0
        while len(spans):
            step, stays, rows = self._step(stays)
            nodes, spans = stays.clocks.nodes, spans[rows]
            steps.append(step)
            is_over = self.question.stops[nodes]
            if span < math.inf:
                stays.periods[:] = _PERIOD_ENDS.searchsorted(stays.starts / spans)
                if (is_last := (stays.starts > spans) & base[nodes]).any():
                    lasts.append(stays.of(np.flatnonzero(is_last)))
                    is_over |= is_last
            if is_over.any():
                stays, spans = stays.of(rows := np.flatnonzero(~is_over)), spans[rows]
            if (held := held + len(step.moves)) >= self._lot or not len(spans):
                self._score(_joined(steps), mains, sides)
                steps, held = [], 0
        last = Stays.joined(lasts)
        worth = last.starts ** np.arange(powers)[:, None] * self._ledger.urgency(last.starts)
        onward = np.column_stack([summed(last.groups, row, GROUPS) for row in worth])
        memory = (last.clocks.values[AGE] * self._process.memories[last.clocks.nodes]).max(axis=1).sum()
        unheard = self.guide.unheard_share(self._record) if self._record else 0
        unmet = (
            np.abs(self.question.rates[:, base]).max(initial=0) * self._ledger.is_of_instants * ~mains.any(axis=(0, 1))
        )
        return Sums(mains + sides, onward, float(memory), len(last.starts), count, unheard, unmet)

    def _score(self, step: _Step, mains: Floats, sides: Floats) -> None:
        """Score the stays of main paths that are in the base, and follow their side paths."""
        rows = np.flatnonzero(self.guide.base[step.stays.clocks.nodes])
        stays, moves = step.stays.of(rows), step.moves[rows]
        self.question.add_stays(mains, stays)
        common = np.flatnonzero(np.append(self.guide.choices.is_common, False)[moves])
        self.question.add_jumps(mains, stays.of(common), moves[common])
        # Many cuts multiply the side paths, so they are made a part at a time.
        cuts = self._ledger.cuts
        pieces = 1 + cuts.searchsorted(stays.starts + stays.durations) - cuts.searchsorted(stays.starts)
        for part in np.array_split(np.arange(len(rows)), max(pieces.sum() // self._lot, 1)):
            self._follow(*self._sides_of(stays.of(part)), sides, self._record)

    def _sides_of(self, stays: Stays) -> tuple[Stays, Floats]:
        """Return a side path for each stay and each cut within it, and the times by which they must have jumped."""
        stays, cuts = stays.of(np.flatnonzero(~self.guide.is_idle[stays.clocks.nodes])), self._ledger.cuts
        firsts = cuts.searchsorted(stays.starts, "right")
        rows, pieces = spread(firsts, np.maximum(cuts.searchsorted(stays.starts + stays.durations), firsts) + 1)
        if len(cuts):
            stays = stays.of(rows)
            starts = np.maximum(stays.starts, np.append(0, cuts)[pieces])
            self._stepper.wait(stays.clocks, starts - stays.starts)
            stays = stays._replace(starts=starts)
        return stays, np.append(cuts, self._ledger.cutoff)[pieces]

    def _follow(self, sides: Stays, limits: Floats, scores: Floats, record: Record | None) -> None:
        """Follow side paths until they are back in the base. The main paths have scored their first stays."""
        question, guide, stepper, count = self.question, self.guide, self._stepper, len(limits)
        aim = None
        while len(limits):
            rooms = limits - sides.starts
            ratios = redraw(stepper, self._process.hazards, guide, sides.clocks, rooms)
            rings, rows = self._rings(sides.clocks, rooms)
            sides = sides._replace(durations=rings.durations, weights=sides.weights * ratios)
            if aim is not None:
                question.add_stays(scores, sides)
            if record is not None:
                bells = np.where(rings.durations <= rooms, rings.bells, NONE)
                record.enter(sides.clocks.nodes, sides.weights, np.minimum(rings.durations, rooms), bells)
            moves, ratios = guide.moves(rings.bells[rows], stepper.generator)
            sides.weights[rows] *= ratios
            rare = np.flatnonzero(question.impulses[:, moves].any(axis=0) & ~guide.choices.is_common[moves])
            question.add_jumps(scores, sides.of(rows[rare]), moves[rare])
            targets, ends = stepper.table.moves.targets[moves], sides.starts[rows] + rings.durations[rows]
            importances = guide.values[targets] * guide.is_away[targets] * self._ledger.urgency(ends)
            if aim is None:
                # About one side path goes on for each that set out.
                aim = max(float(sides.weights[rows] @ importances) / count, 1e-300)
            picked, weights = self._resampled(sides.weights[rows], importances / aim, guide.is_away[targets], count)
            sides, rings = sides.of(rows[picked]), rings.of(rows[picked])
            entered = stepper.after(sides.clocks, rings, moves[picked])
            sides = sides._replace(clocks=entered, starts=ends[picked], weights=weights)
            limits = np.full(len(picked), self._ledger.cutoff)

    def _resampled(self, weights: Floats, importances: Floats, is_away: Mask, usual: int) -> tuple[Indices, Floats]:
        """Split and thin the paths that go on (a weight window), and return the row and the weight of each.

        A weight aims at 1 over its importance, but never above 1, so no event is rarer than on the main paths.
        """
        excess = weights * np.maximum(importances, 1) * is_away
        parts = np.where(excess > _WINDOW, np.minimum(excess, _MOST_PARTS), np.minimum(excess * _WINDOW, 1))
        if (crowding := parts.sum() / (4 * max(usual, GROUPS))) > 1:
            parts /= crowding
        rows = np.repeat(np.arange(len(parts)), (parts + self._stepper.generator.random(len(parts))).astype(np.intp))
        return rows, weights[rows] / parts[rows]


def _joined(steps: list[_Step]) -> _Step:
    return _Step(Stays.joined([step.stays for step in steps]), np.concatenate([step.moves for step in steps]))
