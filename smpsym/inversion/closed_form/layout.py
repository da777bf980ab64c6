"""From terms to a formula laid out as a textbook would."""

import sympy as sp

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, with_floats
from smpsym.algebra.expressions.short_forms import size, tidy
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.terms import Terms

# A longer expression is slow to rearrange, and would be no more readable for it.
_MAX_SIZE_TO_REARRANGE = 400


def laid_out(terms: Terms, inexact: bool = False) -> sp.Expr | None:
    """Return the function, without point masses, as a short formula; None if a source has no formula."""
    expression = terms.expression()
    if expression is None:
        return None
    formula = _arranged(plain(expression))
    return with_floats(formula, digits_for(terms)) if inexact else formula


def digits_for(terms: Terms) -> int:
    """Return the digits that rounded weights need. Those far above 1 and above every rate must cancel."""
    parts = (terms.written_out() or terms).parts
    scale = max([1, *(abs(term.rate) for term in parts if term.rate.is_Rational)])
    weights = (
        weight.as_coeff_Mul()[0] for term, weight in parts.items() if term.power == 0 and not weight.free_symbols
    )
    return FLOAT_DIGITS + len(str(int(max(map(abs, weights), default=0) / scale))) - 1


def short_quotient(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    """Return top/bottom piece by piece, without the factors that they share."""
    pair = sp.Function("pair")
    folded = sp.piecewise_fold(pair(top, bottom)) if len(sp.Tuple(top, bottom).atoms(sp.Piecewise)) <= 2 else None
    if isinstance(folded, sp.Piecewise):
        return sp.Piecewise(*((_cancelled(*both.args), condition) for both, condition in folded.args))
    return _cancelled(top, bottom)


def _cancelled(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    if bottom == 0:
        return sp.nan
    quotient = top / bottom
    if size(quotient) > _MAX_SIZE_TO_REARRANGE or quotient.has(sp.RootSum, sp.Float):
        return quotient
    return min(tidy(quotient), tidy(sp.powsimp(quotient, combine="exp")), key=size)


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
    return min(sp.exp(_with_sign_outside(sp.factor_terms(exponential.exp, clear=True))), exponential, key=_length)


def _with_sign_outside(product: sp.Expr) -> sp.Expr:
    """Turn t*(-a - b + c) into -t*(a + b - c), which shows the rate."""
    scale, factors = product.as_coeff_mul()
    rates = [factor for factor in factors if factor.is_Add and not factor.has(TIME)]
    if scale < 0 or len(rates) != 1:
        return product
    return sp.Mul(-scale, -rates[0], *(factor for factor in factors if factor != rates[0]))


def _short_weight(weight: sp.Expr) -> sp.Expr:
    """Return the shortest of a few forms of what multiplies one exponential."""
    if weight.is_Atom or size(weight) > _MAX_SIZE_TO_REARRANGE or weight.has(sp.RootSum, sp.Piecewise, sp.Integral):
        return weight
    forms = [weight, tidy(weight), sp.Add(*(sp.factor_terms(part, clear=True) for part in sp.Add.make_args(weight)))]
    forms.append(sp.factor_terms(weight, clear=True))
    if weight.has(TIME) and weight.is_polynomial(TIME):
        powers = sp.collect(sp.expand_mul(sp.expand_multinomial(weight)), TIME, evaluate=False)
        forms.append(sp.Add(*(tidy(coefficient) * power for power, coefficient in powers.items())))
    return min(forms, key=_length)


def _length(form: sp.Expr) -> int:
    """Return a form's size, in which a minus sign counts too."""
    signs = sum(part.is_Mul and part.args[0].is_negative is True for part in sp.preorder_traversal(form))
    return 2 * size(form) + signs
