"""Formulas as series in their small parameters, by a few rules.

This is truncated power series arithmetic, applied from the leaves of a formula upwards. A function is composed with
its Taylor series, and an integral is taken term by term as far as the terms converge. SymPy's `series` and `limit`
are not used, since they may not return.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, reduce

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.limits import value_at
from smpsym.algebra.expressions.numbers import UnevaluatedFraction, as_exponent
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.piecewise.calculus import total_mass
from smpsym.algebra.piecewise.parse import parse
from smpsym.algebra.piecewise.terms import Terms
from smpsym.analysis.rare.power_series import PowerSeries, Unresolved
from smpsym.errors import NoClosedFormError
from smpsym.laws.formulas import distribution_functions, general_bindings
from smpsym.laws.general import GeneralSource

_ANALYTIC = (sp.exp, sp.log, sp.erf, sp.erfc, sp.gamma, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.atan)
# What is left when a moment diverges is smaller than the last term, though not by any known power.
_SLIGHTLY = Fraction(1, 10**6)


class Expansion:
    """Expands with each small symbol x read as x * h**orders[x], keeping `depth` orders in every part."""

    def __init__(self, orders: Mapping[sp.Symbol, Fraction], depth: int, known: Mapping[sp.Expr, PowerSeries]) -> None:
        self._orders, self._depth, self._known = orders, depth, known
        self._done = {symbol: PowerSeries.power(symbol, order, depth) for symbol, order in orders.items()} | dict(known)
        self._varying = frozenset(self._done)

    def of(self, expression: sp.Expr) -> PowerSeries:
        if expression not in self._done:
            self._done[expression] = self._expanded(expression)
        return self._done[expression]

    def _constant(self, value: sp.Expr) -> PowerSeries:
        return PowerSeries.power(value, Fraction(0), self._depth)

    def _expanded(self, expression: sp.Expr) -> PowerSeries:
        if self._varying.isdisjoint(expression.free_symbols):
            return self._constant(expression)
        if expression.is_Add or expression.is_Mul:
            return reduce(operator.add if expression.is_Add else operator.mul, map(self.of, expression.args))
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, _ANALYTIC):
            return self._analytic(expression)
        if isinstance(expression, sp.lowergamma | sp.uppergamma):
            return self._incomplete_gamma(expression)
        if isinstance(expression, AppliedUndef | sp.Derivative | sp.Subs):
            return self._general_transform(expression)
        if isinstance(expression, sp.Piecewise):
            return self.of(next(piece for piece, condition in expression.args if self._holds(condition)))
        if isinstance(expression, sp.Integral) and len(expression.limits) == 1:
            return self._integral(expression)
        raise _refusal(expression, "Ask for a measure that has a formula, such as mttf or steady_unavailability.")

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> PowerSeries:
        if not self._varying.isdisjoint(exponent.free_symbols):
            return self.of(sp.exp(exponent * sp.log(base), evaluate=False))
        exponent = exponent.replace(UnevaluatedFraction, lambda fraction: fraction)
        series = self.of(base)
        if not series.terms and exponent.is_Rational and exponent > 0:
            return PowerSeries([], series.bound * Fraction(exponent.p, exponent.q))
        order, first = series.leading
        if order and not exponent.is_Rational:
            raise _refusal(base**exponent, f"The order depends on the exponent {exponent}: set it with subs.")
        rest = PowerSeries(
            ((k - order, c / first) for k, c in series.terms.items() if k != order), series.bound - order
        )
        raised = order * Fraction(exponent.p, exponent.q) if order else order
        factor = PowerSeries.power(first ** as_exponent(exponent), raised, self._depth)
        return factor * rest.composed(lambda n: sp.ff(exponent, n) / sp.factorial(n), self._depth)

    def _taylor(self, whole: sp.Expr, argument: sp.Expr, derivative: Callable[[int, sp.Expr], sp.Expr]) -> PowerSeries:
        """Expand a function of one argument, given its derivatives at that argument's limit."""
        series = self.of(argument)
        if series.terms and series.order < 0:
            raise _refusal(whole, "Its argument grows without bound.")
        point = tidy(series.terms.get(Fraction(0), sp.S.Zero))

        @cache
        def coefficient(n: int) -> sp.Expr:
            value = derivative(n, point) / sp.factorial(n)
            if value.has(sp.nan, sp.zoo) or value.is_infinite:
                raise _refusal(whole, "It does not behave like a power there.")
            return value

        rest = PowerSeries(((k, c) for k, c in series.terms.items() if k), series.bound)
        return rest.composed(coefficient, self._depth)

    def _smooth(self, whole: sp.Expr) -> PowerSeries:
        """Expand a function in its last argument."""
        x = sp.Dummy(real=True)
        function = whole.func(*whole.args[:-1], x)
        return self._taylor(whole, whole.args[-1], lambda n, point: function.diff(x, n).subs(x, point))

    def _analytic(self, call: sp.Expr) -> PowerSeries:
        argument = self.of(call.args[0])
        if isinstance(call, sp.exp) and argument.terms and argument.order < 0 and _sign(argument) < 0:
            return PowerSeries([], Fraction(self._depth))  # smaller than every power
        return self._smooth(call)

    def _incomplete_gamma(self, call: sp.Expr) -> PowerSeries:
        shape, argument = call.args
        if not self._varying.isdisjoint(shape.free_symbols):
            raise _refusal(call, "A shape cannot be a small parameter here.")
        series = self.of(argument)
        if series.order <= 0:
            return self._smooth(call)
        alternating = series.composed(lambda n: (-1) ** n / (sp.factorial(n) * (shape + n)), self._depth)
        lower = self._power(argument, shape) * alternating
        return lower if isinstance(call, sp.lowergamma) else self._constant(sp.gamma(shape)) - lower

    def _general_transform(self, whole: sp.Expr) -> PowerSeries:
        """Expand a `General` law's transform, or a derivative of it; about 0, that is in its moments."""
        inner = whole.expr if isinstance(whole, sp.Subs) else whole
        call, taken = (inner.expr, inner.derivative_count) if isinstance(inner, sp.Derivative) else (inner, 0)
        source = GeneralSource(call.func.__name__.removesuffix("_lst"))
        if source.increment_integral(0, S).func != call.func:
            raise _refusal(whole, "Give a law for it with subs.")
        argument = whole.point[0] if isinstance(whole, sp.Subs) else call.args[0]
        return self._taylor(whole, argument, lambda n, z: (-1) ** (n + taken) * source.increment_integral(n + taken, z))

    def _holds(self, condition: sp.Basic) -> bool:
        if isinstance(condition, sp.And | sp.Or):
            return condition.func(*map(self._holds, condition.args)) is sp.true
        if not isinstance(condition, sp.Rel):
            return bool(condition)
        sign = _sign(self.of(condition.lhs - condition.rhs))
        if not sign:
            raise NoClosedFormError(f"The leading order depends on whether {condition}. Give values with subs.")
        return bool(condition.func(sign, 0))

    def _integral(self, integral: sp.Integral) -> PowerSeries:
        """Integrate the integrand's series term by term, as far as those integrals converge."""
        variable, low, high = integral.limits[0]
        integrand = integral.function.subs(variable, TIME)
        if not self._varying.isdisjoint(low.free_symbols | high.free_symbols):
            if high is sp.oo:
                integrand, low = integrand.subs(TIME, low + TIME), sp.S.Zero
            else:
                integrand, low, high = (
                    (high - low) * integrand.subs(TIME, low + (high - low) * TIME),
                    sp.S.Zero,
                    sp.S.One,
                )
        # A remainder is of the next order only if that order's integral converges too.
        series = Expansion(self._orders, self._depth + 1, self._known).of(integrand)
        found: list[tuple[Fraction, sp.Expr]] = []
        for order, coefficient in series.terms.items():
            value = _integrated(coefficient, low, high)
            if value is None and not found:
                raise _refusal(integral, "Its integrand does not settle to one with a finite integral.")
            if value is None:
                return PowerSeries(found, found[-1][0] + _SLIGHTLY)
            found.append((order, value))
        return PowerSeries(found, min(series.bound, series.order + self._depth))


def _integrated(function: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
    """Return the integral of a function of TIME, or None if it diverges."""
    if low == 0 and value_at(TIME * function, sp.S.Zero).is_extended_nonzero:
        return None
    # Read as the laws that they stand for, distribution functions integrate to moments.
    laws = general_bindings([call for call in function.atoms(AppliedUndef) if call.args == (TIME,)])
    value = total_mass(parse(function, distribution_functions(laws)) * Terms.constant(sp.S.One, low, high))
    return None if value.is_infinite else value


def _sign(series: PowerSeries) -> int:
    """Return the sign for small h, with every parameter positive; 0 if it depends on their values."""
    if not series.terms:
        raise Unresolved
    value = sp.posify(series.leading[1])[0]
    return 1 if value.is_positive else -1 if value.is_negative else 0


def _refusal(part: sp.Expr, remedy: str) -> NoClosedFormError:
    return NoClosedFormError(f"No expansion of {part} in the small parameters is known. {remedy}")
