"""Checks on parameters, probabilities and distribution functions.

Only what is provably wrong is refused. The rest is checked again when `subs` gives it values. A function's sign is
read from the signs of its terms where they agree. Otherwise the function is sampled on a logarithmic grid of times,
so a negative sample proves a fault, but a dip between two samples goes unseen.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, Literal

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import exact, shown
from smpsym.algebra.expressions.ordering import at_most, in_order
from smpsym.algebra.expressions.rational import OverBudget, RationalField, is_zero
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.variables import TIME, t
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.errors import ModelError

# How far floats may miss a sum of 1. Probabilities rounded to ten decimals pass, and 0.333 for a third does not.
FLOAT_SLACK = sp.Rational(1, 10**9)
# Sums of integrals are only known through quadrature, so they get some hundreds of roundings of a double.
_QUADRATURE_SLACK = sp.Rational(1, 10**13)

# Times past the start of a term, over many scales because the unit of time is not known.
_PROBES = [sp.Integer(10) ** power for power in (0, -1, 1, -3, 3, -9)]

Sign = Literal["positive", "nonnegative", "any"]


def parameter(value: Any, what: str, sign: Sign = "positive", may_be_infinite: bool = False) -> sp.Expr:
    """Return a law's parameter exactly, or refuse it."""
    number = exact(value, what)
    if number.is_Rational and number.p > 0:
        return number
    if t in number.free_symbols:
        raise ModelError(
            f"{what} holds smpsym.t, the time variable. For a rate that changes with the time held, use "
            "Law.from_hazard. For a parameter, use a symbol of your own, such as Symbol('t', positive=True)."
        )
    if number.is_extended_real is False or (number.is_infinite and not may_be_infinite):
        raise ModelError(f"{what} is {number}. Give a finite real number.")
    if sign != "any" and number.is_extended_negative:
        raise ModelError(f"{what} is negative: {_shown(value, number)}. It must be {sign}; check its sign.")
    if sign == "positive" and number.is_zero:
        raise ModelError(f"{what} is zero. It must be positive.")
    return number


def _shown(given: Any, number: sp.Expr) -> str:
    # A fraction that ends within 30 decimal places is shown as a decimal, as it was probably typed.
    return shown(number, isinstance(given, float) or bool(number.is_Rational and 10**30 % number.q == 0))


def verdict_on_sum(total: sp.Expr, inexact: bool, scale: sp.Expr = sp.S.One) -> bool | None:
    """Say whether `total` is zero, rounding of floats aside. None if that depends on its symbols."""
    if is_zero(total):
        return True
    total = tidy(total)
    if total.is_number:
        slack = FLOAT_SLACK if inexact or total.has(Computed) else 0 if total.is_Rational else _QUADRATURE_SLACK
        size = abs(scale) if scale.is_number else 1
        # 20 digits are more than a double holds, so the evaluation does not decide the verdict.
        return bool(abs(total if total.is_Rational else total.evalf(20)) <= slack * size)
    if inexact and _is_rounding(total):
        return True
    return False if total.is_nonzero else None


def _is_rounding(total: sp.Expr) -> bool:
    try:
        function = RationalField([total]).lift(total)
    except OverBudget:
        return False
    top, bottom = (max(abs(int(c)) for c in part.coeffs()) for part in (function.numerator, function.denominator))
    # The coefficients are within FLOAT_SLACK of 0.
    return top * 10**9 <= bottom


def probabilities(weights: Sequence[sp.Expr], inexact: bool, what: str) -> tuple[list[sp.Expr], bool]:
    """Return weights that sum to 1, rescaled if floats missed it, and whether that sum is only assumed."""
    for weight in weights:
        if weight.is_negative or (weight - 1 - (FLOAT_SLACK if inexact else 0)).is_positive:
            raise ModelError(f"{what} include {shown(weight, inexact)}. Each must lie between 0 and 1.")
    total = sp.Add(*weights)
    if total is sp.S.One:
        return list(weights), False
    verdict = verdict_on_sum(total - 1, inexact)
    if verdict is False:
        raise ModelError(f"{what} sum to {shown(tidy(total), inexact)}, not to 1. Add what is missing or rescale them.")
    rescale = verdict and total.is_Rational
    return [weight / total if rescale else weight for weight in weights], verdict is None


