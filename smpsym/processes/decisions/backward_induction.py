"""Backward induction over a number of jumps: Bellman's dynamic programming for a finite horizon."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value, total
from smpsym.errors import TooLargeError
from smpsym.processes.decisions.action import Visit
from smpsym.processes.decisions.arithmetic import rounding_of
from smpsym.processes.decisions.policy_iteration import TIE, Problem

# Limits on time, in operations in Python, and on memory: exact values grow with each jump, and all are kept.
MAX_STRATEGY_WORK = 5 * 10**6
MAX_STRATEGY_BITS = 10**8


class Stage(NamedTuple):
    """The best actions with some number of jumps left, and the mean reward over those."""

    policy: list[int]
    values: list[Value]


def ahead(visit: Visit, later: Sequence[Value]) -> Value:
    """Return the mean reward of a visit and of what follows it."""
    return total([visit.reward, *(p * later[j] for j, p in visit.jumps.items())])


def induction(problem: Problem, jumps: int, arithmetic: Arithmetic) -> list[Stage]:
    """Return the stages with 1, 2, ... jumps left. Of actions that are equally good, the first is taken."""
    if jumps * sum(2 + len(visit.jumps) for menu in problem.menus for visit in menu) > MAX_STRATEGY_WORK:
        raise TooLargeError(
            f"A strategy over {jumps:,} jumps takes over {MAX_STRATEGY_WORK:,} operations. "
            "For so long a run, use best_policy."
        )
    menus, is_exact = problem.lifted(arithmetic), rounding_of(arithmetic) is None
    values, stages, bits = [arithmetic.lift(sp.S.Zero)] * len(menus), [], 0
    for _ in range(jumps):
        totals = [[ahead(visit, values) for visit in menu] for menu in menus]
        values = list(map(max, totals))
        enough = values if is_exact else [best - TIE * abs(best) for best in values]
        policy = [next(k for k, x in enumerate(row) if x >= least) for row, least in zip(totals, enough, strict=True)]
        stages.append(Stage(policy, values))
        if is_exact and (bits := bits + sum(value.height_bits() for value in values)) > MAX_STRATEGY_BITS:
            raise TooLargeError("The exact fractions of this strategy grow too long. Write one number as a float.")
    return stages
