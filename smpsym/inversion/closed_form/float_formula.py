"""A numeric closed form written with floats: real exponentials and damped waves."""

import math
from collections.abc import Iterator
from functools import reduce

import flint
import sympy as sp
from flint import acb, arb

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, with_floats
from smpsym.algebra.expressions.variables import TIME
from smpsym.errors import NoClosedFormError
from smpsym.inversion.closed_form.balls import as_float, ball_of, precisions
from smpsym.inversion.closed_form.modes import Mode, Piece, value_of
from smpsym.inversion.closed_form.pole_expansion import PoleExpansion

# SymPy pulls exp(float) out of an exponential, so a larger constant stays inside as a whole number. Up to exp(30) the
# weights stay readable and far from overflow.
_LARGEST_PULLED_EXPONENT = 30
# Far below the smallest double, 2**-1074.
_NEGLIGIBLE = arb(2) ** -1500
# Times in a piece at which cancellation is measured. Each costs a sum over all poles.
_MAX_PROBES = 12
# SymPy walks a nested form by recursion, so its depth must stay well within Python's limit.
_MAX_NESTING = 40
# Where the function is small it may lose five of its 15 digits, which leaves the ten that a curve promises.
_LOCAL_LOSS = 5
# No float gets over 50 digits for the sake of a small value, so that the formula stays readable.
_MAX_LOCAL_DIGITS = 35

UNRESOLVED = (
    "Two poles of this curve's transform cannot be told apart, since its irrational numbers are related. "
    "Write them as floats or fractions, or call the curve with times to get numbers."
)


def float_formula(expansion: PoleExpansion) -> sp.Expr:
    """Return the function with as many digits as its cancelling terms need to leave those of a double."""
    for bits in precisions():
        pieces = expansion.pieces(bits)
        if pieces is not None:
            with flint.ctx.workprec(bits):
                digits = _digits(pieces)
                if digits is not None and all(_is_settled(number, digits) for number in _numbers(pieces)):
                    return _written(pieces, digits)
    raise NoClosedFormError(UNRESOLVED)


def _numbers(pieces: list[Piece]) -> Iterator[arb]:
    for mode in (mode for piece in pieces for mode in piece.modes):
        for number in (mode.pole, *mode.polynomial.coeffs()):
            yield from (number.real, number.imag)


def _is_settled(number: arb, digits: int) -> bool:
    """Say whether a number has its digits, or is zero as far as any double can tell."""
    return bool(number.rel_accuracy_bits() > (digits + 1) * math.log2(10) or abs(number) < _NEGLIGIBLE)


def _digits(pieces: list[Piece]) -> int | None:
    """Return the digits that the largest term needs; None if the function is lost in the rounding."""
    samples = []
    for piece, after in zip(pieces, [*pieces[1:], None], strict=True):
        for elapsed in _probes(piece, None if after is None else abs(ball_of(after.start - piece.start))):
            samples.append((_size_of_terms(piece, elapsed), value_of(piece.modes, acb(elapsed)).abs_lower()))
    largest, height = map(max, zip(*samples, strict=True))
    if largest == 0 or height == 0:
        return FLOAT_DIGITS if largest == 0 else None
    # A function that is small for long, as the unreliability of a rare failure is, keeps digits there too.
    locally = max(_decades(size / value) for size, value in samples if value > 0) - _LOCAL_LOSS
    return FLOAT_DIGITS + max(_decades(largest / height), min(locally, _MAX_LOCAL_DIGITS))


def _size_of_terms(piece: Piece, elapsed: arb) -> arb:
    size, start = arb(0), abs(ball_of(piece.start))
    for pole, polynomial in piece.modes:
        weights = (weight.abs_lower() * elapsed**power for power, weight in enumerate(polynomial.coeffs()))
        size += sum(weights, arb(0)) * (pole.real * elapsed).exp() * (1 + start * abs(pole))
    return size.abs_lower()


def _decades(ratio: arb) -> int:
    return math.floor(float(ratio.log()) / math.log(10)) if ratio > 1 else 0


def _probes(piece: Piece, length: arb | None) -> list[arb]:
    """Return times in a piece at which the function or one of its terms is near its largest."""
    moving = [mode for mode in piece.modes if not mode.pole.contains(0)]
    peaks = sorted((mode.polynomial.length() / abs(mode.pole)).mid() for mode in moving)
    peaks = [*peaks[:: 1 + len(peaks) // _MAX_PROBES], *(4 * peak for peak in peaks[-1:])]
    if length is None:
        return [arb(0), *(peaks or [arb(1)])]
    return [arb(0), length / 2, length, *(peak for peak in peaks if peak < length)]


def _written(pieces: list[Piece], digits: int) -> sp.Expr:
    formulas = [sp.Add(*(_written_mode(mode, piece.start, digits) for mode in piece.modes)) for piece in pieces]
    conditions = [with_floats(piece.start > TIME).reversed for piece in pieces[1:]]
    return sp.Piecewise(*zip(formulas, [*conditions, True], strict=True))


def _written_mode(mode: Mode, start: sp.Expr, digits: int) -> sp.Expr:
    """Return a mode that begins at `start` as a real formula."""

    def number(ball: arb) -> sp.Expr:
        return sp.S.Zero if ball.contains(0) else as_float(ball, digits)

    constant = -mode.pole.real * ball_of(start).real
    kept = round(float(constant)) if abs(constant) > _LARGEST_PULLED_EXPONENT else 0
    weights = (mode.polynomial * (constant - kept).exp()).coeffs()
    cancels = digits > FLOAT_DIGITS + 1
    is_whole = start == 0 or (start.is_Integer and not cancels)
    elapsed = TIME - (start if is_whole else sp.Float(start.evalf(digits), digits))
    cosine = _polynomial([number(weight.real) for weight in weights], elapsed, cancels)
    sine = _polynomial([number(-weight.imag) for weight in weights], elapsed, cancels)
    angle = number(mode.pole.imag) * elapsed
    return (cosine * sp.cos(angle) + sine * sp.sin(angle)) * sp.exp(kept + number(mode.pole.real) * TIME)


def _polynomial(weights: list[sp.Expr], elapsed: sp.Expr, cancels: bool) -> sp.Expr:
    """Where terms cancel the form is nested: SymPy would round the power of a float time to 15 digits."""
    if cancels and len(weights) <= _MAX_NESTING:
        return reduce(lambda inner, weight: weight + elapsed * inner, reversed(weights), sp.S.Zero)
    return sp.Add(*(weight * elapsed**power for power, weight in enumerate(weights)))
