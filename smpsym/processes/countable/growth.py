"""Doubling a truncation until a curve or a number has converged.

A curve is found by the finite state projection of Munsky and Khammash. All states outside the truncation are one
absorbing state, and the probability of being there at t bounds the error of every other probability at t.

A mean or a long-run measure has no such bound, since it depends on how long the process stays outside. It is accepted
when a doubling leaves it unchanged, the weight of what is cut off is both negligible and falling, and the far states
drift inward.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Flag, auto
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, NoReturn

import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.errors import NoClosedFormError, TooLargeError
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.numerics.arrays import TINY, Floats

# A compromise between how far a process may spread and the wait for a refusal, which needs every size up to this.
MAX_TRUNCATION = 4096
# A smaller truncation would seldom hold: a queue at a load of 0.2 needs 16 states to leave out less than 1e-11.
FIRST_TRUNCATION = 16
# A tenth of a curve's default absolute tolerance, and well above the rounding of an elimination on 4,096 states.
SCALAR_TOLERANCE = 1e-11
# A curve's default absolute tolerance. A truncation that is left more often is not worth solving, whatever is asked.
_LARGEST_BOUND = 1e-10
# Past the absolute tolerance, a small value is given this many more doublings to get its own digits. Each squares a
# geometric tail, so three take 1e-11 to 1e-88. More would be spent in vain on each value that is truly 0.
_DOUBLINGS_FOR_SMALL_VALUES = 3
# Curves take their jumps from a truncation of this size, to place the points of a plot. It is cheap to solve.
_SIZE_FOR_JUMPS = 64

# An upper bound, at each of some times, on the probability of the paths that a truncation gets wrong. The second
# argument is the size below which the bound need not be sharp.
Escape = Callable[[Floats, float], Floats]


def sizes(first: int = FIRST_TRUNCATION) -> Iterator[int]:
    size = first
    while size <= MAX_TRUNCATION:
        yield size
        size *= 2


def refuse(what: str, state: str) -> NoReturn:
    raise TooLargeError(
        f"{what} does not converge within {MAX_TRUNCATION:,} states: {state}. The process may be explosive, "
        "transient or null recurrent, or may just spread too far. truncated(size) gives a finite part to study."
    )


def upper_bound(function: TimeFunction, later_by: sp.Expr = sp.S.Zero) -> Escape:
    """Return a bound on a probability at t + `later_by`. Two digits are enough for it."""

    def bound(times: Floats, negligible: float) -> Floats:
        found = function.values(times + float(later_by), Tolerance(1e-2, max(1e-2 * negligible, TINY)))
        return np.abs(found.values) + found.errors

    return bound


class ErrorRule(Flag):
    """What is taken as a truncation's error. With both, it is the smaller."""

    ESCAPE = auto()  # the escape probability, which bounds the error of a probability
    CHANGE = auto()  # the change from the last truncation, which is an estimate


class TruncatedFunction(NamedTuple):
    """A function on one truncation. It has no `escape` if the truncation holds all states that matter."""

    function: TimeFunction
    escape: Escape | None


@dataclass(frozen=True, eq=False)
class GrowingFunction(TimeFunction):
    """A function on the first truncation that is almost never left, with the truncation's error added to its own.

    `whole_size` gives the size that holds all states that matter, if one does, and `final` the limit at infinity.
    """

    on_truncation: Callable[[int], TruncatedFunction]
    whole_size: Callable[[], int | None]
    error: ErrorRule = ErrorRule.ESCAPE
    final: Callable[[], Estimate] | None = None
    first_size: int = FIRST_TRUNCATION

    @cached_property
    def _by_size(self) -> dict[int, TruncatedFunction]:
        return {}

    def _at(self, size: int) -> TruncatedFunction:
        if size not in self._by_size:
            self._by_size[size] = self.on_truncation(size)
        return self._by_size[size]

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        previous, spare = np.full(len(times), np.inf), _DOUBLINGS_FOR_SMALL_VALUES
        aim, result = max(tolerance.atol, _LARGEST_BOUND), None
        escapes: list[float] = []
        for size in sizes(self.first_size):
            try:
                function, escape = self._at(size)
            except TooLargeError:  # the limit on jumps, or on the states under a running clock, is met first
                if result is None:
                    raise
                break
            if escape is None or not len(times):
                return function.values(times, tolerance, method)
            escapes.append(_largest(escape, times, aim))
            if escapes[-1] > aim / 2:
                if _falls_too_slowly(escapes, size, aim):
                    break
                continue
            found = function.values(times, tolerance.tightened(2), method)
            bound = np.minimum(
                escape(times, tolerance.atol) if ErrorRule.ESCAPE in self.error else np.inf,
                np.abs(found.values - previous) if ErrorRule.CHANGE in self.error else np.inf,
            )
            previous, spare = found.values, spare - 1
            result = Outcome(found.values, found.errors + np.where(np.isnan(bound), np.inf, bound), found.methods)
            if spare < 0 or np.all(bound <= tolerance.allowed(found.values) / 2):
                break
        if result is None:
            left = f"by t = {times.max():g} the process has left the first {size:,} with probability {escapes[-1]:.3g}"
            refuse("The curve", left)
        return result

    def limit(self) -> Estimate:
        if self.final is not None:
            return self.final()
        return super().limit() if self._whole is None else self._whole.limit()

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        return self._with_formula().laplace(evaluator)

    def formula(self, inexact: bool) -> sp.Expr:
        return self._with_formula().formula(inexact)

    def precise(self, time: sp.Rational, digits: int) -> mpmath.mpf:
        return super().precise(time, digits) if self._whole is None else self._whole.precise(time, digits)

    @cached_property
    def _whole(self) -> TimeFunction | None:
        """The function itself, if only finitely many states matter for it."""
        size = self.whole_size()
        return None if size is None else self._at(size).function

    def _with_formula(self) -> TimeFunction:
        if self._whole is None:
            raise NoClosedFormError("A curve over infinitely many states has no formula here. Call it with times.")
        return self._whole

    def jumps(self, horizon: float) -> Floats:
        return self._at(max(self.first_size, _SIZE_FOR_JUMPS)).function.jumps(horizon)

    def time_scale(self) -> float:
        return self._at(self.first_size).function.time_scale()


