"""`CountableModel`: a process with infinitely many states."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from numbers import Integral
from typing import Any, Self

import sympy as sp

from smpsym.curves.curve import Curve
from smpsym.errors import ModelError, NoClosedFormError, listing
from smpsym.inversion.function import TimeFunction
from smpsym.kernels.states import require_hashable
from smpsym.laws.checks import parameter
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.measures.transient import _of_life
from smpsym.model.model import Model
from smpsym.processes.countable.exploration import BEYOND, Predicate, state_of
from smpsym.processes.countable.growth import MAX_TRUNCATION, Growing, Part, settled
from smpsym.processes.countable.passage import CountablePassage
from smpsym.processes.countable.series import BirthDeathRule
from smpsym.processes.countable.truncations import Among, Truncations, as_predicate


class CountableModel(Truncations):
    """The semi-Markov process on all the states that `rule` reaches from `start`, however many.

    `rule(state)` gives that state's clocks, as in `Model.from_rule`, or yields its exits as `Jump` objects.
    Sets of states, `down` among them, may be predicates. Each measure is found on the first states,
    and their number is doubled until the result holds; past 4,096 there is a `TooLargeError`.
    A curve's `evaluate` reports the truncation's bound in its errors.

    Examples
    --------
    >>> import smpsym as sm
    >>> poisson = sm.CountableModel(0, lambda count: {count + 1: sm.Exponential(2)})
    >>> round(poisson.probability(3)(1.5), 9)
    0.224041808
    """

    @classmethod
    def from_birth_death(
        cls, births: Callable[[Any], Any], deaths: Callable[[Any], Any], *, down: Any = None, start: Any = 0
    ) -> Self:
        """Return the process on 0, 1, ... in which births(k) leads from level k up and deaths(k) down.

        Each gives a law, a constant rate, or a hazard in the time t since the last jump.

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

    def _lifetime(self, failure_rates: Any) -> Law:
        """Return the law of life under a failure rate, given by a function of the state or a dict."""
        rate = failure_rates if callable(failure_rates) else partial(_rate_in, dict(failure_rates))
        return CountablePassage(self._with(_killing=rate), Among(frozenset()))

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The free symbols of the first states, sorted by name.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(sp.Symbol("lam"))}).parameters
        (lam,)
        """
        return self._sample.parameters

    def subs(self, values: Mapping[Any, Any]) -> Self:
        """Return the model with values for symbols, or laws for `General` ones.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> counter = sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(sp.Symbol("lam"))})
        >>> counter.subs({"lam": 2}).first_passage(5).mean()
        5/2
        """
        return self._substituted(Substitution.of(values, self._symbols, self._generals))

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
        if not isinstance(size, Integral) or not 1 <= size <= 16 * MAX_TRUNCATION:
            raise ModelError(
                f"The size of a truncation is a whole number from 1 to {16 * MAX_TRUNCATION:,}, not {size!r}."
            )
        return self._cut(int(size))

    def first_passage(self, states: Any) -> Law:
        """Return the law of the time until the process is first in one of `states`.

        If only finitely many states come before them, results are exact and may hold symbols.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 3, start=4).first_passage(0).mean().round(9)
        2.00000000000000
        """
        return CountablePassage(self, as_predicate(states))

    def return_time(self, state: Any) -> Law:
        """Return the law of the time from one entry into `state` to the next.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 3).return_time(0).mean().round(9)
        1.500000000
        """
        return CountablePassage(self.starting_in(state), Among(frozenset([state])), counts_start=False)

    def hitting_probability(self, states: Any) -> sp.Expr:
        """Return the probability that the process is ever in one of `states`.

        It is known only if the process is sure to end, there or elsewhere, before it goes far.

        Examples
        --------
        >>> import smpsym as sm
        >>> rule = lambda k: {} if k == "lost" else {k + 1: sm.Exponential(1), "lost": sm.Exponential(1)}
        >>> sm.CountableModel(0, rule).hitting_probability(3)
        1/8
        """
        return CountablePassage(self, as_predicate(states))._probability_of_ending()

    def time_to_failure(self) -> Law:
        """Return the law of the first passage to the down states.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)}, down=lambda k: k >= 4).time_to_failure().std()
        2
        """
        return self.first_passage(self._failed_states("time to failure"))

    def mttf(self) -> sp.Expr:
        """Return the mean time to failure.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(k + 1)}, down=lambda k: k >= 3).mttf()
        11/6
        """
        return self.time_to_failure().mean()

    @property
    def reliability(self) -> Curve:
        """The probability of no failure up to and including t.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)}, down=[2]).reliability(1), 9)
        0.735758882
        """
        return Curve(self, partial(_of_life, "_survival_function"), "Reliability", probability=True, relative=True)

    @property
    def unreliability(self) -> Curve:
        """The probability of a failure by t.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)}, down=[2]).unreliability(1), 9)
        0.264241118
        """
        return Curve(self, partial(_of_life, "_cdf_function"), "Unreliability", probability=True, relative=True)

    @property
    def hazard(self) -> Curve:
        """The rate of failure at t, given none before.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)}, down=[2]).hazard(1), 9)
        0.5
        """
        return Curve(self, partial(_of_life, "_hazard_function"), "Hazard")

    def probability(self, states: Any) -> Curve:
        """Return the probability of being in one of `states` at t.

        It lies between that on a truncation and the same plus the probability of having left it by t.

        Examples
        --------
        >>> import smpsym as sm
        >>> poisson = sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)})
        >>> round(poisson.probability(lambda k: k % 2 == 0)(1), 9)
        0.567667642
        """
        return Curve(self, partial(_presence, as_predicate(states), True), "Probability", probability=True)

    @property
    def availability(self) -> Curve:
        """The probability of being in an up state at t.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)}, down=[1]).availability(1), 9)
        0.632120559
        """
        recipe = partial(_presence, self._failed_states("availability"), False)
        return Curve(self, recipe, "Availability", probability=True)

    @property
    def unavailability(self) -> Curve:
        """The probability of being in a down state at t.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.CountableModel(0, lambda k: {k + 1: sm.Exponential(1)}, down=[1]).unavailability(1), 9)
        0.367879441
        """
        recipe = partial(_presence, self._failed_states("availability"), True)
        return Curve(self, recipe, "Unavailability", probability=True, relative=True)

    def steady_state(self) -> dict[Hashable, sp.Expr]:
        """Return the long-run share of time in each of the first states; all others have less than 1e-11.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.CountableModel.from_birth_death(lambda k: 1, lambda k: k).steady_state()[0].round(9)
        0.367879441
        """
        tried: list[dict[Hashable, sp.Expr]] = []

        def estimate(size: int) -> tuple[sp.Expr, float | None]:
            shares, cut_off = self._long_run(size)
            tried.append(shares)
            return max(shares.values()) if cut_off is not None else sp.S.One, cut_off

        settled("The largest long-run share", estimate)
        return tried[-1]

    def steady_availability(self) -> sp.Expr:
        """Return the long-run share of time in the up states.

        Examples
        --------
        >>> import smpsym as sm
        >>> queue = sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 2, down=lambda k: k >= 3)
        >>> queue.steady_availability().round(9)
        0.875000000
        """
        return self._share(down=False)

    def steady_unavailability(self) -> sp.Expr:
        """Return the long-run share of time in the down states, to its own digits however small.

        Examples
        --------
        >>> import smpsym as sm
        >>> queue = sm.CountableModel.from_birth_death(lambda k: 1, lambda k: 10, down=lambda k: k >= 50)
        >>> queue.steady_unavailability().evalf(9)
        1.00000000e-50
        """
        return self._share(down=True)

    def _share(self, down: bool) -> sp.Expr:
        is_down = self._failed_states("availability")

        def estimate(size: int) -> tuple[sp.Expr, float | None]:
            shares, cut_off = self._long_run(size)
            counted = [share for state, share in shares.items() if bool(is_down(state)) == down]
            return sp.Add(*counted), cut_off if counted or cut_off is None else 1.0

        return settled("The long-run share", estimate)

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


def _rate_in(rates: Mapping[Any, Any], state: Any) -> Any:
    return rates.get(state, 0)


def _presence(predicate: Predicate, wanted: bool, model: CountableModel) -> TimeFunction:
    def part(size: int) -> Part:
        finite = model._cut(size)
        labels = [label for label in finite.states if label != BEYOND and bool(predicate(state_of(label))) == wanted]
        escape = finite.probability(BEYOND)._function if BEYOND in finite.states else None
        return Part(finite.probability(labels)._function, escape)

    return Growing(part)
