"""The root of an equation in a bracket, as a SymPy expression.

Its value comes from the Illinois variant of regula falsi, and its derivatives from the implicit function theorem.
"""

from __future__ import annotations

from typing import Any

import mpmath
import sympy as sp
from sympy.core.cache import cacheit
from sympy.core.function import AppliedUndef

from smpsym.errors import ModelError
from smpsym.storage.tags import stored
from smpsym.threads import in_turn

# The root is sought up to 2**this above the lower end, which is far beyond the range of doubles.
_WIDEST_EXPONENT = 4000
# Steps of up to 2**64 cross that range in under a hundred; the rest, and one for each bit, are for the digits.
_MAX_STEPS = 400


@stored("Law/root")
class Root(sp.Expr):
    """Root(f, (x, low, high)): the one x from `low` up to `high` at which f changes sign.

    f must be finite at `low`. It is never evaluated at `high`, which may be a pole or infinite.

    Examples
    --------
    >>> x, a = sp.symbols("x a", positive=True)
    >>> root = Root(x * sp.exp(x) - a, (x, 0, sp.oo))
    >>> root.subs(a, 1).evalf(10), root.diff(a).subs(a, 1).evalf(10)
    (0.5671432904, 0.3618962566)
    """

    is_commutative = True
    is_real = True

    def __new__(cls, function: sp.Expr, limits: Any) -> Root:
        return super().__new__(cls, sp.S(function), sp.Tuple(*limits))

    @property
    def function(self) -> sp.Expr:
        return self.args[0]

    @property
    def limits(self) -> tuple[sp.Tuple]:
        """As for an integral: one triple of the variable and its ends."""
        return (self.args[1],)

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [self.args[1][0]]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        variable, low, high = self.args[1]
        return (self.function.free_symbols - {variable}) | low.free_symbols | high.free_symbols

    @property
    def is_number(self) -> bool:
        return not self.free_symbols and not self.has(AppliedUndef)

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> Root | None:
        variable, low, high = self.args[1]
        if variable in old.free_symbols:
            return Root(self.function, (variable, low.subs(old, new), high.subs(old, new)))
        if variable in new.free_symbols:
            return self.xreplace({variable: variable.as_dummy()}).subs(old, new)
        return None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        variable = self.args[1][0]
        return (-self.function.diff(symbol) / self.function.diff(variable)).subs(variable, self)

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        # A formula may hold one root many times, and SymPy asks for each at slightly different precisions.
        return self._value(64 * (prec // 64 + 2))._eval_evalf(prec)

    @cacheit
    def _value(self, prec: int) -> sp.Expr:
        variable, low, high = self.args[1]
        # Six spare digits cover the rounding of the function near its root.
        bits = prec + 20

        def height(offset: Any) -> Any:
            # An exact argument lets SymPy raise its precision where f cancels.
            point = low + sp.Rational(sp.Float(offset, precision=bits))
            value = self.function.subs(variable, point).evalf(bits // 3, maxn=1000)
            return value._to_mpmath(bits) if value.is_Number and value.is_finite else mpmath.nan

        with mpmath.workprec(bits):
            widest = mpmath.ldexp(1, _WIDEST_EXPONENT)
            offset = _crossing(height, widest if high is sp.oo else (high - low)._to_mpmath(bits), prec + 4)
            if offset is None:
                raise ModelError(f"{self.function} = 0 has no root between {low} and {high}. Check the parameters.")
            return (low + sp.Float(offset, precision=bits))._eval_evalf(prec)

    def _sympystr(self, printer: Any) -> str:
        return f"Root({printer._print(self.function)}, {printer._print(self.args[1])})"

    def _latex(self, printer: Any) -> str:
        variable, low, high = map(printer._print, self.args[1])
        return rf"\operatorname*{{root}}_{{{low} \le {variable} < {high}}}\left({printer._print(self.function)}\right)"


def _crossing(height: Any, length: Any, bits: int) -> Any:
    """Return where a function first takes the other sign than at 0, or None.

    The root's magnitude is found first, by steps that square, and then its digits by the Illinois rule.
    """
    first = height(mpmath.mpf(0))
    if first == 0:
        return first
    low, high, at_low, at_high = mpmath.mpf(0), length, first, mpmath.nan
    factor, last_moved = mpmath.mpf(2), ""
    for _ in range(_MAX_STEPS + bits):
        if low == 0 or high > factor * low:
            middle = low * factor if low else min(high, 1) / factor
            # The cap keeps a step from landing very far past the root.
            factor = min(factor**2, mpmath.ldexp(1, 64))
        elif high > 2 * low or mpmath.isnan(at_high):
            middle = mpmath.sqrt(low * high)
        else:
            middle = (low * at_high - high * at_low) / (at_high - at_low)
        value = height(middle)
        if value == 0:
            return middle
        # An end that stays put twice in a row has its height halved, so that it too is soon moved.
        if value * first > 0:
            at_high /= 2 if last_moved == "low" else 1
            low, at_low, last_moved = middle, value, "low"
        else:
            at_low /= 2 if last_moved == "high" else 1
            high, at_high, last_moved = middle, value, "high"
        if high - low <= mpmath.ldexp(low, -bits):
            return None if mpmath.isnan(at_high) else middle
    return None
