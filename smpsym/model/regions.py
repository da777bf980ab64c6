"""A measure in each region of the parameters that has a graph of its own, and the formula that joins them.

A formula takes for granted that rates, times and probabilities are positive. It cannot take the order of two times for
granted. Where an order rules out a jump that the solution needs, the model is solved again without that jump.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import sympy as sp

from smpsym.declarations.conditions import Condition, is_bent
from smpsym.declarations.pruned import Redeclaration, without
from smpsym.errors import NoClosedFormError, SmpsymError, listing
from smpsym.laws.families import Uniform
from smpsym.model.inequalities import Piece, Region, where_impossible, where_possible
from smpsym.model.jump_graph import Need
from smpsym.model.possible_jumps import laws_in, needs
from smpsym.model.requests import Measure, Question, questions_of

# Each is a solution of its own, and a line of the formula. Three independent orders take seven.
MAX_OTHER_REGIONS = 8

Value = TypeVar("Value")


class Case(NamedTuple, Generic[Value]):
    """A value holds where its `condition` is the first in a list to be true. None means that there is no value.

    The `region` holds all those points, and perhaps more.
    """

    condition: sp.Basic
    region: Region
    value: Value | None


@dataclass
class _Splitter(Generic[Value]):
    solve: Callable[[Any], tuple[Value, Sequence[Need]]]
    agree: Callable[[Value, Case[Value]], bool]
    valid: Region
    symbols: frozenset[sp.Symbol]
    solutions_left: int

    def cases(
        self, owner: Any, value: Value | None, relied_on: Sequence[Need], region: Region, path: list[list[Piece]]
    ) -> list[Case[Value]]:
        """Return the cases of a region. `path` says which jumps were ruled out on the way to it."""
        found: list[Case[Value]] = []
        for need in relied_on:
            failing = where_impossible(need.possibility)
            if not (part := region.within(failing)):
                continue
            others = self._without(owner, need, part, [*path, failing])
            if not all(case.value is None if value is None else self.agree(value, case) for case in others):
                found += others
                if not (region := region.within(where_possible(need.possibility))):
                    return [*found[:-1], found[-1]._replace(condition=self._condition(path))]
        return [*found, Case(self._condition(path), region, value)]

    def _without(self, owner: Any, need: Need, region: Region, path: list[list[Piece]]) -> list[Case[Value]]:
        self.solutions_left -= 1
        pruned = _pruned(owner, need) if self.solutions_left >= 0 else None
        if pruned is None:
            return [Case(self._condition(path), region, None)]
        try:
            value, relied_on = self.solve(pruned)
        except SmpsymError:  # such as a mean down time where nothing fails; without more jumps there may be one
            return self.cases(pruned, None, self.each_jump(pruned), region, path)
        return self.cases(pruned, value, relied_on, region, path)

    def each_jump(self, owner: Any) -> list[Need]:
        return [need for need in needs(owner, None, orders_only=True) if need.symbols <= self.symbols]

    def _condition(self, path: list[list[Piece]]) -> sp.Basic:
        region = Region()
        for pieces in path:
            if (narrower := region.within(pieces)) is region:  # too many pieces to multiply out
                return sp.And(*map(self.valid.described, path))
            region = narrower
        return self.valid.described(region.pieces)


def cases_of(
    owner: Any,
    value: Value,
    relied_on: Sequence[Need],
    solve: Callable[[Any], tuple[Value, Sequence[Need]]],
    agree: Callable[[Value, Case[Value]], bool] = lambda value, case: False,
    symbols: Collection[sp.Symbol] | None = None,
) -> list[Case[Value]]:
    """Return the cases of a value that relies on some orders of times. The last condition is always true.

    `solve` gives the same two things for the owner without some jumps. A case for which `agree` says that the value
    with those jumps serves too is left out. `symbols` are those that conditions may hold, by default all.
    """
    valid = valid_region(owner)
    splitter = _Splitter(
        solve, agree, valid, frozenset(owner._symbols if symbols is None else symbols), MAX_OTHER_REGIONS
    )
    return splitter.cases(owner, value, relied_on, valid, [])


def valid_region(owner: Any) -> Region:
    """Return what the laws themselves say about the order of times."""
    ends = (law._arguments for law in laws_in(owner) if isinstance(law, Uniform))
    return Region((tuple(dict.fromkeys(Condition(high - low, strict=True) for low, high in ends)),))


def _pruned(owner: Any, need: Need) -> Any:
    """Return the owner without the jumps; None if they cannot be taken out of it."""
    if need.declaration is None or (declaration := without(need.declaration, need.moves)) is None:
        return None
    # A law is rebuilt only if one of its symbols gets a value.
    change = Redeclaration({x: x for x in owner._symbols}, old=need.declaration, new=declaration)
    try:
        pruned = owner._substituted(change)
    except SmpsymError:  # such as the law of an up time where nothing fails
        return None
    return pruned if change.is_made else None


def in_every_region(owner: Any, name: str, arguments: list[Any], ask: Callable[[Any], Any]) -> Any:
    """Return a measure's formula, or its dict of them, with a case for each region in which it would be wrong."""
    result = ask(owner)
    if not isinstance(result, sp.Expr | dict):
        return result

    def relied_on(variant: Any) -> list[Need]:
        return needs(variant, [Question(variant, name, arguments)], orders_only=True)

    def formulas(found: Any) -> Mapping[Hashable, sp.Expr]:
        return found if isinstance(found, dict) else {None: found}

    # The results of a stand-in are steps of a program, whose user looks at the graph.
    if not (needed := relied_on(owner)) or any(part._recorder for part in (owner, *laws_in(owner))):
        return result
    joined = joined_formulas(owner, formulas(result), needed, lambda other: (formulas(ask(other)), relied_on(other)))
    return joined if isinstance(result, dict) else joined[None]


