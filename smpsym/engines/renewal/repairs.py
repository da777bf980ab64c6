"""A kernel in which the repairs, the jumps from down to up, can be told from other jumps into the same states."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.errors import ModelError
from smpsym.kernels.kernel import Kernel


def spanned_repair(kernel: Kernel, down: frozenset[int], measure: str) -> ModelError | None:
    """Return the refusal of a measure if some clock keeps its age across a repair."""
    for (a, b), name in kernel.carried.items():
        if a in down and b not in down:
            return ModelError(
                f"The clock {name!r} keeps running through the repair from {kernel.states[a]!r} to "
                f"{kernel.states[b]!r}, and the {measure} is not worked out for that. Write the "
                "clock's phases as states, or simulate the model."
            )
    return None


def with_repairs_diverted(kernel: Kernel, down: frozenset[int], measure: str) -> tuple[list[AnyRow], dict[int, int]]:
    """Return the rows with each repair led to a new unknown, and that unknown's number by the repair's target."""
    if refusal := spanned_repair(kernel, down, measure):
        raise refusal
    repaired = sorted({j for i in down for j in kernel.successors(i)} - down)
    detours = {j: len(kernel.rows) + k for k, j in enumerate(repaired)}
    return [_with_detours(kernel, i, down, detours) for i in range(len(kernel.rows))], detours


def _with_detours(kernel: Kernel, i: int, down: frozenset[int], detours: Mapping[int, int]) -> AnyRow:
    """Return a row whose repairs lead to the detours of their targets."""
    row = kernel.rows[i]
    if isinstance(row, MarkovRow) or not kernel.carried:
        return row.renumbered({j: detours.get(j, j) for j in row.targets}) if i in down else row
    repairs = kernel.exits(i, lambda a, b: a in down and b not in down)
    others = kernel.exits(i, lambda a, b: a not in down or b in down)
    return replace(row, exits={**others, **{detours[j]: measure for j, measure in repairs.items()}})
