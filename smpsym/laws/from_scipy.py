"""Laws from `scipy.stats`: one of our families where there is one, else its own numeric routines."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, TooLargeError
from smpsym.laws.empirical import PointMasses
from smpsym.laws.families import Exponential, Fixed, Gamma, Gompertz, Lognormal, Rayleigh, Uniform, Weibull
from smpsym.laws.law import Law
from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide
from smpsym.storage.tags import stored

# Each value is a term of every transform, so this bounds the cost of a curve.
MAX_DISCRETE_VALUES = 100_000
# Times this far beyond the median show the power at which a density falls. Three points give two slopes of log(density)
# against log(t). For a power these agree, and for a lognormal or a lighter tail they do not.
_FAR = np.array([1e20, 1e25, 1e30])

# Each takes SciPy's shape parameters and its scale, as SymPy floats.
_SCIPY_FAMILIES: dict[str, Any] = {
    "expon": lambda scale: Exponential(1 / scale),
    "gamma": lambda shape, scale: Gamma(shape, rate=1 / scale),
    "erlang": lambda shape, scale: Gamma(shape, rate=1 / scale),
    "weibull_min": lambda shape, scale: Weibull(shape, scale=scale),
    "rayleigh": lambda scale: Rayleigh(scale=scale),
    "lognorm": lambda sigma, scale: Lognormal(mu=sp.log(scale), sigma=sigma),
    "gompertz": lambda shape, scale: Gompertz(shape, rate=1 / scale),
    "uniform": lambda scale: Uniform(0, scale),
}


def is_scipy(value: Any) -> bool:
    """Say whether `value` is a SciPy distribution, frozen or of the newer kind."""
    return hasattr(value, "support") and hasattr(value, "cdf")


def from_scipy(distribution: Any, what: str) -> Law:
    """Return a SciPy distribution as a law. `what` names it in errors."""
    try:
        low, high = map(float, distribution.support())
    except TypeError:
        raise ModelError(f"{what} needs one value for each parameter, as in scipy.stats.gamma(2, scale=3).") from None
    if math.isnan(low):
        raise ModelError(f"{what} is a SciPy distribution with invalid parameters. Check their signs.")
    if low < 0:
        raise ModelError(f"{what} can be negative (from {low}), and a waiting time cannot. Truncate it at 0.")
    family = getattr(distribution, "dist", None)
    if family is not None and family.name in _SCIPY_FAMILIES:
        *shapes, location, scale = _arguments_of(distribution)
        law: Law = _SCIPY_FAMILIES[family.name](*(exact(value, what) for value in (*shapes, scale)))
        law._inexact = True
        return law + Fixed(location) if location else law
    is_discrete = not hasattr(distribution, "pdf") or any("Discrete" in c.__name__ for c in type(distribution).__mro__)
    return SourceLaw(_point_masses(distribution, low, high, what) if is_discrete else ScipySource(distribution))


def _arguments_of(frozen: Any) -> list[Any]:
    """Return the shape parameters, the location and the scale, however they were passed."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    return [given[name] for name in names]


def _point_masses(distribution: Any, low: float, high: float, what: str) -> PointMasses:
    listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
    survival = getattr(distribution, "sf", None) or distribution.ccdf
    count = 16
    # The tail that is dropped is far below the rounding of the weights that are kept.
    while listed is None and low + count <= high and survival(low + count - 1) > 1e-30:
        count *= 2
        if count > MAX_DISCRETE_VALUES:
            raise TooLargeError(f"{what} has over {MAX_DISCRETE_VALUES:,} likely values. Use a continuous law.")
    times = low + (np.arange(count) if listed is None else listed - listed[0])
    weights = distribution.pmf(times)
    return PointMasses(times[weights > 0].astype(float), weights[weights > 0] / weights.sum())


@stored("Law/of a source")
class SourceLaw(Law):
    """A law that is known through numeric routines alone."""

    def __init__(self, source: Source) -> None:
        self._hold(source, inexact=True)

    @cached_property
    def _survival(self) -> Terms:
        return Terms.of(self._arguments[0], "tail")

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        source = self._arguments[0]
        if isinstance(source, PointMasses):
            return generator.choice(source.times, size, p=source.weights)
        if hasattr(source.distribution, "rvs"):
            return np.asarray(source.distribution.rvs(size=size, random_state=generator), float)
        return np.asarray(source.distribution.sample(size, rng=generator), float)

    def __repr__(self) -> str:
        distribution = getattr(self._arguments[0], "distribution", None)
        return f"<law of scipy.stats {getattr(getattr(distribution, 'dist', None), 'name', 'distribution')}>"


