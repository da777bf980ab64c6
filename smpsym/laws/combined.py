"""Laws made from other laws."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, shown
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow, Row
from smpsym.algebra.piecewise.calculus import differential, tidied
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.time_shifts import advanced, stretched
from smpsym.algebra.piecewise.unlisted import unlisted_chance
from smpsym.errors import ModelError, TooLargeError, warn_of_inaccuracy
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.checks import parameter, probabilities
from smpsym.laws.competing_risks import all_running
from smpsym.laws.conversion import as_law, is_law
from smpsym.laws.families import Fixed
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# A curve's default relative tolerance.
_NEGLIGIBLE_CHANCE = 1e-9


def added(law: Law, other: Any) -> Law:
    """Return the law of the sum of independent times. A number counts as a fixed time."""
    other = as_law(other, "A summand") if is_law(other) else Fixed(other)
    if isinstance(law, Fixed):
        law, other = other, law
    if isinstance(other, Fixed):
        return Delayed(law, other)
    return Sum(*(part for summand in (law, other) for part in _summands(summand)))


def _summands(law: Law) -> tuple[Law, ...]:
    return law._arguments if isinstance(law, Sum) else (law,)


@stored("Law/sum")
class Sum(AbsorptionLaw):
    """Independent times, one after another."""

    def __init__(self, *laws: Law) -> None:
        self._hold(*laws)
        self._warn_of_namesakes()

    @cached_property
    def _equation(self) -> Equation:
        rows: list[AnyRow] = []
        for position, law in enumerate(self._arguments, start=1):
            if law._rate is not None and law._rate != 0:
                rows.append(MarkovRow({position: law._rate}))
            else:
                rows.append(Row({position: law._increment} if law._increment else {}, law._survival))
        stages = range(len(rows))
        return Equation(tuple(rows), {0: sp.S.One}, tuple(stages)).restricted(stages)

    def _variance(self) -> sp.Expr:
        return sp.Add(*(law.variance() for law in self._arguments))

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return np.sum([law._draw(generator, size) for law in self._arguments], axis=0)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._arguments))


class _Stretched(Law):
    """The law of scale*T + delay."""

    @property
    def _parts(self) -> tuple[Law, sp.Expr, sp.Expr]:
        raise NotImplementedError

    @property
    def _rate(self) -> sp.Expr | None:
        law, scale, delay = self._parts
        return law._rate / scale if law._rate is not None and delay == 0 else None

    @cached_property
    def _survival(self) -> Terms:
        law, scale, delay = self._parts
        waiting = Terms.constant(sp.S.One, high=delay)
        return waiting if delay is sp.oo else waiting + stretched(law._survival, scale, delay, is_measure=False)

    @cached_property
    def _increment(self) -> Terms:
        law, scale, delay = self._parts
        return Terms() if delay is sp.oo else stretched(law._increment, scale, delay, is_measure=True)

    def _quantile(self, p: sp.Expr) -> sp.Expr | None:
        law, scale, delay = self._parts
        inner = law._quantile(p)
        return None if inner is None else scale * inner + delay

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        law, scale, delay = self._parts
        return float(scale) * law._draw(generator, size) + float(delay)


@stored("Law/delayed")
class Delayed(_Stretched):
    """A time plus a fixed one."""

    def __init__(self, law: Law, delay: Fixed) -> None:
        self._hold(law, delay)
        self._warn_of_namesakes()

    @property
    def _parts(self) -> tuple[Law, sp.Expr, sp.Expr]:
        return self._arguments[0], sp.S.One, self._arguments[1]._arguments[0]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._arguments))


@stored("Law/multiple")
class Multiple(_Stretched):
    """A time multiplied by a positive constant."""

    def __init__(self, factor: Any, law: Law) -> None:
        self._hold(exact(factor, "The factor of a law"), law, given=[factor])
        self._warn_of_namesakes()

    def _check(self) -> None:
        parameter(self._arguments[0], "The factor of a law")

    @property
    def _parts(self) -> tuple[Law, sp.Expr, sp.Expr]:
        return self._arguments[1], self._arguments[0], sp.S.Zero

    def __repr__(self) -> str:
        return f"({shown(self._arguments[0], self._inexact)}) * ({self._arguments[1]!r})"


class _Extreme(Law):
    _name = ""

    def __init__(self, laws: tuple[Any, ...]) -> None:
        if not laws:
            raise ModelError(f"{self._name} needs at least one law.")
        self._hold(*(as_law(law, f"An argument of {self._name}") for law in laws))
        self._warn_of_namesakes()

    def __repr__(self) -> str:
        return f"{self._name}({', '.join(map(repr, self._arguments))})"


@stored("minimum/law")
class Minimum(_Extreme):
    _name = "minimum"

    @property
    def _rate(self) -> sp.Expr | None:
        rates = [law._rate for law in self._arguments]
        return None if None in rates else sp.Add(*rates)

    @cached_property
    def _survival(self) -> Terms:
        return all_running(self._arguments)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return np.min([law._draw(generator, size) for law in self._arguments], axis=0)


@stored("maximum/law")
class Maximum(_Extreme):
    _name = "maximum"

    @cached_property
    def _survival(self) -> Terms:
        one = Terms.constant(sp.S.One)
        return one - reduce(operator.mul, (one - law._survival for law in self._arguments))

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return np.max([law._draw(generator, size) for law in self._arguments], axis=0)


@in_turn
def minimum(*laws: Any) -> Law:
    """Return the law of the first of independent times: the product of their survival functions.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.minimum(sm.Exponential(1), sm.Fixed(2)).mean()
    1 - exp(-2)
    """
    return Minimum(laws)


@in_turn
def maximum(*laws: Any) -> Law:
    """Return the law of the last of independent times: the product of their distribution functions.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.maximum(sm.Exponential(1), sm.Exponential(1)).mean()
    3/2
    """
    return Maximum(laws)


@stored("Mixture")
class Mixture(Law):
    """One of several laws, chosen at random: F = sum of weight * F_k, from (weight, law) pairs.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Mixture([(0.1, sm.Fixed(0)), (0.9, sm.Exponential(2))]).mean()
    0.450000000000000
    """

    def __init__(self, components: Iterable[tuple[Any, Any]]) -> None:
        try:
            pairs = [(weight, law) for weight, law in components]
        except (TypeError, ValueError):
            pairs = []
        if not pairs or any(is_law(weight) for weight, _ in pairs):
            raise ModelError(f"Mixture takes a list of (weight, law) pairs, not {components!r}.")
        held = ((exact(weight, "A weight of Mixture"), as_law(law, "A part of Mixture")) for weight, law in pairs)
        self._hold(*held, given=[weight for weight, _ in pairs])
        self._warn_of_namesakes()

    def _check(self) -> None:
        _ = self._components

    @cached_property
    def _components(self) -> list[tuple[sp.Expr, Law]]:
        given = [parameter(weight, "A weight of Mixture", "any") for weight, _ in self._arguments]
        weights, _ = probabilities(given, self._inexact, "The weights of Mixture")
        return [(weight, law) for weight, (_, law) in zip(weights, self._arguments, strict=True)]

    @cached_property
    def _survival(self) -> Terms:
        return Terms.total(law._survival.scaled(weight) for weight, law in self._components)

    @cached_property
    def _increment(self) -> Terms:
        return Terms.total(law._increment.scaled(weight) for weight, law in self._components)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        chosen = generator.choice(len(self._components), size, p=[float(w) for w, _ in self._components])
        values = np.empty(size)
        for position, (_, law) in enumerate(self._components):
            values[chosen == position] = law._draw(generator, int(np.sum(chosen == position)))
        return values

    def __repr__(self) -> str:
        pairs = (f"({shown(weight, self._inexact)}, {law!r})" for weight, law in self._arguments)
        return f"Mixture([{', '.join(pairs)}])"


@stored("Law/residual")
class Residual(Law):
    """The life left at an age."""

    def __init__(self, law: Law, age: Any) -> None:
        self._hold(law, exact(age, "The age of a residual life"), given=[age])
        self._warn_of_namesakes()

    def _check(self) -> None:
        law, age = self._arguments
        parameter(age, "The age of a residual life", "nonnegative")
        if law._survival.at(age) == 0:
            raise ModelError(f"{law!r} never lasts beyond {shown(age, self._inexact)}. Choose a lower age.")
        if age.is_number and not law._symbols and not law._generals and (unlisted := unlisted_chance(law._survival)):
            self._check_list(unlisted, float(law._survival.at(age)))

    def _check_list(self, unlisted: float, left: float) -> None:
        """Masses that are negligible in a whole law need not be so in what is left of it."""
        end = "the last mass that is listed for a discrete SciPy distribution"
        if left == 0:
            raise TooLargeError(f"The age of {self!r} is beyond {end}. Choose a lower age, or use a continuous law.")
        if unlisted > _NEGLIGIBLE_CHANCE * left:
            warn_of_inaccuracy(f"The age of {self!r} is near {end}. Chances may be off by {unlisted / left:.1e}.")

    @property
    def _rate(self) -> sp.Expr | None:
        return self._arguments[0]._rate

    @cached_property
    def _survival(self) -> Terms:
        law, age = self._arguments
        return tidied(advanced(law._survival, age).scaled(1 / law._survival.at(age)))

    @cached_property
    def _increment(self) -> Terms:
        # The time left is positive, whether or not the terms show that they start at 1.
        falling = differential(self._survival).scaled(sp.S.NegativeOne)
        return Terms(falling.parts.items(), (mass for mass in falling.masses.items() if mass[0] != 0))

    def __repr__(self) -> str:
        return f"({self._arguments[0]!r}).residual({shown(self._arguments[1], self._inexact)})"


@stored("Law/given finite")
class GivenFinite(Law):
    """A time, given that it ends."""

    def __init__(self, law: Law) -> None:
        self._hold(law)

    def _check(self) -> None:
        if self._mass == 0:
            raise ModelError(f"{self._arguments[0]!r} never ends, so it cannot be given that it does.")

    @cached_property
    def _mass(self) -> sp.Expr:
        return tidy(1 - self._arguments[0]._survival.final_value)

    @cached_property
    def _survival(self) -> Terms:
        survival = self._arguments[0]._survival
        return (survival - Terms.constant(survival.final_value)).scaled(1 / self._mass)

    @cached_property
    def _increment(self) -> Terms:
        return self._arguments[0]._increment.scaled(1 / self._mass)

    def __repr__(self) -> str:
        return f"({self._arguments[0]!r}).given_finite()"
