"""The phases of a law that is the time until a Markov chain ends."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement, product

import sympy as sp

from smpsym.algebra.linear.equation import Equation, MarkovRow
from smpsym.kernels.ergodic import summed
from smpsym.laws.absorption import AbsorptionLaw
from smpsym.laws.combined import Maximum, Minimum, Mixture, Multiple, Sum
from smpsym.laws.families import Gamma
from smpsym.laws.law import Law

# The phase that follows the last: the clock has rung.
RUNG = -1

Weights = Mapping[int, sp.Expr]


@dataclass(frozen=True)
class Phases:
    """The probabilities of the first phase, and from each phase the rates to others and to `RUNG`."""

    start: Weights
    rates: Sequence[Weights]

    def multisets(self, copies: int) -> int:
        """Return in how many ways like copies can be spread over the phases."""
        return math.comb(len(self.rates) + copies - 1, copies)

    def first(self, copies: int) -> Iterator[tuple[tuple[int, ...], sp.Expr]]:
        """Yield the phases in which new copies may start, with the multinomial probability of each choice."""
        for phases in combinations_with_replacement(sorted(self.start), copies):
            counts = Counter(phases)
            orders = math.factorial(copies) // math.prod(map(math.factorial, counts.values()))
            yield phases, sp.Mul(orders, *(self.start[phase] ** count for phase, count in counts.items()))


def phases_of(law: Law, most: int) -> Phases | None:
    """Return a law's phases; None if it is not seen to be of phase type, or has more than `most` of them."""
    if law._rate is not None:
        return Phases({0: sp.S.One}, [{RUNG: law._rate} if law._rate != 0 else {}])
    if isinstance(law, Gamma):
        shape, rate = law._arguments
        if not shape.is_Integer or shape > most:
            return None
        return Phases({0: sp.S.One}, [{k + 1 if k + 1 < shape else RUNG: rate} for k in range(shape)])
    if isinstance(law, Mixture | Multiple | Sum | Minimum | Maximum):
        return _combined(law, most)
    if isinstance(law, AbsorptionLaw) and len(law._equation.rows) <= most:
        return _of_chain(law._equation)
    return None


def _combined(law: Mixture | Multiple | Sum | Minimum | Maximum, most: int) -> Phases | None:
    mixed = [(weight, part) for weight, part in law._components if weight != 0] if isinstance(law, Mixture) else []
    found = [phases_of(part, most) for part in [part for _, part in mixed] or law._held(Law)]
    parts = [part for part in found if part is not None]
    if len(parts) < len(found):
        return None
    sizes = [len(part.rates) for part in parts]
    if isinstance(law, Minimum | Maximum):
        waits = isinstance(law, Maximum)
        if math.prod(size + waits for size in sizes) - waits > most:
            return None
        return reduce(lambda one, other: _at_once(one, other, waits), parts)
    if sum(sizes) > most:
        return None
    if isinstance(law, Multiple):
        factor = law._arguments[0]
        return Phases(parts[0].start, [{j: rate / factor for j, rate in row.items()} for row in parts[0].rates])
    return _one_of([weight for weight, _ in mixed], parts) if mixed else reduce(_in_turn, parts)


def _of_chain(equation: Equation) -> Phases | None:
    rows = [row for row in equation.rows if isinstance(row, MarkovRow)]
    ending = equation.leading_to(i for i, row in enumerate(rows) if row.loses or not row.rates)
    # Phases that the clock would go round for ever would hide that the process has come to rest.
    if len(rows) < len(equation.rows) or len(ending) < len(rows):
        return None
    rates = [{**row.rates, RUNG: row.lost_rate} for row in rows]
    return Phases(equation.start, [{j: r for j, r in row.items() if r != 0 and j != i} for i, row in enumerate(rates)])


def _shifted(weights: Weights, by: int) -> dict[int, sp.Expr]:
    return {j if j == RUNG else j + by: weight for j, weight in weights.items()}


def _one_of(weights: Iterable[sp.Expr], parts: Iterable[Phases]) -> Phases:
    start: dict[int, sp.Expr] = {}
    rates: list[Weights] = []
    for weight, part in zip(weights, parts, strict=True):
        start |= {j: weight * chance for j, chance in _shifted(part.start, len(rates)).items()}
        rates += [_shifted(row, len(rates)) for row in part.rates]
    return Phases(start, rates)


def _in_turn(first: Phases, second: Phases) -> Phases:
    size = len(first.rates)

    def going_on(row: Weights) -> Weights:
        onward = {j + size: row[RUNG] * chance for j, chance in second.start.items() if RUNG in row}
        return {j: rate for j, rate in row.items() if j != RUNG} | onward

    return Phases(first.start, [*map(going_on, first.rates), *(_shifted(row, size) for row in second.rates)])


def _at_once(one: Phases, other: Phases, waits: bool) -> Phases:
    """Return the phases until the first of two clocks rings, or if it `waits`, until both have."""
    pairs = list(product(*([*range(len(part.rates)), *[RUNG] * waits] for part in (one, other))))
    numbers = {pair: k for k, pair in enumerate(pair for pair in pairs if pair != (RUNG, RUNG))}

    def row(a: int, b: int) -> Weights:
        moves = [((j, b), rate) for j, rate in (one.rates[a] if a != RUNG else {}).items()]
        moves += [((a, j), rate) for j, rate in (other.rates[b] if b != RUNG else {}).items()]
        return summed((numbers.get(pair, RUNG), rate) for pair, rate in moves)

    start = {numbers[a, b]: p * q for a, p in one.start.items() for b, q in other.start.items()}
    return Phases(start, [row(*pair) for pair in numbers])
