"""Laws given by their Laplace-Stieltjes transform.

Moments are derivatives at s = 0, and curves come from inversion. By Bernstein's theorem, the transform of a law is
completely monotone. That cannot be decided for every formula, so three of its consequences are checked at a few
points: the transform is positive, it falls, and its logarithm is convex. If the inverse has a formula, the sign of
the density is checked too.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy.core.cache import cacheit
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import exact, shown
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.taylor import derivative_at, substituted
from smpsym.algebra.expressions.variables import S, Variables, adopt, s
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import ModelError
from smpsym.inversion.closed_form import explicit_terms
from smpsym.inversion.transform_signal import signal_with_transform
from smpsym.laws.checks import falls_near, verdict_on_sum
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.tags import stored

# Values of s over twelve decades, because the unit of time is not known.
_PROBES = [sp.Integer(10) ** power for power in range(-6, 7, 2)]
# A moment of order k takes 2*k symbolic derivatives in sqrt(s), whose size grows quickly.
_MAX_ORDER_IN_ROOTS = 3


def split_transform(transform: sp.Expr, what: str) -> tuple[sp.Expr, Terms]:
    """Check a measure's transform in S; return its total mass and its tail as a function of time."""
    mass = tidy(_derivative_at_zero(transform, 0))
    if mass.has(sp.nan, sp.zoo, sp.oo) and not mass.has(sp.Integral):
        raise ModelError(
            f"{what} has no finite value at s = 0. Give the Laplace-Stieltjes transform, "
            "which is s times the Laplace transform of the distribution function."
        )
    points = _probed(transform)
    # The mass gets as many digits as the probes that it is compared with.
    if mass.is_nonpositive or (points and _rises([mass.evalf(30), *(value for _, value in points)])):
        raise ModelError(
            f"{what} is negative or rises with s, which the transform of a law cannot. "
            "Check the signs of its rates and delays."
        )
    if _bends_down(points):
        raise ModelError(
            f"{what} is not the transform of a waiting time, whose logarithm is convex in s. "
            "Does the law take negative values, as a normal law does?"
        )
    source = TransformSource(transform, mass)
    measure = None if source.free_symbols else source.written_out("increment")
    if measure is not None and (time := falls_near(measure, inexact=True)) is not None:
        raise ModelError(
            f"{what} is the transform of a density that is negative near t = {time}. Check its signs and coefficients."
        )
    return mass, Terms.of(source, "tail")


def undefined_transforms(expressions: Iterable[sp.Expr]) -> frozenset[General]:
    """Return a `General` law for each undefined function in some transforms, by which `subs` knows it."""
    calls = (call for expression in expressions for call in expression.atoms(AppliedUndef))
    return frozenset(General(call.name) for call in calls if len(call.args) == 1)


def with_transforms(expression: sp.Expr, substitution: Substitution) -> sp.Expr:
    """Return a transform with values in it, and with the given laws' transforms for its undefined functions."""
    expression = substitution.expression(expression)
    wanted = undefined_transforms([expression]) & substitution.laws.keys()
    given = {general.name: plain(laplace(substitution.laws[general]._increment, S)) for general in wanted}
    if not given:
        return expression
    replaced = expression.replace(
        lambda part: isinstance(part, AppliedUndef) and part.name in given,
        lambda call: substituted(given[call.name], {S: call.args[0]}),
    )
    return replaced.replace(lambda part: isinstance(part, sp.Derivative | sp.Subs), lambda part: part.doit(deep=False))


