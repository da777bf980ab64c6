"""The choice of each duration's polynomials, and the estimate of the error that they leave.

Each duration has its own rung on a ladder of orders. With d1 and d2 the changes in the answer from lowering it by one
rung and by two, its share of the error is max(2 d1, d2 / 4): the second guards against two orders that agree by chance.
If the first answer is far from the tolerance, the knees of the polynomials are moved while that lessens the shares.
Then the durations with the largest shares are raised until their sum meets the tolerance. At last the answer is found
again with other knees and shorter tails, and the error is at least twice that change. A rhythm that every order has
lost (see `rhythms`) counts in its duration's share. This is an estimate and no bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.engines.projection.blocks import Blocks
from smpsym.engines.projection.durations import Spread
from smpsym.engines.projection.forms import Basis, Form, form_of
from smpsym.engines.projection.network import LEAST_ORDER, Network
from smpsym.engines.projection.system import NotConverged
from smpsym.errors import ModelError
from smpsym.inversion.estimate import Estimate, Tolerance
from smpsym.numerics.arrays import TINY, Floats

# Each is about 1.5 times the one before, so that even an error which falls as a power of the order falls clearly.
LADDER = (2, 3, 4, 6, 9, 13, 19, 28, 42)
# Below this order, a repeated fixed time loses its rhythm within some tens of periods at every rung that is compared.
# At it, that takes a million periods.
_LEAST_ORDER_IN_RHYTHM = 9
# The first orders are the highest of at most 13 that stay within the first number of unknowns, which costs about as
# little as the calls to NumPy do. No system passes the second, about 300 MB.
_HIGHEST_FIRST_ORDER = 13
_FIRST_UNKNOWNS, _MOST_UNKNOWNS = 2_500, 60_000
# The work, as `Blocks.work` counts it, within which the orders rise: about half a second once the error suffices, and
# else about fifteen. A curve gets the first so many times, as each of its runs needs tens of solutions.
_QUICK_BUDGET, _BUDGET, _OF_A_CURVE = 2e8, 5e9, 4
# Fixed times share their rungs beyond so many lengths, since each rung costs two more solutions.
_MOST_SLOT_RUNGS = 4
# Knees are moved if the error is this many times the tolerance, which about two rungs would mend. Each move is by a
# factor of 10, and must gain a factor of 3, more than chance mostly gives.
_FAR_OFF, _CLEAR_GAIN, _MOST_MOVES = 1e3, 3, 3
# The other knees are at this multiple.
_OTHER_KNEE = 3
# The share of an answer that rounding and the end of the iterations may leave without showing in the changes.
_FLOOR = 1e-10


class Choice(NamedTuple):
    """For each of `Orders.dials`, the rung, and the factor on the knee."""

    rungs: tuple[int, ...]
    stretches: tuple[float, ...]
    has_shorter_tails: bool = False

    def moved(self, k: int, by: int) -> Choice:
        return self._replace(rungs=tuple(rung + by * (place == k) for place, rung in enumerate(self.rungs)))

    def stretched(self, dials: range, factor: float) -> Choice:
        return self._replace(stretches=tuple(x * factor if k in dials else x for k, x in enumerate(self.stretches)))


class Orders:
    """The forms that may be chosen for some networks of one model, up to a horizon that has so many `dates`.

    A dial sets the order of one duration, or of several fixed times. The first `spreads` are of those with a density.
    """

    def __init__(self, networks: Sequence[Network], horizon: float = math.inf, dates: int = 1) -> None:
        self._networks, self.horizon, self._dates = networks, horizon, dates
        self._situations = situations = networks[0].situations
        stays = [stay for network in networks for stay in network.stays]
        self._copies: dict[int, int] = {}
        for age, copies in (pair for network in networks for member in network.members for pair in member.ages):
            self._copies[age.duration] = max(copies, self._copies.get(age.duration, 0))
        spreads = {k: each for k in self._copies if isinstance(each := situations.durations[k], Spread)}
        slots = sorted((each, k) for k in self._copies if isinstance(each := situations.durations[k], Fraction))
        self.spreads, slot_dials = len(spreads), min(len(slots), _MOST_SLOT_RUNGS)
        self.dials = self.spreads + slot_dials
        self._dial = {k: dial for dial, k in enumerate(spreads)}
        self._dial |= {k: self.spreads + place * slot_dials // len(slots) for place, (_, k) in enumerate(slots)}
        for spread in (spread for spread in spreads.values() if spread.mean == horizon == math.inf):
            raise ModelError(f"The mean of {spread.name} is infinite, or too far out in its tail for the projection.")
        rates = {clock.law._rate for stay in stays for clock in situations.graph.race(stay.node)} - {None, 0}
        fixed = [*(length for length, _ in slots), *(stay.dated[0][0] for stay in stays if stay.dated)]
        self.shortest = min(
            [horizon, *(each.scale for each in spreads.values()), *map(float, fixed), *(1 / float_of(r) for r in rates)]
        )
        renewing = set[int]().union(*(network.renewing_slots() for network in networks))
        overlap = any(sum(copies for age, copies in stay.ages if situations.is_slot(age)) > 1 for stay in stays)
        self._in_rhythm = {self._dial[k] for k in renewing} if overlap or horizon < math.inf else set()
        self.size = cache(self._size)

    def _size(self, rungs: tuple[int, ...]) -> int:
        return max(network.size(lambda k: LADDER[rungs[self._dial[k]]]) for network in self._networks)

    def _knee(self, k: int, spread: Spread) -> float:
        """Return the age below which a duration's polynomials are nearly linear in it, as a first guess.

        A tenth of the shortest time in the model resolves whatever can happen within a life. An infinite density at 0
        needs far less. Among many copies few are young, and a curve follows the first ones as they grow old, so there
        the polynomials are better spent on the bulk: the more so, the smoother the density begins. The figures were
        read off the errors of the reference models and of random ones.
        """
        if spread.onset < 0.99 or self.horizon == 0:
            return self.shortest / 1000
        is_smooth = spread.onset > 2.5 or abs(spread.onset - round(spread.onset)) < 0.01
        if self._copies[k] > 3 or (is_smooth and self.horizon < math.inf):
            towards_the_bulk = 0.75
        else:
            towards_the_bulk = max(spread.onset - 1, 0) / 2 if self.horizon < math.inf else 0
        return self.shortest / 10 * (min(spread.scale, self.horizon) / self.shortest) ** towards_the_bulk

    def blocks(self, choice: Choice) -> Blocks:
        def form(k: int) -> Form:
            duration, dial = self._situations.durations[k], self._dial[k]
            knee = choice.stretches[dial] * self._knee(k, duration) if isinstance(duration, Spread) else math.inf
            is_shorter = choice.has_shorter_tails and isinstance(duration, Spread)
            return form_of(duration, Basis(LADDER[choice.rungs[dial]], knee, self.horizon, is_shorter))

        return Blocks(form)

    def lost(self, blocks: Blocks) -> list[float]:
        """Return for each dial the largest rhythm that its forms have lost."""
        found = [0.0] * self.dials
        for k, share in blocks.lost.items():
            found[self._dial[k]] = max(found[self._dial[k]], share)
        return found

    def first_choice(self) -> Choice:
        orders = (_LEAST_ORDER_IN_RHYTHM if dial in self._in_rhythm else LEAST_ORDER for dial in range(self.dials))
        least = tuple(map(LADDER.index, orders))
        if self.size(least) > _MOST_UNKNOWNS:
            raise self._networks[0].too_large(self._networks[0].stays[-1], has_many_unknowns=True)
        even = (tuple(max(rung, low) for low in least) for rung in range(LADDER.index(_HIGHEST_FIRST_ORDER), 0, -1))
        rungs = next((rungs for rungs in even if self.size(rungs) * math.sqrt(self._dates) <= _FIRST_UNKNOWNS), least)
        return Choice(rungs, (1.0,) * self.dials)


class Search:
    """Finds `count` values that `answer` gives for some forms, with errors that include its own."""

    def __init__(self, orders: Orders, answer: Callable[[Blocks], Estimate], count: int, tolerance: Tolerance) -> None:
        self._orders, self._answer, self._count, self._tolerance = orders, answer, count, tolerance
        self._work: dict[Choice, float] = {}
        self._lost: dict[Choice, list[float]] = {}
        self._run = cache(self._solved)

    def converged(self, suffices: float) -> Estimate:
        """Return the values. A relative error that `suffices` ends the search once more would take long."""
        with np.errstate(all="ignore"):
            choice = best = self._with_better_knees(self._orders.first_choice())
            while (excess := self._excess(best)) > 1:
                budget = (
                    _QUICK_BUDGET * (1 if self._orders.horizon == math.inf else _OF_A_CURVE)
                    if excess * self._tolerance.rtol <= suffices
                    else _BUDGET
                )
                if (raised := self._raised(choice, budget)) == choice:
                    break
                # Rounding grows with the order, so the last choice is not always the best.
                choice, best = raised, min(raised, best, key=self._excess)
            (values, own), errors = self._run(best), self._errors(best)
            other = best.stretched(range(self._orders.spreads), _OTHER_KNEE)
            other = other._replace(has_shorter_tails=self._orders.spreads > 0)
            errors = np.maximum(errors, 2 * self._change(best, other))
            return Estimate(values, errors + own + np.where(np.isinf(values), 0, _FLOOR * np.abs(values)))

    def _solved(self, choice: Choice) -> Estimate:
        blocks = self._orders.blocks(choice)
        try:
            return self._answer(blocks)
        except NotConverged:
            return Estimate(np.full(self._count, math.nan), np.full(self._count, math.inf))
        finally:
            self._work[choice], self._lost[choice] = blocks.work, self._orders.lost(blocks)

    def _change(self, choice: Choice, other: Choice) -> Floats:
        values, others = self._run(choice).values, self._run(other).values
        return np.where(values == others, 0, np.nan_to_num(np.abs(values - others), nan=math.inf, posinf=math.inf))

    def _share(self, choice: Choice, dial: int) -> Floats:
        one, two = (self._change(choice, choice.moved(dial, -by)) for by in (1, 2))
        share, lost = np.maximum(2 * one, two / 4), self._lost[choice][dial]
        return np.fmax(share, lost * np.abs(self._run(choice).values)) if lost else share

    def _errors(self, choice: Choice) -> Floats:
        return sum((self._share(choice, dial) for dial in range(self._orders.dials)), np.zeros(self._count))

    def _excess(self, choice: Choice, dial: int | None = None) -> float:
        """Return the worst ratio of an error, or of one dial's share in it, to the tolerance."""
        errors = self._errors(choice) if dial is None else self._share(choice, dial)
        return float(
            np.nan_to_num(errors / (self._tolerance.allowed(self._run(choice).values) + TINY), nan=math.inf).max()
        )

    def _with_better_knees(self, choice: Choice) -> Choice:
        # The lowest orders say too little about the higher ones.
        for dial in (dial for dial in range(self._orders.spreads) if LADDER[choice.rungs[dial]] > LEAST_ORDER):
            for factor in (10, 0.1):
                first = choice
                for _ in range(_MOST_MOVES):
                    if (excess := self._excess(choice, dial)) < _FAR_OFF or not self._has_room(choice, 2, _BUDGET / 4):
                        break
                    other = choice.stretched(range(dial, dial + 1), factor)
                    if not _CLEAR_GAIN * self._excess(other, dial) < excess:
                        break
                    choice = other
                if choice != first:
                    break
        return choice

    def _has_room(self, choice: Choice, runs: float, budget: float) -> bool:
        return sum(self._work.values()) + runs * self._work[choice] <= budget

    def _raised(self, choice: Choice, budget: float) -> Choice:
        """Raise the dials with a tenth of the largest share or more, the largest first, as far as there is room."""
        size, raised = self._orders.size, choice
        excesses = np.array([self._excess(choice, dial) for dial in range(self._orders.dials)])
        for dial in np.argsort(-excesses).tolist():
            if excesses[dial] >= max(excesses.max() / 10, 1 / len(excesses)) and choice.rungs[dial] + 1 < len(LADDER):
                higher = raised.moved(dial, 1)
                # The new choice is solved twice, and the lower neighbours of each other dial cost about half a run.
                # A curve's Krylov space grows with the order too.
                growth = (size(higher.rungs) / size(choice.rungs)) ** (1 if self._orders.horizon == math.inf else 1.5)
                runs = growth * (len(excesses) + 3) / 2
                if size(higher.rungs) <= _MOST_UNKNOWNS and self._has_room(choice, runs, budget):
                    raised = higher
        return raised
