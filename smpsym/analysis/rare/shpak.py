"""Shpak's unperturbed process: each state's stay with the clock of failure taken away."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from smpsym.algebra.expressions.rational import is_zero
from smpsym.algebra.expressions.short_forms import tidy
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError
from smpsym.kernels.transitions import race_row


def without_failure(declaration: Declaration, i: int, row: AnyRow, down: Collection[int]) -> AnyRow:
    """Return state i's row without its failure clocks. A failure that is a branch of another clock stays in it."""
    if isinstance(row, MarkovRow):
        return MarkovRow({j: rate for j, rate in row.rates.items() if j not in down})
    failing = Terms.total(measure for j, measure in row.exits.items() if j in down)
    if not failing:
        return row
    if (race := declaration.transitions(i)) is not None:
        return race_row([clock for clock in race if any(j not in down for j in clock.branches)])
    if (rate := _ratio(failing, row.survival)) is not None:
        undone = Terms.exponential(-rate)
        exits = {j: measure * undone for j, measure in row.exits.items() if j not in down}
        return replace(row, exits=exits, survival=row.survival * undone)
    if _ratio(failing, Terms.total(row.exits.values())) is not None:
        return row
    raise ModelError(
        f"Shpak's method takes away the clock of failure, but the kernel of state {declaration.states[i]!r} "
        "does not show one. Declare the model with from_clocks, or use method='pavlov-ushakov'."
    )


def _ratio(part: Terms, whole: Terms) -> sp.Expr | None:
    """Return the constant c with part = c * whole, if there is one."""
    top, bottom = ({**terms.parts, **terms.masses} for terms in (part, whole))
    if top.keys() != bottom.keys():
        return None
    first, *others = (tidy(weight / bottom[key]) for key, weight in top.items())
    return first if all(is_zero(other - first) for other in others) else None
