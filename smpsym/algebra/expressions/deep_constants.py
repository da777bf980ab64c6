"""Exact constants that are too deeply nested for SymPy, which evaluates each level twice over.

They are evaluated in Arb's ball arithmetic instead, with the precision raised until the ball is narrow enough.
"""

import copy
import math
from typing import Any

import flint
import sympy as sp

from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# A compromise: SymPy cannot simplify across a wrapper, and without one its time doubles with each level.
_MAX_EVALUATION_STEPS = 250
# Ends the search for a constant that is zero, whose ball never gets narrow beside its middle.
_MAX_EXTRA_BITS = 4000


@stored("Law/deep constant")
class DeepConstant(sp.UnevaluatedExpr):
    """A constant that is evaluated in one pass over its distinct parts. `doit` unwraps it."""

    is_commutative = True

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr:
        # Spare bits for rounding and cancellation. A first guess that is too small costs only another pass.
        extra = 40
        while True:
            with flint.ctx.workprec(prec + extra):
                ball = _enclosure(self, prec + extra, {})
                if ball.rel_accuracy_bits() >= prec or extra > _MAX_EXTRA_BITS:
                    mantissa, exponent = ball.mid().man_exp()
                    return sp.Float(int(mantissa), precision=prec) * sp.Float(2, precision=prec) ** int(exponent)
            extra *= 4

    def _sympystr(self, printer: Any) -> str:
        # Sorting the terms would evaluate each of them, at every place where it is printed.
        unsorted = copy.copy(printer)
        unsorted._settings = {**printer._settings, "order": "none"}
        return str(unsorted._print(self.args[0]))

    _latex = _sympystr


def _enclosure(part: sp.Expr, bits: int, done: dict[sp.Expr, flint.arb]) -> flint.arb:
    if part not in done:
        if isinstance(part, DeepConstant) or part.is_Add or part.is_Mul:
            balls = [_enclosure(argument, bits, done) for argument in part.args]
            done[part] = math.prod(balls) if part.is_Mul else sum(balls)
        elif part.is_Pow and part.exp.is_Integer:
            done[part] = _enclosure(part.base, bits, done) ** int(part.exp)
        else:
            value = sp.Rational(part.evalf(bits // 3))
            done[part] = flint.arb(flint.fmpq(value.p, value.q)) * flint.arb(1, (1, -bits))
    return done[part]


class DeepConstantWrapper:
    """Wraps the constants of a formula, while it is being built, before they get slow to evaluate."""

    def __init__(self) -> None:
        self._steps: dict[sp.Expr, float] = {}

    def __call__(self, part: sp.Expr) -> sp.Expr:
        return DeepConstant(part) if part.is_Add and _MAX_EVALUATION_STEPS < self._effort(part) < math.inf else part

    def _effort(self, part: sp.Expr) -> float:
        """Return the steps that SymPy takes to evaluate a part; infinite if it is not a constant."""
        if isinstance(part, DeepConstant):
            # Dearer than a number, but cheap enough that the next sum is not wrapped again at once.
            return _MAX_EVALUATION_STEPS / 4
        if not (part.is_Add or part.is_Mul or part.is_Pow):
            return 1 if part.is_number else math.inf
        if part not in self._steps:
            self._steps[part] = (1 + part.is_Mul) * sum(map(self._effort, part.args))
        return self._steps[part]
