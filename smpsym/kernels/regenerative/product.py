"""A clock's survival or increment, times a probability of the subordinated chain.

That probability is a sum of powers of t times exponentials, its modes. By the shift theorem, the product's transform
is a sum of the clock's transform and its derivatives, at arguments shifted by the modes' rates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import Computed, values_by_symbol
from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.piecewise.calculus import differential, tail
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.errors import NoClosedFormError, warn_of_inaccuracy
from smpsym.kernels.regenerative.stable_integral import with_stable_form
from smpsym.kernels.regenerative.subordinated_chain import Occupancy
from smpsym.numerics.arrays import TINY
from smpsym.numerics.signals.signal import Signal
from smpsym.storage.tags import stored

# A number warns if it may have lost more than one of the ten digits that results aim for.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class UnderClocks(Source):
    """A function of the outer clocks `name` and of the process under them. `is_general` says that some law is not
    given, and `label` names its integrals where they have no formula.

    Its formulas may cancel, as at small or nearly equal rates. So values in time, and floats that would need an
    integral, come from its `signal`.
    """

    name: str
    is_general: bool
    label: str

    @property
    def inexact(self) -> bool:
        """Whether results will be floats."""
        raise NotImplementedError

    @property
    def prefers_floats(self) -> bool:
        """Whether a quadrature serves better than any formula."""
        return False

    @property
    def multiplied_out(self) -> Terms | None:
        """The source's own side in the terms of the laws, if it is a product that can be written so."""
        return None

    def may_diverge(self, power: int, z: sp.Expr) -> bool:
        """Say whether a quadrature that gives no number may stand for an infinite integral."""
        return True

    def formula(self, side: Side, power: int, z: sp.Expr) -> sp.Expr | None:
        """Return the integral of t**power * exp(-z*t) against one side, in the laws' transforms or in integrals."""
        raise NotImplementedError

    def integral(self, side: Side, power: int, z: sp.Expr) -> sp.Expr:
        """Return the `formula` where it is safe to evaluate, and else a quadrature."""
        in_floats = self.inexact and z.is_number and not self.free_symbols and not self.is_general
        formula = None if in_floats and self.prefers_floats else self.formula(side, power, z)
        if formula is not None and not formula.has(Computed) and not (in_floats and formula.has(sp.Integral)):
            return formula
        if self.is_general:
            raise NoClosedFormError(
                f"The moves under the clock {self.name!r} form a cycle, or are too many, for a formula in the "
                "transform of a General law. Give the law with subs, for numbers."
            )
        symbols = tuple(sorted(self.free_symbols, key=str))
        quadrature = _Quadrature(self, side, power, symbols)
        if not in_floats:
            return Computed.by(quadrature, z, *symbols)
        value = quadrature(float(z))
        if not math.isfinite(value) and not self.may_diverge(power, z):
            warn_of_inaccuracy(
                f"An integral under the clock {self.name!r} failed. It is finite, but counts as infinite."
            )
        return exact(value, "An integral") if math.isfinite(value) else sp.oo


@dataclass(frozen=True)
class OneSided(UnderClocks):
    """A source that gives the integrals of one `side`. Those of the other follow by parts."""

    side: Side

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        if self.side == "increment":
            return self.integral(self.side, power, z)
        lower = power * self.integral(self.side, power - 1, z) if power else self.total
        return lower - z * self.integral(self.side, power, z) if z != 0 else lower

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return super().tail_integral(power, z) if self.side == "increment" else self.integral(self.side, power, z)


@dataclass(frozen=True)
class SourceUnderClock(UnderClocks):
    """A function of outer clocks and an occupancy. Its transforms are sums of their own, at shifted arguments."""

    occupancy: Occupancy

    @property
    def inexact(self) -> bool:
        return self.occupancy.inexact

    @property
    def prefers_floats(self) -> bool:
        return self.occupancy.prefers_floats

    def may_diverge(self, power: int, z: sp.Expr) -> bool:
        return not (z > 0 or (z == 0 and self.occupancy.dies_out))


@stored("Model/quadrature procedure")
@dataclass(frozen=True)
class _Quadrature:
    source: UnderClocks
    side: Side
    power: int
    symbols: tuple[sp.Symbol, ...]

    @property
    def name(self) -> str:
        return self.source.label + f"_moment_{self.power}" * (self.power > 0)

    def __call__(self, *arguments: float) -> float:
        z, *values = arguments
        source = self.source.xreplace(values_by_symbol(self.symbols, values))
        signal = signal_of(Terms.of(source, self.side).times_power(self.power))
        with np.errstate(all="ignore"):
            found = signal.transformed(np.array([z], complex))
        return checked(float(found.values[0].real), float(found.errors[0]))


