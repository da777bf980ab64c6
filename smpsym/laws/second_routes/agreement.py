"""When two routes to a number agree."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from smpsym.errors import ModelError, warn_of_inaccuracy

# How far from 1 a total may be. It lets pass a constant typed to eight digits, and the rounding in SciPy's own laws.
MASS_SLACK = 1e-7
# Two routes agree if they share the ten digits that results aim for.
AGREEMENT = 1e-10
# The error of a quadrature is an estimate, so only a gap of many times its size counts as a disagreement.
ERROR_MARGIN = 16
# A value that lacks two digits confirms nothing.
_ROUGHEST = 0.01


class Measured(NamedTuple):
    """A number and an estimate of its absolute error."""

    value: float
    error: float


def confirmed(routes: Iterable[Measured], what: str) -> float:
    """Return the first accurate positive value that another route confirms; else the best one, with a warning."""
    found: list[Measured] = []
    for new in routes:
        if not (0 < new.value < math.inf and new.error < math.inf):
            continue
        for old in found:
            agree = abs(new.value - old.value) <= AGREEMENT * new.value + ERROR_MARGIN * (new.error + old.error)
            for one, other in (old, new), (new, old):
                if agree and one.error <= AGREEMENT * one.value and other.error <= _ROUGHEST * other.value:
                    return one.value
        found.append(new)
    if not found:
        raise ModelError(
            f"{what} cannot be found: it may be infinite, or beyond the range of floats. "
            "Give the law as a formula, with Law.from_pdf."
        )
    listed = ", ".join(f"{value:.12g}" for value, _ in found)
    warn_of_inaccuracy(f"{what} is in doubt. The routes to it gave {listed}.")
    return min(found, key=lambda route: route.error).value
