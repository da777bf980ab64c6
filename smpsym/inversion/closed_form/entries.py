"""Transforms of kernel entries, where they are rational in S and in delays exp(-d*S)."""

from collections.abc import Iterator
from dataclasses import fields

import sympy as sp

from smpsym.algebra.expressions.special import plain
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.algebra.linear.equation import Equation, Row
from smpsym.algebra.piecewise.source import Source
from smpsym.algebra.piecewise.terms import Term, Terms

# A passage time with more unknowns than this is not solved in S just to serve as a clock.
_MAX_NESTED_UNKNOWNS = 100


class NotRational(Exception):
    """A transform is no rational function of S and of delays. Its argument, if any, is the state to blame."""


def entry_transform(terms: Terms) -> sp.Expr:
    """Return the transform of terms, or raise `NotRational` without trying any integral."""
    if not may_be_rational(terms):
        raise NotRational
    summands = [weight * sp.exp(-S * time) for time, weight in terms.masses.items()]
    for term, weight in terms.parts.items():
        summands.append(weight * (_with_sources(term) if term.factors else _explicit(term)))
    return sp.Add(*summands)


def is_rational(expression: sp.Expr) -> bool:
    """Say whether an expression is a rational function of S and of delays."""
    if expression == S or not expression.has(S):
        return True
    if isinstance(expression, sp.exp):
        return all(part.as_independent(S, as_Add=False)[1] in (1, S) for part in exponent_parts(expression))
    is_arithmetic = expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer)
    return bool(is_arithmetic) and all(map(is_rational, expression.args))


def exponent_parts(exponential: sp.exp) -> tuple[sp.Expr, ...]:
    return sp.Add.make_args(sp.expand_mul(exponential.exp))


def may_be_rational(part: object) -> bool:
    """Look through terms, and the sources and equations inside them, for what rules out a rational transform."""
    if isinstance(part, Terms):
        return all(map(_is_exponential_polynomial, part.parts)) and all(map(may_be_rational, part.sources))
    if isinstance(part, Source):
        return all(may_be_rational(getattr(part, field.name)) for field in fields(part))
    if isinstance(part, Equation):
        inner = (terms for row in part.rows if isinstance(row, Row) for terms in row.all_terms)
        return len(part.rows) <= _MAX_NESTED_UNKNOWNS and all(map(may_be_rational, inner))
    return True


def _is_exponential_polynomial(term: Term) -> bool:
    is_wave = isinstance(term.shape, sp.cos | sp.sin) and not term.shape.args[0].diff(TIME).has(TIME)
    return bool(term.power.is_Integer and term.power >= 0 and (term.shape is sp.S.One or is_wave))


def _explicit(term: Term) -> sp.Expr:
    return sp.Add(*(weight * _endless(piece) * sp.exp(-S * piece.low) for piece, weight in _switched_on(term)))


def _switched_on(term: Term) -> Iterator[tuple[Term, sp.Expr]]:
    """Write a term as terms that start at its two ends and never stop."""
    yield term, sp.S.One
    if term.high is not sp.oo:
        yield from ((piece, -weight) for piece, weight in term.on(term.high, sp.oo))


def _endless(term: Term) -> sp.Expr:
    """Return the transform of a term that never stops, with time counted from its start."""
    z, order = S + term.rate, int(term.power) + 1
    if term.shape is sp.S.One:
        return sp.factorial(term.power) / z**order
    frequency = term.shape.args[0].diff(TIME)
    real, imaginary = sp.S.One, sp.S.Zero
    for _ in range(order):
        real, imaginary = sp.expand(z * real - frequency * imaginary), sp.expand(z * imaginary + frequency * real)
    value, slope = (part.subs(TIME, term.low) for part in (term.shape, term.shape.fdiff()))
    return sp.factorial(term.power) * (value * real + slope * imaginary) / (z**2 + frequency**2) ** order


def _with_sources(term: Term) -> sp.Expr:
    (source, kind), *others = term.factors
    if not others and term.shape is sp.S.One and (term.low, term.high) == (source.origin, sp.oo):
        rule = source.increment_integral if kind == "increment" else source.tail_integral
        known = rule(int(term.power), S + term.rate)
        if known is not None:
            if not is_rational(known := plain(known)):
                raise NotRational
            return known * sp.exp(-S * term.low)
    written = Terms([(term, sp.S.One)]).written_out()
    if written is None:
        raise NotRational
    return entry_transform(written)
