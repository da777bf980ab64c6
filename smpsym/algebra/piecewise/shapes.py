"""Formulas in time as functions on arrays, which stay right where a factor underflows.

A formula is evaluated from its leaves up in `Wide` numbers, which keep an exponent and an error of their own.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import MAX_WORKING_DIGITS
from smpsym.algebra.expressions.variables import TIME
from smpsym.errors import UnboundError
from smpsym.numerics.arrays import EPS, TINY, Floats
from smpsym.numerics.signals.gamma import gamma_tail
from smpsym.numerics.signals.means import MeanSignal
from smpsym.numerics.signals.pieces import Piece, Shape
from smpsym.numerics.signals.tails import running_integral
from smpsym.numerics.wide import Wide

# A sum over a parameter is taken if it has twelve digits, and is well clear of underflow.
_SETTLED, _UNDERFLOW = 1e-12, 1e-290


def number_of(constant: sp.Expr) -> mpmath.mpf:
    """Return a real constant of any size, with digits to spare."""
    # Well past a double's 16 digits, so that callers can subtract before they round. 100 bits are 30 digits.
    with mpmath.workdps(30):
        if constant.is_Rational:
            return mpmath.mpf(constant.p) / constant.q
        value = constant.evalf(25, maxn=MAX_WORKING_DIGITS)
        if not value.is_number or value.has(AppliedUndef):
            raise UnboundError(f"{constant} is not a number. Give values for its symbols and laws with subs.")
        return mpmath.mpf(sp.re(value)._to_mpmath(100))


def float_of(constant: sp.Expr) -> float:
    """Return the float nearest to a real constant."""
    # Python's division rounds correctly, but raises an error where the quotient overflows.
    if constant.is_Rational and constant.p.bit_length() - constant.q.bit_length() < 1000:
        return int(constant.p) / int(constant.q)
    return math.inf if constant is sp.oo else float(number_of(constant))


@lru_cache(maxsize=1024)
def shape_of(expression: sp.Expr) -> Shape:
    """Return a formula in TIME as a function of an array."""
    if not expression.has(TIME):
        constant = Wide.of(number_of(expression))
        return lambda x: constant
    if expression == TIME:
        return Wide
    if expression.is_Add or expression.is_Mul:
        parts = [shape_of(part) for part in expression.args]
        if expression.is_Add:
            return lambda x: Wide.total([part(x) for part in parts])
        return lambda x: reduce(operator.mul, (part(x) for part in parts))
    if expression.is_Pow and not expression.exp.has(TIME):
        base, power = shape_of(expression.base), float_of(expression.exp)
        return lambda x: base(x) ** power
    if expression.is_Pow:
        return _composed(_exp, expression.exp * sp.log(expression.base))
    if type(expression) in _STABLE:
        return _composed(_STABLE[type(expression)], expression.args[0])
    if isinstance(expression, sp.uppergamma) and not expression.args[0].has(TIME) and expression.args[0] > 0:
        # The gamma function magnifies the rounding of a large order, so the order gets more digits than a double.
        order, whole = float_of(expression.args[0]), Wide.of(number_of(sp.gamma(expression.args[0].evalf(30))))
        return _composed(lambda x: whole * gamma_tail(order, np.asarray(x.floats())), expression.args[1])
    if isinstance(expression, sp.Integral) and (running := _running(expression)) is not None:
        return running
    if isinstance(expression, sp.Integral) and (swept := _over_a_parameter(expression)) is not None:
        return swept
    return _by_library(expression)


def rise_of(weight: sp.Expr, shape: sp.Expr) -> Shape | None:
    """Return 1 - weight * shape, if there is a function that gives it without subtracting."""
    if isinstance(shape, sp.exp) and weight == 1:
        return _composed(_one_minus_exp, shape.exp)
    if isinstance(shape, sp.erfc) and weight == sp.S.Half:
        return _composed(lambda x: wide_erfc(x * Wide(-1.0)) * Wide(0.5), shape.args[0])
    return None


def _composed(outer: Callable[[Wide], Wide], argument: sp.Expr) -> Shape:
    inner = shape_of(argument)
    return lambda x: outer(inner(x))


def _excess_error(x: Wide) -> Floats:
    """Return the absolute error of an argument beyond what any float has."""
    errors = Wide(x.error + EPS * np.abs(x.exponent * x.mantissa), x.exponent).floats()
    # The cap still says that no digit is known, and keeps products of errors from overflowing.
    return np.where(np.isfinite(x.floats()), np.minimum(errors, 1e30), 0)


def _exp(x: Wide) -> Wide:
    return Wide(1.0, x.floats(), _excess_error(x))


def _one_minus_exp(x: Wide) -> Wide:
    return Wide(-np.expm1(x.floats()), 0.0, (x.errors() + TINY) * np.exp(x.floats()))


def _log(x: Wide) -> Wide:
    return Wide(np.log(x.mantissa) + x.exponent, 0.0, np.where(x.error == 0, 0, x.error / np.abs(x.mantissa)))


def wide_erfc(x: Wide) -> Wide:
    """Return erfc, with its Gaussian decay in the exponent."""
    from scipy.special import erfc, erfcx

    u = x.floats()
    mantissa = np.where(u > 1, erfcx(u), erfc(u))
    slope = np.where(u > 1, 2.0, 2 * np.exp(-u * u))
    return Wide(mantissa, np.where(u > 1, -u * u, 0), slope * _excess_error(x))


_STABLE: dict[type, Callable[[Wide], Wide]] = {sp.exp: _exp, sp.log: _log, sp.erfc: wide_erfc}


def _running(integral: sp.Integral) -> Shape | None:
    """Return an integral with one limit that moves, and an integrand that does not."""
    if len(integral.limits) != 1 or len(integral.limits[0]) != 3:
        return None
    variable, low, high = integral.limits[0]
    if (variable != TIME and integral.function.has(TIME)) or low.has(TIME) == high.has(TIME):
        return None
    onwards = low.has(TIME)
    first, last = (sp.S.Zero, high) if onwards else (low, sp.oo)
    integrand = shape_of(integral.function.xreplace({variable: TIME + first}))
    signal = Piece(mpmath.mpf(1), float_of(first), float_of(last), shape=integrand)
    limit = shape_of(low if onwards else high)
    return lambda x: running_integral(signal, limit(x).floats(), onwards)


def _over_a_parameter(integral: sp.Integral) -> Shape | None:
    """Return an integral with fixed limits and an integrand that moves, for all times at once."""
    if len(integral.limits) != 1 or len(integral.limits[0]) != 3 or integral.function.has(sp.Integral, Computed):
        return None
    variable, low, high = integral.limits[0]
    if not (low.is_number and high.is_number and 0 <= low < high):
        return None
    function = _in_scipy([TIME, variable], integral.function)
    if function is None:
        return None
    window = Piece(mpmath.mpf(1), float_of(low), float_of(high))
    signal, one_by_one = MeanSignal(function, window, np.empty(0), is_density=False), _by_library(integral)

    def shape(x: Floats) -> Wide:
        times = np.ravel(x)
        found = signal.wide(times)
        # A sum that has not settled, or has underflowed, may have missed a narrow peak.
        is_missed = ~(found.errors() + _UNDERFLOW < _SETTLED * np.abs(found.floats()))
        if is_missed.any():
            found = one_by_one(times[is_missed]).placed(is_missed, found)
        return found[np.arange(times.size).reshape(np.shape(x))]

    return shape


def _in_scipy(variables: list[sp.Symbol], expression: sp.Expr) -> Callable[..., Any] | None:
    try:
        function = sp.lambdify(variables, expression, ["scipy", "numpy"])
        # Any values serve: a function that SciPy lacks fails only when it is called.
        function(*[np.array([0.5, 1.5])] * len(variables))
    except (NameError, TypeError, ValueError, NotImplementedError):
        return None
    return function


def _by_library(expression: sp.Expr) -> Shape:
    """Evaluate by SciPy, or point by point where it lacks the function."""
    if expression.has(AppliedUndef):
        raise UnboundError(
            f"{expression.atoms(AppliedUndef).pop().func} is not specified. Give a law for it with subs."
        )
    if isinstance(expression, Computed):
        arguments, procedure = [shape_of(part) for part in expression.args[1:]], np.vectorize(expression.procedure)
        return lambda x: Wide(procedure(*(argument(x).floats() for argument in arguments)))

    def slowly(x: Any) -> float:
        # 17 digits fix a double, and the time gets a few more.
        return float(sp.re(expression.xreplace({TIME: sp.Float(x, 20)}).evalf(17)))

    function: Callable[[Floats], Any] = np.vectorize(slowly, otypes=[float])
    if not expression.has(sp.Integral, Computed):
        function = _in_scipy([TIME], expression) or function
    return lambda x: Wide(np.real(function(x)).astype(float))
