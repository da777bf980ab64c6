"""Definite integrals that stay in a formula, and that evaluate on any time scale.

In double precision they are transforms at 0, on the adaptive panels of `numerics.quadrature`. For more digits, the
variable becomes the logarithm of the time (its logit, on a finite interval), the integrand's hump is located, and the
double-exponential rule of Takahasi and Mori is centred on it.
"""

import math
from collections.abc import Callable
from itertools import count, pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.cache import cacheit
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.deep_constants import with_underflows_wrapped
from smpsym.algebra.expressions.limits import in_mpmath
from smpsym.algebra.expressions.numbers import MAX_WORKING_DIGITS
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.smooth import smooth_terms
from smpsym.algebra.piecewise.switches import outside_integrals
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.errors import warn_of_inaccuracy
from smpsym.numerics.arrays import EPS, Floats
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# Times from 1e-52 to 1e52, a factor of 20 apart, which covers any unit of time.
_SCANNED_LOG_TIMES = range(-120, 121, 3)
# What the panels reach in doubles, with room for the rounding of their sums.
_DOUBLE_TOLERANCE = 1e-13
# A smaller value may have lost digits to underflow.
_SMALLEST_SAFE_DOUBLE = 1e-280
# Each halving doubles the work, and about doubles the digits of a smooth hump.
_MAX_HALVINGS = 9
# Ends the sum for a tail that hardly falls. Its last term enters the error.
_FARTHEST_LOG_TIME = 10_000
# The step must resolve a width of 1/k. This is a compromise between more halvings and a second integral.
_STEEPEST_SMOOTH_POWER = 50


