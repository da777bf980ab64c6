"""A model's measures of first passage and of finite time."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, cast

import sympy as sp

from smpsym.curves.curve import Curve
from smpsym.engines.floats.chain_solution import ChainSolution
from smpsym.engines.renewal.interval_reliability import IntervalReliability
from smpsym.engines.renewal.times import Passage, Return
from smpsym.inversion.function import Quotient, Solution, TimeFunction
from smpsym.laws.law import Law
from smpsym.model.base import ModelBase

if TYPE_CHECKING:
    from smpsym.model.model import Model


class TransientMeasures(ModelBase):
    def _passage(self, targets: frozenset[int]) -> Passage:
        return Passage(cast("Model", self), targets)

    def _side(self, up: bool, measure: str) -> frozenset[int]:
        """Return the up states or the down states, for a measure that needs them declared."""
        down = self._failed_states(measure)
        return frozenset(range(len(self._kernel.rows))) - down if up else down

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
        return self._passage(self._index.several(states, "first_passage"))

    def return_time(self, state: Any) -> Law:
        """Return the law of the time from one entry into `state` to the next, a jump to itself included.

        If a `Clock` may be running on entry, it is the law over the entries of a long run.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"a": {"b": sm.Fixed(2)}, "b": {"a": sm.Exponential(3)}})
        >>> model.return_time("a").mean()
        7/3
        """
        return Return(cast("Model", self), self._index.one(state, "return_time"))

    def time_to_failure(self) -> Law:
        """Return the law of the first passage to the down states.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Erlang(4, rate=1)}}, down=["down"])
        >>> model.time_to_failure().std()
        2
        """
        return self._passage(self._failed_states("time to failure"))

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
        return self._passage(self._index.several(states, "hitting_probability"))._probability_of_ending()

    @property
    def reliability(self) -> Curve:
        """The curve R(t): the probability of no failure up to and including t.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({"up": {"down": sm.Exponential(2)}}, down=["down"]).reliability.formula()
        exp(-2*t)
        """
        return Curve(self, partial(_of_life, "_survival_function"), "Reliability", probability=True, relative=True)

    @property
    def unreliability(self) -> Curve:
        """The curve 1 - R(t), from its own equation, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Exponential(1e-20)}}, down=["down"])
        >>> f"{model.unreliability(3):.9e}"
        '3.000000000e-20'
        """
        return Curve(self, partial(_of_life, "_cdf_function"), "Unreliability", probability=True, relative=True)

    @property
    def hazard(self) -> Curve:
        """The curve -R'(t)/R(t): the rate of failure at t, given none before.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_clocks({"up": {"down": sm.Erlang(2, rate=1)}}, down=["down"])
        >>> round(model.hazard(3), 9)
        0.75
        """
        return Curve(self, partial(_of_life, "_hazard_function"), "Hazard")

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
        recipe = partial(_presence, self._index.several(states, "probability"))
        return Curve(self, recipe, "Probability", probability=True)

    def probability_given_survival(self, states: Any) -> Curve:
        """Return the curve of the probability of being in one of `states` at t, given no failure up to t.

        Examples
        --------
        >>> import smpsym as sm
        >>> model = sm.Model.from_birth_death([1, 1], [None, None], down=[2])
        >>> round(model.probability_given_survival(1)(3), 9)
        0.75
        """
        recipe = partial(_given_survival, self._index.several(states, "probability_given_survival"))
        return Curve(self, recipe, "Probability given survival", probability=True)

    @property
    def availability(self) -> Curve:
        """The curve A(t): the probability of being in an up state at t.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [2, -2]], down=[1]).availability.formula()
        2/3 + exp(-3*t)/3
        """
        return Curve(self, partial(_service, True), "Availability", probability=True)

    @property
    def unavailability(self) -> Curve:
        """The curve 1 - A(t), from its own equation, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [2, -2]], down=[1]).unavailability.formula()
        1/3 - exp(-3*t)/3
        """
        return Curve(self, partial(_service, False), "Unavailability", probability=True, relative=True)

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
        return Curve(
            IntervalReliability.of(self, length),
            IntervalReliability.function,
            "Interval reliability",
            probability=True,
        )


def _of_life(function: str, model: Any) -> TimeFunction:
    """Return a function of the time to failure. Pickled curves refer to this by its module and name."""
    return getattr(model.time_to_failure(), function)()


def _presence(states: frozenset[int], model: ModelBase) -> TimeFunction:
    def written() -> Solution:
        return Solution(model._kernel.presence(model._start, dict.fromkeys(states, sp.S.One)))

    if model._chain is None:
        return written()
    return ChainSolution(
        model._chain.first_entry(model._start_array, model._mask(())).transient(model._mask(states)), written
    )


def _given_survival(states: frozenset[int], model: TransientMeasures) -> TimeFunction:
    surviving = model.time_to_failure()._survival_function()
    present = model._kernel.presence(model._start, dict.fromkeys(states, sp.S.One), avoiding=model._down)
    return Quotient(Solution(present), surviving)


def _service(up: bool, model: TransientMeasures) -> TimeFunction:
    return _presence(model._side(up, "availability"), model)
