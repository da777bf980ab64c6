"""Laplace transforms and moments of terms.

SymPy's `laplace_transform` is slow on kernels and sometimes wrong, so a few rules do the work. What no rule covers
stays an integral.

The rules are the table integrals of a power times an exponential, a gamma tail, a stretched exponential, a power tail
and a damped wave, with the shift theorems for delays and exponential factors.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy.core.cache import cacheit

from smpsym.algebra.expressions.computed import Computed, values_by_symbol
from smpsym.algebra.expressions.limits import has_endless_integral, value_at
from smpsym.algebra.expressions.short_forms import joined
from smpsym.algebra.expressions.special import GammaTail, GaussIntegral, PowerIntegral
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.piecewise.integral import Integral
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.smooth import positive_power, with_plain_powers
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.unlisted import warn_of_unlisted
from smpsym.errors import warn_of_inaccuracy
from smpsym.numerics.arrays import TINY
from smpsym.storage.tags import stored

# A numerical integral warns if it may have lost more than one of the ten digits that results aim for.
_TOLERANCE = 1e-9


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
    if any(_is_infinite(summand) for summand in summands):
        return sp.oo
    return sp.Add(*summands)


def _is_infinite(value: sp.Expr) -> bool:
    """Say whether oo is a factor or a term. As a limit of an integral, or in one case of several, it is not."""
    return value in (sp.oo, -sp.oo) or ((value.is_Mul or value.is_Add) and any(map(_is_infinite, value.args)))


def _closed(term: Term, weight: sp.Expr, z: sp.Expr) -> sp.Expr | None:
    decay = z + term.rate
    value: sp.Expr | None
    if term.is_elementary:
        value = PowerIntegral(term.power, decay, term.length)
    elif term.factors:
        value = _by_source(term, decay)
    else:
        found = (rule(term, decay) for rule in (_gamma_tail, _stretched_exponential, _power_tail, _wave))
        value = next((result for result in found if result is not None), None)
    if value is None:
        return None
    value *= weight
    return (value if term.power.is_Integer and term.is_elementary else joined(value)) * sp.exp(-z * term.low)


def _by_source(term: Term, decay: sp.Expr) -> sp.Expr | None:
    """Shift and differentiate a source's own transform."""
    if len(term.factors) > 1 or term.shape is not sp.S.One:
        return None
    source, kind = term.factors[0]
    if kind == "increment" and decay == 0 and term.power == 0:
        return source.value(term.low, before=True) - source.value(term.high, before=True)
    if term.high is not sp.oo or not (term.power.is_Integer and term.power >= 0):
        return None
    power, rule = int(term.power), source.increment_integral if kind == "increment" else source.tail_integral
    value = rule(power, decay) if term.low == source.origin else None
    if value is not None or decay != 0:
        return value
    if kind == "increment":
        return source.moment_after(power, term.low)
    value = source.moment_after(power + 1, term.low)
    return None if value is None else value / (power + 1)


def _gamma_tail(term: Term, decay: sp.Expr) -> sp.Expr | None:
    """Integrate a whole power against the survival function of a gamma law."""
    if not isinstance(term.shape, sp.uppergamma) or term.high is not sp.oo or not term.power.is_Integer:
        return None
    order, argument = term.shape.args
    rate = argument.diff(TIME)
    if (order + rate).has(TIME) or sp.expand_mul(argument.subs(TIME, term.low)) != 0:
        return None
    return sp.gamma(order) * GammaTail(term.power, decay, order, rate)


