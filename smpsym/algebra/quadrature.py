"""Definite integrals that stay in a formula, and that evaluate on any time scale."""

import warnings
from collections.abc import Callable
from itertools import count
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.cache import cacheit
from sympy.core.function import AppliedUndef

from smpsym.algebra.edges import in_mpmath
from smpsym.algebra.signals import signal_of
from smpsym.algebra.terms import Term, Terms
from smpsym.algebra.variables import TIME
from smpsym.errors import AccuracyWarning

_SCANNED_LOG_TIMES = range(-120, 121, 3)
_MAX_HALVINGS = 9
_FARTHEST_LOG_TIME = 10_000


class Integral(sp.Integral):
    """An integral over times. SymPy's own quadrature misses mass far from 1, and does not say so."""

    __slots__ = ()

    @property
    def is_number(self) -> bool:
        return not self.free_symbols and not self.has(AppliedUndef)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        return _nested_value(self) if self.function.has(sp.Integral) else _value(self, 32 * (prec // 32 + 1))


@cacheit
def _nested_value(integral: Integral) -> sp.Expr:
    """Return an integral of integrals in double precision; in mpmath it would take minutes."""
    variable, low, high = integral.limits[0]
    terms = Terms([(Term(low, high, shape=integral.function.subs(variable, TIME)), sp.S.One)])
    return sp.Float(signal_of(terms).transform(np.zeros(1, complex))[0].real, precision=53)


@cacheit
def _value(integral: Integral, bits: int) -> sp.Expr:
    variable, low, high = integral.limits[0]
    function = in_mpmath([variable], integral.function)
    with mpmath.workprec(bits + 40):
        start = low._to_mpmath(bits + 40)
        length = None if high is sp.oo else (high - low)._to_mpmath(bits + 40)

        def on_the_line(u: Any) -> Any:
            growth = mpmath.exp(u)
            offset, slope = (growth, growth)
            if length is not None:
                offset, slope = length * growth / (1 + growth), length * growth / (1 + growth) ** 2
            try:
                value = function(start + offset) * slope
            except ZeroDivisionError:  # the point was rounded onto a singular end
                return mpmath.mpf(0)
            return value if mpmath.isfinite(value) else mpmath.mpf(0)

        value, error = _trapezoid(on_the_line, mpmath.mpf(2) ** -bits)
        if error > 2.0 ** -(bits - 20) * abs(value):
            message = f"The value of {integral} may be off by {mpmath.nstr(error, 2)}; it may not converge."
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return sp.Expr._from_mpmath(value, bits)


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
    for _ in range(40):
        step /= 2
        heights = {u: abs(function(u)) for u in (peak - step, peak, peak + step)}
        peak = max(heights, key=heights.__getitem__)
        if 4 * min(heights.values()) >= heights[peak]:
            break
    return peak, 2 * step
