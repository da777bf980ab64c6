"""A model's measures of the long run, and of its up and down periods."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, cast

import sympy as sp

from smpsym.algebra.linear.in_arrays import sympy_floats
from smpsym.curves.curve import Curve
from smpsym.engines.renewal import long_run as steady
from smpsym.engines.renewal.up_down_times import Spell, Spells
from smpsym.errors import ModelError, listing
from smpsym.inversion.function import TimeFunction
from smpsym.kernels.ergodic import ErgodicDecomposition, StationaryRegime
from smpsym.laws.law import Law
from smpsym.model.measures.transient import TransientMeasures

if TYPE_CHECKING:
    from smpsym.model.model import Model
    from smpsym.numerics.markov.chain import LongRun


class LongRunMeasures(TransientMeasures):
    @cached_property
    def _fate(self) -> ErgodicDecomposition:
        return ErgodicDecomposition(self._kernel, self._start)

    @cached_property
    def _long_run_in_arrays(self) -> LongRun | None:
        return None if self._chain is None else self._chain.long_run(self._start_array)

    def _share(self, states: frozenset[int]) -> sp.Expr:
        if run := self._long_run_in_arrays:
            return sympy_floats(run.share(self._mask(states)))[0]
        return steady.averaged(self, lambda regime: regime.share(states))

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
        if run := self._long_run_in_arrays:
            return dict(zip(self._kernel.states, sympy_floats(run.shares), strict=True))
        return steady.by_state(self, StationaryRegime.shares)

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
        return steady.by_state(self, steady.jump_shares)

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
        return self._share(self._side(True, "availability"))

    def steady_unavailability(self) -> sp.Expr:
        """Return 1 - A, summed over the down states, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1e-20, 1e-20], [1, -1]], down=[1]).steady_unavailability()
        1.00000000000000e-20
        """
        return self._share(self._side(False, "unavailability"))

    def failure_frequency(self) -> sp.Expr:
        r"""Return the long-run number of jumps from the up states U to the down states D per unit time.

        .. math:: f = \frac{\sum_{i \in U} \sum_{j \in D} \nu_i p_{ij}}{\sum_i \nu_i m_i}

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).failure_frequency()
        9/10
        """
        down = self._failed_states("failure frequency")
        if run := self._long_run_in_arrays:
            return sympy_floats(run.frequency(self._mask(down)))[0]
        return steady.averaged(self, lambda regime: regime.per_time(steady.failures(down, regime)))

    def mean_up_time(self) -> sp.Expr:
        """Return the long-run mean time from a repair to the next failure, A/f; infinite if failures cease.

        Examples
        --------
        >>> import smpsym as sm
        >>> pair = sm.Model.from_generator([[-2, 2, 0], [5, -6, 1], [0, 5, -5]], down=[2])
        >>> pair.mean_up_time(), pair.mttf()
        (7/2, 4)
        """
        return Spells(self, up=True).mean()

    def mean_down_time(self) -> sp.Expr:
        """Return the MTTR, the long-run mean time from a failure to its repair: (1 - A)/f; infinite if repairs cease.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).mean_down_time()
        1/9
        """
        return Spells(self, up=False).mean()

    def up_time(self) -> Law:
        r"""Return the law of an up period in the long run: the passage to the down states D after a repair.

        .. math:: P(\text{it begins in } j) \propto \sum_{i \in D} \nu_i p_{ij}

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).up_time().lst()
        1/(s + 1)
        """
        return Spell(cast("Model", self), True)

    def down_time(self) -> Law:
        r"""Return the law of a down period in the long run: the passage to the up states U after a failure.

        .. math:: P(\text{it begins in } j) \propto \sum_{i \in U} \nu_i p_{ij}

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).down_time().variance()
        1/81
        """
        return Spell(cast("Model", self), False)

    def time_to_repair(self) -> Law:
        """Return the law of the first passage to the up states, from a start that is down.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1], start=1).time_to_repair().mean()
        1/9
        """
        up, states = self._side(True, "time to repair"), self._kernel.states
        if working := [states[i] for i in self._start if i in up]:
            raise ModelError(
                f"time_to_repair needs a start that is down, but the model may start in {listing(working)}. Use "
                f"starting_in({states[min(self._down)]!r}), or down_time() for the repairs of a long run."
            )
        return self._passage(up)

    @property
    def maintainability(self) -> Curve:
        """The curve M(t): the probability that a down period of the long run ends within t.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [9, -9]], down=[1]).maintainability.laplace()
        9/(s*(s + 9))
        """
        return Curve(self, _maintainability, "Maintainability", probability=True, relative=True)


def _maintainability(model: LongRunMeasures) -> TimeFunction:
    return model.down_time()._cdf_function()
