"""The choice of a route to many digits: poles, the series in delays, a formula, or the line."""

import math
from collections.abc import Iterator
from contextlib import suppress

import flint
import mpmath
import sympy as sp
from flint import arb
from mpmath.libmp import from_man_exp

from smpsym.algebra.expressions.rational import is_zero
from smpsym.algebra.linear.equation import Equation
from smpsym.errors import ModelError, TooLargeError
from smpsym.inversion.closed_form.balls import MAX_BITS, Imprecise, ball_of, precisions
from smpsym.inversion.closed_form.direct import direct_terms
from smpsym.inversion.closed_form.entries import NotRational
from smpsym.inversion.closed_form.transform import RationalTransform, solved_transform
from smpsym.inversion.precise.delay_series import DelaySeries
from smpsym.inversion.precise.line import LineInversion, OutOfReach
from smpsym.inversion.precise.support import at_origin, is_outside

# Limits on time: the cost of the line grows at least with the square of the bits.
MAX_DIGITS = 2000
_MAX_LINE_BITS = 2000
# Beyond the digits asked for, so that the last of them is right after a division and a rounding.
_GUARD_BITS = 8
# The line's error has a safety factor of 4 bits and is absolute. This also covers values down to about 0.01 at once.
_SPARE_LINE_BITS = 12


def precise_value(equation: Equation, time: sp.Rational, digits: int) -> mpmath.mpf:
    """Return the function at a finite time, to that many significant digits, or raise `TooLargeError`."""
    return _as_mpf(_ball(equation, time, digits), digits)


def precise_quotient(numerator: Equation, denominator: Equation, time: sp.Rational, digits: int) -> mpmath.mpf:
    """Return one function over another, as `precise_value` would."""
    below = _ball(denominator, time, digits)
    if below.is_zero():
        raise ModelError(f"This curve is not defined at t = {time}, since the process cannot last until then.")
    with flint.ctx.workprec(_bits(digits) + _GUARD_BITS):
        return _as_mpf(_ball(numerator, time, digits) / below, digits)


def _bits(digits: int) -> int:
    return math.ceil(digits * math.log2(10)) + _GUARD_BITS


def _as_mpf(ball: arb, digits: int) -> mpmath.mpf:
    return mpmath.mp.make_mpf(from_man_exp(*map(int, ball.mid().man_exp()), _bits(digits), "n"))


def _ball(equation: Equation, time: sp.Rational, digits: int) -> arb:
    if digits > MAX_DIGITS:
        raise TooLargeError(f"evalf gives at most {MAX_DIGITS:,} digits, not {digits:,}. For more, use formula().")
    equation, bits = equation.trimmed(), _bits(digits)
    if is_outside(equation, time):
        return arb(0)
    cause = "the value cannot be told from zero"
    try:
        for ball in _candidates(equation, time, bits):
            if ball.is_zero() or ball.rel_accuracy_bits() >= bits:
                return ball
    except OutOfReach as refusal:
        (cause,) = refusal.args
    except Imprecise:
        cause = "the transform of one of its laws cannot be found to that precision"
    raise TooLargeError(
        f"Cannot find {digits} digits of this curve at t = {time}: {cause}. "
        "Use evaluate(), which gives doubles with their errors, or try fewer digits."
    )


def _candidates(equation: Equation, time: sp.Rational, bits: int) -> Iterator[arb]:
    """Yield ever better values, from the surest route first."""
    if time == 0 and (first := at_origin(equation)) is not None:
        yield from _of_expression(first, bits)
    terms = direct_terms(equation)
    written = None if terms is None else terms.written_out()
    if written is not None:
        yield from _of_expression(written.at(time), bits)
    with suppress(NotRational, TooLargeError):
        yield from _of_transform(solved_transform(equation), time, bits)
    if time == 0:
        raise OutOfReach("its start cannot be found exactly")
    yield from _on_the_line(equation, time, bits)


def _of_expression(value: sp.Expr, bits: int) -> Iterator[arb]:
    if is_zero(value):
        yield arb(0)
    if value is sp.oo:
        raise OutOfReach("the value is infinite")
    # The spare bits are a first guess at what rounding takes. Too few cost only another pass.
    for working in precisions(bits + 32, 4 * bits + MAX_BITS):
        with flint.ctx.workprec(working):
            try:
                ball = ball_of(value).real
            except Imprecise:
                return
        yield ball


def _of_transform(transform: RationalTransform, time: sp.Rational, bits: int) -> Iterator[arb]:
    series = DelaySeries.until(transform, time)
    # A sum over poles and delays tends to cancel, so it starts with more spare bits than an expression.
    for working in precisions(bits + 64, 4 * bits + MAX_BITS):
        if series is None or not series.is_affordable(working):
            return
        try:
            yield series.value(working)
        except Imprecise:
            continue
    raise OutOfReach("the value cannot be told from zero")


def _on_the_line(equation: Equation, time: sp.Rational, bits: int) -> Iterator[arb]:
    """The line's error is absolute, so a small value takes more bits."""
    inversion, working = LineInversion(equation, time), bits + _SPARE_LINE_BITS
    while working <= _MAX_LINE_BITS:
        ball = inversion.value(working)
        yield ball
        known = ball.rel_accuracy_bits()
        working += bits - known + _SPARE_LINE_BITS if known > _GUARD_BITS else working
