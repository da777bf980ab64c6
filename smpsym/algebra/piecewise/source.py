"""Tails of measures that are known as a whole: by a transform, by moments or by a numeric routine."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import Computed, values_by_symbol
from smpsym.algebra.expressions.ordering import holds_at_most
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.numerics.arrays import Floats
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.tags import stored

Side = Literal["tail", "increment"]


@dataclass(frozen=True)
class Source:
    """A function G that falls from `total` to 0 after `origin`, with its increment measure -dG.

    A subclass overrides what it knows. Whatever returns None is found by a slower route.
    """

    @property
    def origin(self) -> sp.Expr:
        return sp.S.Zero

    @property
    def total(self) -> sp.Expr:
        return sp.S.One

    @property
    def may_jump(self) -> bool:
        """Whether the measure is known to have point masses, or likely to."""
        return False

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        """Return the integral of x**power * exp(-z*x) against -dG, where x counts from `origin`."""
        return None

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        """Return the integral of x**power * exp(-z*x) * G, where x counts from `origin`."""
        orders = [power + 1] if z == 0 else range(power + 1)
        known: list[Any] = [self.increment_integral(order, z) for order in orders]
        if None in known:
            return None
        if z == 0:
            return known[0] / (power + 1)
        head = sp.Add(*(value * z**order / sp.factorial(order) for order, value in enumerate(known)))
        return sp.factorial(power) * (self.total - head) / z ** (power + 1)

    def moment_after(self, power: int, time: sp.Expr) -> sp.Expr | None:
        """Return the integral of (t - time)**power against -dG over t > time, where quadrature would miss a part."""
        return None

    def log_unlisted(self, times: Floats) -> Floats:
        """Return roughly the logarithm of what `signal` lacks of G, since a list of masses is cut off."""
        return np.full(len(times), -np.inf)

    def written_out(self, side: Side) -> Terms | None:
        """Return G or -dG as terms with no sources in them."""
        return None

    def signal(self, side: Side) -> Signal | None:
        """Return G or -dG in floating point, where that is better than evaluating `written_out`."""
        return None

    def value(self, time: sp.Expr, before: bool) -> sp.Expr:
        """Return G at a time from `origin` on, or its limit from the left."""
        if time is sp.oo:
            return sp.S.Zero
        if before and time == self.origin:
            return self.total
        written = self.written_out("tail")
        symbols = tuple(sorted(self.free_symbols, key=str))
        value = (
            written.at(time, before)
            if written is not None
            else Computed.by(_TailValue(self, symbols, before), time, *symbols)
        )
        if not before or self.origin == 0:
            return value
        # A time such as Max(origin, T) is the origin for some values, and the written tail begins only there.
        return sp.Piecewise((self.total, holds_at_most(time, self.origin)), (value, True))

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        found = (getattr(value, "free_symbols", ()) for _, value in self._fields())
        return set().union(*found) - {TIME, S}

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> Self:
        changed = {name: value.xreplace(values) for name, value in self._fields() if hasattr(value, "xreplace")}
        return dataclasses.replace(self, **changed)

    def _fields(self) -> Iterator[tuple[str, Any]]:
        return ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))


@stored("Law/tail procedure")
@dataclass(frozen=True)
class _TailValue:
    source: Source
    symbols: tuple[sp.Symbol, ...]
    before: bool
    name = "survival"

    def __call__(self, *arguments: float) -> float:
        time, *values = arguments
        bound = values_by_symbol(self.symbols, values)
        tail = signal_of(Terms.of(self.source.xreplace(bound), "tail"))
        return float(tail.values(np.array([time]), self.before)[0])
