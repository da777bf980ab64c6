"""Rewrites of products whose factors overflow in floating point, though the whole is of moderate size.

Powers are joined into a power of a ratio, growing and falling exponentials into one, and exp(x**2) * erfc(x) into
the scaled error function. A quotient of powers and gamma functions is taken through logarithms.
"""

import sympy as sp

from smpsym.algebra.expressions.special import GaussIntegral, PowerIntegral
from smpsym.export.code.cancellation import apparent_sign
from smpsym.storage.tags import stored

# Powers up to here are unlikely to overflow where their quotient does not.
_SMALL_EXPONENT = 4
# A constant beyond 2**200, or 1e60, has a fifth of a double's range. It comes from a factorial, and its partner is a
# power that may overflow.
_EXTREME_BITS = 200
# The factorial of 50 is of that size too.
_HIGH_MOMENT = 50


@stored("lambdify/ratio")
class Ratio(sp.Function):
    """Ratio(x) is x, kept whole so that SymPy does not spread a power or an exponential over its parts."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return x if x.is_number else None


@stored("lambdify/gamma P")
class GammaP(sp.Function):
    """GammaP(a, x): the regularised lower incomplete gamma function."""

    @classmethod
    def eval(cls, a: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        return sp.lowergamma(a, x) / sp.gamma(a) if a.is_number and x.is_number else None


@stored("lambdify/gamma Q")
class GammaQ(sp.Function):
    """GammaQ(a, x): the regularised upper incomplete gamma function."""

    @classmethod
    def eval(cls, a: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        return sp.uppergamma(a, x) / sp.gamma(a) if a.is_number and x.is_number else None


def in_range(product: sp.Expr) -> sp.Expr:
    """Return a product with no factor that overflows where the whole does not."""
    product = _with_scaled_erfc(product)
    factors = sp.Mul.make_args(product)
    wild = [factor for factor in factors if _is_high_power(factor) or _is_extreme(factor) or _grows(factor)]
    integrals = [factor for factor in factors if isinstance(factor, sp.Integral)]
    if len(integrals) == 1 and wild:
        (integral,) = integrals
        return _without(product, integral, *wild) * integral.func(sp.Mul(*wild) * integral.function, *integral.limits)
    if any(map(_is_extreme, factors)):
        sums = [factor for factor in factors if factor.is_Add and factor.has(sp.gamma, PowerIntegral, sp.Integral)]
        if sums:
            return sp.Add(*(_without(product, sums[0]) * term for term in sums[0].args))
    if any(_is_extreme(factor) or _is_high_moment(factor) for factor in factors):
        product = sp.Mul(*map(_regularised_power_integral, factors))
    exponentials = [factor for factor in factors if isinstance(factor, sp.exp)]
    if len(exponentials) > 1 and any(map(_grows, exponentials)):
        product = _without(product, *exponentials) * sp.exp(Ratio(sp.Add(*(factor.exp for factor in exponentials))))
    return _through_logarithms(_with_powers_of_ratios(product))


def _with_scaled_erfc(product: sp.Expr) -> sp.Expr:
    """Write exp(x**2) * erfc(x) as one function."""
    for tail in (factor for factor in product.args if isinstance(factor, sp.erfc)):
        (x,) = tail.args
        if (growth := sp.exp(x**2)) in product.args:
            return _without(product, tail, growth) * 2 / sp.sqrt(sp.pi) * GaussIntegral(0, 2 * x, 1)
    return product


def _is_high_moment(factor: sp.Expr) -> bool:
    return isinstance(factor, PowerIntegral) and bool(factor.args[0].is_number and factor.args[0] > _HIGH_MOMENT)


def _without(product: sp.Expr, *factors: sp.Expr) -> sp.Expr:
    return sp.Mul(*(factor for factor in sp.Mul.make_args(product) if factor not in factors))


def _grows(factor: sp.Expr) -> bool:
    return isinstance(factor, sp.exp) and apparent_sign(factor.exp) > 0


def _is_extreme(factor: sp.Expr) -> bool:
    """Say whether a factor is like the 1/gamma(shape) of a gamma density."""
    if factor.is_Rational:
        return bool(abs(factor.p.bit_length() - factor.q.bit_length()) > _EXTREME_BITS)
    return bool(factor.is_Pow and isinstance(factor.base, sp.gamma) and factor.exp.is_negative)


def _regularised_power_integral(factor: sp.Expr) -> sp.Expr:
    if not isinstance(factor, PowerIntegral) or factor.is_number or apparent_sign(factor.args[1]) <= 0:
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
            # 20 digits are a few beyond a double's, as these logarithms are large and largely cancel.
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
