"""GTH elimination (Grassmann, Taksar and Heyman), or state reduction, for large sparse chains.

It is Gaussian elimination in which each pivot is the sum of the rates out of its state, so nothing is subtracted.
States are removed in sparse rounds while those are cheap (`flows`), and the rest in dense fronts (`fronts`).
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from smpsym.errors import TooLargeError
from smpsym.numerics.arrays import MAX_WRITTEN_RATES
from smpsym.numerics.markov.flows import Flows, Round
from smpsym.numerics.markov.fronts import EliminationOrder, Fronts, OutOfRange
from smpsym.numerics.scaled import Scaled

# 2.4 GB of doubles.
MAX_FRONT_NUMBERS = 3 * 10**8
# Bounds on the time: multiplications in the fronts, some minutes of BLAS, and rates handled in the rounds.
MAX_FRONT_WORK = 10**12
MAX_ROUND_WORK = 2 * 10**8

# Bounds the memory of a round, at 64 MB for each of its arrays.
_MAX_RATES_IN_A_ROUND = 8 * 10**6
# Further rounds are not expected to cut a sweep's work by more than this factor.
_BEST_SAVING = 10
# A round pays if it handles fewer rates for each state that it removes than a front's pivot costs. That is a fixed part
# for the loop in Python, and its multiplications, which BLAS does far more quickly than a round sorts a rate. Both
# figures are rough, and only the speed depends on them.
_RATES_PER_PIVOT = 100
_MULTIPLICATIONS_PER_RATE = 1000
# Each type of float with its rough slowness. Long doubles have no BLAS. On some machines they are plain doubles, and of
# no use.
_KINDS = [(np.float64, 1)] + [(np.longdouble, 30)] * (np.finfo(np.longdouble).maxexp > np.finfo(float).maxexp)


class Reduction:
    """Solves (D - R) x = b or y (D - R) = a, where R holds the rates and D their totals, with no subtraction.

    Every state must lead to the outside. Each entry of a solution then keeps its digits, however small it is.
    """

    def __init__(self, flows: Flows) -> None:
        self._rounds: list[Round] = []
        self._fronts: Fronts | None = None
        self._work = 0
        flows = self._thinned(flows, _RATES_PER_PIVOT)
        if not flows.size:
            return
        sweep = EliminationOrder.across(flows)
        _require_room(sweep, _BEST_SAVING)
        thinner = self._thinned(flows, _RATES_PER_PIVOT + sweep.work / flows.size / _MULTIPLICATIONS_PER_RATE)
        if thinner.size:
            self._fronts = _fronts(sweep if thinner is flows else EliminationOrder.across(thinner))
        if self._fronts is None and self._thinned(thinner, np.inf).size:
            raise TooLargeError(
                "The probabilities of this model span more than the range of floats, and its states are too densely "
                "connected for wider numbers. Drop the states that are all but never reached, or merge some."
            )

    def solve(self, given: Scaled, left: bool) -> Scaled:
        """Return x for the column b, or with `left` y for the row a."""
        sides = [given]
        for step in self._rounds:
            sides.append(step.passed_on(sides[-1], left))
        found = sides.pop() if self._fronts is None else self._fronts.solve(sides.pop(), left)
        for step in reversed(self._rounds):
            found = step.completed(sides.pop(), found, left)
        return found

    def _thinned(self, flows: Flows, worth: float) -> Flows:
        """Remove states in rounds, as long as that takes at most `worth` rates for each."""
        # A cheap forecast, for a round that removes an eighth of the states, spares the search for one.
        while flows.size and len(flows.sources) + flows.fill.min() * flows.size / 8 <= worth * flows.size:
            removed = flows.unlinked()
            work = len(flows.sources) + int(flows.fill[removed].sum())
            if work > min(worth * removed.sum(), _MAX_RATES_IN_A_ROUND, MAX_ROUND_WORK - self._work):
                break
            step, flows = flows.without(removed)
            self._rounds.append(step)
            self._work += work
        return flows


def _require_room(sweep: EliminationOrder, saving: float = 1) -> None:
    if sweep.numbers > saving * MAX_FRONT_NUMBERS or sweep.work > saving * MAX_FRONT_WORK:
        raise TooLargeError(
            f"The states of this model are so densely connected that solving it takes {sweep.work:.1e} operations "
            f"on {sweep.numbers:.1e} numbers; the limits are {MAX_FRONT_WORK:.0e} and {MAX_FRONT_NUMBERS:.0e}. "
            "Merge states that behave alike, or build it from independent parts with smpsym.System. "
            f"With up to {MAX_WRITTEN_RATES:,} rates you can also simulate it."
        )


def _fronts(sweep: EliminationOrder) -> Fronts | None:
    """Return the fronts in the narrowest floats that hold them, or None if none do."""
    _require_room(sweep)
    for kind, slowness in _KINDS:
        # The limit on numbers counts doubles, of 8 bytes.
        if sweep.work * slowness <= MAX_FRONT_WORK and sweep.numbers * kind().itemsize <= 8 * MAX_FRONT_NUMBERS:
            with suppress(OutOfRange):
                return Fronts(sweep, kind)
    return None