def require_real(function: Terms, what: str) -> None:
    """Refuse a formula that is complex at some times, as a shifted law's is if its start is left out."""
    for term in function.parts:
        for time in _times_on_a_cut(term):
            value = function.at(time).evalf(30)
            # Of the 30 digits, the last five may be rounding.
            if value.is_number and value.is_finite and abs(sp.im(value)) > 1e-25 * abs(value):
                raise ModelError(
                    f"{what} is not a real number at t = {float(time):.3g}, where it takes a power or a logarithm of "
                    "a negative one. Limit its range with Piecewise, or add a delay to a law that starts at 0."
                )


def _times_on_a_cut(term: Term) -> Iterator[sp.Expr]:
    """Yield a time for each fractional power or logarithm whose argument is seen to be negative."""
    if not (term.low.is_number and term.high.is_number):
        return
    cuts = (part for part in term.shape.atoms(sp.Pow, sp.log) if not (part.is_Pow and part.exp.is_integer))
    for argument in {part.args[0] for part in cuts}:
        if argument.free_symbols == {TIME} and not argument.is_nonnegative:
            offsets = _PROBES if term.high is sp.oo else ((term.high - term.low) * x / (1 + x) for x in _PROBES)
            times = (term.low + offset for offset in offsets)
            yield from islice((time for time in times if argument.subs(TIME, time).is_negative), 1)


def falls_near(measure: Terms, inexact: bool = False) -> sp.Expr | None:
    """Return a time at which a measure is provably negative, or None."""
    for time, mass in measure.masses.items():
        if mass.is_negative and not (inexact and mass.is_number and mass > -FLOAT_SLACK):
            return time
    if all(term.shape is sp.S.One and weight.is_nonnegative for term, weight in measure.parts.items()):
        return None
    written = measure.written_out() if not measure.free_symbols else measure
    ends = None if written is None else in_order({sp.S.Zero, sp.oo} | written.breakpoints)
    if written is None or ends is None:
        return None
    for low, high in pairwise(ends):
        active = {term: c for term, c in written.parts.items() if at_most(term.low, low) and at_most(high, term.high)}
        if active and all(term.is_elementary and c.is_nonpositive for term, c in active.items()):
            return low
        if active and (time := _negative_sample(active, low, high, inexact)) is not None:
            return time
    return None


def _negative_sample(parts: dict[Term, sp.Expr], low: sp.Expr, high: sp.Expr, inexact: bool) -> sp.Expr | None:
    formulas = sp.Tuple(*(weight * term.formula() for term, weight in parts.items()))
    if any(term.factors for term in parts) or formulas.has(AppliedUndef, sp.Integral, Computed):
        return None
    if sp.Tuple(formulas, low, high).free_symbols - {TIME}:
        return None
    # About 40 samples in each decade, whatever the unit of time. A finite range also gets evenly spaced ones.
    steps = np.geomspace(1e-12, 1e12, 1000)
    if high is not sp.oo:
        steps = float(high - low) * np.append(steps / (1 + steps), np.linspace(0.005, 0.995, 199))
    times = float(low) + steps
    with np.errstate(all="ignore"):
        try:
            values = sp.lambdify(TIME, [part.evalf(17) for part in formulas], ["scipy", "numpy"])(times)
        except (NameError, TypeError, OverflowError):  # a function that NumPy lacks
            return None
        table = np.real(np.array(np.broadcast_arrays(times, *values)[1:]))
        # Near underflow, terms have lost the digits that would show the sign of their sum.
        negative = table.sum(axis=0) < -float(FLOAT_SLACK) * np.abs(table).sum(axis=0) - 1e-290
        if inexact and negative.any():
            # Where a density starts from 0, rounded coefficients leave a trace of either sign. It has next to no mass.
            order = np.argsort(times)
            masses = np.nan_to_num(table.sum(axis=0)[order] * np.diff(times[order], prepend=float(low)))
            negative &= -masses[masses < 0].sum() > float(FLOAT_SLACK) * min(masses[masses > 0].sum(), 1)
    return sp.Float(times[negative].min(), 3) if negative.any() else None
