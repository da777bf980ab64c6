"""Conditions on the parameters, under which probabilities and the rows of a kernel are valid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.linear.equation import AnyRow, MarkovRow, Row
from smpsym.algebra.piecewise.calculus import total_mass
from smpsym.laws.checks import FLOAT_SLACK


class Condition(NamedTuple):
    """A `margin` that is positive inside the domain. Unless it is `strict`, zero is an edge that belongs to it."""

    margin: sp.Expr
    strict: bool = False


def row_conditions(row: AnyRow) -> Iterator[Condition]:
    """Yield that rates and times are not negative, and that no two exits have a point mass at one time."""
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


def mass_conditions(row: Row) -> Iterator[Condition]:
    """Yield that the masses of a row's exits are probabilities, as far as they are rational in the parameters."""
    chances = [total_mass(measure) for measure in row.exits.values()]
    yield from (Condition(chance) for chance in chances if chance.is_rational_function())
    yield from _sum_to_one([*chances, row.never_leaves])


def probability_conditions(weights: Iterable[sp.Expr]) -> Iterator[Condition]:
    """Yield that some weights are not negative and sum to 1."""
    weights = list(weights)
    yield from map(Condition, weights)
    yield from _sum_to_one(weights)


def _sum_to_one(weights: list[sp.Expr]) -> Iterator[Condition]:
    excess = tidy(sp.Add(*weights) - 1)
    if weights and excess.free_symbols and excess.is_rational_function():
        yield Condition(FLOAT_SLACK - abs(excess))
