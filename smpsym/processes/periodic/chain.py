"""`PeriodicChain`: a Markov chain whose rates repeat with the day, the week or the year."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.curves.curve import Curve
from smpsym.errors import ModelError, listing
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.numerics.arrays import Floats, Indices
from smpsym.processes.calendar.process import CalendarProcess, Jumps
from smpsym.processes.periodic.curves import Occupancy, Waiting
from smpsym.processes.periodic.declaration import PeriodicDeclaration, declare_periodic
from smpsym.processes.periodic.measures import Numbers, Wait, scalar
from smpsym.processes.periodic.thinning import Thinning
from smpsym.processes.periodic.times import PeriodicTime


class PeriodicChain(CalendarProcess):
    """A Markov chain whose generator G, with a row for each source state, is periodic in the calendar time t.

    A rate is a formula that repeats, such as one in sin(2*pi*t/24) or Mod(t, 24), or a `Piecewise` in t that
    describes one period from 0. Scalars are formulas where there are any, as for two states with
    piecewise-constant rates; otherwise they are floats, or numeric functions of the parameters.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> rate = 0.1 * (1 + 0.8 * sp.sin(2 * sp.pi * sm.t / 24))
    >>> chain = sm.PeriodicChain([[-rate, rate], [0.5, -0.5]], period=24, states=["up", "down"], down=["down"])
    >>> chain.availability([6, 24e6 + 6]).round(6), round(chain.steady_availability(), 6)
    (array([0.750271, 0.747827]), 0.839603)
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
    def _numbers(self) -> Numbers:
        return Numbers(self)

    @cached_property
    def _thinning(self) -> Thinning:
        self._require_numbers("A simulation")
        return Thinning(self._declaration.schedule)

    def _next_jumps(self, states: Indices, dates: Floats, generator: np.random.Generator) -> Jumps:
        return self._thinning.jumps(states, dates, generator)

    def _dated_occupancy(self, counted: frozenset[int], stops: frozenset[int]) -> TimeFunction:
        if not stops:
            return Occupancy(self, counted)
        wait = Wait(self._everywhere - stops, "passage", "time to failure")
        return Waiting(self, wait, "cdf" if counted == stops else "survival")

    def _periodic(self, counted: frozenset[int]) -> TimeFunction:
        return Occupancy(self, counted, in_the_limit=True)

    def _law_function(self, law: str, curve: str) -> TimeFunction:
        return getattr(getattr(self, law)(), curve)._function

    def _working(self, measure: str) -> frozenset[int]:
        return self._everywhere - self._failed_states(measure)

    def _scalar(self, public: str, name: str, *arguments: Any) -> sp.Expr:
        return self._finished(scalar(self, name, *arguments)) if self._plain is None else getattr(self._plain, public)()

    def _passage(self, targets: frozenset[int], name: str) -> Law:
        if self._plain is not None:
            return self._plain.first_passage([self.states[i] for i in targets])
        return PeriodicTime(self, Wait(self._everywhere - targets, "passage", name))

    @property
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
        return Curve(self, methodcaller("_periodic", counted), label, probability=True, relative=True)

    def steady_state(self) -> dict[Hashable, sp.Expr]:
        """Return the long-run fraction of time in each state: the mean of `periodic_probability` over a period.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.steady_state()[2], 6)
        0.211606
        """
        if self._plain is not None:
            return self._plain.steady_state()
        shares = (scalar(self, "steady_probability", frozenset([i])) for i in range(len(self.states)))
        return dict(zip(self.states, map(self._finished, shares), strict=True))

    def steady_availability(self) -> sp.Expr:
        """Return A, the long-run fraction of time in the up states.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.steady_availability(), 6)
        0.788394
        """
        return self._scalar("steady_availability", "steady_probability", self._working("availability"))

    def steady_unavailability(self) -> sp.Expr:
        """Return 1 - A, found with no subtraction, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.steady_unavailability(), 6)
        0.211606
        """
        return self._scalar("steady_unavailability", "steady_probability", self._failed_states("unavailability"))

    def failure_frequency(self) -> sp.Expr:
        """Return f, the long-run number of jumps from up to down in a unit of time.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.failure_frequency(), 6)
        0.058840
        """
        return self._scalar("failure_frequency", "failure_frequency", self._working("failure frequency"))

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
        up = self._working("failure rate")
        if self._plain is not None and (mean := self._plain.mean_up_time()) != 0:
            return 1 / mean
        return self._finished(scalar(self, "average_failure_rate", up))

    def mttf(self) -> sp.Expr:
        """Return the mean time from the start to the first failure; infinite if there may be none.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.mttf(), 6)
        10.933099
        """
        return self._scalar("mttf", "mean_time", Wait(self._working("MTTF"), "passage", "time to failure"))

    def mean_up_time(self) -> sp.Expr:
        """Return the mean of `up_time`, A/f; infinite if failures may cease.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.mean_up_time(), 6)
        13.398874
        """
        return self._scalar("mean_up_time", "mean_time", Wait(self._working("up time"), "spell", "up time"))

    def mean_down_time(self) -> sp.Expr:
        """Return the MTTR, the mean of `down_time`, (1 - A)/f; infinite if repairs may cease.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.mean_down_time(), 6)
        3.596268
        """
        return self._scalar("mean_down_time", "mean_time", Wait(self._failed_states("down time"), "spell", "down time"))

    def first_passage(self, states: Any) -> Law:
        """Return the law of the time from the start until the chain first is in one of the states.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.first_passage(2).survival(10), 6)  # exp(-1.2)
        0.301194
        """
        return self._passage(self._index.several(states, "first_passage"), "first passage")

    def time_to_failure(self) -> Law:
        """Return the law of the first passage to the down states. `starting_in` gives it from any calendar time.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.starting_in(1, at=10).time_to_failure().survival(10), 6)  # exp(-0.4)
        0.67032
        """
        return self._passage(self._failed_states("time to failure"), "time to failure")

    def time_to_repair(self) -> Law:
        """Return the law of the first passage to the up states, from a start that is down.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.starting_in(2, at=10).time_to_repair().survival(10), 6)  # exp(-1)
        0.367879
        """
        up = self._working("time to repair")
        if working := [self.states[i] for i in self._start if i in up]:
            raise ModelError(
                f"time_to_repair needs a start that is down, not in {listing(working)}. Use "
                f"starting_in({self.down[0]!r}, at=...), or down_time() for the repairs of a long run."
            )
        return self._passage(up, "time to repair")

    def up_time(self) -> Law:
        """Return the law of an up period drawn evenly from all those of a long run.

        The first up period after a given late date has another law, which depends on that date's phase.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.up_time().survival(0.5), 6)
        0.951156
        """
        wait = Wait(self._working("up time"), "spell", "up time")
        return PeriodicTime(self, wait) if self._plain is None else self._plain.up_time()

    def down_time(self) -> Law:
        """Return the law of a down period drawn evenly from all those of a long run.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.down_time().survival(0.5), 6)
        0.807203
        """
        wait = Wait(self._failed_states("down time"), "spell", "down time")
        return PeriodicTime(self, wait) if self._plain is None else self._plain.down_time()

    def cycle_time(self) -> Law:
        """Return the law of an up period of a long run plus the down period after it. Its mean is 1/f.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.cycle_time().mean(), 6)
        16.995142
        """
        return PeriodicTime(self, Wait(self._working("cycle time"), "cycle", "cycle time"))

    @property
    def hazard(self) -> Curve:
        """The curve of the rate of the first failure, given that there has been none since the start.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> chain.hazard([5, 15]).round(6)
        array([0.12, 0.04])
        """
        self._failed_states("hazard")
        return Curve(self, methodcaller("_law_function", "time_to_failure", "hazard"), "Hazard")

    @property
    def maintainability(self) -> Curve:
        """The curve of the probability that a down period of the long run ends within t.

        Examples
        --------
        >>> import smpsym as sm
        >>> entry = sm.catalog.day_and_night()
        >>> chain = entry.model.subs(entry.values)
        >>> round(chain.maintainability(0.5), 6)
        0.192797
        """
        self._failed_states("maintainability")
        recipe = methodcaller("_law_function", "down_time", "cdf")
        return Curve(self, recipe, "Maintainability", probability=True, relative=True)
