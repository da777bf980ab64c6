"""Scalars of processes that follow the calendar, where only a numeric procedure gives them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, exact
from smpsym.errors import warn_of_inaccuracy
from smpsym.inversion.estimate import Tolerance
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored

_PROMISED = Tolerance(1e-9, 0.0)  # the default relative tolerance of a curve


@stored("PeriodicChain/numeric procedure")
@dataclass(frozen=True)
class NumericMeasure:
    """The method `name` of a process's `_numbers`, as a function of the parameters and of any further numbers."""

    process: Any
    name: str
    arguments: tuple[Any, ...] = ()

    def __call__(self, *values: float) -> float:
        symbols = self.process.parameters
        given = {symbol: exact(value, symbol.name) for symbol, value in zip(symbols, values, strict=False)}
        process = self.process._substituted(Substitution(given)) if given else self.process
        found = getattr(process._numbers, self.name)(*self.arguments, *values[len(given) :])
        if not _PROMISED.passes(found).all():
            message = f"The {self.name.replace('_', ' ')} {found.values[0]:.9g} may be off by {found.errors[0]:.1e}."
            warn_of_inaccuracy(message)
        return float(found.values[0])

    def value(self, *further: sp.Expr) -> sp.Expr:
        """Return a float, or a SymPy function that gives one once its arguments are numbers."""
        arguments = (*self.process.parameters, *further)
        return Computed.by(self, *arguments) if arguments else sp.Float(self(), FLOAT_DIGITS)
