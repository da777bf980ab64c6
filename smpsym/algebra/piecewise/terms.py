"""The normal form of a function or a measure on [0, oo): terms on intervals, plus point masses.

It is closed under sums and under the products that racing clocks need, and it keeps jumps, which differentiating a
SymPy `Piecewise` loses.

Its core is the piecewise expolynomial, a sum of c * t**k * exp(-a*t) on each interval. Any other function rides along
as a term's `shape` or as one of its `factors`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

import sympy as sp

from smpsym.algebra.expressions.limits import value_at
from smpsym.algebra.expressions.ordering import at_most, earlier, holds_at_most, in_order, later
from smpsym.algebra.expressions.rational import is_zero
from smpsym.algebra.expressions.variables import TIME
from smpsym.errors import ModelError, TooLargeError
from smpsym.storage.tags import stored

if TYPE_CHECKING:
    from smpsym.algebra.piecewise.source import Source

# Each clock in a race multiplies the number of terms, and each pair of terms takes several operations in SymPy.
MAX_TERM_PAIRS = 20_000

# A source's tail G(t), its left limit G(t-), or the measure -dG.
Kind = Literal["tail", "tail_before", "increment"]


@stored("Law/factor")
class Factor(NamedTuple):
    """A function or measure that is known as a whole, through its `Source`."""

    source: Source
    kind: Kind


@stored("Law/term")
class Term(NamedTuple):
    """(t - low)**power * exp(-rate*(t - low)) * shape(t) * factors(t) on [low, high), and 0 elsewhere.

    Counting from `low` keeps coefficients of moderate size however late the interval starts.
    """

    low: sp.Expr = sp.S.Zero
    high: sp.Expr = sp.oo
    power: sp.Expr = sp.S.Zero
    rate: sp.Expr = sp.S.Zero
    shape: sp.Expr = sp.S.One
    factors: tuple[Factor, ...] = ()

    @property
    def is_elementary(self) -> bool:
        """Whether this is a power times an exponential, and nothing else."""
        return self.shape is sp.S.One and not self.factors

    @property
    def length(self) -> sp.Expr:
        # SymPy leaves oo - a as it is, for a symbol that is not declared finite.
        return sp.oo if self.high is sp.oo else self.high - self.low

    def formula(self, time: sp.Expr = TIME) -> sp.Expr:
        """Return the term inside its interval, leaving out its factors."""
        elapsed = time - self.low
        return elapsed**self.power * sp.exp(-self.rate * elapsed) * self.shape.subs(TIME, time)

    def on(self, low: sp.Expr, high: sp.Expr) -> Iterator[tuple[Term, sp.Expr]]:
        """Yield terms and coefficients that sum to this term on a part of its interval."""
        if low == self.low:
            yield self._replace(high=high), sp.S.One
            return
        gap = low - self.low
        moved, decay = self._replace(low=low, high=high), sp.exp(-self.rate * gap)
        if self.power.is_Integer and self.power >= 0:
            for k in range(self.power + 1):
                weight = sp.binomial(self.power, k) * gap ** (self.power - k)
                yield moved._replace(power=sp.Integer(k)), decay * weight
        else:
            yield moved._replace(power=sp.S.Zero, shape=self.shape * (TIME - self.low) ** self.power), decay


@stored("Law/terms")
class Terms:
    """An immutable sum of coefficients times terms (`parts`), and of point masses by their time."""

    def __init__(
        self,
        parts: Iterable[tuple[Term, sp.Expr]] = (),
        masses: Iterable[tuple[sp.Expr, sp.Expr]] = (),
    ) -> None:
        self.parts: dict[Term, sp.Expr] = _merged(
            (term, weight) for term, weight in parts if not at_most(term.high, term.low)
        )
        self.masses: dict[sp.Expr, sp.Expr] = _merged(masses)

    @staticmethod
    def constant(value: sp.Expr, low: sp.Expr = sp.S.Zero, high: sp.Expr = sp.oo) -> Terms:
        return Terms([(Term(low, high), sp.S(value))])

    @staticmethod
    def exponential(rate: sp.Expr, coefficient: sp.Expr = sp.S.One) -> Terms:
        return Terms([(Term(rate=rate), coefficient)])

    @staticmethod
    def point(time: sp.Expr, weight: sp.Expr = sp.S.One) -> Terms:
        return Terms(masses=[(time, weight)])

    @staticmethod
    def of(source: Source, kind: Kind) -> Terms:
        return Terms([(Term(low=source.origin, factors=(Factor(source, kind),)), sp.S.One)])

    @staticmethod
    def total(summands: Iterable[Terms]) -> Terms:
        summands = list(summands)
        if len(summands) == 1:
            return summands[0]
        parts = [part for summand in summands for part in summand.parts.items()]
        return Terms(_aligned(parts), (mass for summand in summands for mass in summand.masses.items()))

    def __bool__(self) -> bool:
        return bool(self.parts or self.masses)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Terms) and (self.parts, self.masses) == (other.parts, other.masses)

    def __hash__(self) -> int:
        return hash((frozenset(self.parts.items()), frozenset(self.masses.items())))

    def __repr__(self) -> str:
        return f"Terms({self.parts}, {self.masses})"

    def __add__(self, other: Terms) -> Terms:
        return Terms.total([self, other])

    def __sub__(self, other: Terms) -> Terms:
        return self + other.scaled(sp.S.NegativeOne)

    def __mul__(self, other: Terms) -> Terms:
        """Return the pointwise product. At most one side may be a measure."""
        if len(self.parts) * len(other.parts) > MAX_TERM_PAIRS:
            raise TooLargeError(
                f"A race of these laws has over {MAX_TERM_PAIRS:,} terms. Race fewer clocks in one state, "
                "or laws with fewer phases or pieces."
            )
        parts = [
            (term, a * b * weight)
            for left, a in self.parts.items()
            for right, b in other.parts.items()
            for term, weight in _product(left, right)
        ]
        masses = [
            (time, weight * function.at(time))
            for measure, function in ((self, other), (other, self))
            for time, weight in measure.masses.items()
        ]
        return Terms(_aligned(parts), masses)

    def scaled(self, factor: sp.Expr) -> Terms:
        """Return the product with a constant."""
        if factor is sp.S.One:
            return self
        return Terms(
            ((term, factor * weight) for term, weight in self.parts.items()),
            ((time, factor * weight) for time, weight in self.masses.items()),
        )

    def times_power(self, power: int) -> Terms:
        """Return the product with t**power."""
        return self * Terms([(Term(power=sp.Integer(power)), sp.S.One)]) if power else self

    def at(self, time: sp.Expr, before: bool = False) -> sp.Expr:
        """Return the function's value at a time, or just before it. Point masses do not count."""
        summands, elementary = [], []
        for term, weight in self.parts.items():
            if before:
                inside = ~holds_at_most(time, term.low) & holds_at_most(time, term.high)
            else:
                inside = holds_at_most(term.low, time) & ~holds_at_most(term.high, time)
            is_plain = term.is_elementary and term.power.is_Integer and term.power >= 0
            if inside is sp.true and is_plain and time == term.low:
                summands.append(weight if term.power == 0 else sp.S.Zero)
            elif inside is sp.true and not term.factors:
                elementary.append(weight * term.formula())
            elif inside is not sp.false:
                summands.append(sp.Piecewise((weight * term_value(term, time, before), inside), (0, True)))
        return sp.Add(value_at(sp.Add(*elementary), time), *summands)

    @cached_property
    def final_value(self) -> sp.Expr:
        """The limit at infinity: `nan` if it cannot be found. A symbolic rate counts as positive."""
        constants: list[sp.Expr] = []
        others: list[sp.Expr] = []
        for term, weight in self.parts.items():
            # Asked `is_negative` of a long integer, SymPy may first test whether it is prime.
            decays = term.rate != 0 and not term.rate.is_extended_negative and term.shape is sp.S.One
            if term.high is sp.oo and not term.factors and not decays:
                (constants if term == Term(low=term.low) else others).append(weight * term.formula())
        value = sp.Add(*constants) + value_at(sp.Add(*others), sp.oo)
        return sp.S.Zero if is_zero(value) else value

    @property
    def may_jump(self) -> bool:
        """Whether a measure has point masses, or a source that is likely to."""
        return bool(self.masses) or any(source.may_jump for source in self.sources)

    @property
    def breakpoints(self) -> set[sp.Expr]:
        """The times after 0 at which an interval starts or ends or a mass sits; sources have their own."""
        ends = {end for term in self.parts for end in (term.low, term.high)}
        return (ends | set(self.masses)) - {sp.S.Zero, sp.oo}

    @property
    def sources(self) -> set[Source]:
        return {factor.source for term in self.parts for factor in term.factors}

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        values = [value for term, weight in self.parts.items() for value in (*term[:5], weight)]
        values += [*self.masses, *self.masses.values()]
        return set().union(*(part.free_symbols for part in (*values, *self.sources))) - {TIME}

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> Terms:
        """Return the terms with values for symbols. Unlike a law's `subs`, this takes no limits."""

        def replaced(term: Term) -> Term:
            factors = tuple(Factor(source.xreplace(values), kind) for source, kind in term.factors)
            low, high, power, rate, shape = (value.xreplace(values) for value in term[:5])
            return Term(low, high, power, rate, shape, factors)

        return Terms(
            ((replaced(term), weight.xreplace(values)) for term, weight in self.parts.items()),
            ((time.xreplace(values), weight.xreplace(values)) for time, weight in self.masses.items()),
        )

    def written_out(self) -> Terms | None:
        """Return the same terms with every source replaced by its formula; None if one has none."""
        if not self.sources:
            return self
        summands = [Terms(masses=self.masses.items())]
        for term, weight in self.parts.items():
            product = Terms([(term._replace(factors=()), weight)])
            # The measure comes last, so that its masses meet each function's value on the proper side.
            before = Terms.constant(sp.S.One)
            for source, kind in sorted(term.factors, key=lambda factor: factor.kind == "increment"):
                formula = source.written_out("increment" if kind == "increment" else "tail")
                if formula is None:
                    return None
                if kind == "tail_before":
                    before = before * formula
                else:
                    product = product * formula
            masses = ((time, mass * _before(before, time)) for time, mass in product.masses.items())
            summands.append(Terms((Terms(product.parts.items()) * before).parts.items(), masses))
        return Terms.total(summands)

    def expression(self, time: sp.Expr = TIME) -> sp.Expr | None:
        """Return the function as a SymPy expression, without point masses; None if a source has none."""
        written = self.written_out()
        if written is None:
            return None
        parts = written.parts.items()
        ends = in_order({sp.S.Zero, sp.oo} | {end for term, _ in parts for end in (term.low, term.high)})
        if ends is None:
            return sp.Add(*(_switched(weight * term.formula(time), term, time) for term, weight in parts))
        pieces = []
        for low, high in pairwise(ends):
            active = [(term, c) for term, c in parts if at_most(term.low, low) and at_most(high, term.high)]
            pieces.append((_grouped(active, time), sp.true if high is sp.oo else time < high))
        return sp.Piecewise(*pieces)


