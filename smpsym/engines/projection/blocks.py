"""The unknowns of a situation are the Kronecker product of those of its ages. These are the matrices between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np

from smpsym.engines.projection.copies import Copies, Entries, joined
from smpsym.engines.projection.forms import Form
from smpsym.engines.projection.situations import Situation, Step
from smpsym.numerics.arrays import Complexes

# The number of each age's duration, and its copies. Situations of one shape share their matrices.
Shape = tuple[tuple[int, int], ...]

_ONE = Entries.identity(1)


def shape_of(situation: Situation) -> Shape:
    return tuple((age.duration, copies) for age, copies in situation.ages)


class Blocks:
    """The matrices for one choice of forms, which `form` gives by the number of a duration."""

    def __init__(self, form: Callable[[int], Form]) -> None:
        self.form = form
        self._copies = cache(lambda duration: Copies(form(duration)))
        self.ageing, self._between = cache(self._ageing), cache(self._entries_between)
        # The entries of matrices that have been multiplied with, as a measure of work that is the same on every run.
        self.work = 0.0
        # By duration, the share of the answer that a rhythm may make which its form has lost.
        self.lost: dict[int, float] = {}
        self.flow, self.started = cache(self._flow), cache(self._started)

    def spend(self, work: float) -> None:
        self.work += work

    def _sizes(self, shape: Shape) -> list[int]:
        return [self._copies(duration).count(copies) for duration, copies in shape]

    def size(self, shape: Shape) -> int:
        return math.prod(self._sizes(shape))

    def _strides(self, shape: Shape) -> list[int]:
        sizes = self._sizes(shape)
        return [math.prod(sizes[k + 1 :]) for k in range(len(sizes))]

    def _started(self, shape: Shape) -> Complexes:
        """Return the unknowns when all clocks are new."""
        return _product([self._copies(duration).started(copies) for duration, copies in shape])

    def _flow(self, shape: Shape, ringing: int | None) -> Complexes:
        """Return the row that gives the probability, or the rate at which one of the ages ends."""
        return _product([self._total(*age, k == ringing) for k, age in enumerate(shape)])

    def _total(self, duration: int, copies: int, rings: bool) -> Complexes:
        clock = self._copies(duration)
        if not rings:
            return clock.running(copies)
        (rows, columns, values), total = clock.ringing(copies), np.zeros(clock.count(copies), complex)
        np.add.at(total, columns, clock.running(copies - 1)[rows] * values)
        return total

    def _ageing(self, shape: Shape, running: tuple[bool, ...]) -> list[Entries]:
        """Return the terms of the Kronecker sum, one for each age that is not paused."""
        sizes, strides, terms = self._sizes(shape), self._strides(shape), []
        for k in (k for k in range(len(shape)) if running[k]):
            rows, columns, values = self._copies(shape[k][0]).ageing(shape[k][1])
            others = np.add.outer(np.arange(0, math.prod(sizes), sizes[k] * strides[k]), np.arange(strides[k])).ravel()
            own = Entries(rows * strides[k], columns * strides[k], values)
            terms.append(Entries(others, others, np.ones(len(others), complex)).beside(own))
        return terms

    def between(self, source: Situation, step: Step) -> Entries:
        """Return the matrix of a step, without its weight."""
        places = {age: k for k, (age, _) in enumerate(step.target.ages)}
        becomes = tuple(places.get(age) if age else None for age in step.becomes)
        return self._between(shape_of(source), step.ringing, becomes, shape_of(step.target))

    def _entries_between(
        self, source: Shape, ringing: int | None, becomes: tuple[int | None, ...], target: Shape
    ) -> Entries:
        parts, filled = [_ONE] * len(target), [0] * len(target)
        dropped = []
        for k, ((duration, copies), stride) in enumerate(zip(source, self._strides(source), strict=True)):
            clock, place = self._copies(duration), becomes[k]
            if place is None:
                columns, rows, values = Entries.of_column(self._total(duration, copies, k == ringing))
                dropped.append(Entries(rows, columns * stride, values))
                continue
            own = clock.ringing(copies) if k == ringing else Entries.identity(clock.count(copies))
            left = copies - (k == ringing)
            parts[place] = _united(clock, parts[place], filled[place], own._replace(columns=own.columns * stride), left)
            filled[place] += left
        for place, ((duration, copies), stride) in enumerate(zip(target, self._strides(target), strict=True)):
            clock, new = self._copies(duration), copies - filled[place]
            whole = _united(clock, parts[place], filled[place], Entries.of_column(clock.started(new)), new)
            parts[place] = whole._replace(rows=whole.rows * stride)
        return reduce(Entries.beside, [*parts, *dropped], _ONE)


def _united(clock: Copies, one: Entries, copies: int, other: Entries, more: int) -> Entries:
    """Return two sets of copies of one clock as a single set."""
    both = one.beside(other)
    if not copies or not more:
        return both
    return both._replace(rows=joined(clock.phases, copies, more)[np.ix_(one.rows, other.rows)].ravel())


def _product(vectors: Sequence[Complexes]) -> Complexes:
    return reduce(lambda a, b: np.multiply.outer(a, b).ravel(), vectors, np.ones(1, complex))
