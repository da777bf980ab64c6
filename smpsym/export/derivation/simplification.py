"""Kernel entries and closed forms as an author would write them: factors pulled out, and recurring parts named."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cache

import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.expressions.short_forms import size

# These bind a variable, or are fragile, and so are never taken apart.
WHOLE = (sp.Integral, sp.Subs, sp.Derivative, sp.RootSum, sp.CRootOf, sp.Sum, Computed)
# Common factors are sought in every sum of a formula. In a longer one that is slow, and seldom finds any.
_MAX_TERMS_TO_FACTOR = 12
# To SymPy, exp(p/q) is exp(1/q) to the power p, and to find the sign of a sum it may factor a polynomial of that
# degree. The bound is a round number, far below the degree of 150,001 at which that was seen not to end.
_MAX_DEGREE = 1000


def _rebuilt(formula: sp.Expr, change: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Apply a change to every part of a formula, the innermost first."""

    @cache
    def visit(part: sp.Basic) -> sp.Basic:
        if not part.args or isinstance(part, WHOLE):
            return part
        arguments = tuple(map(visit, part.args))
        return change(part if arguments == part.args else part.func(*arguments))

    return visit(formula)


def is_unsafe_to_rebuild(formula: sp.Expr) -> bool:
    """Say whether SymPy's constructors might not return on the parts of a formula."""
    exponents = (part.exp for part in formula.atoms(sp.exp))
    return not formula.is_number and any(x.is_Rational and abs(x.p) > _MAX_DEGREE for x in exponents)


def polished(formula: sp.Expr) -> sp.Expr:
    """Return the formula with one exponential in each product, and common factors outside their sums."""
    if is_unsafe_to_rebuild(formula):
        return formula

    def change(part: sp.Expr) -> sp.Expr:
        exponents = [factor.exp for factor in part.args if isinstance(factor, sp.exp)] if part.is_Mul else []
        if len(exponents) > 1:
            others = (factor for factor in part.args if not isinstance(factor, sp.exp))
            return sp.Mul(*others, sp.exp(change(sp.Add(*exponents))))
        if not part.is_Add or len(part.args) > _MAX_TERMS_TO_FACTOR or part.has(sp.oo, -sp.oo):
            return part
        if all(term.could_extract_minus_sign() for term in part.args):
            return sp.Mul(-1, *sp.Mul.make_args(change(-part)), evaluate=False)
        factored = sp.gcd_terms(part, fraction=False)
        # Factoring 1 - x/2 gains nothing, but a factor that every term shows is pulled out even at equal size.
        is_shown = not any(term.is_Number for term in part.args)
        return factored if size(factored) < size(part) + is_shown else part

    return _rebuilt(formula, change)


def monic(formula: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Return the formula with s + 0.001 in its denominators, where exact arithmetic has left 1000*s + 1."""

    def change(part: sp.Expr) -> sp.Expr:
        if not (part.is_Pow and part.exp.is_Integer and part.base.is_Add and part.base.has(variable)):
            return part
        terms = (term.as_coeff_exponent(variable) for term in part.base.args)
        lead = max(terms, key=lambda term: term[1] if term[1].is_Integer else 0)[0]
        return lead**part.exp * (part.base / lead) ** part.exp if lead.is_Rational else part

    return _rebuilt(formula, change)


def recurring(formulas: Iterable[sp.Expr], is_candidate: Callable[[sp.Expr], bool], times: int) -> list[sp.Expr]:
    """Return the candidates that occur at least so many times in the formulas, the most frequent first."""
    counts: Counter[sp.Expr] = Counter()
    waiting = list(formulas)
    while waiting:
        part = waiting.pop()
        if is_candidate(part):
            counts[part] += 1
        elif not isinstance(part, WHOLE):
            waiting += part.args
    return [part for part, count in counts.most_common() if count >= times]


def abbreviated(formula: sp.Expr, names: Mapping[sp.Expr, sp.Symbol]) -> sp.Expr:
    """Return the formula with names for some sums, also where they are a part of a longer sum."""

    def change(part: sp.Expr) -> sp.Expr:
        fitting = [total for total in names if set(total.args) <= set(part.args)] if part.is_Add else []
        longest = max(fitting, key=lambda total: len(total.args), default=None)
        return part if longest is None else part - longest + names[longest]

    return _rebuilt(formula, change) if names else formula
