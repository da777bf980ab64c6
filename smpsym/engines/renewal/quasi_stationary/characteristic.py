"""A class's Perron root as a formula: in closed form where there is one, else by its defining equation.

The characteristic equation says that the last pivot of the elimination is 0. It is solved if it is linear or
quadratic in the rate. With a single fixed delay, the solution is a logarithm or Lambert's W function.
"""

from __future__ import annotations

import sympy as sp

from smpsym.algebra.expressions.numbers import square_root
from smpsym.algebra.expressions.ordering import assuming_positive
from smpsym.algebra.expressions.rational import OverBudget, RationalField
from smpsym.algebra.expressions.short_forms import as_fraction, cost, size, tidy
from smpsym.algebra.linear.arithmetic import ProgramArithmetic
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.linear.program import run
from smpsym.algebra.piecewise.root import Root
from smpsym.engines.renewal.quasi_stationary.perron import IrreducibleClass

# The equation is written out in symbols, and its size can grow exponentially with the states.
MAX_STATES_IN_AN_EQUATION = 12
# A larger equation, or one with higher powers, is unlikely to reduce to degree 2, and is costly to expand.
_MAX_SIZE_TO_SOLVE = 150
_MAX_POWER_TO_SOLVE = 8


def defining_equation(loop: IrreducibleClass, stable: bool) -> sp.Expr:
    """Return the root as a `Root`, whose function is for evaluation if `stable` and else for reading.

    The determinant has other roots. The least of the pivots changes sign only at this one.
    """
    x = _unknown(loop)
    totals = {i: row.total_rate for i, row in enumerate(loop.equation.rows) if isinstance(row, MarkovRow)}
    poles = {loop.limit, *(rate for i, rate in totals.items() if i != loop.reference)} - {sp.nan, sp.oo}
    limit = sp.Min(*poles or totals.values())
    escapes = _escapes(loop, x, ProgramArithmetic()) if stable else _readable_escapes(loop, x)
    return Root(sp.Min(*escapes, evaluate=False) if len(escapes) > 1 else escapes[0], (x, 0, limit))


def closed_root(loop: IrreducibleClass, stable: bool) -> sp.Expr | None:
    """Return the root of an equation of degree up to 2, or of one with a single delay; else None."""
    x, growth = _unknown(loop), sp.Dummy("growth")
    escape = _readable_escapes(loop, x)[-1]
    if size(escape) > _MAX_SIZE_TO_SOLVE or escape.has(sp.Integral, sp.Piecewise):
        return None
    escape = escape.replace(sp.exp, lambda power: _split(power, x))
    delays = [power for power in escape.atoms(sp.exp) if power.has(x)]
    escape = escape.xreplace(dict.fromkeys(delays, growth))
    if len(delays) > 1 or not escape.is_rational_function(x, growth):
        return None
    if any(power.exp.is_Integer and abs(power.exp) > _MAX_POWER_TO_SOLVE for power in escape.atoms(sp.Pow)):
        return None
    try:
        # An equation that can be solved is small, so a hundredth of the usual work is allowed for finding it.
        reduced = RationalField([escape], max_terms=_MAX_SIZE_TO_SOLVE, max_work=10**5).lift(escape)
    except OverBudget:
        return None
    equation = sp.Poly(sp.numer(as_fraction(reduced)), x, growth)
    if not delays:
        return _least_root(sp.Poly(equation.as_expr(), x))
    delay = delays[0].exp / x
    return None if delay.has(x) or equation.total_degree() != 1 else _delayed_root(equation, delay, stable)


def _unknown(loop: IrreducibleClass) -> sp.Symbol:
    taken = {symbol.name for symbol in loop.equation.free_symbols}
    return sp.Symbol(next(name for k in range(len(taken) + 1) if (name := f"r{k or ''}") not in taken), positive=True)


def _escapes(loop: IrreducibleClass, x: sp.Symbol, arithmetic: ProgramArithmetic) -> list[sp.Expr]:
    return run(loop.escapes(arithmetic, x), lambda leaf: leaf)


def _readable_escapes(loop: IrreducibleClass, x: sp.Symbol) -> list[sp.Expr]:
    forms = (_escapes(loop, x, ProgramArithmetic(for_display=True, subtract=subtract)) for subtract in (False, True))
    return [min(map(tidy, same), key=cost) for same in zip(*forms, strict=True)]


def _split(power: sp.Expr, x: sp.Symbol) -> sp.Expr:
    constant, varying = sp.expand_mul(power).as_independent(x, as_Add=True)
    return sp.exp(constant) * sp.exp(sp.collect(varying, x))


def _least_root(polynomial: sp.Poly) -> sp.Expr | None:
    """No other root has a smaller real part, so those of a quadratic are real."""
    if polynomial.degree() not in (1, 2):
        return None
    factors = [factor.monic().all_coeffs() for factor, _ in polynomial.factor_list()[1]]
    if len(factors[0]) == 2:
        return sp.Min(*(tidy(-constant) for _, constant in factors))
    _, slope, product = factors[0]
    # SymPy gives up on the sign of a difference that cancels over 100 digits.
    if slope.is_number and product.is_number and abs(product) * 10**50 > slope**2:
        return -slope / 2 - square_root(slope**2 / 4 - product)
    # This form of the smaller root does not cancel when failures are rare.
    return 2 * tidy(product) / (tidy(-slope) + square_root(tidy(sp.expand(slope**2 - 4 * product))))


def _delayed_root(equation: sp.Poly, delay: sp.Expr, stable: bool) -> sp.Expr | None:
    """Solve a + b*x + c*exp(delay*x) = 0. Both formulas cancel when failures are rare, so neither is `stable`."""
    a, b, c = (equation.coeff_monomial(monomial) for monomial in (1, *equation.gens))
    if stable:
        return None
    if b == 0:
        return sp.expand_log(sp.log(tidy(-a / c))) / delay
    if not assuming_positive(c * delay / b)[0].is_positive:
        return None
    return tidy(-a / b) - sp.LambertW(sp.powsimp(c * delay / b * sp.exp(-a * delay / b))) / delay
