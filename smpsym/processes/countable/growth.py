"""Growing a truncation until a curve or a number has settled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
import sympy as sp

from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.errors import NoClosedFormError, TooLargeError
from smpsym.inversion.estimate import Estimate, Method, Outcome, Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.numerics.arrays import TINY, Floats

MAX_TRUNCATION = 4096
FIRST_TRUNCATION = 16
SCALAR_TOLERANCE = 1e-11
_LARGEST_BOUND = 1e-10
# Past the absolute tolerance, a small value is given this many more doublings to get its own digits.
_DOUBLINGS_FOR_SMALL_VALUES = 3


def sizes() -> Iterator[int]:
    size = FIRST_TRUNCATION
    while size <= MAX_TRUNCATION:
        yield size
        size *= 2


def refuse(what: str, state: str) -> NoReturn:
    raise TooLargeError(
        f"{what} does not converge within {MAX_TRUNCATION:,} states: {state}. The process may be explosive, "
        "transient or null recurrent, or may just spread too far. truncated(size) gives a finite part to study."
    )


class Part(NamedTuple):
    """A function on one truncation, and the probability of having left it; None if that is all the states."""

    function: TimeFunction
    escape: TimeFunction | None


@dataclass(frozen=True, eq=False)
class Growing(TimeFunction):
    """A function whose error is at most the escape probability, if `is_bounded`, as a probability's is.

    For a density or a hazard, the change from the last truncation is added as an estimate.
    `final` gives the limit at infinity, where there is a way to it.
    """

    part: Callable[[int], Part]
    is_bounded: bool = True
    final: Callable[[], Estimate] | None = None

    @cached_property
    def _parts(self) -> dict[int, Part]:
        return {}

    def _at(self, size: int) -> Part:
        if size not in self._parts:
            self._parts[size] = self.part(size)
        return self._parts[size]

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        previous, spare = np.full(len(times), np.inf), _DOUBLINGS_FOR_SMALL_VALUES
        escapes: list[float] = []
        for size in sizes():
            function, escape = self._at(size)
            if escape is None or not len(times):
                return function.values(times, tolerance, method)
            # The escape probability only grows with time, so the last one decides whether to go on.
            worst = _upper(escape, times.max(keepdims=True))[0]
            escapes.append(worst)
            if not worst <= max(tolerance.atol, _LARGEST_BOUND) / 2:
                if _falls_too_slowly(escapes, size, max(tolerance.atol, _LARGEST_BOUND)):
                    break
                continue
            found = function.values(times, tolerance.tightened(2), method)
            bound = _upper(escape, times) if self.is_bounded else np.abs(found.values - previous)
            previous, spare = found.values, spare - 1
            result = Outcome(found.values, found.errors + bound, found.methods)
            if spare < 0 or size == MAX_TRUNCATION or np.all(bound <= tolerance.allowed(found.values) / 2):
                return result
        state = f"by t = {times.max():g} the process has left the first {size:,} with probability {worst:.3g}"
        refuse("The curve", state)

    def limit(self) -> Estimate:
        return super().limit() if self.final is None else self.final()

    def laplace(self, evaluator: Evaluator) -> sp.Expr:
        return self._whole().laplace(evaluator)

    def formula(self, inexact: bool) -> sp.Expr:
        return self._whole().formula(inexact)

    def _whole(self) -> TimeFunction:
        """Return the function itself, if only a few states matter for it."""
        function, escape = self._at(16 * FIRST_TRUNCATION)
        if escape is not None:
            raise NoClosedFormError("A curve over infinitely many states has no formula here. Call it with times.")
        return function

    def jumps(self, horizon: float) -> Floats:
        return self._at(4 * FIRST_TRUNCATION).function.jumps(horizon)

    def time_scale(self) -> float:
        return self._at(FIRST_TRUNCATION).function.time_scale()


def _falls_too_slowly(escapes: list[float], size: int, aim: float) -> bool:
    """Say whether the escape probability falls like a power of the size, and would not reach the aim in time."""
    if len(escapes) < 4 or not min(escapes) > 0:
        return False
    ratios = np.divide(escapes[-3:], escapes[-4:-1])
    is_steady = ratios.max() < 0.8 and ratios.min() > 0.9 * ratios.max()
    return bool(is_steady and escapes[-1] * (0.5 * ratios.min()) ** np.log2(MAX_TRUNCATION / size) > aim)


def _upper(function: TimeFunction, times: Floats) -> Floats:
    found = function.values(times, Tolerance(1e-2, TINY))
    return np.abs(found.values) + found.errors


def settled(what: str, estimate: Callable[[int], tuple[sp.Expr, float | None]]) -> sp.Expr:
    """Return a number once doubling the truncation leaves it as it is.

    `estimate` gives its value at a size and the weight of what that size cuts off; None if nothing is.
    """
    values: list[sp.Expr] = []
    for size in sizes():
        value, cut_off = estimate(size)
        if cut_off is None or value is sp.oo:
            return value
        if values and cut_off <= SCALAR_TOLERANCE and abs(value - values[-1]) <= SCALAR_TOLERANCE * abs(value):
            return value
        values.append(value)
    trend = ", ".join(f"{float(value):.9g}" for value in values[-3:])
    refuse(what, f"the last truncations give {trend}, and what they cut off weighs {cut_off:.3g}")
