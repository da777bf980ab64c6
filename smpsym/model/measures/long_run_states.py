"""The long-run measures of single states."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import sympy as sp

from smpsym.engines.protocol import StateSet
from smpsym.laws.law import Law
from smpsym.measure import measure
from smpsym.model.process import Process


class LongRunStateMeasures(Process[StateSet]):
    @measure("by state", "long-run fraction of time in {}", "pi P")
    def steady_state(self) -> dict[Hashable, sp.Expr]:
        r"""Return the long-run fraction of time in each state, from the model's start.

        .. math:: \pi_i = \frac{\nu_i m_i}{\sum_j \nu_j m_j}

        Here nu is the stationary law of the jump chain and m holds the mean sojourn times. Each closed
        class counts with the probability of reaching it. This is the limit of `probability`, if it has one.

        Examples
        --------
        >>> import smpsym as sm
        >>> clocks = {"up": {"down": sm.Uniform(0, 6)}, "down": {"up": sm.Fixed(1)}}
        >>> sm.Model.from_clocks(clocks).steady_state()
        {'up': 3/4, 'down': 1/4}
        """
        return self._engine.time_shares()

    @measure("by state", "long-run fraction of the jumps that enter {}", "eta sigma")
    def jump_steady_state(self) -> dict[Hashable, sp.Expr]:
        r"""Return the long-run fraction of the jumps that enter each state, from the model's start.

        .. math:: \nu = \nu P, \qquad \sum_i \nu_i = 1

        A state that is never left counts as jumping to itself.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]]).jump_steady_state()
        {0: 1/2, 1: 1/2}
        """
        return self._engine.jump_shares()

    @measure("law", "return time of {}")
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
        return self._engine.return_time(self._one_state(state, "return_time"))

    @measure("by state", "quasi-stationary probability of {}", "psi chi")
    def quasi_stationary(self) -> dict[Hashable, sp.Expr]:
        r"""Return the limit of `probability_given_survival` for each up state, from the model's start.

        .. math:: \alpha A_U(-r) = -r\,\alpha

        Here A is `generator_lst` among the up states, and r the `asymptotic_failure_rate`.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_birth_death([1, 3], [None, None], down=[2]).quasi_stationary()
        {0: 2/3, 1: 1/3}
        """
        self._failed_states("quasi_stationary")
        return self._engine.quasi_stationary()
