"""The rates at which a reward's mean and variance grow.

The mean rate is that of the renewal-reward theorem: the mean earnings of a regeneration cycle over its mean length.
The variance rate is the constant of the central limit theorem for regenerative processes, E[(earnings - rate *
length)**2] / E[length] over one cycle. It is found from the relative values, which solve Poisson's equation.
"""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp

from smpsym.algebra.expressions.rational import is_zero
from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite, ProgramArithmetic
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.equation import Row
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.transform import laplace
from smpsym.analysis.rewards.accrual import Accrual, Sums
from smpsym.analysis.rewards.earnings import Amount, Earnings
from smpsym.errors import ModelError, listing
from smpsym.kernels.ergodic import ErgodicDecomposition, StationaryRegime, summed

# Up to so many different rates, each one's excess over the mean is summed from differences of rates. That keeps its
# digits, but takes the square of their number in operations.
_MAX_RATES_TO_COMPARE = 100
# Rates from floats that differ by less than this share, some hundreds of roundings, are taken to be one.
_SAME_RATE = 1e-13


def mean_rate(fate: ErgodicDecomposition, earnings: Earnings, evaluator: Evaluator) -> sp.Expr:
    """Return the long-run earnings per unit time, averaged over the ways that the process may end up."""
    lasting = earnings.within(fate.kernel, (i for end in fate.endings if not end.at_rest for i in end.members))
    if huge := {move: amount for move, amount in lasting.impulses.items() if amount.moment(1).is_infinite}:
        if any(regime.endless for regime in fate.regimes(ProgramArithmetic())):
            raise _undecided("Both a stay and an impulse have infinite means", "rate")
        return Earnings({}, {move: Amount(amount.moment(1)) for move, amount in huge.items()}).unbounded_mean(
            "The rate"
        )

    def compute(arithmetic: Arithmetic) -> list[Value]:
        return [total(regime.probability * _gain(regime, earnings) for regime in fate.regimes(arithmetic))]

    try:
        return evaluator.result(compute)
    except Infinite:
        raise _undecided("A mean stay or impulse is an integral that diverges", "rate") from None


def _gain(regime: StationaryRegime, earnings: Earnings) -> Value:
    """Return the earnings per unit time within one regime."""
    lift = regime.arithmetic.lift
    rates = {earnings.rate(j) for j in regime.endless or regime.times}
    if regime.endless and len(rates) > 1:
        raise _undecided(f"The mean stays in {_names(regime, regime.endless)} are all infinite", "rate")
    paid = None if regime.endless else _paid(regime, earnings)
    if len(rates) == 1:
        return total([lift(rates.pop()), None if paid is None else paid / regime.length])
    earned = (lift(rate) * time for rate, time in _times_by_rate(regime, earnings).items() if rate != 0)
    return total([*earned, paid]) / regime.length


def _times_by_rate(regime: StationaryRegime, earnings: Earnings) -> dict[sp.Expr, Value]:
    return summed((earnings.rate(j), time) for j, time in regime.times.items())


def _paid(regime: StationaryRegime, earnings: Earnings) -> Value | None:
    """Return the mean of the impulses in a cycle."""
    moves = regime.moves(lambda a, b: (a, b) in earnings.impulses) if earnings.impulses else {}
    counts = summed((earnings.impulses[move].moment(1), count) for move, count in moves.items())
    return total(regime.arithmetic.lift(mean) * count for mean, count in counts.items())


