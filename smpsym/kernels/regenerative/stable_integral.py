"""An integral under a clock in two forms: a short one to read, and one for code, in which nothing cancels."""

from __future__ import annotations

import sympy as sp

from smpsym.algebra.expressions.special import Special
from smpsym.algebra.piecewise.integral import Integral
from smpsym.algebra.piecewise.terms import Terms
from smpsym.kernels.regenerative.subordinated_chain import Occupancy
from smpsym.storage.tags import stored


@stored("Model/stable integral")
class StableIntegral(Special):
    """StableIntegral(short, stable): two formulas for one value. Only generated code takes the second."""

    @classmethod
    def eval(cls, short: sp.Expr, stable: sp.Expr) -> sp.Expr | None:
        return None if short.free_symbols else short

    def written(self) -> sp.Expr:
        return self.args[0]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.written().diff(symbol)


@stored("Model/chain value")
class ChainValue(sp.Function):
    """ChainValue(time, start, weights, moves): start * exp(Q*time) * weights.

    `moves` lists the source, the target and the rate of each move in Q, with states counted from 1.
    """

    is_commutative = True


def with_stable_form(short: sp.Expr, clock: Terms, occupancy: Occupancy, power: int, z: sp.Expr) -> sp.Expr:
    """Return the integral of t**power * exp(-z*t) * occupancy against a clock, given its short form."""
    written = clock.written_out()
    if written is None or not short.is_Add:
        return short
    x, lost = sp.Dummy("x", positive=True), len(occupancy.rates)
    start, weights = (
        [dict(pairs).get(j, 0) for j in range(lost + 1)] for pairs in (occupancy.start, occupancy.weights)
    )
    rows = ((*rates, (lost, loss)) for rates, loss in zip(occupancy.rates, occupancy.losses, strict=True))
    moves = [item for i, row in enumerate(rows) for j, rate in row if rate != 0 for item in (i + 1, j + 1, rate)]

    def factor(time: sp.Expr) -> sp.Expr:
        return (
            time**power * sp.exp(-z * time) * ChainValue(time, *(sp.Tuple(*part) for part in (start, weights, moves)))
        )

    pieces: dict[tuple[sp.Expr, ...], sp.Expr] = {}
    for term, weight in written.parts.items():
        pieces[term[:2]] = pieces.get(term[:2], 0) + weight * term.formula(x)
    integrals = (Integral(piece * factor(x), (x, *ends)) for ends, piece in pieces.items())
    return StableIntegral(short, sp.Add(*integrals, *(mass * factor(time) for time, mass in written.masses.items())))