def checked(value: float, error: float) -> float:
    """Return a number, with a warning if it has lost digits; NaN if it has no finite error."""
    if _TOLERANCE * abs(value) + TINY < error < math.inf:
        warn_of_inaccuracy(f"An integral under a running clock came to {value:.10g}, and may be off by {error:.1e}.")
    return value if error < math.inf else math.nan


def shifted_sum(clock: Terms, modes: Terms | None, power: int, z: sp.Expr) -> sp.Expr | None:
    """Return the integral of t**power * exp(-z*t) * modes against a clock, with one transform for each mode."""
    if modes is None:
        return None
    parts = [(laplace(clock, z + term.rate, power + int(term.power)), c) for term, c in modes.parts.items()]
    return sp.oo if any(value is sp.oo for value, _ in parts) else sp.Add(*(c * value for value, c in parts))


@stored("Model/product source")
@dataclass(frozen=True)
class Product(SourceUnderClock):
    """The source whose `side` is clock * occupancy."""

    clock: Terms
    side: Side

    def terms(self) -> Terms:
        """Return the product, with its point masses in the open once they are numbers."""
        if not any(self.occupancy.rates) and len(self.occupancy.rates) == 1:
            return self.clock * Terms.exponential(self.occupancy.losses[0], self.occupancy.total)
        if self.free_symbols and self.clock and self.occupancy.modes is not None:
            return Terms.of(self, self.side)
        masses = Terms(masses=self.clock.masses.items()) * Terms.of(self.occupancy, "tail")
        smooth = replace(self, clock=Terms(self.clock.parts.items()))
        return masses + Terms.of(smooth, self.side) if smooth.clock else masses

    @cached_property
    def _factored(self) -> Terms:
        return self.clock * Terms.of(self.occupancy, "tail")

    @cached_property
    def _other(self) -> Terms:
        """The side that is not the product."""
        if self.side == "increment":
            return tail(self._factored)
        return Terms.point(sp.S.Zero, self.total) - differential(self._factored)

    @cached_property
    def total(self) -> sp.Expr:
        if self.side == "increment":
            return self.integral(self.side, 0, sp.S.Zero)
        return self._factored.at(sp.S.Zero)

    @cached_property
    def may_jump(self) -> bool:
        is_hidden = any(source.may_jump for source in self.clock.sources)
        return is_hidden or bool((self._other if self.side == "tail" else self.clock).masses)

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr:
        return self.integral(self.side, power, z) if self.side == "increment" else laplace(self._other, z, power)

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        if self.side == "increment":
            return super().tail_integral(power, z)
        is_endless = z == 0 and not self.occupancy.dies_out and laplace(self.clock, z, power) is sp.oo
        return sp.oo if is_endless else self.integral(self.side, power, z)

    def formula(self, side: Side, power: int, z: sp.Expr) -> sp.Expr | None:
        if has_stages(self.clock):
            # The chain's own transform has no difference of rates in it, and needs no roots.
            return laplace(self._factored, z, power)
        short = shifted_sum(self.clock, self.occupancy.modes, power, z)
        if short is None or self.is_general or not self.free_symbols or z.has(S):
            return short
        return with_stable_form(short, self.clock, self.occupancy, power, z)

    @property
    def multiplied_out(self) -> Terms | None:
        return None if self.occupancy.modes is None else self.occupancy.modes * self.clock

    def written_out(self, side: Side) -> Terms | None:
        return (self._factored if side == self.side else self._other).written_out()

    def signal(self, side: Side) -> Signal:
        return signal_of(self._factored if side == self.side else self._other)


def multiplied_out(terms: Terms) -> Terms:
    """Return terms with each product written as its clocks times the formula of the process under them, if any."""
    summands = [Terms(masses=terms.masses.items())]
    for term, weight in terms.parts.items():
        source = term.factors[0].source if len(term.factors) == 1 else None
        is_product = isinstance(source, UnderClocks) and term.factors[0].kind == getattr(source, "side", None)
        product = source.multiplied_out if is_product and isinstance(source, UnderClocks) else None
        rest = Terms([(term._replace(factors=()), weight)])
        summands.append(Terms([(term, weight)]) if product is None else rest * product)
    return Terms.total(summands)


def has_stages(clock: Terms) -> bool:
    """Say whether a clock is a sum of whole powers times exponentials, as an Erlang law is."""
    is_stage = (term.is_elementary and term[:2] == (0, sp.oo) and term.power.is_Integer for term in clock.parts)
    return all(is_stage) and clock.masses.keys() <= {sp.S.Zero}
