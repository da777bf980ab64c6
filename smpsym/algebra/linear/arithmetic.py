"""The types of number that a measure can be worked out in.

A measure is written once, as a function of an `Arithmetic`, and so gives floats, exact
rationals or a program without further work.
"""

from collections.abc import Callable, Collection, Sequence

import flint
import mpmath
import sympy as sp

from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.linear.elimination import Factorisation, SparseSystem, Step, Value, eliminate
from smpsym.algebra.linear.program import Node, Program
from smpsym.algebra.piecewise.integral import quickly_evaluated
from smpsym.errors import ModelError, TooLargeError

# Updates of an entry, and the same weighted by the bits of the pivot. They make a dense model an error, not a hang.
MAX_ELIMINATION_WORK = 10**8
MAX_EXACT_BIT_WORK = 5 * 10**8
# Seven more than a result shows, for the cancellation in a variance and its like.
_GUARD_DIGITS = 22
# A float such as exp(-1e6) would make a fraction with as many bits as its binary exponent.
_MAX_EXACT_EXPONENT = 10_000


class Infinite(ArithmeticError):
    """An input of the calculation, such as a mean sojourn time, is infinite."""


class Unsuitable(Exception):
    """An input cannot be had in this type of number."""


class Arithmetic:
    """A type of number, and choices that change the form of a result but not its value."""

    subtract = False  # pivots as 1 - loop
    start_last = True  # eliminate the starting states last
    backwards = False  # among equals, eliminate the later states first
    in_rates = True  # write a Markov state's equation in rates, not in probabilities

    def __init__(self) -> None:
        self._lifted: dict[sp.Expr, Value] = {}
        self._work = 0

    def lift(self, expression: sp.Expr) -> Value:
        """Return a SymPy expression as a number of this type."""
        if expression not in self._lifted:
            if expression is sp.oo:
                raise Infinite
            self._lifted[expression] = self._convert(expression)
        return self._lifted[expression]

    def eliminate(self, system: SparseSystem, start: Collection[int] = ()) -> Factorisation:
        """Return the elimination of a system whose solution is wanted at `start`."""
        return eliminate(system, start if self.start_last else (), self.subtract, self._watch, self.backwards)

    def _convert(self, expression: sp.Expr) -> Value:
        raise NotImplementedError

    def _watch(self, step: Step) -> None:
        self._work += len(step.row) * len(step.column)
        if self._work > MAX_ELIMINATION_WORK:
            raise TooLargeError(
                f"Solving this model takes over {MAX_ELIMINATION_WORK:,} operations, since its states are "
                "densely connected. Merge states that behave alike, or simulate it."
            )


# A measure: its results, in the type of number that it is given.
Computation = Callable[[Arithmetic], Sequence[Value]]


def _evaluated(expression: sp.Expr) -> sp.Expr:
    if not expression.is_number:
        raise Unsuitable
    value = expression if expression.is_Rational else quickly_evaluated(expression, _GUARD_DIGITS)
    if value is sp.oo:
        raise Infinite
    if value is sp.nan:
        raise ModelError(
            "An integral over one of the laws cannot be evaluated. Check that its density and survival "
            "function give numbers at all times, however early or late."
        )
    if not value.is_Number:
        raise Unsuitable
    return value


class FloatArithmetic(Arithmetic):
    """Doubles, for large numeric models."""

    def _convert(self, expression: sp.Expr) -> float:
        return expression.p / expression.q if expression.is_Rational else float(_evaluated(expression))


class WideFloatArithmetic(Arithmetic):
    """Floats that cannot overflow or underflow. Their own context leaves mpmath's precision alone."""

    def __init__(self) -> None:
        super().__init__()
        self._context = mpmath.mp.clone()
        self._context.dps = _GUARD_DIGITS

    def _convert(self, expression: sp.Expr) -> Value:
        return self._context.make_mpf(sp.Float(_evaluated(expression), _GUARD_DIGITS)._mpf_)


class RationalArithmetic(Arithmetic):
    """Exact fractions. With `rounding`, irrational inputs are taken to more digits than a double has."""

    def __init__(self, rounding: bool) -> None:
        super().__init__()
        self._rounding, self._bit_work = rounding, 0

    def _convert(self, expression: sp.Expr) -> flint.fmpq:
        if not expression.is_Rational:
            value = _evaluated(expression) if self._rounding else tidy(plain(expression))
            if not value.is_Number or (value.is_Float and abs(value._mpf_[2]) > _MAX_EXACT_EXPONENT):
                raise Unsuitable
            expression = sp.Rational(value)
        return flint.fmpq(expression.p, expression.q)

    def _watch(self, step: Step) -> None:
        self._bit_work += step.pivot.height_bits() * (1 + len(step.row) * len(step.column))
        if self._bit_work > MAX_EXACT_BIT_WORK:
            raise TooLargeError(
                "The exact fractions of this model grow too long. Write at least one of its numbers "
                "as a float, such as 1.0, to get a floating-point result."
            )


class ProgramArithmetic(Arithmetic):
    """Program nodes. Leaves are in SymPy's own functions if `for_display`, else in the stable ones."""

    def __init__(
        self,
        for_display: bool = False,
        subtract: bool = False,
        start_last: bool = True,
        in_rates: bool = True,
        backwards: bool = False,
    ) -> None:
        super().__init__()
        self.program, self._for_display = Program(), for_display
        self.subtract, self.start_last, self.in_rates, self.backwards = subtract, start_last, in_rates, backwards

    def _convert(self, expression: sp.Expr) -> Node:
        return self.program.leaf(tidy(plain(expression) if self._for_display else expression))
