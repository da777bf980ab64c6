"""Rewrites that keep a formula's relative accuracy in floating point.

Each replaces a difference that cancels by a function that computes it directly: 1 - exp(-x) by expm1, log(1 + x) by
log1p, 1 - erf by erfc, and 1 less the first terms of a Poisson sum by an incomplete gamma function.
"""

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.cache import cacheit

from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.special import PowerIntegral
from smpsym.export.code.overflow import GammaP, GammaQ, in_range

# Every pair of terms with opposite signs is tried, with symbolic work for each. A longer sum is left to the check for
# cancellation.
_MAX_TERMS_TO_PAIR = 12
_COMPLEMENTS = {sp.erf: sp.erfc, sp.erfc: sp.erf, GammaP: GammaQ, GammaQ: GammaP}


def stabilised(expression: sp.Basic) -> sp.Basic:
    """Return an equal expression in expm1, log1p and their kin. Integrands are left for later."""
    return _rewritten(_regularised(expression))


def _is_left_whole(expression: sp.Basic) -> bool:
    """SymPy evaluates the constants, and an integrand is rewritten when it becomes a function of its own."""
    return bool(not expression.args or expression.is_number or getattr(expression, "bound_symbols", None))


@cacheit
def _regularised(expression: sp.Basic) -> sp.Basic:
    if _is_left_whole(expression):
        return expression
    parts = tuple(map(_regularised, expression.args))
    if isinstance(expression, sp.lowergamma | sp.uppergamma):
        return sp.gamma(parts[0]) * (GammaP if isinstance(expression, sp.lowergamma) else GammaQ)(*parts)
    return expression if parts == expression.args else expression.func(*parts)


@cacheit
def _rewritten(expression: sp.Basic) -> sp.Basic:
    if _is_left_whole(expression):
        return expression
    if expression.is_Add:
        expression = _without_differences(expression)
    elif expression.is_Mul:
        expression = in_range(expression)
    elif isinstance(expression, sp.log):
        expression = _logarithm(expression.args[0])
    parts = tuple(map(_rewritten, expression.args))
    return expression if parts == expression.args else expression.func(*parts)


def _without_differences(total: sp.Expr) -> sp.Expr:
    terms = list(total.args)
    if len(terms) > _MAX_TERMS_TO_PAIR:
        return total
    for negative in (term for term in terms if term.could_extract_minus_sign()):
        for positive in (term for term in terms if not term.could_extract_minus_sign()):
            others = [term for term in terms if term not in (positive, negative)]
            if (found := _complement(-negative / positive, [-term / positive for term in others])) is not None:
                rest = sp.Add(*(term for term in others if -term / positive not in found[1]))
                return positive * found[0] + (_without_differences(rest) if rest.is_Add else rest)
    return total


def _complement(x: sp.Expr, others: list[sp.Expr]) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """Return a stable form of 1 - x less some of the other terms, and those terms."""
    if type(x) in _COMPLEMENTS:
        return _COMPLEMENTS[type(x)](*x.args), []
    if isinstance(2 * x, sp.erfc):
        return sp.erfc(-(2 * x).args[0], evaluate=False) / 2, []
    decays = [factor for factor in sp.Mul.make_args(x) if isinstance(factor, sp.exp)]
    if decays:
        mean = -sp.Add(*(factor.exp for factor in decays))
        poisson = sp.Add.make_args(sp.expand_mul(sp.Add(x, *others) / sp.Mul(*decays)))
        head = sp.Add(*(mean**k / sp.factorial(k) for k in range(len(poisson))))
        if len(poisson) > 1 and sp.expand(head - sp.Add(*poisson)) == 0:
            last = len(poisson) - 1
            if not mean.could_extract_minus_sign():
                return PowerIntegral(last, 1, mean) / sp.factorial(last), others
            if last == 1:
                return sp.exp(-mean) * (mean * expm1(mean) - PowerIntegral(1, 1, -mean)), others
    logarithm = _logarithm_of_product(x)
    return None if logarithm is None else (-expm1(logarithm), [])


def _logarithm_of_product(x: sp.Expr) -> sp.Expr | None:
    """Return log(x) for a product of exponentials and of powers of ratios, such as (mu/(lam + mu))**k."""
    exponents = []
    bases: dict[sp.Expr, sp.Expr] = {}
    for factor in sp.Mul.make_args(x):
        base, exponent = factor.as_base_exp()
        if base is sp.E:
            exponents.append(exponent)
        else:
            sign = -1 if exponent.could_extract_minus_sign() else 1
            bases[sign * exponent] = bases.get(sign * exponent, sp.S.One) * base**sign
    for exponent, base in bases.items():
        logarithm = _logarithm(base)
        if not logarithm.has(log1p):
            return None
        exponents.append(exponent * logarithm)
    return sp.Add(*exponents)


def _logarithm(x: sp.Expr) -> sp.Expr:
    for sign in (-1, 1):
        top, bottom = sp.fraction(x**sign if x.is_Add else sp.together(x) ** sign)
        excess = sp.expand_mul(top - bottom)
        if top.is_Add and not any(term.could_extract_minus_sign() for term in sp.Add.make_args(excess)):
            return sign * log1p(tidy(excess / bottom))
    return log1p(x - 1) if x.is_Add and sp.S.One in x.args else sp.log(x)
