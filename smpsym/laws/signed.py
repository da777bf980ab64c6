"""Laws of quantities that may be negative, such as a profit. They have moments and curves, but are no clocks."""

from __future__ import annotations

import math
from functools import cached_property, partial
from math import comb
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, exact, shown, with_floats
from smpsym.algebra.expressions.special import probit
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.curves.curve import Curve, Recipe
from smpsym.curves.levels import LevelCurve, LevelFunction, LevelHazard
from smpsym.errors import ModelError, NoClosedFormError, warn_of_inaccuracy
from smpsym.inversion import distribution
from smpsym.inversion.distribution import MIRRORED, Distribution, Side
from smpsym.inversion.estimate import Tolerance
from smpsym.laws.checks import parameter
from smpsym.laws.conversion import is_law
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats
from smpsym.storage.tags import stored

# The error in a sample's chances need only lie below the noise of a sample of any practical size.
_FOR_A_QUANTILE, _FOR_A_SAMPLE = Tolerance(1e-8, 1e-9), Tolerance(1e-5, 1e-5)


class LevelLaw(Law):
    """A law that is known by its chances at levels, not in terms. A subclass gives `_distribution` and `_moment`."""

    _curve: type[Curve] = LevelCurve
    _quantity = "level"
    _why_no_clock = "may be negative"

    @cached_property
    def _distribution(self) -> Distribution:
        raise NotImplementedError

    def _formula(self, side: Side) -> sp.Expr | None:
        """Return one side of the distribution as a formula in TIME, if there is one."""
        return None

    @cached_property
    def _survival(self) -> Terms:
        raise ModelError(
            f"{self!r} {self._why_no_clock}, so it cannot be a clock or a part of another law. "
            "Its moments, curves, quantiles and samples can be had."
        )

    def _lst(self) -> sp.Expr:
        raise NoClosedFormError(f"{self!r} has no transform in closed form. Use its cdf or its moments.")

    def _quantile(self, p: sp.Expr) -> sp.Expr | None:
        if not p.is_number or self._symbols or self._generals:
            return None
        if p in (0, 1):
            level = self._distribution.end(upper=p == 1)
        else:
            level = self._levels(np.array([float(p)]), _FOR_A_QUANTILE, "quantile")[0]
        return sp.Float(level, FLOAT_DIGITS) if math.isfinite(level) else sp.S(level)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return self._levels(generator.random(size), _FOR_A_SAMPLE, "sample")

    def _levels(self, chances: Floats, tolerance: Tolerance, what: str) -> Floats:
        levels, errors = self._distribution.quantiles(chances, tolerance)
        tail = np.minimum(chances, 1 - chances).max(initial=0)
        # The tolerance is an aim. A warning waits for two digits more error, or for 1% of the widest tail asked for.
        if not (error := errors.max(initial=0)) <= min(100 * tolerance.atol, tail / 100):
            message = f"The {what} comes from a distribution function that may be off by {np.fmin(error, 1):.1e}."
            warn_of_inaccuracy(message)
        return levels

    def _function(self, side: Side) -> LevelFunction:
        return LevelFunction(partial(getattr, self, "_distribution"), self._formula, side)

    def _hazard_function(self) -> LevelHazard:
        return LevelHazard(self._function("density"), self._function(">"))

    @property
    def survival(self) -> Curve:
        """The curve P(X > x)."""
        return self._curve(self, Recipe("side", (">",)), "Survival", probability=True)

    @property
    def cdf(self) -> Curve:
        """The curve P(X <= x)."""
        return self._curve(self, Recipe("side", ("<=",)), "Distribution function", probability=True)

    @property
    def pdf(self) -> Curve:
        """The density. Point masses are not in it."""
        return self._curve(self, Recipe("side", ("density",)), "Density")

    @property
    def hazard(self) -> Curve:
        """The curve `pdf` / `survival`. For an amount with point masses only it is P(X = x) / P(X >= x)."""
        return self._curve(self, Recipe("hazard"), "Hazard")

    def __add__(self, other: Any) -> Law:
        if is_law(other):
            raise ModelError(f"Only a number can be added to {self!r}, or taken from a law; not {other!r}.")
        return Affine(self, shift=other)

    def __mul__(self, factor: Any) -> Law:
        return Affine(self, scale=factor)


def side_function(side: Side, law: Law) -> Any:
    if isinstance(law, LevelLaw):
        return law._function(side)
    # Values for its symbols have turned the law into that of a time.
    return LevelFunction(partial(distribution_of, law), lambda side: None, side)


def distribution_of(law: Law) -> Distribution:
    """Return any law with no symbols in floating point."""
    if isinstance(law, LevelLaw):
        return law._distribution
    return distribution.WaitingTime(law._cdf_function(), law._survival_function(), law._pdf_function())


