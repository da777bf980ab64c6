"""A random time change: the process with its total reward in place of time, and time in place of the reward.

If no reward is negative, the total earned before some event is a first-passage time of the new process. This is the
transformation of Beaudry, which Ciardo, Marie, Sericola and Trivedi extended to semi-Markov processes with zero
rates. Here it also covers impulses.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, MarkovRow, Row
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.time_shifts import stretched
from smpsym.algebra.piecewise.transform import laplace
from smpsym.analysis.rewards.accrual import Accrual
from smpsym.analysis.rewards.earnings import Amount, Impulse
from smpsym.kernels.ergodic import summed
from smpsym.kernels.kernel import ABSORBING, Move, row_of
from smpsym.laws.families import Fixed

# The state of the new process in which nothing more will be earned.
SPENT = 0


@dataclass(frozen=True)
class _Duration:
    """The length of a stay, given the exit that ends it."""

    measure: Terms

    def moment(self, order: int) -> sp.Expr:
        moment = laplace(self.measure, sp.S.Zero, order)
        return moment if moment is sp.oo else moment / laplace(self.measure, sp.S.Zero)


def in_reward_time(accrual: Accrual[Amount]) -> Accrual[Impulse]:
    """Return the process whose time is the total, and whose total is the time.

    A stay that earns is stretched by its rate, one that does not is instant, and an impulse is a stay of its own.
    """
    places = {i: place for place, i in enumerate(accrual.live, start=1)}
    detours = {move: place for place, move in enumerate(accrual.impulses, start=1 + len(places))}
    rows: list[AnyRow] = [ABSORBING]
    durations: dict[Move, Impulse] = {}
    for i, place in places.items():
        row, rate = accrual.rows[i], accrual.rate(i)
        targets = {j: detours.get((i, j), places.get(j, SPENT)) for j in row.targets}
        exits = summed((targets[j], measure) for j, measure in row.exits.items())
        if rate == 0:
            rows.append(_instant(exits, row.never_leaves))
            durations |= {(place, j): _Duration(measure) for j, measure in exits.items() if j != SPENT}
        elif isinstance(row, MarkovRow):
            rows.append(MarkovRow(summed((targets[j], q / rate) for j, q in row.rates.items())))
        else:
            exits = {j: stretched(measure, rate, sp.S.Zero, is_measure=True) for j, measure in exits.items()}
            rows.append(Row(exits, stretched(row.survival, rate, sp.S.Zero, is_measure=False)))
    for (_, j), amount in accrual.impulses.items():
        law = Fixed(amount.shift) if amount.law is None else amount.scale * amount.law + amount.shift
        rows.append(row_of({places.get(j, SPENT): law._increment}, law._survival))
    return Accrual(
        tuple(rows),
        summed((places.get(i, SPENT), weight) for i, weight in accrual.start.items()),
        (None, *(accrual.states[i] for i in (*places, *(a for a, _ in detours)))),
        {places[i]: 1 / rate for i, rate in accrual.rates.items()},
        durations,
    )


def _instant(exits: dict[int, Terms], never_leaves: sp.Expr) -> Row:
    chances = summed([*((j, laplace(measure, sp.S.Zero)) for j, measure in exits.items()), (SPENT, never_leaves)])
    return Row({j: Terms.point(sp.S.Zero, chance) for j, chance in chances.items() if chance != 0}, Terms())
