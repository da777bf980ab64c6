"""The embedded Markov chain within a set of states, as it would be if the set were never left.

Approximations for rare exits average over this chain's stationary distribution, which is found by GTH elimination.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping

import sympy as sp

from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import SparseSystem, Value, total
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.transform import laplace
from smpsym.analysis.rare.leading_order import Orders, leading_term
from smpsym.errors import ModelError
from smpsym.kernels.classification import communicating_classes
from smpsym.kernels.ergodic import in_range
from smpsym.kernels.kernel import Kernel

# One state's jumps that stay inside, in any proportion to their probabilities.
Jumps = Mapping[int, sp.Expr]


def staying_jumps(row: AnyRow, inside: Collection[int]) -> Jumps:
    """Return a state's jumps given that they stay inside."""
    if isinstance(row, MarkovRow):
        return {j: rate for j, rate in row.rates.items() if j in inside}
    return {j: laplace(measure, sp.S.Zero) for j, measure in row.exits.items() if j in inside}


def limiting_jumps(kernel: Kernel, i: int, inside: Collection[int], orders: Orders) -> Jumps:
    """Return the jumps from i in the limit of the small parameters, where all must stay inside."""
    terms = {j: leading_term(chance, orders) for j, chance in kernel.jumps(i).items()}
    limits = {j: tidy(term) for j, (order, term) in terms.items() if order <= 0 and term != 0}
    for j in limits:
        if j not in inside:
            raise ModelError(
                f"The jump from {kernel.states[i]!r} to {kernel.states[j]!r} does not become rare: its "
                f"probability tends to {limits[j]}. Add to small= the parameters that make it rare."
            )
    return limits


def recurrent_classes(seeds: Iterable[int], jumps: Callable[[int], Jumps]) -> list[list[int]]:
    """Return the closed classes that can be reached from the seeds."""
    classes = communicating_classes(seeds, jumps)
    return [members for members in classes if set().union(*map(jumps, members)) <= set(members)]


def stationary_weights(chain: Mapping[int, Jumps], arithmetic: Arithmetic) -> dict[int, Value]:
    """Return the visits to each state of an irreducible chain between two visits to its first."""
    first, *others = chain
    one, numbers = arithmetic.lift(sp.S.One), {i: k for k, i in enumerate(others)}
    chances = {i: _normalised(jumps, arithmetic) for i, jumps in chain.items()}
    rows = {i: {numbers[j]: p for j, p in row.items() if j != first} for i, row in chances.items()}
    if not others:
        return {first: one}
    system = SparseSystem([rows[i] for i in others], [one] * len(others), [chances[i].get(first) for i in others])
    visits = arithmetic.eliminate(system).solve_left(rows[first])
    return {first: one} | {i: in_range(visits[k]) for i, k in numbers.items()}


def _normalised(jumps: Jumps, arithmetic: Arithmetic) -> dict[int, Value]:
    if len(jumps) == 1:
        return dict.fromkeys(jumps, arithmetic.lift(sp.S.One))
    whole = arithmetic.lift(tidy(sp.Add(*jumps.values())))
    return {j: arithmetic.lift(weight) / whole for j, weight in jumps.items()}


def weighted(weights: Mapping[int, Value], amounts: Mapping[int, sp.Expr], arithmetic: Arithmetic) -> Value:
    """Return the sum of the states' amounts, each times its weight."""
    value = total(weights[i] * arithmetic.lift(amount) for i, amount in amounts.items() if amount != 0)
    return arithmetic.lift(sp.S.Zero) if value is None else value


def chance_of(kernel: Kernel, i: int, targets: Collection[int]) -> sp.Expr:
    """Return the probability that the jump from i leads to one of the targets."""
    return sp.Add(*(chance for j, chance in kernel.jumps(i).items() if j in targets))


def require_fresh_clocks(kernel: Kernel, what: str) -> None:
    """Refuse a kernel in which one period can span several states."""
    if kernel.carried:
        raise ModelError(
            f"{what} needs clocks that restart in every state, but a Clock of this model keeps running. "
            "Use leading_order, which takes every model."
        )
