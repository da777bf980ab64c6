"""The check that a measure's function, run on numbers, does not treat its results as formulas in the parameters."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from smpsym.algebra.linear.evaluator import Recorder
from smpsym.algebra.linear.program import Node
from smpsym.errors import ModelError


class _SymbolUsedError(Exception):
    """Carries the parameter in which a result was differentiated, or for which a value was put in."""


class _Watched(sp.Function):
    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        raise _SymbolUsedError(symbol)

    def _eval_subs(self, old: sp.Expr, new: sp.Expr) -> None:
        # SymPy's own routines swap symbols for dummies and back.
        if old.is_Symbol and old in self.args and not isinstance(new, sp.Dummy):
            raise _SymbolUsedError(old)


@dataclass(frozen=True, eq=False)
class _Watcher(Recorder):
    replaced: tuple[sp.Symbol, ...] = ()

    def _symbol_for(self, node: Node) -> sp.Expr:
        result = _Watched(len(self.nodes), *self.replaced)
        self.nodes[result] = node
        return result


def refuse_use_of_replaced_symbols(fixed: Any, measure: Callable[[Any], Any], replaced: frozenset[sp.Symbol]) -> None:
    """Refuse a function whose `diff` would give 0, or whose `subs` would do nothing, on the model with values."""
    watcher = _Watcher(fixed._evaluator.inexact, fixed._evaluator.unknowns, replaced=tuple(replaced))
    try:
        with warnings.catch_warnings(action="ignore"):
            measure(fixed._with(_recorder=watcher))
    except _SymbolUsedError as error:
        name = str(error.args[0])
        raise ModelError(
            f"The measure needs {name!r} as a symbol, for diff or subs, and as a number, for a curve, a comparison or "
            "a float. Work the formula out beforehand, as in slope = model.mttf().diff(lam), and use it in the "
            "function: lambda m: slope * m.reliability(100)."
        ) from None
    except Exception:  # it cannot work with stand-ins; the real call follows, and raises the function's own errors
        return
