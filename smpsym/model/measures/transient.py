"""The measures of being up or down at finite times. Every kind of process has them."""

from __future__ import annotations

from typing import Any

import sympy as sp

from smpsym.curves.curve import Curve, Recipe
from smpsym.engines.protocol import StateSet
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.measure import measure
from smpsym.model.measures.mission import Mission
from smpsym.model.process import Process


class TransientMeasures(Process[StateSet]):
    @measure("law", "time to failure")
    def time_to_failure(self) -> Law:
        """Return the law of the first passage to the down states.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Erlang(4, rate=1)}}, down=["down"])
        >>> model.time_to_failure().std()
        2
        """
        self._doubt_a_failed_start()
        return self._engine.passage(self._failed_states("time to failure"))

    @measure("scalar", "mean time to failure", "MTTF", unknown="tau T")
    def mttf(self) -> sp.Expr:
        r"""Return the mean time to failure; infinite if the process may never fail.

        .. math:: \tau_i = m_i + \sum_{j \in U} p_{ij}\,\tau_j

        Here U is the set of up states, m holds the mean sojourn times and p the jump probabilities.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> lam, mu = sp.symbols("lam mu", positive=True)
        >>> rates = [[-2 * lam, 2 * lam, 0], [mu, -lam - mu, lam], [0, 0, 0]]
        >>> sm.Model.from_generator(rates, down=[2]).mttf()
        (3*lam + mu)/(2*lam**2)
        """
        return self.time_to_failure().mean()

    @measure("law", "time to repair")
    def time_to_repair(self) -> Law:
        """Return the law of the first passage to the up states, from a start that is down.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1], start=1).time_to_repair().mean()
        1/9
        """
        up = self._side(True, "time to repair")
        self._require_down_start()
        return self._engine.passage(up)

    @property
    @measure("curve", "reliability", "R S")
    def reliability(self) -> Curve:
        """The curve R(t): the probability of no failure up to and including t.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({"up": {"down": sm.Exponential(2)}}, down=["down"]).reliability.formula()
        exp(-2*t)
        """
        self._require_curve("reliability")
        return Curve(self, Recipe("reliability"), "Reliability", probability=True, relative=True)

    def _reliability_function(self) -> TimeFunction:
        return self.time_to_failure()._survival_function()

    @property
    @measure("curve", "unreliability", "F G")
    def unreliability(self) -> Curve:
        """The curve 1 - R(t), from its own equation, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(1e-20)}}, down=["down"])
        >>> f"{model.unreliability(3):.9e}"
        '3.000000000e-20'
        """
        self._require_curve("unreliability")
        return Curve(self, Recipe("unreliability"), "Unreliability", probability=True, relative=True)

    def _unreliability_function(self) -> TimeFunction:
        return self.time_to_failure()._cdf_function()

    @property
    @measure("curve", "hazard", "h r")
    def hazard(self) -> Curve:
        """The curve -R'(t)/R(t): the rate of failure at t, given none before.

        If R falls only in steps, it is the chance of failing at t given no failure before, and 0 between the steps.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Erlang(2, rate=1)}}, down=["down"])
        >>> round(model.hazard(3), 9)
        0.75
        """
        self._require_curve("hazard")
        return Curve(self, Recipe("hazard"), "Hazard")

    def _hazard_function(self) -> TimeFunction:
        return self.time_to_failure()._hazard_function()

    @property
    @measure("curve", "availability", "A P")
    def availability(self) -> Curve:
        """The curve A(t): the probability of being in an up state at t.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [2, -2]], down=[1]).availability.formula()
        2/3 + exp(-3*t)/3
        """
        self._require_curve("availability")
        return Curve(self, Recipe("availability"), "Availability", probability=True)

    def _availability_function(self) -> TimeFunction:
        up = self._side(True, "availability")
        return self._engine.occupancy(up)

    @property
    @measure("curve", "unavailability", "U P")
    def unavailability(self) -> Curve:
        """The curve 1 - A(t), from its own equation, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [2, -2]], down=[1]).unavailability.formula()
        1/3 - exp(-3*t)/3
        """
        self._require_curve("unavailability")
        return Curve(self, Recipe("unavailability"), "Unavailability", probability=True, relative=True)

    def _unavailability_function(self) -> TimeFunction:
        down = self._failed_states("availability")
        return self._engine.occupancy(down)

    @measure("curve", "interval reliability")
    def interval_reliability(self, length: Any) -> Curve:
        r"""Return the curve in t of the probability of being up throughout [t, t + length].

        .. math:: R(t + x) + \sum_{j \in U} \int_0^t R_j(t + x - u)\,dM_j(u)

        Here x is the length, M_j counts the repairs that lead into j, and R_j is the reliability from there.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [2, -2]], down=[1]).interval_reliability(3).laplace()
        (s + 2)*exp(-3)/(s*(s + 3))
        """
        self._require_curve("interval reliability")
        return Curve(Mission.of(self, length), Recipe("interval_reliability"), "Interval reliability", probability=True)
