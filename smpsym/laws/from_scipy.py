"""Laws from `scipy.stats`: one of our families where there is one, else its own numeric routines.

SciPy checks neither a user's subclass nor the outcome of its own quadratures. So the masses or the density must sum
to 1, the survival function is used only if it agrees with the integral of the density, and each moment is found twice.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError
from smpsym.laws.empirical import EndlessMasses, PointMasses
from smpsym.laws.families import Exponential, Fixed, Gamma, Gompertz, Lognormal, Rayleigh, Uniform, Weibull
from smpsym.laws.law import Law
from smpsym.laws.second_routes.agreement import AGREEMENT, ERROR_MARGIN, MASS_SLACK, Measured, confirmed
from smpsym.laws.second_routes.integrals import bulk_times, integral, integrated_tail
from smpsym.laws.second_routes.masses import likely_values, log_masses, mass_after
from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide
from smpsym.storage.tags import stored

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
    from scipy import stats

    try:
        low, _ = map(float, distribution.support())
    except TypeError:
        raise ModelError(f"{what} needs one value for each parameter, as in scipy.stats.gamma(2, scale=3).") from None
    if math.isnan(low):
        raise ModelError(f"{what} is a SciPy distribution with invalid parameters. Check their signs.")
    if low < 0:
        raise ModelError(f"{what} can be negative (from {low}), and a waiting time cannot. Truncate it at 0.")
    family = getattr(distribution, "dist", None)
    for name, make in _SCIPY_FAMILIES.items():
        if _is_family(family, getattr(stats, name)):
            *shapes, location, scale = _arguments_of(distribution)
            law: Law = make(*(exact(value, what) for value in (*shapes, scale)))
            law._inexact = True
            return law + Fixed(location) if location else law
    # SciPy does not export the base of its newer discrete laws.
    bases = (base.__name__ for base in type(distribution).__mro__ if base.__module__.startswith("scipy."))
    if not hasattr(distribution, "pdf") or "DiscreteDistribution" in bases:
        return SourceLaw(_point_masses(distribution, what))
    source = ScipySource(distribution)
    source.check(what)
    return SourceLaw(source)


def _is_family(family: Any, known: Any) -> bool:
    """A subclass can take any name, and an instance any support."""
    return type(family) is type(known) and (family.a, family.b) == (known.a, known.b)


def _arguments_of(frozen: Any) -> list[Any]:
    """Return the shape parameters, the location and the scale, however they were passed."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    return [given[name] for name in names]


def _has_own(distribution: Any, *methods: str) -> bool:
    """Say whether a distribution of the older kind has one of these methods, in place of SciPy's numeric default."""
    from scipy.stats import rv_continuous

    family = getattr(distribution, "dist", distribution)
    return isinstance(family, rv_continuous) and any(
        getattr(type(family), method) is not getattr(rv_continuous, method) for method in methods
    )


def _has_formula_for_tail(distribution: Any) -> bool:
    """Say whether the tail is more than SciPy's default, a quadrature that overlooks the bulk from far away."""
    from scipy.stats import rv_continuous

    if hasattr(distribution, "sf"):
        is_scipys = isinstance(getattr(distribution, "dist", distribution), rv_continuous)
        return not is_scipys or _has_own(distribution, "_cdf", "_sf")
    try:
        # Offsets from 1e-30 to 1e27, because the unit of time is not known.
        distribution.ccdf(distribution.support()[0] + np.exp2(np.arange(-100.0, 100, 10)), method="formula")
    except NotImplementedError:
        return False
    return True


def _samples_by_formula(distribution: Any) -> bool:
    """Say whether a distribution of the newer kind draws its samples with no search."""
    if hasattr(distribution, "components"):
        return all(map(_samples_by_formula, distribution.components))
    if not hasattr(distribution, "icdf"):
        return False
    for attempt in partial(distribution.sample, rng=0), partial(distribution.icdf, 0.5):
        with suppress(NotImplementedError):
            attempt(method="formula")
            return True
    return False


