"""Differentials and antiderivatives of terms, with jumps as point masses.

The differential is that of Lebesgue and Stieltjes. An antiderivative is sought by parts: a guess is differentiated,
and kept if taking its differential away leaves fewer terms that are not elementary.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from smpsym.algebra.expressions.ordering import at_most
from smpsym.algebra.expressions.short_forms import joined, tidy
from smpsym.algebra.expressions.special import plain, upper_gamma
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.smooth import smooth_terms
from smpsym.algebra.piecewise.source import Side, Source
from smpsym.algebra.piecewise.switches import split_at_switches
from smpsym.algebra.piecewise.terms import Factor, Term, Terms, term_value
from smpsym.algebra.piecewise.transform import integral, laplace
from smpsym.algebra.piecewise.unlisted import log_unlisted
from smpsym.errors import ModelError
from smpsym.numerics.arrays import Floats
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.signals.tails import TailSignal
from smpsym.storage.tags import stored

# Each step removes one such term or more. Beyond this many, the integral is left to quadrature.
_MAX_BY_PARTS_STEPS = 12


def differential(function: Terms) -> Terms:
    """Return the measure d(function), where the function is 0 before time 0."""
    summands = [Terms(masses=_jumps(function))]
    for term, weight in function.parts.items():
        parts = [(term, -term.rate * weight), (term._replace(power=term.power - 1), term.power * weight)]
        summands.append(Terms(parts))
        if term.shape is not sp.S.One:
            slope = smooth_terms(term.shape.diff(TIME), term.low, term.high)
            summands.append(Terms([(term._replace(shape=sp.S.One), weight)]) * slope)
        for position, (source, _) in enumerate(term.factors):
            # Earlier factors are taken just before the jump, so that a shared jump counts once.
            others = [Factor(other.source, "tail_before") for other in term.factors[:position]]
            rest = term._replace(factors=(*others, *term.factors[position + 1 :]))
            summands.append(Terms([(rest, -weight)]) * increment_of(source))
    return Terms.total(summands)


def increment_of(source: Source) -> Terms:
    """Return a source's measure, in explicit terms if it is an integral of them."""
    if isinstance(source, Tail) and source.formula is None:
        return source.measure
    return Terms.of(source, "increment")


def _jumps(function: Terms) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    starts: dict[sp.Expr, list[tuple[Term, sp.Expr]]] = {}
    for term, weight in function.parts.items():
        if term.high is not sp.oo:
            yield term.high, -weight * term_value(term, term.high, before=True)
        if term.factors:
            yield term.low, weight * term_value(term, term.low, before=True)
        else:
            starts.setdefault(term.low, []).append((term._replace(high=sp.oo), weight))
    for low, parts in starts.items():
        value = Terms(parts).at(low)
        if value.has(sp.nan, sp.zoo) or value.is_infinite:
            formula = sp.Add(*(weight * term.formula(sp.Symbol("t")) for term, weight in parts))
            raise ModelError(f"{formula} has no finite value that can be found at t = {low}. Rewrite it there.")
        yield low, value


def antiderivative(measure: Terms) -> Terms | None:
    """Return the function t -> measure([0, t]) in closed form, or None."""
    found = []
    for _ in range(_MAX_BY_PARTS_STEPS):
        hard = _hard_terms(measure)
        if not hard:
            found += [Terms.constant(weight, time) for time, weight in measure.masses.items()]
            return Terms.total([*found, *(_elementary(term).scaled(c) for term, c in measure.parts.items())])
        for term in hard:
            guess, slope = _guess(term, measure.parts[term])
            if len(_hard_terms(measure - slope)) < len(hard):
                measure = measure - slope
                found.append(guess)
                break
        else:
            return None
    return None


def _hard_terms(measure: Terms) -> list[Term]:
    def is_easy(term: Term) -> bool:
        whole = term.power.is_Integer and term.power >= 0
        return term.is_elementary and not (term.power + 1).is_nonpositive and (whole or not term.rate.is_negative)

    return [term for term in measure.parts if not is_easy(term)]


def _guess(term: Term, weight: sp.Expr) -> tuple[Terms, Terms]:
    """Return a function whose differential holds this term, as for a race's survival, and that differential."""
    factors = tuple(sorted((Factor(source, "tail") for source, _ in term.factors), key=hash))
    exponentials = sp.Mul(*(factor for factor in sp.Mul.make_args(term.shape) if isinstance(factor, sp.exp)))
    for power in (sp.S.Zero, term.power):
        base = Terms([(term._replace(power=power, shape=exponentials, factors=factors), sp.S.One)])
        if power.is_negative:
            continue
        slope = _without_left_limits(differential(base))
        if term in slope.parts:
            scale = tidy(joined(weight / slope.parts[term]))
            return base.scaled(scale), slope.scaled(scale)
    return Terms(), Terms()


def _without_left_limits(measure: Terms) -> Terms:
    def simplified(term: Term) -> Term:
        factors = (
            Factor(source, "tail" if kind == "tail_before" and not source.may_jump else kind)
            for source, kind in term.factors
        )
        return term._replace(factors=tuple(sorted(factors, key=hash)))

    return Terms(((simplified(term), c) for term, c in measure.parts.items()), measure.masses.items())


