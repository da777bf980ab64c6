"""Runs with no last time: long enough to forget their start, or until their paths have stopped."""

from __future__ import annotations

import math
from collections.abc import Callable

from smpsym.engines.simulation.intervals import Statistic, interval, is_steady, refined, shortfall, unknown
from smpsym.engines.simulation.runs import GROUPS, TRIAL_STEPS, OutOfJumpsError, Run, Sums
from smpsym.inversion.estimate import Estimate, Tolerance

# The span is at least the first of these multiples of what the paths need to forget their ages, and one that has to
# grow aims at the second. Its first quarter is not used for rates.
LEAST_MEMORIES, _MEMORIES = 12, 18
# A span that proves too short grows by this factor.
_GROWTH = 4
# Longer paths bring more precision only while this share of them lasts.
_MOST_PATHS = 0.9


def settled(
    run: Run,
    statistic: Statistic,
    count: int,
    tolerance: Tolerance,
    powers: int = 1,
    is_long: Callable[[Sums, float], bool] = lambda sums, stay: True,
) -> Estimate:
    """Return `count` values of a statistic of paths that have stopped or settled. The last score must be the time.

    `is_long` says from the sums and the length of a typical stay whether the rest had better not be run.
    """
    try:
        span, is_lengthened = _first_span(run), False
        stay = span / TRIAL_STEPS
        while True:
            before = run.budget.left
            sums = run.sums(GROUPS, span, powers)
            cost, found = before - run.budget.left, interval(sums, statistic)
            if not sums.going:
                # Other paths may outlast these, and they are then run to their ends too.
                span = math.inf
            growth = _growth(sums, span, is_long(sums, stay)) if sums.going else 1
            if growth == 1 and sums.going > _MOST_PATHS * sums.paths and not is_lengthened:
                # What more work is needed goes first into longer paths, which leave less of the start in the rates.
                needed = min(shortfall(found, tolerance), _GROWTH, run.budget.left / cost / _GROWTH)
                growth, is_lengthened = needed if needed > 2 else 1, True
            if growth == 1:
                found, sums = refined(
                    lambda paths, span=span: run.sums(paths, span, powers),  # type: ignore[misc]
                    lambda sums: interval(sums, statistic),
                    sums,
                    cost,
                    run.budget,
                    tolerance,
                )
                if span == math.inf or is_steady(sums):
                    return found
                growth = 2
            if growth * cost * sums.going / sums.paths > run.budget.left:
                break
            span *= growth
    except OutOfJumpsError:
        pass
    # What paths show before they have settled may be off by any factor.
    return unknown(count)


def _first_span(run: Run) -> float:
    """Teach the guide, and return the time that its trial took; infinite if the paths are to be run to their ends."""
    span = run.learn()
    return span if span < run.question.ledger.cutoff else math.inf


def _growth(sums: Sums, span: float, is_long: bool) -> float:
    """Return by what factor a span must grow."""
    memory = sums.memory / sums.going
    if LEAST_MEMORIES * memory > span:
        return _MEMORIES * min(memory / span, 1)
    return 1 if is_long and is_steady(sums) else _GROWTH