def _point_masses(distribution: Any, what: str) -> PointMasses:
    # SciPy finds a mass by exact equality, which a shift in floats spoils. So the shift is made last, in decimals.
    family, location = getattr(distribution, "dist", distribution), 0.0
    if family is not distribution:
        *shapes, location, _ = _arguments_of(distribution)
        distribution = family(*shapes)
    if hasattr(family, "xk"):
        # SciPy has checked the sum of listed masses.
        times, weights, logs = np.asarray(family.xk, float), np.asarray(family.pk, float), None
    else:
        times, weights, scanned = likely_values(distribution, what)
        logs = log_masses(distribution, scanned)
    times, weights = times[weights > 0], weights[weights > 0]
    ends = times[[0, -1]] if hasattr(family, "xk") else np.array(distribution.support(), float)
    if location:
        shift = Decimal(str(float(location)))
        times, ends = (np.array([float(Decimal(str(time)) + shift) for time in x.tolist()]) for x in (times, ends))
    bounds = max(float(ends[0]), 0.0), float(ends[1])
    if logs is None:
        return PointMasses(times, weights / weights.sum(), bounds=bounds)
    first = float(distribution.support()[0] + location)
    # The last mass stands for all later ones too, so that the survival function is right up to there.
    weights[-1] += mass_after(first, logs, times[-1])
    return EndlessMasses(times, weights / weights.sum(), (), first, logs, bounds=bounds)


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
        # Without a formula SciPy searches its own distribution function, which may be wrong or never return.
        if _has_own(source.distribution, "_rvs", "_ppf"):
            return np.asarray(source.distribution.rvs(size=size, random_state=generator), float)
        if _samples_by_formula(source.distribution):
            return np.asarray(source.distribution.sample(size, rng=generator), float)
        return super()._draw(generator, size)

    def __repr__(self) -> str:
        distribution = getattr(self._arguments[0], "distribution", None)
        return f"<law of scipy.stats {getattr(getattr(distribution, 'dist', None), 'name', 'distribution')}>"