def variance_rate(fate: ErgodicDecomposition, accrual: Accrual[Amount], evaluator: Evaluator) -> sp.Expr:
    """Return the limit of the total's variance over t."""
    earnings = Earnings(accrual.rates, accrual.impulses)
    if any(amount.moment(2).is_infinite for amount in accrual.impulses.values()):
        return sp.oo

    def gains() -> list[sp.Expr]:
        return evaluator.parts(lambda arithmetic: [_gain(regime, earnings) for regime in fate.regimes(arithmetic)])

    def differ(a: sp.Expr, b: sp.Expr) -> bool:
        if evaluator.inexact and a.is_number and b.is_number:
            return bool(abs(a - b) > _SAME_RATE * max(abs(a), abs(b)))
        return not is_zero(a - b)

    # A stay with no variance does no harm only if it earns just the long-run rate.
    varying = {i for end in fate.endings if not end.at_rest and accrual.varies(end.members) for i in end.members}
    wild, endless = _with_infinite_moment(accrual, varying, 2), _with_infinite_moment(accrual, fate.passing, 1)
    if spanning := [i for i in (*wild, *endless) if i in accrual.periods]:
        raise _undecided(f"The clock {accrual.periods[spanning[0]].name!r} has an infinite variance", "variance rate")
    if len(fate.endings) > 1 or wild or endless:
        first, *others = gains()
        if any(differ(first, other) for other in others):
            return sp.oo
        unknown = [*_with_infinite_moment(accrual, wild, 1), *(i for i in endless if differ(accrual.rate(i), first))]
        if unknown:
            raise _undecided(f"The mean stay in {accrual.states[unknown[0]]!r} is infinite", "variance rate")
        if any(differ(accrual.rate(i), first) for i in wild):
            return sp.oo

    def compute(arithmetic: Arithmetic) -> list[Value]:
        regimes = (regime for regime in fate.regimes(arithmetic) if regime.ending.members[0] in varying)
        parts = (regime.per_time(_cycle_variance(regime, accrual, wild)) for regime in regimes)
        return [total([arithmetic.lift(sp.S.Zero), *parts])]

    try:
        return evaluator.result(compute)
    except Infinite:
        return sp.oo


def _with_infinite_moment(accrual: Accrual[Amount], states: Collection[int], order: int) -> list[int]:
    rows = ((i, row) for i in states if isinstance(row := accrual.rows[i], Row) and row.never_leaves == 0)
    return [i for i, row in rows if laplace(row.survival, sp.S.Zero, order - 1) is sp.oo]


def _cycle_variance(regime: StationaryRegime, accrual: Accrual[Amount], level: Collection[int]) -> Value | None:
    """Return the second moment of a cycle's earnings less the gain times its length. `level` states add none."""
    members, reference = regime.ending.members, _reference(regime)
    by_rate = _excesses(regime, Earnings(accrual.rates, accrual.impulses))
    excess = {i: by_rate[accrual.rate(i)] for i in accrual.occupied(i for i in members if i not in level)}
    sums = Sums(accrual, [i for i in members if i != reference], regime.arithmetic)
    relative_values = sums.next_moment(excess, [])
    sources = ((weight, sums.source(i, excess, [relative_values])) for i, weight in regime.weights.items())
    return total(weight * source for weight, source in sources if source is not None)


def _reference(regime: StationaryRegime) -> int:
    """Return the state that ends a cycle. In floats it is the most visited, since long cycles cost digits."""
    if isinstance(regime.arithmetic, ProgramArithmetic):
        return regime.ending.members[0 if regime.arithmetic.start_last else -1]
    visits = regime.visit_rates()
    return max(visits, key=visits.__getitem__)


def _excesses(regime: StationaryRegime, earnings: Earnings) -> dict[sp.Expr, Value]:
    """Return each rate less the gain, in a way that keeps its digits if one rate has nearly all the time."""
    lift, times = regime.arithmetic.lift, _times_by_rate(regime, earnings)
    rates = dict.fromkeys(map(earnings.rate, (*regime.ending.members, *regime.times)))
    if len(rates) > _MAX_RATES_TO_COMPARE:
        gain = _gain(regime, earnings)
        return {rate: lift(rate) - gain for rate in rates}
    paid: Value = total([lift(sp.S.Zero), _paid(regime, earnings)])
    ahead = {r: total([lift(sp.S.Zero), *(lift(r - q) * time for q, time in times.items() if q != r)]) for r in rates}
    return {rate: (ahead[rate] - paid) / regime.length for rate in rates}


def _names(regime: StationaryRegime, states: Collection[int]) -> str:
    return listing(regime.kernel.states[j] for j in sorted(states))


def _undecided(cause: str, measure: str) -> ModelError:
    curve = "expected_total" if measure == "rate" else "variance_of_total"
    return ModelError(f"{cause}, so moments do not give the reward's {measure}. Use {curve} at a late time.")
