"""The parameter values for which a model's formulas were derived, as far as its declaration shows them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import sympy as sp

from smpsym.algebra.linear.equation import Row
from smpsym.declarations.conditions import Condition, probability_conditions, row_conditions
from smpsym.engines.protocol import Declared
from smpsym.export.code.cancellation import term_size
from smpsym.export.code.lowering import Lowering
from smpsym.export.code.stable import stabilised
from smpsym.laws.checks import FLOAT_SLACK
from smpsym.laws.combined import Mixture, Multiple, Residual
from smpsym.laws.families import Erlang, Family, Uniform
from smpsym.laws.formulas import FormulaLaw
from smpsym.laws.general import MomentLaw
from smpsym.laws.law import Law
from smpsym.laws.phase_type import PhaseType
from smpsym.model.inequalities import Region
from smpsym.model.jump_graph import Need
from smpsym.model.requests import models_in

# A sum that is below this share of its terms may be 0 but for rounding, as 1 - p - q is at p = 0.7 and q = 0.3.
_ROUNDING = sp.Float(1e-14)
_QUICK = (sp.Abs, sp.Min, sp.Max, sp.Piecewise)


def conditions(owner: object, symbols: Collection[sp.Symbol]) -> list[Condition]:
    """Return what a model or a law asks of these symbols, without what the rest implies."""
    found: dict[sp.Expr, bool] = {}
    for margin, strict in (*_of_owner(owner), *_assumed(symbols)):
        if margin.free_symbols and margin.free_symbols <= set(symbols):
            margin = margin.as_content_primitive()[1]
            found[margin] = strict or found.get(margin, False)
    positive = {margin: sp.Dummy(positive=True) for margin in found if margin.is_Symbol}
    simple = {margin for margin in found if len(margin.free_symbols) == 1}

    def is_implied(margin: sp.Expr) -> bool:
        factors = (factor.xreplace(positive) for factor in sp.Mul.make_args(margin) if factor not in simple - {margin})
        return not margin.is_Symbol and all(factor.is_positive for factor in factors)

    return [Condition(margin, strict) for margin, strict in found.items() if not is_implied(margin)]


def margin_of(need: Need) -> sp.Expr:
    """Return what is positive, in floats, only where one of the jumps is possible."""

    def joined(choice: type[sp.Expr], parts: list[sp.Expr]) -> sp.Expr:
        return choice(*parts, evaluate=False) if parts[1:] else parts[0]

    return joined(sp.Max, [joined(sp.Min, list(map(_beyond_rounding, way))) for way in need.possibility])


def least(margins: list[sp.Expr]) -> sp.Expr:
    """Return what is positive where all the margins are."""
    return sp.Min(*margins, evaluate=False) if margins[1:] else margins[0] if margins else sp.S.One


def open_in(region: Region, needs: Iterable[Need]) -> list[Need]:
    """Return the needs without the margins that are positive all over a region."""

    # Code does not take it for granted that a parameter is positive.
    region = replace(region, has_positive_symbols=False)

    def is_open(margin: sp.Expr) -> bool:
        return not region.implies(Condition(region.simplified(margin), strict=True))

    found = (
        need._replace(possibility=tuple(tuple(filter(is_open, way)) for way in need.possibility)) for need in needs
    )
    return [need for need in found if all(need.possibility)]


def guarded(lowering: Lowering, result: int, needs: Iterable[Need]) -> tuple[int, list[sp.Expr]]:
    """Return a program's result, and the margins that must be positive before it is run.

    A margin with an integral or a special function is not among them. It makes the result NaN instead, since the
    program has mostly worked it out already.
    """
    margins = []
    for margin in map(margin_of, needs):
        if margin.has(sp.Integral) or not all(isinstance(call, _QUICK) for call in margin.atoms(sp.Function)):
            is_possible = lowering.value(sp.Gt(margin, 0, evaluate=False))
            result = lowering.call("where", is_possible, result, lowering.value(sp.nan))
        else:
            margins.append(margin)
    return result, margins


def surely_positive(margins: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return what is positive if some margins are so in floats, in the forms in which a `Need` has it."""
    return [form for margin in margins if _keeps_its_sign(margin) for form in (margin, sp.Abs(margin, evaluate=False))]


def _keeps_its_sign(margin: sp.Expr) -> bool:
    """Say whether rounding cannot make a 0 positive: so it is with a product, and a difference of two floats."""
    terms = sp.Add.make_args(margin)
    if len(terms) == 2:
        return all(term.is_Atom or (-term).is_Atom for term in terms)
    return margin.is_Atom or (margin.is_Mul and all(map(_keeps_its_sign, margin.args)))


def _beyond_rounding(margin: sp.Expr) -> sp.Expr:
    inside = margin.args[0] if isinstance(margin, sp.Abs) else margin
    if _keeps_its_sign(inside):
        return margin
    stable = stabilised(inside)
    size = term_size(stable)
    if size is None and stable.is_Add and not stable.is_nonnegative:
        size = sp.Add(*(sp.Abs(term, evaluate=False) for term in stable.args))
    stable = stable if inside is margin else sp.Abs(stable, evaluate=False)
    return stable if size is None else stable - _ROUNDING * size


def _assumed(symbols: Iterable[sp.Symbol]) -> Iterator[Condition]:
    for symbol in symbols:
        if symbol.is_nonnegative or symbol.is_nonpositive:
            yield Condition(symbol if symbol.is_nonnegative else -symbol)
        if symbol.is_integer:
            yield _whole(symbol)


def _of_owner(owner: object) -> Iterator[Condition]:
    if isinstance(owner, Law):
        yield from _of_law(owner)
    elif isinstance(owner, tuple):
        for part in owner:
            yield from _of_owner(part)
    else:
        for model in models_in(owner):
            yield from _of_model(model)


def _of_law(law: Law) -> Iterator[Condition]:
    if not law._symbols:
        return
    arguments = law._arguments
    yield from _of_owner(arguments)
    if isinstance(law, Family):
        for sign, value in zip(law._signs.values(), arguments, strict=True):
            yield from [] if sign == "any" else [Condition(value, sign == "positive")]
    if isinstance(law, Uniform):
        yield Condition(arguments[1] - arguments[0], strict=True)
    elif isinstance(law, Erlang):
        yield _whole(arguments[0])
    elif isinstance(law, MomentLaw):
        yield Condition(arguments[0], strict=True)
        yield from (Condition(second * (1 + FLOAT_SLACK) - arguments[0] ** 2) for second in arguments[1:])
    elif isinstance(law, Mixture):
        yield from probability_conditions(weight for weight, _ in arguments)
    elif isinstance(law, Multiple | Residual):
        yield Condition(arguments[0], strict=True) if isinstance(law, Multiple) else Condition(arguments[1])
    elif isinstance(law, PhaseType):
        yield from probability_conditions(arguments[0])
        for row in law._equation.rows:
            yield from row_conditions(row)
    elif isinstance(law, FormulaLaw):
        yield from row_conditions(Row({}, law._survival))


def _of_model(model: Declared) -> Iterator[Condition]:
    declaration = model._declaration
    for law in declaration._distinct_laws:
        yield from _of_law(law)
    yield from probability_conditions(model._start.values())
    yield from declaration.conditions()


def _whole(number: sp.Expr) -> Condition:
    return Condition(FLOAT_SLACK - number + sp.floor(number, evaluate=False))
