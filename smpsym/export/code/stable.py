"""Rewrites that keep a formula's digits in floating point, and a measure of those that it may still lose."""

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.cache import cacheit

from smpsym.algebra.special import PowerIntegral
from smpsym.algebra.tidy import tidy

# Powers up to here are unlikely to overflow where their quotient does not.
_SMALL_EXPONENT = 4
_MAX_TERMS_TO_PAIR = 12


class Ratio(sp.Function):
    """Ratio(x) is x, kept whole so that SymPy does not spread a power over its factors."""


@cacheit
def stabilised(expression: sp.Basic) -> sp.Basic:
    """Return an equal expression in expm1, log1p and their kin. Integrands are left for later."""
    if not expression.args or expression.is_number or getattr(expression, "bound_symbols", None):
        return expression
    if expression.is_Add:
        expression = _without_differences(expression)
    elif expression.is_Mul:
        expression = _with_powers_of_ratios(_with_factors_in_integral(expression))
    elif isinstance(expression, sp.log):
        expression = _logarithm(expression.args[0])
    parts = tuple(map(stabilised, expression.args))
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
    if isinstance(x, sp.erf):
        return sp.erfc(x.args[0]), []
    if isinstance(x, sp.erfc):
        return sp.erf(x.args[0]), []
    if isinstance(2 * x, sp.erfc):
        return sp.erfc(-(2 * x).args[0], evaluate=False) / 2, []
    decays = [factor for factor in sp.Mul.make_args(x) if isinstance(factor, sp.exp)]
    if decays:
        mean = -sp.Add(*(factor.exp for factor in decays))
        poisson = sp.Add.make_args(sp.expand_mul(sp.Add(x, *others) / sp.Mul(*decays)))
        head = sp.Add(*(mean**k / sp.factorial(k) for k in range(len(poisson))))
        if len(poisson) > 1 and sp.expand(head - sp.Add(*poisson)) == 0:
            last = len(poisson) - 1
            return PowerIntegral(last, 1, mean) / sp.factorial(last), others
    logarithm = _logarithm_of_product(x)
    return None if logarithm is None else (-expm1(logarithm), [])


def _logarithm_of_product(x: sp.Expr) -> sp.Expr | None:
    """Return log(x) for a product of exponentials and of powers of ratios, such as (mu/(lam + mu))**k."""
    exponents, bases = [], {}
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


def _with_factors_in_integral(product: sp.Expr) -> sp.Expr:
    """Move factors back into an integrand, which may overflow without them."""
    integrals = [factor for factor in product.args if isinstance(factor, sp.Integral)]
    powers = sp.Mul(*(factor for factor in product.args if _is_high_power(factor)))
    if len(integrals) != 1 or powers == 1:
        return product
    (integral,) = integrals
    return product / (integral * powers) * integral.func(powers * integral.function, *integral.limits)


def _is_high_power(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and not (factor.exp.is_number and abs(factor.exp) <= _SMALL_EXPONENT))


def _with_powers_of_ratios(product: sp.Expr) -> sp.Expr:
    """Write x**(k - 1) * scale**-k as (x/scale)**k / x."""
    powers = [factor for factor in sp.Mul.make_args(product) if _is_high_power(factor)]
    for lower in (power for power in powers if power.exp.could_extract_minus_sign()):
        for upper in powers:
            gap = upper.exp + lower.exp
            if gap.is_number and abs(gap) <= _SMALL_EXPONENT:
                joined = Ratio(upper.base / lower.base) ** -lower.exp * upper.base**gap
                return _with_powers_of_ratios(product / upper / lower) * joined
    return product


@cacheit
def term_size(expression: sp.Expr) -> sp.Expr | None:
    """Return the size that an expression's rounding errors scale with; None if that is its own size."""
    if expression.is_number:
        return None
    if isinstance(expression, sp.Piecewise):
        if all(term_size(value) is None for value, _ in expression.args):
            return None
        return sp.Piecewise(*((_size(value), condition) for value, condition in expression.args))
    if expression.is_Pow and expression.exp.is_number and (inner := term_size(expression.base)) is not None:
        return _modulus(expression) * inner / _modulus(expression.base)
    if expression.is_Add or expression.is_Mul:
        signs = {term.could_extract_minus_sign() for term in expression.args}
        # A difference of the arguments themselves, such as 1 - p, is as exact as they are.
        cancels = expression.is_Add and len(signs) > 1 and not expression.is_polynomial()
        if cancels or any(term_size(part) is not None for part in expression.args):
            return expression.func(*map(_size, expression.args))
    return None


def _size(expression: sp.Expr) -> sp.Expr:
    size = term_size(expression)
    return _modulus(expression) if size is None else size


def _modulus(expression: sp.Expr) -> sp.Expr:
    if expression.is_number:
        return abs(expression)
    expression = -expression if expression.could_extract_minus_sign() else expression
    return sp.Abs(expression, evaluate=False)
