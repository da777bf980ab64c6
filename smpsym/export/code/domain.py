"""The parameter values for which a model's formulas were derived, as far as its declaration shows them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import sympy as sp

from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import AnyRow, MarkovRow, Row
from smpsym.algebra.piecewise.calculus import total_mass
from smpsym.declarations.clocks import ClockDeclaration
from smpsym.declarations.jumps import JumpDeclaration
from smpsym.laws.checks import FLOAT_SLACK
from smpsym.laws.combined import Mixture, Multiple, Residual
from smpsym.laws.families import Erlang, Family, Uniform
from smpsym.laws.formulas import FormulaLaw
from smpsym.laws.general import MomentLaw
from smpsym.laws.law import Law
from smpsym.laws.phase_type import PhaseType
from smpsym.model.base import ModelBase


class Condition(NamedTuple):
    """A `margin` that is positive inside the domain. Unless it is `strict`, zero is an edge that belongs to it."""

    margin: sp.Expr
    strict: bool = False


def conditions(owner: Any, symbols: Collection[sp.Symbol]) -> list[Condition]:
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


def _assumed(symbols: Iterable[sp.Symbol]) -> Iterator[Condition]:
    for symbol in symbols:
        if symbol.is_nonnegative or symbol.is_nonpositive:
            yield Condition(symbol if symbol.is_nonnegative else -symbol)
        if symbol.is_integer:
            yield _whole(symbol)


def _of_owner(owner: Any) -> Iterator[Condition]:
    if isinstance(owner, Law):
        yield from _of_law(owner)
    elif isinstance(owner, ModelBase):
        yield from _of_model(owner)
    elif isinstance(owner, tuple):
        for part in owner:
            yield from _of_owner(part)
    elif isinstance(model := getattr(owner, "_model", None), ModelBase):
        yield from _of_model(model)
    else:  # a system has several
        yield from (condition for model in getattr(owner, "_models", ()) for condition in _of_model(model))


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
        yield from _probabilities(weight for weight, _ in arguments)
    elif isinstance(law, Multiple | Residual):
        yield Condition(arguments[0], strict=True) if isinstance(law, Multiple) else Condition(arguments[1])
    elif isinstance(law, PhaseType):
        yield from _probabilities(arguments[0])
        for row in law._equation.rows:
            yield from _of_row(row)
    elif isinstance(law, FormulaLaw):
        yield from _of_row(Row({}, law._survival))


def _of_model(model: ModelBase) -> Iterator[Condition]:
    declaration = model._declaration
    for law in declaration._distinct_laws:
        yield from _of_law(law)
    yield from _probabilities(model._given_start.values())
    if isinstance(declaration, ClockDeclaration):
        for racer in (racer for race in declaration.races for racer in race):
            yield from _probabilities(racer.branches.values())
    elif isinstance(declaration, JumpDeclaration):
        for entries in declaration.entries:
            yield from _probabilities(entry for entry in entries.values() if not entry.has(TIME))
    elif (margins := getattr(declaration, "margins", None)) is not None:  # it follows the calendar, with no kernel
        yield from map(Condition, margins())
        return
    is_matrix = not isinstance(declaration, ClockDeclaration | JumpDeclaration)
    for row in model._kernel.rows:
        yield from _of_row(row)
        if is_matrix and isinstance(row, Row):
            chances = [total_mass(measure) for measure in row.exits.values()]
            rational = [chance for chance in chances if chance.is_rational_function()]
            yield from _probabilities([*chances, row.never_leaves], only=rational)


def _of_row(row: AnyRow) -> Iterator[Condition]:
    if isinstance(row, MarkovRow):
        yield from map(Condition, [*row.rates.values(), row.lost_rate])
        return
    for term in row.survival.parts:
        if term.high is sp.oo and term.is_elementary:
            yield Condition(term.rate)
    yield from (Condition(time) for time in row.survival.breakpoints if time.is_polynomial())
    # Clocks must not ring together. The order of other times is covered by the formulas' cases.
    for one, other in combinations(row.exits.values(), 2):
        yield from (Condition(abs(a - b), strict=True) for a in one.masses for b in other.masses)


def _probabilities(weights: Iterable[sp.Expr], only: list[sp.Expr] | None = None) -> Iterator[Condition]:
    weights = list(weights)
    yield from map(Condition, weights if only is None else only)
    excess = tidy(sp.Add(*weights) - 1)
    if weights and excess.free_symbols and excess.is_rational_function():
        yield Condition(FLOAT_SLACK - abs(excess))


def _whole(number: sp.Expr) -> Condition:
    return Condition(FLOAT_SLACK - number + sp.floor(number, evaluate=False))
