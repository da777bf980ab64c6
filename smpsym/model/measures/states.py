"""The measures at finite times of states that the user names."""

from __future__ import annotations

from typing import Any

import sympy as sp

from smpsym.curves.curve import Curve, Recipe
from smpsym.engines.protocol import StateSet
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.measure import measure
from smpsym.model.process import Process


class StateMeasures(Process[StateSet]):
    @measure("law", "time of first passage to {}")
    def first_passage(self, states: Any) -> Law:
        r"""Return the law of the time until the process is first in one of `states`; 0 if it starts there.

        .. math:: (I - \tilde q(s))\,\tilde\varphi(s) = \tilde b(s)

        Here q is the kernel among the other states, and b its exits to the targets.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"a": {"b": sm.Fixed(2)}, "b": {"c": sm.Exponential(3)}})
        >>> model.first_passage("c").lst()
        3*exp(-2*s)/(s + 3)
        """
        return self._engine.passage(self._several_states(states, "first_passage"))

    @measure("scalar", "probability of ever reaching {}", "h P", unknown="h P")
    def hitting_probability(self, states: Any) -> sp.Expr:
        r"""Return the probability that the process is ever in one of `states`.

        .. math:: h_i = \sum_j p_{ij} h_j, \qquad h_i = 1 \text{ in the targets}

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"X": sm.Exponential(1), "Y": sm.Exponential(3)}})
        >>> model.hitting_probability("X")
        1/4
        """
        return self._engine.passage(self._several_states(states, "hitting_probability"))._probability_of_ending()

    @measure("curve", "probability", "P G")
    def probability(self, states: Any) -> Curve:
        r"""Return the curve of the probability that the process is in one of `states` at t.

        .. math:: \tilde P(s) = (I - \tilde q(s))^{-1} \tilde H(s)

        Here H holds the survival functions of the sojourns in those states, and 0 for the others.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [2, -2]]).probability(1).laplace()
        1/(s*(s + 3))
        """
        return self._probability_curve(self._several_states(states, "probability"))

    def _probability_curve(self, states: StateSet) -> Curve:
        return Curve(self, Recipe("probability", (states,)), "Probability", probability=True)

    def _probability_function(self, states: StateSet) -> TimeFunction:
        return self._engine.occupancy(states)

    @measure("curve", "probability given survival")
    def probability_given_survival(self, states: Any) -> Curve:
        """Return the curve of the probability of being in one of `states` at t, given no failure up to t.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_birth_death([1, 1], [None, None], down=[2])
        >>> round(model.probability_given_survival(1)(3), 9)
        0.75
        """
        recipe = Recipe("probability_given_survival", (self._several_states(states, "probability_given_survival"),))
        return Curve(self, recipe, "Probability given survival", probability=True)

    def _probability_given_survival_function(self, states: StateSet) -> TimeFunction:
        self._failed_states("time to failure")
        return self._engine.occupancy_given_survival(states)
