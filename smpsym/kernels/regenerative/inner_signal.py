"""The solution of an inner process in floating point, to the accuracy that integrals against a clock need."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from smpsym.algebra.linear.equation import Equation, MarkovRow, Row
from smpsym.algebra.piecewise.calculus import Tail
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError
from smpsym.inversion.estimate import Tolerance
from smpsym.inversion.solution_signal import SolutionSignal
from smpsym.numerics.arrays import Floats
from smpsym.numerics.signals.interpolated import Interpolated
from smpsym.numerics.signals.tails import running_integral
from smpsym.numerics.wide import Wide

# A digit better than the ten that results aim for. It is relative, as a rare failure needs.
_RELATIVE = Tolerance(1e-11, 0.0)
# The time grid aims ten times lower by itself, as long as that is cheap.
_WITH_KINKS = Tolerance(2e-10, 0.0)
# Late times within this ratio share an absolute tolerance.
_BAND = 16.0


@dataclass(frozen=True, eq=False)
class InnerSignal(SolutionSignal):
    """Early values keep their own digits. A late one keeps those of the mean value so far, which spares a far tail."""

    @staticmethod
    def of(equation: Equation, is_measure: bool) -> InnerSignal:
        """Return the signal of an equation whose unknown 0 stands for the inflow."""
        return InnerSignal(_proper(equation), is_measure)

    @cached_property
    def interpolated(self) -> Interpolated:
        return Interpolated(self)

    def has_events(self, horizon: float) -> bool:
        """Say whether some law in the equation has a jump or a kink after time 0."""
        return bool(len(self._solver.system.events(horizon)))

    def at(self, time: float) -> Wide:
        """Return one value, to its own digits however late."""
        return self._solver.values(np.array([time]), _RELATIVE)[0].spread((1,))

    def _values(self, times: Floats) -> Wide:
        solver = self._solver
        if solver.plain is not None and self.equation.integrations == 1:
            # No other method does better than the quadrature, though its errors grow with each layer.
            return running_integral(solver.plain, times)
        # The time grid, which takes over from the first kink on, is slow to find its last digit and far tails.
        events = solver.system.events(times.max(initial=0))
        early = min(solver.time_scale, events.min(initial=np.inf))
        bands = np.ceil(np.log(np.maximum(times / early, 1)) / np.log(_BAND))
        found = Wide(np.zeros(len(times)))
        for band in np.unique(bands):
            chosen = bands == band
            tolerance = _WITH_KINKS if np.any(events < times[chosen].max()) else _RELATIVE
            z = np.array([4 / times[chosen].max()], complex)
            mean = abs(z[0] * solver.system.transformed(z).values[0]) if band else 0.0
            values, _ = solver.values(times[chosen], tolerance._replace(atol=tolerance.rtol * mean / 4))
            found = values.placed(chosen, found)
        return found


def _proper(equation: Equation) -> Equation:
    """Return the same function by an equation whose first row is a probability, as the numeric methods expect."""
    inflow, *rows = equation.rows
    if all(not measure.parts and measure.masses.keys() == {0} for measure in inflow.exits.values()):
        return replace(equation, start={j: measure.masses[sp.S.Zero] for j, measure in inflow.exits.items()}).trimmed()
    resting = {j: row.weight for j, row in enumerate(rows, 1) if isinstance(row, MarkovRow) and row.never_leaves == 1}
    if len(resting) == len(rows):
        flow = Terms.total(measure.scaled(resting[j]) for j, measure in inflow.exits.items())
        return Equation.of(flow, equation.integrations + 1)
    flow = Terms.total(inflow.exits.values())
    mass = signal_of(flow).transform(np.zeros(1, complex))[0].real
    if not 0 < mass < np.inf:
        raise ModelError(
            "Under a clock that keeps running, the mean number of some move is infinite or too small for floats, so "
            "what follows it cannot be worked out. Check the scales of the laws."
        )
    # Most of the row is lost at once. So 1 less its transform never cancels, and its costly survival is not needed.
    share = sp.Rational(1, 8)
    scale = share / sp.Rational(mass)
    exits = {j: measure.scaled(scale) for j, measure in inflow.exits.items()}
    first = Row(exits, Terms.of(Tail(flow.scaled(scale), share), "tail"), Terms.point(sp.S.Zero, 1 - share))
    return replace(equation, rows=(first, *rows), start={0: 1 / scale})
