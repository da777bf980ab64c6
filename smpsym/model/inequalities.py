"""Regions of the parameters that inequalities describe, and what holds throughout one.

Each product of symbols counts as a variable of its own, which makes the inequalities linear. Fourier-Motzkin
elimination then shows whether they contradict each other. So a region may be empty without being known to be.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import sympy as sp

from smpsym.algebra.expressions.ordering import assuming_positive
from smpsym.declarations.conditions import Condition, Possibility

# Both the pieces of a region and the rows of an elimination can multiply at each step. Past this many, the work stops
# with the answer that is always safe: a larger region, or one that may not be empty.
_MOST_PARTS = 200

# All the conditions of one piece hold together.
Piece = tuple[Condition, ...]
_Row = tuple[dict[sp.Expr, sp.Expr], bool]


def where_possible(possibility: Possibility) -> list[Piece]:
    """Return the pieces on which all the margins of some way are positive."""
    return [piece for way in possibility for piece in _all_of(_pieces(margin, True) for margin in way)]


def where_impossible(possibility: Possibility) -> list[Piece]:
    """Return the other pieces."""
    return _all_of([piece for margin in way for piece in _pieces(-margin, False)] for way in possibility)


@dataclass(frozen=True)
class Region:
    """A union of pieces. Symbols count as positive, or else as not negative, unless they are declared otherwise."""

    pieces: tuple[Piece, ...] = ((),)
    has_positive_symbols: bool = True

    def __bool__(self) -> bool:
        return bool(self.pieces)

    def within(self, others: Sequence[Piece]) -> Region:
        """Return the intersection with a union of other pieces."""
        if len(self.pieces) * len(others) > _MOST_PARTS:
            return self
        pieces = (piece for piece in _all_of([self.pieces, others]) if _may_hold(piece, self.has_positive_symbols))
        return replace(self, pieces=tuple(pieces))

    def implies(self, condition: Condition) -> bool:
        return not self.within(_pieces(-condition.margin, not condition.strict))

    def point(self) -> dict[sp.Symbol, sp.Expr] | None:
        """Return values inside the region for its symbols, if a random search near its numbers finds any."""
        generator, margins = random.Random(0), sp.Tuple(*(margin for piece in self.pieces for margin, _ in piece))
        sizes = sorted({sp.S.One, *(abs(x) for x in margins.atoms(sp.Rational) if x != 0)})
        symbols = sorted(margins.free_symbols, key=sp.default_sort_key)
        for _ in range(_MOST_PARTS):
            point = {x: generator.choice(sizes) * sp.Rational(generator.randrange(1, 3000), 997) for x in symbols}
            if any(all(margin.xreplace(point).is_positive for margin, _ in piece) for piece in self.pieces):
                return point
        return None

    def described(self, pieces: Sequence[Piece]) -> sp.Basic:
        """Return a short condition for lying in one of some pieces, given that the values are in this region."""
        short = []
        for piece in (piece for piece in pieces if self.within([piece])):
            kept = list(piece)
            for condition in piece:
                others = [other for other in kept if other != condition]
                kept = others if self.within([tuple(others)]).implies(condition) else kept
            short.append(tuple(kept))
        for piece in list(short := list(dict.fromkeys(short))):
            inside = self.within([piece])
            if any(other != piece and all(map(inside.implies, other)) for other in short):
                short.remove(piece)
        return sp.Or(*(sp.And(*map(_relation, piece)) for piece in short))

    def simplified(self, formula: sp.Expr) -> sp.Expr:
        """Return a formula without the minima, maxima and cases that the region decides."""

        def decided(part: sp.Basic) -> sp.Basic:
            if isinstance(part, sp.Min | sp.Max):
                sign, kept = 1 if isinstance(part, sp.Max) else -1, list(part.args)
                for one in part.args:
                    if any(other != one and self.implies(Condition(sign * (other - one))) for other in kept):
                        kept.remove(one)
                return part.func(*kept)
            if isinstance(part, sp.Integral):
                return sp.S.Zero if any(len(set(limit[1:])) < len(limit[1:]) for limit in part.limits) else part
            margin, strict = part.gts - part.lts, isinstance(part, sp.Lt | sp.Gt)
            if self.implies(Condition(margin, strict)):
                return sp.true
            return sp.false if self.implies(Condition(-margin, not strict)) else part

        kinds = (sp.Min, sp.Max, sp.Integral, sp.Lt, sp.Le, sp.Gt, sp.Ge)
        return formula.replace(lambda part: isinstance(part, kinds), decided)


def _all_of(unions: Iterable[Sequence[Piece]]) -> list[Piece]:
    return [tuple(dict.fromkeys(each for piece in choice for each in piece)) for choice in product(*unions)]


def _pieces(margin: sp.Expr, strict: bool) -> list[Piece]:
    """Return where a margin is positive, or not negative, with no minimum, maximum or modulus as a term."""
    margin = sp.expand_mul(margin, deep=False)
    for term in sp.Add.make_args(margin):
        factor, kink = term.as_coeff_Mul()
        if isinstance(kink, sp.Min | sp.Max | sp.Abs):
            choices = [kink.args[0], -kink.args[0]] if isinstance(kink, sp.Abs) else kink.args
            unions = [_pieces(margin - term + factor * choice, strict) for choice in choices]
            is_enough_once = isinstance(kink, sp.Min) == bool(factor < 0)
            return [piece for union in unions for piece in union] if is_enough_once else _all_of(unions)
    return [(Condition(margin, strict),)]


def _may_hold(piece: Piece, has_positive_symbols: bool) -> bool:
    rows: list[_Row] = [(_coefficients(margin), strict) for margin, strict in piece]
    variables = sorted({x for row, _ in rows for x in row} - {sp.S.One}, key=sp.default_sort_key)
    signed = ((x, assuming_positive(x)[0]) for x in variables)
    rows += [
        ({x: sp.S.One}, has_positive_symbols and bool(value.is_positive)) for x, value in signed if value.is_nonnegative
    ]
    for x in variables:
        above, below = ([row for row in rows if sign * row[0].get(x, 0) > 0] for sign in (1, -1))
        if len(above) * len(below) > _MOST_PARTS:
            return True
        rows = [row for row in rows if not row[0].get(x, 0)] + [_without(x, a, b) for a in above for b in below]
    return all(row.get(sp.S.One, 0) > 0 if strict else row.get(sp.S.One, 0) >= 0 for row, strict in rows)


def _coefficients(margin: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    found: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(margin):
        number, variable = (term, sp.S.One) if term.is_comparable else term.as_coeff_Mul()
        found[variable] = found.get(variable, sp.S.Zero) + number
    return found


def _without(x: sp.Expr, above: _Row, below: _Row) -> _Row:
    (a, is_a_strict), (b, is_b_strict) = above, below
    row = {y: b.get(y, 0) * a[x] - a.get(y, 0) * b[x] for y in (a.keys() | b.keys()) - {x}}
    return row, is_a_strict or is_b_strict


def _relation(condition: Condition) -> sp.Basic:
    terms = sp.Add.make_args(condition.margin)
    lesser = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    return (sp.Gt if condition.strict else sp.Ge)(condition.margin + lesser, lesser).canonical
