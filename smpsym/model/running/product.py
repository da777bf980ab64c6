"""A clock's survival or increment, times a probability of the chain that moves under it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.asymptotes import is_unspecified
from smpsym.algebra.calculus import differential, tail
from smpsym.algebra.computed import Computed, values_by_symbol
from smpsym.algebra.numbers import exact
from smpsym.algebra.signals import signal_of
from smpsym.algebra.source import Side, Source
from smpsym.algebra.terms import Terms
from smpsym.algebra.transform import laplace
from smpsym.errors import NoClosedFormError
from smpsym.model.running.chain import Occupancy
from smpsym.numerics.signal import Signal


def under_clock(name: str, clock: Terms, side: Side, occupancy: Occupancy | None) -> Terms:
    """Return the product of an occupancy with a clock's survival (its "tail") or with its "increment"."""
    if occupancy is None:
        return Terms()
    if not any(occupancy.rates):
        return clock * Terms.exponential(occupancy.losses[0], occupancy.total)
    masses = Terms(masses=clock.masses.items()) * Terms.of(occupancy, "tail")
    if not clock.parts:
        return masses
    return masses + Terms.of(Product(name, Terms(clock.parts.items()), side, occupancy), side)


@dataclass(frozen=True)
class Product(Source):
    """The source whose `side` is clock * occupancy.

    Its transforms are sums of the clock's own, at shifted arguments. Those cancel at small or nearly
    equal rates, so values in time, and floats that need an integral, come from the product itself.
    """

    name: str
    clock: Terms
    side: Side
    occupancy: Occupancy

    @cached_property
    def factored(self) -> Terms:
        return self.clock * Terms.of(self.occupancy, "tail")

    @cached_property
    def total(self) -> sp.Expr:
        return self._integral(0, sp.S.Zero) if self.side == "increment" else self.factored.at(sp.S.Zero, before=False)

    @property
    def may_jump(self) -> bool:
        return any(source.may_jump for source in self.clock.sources) or bool(
            self._other.masses if self.side == "tail" else ()
        )

    @cached_property
    def _other(self) -> Terms:
        """The side that is not the product."""
        if self.side == "increment":
            return tail(self.factored)
        return Terms.point(sp.S.Zero, self.total) - differential(self.factored)

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        return self._integral(power, z) if self.side == "increment" else laplace(self._other, z, power)

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return self._integral(power, z) if self.side == "tail" else super().tail_integral(power, z)

    def written_out(self, side: Side) -> Terms | None:
        return (self.factored if side == self.side else self._other).written_out()

    def signal(self, side: Side) -> Signal:
        return signal_of(self.factored if side == self.side else self._other)

    def _integral(self, power: int, z: sp.Expr) -> sp.Expr:
        """Return the integral of t**power * exp(-z*t) against the product."""
        if z == 0 and not self.occupancy.dies_out and laplace(self.clock, z, power) is sp.oo:
            return sp.oo
        is_open = is_unspecified(self.clock)
        in_floats = self.occupancy.inexact and z.is_number and not self.free_symbols and not is_open
        formula = None if in_floats and self.occupancy.prefers_floats else self._formula(power, z)
        if formula is not None and not formula.has(Computed) and not (in_floats and formula.has(sp.Integral)):
            return formula
        if is_open:
            raise NoClosedFormError(
                f"The moves under the clock {self.name!r} form a cycle, or are too many, for a formula in the "
                "transform of a General law. Give the law and the rates with subs, for numbers."
            )
        symbols = tuple(sorted(self.free_symbols, key=str))
        quadrature = _Quadrature(self.factored.times_power(power), symbols)
        if not in_floats:
            return Computed.by(quadrature, z, *symbols)
        value = quadrature(float(z))
        return exact(value, "An integral") if math.isfinite(value) else sp.oo

    def _formula(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if all(term.is_elementary and term[:2] == (0, sp.oo) and term.power.is_Integer for term in self.clock.parts):
            # The chain's own transform has no difference of rates in it, and needs no roots.
            return laplace(self.factored, z, power)
        modes = self.occupancy.modes
        if modes is None or not all(term.is_elementary for term in modes.parts):
            return None
        parts = [(laplace(self.clock, z + term.rate, power + int(term.power)), c) for term, c in modes.parts.items()]
        return sp.oo if any(value is sp.oo for value, _ in parts) else sp.Add(*(c * value for value, c in parts))


@dataclass(frozen=True)
class _Quadrature:
    terms: Terms
    symbols: tuple[sp.Symbol, ...]
    name = "transform"

    def __call__(self, *arguments: float) -> float:
        z, *values = arguments
        bound = values_by_symbol(self.symbols, values)
        return float(signal_of(self.terms.xreplace(bound)).transform(np.array([z], complex))[0].real)
