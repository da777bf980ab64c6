"""`CountableModel`: a process with infinitely many states."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, Self

import sympy as sp

from smpsym.errors import ModelError, NoClosedFormError, listing
from smpsym.kernels.states import require_hashable
from smpsym.laws.checks import parameter
from smpsym.laws.law import Law
from smpsym.measure import measure
from smpsym.model.measures import LongRunMeasures, LongRunStateMeasures, StateMeasures, TransientMeasures
from smpsym.model.model import Model
from smpsym.processes.countable.engine import TruncationEngine
from smpsym.processes.countable.growth import MAX_TRUNCATION
from smpsym.processes.countable.passage import CountablePassage
from smpsym.processes.countable.paths import CountableDynamics
from smpsym.processes.countable.series import BirthDeathRule
from smpsym.processes.countable.truncations import Among, Truncations, as_predicate
from smpsym.storage.tags import stored

# `truncated` solves nothing, so it may go further than the measures. This stays below the limit on a rule's states.
_MAX_TRUNCATED = 16 * MAX_TRUNCATION


@stored("CountableModel")
class CountableModel(Truncations, TransientMeasures, StateMeasures, LongRunMeasures, LongRunStateMeasures):
    """The semi-Markov process on all the states that `rule` reaches from `start`, however many.

    `rule(state)` gives that state's clocks, as in `Model.from_rule`, or yields its exits as `Jump` objects.
    Sets of states, `down` among them, may be predicates. Each measure is found on the first states,
    and their number is doubled until the result holds; past 4,096 there is a `TooLargeError`.
    A curve's `evaluate` reports the truncation's bound in its errors.

    Notes
    -----
    The measures are those of `Model`. Where only finitely many states matter, as those before a target may be,
    results are exact and may hold symbols. All others need numbers. `parameters` are read from the first 64 states.

    `steady_state` and `jump_steady_state` list the first states, and each of the others has a share of less
    than 1e-11. `hitting_probability` is known only if the process is sure to end, there or elsewhere, before it goes
    far. `asymptotic_failure_rate`, `asymptotic_reliability_factor` and `quasi_stationary` are given only if finitely
    many states come before the failure, and the last lists only those.

    Examples
    --------
    >>> import smpsym as sm
    >>> poisson = sm.CountableModel(0, lambda count: {count + 1: sm.Exponential(2)})
    >>> round(poisson.probability(3)(1.5), 9)
    0.224041808
    >>> poisson.first_passage(5).mean()  # only five states come before it
    5/2
    >>> queue = sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 10, down=lambda k: k >= 50)
    >>> queue.steady_unavailability().evalf(9), queue.mean_down_time().evalf(9)
    (1.00000000e-50, 0.111111111)
    """

    _has_unlisted_states = True

    @classmethod
    def from_birth_death(
        cls, births: Callable[[Any], Any], deaths: Callable[[Any], Any], *, down: Any = None, start: Any = 0
    ) -> Self:
        """Return the process on 0, 1, ... in which births(k) leads from level k up and deaths(k) down.

        Each gives a law, a constant rate, a hazard in the time t since the last jump, or a `Clock` that keeps running.

        Examples
        --------
        >>> import smpsym as sm
        >>> queue = sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 4)
        >>> queue.steady_state()[0].round(9)
        0.750000000
        """
        if not (callable(births) and callable(deaths)):
            raise ModelError("With infinitely many levels, births and deaths are functions of the level.")
        return cls(start, BirthDeathRule(births, deaths), down=down)

    def _chosen_engine(self) -> TruncationEngine:
        return TruncationEngine(self)

    def _dynamics(self, until: Any) -> CountableDynamics:
        return CountableDynamics(self, as_predicate(until))

    def _down_among(self, states: Sequence[Hashable]) -> frozenset[int] | None:
        is_down = self._is_down
        return None if is_down is None else frozenset(i for i, state in enumerate(states) if is_down(state))

    def _lifetime(self, failure_rates: Any) -> Law:
        """Return the law of life under a failure rate, given by a function of the state or a dict."""
        rate = failure_rates if callable(failure_rates) else partial(_rate_in, dict(failure_rates))
        return CountablePassage(self._with(_killing=rate), Among(frozenset()))

    def starting_in(self, start: Any) -> Self:
        """Return the model with another start: a state, or a dict of probabilities.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.CountableModel(0, lambda k: {k + 1: sm.Fixed(1)}).starting_in(3).first_passage(5).mean()
        2
        """
        variant = self._with(_start=dict(start) if isinstance(start, Mapping) else {require_hashable(start): 1})
        _ = variant._sample
        return variant

    def truncated(self, size: int) -> Model:
        """Return the first `size` states as a `Model`. All others are one absorbing state, "beyond".

        Its results are floats. A state given by jumps is left at once for one copy per holding law.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.CountableModel(0, lambda k: {k + 1: sm.Fixed(1)}).truncated(3).states
        [0, 1, 2, 'beyond']
        """
        if not isinstance(size, Integral) or not 1 <= size <= _MAX_TRUNCATED:
            raise ModelError(f"The size of a truncation is a whole number from 1 to {_MAX_TRUNCATED:,}, not {size!r}.")
        return self._truncations[int(size)].model._with(_forced=None)

    @measure("scalar", "stationary series")
    def stationary_series(self) -> sp.Expr:
        r"""Return the series whose convergence gives a birth-and-death process a stationary law.

        .. math:: \gamma_0 + \sum_{n \ge 1} \frac{\gamma_n}{\phi_n} \prod_{k=1}^n \frac{\phi_k}{\psi_k}

        At level k, γ is the mean sojourn, and φ and ψ are the probabilities of a birth and of a death.
        Its terms are the mean times at each level between two visits to level 0 (Rykov, theorem 1).

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> lam, mu = sp.symbols("lam mu", positive=True)
        >>> sm.CountableModel.from_birth_death(lambda k: lam, lambda k: mu).stationary_series()
        Sum((lam/mu)**n/lam, (n, 1, oo)) + 1/lam
        """
        taken = {symbol.name for symbol in self._symbols}
        n = sp.Symbol(next(name for name in ("n", "j", "level_") if name not in taken), integer=True, positive=True)
        rule = self._birth_death_rule()
        return rule.first_weight(self._substitutions) + sp.Sum(rule.weight(n, self._substitutions), (n, 1, sp.oo))

    @measure("scalar", "stationary probability")
    def stationary_probability(self, level: Any) -> sp.Expr:
        """Return a level's term of `stationary_series` over its sum: its long-run share, where that converges.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 4).stationary_probability(2).doit()
        3/64
        """
        level, rule = parameter(level, "The level", "nonnegative"), self._birth_death_rule()
        first = rule.first_weight(self._substitutions)
        later = sp.S.Zero if level == 0 else rule.weight(level, self._substitutions)
        return sp.Piecewise((first, sp.Eq(level, 0)), (later, True)) / self.stationary_series()

    def _birth_death_rule(self) -> BirthDeathRule:
        if not isinstance(self._rule, BirthDeathRule):
            raise NoClosedFormError("Only a model from from_birth_death has this series. Use steady_state().")
        return self._rule

    def __repr__(self) -> str:
        return f"<CountableModel: {listing(self._sample.states[:4], most=4).replace(' and ', ', ')}, ...>"


@stored("CountableModel/rate table")
def _rate_in(rates: Mapping[Any, Any], state: Any) -> Any:
    return rates.get(state, 0)
