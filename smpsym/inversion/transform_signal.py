"""A measure or a function that is given by a formula for its transform, as a signal.

The formula is written as a sum of exp(-delay*S) times parts with no delay. Each part is a point mass, which is its
limit as S grows, and a smooth density, which the Bromwich line inverts.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, reduce

import flint
import mpmath
import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import S
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.errors import ModelError
from smpsym.inversion.bromwich.line import BromwichInversion
from smpsym.inversion.closed_form.balls import Imprecise, ball_of, precisions
from smpsym.inversion.estimate import Tolerance, limit_of
from smpsym.inversion.transform_system import TransformSystem
from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform
from smpsym.numerics.signals.pieces import Piece, Superposition
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

# Each delay takes an inversion of its own.
MAX_DELAYS = 200

# What multiplies exp(-delay*S), for each delay.
Delayed = dict[sp.Expr, sp.Expr]

# A digit better than the default tolerance of the curves that this signal enters.
_TOLERANCE = Tolerance(1e-10, 0.0)
# Values of S that stand for infinity. They are so far apart that even a slow power of S shows as decay.
_FAR_OUT = np.array([1e60, 1e120], complex)
# Stands for 0, at which a formula such as (1 - exp(-S))/S is 0/0. It cancels 400 bits, which the precision allows for.
_BESIDE_ZERO = 1e-120


def signal_with_transform(transform: sp.Expr) -> Signal:
    """Return the inverse of a numeric expression in S. Each delay is split off, and inverted from its own start."""
    parts = [(float_of(delay), _Undelayed(part)) for delay, part in sorted(_by_delay(transform).items())]
    masses = np.array([(delay, part.mass) for delay, part in parts if part.mass]).reshape(-1, 2)
    pieces = (Piece(mpmath.mpf(1), delay, shape=part.wide) for delay, part in parts if part.expression.has(S))
    return _Given(tuple(pieces), masses[:, 0], masses[:, 1], transform)


@dataclass(frozen=True, eq=False)
class _Given(Superposition):
    expression: sp.Expr

    @cached_property
    def abscissa(self) -> float:
        return 0.0

    def transformed(self, z: Complexes) -> Transform:
        return _evaluated(self.expression, z)


@dataclass(frozen=True, eq=False)
class _Undelayed(Signal):
    """The inverse of a transform with no delay in it: a mass at 0, and a smooth density."""

    expression: sp.Expr

    @cached_property
    def mass(self) -> float:
        return _at_infinity(self.expression)

    @cached_property
    def _density(self) -> sp.Expr:
        # A mass that was rounded leaves a remainder, which no window of the line can see.
        return self.expression - sp.Rational(self.mass)

    @cached_property
    def _line(self) -> BromwichInversion:
        return BromwichInversion(TransformSystem.of_signal(self))

    def transformed(self, z: Complexes) -> Transform:
        return _evaluated(self._density, z)

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(origin + elapsed)
        found = self._line.values(times[times > 0], _TOLERANCE, retry=False).placed(times > 0)
        if np.all(times > 0):
            return found
        # Times so far apart that even a slow power of t shows as growth or decay.
        values, errors = limit_of(self._line.values(np.array([1e-60, 1e-120]), _TOLERANCE, retry=False))
        return Wide(values, 0.0, errors).placed(times <= 0, found)


def _at_infinity(transform: sp.Expr) -> float:
    with np.errstate(all="ignore"):
        values, errors = _evaluated(transform, _FAR_OUT)
        return float(limit_of(Wide(values.real, 0.0, errors)).values[0]) if values.any() else 0.0


def _evaluated(transform: sp.Expr, z: Complexes) -> Transform:
    """Evaluate in as many digits as the formula's cancellation takes."""
    values, errors = np.zeros(len(z), complex), np.full(len(z), np.inf)
    for place in np.flatnonzero(z.real >= 0):
        # From a double's 53 bits with some to spare, up to 1536, which bears a third-order cancellation beside zero.
        for bits in precisions(96, 2048):
            with flint.ctx.workprec(bits):
                try:
                    ball = ball_of(transform, {S: flint.acb(complex(z[place]) or _BESIDE_ZERO)})
                except Imprecise:
                    continue
                values[place], errors[place] = complex(ball), float(ball.rad())
            if errors[place] <= EPS * abs(values[place]) < math.inf:
                break
    return Transform(values, errors + EPS * np.abs(values)).where(np.isfinite(errors))


def _by_delay(expression: sp.Expr) -> Delayed:
    if not any(_delay_in(power.exp) != 0 for power in expression.atoms(sp.exp)):
        return {sp.S.Zero: expression}
    if isinstance(expression, sp.exp) and not expression.exp.has(sp.exp):
        delay = _delay_in(expression.exp)
        return {delay: sp.exp(sp.expand_mul(expression.exp + delay * S))}
    if expression.is_Add:
        return _collected([item for part in expression.args for item in _by_delay(part).items()])
    if expression.is_Mul:
        return reduce(_product, map(_by_delay, expression.args))
    if expression.is_Pow and expression.exp.is_Integer and 0 < expression.exp <= MAX_DELAYS:
        return reduce(_product, [_by_delay(expression.base)] * int(expression.exp))
    raise _tangled()


def _delay_in(exponent: sp.Expr) -> sp.Expr:
    return -sp.Add(*(part / S for part in sp.Add.make_args(sp.expand_mul(exponent)) if not (part / S).has(S)))


def _product(left: Delayed, right: Delayed) -> Delayed:
    return _collected([(a + b, x * y) for a, x in left.items() for b, y in right.items()])


def _collected(items: list[tuple[sp.Expr, sp.Expr]]) -> Delayed:
    found: Delayed = defaultdict(lambda: sp.S.Zero)
    for delay, part in items:
        found[delay] += part
    if len(found) > MAX_DELAYS:
        raise _tangled()
    return found


def _tangled() -> ModelError:
    return ModelError(
        f"A transform with a delay in a denominator or inside a function, or with over {MAX_DELAYS} delays, hides "
        "the times of its jumps, so it has no curve. Declare the loop as states of a model, with Fixed clocks."
    )
