"""What a history says of one state, and how far that can be trusted.

The estimates are those of `aalen_johansen`. Its confidence limits are pointwise Wald limits, cut to the range from 0
to 1.
"""

from __future__ import annotations

import numpy as np

from smpsym.data.empirical.aalen_johansen import RiskTable
from smpsym.data.empirical.samples import Sample
from smpsym.data.intervals import Interval, normal_quantile
from smpsym.data.stays import Stays
from smpsym.errors import DataError, warn_of_inaccuracy
from smpsym.numerics.arrays import Floats


class EstimatedRow:
    """A state's row of the empirical kernel. A target of None stands for all targets together."""

    def __init__(self, stays: Stays, state: int) -> None:
        self.labels, self.label = stays.states, stays.states[state]
        self.table = RiskTable.of(stays, state)

    def require_moves(self) -> None:
        if not self.table.exits:
            count = len(self.table.durations)
            seen = f"it was seen only in censored stays ({count:,})" if count else "the history has no stay in it"
            raise DataError(
                f"State {self.label!r} is not estimable: {seen}, so nothing says when or how it is left. If it "
                f"cannot be left, give estimate absorbing=[{self.label!r}] (--absorbing {self.label})."
            )

    def warn_of_doubts(self, *, of_the_tail: bool = True) -> None:
        table = self.table
        if gap := table.first_gap():
            warn_of_inaccuracy(
                f"No stay in {self.label!r} was watched at ages from {gap[0]:g} to {gap[1]:g}, "
                "so the estimate takes none to end there. sm.fit bridges such a gap with a family of laws."
            )
        emptied = table.times[table.survival[1:] == 0]
        if len(emptied) and emptied[0] < table.longest:
            warn_of_inaccuracy(
                f"Every stay in {self.label!r} that was watched at age {emptied[0]:g} ended then, so the estimate "
                f"gives no weight to the {np.count_nonzero(table.durations > emptied[0]):,} longer stays, "
                "whose watching began later. Use sm.fit, or keep only the stays that outlast that age."
            )
        if table.survival[-1] > 0 and of_the_tail:
            warn_of_inaccuracy(
                f"The longest stay in {self.label!r}, of {table.longest:g}, is censored. The "
                f"{100 * table.survival[-1]:.3g}% of stays estimated to last longer are taken to end there, "
                "so means are too short and later values are not from the data. sm.fit extrapolates with a family."
            )

    def probabilities(self) -> dict[int, float]:
        masses = {target: float(self.table.masses(target).sum()) for target in self.table.exits}
        return {target: mass / sum(masses.values()) for target, mass in masses.items() if mass > 0}

    def sample(self, target: int | None) -> Sample:
        name = f"the stays in {self.label!r}" + ("" if target is None else f" before {self.labels[target]!r}")
        times, masses = self.table.completed(target)
        if not len(times):
            raise DataError(f"The estimate gives no weight to {name}, so they have no density.")
        return Sample(times, masses / masses.sum(), int(self.table.moves(target).sum()), name)

    def band(self, target: int | None, times: Floats, level: float) -> Interval:
        table = self.table
        places = np.searchsorted(table.times, times, "right")
        values = np.minimum(np.append(0, np.cumsum(table.masses(target)))[places], 1)
        errors = np.sqrt(np.append(0, table.variances(target))[places])
        half = normal_quantile(level) * errors
        # After the longest stay, those still going might all have made this move.
        unseen = table.survival[-1] * (times > table.longest)
        parts = (values, np.maximum(values - half, 0), np.minimum(values + half + unseen, 1), errors)
        value, low, high, error = parts if times.ndim else map(float, parts)
        return Interval(value, low, high, float(level), error)
