"""Values and derivatives at removable singularities, by a bounded form of l'Hôpital's rule.

The Taylor series of the numerator is divided by that of the denominator, once their common zero is taken out.
"""

from collections.abc import Mapping

import sympy as sp

from smpsym.algebra.expressions.numbers import safe_values
from smpsym.algebra.expressions.rational import is_zero
from smpsym.algebra.expressions.short_forms import size, tidy

# Derivatives grow quickly with their order, so both are bounded. Beyond either bound the limit is not found.
_MAX_VANISHING_ORDER = 8
_MAX_DERIVATIVE_SIZE = 5000
_UNDEFINED = (sp.nan, sp.zoo)


def derivative_at(expression: sp.Expr, variable: sp.Symbol, point: sp.Expr, order: int) -> sp.Expr:
    """Return a derivative's limit at a point; `zoo` if it is infinite, `nan` if it is not found."""
    direct = expression.diff(variable, order).subs(variable, point) if order else expression.subs(variable, point)
    if not direct.has(*_UNDEFINED):
        return direct
    top, bottom = (_Series(part, variable, point) for part in expression.as_numer_denom())
    vanishing = next((k for k in range(_MAX_VANISHING_ORDER) if bottom[k] != 0), None)
    if vanishing is None:
        return sp.nan
    if any(top[k] != 0 for k in range(vanishing)):
        return sp.nan if any(top[k].has(*_UNDEFINED) for k in range(vanishing)) else sp.zoo
    quotient: list[sp.Expr] = []
    for k in range(order + 1):
        known = sp.Add(*(quotient[j] * bottom[vanishing + k - j] for j in range(k)))
        quotient.append(tidy((top[vanishing + k] - known) / bottom[vanishing]))
    return sp.factorial(order) * quotient[order]


class _Series:
    """Taylor coefficients, worked out as they are asked for."""

    def __init__(self, expression: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> None:
        self._next, self._variable, self._point = expression, variable, point
        self._coefficients: list[sp.Expr] = []

    def __getitem__(self, order: int) -> sp.Expr:
        while len(self._coefficients) <= order:
            if size(self._next) > _MAX_DERIVATIVE_SIZE:
                return sp.nan
            value = self._next.subs(self._variable, self._point) / sp.factorial(len(self._coefficients))
            self._coefficients.append(sp.S.Zero if not value.has(*_UNDEFINED) and is_zero(value) else value)
            self._next = self._next.diff(self._variable)
        return self._coefficients[order]


def substituted(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitute values for symbols all at once, taking the limit where that gives 0/0."""
    if expression.is_Atom:
        return values.get(expression, expression)
    values = {symbol: values[symbol] for symbol in expression.free_symbols if symbol in values}
    values = safe_values(expression, values)
    direct = _replaced(expression, values)
    if not direct.has(*_UNDEFINED):
        return direct
    # Stand-ins keep the substitution simultaneous while it is done one symbol at a time.
    stand_ins = {symbol: sp.Dummy(positive=True) for symbol in sorted(values, key=str)}
    expression = expression.xreplace(stand_ins)
    for symbol, stand_in in stand_ins.items():
        expression = _limit(expression, stand_in, values[symbol])
    return expression


def _replaced(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    has_bound_symbols = expression.has(sp.Integral, sp.Derivative, sp.Subs)
    return expression.subs(values, simultaneous=True) if has_bound_symbols else expression.xreplace(values)


def _limit(expression: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
    direct = expression.subs(variable, point)
    if not direct.has(*_UNDEFINED):
        return direct
    folded = sp.piecewise_fold(expression)
    if isinstance(folded, sp.Piecewise):
        return sp.Piecewise(*((_limit(e, variable, point), c.subs(variable, point)) for e, c in folded.args))
    steps = {step: step.subs(variable, point) for step in expression.atoms(sp.Heaviside)}
    return derivative_at(expression.xreplace(steps), variable, point, 0)
