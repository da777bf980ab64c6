"""The check that a measure's function, run on numbers, does not treat its results as formulas in the parameters."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import sympy as sp

from smpsym.algebra.linear.arithmetic import Computation
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.algebra.linear.program import Node
from smpsym.errors import ModelError
from smpsym.threads import in_turn


class _SymbolUsedError(Exception):
    """Carries the parameter in which a result was differentiated, or for which a value was put in."""


class _Watched(sp.Function):
    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        raise _SymbolUsedError(symbol)

    def _eval_subs(self, old: sp.Expr, new: sp.Expr) -> None:
        # SymPy's own routines swap symbols for dummies and back.
        if old.is_Symbol and old in self.args and not isinstance(new, sp.Dummy):
            raise _SymbolUsedError(old)


class _WatchedNumber(_Watched):
    """Can also be compared, and made a float. Its first argument is its value."""

    is_number = is_extended_real = is_commutative = True

    def __new__(cls, *arguments: sp.Expr, **options: Any) -> Self:
        return sp.Expr.__new__(cls, *arguments)

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr:
        return self.args[0]._evalf(prec)

    def as_real_imag(self, deep: bool = True, **hints: Any) -> tuple[sp.Expr, sp.Expr]:
        return self, sp.S.Zero


@dataclass(frozen=True, eq=False)
class _Watcher(Recorder):
    replaced: tuple[sp.Symbol, ...] = ()

    def _symbol_for(self, node: Node) -> sp.Expr:
        result = _Watched(len(self.nodes), *self.replaced)
        self.nodes[result] = node
        return result


@dataclass(frozen=True, eq=False)
class _NumberWatcher(_Watcher):
    real: Evaluator = field(kw_only=True)

    def results(self, compute: Computation) -> list[sp.Expr]:
        return list(map(self._watched, self.real.results(compute)))

    def expression(self, value: sp.Expr) -> sp.Expr:
        return self._watched(self.real.expression(value))

    def _watched(self, value: sp.Expr) -> sp.Expr:
        return _WatchedNumber(value, *self.replaced) if value.is_number and value is not sp.oo else value


def refuse_use_of_replaced_symbols(fixed: Any, measure: Callable[[Any], Any], replaced: frozenset[sp.Symbol]) -> None:
    """Refuse a function whose `diff` would give 0, or whose `subs` would do nothing, on the model with values.

    Results without values are tried first, since they stay watched through `evalf`. Those with values get past a
    comparison or a `float`.
    """
    real, symbols = fixed._evaluator, tuple(replaced)
    for watcher in (
        _Watcher(real.inexact, real.unknowns, replaced=symbols),
        _NumberWatcher(real.inexact, real.unknowns, replaced=symbols, real=real),
    ):
        try:
            with warnings.catch_warnings(action="ignore"):
                measure(fixed._with(_recorder=watcher))
        except _SymbolUsedError as error:
            name = str(error.args[0])
            raise ModelError(
                f"The measure needs {name!r} as a symbol, for diff or subs, and as a number, for a curve, a comparison "
                "or a float. Work the formula out beforehand, as in slope = model.mttf().diff(lam), and use it in the "
                "function: lambda m: slope * m.reliability(100)."
            ) from None
        except Exception:  # it cannot work with these stand-ins; the real call raises the function's own errors
            continue
        return
