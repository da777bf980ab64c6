"""The solution of one renewal equation as a signal, so that it can be an entry of another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.piecewise.calculus import tail
from smpsym.algebra.piecewise.terms import Terms
from smpsym.inversion.estimate import Tolerance
from smpsym.inversion.final_value import areas_of
from smpsym.inversion.solver import Solver
from smpsym.inversion.support_and_jumps import point_masses, rough_times
from smpsym.numerics.arrays import Complexes, Floats, Transform
from smpsym.numerics.signals.signal import Signal
from smpsym.numerics.wide import Wide

# A digit better than the default tolerance of the curves that this signal enters.
_TOLERANCE = 1e-10
# Clearly before a jump for every method, and yet closer to it than the tolerance.
_JUST_BEFORE = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class SolutionSignal(Signal):
    """An equation's solution: a function, or with `is_measure` a density and its point masses."""

    equation: Equation
    is_measure: bool

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.equation)

    @property
    def start(self) -> float:
        return self._solver.support[0]

    @property
    def end(self) -> float:
        return self._solver.support[1]

    @property
    def abscissa(self) -> float:
        return self._solver.line.edge

    @cached_property
    def _tolerance(self) -> Tolerance:
        """Errors count against the largest values, as they will in the integrals that this signal enters."""
        z = np.array([1 / self._solver.time_scale], complex)
        size = abs(z[0] * self._solver.system.transformed(z).values[0])
        return Tolerance(_TOLERANCE, _TOLERANCE * size)

    def wide(self, elapsed: Floats, before: bool = False, origin: Floats | float = 0.0) -> Wide:
        times = np.asarray(origin + elapsed)
        if before and times.size:
            times = np.where(np.isin(times, self.breaks(times.max())), times * _JUST_BEFORE, times)
        return self._values(times.ravel())[np.arange(times.size).reshape(times.shape)]

    def _values(self, times: Floats) -> Wide:
        return self._solver.values(times, self._tolerance)[0]

    def masses(self, horizon: float) -> tuple[Floats, Floats]:
        return point_masses(self._solver.system, horizon) if self.is_measure else super().masses(horizon)

    def breaks(self, horizon: float) -> Floats:
        return rough_times(self._solver.system, horizon)

    def transformed(self, z: Complexes) -> Transform:
        return self._solver.system.transformed(z).where((z.real > self.abscissa) if np.any(z.real < 0) else z.real >= 0)


def tail_equation(measure: Equation) -> Equation:
    """Return the equation of t -> measure((t, oo)), from that of a finite measure, with no subtraction."""
    totals = {i: sp.Rational(float(area)) for i, area in areas_of(measure).items()}

    def changed(i: int, row: AnyRow) -> AnyRow:
        if isinstance(row, MarkovRow):
            return row.forced_by_survival(totals[i])
        ahead = (tail(exit).scaled(totals[j]) for j, exit in row.exits.items())
        return replace(row, forcing=Terms.total([tail(row.forcing), *ahead]))

    return replace(measure, rows=tuple(changed(i, row) for i, row in enumerate(measure.rows)))
