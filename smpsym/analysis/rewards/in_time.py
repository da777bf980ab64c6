"""The moments and the variance of the total up to a time.

Conditioning on the first transition, and expanding the power of the total by the binomial theorem, gives a Markov
renewal equation for each moment whose forcing holds the lower ones (as in Howard's semi-Markov reward processes). They
are stacked into one block-triangular equation, which the usual inversion solves. The variance is found about a linear
trend, so that it is no difference of two large moments.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow, Row
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.analysis.rewards.accrual import Accrual
from smpsym.analysis.rewards.earnings import Earnings, Impulse, Unbounded
from smpsym.analysis.rewards.long_run import mean_rate, variance_rate
from smpsym.errors import ModelError, NoClosedFormError, TooLargeError
from smpsym.inversion.closed_form import explicit_terms
from smpsym.inversion.closed_form.layout import laid_out
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance
from smpsym.inversion.function import Solution, TimeFunction
from smpsym.kernels.ergodic import ErgodicDecomposition
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States
from smpsym.numerics.arrays import EPS, Floats

# Each order adds a copy of the model's unknowns and a factor of _FAINT, and eight of those keep within a double's
# range.
MAX_MOMENT_IN_TIME = 8

# Each moment is held this much smaller than the one before. Then its rows stay those of the kernel to every
# digit, and the pivots lose none to the coupling between moments.
_FAINT = sp.Rational(1, 2**90)
# Each trend tried costs two inversions, and serves the times near the one that it was fitted at.
_MAX_CENTRES = 4
# As many digits as the mean is sure to have. More would only make longer fractions.
_CENTRE_DIGITS = 13
# Further digits, tried in turn until they cover those that the difference of the moments cancels.
_GUARD_DIGITS = (10, 40, 160)


def moment_function(accrual: Accrual[Impulse], order: int) -> Solution:
    """Return E Y(t)**order, from one block of unknowns for each moment up to that one."""
    if order > MAX_MOMENT_IN_TIME:
        raise TooLargeError(
            f"Moments at a time or a level are given up to order {MAX_MOMENT_IN_TIME}, not {order}. "
            f"For a law with no negative values, integrate {order} * x**{order - 1} times its survival curve."
        )
    has_symbols = accrual.equation.free_symbols or any(rate.free_symbols for rate in accrual.rates.values())
    return Solution(_Blocks(accrual, sp.S.One if has_symbols else _FAINT).equation(order))


@dataclass(frozen=True)
class _Blocks:
    """Unknown (k, i) is the derivative of faint**(k - 1) * E(Y(t)**k | start in i)."""

    accrual: Accrual[Impulse]
    faint: sp.Expr

    def equation(self, order: int) -> Equation:
        accrual = self.accrual
        unknowns = [(k, i) for k in range(1, order + 1) for i in accrual.reached]
        rows = tuple(self._row(k, i) for k, i in unknowns)
        start = {self._place(order, i): weight / self.faint ** (order - 1) for i, weight in accrual.start.items()}
        return Equation(rows, start, tuple(accrual.states[i] for _, i in unknowns), integrations=1).trimmed()

    @cached_property
    def _numbers(self) -> dict[int, int]:
        return {i: number for number, i in enumerate(self.accrual.reached)}

    def _place(self, order: int, i: int) -> int:
        return (order - 1) * len(self._numbers) + self._numbers[i]

    def _impulse(self, i: int, j: int, order: int) -> sp.Expr:
        impulse = self.accrual.impulses.get((i, j))
        moment = sp.Integer(order == 0) if impulse is None or order == 0 else impulse.moment(order)
        if moment.is_infinite:
            raise Unbounded(f"This needs the moment of order {order} of an impulse or a stay, which is infinite.")
        return moment

    def _row(self, k: int, i: int) -> AnyRow:
        row = self.accrual.rows[i]
        return self._markov_row(k, i, row) if isinstance(row, MarkovRow) else self._general_row(k, i, row)

    def _markov_row(self, k: int, i: int, row: MarkovRow) -> MarkovRow:
        rate = self.accrual.rate(i)
        lower = {
            self._place(k - n, j): comb(k, n) * self.faint**n * q * self._impulse(i, j, n)
            for j, q in row.rates.items()
            for n in range(1, k)
        }
        paid = sp.Add(rate if k == 1 else 0, *(q * self._impulse(i, j, k) for j, q in row.rates.items()))
        if k > 1:
            lower[self._place(k - 1, i)] = lower.get(self._place(k - 1, i), 0) + k * self.faint * rate
        rates = {self._place(k, j): q for j, q in row.rates.items() if j != i}
        rates |= {place: weight for place, weight in lower.items() if weight != 0}
        return MarkovRow(rates, -sp.Add(*lower.values()), self.faint ** (k - 1) * paid)

    def _general_row(self, k: int, i: int, row: Row) -> Row:
        rate = self.accrual.rate(i)

        def earned(j: int, order: int, powers: int) -> Terms:
            """Return dQ times the terms of E(rate*t + impulse)**order that have the first powers of t."""
            weights = ((n, comb(order, n) * rate**n * self._impulse(i, j, order - n)) for n in range(powers))
            return Terms.total(row.exits[j].times_power(n).scaled(weight) for n, weight in weights if weight != 0)

        lower = {
            self._place(k - n, j): earned(j, n, n + 1).scaled(comb(k, n) * self.faint**n)
            for j in row.exits
            for n in range(1, k)
        }
        exits = {self._place(k, j): measure for j, measure in row.exits.items()}
        exits |= {place: measure for place, measure in lower.items() if measure}
        forcing = Terms.total(
            [row.survival.times_power(k - 1).scaled(k * rate**k), *(earned(j, k, k) for j in row.exits)]
        )
        lost = Terms.total(lower.values()).scaled(sp.S.NegativeOne)
        return Row(exits, row.survival, lost, forcing.scaled(self.faint ** (k - 1)))


@dataclass(frozen=True, eq=False)
class Variance(TimeFunction):
    """Var Y(t). It is that of Y(t) - c*t too, and with c near the mean rate so far nothing large cancels."""

    accrual: Accrual[Any]

    def _moments(self, centre: sp.Expr) -> tuple[Solution, Solution]:
        if centre not in self._by_centre:
            centred = self.accrual.centred(centre)
            self._by_centre[centre] = moment_function(centred, 1), moment_function(centred, 2)
        return self._by_centre[centre]

    @cached_property
    def _by_centre(self) -> dict[sp.Expr, tuple[Solution, Solution]]:
        return {}

    @cached_property
    def mean(self) -> Solution:
        return moment_function(self.accrual, 1)

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        best = Outcome(np.full(len(times), np.nan), np.full(len(times), np.inf), frozenset())
        untried = np.ones(len(times), bool)
        for _ in range(_MAX_CENTRES):
            missed = np.flatnonzero(~tolerance.passes(best))
            if not untried[missed].any():
                break
            latest = times[missed][untried[missed]].max()
            found, limited = self._around(self._centre_at(latest, method), times[missed], tolerance, method)
            better = ~(found.errors >= best.errors[missed]) | np.isnan(best.values[missed])
            best.values[missed[better]], best.errors[missed[better]] = found.values[better], found.errors[better]
            best = best._replace(methods=best.methods | found.methods)
            untried[missed[limited | (times[missed] == latest)]] = False
        return best

    def _centre_at(self, time: float, method: Method) -> sp.Expr:
        # Any centre gives the same variance. It only has to be near the mean, so that little cancels.
        mean = self.mean.values(np.array([time]), Tolerance(1e-9, 1e-300), method).values[0]
        if time == 0 or not np.isfinite(mean / time):
            return sp.S.Zero
        # A rate that the mean is within rounding of is taken itself, so that its states drop out.
        rates = (rate for rate in self.accrual.rates.values() if abs(float(rate) * time - mean) <= 1e-9 * abs(mean))
        return next(rates, exact(float(f"{mean / time:.{_CENTRE_DIGITS}g}"), "A rate"))

    def _around(
        self, centre: sp.Expr, times: Floats, tolerance: Tolerance, method: Method
    ) -> tuple[Outcome, np.ndarray]:
        """Return the variance by one centre, and where no other centre would do much better."""
        first, second = self._moments(centre)
        # The square may use 1/8 of its allowed error, and the squared mean 2/32, as squaring doubles an error. That is
        # well within the tolerance of a variance that is at least half the square.
        square = second.values(times, tolerance.tightened(8), method)
        size = np.sqrt(np.abs(square.values))
        least = float(np.min(tolerance.allowed(square.values)[size > 0] / (32 * size[size > 0]), initial=np.inf))
        mean = first.values(times, Tolerance(tolerance.rtol / 32, least if least < np.inf else tolerance.atol), method)
        values = square.values - mean.values**2
        errors = square.errors + mean.errors * (2 * np.abs(mean.values) + mean.errors) + 2 * EPS * size**2
        return Outcome(np.maximum(values, 0), errors, square.methods | mean.methods), values > square.values / 2

    @cached_property
    def _fate(self) -> ErgodicDecomposition:
        return ErgodicDecomposition(Kernel(States(self.accrual.states), self.accrual.rows), self.accrual.start)

    @cached_property
    def _gain(self) -> sp.Expr:
        """The long-run rate, exactly; 0 if it has none."""
        try:
            gain = mean_rate(self._fate, Earnings(self.accrual.rates, self.accrual.impulses), Evaluator())
        except ModelError:
            return sp.S.Zero
        return sp.S.Zero if gain.is_infinite else gain

    @cached_property
    def _exact_moments(self) -> tuple[Solution, ...]:
        blocks = _Blocks(self.accrual.centred(self._gain), sp.S.One)
        return tuple(Solution(blocks.equation(order)) for order in (1, 2))

    @cached_property
    def _terms(self) -> Terms | None:
        first, second = (explicit_terms(moment.equation) for moment in self._exact_moments)
        return None if first is None or second is None else second - first * first

    def formula(self, inexact: bool) -> sp.Expr:
        self.mean.formula(inexact)  # if the mean has none, that is the quickest refusal
        if self._terms is not None and (formula := laid_out(self._terms, inexact)) is not None:
            return formula
        first, second = (moment.formula(inexact) for moment in self._exact_moments)
        return second - first**2

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        if explicit_terms(self.mean.equation) is None or self._terms is None:
            raise NoClosedFormError(
                "The variance holds the square of the mean, whose transform is known only if the mean has a "
                "formula in radicals. Call the curve with times to get numbers."
            )
        return evaluator.expression(laplace(self._terms, S))

    def limit(self) -> Estimate:
        if variance_rate(self._fate, self.accrual, Evaluator(True, len(self.accrual.rows))) > 0:
            return Estimate(np.array([np.inf]), np.zeros(1))
        if any(not ending.at_rest and self.accrual.varies(ending.members) for ending in self._fate.endings):
            return super().limit()
        first, second = (moment.limit() for moment in self._exact_moments)
        return Estimate(second.values - first.values**2, second.errors + 2 * np.abs(first.values) * first.errors)

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        for guard in _GUARD_DIGITS:
            first, second = (moment.precise(time, digits + guard) for moment in self._moments(sp.S.Zero))
            with mpmath.workdps(digits + guard):
                if (variance := second - first**2) >= second * mpmath.mpf(10) ** (2 - guard):
                    return variance
        raise NoClosedFormError("This variance is zero, or too small beside the mean for its digits to be found.")

    def jumps(self, horizon: float) -> Floats:
        return self._moments(sp.S.Zero)[1].jumps(horizon)

    def time_scale(self) -> float:
        return self.mean.time_scale()
