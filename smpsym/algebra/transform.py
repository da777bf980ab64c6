"""Laplace transforms and moments of terms.

SymPy's `laplace_transform` is slow on kernels and sometimes wrong, so a few rules do the work.
What no rule covers stays an integral.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy.core.cache import cacheit

from smpsym.algebra.computed import Computed
from smpsym.algebra.edges import value_at
from smpsym.algebra.numbers import exact
from smpsym.algebra.quadrature import Integral
from smpsym.algebra.signals import signal_of
from smpsym.algebra.special import GaussIntegral, PowerIntegral
from smpsym.algebra.terms import Term, Terms
from smpsym.algebra.variables import TIME, S


@cacheit
def laplace(terms: Terms, z: sp.Expr, power: int = 0) -> sp.Expr:
    """Return the integral of t**power * exp(-z*t) against `terms`.

    The result may hold the functions of `special`; `plain` writes them out.
    """
    terms = terms.times_power(power)
    summands = [weight * sp.exp(-z * time) for time, weight in terms.masses.items()]
    open_parts, endless = [], []
    for term, weight in terms.parts.items():
        if term.is_elementary and term.high is sp.oo and term.rate == 0:
            endless.append((term, weight))
        elif (value := _closed(term, weight, z)) is not None:
            summands.append(value)
        elif term.factors:
            summands.append(_with_sources_written_out(Terms([(term, weight)]), z))
        else:
            open_parts.append((term, weight))
    # A constant may cancel the limit of an open term, so they share one integral.
    if any(term.high is sp.oo and term.rate == 0 for term, _ in open_parts):
        summands += _integrals(open_parts + endless, z, together=bool(endless))
    else:
        summands += _integrals(open_parts, z, together=False)
        summands += [_closed(term, weight, z) for term, weight in endless]
    if any(summand.has(sp.oo, -sp.oo) and not summand.has(sp.Integral, sp.Piecewise) for summand in summands):
        return sp.oo
    return sp.Add(*summands)


def _closed(term: Term, weight: sp.Expr, z: sp.Expr) -> sp.Expr | None:
    decay = z + term.rate
    value: sp.Expr | None
    if term.is_elementary:
        value = PowerIntegral(term.power, decay, term.high - term.low)
    elif term.factors:
        value = _by_source(term, decay)
    else:
        value = _stretched_exponential(term, decay)
        value = _power_tail(term, decay) if value is None else value
        if value is not None:
            return _with_powers_joined(weight * value) * sp.exp(-z * term.low)
    return None if value is None else weight * value * sp.exp(-z * term.low)


def _by_source(term: Term, decay: sp.Expr) -> sp.Expr | None:
    """Shift and differentiate a source's own transform."""
    if len(term.factors) > 1 or term.shape is not sp.S.One:
        return None
    source, kind = term.factors[0]
    if kind == "increment" and decay == 0 and term.power == 0:
        return source.value(term.low, before=True) - source.value(term.high, before=True)
    if term.low != source.origin or term.high is not sp.oo or not (term.power.is_Integer and term.power >= 0):
        return None
    rule = source.increment_integral if kind == "increment" else source.tail_integral
    return rule(int(term.power), decay)


def _stretched_exponential(term: Term, decay: sp.Expr) -> sp.Expr | None:
    """Integrate x**a * exp(-c*x**k): by x**k as the variable, or for k = 2 through erfc."""
    factors = sp.Mul.make_args(term.shape.subs(TIME, TIME + term.low))
    if not all(isinstance(factor, sp.exp) for factor in factors):
        return None
    exponent = sp.expand_mul(sp.expand_power_base(sp.Add(*(factor.exp for factor in factors))))
    pieces = [piece.as_independent(TIME, as_Add=False) for piece in sp.Add.make_args(exponent)]
    base, k = pieces[0][1].as_base_exp()
    c = -sp.Add(*(coefficient for coefficient, _ in pieces))
    if base != TIME or k.is_negative or c.is_negative or any(piece != TIME**k for _, piece in pieces):
        return None
    length = term.high - term.low
    if decay == 0:
        order = sp.expand_mul((term.power + 1) / k)
        end = sp.oo if length is sp.oo else c * length**k
        return _power(c, -order) * PowerIntegral(order - 1, 1, end) / k
    if k == 2 and length is sp.oo and term.power.is_Integer and term.power >= 0:
        return GaussIntegral(term.power, decay, c)
    return None


