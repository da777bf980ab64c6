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

        def central(step: float) -> float:
            before, after = arguments[: self.position], arguments[self.position + 1 :]
            above, below = (self.procedure(*before, here + shift, *after) for shift in (step, -step))
            return (above - below) / (2 * step)

        near, far = central(step), central(2 * step)
        # Where the second derivative jumps, as at a corner of a density, they differ by about `step`, not its square.
        # The shorter step is a compromise between that error and rounding, which would ruin a second derivative.
        if abs(near - far) > 1e-5 * abs(near) and not isinstance(self.procedure, _Slope):
            near, far = central(step / 300), central(step / 150)
        return (4 * near - far) / 3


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
