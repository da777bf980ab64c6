"""The parametric families. A new one names its parameters and gives its survival function.

Samples come from NumPy's generators, and for the Gompertz law from the inverse of its survival function.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import as_exponent, exact, shown
from smpsym.algebra.expressions.special import GammaTail, gamma_transform, probit, upper_gamma
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.calculus import Tail, differential
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.errors import ModelError
from smpsym.inversion.function import Solution
from smpsym.laws.checks import Sign, parameter
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats
from smpsym.numerics.signals.gamma import GammaSignal
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.tags import stored

# More stages than this are shorter as a power of one stage's transform than as a polynomial.
_MAX_STAGES_AS_POLYNOMIAL = 3
# The survival function has one term for each stage. Past this many, the incomplete gamma function reads better.
_MAX_STAGES_WRITTEN_OUT = 30


class Family(Law):
    """A law with a few named parameters; those from position `_keywords` on are given by name."""

    _signs: ClassVar[dict[str, Sign]] = {}
    _keywords: ClassVar[int] = 1

    def _take(self, *given: Any) -> None:
        values = (exact(value, self._described(name)) for name, value in zip(self._signs, given, strict=True))
        self._hold(*values, given=given)

    def _described(self, name: str) -> str:
        return f"The {name} of {type(self).__name__}"

    def _check(self) -> None:
        for (name, sign), value in zip(self._signs.items(), self._arguments, strict=True):
            parameter(value, self._described(name), sign, may_be_infinite=isinstance(self, Fixed))

    def _cdf_function(self) -> Solution:
        return Solution(super()._cdf_function().equation, complement=self._survival)

    def _floats(self) -> list[float]:
        return [float(value) for value in self._arguments]

    def __repr__(self) -> str:
        arguments = (
            (f"{name}=" if position >= self._keywords else "") + shown(value, self._inexact)
            for position, (name, value) in enumerate(zip(self._signs, self._arguments, strict=True))
        )
        return f"{type(self).__name__}({', '.join(arguments)})"


@stored("Exponential")
class Exponential(Family):
    """The law with survival exp(-rate*t). At rate 0 the time never ends.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Exponential(4).mean()
    1/4
    """

    _signs: ClassVar = {"rate": "nonnegative"}

    def __init__(self, rate: Any) -> None:
        self._take(rate)

    @property
    def _rate(self) -> sp.Expr:
        return self._arguments[0]

    @cached_property
    def _survival(self) -> Terms:
        return Terms.exponential(self._rate)

    def _quantile(self, p: sp.Expr) -> sp.Expr:
        return -sp.log(1 - p) / self._rate if self._rate != 0 else sp.oo

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.exponential(1 / float(self._rate), size) if self._rate != 0 else np.full(size, np.inf)


@stored("Gamma")
class Gamma(Family):
    """The law with density rate**shape * t**(shape - 1) * exp(-rate*t) / gamma(shape).

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Gamma(2.5, rate=5).mean()
    0.500000000000000
    """

    _signs: ClassVar = {"shape": "positive", "rate": "positive"}

    def __init__(self, shape: Any, *, rate: Any) -> None:
        self._take(shape, rate)

    @property
    def _rate(self) -> sp.Expr | None:
        return self._arguments[1] if self._arguments[0] == 1 else None

    @cached_property
    def _survival(self) -> Terms:
        source = GammaSource(as_exponent(self._arguments[0]), self._arguments[1])
        is_short = source.shape.is_Integer and source.shape <= _MAX_STAGES_AS_POLYNOMIAL
        return source.written_out("tail") if is_short else Terms.of(source, "tail")

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        shape, rate = self._floats()
        return generator.gamma(shape, 1 / rate, size)


@stored("Erlang")
class Erlang(Gamma):
    """The sum of `stages` exponential times, each with this `rate`, so that the mean is stages/rate.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Erlang(3, rate=2).mean()
    3/2
    """

    _signs: ClassVar = {"number of stages": "positive", "rate": "positive"}

    def __init__(self, stages: Any, *, rate: Any) -> None:
        self._take(stages, rate)

    def _check(self) -> None:
        super()._check()
        if self._arguments[0].is_integer is False:
            stages = shown(self._arguments[0], self._inexact)
            raise ModelError(f"Erlang needs a whole number of stages, not {stages}. Use Gamma for any shape.")


@stored("Gamma/source")
@dataclass(frozen=True)
class GammaSource(Source):
    shape: sp.Expr
    rate: sp.Expr

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        return sp.rf(self.shape, power) * gamma_transform(z, self.shape, self.rate) / (self.rate + z) ** power

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        return GammaTail(power, z, self.shape, self.rate)

    def signal(self, side: Side) -> Signal:
        return GammaSignal(float(self.shape), float(self.rate), is_tail=side == "tail")

    def written_out(self, side: Side) -> Terms:
        shape, rate = self.shape, self.rate
        if side == "increment":
            return Terms([(Term(power=shape - 1, rate=rate), rate**shape / sp.gamma(shape))])
        if shape.is_Integer and shape <= _MAX_STAGES_WRITTEN_OUT:
            return Terms((Term(power=sp.Integer(k), rate=rate), rate**k / sp.factorial(k)) for k in range(shape))
        return Terms([(Term(shape=upper_gamma(shape, rate * TIME)), 1 / sp.gamma(shape))])


@stored("Weibull")
class Weibull(Family):
    """The law with survival exp(-(t/scale)**shape).

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> k, eta = sp.symbols("k eta", positive=True)
    >>> sm.Weibull(k, scale=eta).mean()
    eta*gamma(1 + 1/k)
    """

    _signs: ClassVar = {"shape": "positive", "scale": "positive"}

    def __init__(self, shape: Any, *, scale: Any) -> None:
        self._take(shape, scale)

    @property
    def _rate(self) -> sp.Expr | None:
        return 1 / self._arguments[1] if self._arguments[0] == 1 else None

    @cached_property
    def _survival(self) -> Terms:
        shape, scale = self._arguments
        if shape == 1:
            return Terms.exponential(1 / scale)
        shape = as_exponent(shape)
        return Terms([(Term(shape=sp.exp(-(TIME**shape) * scale**-shape)), sp.S.One)])

    def _quantile(self, p: sp.Expr) -> sp.Expr:
        shape, scale = self._arguments
        return scale * (-sp.log(1 - p)) ** (1 / as_exponent(shape))

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        shape, scale = self._floats()
        return scale * generator.weibull(shape, size)


@stored("Rayleigh")
class Rayleigh(Family):
    """The law with survival exp(-t**2 / (2*scale**2)).

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Rayleigh(scale=3).moment(2)
    18
    """

    _signs: ClassVar = {"scale": "positive"}
    _keywords = 0

    def __init__(self, *, scale: Any) -> None:
        self._take(scale)

    @cached_property
    def _survival(self) -> Terms:
        return Terms([(Term(shape=sp.exp(-(TIME**2) / (2 * self._arguments[0] ** 2))), sp.S.One)])

    def _quantile(self, p: sp.Expr) -> sp.Expr:
        return self._arguments[0] * sp.sqrt(-2 * sp.log(1 - p))

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.rayleigh(self._floats()[0], size)


@stored("Lognormal")
class Lognormal(Family):
    """The law of exp(X), where X is normal with mean `mu` and standard deviation `sigma`.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Lognormal(mu=1, sigma=2).mean()
    exp(3)
    """

    _signs: ClassVar = {"mu": "any", "sigma": "positive"}
    _keywords = 0

    def __init__(self, *, mu: Any, sigma: Any) -> None:
        self._take(mu, sigma)

    @cached_property
    def _survival(self) -> Terms:
        return Terms.of(LognormalSource(*self._arguments), "tail")

    def _quantile(self, p: sp.Expr) -> sp.Expr:
        mu, sigma = self._arguments
        return sp.exp(mu + sigma * probit(p))

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        mu, sigma = self._floats()
        return generator.lognormal(mu, sigma, size)


@stored("Lognormal/source")
@dataclass(frozen=True)
class LognormalSource(Source):
    mu: sp.Expr
    sigma: sp.Expr

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return sp.exp(power * self.mu + (power * self.sigma) ** 2 / 2) if z == 0 else None

    def written_out(self, side: Side) -> Terms:
        standard = (sp.log(TIME) - self.mu) / (self.sigma * sp.sqrt(2))
        if side == "tail":
            return Terms([(Term(shape=sp.erfc(standard)), sp.S.Half)])
        return Terms([(Term(shape=sp.exp(-(standard**2)) / TIME), 1 / (self.sigma * sp.sqrt(2 * sp.pi)))])


@stored("Gompertz")
class Gompertz(Family):
    """The law with survival exp(-shape*(exp(rate*t) - 1)).

    Examples
    --------
    >>> import smpsym as sm
    >>> round(float(sm.Gompertz(1, rate=1).mean()), 6)
    0.596347
    """

    _signs: ClassVar = {"shape": "positive", "rate": "positive"}

    def __init__(self, shape: Any, *, rate: Any) -> None:
        self._take(shape, rate)

    @cached_property
    def _survival(self) -> Terms:
        shape, rate = self._arguments
        return kept_whole(Terms([(Term(shape=sp.exp(-shape * (sp.exp(rate * TIME) - 1))), sp.S.One)]), sp.S.One)

    def _quantile(self, p: sp.Expr) -> sp.Expr:
        shape, rate = self._arguments
        return sp.log(1 - sp.log(1 - p) / shape) / rate

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        shape, rate = self._floats()
        return np.log1p(generator.exponential(1 / shape, size)) / rate


@stored("Uniform")
class Uniform(Family):
    """The law with constant density between `low` and `high`.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> sm.Uniform(*sp.symbols("a b")).mean()
    a/2 + b/2
    """

    _signs: ClassVar = {"low": "nonnegative", "high": "positive"}
    _keywords = 2

    def __init__(self, low: Any, high: Any) -> None:
        self._take(low, high)

    def _check(self) -> None:
        super()._check()
        low, high = self._arguments
        if (high - low).is_nonpositive:
            raise ModelError(f"{self!r} needs low < high. Swap them, or use Fixed for a time that does not vary.")

    @cached_property
    def _survival(self) -> Terms:
        low, high = self._arguments
        falling = [(Term(low, high), sp.S.One), (Term(low, high, sp.S.One), -1 / (high - low))]
        return Terms([(Term(high=low), sp.S.One), *falling])

    @cached_property
    def _increment(self) -> Terms:
        low, high = self._arguments
        return Terms.constant(1 / (high - low), low, high)

    def _quantile(self, p: sp.Expr) -> sp.Expr:
        low, high = self._arguments
        return low + p * (high - low)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        low, high = self._floats()
        return generator.uniform(low, high, size)


@stored("Fixed")
class Fixed(Family):
    """A time of exactly `delay`. `Fixed(0)` leaves a state at once, and `Fixed(sympy.oo)` never rings.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Fixed(3).lst()
    exp(-3*s)
    """

    _signs: ClassVar = {"delay": "nonnegative"}

    def __init__(self, delay: Any) -> None:
        self._take(delay)

    @cached_property
    def _survival(self) -> Terms:
        return Terms.constant(sp.S.One, high=self._arguments[0])

    def _quantile(self, p: sp.Expr) -> sp.Expr:
        return self._arguments[0]

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return np.full(size, self._floats()[0])


def kept_whole(tail: Terms, mass: sp.Expr) -> Terms:
    """Return a function that falls from `mass` to 0 as one source, if its density is hard to integrate.

    The source knows its own total and its values, which a quadrature would only approximate.
    """
    if tail.sources or all(term.is_elementary for term in tail.parts):
        return tail
    return Terms.of(Tail(Terms.point(sp.S.Zero, mass) - differential(tail), mass, tail), "tail")