@stored("Law/SciPy source")
@dataclass(frozen=True, eq=False)
class ScipySource(Source):
    """A continuous SciPy distribution, frozen or of the newer kind."""

    distribution: Any

    def __getstate__(self) -> dict[str, Any]:
        return {"distribution": self.distribution}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScipySource) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> Hashable:
        """SciPy compares objects, but one of its own families is the same law whenever its arguments are."""
        from scipy import stats

        family = getattr(self.distribution, "dist", None)
        known = getattr(stats, str(getattr(family, "name", None)), None)
        if family is not None and known is not None and _is_family(family, known):
            return family.name, *map(float, _arguments_of(self.distribution))
        return id(self.distribution)

    def check(self, what: str) -> None:
        """Refuse a law whose total is not 1."""
        if self._lacks_density:
            total = float(self._own_tail.values(self._probes[:1])[0] - self._own_tail.values(self._probes[-1:])[0])
            # Part of a heavy tail, or of a steep start, may lie beyond the probes.
            if not 0.5 < total <= 1 + MASS_SLACK:
                raise ModelError(f"{what} has a distribution function that rises by {total:.9g}, not by 1. Correct it.")
            return
        total, error = self._total
        if math.isnan(total) or abs(total - 1) > MASS_SLACK + ERROR_MARGIN * error:
            raise ModelError(
                f"{what} has a density whose integral comes to {total:.9g}, not 1. SciPy does not check this. Correct "
                "its pdf. If that is right, a narrow peak was missed: narrow its support, or use a Mixture."
            )

    def signal(self, side: Side) -> Signal:
        return self._tail if side == "tail" else self._density

    @cached_property
    def _density(self) -> Signal:
        return _ScipySignal(self.distribution, "increment")

    @cached_property
    def _own_tail(self) -> Signal:
        return _ScipySignal(self.distribution, "tail")

    @property
    def _lacks_density(self) -> bool:
        """Whether SciPy's density is a difference quotient of the distribution function."""
        return _has_own(self.distribution, "_cdf") and not _has_own(self.distribution, "_pdf", "_logpdf")

    @cached_property
    def _probes(self) -> Floats:
        """Ascending times at every scale from the start of the support on, and throughout the bulk."""
        start, end = self._density.start, self._density.end
        if end < math.inf:
            # Doublings from 1e-12 of the width, for a law that crowds at its start, and then even steps.
            offsets = (end - start) * np.append(np.exp2(np.arange(-40.0, -4)), np.arange(1, 17) / 16)
        else:
            # Doublings from 1e-30 to 1e30, because the unit of time is not known.
            offsets = np.exp2(np.arange(-100.0, 100))
        return np.union1d(start + offsets, [] if self._lacks_density else self._bulk)

    @cached_property
    def _total(self) -> Measured:
        return integral(self._density)

    @cached_property
    def _bulk(self) -> Floats:
        return bulk_times(self._density)

    @cached_property
    def _integrated_tail(self) -> Signal:
        return integrated_tail(self._density, self._bulk[-1])

    @cached_property
    def _probed_tail(self) -> Wide:
        with np.errstate(all="ignore"):
            if self._lacks_density:
                return self._own_tail.wide(self._probes)
            return self._integrated_tail.wide(self._probes)

    @cached_property
    def _tail(self) -> Signal:
        """SciPy's survival function if it can be relied on, and else the integral of the density."""
        if self._lacks_density:
            return self._own_tail
        if _has_formula_for_tail(self.distribution):
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                wanted, errors = self._probed_tail.floats(), self._probed_tail.errors()
                gaps = np.abs(self._own_tail.values(self._probes) - wanted)
            # A density that misses the total of 1 is the less exact of the two.
            slack = AGREEMENT if abs(self._total.value - 1) <= AGREEMENT / ERROR_MARGIN else MASS_SLACK
            if np.all(gaps <= slack * wanted + ERROR_MARGIN * (errors + EPS)):
                return self._own_tail
        return self._integrated_tail

    @cached_property
    def _far_times(self) -> Floats:
        with np.errstate(all="ignore"):
            return self._probes[np.argmax(self._probed_tail.floats() <= 0.5)] * _FAR

    @cached_property
    def _tail_exponent(self) -> float:
        """The a of a tail that falls like t**-a, to nine places; infinite if it falls like no power."""
        if self._density.end < math.inf:
            return math.inf
        with np.errstate(all="ignore"):
            near, far = (
                -np.diff(_at_each(self.distribution.logpdf, self._far_times)) / np.diff(np.log(self._far_times)) - 1
            )
        # Rounding lets an exponent of exactly 2 compare equal to the order of a moment. The 5% allows for a slowly
        # varying factor.
        return round(float(far), 9) if math.isclose(near, far, rel_tol=0.05) and far > 0 else math.inf

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if z != 0:
            return None
        if power == 0:
            return sp.S.One
        # For a moment that is infinite, SciPy may give NaN, a negative number or even a positive one.
        if self._tail_exponent <= power:
            return sp.oo
        if power not in self._moments:
            what = f"The moment of order {power} of a SciPy distribution"
            self._moments[power] = confirmed(self._moment_routes(power), what)
        return exact(self._moments[power], "A moment")

    @cached_property
    def _moments(self) -> dict[int, float]:
        return {}

    def _moment_routes(self, order: int) -> Iterator[Measured]:
        """Yield values of a moment: by SciPy's formula if it has one, by the density, and by the tail."""
        law = self.distribution
        if _has_own(law, "_munp") or (order <= 2 and _has_own(law, "_stats")):
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                stated = float(law.moment(order))
            yield Measured(stated, 0.0)
        if self._lacks_density:
            yield self._stieltjes_sum(order)
        else:
            value, error = self._weighted_integral(self._density, order, order)
            yield Measured(value, error + value * abs(self._total.value - 1))
        for tail in [self._tail] if self._lacks_density else dict.fromkeys([self._tail, self._integrated_tail]):
            value, error = self._weighted_integral(tail, order - 1, order)
            yield Measured(order * value, order * error)

    def _stieltjes_sum(self, order: int) -> Measured:
        """Return a rough moment from the falls of the tail, half way between the lower and the upper sum."""
        count = len(self._probes)
        # With 128 steps between probes a factor of 2 apart, the two sums for a mean differ by under 1%.
        times = np.append(self._density.start, np.interp(np.arange(0, count, 1 / 128), range(count), self._probes))
        falls = -np.diff(self._tail.values(times))
        lower, upper = (float(falls[falls != 0] @ ends[falls != 0] ** order) for ends in (times[:-1], times[1:]))
        return Measured((lower + upper) / 2, abs(upper - lower) / 2)

    def _weighted_integral(self, signal: Signal, power: int, order: int) -> Measured:
        if self._tail_exponent == math.inf:
            return integral(signal, power)
        # A power tail may count beyond the range of floats, so its far part is integrated by formula.
        far, excess = self._far_times[1:2], self._tail_exponent - order
        value, error = integral(signal, power, float(far[0]))
        with np.errstate(all="ignore"):
            rest = float((signal.wide(far) * Wide(far) ** (power + 1)).floats()[0]) / excess
        # The exponent is known to nine places.
        return Measured(value + rest, error + rest * 1e-9 / excess)


def _at_each(function: Callable[[Any], Any], times: Floats) -> Floats:
    """Call a user's function on an array, or time by time if it cannot take one, as when it has an `if`."""
    try:
        return np.asarray(function(times), float)
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(times)


def _without_nan(values: Any) -> Floats:
    """Far out a formula comes to inf * 0, which stands for 0. Anywhere else a 0 fails the checks of the total."""
    return np.where(np.isnan(values), 0.0, values)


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
        with np.errstate(all="ignore"):
            return Wide(1.0, np.fmax(_at_each(logarithm, times[lost]), -np.inf)).placed(lost, found)

    def values(self, times: Floats, before: bool = False) -> Floats:
        law = self.distribution
        with np.errstate(all="ignore"):
            if self.side == "tail":
                return _without_nan((getattr(law, "sf", None) or law.ccdf)(times))
            low, high = law.support()
            inside = (times > low) & (times <= high) if before else (times >= low) & (times < high)
            return np.where(inside, _without_nan(_at_each(law.pdf, times)), 0.0)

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