def _probed(transform: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return some points, ascending, and the transform at each; none if it is not a number there."""
    if transform.free_symbols - {S} or transform.has(AppliedUndef, sp.Integral):
        return []
    # With 30 digits, the rounding here is far below the slack of the checks on these values.
    points = ((probe, transform.evalf(30, subs={S: probe})) for probe in _PROBES)
    return [(probe, value) for probe, value in points if value.is_real]


def _rises(values: list[sp.Expr]) -> bool:
    # The slack here and below keeps the rounding of float coefficients from refusing a valid law.
    return any(not -1e-12 <= value <= previous + 1e-12 for previous, value in pairwise(values))


def _bends_down(points: list[tuple[sp.Expr, sp.Expr]]) -> bool:
    slopes = [sp.log(b / a) / (y - x) for (x, a), (y, b) in pairwise(points) if a > 0 and b > 0]
    # A fixed delay has equal slopes, so only a clear fall counts.
    return any(later < 1.001 * slope - 1e-12 for slope, later in pairwise(slopes))


def _grows_towards_zero(function: sp.Expr) -> bool:
    near, nearer = (abs(function.evalf(subs={S: point}, maxn=2000)) for point in (1e-40, 1e-80))
    # A finite limit gives the ratio 1, and the slowest divergence that is expected, log(s), gives 2.
    return bool(nearer >= 1.5 * near)


def _derivative_at_zero(transform: sp.Expr, order: int) -> sp.Expr:
    """Return a derivative at 0, also of a transform such as 1/cosh(sqrt(s)), which is even in the root."""
    direct = derivative_at(transform, S, sp.S.Zero, order)
    has_root = any(power.exp == sp.S.Half and power.has(S) for power in transform.atoms(sp.Pow))
    if not (direct.has(sp.nan, sp.zoo) and has_root and order <= _MAX_ORDER_IN_ROOTS):
        return direct
    root = sp.Dummy(positive=True)
    function = transform.xreplace({S: root**2})
    if any(derivative_at(function, root, sp.S.Zero, odd) != 0 for odd in range(1, 2 * order, 2)):
        return direct
    return derivative_at(function, root, sp.S.Zero, 2 * order) * sp.factorial(order) / sp.factorial(2 * order)


_inverse = cacheit(explicit_terms)


@stored("Law/transform source")
@dataclass(frozen=True)
class TransformSource(Source):
    """A measure known by its transform, an expression in S."""

    transform: sp.Expr
    mass: sp.Expr

    @property
    def total(self) -> sp.Expr:
        return self.mass

    @property
    def may_jump(self) -> bool:
        written = self.written_out("increment")
        if written is not None:
            return bool(written.masses)
        exponents = (
            part for power in self.transform.atoms(sp.exp) for part in sp.Add.make_args(sp.expand_mul(power.exp))
        )
        has_delay = any(part.as_independent(S, as_Add=False)[1] == S for part in exponents)
        return has_delay or any(not part.has(S) for part in sp.Add.make_args(self.transform))

    def written_out(self, side: Side) -> Terms | None:
        return _inverse(self.transform if side == "increment" else (self.mass - self.transform) / S)

    def signal(self, side: Side) -> Signal | None:
        if self.written_out(side) is not None:
            return None
        integrands = sp.Tuple(*self.transform.atoms(sp.Integral))
        if self.transform.has(Computed) or any(power.has(S) for power in integrands.atoms(sp.exp)):
            raise ModelError(
                "A transform that is itself an integral over time gives moments, but no curve. "
                "Give its law in time, as a clock in Model.from_clocks."
            )
        return signal_with_transform(self.transform if side == "increment" else (self.mass - self.transform) / S)

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        value = _derivative_at_zero(self.transform, power) if z == 0 else derivative_at(self.transform, S, z, power)
        if z == 0 and value.has(sp.zoo, sp.nan):
            # A transform that is not smooth at 0 belongs to a law with a heavy tail.
            slope = self.transform.diff(S, power)
            if slope.free_symbols <= {S} and not _grows_towards_zero(slope):
                raise ModelError(f"Cannot find the moment of order {power} from this transform. Give the law in time.")
            return sp.oo
        return (-1) ** power * value


@stored("Law/transform")
class TransformLaw(Law):
    """A law from its Laplace-Stieltjes transform."""

    def __init__(self, expression: Any, variable: sp.Symbol | None) -> None:
        transform = exact(expression, "The formula of Law.from_lst")
        variables = Variables(transform=adopt(transform, variable, s))
        self._hold(transform.subs(variables.transform, S), variables, given=[expression])

    @cached_property
    def _generals(self) -> frozenset[General]:
        return undefined_transforms(self._arguments[:1])

    def _substituted(self, substitution: Substitution) -> Law:
        transform, variables = self._arguments
        inexact = self._inexact or substitution.brings_floats(self._symbols | self._generals)
        law = object.__new__(TransformLaw)
        law._hold(with_transforms(transform, substitution), variables, inexact=inexact)
        return law

    def _check(self) -> None:
        _ = self._survival

    @cached_property
    def _survival(self) -> Terms:
        transform = self._arguments[0]
        mass, rest = split_transform(transform, repr(self))
        if verdict_on_sum(mass - 1, self._inexact) or mass.has(AppliedUndef):
            return Terms.of(TransformSource(transform / mass if mass.is_Rational else transform, sp.S.One), "tail")
        if (mass - 1).is_positive:
            raise ModelError(f"{self!r} is {shown(mass, self._inexact)} at s = 0, above 1. Rescale it.")
        return rest + Terms.constant(1 - mass)

    def __repr__(self) -> str:
        transform, variables = self._arguments
        return f"Law.from_lst({shown(transform.xreplace({S: variables.transform}), self._inexact)})"