def cases_of_measure(model: Any, measure: Measure, given: Collection[sp.Symbol]) -> list[Case[Any]]:
    """Return the model itself, or one without some jumps, for each region into which some symbols can take it."""

    def solve(variant: Any) -> tuple[Any, list[Need]]:
        relied_on = orders_needed(variant, measure)
        return variant, [need for need in relied_on if need.symbols <= set(given)]

    return cases_of(model, *solve(model), solve, symbols=given)


def orders_needed(model: Any, measure: Measure) -> list[Need]:
    """Return the orders of times that a measure's formula or program relies on."""
    # Most models have none, which is quicker to see than what a measure asks of them.
    if not needs(model, None, orders_only=True):
        return []
    return needs(model, questions_of(model, measure), orders_only=True)


def joined_formulas(
    owner: Any,
    formulas: Mapping[Hashable, sp.Expr],
    relied_on: Sequence[Need],
    solve: Callable[[Any], tuple[Mapping[Hashable, sp.Expr], Sequence[Need]]],
) -> dict[Hashable, sp.Expr]:
    """Return some formulas, each with its cases. No case covers the values at which there is no formula."""

    def agree(general: Mapping[Hashable, sp.Expr], case: Case[Mapping[Hashable, sp.Expr]]) -> bool:
        return all(_agrees(formula, key, case) for key, formula in general.items())

    cases = cases_of(owner, formulas, relied_on, solve, agree)
    if len(cases) == 1 and cases[0].value is formulas:
        return dict(formulas)
    if all(case.value is None for case in cases):
        times = listing(sorted({symbol.name for need in relied_on for symbol in need.symbols}))
        raise NoClosedFormError(
            f"The values of {times} decide which jumps are possible, and no formula is worked out for any order of "
            "these times. Give them values with subs, or use smpsym.sweep or smpsym.lambdify."
        )
    rounded = owner._inexact
    return {
        key: formula if all(_agrees(formula, key, case) for case in cases) else _piecewise(cases, key, rounded)
        for key, formula in formulas.items()
    }


def _piecewise(cases: Sequence[Case[Mapping[Hashable, sp.Expr]]], key: Hashable, rounded: bool) -> sp.Expr:
    pieces, defined = [], sp.true
    for condition, region, formulas in cases:
        if rounded:  # a float that is put in must compare as equal to the float that was declared
            condition = condition.xreplace({x: sp.Float(x) for x in condition.atoms(sp.Rational) if x.q > 1})
        if formulas is None or key not in formulas:
            defined &= (~condition).to_nnf()
        else:
            pieces.append((region.simplified(formulas[key]), condition & defined))
    return sp.Piecewise(*pieces) if pieces else sp.nan


def _agrees(formula: sp.Expr, key: Hashable, case: Case[Mapping[Hashable, sp.Expr]]) -> bool:
    """Say whether a formula is seen to have a case's value all over its region, or like it to have none."""
    if case.value is not None and case.value.get(key) == formula:
        return True
    # A factor that becomes 0 would hide a divisor that does too.
    divisors = {power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative and is_bent(power.base)}
    formula = case.region.simplified(formula)
    if case.value is None or key not in case.value:
        return formula is sp.nan
    if divisors and _may_vanish(divisors, case.region):
        return False
    other = case.region.simplified(case.value[key])
    if formula == other or sp.Tuple(formula, other).has(sp.nan, sp.zoo) or sp.oo in (formula, other):
        return bool(formula == other)
    return _are_identical(formula, other)


def _may_vanish(divisors: Collection[sp.Expr], region: Region) -> bool:
    """Say whether a divisor may be 0. One that the graph makes so is 0 all over the region, so one point shows it."""
    if (point := region.point()) is None:
        return True
    values = (divisor.xreplace(point) for divisor in divisors)
    # Rounded coefficients leave a little where terms cancel. Taking a small value for 0 only adds a case.
    return any(x.has(sp.nan, sp.zoo) or (x.is_Number and abs(x) < 1e-12) or sp.expand_mul(x) == 0 for x in values)


def _are_identical(formula: sp.Expr, other: sp.Expr) -> bool:
    # Floats have 15 digits, and a long formula loses a few.
    slack = 1e-12 if formula.has(sp.Float) or other.has(sp.Float) else 1e-40
    return all(a.is_finite and b.is_finite and abs(a - b) <= slack * abs(a) for a, b in _sampled(formula, other))


def _sampled(*formulas: sp.Expr) -> Iterator[list[sp.Expr]]:
    """Yield the values of formulas at random points, which tests a rational identity.

    Each function's value is drawn like a symbol's, since exp(-500*lam) would hide its term. The points have three
    sizes, so that no small coefficient hides one either.
    """
    generator = random.Random(0)
    unknowns = dict.fromkeys(part for formula in formulas for part in _unknowns(formula))
    for size in (1, sp.Integer(10) ** 12, sp.Integer(10) ** -12):
        point = {x: sp.Float(generator.uniform(1, 2), 100) * (size if x.is_Symbol else 1) for x in unknowns}
        yield [formula.xreplace(point).evalf(50) for formula in formulas]


def _unknowns(formula: sp.Expr) -> Iterator[sp.Expr]:
    if formula.is_Add or formula.is_Mul or (formula.is_Pow and formula.exp.is_Number):
        yield from (part for argument in formula.args for part in _unknowns(argument))
    elif formula.free_symbols:
        yield formula
