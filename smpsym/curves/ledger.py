"""The numbers with errors that a measure is made of, and the error that they leave in it.

A measure may be any function of a model's results. To find its error, the function is called again with each of those
results moved by its own error, and the changes are added up. The ledger hands out the results that it has kept, so
nothing is solved twice.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS
from smpsym.errors import AccuracyWarning
from smpsym.inversion.estimate import Outcome

# The relative error above which a method's result warns, unless the user gave a tolerance.
DOUBTFUL = {"projection": 1e-4, "simulation": 0.05}
# The entries of a long result, such as a curve's values, are moved in so many groups.
_MOST_GROUPS = 16

Result = TypeVar("Result")

_OPEN: ContextVar[ErrorLedger | None] = ContextVar("ledger", default=None)


@dataclass
class ErrorLedger:
    """While one is open, results keep all their digits and do not warn. `rtol` is the tolerance that the user gave."""

    rtol: float | None = None
    _results: dict[tuple[Hashable, int], Outcome] = field(default_factory=dict)
    _asked: Counter[Hashable] = field(default_factory=Counter)
    _moved: tuple[tuple[Hashable, int], int] | None = None
    _is_busy: bool = False

    @staticmethod
    def open() -> ErrorLedger | None:
        return _OPEN.get()

    @property
    def methods(self) -> frozenset[str]:
        return frozenset[str]().union(*(found.methods for found in self._results.values()))

    def entered(self, question: Hashable, answer: Callable[[], Outcome]) -> Outcome:
        """Return a result, which is worked out on the first call of the measure only."""
        if self._is_busy:  # a part of another result, whose error holds its own
            return answer()
        self._asked[question] += 1
        if (key := (question, self._asked[question])) not in self._results:
            self._is_busy = True
            try:
                self._results[key] = answer()
            finally:
                self._is_busy = False
        values, errors, methods = self._results[key]
        if self._moved is not None and self._moved[0] == key:
            values = values + np.where(np.arange(len(values)) % _MOST_GROUPS == self._moved[1], errors, 0)
        return Outcome(values.copy(), errors, methods)

    def called(self, measure: Callable[[], Result]) -> Result:
        """Return a measure's value, with this ledger open."""
        self._asked.clear()
        token = _OPEN.set(self)
        try:
            return measure()
        finally:
            _OPEN.reset(token)

    def error_of(self, measure: Callable[[], float], value: float) -> float:
        """Return the error of the value that `called` gave."""
        error = 0.0
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            for key, found in list(self._results.items()):
                for group in (k for k in range(_MOST_GROUPS) if found.errors[k::_MOST_GROUPS].any()):
                    self._moved = key, group
                    try:
                        error += 0 if (moved := self.called(measure)) == value else abs(moved - value)
                    except (ArithmeticError, TypeError, ValueError):  # the function is undefined there
                        error = math.inf
                    if not self._asked[key[0]]:  # the function remembers its results, so only a guess is left
                        error += abs(value) * _largest_share(found)
        self._moved = None
        return math.inf if math.isnan(error) else error


def _largest_share(found: Outcome) -> float:
    with np.errstate(all="ignore"):
        return float(np.max(found.errors / np.abs(found.values), where=found.errors > 0, initial=0))


def digits_for(share: float) -> int:
    """Return one digit more than a relative error allows, so that rounding adds little to it."""
    return min(math.ceil(1 - math.log10(min(max(share, 10.0**-FLOAT_DIGITS), 1))), FLOAT_DIGITS)


def doubtful_above(methods: frozenset[str]) -> float:
    """Return the relative error at which the result of some methods warns by default; 0 if they have no such rule."""
    return max((DOUBTFUL.get(method, 0.0) for method in methods), default=0.0)
