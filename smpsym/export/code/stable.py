"""Rewrites that keep a formula's digits in floating point."""

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.cache import cacheit

from smpsym.algebra.special import PowerIntegral
from smpsym.algebra.tidy import tidy
from smpsym.export.code.cancellation import apparent_sign

# Powers up to here are unlikely to overflow where their quotient does not.
_SMALL_EXPONENT = 4
_MAX_TERMS_TO_PAIR = 12
_EXTREME_BITS = 200


class Ratio(sp.Function):
    """Ratio(x) is x, kept whole so that SymPy does not spread a power or an exponential over its parts."""


class GammaP(sp.Function):
    """GammaP(a, x): the regularised lower incomplete gamma function."""


class GammaQ(sp.Function):
    """GammaQ(a, x): the regularised upper incomplete gamma function."""


_COMPLEMENTS = {sp.erf: sp.erfc, sp.erfc: sp.erf, GammaP: GammaQ, GammaQ: GammaP}


def stabilised(expression: sp.Basic) -> sp.Basic:
    """Return an equal expression in expm1, log1p and their kin. Integrands are left for later."""
    regularised = {
        call: sp.gamma(call.args[0]) * (GammaP if isinstance(call, sp.lowergamma) else GammaQ)(*call.args)
        for call in expression.atoms(sp.lowergamma, sp.uppergamma)
        if not call.is_number
    }
    return _rewritten(expression.xreplace(regularised))


@cacheit
def _rewritten(expression: sp.Basic) -> sp.Basic:
    if not expression.args or expression.is_number or getattr(expression, "bound_symbols", None):
        return expression
    if expression.is_Add:
        expression = _without_differences(expression)
    elif expression.is_Mul:
        expression = _in_range(expression)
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


def _in_range(product: sp.Expr) -> sp.Expr:
    """Return a product with no factor that overflows where the whole does not."""
    factors = sp.Mul.make_args(product)
    wild = [factor for factor in factors if _is_high_power(factor) or _is_extreme(factor)]
    integrals = [factor for factor in factors if isinstance(factor, sp.Integral)]
    if len(integrals) == 1 and wild:
        (integral,) = integrals
        return _without(product, integral, *wild) * integral.func(sp.Mul(*wild) * integral.function, *integral.limits)
    if any(map(_is_extreme, factors)):
        sums = [factor for factor in factors if factor.is_Add and factor.has(sp.gamma, PowerIntegral, sp.Integral)]
        if sums:
            return sp.Add(*(_without(product, sums[0]) * term for term in sums[0].args))
        product = sp.Mul(*map(_regularised_power_integral, factors))
    return _through_logarithms(_with_powers_of_ratios(product))


def _without(product: sp.Expr, *factors: sp.Expr) -> sp.Expr:
    return sp.Mul(*(factor for factor in sp.Mul.make_args(product) if factor not in factors))


def _is_extreme(factor: sp.Expr) -> bool:
    """Say whether a factor is like the 1/gamma(shape) of a gamma density."""
    if factor.is_Rational:
        return bool(abs(factor.p.bit_length() - factor.q.bit_length()) > _EXTREME_BITS)
    return bool(factor.is_Pow and isinstance(factor.base, sp.gamma) and factor.exp.is_negative)


def _regularised_power_integral(factor: sp.Expr) -> sp.Expr:
    if not isinstance(factor, PowerIntegral) or any(
        term.could_extract_minus_sign() for term in sp.Add.make_args(factor.args[1])
    ):
        return factor
    power, z, length = factor.args
    return sp.expand_func(sp.gamma(power + 1)) * GammaP(power + 1, z * length) / z ** (power + 1)


def _through_logarithms(product: sp.Expr) -> sp.Expr:
    factors = sp.Mul.make_args(product)
    if not any(map(_is_extreme, factors)) or not any(map(_is_high_power, factors)):
        return product
    logarithms, others = [], []
    for factor in factors:
        base, exponent = factor.as_base_exp()
        if factor.is_Rational:
            logarithms.append(sp.log(abs(factor), evaluate=False).evalf(20))
            others.append(sp.sign(factor))
        elif isinstance(base, sp.gamma):
            logarithms.append(exponent * sp.loggamma(base.args[0]))
        elif base is sp.E or (_is_high_power(factor) and apparent_sign(base) > 0):
            logarithms.append(exponent * sp.log(base))
        else:
            others.append(factor)
    return sp.Mul(*others, sp.exp(Ratio(sp.Add(*logarithms))))


def _is_high_power(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and not (factor.exp.is_number and abs(factor.exp) <= _SMALL_EXPONENT))


def _with_powers_of_ratios(product: sp.Expr) -> sp.Expr:
    """Write x**(k - 1) * scale**-k as (x/scale)**k / x."""
    powers = [factor for factor in sp.Mul.make_args(product) if _is_high_power(factor)]
    for lower in (power for power in powers if power.exp.could_extract_minus_sign()):
        for upper in powers:
            gap = upper.exp + lower.exp
            if upper is not lower and gap.is_number and abs(gap) <= _SMALL_EXPONENT:
                joined = Ratio(upper.base / lower.base) ** -lower.exp * upper.base**gap
                return _with_powers_of_ratios(_without(product, upper, lower)) * joined
    return product