def term_value(term: Term, time: sp.Expr, before: bool = False) -> sp.Expr:
    """Return a term's value at a time in its interval or at either end."""
    value = value_at(term.formula(), time)
    for source, kind in term.factors:
        if kind == "increment":
            raise ModelError("A density cannot be used as a function here. Put it inside an Integral.")
        value *= source.value(time, before or kind == "tail_before")
    return value


def _before(function: Terms, time: sp.Expr) -> sp.Expr:
    return sp.S.One if time == 0 else function.at(time, before=True)


def _switched(value: sp.Expr, term: Term, time: sp.Expr) -> sp.Expr:
    inside = sp.And(term.low == 0 or time >= term.low, term.high is sp.oo or time < term.high)
    return sp.Piecewise((value, inside), (0, True))


def _grouped(parts: Iterable[tuple[Term, sp.Expr]], time: sp.Expr) -> sp.Expr:
    """Write a sum with each exponential once, as in (1 + a*t)*exp(-a*t)."""
    polynomials: dict[Term, list[sp.Expr]] = {}
    for term, weight in parts:
        common = term._replace(power=sp.S.Zero, high=sp.oo)
        polynomials.setdefault(common, []).append(weight * (time - term.low) ** term.power)
    return sp.Add(*(sp.Add(*summands) * common.formula(time) for common, summands in polynomials.items()))