def _elementary(term: Term) -> Terms:
    if term.rate == 0:
        parts = [(term._replace(power=term.power + 1), 1 / (term.power + 1))]
    elif not term.power.is_Integer:
        order, elapsed = term.power + 1, TIME - term.low
        rest = Term(term.low, term.high, shape=upper_gamma(order, term.rate * elapsed))
        parts = [(Term(term.low, term.high), sp.gamma(order) / term.rate**order), (rest, -1 / term.rate**order)]
    else:
        whole = sp.factorial(term.power) / term.rate ** (term.power + 1)
        parts = [(Term(term.low, term.high), whole)]
        parts += [
            (term._replace(power=sp.Integer(k)), -whole * term.rate**k / sp.factorial(k)) for k in range(term.power + 1)
        ]
    if term.high is not sp.oo:
        parts.append((Term(low=term.high), sp.Add(*(c * piece.formula(term.high) for piece, c in parts))))
    return Terms(parts)


def total_mass(measure: Terms) -> sp.Expr:
    """Return the measure of [0, oo)."""
    return tidy(plain(laplace(measure, sp.S.Zero)))


def cumulative(measure: Terms) -> Terms:
    """Return the function t -> measure([0, t]); without a closed form, as its total less its tail."""
    closed = antiderivative(measure)
    if closed is not None:
        return closed
    mass = total_mass(measure)
    if mass is sp.oo:
        return Terms([(Term(shape=running_integral(measure)), sp.S.One)])
    return Terms.constant(mass) - Terms.of(Tail(measure, mass), "tail")


def tail(measure: Terms) -> Terms:
    """Return the function t -> measure((t, oo)) of a finite measure."""
    rising = cumulative(measure)
    return tidied(Terms.constant(rising.final_value) - rising)


def tidied(terms: Terms) -> Terms:
    """Return the same terms with short coefficients."""
    return Terms(
        ((term, tidy(weight)) for term, weight in terms.parts.items()),
        ((time, tidy(weight)) for time, weight in terms.masses.items()),
    )


def running_integral(measure: Terms, onwards: bool = False) -> sp.Expr | None:
    """Return measure([0, TIME]), or measure((TIME, oo)), as integrals; None if a source has no formula."""
    written = measure.written_out()
    if written is None:
        return None
    intervals: dict[tuple[sp.Expr, sp.Expr], list[sp.Expr]] = {}
    for term, weight in written.parts.items():
        intervals.setdefault(term[:2], []).append(weight * term.formula())
    summands = [
        sp.Piecewise((weight, time > TIME if onwards else time <= TIME), (0, True))
        for time, weight in written.masses.items()
    ]
    now = sp.Dummy("now", positive=True)
    for (low, high), formulas in intervals.items():
        reached = now if high is sp.oo else sp.Min(now, high)
        reached = reached if at_most(low, sp.S.Zero) else sp.Max(reached, low)
        limits = (reached, high) if onwards else (low, reached)
        summands.append(integral(sp.Add(*formulas), *limits).xreplace({now: TIME}))
    return sp.Add(*summands)


@stored("Law/tail source")
@dataclass(frozen=True)
class Tail(Source):
    """The tail of a measure that is given in terms. `formula` is that tail, if it is known."""

    measure: Terms
    mass: sp.Expr
    formula: Terms | None = None

    @property
    def total(self) -> sp.Expr:
        return self.mass

    @property
    def may_jump(self) -> bool:
        return self.measure.may_jump

    def increment_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return self.mass if power == 0 and z == 0 else laplace(self.measure, z, power)

    def tail_integral(self, power: int, z: sp.Expr) -> sp.Expr | None:
        return super().tail_integral(power, z) if self.formula is None else laplace(self.formula, z, power)

    def log_unlisted(self, times: Floats) -> Floats:
        return log_unlisted(self.measure, times)

    def written_out(self, side: Side) -> Terms | None:
        if side == "increment":
            return self.measure.written_out()
        if self.formula is not None:
            return self.formula.written_out()
        shape = running_integral(self.measure, onwards=True)
        if shape is None:
            return None
        pieces = split_at_switches(shape)
        return Terms.total(smooth_terms(piece, low, high) for low, high, piece in pieces)

    def signal(self, side: Side) -> Signal:
        if side == "increment":
            return signal_of(self.measure)
        if self.formula is not None:
            return signal_of(self.formula)
        return TailSignal(signal_of(self.measure), float(self.mass))

    def value(self, time: sp.Expr, before: bool) -> sp.Expr:
        if self.formula is not None or time is sp.oo:
            return super().value(time, before)
        return self.mass - mass_until(self.measure, time, before)


def mass_until(measure: Terms, time: sp.Expr, before: bool = False) -> sp.Expr:
    """Return the measure of [0, time], or of [0, time)."""
    if time is sp.oo:
        return total_mass(measure)
    at_the_end = sp.S.Zero if before else measure.masses.get(time, sp.S.Zero)
    return total_mass(measure * Terms.constant(sp.S.One, high=time)) + at_the_end
