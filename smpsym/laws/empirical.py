"""`Empirical`: the law of a value drawn from a list. Discrete SciPy laws are such lists of masses too."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.matrices import refuse_masked
from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.unlisted import warn_of_unlisted
from smpsym.errors import ModelError
from smpsym.laws.checks import parameter
from smpsym.laws.law import Law
from smpsym.laws.second_routes.agreement import AGREEMENT
from smpsym.laws.second_routes.masses import mass_after, moment_of_masses
from smpsym.numerics.arrays import Complexes, Floats, Transform
from smpsym.numerics.quadrature.point_masses import transform_of_masses, transform_of_steps
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.layouts import Fields
from smpsym.storage.tags import stored

# Up to here each value is a symbolic term; beyond, the law is one source. Terms give formulas, but multiply in number
# when laws race. Like the next two, this is a compromise between exact results and their cost.
_MAX_VALUES_AS_TERMS = 60
# A transform has one exponential for each value.
_MAX_VALUES_IN_A_FORMULA = 500
# Exact samples are kept as SymPy numbers, one by one. More than this become an array of floats.
_MAX_EXACT_VALUES = 5000


@stored("Empirical")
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
        refuse_masked(samples, "The list of samples of Empirical")
        counts = Counter(np.ravel(samples).tolist() if isinstance(samples, np.ndarray) else samples)
        if not counts:
            raise ModelError("Empirical has no samples. Give at least one time.")
        inexact = any(map(is_inexact, counts))
        if len(counts) <= (_MAX_VALUES_AS_TERMS if inexact else _MAX_EXACT_VALUES):
            merged: Counter[sp.Expr] = Counter()
            for sample, count in counts.items():
                merged[_checked(sample)] += count
            points = tuple((time, sp.Rational(merged[time], counts.total())) for time in sorted(merged))
            times, weights = np.array(points, dtype=float).T
            self._hold(PointMasses(times, weights, points), inexact=inexact)
            return
        for sample in counts:
            if not (isinstance(sample, float | int) and 0 <= sample < math.inf):
                _checked(sample)
        values = np.array([float(sample) for sample in counts])
        order = np.argsort(values)
        self._hold(PointMasses(values[order], np.array(list(counts.values()))[order] / counts.total()), inexact=True)

    @property
    def _points(self) -> PointMasses:
        return self._arguments[0]

    @cached_property
    def _survival(self) -> Terms:
        is_short = len(self._points.times) <= _MAX_VALUES_AS_TERMS
        return self._points.steps() if is_short else Terms.of(self._points, "tail")

    def _quantile(self, p: sp.Expr) -> sp.Expr | None:
        if not p.is_number:
            return None
        # A level that equals a cumulative weight must not miss it by the rounding of the sum.
        place = np.searchsorted(np.cumsum(self._points.weights), float(p) * (1 - 1e-12))
        return self._points.point(min(int(place), len(self._points.times) - 1))[0]

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.choice(self._points.times, size, p=self._points.weights)

    def __repr__(self) -> str:
        return f"Empirical(<{len(self._points.times)} distinct values>)"


def _checked(sample: Any) -> sp.Expr:
    time = parameter(sample, "A sample of Empirical", "nonnegative")
    if not time.is_number:
        raise ModelError(f"The samples of Empirical must be numbers, not {time}. Use a Mixture of Fixed laws.")
    return time


def _without_bounds(fields: Fields) -> Fields:
    return {**fields, "bounds": (0.0, math.inf)}


@stored("Empirical/source", upgrades=[_without_bounds])
@dataclass(frozen=True, eq=False)
class PointMasses(Source):
    """Masses that sum to 1, at ascending times. `exact_points` holds the same pairs, if they are known exactly.

    Masses that are too small to count may be left out. They lie within `bounds`.
    """

    times: Floats
    weights: Floats
    exact_points: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    bounds: tuple[float, float] = field(default=(0.0, math.inf), kw_only=True)

    def point(self, position: int) -> tuple[sp.Expr, sp.Expr]:
        """Return one time and its mass as exact numbers."""
        if self.exact_points:
            return self.exact_points[position]
        return exact(self.times[position], "A time"), exact(self.weights[position], "A weight")

    def steps(self) -> Terms:
        """Return the tail as a step function."""
        times, weights = zip(*map(self.point, range(len(self.times))), strict=True)
        remaining = reversed(list(accumulate(reversed(weights))))
        total = sp.Add(*weights)
        return Terms(zip(map(Term, [sp.S.Zero, *times], times), (rest / total for rest in remaining), strict=True))

    def written_out(self, side: Side) -> Terms | None:
        if not self.exact_points or len(self.times) > _MAX_VALUES_IN_A_FORMULA:
            return None
        return self.steps() if side == "tail" else Terms(masses=self.exact_points)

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
        is_short = len(self.times) <= _MAX_VALUES_IN_A_FORMULA
        if (self.exact_points and (z == 0 or is_short)) or (is_short and not z.is_number):
            points = map(self.point, range(len(self.times)))
            return sp.Add(*(weight * time**power * sp.exp(-z * time) for time, weight in points))
        if not z.is_number or self.exact_points:
            return None
        return exact(math.fsum(self.weights * self.times**power * np.exp(-float(z) * self.times)), "A transform")

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if self.exact_points or not (z.is_number and z > 0):
            return super().tail_integral(power, z)
        from scipy.special import gammainc

        # The general rule subtracts from 1, which rounded sums cannot bear when z is small.
        fractions = gammainc(power + 1, float(z) * self.times)
        return sp.factorial(power) * exact(math.fsum(self.weights * fractions), "A transform") / z ** (power + 1)

    def signal(self, side: Side) -> Signal:
        return _PointSignal(self, side)


@stored("Law/endless masses", upgrades=[_without_bounds])
@dataclass(frozen=True, eq=False)
class EndlessMasses(PointMasses):
    """The likely masses of a law that has further ones. A high moment may owe much to those, or be infinite.

    `logs` has the logarithms of the masses at `first`, `first` + 1, and so on, beyond the likely ones.
    """

    first: float = 0.0
    logs: Floats = field(default_factory=lambda: np.empty(0))

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        # The list is long enough for the first two moments.
        if z == 0 and power > 2:
            return self.moment_after(power, sp.S.Zero)
        return self._checked(super().increment_integral(power, z), "increment", power, z)

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return self._checked(super().tail_integral(power, z), "tail", power, z)

    def _checked(self, value: sp.Expr | None, side: Side, power: int, z: sp.Expr) -> sp.Expr | None:
        if value is not None and power > 1 and z.is_number and z.is_positive:
            warn_of_unlisted(Terms.of(self, side).times_power(power), float(z), float(value), AGREEMENT)
        return value

    def moment_after(self, power: int, time: sp.Expr) -> sp.Expr | None:
        if not time.is_number:
            return None
        moment = moment_of_masses(self.first, self.logs, power, float(time))
        return moment if moment is sp.oo else exact(moment, "A moment")

    def log_unlisted(self, times: Floats) -> Floats:
        last, (mass, power) = self.times[-1], self._tail_beyond
        # The fall starts a tenth later, so that a coarse grid of times sees the whole mass.
        return np.where(times >= last, np.log(mass) - power * np.log(np.maximum(times / (1.1 * last), 1)), -np.inf)

    @property
    def has_later_mass(self) -> bool:
        return self._tail_beyond[0] > 0

    @cached_property
    def _tail_beyond(self) -> tuple[float, float]:
        """The mass after the list, and the power of t by which the tail falls in the last tenth of the list."""
        last = self.times[-1]
        earlier = last - math.ceil((last - self.first) / 10)
        mass, more = (mass_after(self.first, self.logs, time) for time in (last, earlier))
        return mass, math.log(more / mass) / math.log(last / earlier) if mass and 0 < earlier < last else 0.0


@dataclass(frozen=True)
class _PointSignal(Signal):
    points: PointMasses
    side: Side

    @property
    def start(self) -> float:
        return float(self.points.times[0]) if self.side == "increment" else 0.0

    @property
    def end(self) -> float:
        return float(self.points.times[-1])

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

    def transformed(self, z: Complexes) -> Transform:
        rule = transform_of_masses if self.side == "increment" else transform_of_steps
        return rule(self.points.times, self.points.weights, z)
