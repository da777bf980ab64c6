"""The law of the time until a system without repair falls below a level.

Its survival function R is the probability of being up, and its moment of order n is the integral of n*t**(n-1)*R(t).
Where R expands into few enough terms they are integrated one by one, which gives a formula. Otherwise R is known by its
values alone, and is integrated by quadrature.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import UnevaluatedFraction, exact
from smpsym.algebra.expressions.short_forms import size, subtracts
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.engines.model_law import ModelLaw
from smpsym.errors import ModelError, NoClosedFormError, listing, warn_of_inaccuracy
from smpsym.inversion.estimate import Tolerance
from smpsym.inversion.function import TimeFunction
from smpsym.laws.substitution import Substitution
from smpsym.numerics.arrays import TINY, Floats
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide
from smpsym.storage.tags import stored
from smpsym.systems.base import LevelBase
from smpsym.systems.curves import MAX_TERM_PRODUCTS, DiscreteHazard, EventProbability, FailureDensity, Hazard

# With floats a quadrature is as good as a formula, and soon quicker.
_TERM_PRODUCTS_WITH_FLOATS = 100
# A moment warns if its relative error may pass the first. The values that it integrates are two digits better.
_ALLOWED_ERROR = 1e-8
_TOLERANCE = Tolerance(1e-10, TINY)
# Clearing square roots from a denominator can double a number's length for each. These limits are a compromise between
# short results and SymPy's time.
_LARGEST_TO_RATIONALISE = 300
_MOST_SURDS = 2
# A limit from the left is read this much earlier: well beyond the rounding of a time, and well within the tolerance.
_JUST_BEFORE = 1 - 1e-13


@stored("Level/life")
class SystemLife(ModelLaw):
    """Its one argument is the level."""

    @property
    def _level(self) -> LevelBase:
        return self._arguments[0]

    @property
    def _is_in_floats(self) -> bool:
        return self._inexact and not (self._symbols or self._generals)

    @property
    def _may_last(self) -> bool:
        assembly = self._level._assembly
        return assembly.diagram.holds(self._level._up, [component.lasting for component in assembly.components])

    @cached_property
    def _terms(self) -> Terms | None:
        is_small = self._is_in_floats and not self._may_last
        return self._level._assembly.terms(
            self._level._up, _TERM_PRODUCTS_WITH_FLOATS if is_small else MAX_TERM_PRODUCTS
        )

    @cached_property
    def _survival(self) -> Terms:
        if self._terms is not None:
            return self._terms
        if self._may_last:
            raise NoClosedFormError(
                "This system may never fail, and its reliability has no short formula, so its life has only "
                "curves and moments. Use those."
            )
        return Terms.of(self._numeric, "tail")

    @cached_property
    def _numeric(self) -> _NumericReliability:
        if self._generals:
            raise NoClosedFormError(
                f"This system's life has no formula in {listing(sorted(law.name for law in self._generals))}. "
                "Give each general law with subs."
            )
        return _NumericReliability(self._level._with(_recorder=None))

    def _moment(self, order: int) -> sp.Expr:
        if self._may_last:
            return sp.oo
        if self._terms is not None:
            value = order * laplace(self._terms, sp.S.Zero, order - 1)
            if self._prefers_terms(value):
                return _without_surds(value)
        value = order * self._numeric.tail_integral(order - 1, sp.S.Zero)
        return value if self._symbols else sp.Float(value.evalf(), 15)  # the digits that a double is sure to hold

    def _prefers_terms(self, value: sp.Expr) -> bool:
        """Say whether a sum of the terms' integrals is better than one integral of their sum."""
        if value.has(Computed) or (self._is_in_floats and value.has(sp.Integral)):
            return False
        # A numeric function would lose its digits where a difference of rates in a denominator is small.
        divisors = (power.base for power in value.atoms(sp.Pow) if power.exp.is_negative and power.free_symbols)
        return self._level._recorder is None or bool(self._generals) or not any(map(subtracts, divisors))

    def _quantile(self, p: sp.Expr) -> None:
        if self._may_last and p.is_number and p != 0 and not (self._symbols or self._generals):
            ever = self._cdf_function().limit().values[0]
            # The probability is only reached at infinity. The tolerance covers the rounding of that limit.
            if math.isclose(p, ever, rel_tol=1e-13):
                raise ModelError(f"{ever:g} is the probability that this system ever fails. Ask for a lower quantile.")

    def _survival_function(self) -> EventProbability:  # type: ignore[override]
        return EventProbability(self._level._assembly, self._level._up)

    def _cdf_function(self) -> EventProbability:  # type: ignore[override]
        return EventProbability(self._level._assembly, self._level._down)

    def _pdf_function(self) -> FailureDensity:  # type: ignore[override]
        return FailureDensity(self._level._assembly, self._level._up)

    def _hazard_function(self) -> TimeFunction:
        density = self._pdf_function()
        return (DiscreteHazard if density.only_jumps else Hazard)(density, self._survival_function())

    def __repr__(self) -> str:
        return f"<time until a system is below level {self._level._number}>"


