"""`Empirical`: the law of a value drawn from a list."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.numbers import exact, is_inexact
from smpsym.algebra.source import Side, Source
from smpsym.algebra.terms import Term, Terms
from smpsym.errors import ModelError
from smpsym.laws.checks import parameter
from smpsym.laws.law import Law
from smpsym.numerics.signal import Complexes, Floats, Signal

# Up to here each value is a symbolic term; beyond, the values are kept in arrays of floats.
_MAX_VALUES_AS_TERMS = 60
_MAX_VALUES_IN_A_FORMULA = 500


class Empirical(Law):
    """The law that gives each of the samples the same probability.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Empirical([2, 2, 5]).mean()
    3
    """

    def __init__(self, samples: Iterable[Any]) -> None:
        if not isinstance(samples, Iterable) or isinstance(samples, str):
            raise ModelError(f"Empirical takes a list or an array of times, not {samples!r}.")
        counts = Counter(np.ravel(samples).tolist() if isinstance(samples, np.ndarray) else samples)
        if not counts:
            raise ModelError("Empirical has no samples. Give at least one time.")
        inexact = any(map(is_inexact, counts))
        if len(counts) <= _MAX_VALUES_AS_TERMS:
            merged: Counter[sp.Expr] = Counter()
            for sample, count in counts.items():
                merged[_checked(sample)] += count
            times = tuple(sorted(merged))
            self._hold(times, tuple(sp.Rational(merged[time], counts.total()) for time in times), inexact=inexact)
            return
        for sample in counts:
            if not (isinstance(sample, float) and 0 <= sample < math.inf):
                _checked(sample)
        values = np.array([float(sample) for sample in counts])
        order = np.argsort(values)
        weights = np.array(list(counts.values()))[order] / counts.total()
        self._hold(PointMasses(values[order], weights), inexact=True)

    @cached_property
    def _survival(self) -> Terms:
        if len(self._arguments) == 1:
            return Terms.of(self._arguments[0], "tail")
        times, weights = self._arguments
        remaining = (1 - gone for gone in accumulate([sp.S.Zero, *weights[:-1]]))
        return Terms(zip(map(Term, [sp.S.Zero, *times], times), remaining, strict=True))

    def _quantile(self, p: sp.Expr) -> sp.Expr | None:
        if not p.is_number:
            return None
        if len(self._arguments) == 1:
            points = self._arguments[0]
            place = np.searchsorted(np.cumsum(points.weights), float(p) * (1 - 1e-12))
            return exact(points.times[min(place, len(points.times) - 1)], "A quantile")
        times, weights = self._arguments
        return next(time for time, gone in zip(times, accumulate(weights), strict=True) if gone >= p)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        held = self._arguments
        times, weights = (held[0].times, held[0].weights) if len(held) == 1 else np.array(held, dtype=float)
        return generator.choice(times, size, p=weights)

    def __repr__(self) -> str:
        held = self._arguments
        return f"Empirical(<{len(held[0].times if len(held) == 1 else held[0])} distinct values>)"


def _checked(sample: Any) -> sp.Expr:
    time = parameter(sample, "A sample of Empirical", "nonnegative")
    if not time.is_number:
        raise ModelError(f"The samples of Empirical must be numbers, not {time}. Use a Mixture of Fixed laws.")
    return time


@dataclass(frozen=True, eq=False)
class PointMasses(Source):
    """Many masses that sum to 1, at ascending times."""

    times: Floats
    weights: Floats

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, PointMasses)
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.weights, other.weights)
        )

    def __hash__(self) -> int:
        return hash((len(self.times), float(self.times[0]), float(self.times[-1])))

    @property
    def may_jump(self) -> bool:
        return True

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if z == 0 and power == 0:
            return sp.S.One
        if z.is_number:
            return exact(math.fsum(self.weights * self.times**power * np.exp(-float(z) * self.times)), "A transform")
        if len(self.times) > _MAX_VALUES_IN_A_FORMULA:
            return None
        points = [
            (exact(time, "A time"), exact(w, "A weight")) for time, w in zip(self.times, self.weights, strict=True)
        ]
        return sp.Add(*(weight * time**power * sp.exp(-z * time) for time, weight in points))

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if not (z.is_number and z > 0):
            return super().tail_integral(power, z)
        from scipy.special import gammainc

        # The general rule subtracts from 1, which rounded sums cannot bear when z is small.
        fractions = gammainc(power + 1, float(z) * self.times)
        return sp.factorial(power) * exact(math.fsum(self.weights * fractions), "A transform") / z ** (power + 1)

    def signal(self, side: Side) -> Signal:
        return _PointSignal(self, side)


@dataclass(frozen=True)
class _PointSignal(Signal):
    points: PointMasses
    side: Side

    def values(self, times: Floats, before: bool = False) -> Floats:
        if self.side == "increment":
            return np.zeros(np.shape(times))
        remaining = np.append(np.cumsum(self.points.weights[::-1])[::-1], 0)
        return remaining[np.searchsorted(self.points.times, times, "left" if before else "right")]

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        count = np.searchsorted(self.points.times, horizon, "right") if self.side == "increment" else 0
        return self.points.times[:count], self.points.weights[:count]

    def breaks(self, horizon: float) -> Floats:
        times = self.points.times
        return times[(times > 0) & (times <= horizon)] if self.side == "tail" else np.empty(0)

    def transform(self, z: Complexes) -> Complexes:
        times, weights = self.points.times, self.points.weights
        result = np.empty(z.size, complex)
        for position, value in enumerate(z.ravel()):
            if self.side == "increment":
                result[position] = np.exp(-value * times) @ weights
            else:
                result[position] = -(np.expm1(-value * times) @ weights) / value if value else times @ weights
        return result.reshape(z.shape)
