"""The few questions that a method of estimation answers, in floats and with errors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from smpsym.declarations.declaration import Declaration
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.kernels.kernel import Move
from smpsym.numerics.arrays import Floats
from smpsym.numerics.graphs import strong_components

# What is asked of a tally at the time t: the mean of its rate in the state at t, the rate at which its mean total
# grows, or that mean total. Their errors are smallest where the tally has one sign.
Reading = Literal["presence", "flow", "total"]


class Tally(NamedTuple):
    """What a path collects: `rates` per unit time in states, and `impulses` on jumps from one state to another.

    Clocks that ring together make one jump, from the state before the first of them to that after the last.
    """

    rates: Mapping[int, float]
    impulses: Mapping[Move, float]

    def paid(self, source: int, target: int) -> float:
        """Return the impulse of a jump."""
        return self.impulses.get((source, target), 0.0)

    @classmethod
    def of_time_in(cls, states: Collection[int]) -> Tally:
        return cls(dict.fromkeys(states, 1.0), {})


class Estimator(ABC):
    """One method, for one declaration without symbols and the probabilities of its first states.

    Each answer is an `Estimate` of arrays, of one element unless several are asked for. It aims at the tolerance
    within a budget that does not depend on the time taken, and gives the error that it reached: the caller warns.
    A path stops as soon as it is in one of the `targets` or `stops`, and collects the impulse of that jump.
    """

    # What `Evaluation.method` calls it.
    method: ClassVar[str]
    # The relative error that it aims at by default.
    aim: ClassVar[float]

    # The relative error with which it may stop short of that aim, if going on would take long. 0 asks for all its work.
    suffices = 0.0

    def __init__(self, declaration: Declaration, start: Mapping[int, float], seed: int) -> None:
        self.declaration, self.start, self.seed = declaration, start, seed

    @abstractmethod
    def rates(self, tallies: Sequence[Tally], tolerance: Tolerance, per: Tally | None = None) -> Estimate:
        """Return each tally's long-run total per unit time; or its rate over that of `per`, infinite if that is 0."""

    def shares(self, tallies: Sequence[Tally], whole: Tally, tolerance: Tolerance) -> Estimate:
        """Return the mean over the paths of each tally's long-run share in the `whole`, which counts every jump.

        Each closed class of states has shares of its own, however slow its jumps are.
        """
        targets = self.declaration.targets
        classes = map(frozenset, strong_components(self.start, lambda i: iter(targets(i))))
        closed = [states for states in classes if all(states.issuperset(targets(i)) for i in states)]
        if len(closed) == 1:
            return self.rates(tallies, tolerance, whole)

        def within(tally: Tally, states: frozenset[int]) -> Tally:
            return Tally({}, {move: amount for move, amount in tally.impulses.items() if move[0] in states})

        values, errors = np.zeros((2, len(tallies)))
        for states in closed:
            chance = self.chance(states, tolerance.tightened(2))
            own = self.rates([within(each, states) for each in tallies], tolerance.tightened(2), within(whole, states))
            values += chance.values * own.values
            errors += chance.errors * own.values + chance.values * own.errors
        return Estimate(values, errors)

    @abstractmethod
    def chance(self, targets: frozenset[int], tolerance: Tolerance) -> Estimate:
        """Return the probability of ever being in one of the targets."""

    @abstractmethod
    def moment(self, targets: frozenset[int], order: int, tolerance: Tolerance) -> Estimate:
        """Return a raw moment of the time until the targets; infinite if they may never be reached."""

    @abstractmethod
    def variance(self, targets: frozenset[int], tolerance: Tolerance) -> Estimate:
        """Return the variance of that time."""

    @abstractmethod
    def total(self, tally: Tally, stops: frozenset[int], discount: float, tolerance: Tolerance) -> Estimate:
        """Return the mean of all that a path collects until it stops, discounted at a rate that may be 0."""

    @abstractmethod
    def in_time(
        self, tally: Tally, reading: Reading, stops: frozenset[int], times: Floats, tolerance: Tolerance
    ) -> Estimate:
        """Return a reading at finite times from 0 up, in any order. A path that has stopped counts as 0 from then on.

        So R(t) is the presence in all states, and 1 - R(t) the total of the jumps into the stops.
        """

    def dates(self, stops: frozenset[int], horizon: float) -> Floats:
        """Return the times in (0, horizon] at which a reading is known to be able to jump."""
        return np.empty(0)