def _largest(escape: Escape, times: Floats, aim: float) -> float:
    """Return the escape probability at the last time, as it only grows. Given survival it is NaN once none survive."""
    last = escape(times.max(keepdims=True), aim)[0]
    return float(np.nanmax(escape(times, aim), initial=0) if np.isnan(last) else last)


def _falls_too_slowly(escapes: list[float], size: int, aim: float) -> bool:
    """Say whether the escape probability falls like a power of the size, and would not reach the aim in time.

    A power shows as three doublings whose ratios agree within a tenth. Ratios near 1 say nothing, as the truncation may
    not yet have reached the bulk of the process. The forecast gives each further doubling half the best ratio so far.
    """
    if len(escapes) < 4 or not 0 < min(escapes) <= max(escapes) < np.inf:
        return False
    ratios = np.divide(escapes[-3:], escapes[-4:-1])
    is_steady = ratios.max() < 0.8 and ratios.min() > 0.9 * ratios.max()
    return bool(is_steady and escapes[-1] * (0.5 * ratios.min()) ** np.log2(MAX_TRUNCATION / size) > aim)


class Drift(NamedTuple):
    """Where the far half of a truncation takes the process. By default it is inward.

    `outward` is the weight, by time and by jumps, of the branches that do not drift inward, and is empty if all do.
    `is_turning` says that a branch drifts inward on the whole, but not in its last few states.
    """

    outward: tuple[sp.Expr, ...] = ()
    is_turning: bool = False


class TruncatedValue(NamedTuple):
    """A number on one truncation, and the weight of what that cuts off: None if the number is final.

    `value` is None if the truncation is too small to be worth solving. `is_dwarfed` says that the value is so small
    that the weight, though negligible beside 1, is not negligible beside it. `reason` goes into a refusal in place of
    the last values. `drift` is called only if all else holds.
    """

    value: sp.Expr | None
    cut_off: float | None
    is_dwarfed: bool = False
    reason: str = ""
    drift: Callable[[], Drift] = Drift


class Converged(NamedTuple):
    value: sp.Expr
    size: int


def converged(
    what: str,
    on_truncation: Callable[[int], TruncatedValue],
    first_size: int = FIRST_TRUNCATION,
    is_bounded: bool = False,
) -> Converged:
    """Return a number once doubling the truncation leaves it as it is, and the size at which it does.

    Unless the weight that is cut off bounds the error (`is_bounded`), it must at least halve too. A weight that does
    not fall belongs to paths that may never come back, and they decide a mean or a long run however rare they are.
    So do paths that drift away. A drift that turns at the edge gets one more doubling, whose far half it then fills.
    """
    tried: list[TruncatedValue] = []
    result, spare, has_turned = None, _DOUBLINGS_FOR_SMALL_VALUES, False
    for size in sizes(first_size):
        try:
            found = on_truncation(size)
        except TooLargeError:  # the limit on jumps, or on the states under a running clock, is met first
            if result is None:
                raise
            break
        if found.value is not None and found.cut_off is None:
            return Converged(found.value, size)
        result = None
        if found.value is not None and tried and _holds(tried[-1], found, is_bounded):
            drift = Drift() if found.value is sp.oo else found.drift()  # no drift makes it finite
            if drift.outward and not _outward_weight_falls([*tried[-2:], found]):
                found = found._replace(reason="the far ones are seldom reached, but do not lead the process back")
            elif drift.is_turning and not has_turned:
                result, has_turned = Converged(found.value, size), True
            else:
                result, spare = Converged(found.value, size), spare - 1
                if spare < 0 or not found.is_dwarfed:
                    break
        tried.append(found)
    if result is None:
        trend = ", ".join(f"{float(each.value):.9g}" for each in tried[-3:] if each.value is not None)
        given = f"the last truncations give {trend}, and what they cut" if trend else "what the last truncations cut"
        refuse(what, found.reason or f"{given} off weighs {found.cut_off:.3g}")
    return result


def _outward_weight_falls(last: list[TruncatedValue]) -> bool:
    """Say whether the weight that drifts outward was halved by both of the last doublings.

    Long paths that come back look like a way out in every truncation that cuts them. But a larger one cuts only rarer
    paths, whereas a true way out keeps its weight.
    """
    weights = [each.drift().outward for each in last]
    if len(weights) < 3 or not all(weights):
        return False
    return all(new <= old / 2 for pair in pairwise(weights) for old, new in zip(*pair, strict=True))


def _holds(before: TruncatedValue, after: TruncatedValue, is_bounded: bool) -> bool:
    if before.value is None or after.value is None or before.cut_off is None or after.cut_off is None:
        return False
    if not after.cut_off <= (SCALAR_TOLERANCE if is_bounded else min(SCALAR_TOLERANCE, before.cut_off / 2)):
        return False
    if sp.oo in (before.value, after.value):
        return before.value is after.value
    return bool(abs(after.value - before.value) <= SCALAR_TOLERANCE * abs(after.value))
