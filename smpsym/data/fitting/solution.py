"""From a model and stays to estimates: the parameters are split into groups that can be fitted apart."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.data.fitting.delays import observed_delay
from smpsym.data.fitting.densities import all_parts
from smpsym.data.fitting.leaving import is_open, leaving
from smpsym.data.fitting.likelihood import Likelihood, States
from smpsym.data.fitting.maximum import LikelihoodSurface, NoMaximum
from smpsym.data.fitting.newton import NewtonResult
from smpsym.data.fitting.observed import by_state
from smpsym.data.fitting.parameter_space import Domain, ParameterSpace
from smpsym.data.fitting.refusals import impossible, no_maximum, require_evidence, require_known_moves
from smpsym.data.fitting.starting_values import units_for
from smpsym.data.stays import Stays
from smpsym.declarations.conditions import Condition
from smpsym.errors import DataError, TooLargeError, listing
from smpsym.export.code.domain import conditions
from smpsym.laws.formulas import FormulaLaw
from smpsym.model.model import Model
from smpsym.numerics.arrays import Floats

# The curvature of the likelihood has an entry for each pair of linked parameters, so the work grows with their square.
MAX_LINKED_PARAMETERS = 40

Estimates = dict[sp.Symbol, float]


class Group(NamedTuple):
    """Parameters that share no state with any others, and their maximum."""

    surface: LikelihoodSurface
    top: NewtonResult

    def values(self, point: Floats) -> Estimates:
        """Return the parameters at a point of the search space."""
        return {symbol: float(value) for symbol, value in self.surface.space.values(point).items()}


class Whole(NamedTuple):
    """A whole number's fit as if it were any number, and the fit of the rest at each value of it."""

    relaxed: Solution
    given: Callable[[int], Solution]


@dataclass(frozen=True, eq=False)
class Solution:
    """The maximum of the whole likelihood. `exact` holds the delays and whole numbers, which are in no group."""

    groups: list[Group]
    states: States
    exact: Estimates = field(default_factory=dict)
    whole: dict[sp.Symbol, Whole] = field(default_factory=dict)

    @property
    def log_likelihood(self) -> float:
        """The sum of the groups' maxima."""
        return sum(group.top.height for group in self.groups)

    @property
    def size(self) -> int:
        """The number of parameters that were free to vary."""
        return len(self.exact) + sum(len(group.top.point) for group in self.groups)

    @property
    def values(self) -> Estimates:
        """The estimates of all parameters."""
        return {x: value for group in self.groups for x, value in group.values(group.top.point).items()} | self.exact


def solve(model: Model, history: Stays, kept: frozenset[sp.Symbol]) -> Solution:
    """Return the maximum over all symbols of the kernel that are not kept, or say why there is none."""
    states = {i: (leaving(model, i, kept), stays) for i, stays in by_state(model, history).items()}
    require_known_moves(model, states, history)
    if delay := observed_delay(states, history):
        return _given(delay, model, history, kept)
    domain = Domain.of(
        [*conditions(model, model._declaration.symbols - kept), *_chances(model, kept), *_radicands(states)]
    )
    require_evidence(model, kept, states, domain)
    with np.errstate(all="ignore"):
        groups = [_fitted(symbols, members, domain, model, history) for symbols, members in _linked(states, domain)]
    solution = Solution(groups, states)
    if not domain.whole:
        return solution
    symbol = min(domain.whole, key=sp.default_sort_key)
    value, whole = solution.values[symbol], Whole(solution, lambda n: _given({symbol: n}, model, history, kept))
    best = max(map(whole.given, {max(math.floor(value), 1), math.ceil(value)}), key=attrgetter("log_likelihood"))
    return replace(best, whole=best.whole | {symbol: whole})


def _chances(model: Model, kept: frozenset[sp.Symbol]) -> Iterator[Condition]:
    """Yield the ranges of the probabilities in a law's formula: that it never ends, or ends at a given time."""
    for law in model._declaration._distinct_laws:
        if isinstance(law, FormulaLaw) and not is_open(law, kept):
            for chance in (law._survival.final_value, *law._increment.masses.values()):
                yield from map(Condition, (chance, 1 - chance) if chance.is_polynomial() else ())


def _radicands(states: States) -> Iterator[Condition]:
    """Yield what must be positive because it is raised to any power, as the scale in (t/scale)**shape."""
    for way, _ in states.values():
        for power in set().union(*(term.shape.atoms(sp.Pow) for term, _ in all_parts(way.survival))):
            if not power.exp.is_integer and not power.base.is_Add:
                yield Condition(power.base.xreplace({TIME: sp.S.One}), strict=True)


def _given(values: Estimates, model: Model, history: Stays, kept: frozenset[sp.Symbol]) -> Solution:
    rest = solve(model.subs(values), history, kept)
    return replace(rest, exact=rest.exact | values)


def _linked(states: States, domain: Domain) -> Iterator[tuple[list[sp.Symbol], States]]:
    """Yield the groups of symbols that states and conditions link, each with its states."""
    links: Iterable[Iterable[sp.Symbol]] = (
        *(way.symbols for way, _ in states.values()),
        *(margin.free_symbols for margin, _ in domain.conditions),
        *({symbol, *formula.free_symbols} for symbol, formula in domain.tied.items()),
    )
    group_of: dict[sp.Symbol, frozenset[sp.Symbol]] = {}
    for link in links:
        merged = frozenset(link).union(*(group_of.get(symbol, ()) for symbol in link))
        group_of.update(dict.fromkeys(merged, merged))
    members: dict[frozenset[sp.Symbol], States] = {}
    for i, state in states.items():
        members.setdefault(next((group_of[x] for x in state[0].symbols), frozenset()), {})[i] = state
    return ((sorted(symbols, key=sp.default_sort_key), own) for symbols, own in members.items())


def _fitted(symbols: list[sp.Symbol], states: States, domain: Domain, model: Model, history: Stays) -> Group:
    if len(symbols) > MAX_LINKED_PARAMETERS:
        raise TooLargeError(
            f"{len(symbols)} parameters are linked by the states that they share ({listing(map(str, symbols), 4)}), "
            f"and a fit takes up to {MAX_LINKED_PARAMETERS}. Give some of them values with subs."
        )
    likelihood = Likelihood(states)
    space = ParameterSpace(symbols, domain, apart=likelihood.thresholds)
    space.units = units_for(space, likelihood)
    surface = LikelihoodSurface(likelihood, space)
    try:
        top = surface.maximum()
    except NoMaximum as failure:
        raise DataError(no_maximum(failure, model, states)) from None
    if top is None:
        raise DataError(impossible(surface, history))
    return Group(surface, top)
