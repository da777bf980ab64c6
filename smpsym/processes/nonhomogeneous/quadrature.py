"""Rules for integrals of a kernel over the entries before given times, which count from the start.

They are Gauss-Legendre rules with adaptive bisection. The first intervals end wherever the kernel has a break, and
are graded geometrically towards age 0, where a density may be singular.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from smpsym.algebra.piecewise.shapes import float_of
from smpsym.numerics.arrays import Floats, Indices
from smpsym.numerics.quadrature.gauss import Bisection, gauss
from smpsym.processes.calendar.stretches import values_of
from smpsym.processes.nonhomogeneous.branches import Branch, branches, switch_times
from smpsym.processes.nonhomogeneous.kernel import DatedKernel

# The ratio of the graded ages: a compromise between the number of first intervals and the halvings that follow.
_GRADE = 4.0
# Down to 1e-72 of the horizon, below which a density like t**-0.8 has under 1e-14 of its mass.
_MAX_GRADES = 120
# Bounds on the work where the errors are noise: 1e-12 of a first interval, and so many rough intervals for each of the
# first ones, and for each time.
_MAX_HALVINGS = 40
_MAX_GROWTH, _SPARE_PANELS = 4, 50


class Rule(NamedTuple):
    """Gauss points in intervals: which time each interval serves, the entries, and the weighted columns there."""

    owners: Indices
    entries: Floats
    columns: Floats


class Quadrature:
    """Gauss rules of `count` points, on intervals halved until a polynomial is within `smooth` of each column."""

    def __init__(self, kernel: DatedKernel, start: sp.Expr, horizon: float, count: int, smooth: float) -> None:
        self.kernel, self.start, self._count, self._smooth = kernel, float_of(start), count, smooth
        self.branches = list(branches(kernel, start, sp.Rational(horizon)))
        self.switches = switch_times(kernel, start, sp.Rational(horizon))
        self._reach = np.array([sorted(branch.ends) for branch in self.branches]).reshape(-1, 2).T
        self._ages = self._graded_ages(horizon)
        self.work = 0

    def _graded_ages(self, horizon: float) -> Floats:
        """Return ever smaller ages, down to where the kernel is smooth or has no mass left."""
        ages = horizon * _GRADE ** -np.arange(_MAX_GRADES)
        # A few entries over the horizon, unevenly spaced so that a periodic kernel does not look the same at all.
        dates = self.start + horizon * np.array([0, 0.31, 0.67, 0.99])
        grids = np.broadcast_arrays(dates[:, None, None], ages[:, None] * gauss(self._count)[0])
        columns = self.kernel.columns(*grids)
        masses = abs(columns).max(axis=2) * ages[:, None]
        misses = abs(_last_coefficients(self._count) @ columns).max(axis=2) * ages[:, None]
        is_rough = (misses > self._smooth * masses) & (misses > self._smooth**2 * masses.max(axis=1, keepdims=True))
        return ages[: np.flatnonzero(is_rough.any(axis=(0, 2))).max(initial=-1) + 2]

    def crossings(self, times: Floats) -> Iterator[tuple[Branch, Floats]]:
        """Yield the branches that are due at some of the times, with the entries for which they are."""
        for k in np.flatnonzero((self._reach[0] <= times.max()) & (times.min() < self._reach[1])):
            yield self.branches[k], self.branches[k].entries(times)

    def rules(
        self,
        times: Floats,
        first: Floats,
        last: Floats,
        cuts: Floats,
        density: Callable[[Floats], Floats] | None,
        slack: Floats,
    ) -> Iterator[Rule]:
        """Yield the parts of a rule for the entries from `first` to `last` before each time, with a `density` in it."""
        owners, entries, ages, widths = self._intervals(times, first, last, cuts)
        (points, weights), max_rough = gauss(self._count), _MAX_GROWTH * len(owners) + _SPARE_PANELS * len(times)
        panels = Bisection(owners, entries, widths, len(times), self._smooth, _MAX_HALVINGS, max_rough)
        while not panels.is_done:
            owners, entries, widths = panels.owners, panels.lows, panels.widths
            at = entries[:, None] + widths[:, None] * points
            columns = self.kernel.columns(
                self.start + at, ages[:, None] + widths[:, None] * points[::-1], slack[owners, None]
            )
            columns *= widths[:, None, None] * (1 if density is None else density(at)[..., self.kernel.owners])
            self.work += columns.size
            misses = abs(_last_coefficients(self._count) @ columns).max(axis=1)
            rough = panels.refine(weights @ abs(columns), misses)
            yield Rule(owners[~rough], at[~rough], columns[~rough] * weights[:, None])
            # The earlier half of the entries has the greater ages.
            ages = np.append(ages[rough] + widths[rough] / 2, ages[rough])

    def _intervals(
        self, times: Floats, first: Floats, last: Floats, cuts: Floats
    ) -> tuple[Indices, Floats, Floats, Floats]:
        """Return each interval's time, first entry, least age and width.

        Entries and ages are both kept, since a density may be singular where either is tiny.
        """
        crossings = list(self.crossings(times))
        by_entry = np.column_stack([first, last, np.broadcast_to(cuts, (len(times), len(cuts)))])
        by_age = np.broadcast_to(self._ages, (len(times), len(self._ages)))
        entries = np.column_stack([by_entry, times[:, None] - by_age, *(at for _, at in crossings)])
        ages = np.column_stack([times[:, None] - by_entry, by_age, *(values_of(b.age, at) for b, at in crossings)])
        entries[~((first[:, None] <= entries) & (entries <= last[:, None]))] = np.nan
        order = np.lexsort((-ages, entries))
        entries, ages = (np.take_along_axis(part, order, axis=1) for part in (entries, ages))
        widths = np.where(entries[:, 1:] < ages[:, :-1], np.diff(entries), -np.diff(ages))
        owners, places = np.nonzero((widths > 0) & ~np.isnan(entries[:, 1:]))
        return owners, entries[owners, places], ages[owners, places + 1], widths[owners, places]


@cache
def _last_coefficients(count: int) -> Floats:
    """Return the weights that give about half the two highest Legendre coefficients, from the Gauss points."""
    points, weights = gauss(count)
    return np.polynomial.legendre.legvander(2 * points - 1, count - 1).T[-2:] * weights * count
