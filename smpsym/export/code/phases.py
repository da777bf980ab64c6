"""An equation whose laws are made of exponential stages, as a Markov chain on those stages.

This is phase-type expansion, or the method of stages. Clocks that run together give the product of their phases. The
chain's matrix exponential needs no roots and no differences of rates, so equal rates are no special case.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.expressions.variables import S
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.piecewise.source import Source
from smpsym.algebra.piecewise.terms import Factor, Term, Terms
from smpsym.export.code.cancellation import apparent_sign
from smpsym.laws.absorption import Absorption
from smpsym.laws.families import GammaSource

# Generated code holds dense matrices of this order, in C on the stack, where three of them take 1 MB.
MAX_PHASES = 200
# Each stage takes a symbolic division of polynomials, whose coefficients can double in length with each.
_MOST_STAGES_IN_SERIES = 8


class NotPhases(Exception):
    """Some law is not made of exponential stages, or there are too many."""


@dataclass
class Chain:
    """The function is the mean of `weights` at the chain's phase, or its integral plus `constant`.

    The last phase is absorbing, and takes what is lost.
    """

    start: list[sp.Expr]
    weights: list[sp.Expr]
    rates: dict[tuple[int, int], sp.Expr] = field(default_factory=dict)
    integrated: bool = False
    constant: sp.Expr = sp.S.Zero


class _Phase(NamedTuple):
    """t**power / power! * exp(-rate*t), times the probabilities that some inner chains are in given phases."""

    power: int
    rate: sp.Expr
    inner: tuple[tuple[Source, int], ...] = ()


_Expansion = dict[_Phase, sp.Expr]


def chain_of(equation: Equation) -> Chain:
    """Return the chain of an equation, or raise `NotPhases`."""
    if equation.integrations > 1 or len(equation.rows) > MAX_PHASES:
        raise NotPhases
    stays = [_SojournPhases(row) for row in equation.rows]
    numbers = {key: n for n, key in enumerate((i, phase) for i, stay in enumerate(stays) for phase in stay.survival)}
    if (end := len(numbers)) > MAX_PHASES:
        raise NotPhases

    def entry(i: int) -> dict[int, sp.Expr]:
        return {numbers[i, phase]: chance for phase, chance in stays[i].entry().items()}

    chain = Chain([sp.S.Zero] * (end + 1), [sp.S.Zero] * (end + 1), integrated=equation.integrations == 1)
    for i, weight in equation.start.items():
        chain.constant += weight * stays[i].at_once if chain.integrated else 0
        for n, chance in entry(i).items():
            chain.start[n] += weight * chance
    rates: dict[tuple[int, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for i, (row, stay) in enumerate(zip(equation.rows, stays, strict=True)):
        for source, target, rate in stay.progress():
            rates[numbers[i, source], numbers[i, target]] += rate
        for j, measure in [*row.exits.items(), (None, row.lost)]:
            if j is not None and stays[j].is_instant:
                raise NotPhases
            for phase, rate in stay.per_phase(measure).items():
                for n, chance in ({end: sp.S.One} if j is None else entry(j)).items():
                    rates[numbers[i, phase], n] += rate * chance
        for phase, weight in stay.per_phase(row.forcing).items():
            chain.weights[numbers[i, phase]] = weight
    chain.rates = {pair: rate for pair, rate in rates.items() if pair[0] != pair[1] and rate != 0}
    return chain


class _SojournPhases:
    """The phases of one row. The probability of each is its term in the survival function."""

    def __init__(self, row: AnyRow) -> None:
        self.is_instant = not isinstance(row, MarkovRow) and not row.survival and not row.exits
        self.at_once = row.forcing.masses.get(sp.S.Zero, sp.S.Zero)
        if self.is_instant and (row.forcing.parts or row.forcing.masses.keys() - {sp.S.Zero}):
            raise NotPhases  # the row is a function by itself, such as a law's curve, with no stay to divide
        measures = [] if self.is_instant else row.all_terms
        expansions = {measure: _in_phases(measure) for measure in measures}
        if not self.is_instant and not _is_positive(expansions, row.survival):
            expansions = _in_series(expansions)
            if not _is_positive(expansions, row.survival):
                raise NotPhases
        self._expansions, self.survival = expansions, expansions.get(row.survival, {})

    def per_phase(self, measure: Terms) -> _Expansion:
        """Return the rate at which one of the row's measures accrues in each phase."""
        return {
            phase: tidy(weight / self.survival[phase]) for phase, weight in self._expansions.get(measure, {}).items()
        }

    def entry(self) -> _Expansion:
        return {
            phase: weight * sp.Mul(*(_inner_chain(source).start[n] for source, n in phase.inner))
            for phase, weight in self.survival.items()
            if phase.power == 0
        }

    def progress(self) -> Iterator[tuple[_Phase, _Phase, sp.Expr]]:
        """Yield the moves between phases, with their rates."""
        for phase, weight in self.survival.items():
            for earlier, flow in _feeders(phase):
                if earlier not in self.survival:
                    raise NotPhases
                yield earlier, phase, tidy(flow * weight / self.survival[earlier])


