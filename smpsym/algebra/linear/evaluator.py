"""The one door through which a calculation becomes SymPy results."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.deep_constants import with_extremes_wrapped
from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, exact
from smpsym.algebra.expressions.rounding import safely_rounded
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.linear.arithmetic import Computation, ProgramArithmetic, RationalArithmetic, Unsuitable
from smpsym.algebra.linear.forms import shortest
from smpsym.algebra.linear.in_arrays import ArrayFloats, ArrayWideFloats
from smpsym.algebra.linear.program import Node
from smpsym.algebra.piecewise.integral import quickly_evaluated
from smpsym.errors import TooLargeError
from smpsym.measure import MeasureInfo
from smpsym.numerics.garbage import collector_paused
from smpsym.storage.tags import stored

# Up to here a model with floats is solved in fractions, so that a variance keeps its digits.
_MAX_UNKNOWNS_IN_FRACTIONS = 30
_SMALLEST_SAFE_DOUBLE = 1e-280
_PART_DIGITS = 30


@stored("TooLargeError/zero divisor")
class ZeroDivisorError(TooLargeError, ZeroDivisionError):
    """A division by 0 in floats. A caller that looks for a pole catches it as a `ZeroDivisionError`."""


@stored("Law/evaluator")
@dataclass(frozen=True)
class Evaluator:
    """Gives numbers where a calculation has no symbols, else its shortest formulas."""

    inexact: bool = False
    unknowns: int = 0
    must_subtract: bool = False

    def results(self, compute: Computation) -> list[sp.Expr]:
        """Return the results of a calculation. It raises `Infinite` if one of its inputs is."""
        try:
            return self._floats(compute) if self.inexact else self._fractions(compute)
        except Unsuitable:
            return [self.finished(formula) for formula in shortest(compute, self.must_subtract, self.inexact)]

    def result(self, compute: Computation) -> sp.Expr:
        """Return the only result of a calculation."""
        (value,) = self.results(compute)
        return value

    def parts(self, compute: Computation) -> list[sp.Expr]:
        """Return results that another calculation will build on: never stand-ins, and with no floats."""
        try:
            values = self._floats(compute, _PART_DIGITS) if self.inexact else self._fractions(compute)
        except Unsuitable:
            values = shortest(compute, self.must_subtract, self.inexact)
        return [exact(value, "An intermediate result") for value in values]

    def part(self, compute: Computation) -> sp.Expr:
        """Return the only one of `parts`."""
        (value,) = self.parts(compute)
        return value

    def expression(self, value: sp.Expr) -> sp.Expr:
        """Return a value that needed no elimination, such as a transform from `laplace`."""
        if self.inexact and value.is_number:
            return quickly_evaluated(value, _PART_DIGITS).evalf(FLOAT_DIGITS)
        return self.finished(tidy(plain(value)))

    def finished(self, formula: sp.Expr) -> sp.Expr:
        """Return a formula as users get it: with floats if they gave floats."""
        return safely_rounded(formula) if self.inexact else with_extremes_wrapped(formula)

    def _fractions(self, compute: Computation) -> list[sp.Expr]:
        values = compute(RationalArithmetic(rounding=self.inexact))
        return [sp.Rational.from_coprime_ints(int(value.p), int(value.q)) for value in values]

    def _floats(self, compute: Computation, digits: int = FLOAT_DIGITS) -> list[sp.Expr]:
        try:
            if self.unknowns <= _MAX_UNKNOWNS_IN_FRACTIONS:
                return [sp.Float(value, digits) for value in self._fractions(compute)]
            values = compute(ArrayFloats())
            if all(map(math.isfinite, values)) and max(map(abs, values)) > _SMALLEST_SAFE_DOUBLE:
                return [sp.Float(value, digits) for value in values]
        except (Unsuitable, ZeroDivisionError):
            pass
        try:
            values = compute(ArrayWideFloats())
        except ZeroDivisionError:
            raise ZeroDivisorError(
                "The calculation divides by a number that is 0 in floats. This happens when every way out of some "
                "states has a probability below about 1e-308, as for a clock that all but never wins its race. "
                "Look for such a jump in the model, and remove it or make it likelier."
            ) from None
        # 70 bits are 20 digits, a few more than the outer conversion keeps by default.
        return [sp.Float(sp.Float._new(value._mpf_, 70), digits) for value in values]


@dataclass(frozen=True, eq=False)
class Recorder(Evaluator):
    """Gives a fresh symbol for each result, and keeps the subtraction-free program behind it.

    A model with this evaluator is the stand-in that a user's measure function receives.
    """

    arithmetic: ProgramArithmetic = field(default_factory=ProgramArithmetic)
    nodes: dict[sp.Symbol, Node] = field(default_factory=dict)

    def results(self, compute: Computation) -> list[sp.Expr]:
        with collector_paused():
            return [self._symbol_for(node) for node in compute(self.arithmetic)]

    def expression(self, value: sp.Expr) -> sp.Expr:
        return value if value is sp.oo else self._symbol_for(self.arithmetic.lift(value))

    def answer(self, owner: Any, info: MeasureInfo, arguments: list[Any], work: Callable[[], Any]) -> Any:
        """Return the result of a measure that the stand-in, or one of its laws, is asked for."""
        return work()

    def _symbol_for(self, node: Node) -> sp.Expr:
        if node.leaf is not None and node.leaf.is_Atom:
            return node.leaf
        symbol = sp.Dummy("result", real=True)
        self.nodes[symbol] = node
        return symbol
