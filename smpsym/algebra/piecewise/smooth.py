"""From a formula with no jumps or kinks to terms."""

import operator
from collections.abc import Mapping
from functools import reduce

import sympy as sp

from smpsym.algebra.expressions.ordering import assuming_positive
from smpsym.algebra.expressions.special import upper_gamma
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.terms import Term, Terms

# A higher power of a sum stays whole: multiplied out, it has many terms, whose large coefficients may cancel.
_MAX_MULTIPLIED_POWER = 24


def smooth_terms(
    expression: sp.Expr, low: sp.Expr, high: sp.Expr, known: Mapping[sp.Expr, Terms] | None = None
) -> Terms:
    """Return a function of TIME on [low, high). `known` gives the terms of some of its parts."""
    window = Term(low, high)

    def convert(part: sp.Expr) -> Terms:
        if not part.has(TIME):
            return Terms([(window, part)])
        if known and part in known:
            return known[part] * convert(sp.S.One)
        if part.is_Add:
            return Terms.total(map(convert, part.args))
        if part.is_Mul:
            constant, rest = part.as_independent(TIME, as_Add=False)
            return reduce(operator.mul, map(convert, sp.Mul.make_args(rest))).scaled(constant)
        # Tails are kept in forms that decay, so that the constants cancel exactly.
        if isinstance(part, sp.erf):
            return convert(sp.S.One) - convert(sp.erfc(part.args[0], evaluate=False))
        if isinstance(part, sp.lowergamma):
            return convert(sp.gamma(part.args[0]) - upper_gamma(*part.args))
        if isinstance(part, sp.sinh | sp.cosh):
            return convert(part.rewrite(sp.exp))
        base, exponent = part.as_base_exp()
        if not base.has(TIME):
            return _exponential(exponent * sp.log(base), window)
        if exponent.has(TIME):
            return Terms([(window._replace(shape=part), sp.S.One)])
        constant, rest = base.as_independent(TIME, as_Add=False)
        if rest == 1 / TIME and assuming_positive(constant)[0].is_positive and not exponent.is_Integer:
            return convert(TIME**-exponent).scaled(positive_power(constant, exponent))
        if (linear := _power_of_linear(base, exponent, window)) is not None:
            return linear
        if exponent.is_Integer and 1 < exponent <= _MAX_MULTIPLIED_POWER:
            return reduce(operator.mul, [convert(base)] * int(exponent))
        return Terms([(window._replace(shape=part), sp.S.One)])

    return convert(expression)


def _exponential(exponent: sp.Expr, window: Term) -> Terms:
    constant, rate, rest = sp.S.Zero, sp.S.Zero, sp.S.Zero
    for part in sp.Add.make_args(sp.expand_mul(with_plain_powers(exponent))):
        coefficient, function = part.as_independent(TIME, as_Add=False)
        if function == 1:
            constant += part
        elif function == TIME:
            rate -= coefficient
        else:
            rest += part
    if rest.has(sp.exp):
        # In exp(a - a*exp(t)) the constant keeps the whole from overflowing.
        rest, constant = rest + constant, sp.S.Zero
    weight = sp.exp(sp.expand_mul(constant - rate * window.low))
    return Terms([(window._replace(rate=rate, shape=sp.exp(rest)), weight)])


def with_plain_powers(expression: sp.Expr) -> sp.Expr:
    """Write each fractional power (c*t + d)**k, as in a paper's Weibull law, as c**k * (t + d/c)**k."""
    return expression.replace(_is_scaled_power, _unscaled)


def _is_scaled_power(part: sp.Basic) -> bool:
    if not part.is_Pow or part.exp.is_Integer or part.exp.has(TIME) or not part.base.is_polynomial(TIME):
        return False
    slope = part.base.diff(TIME)
    return not slope.has(TIME) and bool(assuming_positive(slope)[0].is_positive)


def _unscaled(power: sp.Pow) -> sp.Expr:
    slope = power.base.diff(TIME)
    return positive_power(slope, power.exp) * sp.expand_mul(power.base / slope) ** power.exp


def positive_power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return base**exponent for a product of positive factors, so that (a**k)**(1/k) is a."""
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(base)]
    if any(inner.is_negative for inner, _ in factors):
        return base**exponent
    return sp.Mul(*(inner ** sp.expand_mul(power * exponent) for inner, power in factors))


def _power_of_linear(base: sp.Expr, exponent: sp.Expr, window: Term) -> Terms | None:
    """Return (a + b*t)**exponent if it is a polynomial, or a pure power of the time since `low`."""
    slope = base.diff(TIME) if base.is_polynomial(TIME) else TIME
    if slope.has(TIME):
        return None
    first = sp.expand_mul(base.subs(TIME, window.low))
    if first == 0:
        return Terms([(window._replace(power=exponent), positive_power(slope, exponent))])
    if not (exponent.is_Integer and exponent > 0):
        return None
    return Terms(
        (window._replace(power=sp.Integer(k)), sp.binomial(exponent, k) * first ** (exponent - k) * slope**k)
        for k in range(exponent + 1)
    )
