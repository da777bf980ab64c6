"""A model's measures of a long life before its first failure."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import sympy as sp

from smpsym.engines.renewal.quasi_stationary.late_life import LateLife
from smpsym.model.base import ModelBase


class BeforeFailureMeasures(ModelBase):
    @cached_property
    def _late_life(self) -> LateLife:
        return LateLife(self)

    def asymptotic_failure_rate(self) -> sp.Expr:
        r"""Return the rate r at which the reliability dies out: the limit of -log R(t) / t, and of the hazard.

        .. math:: \rho(\tilde q_U(-r)) = 1

        Here rho is the spectral radius, and q the kernel among the up states. If the tail of one stay is
        heavier, its rate is the answer. A root with no closed form is a float, or with symbols its equation.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_birth_death([2, 1], [1, None], down=[2]).asymptotic_failure_rate()
        2 - sqrt(2)
        """
        return self._late_life.values("asymptotic_failure_rate")[0]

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
        states = (self._kernel.states[i] for i in self._late_life.up)
        return dict(zip(states, self._late_life.values("quasi_stationary"), strict=True))

    def asymptotic_reliability_factor(self) -> sp.Expr:
        r"""Return C in R(t) ~ C*exp(-r*t), where r is the `asymptotic_failure_rate`.

        .. math:: C = \lim_{t \to \infty} e^{rt} R(t)

        It is infinite or 0 where the tail has a further factor that grows or dies out, such as a power of t.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_birth_death([1, 3], [None, None], down=[2]).asymptotic_reliability_factor()
        3/2
        """
        return self._late_life.values("asymptotic_reliability_factor")[0]
