"""A curve of a large Markov chain, which writes its renewal equation only if arrays do not serve."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from smpsym.algebra.linear.equation import Equation
from smpsym.errors import TooLargeError
from smpsym.inversion.estimate import Method, Outcome, Tolerance
from smpsym.inversion.function import Solution
from smpsym.inversion.uniformised import WORK_PER_RATE, values_within
from smpsym.numerics.arrays import Floats
from smpsym.numerics.markov.uniformisation import Transient

# The transform needs a SymPy number for each rate and an elimination at each of its points, so a larger chain is
# refused at once in place of a long wait.
MAX_TRANSFORMED_RATES = 250_000


class ChainSolution(Solution):
    """`transient` and the equation of `written()` are the same function."""

    def __init__(self, transient: Transient, written: Callable[[], Solution]) -> None:
        self._transient, self._written = transient, written

    @cached_property
    def equation(self) -> Equation:  # type: ignore[override]
        return self._written().equation

    def values(self, times: Floats, tolerance: Tolerance, method: Method = "auto") -> Outcome:
        rates = self._transient.rates.nnz
        if method != "auto" or not len(times) or not rates:
            return super().values(times, tolerance, method)
        with np.errstate(all="ignore"):
            found = values_within(self._transient, times, tolerance, WORK_PER_RATE * rates)
            values, errors, wanting = found.floats(), found.errors(), ~tolerance.accepts(found)
        methods = frozenset(() if wanting.all() else ["formula"])
        if wanting.any():
            try:
                values[wanting], errors[wanting], others = self._by_equation(times[wanting], tolerance)
            except TooLargeError:
                if not np.isfinite(errors).all():
                    raise
                others = frozenset(["formula"])
            methods |= others
        return Outcome(values, errors, methods)

    def _by_equation(self, times: Floats, tolerance: Tolerance) -> Outcome:
        if (rates := self._transient.rates.nnz) > MAX_TRANSFORMED_RATES:
            raise TooLargeError(
                f"This chain makes too many jumps by t = {times.max():g} to follow them, and its {rates:,} rates are "
                f"over the limit of {MAX_TRANSFORMED_RATES:,} for the transform. Ask for earlier times, or for mttf "
                "or the steady state; or merge the states that fast rates link."
            )
        return super().values(times, tolerance)
