"""The method of moments: the member of a family that has a sample's mean and, with two parameters, its variance.

The coefficient of variation depends on the shape alone. For the Weibull and Gompertz laws, Brent's method finds that
shape; the other families have formulas.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smpsym.data.empirical.samples import Sample
from smpsym.errors import DataError
from smpsym.laws.families import Erlang, Exponential, Fixed, Gamma, Gompertz, Lognormal, Rayleigh, Uniform, Weibull
from smpsym.laws.law import Law


def matched(family: type[Law], sample: Sample) -> Law:
    what = f"{family.__name__} by moments"
    if family in _BY_MEAN:
        if sample.mean == 0 and family is not Fixed:
            raise DataError(f"{what} cannot fit {sample.name}, which all took no time. Use Fixed for them.")
        return _BY_MEAN[family](sample.mean)
    sample.require_spread(what)
    spread = sample.variance / sample.mean**2
    law = _BY_MEAN_AND_SPREAD[family](sample.mean, spread)
    if law is None:
        raise DataError(
            f"{what} cannot fit {sample.name}: no such law has a standard deviation of {math.sqrt(spread):.4g} "
            "times its mean. Gamma and Lognormal can have any."
        )
    return law


def _root(function: Callable[[float], float], low: float, high: float) -> float | None:
    from scipy.optimize import brentq

    # The unknown is a logarithm, so this absolute tolerance is a relative one on the parameter, near its rounding.
    return float(brentq(function, low, high, xtol=1e-14)) if function(low) * function(high) < 0 else None


def _weibull(mean: float, spread: float) -> Law | None:
    def excess(log_shape: float) -> float:
        power = math.exp(-log_shape)
        return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - math.log1p(spread)

    # These shapes cover coefficients of variation from 2e-5 to 7e15.
    if (root := _root(excess, -4, 11)) is None:
        return None
    return Weibull(math.exp(root), scale=mean / math.gamma(1 + math.exp(-root)))


def _gompertz(mean: float, spread: float) -> Law | None:
    # At rate 1 the time is log(1 + E/shape), with E exponential. Over log(E) the trapezoid rule is exact to rounding.
    # Outside this range of log(E) lies a probability below 1e-17.
    logs = np.arange(-40, 4, 0.125)
    weights = np.exp(logs - np.exp(logs)) * 0.125

    def sample_at(log_shape: float) -> Sample:
        return Sample(np.logaddexp(0, logs - log_shape), weights, len(logs), "")

    # These shapes cover coefficients of variation from 0.002 to just below 1, which no Gompertz law reaches.
    root = _root(lambda log_shape: (unit := sample_at(log_shape)).variance / unit.mean**2 - spread, -600, 25)
    return None if root is None else Gompertz(math.exp(root), rate=sample_at(root).mean / mean)


def _erlang(mean: float, spread: float) -> Law:
    stages = max(round(1 / spread), 1)
    return Erlang(stages, rate=stages / mean)


def _lognormal(mean: float, spread: float) -> Law:
    return Lognormal(mu=math.log(mean) - math.log1p(spread) / 2, sigma=math.sqrt(math.log1p(spread)))


def _uniform(mean: float, spread: float) -> Law | None:
    half = math.sqrt(3 * spread)
    return Uniform(mean * (1 - half), mean * (1 + half)) if half <= 1 else None


_BY_MEAN: dict[Any, Callable[[float], Law]] = {
    Exponential: lambda mean: Exponential(1 / mean),
    Rayleigh: lambda mean: Rayleigh(scale=mean * math.sqrt(2 / math.pi)),
    Fixed: Fixed,
}
# The spread is the variance over the square of the mean.
_BY_MEAN_AND_SPREAD: dict[Any, Callable[[float, float], Law | None]] = {
    Erlang: _erlang,
    Gamma: lambda mean, spread: Gamma(1 / spread, rate=1 / (spread * mean)),
    Weibull: _weibull,
    Lognormal: _lognormal,
    Gompertz: _gompertz,
    Uniform: _uniform,
}
FAMILIES = (*_BY_MEAN, *_BY_MEAN_AND_SPREAD)
