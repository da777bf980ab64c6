"""The ways in which a stay can end, each able to draw many endings at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats, Indices
from smpsym.numerics.signals.signal import Signal

# The target of a stay that never ends.
NOWHERE = -1


class Draws(NamedTuple):
    """The states entered next and the times until then. Where a time is infinite, its target means nothing."""

    targets: Indices
    durations: Floats


class Choice:
    """Whole numbers, drawn in proportion to their weights."""

    def __init__(self, weights: Mapping[int, sp.Expr]) -> None:
        self.numbers = np.array(list(weights), np.intp)
        running = np.cumsum([float_of(weight) for weight in weights.values()])
        self.total = float(running[-1])
        self.thresholds = running[:-1] / self.total

    def draw(self, generator: np.random.Generator, size: int) -> Indices:
        """Return independent choices. A certain one uses no random numbers."""
        if len(self.numbers) == 1:
            return self.numbers.repeat(size)
        return self.numbers[self.thresholds.searchsorted(generator.random(size), "right")]


class Exit(ABC):
    """The joint law of a stay's target and duration."""

    @abstractmethod
    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        """Return independent endings."""


class Never(Exit):
    """The stay goes on for ever."""

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        return Draws(np.full(size, NOWHERE), np.full(size, np.inf))


NEVER = Never()


@dataclass(frozen=True)
class AtRates(Exit):
    """Each target has a constant rate."""

    rates: Choice

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        return Draws(self.rates.draw(generator, size), generator.exponential(1 / self.rates.total, size))


@dataclass(frozen=True)
class Firing(Exit):
    """One clock fires, and the target does not depend on when."""

    law: Law
    branches: Choice

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        return Draws(self.branches.draw(generator, size), self.law._draw(generator, size))


@dataclass(frozen=True)
class Race(Exit):
    """The first of several independent endings decides, as in competing risks."""

    exits: Sequence[Exit]

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        targets, durations = self.exits[0].draw(generator, size)
        for exit in self.exits[1:]:
            rival = exit.draw(generator, size)
            targets = np.where(rival.durations < durations, rival.targets, targets)
            durations = np.minimum(durations, rival.durations)
        return Draws(targets, durations)


@dataclass(frozen=True)
class SideBySide(Exit):
    """Several independent endings, each in a column of its own, for a race that the ages of its clocks decide."""

    exits: Sequence[Exit]

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        shape = (size, len(self.exits))
        targets, durations = np.empty(shape, np.intp), np.empty(shape)
        for column, exit in enumerate(self.exits):
            targets[:, column], durations[:, column] = exit.draw(generator, size)
        return Draws(targets, durations)


@dataclass(frozen=True)
class Renumbered(Exit):
    """An exit whose target j is called `numbers[j]`. The last of the numbers is `NOWHERE`, which so stays itself."""

    exit: Exit
    numbers: Indices

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        targets, durations = self.exit.draw(generator, size)
        return Draws(self.numbers[targets], durations)


@dataclass(frozen=True)
class TargetFirst(Exit):
    """The target is chosen, and then the duration from that target's law."""

    chances: Choice
    laws: Mapping[int, Law]

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        targets, durations = self.chances.draw(generator, size), np.full(size, np.inf)
        for target, law in self.laws.items():
            if len(places := np.flatnonzero(targets == target)):
                durations[places] = law._draw(generator, len(places))
        return Draws(targets, durations)


@dataclass(frozen=True)
class DurationFirst(Exit):
    """The duration is drawn, and then the target from probabilities that depend on it."""

    law: Law
    chances: Mapping[int, Signal]

    def draw(self, generator: np.random.Generator, size: int) -> Draws:
        durations = self.law._draw(generator, size)
        held = np.where(np.isfinite(durations), durations, 0)
        running = np.cumsum([chance.values(held) for chance in self.chances.values()], axis=0)
        places = (running[:-1] <= generator.random(size)).sum(axis=0)
        return Draws(np.array(list(self.chances))[places], durations)
