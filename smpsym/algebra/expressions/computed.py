"""A SymPy function for values that have no formula, only a numeric procedure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import sympy as sp

from smpsym.algebra.expressions.numbers import as_exponent, exact
from smpsym.storage.tags import stored
from smpsym.threads import in_turn


class Procedure(Protocol):
    """A hashable, picklable function of floats."""

    @property
    def name(self) -> str:
        """What it is called in a printed formula."""

    def __call__(self, *arguments: float) -> float: ...


@dataclass(frozen=True)
class _Sortable:
    """SymPy sorts the content of its atoms."""

    procedure: Procedure

    def __lt__(self, other: _Sortable) -> bool:
        return hash(self) < hash(other)


@stored("Law/procedure atom")
class ProcedureAtom(sp.AtomicExpr):
    """A procedure as a SymPy atom."""

    __slots__ = ("procedure",)
    is_number = True
    is_commutative = True

    def __new__(cls, procedure: Procedure) -> ProcedureAtom:
        atom: ProcedureAtom = super().__new__(cls)
        atom.procedure = procedure
        return atom

    def __getnewargs__(self) -> tuple[Procedure]:
        return (self.procedure,)

    def _hashable_content(self) -> tuple[_Sortable]:
        return (_Sortable(self.procedure),)

    def _sympystr(self, printer: Any) -> str:
        return str(self.procedure.name)


@stored("Law/slope procedure")
@dataclass(frozen=True)
class _Slope:
    """A procedure's derivative in one argument, by a five-point difference."""

    procedure: Procedure
    position: int

    @property
    def name(self) -> str:
        return f"d{self.position + 1}_{self.procedure.name}"

    def __call__(self, *arguments: float) -> float:
        here = arguments[self.position]
        # The difference errs by about step**4 and its rounding by EPS/step, which balance near here.
        step = 1e-3 * (abs(here) or 1.0)

        def moved(steps: int) -> float:
            return self.procedure(*arguments[: self.position], here + steps * step, *arguments[self.position + 1 :])

        return (8 * (moved(1) - moved(-1)) - (moved(2) - moved(-2))) / (12 * step)


@stored("Law/computed value")
class Computed(sp.Function):
    """Computed(procedure, *arguments): a procedure's value. It evaluates to double precision at most."""

    is_real = True

    @staticmethod
    def by(procedure: Procedure, *arguments: sp.Expr) -> sp.Expr:
        return Computed(ProcedureAtom(procedure), *arguments)

    @property
    def procedure(self) -> Procedure:
        return self.args[0].procedure

    @in_turn
    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        # The procedure works in doubles, so more than their 53 bits would be made up.
        return sp.Float(self.procedure(*map(float, self.args[1:])), precision=53)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Computed.by(_Slope(self.procedure, argindex - 2), *self.args[1:])

    def _sympystr(self, printer: Any) -> str:
        return f"{self.procedure.name}({', '.join(map(printer._print, self.args[1:]))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name = self.procedure.name.replace("_", r"\_")
        call = rf"\operatorname{{{name}}}\left({', '.join(map(printer._print, self.args[1:]))}\right)"
        return call if exp is None else f"{call}^{{{exp}}}"


def values_by_symbol(symbols: Sequence[sp.Symbol], values: Sequence[float]) -> dict[sp.Symbol, sp.Expr]:
    """Return a procedure's arguments as exact numbers that may stand anywhere in a formula."""
    return {symbol: as_exponent(exact(value, symbol.name)) for symbol, value in zip(symbols, values, strict=True)}