@stored("Law/standard normal")
class StandardNormal(LevelLaw):
    def __init__(self) -> None:
        self._hold()

    @cached_property
    def _distribution(self) -> Distribution:
        return distribution.StandardNormal()

    def _formula(self, side: Side) -> sp.Expr:
        if side == "density":
            return sp.exp(-(TIME**2) / 2) / sp.sqrt(2 * sp.pi)
        return sp.erfc((-TIME if "<" in side else TIME) / sp.sqrt(2), evaluate=False) / 2

    def _moment(self, order: int) -> sp.Expr:
        return sp.S.Zero if order % 2 else sp.factorial2(order - 1)

    def _lst(self) -> sp.Expr:
        return sp.exp(S**2 / 2)

    def _quantile(self, p: sp.Expr) -> sp.Expr:
        return probit(p)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.standard_normal(size)

    def __repr__(self) -> str:
        return "<standard normal>"


def affine_moment(shift: sp.Expr, scale: sp.Expr, moments: list[sp.Expr]) -> sp.Expr:
    """Return the highest moment of shift + scale*X, from those of X from the first on."""
    order = len(moments)
    if moments[-1].is_infinite:
        return moments[-1] * (-1 if scale.could_extract_minus_sign() else 1) ** order
    terms = (comb(order, k) * shift ** (order - k) * scale**k * moment for k, moment in enumerate(moments, start=1))
    return sp.Add(shift**order, *terms)


@stored("Law/affine")
class Affine(LevelLaw):
    """The law of shift + scale*X."""

    def __init__(self, law: Law, shift: Any = 0, scale: Any = 1) -> None:
        given = [shift, scale]
        self._hold(law, *(exact(value, "A number that is combined with a law") for value in given), given=given)
        self._warn_of_namesakes()

    def _check(self) -> None:
        for value in self._arguments[1:]:
            parameter(value, "A number that is combined with a law", "any")

    @property
    def _parts(self) -> tuple[Law, sp.Expr, sp.Expr]:
        """The innermost law, the shift and the scale."""
        law, shift, scale = self._arguments
        if not isinstance(law, Affine):
            return law, shift, scale
        inner, inner_shift, inner_scale = law._parts
        return inner, shift + scale * inner_shift, scale * inner_scale

    def _finished(self, value: sp.Expr) -> sp.Expr:
        return with_floats(value) if self._inexact and not value.is_infinite else value

    def _moment(self, order: int) -> sp.Expr:
        law, shift, scale = self._parts
        return affine_moment(shift, scale, [law._moment(k) for k in range(1, order + 1)])

    def _finished_moment(self, order: int) -> sp.Expr:
        law, shift, scale = self._parts
        return self._finished(affine_moment(shift, scale, [law.moment(k) for k in range(1, order + 1)]))

    def _variance(self) -> sp.Expr:
        law, _, scale = self._parts
        return sp.oo if (variance := law.variance()) is sp.oo else self._finished(scale**2 * variance)

    def _lst(self) -> sp.Expr:
        law, shift, scale = self._parts
        return self._finished(sp.exp(-shift * S) * law._lst().subs(S, scale * S))

    def _formula(self, side: Side) -> sp.Expr | None:
        law, shift, scale = self._parts
        is_mirrored = scale.could_extract_minus_sign()
        inner = law._formula(MIRRORED[side] if is_mirrored else side) if isinstance(law, LevelLaw) else None
        if inner is None or scale == 0:
            return None
        size = (-scale if is_mirrored else scale) if side == "density" else 1
        return inner.xreplace({TIME: (TIME - shift) / scale}) / size

    def _quantile(self, p: sp.Expr) -> sp.Expr | None:
        law, shift, scale = self._parts
        if not isinstance(law, StandardNormal):
            return super()._quantile(p)
        spread = -scale if scale.could_extract_minus_sign() else scale
        return shift if spread == 0 else shift + spread * law._quantile(p)

    @cached_property
    def _distribution(self) -> Distribution:
        law, shift, scale = self._parts
        return distribution.LocationScale(distribution_of(law), float_of(shift), float_of(scale))

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        law, shift, scale = self._parts
        return float_of(shift) + float_of(scale) * law._draw(generator, size)

    def __repr__(self) -> str:
        law, shift, scale = self._parts
        sign, size = ("-", -scale) if scale.could_extract_minus_sign() else ("+", scale)
        scaled = f"({law!r})" if size == 1 else f"({shown(size, self._inexact)}) * ({law!r})"
        return f"{shown(shift, self._inexact)} {sign} {scaled}" if shift != 0 else sign.strip("+") + scaled


def as_normal(value: Any) -> Law | None:
    """Return a normal variable of `sympy.stats` or a frozen one of `scipy.stats` as a law; else None."""
    if getattr(getattr(value, "dist", None), "name", None) == "norm":
        return Affine(StandardNormal(), float(value.mean()), float(value.std()))
    normal: Any = getattr(getattr(value, "pspace", None), "distribution", None)
    return Affine(StandardNormal(), *normal.args) if type(normal).__name__ == "NormalDistribution" else None
