"""The parametric families. A new one names its parameters and gives its survival function.

Samples come from NumPy's generators, and for the Gompertz law from the inverse of its survival function.
"""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import as_exponent, as_exponent_of, exact, shown
from smpsym.algebra.expressions.special import GammaTail, gamma_transform, probit, upper_gamma
from smpsym.algebra.expressions.variables import TIME, Variables
from smpsym.algebra.piecewise.calculus import Tail, differential
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.errors import ModelError, is_ours, listing, showing_the_call, warn_of_slip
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
# exp(41) is more seconds than the universe is old, so a larger mu is no logarithm of a time in any usual unit.
_MAX_LIKELY_MU = 41

# A large model asks each of its laws for these, and searching every one would take as long as building it.
_WITHOUT_SYMBOLS = {"_symbols": frozenset[sp.Symbol](), "_variables": Variables()}


def _right_call(family: type[Family], arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> str:
    """Say how to write a call that does not fit a family's signature, with the user's values in it."""
    name, parameters = family.__name__, inspect.signature(family).parameters
    unknown = [key for key in keywords if key not in parameters]
    texts = {key: repr(value) for key, value in keywords.items()}
    texts |= zip((key for key in parameters if key not in keywords), map(repr, arguments), strict=False)
    fault = f"{name} takes {listing(parameters)}" + (f", not {listing(unknown)}." if unknown else ".")
    lead = "Write"
    for key in unknown:
        own, formula = family._conversions.get(key, ("", ""))
        if own in parameters and own not in texts:
            operands = {k: text if re.fullmatch(r"[\w.]+", text) else f"({text})" for k, text in texts.items()}
            texts[own] = formula.format_map({**{k: k for k in parameters}, **operands})
            lead = f"For a {key} of {texts[key]}, write"
    by_name = [key for key, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY]
    if by_name and len(arguments) > len(parameters) - len(by_name):
        fault += f" Give {listing(by_name)} by name, as books and libraries differ on this law's parameters."
    named = by_name if parameters.keys() <= texts.keys() else parameters
    call = ", ".join((f"{key}=" if key in named else "") + texts.get(key, "...") for key in parameters)
    return f"{fault} {lead} {name}({call}).{family._caution}"


class Family(Law):
    """A law with a few named parameters; those from position `_keywords` on are given by name."""

    _signs: ClassVar[dict[str, Sign]] = {}
    _keywords: ClassVar[int] = 1
    # For the message about a wrong call: how a parameter that the family lacks gives one of its own, and a common trap.
    _conversions: ClassVar[dict[str, tuple[str, str]]] = {}
    _caution: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__init__" in vars(cls):
            cls.__init__ = showing_the_call(_right_call)(cls.__init__)  # type: ignore[method-assign]

    def _take(self, *given: Any) -> None:
        values = (exact(value, self._described(name)) for name, value in zip(self._signs, given, strict=True))
        self._hold(*values, given=given)
        if all(value.is_Number for value in self._arguments):
            vars(self).update(_WITHOUT_SYMBOLS)
        else:
            self._warn_of_namesakes()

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
    _conversions: ClassVar = {"mean": ("rate", "1/{mean}"), "scale": ("rate", "1/{scale}")}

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
    _conversions: ClassVar = {"mean": ("rate", "{shape}/{mean}"), "scale": ("rate", "1/{scale}")}
    _caution = " The rate is 1/scale."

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
    _conversions: ClassVar = {"mean": ("rate", "{stages}/{mean}"), "scale": ("rate", "1/{scale}")}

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
    _conversions: ClassVar = {"mean": ("scale", "{mean}/sympy.gamma(1 + 1/{shape})"), "rate": ("scale", "1/{rate}")}
    _caution = " The survival function is exp(-(t/scale)**shape)."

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
        shape = as_exponent_of(scale, shape)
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
    _conversions: ClassVar = {"mean": ("scale", "{mean}*sympy.sqrt(2/sympy.pi)")}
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
    _conversions: ClassVar = {
        "mean": ("mu", "sympy.log({mean}) - {sigma}**2/2"),
        "median": ("mu", "sympy.log({median})"),
        "scale": ("mu", "sympy.log({scale})"),
    }
    _caution = " These are the mean and the standard deviation of the time's logarithm."
    _keywords = 0

    def __init__(self, *, mu: Any, sigma: Any) -> None:
        self._take(mu, sigma)
        # The caller is three frames up, past two wrappers. A mu that the package works out is a logarithm.
        if self._arguments[0].is_Rational and self._arguments[0] > _MAX_LIKELY_MU and not is_ours(sys._getframe(3)):
            given = shown(self._arguments[0], self._inexact)
            warn_of_slip(
                f"{self!r} has a median of exp({given}), as mu is the mean of the time's logarithm. "
                f"For a mean time of {given}, write mu=sympy.log({given}) - sigma**2/2."
            )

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
    _conversions: ClassVar = {"scale": ("rate", "1/{scale}")}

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
    _conversions: ClassVar = {"mean": ("delay", "{mean}")}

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