def _is_positive(expansions: dict[Terms, _Expansion], survival: Terms) -> bool:
    """Say whether the terms of the survival function can serve as the probabilities of phases."""
    chances = expansions[survival]
    return all(apparent_sign(chance) > 0 for chance in chances.values()) and all(
        phase in chances and apparent_sign(weight) >= 0
        for expansion in expansions.values()
        for phase, weight in expansion.items()
    )


def _in_series(expansions: dict[Terms, _Expansion]) -> dict[Terms, _Expansion]:
    """Expand in stages that follow each other, the fastest first, so that exp(-a*t) - exp(-b*t) is one term.

    The transforms of these are 1/(s + r_0), 1/((s + r_0)*(s + r_1)) and so on: Newton's form, with no division.
    """
    phases = {phase for expansion in expansions.values() for phase in expansion}
    poles = {_Phase(power, phase.rate) for phase in phases for power in range(phase.power + 1)}
    if len(poles) > _MOST_STAGES_IN_SERIES or any(phase.inner for phase in phases):
        raise NotPhases

    def faster(phase: _Phase) -> tuple[int, object]:
        count = sum(apparent_sign(sp.expand(other.rate - phase.rate)) > 0 for other in poles)
        return -count, sp.default_sort_key(phase.rate)

    slowest_first = sorted(poles, key=faster)

    def converted(expansion: _Expansion) -> _Expansion:
        top = sp.Poly(0, S)
        for phase, weight in expansion.items():
            others = (pole for pole in poles if pole.rate != phase.rate or pole.power > phase.power)
            top += sp.Poly(weight * sp.Mul(*(S + pole.rate for pole in others)), S)
        found = {}
        for stage, pole in zip(reversed(range(len(poles))), slowest_first, strict=True):
            top, rest = top.div(sp.Poly(S + pole.rate, S))
            found[_Phase(stage, sp.S.Zero)] = tidy(rest.as_expr())
        return {phase: weight for phase, weight in found.items() if weight != 0}

    return {measure: converted(expansion) for measure, expansion in expansions.items()}


def _feeders(phase: _Phase) -> Iterator[tuple[_Phase, sp.Expr]]:
    """Yield the other phases in the derivative of this one, with their coefficients."""
    if phase.power:
        yield phase._replace(power=phase.power - 1), sp.S.One
    for slot, (source, n) in enumerate(phase.inner):
        for (origin, target), rate in _inner_chain(source).rates.items():
            if target == n:
                yield (
                    phase._replace(inner=_ordered([*phase.inner[:slot], (source, origin), *phase.inner[slot + 1 :]])),
                    rate,
                )


def _in_phases(terms: Terms) -> _Expansion:
    if terms.masses:
        raise NotPhases
    found: _Expansion = defaultdict(lambda: sp.S.Zero)
    for term, weight in terms.parts.items():
        if (
            term._replace(factors=()) != Term(power=term.power, rate=term.rate)
            or not term.power.is_Integer
            or term.power < 0
        ):
            raise NotPhases
        for choice in product(*map(_inner_phases, term.factors)):
            phase = _Phase(int(term.power), term.rate, _ordered([inner for inner, _ in choice]))
            found[phase] += weight * sp.factorial(term.power) * sp.Mul(*(factor for _, factor in choice))
            if len(found) > MAX_PHASES:
                raise NotPhases
    return dict(found)


def _inner_phases(factor: Factor) -> list[tuple[tuple[Source, int], sp.Expr]]:
    chain = _inner_chain(factor.source)
    end = len(chain.start) - 1
    if factor.kind == "increment":
        return [((factor.source, n), rate) for (n, target), rate in chain.rates.items() if target == end]
    return [((factor.source, n), sp.S.One) for n in range(end)]


def _ordered(inner: list[tuple[Source, int]]) -> tuple[tuple[Source, int], ...]:
    return tuple(sorted(inner, key=lambda item: (hash(item[0]), item[1])))


@lru_cache(maxsize=64)
def _inner_chain(source: Source) -> Chain:
    if isinstance(source, GammaSource) and source.shape.is_Integer and source.shape <= MAX_PHASES:
        stages = range(int(source.shape))
        rows = tuple(MarkovRow({n + 1: source.rate}) for n in stages)
        return chain_of(Equation(rows, {0: sp.S.One}, tuple(stages)).restricted(stages))
    if isinstance(source, Absorption) and source.is_certain and all(row.survival for row in source.equation.rows):
        return chain_of(source.equation)
    raise NotPhases
