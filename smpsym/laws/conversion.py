"""Laws from `sympy.stats` variables and `scipy.stats` distributions.

Neither package is imported unless the user has done so.
"""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.variables import t
from smpsym.errors import ModelError
from smpsym.laws.families import Exponential, Fixed, Gamma, Gompertz, Lognormal, Rayleigh, Uniform, Weibull
from smpsym.laws.from_scipy import from_scipy, is_scipy
from smpsym.laws.law import Law

_SYMPY_FAMILIES: dict[str, Any] = {
    "ExponentialDistribution": Exponential,
    "GammaDistribution": lambda shape, scale: Gamma(shape, rate=1 / scale),
    "ChiSquaredDistribution": lambda degrees: Gamma(degrees / 2, rate=sp.S.Half),
    "WeibullDistribution": lambda scale, shape: Weibull(shape, scale=scale),
    "RayleighDistribution": lambda scale: Rayleigh(scale=scale),
    "LogNormalDistribution": lambda mu, sigma: Lognormal(mu=mu, sigma=sigma),
    "GompertzDistribution": lambda rate, shape: Gompertz(shape, rate=rate),
    "UniformDistribution": Uniform,
}


def is_law(value: Any) -> bool:
    """Say whether `value` is something that `as_law` takes."""
    return isinstance(value, Law) or bool(_random_symbols(value)) or is_scipy(value)


def as_law(value: Any, what: str) -> Law:
    """Return a law, a `sympy.stats` variable or a `scipy.stats` distribution as a `Law`."""
    if isinstance(value, Law):
        return value
    if _random_symbols(value):
        return _from_sympy(value, what)
    if is_scipy(value):
        return from_scipy(value, what)
    if isinstance(value, int | float | sp.Expr):
        hint = f"Write Exponential({value}) for a rate, or Fixed({value}) for a delay."
    else:
        hint = "Give one such as Exponential(rate), a sympy.stats variable or a scipy.stats distribution."
    raise ModelError(f"{what} is {value!r}, which is not a law. {hint}")


def _random_symbols(value: Any) -> list[Any]:
    if not isinstance(value, sp.Expr):
        return []
    return [part for part in sp.preorder_traversal(value) if type(part).__name__ == "RandomSymbol"]


def _from_sympy(expression: sp.Expr, what: str) -> Law:
    """Convert a sum of multiples of independent variables, plus a constant."""
    variables = _random_symbols(expression)
    summands: list[Law] = []
    for part in sp.Add.make_args(expression):
        factor, variable = part.as_independent(*variables, as_Add=False)
        if variable == 1:
            summands.append(Fixed(factor))
        elif variables.count(variable) == 1:
            law = _from_random_symbol(variable, what)
            summands.append(law if factor == 1 else law * factor)
        else:
            raise ModelError(
                f"{what} is {expression}. Only sums and multiples of random variables are taken; use Law.from_cdf."
            )
    return reduce(add, summands)


def _from_random_symbol(variable: Any, what: str) -> Law:
    from smpsym.laws.combined import Mixture

    distribution = getattr(variable.pspace, "distribution", None)
    if distribution is None or distribution.has(type(variable)):
        raise ModelError(
            f"{what} is a conditioned variable, or one with a random parameter. Give its density to Law.from_pdf."
        )
    if type(distribution).__name__ in _SYMPY_FAMILIES and type(distribution).__module__.startswith("sympy."):
        return _SYMPY_FAMILIES[type(distribution).__name__](*distribution.args)
    if variable.pspace.is_Finite:
        return Mixture([(weight, Fixed(value)) for value, weight in distribution.dict.items()])
    support = distribution.set
    if not isinstance(support, sp.Interval) or support.start.is_extended_negative:
        raise ModelError(
            f"{what} takes values in {support}. A waiting time from sympy.stats must be continuous or have "
            "finitely many values, and cannot be negative. Truncate it, and use Law.from_pdf."
        )
    time = sp.Dummy("t", positive=True)
    # Some of SymPy's formulas hold only inside the support, and do not say so.
    is_early, is_inside = time < support.start, time < support.end
    if (cdf := distribution._cdf(time)) is not None:
        return Law.from_cdf(sp.Piecewise((0, is_early), (cdf, is_inside), (1, True)).subs(time, t), t)
    return Law.from_pdf(sp.Piecewise((0, is_early), (distribution.pdf(time), is_inside), (0, True)).subs(time, t), t)
