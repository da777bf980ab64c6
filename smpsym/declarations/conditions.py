"""Conditions on the parameters, under which probabilities and the rows of a kernel are valid, and jumps possible."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.expressions.ordering import assuming_positive, at_most
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import AnyRow, MarkovRow, Row
from smpsym.algebra.piecewise.calculus import total_mass
from smpsym.algebra.piecewise.terms import Term, Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.kernels.transitions import Transition
from smpsym.laws.checks import FLOAT_SLACK
from smpsym.laws.competing_risks import leads
from smpsym.laws.families import GammaSource, LognormalSource
from smpsym.laws.law import Law

# The ways in which something can happen. It can if all the margins of one way are positive.
Possibility = tuple[tuple[sp.Expr, ...], ...]
ALWAYS: Possibility = ((),)


class Condition(NamedTuple):
    """A `margin` that is positive inside the domain. Unless it is `strict`, zero is an edge that belongs to it."""

    margin: sp.Expr
    strict: bool = False


def row_conditions(row: AnyRow, clocks: Sequence[Law] = ()) -> Iterator[Condition]:
    """Yield that rates and times are not negative, and that no two exits have a point mass at one time.

    Given the laws of the row's `clocks`, masses that only one of them has may meet, as that clock rings once.
    """
    if isinstance(row, MarkovRow):
        yield from map(Condition, [*row.rates.values(), row.lost_rate])
        return
    for term in row.survival.parts:
        if term.high is sp.oo and term.is_elementary:
            yield Condition(term.rate)
    yield from (Condition(time) for time in row.survival.breakpoints if time.is_polynomial())
    # Clocks must not ring together. The order of other times is covered by the formulas' cases.
    jumping = [law._increment for law in clocks if law._rate is None and law._increment.may_jump]

    def may_tie(*times: sp.Expr) -> bool:
        owners = [measure for measure in jumping if not measure.masses.keys().isdisjoint(times)]
        return len(jumping) != 1 and not (len(owners) == 1 and owners[0].masses.keys() >= set(times))

    for one, other in combinations(row.exits.values(), 2):
        yield from (Condition(abs(a - b), strict=True) for a in one.masses for b in other.masses if may_tie(a, b))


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


@lru_cache(maxsize=1024)
def of_weight(weight: sp.Expr) -> Possibility:
    """Return when a rate or a probability is not 0."""
    return (tuple(_factors_that_may_vanish(weight)),)


def of_function(rate: sp.Expr) -> Possibility:
    """Return when a formula in TIME is not 0 at all times. Unlike functions of time cannot cancel."""
    weights: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(rate) if rate.has(TIME) else rate):
        weight, function = term.as_independent(TIME, as_Add=False)
        weights[function] = weights.get(function, sp.S.Zero) + weight
    return tuple(way for weight in weights.values() for way in of_weight(sp.factor_terms(weight)))


def of_measure(measure: Terms) -> Possibility:
    """Return when a measure is not 0: from its terms where they show it, which spares an integral."""
    if not measure.free_symbols:
        return ALWAYS
    intervals = {(term.low, term.high) for term in measure.parts}
    # Unlike terms on one interval cannot cancel, but those on intervals that overlap can.
    are_apart = all(at_most(a[1], b[0]) or at_most(b[1], a[0]) for a, b in combinations(intervals, 2))
    if not are_apart or not all(map(_fills_its_interval, measure.parts)):
        return of_weight(laplace(measure, sp.S.Zero))
    ways = [(*_length_margins(term), *_factors_that_may_vanish(weight)) for term, weight in measure.parts.items()]
    ways += [tuple(_factors_that_may_vanish(mass)) for mass in measure.masses.values()]
    distinct = dict.fromkeys(tuple(dict.fromkeys(way)) for way in ways)
    return tuple(way for way in distinct if not any(set(other) < set(way) for other in distinct))


def by_order(race: Sequence[Transition]) -> dict[int, Possibility]:
    """Return when each jump of a race is possible, if all that `is_taken_for_granted` holds."""
    ways: dict[int, list[tuple[sp.Expr, ...]]] = {}
    for clock in race:
        if clock.law._rate is None and not clock.law._increment:
            continue
        # It does not matter which of the clocks with the same branches is first.
        rivals = [other.law for other in race if other.law._rate is None and other.branches != clock.branches]
        pairs = leads([clock.law, *rivals], 0)
        if not any(at_most(last, first) for first, last in pairs):
            gaps = [last - first for first, last in pairs if not assuming_positive(last - first)[0].is_positive]
            for j, weight in clock.branches.items():
                ways.setdefault(j, []).append((*gaps, *_bent_factors(weight), *_bent_factors(clock.law._rate)))
    return {j: ALWAYS if () in found else tuple(found) for j, found in ways.items()}


def is_taken_for_granted(margin: sp.Expr) -> bool:
    """Say whether a margin fails only for special values, such as a rate of 0, and in no whole region."""
    inside = margin.args[0] if isinstance(margin, sp.Abs) else margin
    if is_bent(inside):
        return bool(assuming_positive(inside)[0].is_nonzero)
    return inside is not margin or bool(assuming_positive(margin)[0].is_nonnegative)


def is_bent(value: sp.Expr) -> bool:
    """Say whether a value has cases, so that it can be 0 all over a region without being so everywhere."""
    return not value.is_Atom and value.has(sp.Min, sp.Max, sp.Piecewise, sp.Heaviside, sp.Abs, sp.floor)


def _bent_factors(weight: sp.Expr | None) -> list[sp.Expr]:
    if weight is None or not is_bent(weight):
        return []
    return [margin for margin in _factors_that_may_vanish(weight) if not is_taken_for_granted(margin)]


def _fills_its_interval(term: Term) -> bool:
    """Say whether only its weight or an empty interval can make a term vanish. A source may end inside it."""
    bounded = [source for source, _ in term.factors if not isinstance(source, GammaSource | LognormalSource)]
    return not bounded or not any(part.free_symbols for part in (term.low, term.high, *bounded))


def _length_margins(term: Term) -> Iterator[sp.Expr]:
    if term.high is sp.oo:
        return
    high = term.high
    if isinstance(high, sp.Max) and term.low in high.args:
        high = sp.Max(*(end for end in high.args if end != term.low))
    for end in high.args if isinstance(high, sp.Min) else [high]:
        if (length := end - term.low).free_symbols or not length.is_positive:
            yield length.as_content_primitive()[1]


def _factors_that_may_vanish(weight: sp.Expr) -> Iterator[sp.Expr]:
    """Yield margins that are all positive only if a weight is not 0. A symbol declared positive may be given 0."""
    for factor in sp.Mul.make_args(weight):
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        if not base.free_symbols or exponent.could_extract_minus_sign() or _is_never_zero(base):
            continue
        base = base.as_content_primitive()[1]
        yield base if base.is_nonnegative else sp.Abs(base, evaluate=False)


def _is_never_zero(factor: sp.Expr) -> bool:
    positive = factor.atoms(sp.exp, sp.erfc, sp.gamma, sp.uppergamma)
    stand_ins = {symbol: sp.Dummy(nonnegative=symbol.is_nonnegative or None) for symbol in factor.free_symbols}
    if factor.has(sp.Piecewise, sp.Integral):
        return False
    return bool(factor.xreplace(stand_ins | {part: sp.Dummy(positive=True) for part in positive}).is_positive)