def _without_surds(value: sp.Expr) -> sp.Expr:
    """Cancel the square roots that conjugate poles leave in a number."""
    surds = {power for power in value.atoms(sp.Pow) if power.base.is_Rational and abs(power.exp) == sp.S.Half}
    is_simple = value.is_number and not value.atoms(sp.Function, sp.Integral) and size(value) < _LARGEST_TO_RATIONALISE
    if not (is_simple and 0 < len(surds) <= _MOST_SURDS):
        return value
    return min(value, sp.Add(*(sp.expand(sp.radsimp(term)) for term in sp.Add.make_args(value))), key=size)


@stored("Level/life source")
@dataclass(frozen=True)
class _NumericReliability(Source):
    """The reliability of a level that is sure to fail, known by its values alone."""

    level: LevelBase

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.level._symbols)

    @cached_property
    def may_jump(self) -> bool:
        assembly = self.level._assembly
        lives = (assembly.life(c, grade) for c, grade in assembly.thresholds(self.level._up))
        return any(source.may_jump for life in lives for source in life._survival.sources)

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> _NumericReliability:
        plain = {symbol: value.replace(UnevaluatedFraction, lambda x: x) for symbol, value in values.items()}
        return replace(self, level=self.level._substituted(Substitution(plain, floats=set(plain))))

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        symbols = self.level.parameters
        return Computed.by(_ReliabilityIntegral(self, symbols, power), z, *symbols)

    def signal(self, side: Side) -> Signal:
        return _LifeSignal(SystemLife(self.level), side == "increment")


@stored("Level/area procedure")
@dataclass(frozen=True)
class _ReliabilityIntegral:
    """The integral of t**power * exp(-z*t) * R(t), as a function of z and the symbols."""

    source: _NumericReliability
    symbols: tuple[sp.Symbol, ...]
    power: int
    name = "integral_of_reliability"

    def __call__(self, *arguments: float) -> float:
        return _reliability_integral(self, arguments)


@lru_cache(maxsize=256)  # a formula may hold one integral in several places
def _reliability_integral(integral: _ReliabilityIntegral, arguments: tuple[float, ...]) -> float:
    z, *values = arguments
    point = {symbol: exact(value, symbol.name) for symbol, value in zip(integral.symbols, values, strict=True)}
    source = integral.source.xreplace(point) if point else integral.source
    with np.errstate(all="ignore"):
        found = signal_of(Terms.of(source, "tail").times_power(integral.power)).transformed(np.array([z], complex))
    value, error = float(found.values[0].real), float(found.errors[0])
    if not error < value and (value, error) != (0, 0):
        raise ModelError(
            f"The moment of order {integral.power + 1} of this system's life is infinite, or its tail is too heavy to "
            "integrate. Use a quantile of time_to_failure(), or the reliability."
        )
    if error > _ALLOWED_ERROR * value:
        message = f"A moment of this system's life may be off by {error / value:.1e} of its value."
        warn_of_inaccuracy(message)
    return value


@dataclass(frozen=True, eq=False)
class _LifeSignal(Signal):
    """A life's survival function, or with `is_measure` its density and point masses."""

    life: SystemLife
    is_measure: bool

    @cached_property
    def _function(self) -> EventProbability | FailureDensity:
        return self.life._pdf_function() if self.is_measure else self.life._survival_function()

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(origin + elapsed) * (_JUST_BEFORE if before else 1)
        values, errors, _ = self._function.values(times.ravel(), _TOLERANCE)
        return Wide(values.reshape(times.shape), 0.0, errors.reshape(times.shape))

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        if not self.is_measure:
            return super().masses(horizon)
        cdf = self.life._cdf_function()
        times = np.append(0.0, cdf.jumps(horizon))
        after, before = (cdf.values(times * factor, _TOLERANCE).values for factor in (1, _JUST_BEFORE))
        weights = after - np.where(times > 0, before, 0)
        return times[weights > 0], weights[weights > 0]

    def breaks(self, horizon: float) -> Floats:
        return self._function.breaks(horizon)
