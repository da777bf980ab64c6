"""The measures of being up or down in the long run."""

from __future__ import annotations

import sympy as sp

from smpsym.curves.curve import Curve, Recipe
from smpsym.engines.protocol import StateSet
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.measure import measure
from smpsym.model.process import Process


class LongRunMeasures(Process[StateSet]):
    @measure("scalar", "long-run availability", "A")
    def steady_availability(self) -> sp.Expr:
        r"""Return the long-run fraction of time in the up states U.

        .. math:: A = \frac{\sum_{i \in U} \nu_i m_i}{\sum_i \nu_i m_i}

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> lam, mu = sp.symbols("lam mu", positive=True)
        >>> clocks = {"up": {"down": sm.Exponential(lam)}, "down": {"up": sm.Erlang(2, rate=mu)}}
        >>> sm.Model.from_clocks(clocks, down=["down"]).steady_availability()
        mu/(2*lam + mu)
        """
        return self._engine.time_share(self._side(True, "availability"))

    @measure("scalar", "long-run unavailability", "U")
    def steady_unavailability(self) -> sp.Expr:
        """Return 1 - A, summed over the down states, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1e-20, 1e-20], [1, -1]], down=[1]).steady_unavailability()
        1.00000000000000e-20
        """
        return self._engine.time_share(self._failed_states("unavailability"))

    @measure("scalar", "long-run failure frequency", "f omega")
    def failure_frequency(self) -> sp.Expr:
        r"""Return the long-run number of jumps from the up states U to the down states D per unit time.

        .. math:: f = \frac{\sum_{i \in U} \sum_{j \in D} \nu_i p_{ij}}{\sum_i \nu_i m_i}

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).failure_frequency()
        9/10
        """
        self._failed_states("failure frequency")
        return self._engine.failure_frequency()

    @measure("scalar", "mean up time", "MUT")
    def mean_up_time(self) -> sp.Expr:
        """Return the long-run mean time from a repair to the next failure, A/f; infinite if failures cease.

        Examples
        --------
        >>> import smpsym as sm
        >>> pair = sm.Model.from_generator([[-2, 2, 0], [5, -6, 1], [0, 5, -5]], down=[2])
        >>> pair.mean_up_time(), pair.mttf()
        (7/2, 4)
        """
        self._failed_states("up time")
        return self._engine.mean_up_or_down_time(up=True)

    @measure("scalar", "mean down time", "MDT")
    def mean_down_time(self) -> sp.Expr:
        """Return the MTTR, the long-run mean time from a failure to its repair: (1 - A)/f; infinite if repairs cease.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).mean_down_time()
        1/9
        """
        self._failed_states("down time")
        return self._engine.mean_up_or_down_time(up=False)

    @measure("law", "up time")
    def up_time(self) -> Law:
        r"""Return the law of an up period in the long run: the passage to the down states D after a repair.

        .. math:: P(\text{it begins in } j) \propto \sum_{i \in D} \nu_i p_{ij}

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).up_time().lst()
        1/(s + 1)
        """
        self._failed_states("up time")
        return self._engine.up_or_down_time(up=True)

    @measure("law", "down time")
    def down_time(self) -> Law:
        r"""Return the law of a down period in the long run: the passage to the up states U after a failure.

        .. math:: P(\text{it begins in } j) \propto \sum_{i \in U} \nu_i p_{ij}

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).down_time().variance()
        1/81
        """
        self._failed_states("down time")
        return self._engine.up_or_down_time(up=False)

    @measure("law", "cycle time")
    def cycle_time(self) -> Law:
        """Return the law of an up period of the long run plus the down period after it. Its mean is 1/f.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).cycle_time().lst()
        9/((s + 1)*(s + 9))
        """
        self._failed_states("cycle time")
        return self._engine.cycle_time()

    @property
    @measure("curve", "maintainability", "M G")
    def maintainability(self) -> Curve:
        """The curve M(t): the probability that a down period of the long run ends within t.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).maintainability.laplace()
        9/(s*(s + 9))
        """
        self._require_curve("maintainability")
        return Curve(self, Recipe("maintainability"), "Maintainability", probability=True, relative=True)

    def _maintainability_function(self) -> TimeFunction:
        return self.down_time()._cdf_function()

    @measure("scalar", "asymptotic failure rate", "Lambda rho")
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
        self._failed_states("asymptotic_failure_rate")
        return self._engine.asymptotic_failure_rate()

    @measure("scalar", "asymptotic reliability factor")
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
        self._failed_states("asymptotic_reliability_factor")
        return self._engine.asymptotic_reliability_factor()
