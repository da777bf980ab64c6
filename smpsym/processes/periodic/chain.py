"""`PeriodicChain`: a Markov chain whose rates repeat with the day, the week or the year."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.curves.curve import Curve, Recipe
from smpsym.errors import listing
from smpsym.inversion.function import TimeFunction
from smpsym.measure import measure
from smpsym.model.measures import LongRunMeasures, LongRunStateMeasures
from smpsym.numerics.arrays import Floats, Indices
from smpsym.processes.calendar.process import CalendarProcess, Jumps
from smpsym.processes.periodic.curves import PeriodicOccupancy
from smpsym.processes.periodic.declaration import PeriodicDeclaration, declare_periodic
from smpsym.processes.periodic.engine import PeriodicEngine
from smpsym.processes.periodic.scalars import NumericScalars, scalar
from smpsym.processes.periodic.thinning import Thinning
from smpsym.storage.tags import stored


@stored("PeriodicChain")
class PeriodicChain(CalendarProcess, LongRunMeasures, LongRunStateMeasures):
    """A Markov chain whose generator G, with a row for each source state, is periodic in the calendar time t.

    A rate is a formula that repeats, such as one in sin(2*pi*t/24) or Mod(t, 24), or a `Piecewise` in t that
    describes one period from 0. Scalars are formulas where there are any, as for two states with
    piecewise-constant rates; otherwise they are floats, or numeric functions of the parameters.

    The long run swings with the period. `steady_state`, `quasi_stationary` and `asymptotic_reliability_factor`
    are means over a period. `up_time`, `down_time`, `cycle_time` and `return_time` are drawn evenly from all those of
    a long run; the first up period after a given late date has another law, which depends on that date's phase.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> rate = 0.1 * (1 + 0.8 * sp.sin(2 * sp.pi * sm.t / 24))
    >>> chain = sm.PeriodicChain([[-rate, rate], [0.5, -0.5]], period=24, states=["up", "down"], down=["down"])
    >>> chain.availability([6, 24e6 + 6]).round(6), round(chain.steady_availability(), 6)
    (array([0.750271, 0.747827]), 0.839603)
    >>> f"{chain.asymptotic_failure_rate():.6f}"  # the mean of the rate
    '0.100000'
    >>> chain.starting_in("up", at=18).hazard([0, 12]).round(6)  # at 18:00, and at 6:00 the next day
    array([0.02, 0.18])
    """

    _declaration: PeriodicDeclaration

    def __init__(
        self,
        G: Any,
        *,
        period: Any,
        states: Iterable[Hashable] | None = None,
        down: Any = None,
        start: Any = None,
        variable: sp.Symbol | None = None,
    ) -> None:
        vars(self).update(vars(self._declared(declare_periodic(G, period, states, variable), down, start)))

    @cached_property
    def _numbers(self) -> NumericScalars:
        return NumericScalars(self)

    @cached_property
    def _thinning(self) -> Thinning:
        self._require_numbers("A simulation")
        return Thinning(self._declaration.schedule)

    def _next_jumps(self, states: Indices, dates: Floats, generator: np.random.Generator) -> Jumps:
        return self._thinning.jumps(states, dates, generator)

    def _dated_engine(self) -> PeriodicEngine:
        return PeriodicEngine(self)

    def _periodic_probability_function(self, counted: frozenset[int]) -> TimeFunction:
        return PeriodicOccupancy(self, counted, in_the_limit=True)

    @property
    @measure("scalar", "period")
    def period(self) -> sp.Expr:
        """The time after which the rates repeat.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.PeriodicChain([[-1, 1], [3, -3]], period=24).period
        24
        """
        period = self._declaration.period
        return period if period.is_Integer else Evaluator(self._declaration.inexact).finished(period)

    def generator(self) -> sp.Matrix:
        """Return G as declared, with the values of `subs` in it.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.PeriodicChain([[-1, 1], [3, -3]], period=24).generator().tolist()
        [[-1, 1], [3, -3]]
        """
        rows, time = self._declaration.entries, {TIME: self._variables.time}
        matrix = sp.Matrix([[row.get(j, 0) for j in range(len(rows))] for row in rows])
        return matrix.applyfunc(Evaluator(self._declaration.inexact).finished).xreplace(time)

    @measure("curve", "periodic probability")
    def periodic_probability(self, states: Any) -> Curve:
        """Return the curve that the probability of some states tends to, against the calendar time.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> chain.periodic_probability(chain.up)([0, 10, 24]).round(6)
        array([0.731044, 0.833257, 0.731044])
        """
        counted = self._index.several(states, "periodic_probability")
        label = f"Periodic probability of {listing((self.states[i] for i in sorted(counted)), 4)}"
        return Curve(self, Recipe("periodic_probability", (counted,)), label, probability=True, relative=True)

    @measure("scalar", "average failure rate")
    def average_failure_rate(self) -> sp.Expr:
        """Return the mean over a period of the long-run rate of failing given that the chain is up.

        It differs from 1/`mean_up_time`, which gives more weight to the phases at which the chain is more often up.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.average_failure_rate(), 6)  # (10*0.12 + 14*0.04)/24
        0.073333
        """
        up = self._side(True, "failure rate")
        if self._plain is not None and (mean := self._plain.mean_up_time()) != 0:
            return 1 / mean
        return self._finished(scalar(self, "average_failure_rate", up))