@stored("Law/integral")
class Integral(sp.Integral):
    """An integral over times. SymPy's own quadrature misses mass far from 1, and does not say so."""

    __slots__ = ()

    @property
    def is_number(self) -> bool:
        return not self.free_symbols and not self.has(AppliedUndef)

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        if len(self.limits) > 1 or self.function.has(sp.Integral):
            # In mpmath, an integral of integrals would take minutes.
            return _double(self)
        # The precision is rounded up, so that slightly different requests share one cached value.
        return _value(self, 64 * (prec // 64 + 1))


def quickly_evaluated(expression: sp.Expr, digits: int) -> sp.Expr:
    """Return a number, with its integrals in double precision unless that would cost it digits."""
    expression = with_underflows_wrapped(expression)
    integrals = sorted(
        (part for part in outside_integrals(expression, Integral) if part.is_number), key=sp.default_sort_key
    )
    found = [_quick_value(integral, digits) for integral in integrals]
    if integrals and all(value is not sp.nan for value, _ in found):

        def moved_by(shifts: Floats) -> sp.Expr:
            numbers = (value + error * shift for (value, error), shift in zip(found, shifts, strict=True))
            return expression.xreplace(dict(zip(integrals, numbers, strict=True))).evalf(
                digits, maxn=MAX_WORKING_DIGITS
            )

        # Random shifts of the errors' size show whether the integrals cancel each other.
        result, shifts = moved_by(np.zeros(len(found))), np.random.default_rng(0).normal(size=(2, len(found)))
        if all(abs(moved_by(shift) - result) <= _DOUBLE_TOLERANCE * abs(result) for shift in shifts):
            return result
    return expression.evalf(digits, maxn=MAX_WORKING_DIGITS)


def _quick_value(integral: Integral, digits: int) -> tuple[sp.Expr, sp.Expr]:
    """Return an integral to about a double's digits, and its error. The value is NaN if it takes more care."""
    value, error = _in_doubles(integral)
    if not math.isfinite(value + error):
        return sp.nan, sp.nan
    if abs(value) > _SMALLEST_SAFE_DOUBLE:
        return sp.Float(value, digits), sp.Float(error)
    # Only this one needs mpmath. It is often a piece far out in a tail, beside many ordinary ones.
    small = integral._eval_evalf(53)
    return (sp.Float(small, digits), abs(small) * EPS) if small else (sp.nan, sp.nan)


@cacheit
def _in_doubles(integral: Integral) -> tuple[float, float]:
    *inner, (variable, low, high) = integral.limits
    integrand = Integral(integral.function, *inner) if inner else integral.function
    terms = smooth_terms(integrand.subs(variable, TIME), low, high)
    if any(term.high is sp.oo and term.is_elementary and term.rate == 0 for term in terms.parts):
        terms = Terms([(Term(low, high, shape=integrand.subs(variable, TIME)), sp.S.One)])
    with np.errstate(all="ignore"):
        values, errors = signal_of(terms).transformed(np.zeros(1, complex))
    return float(values[0].real), float(errors[0])


def _double(integral: Integral) -> sp.Expr:
    value, error = _in_doubles(integral)
    # The warning comes below ten digits.
    _warn_if_off(integral, error, _DOUBLE_TOLERANCE * 1000 * abs(value))
    return sp.Float(value, precision=53)


def _warn_if_off(integral: Integral, error: Any, allowed: Any) -> None:
    if not error <= allowed:
        message = f"The value of {integral} may be off by {float(error):.1e}; it may not converge."
        warn_of_inaccuracy(message)


@cacheit
def _value(integral: Integral, bits: int) -> sp.Expr:
    variable, low, high = integral.limits[0]
    if cliffs := _cliffs(integral):
        spans = pairwise([low, *cliffs, high])
        parts = [_value(Integral(integral.function, (variable, *span)), bits) for span in spans]
        # A part may have come in doubles.
        return sp.Float(sp.Add(*parts), precision=min((part._prec for part in parts if part.is_Float), default=bits))
    # The variable counts from the lower end, so that a singularity there can be approached without rounding.
    function = in_mpmath([variable], integral.function.xreplace({variable: low + variable}))
    # Twelve spare digits cover the rounding of the integrand and of its sum over the nodes.
    with mpmath.workprec(bits + 40):
        length = None if high is sp.oo else (high - low)._to_mpmath(bits + 40)

        def on_the_line(u: Any) -> Any:
            growth = mpmath.exp(u)
            offset, slope = (growth, growth)
            if length is not None:
                offset, slope = length * growth / (1 + growth), length * growth / (1 + growth) ** 2
            try:
                value = function(offset) * slope
            except ZeroDivisionError:  # the point was rounded onto a singular end
                return mpmath.mpf(0)
            return value if mpmath.isfinite(value) else mpmath.mpf(0)

        value, error = _trapezoid(on_the_line, mpmath.mpf(2) ** -bits)
        # One hump of moderate width is assumed here, and panels do better on a cliff or a narrow peak.
        if not error < _DOUBLE_TOLERANCE * abs(value) and (value == 0 or _in_doubles(integral)[1] < error):
            return _double(integral)
        _warn_if_off(integral, error, mpmath.mpf(2) ** (20 - bits) * abs(value))
        return sp.Expr._from_mpmath(value, bits)


def _cliffs(integral: Integral) -> list[sp.Expr]:
    """Return where a factor exp(-c*x**k) with a high k drops. The rule resolves that at an end, but not inside."""
    variable, low, high = integral.limits[0]
    found = set()
    for summand in (summand for part in integral.function.atoms(sp.exp) for summand in sp.Add.make_args(part.exp)):
        weight, rest = summand.as_independent(variable, as_Add=False)
        base, power = rest.as_base_exp()
        if base == variable and power.is_number and power.evalf() > _STEEPEST_SMOOTH_POWER:
            found.add(sp.Rational(sp.exp(-sp.log(abs(weight.evalf(30))) / power.evalf(30))))
    return sorted(cliff for cliff in found if low < cliff < high)


def _trapezoid(function: Callable[[Any], Any], tolerance: Any) -> tuple[Any, Any]:
    """Integrate a hump over the real line by the double-exponential rule; return value and error."""
    peak, width = _hump(function)

    def mapped(v: Any) -> Any:
        return function(peak + width * mpmath.sinh(v)) * width * mpmath.cosh(v)

    step, middle = mpmath.mpf(0.5), mapped(mpmath.mpf(0))
    total, reach, cut_off = middle, [], 0
    for direction in (-1, 1):
        for k in count(1):
            value = mapped(direction * k * step)
            total += value
            # Far enough to pass any second hump that the scan could have seen.
            distance = width * mpmath.sinh(k * step)
            if (distance > 40 and abs(value) <= tolerance * abs(middle)) or distance > _FARTHEST_LOG_TIME:
                reach.append(direction * k * step)
                cut_off += abs(value)
                break
    estimate, change = total * step, mpmath.inf
    for _ in range(_MAX_HALVINGS):
        total += mpmath.fsum(mapped(reach[0] + (k + 0.5) * step) for k in range(int((reach[1] - reach[0]) / step)))
        step /= 2
        change, estimate = abs(total * step - estimate), total * step
        # Each halving about doubles the digits, so the last change overstates the error by far.
        if change <= tolerance**0.7 * abs(estimate):
            return estimate, cut_off + tolerance * abs(estimate)
    return estimate, cut_off + change


def _hump(function: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Return where |function| is largest, and about how wide it is there."""
    peak, step = max(map(mpmath.mpf, _SCANNED_LOG_TIMES), key=lambda u: abs(function(u))), mpmath.mpf(3)
    # A function that jumps at its peak never looks flat. Forty halvings end at a step of 3e-12.
    for _ in range(40):
        step /= 2
        heights = {u: abs(function(u)) for u in (peak - step, peak, peak + step)}
        peak = max(heights, key=heights.__getitem__)
        if 4 * min(heights.values()) >= heights[peak]:
            break
    return peak, 2 * step
