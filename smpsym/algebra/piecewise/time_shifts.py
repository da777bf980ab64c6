"""Changes of the time axis: another unit, a delay, or a later start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.ordering import at_most, later
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.terms import Factor, Term, Terms
from smpsym.numerics.arrays import EPS, Complexes, Floats, Transform
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide
from smpsym.storage.tags import stored

# The time, the delay and the scale are each rounded once, and so are their difference and quotient.
_ROUNDINGS = 4
# A time so near the start that rounding is over this share of it stays as it is, since a tail can be steep there.
_LARGEST_MOVE = 1e-9


def stretched(terms: Terms, scale: sp.Expr, delay: sp.Expr, is_measure: bool) -> Terms:
    """Return what the function or measure becomes when each time x is moved to scale*x + delay."""
    parts = []
    for term, weight in terms.parts.items():
        low, high = (sp.expand_mul(scale * end + delay) if end is not sp.oo else end for end in term[:2])
        shape = term.shape.subs(TIME, (TIME - delay) / scale)
        factors = tuple(Factor(Moved(source, scale, delay), kind) for source, kind in term.factors)
        # A source's increment is a measure already, and needs no change of density.
        has_density = is_measure and all(kind != "increment" for _, kind in term.factors)
        moved = Term(low, high, term.power, term.rate / scale, shape, factors)
        parts.append((moved, weight / scale ** (term.power + int(has_density))))
    return Terms(parts, ((sp.expand_mul(scale * time + delay), mass) for time, mass in terms.masses.items()))


def advanced(function: Terms, age: sp.Expr) -> Terms:
    """Return t -> function(t + age)."""
    parts = []
    for term, weight in function.parts.items():
        if at_most(term.high, age):
            continue
        for piece, factor in term.on(later(term.low, age), later(term.high, age)):
            factors = tuple(Factor(Advanced(source, age), kind) for source, kind in piece.factors)
            shape = piece.shape.subs(TIME, TIME + age)
            high = sp.oo if piece.high is sp.oo else piece.high - age
            moved = piece._replace(low=piece.low - age, high=high, shape=shape, factors=factors)
            parts.append((moved, weight * factor))
    return Terms(parts)


@stored("Law/moved source")
@dataclass(frozen=True)
class Moved(Source):
    """A source on the time axis scale*x + delay."""

    source: Source
    scale: sp.Expr
    delay: sp.Expr

    @property
    def origin(self) -> sp.Expr:
        return sp.expand_mul(self.scale * self.source.origin + self.delay)

    @property
    def total(self) -> sp.Expr:
        return self.source.total

    @property
    def may_jump(self) -> bool:
        return self.source.may_jump

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        value = self.source.increment_integral(power, z * self.scale)
        return None if value is None else self.scale**power * value

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        value = self.source.tail_integral(power, z * self.scale)
        return None if value is None else self.scale ** (power + 1) * value

    def moment_after(self, power: int, time: sp.Expr) -> sp.Expr | None:
        value = self.source.moment_after(power, (time - self.delay) / self.scale)
        return None if value is None else self.scale**power * value

    def log_unlisted(self, times: Floats) -> Floats:
        return self.source.log_unlisted((times - float(self.delay)) / float(self.scale))

    def written_out(self, side: Side) -> Terms | None:
        written = self.source.written_out(side)
        return None if written is None else stretched(written, self.scale, self.delay, side == "increment")

    def signal(self, side: Side) -> Signal | None:
        inner = self.source.signal(side)
        return None if inner is None else _MovedSignal(inner, float(self.scale), float(self.delay), side, self.may_jump)


@stored("Law/advanced source")
@dataclass(frozen=True)
class Advanced(Source):
    """What remains of a source after `age`, with the time counted from there."""

    source: Source
    age: sp.Expr

    @property
    def origin(self) -> sp.Expr:
        return later(self.source.origin, self.age) - self.age

    @property
    def total(self) -> sp.Expr:
        return self.source.value(self.age, before=False) if self.origin == 0 else self.source.total

    @property
    def may_jump(self) -> bool:
        return self.source.may_jump

    def moment_after(self, power: int, time: sp.Expr) -> sp.Expr | None:
        return self.source.moment_after(power, time + self.age)

    def log_unlisted(self, times: Floats) -> Floats:
        return self.source.log_unlisted(times + float(self.age))

    def written_out(self, side: Side) -> Terms | None:
        written = self.source.written_out(side)
        if written is None:
            return None
        ahead = ((time - self.age, mass) for time, mass in written.masses.items() if not at_most(time, self.age))
        return Terms(advanced(written, self.age).parts.items(), ahead)

    def signal(self, side: Side) -> Signal | None:
        inner = self.source.signal(side)
        return None if inner is None else _MovedSignal(inner, 1.0, -float(self.age), side, self.may_jump)


@dataclass(frozen=True)
class _MovedSignal(Signal):
    """A signal on the time axis scale*x + delay. A negative delay cuts off its start."""

    inner: Signal
    scale: float
    delay: float
    side: Side
    may_jump: bool

    @property
    def start(self) -> float:
        return max(self.scale * self.inner.start + self.delay, 0.0)

    @property
    def end(self) -> float:
        return self.scale * self.inner.end + self.delay

    @property
    def abscissa(self) -> float:
        return self.inner.abscissa / self.scale

    def _rounding(self, times: Floats | float) -> Floats:
        """Return how far rounding may have taken some times on the inner axis."""
        return _ROUNDINGS * EPS * (np.abs(times) + abs(self.delay) / self.scale)

    def _inner_horizon(self, horizon: float) -> float:
        inner = (horizon - self.delay) / self.scale
        return float(inner + self._rounding(inner))

    def _moved(self, times: Floats) -> Floats:
        """Return inner times on this axis. One within rounding of a short decimal becomes it, so 0.1 + 0.2 is 0.3."""
        moved, rounding = self.scale * times + self.delay, self.scale * self._rounding(times)
        if not self.may_jump:
            return moved
        with np.errstate(all="ignore"):
            unit = 10.0 ** np.floor(-np.log10(10 * rounding))
            decimals = np.round(moved * unit) / unit
            return np.where(np.abs(decimals - moved) <= rounding, decimals, moved)

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(((origin - self.delay) + elapsed) / self.scale)
        if self.may_jump and self.side == "tail":
            # In floats 0.3 - 0.1 is below 0.2, so a time that is meant to be at a jump is moved to the side asked for.
            rounding = self._rounding(times)
            times = np.where(rounding < _LARGEST_MOVE * times, times - rounding if before else times + rounding, times)
        found = self.inner.wide(times[times >= 0], before).placed(times >= 0)
        return found * Wide(1 / self.scale) if self.side == "increment" else found

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        times, weights = self.inner.masses(self._inner_horizon(horizon))
        times = self._moved(times)
        ahead = (times > 0 if self.delay < 0 else times >= 0) & (times <= horizon)
        return times[ahead], weights[ahead]

    def breaks(self, horizon: float) -> Floats:
        times = self._moved(np.append(0, self.inner.breaks(self._inner_horizon(horizon))))
        return times[(times > 0) & (times <= horizon)]

    def transformed(self, z: Complexes) -> Transform:
        if self.delay < 0:
            return super().transformed(z)
        factor = np.exp(-z * self.delay) * (1 if self.side == "increment" else self.scale)
        return self.inner.transformed(z * self.scale).times(factor, np.abs(z) * self.delay)
