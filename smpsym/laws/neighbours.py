"""Laws from `sympy.stats` and `scipy.stats`. Neither is imported unless the user has done so."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.numbers import exact
from smpsym.algebra.source import Side, Source
from smpsym.algebra.terms import Terms
from smpsym.errors import ModelError, TooLargeError
from smpsym.laws.empirical import PointMasses
from smpsym.laws.families import Exponential, Fixed, Gamma, Gompertz, Lognormal, Rayleigh, Uniform, Weibull
from smpsym.laws.law import Law
from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform
from smpsym.numerics.signal import Signal
from smpsym.numerics.wide import Wide

MAX_DISCRETE_VALUES = 100_000

_SYMPY_FAMILIES: dict[str, Any] = {
    "ExponentialDistribution": Exponential,
    "GammaDistribution": lambda shape, scale: Gamma(shape, rate=1 / scale),
    "ChiSquaredDistribution": lambda degrees: Gamma(degrees / 2, rate=sp.S.Half),
    "WeibullDistribution": lambda scale, shape: Weibull(shape, scale=scale),
    "RayleighDistribution": lambda scale: Rayleigh(scale=scale),
    "LogNormalDistribution": lambda mu, sigma: Lognormal(mu=mu, sigma=sigma),
    "GompertzDistribution": lambda rate, shape: Gompertz(shape, rate=rate),
    "UniformDistribution": Uniform,
}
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


def is_law(value: Any) -> bool:
    """Say whether `value` is something that `as_law` takes."""
    return isinstance(value, Law) or bool(_random_symbols(value)) or _is_scipy(value)


def as_law(value: Any, what: str) -> Law:
    """Return a law, a `sympy.stats` variable or a `scipy.stats` distribution as a `Law`."""
    if isinstance(value, Law):
        return value
    if _random_symbols(value):
        return _from_sympy(value, what)
    if _is_scipy(value):
        return _from_scipy(value, what)
    is_number = isinstance(value, int | float | sp.Expr)
    hint = (
        f"Write Exponential({value}) for a rate, or Fixed({value}) for a delay."
        if is_number
        else ("Give one such as Exponential(rate), a sympy.stats variable or a scipy.stats distribution.")
    )
    raise ModelError(f"{what} is {value!r}, which is not a law. {hint}")


def _random_symbols(value: Any) -> list[Any]:
    if not isinstance(value, sp.Expr):
        return []
    return [part for part in sp.preorder_traversal(value) if type(part).__name__ == "RandomSymbol"]


def _is_scipy(value: Any) -> bool:
    return hasattr(value, "support") and hasattr(value, "cdf")


def _from_sympy(expression: sp.Expr, what: str) -> Law:
    """Convert a sum of multiples of independent variables, plus a constant."""
    variables = _random_symbols(expression)
    summands: list[Law] = []
    for part in sp.Add.make_args(expression):
        factor, variable = part.as_independent(*variables, as_Add=False)
        if variable == 1:
            summands.append(Fixed(factor))
        elif variables.count(variable) == 1:
            summands.append(
                _from_random_symbol(variable, what) if factor == 1 else _from_random_symbol(variable, what) * factor
            )
        else:
            raise ModelError(
                f"{what} is {expression}. Only sums and multiples of random variables are taken; use Law.from_cdf."
            )
    return reduce(add, summands)


def _from_random_symbol(variable: Any, what: str) -> Law:
    from smpsym.laws.combined import Mixture

    distribution = variable.pspace.distribution
    if type(distribution).__name__ in _SYMPY_FAMILIES:
        return _SYMPY_FAMILIES[type(distribution).__name__](*distribution.args)  # type: ignore[no-any-return]
    if variable.pspace.is_Finite:
        return Mixture([(weight, Fixed(value)) for value, weight in distribution.dict.items()])
    support = distribution.set
    if not isinstance(support, sp.Interval) or support.start.is_extended_negative:
        raise ModelError(
            f"{what} takes values in {support}. A waiting time from sympy.stats must be continuous or have "
            "finitely many values, and cannot be negative. Truncate it, and use Law.from_pdf."
        )
    time = sp.Dummy("t", positive=True)
    inside = sp.And(time >= support.start, time < support.end)
    if (function := distribution._cdf(time)) is not None:
        return _in_public_time(Law.from_cdf, function, time)
    return _in_public_time(Law.from_pdf, sp.Piecewise((distribution.pdf(time), inside), (0, True)), time)


def _in_public_time(constructor: Any, formula: sp.Expr, time: sp.Symbol) -> Law:
    from smpsym.algebra.variables import t

    return constructor(formula.subs(time, t), t)  # type: ignore[no-any-return]


def _from_scipy(distribution: Any, what: str) -> Law:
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
        shapes, location, scale = family._parse_args(*distribution.args, **distribution.kwds)
        law: Law = _SCIPY_FAMILIES[family.name](*(exact(value, what) for value in (*shapes, scale)))
        law._inexact = True
        return law + Fixed(location) if location else law
    is_discrete = not hasattr(distribution, "pdf") or any("Discrete" in c.__name__ for c in type(distribution).__mro__)
    return SourceLaw(_point_masses(distribution, low, high, what) if is_discrete else ScipySource(distribution))


def _point_masses(distribution: Any, low: float, high: float, what: str) -> PointMasses:
    listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
    survival = getattr(distribution, "sf", None) or distribution.ccdf
    count = 16
    while listed is None and low + count <= high and survival(low + count - 1) > 1e-30:
        count *= 2
        if count > MAX_DISCRETE_VALUES:
            raise TooLargeError(f"{what} has over {MAX_DISCRETE_VALUES:,} likely values. Use a continuous law.")
    times = low + (np.arange(count) if listed is None else listed - listed[0])
    weights = distribution.pmf(times)
    return PointMasses(times[weights > 0].astype(float), weights[weights > 0] / weights.sum())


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


@dataclass(frozen=True)
class ScipySource(Source):
    """A continuous SciPy distribution, frozen or of the newer kind."""

    distribution: Any

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if z != 0 or power > 2:
            return None
        mean = float(self.distribution.mean())
        spread = getattr(self.distribution, "var", None) or self.distribution.variance
        moment = [1.0, mean, float(spread()) + mean**2][power]
        # SciPy gives NaN for some moments that are infinite.
        return exact(moment, "A moment") if 0 < moment < math.inf else sp.oo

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
        # Some of SciPy's survival functions are 1 - cdf, which shows in their last bits.
        is_difference = self.side == "tail" and (values == 1 - (1 - values)) & (times < self.end)
        found = Wide(values, 0.0, EPS * np.where(is_difference & (values > 0), 1, 16 * values))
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
