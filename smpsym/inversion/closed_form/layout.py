"""From terms to a formula laid out as a textbook would."""

import sympy as sp

from smpsym.algebra.special import plain
from smpsym.algebra.terms import Terms
from smpsym.algebra.tidy import size, tidy
from smpsym.algebra.variables import TIME

_MAX_SIZE_TO_REARRANGE = 400


def laid_out(terms: Terms) -> sp.Expr | None:
    """Return the function, without point masses, as a short formula; None if a source has no formula."""
    expression = terms.expression()
    return None if expression is None else _arranged(plain(expression))


def _arranged(expression: sp.Expr) -> sp.Expr:
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((_arranged(formula), condition) for formula, condition in expression.args))
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for summand in sp.Add.make_args(expression):
        factors = sp.Mul.make_args(summand)
        decaying = [factor for factor in factors if isinstance(factor, sp.exp) and factor.has(TIME)]
        rest = (_arranged(f) if isinstance(f, sp.Piecewise) else f for f in factors if f not in decaying)
        groups.setdefault(sp.Mul(*map(_short_exponential, decaying)), []).append(sp.Mul(*rest))
    return sp.Add(*(_short_weight(sp.Add(*weights)) * decay for decay, weights in groups.items()))


def _short_exponential(exponential: sp.exp) -> sp.Expr:
    if size(exponential) > _MAX_SIZE_TO_REARRANGE:
        return exponential
    return min(exponential, sp.exp(sp.factor_terms(exponential.exp, clear=True)), key=size)


def _short_weight(weight: sp.Expr) -> sp.Expr:
    """Return the shortest of a few forms of what multiplies one exponential."""
    if weight.is_Atom or size(weight) > _MAX_SIZE_TO_REARRANGE or weight.has(sp.RootSum, sp.Piecewise, sp.Integral):
        return weight
    forms = [weight, tidy(weight)]
    if weight.has(TIME) and weight.is_polynomial(TIME):
        powers = sp.collect(sp.expand_mul(sp.expand_multinomial(weight)), TIME, evaluate=False)
        forms.append(sp.Add(*(tidy(coefficient) * power for power, coefficient in powers.items())))
    return min(forms, key=size)