def _power_tail(term: Term, decay: sp.Expr) -> sp.Expr | None:
    """Integrate x**n * (a + b*x)**p to infinity, as Pareto laws need: a beta function."""
    base, p = term.shape.as_base_exp()
    slope = base.diff(TIME) if base.is_polynomial(TIME) else TIME
    if decay != 0 or term.high is not sp.oo or p.has(TIME) or slope.has(TIME) or not term.power.is_Integer:
        return None
    n, first = int(term.power), base.subs(TIME, term.low)
    if (p + n + 1).is_nonnegative:
        return sp.oo
    falling = sp.Mul(*(-p - j for j in range(1, n + 2)))
    value = sp.factorial(n) * first ** (p + n + 1) / (slope ** (n + 1) * falling)
    return sp.Piecewise((value, p + n + 1 < 0), (sp.oo, True))


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return base**exponent for a product of positive factors, so that (a**k)**(1/k) is a."""
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(base)]
    if any(inner.is_negative for inner, _ in factors):
        return base**exponent
    return sp.Mul(*(inner ** sp.expand_mul(power * exponent) for inner, power in factors))


def _with_powers_joined(product: sp.Expr) -> sp.Expr:
    exponents: dict[sp.Expr, sp.Expr] = {}
    for factor in sp.Mul.make_args(product):
        base, exponent = factor.as_base_exp()
        exponents[base] = exponents.get(base, sp.S.Zero) + exponent
    return sp.Mul(*(base**exponent for base, exponent in exponents.items()))


def _with_sources_written_out(terms: Terms, z: sp.Expr) -> sp.Expr:
    written = terms.written_out()
    if written is not None:
        return laplace(written, z)
    symbols = tuple(sorted(terms.free_symbols, key=str))
    return Computed.by(_Transform(terms, symbols), z, *symbols)


def _integrals(parts: list[tuple[Term, sp.Expr]], z: sp.Expr, together: bool) -> list[sp.Expr]:
    groups: dict[tuple[sp.Expr, ...], list[tuple[Term, sp.Expr]]] = {}
    latest = sp.Max(*(term.low for term, _ in parts if term.high is sp.oo)) if together else None
    for term, weight in parts:
        if latest is not None and term.high is sp.oo:
            groups.setdefault((latest, sp.oo, sp.S.One), []).append((term, weight))
            term = term._replace(high=latest)
        if term.low != term.high:
            groups.setdefault((term.low, term.high, term.shape), []).append((term, weight))
    return [
        integral(sp.Add(*(weight * term.formula() for term, weight in group)) * sp.exp(-z * TIME), low, high)
        for (low, high, _), group in groups.items()
    ]


def integral(integrand: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """Return the unevaluated integral of a function of TIME, or oo where it clearly diverges."""
    if high is sp.oo and _diverges(integrand):
        return sp.oo
    taken = {symbol.name for symbol in integrand.atoms(sp.Symbol) | low.free_symbols | high.free_symbols}
    name = next(name for name in ("x", "u", "v", *(f"x{k}" for k in range(len(taken)))) if name not in taken)
    variable = sp.Symbol(name, positive=True)
    constant, function = sp.factor_terms(integrand, clear=False).as_independent(TIME, as_Add=False)
    return constant * Integral(function.subs(TIME, variable), (variable, low, high))


def _diverges(integrand: sp.Expr) -> bool:
    function = integrand.as_independent(TIME, as_Add=False)[1]
    powers = function.atoms(sp.Pow)
    if function.has(sp.exp, S) or any(power.exp.free_symbols for power in powers):
        return False
    if function.atoms(sp.Function) and function.free_symbols - {TIME}:
        return False
    return value_at(TIME * function, sp.oo) not in (0, sp.nan)


@dataclass(frozen=True)
class _Transform:
    terms: Terms
    symbols: tuple[sp.Symbol, ...]
    name = "transform"

    def __call__(self, *arguments: float) -> float:
        z, *values = arguments
        bound = {symbol: exact(value, symbol.name) for symbol, value in zip(self.symbols, values, strict=True)}
        return float(signal_of(self.terms.xreplace(bound)).transform(np.array([z], complex))[0].real)