def _merged(items: Iterable[tuple[sp.Basic, sp.Expr]]) -> dict[sp.Basic, sp.Expr]:
    merged: dict[sp.Basic, sp.Expr] = {}
    summed = set()
    for key, weight in items:
        if key in merged:
            merged[key] += weight
            summed.add(key)
        else:
            merged[key] = weight
    return {
        key: weight
        for key, weight in merged.items()
        if weight is not sp.S.Zero and not (key in summed and is_zero(weight))
    }


def _product(left: Term, right: Term) -> Iterator[tuple[Term, sp.Expr]]:
    low, high = later(left.low, right.low), earlier(left.high, right.high)
    if at_most(high, low):
        return
    if (low, high) not in (left[:2], right[:2]):
        high = later(low, high)
    factors = tuple(sorted(left.factors + right.factors, key=hash))
    for a, x in left.on(low, high):
        for b, y in right.on(low, high):
            yield Term(low, high, a.power + b.power, a.rate + b.rate, a.shape * b.shape, factors), x * y


def _aligned(parts: list[tuple[Term, sp.Expr]]) -> Iterator[tuple[Term, sp.Expr]]:
    """Cut like terms at each other's ends, so that those which cancel on an interval vanish."""
    families: dict[object, list[tuple[Term, sp.Expr]]] = {}
    for term, weight in parts:
        families.setdefault(term[3:], []).append((term, weight))
    for family in families.values():
        intervals = {term[:2] for term, _ in family}
        ends = in_order(end for interval in intervals for end in interval) if len(intervals) > 1 else []
        place = {end: index for index, end in enumerate(ends or [])}
        for term, weight in family:
            if ends:
                for low, high in pairwise(ends[place[term.low] : place[term.high] + 1]):
                    yield from ((piece, weight * factor) for piece, factor in term.on(low, high))
            elif ends is None and term.low != 0 and term == Term(low=term.low):
                # Constants that run to infinity all start at 0, where they can cancel in any order.
                yield from ((Term(), weight), (Term(high=term.low), -weight))
            else:
                yield term, weight