@stored("Law/SciPy source")
@dataclass(frozen=True)
class ScipySource(Source):
    """A continuous SciPy distribution, frozen or of the newer kind."""

    distribution: Any

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if z != 0 or power > 2:
            return None
        # For a moment that is infinite, SciPy may give NaN, a negative number or even a positive one.
        if power and self._tail_exponent <= power:
            return sp.oo
        mean = float(self.distribution.mean())
        spread = getattr(self.distribution, "var", None) or self.distribution.variance
        moment = [1.0, mean, float(spread()) + mean**2][power]
        return exact(moment, "A moment") if 0 < moment < math.inf else sp.oo

    @cached_property
    def _tail_exponent(self) -> float:
        """The a of a tail that falls like t**-a, to nine places; infinite if it falls like no power."""
        if self.distribution.support()[1] < math.inf:
            return math.inf
        times = self.distribution.median() * _FAR
        with np.errstate(all="ignore"):
            near, far = -np.diff(self.distribution.logpdf(times)) / np.diff(np.log(times)) - 1
        # Rounding lets an exponent of exactly 2 compare equal to the order of a moment. The 5% allows for a slowly
        # varying factor.
        return round(float(far), 9) if math.isclose(near, far, rel_tol=0.05) else math.inf

    def signal(self, side: Side) -> Signal:
        return _ScipySignal(self.distribution, side)


@dataclass(frozen=True)
class _ScipySignal(Signal):
    distribution: Any
    side: Side

    @property
    def start(self) -> float:
        return 0.0 if self.side == "tail" else float(self.distribution.support()[0])

    @property
    def end(self) -> float:
        return float(self.distribution.support()[1])

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        law, times = self.distribution, np.asarray(origin + elapsed)
        values = self.values(times, before)
        # Some of SciPy's survival functions are 1 - cdf, which shows in their last bits. Those have an absolute error
        # of one rounding. SciPy gives no error for the others, which are assumed to be within 16 roundings.
        is_difference = self.side == "tail" and (values == 1 - (1 - values)) & (times < self.end)
        found = Wide(values, 0.0, EPS * np.where(is_difference & (values > 0), 1, 16 * values))
        # Close to underflow, the logarithm has the digits that the value has lost.
        lost = (values < 1e-290) & (times > self.start) & (times < self.end)
        if not lost.any():
            return found
        logarithm = law.logpdf if self.side == "increment" else getattr(law, "logsf", None) or law.logccdf
        return Wide(1.0, logarithm(times[lost])).placed(lost, found)

    def values(self, times: Floats, before: bool = False) -> Floats:
        law = self.distribution
        with np.errstate(all="ignore"):
            if self.side == "tail":
                return np.asarray((getattr(law, "sf", None) or law.ccdf)(times), float)
            low, high = law.support()
            inside = (times > low) & (times <= high) if before else (times >= low) & (times < high)
            return np.where(inside, law.pdf(times), 0.0)

    def transformed(self, z: Complexes) -> Transform:
        direct = super().transformed(z)
        # Integration by parts takes a second quadrature, so it is tried only if over three digits were lost.
        if self.side == "tail" or self.end == math.inf or np.all(direct.errors <= 1e3 * EPS * np.abs(direct.values)):
            return direct
        # Floats cannot come close to an unbounded density at a time other than 0, but its tail is bounded.
        values, errors = _ScipySignal(self.distribution, "tail").transformed(z)
        by_parts = Transform(1 - z * values, np.abs(z) * errors + EPS * (1 + np.abs(z * values)))
        return Transform(
            np.where(by_parts.errors < direct.errors, by_parts.values, direct.values),
            np.fmin(by_parts.errors, direct.errors),
        )

    def breaks(self, horizon: float) -> Floats:
        # A histogram's density jumps at each edge, and quadrature could overlook a narrow bin.
        family = getattr(self.distribution, "dist", self.distribution)
        low, high = self.distribution.support()
        edges = getattr(family, "_hbins", None)
        ends = np.array([low, high] if edges is None else np.interp(edges, edges[[0, -1]], [low, high]), float)
        return ends[(ends > 0) & (ends <= horizon) & (ends < math.inf)]