def _stretched_exponential(term: Term, decay: sp.Expr) -> sp.Expr | None:
    """Integrate y**a * exp(-c*y**k): by y**k as the variable, or for k = 2 through erfc."""
    shape, length = with_plain_powers(term.shape.subs(TIME, TIME + term.low)), term.length
    # In a Weibull law cut at the start, or already aged, y is the time since `low` plus an offset.
    offsets = {power.base - TIME for power in shape.atoms(sp.Pow) if power.base.has(TIME)}
    offset = offsets.pop() if len(offsets) == 1 else sp.S.Zero
    form = None if offset.has(TIME) else _weibull_form(shape.subs(TIME, TIME - offset))
    if form is None:
        return None
    a, c, k = form
    if offset != 0:
        if decay != 0 or term.power != 0 or offset.is_negative:
            return None
        order, ends = sp.expand_mul((a + 1) / k), (offset, sp.oo if length is sp.oo else offset + length)
        upper, lower = (sp.S.Zero if end is sp.oo else sp.uppergamma(order, c * end**k) for end in ends)
        return positive_power(c, -order) * (upper - lower) / k
    a += term.power
    if decay == 0:
        order = sp.expand_mul((a + 1) / k)
        if length is sp.oo and a.is_Integer:
            return positive_power(c, -order) * sp.gamma(order + 1) / (a + 1)
        return positive_power(c, -order) * PowerIntegral(order - 1, 1, sp.oo if length is sp.oo else c * length**k) / k
    return GaussIntegral(a, decay, c) if k == 2 and length is sp.oo and a.is_Integer and a >= 0 else None


@cacheit
def _weibull_form(shape: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """Return a, c and k if `shape` is TIME**a * exp(-c*TIME**k), with c and k not negative."""
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(shape)]
    if any(base not in (sp.E, TIME) for base, _ in powers):
        return None
    a, exponent = (sp.Add(*(power for base, power in powers if base == wanted)) for wanted in (TIME, sp.E))
    summands = sp.Add.make_args(sp.expand_mul(sp.expand_power_base(exponent)))
    pieces = [summand.as_independent(TIME, as_Add=False) for summand in summands]
    base, k = pieces[0][1].as_base_exp()
    c = -sp.Add(*(coefficient for coefficient, _ in pieces))
    if base != TIME or (a + k).has(TIME) or k.is_negative or c.is_negative:
        return None
    return (a, c, k) if all(piece == TIME**k for _, piece in pieces) else None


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


def _wave(term: Term, decay: sp.Expr) -> sp.Expr | None:
    """Integrate a whole power against a damped sine or cosine, as cyclic phase-type laws have."""
    if not isinstance(term.shape, sp.sin | sp.cos) or not (term.power.is_Integer and term.power >= 0):
        return None
    frequency, z = term.shape.args[0].diff(TIME), sp.Dummy("z")
    if frequency.has(TIME) or (term.high is sp.oo and decay.is_nonpositive):
        return None
    onwards = sp.exp(-z * (TIME - term.low)) * (z * term.shape + term.shape.diff(TIME)) / (z**2 + frequency**2)
    value = onwards.subs(TIME, term.low) - (0 if term.high is sp.oo else onwards.subs(TIME, term.high))
    return (-1) ** term.power * value.diff(z, term.power).subs(z, decay)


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
    # `factor_terms` would split an inner integral of 1 - F into two.
    masks = {part: sp.Dummy() for part in sp.ordered(integrand.atoms(sp.Integral))}
    factored = sp.factor_terms(integrand.xreplace(masks), clear=False).xreplace({v: k for k, v in masks.items()})
    constant, function = factored.as_independent(TIME, as_Add=False)
    return constant * Integral(function.subs(TIME, variable), (variable, low, high))


def _diverges(integrand: sp.Expr) -> bool:
    # Whether a symbolic power converges depends on its value.
    undecided = integrand.has(S) or any(power.exp.free_symbols for power in integrand.atoms(sp.Pow))
    # An exponential may fall only after the times that are probed, unless it settles, as exp(-1/t) does.
    settles = (value_at(part.exp, sp.oo).is_finite for part in integrand.atoms(sp.exp))
    return not undecided and all(settles) and has_endless_integral(integrand)


@stored("Law/transform procedure")
@dataclass(frozen=True)
class _Transform:
    terms: Terms
    symbols: tuple[sp.Symbol, ...]
    name = "transform"

    def __call__(self, *arguments: float) -> float:
        z, *values = arguments
        terms = self.terms.xreplace(values_by_symbol(self.symbols, values))
        with np.errstate(all="ignore"):
            found = signal_of(terms).transformed(np.array([z], complex))
        value, error = float(found.values[0].real), float(found.errors[0])
        if _TOLERANCE * abs(value) + TINY < error < np.inf:
            message = f"An integral over a law that has no formula came to {value:.10g}, and may be off by {error:.1e}."
            warn_of_inaccuracy(message)
        warn_of_unlisted(terms, z, value, _TOLERANCE)
        return value if error < np.inf else np.nan
